"""The order books of a window as arrays by interval, and the scales of their numbers."""

from typing import NamedTuple

import numpy as np

from mgcc.market.book import OrderBook
from mgcc.market.dispatch.commitment import average_costs
from mgcc.market.planning.window import BookSeries, Window
from mgcc.market.quantities import Flags, Floats, Records


class Books(NamedTuple):
    """Each array has a row for each interval."""

    first: OrderBook
    offers: Records
    stores: Records
    demands: Records
    blocks: Records
    heat_kw: Floats
    buy_price: Floats
    sell_price: Floats
    reactive_price: Floats
    import_kw: Floats
    export_kw: Floats
    islanded: Flags
    reserve: Floats  # spinning, as a share of the load
    average_costs: Floats  # of each source at full output; infinite where it is not on offer
    usual_kw: float  # the size of the microgrid
    usual_price: float
    highest_price: float  # short of scarcity
    lost_price: float  # of load; a store's need is worth half of it

    @property
    def steps(self) -> int:
        return len(self.offers)

    @property
    def hours(self) -> float:
        return self.first.terms.hours

    @property
    def load_kw(self) -> Floats:
        load_kw: Floats = self.demands["p_kw"].sum(axis=1)
        return load_kw

    @property
    def store_sizes_kw(self) -> Floats:
        """By store, the most that it can take or give in any interval."""
        most_kw: Floats = np.maximum(self.stores["charge_kw"], self.stores["discharge_kw"])
        sizes_kw: Floats = most_kw.max(axis=0)
        return sizes_kw

    @property
    def after_an_hour(self) -> Flags:
        """The intervals before which a plan can be made again, if a forecast proves wrong."""
        return np.arange(self.steps) * self.hours >= 1

    @property
    def lead(self) -> Floats:
        """How far ahead each interval lies, as a share of a day."""
        return np.arange(self.steps, dtype=np.float64) * (self.hours / 24)


def stacked(window: Window) -> Books:
    """The result shares its records with the window's books."""
    books, sites = window.books, window.sites

    def term(name: str) -> Floats:
        return np.array([getattr(terms, name) for terms in books.terms])

    offers, stores, demands = books.offers, books.stores, books.demands
    costs, buy_price = _average_costs(books), term("buy_price")
    prices = np.abs(np.append(buy_price, costs[np.isfinite(costs)]))
    lost_price = books[0].terms.lost_load_price
    if sites:
        prices = np.append(prices, np.abs(sites.dearest()).max(axis=(0, 2)))
        # No saving on a peak may be worth a missed departure, or lost load.
        peak_prices = [peaks.prices.max(axis=1).sum() for peaks in sites.peaks.values()]
        lost_price += 3 * max(peak_prices, default=0.0) / books[0].terms.hours
    if not prices.any():
        prices = np.array([books[0].terms.lost_load_price / 50])
    sizes_kw = (demands["p_kw"], stores["charge_kw"], stores["discharge_kw"])
    return Books(
        first=books[0],
        offers=offers,
        stores=stores,
        demands=demands,
        blocks=books.blocks,
        heat_kw=books.heat_demands.sum(axis=1),
        buy_price=buy_price,
        sell_price=term("sell_price"),
        reactive_price=term("reactive_price"),
        import_kw=term("import_kw"),
        export_kw=term("export_kw"),
        islanded=term("islanded").astype(bool),
        reserve=term("reserve"),
        average_costs=costs,
        usual_kw=max(float(size.sum(axis=1).mean()) for size in sizes_kw) or 1.0,
        usual_price=float(prices[prices > 0].mean()),
        highest_price=float(prices.max()),
        lost_price=lost_price,
    )


def _average_costs(books: BookSeries) -> Floats:
    if books.heat_demands.size:
        return np.array([average_costs(book) for book in books])
    # With no heat to sell, an offer costs the same in any book.
    curves = np.tile(books.curves, (len(books), 1, 1))
    costs = average_costs(books[0]._replace(offers=books.offers.reshape(-1), curves=curves))
    return costs.reshape(books.offers.shape)
