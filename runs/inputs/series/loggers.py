"""Rows that keep no even step: a logger whose stamps drift, or a history of changes of state.

Each value holds until the next row. The series is then the mean of that staircase over even
intervals, or for an energy its sum, so that nothing is gained or lost.
"""

import numpy as np
import pandas as pd

from mgcc.grid.arrays import Floats, Indices
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.spacing import (
    Edge,
    Logged,
    Placed,
    Rows,
    SameTimeError,
    about_rows,
    check_span,
)

_MINUTE_S, _HOUR_S = 60, 3600
_PARTS_OF_A_MINUTE = np.array([1, 2, 5, 10, 15, 30, 60])
# A logger has a pace if this share of its rows come within a quarter of the usual distance.
_STEADY_SHARE = 0.7
# Such a logger was down if it is silent for longer than this many usual distances.
_SILENCE = 3.5
# Changes of state share a stamp less often than this, and interleaved series more often.
_SHARED_STAMPS = 0.2


def latest_of_each_time(rows: Rows, is_history: bool) -> Rows:
    """Sorted by time. Of several changes within one stamp, the last is the one that holds."""
    if np.sign(np.diff(rows.times)).sum() < 0:
        rows = rows.only(slice(None, None, -1))
    rows = rows.only(np.argsort(rows.times, kind="stable"))
    replaced = np.diff(rows.times) == 0
    differing = np.flatnonzero(replaced & (np.abs(np.diff(rows.values)) > 0))
    if not is_history and len(differing) > _SHARED_STAMPS * len(rows.times):
        raise SameTimeError((int(rows.lines[differing[0]]), int(rows.lines[differing[0] + 1])))
    return rows.only(np.append(~replaced, True))


def even_edges(rows: Rows, first_s: int, end_s: int, step_s: int | None) -> Indices:
    """Of intervals that cover a span: minutes, or less where rows come faster than that.

    If all the stamps fall on longer intervals, such as hours, those serve.
    """
    common = int(np.gcd.reduce(np.append(rows.times, _HOUR_S)))
    finest = int(_PARTS_OF_A_MINUTE[np.diff(rows.times).mean() >= _PARTS_OF_A_MINUTE][-1])
    step = step_s or (common if common % _MINUTE_S == 0 else finest)
    check_span((end_s - first_s) // step, rows)
    return np.arange(first_s // step * step, end_s + step, step)


def sum_within(edges: Indices, times: Indices, amounts: Floats) -> Floats:
    """By interval. Each amount is spread evenly from one of the `times` to the next."""
    cuts = np.sort(np.concatenate([edges, times.clip(edges[0], edges[-1])]), kind="stable")
    cuts = cuts[np.append(True, np.diff(cuts) > 0)]  # many times as fast as `np.union1d`
    rates = np.concatenate([[0.0], amounts / np.diff(times), [0.0]])
    pieces = rates[np.searchsorted(times, cuts[:-1], "right")] * np.diff(cuts)
    sums: Floats = np.add.reduceat(pieces, np.searchsorted(cuts, edges[:-1]))
    return sums


def held(rows: Rows, edge: Edge, step_s: int | None, is_energy: bool, is_history: bool) -> Placed:
    """An interval has a value if at least half of it does, or if any energy falls in it."""
    rows = latest_of_each_time(rows, is_history)
    blank = np.isnan(rows.values)
    if blank.all() or len(blank) < 2:
        raise InputError("it needs two rows with different times, and a value in one of them")
    times, source = _spans(rows.times, edge, is_history)
    values = np.append(rows.values, np.nan)[source]
    known = ~np.isnan(values)
    edges = even_edges(rows, int(times[:-1][known][0]), int(times[1:][known][-1]), step_s)
    if known[-1] and not is_energy:
        times[-1] = edges[-1]
    seconds, step_s = np.diff(times), int(edges[1] - edges[0])
    sums = sum_within(edges, times, np.nan_to_num(values) * (1 if is_energy else seconds))
    known_s, unknown_s = (sum_within(edges, times, seconds * flags) for flags in (known, ~known))
    if is_energy:
        result = np.where((unknown_s > known_s) & (sums == 0), np.nan, sums)
    else:
        # The mean lies between its parts; this keeps rounding from moving a constant.
        means = (sums / known_s.clip(min=1)).clip(np.nanmin(values), np.nanmax(values))
        result = np.where(unknown_s > known_s, np.nan, means)
    middles = np.searchsorted(times[1:-1], edges[:-1] + step_s // 2, "right")
    lines = rows.lines[np.maximum.accumulate(source)[middles]]
    notices = about_rows(rows.lines[blank], "it has no value until the next row")
    longest_s = int(seconds[known].max())
    if not is_history:
        notices.append(_how_it_is_read(edge, is_energy, int(np.median(seconds)), longest_s))
    logged = Logged(rows, longest_s if known[-1] and not is_energy else 0)
    parts = np.ones(len(result), np.int64)
    return Placed(
        result, lines, parts, int(edges[0]), step_s, notices=tuple(notices), logged=logged
    )


def _spans(times: Indices, edge: Edge, is_history: bool) -> tuple[Indices, Indices]:
    """The times at which the value changes, and the row that holds from each, or -1 for none."""
    rows, gaps = np.arange(len(times)), np.diff(times)
    if is_history and edge == "start":  # it does not say when it ends
        return np.append(times, times[-1] + 1), rows
    # Some loggers write faster while something happens, so the pace is that of the rows nearby.
    nearby = pd.Series(np.pad(gaps, 2, "reflect")).rolling(5).median().to_numpy()[4:]
    pace = nearby.astype(np.int64)
    has_a_pace = not is_history and (4 * abs(gaps - pace) <= pace).mean() >= _STEADY_SHARE
    silent = np.flatnonzero(has_a_pace & (gaps > _SILENCE * pace))
    halves_before = {"start": 0, "middle": 1, "end": 2}[edge]  # of a row's time, before its stamp
    before_s = pace * halves_before // 2
    turns = times[1:] - gaps * halves_before // 2
    turns[silent] = (times[1:] - before_s)[silent]
    turns = np.insert(turns, silent, (times[:-1] + pace - before_s)[silent])
    first, end = times[0] - before_s[0], times[-1] + pace[-1] - before_s[-1]
    return np.concatenate([[first], turns, [end]]), np.insert(rows, silent + 1, -1)


def _how_it_is_read(edge: Edge, is_energy: bool, usual_s: int, longest_s: int) -> str:
    span = {"start": "until the next", "middle": "around its stamp", "end": "since the one before"}
    return (
        f"its stamps keep no even step, so each value {'is spread' if is_energy else 'holds'} "
        f"{span[edge]}: usually for {usual_s / 60:,.1f} minutes, and at most for "
        f"{longest_s / 60:,.1f}"
    )
