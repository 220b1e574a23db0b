"""The priority list of Hatziargyriou et al. (2004), sections 3.4.1 and 3.4.2.

Units are committed in order of average cost at available power, with the grid, storage and
load blocks in the same list. A good citizen then dispatches by each unit's differential cost,
and an ideal citizen at equal marginal cost, which is the optimum that the report's SQP seeks.
"""

import numpy as np

from mgcc.kernels import kernel, pinned
from mgcc.market.book import OrderBook, Terms
from mgcc.market.costs import net_cost, quadratic_stretch
from mgcc.market.dispatch.commitment import average_costs, commit_must_run
from mgcc.market.dispatch.merit_order import (
    PIECE,
    add_charging,
    add_discharging,
    add_piece,
    cheapest_first,
    take_cheapest,
)
from mgcc.market.dispatch.rebalance import GRID, apply_pieces
from mgcc.market.quantities import EMPTY, TOLERANCE_KW, Records
from mgcc.market.rows import store_rows
from mgcc.market.schedule import Schedule, demand_kw, outlet_kw, serve_loads
from mgcc.market.storage_steps import STEPS_PER_STORE, charge_steps, discharge_steps

_PRICE_ROUNDING = 1e-12


def priority_list(book: OrderBook) -> Schedule:
    """Clear a book by the priority list of Hatziargyriou et al. (2004), section 3.4.

    Units are committed in order of their average cost at full output, until they cover the load
    and `terms.reserve`. Those that run are then dispatched by their marginal costs.

    Args:
        book: The interval's bids, from `order_book` or as a run hands them to a rule.

    Returns:
        The schedule, with each award in kW.
    """
    schedule = Schedule.idle(book)
    fill_by_priority(book, schedule)
    return schedule


def pinned_priority_list(book: OrderBook) -> Schedule:
    """The same for a book that the simulator made, whose types need no check."""
    schedule = Schedule.idle(book)
    _pinned_fill(book, schedule)
    return schedule


@kernel
def fill_by_priority(book: OrderBook, schedule: Schedule) -> None:
    _dispatch(book, schedule, commit(book, schedule))


_pinned_fill = pinned(fill_by_priority)


@kernel
def commit(book: OrderBook, schedule: Schedule) -> float:
    """Decide which units run and which blocks are shed, and return the demand that is left."""
    offers, stores, blocks, terms = book.offers, book.stores, book.blocks, book.terms
    # The list in the order that breaks ties. Passing a buyer's price takes that buyer out.
    first_unit = 3 * len(stores)
    export = first_unit + len(offers)
    first_discharge = export + 2
    first_block = first_discharge + 2 * len(stores)
    prices, steps_kw = np.empty(first_block + len(blocks)), np.empty(first_block)
    charging_kw = 0.0
    for i, store in enumerate(stores):
        for item, step in enumerate(charge_steps(store), 3 * i):
            steps_kw[item], prices[item] = step
        for item, step in enumerate(discharge_steps(store), first_discharge + 2 * i):
            steps_kw[item], prices[item] = step
        charging_kw += store.charge_kw
        if store.start_price > 0.0:
            # Its plan has weighed the starts, so it stands in for the units that are to stay off.
            first = first_discharge + 2 * i
            for item in (3 * i + 1, 3 * i + 2, first, first + 1):
                if item < first or store.need_kw == 0.0:
                    prices[item] = min(prices[item], store.start_price)
    for i, cost in enumerate(average_costs(book)):
        prices[first_unit + i] = cost
    prices[export], prices[export + 1] = terms.sell_price, terms.buy_price
    for k, block in enumerate(blocks):
        prices[first_block + k] = block.price

    load_kw, outlet, export_kw = demand_kw(book), outlet_kw(book), terms.export_kw
    minimum_kw, capacity_kw = commit_must_run(book, schedule)
    spare_import_kw, standby_kw = terms.import_kw, 0.0
    for item in cheapest_first(prices):
        wanted_kw = load_kw + charging_kw + export_kw
        if item < first_unit:
            charging_kw -= steps_kw[item]
        elif item < export:
            offer, award = offers[item - first_unit], schedule.awards[item - first_unit]
            reserve_kw = max(terms.reserve * load_kw - standby_kw, 0.0)
            if (
                not award.on
                and offer.p_max_kw > TOLERANCE_KW
                and capacity_kw < wanted_kw + reserve_kw - TOLERANCE_KW
                and minimum_kw + offer.p_min_kw <= load_kw + outlet + TOLERANCE_KW
                and _fits(
                    offer.p_min_kw, prices[item], wanted_kw - minimum_kw, spare_import_kw, terms
                )
            ):
                award.on, award.p_kw = True, offer.p_min_kw
                minimum_kw, capacity_kw = minimum_kw + offer.p_min_kw, capacity_kw + offer.p_max_kw
        elif item == export:
            export_kw = 0.0
        elif item < first_discharge:
            capacity_kw, spare_import_kw = capacity_kw + terms.import_kw, 0.0
        elif item < first_block:
            capacity_kw += steps_kw[item]
            # A store that discharges as planned holds the rest of its power as spinning reserve.
            planned = item - (item - first_discharge) % 2
            if steps_kw[planned] > 0.0:
                standby_kw += steps_kw[item + 1] if item == planned else -steps_kw[item]
        else:
            block = blocks[item - first_block]
            if (
                block.p_kw > TOLERANCE_KW
                and capacity_kw < wanted_kw - TOLERANCE_KW
                and minimum_kw <= load_kw - block.p_kw + outlet + TOLERANCE_KW
                and _fits(block.p_kw, block.price, wanted_kw - capacity_kw, spare_import_kw, terms)
            ):
                schedule.shed[item - first_block] = True
                load_kw -= block.p_kw
    return load_kw


@kernel
def _fits(
    lump_kw: float, price: float, gap_kw: float, spare_import_kw: float, terms: Terms
) -> bool:
    """False for a lump that overshoots a gap which the grid would fill for less."""
    if lump_kw <= gap_kw + TOLERANCE_KW or spare_import_kw < gap_kw:
        return True
    exported_kw = min(lump_kw - gap_kw, terms.export_kw)
    return lump_kw * price - exported_kw * terms.sell_price < gap_kw * terms.buy_price


@kernel
def _dispatch(book: OrderBook, schedule: Schedule, load_kw: float) -> None:
    """Start from every minimum, full charging and full export, and raise the cheapest."""
    offers, awards, terms = book.offers, schedule.awards, book.terms
    pieces = np.empty(
        len(offers) * (book.curves.shape[1] + 2) + STEPS_PER_STORE * len(book.stores) + 2, PIECE
    )
    count, needed_kw, capacity_kw = EMPTY, load_kw, 0.0
    for row, store in enumerate(book.stores, store_rows(book).start):
        awards[row].p_kw = -store.charge_kw
        needed_kw, capacity_kw = needed_kw + store.charge_kw, capacity_kw + store.discharge_kw
        count = add_charging(pieces, count, row, store)
    import_kw = min(terms.import_kw, needed_kw)

    heat_kw = _heat_shares(book, awards)
    for i, offer in enumerate(offers):
        if awards[i].on:
            needed_kw, capacity_kw = needed_kw - offer.p_min_kw, capacity_kw + offer.p_max_kw
            count = _add_unit(book, i, heat_kw[i], pieces, count)

    export_kw = min(terms.export_kw, capacity_kw)
    schedule.exchange[0] = -export_kw
    count = add_piece(pieces, count, GRID, export_kw, terms.sell_price, terms.sell_price)
    count = add_piece(pieces, count, GRID, import_kw, terms.buy_price, terms.buy_price)
    for row, store in enumerate(book.stores, store_rows(book).start):
        count = add_discharging(pieces, count, row, store)

    shortfall_kw = take_cheapest(pieces[:count], needed_kw + export_kw)
    apply_pieces(book, schedule, pieces[:count], 1.0)
    serve_loads(book, schedule, shortfall_kw)


@kernel
def _heat_shares(book: OrderBook, awards: Records) -> np.ndarray:
    """The heat demand that each running unit can count on, the cheapest being served first."""
    left_kw = book.heat_demands.sum()
    shares = np.zeros(len(book.offers))
    if left_kw > 0.0:
        for i in cheapest_first(average_costs(book)):
            if awards[i].on:
                shares[i] = left_kw
                left_kw = max(left_kw - book.offers[i].heat_ratio * book.offers[i].p_max_kw, 0.0)
    return shares


@kernel
def _add_unit(book: OrderBook, index: int, heat_kw: float, pieces: Records, count: int) -> int:
    """Add the unit's range above its minimum, split where its cost has a corner."""
    offer, curve, boilers = book.offers[index], book.curves[index], book.boilers
    lost_heat_price, first = book.terms.lost_heat_price, count
    start_kw = offer.p_min_kw
    while start_kw < offer.p_max_kw:
        end_kw, bend, _ = quadratic_stretch(offer, curve, start_kw)
        if book.terms.good_citizen:
            end_kw = offer.p_max_kw
        if offer.heat_ratio > 0.0 and start_kw < heat_kw / offer.heat_ratio:
            end_kw = min(end_kw, heat_kw / offer.heat_ratio)
        width = end_kw - start_kw
        price = net_cost(offer, curve, boilers, lost_heat_price, heat_kw, end_kw)
        price -= net_cost(offer, curve, boilers, lost_heat_price, heat_kw, start_kw)
        price = np.rint(price / width / _PRICE_ROUNDING) / (1 / _PRICE_ROUNDING)
        rise = 0.0 if book.terms.good_citizen else max(bend, 0.0) * width
        # A stretch that is cheaper than the one before it cannot be had first: pool the two.
        while count > first and pieces[count - 1].last_price > price - rise + 10 * _PRICE_ROUNDING:
            count -= 1
            before = pieces[count]
            cost = price * width + (before.first_price + before.last_price) / 2 * before.width
            width += before.width
            price, rise = cost / width, 0.0
        count = add_piece(pieces, count, index, width, price - rise, price + rise)
        start_kw = end_kw
    return count
