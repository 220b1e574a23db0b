"""All devices together: their order book at cost, and their state after each interval."""

import math
from collections.abc import Callable

import numpy as np

from mgcc.agents.beliefs import Beliefs
from mgcc.agents.devices.inventory import Inventory
from mgcc.agents.fleets.deferrable import DeferrableFleet
from mgcc.agents.fleets.loads import LoadFleet, bid_for_one_kw
from mgcc.agents.fleets.sources import SourceFleet
from mgcc.agents.fleets.storage import TARGET_WORTH, StorageFleet
from mgcc.grid.arrays import Flags, Floats, Indices, Records
from mgcc.grid.devices import CAPABILITY
from mgcc.market.bids import StorageBid
from mgcc.market.book import BOILER, OrderBook, Terms
from mgcc.market.entries import order_book
from mgcc.market.flexibility.envelopes import enter_needs
from mgcc.market.flexibility.storage_value import Outlook
from mgcc.market.planning.window import BookSeries
from mgcc.market.pricing.prices import UNIFORM, Prices
from mgcc.market.rows import unit_rows
from mgcc.market.schedule import Schedule

# Writes the prices of the stores into a book that has their limits, and says for which it has.
BidPlanner = Callable[[OrderBook], Flags]


class Fleets:
    """`connect` has to be called before the first book."""

    def __init__(
        self,
        inventory: Inventory,
        beliefs: Beliefs,
        hours: float,
        days: Indices,
        lost_load_price: float,
    ) -> None:
        self.inventory, self.beliefs = inventory, beliefs
        self.connected = np.ones(len(inventory.bidders), bool)
        self.sources = SourceFleet(inventory.sources, hours, days)
        self.storage = StorageFleet(inventory.stores, hours, lost_load_price)
        self.deferrable = DeferrableFleet(
            inventory, beliefs.inventory, TARGET_WORTH * lost_load_price
        )
        self.loads = LoadFleet(inventory)
        self.book = _standing_book(inventory)
        # Slices and not views, since a copy of a view is no longer a part of the book.
        self._batteries = slice(len(inventory.stores))
        self.flexible = slice(len(inventory.stores), None)
        self._q_max_kvar = self.book.reactive["q_max_kvar"].copy()
        self._planned = sorted(inventory.planned)
        self._no_stores = np.zeros(len(self.book.stores), bool)
        # The outcome of the latest interval.
        self.interval, self.awards = -1, Schedule.idle(self.book).awards
        self.prices = Prices(UNIFORM, math.nan, math.nan, 0.0)

    def connect(
        self, connected: Flags, outlook: Outlook, in_reserve: bool, shed_share: float = 0.0
    ) -> None:
        """`connected` tells, for each bidder, whether it is in service on a supplied bus."""
        self.connected, rows = connected, self.inventory.rows
        self.sources.connect(connected[rows.sources])
        self.storage.connect(connected[rows.stores], outlook, in_reserve)
        self.deferrable.connect(connected[rows.flexible], shed_share)
        self.loads.connected, self.loads.shed_share = connected[rows.loads], shed_share
        self.book.reactive["q_max_kvar"] = self._q_max_kvar * connected[unit_rows(self.book)]

    def cost_book(self, interval: int, terms: Terms, planner: BidPlanner | None) -> OrderBook:
        """What every device would bid at cost. The next call overwrites its arrays."""
        book, believed = self.book.with_terms(terms), self.beliefs.inventory
        self.sources.offer(believed.available.at(interval), book.offers)
        self._enter_demand(believed, believed.demand_kw.at(interval), interval, book)
        if len(book.stores) or planner:
            self._enter_stores(book, planner)
        return book

    def _enter_stores(self, book: OrderBook, planner: BidPlanner | None) -> None:
        batteries, flexible = book.stores[self._batteries], book.stores[self.flexible]
        self.storage.enter_limits(book.terms.interval, batteries)
        if len(flexible) and planner:
            self.deferrable.enter_limits(flexible)
        planned = planner(book) if planner else self._no_stores
        self.storage.enter_prices(book.terms.interval, batteries, planned)
        if len(flexible) and np.count_nonzero(planned[self.flexible]) < len(flexible):
            self.deferrable.bid(flexible, ~planned[self.flexible])
        if len(flexible) and planner:
            enter_needs(flexible, planned[self.flexible], self.deferrable.urgent_price)

    def store_levels_kwh(self) -> Floats:
        """The energy of each of the book's stores, above its lowest level."""
        bidding = len(self.inventory.flexible)
        return np.concatenate((self.storage.levels_kwh, self.deferrable.levels_kwh[:bidding]))

    def enter_ahead(self, books: BookSeries) -> None:
        """Write the supply and demand of later intervals, whatever the units do until then."""
        first, believed = books.terms[0].interval, self.beliefs.inventory
        series = (believed.available, believed.demand_kw, believed.demand_kvar, believed.heat_kw)
        available, p_kw, q_kvar, heat_kw = (
            np.ascontiguousarray(signals.during(slice(first, first + len(books))).by_series().T)
            for signals in series
        )
        books.heat_demands[:] = heat_kw
        for k in range(1, len(books)):
            self.sources.offer_ahead(available[k], books.offers[k])
            self.loads.bid(p_kw[k], q_kvar[k], books.demands[k], books.blocks[k], later=True)

    def actual_book(self, interval: int, terms: Terms) -> OrderBook:
        """The book at cost, had the forecasts been right. Stores keep the bids that they made."""
        book, true = self.book.copy(), self.inventory
        self.sources.offer(true.available.at(interval), book.offers)
        p_kw = true.demand_kw.at(interval)
        p_kw[self._planned] = self.beliefs.inventory.demand_kw.at(interval)[self._planned]
        self._enter_demand(true, p_kw, interval, book)
        return book.with_terms(terms)

    def _enter_demand(
        self, series: Inventory, p_kw: Floats, interval: int, book: OrderBook
    ) -> None:
        kvar = series.demand_kvar
        q_kvar = kvar.at(interval) if len(kvar.scale) else kvar.scale
        self.loads.bid(p_kw, q_kvar, book.demands, book.blocks)
        if len(book.heat_demands):
            book.heat_demands[:] = series.heat_kw.at(interval)

    def advance(self, interval: int, awards: Records, prices: Prices) -> bool:
        """Bring every device to the end of the interval. True if a unit had to trip."""
        self.interval, self.awards, self.prices = interval, awards, prices
        if self.inventory.stores:
            self.storage.advance(awards[self.inventory.rows.stores])
        if len(self.deferrable.levels_kwh):
            self.deferrable.advance(interval, awards)
        return self.sources.advance(interval, awards)


def _standing_book(inventory: Inventory) -> OrderBook:
    """The part of the book that never changes."""
    book = order_book(
        [source.offer for source in inventory.sources],
        [StorageBid(0, 0, 0, 0, store.reactive_offer) for store in inventory.stores]
        + [StorageBid(0, 0, 0, 0)] * len(inventory.flexible),
        [bid_for_one_kw(load) for load in inventory.loads],
    )
    book.offers["heat_ratio"] = [source.heat_ratio for source in inventory.sources]
    book.offers["renewable"] = inventory.renewable
    stores = (*inventory.stores, *inventory.flexible)
    book.stores["wear_cost"] = [getattr(store, "wear_cost", 0.0) for store in stores]
    book.stores["auxiliary"][: len(inventory.stores)] = inventory.auxiliary
    book.stores["flexible"][len(inventory.stores) :] = True
    for group in inventory.contracts.curtailable:
        book.demands["curtail_price"][group.load] = group.spec.price
    for record, unit in zip(book.reactive, (*inventory.sources, *inventory.stores), strict=False):
        for (name, _), value in zip(CAPABILITY, unit.reactive_limits, strict=True):
            record[name] = value
    book.demands["priority"] = [load.priority for load in inventory.loads]
    book.demands["kvar_per_kw"] = [load.kvar_per_kw for load in inventory.loads]
    boilers = np.zeros(len(inventory.boilers), BOILER)
    boilers["heat_max_kw"] = [boiler.heat_max_kw for boiler in inventory.boilers]
    boilers["price"] = [boiler.cost_per_kwh for boiler in inventory.boilers]
    return book._replace(
        boilers=boilers,
        heat_demands=np.zeros(len(inventory.heat_loads)),
    )
