"""Holding the feeder's limits: linearise, redispatch, solve the AC flow afresh, and repeat."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mgcc.agents.operators.balancing import Balancer, State
from mgcc.grid.arrays import Floats
from mgcc.grid.flow.limits import (
    Flow,
    Limit,
    Solver,
    VoltageBand,
    bounds,
    broken_limits,
    measure,
)
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.redispatch import Linear, Redispatch
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.schedule import Schedule

if TYPE_CHECKING:
    from mgcc.market.optimum.redispatch import OptimalRedispatch

# How far inside a limit the redispatch aims, per unit, to absorb the error of linearising.
_MARGIN = {"low": 2e-5, "high": 2e-5, "current": 2e-4}
_MOST_ROUNDS = 25
_PATIENT_ROUNDS = 10  # after these the margins double with each round
_BEST_EFFORT_ROUNDS = 4
_REFINING_ROUNDS = 3
_REACTIVE_TOLERANCE_KVAR = 100 * TOLERANCE_KW
_Solve = Callable[[Linear, Linear, list[Linear], bool], Schedule | None]


class FeederCheck:
    def __init__(self, balancer: Balancer, band: VoltageBand, optimal: bool) -> None:
        """With `optimal`, the book is cleared anew by SCIP; otherwise it is changed least."""
        self._balancer, self._band, self._optimal = balancer, band, optimal

    def holds(self, book: OrderBook, state: State) -> bool:
        return self._band.holds(state.flow) and not _missing_kvar(book, state)

    def redispatch(self, book: OrderBook, cleared: State, price: float) -> State:
        """The cheapest state that holds, else the least bad one, which may be `cleared` itself."""
        return (
            self._search(book, cleared, self._moves(book, cleared.schedule, price).solve) or cleared
        )

    def constrained(
        self, book: OrderBook, start: State, moves: Redispatch, firm: list[Linear]
    ) -> State | None:
        """As `redispatch`, within further limits. None if those cannot be met."""
        return self._search(book, start, partial(moves.solve, firm=firm), afresh=True)

    def _search(
        self, book: OrderBook, start: State, solve: _Solve, afresh: bool = False
    ) -> State | None:
        """Unless `afresh`, only a state that is less bad than `start` counts."""
        anchor = self._anchor(book, start)
        if anchor is None:
            return None
        best, limits = None, list[Limit]()
        to_beat = math.inf if afresh else self._badness(book, start)
        best_efforts = refinements = 0
        for turn in range(_MOST_ROUNDS):
            solver, flow, p_kw, q_kvar = anchor
            limits += [new for new in broken_limits(solver, flow, self._band) if new not in limits]
            margins = np.array([_MARGIN[limit.kind] for limit in limits])
            margins *= 2 ** max(turn - _PATIENT_ROUNDS, 0)
            highest = bounds(self._band, limits)
            *rows, loss_kw, loss_kvar = (
                self._balancer.over_agents(quantity, p_kw, q_kvar, float(shift))
                for quantity, shift in zip(
                    solver.linearise(flow, p_kw, q_kvar, limits),
                    [*(margins - highest), 0.0, 0.0],
                    strict=True,
                )
            )
            schedule = solve(loss_kw, loss_kvar, rows, False)
            if schedule is None and (limits or not afresh):
                best_efforts += 1
                schedule = solve(loss_kw, loss_kvar, rows, True)
            if schedule is None:
                break
            state = self._balancer.balance(book, schedule, None, flow.loss_kvar)
            if self.holds(book, state):
                # A first step can overshoot; it is done when the limit that binds is just met.
                best, to_beat, refinements = state, 0.0, refinements + 1
                room = highest - measure(solver.readings(state.flow), limits)
                if refinements == _REFINING_ROUNDS or not limits or (room < 3 * margins).any():
                    break
            elif (badness := self._badness(book, state)) < to_beat * (1 - 1e-6):
                best, to_beat = state, badness
            elif best_efforts > 1:
                break
            anchor = self._anchor(book, state)
            if anchor is None or best_efforts == _BEST_EFFORT_ROUNDS:
                break
        return best

    def _moves(
        self, book: OrderBook, cleared: Schedule, price: float
    ) -> "Redispatch | OptimalRedispatch":
        if not self._optimal:
            return Redispatch(book, cleared, price)
        from mgcc.market.optimum.redispatch import OptimalRedispatch

        return OptimalRedispatch(book, cleared)

    def _anchor(self, book: OrderBook, state: State) -> tuple[Solver, Flow, Floats, Floats] | None:
        """An AC solution to linearise at: the state's own, or that of a part of its power."""
        solver = self._balancer.solver_for(book, state.schedule)
        p_kw, q_kvar, _, _ = self._balancer.injections(state.schedule.awards)
        if state.flow.converged:
            return solver, state.flow, p_kw, q_kvar
        for share in (0.5, 0.25, 0.125):
            flow = solver.solve(p_kw * share, q_kvar * share)
            if flow.converged:
                return solver, flow, p_kw * share, q_kvar * share
        return None

    def _badness(self, book: OrderBook, state: State) -> float:
        demand_kvar = math.fsum(abs(book.demands["p_kw"] * book.demands["kvar_per_kw"]))
        return self._band.excess(state.flow) + _missing_kvar(book, state) / max(demand_kvar, 1.0)


def _missing_kvar(book: OrderBook, state: State) -> float:
    """Reactive power that an island needs and no unit gives."""
    if book.terms.islanded and abs(state.grid_kvar) > _REACTIVE_TOLERANCE_KVAR:
        return abs(state.grid_kvar)
    return 0.0
