"""What the built-in policies share: moving the prices of any kind of bid, and checking numbers."""

from collections.abc import Callable
from numbers import Real

import numpy as np

from mgcc.agents.errors import PolicyError
from mgcc.agents.specs.settings import LARGEST
from mgcc.market.bids import Bid, DemandBid, Offer

Reprice = Callable[[float], float]


def number(name: str, value: object, low: float = -LARGEST, high: float = LARGEST) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and low <= float(value) <= high):
        raise PolicyError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
    return float(value)


def mean_price(offer: Offer) -> float:
    """Per kWh at full output."""
    if offer.p_max_kw <= 0:
        return offer.b
    tabulated = np.interp(offer.p_max_kw, *np.transpose(offer.curve)) if offer.curve else 0.0
    return offer.a * offer.p_max_kw + offer.b + offer.c / offer.p_max_kw + float(tabulated)


def repriced(bid: Bid, selling: Reprice, buying: Reprice) -> Bid:
    """An offer moves as a whole, by what `selling` adds to its mean price."""
    if isinstance(bid, Offer):
        price = mean_price(bid)
        return bid.replace(b=bid.b + (selling(price) - price))
    if isinstance(bid, DemandBid):
        return bid.replace(
            bids=tuple(block.replace(price=buying(block.price)) for block in bid.bids),
            shed=tuple(block.replace(price=selling(block.price)) for block in bid.shed),
        )
    asked = selling(bid.discharge_price)
    return bid.replace(charge_price=min(buying(bid.charge_price), asked), discharge_price=asked)


def marked_up(bid: Bid, margin: float, add: float = 0.0) -> Bid:
    """Ask more for what it sells and bid less for what it buys."""
    return repriced(
        bid,
        lambda price: price + margin * abs(price) + add,
        lambda price: price - margin * abs(price) - add,
    )
