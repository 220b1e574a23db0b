"""What `mgcc series` finds in a file."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from mgcc.agents.settings import FileOptions
from mgcc.runs.errors import located
from mgcc.runs.scenario.validation import validate
from mgcc.runs.series.clock import whole_seconds
from mgcc.runs.series.series_file import SeriesFile
from mgcc.runs.series.units import is_energy

_Facts = dict[str, Any]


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
