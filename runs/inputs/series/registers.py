"""From the readings of a meter's register, a running total, to the energy of each interval."""

import math

import numpy as np

from mgcc.grid.arrays import Flags, Floats, Indices
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.spacing import Placed, Rows, check_span, in_order, usual_step

_MINUTE_S = 60
_BINARY_LIMITS = (2.0**16, 2.0**32)
# A register rises at most this many times as fast as it does anywhere else in the file.
_FASTEST_RISE = 3
# A reading that is off by this many usual rises, and is then taken back, is a fault.
_FAULT = 10


def looks_like_a_register(values: Floats) -> bool:
    """Whether the values only rise, but for a few times when they start again from near 0."""
    values = values[~np.isnan(values)]
    rises = np.diff(values)
    falls, rising = rises < 0, rises[rises > 0]
    if len(rising) < 3 or (values[1:][falls] > 0.2 * values[:-1][falls]).any():
        return False
    far_above_its_rises = np.median(values) > 20 * rising.max()
    return bool((far_above_its_rises or len(rises) >= 12) and 6 * falls.sum() < len(rising))


def energy_between(readings: Rows, step_s: int | None) -> Placed:
    """Each reading is of the moment of its stamp. Between two, the power is taken as constant."""
    rows = in_order(readings)
    rows = rows.only(~np.isnan(rows.values))
    if len(rows.times) < 2:
        raise InputError("a running total needs two readings or more")
    faulty = _faulty(rows.values)
    notices = _notice(rows.lines[faulty], "its reading jumps and comes back, and is left out")
    rows = rows.only(~faulty)
    rises, mended = _rises(rows)
    edges = _edges(rows, step_s)
    step_s = int(edges[1] - edges[0])
    skipped = np.diff(rows.times) > 1.5 * max(step_s, np.median(np.diff(rows.times)))
    notices += mended + _notice(
        rows.lines[1:][skipped], "readings are missing before it, so its rise is spread evenly"
    )
    energy = _within(edges, rows.times, np.nan_to_num(rises)).round(9)
    energy[_within(edges, rows.times, np.isnan(rises) * 1.0) > 0] = np.nan
    lines = rows.lines[np.searchsorted(rows.times, edges[1:])]
    parts = np.ones(len(energy), np.int64)
    return Placed(energy, lines, parts, int(edges[0]), step_s, notices=tuple(notices))


def _within(edges: Indices, times: Indices, rises: Floats) -> Floats:
    return np.diff(np.interp(edges, times, np.concatenate([[0.0], np.cumsum(rises)])))


def _notice(lines: Indices, text: str) -> list[str]:
    others = f" (and {len(lines) - 1:,} more)" * (len(lines) > 1)
    return [f"row {line}{others}: {text}" for line in lines[:1]]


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


def _rises(rows: Rows) -> tuple[Floats, list[str]]:
    """What was counted from each reading to the next, or NaN if that cannot be known."""
    rises, seconds = np.diff(rows.values), np.diff(rows.times)
    falls = np.flatnonzero(rises < 0)
    if len(falls) > max(2, len(rises) / 4):
        raise InputError(
            f"it falls {len(falls):,} times, first in row {rows.lines[falls[0] + 1]}, so it is no "
            "running total; remove cumulative"
        )
    fastest = _FASTEST_RISE * (rises / seconds).max(initial=0.0)
    kinds: dict[str, list[int]] = {}
    for row in falls.tolist():
        before, after, most = rows.values[row], rows.values[row + 1], fastest * seconds[row]
        limits = (10.0 ** math.ceil(math.log10(max(before, 1.0) + 1e-9)), *_BINARY_LIMITS)
        over = [limit - before + after for limit in limits if limit > before > 20 * most]
        if over and 0 <= min(over) <= most:
            rises[row], kind = min(over), "the register rolls over, and is counted on"
        elif 0 <= after <= min(most, before / 2):
            rises[row], kind = after, "the register starts again, and is counted from 0"
        else:
            rises[row], kind = np.nan, "the register falls, so its interval has no value"
        kinds.setdefault(kind, []).append(row + 1)
    return rises, [line for kind, own in kinds.items() for line in _notice(rows.lines[own], kind)]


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
