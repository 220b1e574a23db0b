"""The feeder and the units' controls, as a searching rule such as `salhe` sees them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba import njit

from mgcc.agents.control.ac_dispatch import inject
from mgcc.agents.control.transients import Transients
from mgcc.agents.devices.running_costs import exhaust_of
from mgcc.agents.fleets.fleets import Fleets
from mgcc.grid.arrays import Floats, Indices
from mgcc.grid.flow import newton
from mgcc.grid.flow.limits import Flow, VoltageBand
from mgcc.grid.flow.network import Network
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.commitment import average_costs
from mgcc.market.dispatch.feasibility import on_limits
from mgcc.market.dispatch.heat import dispatch_heat
from mgcc.market.dispatch.reactive import dispatch_reactive, forming_kva
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.rows import unit_rows
from mgcc.market.rules.methods.objectives import Exhaust, objectives, weighted_fitness
from mgcc.market.rules.methods.search_space import SearchSpace, cover, decode, encode
from mgcc.market.schedule import Schedule, demand_kw, unserved_kw

_LOSS_ROUNDS = 8
_PENALTY = 10.0


class _FeederArrays(NamedTuple):
    network: Network
    bus: Indices  # of each source, store and load
    v_min_pu: float
    v_max_pu: float


class AcSearch:
    """The `SearchedFeeder` of a rule's context. It follows the feeder as branches open."""

    def __init__(
        self, fleets: Fleets, transients: Transients, band: VoltageBand, grid_kg_per_kwh: float
    ) -> None:
        self._fleets, self._transients, self._band = fleets, transients, band
        self._grid_kg_per_kwh = grid_kg_per_kwh

    @cached_property
    def exhaust(self) -> Exhaust:
        inventory = self._fleets.inventory
        return exhaust_of(inventory.sources, inventory.boilers, self._grid_kg_per_kwh)

    def dispatch(self, space: SearchSpace, schedule: Schedule, point: Floats) -> float:
        return _dispatch(space, self._arrays(), schedule, point)

    def scores(self, space: SearchSpace, points: Floats) -> Floats:
        return _scores(space, self._arrays(), Schedule.idle(space.book), points)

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

    def _arrays(self) -> _FeederArrays:
        system, band = self._transients.system, self._band
        return _FeederArrays(system.solver.network, system.bus, band.v_min_pu, band.v_max_pu)


@njit(cache=True)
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


@njit(cache=True)
def _dispatch(
    space: SearchSpace, feeder: _FeederArrays, schedule: Schedule, point: Floats
) -> float:
    book, awards, buses = space.book, schedule.awards, len(feeder.network.node_of_bus)
    load_kw = max(demand_kw(book), TOLERANCE_KW)
    decode(space, schedule, point)
    loss_kw, loss_kvar, scale, excess = 0.0, 0.0, 1.0, 1.0
    for _ in range(_LOSS_ROUNDS if book.terms.islanded else 1):
        cover(space, schedule, loss_kw)
        dispatch_reactive(book, schedule, loss_kvar)
        p_kw, q_kvar = np.zeros(buses), np.zeros(buses)
        _, total_kvar = inject(awards, feeder.bus, p_kw, q_kvar)
        flow = Flow(*newton.solve(feeder.network, p_kw, q_kvar, scale), None)
        if not flow.converged:
            excess = 1.0
            break
        excess = max(feeder.v_min_pu - flow.v_min_pu, 0.0) + max(
            flow.v_max_pu - feeder.v_max_pu, 0.0
        )
        excess += max(flow.max_loading - 1, 0.0) + unserved_kw(awards) / load_kw
        if book.terms.islanded:
            excess += abs(total_kvar - loss_kvar) / load_kw
            scale *= _restoring(book, feeder, schedule, flow.v_pu)
        if abs(flow.loss_kw - loss_kw) <= 1e-6 * flow.loss_kw:
            break
        loss_kw, loss_kvar = flow.loss_kw, flow.loss_kvar
    encode(space, schedule, point)
    return excess


@njit(cache=True)
def _restoring(book: OrderBook, feeder: _FeederArrays, schedule: Schedule, v_pu: Floats) -> float:
    """The factor that brings the mean voltage of the grid-forming units to the feeder's."""
    weights, total = 0.0, 0.0
    for unit in range(len(book.reactive)):
        rating_kva = forming_kva(book, schedule, unit)
        if rating_kva > 0.0:
            weights, total = weights + rating_kva, total + rating_kva * v_pu[feeder.bus[unit]]
    return abs(feeder.network.nodes[-1].start) * weights / total if weights else 1.0
