"""Dispatching on a feeder whose inverters follow curves and whose taps move by themselves.

A schedule holds set-points. While it is balanced, what the curves hold back counts among the
losses. The finished dispatch has what every unit really gives, and the true losses.
"""

import math
from collections.abc import Callable

import numpy as np

from mgcc.agents.control.ac_dispatch import AcDispatcher, Dispatch
from mgcc.agents.control.controlled_feeder import ControlledFeeder
from mgcc.agents.control.local_control import (
    OUTCOME,
    LocalControl,
    LocalOutcome,
    activate,
    enter_outputs,
)
from mgcc.grid.arrays import Flags, Floats, Records
from mgcc.grid.flow.feed_tree import FeedTree
from mgcc.grid.flow.inverters import STATE, held_back_kva
from mgcc.grid.flow.limits import Flow, Solver
from mgcc.kernels import pinned
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.rebalance import rebalance
from mgcc.market.quantities import TOLERANCE_KW, copy_of
from mgcc.market.schedule import Schedule

_activate, _enter_outputs = pinned(activate), pinned(enter_outputs)
_held_back_kva = pinned(held_back_kva)
_FRESH_ROUNDS = 8  # after these the taps go on from where they are, so that balancing ends
_LEAST_GAIN, _MOST_GAIN = 0.02, 100.0


class ControlledDispatcher(AcDispatcher):
    """Each unit on a curve has a port of its own, after those of the `plain` dispatcher."""

    def __init__(
        self, plain: AcDispatcher, feeder: ControlledFeeder, control: LocalControl
    ) -> None:
        port = plain.port.copy()
        port[control.rows] = plain.solver.ports + np.arange(len(control.rows))
        solver = feeder.solver(control.states(capped=False), feeder.taps.first, None)
        super().__init__(solver, port, plain.band, holds_limits=plain.holds_limits)
        self._plain, self.feeder, self.control = plain, feeder, control

    @property
    def plain(self) -> AcDispatcher:
        return self._plain

    @property
    def tree(self) -> FeedTree:
        if self._tree is None:
            tree, ports = self.plain.tree, np.arange(self.solver.ports)
            ports[self.port] = self.plain.port
            self._tree = tree._replace(branch=tree.branch[ports], unbalance=tree.unbalance[ports])
        return self._tree

    def states_for(self, book: OrderBook, schedule: Schedule) -> Records:
        """The inverters' states before a load flow."""
        states = _zeros(len(self.control.rows), STATE)
        _activate(book.offers, schedule.awards, self.control.rows, self.control.following, states)
        return states

    def solver_at(self, book: OrderBook, dispatch: Dispatch) -> Solver:
        """Its taps stay put, and nothing caps a set-point, so that any unit can be lowered."""
        states = self.states_for(book, dispatch.schedule)
        states["capped"] = False
        taps = dispatch.local.taps if dispatch.local else self.control.taps
        return self.feeder.solver(states, taps, self.plain.forming_kva(book, dispatch.schedule))

    def set_points(self, dispatch: Dispatch) -> Schedule:
        schedule = dispatch.schedule.copy()
        if dispatch.local:
            rows, inverters = self.control.rows, dispatch.local.inverters
            schedule.awards["p_kw"][rows] = inverters["set_kw"]
            schedule.awards["q_kvar"][rows] -= inverters["curve_kvar"]
        return schedule

    def dispatch(
        self,
        book: OrderBook,
        schedule: Schedule,
        clear_again: Callable[[OrderBook], Schedule] | None,
        loss_kvar: float = 0.0,
        follows_duty: bool = False,
        wanted_kw: Floats | None = None,
    ) -> Dispatch:
        balancing = _Balancing(self, None if wanted_kw is None else wanted_kw[self.control.rows])
        return balancing.dispatch(book, schedule, clear_again, loss_kvar, follows_duty)


class _Balancing(AcDispatcher):
    """The rounds of one dispatch. Curves undo a part of each correction, which is learnt here."""

    def __init__(self, owner: ControlledDispatcher, wanted_kw: Floats | None) -> None:
        super().__init__(owner.solver, owner.port, owner.band)
        self._owner, self._rows, self._wanted_kw = owner, owner.control.rows, wanted_kw
        self._taps, self._rounds = owner.control.taps, 0
        self._states: Records | None = None
        self._raised_kw, self._active, self._reactive = 0.0, _Secant(), _Secant()

    def _solve(self, book: OrderBook, schedule: Schedule, p_kw: Floats, q_kvar: Floats) -> Flow:
        owner, self._rounds = self._owner, self._rounds + 1
        start = owner.control.taps if self._rounds <= _FRESH_ROUNDS else self._taps
        self._states = owner.states_for(book, schedule)
        forming_kva = owner.plain.forming_kva(book, schedule)
        self._taps, flow = owner.feeder.settle(self._states, start, forming_kva, p_kw, q_kvar)
        return flow

    def _next_loss_kvar(self, expected_kvar: float, found_kvar: float) -> float:
        return expected_kvar + self._reactive.step(found_kvar - expected_kvar, _LEAST_GAIN)

    def _rebalance(self, book: OrderBook, schedule: Schedule, missing_kw: float) -> None:
        """A unit that a curve holds back cannot give more, and gives less only below its cap."""
        states, p_kw = self._states, schedule.awards["p_kw"]
        if states is None:
            rebalance(book, schedule, missing_kw)
            return
        if self._wanted_kw is None:
            self._wanted_kw = p_kw[self._rows]
        capped = states["set_kw"] - states["p_kw"] > TOLERANCE_KW
        # Capped units keep their set-points while others rise, or take back what they have risen.
        capped &= self._raised_kw + missing_kw > 0
        step_kw = self._active.step(missing_kw, _LEAST_GAIN if capped.any() else 1.0)
        p_kw[self._rows[~capped]] = states["p_kw"][~capped]
        if capped.any():
            book, step_kw = self._frozen(book, p_kw, capped), max(step_kw, -self._raised_kw)
        rebalance(book, schedule, step_kw)
        self._raised_kw = max(self._raised_kw + step_kw, 0.0)

    def _frozen(self, book: OrderBook, p_kw: Floats, capped: Flags) -> OrderBook:
        """A book in which these inverters have no room to move."""
        offers, stores, rows = copy_of(book.offers), copy_of(book.stores), self._rows[capped]
        sources, others = rows[rows < len(offers)], rows[rows >= len(offers)]
        offers["p_min_kw"][sources] = offers["p_max_kw"][sources] = p_kw[sources]
        stores["discharge_kw"][others - len(offers)] = p_kw[others]
        return book._replace(offers=offers, stores=stores)

    def _complete(
        self,
        book: OrderBook,
        schedule: Schedule,
        flow: Flow,
        grid_kw: float,
        grid_kvar: float,
        loss_kw: float,
    ) -> Dispatch:
        states, taps, before = self._states, self._taps, self._owner.control.taps
        if states is None or not flow.converged or math.isnan(flow.v_max_pu):
            states, taps = _zeros(len(self._rows), STATE), before
        ordered, given, held_kva = schedule.awards, copy_of(schedule.awards), _held_back_kva(states)
        outcomes = _zeros(len(states), OUTCOME)
        wanted_kw = np.zeros(len(states)) if self._wanted_kw is None else self._wanted_kw
        _enter_outputs(states, self._rows, len(book.offers), wanted_kw, ordered, given, outcomes)
        losses = (flow.loss_kw - held_kva.real, flow.loss_kvar - held_kva.imag)
        flow = tuple.__new__(Flow, (*flow[:4], *losses, *flow[6:]))
        schedule = tuple.__new__(Schedule, (given, *schedule[1:]))
        found = super()._complete(book, schedule, flow, grid_kw, grid_kvar, loss_kw - held_kva.real)
        if len(book.heat_demands):
            ordered["heat_kw"] = given["heat_kw"]
        operations = tuple(abs(new - old) for new, old in zip(taps, before, strict=True))
        local = LocalOutcome(taps, operations, outcomes, ordered)
        return tuple.__new__(Dispatch, (*found[:-1], local))


class _Secant:
    """Steps toward a balance, where curves undo a part of each step or add to it."""

    _error = _step = 0.0  # of the last round
    _longest = math.inf

    def step(self, error: float, least_gain: float) -> float:
        """A step removes `least_gain` of its own size from the error, or more."""
        gain = max((self._error - error) / self._step, least_gain) if self._step else 1.0
        if error * self._error >= 0:
            self._longest *= 1.3
        elif abs(error) > abs(self._error) / 2:
            # The balance lies within the last step, which went far past it.
            self._longest = 0.7 * abs(self._step)
        size = min(abs(error) / min(gain, _MOST_GAIN), self._longest)
        self._error, self._step = error, math.copysign(size, error)
        return self._step


def _zeros(count: int, kind: np.dtype[np.void]) -> Records:
    """Faster than `np.zeros`."""
    return np.frombuffer(bytearray(count * kind.itemsize), kind)
