"""Holding the feeder's limits: linearise, redispatch, solve the AC flow afresh, and repeat."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from mgcc.agents.control.ac_dispatch import AcDispatcher, Dispatch, Status, missing_kvar
from mgcc.grid.arrays import Floats
from mgcc.grid.flow.limits import (
    Flow,
    Limit,
    Solver,
    bounds,
    broken_limits,
    measure,
)
from mgcc.market.book import OrderBook
from mgcc.market.formulation.least_change import LeastChange
from mgcc.market.formulation.redispatch import Linear, LinearFeeder, Redispatch
from mgcc.market.schedule import Schedule

# How far inside a limit the redispatch aims, per unit, to absorb the error of linearising.
_MARGIN = {"low": 2e-5, "high": 2e-5, "current": 2e-4}
_MOST_ROUNDS = 25
_PATIENT_ROUNDS = 10  # after these the margins double with each round
_BEST_EFFORT_ROUNDS = 4
_REFINING_ROUNDS = 3
_Solve = Callable[[LinearFeeder, bool], Schedule | None]


class FeederCheck:
    def __init__(self, dispatcher: AcDispatcher, optimal: bool) -> None:
        """With `optimal`, the book is cleared anew by SCIP; otherwise it is changed least."""
        self._dispatcher, self._band, self._optimal = dispatcher, dispatcher.band, optimal

    def redispatch(self, book: OrderBook, cleared: Dispatch, price: float) -> Dispatch:
        """The cheapest dispatch within the limits, else the least bad, which may be `cleared`."""
        problem: Redispatch
        if self._optimal:
            from mgcc.market.formulation.optimal_redispatch import OptimalRedispatch

            problem = OptimalRedispatch(book, cleared.schedule)
        else:
            problem = LeastChange(book, cleared.schedule, price)
        found = self._search(book, cleared, problem.solve)
        return found._replace(status=Status.REDISPATCHED) if found else cleared

    def constrained(
        self, book: OrderBook, start: Dispatch, moves: LeastChange, firm: list[Linear]
    ) -> Dispatch | None:
        """As `redispatch`, within further limits. None if those cannot be met."""
        return self._search(book, start, partial(moves.solve, firm=firm), afresh=True)

    def _search(
        self, book: OrderBook, start: Dispatch, solve: _Solve, afresh: bool = False
    ) -> Dispatch | None:
        """Unless `afresh`, only a dispatch that is less bad than `start` counts."""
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
                self._dispatcher.over_agents(quantity, p_kw, q_kvar, float(shift))
                for quantity, shift in zip(
                    solver.linearise(flow, p_kw, q_kvar, limits),
                    [*(margins - highest), 0.0, 0.0],
                    strict=True,
                )
            )
            feeder = LinearFeeder(loss_kw, loss_kvar, rows)
            schedule = solve(feeder, False)
            if schedule is None and (limits or not afresh):
                best_efforts += 1
                schedule = solve(feeder, True)
            if schedule is None:
                break
            dispatch = self._dispatcher.dispatch(book, schedule, None, flow.loss_kvar)
            if dispatch.within_limits:
                # A first step can overshoot; it is done when the limit that binds is just met.
                best, to_beat, refinements = dispatch, 0.0, refinements + 1
                room = highest - measure(solver.readings(dispatch.flow), limits)
                if refinements == _REFINING_ROUNDS or not limits or (room < 3 * margins).any():
                    break
            elif (badness := self._badness(book, dispatch)) < to_beat * (1 - 1e-6):
                best, to_beat = dispatch, badness
            elif best_efforts > 1:
                break
            anchor = self._anchor(book, dispatch)
            if anchor is None or best_efforts == _BEST_EFFORT_ROUNDS:
                break
        return best

    def _anchor(
        self, book: OrderBook, dispatch: Dispatch
    ) -> tuple[Solver, Flow, Floats, Floats] | None:
        """An AC solution to linearise at: the dispatch's own, or that of a part of its power."""
        solver = self._dispatcher.solver_for(book, dispatch.schedule)
        p_kw, q_kvar, _, _ = self._dispatcher.injections(dispatch.schedule.awards)
        if dispatch.flow.converged:
            return solver, dispatch.flow, p_kw, q_kvar
        for share in (0.5, 0.25, 0.125):
            flow = solver.solve(p_kw * share, q_kvar * share)
            if flow.converged:
                return solver, flow, p_kw * share, q_kvar * share
        return None

    def _badness(self, book: OrderBook, dispatch: Dispatch) -> float:
        demand_kvar = math.fsum(abs(book.demands["p_kw"] * book.demands["kvar_per_kw"]))
        missing_share = missing_kvar(book.terms, dispatch.grid_kvar) / max(demand_kvar, 1.0)
        return self._band.excess(dispatch.flow) + missing_share
