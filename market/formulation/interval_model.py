"""One interval's dispatch on a linearised feeder, for redispatch, prevention, `exact` and prices.

It is convex but for the devices' switches. A search solves it again and again, each time with the
feeder linearised afresh. So the programme is stated once, and each solve fills in its numbers.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mgcc.market.formulation.interval_devices import DeviceColumns
from mgcc.market.formulation.matrix import Matrix, places_of
from mgcc.market.formulation.moves import LEAST_PER_KVAR, Aim, Costs, Moves
from mgcc.market.formulation.redispatch import Linear, LinearFeeder, LinearRows, LossCurvature
from mgcc.market.formulation.sparse_programme import Problem, SparseProgramme
from mgcc.market.formulation.switches import solve_with_switches
from mgcc.market.quantities import Flags, Floats
from mgcc.market.rows import load_rows, unit_rows
from mgcc.market.schedule import Schedule

_NUDGE = 3e-5  # of a usual device's power: traded at the market price, to choose among valid prices
_SIGNS = np.array([1.0, -1.0])


class Multipliers(NamedTuple):
    """A kWh more of load adds to the cost its slope in each of these rows, times their weight."""

    energy: float
    reactive: float
    limits: Floats  # in the order of the feeder's rows
    flows: Floats  # by branch, what the curvature of losses adds to a kWh behind it


class Answer(NamedTuple):
    schedule: Schedule  # its `gap` is NaN if the switches were given
    switches: Floats
    multipliers: Multipliers


class IntervalModel:
    def __init__(
        self,
        moves: Moves,
        costs: Costs,
        feeder: LinearFeeder,
        firm: Sequence[Linear] = (),
        best_effort: bool = False,
    ) -> None:
        """It serves all feeders with as many limits, and all costs with such pieces.

        The `firm` rows have to stay at or below zero. With `best_effort` a limit of the feeder may
        stay broken, at the price of lost load for each kW that the best-placed agent would have to
        move.
        """
        self._moves, self._book, self._best_effort = moves, moves.book, best_effort
        programme, switched = SparseProgramme(), moves.committed
        for limit in firm:
            if len(limit.per_running):
                switched = switched | (limit.per_running != 0)
        self._devices = devices = DeviceColumns(programme, moves, costs.pieces, switched)
        self._add_feeder_rows(programme, feeder)
        self._add_exchange(programme)
        self._add_flows(programme, feeder.curvature)
        if firm:
            self._add_firm_rows(programme, firm)
        self._stated = programme.problem()
        matrix = self._stated.matrix
        wanted = places_of(self._rows[:, None], devices.powers)
        self._slopes = places_of(matrix.rows, matrix.columns).searchsorted(wanted)

    def solve(
        self,
        costs: Costs,
        feeder: LinearFeeder,
        switches: Floats | None = None,
        spare_kw: float = 0.0,
        reactive_may: Flags | None = None,
    ) -> Answer | None:
        """The cheapest schedule, with these `switches` if they are given. None if there is none.

        Supply exceeds demand by `spare_kw`. `reactive_may` has two rows: the units whose reactive
        power may fall, and those whose may rise.
        """
        moves, devices = self._moves, self._devices
        problem, scales = self._filled(costs, feeder, spare_kw)
        if reactive_may is not None:
            devices.hold_reactive(reactive_may[0], reactive_may[1], problem.lower, problem.upper)
        whole = devices.switches
        given = switches is not None and len(switches) == len(whole)
        if given:
            problem.lower[whole] = problem.upper[whole] = switches
        prove = moves.aim is Aim.OPTIMUM
        found = solve_with_switches(problem, whole, moves.usual_kw, moves.usual_price, prove)
        if found is None:
            return None
        values, duals, gap = found.solution.values, found.solution.duals, math.nan
        if prove and not given:
            gap = (found.gap + devices.sagging(values)) * self._book.terms.hours
        schedule = devices.schedule(values)._replace(gap=gap, reactive_set=not moves.holds_reactive)
        weights = duals[self._rows]
        energy, reactive = weights[-2:].tolist()
        limits, flows = weights[:-2] / scales[:-2], -duals[self._flow_rows[0]]
        return Answer(schedule, values[whole].round(), Multipliers(energy, reactive, limits, flows))

    def _add_feeder_rows(self, programme: SparseProgramme, feeder: LinearFeeder) -> None:
        """The limits, and in place of the losses the balances of active and reactive power."""
        count, voltages = len(feeder.rows.constant), feeder.voltages
        self._rows = rows = programme.constrain([], np.zeros(count), 0.0)
        programme.add_term(rows[:, None], self._devices.powers, 1.0)
        supply = np.zeros((2, *feeder.rows.per_kw[-2:].shape))
        supply[0, 0] = supply[1, 1] = 1.0
        self._supply = self._devices.over_powers(LinearRows(np.zeros(2), *supply))
        self._circles = (count - 2 - voltages) // 2
        if self._circles:
            phasors = programme.variables(np.full(2 * self._circles, -math.inf), math.inf)
            programme.add_term(rows[voltages:-2], phasors, -1.0)
            programme.within_circles(phasors[::2], phasors[1::2], 1.0)
        if self._best_effort:
            rows = np.append(rows[:voltages], rows[voltages:-2:2])
            price = max(self._book.terms.lost_load_price, 10 * self._moves.usual_price)
            programme.add_term(rows, programme.variables(np.zeros(len(rows)), math.inf, price), -1)

    def _add_exchange(self, programme: SparseProgramme) -> None:
        moves, terms, (active, reactive) = self._moves, self._book.terms, self._rows[-2:, None]
        programme.add_term(active, self._devices.set_points[-1:], 1.0)
        if moves.aim is Aim.PRICES:
            nudge_kw = _NUDGE * moves.usual_kw
            programme.add_term(active, programme.variables(-nudge_kw, nudge_kw, moves.price), 1.0)
        self._reluctant = terms.islanded or (terms.good_citizen and not moves.holds_reactive)
        signs, lowest = (_SIGNS, 0.0) if self._reluctant else (_SIGNS[:1], -math.inf)
        highest = 0.0 if terms.islanded and not self._best_effort else math.inf
        self._grid_kvar = programme.variables(lowest, highest, signs * terms.reactive_price)
        programme.add_term(reactive, self._grid_kvar, signs)

    def _add_flows(self, programme: SparseProgramme, curvature: LossCurvature) -> None:
        """A column for the change in each branch's flow keeps the curvature of losses sparse."""
        book, devices, count = self._book, self._devices, len(curvature.upstream)
        self._flows = flows = programme.variables(np.full((2, count), -math.inf), math.inf)
        self._flow_rows = rows = programme.constrain([(flows, 1.0)], np.zeros((2, count)), 0.0)
        if not count:
            return
        units, loads, blocks = unit_rows(book), load_rows(book), book.blocks
        branch, inner = curvature.branch, (curvature.upstream >= 0).nonzero()[0]
        programme.add_term(rows.take(curvature.upstream[inner], 1), flows.take(inner, 1), -1.0)
        at_agents, fed = rows.take(branch, 1), -1.0 * (branch >= 0)
        self._powers = devices.set_points[:-1].reshape(2, -1)
        programme.add_term(at_agents[:, units], self._powers, fed[units])
        shares = np.ones((2, len(book.demands)))
        shares[1] = book.demands["kvar_per_kw"]
        self._demand = np.zeros(at_agents.shape)
        self._demand[:, loads] = shares * book.demands["p_kw"]
        # Those at the infeed go to a place of their own, which is then left out.
        self._feeding = np.where(branch >= 0, at_agents - rows[0, 0], 2 * count).ravel()
        at_loads, relief = at_agents[:, loads], shares * fed[loads]
        if len(blocks):
            by_block = relief.take(blocks["load"], 1) * blocks["p_kw"]
            programme.add_term(at_loads.take(blocks["load"], 1), devices.shed, by_block)
        if self._moves.lost_kw:
            programme.add_term(at_loads, devices.lost, relief * devices.lost_shares)

    def _add_firm_rows(self, programme: SparseProgramme, firm: Sequence[Linear]) -> None:
        devices, parts = self._devices, zip(*(limit[:3] for limit in firm), strict=True)
        slopes, constants = devices.over_powers(LinearRows._make(map(np.array, parts)))
        rows = programme.constrain([(devices.powers[None], slopes)], -math.inf, -constants)
        for row, limit in zip(rows, firm, strict=True):
            if len(limit.per_running):
                programme.add_term(row, devices.on, limit.per_running)

    def _filled(
        self, costs: Costs, feeder: LinearFeeder, spare_kw: float
    ) -> tuple[Problem, Floats]:
        """The problem with these numbers, and what each of the feeder's rows was divided by.

        Limits are in kW of the best-placed agent, so that solvers and best effort weigh them alike.
        """
        stated, devices, (_, per_kw, per_kvar) = self._stated, self._devices, feeder.rows
        cost, bends = stated.cost.copy(), np.zeros(len(stated.cost))
        row_lower, row_upper = stated.row_lower.copy(), stated.row_upper.copy()
        devices.enter_costs(costs, cost, bends)
        slopes, constants = devices.over_powers(feeder.rows)
        self._charge_losses(feeder, slopes[-2], cost)

        scales = np.maximum(abs(per_kw), abs(per_kvar)).max(axis=1, initial=0.0)
        scales[scales == 0] = 1.0
        along, across = scales[feeder.voltages : -2 : 2], scales[feeder.voltages + 1 : -2 : 2]
        along[:] = across[:] = np.maximum(along, across)
        scales[-2:] = -1.0  # A balance is the supply less the losses.
        slopes, bounds = slopes / scales[:, None], -constants / scales
        slopes[-2:] += self._supply[0]
        bounds[-2:] -= self._supply[1]
        bounds[-2] += spare_kw
        row_lower[self._rows] = row_upper[self._rows] = bounds
        row_lower[self._rows[: feeder.voltages]] = -math.inf
        radii = stated.radii.copy()
        radii[len(radii) - self._circles :] = feeder.highest_current / along

        if self._flows.size:
            curvature = feeder.curvature
            fixed = -(curvature.about + self._demand).ravel()
            sums = np.bincount(self._feeding, fixed, self._flows.size + 1)[:-1].reshape(2, -1)
            row_lower[self._flow_rows] = row_upper[self._flow_rows] = sums
            bends[self._flows] = 2 * curvature.cost
            if np.count_nonzero(curvature.unit_cost):
                bends[self._powers] = bend = 2 * curvature.unit_cost
                cost[self._powers] -= bend * curvature.about[:, : len(bend)]

        rows, columns, values, shape = stated.matrix
        values = values.copy()
        values[self._slopes] = slopes
        used, bent = values.nonzero()[0], bends.nonzero()[0]
        problem = stated._replace(
            cost=cost,
            curvature=Matrix(bent, bent, bends[bent], (len(cost), len(cost))),
            lower=stated.lower.copy(),
            upper=stated.upper.copy(),
            matrix=Matrix(rows[used], columns[used], values[used], shape),
            row_lower=row_lower,
            row_upper=row_upper,
            radii=radii,
        )
        return problem, scales

    def _charge_losses(self, feeder: LinearFeeder, slopes: Floats, cost: Floats) -> None:
        """Add the surcharge on losses with these `slopes`, and the cost of reactive imports."""
        moves, devices, per_kvar = self._moves, self._devices, feeder.rows.per_kvar[-2]
        if moves.aim is Aim.PRICES:
            # The surcharge only keeps reactive power from burning energy, and is no real cost.
            cost[devices.q] += feeder.surcharge * per_kvar[: len(devices.q)]
        elif feeder.surcharge:
            cost[devices.powers] += feeder.surcharge * slopes
        if self._book.terms.islanded:
            cost[self._grid_kvar] += self._book.terms.lost_load_price
        elif self._reluctant:
            # A good citizen's duty outweighs the losses that it causes, but no limit of the feeder.
            loss_price = abs(moves.price) + feeder.surcharge
            reluctance = 3 * LEAST_PER_KVAR * moves.usual_price
            cost[self._grid_kvar] += reluctance + 2 * loss_price * abs(per_kvar).max(initial=0)
