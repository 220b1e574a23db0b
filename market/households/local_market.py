"""The market in which households trade their net bids. The grid has no part in it.

Each bid has its household's tariff as the outside option, so whatever is not traded here goes to
the retailer. The parties are the households, and lastly all other devices together.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel, pinned
from mgcc.market.book import OFFER, REACTIVE, STORE, OrderBook, Terms
from mgcc.market.deals import DEAL
from mgcc.market.dispatch.merit_order import cheapest_first
from mgcc.market.entries import order_book
from mgcc.market.households.set_points import BUYING, SELLING
from mgcc.market.pricing.marginal import marginal_price
from mgcc.market.pricing.prices import PAY_AS_BID
from mgcc.market.quantities import TOLERANCE_KW, Counts, Floats, Records, record_type
from mgcc.market.schedule import Schedule

_EMPTY_BOOK = order_book()
_marginal_price = pinned(marginal_price)
_STEP = record_type(party="i8", p_kw="f8", price="f8")


class LocalAwards(NamedTuple):
    """Each array is by party. Prices are per kWh and without the fee."""

    bought_kw: Floats  # negative for what it sold
    price: Floats
    mean_bid: Floats  # for all that it was awarded
    last_bid: Floats  # for the last kW of it
    deals: Records = np.zeros(0, DEAL)  # of a bilateral market, between parties

    @classmethod
    def none(cls, parties: int) -> "LocalAwards":
        return cls(np.zeros(parties), np.zeros(parties), np.zeros(parties), np.zeros(parties))


def clear_locally(
    steps: Floats, terms: Terms, clear: Callable[[OrderBook], Schedule], pricing: int
) -> LocalAwards:
    """Clear the net bids by a rule. `steps` is by party, side and step: kW and price."""
    parties, crossing = len(steps), np.empty(steps.size // 2, _STEP)
    asks, count = _crossing(steps, crossing)
    awards, crossing = LocalAwards.none(parties), crossing[:count]
    if not count:
        return awards
    book = _book(crossing, asks, terms)
    schedule = clear(book)
    sums = (awards.bought_kw, awards.mean_bid, awards.last_bid)
    if not _sum_by_party(crossing, asks, -schedule.awards["p_kw"], not len(schedule.deals), *sums):
        return LocalAwards.none(parties)

    net_kw, mean_bid = awards.bought_kw, awards.mean_bid
    if len(schedule.deals):
        deals = _between_parties(schedule.deals, crossing["party"])
        amounts = deals["p_kw"] * deals["price"]
        paid, received = (np.bincount(deals[s], amounts, parties) for s in ("buyer", "seller"))
        price = (paid - received) / np.where(net_kw, net_kw, 1.0)
        return at_prices(awards._replace(deals=deals), price)
    if pricing == PAY_AS_BID:
        sold_kw = (-net_kw).clip(min=0)
        return at_prices(awards, np.where(net_kw < 0, mean_bid, mean_bid @ sold_kw / sold_kw.sum()))
    return at_prices(awards, _marginal_price(book, schedule, np.nan))


def at_prices(awards: LocalAwards, price: Floats | float) -> LocalAwards:
    """The awards at these prices, but nobody pays more than it bid, or gets less than it asked."""
    buys, bid = awards.bought_kw > 0, awards.mean_bid
    price = np.where(buys, np.minimum(price, bid), np.maximum(price, bid))
    return LocalAwards(awards.bought_kw, price, bid, awards.last_bid, awards.deals)


@pinned
@kernel
def _crossing(steps: Floats, found: Records) -> tuple[int, int]:
    """List the steps that could trade, the asks first. Returns the counts of asks and all."""
    highest_bid, lowest_ask, asks, count = -np.inf, np.inf, 0, 0
    for party, step in np.ndindex(len(steps), steps.shape[2]):
        if steps[party, BUYING, step, 0] > 0:
            highest_bid = max(highest_bid, steps[party, BUYING, step, 1])
        if steps[party, SELLING, step, 0] > 0:
            lowest_ask = min(lowest_ask, steps[party, SELLING, step, 1])
    for side in (SELLING, BUYING):
        asks = count
        for party, step in np.ndindex(len(steps), steps.shape[2]):
            p_kw, price = steps[party, side, step, 0], steps[party, side, step, 1]
            if p_kw > 0 and (price < highest_bid if side == SELLING else price > lowest_ask):
                found[count].party, found[count].p_kw, found[count].price = party, p_kw, price
                count += 1
    return asks, count


def _book(steps: Records, asks: int, terms: Terms) -> OrderBook:
    """An island in which each step that sells is a source, and each that buys a flexible load."""
    offers, stores = np.zeros(asks, OFFER), np.zeros(len(steps) - asks, STORE)
    reactive, empty = np.zeros(len(steps), REACTIVE), _EMPTY_BOOK
    _enter_steps(steps, offers, stores, reactive)
    terms = Terms(
        hours=terms.hours,
        lost_load_price=terms.lost_load_price,
        time_limit_s=terms.time_limit_s,
        interval=terms.interval,
        seed=terms.seed,
    )
    others = (empty.demands, empty.blocks, empty.boilers, empty.heat_demands)
    return OrderBook(offers, np.zeros((asks, 0, 2)), stores, reactive, *others, terms)


@pinned
@kernel
def _enter_steps(steps: Records, offers: Records, stores: Records, reactive: Records) -> None:
    for k, offer in enumerate(offers):
        offer.p_max_kw, offer.b = steps[k].p_kw, steps[k].price
    for k, store in enumerate(stores, len(offers)):
        store.charge_kw = store.room_charge_kw = steps[k].p_kw
        store.charge_price = store.discharge_price = steps[k].price
        store.flexible = store.scripted = True
    for unit in reactive:
        unit.rating_kva = unit.first_kvar = unit.second_kvar = np.inf


@pinned
@kernel
def _sum_by_party(
    steps: Records,
    asks: int,
    bought_kw: Floats,
    evenly: bool,
    net_kw: Floats,
    mean_bid: Floats,
    last_bid: Floats,
) -> bool:
    """Fill in the last three from what each step bought. False if nobody trades."""
    if evenly:
        _even_out(steps[:asks], bought_kw[:asks])
        _even_out(steps[asks:], bought_kw[asks:])
    for k, step in enumerate(steps):
        net_kw[step.party] += bought_kw[k]
        mean_bid[step.party] += bought_kw[k] * step.price
        if abs(bought_kw[k]) > TOLERANCE_KW:
            last_bid[step.party] = step.price  # a party's steps are in order, so its last stays
    traded = False
    for party, p_kw in enumerate(net_kw):
        if abs(p_kw) > TOLERANCE_KW:
            mean_bid[party], traded = mean_bid[party] / p_kw, True
        else:
            net_kw[party] = 0.0
    return traded


@kernel
def _even_out(steps: Records, p_kw: Floats) -> None:
    """Steps at one price all get the same share, whatever their place in the book."""
    order = cheapest_first(np.array([step.price for step in steps]))
    first, won_kw, size_kw = 0, 0.0, 0.0
    for end, k in enumerate(order, 1):
        won_kw, size_kw = won_kw + p_kw[k], size_kw + steps[k].p_kw
        if end == len(order) or steps[order[end]].price != steps[k].price:
            for alike in order[first:end]:
                p_kw[alike] = steps[alike].p_kw * (won_kw / size_kw)
            first, won_kw, size_kw = end, 0.0, 0.0


def _between_parties(deals: Records, party: Counts) -> Records:
    deals = deals.copy()
    deals["seller"], deals["buyer"] = party[deals["seller"]], party[deals["buyer"]]
    return deals
