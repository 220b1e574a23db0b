"""The items of the agents' bills. Each function writes its own into the awards."""

import numpy as np
from numba import njit

from mgcc.market.book import OrderBook
from mgcc.market.dispatch.reactive import reactive_cost
from mgcc.market.dispatch.valuation import source_ask, storage_ask
from mgcc.market.pricing.prices import BILATERAL, PAY_AS_BID, Prices
from mgcc.market.quantities import TOLERANCE_KW, Floats, Record
from mgcc.market.rows import (
    boiler_rows,
    heat_load_rows,
    is_source,
    load_rows,
    source_rows,
    store_at,
    store_rows,
    unit_rows,
)
from mgcc.market.schedule import Schedule

MONEY_ROUNDING = 1e-12


@njit(cache=True)
def deal_premiums(book: OrderBook, schedule: Schedule, prices: Prices) -> Floats:
    """What each agent's bilateral deals earn it beyond the market's mean price."""
    premiums, hours = np.zeros(len(schedule.awards)), book.terms.hours
    if prices.method == BILATERAL:
        for deal in schedule.deals:
            if deal.seller >= 0:
                premiums[deal.seller] += deal.p_kw * (deal.price - prices.energy) * hours
        for deal in schedule.deals:
            if deal.buyer >= 0:
                premiums[deal.buyer] += deal.p_kw * (prices.energy - deal.price) * hours
    return premiums


@njit(cache=True)
def bill_heat(book: OrderBook, schedule: Schedule, prices: Prices) -> None:
    """Producers get the heat price, or a boiler its bid. Consumers share what that comes to."""
    awards, hours = schedule.awards, book.terms.hours
    price = 0.0 if np.isnan(prices.heat) else prices.heat
    paid, delivered_kw = 0.0, 0.0
    for source in awards[source_rows(book)]:
        source.heat = source.heat_kw * hours * price
        paid, delivered_kw = paid + source.heat, delivered_kw + source.heat_kw
    for i, boiler in enumerate(awards[boiler_rows(book)]):
        own_price = book.boilers[i].price if prices.method == PAY_AS_BID else price
        boiler.heat = boiler.heat_kw * hours * own_price
        paid, delivered_kw = paid + boiler.heat, delivered_kw + boiler.heat_kw
    for load in awards[heat_load_rows(book)]:
        load.heat = paid * load.heat_kw / delivered_kw + 0.0 if delivered_kw > 0.0 else 0.0


@njit(cache=True)
def bill_units(
    book: OrderBook, schedule: Schedule, method: int, billed: Floats, premiums: Floats
) -> None:
    """Energy, reactive power and make-whole for sources and stores, once heat is billed.

    `billed` has each bidder's price, and `method` is one of the ways of pricing.
    """
    hours, pay_as_bid = book.terms.hours, method == PAY_AS_BID
    for row, reactive in enumerate(book.reactive):
        award, start_cost = schedule.awards[row], 0.0
        if is_source(book, row):
            ask = source_ask(book.offers[row], book.curves[row], award, hours) - award.heat
            start_cost = book.offers[row].start_cost * award.on
        else:
            ask = storage_ask(store_at(book, row), award.p_kw, hours)
        at_price = billed[row] * award.p_kw * hours
        award.energy = (ask if pay_as_bid else at_price) + premiums[row]
        award.make_whole = _shortfall(ask + start_cost, award.energy)
        award.reactive = reactive_cost(reactive, award.q_kvar) * hours
        if not pay_as_bid:
            award.reactive = max(award.reactive, award.q_kvar * hours * book.terms.reactive_price)


@njit(cache=True)
def bill_loads(
    book: OrderBook,
    schedule: Schedule,
    method: int,
    billed: Floats,
    premiums: Floats,
    mean_price: float,
) -> None:
    """Energy, reactive power, shedding and make-whole for loads.

    Under pay-as-bid they pay `mean_price`, and otherwise their own one in `billed`.
    """
    awards, hours, pay_as_bid = schedule.awards, book.terms.hours, method == PAY_AS_BID
    first_load = load_rows(book).start
    for row, store in enumerate(book.stores, store_rows(book).start):
        if pay_as_bid and store.flexible and store.spare_kw < 0.0 and awards[row].p_kw < 0.0:
            # What a vehicle or heat pump cannot do without is firm load, and is billed as that.
            awards[row].energy = max(mean_price * awards[row].p_kw * hours, awards[row].energy)
    for row, demand in enumerate(book.demands, first_load):
        load, price = awards[row], mean_price if pay_as_bid else billed[row]
        load.energy = price * load.p_kw * hours + premiums[row]
        load.reactive = book.terms.reactive_price * load.q_kvar * hours + 0.0
        load.shedding = demand.curtailed_kw * hours * demand.curtail_price
    for k, block in enumerate(book.blocks):
        load = awards[first_load + block.load]
        if schedule.shed[k]:
            load.shedding += block.p_kw * hours * block.price * block.paid
        elif not block.paid and load.p_kw < 0.0:
            energy_kwh = served_kwh(block, load, hours)
            if pay_as_bid:
                load.energy += energy_kwh * (mean_price - block.price)
            elif method != BILATERAL:
                price = billed[first_load + block.load]
                load.make_whole += _shortfall(energy_kwh * price, energy_kwh * block.price)


@njit(cache=True)
def served_kwh(block: Record, load: Record, hours: float) -> float:
    """The energy of a block that is on. A shortfall cuts it by the same share as its load."""
    return float(block.p_kw * hours * (load.p_kw / (load.p_kw - load.unserved_kw)))


@njit(cache=True)
def bill_losses(book: OrderBook, schedule: Schedule, loss_cost: float) -> bool:
    """Loads, vehicles and heat pumps share this cost by what each takes. False if none does."""
    awards, stores, loads = schedule.awards, store_rows(book), load_rows(book)
    taken_kw, total_kw = np.zeros(loads.stop), 0.0
    for row in range(stores.start, loads.stop):
        if row >= loads.start or store_at(book, row).flexible:
            taken_kw[row] = max(-awards[row].p_kw, 0.0)
            total_kw += taken_kw[row]
    if total_kw > 0.0:
        for row, own_kw in enumerate(taken_kw):
            awards[row].losses = 0.0 - loss_cost * own_kw / total_kw
    return total_kw > 0.0


@njit(cache=True)
def bill_imbalance(book: OrderBook, schedule: Schedule, prices: Prices) -> None:
    """Each pays the premium on its own deviation, and a unit earns it for covering others'."""
    fee, units = prices.imbalance * book.terms.hours, unit_rows(book)
    for row, award in enumerate(schedule.awards):
        earned_kw = -abs(award.deviation_kw)
        if row < units.stop:
            earned_kw += abs(award.imbalance_kw - award.deviation_kw)
        award.imbalance = fee * earned_kw if abs(earned_kw) > TOLERANCE_KW else 0.0


@njit(cache=True)
def _shortfall(asked: float, paid: float) -> float:
    return asked - paid if asked - paid > MONEY_ROUNDING else 0.0
