"""Heat: recovered heat is used first, then the boilers from the cheapest (OCCAM's task 7)."""

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.book import OrderBook
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.rows import boiler_rows, heat_load_rows
from mgcc.market.schedule import Schedule


@kernel
def dispatch_heat(book: OrderBook, schedule: Schedule) -> float:
    """Set the heat of every award, and return its price, NaN if no heat is delivered.

    The price is that of the dearest boiler in use, or of the first that recovered heat spares.
    """
    wanted_kw = book.heat_demands.sum()
    if wanted_kw <= TOLERANCE_KW:
        return np.nan
    awards = schedule.awards
    boilers, consumers = awards[boiler_rows(book)], awards[heat_load_rows(book)]
    recovered_kw = 0.0
    for i, offer in enumerate(book.offers):
        recovered_kw += offer.heat_ratio * awards[i].p_kw
    useful = wanted_kw / recovered_kw if recovered_kw > wanted_kw else 1.0
    for i, offer in enumerate(book.offers):
        awards[i].heat_kw = useful * offer.heat_ratio * awards[i].p_kw

    missing_kw = wanted_kw - recovered_kw
    price = book.boilers[0].price if len(book.boilers) else 0.0
    for i, boiler in enumerate(book.boilers):
        heat_kw = min(missing_kw, boiler.heat_max_kw) if missing_kw > TOLERANCE_KW else 0.0
        boilers[i].heat_kw, boilers[i].on = heat_kw, heat_kw > 0.0
        missing_kw -= heat_kw
        if heat_kw > 0.0:
            price = boiler.price
    cut = missing_kw / wanted_kw if missing_kw > TOLERANCE_KW else 0.0
    for i, demand_kw in enumerate(book.heat_demands):
        consumers[i].heat_kw = 0.0 - demand_kw * (1 - cut)
        consumers[i].unserved_heat_kw = demand_kw * cut
    if cut == 1.0:
        return np.nan
    return float(max(price, book.terms.lost_heat_price) if cut > 0.0 else price)


@kernel
def boilers_only_cost(book: OrderBook) -> float:
    """Per hour, what the heat would cost with none recovered."""
    cost, missing_kw = 0.0, book.heat_demands.sum()
    for boiler in book.boilers:
        heat_kw = min(missing_kw, boiler.heat_max_kw)
        cost, missing_kw = cost + heat_kw * boiler.price, missing_kw - heat_kw
    return float(cost + missing_kw * book.terms.lost_heat_price)
