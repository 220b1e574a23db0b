"""A schedule on the real feeder: its load flow, with losses and reactive power covered."""

import math
from collections.abc import Callable
from enum import Enum
from typing import NamedTuple, cast

import numpy as np

from mgcc.agents.control.local_control import LocalOutcome
from mgcc.grid.arrays import Floats, Indices, Records
from mgcc.grid.flow.feed_tree import FeedTree, feed_tree
from mgcc.grid.flow.held_island import HeldIsland
from mgcc.grid.flow.limits import Flow, Linearised, Solver, VoltageBand
from mgcc.grid.flow.solver import LoadFlow
from mgcc.kernels import kernel, pinned
from mgcc.market.book import OrderBook, Terms
from mgcc.market.dispatch.heat import dispatch_heat
from mgcc.market.dispatch.reactive import dispatch_reactive, forming_kva, trim_reactive
from mgcc.market.dispatch.rebalance import rebalance
from mgcc.market.formulation.redispatch import LinearRows
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.rows import unit_rows
from mgcc.market.schedule import Schedule, snap, unserved_kw

_MOST_ROUNDS = 200
_MOST_CLEARINGS = 15
_REACTIVE_TOLERANCE_KVAR = 100 * TOLERANCE_KW
_dispatch_reactive, _dispatch_heat = pinned(dispatch_reactive), pinned(dispatch_heat)


class Status(Enum):
    """The stage that last changed a dispatch."""

    CLEARED = "cleared"
    REDISPATCHED = "redispatched"  # to hold the feeder's limits
    SECURED = "secured"  # to survive the loss of the grid
    REBALANCED = "rebalanced"  # to make up for forecast errors


class Dispatch(NamedTuple):
    """A schedule with its heat and its load flow. No later stage changes it.

    Without an AC solution the losses are unknown, and are booked as zero.
    """

    schedule: Schedule
    flow: Flow
    grid_kw: float
    grid_kvar: float
    loss_kw: float
    heat_price: float
    within_limits: bool  # of the feeder, and of an island's reactive power
    status: Status = Status.CLEARED
    local: LocalOutcome | None = None  # where inverters follow curves, or taps move

    @property
    def ordered(self) -> Schedule:
        """What the market and the controller ordered. `schedule` has what the curves left of it."""
        if self.local is None:
            return self.schedule
        return tuple.__new__(Schedule, (self.local.ordered, *self.schedule[1:]))


class AcDispatcher:
    """Turns a schedule into a `Dispatch`, on one state of the feeder."""

    def __init__(
        self,
        solver: Solver,
        port: Indices,
        band: VoltageBand,
        tree: FeedTree | None = None,
        holds_limits: bool = True,
    ) -> None:
        """`port` says where each source, store and load is connected, as the solver counts.

        Only a solver that is not the balanced one needs to be given its `tree`. Without
        `holds_limits`, nothing is moved or planned for the feeder's limits.
        """
        self.solver, self.port, self.band, self._tree = solver, port, band, tree
        self.holds_limits = holds_limits

    @property
    def plain(self) -> "AcDispatcher":
        """The dispatcher without local control, whose ports are all places on the feeder."""
        return self

    @property
    def tree(self) -> FeedTree:
        if self._tree is None:
            self._tree = feed_tree(cast(LoadFlow, self.solver).network)
        return self._tree

    def forming_kva(self, book: OrderBook, schedule: Schedule) -> Floats | None:
        """By bus, the rating of the units that hold an island's voltage. None if none have to."""
        if not (
            book.terms.islanded and isinstance(self.solver, LoadFlow) and self.solver.ports > 1
        ):
            return None
        buses = self.port[unit_rows(book)]
        ratings_kva = [forming_kva(book, schedule, unit) for unit in range(len(buses))]
        return np.bincount(buses, ratings_kva, self.solver.ports).astype(np.float64)

    def solver_for(self, forming_kva: Floats | None) -> Solver:
        """An island's voltage is held by the units that run, and not at the infeed."""
        if forming_kva is None:
            return self.solver
        return HeldIsland(cast(LoadFlow, self.solver), forming_kva)

    def solver_at(self, book: OrderBook, dispatch: Dispatch) -> Solver:
        """The solver with which to linearise the feeder at this dispatch."""
        return self.solver_for(self.forming_kva(book, dispatch.schedule))

    def set_points(self, dispatch: Dispatch) -> Schedule:
        """What the devices are told, so that they give this dispatch."""
        return dispatch.schedule

    def injections(self, awards: Records) -> tuple[Floats, Floats, float, float]:
        """Power into each port, and in all."""
        p_kw, q_kvar = np.zeros(self.solver.ports), np.zeros(self.solver.ports)
        return (p_kw, q_kvar, *_inject(awards, self.port, p_kw, q_kvar))

    def over_agents(self, linear: Linearised, p_kw: Floats, q_kvar: Floats) -> LinearRows:
        """Quantities that were linearised at these injections, in terms of the awards."""
        values, per_kw, per_kvar = linear
        constant = values - per_kw @ p_kw - per_kvar @ q_kvar
        return LinearRows(constant, per_kw.take(self.port, 1), per_kvar.take(self.port, 1))

    def _dead(self) -> Flow:
        """The state of a feeder that nothing energises."""
        unsolved = self.solver.unsolved()
        return unsolved._replace(converged=True, loss_kw=0.0, loss_kvar=0.0, max_loading=0.0)

    def dispatch(
        self,
        book: OrderBook,
        schedule: Schedule,
        clear_again: Callable[[OrderBook], Schedule] | None,
        loss_kvar: float = 0.0,
        follows_duty: bool = False,
        wanted_kw: Floats | None = None,
    ) -> Dispatch:
        """Cover the losses of a new schedule, which becomes a part of the dispatch.

        The grid supplies them where it has room, and otherwise the microgrid must. Without
        `clear_again` the schedule is a redispatched one, which is only trimmed. If it
        `follows_duty`, a good citizen's reactive power is dispatched as after clearing. If it was
        changed, `wanted_kw` has each agent's earlier power, to which a curve's cut is related.
        """
        terms, tolerance_kw = book.terms, self.solver.tolerance_kw
        from_market, clearings = clear_again is not None, _MOST_CLEARINGS
        covers_kvar = terms.islanded or (terms.good_citizen and (from_market or follows_duty))
        covers_kw = terms.islanded or (not from_market and unserved_kw(schedule.awards) > 0)
        for _ in range(_MOST_ROUNDS):
            if follows_duty or (from_market and not schedule.reactive_set):
                _dispatch_reactive(book, schedule, loss_kvar)
            else:
                extra_kvar = loss_kvar - schedule.awards["q_kvar"].sum() if covers_kvar else 0.0
                trim_reactive(book, schedule, float(extra_kvar))
            p_kw, q_kvar, total_kw, total_kvar = self.injections(schedule.awards)
            dead = terms.islanded and not schedule.awards["p_kw"].any()
            flow = self._dead() if dead else self._solve(book, schedule, p_kw, q_kvar)
            if not flow.converged:
                break
            grid_kw = flow.loss_kw - total_kw
            allowed_kw = snap(grid_kw, -terms.export_kw, terms.import_kw)
            if not covers_kw and abs(grid_kw - allowed_kw) > tolerance_kw:
                covers_kw = True
                if not from_market:
                    schedule.exchange[0] = allowed_kw
            missing_kw = grid_kw - schedule.grid_kw if covers_kw else 0.0
            settled = not covers_kvar or abs(flow.loss_kvar - loss_kvar) <= tolerance_kw
            loss_kvar = (
                flow.loss_kvar if settled else self._next_loss_kvar(loss_kvar, flow.loss_kvar)
            )
            if missing_kw > tolerance_kw and clear_again and clearings:
                # The estimate only ever rises, so commitment cannot flip back and forth.
                schedule = clear_again(book.with_terms(terms._replace(loss_kw=flow.loss_kw)))
                clearings -= 1
            elif abs(missing_kw) > tolerance_kw:
                self._rebalance(book, schedule, missing_kw)
                clearings = 0
            elif settled:
                grid_kvar = snap(loss_kvar - total_kvar, -np.inf, np.inf)
                # What the solver's tolerance leaves over is booked as loss, so that power balances.
                exact = abs(allowed_kw - grid_kw) <= TOLERANCE_KW
                loss_kw = flow.loss_kw if exact else allowed_kw + total_kw
                return self._complete(book, schedule, flow, allowed_kw, grid_kvar, loss_kw)
        rebalance(book, schedule, -float(schedule.awards["p_kw"].sum()) - schedule.grid_kw)
        trim_reactive(book, schedule, 0.0)
        grid_kvar = 0.0 - float(schedule.awards["q_kvar"].sum())
        unsolved = self.solver.unsolved()
        return self._complete(book, schedule, unsolved, schedule.grid_kw, grid_kvar, 0.0)

    def _solve(self, book: OrderBook, schedule: Schedule, p_kw: Floats, q_kvar: Floats) -> Flow:
        if not book.terms.islanded:
            return self.solver.solve(p_kw, q_kvar)
        return self.solver_for(self.forming_kva(book, schedule)).solve(p_kw, q_kvar)

    def _next_loss_kvar(self, expected_kvar: float, found_kvar: float) -> float:
        """The reactive losses to cover in the next round."""
        return found_kvar

    def _rebalance(self, book: OrderBook, schedule: Schedule, missing_kw: float) -> None:
        rebalance(book, schedule, missing_kw)

    def _complete(
        self,
        book: OrderBook,
        schedule: Schedule,
        flow: Flow,
        grid_kw: float,
        grid_kvar: float,
        loss_kw: float,
    ) -> Dispatch:
        heat_price = _dispatch_heat(book, schedule) if len(book.heat_demands) else math.nan
        within_limits = self.band.holds(flow) and not missing_kvar(book.terms, grid_kvar)
        return Dispatch(schedule, flow, grid_kw, grid_kvar, loss_kw, heat_price, within_limits)


def missing_kvar(terms: Terms, grid_kvar: float) -> float:
    """Reactive power that an island needs and no unit gives."""
    return abs(grid_kvar) if terms.islanded and abs(grid_kvar) > _REACTIVE_TOLERANCE_KVAR else 0.0


@kernel
def inject(awards: Records, port: Indices, p_kw: Floats, q_kvar: Floats) -> tuple[float, float]:
    """Add the awards to the power into each port, and return the totals."""
    for row, index in enumerate(port):
        p_kw[index] += awards[row].p_kw
        q_kvar[index] += awards[row].q_kvar
    return p_kw.sum(), q_kvar.sum()


_inject = pinned(inject)
