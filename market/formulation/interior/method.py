"""Mehrotra's predictor-corrector method, with bounds and circles folded into the diagonal.

Each round predicts how far a Newton step towards the optimum would get, and then takes one that
aims at a point so much nearer, but well inside all limits.
"""

import math

import numpy as np

from mgcc.market.formulation.interior import bounds, circles
from mgcc.market.formulation.interior.border import BorderedSystem
from mgcc.market.formulation.interior.form import form_of, measure, move, with_equations
from mgcc.market.formulation.interior.ordering import Order, order_of
from mgcc.market.formulation.interior.system import SparseSystem
from mgcc.market.formulation.sparse_programme import Problem
from mgcc.market.quantities import Floats

_MOST_ROUNDS, _MOST_FINE_ROUNDS, _MOST_SHORT_STEPS = 150, 8, 8
_SURE_PRECISION = 1e-8  # rounding can keep a finer one out of reach
_TOWARDS_EDGE, _SHORT_STEP = 0.99, 0.01
_SHARED_WEIGHT = 0.25  # for each entry of a shared row


def by_interior_point(problem: Problem, precision: float) -> tuple[Floats, Floats] | None:
    """The values and the duals of the rows. None proves nothing: another solver may succeed.

    An answer meets the conditions of optimality to this `precision`, or at least to 1e-8. Values
    and costs should be in units that make them about 1, and no column may be fixed.
    """
    if (problem.lower >= problem.upper).any() or (problem.row_lower > problem.row_upper).any():
        return None
    search, best, least_error, fine_rounds, short_steps = _Search(problem), None, math.inf, 0, 0
    for _ in range(_MOST_ROUNDS):
        if search.error <= min(least_error, max(precision, _SURE_PRECISION)):
            best, least_error = search.answer(), search.error
        fine_rounds += best is not None
        stuck = short_steps > _MOST_SHORT_STEPS or not math.isfinite(search.error)
        if least_error <= precision or fine_rounds > _MOST_FINE_ROUNDS or stuck:
            break
        short_steps = short_steps + 1 if search.take_step() < _SHORT_STEP else 0
    return best


class _Search:
    """Vectors have the columns, and then minus the duals of the rows."""

    def __init__(self, problem: Problem) -> None:
        self._columns, equations = len(problem.cost), with_equations(problem)
        self._form = form = form_of(equations)
        order = order_of(equations)
        x, weights = _start(problem, equations), _weights(equations, order)
        limits = np.array([equations.lower, equations.upper])
        del equations  # The system of thousands of stores needs the room.
        self._system = (
            BorderedSystem(form, problem.circles, order)
            if order.in_border.any()
            else SparseSystem(form, problem.circles, order.ranks, order.in_border)
        )
        self._bounds = bounds.bounds_around(x, limits, form.cost, weights)
        self._circles = circles.circles_around(x, problem.circles, problem.radii)
        self._has_circles = len(problem.radii) > 0
        self._weight = float(self._bounds.weights.sum()) + len(problem.radii) or 1.0
        self._at, self._step, self._errors = np.zeros((3, len(x) + len(form.targets)))
        self._at[: len(x)], self._diagonal = x, np.empty(len(x))
        self._advance(0.0, 0.0)

    def answer(self) -> tuple[Floats, Floats]:
        return self._at[: self._columns].copy(), -self._at[len(self._diagonal) :]

    def take_step(self) -> float:
        """Returns the share of the Newton step that the limits allowed."""
        self._system.factorise(self._diagonal, self._circles.couplings)
        primal, dual, gap = self._find_step(0.0, 0.0)
        share = min(primal, dual)
        left = min(gap / self._gap, 1.0) if self._gap else 0.0
        centre = left**3 * self._gap / self._weight
        primal, dual, _ = self._find_step(centre, min(10 * share * share, 1.0))
        primal, dual = _TOWARDS_EDGE * primal, _TOWARDS_EDGE * dual
        if not move(self._form, self._at, self._step, primal, dual, self.error):
            primal = dual = min(primal, dual)
        self._advance(primal, dual)
        return min(primal, dual)

    def _find_step(self, centre: float, trust: float) -> tuple[float, float, float]:
        """Returns the shares of it that the columns and the duals can take, and the gap then."""
        step = self._step
        bounds.aim(self._bounds, centre, trust, self._errors, step)
        if self._has_circles:
            circles.aim(self._circles, centre, trust, step)
        self._system.solve(step)
        primal, dual, by_slacks, by_duals, by_both = bounds.follow(self._bounds, step)
        if self._has_circles:
            more = circles.follow(self._circles, step)
            primal, dual = max(primal, more[0]), max(dual, more[1])
            by_slacks, by_duals, by_both = (
                by_slacks + more[2],
                by_duals + more[3],
                by_both + more[4],
            )
        primal, dual = 1 / max(primal, 1.0), 1 / max(dual, 1.0)
        return primal, dual, self._gap + primal * (by_slacks + dual * by_both) + dual * by_duals

    def _advance(self, primal: float, dual: float) -> None:
        at, step, errors, diagonal = self._at, self._step, self._errors, self._diagonal
        diagonal[:], lacking = self._form.bend, 0.0
        self._gap = bounds.advance(self._bounds, step, primal, dual, errors, diagonal)
        if self._has_circles:
            gap, lacking = circles.advance(self._circles, primal, dual, errors, diagonal)
            self._gap += gap
        self.error = max(measure(self._form, at, errors, self._gap), lacking)


def _weights(problem: Problem, order: Order) -> Floats:
    """By column. One that balances many sites has to weigh as they do, or it sticks to a bound."""
    (rows, columns, _, _), weights = problem.matrix, np.ones(len(problem.cost))
    if order.in_border.any():
        balancing = (order.in_border[rows] & (problem.located[1, columns] < 0)).nonzero()[0]
        sizes = np.bincount(rows)[rows[balancing]]
        np.maximum.at(weights, columns[balancing], _SHARED_WEIGHT * sizes)
    return weights


def _start(problem: Problem, equations: Problem) -> Floats:
    """Midway between two bounds, or well inside one. A row's slack is near that row's value."""
    width, columns = equations.upper - equations.lower, len(problem.cost)
    inset = np.where(width < np.inf, width / 2, 1.0)
    lower, upper = equations.lower + inset, equations.upper - inset
    x = np.minimum(np.maximum(lower, 0.0), upper)
    x[columns:] = problem.matrix.times(x[:columns])[problem.row_lower < problem.row_upper]
    return np.minimum(np.maximum(lower, x), upper)
