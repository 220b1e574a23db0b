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
from mgcc.market.formulation.interior.method import by_interior_point
from mgcc.market.formulation.presolve import reduced
from mgcc.market.formulation.sparse_programme import Problem, Solution
from mgcc.market.quantities import Counts, Floats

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
    problem: Problem,
    unit: float = 1.0,
    price: float = 1.0,
    precision: float = 1e-8,
    by_simplex: bool = True,
) -> Solution | None:
    """The optimum, or None if there is none.

    `unit` is the usual size of a variable, and `price` that of its cost. The solvers' tolerances
    are absolute, so the problem is put to them in these units. `precision` is an interior point's.
    A linear problem is solved `by_simplex` if that is allowed: exactly, but slowly if it is large.
    """
    if not (smaller := reduced(problem, unit, price)).feasible:
        return None
    scaled = smaller.problem
    curved = len(scaled.curvature.values) or len(scaled.radii)
    ours = _COMPILED and len(scaled.cost) and (curved or not by_simplex)
    answer = by_interior_point(scaled, precision) if ours else None
    if answer is None:
        answer = by_clarabel(scaled, precision) if curved else _by_highs(scaled)
    return None if answer is None else smaller.restored(*answer)


class LinearTrials:
    """A linear problem that is solved, and then again with some columns fixed.

    Each trial starts from the last solution, and so takes a small part of the time.
    """

    def __init__(self, problem: Problem, unit: float, price: float) -> None:
        self._reduced = reduced(problem, unit, price, merges=False)
        self._highs = _run_highs(self._reduced.problem, None, _PLAIN_SIMPLEX)
        self._basis = self._highs.getBasis() if self._highs else None
        self.relaxed = self._found()

    @property
    def problem(self) -> Problem:
        return self._reduced.whole

    def relax(self, costless: Counts) -> None:
        """Undo the trials, take the cost off these columns, and find `relaxed` again."""
        cost = self.problem.cost.copy()
        cost[costless] = 0.0
        self._reduced = smaller = self._reduced._replace(whole=self.problem._replace(cost=cost))
        if self._highs and self._basis:
            scaled, places = smaller.problem, np.arange(smaller.free.sum(), dtype=np.int32)
            self._highs.changeColsBounds(len(places), places, scaled.lower, scaled.upper)
            self._highs.changeColsCost(len(places), places, cost[smaller.free] / smaller.price)
            self._highs.setBasis(self._basis)
            self._highs.run()
        self.relaxed = self._found()

    def with_fixed(self, columns: Counts, values: ArrayLike) -> Solution | None:
        """Every trial has to fix the same columns. Values are kept within their bounds."""
        if self._highs is None:
            return None
        problem, free, unit = self.problem, self._reduced.free, self._reduced.unit
        fixed = (
            np.clip(values, problem.lower[columns], problem.upper[columns])[free[columns]] / unit
        )
        places = (free.cumsum() - 1)[columns[free[columns]]].astype(np.int32)
        self._highs.changeColsBounds(len(places), places, fixed, fixed)
        self._highs.run()
        return self._found()

    def _found(self) -> Solution | None:
        highs = self._highs
        if highs is None or highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        found = highs.getSolution()
        return self._reduced.restored(np.array(found.col_value), np.array(found.row_dual))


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
