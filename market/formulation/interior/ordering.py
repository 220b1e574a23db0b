"""The order in which the unknowns of a Newton system are eliminated.

A plan's stores are chains through time, which shared rows tie together in each interval. A few
stores are best eliminated interval by interval, at a cost that grows with the cube of their number.
With many, the shared rows are left to the last, as a dense border. Each chain is then eliminated
alone, by halves, so that only a few of its rows reach across much of that border.

Locations only guide the order. Wrong ones make a solve slower, but do not change its answer.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mgcc.market.formulation.sparse_programme import Problem
from mgcc.market.quantities import Counts, Flags

_DENSE_SPEED = 12  # how much quicker an operation is on a dense matrix
_BORDER_OVERHEAD = 25  # operations for each entry of the matrix, as its solves take two passes
_FEW_ROWS = 200  # with no locations, for which a good order takes longer to find than it saves


class Order(NamedTuple):
    """The unknowns are the columns and then the rows."""

    ranks: Counts  # by unknown; the lowest goes first
    in_border: Flags  # by row
    intervals: Counts  # by row, the last that it concerns


class _Span(NamedTuple):
    """The lowest and the highest label that each column or row meets; both -1 if it meets none."""

    low: Counts
    high: Counts


def order_of(problem: Problem) -> Order:
    """Among unknowns that are otherwise alike, those with the fewest links go first."""
    (rows, columns, _, (height, width)), curvature = problem.matrix, problem.curvature
    intervals, sites = problem.located
    degrees = np.bincount(
        np.concatenate([columns, rows + width, curvature.rows]), None, width + height
    )
    if sites.max(initial=-1) < 0:
        ranks = degrees if height <= _FEW_ROWS else _by_least_degree(problem, degrees)
        return Order(ranks, np.zeros(height, bool), np.zeros(height, np.int64))
    of_columns = _Span(intervals, intervals)
    of_rows = _spread(of_columns, columns, rows, _nowhere(height))
    of_columns = _spread(of_rows, rows, columns, of_columns)
    of_rows = _spread(of_columns, columns, rows, of_rows)
    first, last = (np.append(*ends).clip(min=0) for ends in zip(of_columns, of_rows, strict=True))
    row_sites = _spread(_Span(sites, sites), columns, rows, _nowhere(height))
    shared = row_sites.low < row_sites.high

    tied = np.zeros(sites.max() + 2, bool)  # the last place is for no site
    tied[sites[columns[shared[rows]]]], tied[-1] = True, False
    # What is open in an interval, in the order by intervals: stores' levels, peaks and allowances.
    lasting = (first < last) & np.append(np.ones(width, bool), tied[row_sites.low])
    row_intervals, steps = last[width:], int(last.max()) + 1
    opened, closed = (np.bincount(ends[lasting], minlength=steps) for ends in (first, last))
    # Curvature between sites, which only a few can have, would make the chains one.
    apart = (sites[curvature.rows] == sites[curvature.columns]).all()
    sharing = np.bincount(row_intervals[shared & apart], minlength=steps)
    bordered = _border_pays((opened - closed).cumsum(), sharing, len(rows))
    if bordered:
        stages = halving_depth(first, last) * steps + last
    else:
        stages = 3 * last + 2 * (first < last)
        stages[width:] += shared
    return Order(stages * (degrees.max() + 1) + degrees, shared & bordered, row_intervals)


def halving_depth(first: Counts, last: Counts) -> Counts:
    """The least d for which both lie in one block of 2ᵈ intervals, counted from the start."""
    depth: Counts = np.frexp(first ^ last)[1].astype(np.int64)
    return depth


def _by_least_degree(problem: Problem, degrees: Counts) -> Counts:
    """Ranks that follow the structure of a large feeder, from SuperLU's ordering of its graph.

    The few rows over all devices would slow that search, and go last in any case.
    """
    matrix, curvature, size = problem.matrix, problem.curvature, len(degrees)
    first = np.concatenate([matrix.rows + matrix.shape[1], curvature.rows, problem.circles[:, 0]])
    second = np.concatenate([matrix.columns, curvature.columns, problem.circles[:, 1]])
    dense = degrees > 2 * size**0.5
    kept = ~(dense[first] | dense[second])
    links = sparse.csc_matrix((np.ones(kept.sum()), (first[kept], second[kept])), (size, size))
    graph = sparse.csc_matrix(links + links.T + size * sparse.identity(size))
    factors = splu(graph, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    return np.where(dense, size + degrees, factors.perm_c)


def _border_pays(chains: Counts, sharing: Counts, entries: int) -> bool:
    """Compare the operations that each order takes. The counts are by interval."""
    width = float(sharing.sum())
    dense = (width**3 / 3 + 2 * chains.mean() * width**2) / _DENSE_SPEED
    banded = ((1.0 * chains + sharing) ** 3).sum() / 2
    return bool(width and dense + _BORDER_OVERHEAD * entries < banded)


def _nowhere(size: int) -> _Span:
    return _Span(np.full(size, -1), np.full(size, -1))


def _spread(labels: _Span, sources: Counts, targets: Counts, known: _Span) -> _Span:
    """Give each target that has no label yet the span of its sources' labels."""
    new = (known.low[targets] < 0).nonzero()[0]
    new = new[labels.low[sources[new]] >= 0]
    sources, targets, high = sources[new], targets[new], known.high.copy()
    np.maximum.at(high, targets, labels.high[sources])
    low = np.where(known.low < 0, high, known.low)
    np.minimum.at(low, targets, labels.low[sources])
    return _Span(low, high)
