"""pandapower's loads, generators and storage."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal

from mgcc.grid.feeder import FeederError, Infeed, Shunt
from mgcc.grid.importers.case import Case, Element, Supply, limit_kw
from mgcc.grid.importers.costs import HourlyCost
from mgcc.grid.importers.offers import (
    CAPABILITY_CURVE,
    REACTIVE_COST,
    UNREADABLE_COST,
    offer_settings,
)
from mgcc.grid.importers.pandapower_tables import Row

_KINDS = {
    "pv|solar|photo": "pv",
    r"wind|^wp|^wt|^wka": "wind",
    "diesel": "diesel",
    "fuel.?cell": "fuel-cell",
}


def _power(row: Row, key: str) -> float:
    return float(1000 * row.get(key, 0.0) * row.get("scaling", 1.0))


def _powers(row: Row) -> tuple[float, float]:
    return float(1000 * row["p_mw"] * row.get("scaling", 1.0)), _power(row, "q_mvar")


def _profile(row: Row) -> str | None:
    return str(row["profile"]) if "profile" in row else None


def _is_delta(row: Row) -> bool:
    return row.get("type") == "delta"


def _q_range_kvar(row: Row) -> tuple[float, float]:
    return limit_kw(row.get("min_q_mvar"), -math.inf), limit_kw(row.get("max_q_mvar"), math.inf)


def _costs(case: Case, name: str, row: Row) -> tuple[HourlyCost | None, HourlyCost | None]:
    """Of active and of reactive power. One that cannot be read is noted, and not refused."""
    found: dict[str, HourlyCost] = {}
    for cost in row["costs"]:
        with suppress(FeederError, TypeError, ValueError, IndexError):
            if "points" in cost or "power_type" in cost:
                found[cost.get("power_type", "p")] = _piecewise(cost.get("points", []))
                continue
            for kind, unit in (("p", "mw"), ("q", "mvar")):
                keys = (f"c{kind}0_eur", f"c{kind}1_eur_per_{unit}", f"c{kind}2_eur_per_{unit}2")
                if polynomial := HourlyCost.polynomial([cost.get(key, 0.0) for key in keys]):
                    found[kind] = polynomial
            continue
        case.note(UNREADABLE_COST, name)
    return found.get("p"), found.get("q")


def _piecewise(stretches: list[list[float]]) -> HourlyCost:
    """Each is from MW, to MW, and the price between. The first one's line passes through 0."""
    first_mw, _, first_price = stretches[0]
    points = [(first_mw, first_mw * first_price)]
    for low_mw, high_mw, price in stretches:
        if not math.isclose(low_mw, points[-1][0], abs_tol=1e-12):
            raise FeederError("the stretches of a piecewise cost must join")
        points.append((high_mw, points[-1][1] + (high_mw - low_mw) * price))
    return HourlyCost.through(points)


def add_supply(case: Case, name: str, row: Row) -> None:
    """The cost and the limits of an external grid, or of a generator that is the slack."""
    cost, reactive_cost = _costs(case, name, row)
    limits_kw = (limit_kw(row.get("max_p_mw"), math.inf), -limit_kw(row.get("min_p_mw"), -math.inf))
    case.supplies.append(Supply(name, cost, *limits_kw))
    if reactive_cost:
        case.note(REACTIVE_COST, name)


def _load(case: Case, name: str, bus: str, row: Row) -> None:
    def shares(kind: str) -> tuple[float, float]:
        both: float = row.get(f"const_{kind}_percent", 0.0)
        p, q = (float(row.get(f"const_{kind}_{part}_percent", both)) / 100 for part in "pq")
        return p, q

    dependence = (shares("i"), shares("z"))
    how: dict[str, Any] = {"delta": _is_delta(row), "profile": _profile(row)}
    case.add(Element("load", name, bus, *_powers(row), None, *dependence, **how))
    if row.get("controllable") or any(_costs(case, name, row)):
        case.note("a load is firm, so its range and its cost are left out; give it bids", name)


def _motor(case: Case, name: str, bus: str, row: Row) -> None:
    p_kw = _power(row, "pn_mech_mw") * row["loading_percent"] / row["efficiency_percent"]
    case.add(Element("load", name, bus, p_kw, p_kw * math.tan(math.acos(row["cos_phi"]))))


def _ward(case: Case, name: str, bus: str, row: Row) -> None:
    case.add(Element("load", name, bus, _power(row, "ps_mw"), _power(row, "qs_mvar")))
    case.feeder.add_shunt(Shunt(name, bus, _power(row, "pz_mw"), _power(row, "qz_mvar")))


def _asymmetric(role: Literal["load", "generator"]) -> Callable[[Case, str, str, Row], None]:
    def read(case: Case, name: str, bus: str, row: Row) -> None:
        by_phase = tuple(
            complex(_power(row, f"p_{phase}_mw"), _power(row, f"q_{phase}_mvar")) for phase in "abc"
        )
        element = Element(role, name, bus, 0.0, delta=_is_delta(row), settings=_kind(row))
        case.add(element.with_power(*by_phase))

    return read


def _kind(row: Row) -> dict[str, Any]:
    described = f"{row.get('type', '')} {row.get('name', '')}".strip().lower()
    kind = next((kind for word, kind in _KINDS.items() if re.search(word, described)), None)
    return {"kind": kind} if kind else {}


def _rating(row: Row) -> dict[str, Any]:
    return {"rating_kva": 1000 * row["sn_mva"]} if 0 < row.get("sn_mva", 0) < 1e6 else {}


def _generator(case: Case, name: str, bus: str, row: Row, v_pu: float | None) -> None:
    p_kw, q_kvar = _powers(row)
    # Unless the net says otherwise, a generator that holds a voltage is controllable.
    controllable = row.get("controllable", v_pu is not None)
    range_mw = (row.get("min_p_mw"), row.get("max_p_mw")) if controllable else (None, None)
    offer = offer_settings(case, name, p_kw, range_mw, *_costs(case, name, row))
    if row.get("reactive_capability_curve"):
        case.note(CAPABILITY_CURVE, name)
    element = Element(
        "generator",
        name,
        bus,
        p_kw,
        q_kvar if v_pu is None else 0.0,
        v_pu,
        delta=_is_delta(row),
        profile=_profile(row),
        settings=_kind(row) | _rating(row) | offer,
        q_range_kvar=_q_range_kvar(row),
    )
    case.add(element)


def _sgen(case: Case, name: str, bus: str, row: Row) -> None:
    _generator(case, name, bus, row, None)


def _gen(case: Case, name: str, bus: str, row: Row) -> None:
    if row.get("slack"):
        case.feeder.add_infeed(Infeed(bus, row["vm_pu"]))
        add_supply(case, name, row)
    else:
        _generator(case, name, bus, row, row["vm_pu"])


def _storage(case: Case, name: str, bus: str, row: Row) -> None:
    """pandapower counts a store's power as a load's, so its minimum is the most that it gives."""
    p_kw, q_kvar = _powers(row)
    keys = ("sn_mva", "p_mw", "min_p_mw", "max_p_mw")
    size_kw = max(abs(limit_kw(row.get(key), 0.0)) for key in keys)
    settings = _rating(row) | {
        "charge_kw": max(limit_kw(row.get("max_p_mw"), size_kw), 0.0),
        "discharge_kw": max(0.0 - limit_kw(row.get("min_p_mw"), -size_kw), 0.0),
    }
    if "profile" in row:
        # SimBench's limits are those of its study cases, in which a store goes only one way.
        settings |= {key: settings[key] or size_kw for key in ("charge_kw", "discharge_kw")}
    if 0 < row.get("max_e_mwh", 0) < math.inf:
        settings["capacity_kwh"] = 1000 * row["max_e_mwh"]
        settings["soc_min"] = row.get("min_e_mwh", 0.0) / row["max_e_mwh"]
    if "soc_percent" in row:
        settings["soc"] = row["soc_percent"] / 100
    if efficiency := row.get("efficiency_percent"):
        # SimBench gives a share, whatever the column's name says.
        share = efficiency if efficiency <= 1 else efficiency / 100
        settings |= dict.fromkeys(("charge_efficiency", "discharge_efficiency"), share)
    if any(_costs(case, name, row)):
        case.note("the cost of a store is left out; give it a wear_cost", name)
    if row.get("self-discharge_percent_per_day"):
        case.note("the self-discharge of a store is left out", name)
    lowest_kvar, highest_kvar = _q_range_kvar(row)
    given: dict[str, Any] = {"settings": settings, "q_range_kvar": (-highest_kvar, -lowest_kvar)}
    case.add(Element("storage", name, bus, -p_kw, -q_kvar, **given))


ELEMENT_READERS: dict[str, Callable[[Case, str, str, Row], None]] = {
    "load": _load,
    "motor": _motor,
    "ward": _ward,
    "asymmetric_load": _asymmetric("load"),
    "asymmetric_sgen": _asymmetric("generator"),
    "sgen": _sgen,
    "gen": _gen,
    "storage": _storage,
}
