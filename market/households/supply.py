"""One household's own merit order in one interval.

It starts from the highest import: stores charge flat out, sources give no more than they must, and
all load is served. Each piece of supply then lowers the import, at a price per kWh.
"""

from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.book import BLOCKS_PER_LOAD, OrderBook
from mgcc.market.costs import net_cost
from mgcc.market.quantities import EMPTY, TOLERANCE_KW, Counts, Floats, Records, record_type
from mgcc.market.rows import is_source, load_rows, store_rows
from mgcc.market.storage_steps import rising_steps

SUPPLY = record_type(
    row="i8",  # of its device, among the awards
    block="i8",  # the load block that it switches off, or else -1
    width_kw="f8",
    least_kw="f8",  # if any of it is taken
    price="f8",
    taken_kw="f8",
    whole="?",  # it is a start or a block, and so no part of it can be traded
)
PIECES_PER_DEVICE = 16
TIE = 0.05  # of `Homes.keen`
_NEED = 2  # among a store's rising steps
_CHORDS = 6  # of a source's curved cost
_START_SERVES_H = 1.0  # a start has to pay for itself within this time


class Homes(NamedTuple):
    """All households' devices in the present interval."""

    rows: Counts  # of their sources, stores and loads, household by household
    starts: Counts  # where each household's rows begin, and lastly where they end
    positions: Records  # `POSITION`, by source
    # By store, the least and the most that the MGCC has ordered it to give. Only its household's
    # own limits go before that.
    orders_kw: Floats
    urgent_price: float
    keen: float  # a price too small to matter, but larger than any that only breaks a tie


@kernel
def own_supply(book: OrderBook, homes: Homes, index: int, pieces: Records) -> tuple[int, float]:
    """Write a household's pieces, the cheapest first. Returns their count and the import."""
    count, import_kw = EMPTY, 0.0
    for row in homes.rows[homes.starts[index] : homes.starts[index + 1]]:
        if is_source(book, row):
            least_kw, first = book.offers[row].p_min_kw * book.offers[row].must_run, count
            import_kw -= least_kw
            count = _add_source(book, row, TIE * homes.keen, pieces, count)
            position = homes.positions[row]
            if position.follows:
                asks, below_kw = (
                    (position.lowest_ask, position.highest_ask),
                    position.p_kw - least_kw,
                )
                count = _steer(pieces, first, count, (below_kw, below_kw), asks)
        elif row < store_rows(book).stop:
            store, first = book.stores[row - store_rows(book).start], count
            import_kw += store.charge_kw
            for step, (width_kw, price) in enumerate(rising_steps(store)):
                needed = step == _NEED and not store.scripted
                count = _add(pieces, count, row, width_kw, homes.urgent_price if needed else price)
            least_kw, most_kw = homes.orders_kw[row - store_rows(book).start]
            ends_kw = (least_kw + store.charge_kw, most_kw + store.charge_kw)
            asks = (-homes.urgent_price, 0.9 * homes.urgent_price)
            count = _steer(pieces, first, count, ends_kw, asks)
        else:
            load = row - load_rows(book).start
            import_kw += book.demands[load].p_kw
            for k in range(BLOCKS_PER_LOAD * load, BLOCKS_PER_LOAD * (load + 1)):
                block = book.blocks[k]
                # A block that is paid for being switched off is a contract with the MGCC.
                if block.p_kw > TOLERANCE_KW and not block.paid:
                    count = _add(pieces, count, row, block.p_kw, block.price)
                    piece = pieces[count - 1]
                    piece.block, piece.least_kw, piece.whole = k, block.p_kw, True
    sort_pieces(pieces, count)
    return count, import_kw


@kernel
def _steer(
    pieces: Records, first: int, count: int, ends_kw: tuple[float, float], asks: tuple[float, float]
) -> int:
    """Make a device's supply cheap up to one end, and dear beyond the other.

    Its pieces begin at `first`, and the ends count from there. Returns the new count.
    """
    start_kw = 0.0
    for k in range(first, count):
        piece, end_kw = pieces[k], start_kw + pieces[k].width_kw
        cheap_kw = max(min(end_kw, ends_kw[0]) - start_kw, 0.0) * (not piece.whole)
        dear_kw = max(end_kw - max(start_kw, ends_kw[1]), 0.0)
        if piece.whole and dear_kw > 0.0:
            piece.price = max(piece.price, asks[1])
        elif cheap_kw + dear_kw > 0.0:
            piece.width_kw = max(piece.width_kw - cheap_kw - dear_kw, 0.0)
            count = _add(pieces, count, piece.row, cheap_kw, min(piece.price, asks[0]))
            count = _add(pieces, count, piece.row, dear_kw, max(piece.price, asks[1]))
        start_kw = end_kw
    return count


@kernel
def sort_pieces(pieces: Records, count: int) -> None:
    """There are only a few, and the one after the last is free to hold one meanwhile."""
    for k in range(1, count):
        place, pieces[count] = k, pieces[k]
        while place > 0 and pieces[place - 1].price > pieces[count].price:
            pieces[place] = pieces[place - 1]
            place -= 1
        pieces[place] = pieces[count]


@kernel
def _add(pieces: Records, count: int, row: int, width_kw: float, price: float) -> int:
    if width_kw <= 0.0:
        return count
    piece = pieces[count]
    piece.row, piece.block, piece.width_kw, piece.price = row, -1, width_kw, price
    piece.least_kw, piece.taken_kw, piece.whole = 0.0, 0.0, False
    return count + 1


@kernel(inline="always")
def hourly_cost(book: OrderBook, row: int, p_kw: float) -> float:
    """What a source costs its household at this output, with its start and less its heat."""
    offer, heat_kw, heat_price = (
        book.offers[row],
        book.heat_demands.sum(),
        book.terms.lost_heat_price,
    )
    running = net_cost(offer, book.curves[row], book.boilers, heat_price, heat_kw, p_kw)
    return float(running + offer.start_cost / max(_START_SERVES_H, book.terms.hours))


@kernel(inline="always")
def _add_source(book: OrderBook, row: int, tie: float, pieces: Records, count: int) -> int:
    """Its prices are a little low, so that it exports where that neither gains nor loses."""
    offer = book.offers[row]
    least_kw = offer.p_min_kw * offer.must_run
    lumpy = offer.p_min_kw > 0.0 or offer.c != 0.0 or offer.start_cost != 0.0
    if offer.p_max_kw <= least_kw + TOLERANCE_KW:
        return count
    if lumpy and not offer.must_run:
        price = hourly_cost(book, row, offer.p_max_kw) / offer.p_max_kw
        count = _add(pieces, count, row, offer.p_max_kw, price - 2 * tie)
        pieces[count - 1].least_kw, pieces[count - 1].whole = offer.p_min_kw, True
    elif offer.a == 0.0 and offer.curve_points == 0 and offer.heat_ratio == 0.0:
        count = _add(pieces, count, row, offer.p_max_kw - least_kw, offer.b - 2 * tie)
    else:
        width_kw, price = (offer.p_max_kw - least_kw) / _CHORDS, -np.inf
        before = hourly_cost(book, row, least_kw)
        for chord in range(1, _CHORDS + 1):
            cost = hourly_cost(book, row, least_kw + chord * width_kw)
            price, before = max(price, (cost - before) / width_kw), cost
            count = _add(pieces, count, row, width_kw, price - 2 * tie)
    return count
