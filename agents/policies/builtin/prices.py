"""What the built-in policies share: moving the prices of any kind of bid, and checking numbers.

Each policy is written once, for one agent and for a group. In a group its attributes, and all that
it works out from them, have one more axis, the last, which runs over the agents. The functions here
take a group's view or bids in place of one agent's, and answer in kind.
"""

from collections.abc import Callable
from numbers import Real
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from mgcc.agents.errors import PolicyError
from mgcc.agents.policies.group_bids import GroupBids, Offers
from mgcc.agents.policies.group_view import GroupView
from mgcc.agents.policies.view import View
from mgcc.agents.specs.settings import LARGEST
from mgcc.market.bids import Bid, DemandBid, Offer
from mgcc.market.book import BLOCKS_PER_LOAD
from mgcc.market.quantities import Counts, Floats

ByAgent = Any  # one agent's figure, or an array with that of each agent in a group
# From prices, and the figures of the agents that they belong to, to new prices.
Reprice = Callable[..., ByAgent]


def number(name: str, value: object, low: float = -LARGEST, high: float = LARGEST) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and low <= float(value) <= high):
        raise PolicyError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
    return float(value)


def generators(view: View | GroupView) -> NDArray[Any]:
    """The agents' random generators. For one agent the array has no axis."""
    if isinstance(view, GroupView):
        return np.fromiter(view.rngs, object, len(view.rngs))
    return np.array(view.rng, object)


def draws(rngs: NDArray[Any]) -> Floats:
    """One number from 0 to 1 from each generator."""
    return np.fromiter(map(np.random.Generator.random, rngs.flat), np.float64).reshape(rngs.shape)


def marked_up(bid: Bid, margin: ByAgent, add: ByAgent = 0.0) -> Bid:
    """Ask more for what it sells and bid less for what it buys."""
    return repriced(
        bid,
        lambda price, margin, add: price + margin * abs(price) + add,
        lambda price, margin, add: price - margin * abs(price) - add,
        (margin, add),
    )


def repriced(
    bid: Bid | GroupBids, selling: Reprice, buying: Reprice, figures: tuple[ByAgent, ...]
) -> Bid:
    """The bid at other prices. An offer moves as a whole, as its mean price does.

    An agent's prices are asked for in the same order alone and in a group, as that decides which of
    its random numbers each price gets.
    """
    if isinstance(bid, GroupBids):
        return cast(Bid, _repriced_group(bid, selling, buying, figures))

    def moved(reprice: Reprice, price: float) -> float:
        return float(reprice(price, *figures))

    if isinstance(bid, Offer):
        price = _mean_price(bid)
        return bid.replace(b=bid.b + (moved(selling, price) - price))
    if isinstance(bid, DemandBid):
        return bid.replace(
            bids=tuple(block.replace(price=moved(buying, block.price)) for block in bid.bids),
            shed=tuple(block.replace(price=moved(selling, block.price)) for block in bid.shed),
        )
    asked = moved(selling, bid.discharge_price)
    return bid.replace(
        charge_price=min(moved(buying, bid.charge_price), asked), discharge_price=asked
    )


def _repriced_group(
    bids: GroupBids, selling: Reprice, buying: Reprice, figures: tuple[ByAgent, ...]
) -> GroupBids:
    def moved(reprice: Reprice, prices: Floats, who: Counts) -> Any:
        return reprice(prices, *(each[who] if np.ndim(each) else each for each in figures))

    offers, stores, demands = bids.offers, bids.stores, bids.demands
    ends = np.cumsum([len(offers.b), len(stores.charge_kw), len(demands.p_kw)])
    sources, storing, loads = map(np.arange, (0, *ends), ends)
    if len(sources):
        mean = _mean_prices(offers)
        offers = offers.replace(b=offers.b + (moved(selling, mean, sources) - mean))
    if len(storing):
        asked = moved(selling, stores.discharge_price, storing)
        bid = np.minimum(moved(buying, stores.charge_price, storing), asked)
        stores = stores.replace(charge_price=bid, discharge_price=asked)
    if len(loads):
        prices = demands.block_price.copy()
        for slot in range(BLOCKS_PER_LOAD):
            used, paid = demands.block_kw[:, slot] > 0, demands.block_paid[:, slot]
            for reprice, blocks in ((buying, used & ~paid), (selling, used & paid)):
                if len(rows := np.flatnonzero(blocks)):
                    prices[rows, slot] = moved(reprice, prices[rows, slot], loads[rows])
        demands = demands.replace(block_price=prices)
    return GroupBids(offers, stores, demands)


def _mean_price(offer: Offer) -> float:
    """Per kWh at full output."""
    if offer.p_max_kw <= 0:
        return offer.b
    tabulated = np.interp(offer.p_max_kw, *np.transpose(offer.curve)) if offer.curve else 0.0
    return offer.a * offer.p_max_kw + offer.b + offer.c / offer.p_max_kw + float(tabulated)


def _mean_prices(offers: Offers) -> Floats:
    """Per kWh at full output."""
    on_offer = offers.p_max_kw > 0
    p_kw = np.where(on_offer, offers.p_max_kw, 1.0)
    prices = offers.a * p_kw + offers.b + offers.c / p_kw + _tabulated_prices(offers)
    return np.where(on_offer, prices, offers.b)


def _tabulated_prices(offers: Offers) -> Floats:
    """What `np.interp` gives on each offer's curve at its full output."""
    prices = np.zeros(len(offers.b))
    for point in range(offers.curve.shape[1]):
        start_kw, price = offers.curve[:, point].T
        reached = (point < offers.curve_points) & ((offers.p_max_kw >= start_kw) | (point == 0))
        prices[reached] = price[reached]
        between = reached & (point + 1 < offers.curve_points) & (offers.p_max_kw > start_kw)
        if between.any():
            run_kw, rise = (offers.curve[between, point + 1] - offers.curve[between, point]).T
            prices[between] += rise / run_kw * (offers.p_max_kw - start_kw)[between]
    return prices
