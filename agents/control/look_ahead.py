"""The devices and the intervals ahead, for whatever plans them."""

from collections.abc import Callable

import numpy as np

from mgcc.agents.control.controlled_plan import plan_on_feeder
from mgcc.agents.control.expected_bids import ExpectedBids
from mgcc.agents.control.feeder_plan import FeederPlan
from mgcc.agents.control.feeder_state import FeederState
from mgcc.agents.fleets.fleets import Fleets
from mgcc.grid.arrays import Flags, Floats, Records
from mgcc.market.book import PRICE_FIELDS, OrderBook, Terms
from mgcc.market.dispatch.adequacy import with_must_run
from mgcc.market.dispatch.commitment import with_reserve
from mgcc.market.flexibility.envelopes import ENVELOPE, ease
from mgcc.market.planning.books import Books
from mgcc.market.planning.sites import PEAK_PENALTY, Sites
from mgcc.market.planning.window import PLANNED_STORE, BookSeries, Crowding, Foresight, Window
from mgcc.market.rows import store_rows

_LONGEST_DAYS = 14  # of a window. A stay that lasts longer gets its share by then


class DevicesAhead:
    """The controller's planner reads this, and so does a rule, as its `PlannedDevices`."""

    def __init__(
        self,
        fleets: Fleets,
        terms_in: Callable[[int], Terms],
        feeder_now: Callable[[], FeederState | None],
        adequacy: bool,
    ) -> None:
        self._fleets, self._terms_in, self._adequacy = fleets, terms_in, adequacy
        self.feeder_now, inventory = feeder_now, fleets.inventory
        self._bidding = slice(len(inventory.flexible))  # of the vehicles and heat pumps
        self.steps, self.certain = len(fleets.sources.days), fleets.beliefs.perfect
        # Appliances start at random even if all forecasts are perfect.
        contracts = inventory.contracts
        self.foresight = self.certain and not (contracts.cycles or contracts.curtailable)
        # From which interval, and then by interval and store: what households' stores are to give.
        self.positions = 0, np.zeros((0, len(fleets.book.stores)))

    def feeder_plan(
        self, window: Window, books: Books, foresight: Foresight, sets_reactive: bool
    ) -> FeederPlan | None:
        feeder = self.feeder_now()
        return plan_on_feeder(window, books, foresight, feeder, sets_reactive) if feeder else None

    def cost_book(self, terms: Terms) -> OrderBook:
        return with_must_run(self._fleets.book.with_terms(terms), self._adequacy)

    def running(self) -> Flags:
        running: Flags = self._fleets.sources.state["running"]
        return running

    def levels_kwh(self) -> Floats:
        return self._fleets.store_levels_kwh()

    def sizes_kwh(self) -> Floats:
        storage, deferrable = self._fleets.storage, self._fleets.deferrable
        return np.append(storage.state["usable_kwh"], deferrable.sizes_kwh[self._bidding])

    def window_end(self, now: int, followed: int, steps: int) -> int:
        left = self._fleets.inventory.vehicles.until[self._bidding, now : now + followed]
        longest = int((left + np.arange(left.shape[1])).max(initial=0))
        longest = min(longest, _LONGEST_DAYS * self._fleets.beliefs.per_day)
        return min(now + max(steps, longest), self.steps)

    def window(
        self,
        book: OrderBook,
        end: int,
        planned: Flags,
        sites: Sites | None = None,
        expected: ExpectedBids | None = None,
    ) -> Window:
        """A store that is not `planned` is cleared by its bid now, and is idle after that.

        Without `sites`, households' stores keep to their `positions`. Without `expected`, later
        bids are those at cost, but for the prices that sources ask in this `book`.
        """
        fleets, span = self._fleets, slice(book.terms.interval, end)
        fleets.beliefs.extend(span.start, end)
        sources = fleets.sources.state.copy()
        sources["hot_start_cost"] += book.offers["start_cost"] - fleets.book.offers["start_cost"]
        stores, envelopes = self._stores(span, planned, sites)
        books = self._books(book, envelopes, planned)
        for side in ("charge_kw", "discharge_kw"):
            np.copyto(books.stores[side][0], book.stores[f"room_{side}"], where=stores["has_needs"])
        if expected:
            expected.enter_start_costs(sources)
            books = expected.entered(books)
        done, p_kw = span.start - self.positions[0], self.positions[1]
        if sites is None and not book.terms.islanded and len(p_kw := p_kw[done:].copy()):
            p_kw[0] = np.where(np.isnan(p_kw[0]), np.nan, book.stores["plan_kw"])
            hold_stores(books, p_kw)
        self._hold_units(books)
        window = Window(books, sources, fleets.sources.days[span], stores, envelopes, None, sites)
        crowd = stores["has_needs"] & ~window.in_households()[store_rows(book)]
        return window._replace(crowding=self._crowding(books)) if crowd.any() else window

    def _stores(self, span: slice, planned: Flags, sites: Sites | None) -> tuple[Records, Records]:
        """Each store's level and ending, and its envelope by interval."""
        fleets, storage, deferrable = self._fleets, self._fleets.storage, self._fleets.deferrable
        stores, batteries = np.zeros(len(planned), PLANNED_STORE), slice(len(storage.state))
        envelopes = np.zeros((span.stop - span.start, len(planned)), ENVELOPE)
        rolling = fleets.inventory.has_flexible_demand or not self.certain  # the outlook of prices
        known = fleets.beliefs.span(span.start).stop if rolling else self.steps
        stores[batteries] = storage.closings(span.stop, known, self._refill_prices(span, sites))
        _numbers(envelopes)[:, batteries] = _numbers(storage.envelopes())
        needs = deferrable.in_service(deferrable.envelopes(span)[self._bidding])
        if len(needs):
            ease(needs, deferrable.levels_kwh)
        _numbers(envelopes)[:, fleets.flexible] = _numbers(needs).swapaxes(0, 1)
        stores["level_kwh"], stores["planned"] = self.levels_kwh() * planned, planned
        stores["has_needs"][fleets.flexible] = planned[fleets.flexible]
        unbounded = np.zeros((), ENVELOPE)
        unbounded["lowest_kwh"], unbounded["highest_kwh"] = -np.inf, np.inf
        envelopes[:, ~planned] = unbounded
        return stores, envelopes

    def _refill_prices(self, span: slice, sites: Sites | None) -> Floats:
        """By battery, a price above all that its household meets on the last day; else NaN."""
        fleets = self._fleets
        if sites is None:
            return np.full(len(fleets.storage.state), np.nan)
        dearest = np.max(sites.dearest(), axis=0)[-fleets.beliefs.per_day :].max(axis=0, initial=0)
        if np.isfinite(sites.fee).any():
            dearest[:] = dearest.max()
        if span.stop == self.steps:  # It is worth a higher peak too.
            dearest = dearest.clip(min=PEAK_PENALTY * fleets.deferrable.urgent_price / 2)
        prices: Floats = np.append(1.01 * dearest, np.nan)[
            sites.owner[fleets.inventory.rows.stores]
        ]
        return prices

    def _books(self, now: OrderBook, envelopes: Records, planned: Flags) -> BookSeries:
        """This book and those that are expected after it, at the prices that sources ask `now`."""
        usual, now = self._fleets.book.copy()._replace(curves=now.curves), now.copy()
        usual.offers[PRICE_FIELDS] = now.offers[PRICE_FIELDS]
        for book in (now, usual):
            _leave_prices_to_plan(book, planned)
        later = range(now.terms.interval + 1, now.terms.interval + len(envelopes))
        terms = [now.terms, *map(self._terms_in, later)]
        books = BookSeries.repeating(usual, terms)
        for limit in ("charge_kw", "discharge_kw"):
            books.stores[limit] = envelopes[limit]
        self._fleets.enter_ahead(books)
        for name in ("offers", "stores", "reactive", "demands", "blocks", "heat_demands"):
            getattr(books, name)[0] = getattr(now, name)
        return books

    def _hold_units(self, books: BookSeries) -> None:
        """Mark those that later intervals need for adequacy, for an island or as reserve."""
        terms = books.terms[-1]
        short = books.demands["p_kw"].sum(axis=1) * (1 + terms.reserve) > terms.import_kw
        for k in np.flatnonzero(short | (self._adequacy or terms.outage)).tolist():
            if k:
                held = with_reserve(with_must_run(books[k], self._adequacy))
                for name in ("must_run", "p_min_kw", "p_max_kw"):
                    books.offers[name][k] = held.offers[name]
                books.stores["discharge_kw"][k] = held.stores["discharge_kw"]

    def _crowding(self, books: BookSeries) -> Crowding | None:
        deferrable, offers = self._fleets.deferrable, books.offers
        if not deferrable.expected.crowding_per_kw:
            return None
        net_kw = books.demands["p_kw"].sum(axis=1)
        net_kw -= (offers["p_max_kw"] * offers["renewable"]).sum(axis=1)
        mean_kw = net_kw.mean() + deferrable.plans_kw.sum(axis=0).mean()
        return Crowding(deferrable.expected.crowding_per_kw, net_kw - mean_kw)


def hold_stores(books: BookSeries, given_kw: Floats, needs: Flags | bool = False) -> None:
    """Have stores give these powers, by interval, as far as they can. NaN leaves one free.

    Those with `needs` still charge as a plan sees fit.
    """
    stores, p_kw = books.stores[: len(given_kw)], given_kw[: len(books)]
    held, price = ~np.isnan(p_kw), books.terms[0].lost_load_price / 4
    fixed = held & ~np.asarray(needs)
    stores["plan_kw"][held] = stores["need_kw"][held] = 0.0
    stores["discharge_kw"][held], stores["discharge_price"][held] = p_kw[held].clip(min=0), -price
    stores["charge_kw"][fixed], stores["charge_price"][fixed] = (-p_kw[fixed]).clip(min=0), price


def _numbers(envelopes: Records) -> Floats:
    """A view with the fields as its last axis, which numpy copies many times faster."""
    return envelopes[..., None].view(np.float64)


def _leave_prices_to_plan(book: OrderBook, planned: Flags) -> None:
    """A plan counts starts and the worth of stored energy itself."""
    book.offers["start_cost"] = 0.0
    for name in ("charge_price", "plan_kw", "need_kw", "loss_price", "start_price"):
        book.stores[name][planned] = 0.0
    book.stores["discharge_price"][planned] = book.stores["wear_cost"][planned]
