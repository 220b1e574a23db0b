"""Solving a `Problem` that has curvature or circles, by Clarabel."""

import logging
from types import SimpleNamespace

import numpy as np

from mgcc.market.cone_programme import ConeProgramme, ImpreciseError, Settings, optimum
from mgcc.market.formulation.matrix import Matrix, places_of
from mgcc.market.formulation.sparse_programme import Problem
from mgcc.market.quantities import Floats

_log = logging.getLogger(__name__)
# Refining each step takes half the time, and the answer is checked to the same precision.
_QUICK: Settings = {"direct_solve_method": "qdldl", "iterative_refinement_enable": False}


def by_clarabel(problem: Problem, precision: float) -> tuple[Floats, Floats] | None:
    """The values and the duals of the rows, or None if there is no solution to be trusted.

    Clarabel takes `A · x + s = b` with `s` in cones, so bounds on columns become rows too.
    """
    size, circles, count = len(problem.cost), len(problem.radii), len(problem.row_lower)
    lower = np.concatenate([problem.row_lower, problem.lower])
    upper = np.concatenate([problem.row_upper, problem.upper])
    equal = lower == upper
    below, above = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    rows = np.concatenate([problem.matrix.rows, np.arange(count, count + size)])
    columns = np.concatenate([problem.matrix.columns, np.arange(size)])
    values, parts, ends = np.concatenate([problem.matrix.values, np.ones(size)]), [], [0]
    for chosen, sign in ((equal, 1.0), (below, 1.0), (above, -1.0)):
        kept = chosen[rows]
        parts.append(
            ((ends[-1] - 1 + chosen.cumsum())[rows[kept]], columns[kept], sign * values[kept])
        )
        ends.append(ends[-1] + int(np.count_nonzero(chosen)))
    sides = ends[3] + (3 * np.arange(circles)[:, None] + [1, 2]).ravel()
    parts.append((sides, problem.circles.ravel(), np.full(2 * circles, -1.0)))
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    radii = np.zeros(3 * circles)
    radii[::3] = problem.radii
    programme = ConeProgramme(
        _compressed(problem.curvature.upper_triangle()),
        problem.cost,
        _compressed(Matrix.of(places_of(rows, columns), values, (ends[3] + 3 * circles, size))),
        np.concatenate([upper[equal], upper[below], -lower[above], radii]),
        equalities=ends[1],
        circles=circles,
    )
    try:
        found = optimum(programme, precision, _QUICK)
    except ImpreciseError as error:
        _log.warning("a plan or a redispatch was left out: %s", error)
        return None
    if found is None:
        return None
    (values, multipliers), duals = found, np.zeros(len(lower))
    duals[equal], duals[below] = -multipliers[: ends[1]], -multipliers[ends[1] : ends[2]]
    duals[above] += multipliers[ends[2] : ends[3]]
    return values, duals[:count]


def _compressed(matrix: Matrix) -> SimpleNamespace:
    """What Clarabel reads of a SciPy matrix. It takes lists many times faster than arrays."""
    return SimpleNamespace(
        shape=matrix.shape,
        nnz=len(matrix.values),
        indptr=matrix.column_starts().tolist(),
        indices=matrix.rows.tolist(),
        data=matrix.values.tolist(),
        has_canonical_format=True,
    )
