"""Putting rows whose times are known on evenly spaced intervals."""

from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from typing import Literal, NamedTuple

import numpy as np

from mgcc.grid.arrays import Flags, Floats, Indices
from mgcc.runs.errors import InputError

MOST_INTERVALS = 20_000_000
Edge = Literal["start", "middle", "end"]  # of its interval, that a stamp marks
# How many equal distances between rows show a step of their own, and not just missing rows.
_STEADY_ROWS, _STEADY_COARSE_ROWS = 3, 8
_MINUTE_S, _HOUR_S = 60, 3600
# Two steps that differ by less than this factor are one step that drifts.
_DISTINCT_STEPS = 1.3


class Rows(NamedTuple):
    times: Indices  # in UTC
    lasts: Indices  # the seconds that a row says it lasts, or 0
    values: Floats
    lines: Indices

    def only(self, kept: Flags | Indices | slice) -> "Rows":
        return Rows(self.times[kept], self.lasts[kept], self.values[kept], self.lines[kept])


class Logged(NamedTuple):
    """The rows behind a series whose stamps keep no even step."""

    rows: Rows
    may_hold_s: int  # how long the last may be taken to hold on, as another row did
    is_total: bool = False  # so that nothing is counted while it holds


@dataclass(frozen=True)
class Placed:
    values: Floats  # NaN in a gap
    lines: Indices  # of each value, and in a gap of the row before it
    parts: Indices  # how many intervals share the row
    first_s: int  # in UTC
    step_s: int
    zone: tzinfo = UTC  # that the stamps were read in
    notices: tuple[str, ...] = ()
    logged: Logged | None = None

    @property
    def gaps(self) -> int:
        return int(np.isnan(self.values).sum())

    @property
    def times(self) -> Indices:
        """When each interval starts."""
        return self.first_s + self.step_s * np.arange(len(self.values))


class SameTimeError(InputError):
    """Two rows give different values for one time."""

    def __init__(self, lines: tuple[int, int]) -> None:
        super().__init__(f"rows {lines[0]} and {lines[1]} give different values for the same time")
        self.lines = lines


def about_rows(lines: Indices, text: str) -> list[str]:
    """One notice for all these rows, or none if there are none."""
    others = f" (and {len(lines) - 1:,} more)" * (len(lines) > 1)
    return [f"row {line}{others}: {text}" for line in lines[:1]]


def usual_step(gaps: Indices) -> int:
    """The shortest distance between rows that is not a stray."""
    gaps = gaps[gaps > 0]
    if not len(gaps):
        raise InputError("one row does not show how long it lasts; set step_minutes")
    sizes, counts = np.unique(gaps, return_counts=True)
    return int(sizes[np.argmax(counts >= min(0.02 * len(gaps), counts.max()))])


def on_time(times: Indices) -> Indices:
    """Loggers are a second or two late, so stamps that are minutes apart go to whole minutes."""
    is_coarse = len(times) > 2 and np.median(np.abs(np.diff(times))) >= 290
    return (times + 30) // _MINUTE_S * _MINUTE_S if is_coarse else times


def is_uneven(rows: Rows, edge: Edge, step_s: int | None, is_energy: bool) -> bool:
    """Whether the stamps keep no step, even allowing for missing rows, a new step and strays."""
    times = np.sort(on_time(rows.times))
    gaps = np.diff(times)
    gaps = gaps[gaps > 0]
    if rows.lasts.any() or len(gaps) < 2 or (gaps == gaps[0]).all():
        return False
    step = step_s or usual_step(gaps)
    lasts = None if step_s or edge == "middle" else _changing(gaps, step, edge)
    if lasts is not None:
        steps = np.unique(lasts)
        are_round = ((_HOUR_S % steps == 0) | (steps % (5 * _MINUTE_S) == 0)).all()
        if not are_round or (steps[1:] < _DISTINCT_STEPS * steps[:-1]).any():
            return True
        step = int(np.gcd.reduce(steps))
    if not (gaps % step).any():
        if step == 1 and not step_s and (gaps == 2).any():  # stamps are read to the second
            return True
        # Any stamps fit a step of one second or minute, but then most rows would be missing.
        is_sparse = lasts is None and (gaps > step).mean() > 0.5
        return bool(is_sparse and step <= _MINUTE_S and not (step_s or is_energy))
    usual = step_s or int(np.sort(gaps)[len(gaps) // 2])
    phases, counts = np.unique(times % usual, return_counts=True)
    late = (times - phases[counts.argmax()]) % usual
    is_far_off = (10 * np.minimum(late, usual - late) > usual).any()
    return not (is_far_off and np.count_nonzero(late) <= max(1, 0.02 * len(times)))


def in_order(rows: Rows) -> Rows:
    """Sorted by time, with one row for each."""
    rows = rows._replace(times=on_time(rows.times))
    if (np.diff(rows.times) > 0).all():
        return rows
    rows = rows.only(np.lexsort((np.isnan(rows.values), rows.times)))
    repeats = np.flatnonzero(np.diff(rows.times) == 0) + 1
    for row in repeats[np.abs(rows.values[repeats] - rows.values[repeats - 1]) > 0][:1]:
        raise SameTimeError((int(rows.lines[row - 1]), int(rows.lines[row])))
    return rows.only(np.delete(np.arange(len(rows.times)), repeats))


def idle_rows(wall: Indices, values: Floats, is_energy: bool) -> Flags:
    """The rows with no value that are no gap in the series either.

    These are strays between two intervals, and the rows between those of an hourly energy in a
    table of quarter hours.
    """
    blank = np.isnan(values)
    valued = np.unique(wall[~blank]) if blank.any() else wall[:0]
    if len(valued) < 2:
        return np.zeros(len(wall), bool)
    gaps: Indices = np.diff(valued)
    step = usual_step(gaps)
    between: Flags = blank & ((wall - valued[0]) % step != 0)
    if 4 * between.sum() <= len(valued):
        return between
    finer = usual_step(np.diff(np.sort(wall)).astype(np.int64))
    is_pattern = (gaps == step).mean() > 0.9 and (len(gaps) >= _STEADY_ROWS or step >= 3 * finer)
    is_coarser = is_energy and is_pattern and valued[0] % step == 0
    return between if is_coarser or step % finer else np.zeros(len(wall), bool)


def on_grid(rows: Rows, edge: Edge, step_s: int | None) -> Placed:
    times, lasts, values, lines = in_order(rows)
    gaps, notices = np.diff(times), []
    if lasts.any() and len(gaps):
        lasts = np.minimum(lasts, np.append(gaps, np.median(lasts[-5:]).astype(np.int64)))
    # A row spans several steps only where it says so and fills the way to the next row.
    spans = lasts[(lasts > 0) & np.append(lasts[:-1] == gaps, True)]
    found = int(np.gcd.reduce(spans)) if len(spans) else step_s or usual_step(gaps)
    if step_s and step_s != found:
        raise InputError(
            f"its rows last {found / 60:g} minutes, not step_minutes = {step_s / 60:g}"
        )
    changing = None if len(spans) or step_s or edge == "middle" else _changing(gaps, found, edge)
    if changing is not None:
        lasts, found = changing, int(np.gcd.reduce(changing))
        row = int(np.argmax(lasts != lasts[0]))
        notices.append(
            f"its step changes from {lasts[0] / 60:g} to {lasts[row] / 60:g} minutes at row "
            f"{lines[row]}; if rows are missing instead, set step_minutes = {found / 60:g}"
        )
    for row in np.flatnonzero(gaps % found)[:1]:
        raise InputError(
            f"row {lines[row + 1]} comes {gaps[row] / 60:g} minutes after row {lines[row]}, but "
            f"the step is {found / 60:g} minutes; mend or remove it"
        )
    parts = np.maximum(lasts // found, 1)
    starts = times - (parts * found if edge == "end" else found // 2 if edge == "middle" else 0)
    placed = _spread(Rows(starts, lasts, values, lines), parts, found)
    return replace(placed, notices=tuple(notices))


def _changing(gaps: Indices, usual: int, edge: Edge) -> Indices | None:
    """How long each row lasts, if the file has stretches with different steps."""
    gaps = gaps[::-1] if edge == "end" else gaps
    firsts = np.flatnonzero(np.diff(gaps, prepend=-1))
    sizes, counts = gaps[firsts], np.diff(firsts, append=len(gaps))
    needed = np.where(sizes > usual, _STEADY_COARSE_ROWS, _STEADY_ROWS)
    needed[[0, -1]] = _STEADY_ROWS
    steady = counts >= needed
    if len(np.unique(sizes[steady])) < 2 and not (steady & (sizes > usual)).any():
        return None
    steady |= (sizes == usual) & (counts > 1)
    if len(np.unique(sizes[steady])) < 2:
        return None
    # Between two steady stretches, the step of the earlier one goes on.
    latest = np.maximum.accumulate(np.where(steady, np.arange(len(sizes)), np.argmax(steady)))
    steps = np.repeat(sizes[latest], counts)
    finest = int(np.gcd.reduce(sizes[steady]))
    lasts = np.append(np.where(gaps % finest, steps, np.minimum(steps, gaps)), steps[-1])
    return lasts[::-1] if edge == "end" else lasts


def check_span(intervals: int, rows: Rows) -> None:
    if intervals > MOST_INTERVALS:
        line = rows.lines[int(np.argmax(np.diff(rows.times))) + 1]
        raise InputError(
            f"it spans over {MOST_INTERVALS:,} intervals; check the date of row {line}"
        )


def _spread(rows: Rows, parts: Indices, step_s: int) -> Placed:
    filled = np.flatnonzero(~np.isnan(rows.values))
    if not len(filled):
        raise InputError("the column has no values")
    span = slice(filled[0], filled[-1] + 1)
    rows, parts = rows.only(span), parts[span]
    places = (rows.times - rows.times[0]) // step_s
    size = int(places[-1] + parts[-1])
    check_span(size, rows)
    source = np.repeat(np.arange(len(places)), np.diff(places, append=size))
    spread = np.where(np.arange(size) - places[source] < parts[source], rows.values[source], np.nan)
    return Placed(spread, rows.lines[source], parts[source], int(rows.times[0]), step_s)
