"""Commitment steps that every rule shares."""

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.book import OrderBook
from mgcc.market.costs import net_cost
from mgcc.market.dispatch.merit_order import cheapest_first
from mgcc.market.quantities import TOLERANCE_KW, Flags, Floats, copy_of
from mgcc.market.rows import source_rows
from mgcc.market.schedule import Schedule, demand_kw, outlet_kw


@kernel
def average_costs(book: OrderBook) -> Floats:
    """Each unit's cost per kWh at its available power, net of heat; infinite if not on offer."""
    costs = np.full(len(book.offers), np.inf)
    heat_kw, lost_heat_price = book.heat_demands.sum(), book.terms.lost_heat_price
    for i, offer in enumerate(book.offers):
        if offer.p_max_kw > TOLERANCE_KW:
            full_kw, curve = offer.p_max_kw, book.curves[i]
            cost = net_cost(offer, curve, book.boilers, lost_heat_price, heat_kw, full_kw)
            # Rounded, or equal prices would be ranked by the residue of this division.
            costs[i] = np.rint(cost / full_kw * 1e12) / 1e12
    return costs


@kernel
def commit_must_run(book: OrderBook, schedule: Schedule) -> tuple[float, float]:
    """Put units that must run at their minimum, and return their minimum and capacity.

    A unit whose minimum has nowhere to go is left off: it trips.
    """
    room_kw = demand_kw(book) + outlet_kw(book) + TOLERANCE_KW
    minimum_kw, capacity_kw = 0.0, 0.0
    for i, offer in enumerate(book.offers):
        if offer.must_run and offer.p_max_kw > 0.0 and minimum_kw + offer.p_min_kw <= room_kw:
            schedule.awards[i].on, schedule.awards[i].p_kw = True, offer.p_min_kw
            minimum_kw += offer.p_min_kw
            capacity_kw += offer.p_max_kw
    return minimum_kw, capacity_kw


def held_units(book: OrderBook) -> Flags:
    """The units that must run and can."""
    schedule = Schedule.idle(book)
    commit_must_run(book, schedule)
    return schedule.awards["on"][source_rows(book)].copy()


@kernel
def hold_capacity(book: OrderBook, wanted_kw: float) -> None:
    """Mark the cheapest units as must-run until they and storage can deliver `wanted_kw`."""
    room_kw = demand_kw(book) + TOLERANCE_KW
    for store in book.stores:
        wanted_kw -= store.discharge_kw
    for offer in book.offers:
        if offer.must_run:
            wanted_kw, room_kw = wanted_kw - offer.p_max_kw, room_kw - offer.p_min_kw
    for i in cheapest_first(average_costs(book)):
        offer = book.offers[i]
        free = offer.p_max_kw > TOLERANCE_KW and not offer.must_run
        if free and wanted_kw > TOLERANCE_KW and offer.p_min_kw <= room_kw:
            offer.must_run = True
            wanted_kw, room_kw = wanted_kw - offer.p_max_kw, room_kw - offer.p_min_kw


def with_reserve(book: OrderBook) -> OrderBook:
    """The book with enough units marked as must-run to hold the spinning reserve."""
    if book.terms.reserve > 0:
        book = book._replace(offers=copy_of(book.offers))
        hold_capacity(book, demand_kw(book) * (1 + book.terms.reserve) - book.terms.import_kw)
    return book
