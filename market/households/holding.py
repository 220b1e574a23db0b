"""The bids with which a household's devices keep their set-points before the MGCC.

The MGCC moves one only where a limit calls for it, and then the one that costs its owner least.
"""

from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.book import BLOCKS_PER_LOAD, OrderBook
from mgcc.market.households.supply import Homes
from mgcc.market.planning.sites import PEAK_PENALTY
from mgcc.market.quantities import TOLERANCE_KW, Flags, Floats, Record, Records
from mgcc.market.rows import is_source, load_rows, store_rows
from mgcc.market.storage_steps import drop_steps, enter_need

_FIRMER = 1.05  # than the unplanned steps of other stores, which have the same limit in their price
# Of moving a store, in units of `Homes.keen`. One that hardly eases a limit is then left alone.
_LEAST_COST = 1000


class _Margins(NamedTuple):
    """Turn the price of a piece into a bid at which the MGCC leaves the device where it is.

    The bid lies beyond the grid's prices by what the move would cost the household.
    """

    lowest: float  # a little below both of the grid's prices
    highest: float
    saved: float  # at the meter, by one more kWh of supply
    paid: float  # for one kWh less


@kernel
def _bid_to_give_more(margins: _Margins, price: float) -> float:
    return margins.highest + max(price - margins.saved, 0.0)


@kernel
def _bid_to_give_less(margins: _Margins, price: float) -> float:
    return margins.lowest - max(margins.paid - price, 0.0)


@kernel(inline="always")
def hold(
    book: OrderBook,
    homes: Homes,
    index: int,
    pieces: Records,
    net_kw: float,
    meter: Record,
    held: OrderBook,
    units_kw: Floats,
    shed_blocks: Flags,
) -> float:
    """Write one household's set-points and bids. Returns its import, less any load that is cut."""
    terms, keen = book.terms, homes.keen
    paid = meter.sell_price if net_kw < -TOLERANCE_KW else meter.buy_price
    if net_kw > min(meter.cap_kw, meter.import_kw) - TOLERANCE_KW:
        paid += PEAK_PENALTY * homes.urgent_price
    margins = _Margins(
        min(terms.buy_price, terms.sell_price) - keen,
        max(terms.buy_price, terms.sell_price) + keen,
        meter.buy_price if net_kw > TOLERANCE_KW else meter.sell_price,
        paid,
    )
    rows, firm_kw = homes.rows[homes.starts[index] : homes.starts[index + 1]], 0.0
    # How far the MGCC may still raise and lower its supply, within its limits.
    up_kw, down_kw = max(net_kw + meter.export_kw, 0.0), max(meter.import_kw - net_kw, 0.0)
    for row in rows:
        if is_source(book, row):
            units_kw[row] = _hold_source(held.offers[row], row, pieces, margins)
        elif row < store_rows(book).stop:
            store = held.stores[row - store_rows(book).start]
            units_kw[row] = p_kw = _hold_store(
                store, row, pieces, margins, homes.urgent_price, keen
            )
            store.discharge_kw = max(min(store.discharge_kw, p_kw + up_kw), 0.0)
            store.charge_kw = max(min(store.charge_kw, down_kw - p_kw), 0.0)
            up_kw = max(up_kw - (store.discharge_kw - p_kw), 0.0)
            down_kw = max(down_kw - (store.charge_kw + p_kw), 0.0)
        else:
            load = row - load_rows(book).start
            firm_kw += book.demands[load].p_kw
            for block in held.blocks[BLOCKS_PER_LOAD * load : BLOCKS_PER_LOAD * (load + 1)]:
                if block.paid:  # Shedding it would add to the export.
                    block.p_kw *= block.p_kw <= up_kw
                    up_kw -= block.p_kw
    for piece in pieces:
        if piece.block >= 0:
            block, shed = held.blocks[piece.block], piece.taken_kw > TOLERANCE_KW
            shed_blocks[piece.block], firm_kw = shed, firm_kw - piece.taken_kw
            if shed:
                block.price = _bid_to_give_less(margins, block.price)
            else:
                block.price = _bid_to_give_more(margins, block.price)
    if net_kw <= meter.import_kw + TOLERANCE_KW:
        return net_kw if abs(net_kw) > TOLERANCE_KW else 0.0
    _cut_load(held, rows, shed_blocks, min((net_kw - meter.import_kw) / firm_kw, 1.0))
    return float(meter.import_kw)


@kernel
def _hold_source(offer: Record, row: int, pieces: Records, margins: _Margins) -> float:
    p_kw, dearest = offer.p_min_kw * offer.must_run, -np.inf
    for piece in pieces:
        if piece.row == row and piece.taken_kw > TOLERANCE_KW:
            p_kw, dearest = p_kw + piece.taken_kw, max(dearest, piece.price)
    if p_kw > 0.0 or offer.renewable:
        offer.b = _bid_to_give_less(margins, max(dearest, offer.b))
        offer.p_max_kw = p_kw = min(p_kw, offer.p_max_kw)
        offer.p_min_kw = min(offer.p_min_kw, p_kw)
        offer.a, offer.c, offer.start_cost, offer.curve_points = 0.0, 0.0, 0.0, 0
    else:
        offer.b = _bid_to_give_more(margins, offer.b)
    return float(p_kw)


@kernel
def _hold_store(
    store: Record, row: int, pieces: Records, margins: _Margins, urgent_price: float, keen: float
) -> float:
    """Each step of its bid has the price of the piece that is nearest to its set-point."""
    p_kw, start_kw, need_kw = -store.charge_kw, -store.charge_kw, 0.0
    below = above = last_charge = first_discharge = np.nan
    for piece in pieces:
        if piece.row != row:
            continue
        left_kw, charging = piece.width_kw - piece.taken_kw, start_kw < -TOLERANCE_KW
        p_kw, start_kw = p_kw + piece.taken_kw, start_kw + piece.width_kw
        if piece.taken_kw > 100 * TOLERANCE_KW:
            below = piece.price
            last_charge = piece.price if charging else last_charge
        if left_kw > 100 * TOLERANCE_KW:
            above = piece.price if np.isnan(above) else above
            if charging and piece.price >= urgent_price:
                need_kw += left_kw
            elif not charging and np.isnan(first_discharge):
                first_discharge = piece.price
    p_kw = min(max(p_kw, -store.charge_kw), store.discharge_kw) if abs(p_kw) > TOLERANCE_KW else 0.0
    # A plan that has rationed a limit counts on it, so a move that loads the limit costs that too.
    limit_price, least = _FIRMER * store.loss_price, _LEAST_COST * keen
    lowest = margins.lowest + min(limit_price, 0.0) - least
    highest = margins.highest + max(limit_price, 0.0) + least
    margins = _Margins(lowest, highest, margins.saved, margins.paid)
    drop_steps(store)
    store.plan_kw, store.charge_price, store.discharge_price = p_kw, margins.lowest, margins.highest
    if not np.isnan(last_charge):
        store.charge_price = _bid_to_give_less(margins, last_charge)
    if not np.isnan(first_discharge):
        store.discharge_price = _bid_to_give_more(margins, first_discharge)
    if p_kw < 0.0:
        store.plan_price = margins.highest
        if not np.isnan(above):
            store.plan_price = min(_bid_to_give_more(margins, above), urgent_price)
        store.discharge_price = max(store.discharge_price, store.plan_price)
    elif p_kw > 0.0:
        store.plan_price = margins.lowest if np.isnan(below) else _bid_to_give_less(margins, below)
        store.charge_price = min(store.charge_price, store.plan_price)
    if need_kw > 0.0:
        enter_need(store, min(need_kw, -p_kw), urgent_price)
    return float(p_kw)


@kernel
def _cut_load(held: OrderBook, rows: np.ndarray, shed: Flags, share: float) -> None:
    """Load that even the household's own devices cannot bring within its limit is lost."""
    for load in rows[rows >= load_rows(held).start] - load_rows(held).start:
        on_kw = held.demands[load].p_kw
        for k in range(BLOCKS_PER_LOAD * load, BLOCKS_PER_LOAD * (load + 1)):
            if shed[k]:
                on_kw -= held.blocks[k].p_kw
            else:
                held.blocks[k].p_kw *= 1 - share
        held.demands[load].p_kw -= share * on_kw
        held.demands[load].cut_off_kw += share * on_kw
