"""Settling an interval: every agent's bill and true cost, the grid's bill and the operator's."""

from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.billing.agent_bills import (
    MONEY_ROUNDING,
    bill_heat,
    bill_imbalance,
    bill_loads,
    bill_losses,
    bill_units,
    bill_urgent_charging,
    deal_premiums,
    make_blocks_whole,
    make_units_whole,
)
from mgcc.market.billing.operator_bill import energy_margin, reactive_margin, shedding_owed
from mgcc.market.book import OrderBook, Terms
from mgcc.market.dispatch.valuation import exchange_cost, grid_cost, source_ask, true_costs
from mgcc.market.pricing.prices import NODAL, PAY_AS_BID, Prices, billed_prices
from mgcc.market.quantities import TOLERANCE_KW, Records
from mgcc.market.rows import load_rows, source_rows, unit_rows
from mgcc.market.schedule import Bill, Schedule


class Exchange(NamedTuple):
    """What the load flow adds to a schedule."""

    grid_kw: float  # the import, losses included
    grid_kvar: float
    loss_kw: float
    imbalance_kw: float  # by how much the import is off its schedule


class Accounts(NamedTuple):
    """An interval's money beyond the agents' own bills."""

    cost: float  # what it really cost the microgrid
    loss_cost: float  # a part of `cost`
    imbalance_cost: float  # the grid's premium, which is a part of `cost` and of `grid_payment`
    grid_payment: float
    operator_balance: float


@kernel
def settle(
    book: OrderBook,
    cost_book: OrderBook,
    delivered: Schedule,
    prices: Prices,
    exchange: Exchange,
    awards: Records,
) -> tuple[Accounts, Bill]:
    """Enter each bill by the bids in `book`, and each true cost by `cost_book`.

    They go into `awards`, which is a copy of the delivered ones. The operator's bill is returned.
    """
    terms = book.terms
    schedule = Schedule(
        awards, delivered.shed, delivered.exchange, delivered.deals, delivered.gap, False
    )
    premiums = deal_premiums(book, schedule, prices)
    billed = billed_prices(prices, load_rows(book).stop)
    bill_heat(book, schedule, prices)
    bill_units(book, schedule, prices.method, billed, premiums)
    mean_price = _mean_price(book, schedule, prices, exchange.grid_kw)
    if prices.method == PAY_AS_BID:
        bill_urgent_charging(book, cost_book, schedule, mean_price)
    bill_loads(book, schedule, prices.method, billed, premiums, mean_price)
    loss_cost = _loss_cost(terms, exchange, mean_price)
    # Nodal prices collect the cost of losses themselves.
    losses_to_share = 0.0 if prices.method == NODAL else loss_cost
    shared = bill_losses(book, schedule, losses_to_share)
    bill_imbalance(book, schedule, prices)
    make_units_whole(book, schedule)
    make_blocks_whole(book, schedule, prices.method)
    turnover = 0.0
    for award in awards:
        award.payment = award.energy + award.reactive + award.heat + award.shedding
        award.payment += award.make_whole + award.losses + award.imbalance
        turnover += abs(award.payment)

    grid_payment = grid_cost(terms, exchange.grid_kw, exchange.grid_kvar)
    imbalance_cost = abs(exchange.imbalance_kw) * (prices.imbalance * terms.hours)
    cost = _enter_costs(book, cost_book, schedule, grid_payment)
    operator = Bill(
        energy=energy_margin(book, schedule, prices, billed, mean_price, exchange.grid_kw),
        reactive=reactive_margin(book, schedule, exchange.grid_kvar),
        heat=0.0,  # consumers of heat pay just what its producers get
        shedding=0.0 - shedding_owed(book, schedule),
        make_whole=0.0 - awards["make_whole"].sum(),
        losses=losses_to_share if shared else 0.0,
        imbalance=0.0 - awards["imbalance"].sum() - imbalance_cost,
    )
    balance = 0.0
    for item in operator:
        balance += item
    _add_unbid_load(book, schedule)
    accounts = Accounts(
        cost=cost + imbalance_cost,
        loss_cost=loss_cost,
        imbalance_cost=imbalance_cost,
        grid_payment=grid_payment + imbalance_cost,
        operator_balance=balance if abs(balance) > MONEY_ROUNDING * max(turnover, 1.0) else 0.0,
    )
    return accounts, operator


@kernel
def _mean_price(book: OrderBook, schedule: Schedule, prices: Prices, grid_kw: float) -> float:
    """The market's price, or under pay-as-bid the mean of what sellers and the grid were paid."""
    if prices.method == PAY_AS_BID:
        bought_kw = max(grid_kw, 0.0)
        paid = exchange_cost(book.terms, grid_kw) if grid_kw > 0.0 else 0.0
        for award in schedule.awards[unit_rows(book)]:
            if award.p_kw > 0.0:
                bought_kw, paid = bought_kw + award.p_kw, paid + award.energy
        if bought_kw > TOLERANCE_KW:
            return paid / (bought_kw * book.terms.hours)
    return 0.0 if np.isnan(prices.energy) else prices.energy


@kernel
def _loss_cost(terms: Terms, exchange: Exchange, price: float) -> float:
    """What the losses add to the grid's bill, or on an island their worth at `price`."""
    if terms.islanded:
        return exchange.loss_kw * terms.hours * price
    lossless_kw = exchange.grid_kw - exchange.loss_kw
    return exchange_cost(terms, exchange.grid_kw) - exchange_cost(terms, lossless_kw)


@kernel
def _enter_costs(
    book: OrderBook, cost_book: OrderBook, schedule: Schedule, grid_payment: float
) -> float:
    """Enter each agent's true cost, and return the microgrid's."""
    awards, hours, cost = schedule.awards, book.terms.hours, grid_payment
    for row, own_cost in enumerate(true_costs(book, cost_book, schedule)):
        awards[row].cost, cost = own_cost, cost + own_cost
    for row, award in enumerate(awards[source_rows(book)]):
        bid, at_cost = book.offers[row], cost_book.offers[row]
        award.start_cost = at_cost.start_cost * award.on
        asked = source_ask(bid, book.curves[row], award, hours) + bid.start_cost * award.on
        spent = source_ask(at_cost, cost_book.curves[row], award, hours) + award.start_cost
        award.overbid = asked - spent
    return cost


@kernel
def _add_unbid_load(book: OrderBook, schedule: Schedule) -> None:
    """The awards also report the load that never reached the market."""
    for row, demand in enumerate(book.demands, load_rows(book).start):
        schedule.awards[row].unserved_kw += demand.cut_off_kw
        schedule.awards[row].shed_kw += demand.curtailed_kw
