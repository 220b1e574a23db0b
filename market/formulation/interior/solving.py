"""Putting a `Problem` to the interior-point method."""

import numpy as np

from mgcc.market.formulation.interior.factors import pattern_of
from mgcc.market.formulation.interior.method import Form, Iterate, minimise
from mgcc.market.formulation.sparse_programme import Problem
from mgcc.market.quantities import Floats

_MOST_STEPS, _MOST_FINE_STEPS = 80, 8
_SURE_PRECISION = 1e-8  # rounding can keep a finer one out of reach


def by_interior_point(problem: Problem, precision: float) -> tuple[Floats, Floats] | None:
    """The values and the duals of the rows. None proves nothing: another solver may succeed.

    An answer meets the conditions of optimality to this `precision`, or at least to 1e-8. Values
    and costs should be in units that make them about 1.
    """
    curvature, matrix, circles = problem.curvature.upper_triangle(), problem.matrix, problem.circles
    lower = np.concatenate([problem.lower, problem.row_lower])
    upper = np.concatenate([problem.upper, problem.row_upper])
    columns, held = len(problem.cost), lower == upper
    if (lower > upper).any():
        return None
    first = np.concatenate([curvature.rows, matrix.rows + columns, circles[:, 0]])
    second = np.concatenate([curvature.columns, matrix.columns, circles[:, 1]])
    low, high = ((np.isfinite(bound) & ~held).nonzero()[0] for bound in (lower, upper))
    bounds = len(low) + len(high)
    limited = np.concatenate([low, high, circles[:, [0, 0, 1]].ravel()])
    signs, offsets = np.ones(len(limited)), np.zeros(len(limited))
    signs[len(low) : bounds], signs[bounds::3] = -1.0, 0.0
    offsets[: len(low)], offsets[len(low) : bounds] = -lower[low], upper[high]
    offsets[bounds::3] = problem.radii
    form = Form(
        cost=problem.cost,
        first=first.astype(np.uint32),
        second=second.astype(np.uint32),
        values=np.concatenate([curvature.values, matrix.values]),
        curved=len(curvature.values),
        limited=limited.astype(np.uint32),
        signs=signs,
        offsets=offsets,
        bounds=bounds,
        held=held.astype(np.float64),
    )
    at, pattern = _start(problem, form, lower, upper), pattern_of(first, second, len(lower))
    if not minimise(form, pattern, at, max(precision, _SURE_PRECISION), _MOST_STEPS):
        return None
    if precision < _SURE_PRECISION:
        finer = Iterate._make(part.copy() for part in at)
        at = finer if minimise(form, pattern, finer, precision, _MOST_FINE_STEPS) else at
    return at.unknowns[:columns], at.row_duals[columns:]


def _start(problem: Problem, form: Form, lower: Floats, upper: Floats) -> Iterate:
    """Midway between two bounds, or well inside one. Each already bears its column's cost."""
    columns, width = len(problem.cost), upper - lower
    inset = np.where(width < np.inf, width / 2, 1.0)
    lower, upper = lower + inset, upper - inset
    unknowns, cost = np.minimum(np.maximum(lower, 0.0), upper), np.zeros(len(lower))
    unknowns[columns:] = problem.matrix.times(unknowns[:columns])
    unknowns, cost[:columns] = np.minimum(np.maximum(lower, unknowns), upper), problem.cost
    slacks = np.maximum(form.signs * unknowns[form.limited] + form.offsets, 1e-9)
    duals = np.maximum(form.signs * cost[form.limited], 0.0) + 1 / slacks
    for part in (slacks, duals):
        part[form.bounds :].reshape(-1, 3)[:, 1:] = 0.0
    return Iterate(unknowns, np.zeros(len(lower)), slacks, duals)
