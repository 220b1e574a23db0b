"""Holding the feeder's limits: linearise, redispatch, solve the AC flow afresh, and repeat."""

import math

import numpy as np

from mgcc.agents.operators.balancing import Balancer, State
from mgcc.grid.arrays import Floats
from mgcc.grid.flow.limits import (
    Flow,
    Limit,
    Linearised,
    VoltageBand,
    bounds,
    broken_limits,
    measure,
)
from mgcc.market.book import OrderBook
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.redispatch import Linear, Redispatch

# How far inside a limit the redispatch aims, per unit, to absorb the error of linearising.
_MARGIN = {"low": 2e-5, "high": 2e-5, "current": 2e-4}
_MOST_ROUNDS = 25
_PATIENT_ROUNDS = 10  # after these the margins double with each round
_BEST_EFFORT_ROUNDS = 4
_REFINING_ROUNDS = 3
_REACTIVE_TOLERANCE_KVAR = 100 * TOLERANCE_KW


class FeederCheck:
    def __init__(self, balancer: Balancer, band: VoltageBand) -> None:
        self._balancer, self._band = balancer, band

    def holds(self, book: OrderBook, state: State) -> bool:
        return self._band.holds(state.flow) and not _missing_kvar(book, state)

    def redispatch(self, book: OrderBook, cleared: State, price: float) -> State:
        """The cheapest state that holds, else the least bad one, which may be `cleared` itself."""
        anchor = self._anchor(cleared)
        if anchor is None:
            return cleared
        solver, moves = self._balancer.solver, Redispatch(book, cleared.schedule, price)
        best, limits = cleared, list[Limit]()
        best_efforts = refinements = 0
        for turn in range(_MOST_ROUNDS):
            flow, p_kw, q_kvar = anchor
            limits += [new for new in broken_limits(solver, flow, self._band) if new not in limits]
            margins = np.array([_MARGIN[limit.kind] for limit in limits])
            margins *= 2 ** max(turn - _PATIENT_ROUNDS, 0)
            highest = bounds(self._band, limits)
            *rows, loss_kw, loss_kvar = (
                self._over_agents(quantity, p_kw, q_kvar, shift)
                for quantity, shift in zip(
                    solver.linearise(flow, p_kw, q_kvar, limits),
                    [*(margins - highest), 0.0, 0.0],
                    strict=True,
                )
            )
            grid = (
                loss_kw._replace(per_kw=loss_kw.per_kw - 1),
                loss_kvar._replace(per_kvar=loss_kvar.per_kvar - 1),
            )
            schedule = moves.solve(*grid, rows, best_effort=False)
            if schedule is None:
                best_efforts += 1
                schedule = moves.solve(*grid, rows, best_effort=True)
            if schedule is None:
                break
            state = self._balancer.balance(book, schedule, None, flow.loss_kvar)
            if self.holds(book, state):
                # A first step can overshoot; it is done when the limit that binds is just met.
                best, refinements = state, refinements + 1
                room = highest - measure(solver.readings(state.flow), limits)
                if refinements == _REFINING_ROUNDS or not limits or (room < 3 * margins).any():
                    break
            elif self._badness(book, state) < self._badness(book, best) * (1 - 1e-6):
                best = state
            elif best_efforts > 1:
                break
            anchor = self._anchor(state)
            if anchor is None or best_efforts == _BEST_EFFORT_ROUNDS:
                break
        return best

    def _anchor(self, state: State) -> tuple[Flow, Floats, Floats] | None:
        """An AC solution to linearise at: the state's own, or that of a part of its power."""
        p_kw, q_kvar, _, _ = self._balancer.injections(state.schedule.awards)
        if state.flow.converged:
            return state.flow, p_kw, q_kvar
        for share in (0.5, 0.25, 0.125):
            flow = self._balancer.solver.solve(p_kw * share, q_kvar * share)
            if flow.converged:
                return flow, p_kw * share, q_kvar * share
        return None

    def _over_agents(
        self, quantity: Linearised, p_kw: Floats, q_kvar: Floats, shift: float
    ) -> Linear:
        constant = quantity.value + shift - quantity.per_kw @ p_kw - quantity.per_kvar @ q_kvar
        port = self._balancer.port
        return Linear(float(constant), quantity.per_kw[port], quantity.per_kvar[port])

    def _badness(self, book: OrderBook, state: State) -> float:
        demand_kvar = math.fsum(abs(book.demands["p_kw"] * book.demands["kvar_per_kw"]))
        return self._band.excess(state.flow) + _missing_kvar(book, state) / max(demand_kvar, 1.0)


def _missing_kvar(book: OrderBook, state: State) -> float:
    """Reactive power that an island needs and no unit gives."""
    if book.terms.islanded and abs(state.grid_kvar) > _REACTIVE_TOLERANCE_KVAR:
        return abs(state.grid_kvar)
    return 0.0
