"""The costs in an order book as pieces, along each of which the marginal cost is a straight line.

A piece belongs to one set-point. They are numbered in this order: the active power of each unit,
the reactive power of each unit, and the exchange with the grid.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mgcc.market.book import OrderBook
from mgcc.market.costs import quadratic_stretch
from mgcc.market.quantities import TOLERANCE_KW, Counts, Floats
from mgcc.market.storage_steps import rising_steps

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

    def price_at(self, value: Floats) -> Floats:
        rise = self.last_price - self.first_price
        return self.first_price + rise * (value - self.low) / self.width

    def split(self, values: Floats) -> "Pieces":
        """With a corner at this value of each set-point."""
        cut = values[self.owner].clip(self.low, self.high)
        price = self.price_at(cut)
        below = self._replace(high=cut, last_price=price)
        above = self._replace(low=cut, first_price=price)
        return _in_order([below, above])

    def without_gains(self, now: Floats, up_price: Floats, down_price: Floats) -> "Pieces":
        """Rising from `now` costs at least `up_price`, and falling saves at most `down_price`.

        The pieces must have a corner there. No step further away is cheaper than a nearer one, so
        the result is convex.
        """
        above = (self.low + self.high) / 2 > now[self.owner]
        floor = np.where(above, up_price[self.owner], -np.inf)
        ceiling = np.where(above, np.inf, down_price[self.owner])
        prices = np.stack([self.first_price, self.last_price]).clip(floor, ceiling)
        clipped = self._replace(first_price=prices[0], last_price=prices[1])
        for owner in set(self.owner[clipped.falls()].tolist()):
            own = np.arange(*np.searchsorted(self.owner, [owner, owner + 1]))
            up, down = own[above[own]], own[~above[own]][::-1]
            prices[:, up] = np.maximum.accumulate(prices[:, up].T.ravel()).reshape(-1, 2).T
            prices[::-1, down] = (
                np.minimum.accumulate(prices[::-1, down].T.ravel()).reshape(-1, 2).T
            )
        return self._replace(first_price=prices[0], last_price=prices[1])

    def surplus(self, prices: Floats) -> Floats:
        """The most that each of the first set-points could earn above its costs at its price."""
        own = self.owner < len(prices)
        owner, first, last = self.owner[own], self.first_price[own], self.last_price[own]
        margin = (prices[owner] - first).clip(min=0)
        used = margin / np.maximum(last - first, margin).clip(min=1e-300)
        earned = self.width[own] * used * (margin - (last - first) * used / 2)
        return np.bincount(owner, earned, len(prices)).astype(np.float64)

    def falls(self) -> Counts:
        """The pieces that are cheaper than the one before, which has to be used up first."""
        drop = self.last_price[:-1] - self.first_price[1:]
        cheaper = drop > 1e-9 * np.abs(self.first_price[1:]) + 1e-12
        return 1 + np.flatnonzero(cheaper & (self.owner[:-1] == self.owner[1:]))


def cost_pieces(
    book: OrderBook, lowest: Floats, highest: Floats, least_kvar_price: float, near: Floats | None
) -> Pieces:
    """The pieces between these limits of each set-point.

    A concave cost becomes chords, or its tangent if only the costs `near` some values matter.
    """
    offers, terms, units = book.offers, book.terms, len(book.reactive)
    plain = (offers["curve_points"] == 0) & (offers["a"] >= 0)
    sources, own = np.flatnonzero(plain), offers[plain]
    parts = [_quadratic(sources, lowest[sources], highest[sources], own["a"], own["b"])]
    for source in np.flatnonzero(~plain).tolist():
        parts += _stretches(book, source, None if near is None else float(near[source]))

    stores, low = np.arange(len(offers), units), -book.stores["charge_kw"]
    for width, price in rising_steps(book.stores):
        parts.append(_quadratic(stores, low, low + width, 0.0, price))
        low = low + width

    kvar = np.arange(units, 2 * units)
    a, b = book.reactive["a"].clip(min=0), book.reactive["b"] + least_kvar_price
    parts.append(_quadratic(kvar, lowest[kvar], highest[kvar].clip(max=0), a, -b))
    parts.append(_quadratic(kvar, lowest[kvar].clip(min=0), highest[kvar], a, b))
    ends, prices = np.array([lowest[-1], 0.0, highest[-1]]), (terms.sell_price, terms.buy_price)
    parts.append(_quadratic(np.full(2, 2 * units), ends[:-1], ends[1:], 0.0, prices))
    return _in_order(parts)


def _quadratic(owner: Counts, low: Floats, high: Floats, a: ArrayLike, b: ArrayLike) -> Pieces:
    """Of the cost `a·x² + b·x`."""
    rise, price = 2 * np.asarray(a), np.asarray(b)
    return Pieces(owner, low, high, price + rise * low, price + rise * high, np.zeros(len(owner)))


def _stretches(book: OrderBook, source: int, near_kw: float | None) -> list[Pieces]:
    offer, corners, costs = book.offers[source], [float(book.offers["p_min_kw"][source])], []
    while corners[-1] < offer["p_max_kw"]:
        high, a, b = quadratic_stretch(offer, book.curves[source], corners[-1])
        corners.append(high)
        costs.append((a, b))
    parts = []
    for (low, high), (a, b) in zip(pairwise(corners), costs, strict=True):
        count = _CHORDS if a < 0 and near_kw is None else 1
        owner, ends = np.full(count, source), np.linspace(low, high, count + 1)
        if a >= 0:
            parts.append(_quadratic(owner, ends[:-1], ends[1:], a, b))
            continue
        at_kw = (ends[:-1] + ends[1:]) / 2 if near_kw is None else np.clip(near_kw, low, high)
        level = _quadratic(owner, ends[:-1], ends[1:], 0.0, b + 2 * a * at_kw)
        parts.append(level._replace(sag=np.full(count, -a)))
    return parts


def _in_order(parts: list[Pieces]) -> Pieces:
    """Joined and sorted, without those that have no width."""
    whole = Pieces._make(map(np.concatenate, zip(*parts, strict=True)))
    order = np.lexsort((whole.low, whole.owner))
    order = order[whole.width[order] > TOLERANCE_KW]
    return Pieces._make(field[order] for field in whole)
