"""What `mgcc flow` and `mgcc series` find in a file."""

import math
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from mgcc.agents.settings import FileOptions
from mgcc.runs.errors import located
from mgcc.runs.feeders.opening import feeder_errors, load_feeder
from mgcc.runs.scenario.validation import validate
from mgcc.runs.series.clock import whole_seconds
from mgcc.runs.series.series_file import SeriesFile
from mgcc.runs.series.units import is_energy

_Facts = dict[str, Any]


def flow_facts(source: str) -> _Facts:
    case = load_feeder(source)
    with located(source), feeder_errors():
        flow = case.solve()
    buses, supplied = case.feeder.buses, case.feeder.supplied_buses()

    def number(value: float) -> float | None:
        return float(value) if math.isfinite(value) else None

    def total_kw(*roles: str) -> float:
        return sum(e.p_kw for e in case.elements if e.role in roles and e.bus in supplied)

    v_pu = dict(zip(buses, flow.v_pu, strict=True))
    shunt_kw = sum(s.p_kw * v_pu[s.bus] ** 2 for s in case.feeder.shunts if s.bus in supplied)
    return {
        "converged": flow.converged,
        "loss_kw": number(flow.loss_kw - shunt_kw),
        **{key: number(getattr(flow, key)) for key in ("v_min_pu", "v_max_pu")},
        "buses": len(buses),
        "load_kw": total_kw("load"),
        "generation_kw": total_kw("generator", "storage"),
        "shunt_kw": number(shunt_kw),
        "max_loading": number(flow.max_loading) or None,
        "unsupplied_buses": [bus for bus in buses if bus not in supplied],
        "v_pu": {bus: number(v) for bus, v in v_pu.items()},
    }


def describe_flow(facts: _Facts) -> str:
    lines = [
        f"{facts['buses']:,} buses, {facts['load_kw']:,.1f} kW of load and "
        f"{facts['generation_kw']:,.1f} kW of generation"
    ]
    if facts["converged"]:
        v_pu = {bus: v for bus, v in facts["v_pu"].items() if v is not None}
        lines.append(f"Losses    {facts['loss_kw']:,.3f} kW")
        for label, extreme in (("Lowest ", min), ("Highest", max)):
            bus = extreme(v_pu, key=v_pu.__getitem__)
            lines.append(f"{label}   {v_pu[bus]:.5f} pu at {bus!r}")
        if facts["max_loading"]:
            lines.append(f"Loading   up to {facts['max_loading']:.1%}")
    else:
        lines.append("The load flow has no solution; are the units of loads and impedances right?")
    if facts["unsupplied_buses"]:
        lines.append(f"No supply {', '.join(facts['unsupplied_buses'])}")
    return "\n".join(lines)


def series_facts(
    path: Path, column: str | None, step_minutes: float | None, options: dict[str, Any]
) -> _Facts:
    given = validate(
        FileOptions, {key: value for key, value in options.items() if value is not None}
    )
    with located(path):
        file = SeriesFile(path, given, UTC)
        read = file.read(column, whole_seconds(step_minutes) if step_minutes else None)
    placed, values, timing = read.placed, read.values(read.unit), file.timing
    first = last = None
    if timing:
        edges = (placed.first_s + place * placed.step_s for place in (0, len(values) - 1))
        times = [datetime.fromtimestamp(edge, timing.zones[0]) for edge in edges]
        if timing.source_years:
            times = [t.replace(year=y) for t, y in zip(times, timing.source_years, strict=True)]
        first, last = (time.isoformat() for time in times)
    return {
        "column": read.name,
        "intervals": len(values) - placed.gaps,
        "step_minutes": placed.step_s / 60 if placed.step_s % 60 else placed.step_s // 60,
        "first": first,
        "last": last,
        "unit": f"{read.unit} per interval" if is_energy(read.unit) else read.unit,
        "mean": float(np.nanmean(values)),
        "min": float(np.nanmin(values)) + 0.0,
        "max": float(np.nanmax(values)) + 0.0,
        "gaps": placed.gaps,
        "zone": str(timing.zones[0]) if timing and not timing.assumed else None,
        "stamps": ("end" if timing.ending else "start") if timing else None,
        "typical_year": bool(timing and timing.source_years),
    }


def describe_series(facts: _Facts) -> str:
    def shown(value: Any) -> str:
        return (
            "not given"
            if value is None
            else f"{value:.8g}"
            if isinstance(value, float)
            else str(value)
        )

    return "\n".join(f"{key:14}{shown(value)}" for key, value in facts.items())
