"""Branch and bound on the equal-marginal-cost dispatch, for books whose costs are convex.

A unit that is not yet decided is relaxed to the convex hull of its cost: a level stretch up to the
output at which its mean cost is lowest, and its own marginal cost from there. A block that is not
yet decided may be shed in part. At most one of these stretches is cut by the dispatch, and the
search branches on it.
"""

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.book import OrderBook
from mgcc.market.costs import quadratic_stretch, running_cost
from mgcc.market.dispatch.commitment import commit_must_run
from mgcc.market.dispatch.merit_order import (
    PIECE,
    add_charging,
    add_discharging,
    add_piece,
    take_cheapest,
)
from mgcc.market.dispatch.rebalance import GRID, apply_pieces
from mgcc.market.quantities import EMPTY, TOLERANCE_KW, Floats, Records, record_type
from mgcc.market.rows import source_rows, store_rows
from mgcc.market.schedule import Schedule, demand_kw, serve_loads
from mgcc.market.storage_steps import STEPS_PER_STORE

# So dear that load is lost only where nothing could serve it, as under every rule. It rises
# with the price of lost load, to stay above the offers in any currency.
_UNSERVED_PRICE, _TIMES_LOST_LOAD = 1e5, 1e3
_NO_GAIN = 1e-9
_OFF, _ON, _FREE = range(3)
_UNIT = record_type(
    first="i8",  # its pieces above its minimum
    last="i8",
    least_cost="f8",  # per hour at its minimum, with the start
    best_kw="f8",
    best_price="f8",
)


@kernel
def is_convex(book: OrderBook) -> bool:
    """Two units that serve the same heat demand would tie their costs to each other."""
    heating = 0
    for i, offer in enumerate(book.offers):
        if offer.p_max_kw > 0.0:
            p_kw, before = offer.p_min_kw, -np.inf
            while p_kw < offer.p_max_kw:
                p_kw, a, _ = quadratic_stretch(offer, book.curves[i], p_kw)
                if a < 0.0 or a < before:
                    return False
                before = a
            heating += offer.heat_ratio > 0.0 and book.heat_demands.sum() > 0.0
    for boiler in book.boilers:
        heating += 2 * (heating > 0 and boiler.price > book.terms.lost_heat_price)
    return heating <= 1


@kernel
def _tie_slope(price: float) -> float:
    """Lets equal offers share in proportion to their size. It must survive a price's rounding."""
    return max(1e-10, 1e-12 * abs(price))


@kernel
def _heat_price(book: OrderBook, missing_kw: float) -> tuple[float, float]:
    """What the last of `missing_kw` costs, and how much is missing where that price ends."""
    below_kw = 0.0
    for boiler in book.boilers:
        if missing_kw <= below_kw + boiler.heat_max_kw + TOLERANCE_KW and boiler.heat_max_kw > 0.0:
            return boiler.price, below_kw
        below_kw += boiler.heat_max_kw
    return book.terms.lost_heat_price, below_kw


@kernel
def _describe(book: OrderBook, index: int, unit: Records, pieces: Records, count: int) -> int:
    """Add the unit's marginal cost, net of heat, and find where its mean cost is lowest."""
    offer, curve = book.offers[index], book.curves[index]
    cost = running_cost(offer, curve, 0.0) + offer.start_cost / book.terms.hours
    unit[0].first, unit[0].least_cost, unit[0].best_price = count, cost, np.inf
    p_kw, missing_kw = 0.0, book.heat_demands.sum() * (offer.heat_ratio > 0.0)
    while p_kw < offer.p_max_kw:
        end_kw, a, price = quadratic_stretch(offer, curve, p_kw)
        if p_kw < offer.p_min_kw:
            end_kw = min(end_kw, offer.p_min_kw)
        if missing_kw > TOLERANCE_KW:
            heat_price, below_kw = _heat_price(book, missing_kw)
            end_kw = min(end_kw, p_kw + (missing_kw - below_kw) / offer.heat_ratio)
            price -= offer.heat_ratio * heat_price
        # Within this stretch the cost is a·P² + price·P + constant.
        constant = cost - (a * p_kw + price) * p_kw
        best_kw = end_kw
        if p_kw >= offer.p_min_kw:
            first, last = price + 2 * a * p_kw, price + 2 * a * end_kw
            count = add_piece(
                pieces, count, index, end_kw - p_kw, min(first, last - _tie_slope(last)), last
            )
            if a > 0.0 and constant > 0.0:
                best_kw = min(max(np.sqrt(constant / a), p_kw), end_kw)
        mean = a * best_kw + price + constant / best_kw
        if best_kw >= offer.p_min_kw and mean < unit[0].best_price:
            unit[0].best_kw, unit[0].best_price = best_kw, mean
        cost = (a * end_kw + price) * end_kw + constant
        if end_kw <= offer.p_min_kw:
            unit[0].least_cost = cost
        p_kw, missing_kw = end_kw, missing_kw - offer.heat_ratio * (end_kw - p_kw)
    unit[0].last = count
    return count


@kernel
def _shared_pieces(book: OrderBook, pieces: Records) -> tuple[int, float, float]:
    """Storage and the grid, from full charging and full export. Also returns both of those."""
    terms, count, charging_kw, capacity_kw = book.terms, EMPTY, 0.0, 0.0
    for offer in book.offers:
        capacity_kw += offer.p_max_kw
    for row, store in enumerate(book.stores, store_rows(book).start):
        count = add_charging(pieces, count, row, store)
        charging_kw, capacity_kw = charging_kw + store.charge_kw, capacity_kw + store.discharge_kw
    export_kw = min(terms.export_kw, capacity_kw)
    import_kw = min(terms.import_kw, demand_kw(book) + charging_kw)
    count = add_piece(pieces, count, GRID, export_kw, terms.sell_price, terms.sell_price)
    count = add_piece(pieces, count, GRID, import_kw, terms.buy_price, terms.buy_price)
    for row, store in enumerate(book.stores, store_rows(book).start):
        count = add_discharging(pieces, count, row, store)
    return count, charging_kw, export_kw


@kernel
def _relax(
    book: OrderBook,
    units: Records,
    own: Records,
    state: np.ndarray,
    pieces: Records,
    count: int,
    needed_kw: float,
) -> tuple[float, int, int, float]:
    """A lower bound, the decision to branch on or -1, the pieces in use, and the shortfall.

    The relaxed stretches come last, and their owners are decisions: the units, then the blocks.
    """
    cost = 0.0
    for i, unit in enumerate(units):
        p_kw = book.offers[i].p_min_kw
        if state[i] == _ON:
            cost, needed_kw = cost + unit.least_cost, needed_kw - p_kw
        from_kw = p_kw if state[i] == _ON else unit.best_kw
        for piece in own[unit.first : unit.last if state[i] != _OFF else unit.first]:
            skipped = min(max(from_kw - p_kw, 0.0), piece.width)
            first = (
                piece.first_price + (piece.last_price - piece.first_price) * skipped / piece.width
            )
            count = add_piece(pieces, count, i, piece.width - skipped, first, piece.last_price)
            p_kw += piece.width
    firm = count
    for i in range(len(state)):
        if i < len(units):
            width, price = units[i].best_kw, units[i].best_price
            price -= 2 * _tie_slope(price)
        else:
            width, price = book.blocks[i - len(units)].p_kw, book.blocks[i - len(units)].price
            if state[i] == _ON:
                cost, needed_kw = cost + width * price, needed_kw - width
        if state[i] == _FREE:
            count = add_piece(pieces, count, i, width, price, price)
    if needed_kw < -TOLERANCE_KW:
        return np.inf, -1, 0, 0.0
    for piece in pieces[:count]:
        piece.taken = 0.0
    short_kw, undecided = take_cheapest(pieces[:count], needed_kw), -1
    for k, piece in enumerate(pieces[:count]):
        rise = (piece.last_price - piece.first_price) * piece.taken / piece.width
        cost += piece.taken * (piece.first_price + rise / 2)
        if k >= firm and TOLERANCE_KW < piece.taken < piece.width - TOLERANCE_KW:
            undecided = piece.owner
    if undecided < 0:
        for piece in pieces[firm:count]:
            state[piece.owner] = _ON if piece.taken > TOLERANCE_KW else _OFF
    unserved_price = max(_UNSERVED_PRICE, _TIMES_LOST_LOAD * book.terms.lost_load_price)
    return cost + short_kw * unserved_price, undecided, firm, short_kw


@kernel
def branch_and_bound(book: OrderBook, schedule: Schedule, most_nodes: int) -> float:
    """Fill in the best schedule. Returns by how much per hour a better one could still exist."""
    offers, awards = book.offers, schedule.awards
    units = np.zeros(len(offers), _UNIT)
    own = np.empty(len(offers) * (book.curves.shape[1] + 1) + len(book.boilers) + 2, PIECE)
    first_block, decisions = len(offers), len(offers) + len(book.blocks)
    stack = np.full((decisions + 2, decisions), _OFF, np.int8)
    bounds: Floats = np.full(decisions + 2, -np.inf)
    commit_must_run(book, schedule)
    count = EMPTY
    for i, offer in enumerate(offers):
        if offer.p_max_kw > TOLERANCE_KW:
            count = _describe(book, i, units[i:], own, count)
            free_to_idle = offer.p_min_kw == 0.0 and units[i].least_cost <= 0.0
            stack[0, i] = _ON if awards[i].on or free_to_idle else _FREE
    for k, block in enumerate(book.blocks):
        stack[0, first_block + k] = _FREE if block.p_kw > TOLERANCE_KW else _OFF
    pieces = np.empty(len(own) + decisions + STEPS_PER_STORE * len(book.stores) + 2, PIECE)
    shared, charging_kw, export_kw = _shared_pieces(book, pieces)
    needed_kw = demand_kw(book) + charging_kw + export_kw

    best, best_cost, depth, nodes = stack[0].copy(), np.inf, 1, 0
    while depth and (nodes < most_nodes or best_cost == np.inf):
        depth, nodes = depth - 1, nodes + 1
        state = stack[depth]
        cost, undecided, _, _ = _relax(book, units, own, state, pieces, shared, needed_kw)
        if cost >= best_cost - _NO_GAIN:
            continue
        if undecided < 0:
            best[:], best_cost = state, cost
            continue
        stack[depth + 1] = state
        stack[depth, undecided], stack[depth + 1, undecided] = _OFF, _ON
        bounds[depth : depth + 2], depth = cost, depth + 2

    _, _, count, short_kw = _relax(book, units, own, best, pieces, shared, needed_kw)
    held = awards["on"][source_rows(book)].copy()
    for i, offer in enumerate(offers):
        awards[i].on, awards[i].p_kw = best[i] == _ON, offer.p_min_kw * (best[i] == _ON)
    for row, store in enumerate(book.stores, store_rows(book).start):
        awards[row].p_kw = -store.charge_kw
    for k in range(len(book.blocks)):
        schedule.shed[k] = best[first_block + k] == _ON
    schedule.exchange[0] = -export_kw
    apply_pieces(book, schedule, pieces[:count], 1.0)
    for i in range(len(offers)):
        awards[i].on &= held[i] or awards[i].p_kw > 0.0 or units[i].least_cost < 0.0
    serve_loads(book, schedule, short_kw)
    return max(best_cost - bounds[:depth].min(), 0.0) if depth else 0.0
