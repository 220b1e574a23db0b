"""From a column of a file to the values that a run needs: its year, its span, and no gaps."""

from collections.abc import Callable
from datetime import datetime

import numpy as np

from mgcc.grid.arrays import Floats, Indices
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.clock import Clock
from mgcc.runs.inputs.series.dates import TYPICAL_YEAR
from mgcc.runs.inputs.series.resampling import Samples
from mgcc.runs.inputs.series.spacing import Placed
from mgcc.runs.inputs.series.stamps import DAY_S, midnights, stamps_at
from mgcc.runs.inputs.series.table_reader import Column


def fit_to_run(
    column: Column,
    clock: Clock,
    fill: str | None,
    warn: Callable[[list[str]], None],
    repeat: bool = False,
    shift_s: int | None = None,
) -> Samples:
    """`shift_s` is given for a series on the local clock, and is added to the time into it."""
    placed, values, dated = column.placed, column.values, column.edge is not None
    start_s, lines, step_s = round(clock.start.timestamp()), placed.lines, placed.step_s
    lead_s = (start_s - placed.first_s if dated else 0) + (shift_s or 0)
    span_s = clock.steps * clock.step_seconds
    lacking_s = lead_s + span_s - len(values) * step_s
    if column.is_typical_year:
        lead_s %= step_s
        times = np.arange(start_s - lead_s, start_s + span_s, step_s)
        rows = _same_time_of_year(placed.times, times)
        for row in np.flatnonzero(rows < 0)[:1]:
            when = datetime.fromtimestamp(int(times[row]), clock.zone)
            raise InputError(
                f"its year has nothing for {when:%d %B %H:%M}, which the run needs; it lasts "
                f"{_period(placed, clock, '%d %B %H:%M')}"
            )
        values, lines = values[rows], lines[rows]
    elif dated and not repeat and (lead_s < 0 or lacking_s > 0):
        logged, starts_within = placed.logged, 0 <= lead_s < len(values) * step_s
        if not (logged and starts_within and lacking_s <= logged.may_hold_s):
            raise _outside(placed, clock, overlaps=max(-lead_s, lacking_s) < span_s)
        more, last = (0, -(-lacking_s // step_s)), logged.rows.values[-1]
        values = np.pad(values, more, constant_values=0.0 if logged.is_total else last)
        lines = np.pad(lines, more, constant_values=logged.rows.lines[-1])
        held = f"is taken to hold for the last {lacking_s / 60:,.0f} minutes of the run"
        warn([f"its last value, in row {lines[-1]}, {held}"])
    missing = np.isnan(values)
    if missing.any():
        shifts = [0] if shift_s is None else clock.shifts.values()
        first_s, last_s = lead_s + min(shifts), lead_s + span_s - 1 + max(shifts)
        used = np.arange(first_s // step_s, last_s // step_s + 1)[: len(values)]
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


def _period(placed: Placed, clock: Clock, shown: str) -> str:
    first, end = (
        datetime.fromtimestamp(placed.first_s + seconds, clock.zone)
        for seconds in (0, len(placed.values) * placed.step_s)
    )
    return f"from {first:{shown}} to {end:{shown}}"


def _outside(placed: Placed, clock: Clock, overlaps: bool) -> InputError:
    shown = "%Y-%m-%d %H:%M"
    problem = "the series is too short" if overlaps else "the run lies outside the series"
    start, end = clock.local_time(0), clock.local_time(clock.steps)
    return InputError(
        f"{problem}: it lasts {_period(placed, clock, shown)}, and the run from {start:{shown}} to "
        f"{end:{shown}}, both in {clock.zone.key}; change [time], or set typical_year or repeat"
    )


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
