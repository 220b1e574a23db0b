"""`mgcc init --from`: a scenario with an agent for every load, generator and store of a feeder."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomli_w

from mgcc.grid.feeder import Line, Shunt
from mgcc.grid.importers.case import Case, Element, Namer
from mgcc.runs.feeders.native import feeder_tables
from mgcc.runs.text_files import write_new

_PROFILES = "profiles.csv"
_HOURS_OF_STORAGE = 2
_INTRODUCTION = """\
# Made from {source}. Generators have no cost unless that file gave one, and hold no voltage.
#
# Assumed, so change them: the grid's prices{assumed}.

"""


def write_scenario(case: Case, source: str, folder: Path) -> Path:
    feeder, with_profiles = case.feeder, case.profiles is not None
    agents: dict[str, list[dict[str, Any]]] = {"source": [], "storage": [], "load": []}
    profiles: dict[str, dict[str, Any]] = {}
    namer = Namer("grid", "operator")
    for element in case.elements:
        if element.role == "load" and element.p_kw == 0:
            # An agent's reactive power goes with its active power, so this one has to be a shunt.
            if element.q_kvar:
                feeder.add_shunt(Shunt(element.name, element.bus, 0.0, element.q_kvar))
            continue
        table, fields = _agent(element, case, profiles)
        phase = {"phase": _phase(element.phases)} if element.phases else {}
        agents[table].append({"name": namer(element.name), "bus": element.bus, **phase, **fields})

    low, high = case.band or (0.9, 1.1)
    network: dict[str, Any] = {"file": "feeder.toml", "v_min_pu": low, "v_max_pu": high}
    if any(element.phases for element in case.elements) and _has_zero_sequence(case):
        network["phases"] = 3
    time = {"start": "2025-06-02 00:00", "days": 1}
    if with_profiles:
        time = {
            "start": f"{case.profiles.index[0].year}-06-06 00:00",
            "zone": "Europe/Berlin",
            "days": 7,
        }
    tables = {
        "format": 1,
        "time": time,
        "feeder": network,
        "grid": {"buy_price": 0.3, "sell_price": 0.08},
        **({"profile": profiles} if profiles else {}),
    }
    introduction = _INTRODUCTION.format(
        source=" ".join(source.split()), assumed="".join(_assumptions(case))
    )
    entries = (f"\n[[{t}]]\n{_lines(row)}" for t, rows in agents.items() for row in rows)
    files = {
        "scenario.toml": introduction + tomli_w.dumps(tables) + "".join(entries),
        "feeder.toml": tomli_w.dumps(feeder_tables(feeder)),
    }
    if profiles:
        used = case.profiles[[entry["column"] for entry in profiles.values()]]
        files[_PROFILES] = used.to_csv(lineterminator="\n")
    write_new(folder, files)
    return folder / "scenario.toml"


def _lines(fields: dict[str, Any]) -> str:
    """TOML with each key on one line, which the library would spread over tables of their own."""

    def inline(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{ {', '.join(f'{key} = {inline(item)}' for key, item in value.items())} }}"
        if isinstance(value, list):
            return f"[{', '.join(map(inline, value))}]"
        rounded = float(f"{value:.12g}") if isinstance(value, float) else value
        return tomli_w.dumps({"": rounded}).partition(" = ")[2].strip()

    return "".join(f"{key} = {inline(value)}\n" for key, value in fields.items())


def _assumptions(case: Case) -> Iterator[str]:
    if case.band is None:
        yield ", the voltage band"
    if any(e.role == "storage" and "capacity_kwh" not in e.settings for e in case.elements):
        yield f", {_HOURS_OF_STORAGE} hours of storage where no capacity was given"
    if any(any(e.constant_current + e.constant_impedance) for e in case.elements):
        yield ", loads that do not depend on voltage"
    if case.profiles is None:
        yield ",\n# and that every load and source stays all day as it is in that file"


def _has_zero_sequence(case: Case) -> bool:
    lines = [b for b in case.feeder.branches() if isinstance(b, Line) and (b.r_ohm or b.x_ohm)]
    return all(line.r0_ohm is not None for line in lines)


def _phase(shares: tuple[float, float, float]) -> str | list[float]:
    return "abc"[shares.index(1)] if 1 in shares else list(shares)


def _agent(
    element: Element, case: Case, profiles: dict[str, dict[str, Any]]
) -> tuple[str, dict[str, Any]]:
    def series(size: float, suffix: str = "") -> float | dict[str, Any]:
        column = f"{element.profile}{suffix}"
        if case.profiles is None or column not in case.profiles:
            return size
        profiles[column] = {"file": _PROFILES, "column": column}
        return {"profile": column, "scale": size}

    settings = dict(element.settings)
    if element.role == "storage":
        power_kw = max(abs(element.p_kw), settings.get("discharge_kw", 0.0))
        return "storage", {"capacity_kwh": _HOURS_OF_STORAGE * power_kw or 1.0} | settings
    if "cost" not in settings:  # free power at the file's limit would only flood the grid
        settings = {key: value for key, value in settings.items() if not key.startswith("p_m")}
    draws = 1 if element.role == "load" else -1
    if draws * element.p_kw > 0 and "p_max_kw" not in settings:
        powers = {"p_kw": series(draws * element.p_kw, "_pload")}
        return "load", powers | (
            {"q_kvar": series(draws * element.q_kvar, "_qload")} if element.q_kvar else {}
        )
    size_kw = settings.pop("p_max_kw", abs(element.p_kw))
    available = series(1.0)
    if isinstance(available, dict):
        peak = max(float(case.profiles[available["profile"]].max()), 1.0)
        size_kw, settings["available"] = (
            size_kw * peak,
            available | {"scale": 1 / (peak + 1e-9 * (peak > 1))},
        )
    if element.q_kvar:
        settings["rating_kva"] = max(math.hypot(size_kw, element.q_kvar), size_kw / 0.9)
    return "source", {"p_max_kw": size_kw, **settings}
