"""The linear system of each Newton step, and its sparse factors L·D·Lᵀ.

The system has an unknown for each column of the problem and then one for each row. Its pattern
never changes during a solve, so QDLDL finds the order of elimination and the pattern of L once.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import qdldl
from numpy.typing import NDArray
from scipy import sparse

from mgcc.kernels import kernel
from mgcc.market.quantities import Counts, Floats

# Compiled code need not check an unsigned index for being negative.
Places = NDArray[np.uint32]
_ONE = np.uint32(1)
_LEAST_PIVOT, _SUBSTITUTE_PIVOT = 1e-13, 1e-7


class Pattern(NamedTuple):
    """Of L, in the order of elimination. Each of its columns begins with the pivot's place."""

    order: Places  # the unknown that is eliminated at each step
    starts: Places  # of the columns
    rows: Places  # by entry
    columns: Places
    by_row: Places  # the entries in order of their rows, each of which ends with its pivot
    row_starts: Places
    alike: Places  # by column: how many from this one on have one pattern, below their pivots
    pivots: Places  # by unknown, its entry on the diagonal
    links: Places  # the entry of each pair of unknowns that was given


def pattern_of(first: Counts, second: Counts, size: int) -> Pattern:
    """For a system in which these pairs of unknowns are linked."""
    return _pattern_of((first * size + second).tobytes(), size)


@lru_cache(maxsize=24)
def _pattern_of(pairs: bytes, size: int) -> Pattern:
    first, second = np.divmod(np.frombuffer(pairs, np.int64), size)
    own = np.arange(size)
    above = np.append(np.minimum(first, second), own), np.append(np.maximum(first, second), own)
    # Any values will do for which no pivot is zero.
    values = np.append(np.ones(len(first)), np.full(size, 2.0 * len(first) + 1))
    solver = qdldl.Solver(sparse.csc_matrix((values, above), (size, size)), upper=True)
    lower, _, order = solver.factors()
    starts = lower.indptr + np.arange(size + 1)
    rows, columns = np.insert(lower.indices, lower.indptr[:-1], own), own.repeat(np.diff(starts))
    by_row = sparse.csc_matrix((np.arange(len(rows)), rows, starts), (size, size)).tocsr()
    step = np.empty(size, np.int64)
    step[order] = own
    first, second = step[first], step[second]
    wanted = np.minimum(first, second) * size + np.maximum(first, second)
    links = (columns * size + rows).searchsorted(wanted)
    heights = np.diff(starts)
    goes_on = (heights[:-1] == heights[1:] + 1) & (rows[starts[:-2] + 1] == own[1:])
    ends = np.append(np.flatnonzero(~goes_on) + 1, size)
    alike = ends.repeat(np.diff(ends, prepend=0)) - own
    parts: Any = (order, starts, rows, columns, by_row.data, by_row.indptr, alike, starts[step])
    return Pattern(*(part.astype(np.uint32) for part in (*parts, links)))


@kernel(error_model="numpy")
def factorise(pattern: Pattern, entries: Floats, positive: int, work: Floats) -> None:
    """Replace the system's `entries` by L, with the inverse of D on the diagonal.

    The pivots of the first `positive` unknowns are positive and the others negative, in any order
    of elimination. One that rounding has left otherwise is replaced.
    """
    starts, rows, columns, by_row = pattern.starts, pattern.rows, pattern.columns, pattern.by_row
    order, row_starts = pattern.order, pattern.row_starts
    for step in range(len(order)):
        begin, end = starts[step], starts[step + 1]
        for entry in range(begin, end):
            work[rows[entry]] = entries[entry]
        index, last = np.int64(row_starts[step]), row_starts[step + 1] - 1
        while index < last:
            a = by_row[index]
            column = columns[a]
            length, wa = starts[column + _ONE] - a, entries[a] / entries[starts[column]]
            if pattern.alike[column] < 4 or index + 4 > last:
                for k in range(length):
                    work[rows[a + k]] -= wa * entries[a + k]
                index += 1
                continue
            # Columns with one pattern are taken four at a time, which is three times as quick.
            b, c, d = by_row[index + 1], by_row[index + 2], by_row[index + 3]
            wb = entries[b] / entries[starts[columns[b]]]
            wc = entries[c] / entries[starts[columns[c]]]
            wd = entries[d] / entries[starts[columns[d]]]
            for k in range(length):
                half = wa * entries[a + k] + wb * entries[b + k]
                work[rows[a + k]] -= half + (wc * entries[c + k] + wd * entries[d + k])
            index += 4
        sign = 1.0 if order[step] < positive else -1.0
        inverse = 1 / work[step] if sign * work[step] > _LEAST_PIVOT else sign / _SUBSTITUTE_PIVOT
        entries[begin] = inverse
        for entry in range(begin + _ONE, end):
            entries[entry] = work[rows[entry]] * inverse


@kernel
def substitute(pattern: Pattern, entries: Floats, vector: Floats, work: Floats) -> None:
    """Replace the right-hand side `vector` by the solution."""
    order, starts, rows = pattern.order, pattern.starts, pattern.rows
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
