"""What `mgcc series` finds in a file."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from mgcc.agents.specs.settings import FileOptions
from mgcc.grid.arrays import Floats
from mgcc.runs.errors import InputError, located
from mgcc.runs.inputs.series.clock import whole_seconds
from mgcc.runs.inputs.series.registers import register_warning
from mgcc.runs.inputs.series.series_file import SeriesFile
from mgcc.runs.inputs.series.units import conversion, is_energy
from mgcc.runs.inputs.validation import validate

_Facts = dict[str, Any]
_NO_ZONE = "the times above are read as UTC, but a run reads them in its scenario's time.zone"


def series_facts(
    path: Path,
    column: str | None,
    step_minutes: float | None,
    unit: str | None,
    options: dict[str, Any],
) -> _Facts:
    given = validate(
        FileOptions, {key: value for key, value in options.items() if value is not None}
    )
    with located(path):
        file = SeriesFile(path, given, UTC)
        read = file.read(column, whole_seconds(step_minutes) if step_minutes else None, unit)
    reader = file.reader_of(column)
    if read.may_be_a_register:
        reader.warn([register_warning(read.name)])
    placed, values, timing = read.placed, read.values, reader.timing
    first = last = None
    if timing:
        edges = (placed.first_s + place * placed.step_s for place in (0, len(values) - 1))
        times = [datetime.fromtimestamp(edge, placed.zone) for edge in edges]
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
        "total_kwh": _total_kwh(values, read.unit, placed.step_s),
        "gaps": placed.gaps,
        "zone": str(placed.zone) if timing and not timing.zone.is_assumed else None,
        "zone_note": _NO_ZONE if timing and timing.zone.is_assumed else None,
        "stamps": read.edge,
        "typical_year": bool(timing and timing.source_years),
    }


def _total_kwh(values: Floats, unit: str | None, step_s: int) -> float | None:
    """None unless the unit is one of power or energy."""
    try:
        factor = conversion(unit, "power", step_s, currency="")
    except InputError:
        return None
    return float(np.nansum(values)) * factor * step_s / 3600 if unit else None


def describe_series(facts: _Facts) -> str:
    def shown(value: Any) -> str:
        return (
            "not given"
            if value is None
            else f"{value:.8g}"
            if isinstance(value, float)
            else str(value)
        )

    return "\n".join(
        f"{key:14}{shown(value)}"
        for key, value in facts.items()
        if key not in ("total_kwh", "zone_note") or value is not None
    )
