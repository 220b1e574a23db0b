"""From a schedule that was made on forecasts to what the devices really give and take."""

import numpy as np

from mgcc.market.book import OrderBook
from mgcc.market.dispatch.rebalance import rebalance
from mgcc.market.quantities import TOLERANCE_KW, Floats
from mgcc.market.rows import load_rows, source_rows, unit_rows
from mgcc.market.schedule import Schedule, serve_loads


def _ratio(new: Floats, old: Floats) -> Floats:
    ratio: Floats = np.divide(new, old, out=np.zeros(len(new)), where=old > 0)
    return ratio


def with_actual_quantities(
    bid: OrderBook, cost_book: OrderBook, actual: OrderBook, price: float
) -> OrderBook:
    """The bids at their prices, with the quantities that there turned out to be."""
    book = bid.copy()
    if np.isnan(price):  # nothing was cleared, so a unit competes with whatever else could serve
        price = bid.terms.buy_price if bid.terms.import_kw else bid.terms.lost_load_price
    offers, expected, real = book.offers, cost_book.offers, actual.offers
    wrong = expected["p_max_kw"] != real["p_max_kw"]
    # A unit that withheld a share of its forecast withholds that share of the real thing. One
    # that expected nothing joins in if that costs nothing but energy below the price.
    joins = (expected["p_max_kw"] == 0) & (offers["b"] <= price) & (not book.terms.outage)
    joins &= (offers["c"] == 0) & (offers["start_cost"] == 0) & (offers["curve_points"] == 0)
    p_max_kw = real["p_max_kw"] * np.where(
        joins, 1, _ratio(offers["p_max_kw"], expected["p_max_kw"])
    )
    own_minimum = offers["p_min_kw"] > expected["p_min_kw"]
    p_min_kw = np.maximum(real["p_min_kw"], offers["p_min_kw"] * own_minimum)
    able = (p_max_kw >= p_min_kw) & (p_max_kw > TOLERANCE_KW)
    offers["p_min_kw"][wrong], offers["p_max_kw"][wrong] = (
        (p_min_kw * able)[wrong],
        (p_max_kw * able)[wrong],
    )

    grown = _ratio(actual.demands["p_kw"], cost_book.demands["p_kw"])[book.blocks["load"]]
    truthful = bid.blocks == cost_book.blocks
    book.blocks["p_kw"] = np.where(truthful, actual.blocks["p_kw"], book.blocks["p_kw"] * grown)
    return book._replace(demands=actual.demands, heat_demands=actual.heat_demands)


def as_delivered(
    bid: OrderBook, book: OrderBook, planned: Schedule, loss_kw: float
) -> tuple[Schedule, Floats]:
    """The planned schedule on the real quantities, and each agent's own deviation in kW.

    `bid` is the book that was cleared, and `book` the delivered one. A unit that was awarded all
    that it expected gives all that it has; one that was held back keeps to its set-point if it can.
    """
    schedule, before_kw = planned.copy(), planned.awards["p_kw"]
    units, offers = schedule.awards[source_rows(book)], book.offers
    changed = offers["p_max_kw"] != bid.offers["p_max_kw"]
    unbounded = changed & (units["p_kw"] >= bid.offers["p_max_kw"] - TOLERANCE_KW)
    units["on"] = (units["on"] | unbounded) & (offers["p_max_kw"] > 0)
    wanted_kw = np.where(unbounded, np.inf, units["p_kw"])
    units["p_kw"] = wanted_kw.clip(offers["p_min_kw"], offers["p_max_kw"]) * units["on"]
    schedule.awards["heat_kw"] = schedule.awards["unserved_heat_kw"] = 0.0
    serve_loads(book, schedule, 0.0)
    own_kw = schedule.awards["p_kw"] - before_kw + planned.awards["unserved_kw"]
    loads = schedule.awards[load_rows(book)]
    loads["armed_kw"] *= _ratio(book.demands["p_kw"], bid.demands["p_kw"])
    if book.terms.islanded:
        rebalance(book, schedule, loss_kw - float(schedule.awards["p_kw"].sum()))
    return schedule, own_kw


def note_imbalance(book: OrderBook, planned: Schedule, delivered: Schedule, own_kw: Floats) -> None:
    """Enter how far each agent ended from its award, and how much of that is its own error."""
    awards, units = delivered.awards, unit_rows(book)
    moved_kw = awards["p_kw"] - planned.awards["p_kw"]
    awards["imbalance_kw"] = np.where(np.abs(moved_kw) > TOLERANCE_KW, moved_kw, 0.0)
    awards["deviation_kw"] = own_kw
    # What a unit takes back of its own deviation has neither harmed nor helped.
    net_kw = awards["imbalance_kw"][units]
    awards["deviation_kw"][units] = own_kw[units].clip(net_kw.clip(max=0), net_kw.clip(min=0))
