"""The devices in the model of one interval: their set-points, their switches and their heat.

The switches say which sources run, which blocks are shed, and in which order the pieces of a cost
that is not convex are used.
"""

import math

import numpy as np

from mgcc.market.dispatch.reactive import trim_reactive
from mgcc.market.formulation.cost_pieces import Pieces
from mgcc.market.formulation.moves import Aim, Costs, Moves
from mgcc.market.formulation.redispatch import LinearRows
from mgcc.market.formulation.sparse_programme import SparseProgramme, Term
from mgcc.market.quantities import TOLERANCE_KW, Flags, Floats
from mgcc.market.rows import load_rows, source_rows, unit_rows
from mgcc.market.schedule import Schedule, serve_loads

_NOISE = 1e-5  # of a solver's answer, as a share of a usual device's power


class DeviceColumns:
    """Their costs are left to `enter_costs`, so that one programme serves several solves."""

    def __init__(
        self, programme: SparseProgramme, moves: Moves, pieces: Pieces, switched: Flags
    ) -> None:
        """For the `switched` sources, running is a decision of its own."""
        self._programme, self._moves, self._book = programme, moves, moves.book
        self._switched, self._corners = switched, pieces
        self._add_set_points(pieces)
        in_order = np.array([self._add_order(pieces, k) for k in pieces.falls()], np.int64)
        self._add_loads()
        if not moves.holds_reactive:
            self._add_capability()
        self._add_heat()
        self.switches = np.concatenate([self.on, self.shed, in_order])
        # The columns that move power on the feeder.
        self.powers = np.concatenate([self.set_points[:-1], self.shed, self.lost])
        self._noise = _NOISE * np.minimum(moves.usual_kw, moves.highest - moves.lowest)

    def enter_costs(self, costs: Costs, cost: Floats, bends: Floats) -> None:
        """Write them into the programme's linear costs and the diagonal of its curvature."""
        pieces = costs.pieces
        cost[self._pieces] = pieces.first_price
        bends[self._pieces] = (pieces.last_price - pieces.first_price) / self._widths
        cost[self.on], cost[self.shed] = costs.running * self._switched, costs.shedding
        cost[self.lost] = costs.lost_load_price

    def hold_reactive(self, may_fall: Flags, may_rise: Flags, lower: Floats, upper: Floats) -> None:
        """Let each unit's reactive power move only in these directions, or to zero as it stops."""
        q, now = self.q, self._moves.now[self.q]
        at_rest = now.copy()
        at_rest[self._free] = 0.0
        lower[q] = np.where(may_fall, lower[q], np.minimum(now, at_rest))
        upper[q] = np.where(may_rise, upper[q], np.maximum(now, at_rest))

    def over_powers(self, rows: LinearRows) -> tuple[Floats, Floats]:
        """The slopes of each row for the columns in `powers`, and its constant."""
        book, units, blocks = self._book, len(self.p), self._book.blocks
        constant, per_kw, per_kvar = rows
        per_load_kw = per_kw[:, units:] + per_kvar[:, units:] * book.demands["kvar_per_kw"]
        per_block = per_load_kw.take(blocks["load"], 1) * blocks["p_kw"]
        per_lost_kw = (per_load_kw @ self.lost_shares)[:, None]
        slopes = np.concatenate([per_kw[:, :units], per_kvar[:, :units], per_block, per_lost_kw], 1)
        return slopes, constant - per_load_kw @ book.demands["p_kw"]

    def sagging(self, values: Floats) -> float:
        """By how much the true costs lie above the chords that stand for them, if noticeably."""
        used, moves = values[self._pieces], self._moves
        sagging = float(self._corners.sag @ (used * (self._widths - used)))
        return sagging * (sagging > _NOISE * moves.usual_kw * moves.usual_price)

    def schedule(self, values: Floats) -> Schedule:
        moves, book, pieces, noise = self._moves, self._book, self._corners, self._noise
        sources, units = source_rows(book), unit_rows(book)
        set_points, owner = values[self.set_points], pieces.owner
        for corners in (pieces.low, pieces.high):
            near = abs(set_points[owner] - corners) <= noise[owner]
            set_points[owner[near]] = corners[near]
        for exactly in (moves.now, moves.lowest, moves.highest, 0.0):
            np.copyto(set_points, exactly, where=abs(set_points - exactly) <= noise)
        p_kw, q_kvar = set_points[units], set_points[units.stop : -1]
        stays = moves.must_run if moves.aim is Aim.OPTIMUM else moves.running
        in_use = stays | (p_kw[sources] > 0) | (q_kvar[sources] != 0)
        on = (values[self.on] > 0.5) & (self._switched | in_use)
        at_least_kw = np.maximum(p_kw[sources], moves.lowest[sources])
        p_kw[sources] = np.minimum(at_least_kw, moves.highest[sources]) * on

        schedule = moves.start.copy()
        schedule.awards["p_kw"][units], schedule.awards["q_kvar"][units] = p_kw + 0.0, q_kvar
        schedule.awards["on"][sources], schedule.shed[:] = on, values[self.shed] > 0.5
        schedule.exchange[0] = set_points[-1] + 0.0
        lost_kw = float(values[self.lost[0]])
        serve_loads(book, schedule, lost_kw if lost_kw > _NOISE * moves.usual_kw else 0.0)
        trim_reactive(book, schedule, 0.0)
        return schedule

    def _add_set_points(self, pieces: Pieces) -> None:
        """Each is its lowest value and the pieces that it uses. A source's is 0 unless it runs."""
        programme, moves = self._programme, self._moves
        sources, units = source_rows(self._book), len(self._book.reactive)
        lowest, highest = moves.lowest.copy(), moves.highest.copy()
        lowest[sources] = 0.0
        highest[sources] *= moves.may_run
        self.set_points = programme.variables(lowest, highest)
        self.p, self.q = self.set_points[:units], self.set_points[units:-1]
        always = moves.may_run & (moves.must_run | ~self._switched)
        self.on, self._widths = programme.variables(always, moves.may_run), pieces.width
        self._pieces = programme.variables(0.0, self._widths)
        sums = programme.constrain([(self.set_points, 1.0)], lowest, lowest)
        programme.add_term(sums[pieces.owner], self._pieces, -1.0)
        programme.add_term(sums[sources], self.on, -moves.lowest[sources])
        self._free = (moves.may_run & ~always).nonzero()[0]
        if len(self._free):
            free = np.zeros(len(sums), bool)
            free[self._free] = True
            needs_on = free[pieces.owner].nonzero()[0]
            limits: list[Term] = [
                (self._pieces[needs_on], 1.0),
                (self.on[pieces.owner[needs_on]], -self._widths[needs_on]),
            ]
            programme.constrain(limits, -math.inf, np.zeros(len(needs_on)))

    def _add_order(self, pieces: Pieces, cheaper: int) -> int:
        """A switch that opens the pieces from this one on, once those before it are used up."""
        programme, owner = self._programme, pieces.owner[cheaper]
        first, last = np.searchsorted(pieces.owner, [owner, owner + 1])
        switch = programme.variables(0.0, 1.0)
        if self._moves.aim is Aim.PRICES:
            programme.fix(switch, self._moves.now[owner] > pieces.low[cheaper])
        for span, sign in ((slice(first, cheaper), -1.0), (slice(cheaper, last), 1.0)):
            terms = [(self._pieces[span], sign), (switch, -sign * self._widths[span].sum())]
            programme.constrain(terms, -math.inf, 0.0)
        return int(switch)

    def _add_loads(self) -> None:
        """Blocks, and the load that was lost already. No more firm load than that may be cut."""
        programme, moves, book = self._programme, self._moves, self._book
        shed, loads = moves.start.shed, moves.start.awards[load_rows(book)]
        may_switch = moves.lost_kw == 0 and moves.aim is not Aim.PRICES
        free = (book.blocks["p_kw"] > TOLERANCE_KW) & may_switch
        self.shed = programme.variables(shed & ~free, shed | free)
        self.lost = programme.variables(np.zeros(1), moves.lost_kw)
        self.lost_shares = loads["unserved_kw"] / (moves.lost_kw or 1.0)

    def _add_capability(self) -> None:
        programme, moves, offers = self._programme, self._moves, self._book.reactive
        p, q, free = self.p, self.q, self._free
        largest = np.maximum(-moves.lowest, moves.highest)
        largest_kw, largest_kvar = largest[p], largest[q]
        able = largest_kvar > 0
        tight = able & (np.hypot(largest_kw, largest_kvar) > offers["rating_kva"])
        # A circle must leave room for the active power that the bid itself allows.
        radii = np.maximum(offers["rating_kva"], largest_kw)
        programme.within_circles(p[tight], q[tight], radii[tight])
        for side in ("first", "second"):
            most, fall = offers[f"{side}_kvar"], offers[f"{side}_fall"]
            if len(cut := (np.isfinite(most) & able).nonzero()[0]):
                programme.constrain([(q[cut], 1.0), (p[cut], fall[cut])], -math.inf, most[cut])
        if len(free := free[able[free]]):
            limits = np.array([-moves.highest[q[free]], moves.lowest[q[free]]])
            terms: list[Term] = [(q[free], [[1.0], [-1.0]]), (self.on[free], limits)]
            programme.constrain(terms, -math.inf, np.zeros(limits.shape))

    def _add_heat(self) -> None:
        book, programme = self._book, self._programme
        if not (wanted_kw := math.fsum(book.heat_demands)):
            return
        sizes_kw, prices = book.boilers["heat_max_kw"], book.boilers["price"]
        boilers = programme.variables(0.0, sizes_kw.clip(max=wanted_kw), prices)
        # Heat is lost only once every boiler is at its limit.
        lost_price = prices.max(initial=book.terms.lost_heat_price)
        lost = programme.variables(0.0, max(wanted_kw - sizes_kw.sum(), 0.0), lost_price)
        recovered = (self.p[source_rows(book)], book.offers["heat_ratio"])
        programme.constrain([recovered, (boilers, 1.0), (lost, 1.0)], wanted_kw, math.inf)
