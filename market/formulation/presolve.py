"""Making a problem smaller before a solver sees it, and finding the whole solution afterwards.

Fixed columns and empty rows go. So does a free column that an equation ties to just one other,
such as the power of a car that can only charge. The rest is put in units that make it about 1.
"""

from typing import NamedTuple

import numpy as np

from mgcc.market.formulation.matrix import Matrix, places_of
from mgcc.market.formulation.sparse_programme import Problem, Solution
from mgcc.market.quantities import Counts, Flags, Floats

_SLACK = 1e-7  # of the unit, by which fixed columns may break a limit


class _Twins(NamedTuple):
    """Free columns that are `offset + factor · partner`, by an equation each."""

    rows: Counts
    columns: Counts
    entries: Floats  # of the columns in those rows
    partners: Counts
    factors: Floats
    offsets: Floats


class Reduced(NamedTuple):
    problem: Problem  # the smaller one
    feasible: bool  # False if the fixed columns alone break a limit
    whole: Problem
    free: Flags  # the columns that are left
    kept: Flags  # and the rows
    twins: _Twins
    unit: float
    price: float

    def restored(self, free_values: Floats, kept_duals: Floats) -> Solution:
        """The solution of the whole problem, from that of the smaller one."""
        whole, twins = self.whole, self.twins
        values, duals = whole.lower.copy(), np.zeros(len(self.kept))
        values[self.free], duals[self.kept] = free_values * self.unit, kept_duals * self.price
        values = values.clip(whole.lower, whole.upper)
        values[twins.columns] = twins.offsets + twins.factors * values[twins.partners]
        bent = whole.curvature.times(values)
        reduced_costs = whole.cost + bent - whole.matrix.transposed_times(duals)
        if len(twins.rows):
            # The dual of a twin's equation is what leaves that free column with no reduced cost.
            duals[twins.rows] = reduced_costs[twins.columns] / twins.entries
            reduced_costs = whole.cost + bent - whole.matrix.transposed_times(duals)
        return Solution(values, float((whole.cost + bent / 2) @ values), duals, reduced_costs)


def reduced(problem: Problem, unit: float, price: float, merges: bool = True) -> Reduced:
    """`unit` is the usual size of a column, and `price` that of its cost.

    Unless it `merges` twins, the columns that are left keep their own costs and entries.
    """
    problem, feasible = _without_fixed_circles(problem, _SLACK * unit)
    free = problem.lower < problem.upper
    matrix, constants = problem.matrix, np.where(free, 0.0, problem.lower)
    moving = free[matrix.columns].nonzero()[0]
    rows, columns, values = matrix.rows[moving], matrix.columns[moving], matrix.values[moving]
    counts, used = np.bincount(rows, minlength=matrix.shape[0]), matrix.times(constants)
    kept = counts > 0
    broken = np.maximum(problem.row_lower - used, used - problem.row_upper)[~kept]
    feasible &= not (broken > _SLACK * unit).any()
    paired = (counts == 2) & (problem.row_lower == problem.row_upper) & merges
    twins = _twins(problem, Matrix(rows, columns, values, matrix.shape), paired, used)

    # Each column is now `constant + factor · x`, for an x of the smaller problem.
    factors = 1.0 * free
    free[twins.columns] = kept[twins.rows] = False
    places = free.cumsum() - 1
    if len(twins.rows):
        places[twins.columns], factors[twins.columns] = places[twins.partners], twins.factors
        constants[twins.columns] = twins.offsets
        used, staying = matrix.times(constants), kept[rows].nonzero()[0]
        rows, columns, values = rows[staying], columns[staying], values[staying]
    width, height = int(np.count_nonzero(free)), int(np.count_nonzero(kept))
    curvature, slopes = problem.curvature, problem.cost + problem.curvature.times(constants)
    bends = curvature.values * factors[curvature.rows] * factors[curvature.columns] * (unit / price)
    bent, cost = bends.nonzero()[0], slopes[free]
    np.add.at(cost, places[twins.columns], slopes[twins.columns] * twins.factors)
    in_curvature = (places[curvature.rows[bent]], places[curvature.columns[bent]], bends[bent])
    in_matrix = ((kept.cumsum() - 1)[rows], places[columns], values * factors[columns])
    smaller = Problem(
        cost=cost / price,
        curvature=_matrix(*in_curvature, (width, width), not len(twins.rows)),
        lower=problem.lower[free] / unit,
        upper=problem.upper[free] / unit,
        matrix=_matrix(*in_matrix, (height, width), not len(twins.rows)),
        row_lower=(problem.row_lower - used)[kept] / unit,
        row_upper=(problem.row_upper - used)[kept] / unit,
        circles=places[problem.circles],
        radii=problem.radii / unit,
        located=problem.located.compress(free, axis=1).astype(np.int64),
    )
    return Reduced(smaller, feasible, problem, free, kept, twins, unit, price)


def _matrix(
    rows: Counts, columns: Counts, values: Floats, shape: tuple[int, int], in_order: bool
) -> Matrix:
    if in_order:
        return Matrix(rows, columns, values, shape)
    return Matrix.of(places_of(rows, columns), values, shape)


def _twins(problem: Problem, matrix: Matrix, paired: Flags, used: Floats) -> _Twins:
    """`matrix` has the columns that are not fixed, of which the `paired` equations hold two."""
    entries = paired[matrix.rows].nonzero()[0]
    pairs = entries[matrix.rows[entries].argsort(kind="stable")].reshape(-1, 2)
    unbounded = (problem.lower == -np.inf) & (problem.upper == np.inf)
    unbounded[problem.circles] = False
    unbounded &= np.bincount(matrix.columns[entries], minlength=len(unbounded)) == 1
    first, second = unbounded[matrix.columns[pairs]].T
    twin, partner = np.where(first, pairs.T, pairs.T[::-1])[:, first != second]
    rows, entry = matrix.rows[twin], matrix.values[twin]
    factors, offsets = -matrix.values[partner] / entry, (problem.row_lower - used)[rows] / entry
    return _Twins(rows, matrix.columns[twin], entry, matrix.columns[partner], factors, offsets)


def _without_fixed_circles(problem: Problem, slack: float) -> tuple[Problem, bool]:
    """A circle with a fixed column is a bound on its other one. Also says if all can be kept."""
    feasible = True
    while (fixed := (problem.lower >= problem.upper)[problem.circles]).any():
        gone, lower, upper = fixed.any(axis=1), problem.lower.copy(), problem.upper.copy()
        pairs, radii = problem.circles[gone], problem.radii[gone]
        held, other = np.where(fixed[gone, 0], pairs.T, pairs.T[::-1])
        nearest = np.clip(0.0, lower[other], upper[other])
        feasible &= bool((np.hypot(lower[held], nearest) <= radii + slack).all())
        room = np.maximum(np.sqrt((radii**2 - lower[held] ** 2).clip(min=0)), np.abs(nearest))
        np.maximum.at(lower, other, -room)
        np.minimum.at(upper, other, room)
        problem = problem._replace(
            lower=lower, upper=upper, circles=problem.circles[~gone], radii=problem.radii[~gone]
        )
    return problem, feasible
