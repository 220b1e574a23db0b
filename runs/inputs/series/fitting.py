"""From a column of a file to the values that a run needs: its year, its span, and no gaps."""

from datetime import datetime

import numpy as np

from mgcc.grid.arrays import Floats, Indices
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.clock import Clock
from mgcc.runs.inputs.series.dates import TYPICAL_YEAR
from mgcc.runs.inputs.series.resampling import Samples
from mgcc.runs.inputs.series.stamps import DAY_S, midnights, stamps_at
from mgcc.runs.inputs.series.table_reader import Column


def fit_to_run(column: Column, clock: Clock, fill: str | None, repeat: bool = False) -> Samples:
    placed, values, dated = column.placed, column.values, column.edge is not None
    start_s, lines, step_s = round(clock.start.timestamp()), placed.lines, placed.step_s
    lead_s = start_s - placed.first_s if dated else 0
    span_s = clock.steps * clock.step_seconds
    if column.is_typical_year:
        lead_s %= step_s
        times = np.arange(start_s - lead_s, start_s + span_s, step_s)
        rows = _same_time_of_year(placed.first_s + step_s * np.arange(len(values)), times)
        for row in np.flatnonzero(rows < 0)[:1]:
            when = datetime.fromtimestamp(int(times[row]), clock.zone)
            raise InputError(f"its year has nothing for {when:%d %B %H:%M}, which the run needs")
        values, lines = values[rows], lines[rows]
    elif dated and not repeat and not 0 <= lead_s <= len(values) * step_s - span_s:
        first, end = (
            datetime.fromtimestamp(placed.first_s + s, clock.zone)
            for s in (0, len(values) * step_s)
        )
        raise InputError(
            f"the series is too short: it lasts from {first:%Y-%m-%d %H:%M} to "
            f"{end:%Y-%m-%d %H:%M}, and the run from {clock.local_time(0):%Y-%m-%d %H:%M} to "
            f"{clock.local_time(clock.steps):%Y-%m-%d %H:%M}; change [time], or set typical_year "
            "or repeat"
        )
    missing = np.isnan(values)
    if missing.any():
        used = np.arange(lead_s // step_s, (lead_s + span_s - 1) // step_s + 1)[: len(values)]
        gaps = used[missing[used % len(values)]]
        if len(gaps) and fill is None:
            row = gaps[0] % len(values)
            absent = row > 0 and lines[row] == lines[row - 1] and placed.parts.max() == 1
            raise InputError(
                f"{'there is a gap after' if absent else 'there is no value in'} row {lines[row]}, "
                f"and {len(gaps):,} of the intervals needed have none; mend that, or set fill to "
                '"linear", "previous" or "zero"'
            )
        values = _filled(values, fill or "zero")
    return Samples(values, step_s, lead_s)


def _same_time_of_year(known: Indices, wanted: Indices) -> Indices:
    """For each wanted time, the first known one on the same date and time in UTC, or -1."""

    def folded(seconds: Indices, leap_day: int) -> Indices:
        stamps = stamps_at(seconds)
        day = np.where((stamps["month"] == 2) & (stamps["day"] == 29), leap_day, stamps["day"])
        days = midnights(np.array(TYPICAL_YEAR), stamps["month"], day)
        return days + seconds % DAY_S

    keys, rows = np.unique(folded(known, 29), return_index=True)
    sought = folded(wanted, 28)
    found = np.searchsorted(keys, sought).clip(max=len(keys) - 1)
    return np.where(keys[found] == sought, rows[found], -1)


def _filled(values: Floats, method: str) -> Floats:
    known = np.flatnonzero(~np.isnan(values))
    if method == "zero" or not len(known):
        return np.nan_to_num(values)
    if method == "linear":
        return np.asarray(np.interp(np.arange(len(values)), known, values[known]))
    latest = np.searchsorted(known, np.arange(len(values)), "right") - 1
    return np.asarray(values[known[latest.clip(min=0)]])
