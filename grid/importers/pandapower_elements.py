"""pandapower's loads, generators and storage."""

import math
import re
from collections.abc import Callable
from typing import Any, Literal

from mgcc.grid.feeder import FeederError, Infeed, Shunt
from mgcc.grid.importers.case import Case, Element, phase_shares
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


def _load(case: Case, name: str, bus: str, row: Row) -> None:
    def shares(kind: str) -> tuple[float, float]:
        both: float = row.get(f"const_{kind}_percent", 0.0)
        p, q = (float(row.get(f"const_{kind}_{part}_percent", both)) / 100 for part in "pq")
        return p, q

    dependence = (shares("i"), shares("z"))
    case.add(Element("load", name, bus, *_powers(row), None, *dependence, profile=_profile(row)))


def _motor(case: Case, name: str, bus: str, row: Row) -> None:
    p_kw = _power(row, "pn_mech_mw") * row["loading_percent"] / row["efficiency_percent"]
    case.add(Element("load", name, bus, p_kw, p_kw * math.tan(math.acos(row["cos_phi"]))))


def _ward(case: Case, name: str, bus: str, row: Row) -> None:
    case.add(Element("load", name, bus, _power(row, "ps_mw"), _power(row, "qs_mvar")))
    case.feeder.add_shunt(Shunt(name, bus, _power(row, "pz_mw"), _power(row, "qz_mvar")))


def _asymmetric(role: Literal["load", "generator"]) -> Callable[[Case, str, str, Row], None]:
    def read(case: Case, name: str, bus: str, row: Row) -> None:
        p_kw = [_power(row, f"p_{phase}_mw") for phase in "abc"]
        q_kvar = sum(_power(row, f"q_{phase}_mvar") for phase in "abc")
        if row.get("type") == "delta" and len(set(p_kw)) > 1:
            raise FeederError("an unbalanced delta connection cannot be modelled")
        case.add(Element(role, name, bus, sum(p_kw), q_kvar, phases=phase_shares(p_kw)))

    return read


def _generator_settings(row: Row) -> dict[str, Any]:
    described = f"{row.get('type', '')} {row.get('name', '')}".strip().lower()
    settings: dict[str, Any] = {}
    if kind := next((kind for word, kind in _KINDS.items() if re.search(word, described)), None):
        settings["kind"] = kind
    if row.get("controllable") and 0 < row.get("max_p_mw", 0) < 1e6:
        settings["p_max_kw"] = 1000 * row["max_p_mw"]
        settings["p_min_kw"] = 1000 * max(row.get("min_p_mw", 0.0), 0.0)
    if cost := row["cost"]:
        a, b = cost.get("cp2_eur_per_mw2", 0.0) / 1e6, cost.get("cp1_eur_per_mw", 0.0) / 1e3
        settings["cost"] = {"a": a, "b": b, "c": cost.get("cp0_eur", 0.0)}
    return settings


def _sgen(case: Case, name: str, bus: str, row: Row) -> None:
    profile, settings = _profile(row), _generator_settings(row)
    case.add(Element("generator", name, bus, *_powers(row), profile=profile, settings=settings))


def _gen(case: Case, name: str, bus: str, row: Row) -> None:
    if row.get("slack"):
        case.feeder.add_infeed(Infeed(bus, row["vm_pu"]))
        return
    p_kw, settings = _powers(row)[0], _generator_settings(row)
    case.add(
        Element(
            "generator",
            name,
            bus,
            p_kw,
            0.0,
            row["vm_pu"],
            profile=_profile(row),
            settings=settings,
        )
    )


def _storage(case: Case, name: str, bus: str, row: Row) -> None:
    p_kw, q_kvar = _powers(row)
    sizes = (abs(row.get(key, 0.0)) for key in ("sn_mva", "p_mw", "min_p_mw", "max_p_mw"))
    settings: dict[str, Any] = dict.fromkeys(("charge_kw", "discharge_kw"), 1000 * max(sizes))
    if row.get("max_e_mwh", 0) > 0:
        settings["capacity_kwh"] = 1000 * row["max_e_mwh"]
        settings["soc_min"] = row.get("min_e_mwh", 0.0) / row["max_e_mwh"]
    if "soc_percent" in row:
        settings["soc"] = row["soc_percent"] / 100
    if efficiency := row.get("efficiency_percent"):
        # SimBench gives a share, whatever the column's name says.
        share = efficiency if efficiency <= 1 else efficiency / 100
        settings |= dict.fromkeys(("charge_efficiency", "discharge_efficiency"), share)
    case.add(Element("storage", name, bus, -p_kw, -q_kvar, settings=settings))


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
