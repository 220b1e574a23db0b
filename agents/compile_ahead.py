"""What a second process compiles during the first run, which then finds it in the cache.

It goes through a step backwards, so that the two meet with nothing done twice.
"""

import gc

import numpy as np
from filelock import FileLock

from mgcc.kernels.folders import writable_place
from mgcc.market.bids import Offer
from mgcc.market.billing.settlement import Exchange, settle
from mgcc.market.dispatch.adequacy import shortfall_if_islanded
from mgcc.market.dispatch.heat import dispatch_heat
from mgcc.market.dispatch.reactive import dispatch_reactive, trim_reactive
from mgcc.market.dispatch.valuation import dispatch_cost, storage_worth
from mgcc.market.entries import order_book
from mgcc.market.formulation.backends import solve
from mgcc.market.formulation.sparse_programme import SparseProgramme
from mgcc.market.pricing.marginal import marginal_price
from mgcc.market.pricing.prices import UNIFORM, Prices
from mgcc.market.rules.priority_list import fill_by_priority
from mgcc.market.schedule import Schedule


def compile_market() -> None:
    """Call each kernel once, with arguments of the types that a run gives it."""
    book = order_book([Offer(p_min_kw=0.0, p_max_kw=1.0)])
    schedule, prices = Schedule.idle(book), Prices(UNIFORM, 0.0, 0.0, 0.0)
    settle(book, book, schedule, prices, Exchange(0.0, 0.0, 0.0, 0.0), schedule.awards)
    dispatch_cost(book, book, schedule, 0.0, 0.0)
    storage_worth(book, schedule)
    shortfall_if_islanded(book, schedule)
    marginal_price(book, schedule, 0.0)
    dispatch_heat(book, schedule)
    trim_reactive(book, schedule, 0.0)
    dispatch_reactive(book, schedule, 0.0)
    fill_by_priority(book, schedule)
    programme = SparseProgramme()
    powers = programme.variables(np.zeros(2), 1.0)
    programme.add_squares(powers, 1.0)
    programme.within_circles(powers[:1], powers[1:], 1.0)
    solve(programme.problem())


if __name__ == "__main__" and (place := writable_place()):
    gc.disable()
    # Of many runs that start together, only one needs to have this done. If the drive gives no
    # lock, this ends with an error, and the run compiles everything itself.
    with FileLock(place / "ahead.lock", timeout=0):
        compile_market()
