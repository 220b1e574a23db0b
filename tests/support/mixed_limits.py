"""Gives a street of households a limit that binds, and that can be held.

The limit is put between what two schedules ask of the network: the cheapest, which then breaks it,
and the flattest, which serves everything and fits with a margin. Neither counts on a generator.
"""

import numpy as np

from support import oracle

FEEDER_LIMITS = ["cable", "transformer", "low-voltage", "high-voltage"]
LIMITS = ["none", "meter", "connection", *FEEDER_LIMITS]
TABLES = ("load", "source", "storage", "vehicle", "heat_pump")
MARGIN = 1.1
LEAST_COST = 0.002  # What a limit has to add to the optimum, as a share of the money that moves.
BUSES = ["far", "near", "side"]  # The first cable feeds `near` and `far`, and a second `side`.
AMPLE_KVA, AMPLE_A = 400, 400


def with_limit(street, scenario):
    """Return the scenario with the limit that the street wants, or None if it cannot have it."""
    wanted = street.wanted
    free = oracle.optimum(_without_generators(scenario), sharing="none", rough=True)
    if not free.loses_nothing:
        return None
    if wanted.limit in FEEDER_LIMITS or wanted.three_phase or wanted.curves:
        _add_feeder(street, scenario)
    if wanted.limit == "none":
        return scenario
    set_limit = {"meter": _limit_meters, "connection": _limit_connection}
    if not set_limit.get(wanted.limit, _limit_feeder)(street, scenario, free.p_kw):
        return None
    held = oracle.optimum(_without_generators(scenario), sharing="none", rough=True)
    # At a flat price it costs nothing to charge at another time.
    binds = held.cost - free.cost > LEAST_COST * free.turnover or wanted.tariffs == "flat"
    return scenario if held.loses_nothing and binds else None


def devices_of(scenario):
    return [device for table in TABLES for device in scenario.get(table, [])]


def _without_generators(scenario):
    homes = [
        home | {"devices": [name for name in home["devices"] if "generator" not in name]}
        for home in scenario["household"]
    ]
    sources = [unit for unit in scenario["source"] if unit["kind"] == "pv"]
    return scenario | {"source": sources, "household": homes}


def _flattest(scenario, group_of):
    """Return the powers at which each group of devices imports as evenly as it can."""
    bare, groups = _without_generators(scenario), {}
    for device in devices_of(bare):
        groups.setdefault(str(group_of(device)), []).append(device["name"])
    for table in ("storage", "vehicle"):
        bare[table] = [store | {"wear_cost": 0} for store in bare[table]]
    bare["household"] = [{"name": k, "devices": v, "tariff": "peak"} for k, v in groups.items()]
    bare["tariff"] = {"peak": {"buy_price": 1e-3, "sell_price": -1e-4, "peak_price": 2}}
    return oracle.optimum(bare | {"feeder": None}, sharing="none", rough=True).p_kw


def _between(street, least, most):
    """Return a limit a little above the least, or None if the most would not break it."""
    limit = MARGIN * least + street.draw(0, 0.3) * (most - MARGIN * least)
    return float(f"{limit:.3g}") if most > MARGIN * limit > 0 else None


def _import_kw(p_kw, names):
    return -sum(p_kw.get(name, 0) for name in names)


def _limit_meters(street, scenario, free_kw):
    owner = {name: home["name"] for home in scenario["household"] for name in home["devices"]}
    flat_kw = _flattest(scenario, lambda device: owner.get(device["name"]))
    for home in scenario["household"]:
        flat, free = (_import_kw(p_kw, home["devices"]) for p_kw in (flat_kw, free_kw))
        if limit_kw := _between(street, max(flat.max(), 1), free.max()):
            home["import_limit_kw"] = limit_kw
        if free.min() < -1 and street.rng.random() < 0.6:
            home["export_limit_kw"] = round(-float(free.min()) * street.draw(0.3, 0.7), 1)
    return any(key.endswith("limit_kw") for home in scenario["household"] for key in home)


def _limit_connection(street, scenario, free_kw):
    least_kw, most_kw = (abs(kw["grid"]).max() for kw in (_flattest(scenario, bool), free_kw))
    scenario["grid"]["limit_kw"] = _between(street, least_kw, most_kw)
    return scenario["grid"]["limit_kw"]


def _add_feeder(street, scenario):
    """Spread the homes over a feeder that is ample, each on one phase if there are three."""
    wanted, lines = street.wanted, []
    for ends in (("busbar", "near"), ("near", "far"), ("busbar", "side")):
        r_ohm = street.draw(0.02, 0.04)
        lines.append({"from_bus": ends[0], "to_bus": ends[1], "r_ohm": r_ohm})
        lines[-1] |= {"x_ohm": round(r_ohm * street.draw(0.2, 0.5), 5), "max_i_a": AMPLE_A}
    transformer = {"from_bus": "mv", "to_bus": "busbar", "rating_kva": AMPLE_KVA}
    scenario["feeder"] = {
        "bus": [{"name": "mv", "kv": 20}, *({"name": bus} for bus in ["busbar", *BUSES])],
        "line": lines,
        "transformer": [transformer | {"vk_percent": 4, "vkr_percent": 1.2}],
        "v_min_pu": 0.9,
        "v_max_pu": 1.1,
        **({"phases": 3, "zero_sequence_ratio": 4} if wanted.three_phase else {}),
    }
    places = {}
    for number, home in enumerate(scenario["household"]):
        phase = {"phase": street.pick("aabc")} if wanted.three_phase else {}
        places |= {name: {"bus": BUSES[number % len(BUSES)], **phase} for name in home["devices"]}
    for device in devices_of(scenario):
        device |= places.get(device["name"]) or {"bus": street.pick(BUSES)}
    roofs = [unit for unit in scenario["source"] if unit["kind"] == "pv"]
    for roof in street.some(roofs, wanted.curves, 0.8):
        roof |= {"volt_var": street.pick(["ieee-1547", "as-4777"]), "volt_watt": "ieee-1547"}
    for unit in scenario["source"] + scenario["storage"]:
        if not wanted.reactive and "volt_var" not in unit:
            unit["q_max_kvar"] = 0


def _limit_feeder(street, scenario, free_kw):
    limit, feeder = street.wanted.limit, scenario["feeder"]

    def group_of(device):
        return device.get("phase"), limit != "transformer" and device["bus"] == "side"

    flows = [oracle.flow_of(scenario, p_kw) for p_kw in (_flattest(scenario, group_of), free_kw)]
    if limit in ("transformer", "cable"):
        # The oracle numbers branches outward: the transformer, and then the first cable.
        phases, number = feeder.get("phases", 1), int(limit == "cable")
        loading = (flow.loading[:, number * phases :][:, :phases].max() for flow in flows)
        branch, key = (
            (feeder["line"][0], "max_i_a") if number else (*feeder["transformer"], "rating_kva")
        )
        branch[key] = _between(street, *(branch[key] * share for share in loading))
        return branch[key]
    flat_drop, free_drop = (1 - flow.v_pu.min() for flow in flows)
    if limit == "low-voltage":
        feeder["v_min_pu"] = 0.95
        # The drop grows a little faster than the impedance.
        stretch = 0.047 / (_between(street, flat_drop, free_drop) or np.inf)
    else:
        feeder |= {"v_pu": 1.03, "v_max_pu": 1.08} if street.wanted.curves else {"v_max_pu": 1.05}
        rise = max(flows[1].v_pu.max() - 1, 1e-6) * street.draw(0.4, 0.7)
        stretch = min(0.05 / rise, 0.08 / max(flat_drop, 1e-6))
    for line in feeder["line"]:
        line |= {key: round(float(stretch * line[key]), 5) for key in ("r_ohm", "x_ohm")}
    return stretch > 0
