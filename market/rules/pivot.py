"""The pivot source heuristic of Tomoiagă, Chindriș, Sumper and Marzband, section 3.

Sources are taken whole in order of price, up to the pivot, which is the one that covers the load.
A renewable pivot gives all that it has. Any other is spared if storage can stand in for it, and
otherwise charges storage too. Beyond the paper, the grid and each load block are further sources,
and export is a further load for the sources that it pays for.
"""

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.commitment import average_costs, commit_must_run, with_reserve
from mgcc.market.dispatch.merit_order import cheapest_first
from mgcc.market.dispatch.rebalance import rebalance
from mgcc.market.quantities import TOLERANCE_KW, Floats
from mgcc.market.rows import store_rows, unit_rows
from mgcc.market.rules.steering import fix_stores
from mgcc.market.schedule import Schedule, demand_kw, outlet_kw, serve_loads


def pivot(book: OrderBook) -> Schedule:
    """Clear a book by the pivot source heuristic of Tomoiagă, Chindriș, Sumper and Marzband.

    Sources are taken whole in order of price, up to the one that covers the load. The rule steers
    storage itself, between `terms.soc_low` and `terms.soc_high`, and ignores its prices.

    Args:
        book: The interval's bids, from `order_book` or as a run hands them to a rule.

    Returns:
        The schedule, with each award in kW.
    """
    book = with_reserve(book)
    schedule = Schedule.idle(book)
    _clear(book, schedule, fix_stores(book))
    return schedule


@kernel
def _clear(book: OrderBook, schedule: Schedule, fixed_kw: Floats) -> None:
    terms, stores = book.terms, schedule.awards[store_rows(book)]
    giving, charging, auxiliary = np.zeros((3, len(book.stores)))
    for i, store in enumerate(book.stores):
        if not np.isnan(fixed_kw[i]):
            stores[i].p_kw = fixed_kw[i]
            continue
        if store.auxiliary:
            auxiliary[i] = store.charge_kw
        elif store.soc < terms.soc_high:
            charging[i] = store.charge_kw
        if store.soc > terms.soc_low:
            giving[i] = min(store.discharge_kw, store.spare_kw)

    missing_kw = _up_to_the_pivot(book, schedule, giving.sum(), charging.sum())
    missing_kw -= _share(stores, giving, missing_kw, 1.0)
    missing_kw += _share(stores, charging, -missing_kw, -1.0)
    if missing_kw < 0.0:
        room_kw = schedule.exchange[0] + (terms.export_kw if terms.sell_price >= 0.0 else 0.0)
        schedule.exchange[0] -= min(room_kw, -missing_kw)
        missing_kw += min(room_kw, -missing_kw)
    missing_kw += _share(stores, auxiliary, -missing_kw, -1.0)
    # Sources back off before storage has to leave its band.
    for i in cheapest_first(-average_costs(book)):
        award = schedule.awards[i]
        if award.on and missing_kw < -TOLERANCE_KW:
            lower_kw = max(award.p_kw + missing_kw, book.offers[i].p_min_kw)
            missing_kw, award.p_kw = missing_kw + award.p_kw - lower_kw, lower_kw
            award.on = lower_kw > 0.0 or book.offers[i].must_run
    serve_loads(book, schedule, 0.0)
    rebalance(book, schedule, 0.0 if abs(missing_kw) <= TOLERANCE_KW else missing_kw)


@kernel
def _up_to_the_pivot(
    book: OrderBook, schedule: Schedule, giving_kw: float, charging_kw: float
) -> float:
    """Returns the demand that is left for storage, or as a negative number the surplus."""
    offers, awards, terms = book.offers, schedule.awards, book.terms
    minimum_kw = commit_must_run(book, schedule)[0]
    missing_kw, room_kw = demand_kw(book), demand_kw(book) + outlet_kw(book) - minimum_kw
    for award in awards[unit_rows(book)]:
        missing_kw -= award.p_kw
    # The list has the sources, then the grid, then the blocks.
    grid, first_block = len(offers), len(offers) + 1
    prices = np.full(first_block + len(book.blocks), terms.buy_price)
    prices[:grid] = average_costs(book)
    for k, block in enumerate(book.blocks):
        prices[first_block + k] = block.price

    first = True
    for item in cheapest_first(prices):
        if item < grid:
            size_kw = offers[item].p_max_kw - awards[item].p_kw
            lump_kw = offers[item].p_min_kw - awards[item].p_kw
        elif item == grid:
            size_kw, lump_kw = terms.import_kw, 0.0
        else:
            size_kw = lump_kw = book.blocks[item - first_block].p_kw
        export_kw = terms.export_kw if prices[item] < terms.sell_price else 0.0
        renewable = item < grid and offers[item].renewable
        # With no load at all, the first source is the pivot.
        if missing_kw + export_kw <= TOLERANCE_KW and not (renewable and first):
            break
        if size_kw <= TOLERANCE_KW or lump_kw > room_kw + TOLERANCE_KW:
            continue
        if not renewable:
            if missing_kw + export_kw <= min(size_kw, giving_kw) + TOLERANCE_KW:
                break
            size_kw = max(min(size_kw, missing_kw + export_kw + charging_kw), lump_kw)
        missing_kw, room_kw, first = missing_kw - size_kw, room_kw - lump_kw, False
        if item < grid:
            awards[item].p_kw = min(awards[item].p_kw + size_kw, offers[item].p_max_kw)
            awards[item].on = True
        elif item == grid:
            schedule.exchange[0] = size_kw
        else:
            schedule.shed[item - first_block] = True
    return missing_kw


@kernel
def _share(stores: np.ndarray, room_kw: Floats, amount_kw: float, sign: float) -> float:
    """Move the stores in proportion to their room, and return how much of `amount_kw` that is."""
    total_kw = room_kw.sum()
    if amount_kw <= TOLERANCE_KW or total_kw == 0.0:
        return 0.0
    for i, own_kw in enumerate(room_kw):
        stores[i].p_kw += sign * own_kw * min(amount_kw / total_kw, 1.0)
    return float(min(amount_kw, total_kw))
