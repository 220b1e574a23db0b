"""One interval on its way through the stages."""

from dataclasses import dataclass

from mgcc.agents.control.ac_dispatch import Dispatch
from mgcc.agents.households.accounts import Billed
from mgcc.agents.households.trading import Traded
from mgcc.agents.participants.security import Assessment
from mgcc.grid.arrays import Floats, Records
from mgcc.grid.security.system import OperatingPoint
from mgcc.market.billing.settlement import Accounts
from mgcc.market.book import OrderBook
from mgcc.market.pricing.prices import Prices
from mgcc.market.schedule import Bill


@dataclass(slots=True, init=False, repr=False, eq=False)
class Interval:
    """Each field is set once, by the stage that it stands under, and is not changed after that."""

    number: int

    # prepare
    cost_book: OrderBook  # what everyone would bid at cost, on the forecasts

    # bid
    bid_book: OrderBook  # what they did bid

    # clear
    traded: Traded | None  # among households, with what each then decided; None without a grid
    market_book: OrderBook  # the bids, with the units marked that have to run or that are held
    cleared: Dispatch
    price: float

    # secure
    redispatched: Dispatch  # within the feeder's limits
    secured: Dispatch  # and safe to island; this is the final plan

    # deliver
    actual_book: OrderBook  # `cost_book`, with the quantities that there turned out to be
    delivered_book: OrderBook  # `market_book`, with those quantities
    delivered: Dispatch
    point: OperatingPoint | None  # for the transient simulation; None without an AC solution

    # assess
    assessment: Assessment
    shortfall_kw: float  # the load that could not be carried without the grid
    firm_shortfall_kw: float

    # settle
    bus_prices: Floats | None  # by bus and part, under nodal pricing
    prices: Prices
    awards: Records  # as delivered, with the bills
    accounts: Accounts
    operator_bill: Bill
    billed: Billed | None  # to households

    # appraise
    redispatch_cost: float
    security_cost: float
    grid_only_cost: float
    grid_only_loss_cost: float
    gap: float

    # compare_alone
    alone: Records | None  # the households' bills with no local trade, if that takes its own run

    # commit
    tripped: bool  # a unit stopped against its ramp or its minimum up time

    def __init__(self, number: int) -> None:
        self.number = number
