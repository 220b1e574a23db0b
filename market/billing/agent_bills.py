"""The items of the agents' bills. Each function writes its own into the awards."""

import numpy as np

from mgcc.kernels import kernel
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
from mgcc.market.storage_steps import charge_steps

MONEY_ROUNDING = 1e-12  # as a share of an amount, so that it holds in any currency
# A charging bid above this share of the price of lost load says that the energy is needed, and not
# what it is worth.
URGENT_SHARE = 0.1


@kernel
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


@kernel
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


@kernel
def bill_units(
    book: OrderBook, schedule: Schedule, method: int, billed: Floats, premiums: Floats
) -> None:
    """Energy and reactive power for sources and stores, once heat is billed.

    `billed` has each bidder's price, and `method` is one of the ways of pricing.
    """
    hours, pay_as_bid = book.terms.hours, method == PAY_AS_BID
    for row, reactive in enumerate(book.reactive):
        award = schedule.awards[row]
        at_price = billed[row] * award.p_kw * hours
        award.energy = (_unit_ask(book, row, award) if pay_as_bid else at_price) + premiums[row]
        award.reactive = reactive_cost(reactive, award.q_kvar) * hours
        if not pay_as_bid:
            award.reactive = max(award.reactive, award.q_kvar * hours * book.terms.reactive_price)


@kernel
def _unit_ask(book: OrderBook, row: int, award: Record) -> float:
    """What a source or store asks for its award, less what its heat earns, and without a start."""
    if is_source(book, row):
        ask = source_ask(book.offers[row], book.curves[row], award, book.terms.hours)
        return float(ask - award.heat)
    return storage_ask(store_at(book, row), award.p_kw, book.terms.hours)


@kernel
def bill_urgent_charging(
    book: OrderBook, cost_book: OrderBook, schedule: Schedule, mean_price: float
) -> None:
    """Under pay-as-bid, charging that cannot wait is firm load, and pays no more than that does."""
    urgent_price = URGENT_SHARE * book.terms.lost_load_price
    for i, award in enumerate(schedule.awards[store_rows(book)]):
        store, at_cost, left_kw = book.stores[i], cost_book.stores[i], max(-award.p_kw, 0.0)
        # A flat bid cannot set its need apart from the rest.
        all_needed = store.spare_kw < 0.0 and store.need_kw == 0.0
        # A policy does not escape its own bid merely by bidding high.
        in_need = False
        for width_kw, price in charge_steps(at_cost):
            in_need |= width_kw > 0.0 and price > urgent_price
        for width_kw, price in charge_steps(store):
            used_kw = min(width_kw, left_kw)
            left_kw -= used_kw
            if all_needed or (in_need and price > urgent_price):
                award.energy += used_kw * max(price - mean_price, 0.0) * book.terms.hours


@kernel
def bill_loads(
    book: OrderBook,
    schedule: Schedule,
    method: int,
    billed: Floats,
    premiums: Floats,
    mean_price: float,
) -> None:
    """Energy, reactive power and shedding for loads.

    Under pay-as-bid they pay `mean_price`, and otherwise their own one in `billed`.
    """
    awards, hours, pay_as_bid = schedule.awards, book.terms.hours, method == PAY_AS_BID
    first_load = load_rows(book).start
    for row, demand in enumerate(book.demands, first_load):
        load, price = awards[row], mean_price if pay_as_bid else billed[row]
        load.energy = price * load.p_kw * hours + premiums[row]
        load.reactive = book.terms.reactive_price * load.q_kvar * hours + 0.0
        load.shedding = demand.curtailed_kw * hours * demand.curtail_price
    for k, block in enumerate(book.blocks):
        load = awards[first_load + block.load]
        if schedule.shed[k]:
            load.shedding += block.p_kw * hours * block.price * block.paid
        elif pay_as_bid and not block.paid and load.p_kw < 0.0:
            load.energy += served_kwh(block, load, hours) * (mean_price - block.price)


@kernel
def served_kwh(block: Record, load: Record, hours: float) -> float:
    """The energy of a block that is on. A shortfall cuts it by the same share as its load."""
    return float(block.p_kw * hours * (load.p_kw / (load.p_kw - load.unserved_kw)))


@kernel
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


@kernel
def bill_imbalance(book: OrderBook, schedule: Schedule, prices: Prices) -> None:
    """Each pays the premium on its own deviation, and a unit earns it for covering others'."""
    fee, units = prices.imbalance * book.terms.hours, unit_rows(book)
    for row, award in enumerate(schedule.awards):
        earned_kw = -abs(award.deviation_kw)
        if row < units.stop:
            earned_kw += abs(award.imbalance_kw - award.deviation_kw)
        award.imbalance = fee * earned_kw if abs(earned_kw) > TOLERANCE_KW else 0.0


@kernel
def make_units_whole(book: OrderBook, schedule: Schedule) -> None:
    """Top each source and store up to its bid, once its energy and its losses are billed."""
    for row, award in enumerate(schedule.awards[unit_rows(book)]):
        start_cost = book.offers[row].start_cost * award.on if is_source(book, row) else 0.0
        asked = _unit_ask(book, row, award) + start_cost
        award.make_whole = _shortfall(asked, award.energy + award.losses)


@kernel
def make_blocks_whole(book: OrderBook, schedule: Schedule, method: int) -> None:
    """Refund what an option A block is charged beyond its bid, once all other items are billed.

    A block bears its share, by energy, of each item that its load is charged.
    """
    loads, hours = schedule.awards[load_rows(book)], book.terms.hours
    for k, block in enumerate(book.blocks):
        load = loads[block.load]
        if schedule.shed[k] or block.paid or load.p_kw >= 0.0:
            continue
        energy_kwh, load_kwh = served_kwh(block, load, hours), -load.p_kw * hours
        price = -load.energy / load_kwh
        if method == PAY_AS_BID:
            price = block.price
        elif method == BILATERAL and energy_kwh < load_kwh - TOLERANCE_KW:
            price = min(price, block.price)  # any dearer deals were for the rest of the load
        price -= (load.losses + load.reactive + load.imbalance) / load_kwh
        load.make_whole += _shortfall(energy_kwh * price, energy_kwh * block.price)


@kernel
def _shortfall(asked: float, paid: float) -> float:
    return asked - paid if asked - paid > MONEY_ROUNDING * max(abs(asked), 1.0) else 0.0
