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


@dataclass(frozen=True)
class Placed:
    values: Floats  # NaN in a gap
    lines: Indices  # of each value, and in a gap of the row before it
    parts: Indices  # how many intervals share the row
    first_s: int  # in UTC
    step_s: int
    zone: tzinfo = UTC  # that the stamps were read in
    notices: tuple[str, ...] = ()

    @property
    def gaps(self) -> int:
        return int(np.isnan(self.values).sum())


class Rows(NamedTuple):
    times: Indices  # in UTC
    lasts: Indices  # the seconds that a row says it lasts, or 0
    values: Floats
    lines: Indices

    def only(self, kept: Flags | Indices | slice) -> "Rows":
        return Rows(self.times[kept], self.lasts[kept], self.values[kept], self.lines[kept])


class SameTimeError(InputError):
    """Two rows give different values for one time."""

    def __init__(self, lines: tuple[int, int]) -> None:
        super().__init__(f"rows {lines[0]} and {lines[1]} give different values for the same time")
        self.lines = lines


def usual_step(gaps: Indices) -> int:
    """The shortest distance between rows that is not a stray."""
    gaps = gaps[gaps > 0]
    if not len(gaps):
        raise InputError("one row does not show how long it lasts; set step_minutes")
    sizes, counts = np.unique(gaps, return_counts=True)
    return int(sizes[np.argmax(counts >= min(0.02 * len(gaps), counts.max()))])


def in_order(rows: Rows) -> Rows:
    """Sorted by time, with one row for each."""
    if len(rows.times) > 2 and np.median(np.abs(np.diff(rows.times))) >= 290:
        rows = rows._replace(times=(rows.times + 30) // 60 * 60)  # loggers are a second or two late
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
