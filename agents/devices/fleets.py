"""All devices together: their truthful order book, and their state after each interval."""

import math

import numpy as np

from mgcc.agents.devices.loads import LoadFleet, bid_for_one_kw
from mgcc.agents.devices.roster import Roster
from mgcc.agents.devices.sources import SourceFleet
from mgcc.agents.devices.storage import StorageFleet
from mgcc.grid.arrays import Flags, Floats, Indices
from mgcc.grid.devices import CAPABILITY
from mgcc.market.bids import StorageBid
from mgcc.market.book import BOILER, OrderBook, Terms, order_book
from mgcc.market.schedule import Schedule
from mgcc.market.storage_value import Outlook


class Fleets:
    """`connect` has to be called before the first book."""

    def __init__(self, roster: Roster, hours: float, days: Indices, lost_load_price: float) -> None:
        self.roster, self.connected = roster, np.ones(len(roster.bidders), bool)
        self.sources = SourceFleet(roster.sources, roster.available, hours, days)
        self.storage = StorageFleet(roster.stores, hours, lost_load_price)
        self.loads = LoadFleet(roster)
        self.book = _standing_book(roster)
        self._q_max_kvar = self.book.reactive["q_max_kvar"].copy()
        self.awards = Schedule.idle(self.book).awards
        self.interval = -1
        self.price, self.nodal_prices = math.nan, np.zeros(0)

    def connect(self, connected: Flags, outlook: Outlook, in_reserve: bool) -> None:
        """`connected` tells, for each bidder, whether it is in service on a supplied bus."""
        self.connected, roster = connected, self.roster
        sources, stores, self.loads.connected = np.split(
            connected, np.cumsum([len(roster.sources), len(roster.stores)])
        )
        self.sources.connect(sources)
        self.storage.connect(stores, outlook, in_reserve)
        self.book.reactive["q_max_kvar"] = self._q_max_kvar * connected[: len(self._q_max_kvar)]

    def truthful_book(self, interval: int, terms: Terms) -> OrderBook:
        """What every device would bid at cost. The next call overwrites its arrays."""
        book = self.book
        self.sources.offer(interval, book.offers)
        self.storage.bid(interval, book.stores)
        return self._with_demand(book, interval, terms)

    def book_ahead(self, interval: int, terms: Terms) -> OrderBook:
        """A later interval's book, with the limits that hold whatever happens until then."""
        book = self.book.copy()
        self.sources.offer_ahead(interval, book.offers)
        for limit in ("charge_kw", "discharge_kw"):
            book.stores[limit] = self.storage.state[limit]
        return self._with_demand(book, interval, terms)

    def _with_demand(self, book: OrderBook, interval: int, terms: Terms) -> OrderBook:
        self.loads.bid(interval, book.demands, book.blocks)
        if len(book.heat_demands):
            book.heat_demands[:] = self.roster.heat_kw.at(interval)
        return book.with_terms(terms)

    def deliver(self, interval: int, schedule: Schedule, price: float, nodal: Floats) -> bool:
        """Follow the awards. True if a unit had to trip."""
        self.awards, self.interval = schedule.awards, interval
        self.price, self.nodal_prices = price, nodal
        self.storage.deliver(schedule.awards[len(self.roster.sources) :])
        return self.sources.deliver(interval, schedule.awards)


def _standing_book(roster: Roster) -> OrderBook:
    """The part of the book that never changes."""
    book = order_book(
        [source.offer for source in roster.sources],
        [StorageBid(0, 0, 0, 0, store.reactive_offer) for store in roster.stores],
        [bid_for_one_kw(load) for load in roster.loads],
    )
    book.offers["heat_ratio"] = [source.heat_ratio for source in roster.sources]
    book.offers["renewable"] = [source.technology.renewable for source in roster.sources]
    book.stores["wear_cost"] = [store.wear_cost for store in roster.stores]
    book.stores["auxiliary"] = roster.auxiliary
    for record, unit in zip(book.reactive, (*roster.sources, *roster.stores), strict=True):
        for (name, _), value in zip(CAPABILITY, unit.reactive_limits, strict=True):
            record[name] = value
    book.demands["priority"] = [load.priority for load in roster.loads]
    book.demands["kvar_per_kw"] = [load.kvar_per_kw for load in roster.loads]
    return book._replace(
        boilers=np.array([(b.heat_max_kw, b.cost_per_kwh) for b in roster.boilers], BOILER),
        heat_demands=np.zeros(len(roster.heat_loads)),
    )
