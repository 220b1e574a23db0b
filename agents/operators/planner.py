"""The `horizon` rule: plan a window ahead, follow the plan, and plan again."""

import math

import numpy as np

from mgcc.agents.devices.fleets import Fleets
from mgcc.agents.operators.connection import GridAgent
from mgcc.agents.operators.specs import MarketSpec
from mgcc.agents.settings import whole_intervals
from mgcc.market.book import OrderBook
from mgcc.market.clearing.commitment import with_reserve
from mgcc.market.clearing.rules import clear
from mgcc.market.dispatch.adequacy import commit_for_adequacy, commit_grid_former
from mgcc.market.horizon.window import Crowding, EmissionCap, Plan, Reservoir, Step, Track, Window
from mgcc.market.optimum.rule import exact
from mgcc.market.quantities import TOLERANCE_KW, Records
from mgcc.market.schedule import Schedule, unserved_kw

_DRIFT = 0.01  # of a device's size, by which losses may move it off the plan
_SLACK_KW = 1e-6
_PRICES = ["a", "b", "c", "curve_points"]


class Planner:
    """Later intervals are planned at the sources' latest prices, and otherwise as truthful."""

    def __init__(
        self, market: MarketSpec, fleets: Fleets, grid: GridAgent, foresight: bool
    ) -> None:
        self._foresight = foresight
        self._fleets, self._grid, self._adequacy = fleets, grid, market.adequacy
        self._window, self._period = (
            whole_intervals(time_h, grid.standing_terms.hours)
            for time_h in (market.horizon.window_h, market.horizon.period_h)
        )
        self._plan, self._first, self._now = Plan([], 0.0), 0, -1
        self._prices: object = None
        self.first_plan = self._plan
        self.cap: EmissionCap | None = None  # on what is left of the run

    def clear(self, book: OrderBook) -> Schedule:
        """It is called again for an interval whose losses have to be covered."""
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

    def planned_in(self, interval: int) -> bool:
        return self._first == interval

    def forget(self) -> None:
        """The microgrid has changed, so the next interval is planned afresh."""
        self._prices = None

    def _holds(self, book: OrderBook) -> bool:
        """Whether the plan is still the one to follow."""
        done, steps = book.terms.interval - self._first, self._plan.steps
        # With foresight, a plan that reaches the end of the run has nothing more to learn.
        complete = self._foresight and self._first + len(steps) == len(self._grid.prices)
        if done >= len(steps) or (done >= self._period and not complete):
            return False
        if _prices(book) != self._prices or self._scripted(book):
            return False
        step, sources, storage = steps[done], self._fleets.sources.state, self._fleets.storage
        tracked, count = self._fleets.tracked, len(self._fleets.roster.flexible)
        levels_kwh = np.append(storage.levels_kwh, tracked.levels_kwh[:count])
        sizes_kwh = np.append(storage.state["usable_kwh"], tracked.sizes_kwh[:count])
        drifted = abs(levels_kwh - step.levels_kwh) > _DRIFT * sizes_kwh
        # A plan may leave no slack, so the least drift could cost a departure.
        p_kw = step.p_kw[len(sources) :]
        if (book.stores["flexible"] & (p_kw > book.stores["spare_kw"] + _SLACK_KW)).any():
            drifted |= book.stores["flexible"] & (abs(levels_kwh - step.levels_kwh) > _SLACK_KW)
        same_units = done == 0 or (sources["running"] == steps[done - 1].on).all()
        return bool(same_units and not drifted.any() and _fits(step, book))

    def _scripted(self, book: OrderBook) -> bool:
        """Whether any bid differs from the truthful one in more than a source's prices."""
        truth = self._fleets.book
        limits = ["p_min_kw", "p_max_kw", "start_cost"]
        blocks = ["p_kw", "price"]
        return bool(
            book.stores["scripted"].any()
            or (book.offers[limits] != truth.offers[limits]).any()
            or (book.blocks[blocks] != truth.blocks[blocks]).any()
        )

    def _replan(self, book: OrderBook) -> None:
        from mgcc.market.horizon.planning import plan

        if self.cap and self.cap.most_kg is not None and self._plan.steps:
            done = self._plan.steps[: book.terms.interval - self._first]
            self.cap = self.cap._replace(
                most_kg=self.cap.most_kg - sum(step.emitted_kg for step in done),
                most_unmet_kwh=self.cap.most_unmet_kwh - sum(step.unmet_kwh for step in done),
            )
        self._plan = plan(self._ahead(book), self.cap) or Plan([], math.inf)
        self._first = book.terms.interval
        if self._first == 0:
            self.first_plan = self._plan
        self._prices = None if self._scripted(book) else _prices(book)

    def _ahead(self, book: OrderBook) -> Window:
        fleets, now = self._fleets, book.terms.interval
        end = min(now + self._window, len(self._grid.prices))
        truth, sources = fleets.book, fleets.sources.state.copy()
        sources["hot_start_cost"] += book.offers["start_cost"] - truth.offers["start_cost"]
        planned = ~book.stores["scripted"]
        books, tracked, first = [book.copy()], fleets.tracked, len(fleets.roster.stores)
        tracks = tracked.in_service(tracked.tracks(slice(now, end))[: len(fleets.roster.flexible)])
        for interval in range(now + 1, end):
            later = fleets.book_ahead(interval, self._grid.terms(interval))._replace(
                curves=book.curves
            )
            later.offers[_PRICES] = book.offers[_PRICES]
            for limit in ("charge_kw", "discharge_kw"):
                later.stores[limit][first:] = tracks[limit][:, interval - now]
                later.stores[limit] *= planned
            if self._adequacy:
                commit_for_adequacy(later)
            if later.terms.outage:
                commit_grid_former(later)
            books.append(with_reserve(later))
        for each in books:
            each.offers["start_cost"] = 0.0
            _at_cost(each.stores, planned)
        reservoirs: list[Reservoir | Track] = [*fleets.storage.reservoirs(end)]
        for steps, level_kwh in zip(tracks, tracked.levels_kwh.tolist(), strict=False):
            reservoirs.append(Track(steps, level_kwh, tracked.urgent_price))
        stores = [store if own else None for store, own in zip(reservoirs, planned, strict=True)]
        return Window(books, sources, fleets.sources.days[now:end], stores, self._crowding(books))

    def _crowding(self, books: list[OrderBook]) -> Crowding | None:
        tracked = self._fleets.tracked
        if not (tracked.expected.crowding_per_kw and self._fleets.roster.flexible):
            return None
        net_kw = np.array(
            [b.demands["p_kw"].sum() - b.offers["p_max_kw"] @ b.offers["renewable"] for b in books]
        )
        mean_kw = net_kw.mean() + tracked.plans_kw.sum(axis=0).mean()
        return Crowding(tracked.expected.crowding_per_kw, net_kw - mean_kw)


def _prices(book: OrderBook) -> object:
    return book.offers[_PRICES].tolist(), book.curves.tolist(), book.reactive.tolist()


def _at_cost(stores: Records, planned: np.ndarray) -> None:
    stores["charge_price"][planned] = 0.0
    stores["discharge_price"][planned] = stores["wear_cost"][planned]


def _fits(step: Step, book: OrderBook) -> bool:
    offers, p_kw = book.offers, step.p_kw[: len(book.offers)]
    outside_kw = abs(p_kw.clip(offers["p_min_kw"] * step.on, offers["p_max_kw"] * step.on) - p_kw)
    blocked = np.where(step.on, offers["p_max_kw"] == 0, offers["must_run"])
    return not (blocked | (outside_kw > _DRIFT * offers["p_max_kw"] + 1e-6)).any()
