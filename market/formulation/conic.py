"""Solving a `Problem` that has curvature or circles, by Clarabel."""

from types import SimpleNamespace

import clarabel
import numpy as np

from mgcc.market.formulation.matrix import Matrix, places_of
from mgcc.market.formulation.sparse_programme import Problem
from mgcc.market.quantities import Floats

_Status = clarabel.SolverStatus


def by_clarabel(problem: Problem, precision: float) -> tuple[Floats, Floats] | None:
    """The values and the duals of the rows, or None.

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
        own = chosen[rows]
        parts.append(
            ((ends[-1] - 1 + chosen.cumsum())[rows[own]], columns[own], sign * values[own])
        )
        ends.append(ends[-1] + int(np.count_nonzero(chosen)))
    sides = ends[3] + (3 * np.arange(circles)[:, None] + [1, 2]).ravel()
    parts.append((sides, problem.circles.ravel(), np.full(2 * circles, -1.0)))
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    radii = np.zeros(3 * circles)
    radii[::3] = problem.radii
    data = (
        _compressed(problem.curvature.upper_triangle()),
        problem.cost.tolist(),
        _compressed(Matrix.of(places_of(rows, columns), values, (ends[3] + 3 * circles, size))),
        np.concatenate([upper[equal], upper[below], -lower[above], radii]).tolist(),
        [
            clarabel.ZeroConeT(ends[1]),
            clarabel.NonnegativeConeT(ends[3] - ends[1]),
            *[clarabel.SecondOrderConeT(3)] * circles,
        ],
    )
    # Refining each step takes half the time, and the answer is checked to the same precision.
    found = clarabel.DefaultSolver(*data, _settings(precision, refined=False)).solve()
    if not _is_answer(found, precision):
        found = clarabel.DefaultSolver(*data, _settings(precision, refined=True)).solve()
    if found.status not in (_Status.Solved, _Status.AlmostSolved):
        return None
    multipliers, duals = np.array(found.z), np.zeros(len(lower))
    duals[equal], duals[below] = -multipliers[: ends[1]], -multipliers[ends[1] : ends[2]]
    duals[above] += multipliers[ends[2] : ends[3]]
    return np.array(found.x), duals[:count]


def _settings(precision: float, refined: bool) -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method = False, "qdldl"  # one thread, one answer
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = precision
    settings.iterative_refinement_enable = refined
    return settings


def _is_answer(found: clarabel.DefaultSolution, precision: float) -> bool:
    """Whether it proves that there is no solution, or is one nearly as precise as was asked."""
    if found.status != _Status.AlmostSolved:
        return found.status in (_Status.Solved, _Status.PrimalInfeasible)
    gap = abs(found.obj_val - found.obj_val_dual) / max(abs(found.obj_val), 1.0)
    return bool(max(gap, found.r_prim, found.r_dual) < 10 * precision)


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
