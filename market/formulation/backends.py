"""Solving a `Problem`: by HiGHS if it is linear, and otherwise by an interior-point method.

Ours is tried first, as it takes a fifth of Clarabel's time. Clarabel settles what ours does not,
and alone says that there is no solution.
"""

from collections.abc import Mapping

import highspy
import numpy as np
from numba.core import config
from numpy.typing import ArrayLike

from mgcc.market.formulation.branching import branch
from mgcc.market.formulation.conic import by_clarabel
from mgcc.market.formulation.interior.solving import by_interior_point
from mgcc.market.formulation.sparse_programme import Problem, Solution
from mgcc.market.quantities import Counts, Flags, Floats

_COMPILED = not getattr(config, "DISABLE_JIT", False)
# These take most of a search's time otherwise, and on our problems find nothing better.
_LEAN_SEARCH: dict[str, float | str] = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_FOR_SMALL_PROBLEMS = _LEAN_SEARCH | {
    "mip_feasibility_tolerance": 1e-8,
    "mip_heuristic_run_rens": False,
    "presolve": "off",
}
_EXACT: dict[str, float | str] = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}
# Without presolving or scaling, HiGHS is quicker on a chain of levels.
_PLAIN_SIMPLEX = _EXACT | {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 0,
}


def solve(
    problem: Problem, unit: float = 1.0, price: float = 1.0, precision: float = 1e-8
) -> Solution | None:
    """The optimum, or None if there is none.

    `unit` is the usual size of a variable, and `price` that of its cost. The solvers' tolerances
    are absolute, so the problem is put to them in these units. `precision` is an interior point's.
    """
    scaled, free, kept = _reduced(problem, unit, price)
    if not kept.all():
        used, slack = problem.matrix.times(np.where(free, 0.0, problem.lower))[~kept], 1e-7 * unit
        if (
            np.maximum(problem.row_lower[~kept] - used, used - problem.row_upper[~kept]) > slack
        ).any():
            return None
    curved = len(scaled.curvature.values) or len(scaled.radii)
    answer = by_interior_point(scaled, precision) if curved and _COMPILED else None
    if answer is None:
        answer = by_clarabel(scaled, precision) if curved else _by_highs(scaled)
    if answer is None:
        return None
    return _restored(problem, free, kept, answer[0] * unit, answer[1] * price)


class LinearTrials:
    """A linear problem that is solved, and then again with some columns fixed.

    Each trial starts from the last solution, and so takes a small part of the time.
    """

    def __init__(self, problem: Problem, unit: float, price: float) -> None:
        self.problem, self._unit, self._price = problem, unit, price
        scaled, self._free, self._kept = _reduced(problem, unit, price)
        self._highs = _run_highs(scaled, None, _PLAIN_SIMPLEX)
        self._basis = self._highs.getBasis() if self._highs else None
        self.relaxed = self._found()

    def relax(self, costless: Counts) -> None:
        """Undo the trials, take the cost off these columns, and find `relaxed` again."""
        cost = self.problem.cost.copy()
        cost[costless] = 0.0
        self.problem = problem = self.problem._replace(cost=cost)
        if self._highs and self._basis:
            free, places = self._free, np.arange(self._free.sum(), dtype=np.int32)
            lower, upper = problem.lower[free] / self._unit, problem.upper[free] / self._unit
            self._highs.changeColsBounds(len(places), places, lower, upper)
            self._highs.changeColsCost(len(places), places, cost[free] / self._price)
            self._highs.setBasis(self._basis)
            self._highs.run()
        self.relaxed = self._found()

    def with_fixed(self, columns: Counts, values: ArrayLike) -> Solution | None:
        """Every trial has to fix the same columns. Values are kept within their bounds."""
        if self._highs is None:
            return None
        problem, own = self.problem, self._free[columns]
        fixed = np.clip(values, problem.lower[columns], problem.upper[columns])[own] / self._unit
        places = (self._free.cumsum() - 1)[columns[own]].astype(np.int32)
        self._highs.changeColsBounds(len(places), places, fixed, fixed)
        self._highs.run()
        return self._found()

    def _found(self) -> Solution | None:
        highs = self._highs
        if highs is None or highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        found = highs.getSolution()
        values = np.array(found.col_value) * self._unit
        duals = np.array(found.row_dual) * self._price
        return _restored(self.problem, self._free, self._kept, values, duals)


def solve_whole(problem: Problem, whole: Counts, gap: float, most_nodes: int) -> Floats | None:
    """The best values found with the columns `whole` at integers. Curvature is left out.

    The search ends once nothing can be cheaper by more than `gap`. Its other limit is a count and
    not a time, so that results do not depend on the machine.
    """
    options = {"mip_abs_gap": gap, "mip_rel_gap": 0.0, "mip_max_nodes": most_nodes}
    answer = _by_highs(problem, whole, options | _LEAN_SEARCH)
    return None if answer is None else answer[0]


def search_whole(
    problem: Problem, whole: Counts, gap: float, most_nodes: int
) -> tuple[Floats, float] | None:
    """As `solve_whole`, for columns that are 0 or 1. Also gives a bound that no cost lies below."""
    if (relaxed := _run_highs(problem, None, {"presolve": "off"})) is None:
        return None
    ended, found = branch(relaxed, whole, problem.lower[whole], problem.upper[whole], gap)
    if ended:
        return found
    options = {"mip_abs_gap": gap, "mip_rel_gap": 0.0, "mip_max_nodes": most_nodes}
    highs = _run_highs(problem, whole, options | _FOR_SMALL_PROBLEMS)
    if highs is None:
        return None
    return np.array(highs.getSolution().col_value), highs.getInfo().mip_dual_bound


def _restored(
    problem: Problem, free: Flags, kept: Flags, free_values: Floats, kept_duals: Floats
) -> Solution:
    """The solution of the whole problem, from that of its free columns and kept rows."""
    values, duals = problem.lower.copy(), np.zeros(len(kept))
    values[free], duals[kept] = free_values, kept_duals
    return _solution(problem, values.clip(problem.lower, problem.upper), duals)


def _solution(problem: Problem, values: Floats, duals: Floats) -> Solution:
    bent = problem.curvature.times(values)
    cost = float((problem.cost + bent / 2) @ values)
    return Solution(
        values, cost, duals, problem.cost + bent - problem.matrix.transposed_times(duals)
    )


def _reduced(problem: Problem, unit: float, price: float) -> tuple[Problem, Flags, Flags]:
    """In those units, and without fixed columns or empty rows. Also says which are left."""
    free = problem.lower < problem.upper
    free[problem.circles] = True
    fixed = np.where(free, 0.0, problem.lower)
    rows, columns, _, _ = problem.matrix
    kept = np.bincount(rows[free[columns]], minlength=len(problem.row_lower)) > 0
    used = problem.matrix.times(fixed)[kept]
    scaled = Problem(
        cost=(problem.cost + problem.curvature.times(fixed))[free] / price,
        curvature=problem.curvature.part(free, free, unit / price),
        lower=problem.lower[free] / unit,
        upper=problem.upper[free] / unit,
        matrix=problem.matrix.part(kept, free),
        row_lower=(problem.row_lower[kept] - used) / unit,
        row_upper=(problem.row_upper[kept] - used) / unit,
        circles=(np.cumsum(free) - 1)[problem.circles],
        radii=problem.radii / unit,
    )
    return scaled, free, kept


def _by_highs(
    problem: Problem, whole: Counts | None = None, options: Mapping[str, float | str] | None = None
) -> tuple[Floats, Floats] | None:
    if not len(problem.cost):
        return np.zeros(0), np.zeros(0)
    if (highs := _run_highs(problem, whole, options)) is None:
        return None
    solution = highs.getSolution()
    return np.array(solution.col_value), np.array(solution.row_dual)


def _run_highs(
    problem: Problem, whole: Counts | None, options: Mapping[str, float | str] | None
) -> highspy.Highs | None:
    """The solver after its run, or None if it has found no solution."""
    model, matrix = highspy.HighsLp(), problem.matrix
    model.num_row_, model.num_col_ = matrix.shape
    # HiGHS takes lists several times faster than arrays.
    model.col_cost_ = problem.cost
    model.col_lower_, model.col_upper_ = problem.lower.tolist(), problem.upper.tolist()
    model.row_lower_, model.row_upper_ = problem.row_lower.tolist(), problem.row_upper.tolist()
    model.a_matrix_.start_ = matrix.column_starts().tolist()
    model.a_matrix_.index_ = matrix.rows.tolist()
    model.a_matrix_.value_ = matrix.values.tolist()
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for option, value in {"output_flag": False, **(options or _EXACT)}.items():
        highs.setOptionValue(option, value)
    highs.passModel(model)
    if whole is not None:
        kinds = np.full(whole.size, highspy.HighsVarType.kInteger.value, np.uint8)
        highs.changeColsIntegrality(whole.size, whole.ravel().astype(np.int32), kinds)
    highs.run()
    if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return None
    return highs
