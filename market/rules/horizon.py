"""The `horizon` rule: plan a window ahead, follow the plan, and plan again."""

import math

import numpy as np

from mgcc.market.book import PRICE_FIELDS, OrderBook
from mgcc.market.dispatch.commitment import with_reserve
from mgcc.market.planning.books import Books, stacked
from mgcc.market.planning.commitment import CommitmentSearch
from mgcc.market.planning.feeder import PlannedFeeder
from mgcc.market.planning.model import Commitment, WindowPlan
from mgcc.market.planning.sources import has_lumps
from mgcc.market.planning.window import EmissionCap, Flows, Foresight, Plan, Step, Window
from mgcc.market.quantities import TOLERANCE_KW, Flags
from mgcc.market.rows import source_rows, store_rows
from mgcc.market.rules.book_rule import clear
from mgcc.market.rules.exact import exact
from mgcc.market.rules.interface import ClearingRule, Context
from mgcc.market.schedule import Schedule, unserved_kw

_DRIFT = 0.01  # of a device's size, by which losses may move it off the plan
_SLACK_KW = 1e-6


class Horizon(ClearingRule):
    """Later intervals are planned at the sources' latest prices, and otherwise as truthful."""

    def __init__(self, context: Context) -> None:
        self._devices = context.devices
        self._window, self._period = context.window_steps, context.replan_steps
        self._plan, self._first, self._now = Plan([], 0.0), 0, -1
        self._prices: object = None
        self.first_plan = self._plan
        self.cap: EmissionCap | None = None  # on what is left of the run

    def clear(self, book: OrderBook) -> Schedule:
        now, book = book.terms.interval, with_reserve(book)
        if now != self._now and not self._holds(book):
            self._replan(book)
        self._now = now
        if not self._plan.steps:
            return clear(book, exact)._replace(gap=math.inf)
        step = self._plan.steps[now - self._first]
        schedule = step.schedule(book)
        if unserved_kw(schedule.awards) > step.lost_kw + 100 * TOLERANCE_KW:
            held = book._replace(offers=book.offers.copy())
            held.offers["must_run"] |= step.on
            schedule = min(schedule, clear(held, exact), key=lambda s: unserved_kw(s.awards))
        return schedule._replace(gap=self._plan.gap if now == self._first else 0.0)

    def started_afresh(self, interval: int) -> bool:
        return self._first == interval

    def forget(self) -> None:
        self._prices = None

    def _holds(self, book: OrderBook) -> bool:
        """Whether the plan is still the one to follow."""
        done, steps, devices = book.terms.interval - self._first, self._plan.steps, self._devices
        # With foresight, a plan that reaches the end of the run has nothing more to learn.
        complete = devices.foresight and self._first + len(steps) == devices.steps
        if done >= len(steps) or (done >= self._period and not complete):
            return False
        if _prices(book) != self._prices or self._scripted(book):
            return False
        step, levels_kwh = steps[done], devices.levels_kwh()
        drifted = abs(levels_kwh - step.levels_kwh) > _DRIFT * devices.sizes_kwh()
        # A plan may leave no slack, so the least drift could cost a departure.
        p_kw = step.p_kw[store_rows(book)]
        if (book.stores["flexible"] & (p_kw > book.stores["spare_kw"] + _SLACK_KW)).any():
            drifted |= book.stores["flexible"] & (abs(levels_kwh - step.levels_kwh) > _SLACK_KW)
        same_units = done == 0 or (devices.running() == steps[done - 1].on).all()
        return bool(same_units and not drifted.any() and _fits(step, book))

    def _scripted(self, book: OrderBook) -> bool:
        """Whether any bid differs from the one at cost in more than a source's prices."""
        cost_book = self._devices.cost_book(book.terms)
        limits = ["p_min_kw", "p_max_kw", "start_cost"]
        blocks = ["p_kw", "price"]
        return bool(
            book.stores["scripted"].any()
            or (book.offers[limits] != cost_book.offers[limits]).any()
            or (book.blocks[blocks] != cost_book.blocks[blocks]).any()
        )

    def _replan(self, book: OrderBook) -> None:
        if self.cap and self.cap.most_kg is not None and self._plan.steps:
            done = self._plan.steps[: book.terms.interval - self._first]
            self.cap = self.cap._replace(
                most_kg=self.cap.most_kg - sum(step.emitted_kg for step in done),
                most_unmet_kwh=self.cap.most_unmet_kwh - sum(step.unmet_kwh for step in done),
            )
        end = self._devices.window_end(book.terms.interval, self._period, self._window)
        window = self._devices.window(book, end, ~book.stores["scripted"])
        self._plan = self._plan_for(window) or Plan([], math.inf)
        self._first = book.terms.interval
        if self._first == 0:
            self.first_plan = self._plan
        self._prices = None if self._scripted(book) else _prices(book)

    def _plan_for(self, window: Window) -> Plan | None:
        """SCIP plans the market. On a feeder it commits, and the powers are planned there."""
        from mgcc.market.planning.exact_plan import plan

        devices, books = self._devices, stacked(window)
        to_the_end = devices.foresight and books.first.terms.interval + books.steps == devices.steps
        foresight = Foresight(books.steps if to_the_end else self._period, devices.certain)
        sets_reactive = not books.first.terms.good_citizen
        search = None if self.cap else devices.feeder_plan(window, books, foresight, sets_reactive)
        powers = search and search.search(CommitmentSearch(window, books, foresight).on_feeder)
        if not (search and search.feeder and powers):
            return plan(window, self.cap)
        gap, held = 0.0, _held(window, books)
        if has_lumps(window, books).any() or books.blocks["p_kw"].any() or held.any():
            if (exact_plan := plan(window, feeder=search.feeder)) is None:
                return None
            commitment, gap = _commitment(exact_plan, held), exact_plan.gap
            powers = search.search(lambda _: commitment, powers) or powers
        return Plan(_steps(powers, books, search.feeder), gap)


def _held(window: Window, books: Books) -> Flags:
    """The sources that only SCIP plans exactly: with a ramp, a lag or a cost of any shape."""
    offers, sources = books.first.offers, window.sources
    held: Flags = np.isfinite(sources["ramp_kw"]) | (sources["start_share"] < 1)
    return held | (offers["a"] < 0) | (offers["curve_points"] > 0)


def _commitment(plan: Plan, held: Flags) -> Commitment:
    p_kw = np.array([step.p_kw[: len(held)] for step in plan.steps])
    on, shed = (np.array([getattr(step, name) for step in plan.steps]) for name in ("on", "shed"))
    return Commitment(on, shed, np.where(held, p_kw, np.nan))


def _steps(powers: WindowPlan, books: Books, feeder: PlannedFeeder) -> list[Step]:
    near_kw = 1e-5 * books.usual_kw
    shed = powers.shed_kw > books.blocks["p_kw"] / 2
    lost_kw = powers.lost_kw * (powers.lost_kw > near_kw)
    grid_kw = powers.grid_kw * (np.abs(powers.grid_kw) > near_kw)
    grid_kw = np.where(grid_kw > books.import_kw - near_kw, books.import_kw, grid_kw)
    grid_kw = np.where(grid_kw < near_kw - books.export_kw, -books.export_kw, grid_kw)
    return [
        Step(
            p_kw=powers.p_kw[t],
            on=powers.running[t],
            shed=shed[t],
            lost_kw=float(lost_kw[t]),
            levels_kwh=powers.levels_kwh[t],
            emitted_kg=0.0,
            unmet_kwh=float(lost_kw[t]) * books.hours,
            flows=Flows(
                float(grid_kw[t]),
                float(feeder.loss_kw[t]),
                powers.q_kvar[t] if feeder.reactive_free[t] else None,
            ),
        )
        for t in range(books.steps)
    ]


def _prices(book: OrderBook) -> object:
    return book.offers[PRICE_FIELDS].tolist(), book.curves.tolist(), book.reactive.tolist()


def _fits(step: Step, book: OrderBook) -> bool:
    offers, p_kw = book.offers, step.p_kw[source_rows(book)]
    outside_kw = abs(p_kw.clip(offers["p_min_kw"] * step.on, offers["p_max_kw"] * step.on) - p_kw)
    blocked = np.where(step.on, offers["p_max_kw"] == 0, offers["must_run"])
    return not (blocked | (outside_kw > _DRIFT * offers["p_max_kw"] + 1e-6)).any()
