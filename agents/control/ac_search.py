"""The feeder and the units' controls, as a searching rule such as `salhe` sees them."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mgcc.agents.control.ac_dispatch import AcDispatcher, inject
from mgcc.agents.control.controlled_dispatch import ControlledDispatcher
from mgcc.agents.control.local_control import LocalControl, activate
from mgcc.agents.control.transients import Transients
from mgcc.agents.devices.running_costs import exhaust_of
from mgcc.agents.fleets.fleets import Fleets
from mgcc.grid.arrays import Flags, Floats, Indices, Records
from mgcc.grid.flow import inverter_newton, newton
from mgcc.grid.flow.inverters import Inverters
from mgcc.grid.flow.limits import Flow
from mgcc.grid.flow.network import Network
from mgcc.grid.flow.taps import Positions
from mgcc.kernels import kernel
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.commitment import average_costs
from mgcc.market.dispatch.feasibility import on_limits
from mgcc.market.dispatch.heat import dispatch_heat
from mgcc.market.dispatch.reactive import dispatch_reactive, forming_kva
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.rows import source_rows, unit_rows
from mgcc.market.rules.methods.objectives import Exhaust, objectives, weighted_fitness
from mgcc.market.rules.methods.search_space import SearchSpace, cover, decode, encode
from mgcc.market.schedule import Schedule, demand_kw, serve_loads, unserved_kw

_LOSS_ROUNDS = 8
_PENALTY = 10.0


class _FeederArrays(NamedTuple):
    network: Network
    bus: Indices  # of each source, store and load
    v_min_pu: float
    v_max_pu: float
    max_loading: float
    # Of the units on a curve, whose ports come after the buses.
    port: Indices  # of each source, store and load
    inverters: Inverters
    rows: Indices
    following: Flags
    states: Records


class AcSearch:
    """The `SearchedFeeder` of a rule's context. It follows the feeder as branches open."""

    def __init__(
        self,
        fleets: Fleets,
        transients: Transients,
        dispatcher_now: Callable[[], AcDispatcher],
        control: LocalControl,
        grid_kg_per_kwh: float,
    ) -> None:
        self._fleets, self._transients, self._dispatcher_now = fleets, transients, dispatcher_now
        self._control = control
        self._latest: tuple[OrderBook, _FeederArrays] | None = None
        self._grid_kg_per_kwh = grid_kg_per_kwh

    @cached_property
    def exhaust(self) -> Exhaust:
        inventory = self._fleets.inventory
        return exhaust_of(inventory.sources, inventory.boilers, self._grid_kg_per_kwh)

    def dispatch(self, space: SearchSpace, schedule: Schedule, point: Floats) -> float:
        return _dispatch(space, self._arrays(space.book), schedule, point)

    def scores(self, space: SearchSpace, points: Floats) -> Floats:
        return _scores(space, self._arrays(space.book), Schedule.idle(space.book), points)

    def droop_alone(self, book: OrderBook, best: Schedule) -> Schedule | None:
        """The units that ran share the load by their droop; more start only if they cannot."""
        fleets, offers, rows = self._fleets, book.offers, self._fleets.inventory.rows
        offered = offers["p_max_kw"] > 0
        running = np.zeros(rows.stores.stop, bool)
        running[rows.sources] = offered & (offers["renewable"] | fleets.sources.state["running"])
        p_kw = best.awards["p_kw"][unit_rows(book)].copy()
        spare = [unit for unit in np.argsort(average_costs(book), kind="stable") if offered[unit]]
        live = fleets.connected[rows.stores] & ~fleets.inventory.auxiliary
        stores = (rows.stores.start + np.flatnonzero(live)).tolist()
        for more in ([], *([unit] for unit in spare if not running[unit]), stores):
            running[more] = True
            settled = self._transients.sharing(book, running, p_kw[rows.flexible])
            if settled.flow.converged:
                p_kw[rows.sources] = p_kw[rows.stores] = 0.0
                p_kw[np.flatnonzero(running)] = settled.p_kw
                none_shed = np.zeros(len(book.blocks), bool)
                return on_limits(book, p_kw, running[rows.sources], none_shed)
        return None

    def _arrays(self, book: OrderBook) -> _FeederArrays:
        if self._latest and self._latest[0] is book:
            return self._latest[1]
        system, dispatcher, control = self._transients.system, self._dispatcher_now(), self._control
        solver, band, port = system.solver, dispatcher.band, system.bus.copy()
        port[control.rows] = solver.ports + np.arange(len(control.rows))
        if isinstance(dispatcher, ControlledDispatcher) and control.taps:
            solver = dispatcher.feeder.taps.solver_at(_likely_taps(dispatcher, book))
        limited = dispatcher.holds_limits
        self._latest = (
            book,
            _FeederArrays(
                solver.network,
                system.bus,
                v_min_pu=band.v_min_pu if limited else 0.0,
                v_max_pu=band.v_max_pu if limited else np.inf,
                max_loading=1.0 if limited else np.inf,
                port=port,
                inverters=control.inverters,
                rows=control.rows,
                following=control.following,
                states=control.states(capped=True),
            ),
        )
        return self._latest[1]


def _likely_taps(dispatcher: ControlledDispatcher, book: OrderBook) -> Positions:
    """Where the loads and the renewables take the taps. They stay there during the search."""
    if book.terms.islanded:
        return dispatcher.control.taps
    schedule, offers = Schedule.idle(book), book.offers
    serve_loads(book, schedule, 0.0)
    schedule.awards["p_kw"][source_rows(book)] = offers["p_max_kw"] * offers["renewable"]
    states = dispatcher.states_for(book, schedule)
    p_kw, q_kvar, _, _ = dispatcher.injections(schedule.awards)
    return dispatcher.feeder.settle(states, dispatcher.control.taps, None, p_kw, q_kvar)[0]


@kernel
def _scores(
    space: SearchSpace, feeder: _FeederArrays, schedule: Schedule, points: Floats
) -> Floats:
    scores = np.empty(len(points))
    for k in range(len(points)):
        excess = _dispatch(space, feeder, schedule, points[k])
        dispatch_heat(space.book, schedule)
        values = objectives(space.book, schedule, space.exhaust)
        scores[k] = weighted_fitness(values, space.worst, space.weights) - _PENALTY * excess
    return scores


@kernel
def _dispatch(
    space: SearchSpace, feeder: _FeederArrays, schedule: Schedule, point: Floats
) -> float:
    book, awards = space.book, schedule.awards
    ports = len(feeder.network.node_of_bus) + len(feeder.rows)
    load_kw = max(demand_kw(book), TOLERANCE_KW)
    decode(space, schedule, point)
    loss_kw, loss_kvar, scale, excess = 0.0, 0.0, 1.0, 1.0
    for _ in range(_LOSS_ROUNDS if book.terms.islanded else 1):
        cover(space, schedule, loss_kw)
        dispatch_reactive(book, schedule, loss_kvar)
        p_kw, q_kvar = np.zeros(ports), np.zeros(ports)
        _, total_kvar = inject(awards, feeder.port, p_kw, q_kvar)
        activate(book.offers, awards, feeder.rows, feeder.following, feeder.states)
        flow = Flow(*_solve(feeder, p_kw, q_kvar, scale), None)
        if not flow.converged:
            excess = 1.0
            break
        excess = max(feeder.v_min_pu - flow.v_min_pu, 0.0) + max(
            flow.v_max_pu - feeder.v_max_pu, 0.0
        )
        excess += max(flow.max_loading - feeder.max_loading, 0.0) + unserved_kw(awards) / load_kw
        if book.terms.islanded:
            excess += abs(total_kvar - loss_kvar) / load_kw
            scale *= _restoring(book, feeder, schedule, flow.v_pu)
        if abs(flow.loss_kw - loss_kw) <= 1e-6 * flow.loss_kw:
            break
        loss_kw, loss_kvar = flow.loss_kw, flow.loss_kvar
    encode(space, schedule, point)
    return excess


@kernel
def _solve(feeder: _FeederArrays, p_kw: Floats, q_kvar: Floats, scale: float) -> newton.FlowFields:
    net = feeder.network
    if not len(feeder.rows):
        return newton.solve(net, p_kw, q_kvar, scale)
    v, node = np.empty(len(net.diagonal), np.complex128), net.node_of_bus[feeder.bus[feeder.rows]]
    v_pu, loading = np.empty(len(net.node_of_bus)), np.empty(len(net.branches))
    converged, figures = inverter_newton.solve_into(
        net, feeder.inverters, node, feeder.states, p_kw, q_kvar, scale, v, v_pu, loading
    )
    return (converged, v, v_pu, loading, *figures)


@kernel
def _restoring(book: OrderBook, feeder: _FeederArrays, schedule: Schedule, v_pu: Floats) -> float:
    """The factor that brings the mean voltage of the grid-forming units to the feeder's."""
    weights, total = 0.0, 0.0
    for unit in range(len(book.reactive)):
        rating_kva = forming_kva(book, schedule, unit)
        if rating_kva > 0.0:
            weights, total = weights + rating_kva, total + rating_kva * v_pu[feeder.bus[unit]]
    return abs(feeder.network.nodes[-1].start) * weights / total if weights else 1.0
