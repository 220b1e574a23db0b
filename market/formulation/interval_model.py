"""One interval's dispatch on a linearised feeder, for redispatch, prevention, `exact` and prices.

It is convex but for its switches: which sources run, which blocks are shed, and in which order
the pieces of a cost that is not convex are used.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mgcc.market.dispatch.reactive import trim_reactive
from mgcc.market.formulation.cost_pieces import Pieces
from mgcc.market.formulation.moves import LEAST_PER_KVAR, Aim, Costs, Moves
from mgcc.market.formulation.redispatch import Linear, LinearFeeder, LossCurvature
from mgcc.market.formulation.sparse_programme import SparseProgramme, Term
from mgcc.market.formulation.switches import solve_with_switches
from mgcc.market.quantities import TOLERANCE_KW, Counts, Flags, Floats
from mgcc.market.rows import load_rows, source_rows, unit_rows
from mgcc.market.schedule import Schedule, serve_loads

_NOISE = 1e-5  # of a solver's answer, as a share of a usual device's power
_NUDGE = 3e-5  # likewise: what may be traded at the market price, to choose among valid prices


class Multipliers(NamedTuple):
    """A kWh more of load adds to the cost its slope in each of these rows, times their weight."""

    energy: float
    reactive: float
    voltages: Floats
    currents: Floats  # a row for each, along and across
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
        spare_kw: float = 0.0,
    ) -> None:
        """The `firm` rows have to stay at or below zero, and supply exceeds demand by `spare_kw`.

        With `best_effort` a limit of the feeder may stay broken, at the price of lost load for
        each kW that the best-placed agent would have to move.
        """
        self._moves, self._book, self._costs = moves, moves.book, costs
        self._programme, self._best_effort = SparseProgramme(), best_effort
        self._add_set_points(firm)
        self._add_loads()
        self._add_capability()
        self._add_heat()
        self._add_balances(feeder, spare_kw)
        self._add_loss_curvature(feeder.curvature)
        self._add_limits(feeder)
        rows = self._add_rows(firm, -math.inf)
        for row, limit in zip(rows, firm, strict=True):
            if len(limit.per_running):
                self._programme.add_term(row, self._on, limit.per_running)

    def hold_reactive(self, may_fall: Flags, may_rise: Flags) -> None:
        """Let each unit's reactive power move only in these directions, or to zero as it stops."""
        programme, q, now = self._programme, self._q, self._moves.now[self._q]
        stops = np.zeros(len(q), bool)
        stops[: len(self._on)] = programme.lower[self._on] < programme.upper[self._on]
        lower, upper = (np.where(stops, side(now, 0), now) for side in (np.minimum, np.maximum))
        programme.lower[q] = np.where(may_fall, programme.lower[q], lower)
        programme.upper[q] = np.where(may_rise, programme.upper[q], upper)

    def solve(self, switches: Floats | None = None) -> Answer | None:
        """The cheapest schedule, with these `switches` if they are given. None if there is none."""
        programme, moves = self._programme, self._moves
        whole = np.concatenate([self._on, self._shed, self._in_order])
        given = switches is not None and len(switches) == len(whole)
        if switches is not None and given:
            programme.fix(whole, switches)
        found = solve_with_switches(
            programme.problem(), whole, moves.usual_kw, moves.usual_price, moves.aim is Aim.OPTIMUM
        )
        if found is None:
            return None
        values, duals, pieces = found.solution.values, found.solution.duals, self._costs.pieces
        used = values[self._pieces]
        sagging = float(pieces.sag @ (used * (pieces.width - used)))
        gap = found.gap + sagging * (sagging > _NOISE * moves.usual_kw * moves.usual_price)
        proven = moves.aim is Aim.OPTIMUM and not given
        schedule = self._schedule(values)
        energy, reactive = duals[self._balances]
        return Answer(
            schedule._replace(gap=gap * self._book.terms.hours if proven else math.nan),
            values[whole].round(),
            Multipliers(
                energy,
                reactive,
                duals[self._voltages] / self._voltage_scales,
                duals[self._currents] / self._current_scales[:, None],
                -duals[self._flows],
            ),
        )

    def _add_set_points(self, firm: Sequence[Linear]) -> None:
        """Each is its lowest value and the pieces that it uses. A source's is 0 unless it runs."""
        programme, moves, pieces = self._programme, self._moves, self._costs.pieces
        sources, units = source_rows(self._book), len(self._book.reactive)
        switched = moves.committed
        for limit in firm:
            if len(limit.per_running):
                switched = switched | (limit.per_running != 0)
        self._switched = switched
        lowest, base, highest = moves.lowest.copy(), moves.lowest.copy(), moves.highest.copy()
        lowest[sources] = base[sources] = 0.0
        highest[sources] *= moves.may_run
        self._set_points = programme.variables(lowest, highest)
        self._p, self._q = self._set_points[:units], self._set_points[units:-1]
        always = moves.may_run & (moves.must_run | ~switched)
        self._on = programme.variables(always, moves.may_run, self._costs.running * switched)

        self._pieces = programme.variables(0.0, pieces.width, pieces.first_price)
        rise = pieces.last_price - pieces.first_price
        programme.add_squares(self._pieces, rise / pieces.width / 2)
        sums = programme.constrain([(self._set_points, 1.0)], base, base)
        programme.add_term(sums[pieces.owner], self._pieces, -1.0)
        programme.add_term(sums[sources], self._on, -moves.lowest[sources])
        free = np.zeros(len(sums), bool)
        free[sources] = moves.may_run & ~always
        if (own := free[pieces.owner]).any():
            limits: list[Term] = [
                (self._pieces[own], 1.0),
                (self._on[pieces.owner[own]], -pieces.width[own]),
            ]
            programme.constrain(limits, -math.inf, np.zeros(own.sum()))
        self._free = np.flatnonzero(free)
        self._in_order = np.array([self._add_order(pieces, k) for k in pieces.falls()], np.int64)

    def _add_order(self, pieces: Pieces, cheaper: int) -> int:
        """A switch that opens the pieces from this one on, once those before it are used up."""
        programme, owner = self._programme, pieces.owner[cheaper]
        first, last = np.searchsorted(pieces.owner, [owner, owner + 1])
        switch = programme.variables(0.0, 1.0)
        if self._moves.aim is Aim.PRICES:
            programme.fix(switch, self._moves.now[owner] > pieces.low[cheaper])
        for span, sign in ((slice(first, cheaper), -1.0), (slice(cheaper, last), 1.0)):
            terms = [(self._pieces[span], sign), (switch, -sign * pieces.width[span].sum())]
            programme.constrain(terms, -math.inf, 0.0)
        return int(switch)

    def _add_loads(self) -> None:
        """Blocks, and the load that was lost already. No more firm load than that may be cut."""
        programme, moves, book = self._programme, self._moves, self._book
        shed, loads = moves.start.shed, moves.start.awards[load_rows(book)]
        free = (book.blocks["p_kw"] > TOLERANCE_KW) & (moves.lost_kw == 0)
        free &= moves.aim is not Aim.PRICES
        self._shed = programme.variables(shed & ~free, shed | free, self._costs.shedding)
        self._lost = programme.variables([0.0], moves.lost_kw, self._costs.lost_load_price)
        self._lost_shares = loads["unserved_kw"] / (moves.lost_kw or 1.0)

    def _add_capability(self) -> None:
        programme, moves, offers = self._programme, self._moves, self._book.reactive
        if moves.holds_reactive:
            return
        p, q, free = self._p, self._q, self._free
        largest = np.maximum(-moves.lowest, moves.highest)
        tight = (largest[q] > 0) & (np.hypot(largest[p], largest[q]) > offers["rating_kva"])
        # A circle must leave room for the active power that the bid itself allows.
        radii = np.maximum(offers["rating_kva"], largest[p])
        programme.within_circles(p[tight], q[tight], radii[tight])
        for side in ("first", "second"):
            most, fall = offers[f"{side}_kvar"], offers[f"{side}_fall"]
            if (own := np.isfinite(most) & (largest[q] > 0)).any():
                programme.constrain([(q[own], 1.0), (p[own], fall[own])], -math.inf, most[own])
        for sign, limit in ((1.0, moves.highest), (-1.0, -moves.lowest)) if len(free) else ():
            terms: list[Term] = [(q[free], sign), (self._on[free], -limit[q[free]])]
            programme.constrain(terms, -math.inf, np.zeros(len(free)))

    def _add_heat(self) -> None:
        book, programme = self._book, self._programme
        if not (wanted_kw := float(book.heat_demands.sum())):
            return
        sizes_kw, prices = book.boilers["heat_max_kw"], book.boilers["price"]
        boilers = programme.variables(0.0, sizes_kw.clip(max=wanted_kw), prices)
        # Heat is lost only once every boiler is at its limit.
        lost_price = prices.max(initial=book.terms.lost_heat_price)
        lost = programme.variables(0.0, max(wanted_kw - sizes_kw.sum(), 0.0), lost_price)
        recovered = (self._p[source_rows(book)], book.offers["heat_ratio"])
        programme.constrain([recovered, (boilers, 1.0), (lost, 1.0)], wanted_kw, math.inf)

    def _add_balances(self, feeder: LinearFeeder, spare_kw: float) -> None:
        programme, moves, terms = self._programme, self._moves, self._book.terms
        lost, reactive = feeder.loss_kw, feeder.loss_kvar
        active = Linear(-lost.constant - spare_kw, 1 - lost.per_kw, -lost.per_kvar)
        kvar = Linear(-reactive.constant, -reactive.per_kw, 1 - reactive.per_kvar)
        self._balances = self._add_rows([active, kvar], 0.0)
        programme.add_term(self._balances[0], self._set_points[-1], 1.0)
        if moves.aim is Aim.PRICES:
            nudge_kw = _NUDGE * moves.usual_kw
            nudge = programme.variables(-nudge_kw, nudge_kw, moves.price)
            programme.add_term(self._balances[0], nudge, 1.0)
            # The surcharge only keeps reactive power from burning energy, and is no real cost.
            programme.add_cost(self._q, feeder.surcharge * lost.per_kvar[: len(self._q)])
        elif feeder.surcharge:
            columns, slopes, _ = self._over_columns([lost])
            programme.add_cost(columns, feeder.surcharge * slopes[0])

        most_kvar, reluctance = math.inf, 0.0
        if terms.islanded:
            most_kvar, reluctance = math.inf if self._best_effort else 0.0, terms.lost_load_price
        elif terms.good_citizen and not moves.holds_reactive:
            # Its duty outweighs the losses that it causes, but no limit of the feeder.
            loss_price = abs(moves.price) + feeder.surcharge
            reluctance = 3 * LEAST_PER_KVAR * moves.usual_price
            reluctance += 2 * loss_price * float(np.abs(lost.per_kvar).max(initial=0))
        if reluctance:
            signs = np.array([1.0, -1.0])
            grid = programme.variables(0.0, most_kvar, reluctance + signs * terms.reactive_price)
            programme.add_term(self._balances[1], grid, signs)
        else:
            grid = programme.variables(-most_kvar, most_kvar, terms.reactive_price)
            programme.add_term(self._balances[1], grid, 1.0)

    def _add_loss_curvature(self, curvature: LossCurvature) -> None:
        """With a column for the change in each branch's flow, which keeps the problem sparse."""
        programme, book, count = self._programme, self._book, len(curvature.upstream)
        self._flows = np.zeros(0, np.int64)
        if not count:
            return
        units, loads, blocks = unit_rows(book), load_rows(book), book.blocks
        branch, inner = curvature.branch, np.flatnonzero(curvature.upstream >= 0)
        shares = np.stack([np.ones(len(book.demands)), book.demands["kvar_per_kw"]])
        about = np.stack([curvature.p_kw, curvature.q_kvar])
        fixed = -about
        fixed[:, loads] -= shares * book.demands["p_kw"]
        sums = np.stack([np.bincount(branch + 1, own, count + 1)[1:] for own in fixed])
        flows = programme.variables(np.full((2, count), -math.inf), math.inf)
        programme.add_squares(flows, curvature.cost)
        rows = programme.constrain([(flows, 1.0)], sums, sums)
        self._flows = rows[0]
        programme.add_term(rows[:, curvature.upstream[inner]], flows[:, inner], -1.0)
        set_points, fed = np.stack([self._p, self._q]), -1.0 * (branch >= 0)
        programme.add_term(rows[:, branch[units]], set_points, fed[units])
        at_loads, relief = rows[:, branch[loads]], shares * fed[loads]
        if len(blocks):
            by_block = relief[:, blocks["load"]] * blocks["p_kw"]
            programme.add_term(at_loads[:, blocks["load"]], self._shed, by_block)
        if self._moves.lost_kw:
            programme.add_term(at_loads, self._lost, relief * self._lost_shares)
        if curvature.own_cost.any():
            programme.add_squares(set_points, curvature.own_cost, about[:, units])

    def _add_limits(self, feeder: LinearFeeder) -> None:
        """Rows are in kW of the best-placed agent, so that solvers and best effort weigh alike."""
        programme, currents = self._programme, feeder.currents
        self._voltage_scales = np.array([limit.steepest() for limit in feeder.voltages])
        self._voltages = self._add_rows(feeder.voltages, -math.inf, self._voltage_scales)
        scales = np.array([max(own.along.steepest(), own.across.steepest()) for own in currents])
        parts = [part for own in currents for part in (own.along, own.across)]
        self._currents = self._add_rows(parts, 0.0, scales.repeat(2)).reshape(-1, 2)
        self._current_scales = scales
        if currents:
            phasors = programme.variables(np.full(self._currents.shape, -math.inf), math.inf)
            programme.add_term(self._currents, phasors, -1.0)
            radii = np.array([own.highest for own in currents]) / scales
            programme.within_circles(phasors[:, 0], phasors[:, 1], radii)
        if self._best_effort:
            rows = np.append(self._voltages, self._currents[:, 0])
            price = max(self._book.terms.lost_load_price, 10 * self._moves.usual_price)
            programme.add_term(rows, programme.variables(np.zeros(len(rows)), math.inf, price), -1)

    def _add_rows(
        self, linears: Sequence[Linear], lowest: float, scales: Floats | None = None
    ) -> Counts:
        """Keep each expression, divided by its scale, between `lowest` and zero."""
        if not linears:
            return np.zeros(0, np.int64)
        columns, slopes, constants = self._over_columns(linears)
        if scales is not None:
            slopes, constants = slopes / scales[:, None], constants / scales
        return self._programme.constrain([(columns[None], slopes)], lowest - constants, -constants)

    def _over_columns(self, linears: Sequence[Linear]) -> tuple[Counts, Floats, Floats]:
        """The columns, each expression's slopes for them, and its constant."""
        book, units, blocks = self._book, unit_rows(self._book), self._book.blocks
        per_kw = np.array([linear.per_kw for linear in linears])
        per_kvar = np.array([linear.per_kvar for linear in linears])
        per_load_kw = np.array([linear.per_load_kw(book) for linear in linears])
        per_block = per_load_kw[:, blocks["load"]] * blocks["p_kw"]
        per_lost_kw = (per_load_kw @ self._lost_shares)[:, None]
        return (
            np.concatenate([self._p, self._q, self._shed, self._lost]),
            np.hstack([per_kw[:, units], per_kvar[:, units], per_block, per_lost_kw]),
            np.array([own.constant for own in linears]) - per_load_kw @ book.demands["p_kw"],
        )

    def _schedule(self, values: Floats) -> Schedule:
        moves, book, pieces = self._moves, self._book, self._costs.pieces
        sources, units = source_rows(book), unit_rows(book)
        set_points = values[self._set_points]
        noise = _NOISE * np.minimum(moves.usual_kw, moves.highest - moves.lowest)
        for corners in (pieces.low, pieces.high):
            near = np.abs(set_points[pieces.owner] - corners) <= noise[pieces.owner]
            set_points[pieces.owner[near]] = corners[near]
        for exactly in (moves.now, moves.lowest, moves.highest, np.zeros(len(noise))):
            set_points = np.where(np.abs(set_points - exactly) <= noise, exactly, set_points)
        p_kw, q_kvar = set_points[self._p], set_points[self._q]
        stays = moves.must_run if moves.aim is Aim.OPTIMUM else moves.running
        in_use = stays | (p_kw[sources] > 0) | (q_kvar[sources] != 0)
        on = (values[self._on] > 0.5) & (self._switched | in_use)
        p_kw[sources] = p_kw[sources].clip(moves.lowest[sources], moves.highest[sources]) * on

        schedule = moves.start.copy()
        schedule.awards["p_kw"][units], schedule.awards["q_kvar"][units] = p_kw + 0.0, q_kvar
        schedule.awards["on"][sources], schedule.shed[:] = on, values[self._shed] > 0.5
        schedule.exchange[0] = set_points[-1] + 0.0
        lost_kw = float(values[self._lost[0]])
        serve_loads(book, schedule, lost_kw if lost_kw > _NOISE * moves.usual_kw else 0.0)
        trim_reactive(book, schedule, 0.0)
        return schedule._replace(reactive_set=not moves.holds_reactive)
