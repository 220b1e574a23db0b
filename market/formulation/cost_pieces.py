"""The costs in an order book as pieces, along each of which the marginal cost is a straight line.

A piece belongs to one set-point. They are numbered in this order: the active power of each unit,
the reactive power of each unit, and the exchange with the grid.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mgcc.market.book import OrderBook
from mgcc.market.costs import quadratic_stretch
from mgcc.market.quantities import TOLERANCE_KW, Counts, Floats
from mgcc.market.storage_steps import STEPS_PER_STORE, rising_steps

_CHORDS = 8  # that stand for a concave cost


class Pieces(NamedTuple):
    """Sorted by set-point, and then from its lowest value up."""

    owner: Counts
    low: Floats
    high: Floats
    first_price: Floats
    last_price: Floats
    sag: Floats  # of a chord: the true cost lies `sag · (x - low) · (high - x)` above it

    @property
    def width(self) -> Floats:
        return self.high - self.low

    def split(self, values: Floats) -> "Pieces":
        """With a corner at this value of each set-point."""
        cut = values[self.owner]
        inside = np.minimum(cut - self.low, self.high - cut) > TOLERANCE_KW
        if not len(parted := inside.nonzero()[0]):
            return self
        rise = self.last_price - self.first_price
        price = (self.first_price + rise * (cut - self.low) / self.width)[parted]
        counts, below = 1 + inside, parted + np.arange(len(parted))
        pieces = Pieces._make(field.repeat(counts) for field in self)
        pieces.high[below] = pieces.low[below + 1] = cut[parted]
        pieces.last_price[below] = pieces.first_price[below + 1] = price
        return pieces

    def without_gains(self, now: Floats, up_price: Floats, down_price: Floats) -> "Pieces":
        """Rising from `now` costs at least `up_price`, and falling saves at most `down_price`.

        The pieces must have a corner there. No step further away is cheaper than a nearer one, so
        the result is convex.
        """
        above = self.low + self.high > 2 * now[self.owner]
        prices = np.array([self.first_price, self.last_price])
        np.maximum(prices, up_price[self.owner], out=prices, where=above)
        np.minimum(prices, down_price[self.owner], out=prices, where=~above)
        pieces = Pieces(self.owner, self.low, self.high, prices[0], prices[1], self.sag)
        for owner in set(self.owner[pieces.falls()].tolist()):
            span = np.arange(*np.searchsorted(self.owner, [owner, owner + 1]))
            up, down = span[above[span]], span[~above[span]][::-1]
            prices[:, up] = np.maximum.accumulate(prices[:, up].T.ravel()).reshape(-1, 2).T
            prices[::-1, down] = (
                np.minimum.accumulate(prices[::-1, down].T.ravel()).reshape(-1, 2).T
            )
        return pieces

    def surplus(self, prices: Floats) -> Floats:
        """The most that each of the first set-points could earn above its costs at its price."""
        count = self.owner.searchsorted(len(prices))
        owner, first = self.owner[:count], self.first_price[:count]
        margin, rise = np.maximum(prices[owner] - first, 0.0), self.last_price[:count] - first
        used = margin / np.maximum(np.maximum(rise, margin), 1e-300)
        earned = self.width[:count] * used * (margin - rise * used / 2)
        return np.bincount(owner, earned, len(prices)).astype(np.float64, copy=False)

    def falls(self) -> Counts:
        """The pieces that are cheaper than the one before, which has to be used up first."""
        drop = self.last_price[:-1] - self.first_price[1:]
        cheaper = drop > 1e-9 * np.abs(self.first_price[1:]) + 1e-12
        falls: Counts = 1 + (cheaper & (self.owner[:-1] == self.owner[1:])).nonzero()[0]
        return falls


def cost_pieces(
    book: OrderBook, lowest: Floats, highest: Floats, least_kvar_price: float, near: Floats | None
) -> Pieces:
    """The pieces between these limits of each set-point.

    A concave cost becomes chords, or its tangent if only the costs `near` some values matter.
    """
    offers, terms, sources, units = book.offers, book.terms, len(book.offers), len(book.reactive)
    # A table with a place for each piece that a set-point can have, unless its cost is no parabola.
    table = np.zeros((5, len(lowest), STEPS_PER_STORE))
    low, high, a, b, _ = table
    plain = (offers["curve_points"] == 0) & (offers["a"] >= 0)
    low[:sources, 0], high[:sources, 0] = lowest[:sources] * plain, highest[:sources] * plain
    a[:sources, 0], b[:sources, 0] = offers["a"], offers["b"]

    if sources < units:
        stores, (widths, prices) = (
            slice(sources, units),
            zip(*rising_steps(book.stores), strict=True),
        )
        corners = np.array([lowest[stores], *widths]).cumsum(axis=0).T
        low[stores], high[stores], b[stores] = corners[:, :-1], corners[:, 1:], np.array(prices).T

    # Reactive power and the exchange each have a piece below zero and one above.
    low[units:, 0], high[units:, 0] = lowest[units:], np.minimum(highest[units:], 0.0)
    low[units:, 1], high[units:, 1] = np.maximum(lowest[units:], 0.0), highest[units:]
    a[units:-1] = np.maximum(book.reactive["a"], 0.0)[:, None]
    b[units:-1, 1] = book.reactive["b"] + least_kvar_price
    b[units:-1, 0], b[-1, :2] = -b[units:-1, 1], (terms.sell_price, terms.buy_price)

    places = (high - low > TOLERANCE_KW).ravel().nonzero()[0]
    owner, found = places // STEPS_PER_STORE, table.reshape(5, -1).take(places, 1)
    for source in (~plain).nonzero()[0].tolist():
        stretches = _stretches(book, source, None if near is None else float(near[source]))
        place = owner.searchsorted(source).repeat(len(stretches))
        owner, found = np.insert(owner, place, source), np.insert(found, place, stretches.T, axis=1)
    low, high, a, b, sag = found
    return Pieces(owner, low, high, b + 2 * a * low, b + 2 * a * high, sag)


def _stretches(book: OrderBook, source: int, near_kw: float | None) -> Floats:
    """A row for each piece: its two ends, `a` and `b` of its cost `a·x² + b·x`, and its sag."""
    offer, rows = book.offers[source], []
    low = float(offer["p_min_kw"])
    while low < offer["p_max_kw"]:
        high, a, b = quadratic_stretch(offer, book.curves[source], low)
        if a >= 0:
            rows.append((low, high, a, b, 0.0))
        elif near_kw is None:
            ends = pairwise(np.linspace(low, high, _CHORDS + 1).tolist())
            rows += [(first, last, 0.0, b + a * (first + last), -a) for first, last in ends]
        else:
            rows.append((low, high, 0.0, b + 2 * a * min(max(near_kw, low), high), -a))
        low = high
    return np.reshape([row for row in rows if row[1] - row[0] > TOLERANCE_KW], (-1, 5))
