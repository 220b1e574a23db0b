"""Planning on the feeder: solve a plan's load flows, linearise them, and plan again."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mgcc.agents.control.feeder_state import FeederState
from mgcc.agents.control.planned_limits import PlannedLimits
from mgcc.agents.control.window_flows import WindowFlows
from mgcc.grid.arrays import Flags, Floats
from mgcc.market.formulation.redispatch import LinearRows
from mgcc.market.planning.books import Books
from mgcc.market.planning.feeder import PlannedFeeder
from mgcc.market.planning.model import Commitment, WindowPlan
from mgcc.market.planning.powers import plan_powers
from mgcc.market.planning.window import Foresight, Window
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.rows import load_rows, source_rows, store_rows, unit_rows

_MOST_ROUNDS, _FREE_ROUNDS = 10, 3
# A round that changes the cost by less than this share is the last. The second is with households.
_LEAST_GAIN, _LEAST_CROWD_GAIN = 1e-4, 1e-3
_LEAST_TURNOVER = 0.05  # of the microgrid's size, at the usual price
_LOSS_ERROR = 0.03  # of an interval's losses
_ON_ONE_PHASE = 3  # how much further a kW moves a limit there than if it is balanced

Decide = Callable[[PlannedFeeder], Commitment]


class PlanFlows(NamedTuple):
    """The load flows of a plan. Most fields become those of a `PlannedFeeder`."""

    loss_kw: Floats
    losses: LinearRows
    intervals: WindowFlows
    misjudged: Flags | bool = False  # by interval: the plan was far out in what is held back
    held_back: LinearRows | None = None
    held_back_in: Sequence[int] = ()


class FeederPlan:
    """The search for one window's plan. Only limits that a round has broken enter the next."""

    def __init__(
        self,
        window: Window,
        books: Books,
        foresight: Foresight,
        feeder: FeederState,
        sets_reactive: bool,
    ) -> None:
        """With `sets_reactive`, the plan also uses reactive power where no limit calls for it."""
        self._window, self._books, self._foresight, self._state = window, books, foresight, feeder
        self._sets_reactive = sets_reactive
        beyond_h = (np.arange(books.steps) - foresight.followed + 1).clip(min=0) * books.hours
        stores_kw = books.stores["charge_kw"] + books.stores["discharge_kw"]
        sizes_kw = [books.offers["p_max_kw"], stores_kw, np.zeros(books.demands.shape)]
        range_kw = feeder.at_ports(np.hstack(sizes_kw).max(axis=0))
        self._limits = PlannedLimits(feeder.band, feeder.dispatcher.port, range_kw, beyond_h)
        if window.sites:  # Households keep to the plan, so it has to leave room for its own errors.
            self._limits.spare_import(np.arange(books.steps) * books.hours / 4)
        if foresight.errors_kw is not None:
            self._limits.watch_within(self._shifts(foresight.errors_kw))
        owned = window.in_households()[store_rows(books.first)]
        self._crowded, self._spread = books.stores["charge_kw"] @ owned > 0, False
        self._first: WindowPlan | None = None  # which knew the fewest limits
        self.feeder: PlannedFeeder | None = None  # as the latest round saw it

    def search(self, decide: Decide, start: WindowPlan | None = None) -> WindowPlan | None:
        """`decide` commits the units. It is asked again if its answer leaves limits broken."""
        plan, commitment, decisions, gain = start, None, 0, np.inf
        for turn in range(_MOST_ROUNDS):
            before, (feeder, broken) = self.feeder, self._linearised(plan)
            if turn and plan and before and self._settled(plan, before, feeder, broken, gain):
                break
            self.feeder = feeder = feeder._replace(damping=3.0 ** max(turn - _FREE_ROUNDS, 0))
            if commitment is None or (decisions < 3 and plan and self._falls_short(plan)):
                commitment, decisions = decide(feeder), decisions + 1
            found = plan_powers(
                self._window, self._books, feeder, self._foresight, commitment, plan
            )
            if found is None:
                break
            if plan:
                gain = self._gain(plan, found)
            plan, self._first = found, self._first or found
        return plan

    def without_limits(self, commitment: Commitment, plan: WindowPlan) -> WindowPlan | None:
        """The plan that there would be with the same losses and reactive power, but no limits."""
        near = self._first or plan
        feeder, _ = self._linearised(near, limited=False)
        solve = partial(
            plan_powers, self._window, self._books, foresight=self._foresight, start=plan
        )
        free = solve(feeder, commitment=commitment)
        # Near that plan, the curvature of the losses is exact enough.
        if free and np.abs((free.p_kw - near.p_kw).sum(axis=1)).max() > self._books.usual_kw / 2:
            return solve(self._linearised(free, limited=False)[0], commitment=commitment) or free
        return free

    def _shifts(self, errors_kw: Floats) -> Floats:
        """Roughly how far these errors would lower the voltages and raise the loading."""
        state, none = self._state, np.zeros(errors_kw.shape)
        idle, wrong = state.balanced_flows(none, none), state.balanced_flows(errors_kw, none)
        fall_pu = np.fmin.reduce(idle.v_pu, axis=1) - np.fmin.reduce(wrong.v_pu, axis=1)
        shifts = [fall_pu, none[:, 0], np.fmax.reduce(abs(wrong.currents), axis=1, initial=0.0)]
        by_kind: Floats = np.nan_to_num(shifts) * (_ON_ONE_PHASE if state.three_phase else 1)
        return by_kind

    def _gain(self, before: WindowPlan, after: WindowPlan) -> float:
        """As a share of the money that moves. Where energy is free, that has a floor."""
        books = self._books
        least = _LEAST_TURNOVER * books.usual_price * books.usual_kw * books.hours * books.steps
        return float(abs((after.costs - before.costs).sum()) / max(abs(after.costs).sum(), least))

    def _falls_short(self, plan: WindowPlan) -> bool:
        unmet_kw = plan.excess.sum() + plan.lost_kw.sum()
        able = self._books.offers["p_max_kw"] > TOLERANCE_KW
        return bool(unmet_kw > 1e-3 * self._books.usual_kw and (able & ~plan.running).any())

    def _settled(
        self,
        plan: WindowPlan,
        before: PlannedFeeder,
        now: PlannedFeeder,
        broken: Flags,
        gain: float,
    ) -> bool:
        """Whether the plan's load flows are near enough to what it took them to be.

        Devices can drift on among plans that cost the same, and those of households most of all.
        So it is enough if the latest round's `gain` was a small share of the cost.
        """
        books = self._books
        hopeless = before.intervals[plan.excess > 1e-4 * books.usual_kw]
        if np.setdiff1d(np.flatnonzero(broken), hopeless).size:
            return False
        if self._foresight.errors_kw is not None and len(now.intervals) > len(before.intervals):
            return False
        moved = np.hypot(plan.p_kw - before.p_kw, plan.q_kvar - before.q_kvar)
        gained = gain > (_LEAST_CROWD_GAIN if self._crowded.any() else _LEAST_GAIN)
        if gained and moved[before.intervals].max(initial=0) > 0.02 * books.usual_kw:
            return False
        # Where the grid takes up an error in the losses, that does little harm.
        tight = plan.grid_kw > 0.95 * books.import_kw - 1e-3 * books.usual_kw
        error_kw = (moved @ now.curvature * moved).sum(axis=1) / 2
        allowed_kw = _LOSS_ERROR * now.loss_kw + 1e-5 * books.usual_kw
        return bool((error_kw <= allowed_kw)[tight | self._sets_reactive].all())

    def _linearised(
        self, plan: WindowPlan | None, limited: bool = True
    ) -> tuple[PlannedFeeder, Flags]:
        """The feeder at this plan, or else with stores idle. Also says where limits are broken."""
        books, units = self._books, unit_rows(self._books.first)
        p_kw, q_kvar, running = self._powers(plan)
        limited &= self._state.dispatcher.holds_limits
        flows = self._flows(p_kw, q_kvar, running, limited)
        flows.intervals.solved &= limited
        broken = self._limits.broken(flows.intervals) | flows.misjudged
        limits, intervals, currents = self._limits.rows(flows.intervals)
        if plan and self._crowded.any() and broken.any() and not self._spread:
            self._limits.watch_throughout(self._crowded)
            self._spread, (limits, intervals, currents) = True, self._limits.rows(flows.intervals)
        price = plan.price if plan else np.where(books.islanded, books.usual_price, books.buy_price)
        feeder = PlannedFeeder(
            p_kw=p_kw[:, units],
            q_kvar=q_kvar[:, units],
            price=price,
            loss_price=self._loss_price(plan, price) if limited else price,
            loss_kw=flows.loss_kw,
            losses=flows.losses,
            limits=limits,
            intervals=intervals,
            currents=currents,
            curvature=self._state.curvature,
            reactive_free=self._reactive_free(),
            held_back=flows.held_back,
            held_back_in=np.array(flows.held_back_in, np.int64),
        )
        return feeder, broken

    def _flows(self, p_kw: Floats, q_kvar: Floats, running: Flags, limited: bool) -> PlanFlows:
        """Solve and linearise every interval. Powers that have no solution are reduced in place."""
        books, state = self._books, self._state
        flows = state.balanced_flows(p_kw, q_kvar)
        for _ in range(3):
            # Where the feeder cannot carry the plan, a part of its power shows the way.
            if (failed := np.isnan(flows.loss_kw)).any():
                p_kw[failed], q_kvar[failed] = p_kw[failed] / 2, q_kvar[failed] / 2
                flows = state.balanced_flows(p_kw, q_kvar)
        loss_kw, solved = np.nan_to_num(flows.loss_kw), state.window_flows(p_kw, q_kvar, flows)
        # The balanced load flow describes neither an island nor three phases.
        for step in np.flatnonzero((books.islanded | state.three_phase) & limited).tolist():
            solver = state.dispatcher.solver_for(state.forming_kva(books, step, running[step]))
            solved.enter(step, solver, flow := solver.solve(solved.p_kw[step], solved.q_kvar[step]))
            if flow.converged:
                loss_kw[step] = flow.loss_kw
        per_kw, per_kvar = (
            np.nan_to_num(slopes)[:, state.bus]
            for slopes in (flows.loss_per_kw, flows.loss_per_kvar)
        )
        constant = loss_kw - (per_kw * p_kw + per_kvar * q_kvar).sum(axis=1)
        return PlanFlows(loss_kw, LinearRows(constant, per_kw, per_kvar), solved)

    def _loss_price(self, plan: WindowPlan | None, price: Floats) -> Floats:
        """Behind an overloaded branch, a lost kWh can be far dearer than at the infeed.

        Where a need goes unmet there, it is worth as much as that need. At any lower price, power
        would swing from one place to another with each round.
        """
        books = self._books
        local = np.full(books.steps, books.usual_price)  # until a plan has met the limit
        if plan and self.feeder:
            met = self.feeder.intervals
            local[met] = plan.market_price.max(axis=1, initial=0.0)[met]
        return np.where(self._limits.overloaded, np.maximum(price, local), price)

    def _reactive_free(self) -> Flags:
        return (self._limits.watched | self._sets_reactive) & ~self._books.islanded

    def _powers(self, plan: WindowPlan | None) -> tuple[Floats, Floats, Flags]:
        """By interval and bidder, active and reactive. Also returns which units run."""
        books, book, demands = self._books, self._books.first, self._books.demands
        units, sources = unit_rows(book), source_rows(book)
        p_kw = np.hstack([np.zeros((books.steps, units.stop)), -demands["p_kw"]])
        running, loads_kw = np.ones((books.steps, units.stop), bool), p_kw[:, load_rows(book)]
        if plan:
            p_kw[:, units], running[:, sources] = plan.p_kw, plan.running
            np.add.at(loads_kw.T, book.blocks["load"], plan.shed_kw.T)
            wanted_kw = np.maximum(-loads_kw.sum(axis=1), TOLERANCE_KW)
            loads_kw *= (1 - plan.lost_kw / wanted_kw).clip(min=0)[:, None]
        else:
            p_kw[:, sources] = books.offers["p_max_kw"] * books.offers["renewable"]
            running[:, sources] = books.offers["p_max_kw"] > 0
        loads_kvar = loads_kw * demands["kvar_per_kw"]
        units_kvar = _market_kvar(books, p_kw[:, units], running, -loads_kvar.sum(axis=1))
        if plan and self.feeder:
            chosen = self.feeder.reactive_free
            units_kvar[chosen] = plan.q_kvar[chosen]
        return p_kw, np.hstack([units_kvar, loads_kvar]), running


def _market_kvar(books: Books, p_kw: Floats, running: Flags, demand_kvar: Floats) -> Floats:
    """Roughly the reactive power that the market would have each unit give, by interval."""
    offers = books.first.reactive
    room_kvar = np.sqrt((offers["rating_kva"] ** 2 - p_kw**2).clip(min=0))
    room_kvar = np.minimum(room_kvar, offers["q_max_kvar"]) * running
    margin = books.reactive_price[:, None] - offers["b"]
    selling_kvar = np.minimum(room_kvar, margin.clip(min=0) / np.maximum(2 * offers["a"], 1e-12))
    share = (demand_kvar / np.maximum(room_kvar.sum(axis=1), TOLERANCE_KW)).clip(0, 1)
    covering = books.islanded | books.first.terms.good_citizen
    q_kvar: Floats = np.where(covering[:, None], room_kvar * share[:, None], selling_kvar)
    return q_kvar
