"""Clarabel, with a check on each answer that it is not sure of.

When Clarabel stalls, it calls its last point `AlmostSolved` if that is within about 1e-4 of the
optimum, whatever was asked for. So we measure such a point ourselves, by the three conditions that
our interior-point method stops on, and solve again with safer settings if it falls short.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import clarabel
import numpy as np

from mgcc.market.quantities import Floats

Settings = Mapping[str, float | str]

_Status = clarabel.SolverStatus
_LARGEST_ERROR = 1e-6  # of an answer that no further attempt improves on
_REFINED: Settings = {"iterative_refinement_enable": True}
# Short steps keep away from the edges of the cones, and Clarabel's own scaling can do harm.
_ATTEMPTS: tuple[Settings, ...] = (
    {},
    _REFINED,
    {**_REFINED, "max_step_fraction": 0.8, "static_regularization_constant": 1e-12},
    {**_REFINED, "max_step_fraction": 0.8, "equilibrate_enable": False},
)


class ImpreciseError(ArithmeticError):
    """There is an optimum, but Clarabel came nowhere near enough to it to be trusted."""


class ConeProgramme(NamedTuple):
    """Minimise `cost · x + x · curvature · x / 2`, with `limits - matrix · x` in the cones.

    The first rows of that are zero, and the next are not negative. The rest come in threes, of
    which the first is at least the length of the other two. Values and costs should be about 1.
    Both matrices are in SciPy's compressed columns, and `curvature` is the upper triangle alone.
    """

    curvature: Any
    cost: Floats
    matrix: Any
    limits: Floats
    equalities: int
    circles: int = 0

    @property
    def first_circle(self) -> int:
        return len(self.limits) - 3 * self.circles


def optimum(
    programme: ConeProgramme, precision: float, settings: Settings
) -> tuple[Floats, Floats] | None:
    """The values and the rows' multipliers, or None if Clarabel finds no solution.

    `settings` are Clarabel's, for the first attempt. This raises `ImpreciseError` if there seems to
    be a solution, but no attempt gives one that passes the check.
    """
    asked = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), precision)
    best, least_error = None, np.inf
    for attempt in _ATTEMPTS:
        found = _solved(programme, {**asked, **settings, **attempt})
        answer = np.array(found.x), np.array(found.z)
        if found.status == _Status.Solved:
            return answer
        if found.status in (_Status.PrimalInfeasible, _Status.DualInfeasible):
            return None
        if found.status == _Status.AlmostSolved:
            error = optimality_error(programme, *answer)
            if error < 10 * precision:
                return answer
            if error < least_error:
                best, least_error = answer, error
    if best is not None and least_error > _LARGEST_ERROR:
        raise ImpreciseError(
            f"the solver Clarabel came no nearer to an optimum than {least_error:.0e}, where "
            f"{_LARGEST_ERROR:.0e} is needed; powers or prices of very unlike sizes can cause this"
        )
    return best


def optimality_error(programme: ConeProgramme, values: Floats, multipliers: Floats) -> float:
    """The largest relative error of feasibility, of the Lagrangian's gradient and of the cost."""
    from scipy import sparse

    upper, matrix = (
        sparse.csc_array((part.data, part.indices, part.indptr), part.shape, np.float64)
        for part in (programme.curvature, programme.matrix)
    )
    bent = upper @ values + upper.T @ values - upper.diagonal() * values
    slacks = programme.limits - matrix @ values
    primal = np.append(slacks[: programme.equalities], _outside_cones(programme, slacks))
    gradient = programme.cost + bent + matrix.T @ multipliers
    dual = np.append(gradient, _outside_cones(programme, multipliers))
    gap = (programme.cost + bent) @ values + programme.limits @ multipliers
    cost = (programme.cost + bent / 2) @ values
    errors = [
        np.abs(error).max(initial=0) / np.abs(size).max(initial=1)
        for error, size in ((primal, values), (dual, multipliers), (gap, cost))
    ]
    return float(np.max(errors))


def _outside_cones(programme: ConeProgramme, by_row: Floats) -> Floats:
    """By how much each inequality and each circle is broken."""
    radii, first, second = by_row[programme.first_circle :].reshape(-1, 3).T
    inequalities = by_row[programme.equalities : programme.first_circle]
    return np.append(-inequalities, np.hypot(first, second) - radii).clip(min=0)


def _solved(programme: ConeProgramme, chosen: Settings) -> clarabel.DefaultSolution:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1  # one thread, one answer
    for name, value in chosen.items():
        setattr(settings, name, value)
    cones = [
        clarabel.ZeroConeT(programme.equalities),
        clarabel.NonnegativeConeT(programme.first_circle - programme.equalities),
        *[clarabel.SecondOrderConeT(3)] * programme.circles,
    ]
    # It takes lists many times faster than arrays.
    cost, limits = programme.cost.tolist(), programme.limits.tolist()
    return clarabel.DefaultSolver(
        programme.curvature, cost, programme.matrix, limits, cones, settings
    ).solve()
