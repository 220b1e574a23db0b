"""The `salhe` rule: a niching search on weighted objectives, under the AC load flow."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from mgcc.agents.devices.fleets import Fleets
from mgcc.agents.devices.running_costs import exhaust_of
from mgcc.agents.operators.balancing import inject
from mgcc.agents.operators.specs import SalheSpec
from mgcc.agents.operators.transients import Transients
from mgcc.grid.arrays import Flags, Floats, Indices
from mgcc.grid.flow import newton
from mgcc.grid.flow.limits import VoltageBand
from mgcc.grid.flow.network import Network
from mgcc.market.book import OrderBook
from mgcc.market.clearing.commitment import average_costs, held_units, with_reserve
from mgcc.market.clearing.feasibility import balance_with_grid, on_limits
from mgcc.market.clearing.steering import fix_stores
from mgcc.market.dispatch.reactive import dispatch_reactive, forming_kva
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.schedule import Schedule, demand_kw, unserved_kw
from mgcc.market.search.niching import find_optima
from mgcc.market.search.objectives import Exhaust, objectives, weighted_fitness, worst_objectives

_OFF_BELOW, _LEAST_ABOVE = 0.15, 0.2  # on a unit's axis
_LOSS_ROUNDS = 8
_PENALTY = 10.0


class Finding(NamedTuple):
    rank: int  # 0 for droop control alone
    fitness: float
    niche_radius: float
    cost: float
    emissions_kg: float
    storage_kw: float
    set_points: Floats  # by unit


class _Problem(NamedTuple):
    book: OrderBook
    axes: Indices  # among the units, and then the blocks
    held: Flags
    fixed_kw: Floats  # by store; NaN for one that the search steers
    net: Network
    bus: Indices
    band: tuple[float, float]
    exhaust: Exhaust
    worst: Floats
    weights: Floats


class Salhe:
    def __init__(
        self,
        spec: SalheSpec,
        fleets: Fleets,
        transients: Transients,
        band: VoltageBand,
        grid_kg: float,
    ) -> None:
        self._spec, self._fleets, self._transients, self._band = spec, fleets, transients, band
        self._exhaust = exhaust_of(fleets.roster.sources, fleets.roster.boilers, grid_kg)
        self._interval, self._best = -1, Schedule.idle(fleets.book)
        self.findings: list[Finding] = []  # of the latest interval

    def clear(self, book: OrderBook) -> Schedule:
        """The schedule covers an island's losses already, so a second call changes nothing."""
        if book.terms.interval != self._interval:
            self._interval = book.terms.interval
            self._search(self._problem(with_reserve(book)))
        return self._best.copy()

    def _problem(self, book: OrderBook) -> _Problem:
        fixed_kw, system, offers = fix_stores(book), self._transients.system, book.offers
        free_kw = np.where(np.isnan(fixed_kw), book.stores["discharge_kw"], 0.0)
        sizes = np.concatenate(
            (offers["p_max_kw"] * ~offers["renewable"], free_kw, book.blocks["p_kw"])
        )
        return _Problem(
            book,
            np.flatnonzero(sizes > TOLERANCE_KW),
            held_units(book),
            fixed_kw,
            system.solver.network,
            system.bus,
            (self._band.v_min_pu, self._band.v_max_pu),
            self._exhaust,
            worst_objectives(book, self._exhaust),
            np.array(self._spec.weights),
        )

    def _search(self, problem: _Problem) -> None:
        book = problem.book
        scratch, rng = Schedule.idle(book), np.random.default_rng([book.terms.seed, self._interval])
        optima = find_optima(
            lambda points: _scores(problem, scratch, points),
            len(problem.axes),
            rng,
            self._spec.evaluations,
        )
        schedules = [Schedule.idle(book) for _ in optima]
        excess = [
            _dispatch(problem, s, o.point.copy()) for s, o in zip(schedules, optima, strict=True)
        ]
        self._best = schedules[0]
        kept = [index for index, broken in enumerate(excess) if index == 0 or broken < 1e-6]
        self.findings = [
            _finding(problem, rank, schedules[index], optima[index].radius)
            for rank, index in enumerate(kept, 1)
        ]
        if book.terms.islanded and (alone := self._droop_alone(book)):
            self.findings.append(_finding(problem, 0, alone, math.nan))

    def _droop_alone(self, book: OrderBook) -> Schedule | None:
        """The units that ran share the load by their droop; more start only if they cannot."""
        offers, count = book.offers, len(book.offers)
        offered = offers["p_max_kw"] > 0
        running = np.zeros(len(self._transients.system.units), bool)
        p_kw = self._best.awards["p_kw"][: len(book.reactive)].copy()
        running[:count] = offered & (offers["renewable"] | self._fleets.sources.state["running"])
        spare = [unit for unit in np.argsort(average_costs(book), kind="stable") if offered[unit]]
        live = self._fleets.connected[count : len(running)] & ~self._fleets.roster.auxiliary
        stores = (count + np.flatnonzero(live)).tolist()
        for more in ([], *([unit] for unit in spare if not running[unit]), stores):
            running[more] = True
            settled = self._transients.sharing(book, running, p_kw[len(running) :])
            if settled.flow.converged:
                p_kw[: len(running)] = 0.0
                p_kw[np.flatnonzero(running)] = settled.p_kw
                return on_limits(book, p_kw, running[:count], np.zeros(len(book.blocks), bool))
        return None


def _finding(problem: _Problem, rank: int, schedule: Schedule, radius: float) -> Finding:
    values = objectives(problem.book, schedule.copy(), problem.exhaust)
    fitness = weighted_fitness(values, problem.worst, problem.weights)
    cost, emissions_kg, storage_kw = values.tolist()
    set_points = schedule.awards["p_kw"][: len(problem.book.reactive)].copy()
    return Finding(rank, fitness, radius, cost, emissions_kg, storage_kw, set_points)


@njit(cache=True)
def _scores(problem: _Problem, schedule: Schedule, points: Floats) -> Floats:
    scores = np.empty(len(points))
    for k in range(len(points)):
        excess = _dispatch(problem, schedule, points[k])
        values = objectives(problem.book, schedule, problem.exhaust)
        scores[k] = weighted_fitness(values, problem.worst, problem.weights) - _PENALTY * excess
    return scores


@njit(cache=True)
def _dispatch(problem: _Problem, schedule: Schedule, point: Floats) -> float:
    """Fill in the schedule and move the point onto it. Returns by how much it breaks limits."""
    book, awards = problem.book, schedule.awards
    _decode(problem, schedule, point)
    loss_kw, loss_kvar, scale, excess = 0.0, 0.0, 1.0, 1.0
    for _ in range(_LOSS_ROUNDS if book.terms.islanded else 1):
        _cover(problem, schedule, loss_kw)
        dispatch_reactive(book, schedule, loss_kvar)
        p_kw, q_kvar = (
            np.zeros(len(problem.net.node_of_bus)),
            np.zeros(len(problem.net.node_of_bus)),
        )
        _, total_kvar = inject(awards, problem.bus, p_kw, q_kvar)
        converged, _, v_pu, _, new_kw, new_kvar, lowest, highest, loading = newton.solve(
            problem.net, p_kw, q_kvar, scale
        )
        if not converged:
            excess = 1.0
            break
        excess = max(problem.band[0] - lowest, 0.0) + max(highest - problem.band[1], 0.0)
        excess += max(loading - 1, 0.0) + unserved_kw(awards) / max(demand_kw(book), TOLERANCE_KW)
        if book.terms.islanded:
            excess += abs(total_kvar - loss_kvar) / max(demand_kw(book), TOLERANCE_KW)
            scale *= _restoring(problem, schedule, v_pu)
        if abs(new_kw - loss_kw) <= 1e-6 * new_kw:
            break
        loss_kw, loss_kvar = new_kw, new_kvar
    _encode(problem, schedule, point)
    return excess


@njit(cache=True)
def _restoring(problem: _Problem, schedule: Schedule, v_pu: Floats) -> float:
    """The factor that brings the mean voltage of the grid-forming units to the feeder's."""
    book, weights, total = problem.book, 0.0, 0.0
    for unit in range(len(book.reactive)):
        rating_kva = forming_kva(book, schedule, unit)
        if rating_kva > 0.0:
            weights, total = weights + rating_kva, total + rating_kva * v_pu[problem.bus[unit]]
    return abs(problem.net.nodes[-1].start) * weights / total if weights else 1.0


@njit(cache=True)
def _decode(problem: _Problem, schedule: Schedule, point: Floats) -> None:
    book, awards = problem.book, schedule.awards
    for i, offer in enumerate(book.offers):
        awards[i].on, awards[i].p_kw = offer.p_max_kw > 0.0, offer.p_max_kw
    for i, fixed_kw in enumerate(problem.fixed_kw):
        awards[len(book.offers) + i].p_kw = 0.0 if np.isnan(fixed_kw) else fixed_kw
    for k, row in enumerate(problem.axes):
        if row < len(book.offers):
            offer, on = book.offers[row], problem.held[row] or point[k] >= _OFF_BELOW
            share = max(point[k] - _LEAST_ABOVE, 0.0) / (1 - _LEAST_ABOVE)
            p_kw = min(offer.p_min_kw + share * (offer.p_max_kw - offer.p_min_kw), offer.p_max_kw)
            awards[row].on, awards[row].p_kw = on, p_kw * on
        elif row < len(book.reactive):
            awards[row].p_kw = point[k] * _most_kw(book, row)
        else:
            schedule.shed[row - len(book.reactive)] = point[k] > 0.5


@njit(cache=True)
def _encode(problem: _Problem, schedule: Schedule, point: Floats) -> None:
    """What is off, at its minimum or shed stays where it is, free to drift to a change."""
    book, awards = problem.book, schedule.awards
    for k, row in enumerate(problem.axes):
        if row < len(book.offers):
            offer, award = book.offers[row], awards[row]
            if award.p_kw > offer.p_min_kw:
                share = (award.p_kw - offer.p_min_kw) / (offer.p_max_kw - offer.p_min_kw)
                point[k] = _LEAST_ABOVE + share * (1 - _LEAST_ABOVE)
            else:
                point[k] = min(point[k], _LEAST_ABOVE if award.on else 0.99 * _OFF_BELOW)
        elif row < len(book.reactive):
            point[k] = max(awards[row].p_kw, 0.0) / max(_most_kw(book, row), TOLERANCE_KW)


@njit(cache=True)
def _most_kw(book: OrderBook, row: int) -> float:
    store = book.stores[row - len(book.offers)]
    return float(min(store.discharge_kw, store.spare_kw))


@njit(cache=True)
def _cover(problem: _Problem, schedule: Schedule, loss_kw: float) -> None:
    """An island balances by storage first, so that each unit's axis moves that unit alone."""
    book, awards = problem.book, schedule.awards
    missing_kw, room_kw = demand_kw(book) + loss_kw, 0.0
    for k, block in enumerate(book.blocks):
        missing_kw -= block.p_kw * schedule.shed[k]
    for award in awards[: len(book.reactive)]:
        missing_kw -= award.p_kw
    rooms = np.zeros(len(book.reactive))
    for row in problem.axes:
        if book.terms.islanded and len(book.offers) <= row < len(book.reactive):
            rooms[row] = (_most_kw(book, row) if missing_kw > 0.0 else 0.0) - max(
                awards[row].p_kw, 0.0
            )
            room_kw += rooms[row]
    for row, own_kw in enumerate(rooms):
        if own_kw:
            awards[row].p_kw += own_kw * min(missing_kw / room_kw, 1.0)
    balance_with_grid(book, schedule, TOLERANCE_KW, loss_kw)
