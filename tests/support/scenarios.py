"""Small scenarios, written as the dicts that `load_scenario` takes."""

import numpy as np

from mgcc.runs import run


def tables(rule="priority-list", steps=1, market=None, **others):
    others = {name: table for name, table in others.items() if table is not None}
    return {
        "time": {"start": "2025-06-02 00:00", "steps": steps},
        "market": {"clearing": rule, **(market or {})},
        "security": {"enabled": False},
        **others,
    }


def simulate(*args, policies=None, **kwargs):
    return run(tables(*args, **kwargs), policies)


def source(name, p_max_kw, b=0.0, a=0.0, c=0.0, **others):
    return {"name": name, "p_max_kw": p_max_kw, "cost": {"a": a, "b": b, "c": c}, **others}


def load(p_kw, name="load", **others):
    return {"name": name, "p_kw": p_kw, **others}


def battery(name="battery", **others):
    return {"name": name, "capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5, **others}


def chain(*r_ohm, x_per_r=0.3, **line):
    """A radial feeder of buses 0, 1, 2, ..."""
    return {
        "bus": [{"name": str(i)} for i in range(len(r_ohm) + 1)],
        "line": [
            {"from_bus": str(i), "to_bus": str(i + 1), "r_ohm": r, "x_ohm": r * x_per_r, **line}
            for i, r in enumerate(r_ohm)
        ],
    }


def of(results, agent, column="p_kw"):
    dispatch = results.dispatch
    return dispatch.loc[dispatch["agent"] == agent, column].tolist()


def random_feeder(rng, buses, meshes=0, longest_ohm=0.06):
    """A 20 kV infeed, a transformer and a random LV tree with `meshes` more lines."""
    ends = [(int(rng.integers(max(1, i - 4), i)), i) for i in range(2, buses)]
    if buses > 2:
        ends += [tuple(rng.choice(np.arange(1, buses), 2, replace=False)) for _ in range(meshes)]
    lines = [
        {
            "from_bus": str(one),
            "to_bus": str(other),
            "r_ohm": rng.uniform(0.02, 1) * longest_ohm,
            "x_ohm": rng.uniform(0.02, 0.5) * longest_ohm,
            "max_i_a": rng.uniform(60, 300),
        }
        for one, other in ends
    ]
    plate = {"rating_kva": rng.uniform(100, 630), "vk_percent": 4, "vkr_percent": 1.2}
    windings = {"hv_kv": 20 * rng.uniform(0.98, 1.02), "lv_kv": rng.choice([0.4, 0.41])}
    return {
        "bus": [{"name": str(i), "kv": 0.4 if i else 20} for i in range(buses)],
        "line": lines,
        "transformer": [{"from_bus": "0", "to_bus": "1", **plate, **windings}],
    }


def with_outages(settings, seed):
    """The same scenario, losing its grid, units and lines for a step or more."""
    rng, lines = np.random.default_rng(seed), settings.get("feeder", {}).get("line", [])
    for index, line in enumerate(lines):
        line["name"] = f"line{index}"
    others = [
        e["name"] for e in settings["source"] + settings["storage"] + lines if e.get("closed", True)
    ]
    lost = ["grid"] * ("grid" in settings) + rng.permutation(others)[:2].tolist()
    starts = [f"2025-06-02 0{step // 4}:{step % 4 * 15:02}" for step in rng.integers(0, 5, 3)]
    outages = [
        {"of": name, "start": start, "duration_h": int(rng.integers(1, 5)) / 4}
        for name, start in zip(lost, starts, strict=False)
    ]
    return settings | {"outage": outages}


def with_flexible_demand(settings, seed):
    """The same scenario with an appliance, two curtailable loads, vehicles and a heat pump."""
    rng, steps = np.random.default_rng(seed), settings["time"]["steps"]
    buses = [bus["name"] for bus in settings.get("feeder", {}).get("bus", [])][1:]

    def device(name, **keys):
        return {"name": name, **({"bus": str(rng.choice(buses))} if buses else {}), **keys}

    def series(low, high):
        return rng.uniform(low, high, steps).round(2).tolist()

    def car(name):
        stay = {
            "arrival": str(rng.choice(["23:30", "00:15"])),
            "departure": str(rng.choice(["01:00", "03:00"])),
        }
        power = {"charge_kw": 11, "discharge_kw": float(rng.choice([0, 7])), "wear_cost": 0.01}
        return device(name, energy_kwh=rng.uniform(0, 9), **stay, **power)

    cycle = {"pattern_kw": [2.0, 1.0], "pattern_minutes": 10, "starts_per_h": series(0, 9)}
    contract = {"max_delay_h": 0.5} if seed % 2 else {"window": ["00:30", "01:20"]}
    terms = {"depth": 0.5, "max_h": 0.5, "price": 0.3, "payback": float(rng.choice([0, 0.5]))}
    building = {"loss_kw_per_k": 0.3, "mass_kwh_per_k": 2, "outdoor_c": series(-10, 20), "cop": 3}
    return settings | {
        "demand": {"flexible": bool(rng.random() < 0.8), "crowding_per_kw": rng.choice([0, 0.002])},
        "appliance": [device("washers", power_factor=0.95, **cycle, **contract)],
        "curtailable": [
            device("coolers", count=5, p_kw=series(0, 3), **terms),
            device("heaters", **cycle, **terms),
        ],
        "curtail": [
            {"start": "2025-06-02 00:30", "duration_h": 0.75, "limit_kw": rng.uniform(0, 60)}
        ],
        "vehicle": [car("car"), car("van")],
        "heat_pump": [device("pump", p_max_kw=rng.uniform(1, 5), **building)],
    }


def with_strategic_bids(settings, seed):
    """The same scenario, in which most sources, stores and loads bid above or below their cost."""
    rng = np.random.default_rng(seed)

    def strategic(device):
        # An agent that expects nothing has no row among the bids. The audit can then work out a
        # unit's markup, but not its random price.
        if rng.random() < 0.25:
            return device
        if rng.random() < 0.3 and "available" not in device:
            return device | {"policy": "zero-intelligence"}
        margin = float(rng.choice([-0.3, 0.2, 1.0]))
        return device | {"policy": "markup", "policy_params": {"margin": margin}}

    kinds = ("source", "storage", "load")
    return settings | {kind: [strategic(own) for own in settings[kind]] for kind in kinds}


def random_tables(seed, rule, feeder, steps=6):
    """Every kind of device and setting at once, in sizes that make limits bind."""
    rng = np.random.default_rng(seed)
    buses = int(rng.integers(3, 9))

    def chance(probability):
        return bool(rng.random() < probability)

    def maybe(probability, **keys):
        return keys if chance(probability) else {}

    def series(low, high):
        return np.round(rng.uniform(low, high, steps) * (rng.random(steps) < 0.93), 3).tolist()

    def place():
        return {"bus": str(rng.integers(1, buses))} if feeder else {}

    def unit(size_kw):
        return {
            **place(),
            **maybe(0.3, rating_kva=size_kw * rng.choice([1, 1.3])),
            **maybe(0.3, q_max_kvar=rng.choice([0, 4])),
            **maybe(0.3, reactive_cost={"a": rng.choice([0, 1e-3]), "b": 0.005}),
        }

    def random_source(name):
        size = float(rng.integers(3, 50))
        curve = [[size * share, rng.uniform(0.02, 0.3)] for share in (0.2, 0.6, 0.9)]
        cost = {"b": round(rng.uniform(0, 0.3), 2), **maybe(0.5, a=rng.uniform(-0.0005, 0.004))}
        return {
            "name": name,
            "kind": str(rng.choice(["diesel", "pv", "wind", "fuel-cell"])),
            "p_max_kw": size,
            "cost": cost | maybe(0.4, c=rng.uniform(0, 1)) | maybe(0.2, curve=curve),
            **maybe(0.5, p_min_kw=size * rng.choice([0.1, 0.4, 1.0])),
            **maybe(0.4, available=series(0, 1)),
            **maybe(0.4, start_cost=rng.uniform(0, 1)),
            **maybe(0.25, ramp_kw_per_h=rng.uniform(5, 80)),
            **maybe(0.25, heat_ratio=rng.uniform(1, 2.5)),
            **maybe(0.2, min_up_h=rng.choice([0.5, 0.7]), min_down_h=rng.choice([0, 0.5])),
            **maybe(0.1, max_starts_per_day=1, cold_start_cost=0.3, cooling_h=0.5),
            **maybe(0.2, emissions_g_per_kwh={"co2": 700}, maintenance_cost=0.01),
            **maybe(0.15, start_lag_s=200),
            **maybe(0.15, initially_on=True),
            **maybe(
                0.15, capability=[[0, size / 2], [size / 2, size / 3], [size, 0]], q_min_kvar=0
            ),
            **unit(size),
        }

    def random_load(name):
        shares = ([0.3], [0.2, 0.3], [0.6, 0.4])[rng.integers(3)]
        blocks = [{"share": share, "price": round(rng.uniform(0, 0.5), 2)} for share in shares]
        option = maybe(0.6, **{str(rng.choice(["bids", "shed"])): blocks})
        option |= maybe(0.3, priority=1)
        return load(series(0, 35), name, **place(), **option, **maybe(0.6, power_factor=0.9))

    def random_store(name):
        limits = {"soc": rng.random(), "soc_min": 0.15, "soc_max": 0.9, "wear_cost": 0.01}
        power = {"charge_kw": rng.uniform(0, 20), "discharge_kw": rng.uniform(0, 20)}
        aim = maybe(0.3, energy_value=0.1) or maybe(0.3, soc_final=0.7)
        return battery(name, **limits, **power, **unit(20), **aim)

    def some(make, prefix, most):
        return [make(f"{prefix}{i}") for i in range(rng.integers(0, most + 1))]

    grid = {
        "buy_price": series(-0.05, 0.4),
        **maybe(0.6, sell_price=series(-0.1, 0.2)),
        **maybe(0.5, limit_kw=float(rng.integers(0, 40))),
        **maybe(0.2, reactive_price=0.01),
    }
    market = {
        "mode": str(rng.choice(["good-citizen", "ideal-citizen"])),
        "pricing": str(rng.choice(["uniform", "pay-as-bid", "nodal"])),
        "adequacy": chance(0.2),
        **maybe(0.3, emission_price_per_kg={"co2": 0.1}),
        **maybe(0.3, spinning_reserve=rng.choice([0, 0.3])),
    }
    if rule == "bilateral":
        market["pricing"] = "uniform"
    network = random_feeder(rng, buses, meshes=rng.integers(0, 2), longest_ohm=0.15)
    network["line"][-1]["closed"] = chance(0.9)
    return tables(
        rule,
        steps,
        market,
        source=some(random_source, "source", 5),
        storage=some(random_store, "store", 2),
        load=some(random_load, "load", 5),
        heat_load=some(lambda name: {"name": name, "heat_kw": series(0, 40)}, "heat", 2),
        boiler=some(
            lambda name: {"name": name, "heat_max_kw": 30, "cost_per_kwh": rng.uniform(0.03, 0.1)},
            "boiler",
            2,
        ),
        **maybe(0.15, auxiliary_load=[{"name": "heater", "p_max_kw": 6, **place()}]),
        **maybe(0.7, grid=grid),
        **({"feeder": network} if feeder else {}),
    )
