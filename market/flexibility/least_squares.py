"""The quadratic programme behind shifting and curtailment, solved by Clarabel."""

import clarabel
import numpy as np
from scipy import sparse

from mgcc.market.quantities import Floats

_SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)


def least_squares(
    effect: sparse.csc_array, target: Floats, cost: Floats, rows: sparse.csc_array, most: Floats
) -> Floats:
    """The `x ≥ 0` with `rows · x ≤ most` that minimises `|effect · x - target|² + cost · x`.

    Zero has to be feasible.
    """
    misses, size = effect.shape
    # Solving for x in units of the target's size keeps a town as well scaled as a street.
    scale = max(float(np.abs(target).max(initial=0)), 1.0)
    weights = sparse.diags_array(np.append(np.zeros(size), np.full(misses, 2.0)), format="csc")
    constraints = sparse.block_array(
        [[effect, -sparse.eye_array(misses)], [rows, None], [-sparse.eye_array(size), None]],
        format="csc",
    )
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-10
    solution = clarabel.DefaultSolver(
        weights,
        np.append(cost, np.zeros(misses)) / scale,
        constraints,
        np.concatenate((target, most, np.zeros(size))) / scale,
        [clarabel.ZeroConeT(misses), clarabel.NonnegativeConeT(len(most) + size)],
        settings,
    ).solve()
    if solution.status not in _SOLVED:
        raise ArithmeticError(f"Clarabel could not plan the demand: {solution.status}")
    return np.array(solution.x[:size]).clip(min=0) * scale
