"""What a schedule costs, as bid and in truth. Nothing here changes it, or depends on a price."""

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.book import OrderBook, Terms
from mgcc.market.costs import running_cost
from mgcc.market.dispatch.heat import boilers_only_cost, dispatch_heat
from mgcc.market.dispatch.reactive import dispatch_reactive, reactive_cost
from mgcc.market.quantities import Floats, Record
from mgcc.market.rows import boiler_rows, heat_load_rows, load_rows, store_rows
from mgcc.market.schedule import Schedule
from mgcc.market.storage_steps import hourly_ask


@kernel
def exchange_cost(terms: Terms, grid_kw: float) -> float:
    """What the grid is paid for an interval's energy."""
    return grid_kw * terms.hours * (terms.buy_price if grid_kw > 0.0 else terms.sell_price)


@kernel
def grid_cost(terms: Terms, grid_kw: float, grid_kvar: float) -> float:
    """What the grid is paid for an interval's active and reactive energy."""
    return exchange_cost(terms, grid_kw) + grid_kvar * terms.hours * terms.reactive_price


@kernel
def source_ask(offer: Record, curve: Floats, award: Record, hours: float) -> float:
    """What a source's offer asks for its award, without the start cost."""
    return running_cost(offer, curve, award.p_kw) * hours if award.on else 0.0


@kernel
def storage_ask(store: Record, p_kw: float, hours: float) -> float:
    """What a store asks for discharging, or below zero what it bids for charging."""
    return hourly_ask(store, p_kw) * hours


@kernel
def cost_as_bid(book: OrderBook, schedule: Schedule) -> float:
    """The interval's cost if every bid is believed, without reactive power.

    The schedule must have had its heat dispatched.
    """
    awards, terms = schedule.awards, book.terms
    stores, boilers = awards[store_rows(book)], awards[boiler_rows(book)]
    cost = exchange_cost(terms, schedule.exchange[0])
    for i, offer in enumerate(book.offers):
        ask = source_ask(offer, book.curves[i], awards[i], terms.hours)
        cost += ask + offer.start_cost * awards[i].on
    for i, store in enumerate(book.stores):
        cost += storage_ask(store, stores[i].p_kw, terms.hours)
    for k, block in enumerate(book.blocks):
        cost += schedule.shed[k] * block.p_kw * block.price * terms.hours
    for i, boiler in enumerate(book.boilers):
        cost += boilers[i].heat_kw * boiler.price * terms.hours
    for award in awards:
        cost += award.unserved_kw * terms.lost_load_price * terms.hours
        cost += award.unserved_heat_kw * terms.lost_heat_price * terms.hours
    return cost


@kernel
def reactive_cost_as_bid(book: OrderBook, schedule: Schedule) -> float:
    """A good citizen's reactive power is a duty that follows from its dispatch, and counts as 0."""
    terms, cost = book.terms, 0.0
    if terms.good_citizen and not terms.islanded:
        return cost
    for i, offer in enumerate(book.reactive):
        cost += reactive_cost(offer, schedule.awards[i].q_kvar)
    for award in schedule.awards:
        cost -= award.q_kvar * terms.reactive_price
    return cost * terms.hours


def completed(book: OrderBook, schedule: Schedule) -> Schedule:
    """A copy of a rule's schedule, with the heat and the reactive power that follow from it."""
    schedule = schedule.copy()
    dispatch_heat(book, schedule)
    dispatch_reactive(book, schedule, 0.0)
    return schedule


def whole_cost_as_bid(book: OrderBook, schedule: Schedule) -> float:
    """The cost of a rule's schedule with its heat and reactive power, which `exact` minimises."""
    schedule = completed(book, schedule)
    return cost_as_bid(book, schedule) + reactive_cost_as_bid(book, schedule)


@kernel
def true_costs(book: OrderBook, cost_book: OrderBook, schedule: Schedule) -> Floats:
    """What the interval really costs each agent, whatever it bid in `book`."""
    awards, terms, hours = schedule.awards, book.terms, book.terms.hours
    costs = np.empty(len(awards))
    for row, offer in enumerate(cost_book.offers):
        running = source_ask(offer, cost_book.curves[row], awards[row], hours)
        costs[row] = running + offer.start_cost * awards[row].on
    for row, store in enumerate(book.stores, store_rows(book).start):
        costs[row] = max(awards[row].p_kw, 0.0) * hours * store.wear_cost
    for row, reactive in enumerate(cost_book.reactive):
        costs[row] += reactive_cost(reactive, awards[row].q_kvar) * hours
    first_load = load_rows(book).start
    for row, demand in enumerate(book.demands, first_load):
        costs[row] = demand.curtailed_kw * hours * demand.curtail_price
        costs[row] += (awards[row].unserved_kw + demand.cut_off_kw) * hours * terms.lost_load_price
    for k, block in enumerate(book.blocks):
        if schedule.shed[k]:
            costs[first_load + block.load] += block.p_kw * hours * block.value
    for row, boiler in enumerate(book.boilers, boiler_rows(book).start):
        costs[row] = awards[row].heat_kw * hours * boiler.price
    for row in range(heat_load_rows(book).start, heat_load_rows(book).stop):
        costs[row] = awards[row].unserved_heat_kw * hours * terms.lost_heat_price
    return costs


@kernel
def dispatch_cost(
    book: OrderBook, cost_book: OrderBook, schedule: Schedule, grid_kw: float, grid_kvar: float
) -> float:
    """What the interval really costs the whole microgrid, with this exchange with the grid."""
    cost = grid_cost(book.terms, grid_kw, grid_kvar)
    for own_cost in true_costs(book, cost_book, schedule):
        cost += own_cost
    return cost


@kernel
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


@kernel
def storage_worth(cost_book: OrderBook, schedule: Schedule) -> float:
    """What the energy that stores gain in the interval will be worth, by their bids at cost."""
    worth, hours = 0.0, cost_book.terms.hours
    for row, store in enumerate(cost_book.stores, store_rows(cost_book).start):
        p_kw = schedule.awards[row].p_kw
        # The ask for discharging includes wear, which is a cost of this interval.
        worth -= (hourly_ask(store, p_kw) + store.loss_price * p_kw) * hours
        worth += max(p_kw, 0.0) * store.wear_cost * hours
    return worth
