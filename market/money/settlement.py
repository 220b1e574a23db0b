"""Who pays whom for a schedule, and what it really cost."""

import numpy as np
from numba import njit

from mgcc.market.book import OrderBook, Terms
from mgcc.market.dispatch.heat import boilers_only_cost, dispatch_heat
from mgcc.market.dispatch.reactive import dispatch_reactive, reactive_cost
from mgcc.market.money.costs import running_cost
from mgcc.market.quantities import TOLERANCE_KW, Floats, Record
from mgcc.market.schedule import Schedule

_ROUNDING = 1e-12


@njit(cache=True)
def exchange_cost(terms: Terms, grid_kw: float) -> float:
    """What the grid is paid for an interval's energy."""
    return grid_kw * terms.hours * (terms.buy_price if grid_kw > 0.0 else terms.sell_price)


@njit(cache=True)
def _source_ask(book: OrderBook, index: int, award: Record) -> float:
    """Without the start cost."""
    if not award.on:
        return 0.0
    return running_cost(book.offers[index], book.curves[index], award.p_kw) * book.terms.hours


@njit(cache=True)
def _storage_ask(store: Record, p_kw: float, hours: float) -> float:
    return float(p_kw * hours * (store.discharge_price if p_kw > 0.0 else store.charge_price))


@njit(cache=True)
def cost_as_bid(book: OrderBook, schedule: Schedule) -> float:
    """The interval's cost if every bid is believed, without reactive power. Dispatches heat."""
    awards, terms = schedule.awards, book.terms
    dispatch_heat(book, schedule)
    cost = exchange_cost(terms, schedule.exchange[0])
    for i, offer in enumerate(book.offers):
        cost += _source_ask(book, i, awards[i]) + offer.start_cost * awards[i].on
    for i, store in enumerate(book.stores):
        cost += _storage_ask(store, awards[len(book.offers) + i].p_kw, terms.hours)
    for k, block in enumerate(book.blocks):
        cost += schedule.shed[k] * block.p_kw * block.price * terms.hours
    for i, boiler in enumerate(book.boilers):
        heat_kw = awards[len(book.reactive) + len(book.demands) + i].heat_kw
        cost += heat_kw * boiler.price * terms.hours
    for award in awards:
        cost += award.unserved_kw * terms.lost_load_price * terms.hours
        cost += award.unserved_heat_kw * terms.lost_heat_price * terms.hours
    return cost


@njit(cache=True)
def reactive_cost_as_bid(book: OrderBook, schedule: Schedule) -> float:
    """Dispatches reactive power. A good citizen's is a duty that follows its dispatch: no cost."""
    terms, cost = book.terms, 0.0
    if terms.good_citizen and not terms.islanded:
        return cost
    dispatch_reactive(book, schedule, 0.0)
    for i, offer in enumerate(book.reactive):
        cost += reactive_cost(offer, schedule.awards[i].q_kvar)
    for award in schedule.awards:
        cost -= award.q_kvar * terms.reactive_price
    return cost * terms.hours


def whole_cost_as_bid(book: OrderBook, schedule: Schedule) -> float:
    """What `exact` minimises."""
    return cost_as_bid(book, schedule) + reactive_cost_as_bid(book, schedule)


@njit(cache=True)
def grid_only_cost(
    book: OrderBook, flexible_kw: float, loss_kw: float, loss_kvar: float
) -> tuple[float, float]:
    """The interval's cost with no sources, storage or shedding, and the losses' part of it."""
    terms = book.terms
    price = terms.lost_load_price if terms.outage else terms.buy_price
    cost = boilers_only_cost(book) + loss_kw * terms.buy_price + loss_kvar * terms.reactive_price
    cost += flexible_kw * price
    for demand in book.demands:
        p_kw = demand.p_kw + demand.curtailed_kw
        cost += p_kw * (price + demand.kvar_per_kw * terms.reactive_price)
        cost += demand.cut_off_kw * terms.lost_load_price
    return cost * terms.hours, loss_kw * terms.buy_price * terms.hours


@njit(cache=True)
def settle(
    book: OrderBook,
    truth: OrderBook,
    schedule: Schedule,
    prices: tuple[float, float],
    nodal: Floats,
    flows: tuple[float, float, float],
    pay_as_bid: bool,
) -> tuple[float, float, float, float]:
    """Fill in each award's bill from `book`, and its cost from the truthful book.

    `prices` are those of electricity and heat; `nodal` is empty, or each bidder's own price;
    `flows` are the import in kW and kvar and the losses.
    Returns the whole cost, the grid's payment, the cost of the losses and the operator's balance.
    """
    awards, terms = schedule.awards, book.terms
    grid_kw, grid_kvar, loss_kw = flows
    price = 0.0 if np.isnan(prices[0]) else prices[0]
    _settle_heat(book, schedule, 0.0 if np.isnan(prices[1]) else prices[1], pay_as_bid)
    _settle_units(book, truth, schedule, price, nodal, pay_as_bid)

    energy_bill = exchange_cost(terms, grid_kw)
    if pay_as_bid:
        bought_kw, paid = max(grid_kw, 0.0), energy_bill if grid_kw > 0.0 else 0.0
        for award in awards[: len(book.reactive)]:
            if award.p_kw > 0.0:
                bought_kw, paid = bought_kw + award.p_kw, paid + award.energy
        if bought_kw > TOLERANCE_KW:
            price = paid / (bought_kw * terms.hours)
    loss_cost = energy_bill - exchange_cost(terms, grid_kw - loss_kw)
    if terms.islanded:
        loss_cost = loss_kw * terms.hours * price
    _settle_loads(book, schedule, price, nodal, pay_as_bid)
    # Nodal prices collect the cost of losses themselves.
    _share_losses(book, schedule, 0.0 if len(nodal) else loss_cost)

    grid_payment = energy_bill + grid_kvar * terms.hours * terms.reactive_price
    cost, operator = grid_payment, 0.0 - grid_payment
    for award in awards:
        award.payment = award.energy + award.reactive + award.heat + award.shedding
        award.payment += award.make_whole + award.losses + award.imbalance
        cost, operator = cost + award.cost, operator - award.payment
    return cost, grid_payment, loss_cost, operator if abs(operator) > _ROUNDING else 0.0


@njit(cache=True)
def _shortfall(asked: float, paid: float) -> float:
    return asked - paid if asked - paid > _ROUNDING else 0.0


@njit(cache=True)
def _own_price(price: float, nodal: Floats, row: int) -> float:
    return float(nodal[row]) if len(nodal) and not np.isnan(nodal[row]) else price


@njit(cache=True)
def _settle_units(
    book: OrderBook,
    truth: OrderBook,
    schedule: Schedule,
    price: float,
    nodal: Floats,
    pay_as_bid: bool,
) -> None:
    hours = book.terms.hours
    for i, reactive in enumerate(book.reactive):
        award, start_cost = schedule.awards[i], 0.0
        if i < len(book.offers):
            ask = _source_ask(book, i, award) - award.heat
            start_cost = book.offers[i].start_cost * award.on
            award.start_cost = truth.offers[i].start_cost * award.on
            award.cost = _source_ask(truth, i, award) + award.start_cost
            award.overbid = _source_ask(book, i, award) + start_cost - award.cost
        else:
            store = book.stores[i - len(book.offers)]
            ask = _storage_ask(store, award.p_kw, hours)
            award.cost = max(award.p_kw, 0.0) * hours * store.wear_cost
        at_price = _own_price(price, nodal, i) * award.p_kw * hours
        award.energy = (ask if pay_as_bid else at_price) + award.premium
        award.make_whole = _shortfall(ask + start_cost, award.energy)
        award.reactive = reactive_cost(reactive, award.q_kvar) * hours
        if not pay_as_bid:
            award.reactive = max(award.reactive, award.q_kvar * hours * book.terms.reactive_price)
        award.cost += reactive_cost(truth.reactive[i], award.q_kvar) * hours


@njit(cache=True)
def _settle_loads(
    book: OrderBook,
    schedule: Schedule,
    price: float,
    nodal: Floats,
    pay_as_bid: bool,
) -> None:
    terms, loads = book.terms, schedule.awards[len(book.reactive) :]
    for i, store in enumerate(book.stores):
        award = schedule.awards[len(book.offers) + i]
        if pay_as_bid and store.flexible and store.spare_kw < 0.0 and award.p_kw < 0.0:
            # What it cannot do without is firm load, and is billed as that.
            award.energy = min(price, store.charge_price) * award.p_kw * terms.hours
    for i, demand in enumerate(book.demands):
        load = loads[i]
        own_price = _own_price(price, nodal, len(book.reactive) + i)
        load.energy = own_price * load.p_kw * terms.hours + load.premium
        load.reactive = terms.reactive_price * load.q_kvar * terms.hours + 0.0
        load.make_whole = 0.0
        load.cost = load.shedding = demand.curtailed_kw * terms.hours * demand.curtail_price
        load.cost += (load.unserved_kw + demand.cut_off_kw) * terms.hours * terms.lost_load_price
    for k, block in enumerate(book.blocks):
        load, energy_kwh = loads[block.load], block.p_kw * terms.hours
        if schedule.shed[k]:
            load.cost += energy_kwh * block.value
            load.shedding += energy_kwh * block.price * block.paid
        elif not block.paid and load.p_kw < 0.0:
            energy_kwh *= load.p_kw / (load.p_kw - load.unserved_kw)
            if pay_as_bid:
                load.energy += energy_kwh * (price - block.price)
            elif len(schedule.deals) == 0:
                own_price = _own_price(price, nodal, len(book.reactive) + block.load)
                load.make_whole += _shortfall(energy_kwh * own_price, energy_kwh * block.price)


@njit(cache=True)
def _share_losses(book: OrderBook, schedule: Schedule, loss_cost: float) -> None:
    """Among the consumers, by what each takes."""
    awards = schedule.awards[len(book.offers) : len(book.reactive) + len(book.demands)]
    served_kw = 0.0
    for i, award in enumerate(awards):
        consumer = i >= len(book.stores) or book.stores[i].flexible
        award.losses = min(award.p_kw, 0.0) if consumer else 0.0
        served_kw -= award.losses
    for award in awards:
        award.losses = loss_cost * award.losses / served_kw + 0.0 if served_kw > 0.0 else 0.0


@njit(cache=True)
def add_unbid_load(book: OrderBook, schedule: Schedule) -> None:
    """Enter the load that never reached the market, once nothing will change the schedule."""
    for i, demand in enumerate(book.demands):
        schedule.awards[len(book.reactive) + i].unserved_kw += demand.cut_off_kw
        schedule.awards[len(book.reactive) + i].shed_kw += demand.curtailed_kw


@njit(cache=True)
def _settle_heat(book: OrderBook, schedule: Schedule, price: float, pay_as_bid: bool) -> None:
    hours, first_boiler = book.terms.hours, len(book.reactive) + len(book.demands)
    first_consumer = first_boiler + len(book.boilers)
    paid, delivered_kw = 0.0, 0.0
    for i, award in enumerate(schedule.awards[:first_consumer]):
        award.heat = award.heat_kw * hours * price
        if i >= first_boiler:
            award.cost = award.heat_kw * hours * book.boilers[i - first_boiler].price
            if pay_as_bid:
                award.heat = award.cost
        paid, delivered_kw = paid + award.heat, delivered_kw + award.heat_kw
    for award in schedule.awards[first_consumer:]:
        award.heat = paid * award.heat_kw / delivered_kw + 0.0 if delivered_kw > 0.0 else 0.0
        award.cost = award.unserved_heat_kw * hours * book.terms.lost_heat_price
