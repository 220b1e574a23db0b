"""The items of the operator's bill, who buys from every seller and sells to every buyer.

They are worked out from powers and prices, and never as what the other bills leave over. So if
a load is billed wrongly, the payments no longer add up to zero.
"""

from mgcc.kernels import kernel
from mgcc.market.billing.agent_bills import served_kwh
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.valuation import exchange_cost
from mgcc.market.pricing.prices import BILATERAL, PAY_AS_BID, Prices
from mgcc.market.quantities import Floats
from mgcc.market.rows import load_rows, unit_rows
from mgcc.market.schedule import Schedule


@kernel
def energy_margin(
    book: OrderBook,
    schedule: Schedule,
    prices: Prices,
    billed: Floats,
    mean_price: float,
    grid_kw: float,
) -> float:
    """What it sells electricity for, less what it pays units and the grid for it."""
    hours, margin = book.terms.hours, 0.0 - exchange_cost(book.terms, grid_kw)
    if prices.method == PAY_AS_BID:
        return margin + _margin_as_bid(book, schedule, mean_price)
    for row, price in enumerate(billed):
        margin -= price * schedule.awards[row].p_kw * hours
    if prices.method == BILATERAL:
        # A deal between two agents passes it by. It is a party to every other one.
        for deal in schedule.deals:
            sold_kw = deal.p_kw * (int(deal.seller < 0) - int(deal.buyer < 0))
            margin += sold_kw * (deal.price - prices.energy) * hours
    return margin


@kernel
def _margin_as_bid(book: OrderBook, schedule: Schedule, mean_price: float) -> float:
    """Each unit has its own price. Loads pay the mean one, and for a block what they bid."""
    loads, hours = schedule.awards[load_rows(book)], book.terms.hours
    margin = 0.0 - schedule.awards["energy"][unit_rows(book)].sum()
    margin -= mean_price * loads["p_kw"].sum() * hours
    for k, block in enumerate(book.blocks):
        if not (schedule.shed[k] or block.paid) and loads[block.load].p_kw < 0.0:
            margin += served_kwh(block, loads[block.load], hours) * (block.price - mean_price)
    return float(margin)


@kernel
def reactive_margin(book: OrderBook, schedule: Schedule, grid_kvar: float) -> float:
    """What loads pay for reactive power, less what the grid and the units are paid for it."""
    demand_kvar = -schedule.awards["q_kvar"][load_rows(book)].sum()
    margin = (demand_kvar - grid_kvar) * book.terms.hours * book.terms.reactive_price
    return float(margin - schedule.awards["reactive"][unit_rows(book)].sum()) + 0.0


@kernel
def shedding_owed(book: OrderBook, schedule: Schedule) -> float:
    """What it owes for load that was curtailed under a contract, and for paid blocks."""
    hourly = 0.0
    for demand in book.demands:
        hourly += demand.curtailed_kw * demand.curtail_price
    for k, block in enumerate(book.blocks):
        if schedule.shed[k] and block.paid:
            hourly += block.p_kw * block.price
    return hourly * book.terms.hours
