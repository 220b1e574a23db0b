"""The quadratic programme behind curtailment, solved by Clarabel."""

import numpy as np
from scipy import sparse

from mgcc.market.cone_programme import ConeProgramme, ImpreciseError, optimum
from mgcc.market.quantities import Floats

NO_OPTIMUM = "the solver Clarabel found no optimum; powers of very different sizes can cause this"


def least_squares(
    effect: sparse.csc_array, target: Floats, cost: Floats, rows: sparse.csc_array, most: Floats
) -> Floats:
    """The `x ≥ 0` with `rows · x ≤ most` that minimises `|effect · x - target|² + cost · x`.

    Zero has to be feasible. So there is an optimum, and not to find it is an `ImpreciseError`.
    """
    misses, size = effect.shape
    # Solving for x in units of the target's size keeps a town as well scaled as a street.
    scale = max(float(np.abs(target).max(initial=0)), 1.0)
    weights = sparse.diags_array(np.append(np.zeros(size), np.full(misses, 2.0)), format="csc")
    constraints = sparse.block_array(
        [[effect, -sparse.eye_array(misses)], [rows, None], [-sparse.eye_array(size), None]],
        format="csc",
    )
    programme = ConeProgramme(
        weights,
        np.append(cost, np.zeros(misses)) / scale,
        constraints,
        np.concatenate((target, most, np.zeros(size))) / scale,
        equalities=misses,
    )
    if (found := optimum(programme, 1e-10, {"tol_feas": 1e-8})) is None:
        raise ImpreciseError(NO_OPTIMUM)
    return found[0][:size].clip(min=0) * scale
