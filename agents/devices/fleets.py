"""All devices together: their truthful order book, and their state after each interval."""

import math

import numpy as np

from mgcc.agents.demand.tracked_fleet import TrackedFleet
from mgcc.agents.devices.loads import LoadFleet, bid_for_one_kw
from mgcc.agents.devices.roster import Roster
from mgcc.agents.devices.sources import SourceFleet
from mgcc.agents.devices.storage import TARGET_WORTH, StorageFleet
from mgcc.agents.forecasts.beliefs import Beliefs
from mgcc.grid.arrays import Flags, Floats, Indices
from mgcc.grid.devices import CAPABILITY
from mgcc.market.bids import StorageBid
from mgcc.market.book import BOILER, OrderBook, Terms, order_book
from mgcc.market.money.storage_value import Outlook
from mgcc.market.schedule import Schedule


class Fleets:
    """`connect` has to be called before the first book."""

    def __init__(
        self, roster: Roster, beliefs: Beliefs, hours: float, days: Indices, lost_load_price: float
    ) -> None:
        self.roster, self.beliefs = roster, beliefs
        self.connected = np.ones(len(roster.bidders), bool)
        self.sources = SourceFleet(roster.sources, hours, days)
        self.storage = StorageFleet(roster.stores, hours, lost_load_price)
        self.tracked = TrackedFleet(roster, beliefs.roster, TARGET_WORTH * lost_load_price)
        self.loads = LoadFleet(roster)
        self.book = _standing_book(roster)
        self._batteries, self.flexible_bids = np.split(self.book.stores, [len(roster.stores)])
        self._q_max_kvar = self.book.reactive["q_max_kvar"].copy()
        self._planned = sorted(roster.planned)
        self.awards = Schedule.idle(self.book).awards
        self.interval = -1
        self.price, self.nodal_prices = math.nan, np.zeros(0)

    def connect(
        self, connected: Flags, outlook: Outlook, in_reserve: bool, shed_share: float = 0.0
    ) -> None:
        """`connected` tells, for each bidder, whether it is in service on a supplied bus."""
        self.connected, roster = connected, self.roster
        sizes = [len(roster.sources), len(roster.stores), len(roster.flexible)]
        sources, stores, self.tracked.connected, self.loads.connected = np.split(
            connected, np.cumsum(sizes)
        )
        self.sources.connect(sources)
        self.storage.connect(stores, outlook, in_reserve)
        self.loads.shed_share = self.tracked.shed_share = shed_share
        self.book.reactive["q_max_kvar"] = self._q_max_kvar * connected[: len(self._q_max_kvar)]

    def truthful_book(self, interval: int, terms: Terms) -> OrderBook:
        """What every device would bid at cost. The next call overwrites its arrays."""
        book, believed = self.book, self.beliefs.roster
        self.sources.offer(believed.available.at(interval), book.offers)
        self.storage.bid(interval, self._batteries)
        if len(self.flexible_bids):
            self.tracked.bid(self.flexible_bids)
        self._enter_demand(believed, believed.demand_kw.at(interval), interval, book)
        return book.with_terms(terms)

    def book_ahead(self, interval: int, terms: Terms) -> OrderBook:
        """A later interval's book, with the limits that hold for sources and storage until then."""
        book, believed = self.book.copy(), self.beliefs.roster
        self.sources.offer_ahead(believed.available.at(interval), book.offers)
        for limit in ("charge_kw", "discharge_kw"):
            book.stores[limit][: len(self._batteries)] = self.storage.state[limit]
        self._enter_demand(believed, believed.demand_kw.at(interval), interval, book, later=True)
        return book.with_terms(terms)

    def book_in_hindsight(self, interval: int, terms: Terms) -> OrderBook:
        """The truthful book, had the forecasts been right. Stores keep the bids that they made."""
        book, true = self.book.copy(), self.roster
        self.sources.offer(true.available.at(interval), book.offers)
        p_kw = true.demand_kw.at(interval)
        p_kw[self._planned] = self.beliefs.roster.demand_kw.at(interval)[self._planned]
        self._enter_demand(true, p_kw, interval, book)
        return book.with_terms(terms)

    def _enter_demand(
        self, series: Roster, p_kw: Floats, interval: int, book: OrderBook, later: bool = False
    ) -> None:
        kvar = series.demand_kvar
        self.loads.bid(p_kw, kvar.at(interval) if len(kvar.scale) else kvar.scale, book, later)
        if len(book.heat_demands):
            book.heat_demands[:] = series.heat_kw.at(interval)

    def deliver(self, interval: int, schedule: Schedule, price: float, nodal: Floats) -> bool:
        """Follow the awards. True if a unit had to trip."""
        self.awards, self.interval = schedule.awards, interval
        self.price, self.nodal_prices = price, nodal
        self.storage.deliver(schedule.awards[len(self.roster.sources) :])
        if len(self.tracked.levels_kwh):
            self.tracked.deliver(interval, schedule.awards)
        return self.sources.deliver(interval, schedule.awards)


def _standing_book(roster: Roster) -> OrderBook:
    """The part of the book that never changes."""
    book = order_book(
        [source.offer for source in roster.sources],
        [StorageBid(0, 0, 0, 0, store.reactive_offer) for store in roster.stores]
        + [StorageBid(0, 0, 0, 0)] * len(roster.flexible),
        [bid_for_one_kw(load) for load in roster.loads],
    )
    book.offers["heat_ratio"] = [source.heat_ratio for source in roster.sources]
    book.offers["renewable"] = roster.renewable
    stores = (*roster.stores, *roster.flexible)
    book.stores["wear_cost"] = [getattr(store, "wear_cost", 0.0) for store in stores]
    book.stores["auxiliary"][: len(roster.stores)] = roster.auxiliary
    book.stores["flexible"][len(roster.stores) :] = True
    for group in roster.contracts.curtailable:
        book.demands["curtail_price"][group.load] = group.spec.price
    for record, unit in zip(book.reactive, (*roster.sources, *roster.stores), strict=False):
        for (name, _), value in zip(CAPABILITY, unit.reactive_limits, strict=True):
            record[name] = value
    book.demands["priority"] = [load.priority for load in roster.loads]
    book.demands["kvar_per_kw"] = [load.kvar_per_kw for load in roster.loads]
    return book._replace(
        boilers=np.array([(b.heat_max_kw, b.cost_per_kwh) for b in roster.boilers], BOILER),
        heat_demands=np.zeros(len(roster.heat_loads)),
    )
