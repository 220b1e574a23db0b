"""What the controller expects agents with a policy to bid. It does not know their true costs.

It expects what each bid at the same time the day before, and on the first day what it bid last.
Of a store it expects the power that the bid won, as a flat bid says little about its later ones.
"""

import dataclasses

import numpy as np

from mgcc.grid.arrays import Flags, Floats, Records
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.commitment import average_costs
from mgcc.market.planning.window import BookSeries
from mgcc.market.quantities import repeated

_SURPRISE = 0.05  # of a price
_FADING = 0.95  # what an interval weighs, against the one after it
_ERRATIC = 0.3  # the share of intervals in which a store turns, or a source's price surprises
_ASKED = ("a", "b", "c")


class ExpectedBids:
    """The arrays have a row for each interval of a day."""

    def __init__(self, book: OrderBook, per_day: int) -> None:
        self._per_day, self._curves = per_day, book.curves
        self._offers, self._blocks = repeated(book.offers, per_day), repeated(book.blocks, per_day)
        self._given_kw = np.zeros((per_day, len(book.stores)))
        self._average_costs = np.full(self._offers.shape, np.nan)
        self._start_costs = np.full(len(book.offers), np.nan)
        # Where a bid was not the one at cost: for the sources, the stores and the blocks.
        sizes = (len(book.offers), len(book.stores), len(book.blocks))
        self._changed = tuple(np.zeros((per_day, size), bool) for size in sizes)
        self._directions, self._turns = np.zeros((2, len(book.stores)))
        self._surprises = np.zeros(len(book.offers))  # by source, as a count that fades
        self._intervals = 0.0  # in which turns were counted, with the same weights
        self.any_changed = self.surprised = self.any_erratic = False

    def has_newcomer(self, cost_book: OrderBook, bid_book: OrderBook) -> bool:
        """Whether an agent that has bid at cost for a day, or since the start, no longer does."""
        pairs = zip(self._changed, _changes(cost_book, bid_book), strict=True)
        return any((latest & ~memory.any(axis=0)).any() for memory, latest in pairs)

    def note(self, cost_book: OrderBook, bid_book: OrderBook, given_kw: Floats | float) -> None:
        """`given_kw` is by store. This sets `surprised` if a bid was not as expected."""
        if bid_book is cost_book and not self.any_changed:
            self.surprised = False
            return
        now, offers, blocks = cost_book.terms.interval, bid_book.offers, bid_book.blocks
        slot, changed = now % self._per_day, _changes(cost_book, bid_book)
        slots = slice(slot, slot + 1 if now >= self._per_day else None)
        costs = average_costs(bid_book)
        costs[~(changed[0] & np.isfinite(costs))] = np.nan
        surprising = abs(costs - self._average_costs[slot]) > _SURPRISE * abs(costs)
        # A source whose price is always new would surprise the next plan too.
        habitual = self._surprises > _ERRATIC / (1 - _FADING)
        self._surprises = _FADING * self._surprises + surprising
        self.surprised = bool((surprising & ~habitual).any())
        for memory, latest in zip(self._changed, changed, strict=True):
            self.surprised |= bool((memory[slot] != latest).any())
            memory[slots] = latest
        self.any_changed = any(memory.any() for memory in self._changed)
        self._offers[slots], self._blocks[slots], self._curves = offers, blocks, bid_book.curves
        # Quantities are kept as shares of those at cost, which follow the weather and the load.
        self._offers["p_max_kw"][slots] = _share(offers["p_max_kw"], cost_book.offers["p_max_kw"])
        self._blocks["p_kw"][slots] = _share(blocks["p_kw"], cost_book.blocks["p_kw"])
        self._given_kw[slots], self._average_costs[slots] = given_kw, costs
        asked = np.where(changed[0], offers["start_cost"], np.nan)
        np.copyto(
            self._start_costs,
            asked,
            where=offers["start_cost"] + cost_book.offers["start_cost"] > 0,
        )
        directions = np.sign(given_kw) * changed[1]
        turned = (directions != self._directions) & (self._intervals > 0)
        self._directions, self._turns = directions, _FADING * self._turns + turned
        self._intervals = _FADING * self._intervals + 1
        self.any_erratic = self.any_changed and bool(
            (self._turns > _ERRATIC * self._intervals).any()
        )

    @property
    def scripted_stores(self) -> Flags:
        return np.asarray(self._changed[1].any(axis=0))

    @property
    def scripted_sources(self) -> Flags:
        return np.asarray(self._changed[0].any(axis=0))

    def usual_asks(self) -> Floats:
        """By source, the mean over a day of what it asked at full output; NaN if it is truthful."""
        known = ~np.isnan(self._average_costs)
        asks: Floats = self._average_costs.sum(axis=0, where=known)
        return np.where(known.any(axis=0), asks / known.sum(axis=0).clip(min=1), np.nan)

    def enter_start_costs(self, sources: Records) -> None:
        asked = ~np.isnan(self._start_costs)
        sources["hot_start_cost"][asked], sources["cold_start_cost"][asked] = (
            self._start_costs[asked],
            0.0,
        )

    def entered(self, books: BookSeries) -> BookSeries:
        """Write the expected offers and blocks into books at cost. Returns them with the curves."""
        slots = (books.terms[0].interval + np.arange(len(books))) % self._per_day
        offers, changed = books.offers, self._changed[0][slots]
        for name in (*_ASKED, "curve_points"):
            np.copyto(offers[name], self._offers[name][slots], where=changed)
        offers["p_max_kw"] *= np.where(changed, self._offers["p_max_kw"][slots], 1.0)
        offers["p_min_kw"] = offers["p_min_kw"].clip(max=offers["p_max_kw"])
        offers["curve_points"] = offers["curve_points"].clip(max=self._curves.shape[1])
        blocks, changed = books.blocks, self._changed[2][slots]
        np.copyto(blocks["price"], self._blocks["price"][slots], where=changed)
        blocks["p_kw"] *= np.where(changed, self._blocks["p_kw"][slots], 1.0)
        return dataclasses.replace(books, curves=self._curves)

    def given_kw(self, span: slice) -> Floats:
        """By interval and store; NaN where it is expected to be truthful."""
        slots = np.arange(span.start, span.stop) % self._per_day
        return np.where(self._changed[1][slots], self._given_kw[slots], np.nan)


def _changes(cost_book: OrderBook, bid_book: OrderBook) -> tuple[Flags, Flags, Flags]:
    """Which sources, stores and blocks have not bid at cost."""
    tabulated = bid_book.offers["curve_points"] > 0
    if bid_book.curves.shape == cost_book.curves.shape:
        tabulated &= (bid_book.curves != cost_book.curves).any(axis=(1, 2))
    sources = (bid_book.offers != cost_book.offers) | tabulated
    return sources, bid_book.stores["scripted"], bid_book.blocks != cost_book.blocks


def _share(part: Floats, whole: Floats) -> Floats:
    share: Floats = np.divide(part, whole, out=np.ones(len(part)), where=whole > 0)
    return share
