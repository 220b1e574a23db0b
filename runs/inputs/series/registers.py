"""From the readings of a meter's register, a running total, to the energy of each interval."""

import math
from datetime import tzinfo
from itertools import product

import numpy as np
import pandas as pd

from mgcc.grid.arrays import Flags, Floats, Indices
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.loggers import even_edges, latest_of_each_time, sum_within
from mgcc.runs.inputs.series.spacing import (
    Logged,
    Placed,
    Rows,
    about_rows,
    check_span,
    in_order,
    usual_step,
)

_MINUTE_S = 60
_BINARY_LIMITS = (2.0**16, 2.0**32)
# A register rises at most this many times as fast as it does anywhere else in the file.
_FASTEST_RISE = 3
# A reading that is off by this many usual rises, and is then taken back, is a fault.
_FAULT = 10
_STARTS_AGAIN = "the register starts again, and is counted from 0"


def looks_like_a_register(placed: Placed) -> bool:
    """Whether the values only rise, but for a few times when they start again."""
    rows = placed.logged.rows if placed.logged else None
    times, values = (rows.times, rows.values) if rows else (placed.times, placed.values)
    times, values = times[~np.isnan(values)], values[~np.isnan(values)]
    rises = np.diff(values)
    falls, rising = rises < 0, rises[rises > 0]
    if len(rising) < 3 or 2 * falls.sum() > len(rising):
        return False
    moments = (times, times + placed.step_s)  # each is read at its interval's start, or at its end
    if falls.sum() > 1 and any(_restarts(when, values, placed.zone).any() for when in moments):
        return True
    far_above_its_rises = np.median(values) > 20 * rising.max()
    rises_per_fall = 3 if (values[1:][falls] <= 0.2 * values[:-1][falls]).all() else 12
    is_long_enough = far_above_its_rises or len(rises) >= 12
    return bool(is_long_enough and rises_per_fall * falls.sum() < len(rising))


def register_warning(name: str) -> str:
    return (
        f"{name!r} only rises, or starts again, like a meter's running total; if it is one, set "
        "cumulative = true, and if not, set cumulative = false"
    )


def energy_between(
    readings: Rows, step_s: int | None, zone: tzinfo | None = None, is_history: bool = False
) -> Placed:
    """Each reading is of the moment of its stamp. Between two, the power is taken as constant.

    `zone` is that of the calendar, if the readings have dates. A history has a row only where the
    total changes, so a long time between two rows does not mean that any are missing.
    """
    given = latest_of_each_time(readings, is_history) if is_history else in_order(readings)
    rows = given.only(~np.isnan(given.values))
    if len(rows.times) < 2:
        raise InputError("a running total needs two readings or more")
    faulty = _faulty(rows.values)
    notices = about_rows(rows.lines[faulty], "its reading jumps and comes back, and is left out")
    rows = rows.only(~faulty)
    restarts_s = _restarts(rows.times, rows.values, zone)
    rises, mended = _rises(rows, restarts_s > 0)
    gaps, logged = np.diff(rows.times), None
    if is_history:
        edges = even_edges(rows, int(rows.times[0]), int(rows.times[-1]), step_s)
        skipped = np.diff(np.searchsorted(given.times, rows.times)) > 1
        logged = Logged(rows, 0 if np.isnan(given.values[-1]) else int(gaps.max()), is_total=True)
    else:
        edges = _edges(rows, step_s)
        skipped = gaps > 1.5 * max(edges[1] - edges[0], np.median(gaps))
    notices += mended + about_rows(
        rows.lines[1:][skipped & (rises != 0)],
        "readings are missing before it, so its rise is spread evenly",
    )
    # What a counter shows after it has started again was all counted since then.
    idle = np.flatnonzero((restarts_s > rows.times[:-1]) & (restarts_s < rows.times[1:]))
    times, rises = np.insert(rows.times, idle + 1, restarts_s[idle]), np.insert(rises, idle, 0.0)
    energy = sum_within(edges, times, rises).round(9)
    lines = rows.lines[np.searchsorted(rows.times, edges[1:]).clip(max=len(gaps))]
    parts, step_s = np.ones(len(energy), np.int64), int(edges[1] - edges[0])
    return Placed(
        energy, lines, parts, int(edges[0]), step_s, notices=tuple(notices), logged=logged
    )


def _restarts(times: Indices, values: Floats, zone: tzinfo | None) -> Indices:
    """When a counter of the day, month or year starts again between two readings, or else 0.

    It is such a counter if it falls at most turns of that period, and nowhere else. It has then
    started again even where readings are missing, and it is found no lower than before.
    """
    rises, none = np.diff(values), np.zeros(len(times) - 1, np.int64)
    falls = rises < 0
    if zone is None or not falls.any():
        return none
    fastest = _FASTEST_RISE * (rises / np.diff(times)).max(initial=0.0)
    local = pd.to_datetime(times, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    wall = local.to_numpy().astype("datetime64[s]")
    # A reading at midnight may be the first of its day, or the total of the day before.
    for period, early_s in product("DMY", (0, 1)):
        starts = (wall - np.timedelta64(early_s, "s")).astype(f"datetime64[{period}]")
        turns = starts[1:] != starts[:-1]
        is_counter = not (falls & ~turns).any() and 3 * turns.sum() <= len(rises)
        if is_counter and 2 * falls.sum() > (turns & (values[:-1] > 0)).sum():
            since_s = (wall - starts)[1:].astype(np.int64)
            is_possible = values[1:] <= fastest * since_s
            return np.where(turns & is_possible, times[1:] - since_s, 0)
    return none


def _faulty(values: Floats) -> Flags:
    """Readings such as the 0 of a logger that could not reach the meter."""
    firsts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    levels, steps = values[firsts], np.diff(values)
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    before, own, after = levels[:-2], levels[1:-1], levels[2:]
    # A total that starts again every day also comes back, but only to about 0.
    comes_back = (after >= before) & (before > _FAULT * usual)
    dips = (own < before) & ((before - own > _FAULT * usual) | (before - own < usual / _FAULT))
    faulty = np.zeros(len(levels), bool)
    faulty[1:-1] = comes_back & (dips | (own - after > _FAULT * usual))
    # The readings beside a fault look odd too, but only because of it.
    faulty[1:] &= ~faulty[:-1]
    return np.repeat(faulty, np.diff(firsts, append=len(values)))


def _rises(rows: Rows, restarts: Flags) -> tuple[Floats, list[str]]:
    """What was counted from each reading to the next, or NaN if that cannot be known."""
    rises, seconds = np.diff(rows.values), np.diff(rows.times)
    falls = np.flatnonzero((rises < 0) & ~restarts)
    if len(falls) > max(2, len(rises) / 4):
        raise InputError(
            f"it falls {len(falls):,} times, first in row {rows.lines[falls[0] + 1]}, so it is no "
            "running total; remove cumulative"
        )
    fastest = _FASTEST_RISE * (rises / seconds).max(initial=0.0)
    rises[restarts] = rows.values[1:][restarts]
    kinds = {_STARTS_AGAIN: (np.flatnonzero(restarts) + 1).tolist()}
    for row in falls.tolist():
        before, after, most = rows.values[row], rows.values[row + 1], fastest * seconds[row]
        limits = (10.0 ** math.ceil(math.log10(max(before, 1.0) + 1e-9)), *_BINARY_LIMITS)
        over = [limit - before + after for limit in limits if limit > before > 20 * most]
        if over and 0 <= min(over) <= most:
            rises[row], kind = min(over), "the register rolls over, and is counted on"
        elif 0 <= after <= min(most, before / 2):
            rises[row], kind = after, _STARTS_AGAIN
        else:
            rises[row], kind = np.nan, "the register falls, so its interval has no value"
        kinds.setdefault(kind, []).append(row + 1)
    notices = (about_rows(rows.lines[sorted(found)], kind) for kind, found in kinds.items())
    return rises, [line for lines in notices for line in lines]


def _edges(rows: Rows, step_s: int | None) -> Indices:
    """Of the intervals: the step of most readings, or minutes if they come at any time."""
    times, gaps = rows.times, np.diff(rows.times)
    step = step_s or usual_step(gaps)
    phases, counts = np.unique(times % step, return_counts=True)
    phase = int(phases[counts.argmax()])
    if counts.max() < 0.9 * len(times):
        common = int(np.gcd.reduce(gaps))
        step = step_s or max(common, _MINUTE_S)
        phase = int(times[0]) % step if common % step == 0 else 0
    first = int(times[0]) + (phase - int(times[0])) % step
    check_span((int(times[-1]) - first) // step, rows)
    if times[-1] - first < step:
        raise InputError(f"its readings do not span a whole step of {step / 60:g} minutes")
    return np.arange(first, times[-1] + 1, step)
