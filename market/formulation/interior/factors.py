"""The sparse factors L·D·Lᵀ of a symmetric system, whose unknowns are in order of elimination.

The pattern of L is found once, and each Newton step fills in its numbers.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgcc.kernels import kernel
from mgcc.market.quantities import Counts, Flags, Floats

# Compiled code need not check an unsigned index for being negative.
Places = NDArray[np.uint32]
_ONE = np.uint32(1)
_LEAST_PIVOT, _SUBSTITUTE_PIVOT = 1e-13, 1e-7


class Pattern(NamedTuple):
    """Of L. Each of its columns begins with the pivot's place."""

    starts: Places  # of the columns
    rows: Places  # by entry
    row_starts: Places
    by_row: Places  # the entries below the diagonal, row by row
    columns: Places  # of those
    alike: Flags  # by column: whether the next three have its pattern, below their pivots


def pattern_of(first: Counts, second: Counts, size: int) -> tuple[Pattern, Places]:
    """For a system in which these pairs of unknowns are linked. Also gives each pair's entry."""
    earlier, later = np.minimum(first, second), np.maximum(first, second)
    heights, parents, none = np.zeros(size, np.int64), np.full(size, -1), np.zeros(0, np.uint32)
    links = np.empty(len(first), np.uint32)
    _trace(earlier, later, parents, heights, Pattern(none, none, none, none, none, none > 0), links)
    starts = np.append(0, heights.cumsum())
    goes_on = (heights[:-1] == heights[1:] + 1) & (parents[:-1] == np.arange(1, size))
    alike = np.zeros(size, bool)
    alike[:-3] = goes_on[:-2] & goes_on[1:-1] & goes_on[2:]
    rows, by_row, columns = np.empty((3, starts[-1]), np.uint32)
    row_starts = np.zeros(size + 1, np.uint32)
    pattern = Pattern(starts.astype(np.uint32), rows, row_starts, by_row, columns, alike)
    _trace(earlier, later, parents, starts[:-1], pattern, links)
    return pattern, links


@kernel
def _trace(
    earlier: Counts, later: Counts, parents: Counts, ends: Counts, pattern: Pattern, links: Places
) -> None:
    """Add each row's entries at the `ends` of their columns. An empty pattern only counts them.

    A row has an entry in each column on the way up the elimination tree from its links.
    """
    size, fills, count = len(ends), len(pattern.rows) > 0, 0
    latest, seen_by, before = np.empty(size, np.int64), np.empty(size, np.int64), later.copy()
    for row in range(size):
        latest[row] = -1
    for link in range(len(later)):
        before[link], latest[later[link]] = latest[later[link]], link
    for row in range(size):
        if fills:
            pattern.rows[ends[row]] = row
        ends[row] += 1
        seen_by[row], link = row, latest[row]
        while link >= 0:
            column = earlier[link]
            while seen_by[column] != row:
                if fills:
                    pattern.rows[ends[column]] = row
                    pattern.by_row[count], pattern.columns[count] = ends[column], column
                elif parents[column] < 0:
                    parents[column] = row
                ends[column] += 1
                seen_by[column], column, count = row, parents[column], count + 1
            links[link], link = ends[earlier[link]] - 1, before[link]
        if fills:
            pattern.row_starts[row + 1] = count


@kernel(error_model="numpy", fastmath={"contract"})
def factorise(pattern: Pattern, entries: Floats, signs: Floats, pivots: Floats) -> None:
    """Replace the system's `entries` by L, with the inverse of D on the diagonal.

    `signs` are those of the pivots. One that rounding has left otherwise is replaced. The place of
    a pivot serves as room to work in until its turn has come.
    """
    starts, rows, columns, by_row = pattern.starts, pattern.rows, pattern.columns, pattern.by_row
    for step in range(len(signs)):
        begin, end = starts[step], starts[step + 1]
        for entry in range(begin, end):
            pivots[rows[entry]] = entries[entry]
        index, last = np.int64(pattern.row_starts[step]), np.int64(pattern.row_starts[step + 1])
        while index < last:
            a, column = by_row[index], columns[index]
            length, wa = starts[column + _ONE] - a, entries[a] * pivots[column]
            if not pattern.alike[column] or index + 4 > last or columns[index + 3] != column + 3:
                for k in range(length):
                    pivots[rows[a + k]] -= wa * entries[a + k]
                index += 1
                continue
            # Columns with one pattern are taken four at a time, which is three times as quick.
            b, c, d = by_row[index + 1], by_row[index + 2], by_row[index + 3]
            wb = entries[b] * pivots[columns[index + 1]]
            wc = entries[c] * pivots[columns[index + 2]]
            wd = entries[d] * pivots[columns[index + 3]]
            for k in range(length):
                half = wa * entries[a + k] + wb * entries[b + k]
                pivots[rows[a + k]] -= half + (wc * entries[c + k] + wd * entries[d + k])
            index += 4
        if not signs[step] * pivots[step] > _LEAST_PIVOT:
            pivots[step] = signs[step] * _SUBSTITUTE_PIVOT
        entries[begin] = inverse = 1 / pivots[step]
        for entry in range(begin + _ONE, end):
            entries[entry] = pivots[rows[entry]] * inverse


@kernel(fastmath={"contract"})
def substitute(
    pattern: Pattern, entries: Floats, order: Places, vector: Floats, work: Floats
) -> None:
    """Replace a right-hand side by the solution. It stands at the places `order` of `vector`."""
    starts, rows = pattern.starts, pattern.rows
    for step in range(len(order)):
        work[step] = vector[order[step]]
    for step in range(len(order)):
        value = work[step]
        for entry in range(starts[step] + _ONE, starts[step + 1]):
            work[rows[entry]] -= entries[entry] * value
    for step in range(len(order) - 1, -1, -1):
        value = work[step] * entries[starts[step]]
        for entry in range(starts[step] + _ONE, starts[step + 1]):
            value -= entries[entry] * work[rows[entry]]
        work[step] = vector[order[step]] = value
