"""Dispatching on the AC feeder: linearise, solve the model, solve the flow afresh, and repeat."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mgcc.agents.control.ac_dispatch import AcDispatcher, Dispatch, Status, missing_kvar
from mgcc.agents.control.linearised_feeder import Foreseen, LinearisedFeeder, PortPrices
from mgcc.agents.control.plan_in_force import PlanInForce
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.commitment import with_reserve
from mgcc.market.formulation.interval_model import Answer, IntervalModel
from mgcc.market.formulation.moves import Aim, Moves
from mgcc.market.formulation.redispatch import Linear, LinearFeeder
from mgcc.market.quantities import TOLERANCE_KW, Flags, Floats
from mgcc.market.rows import unit_rows
from mgcc.market.schedule import snap, unserved_kw

_MOST_ROUNDS = 25
_PATIENT_ROUNDS = 10  # after these the margins double with each round
_BEST_EFFORT_ROUNDS = 4
_EARLY_ROUNDS = 2  # in which the switches are chosen anew, and the surcharge may fall
_REFINING_ROUNDS = {Aim.LEAST_CHANGE: 4, Aim.OPTIMUM: 10, Aim.PRICES: 6}
# A search has settled once the square of its last step is this share of the losses.
_SETTLED = {Aim.LEAST_CHANGE: 1e-2, Aim.OPTIMUM: 1e-5, Aim.PRICES: 1e-5}


class Outcome(NamedTuple):
    dispatch: Dispatch
    prices: PortPrices


class FeederCheck:
    def __init__(self, dispatcher: AcDispatcher, optimal: bool) -> None:
        """With `optimal`, redispatch clears the book anew; otherwise it changes least."""
        self._dispatcher, self._optimal = dispatcher, optimal

    def with_losses(self, book: OrderBook, cleared: Dispatch, price: float) -> Dispatch:
        """The optimum with the feeder's losses, whatever its limits, from the one without them."""
        flow, terms, unaware = cleared.flow, book.terms, cleared.schedule
        if not len(self._dispatcher.tree.upstream) or np.isnan(flow.v_pu).all():
            return cleared
        if not missing_kvar(terms, cleared.grid_kvar):
            # A good citizen's reactive power is a duty, which follows from its active power.
            holds_reactive = terms.good_citizen and not terms.islanded
            moves = _moves(with_reserve(book), cleared, price, Aim.OPTIMUM, holds_reactive)
            if found := _Search(self._dispatcher, moves, limited=False).run(cleared):
                if not math.isnan(found.dispatch.schedule.gap):
                    return found.dispatch
                cleared = found.dispatch
        # No dispatch can save more than all the losses, at the dearest price that covers them.
        dearest = max(0.0 if math.isnan(price) else abs(price), abs(terms.buy_price))
        gap = unaware.gap + flow.loss_kw * dearest * terms.hours
        return cleared._replace(schedule=cleared.schedule._replace(gap=gap))

    def redispatch(
        self, book: OrderBook, cleared: Dispatch, price: float, plan: PlanInForce | None = None
    ) -> Dispatch:
        """The cheapest dispatch within the limits, else the least bad, which may be `cleared`.

        The `plan` only saves time. If it has foreseen the limit, the search begins at its powers.
        """
        if not self._dispatcher.holds_limits:
            return cleared
        book, aim = (with_reserve(book), Aim.OPTIMUM) if self._optimal else (book, Aim.LEAST_CHANGE)
        search = _Search(self._dispatcher, _moves(book, cleared, price, aim), limited=True)
        plain = not (self._optimal or book.terms.islanded or cleared.local)
        foreseen = _foreseen(plan, book.terms.interval) if plan and plain else None
        found = search.run(cleared, search.badness(cleared), foreseen)
        return found.dispatch._replace(status=Status.REDISPATCHED) if found else cleared

    def constrained(self, moves: Moves, start: Dispatch, firm: list[Linear]) -> Dispatch | None:
        """As `redispatch`, within further limits. None if those cannot be met."""
        if start.local:
            # The model moves what was ordered, so the reactive power of curves is a constant.
            moves = _moves(moves.book, start, moves.price, moves.aim)
            curve_kvar = start.schedule.awards["q_kvar"] - start.ordered.awards["q_kvar"]
            firm = [
                row._replace(constant=row.constant + row.per_kvar @ curve_kvar[: len(row.per_kvar)])
                for row in firm
            ]
        found = _Search(self._dispatcher, moves, self._dispatcher.holds_limits, firm).run(start)
        return found.dispatch if found else None

    def prices(self, book: OrderBook, dispatch: Dispatch, price: float) -> PortPrices | None:
        """The marginal costs, given the commitment. Limits count only if the dispatch holds all."""
        limited = dispatch.within_limits and self._dispatcher.holds_limits
        moves = _moves(book, dispatch, price, Aim.PRICES)
        found = _Search(self._dispatcher, moves, limited).run(dispatch)
        return found.prices if found else None


def _foreseen(made: PlanInForce, interval: int) -> Foreseen | None:
    """None unless a limit of the feeder binds in this interval of the plan."""
    plan, done = made.plan, interval - made.first
    if abs(plan.congestion[done]).max(initial=0.0) <= 1e-4 * made.books.usual_price:
        return None
    return Foreseen(plan.p_kw[done], plan.q_kvar[done], plan.congestion[done])


def _moves(
    book: OrderBook, start: Dispatch, price: float, aim: Aim, holds_reactive: bool = False
) -> Moves:
    """From what was ordered, and the exchange that there would be if no curve cut any of it."""
    grid_kw, terms = start.grid_kw, book.terms
    if start.local and (cut_kw := float(start.local.cut_kw.sum())):
        grid_kw = snap(grid_kw - cut_kw, -terms.export_kw, terms.import_kw)
    return Moves(book, start.ordered, grid_kw, price, aim, holds_reactive)


class _Search:
    def __init__(
        self, dispatcher: AcDispatcher, moves: Moves, limited: bool, firm: Sequence[Linear] = ()
    ) -> None:
        """Unless it is `limited`, it ignores the feeder's voltages and currents."""
        self._dispatcher, self._moves, self._limited, self._firm = dispatcher, moves, limited, firm
        self._feeder = LinearisedFeeder(dispatcher, moves, limited)
        self._first: LinearFeeder | None = None
        self._helps = np.zeros((2, len(moves.book.reactive)), bool)  # less kvar, and more
        self._spare_kw, self._best_efforts = 0.0, 0
        self._models: dict[tuple[int, bool], IntervalModel] = {}  # by limits and best effort

    def run(
        self, start: Dispatch, to_beat: float = math.inf, foreseen: Foreseen | None = None
    ) -> Outcome | None:
        """The best that it finds. One that breaks a limit counts only if less bad than that."""
        feeder, aim = self._feeder, self._moves.aim
        anchor, best, switches, refinements = feeder.anchor(start), None, None, 0
        if anchor and foreseen:
            # Moves are still priced from the start, and relieve the limits that are broken there.
            self._first = feeder.at(anchor, 1)
            self._reactive_that_helps(self._first)
            anchor = feeder.expect(foreseen, anchor)
        surcharge = feeder.surcharge
        for turn in range(_MOST_ROUNDS):
            if anchor is None or self._best_efforts == _BEST_EFFORT_ROUNDS:
                break
            margins = 0 if aim is Aim.PRICES else 2 ** max(turn - _PATIENT_ROUNDS, 0)
            watched, linear = feeder.watched, feeder.at(anchor, margins)
            # The least change needs the same switches again, unless losses are priced anew.
            repriced = aim is not Aim.LEAST_CHANGE or feeder.surcharge != surcharge
            if (turn < _EARLY_ROUNDS and repriced) or feeder.watched > watched:
                switches = None
            surcharge = feeder.surcharge
            if (answer := self._solve(linear, switches)) is None:
                break
            priced = feeder.learn(answer.multipliers, may_fall=turn < _EARLY_ROUNDS)
            dispatch = self._dispatched(answer, anchor.flow.loss_kvar)
            anchor, switches = feeder.anchor(dispatch), answer.switches
            if self._cuts_load(dispatch):
                continue
            if anchor and self._holds(dispatch):
                best, to_beat, refinements = Outcome(dispatch, feeder.prices), 0.0, refinements + 1
                # A first step can overshoot, so the limits that bind have to be just met.
                settled = priced and self._is_small(linear, dispatch)
                if settled and feeder.just_met(answer.multipliers, anchor):
                    if aim is not Aim.OPTIMUM or not math.isnan(answer.schedule.gap):
                        return best
                    switches = None  # to prove that no others are better
                if refinements == _REFINING_ROUNDS[aim]:
                    break
            elif (badness := self.badness(dispatch)) < to_beat * (1 - 1e-6):
                best, to_beat = Outcome(dispatch, feeder.prices), badness
            elif self._best_efforts > 1:
                break
        if best is None:
            return None
        unproven = best.dispatch.schedule._replace(gap=math.nan)
        return best._replace(dispatch=best.dispatch._replace(schedule=unproven))

    def badness(self, dispatch: Dispatch) -> float:
        book = self._moves.book
        badness = self._dispatcher.band.excess(dispatch.flow)
        if lacking_kvar := missing_kvar(book.terms, dispatch.grid_kvar):
            demand_kvar = math.fsum(abs(book.demands["p_kw"] * book.demands["kvar_per_kw"]))
            badness += lacking_kvar / max(demand_kvar, 1.0)
        return badness

    def _solve(self, linear: LinearFeeder, switches: Floats | None) -> Answer | None:
        """With these switches if that works, else with any, else with limits left broken."""
        moves, terms, costs = self._moves, self._moves.book.terms, self._moves.as_bid
        reactive_may = None
        if moves.aim is Aim.LEAST_CHANGE:
            self._first = self._first or linear
            loss_prices = self._feeder.loss_prices()
            costs = moves.without_gains(self._first, loss_prices, bool(self._firm))
            if not (terms.islanded or terms.good_citizen):
                reactive_may = self._reactive_that_helps(linear)

        def solve(given: Floats | None, best_effort: bool) -> Answer | None:
            if (shape := (self._feeder.watched, best_effort)) not in self._models:
                self._models[shape] = IntervalModel(moves, costs, linear, self._firm, best_effort)
            return self._models[shape].solve(costs, linear, given, self._spare_kw, reactive_may)

        answer = None if switches is None else solve(switches, False)
        answer = answer or solve(None, False)
        if answer or moves.aim is Aim.PRICES or not (self._feeder.watched or terms.islanded):
            return answer
        self._best_efforts += 1
        return solve(None, True)

    def _reactive_that_helps(self, linear: LinearFeeder) -> Flags:
        """Reactive power moves to relieve a limit, and not merely to save losses."""
        units, per_kvar, count = unit_rows(self._moves.book), linear.rows.per_kvar, linear.voltages
        firm = (row.per_kvar[None] for row in self._firm)
        slopes = np.concatenate([per_kvar[:count], per_kvar[count:-2:2], *firm])[:, units]
        self._helps[0] |= slopes.max(axis=0, initial=0.0) > 0
        self._helps[1] |= slopes.min(axis=0, initial=0.0) < 0
        return self._helps

    def _dispatched(self, answer: Answer, loss_kvar: float) -> Dispatch:
        book, follows_duty = self._moves.book, self._moves.holds_reactive
        wanted_kw, dispatch = self._moves.start.awards["p_kw"], self._dispatcher.dispatch
        return dispatch(book, answer.schedule, None, loss_kvar, follows_duty, wanted_kw)

    def _cuts_load(self, dispatch: Dispatch) -> bool:
        """Whether its losses could not be covered. If so, later rounds keep a little in hand."""
        moves = self._moves
        cut_kw = unserved_kw(dispatch.schedule.awards) - moves.lost_kw
        if cut_kw <= TOLERANCE_KW or moves.aim is Aim.PRICES:
            return False
        self._spare_kw += min(cut_kw, 1e-4 * moves.usual_kw) + 1e-6 * moves.usual_kw
        return True

    def _holds(self, dispatch: Dispatch) -> bool:
        if not self._limited:
            terms = self._moves.book.terms
            return dispatch.flow.converged and not missing_kvar(terms, dispatch.grid_kvar)
        if self._moves.aim is Aim.PRICES:  # It aims at the limits themselves.
            return self._dispatcher.band.excess(dispatch.flow) < 1e-3
        return dispatch.within_limits

    def _is_small(self, linear: LinearFeeder, dispatch: Dispatch) -> bool:
        """Whether the step was so short that the losses are those that the model counted on."""
        if self._firm and not self._feeder.watched:
            return True  # Only the firm rows bind, and they are exact.
        constant, per_kw, per_kvar = (part[-2] for part in linear.rows)
        awards = dispatch.schedule.awards[: len(per_kw)]
        counted_kw = constant + per_kw @ awards["p_kw"] + per_kvar @ awards["q_kvar"]
        allowed_kw = _SETTLED[self._moves.aim] * dispatch.flow.loss_kw + 1e-7 * self._moves.usual_kw
        error_kw = abs(dispatch.flow.loss_kw - counted_kw)
        return bool(error_kw <= allowed_kw + 10 * self._dispatcher.solver.tolerance_kw)
