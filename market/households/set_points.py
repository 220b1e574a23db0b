"""What each household does in an interval, given its tariff, its limits and its local trade."""

from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.book import OrderBook
from mgcc.market.households.holding import hold
from mgcc.market.households.supply import (
    PIECES_PER_DEVICE,
    SUPPLY,
    Homes,
    hourly_cost,
    own_supply,
    sort_pieces,
)
from mgcc.market.households.window import KEEN, PEAK_PENALTY, TIE
from mgcc.market.quantities import EMPTY, TOLERANCE_KW, Flags, Floats, Record, Records, record_type

# A household's connection in one interval. Import is positive.
METER = record_type(
    buy_price="f8",
    sell_price="f8",
    import_kw="f8",
    export_kw="f8",
    cap_kw="f8",  # more import than this would raise its peak, or break a shared limit
    # What it has agreed to import or export at least, as far as a kWh is worth `agreed_price`.
    agreed_kw="f8",
    agreed_price="f8",
)
BUYING, SELLING = 0, 1
STEPS_PER_SIDE = 6


class SetPoints(NamedTuple):
    p_kw: Floats  # by source and store; 0 for one that belongs to no household
    shed: Flags  # by block
    net_kw: Floats  # by household, the import
    reach_kw: Floats  # by household, the lowest and the highest import that it could have
    # The net bids, by household, side and step: kW, and the price with any fee.
    steps: Floats


@kernel
def choose_set_points(
    book: OrderBook, homes: Homes, meters: Records, held: OrderBook, found: SetPoints
) -> None:
    """Fill in `found`. `held` is a copy of the book, and gets bids that hold the set-points."""
    pieces = np.empty(PIECES_PER_DEVICE * (np.diff(homes.starts).max() + 1), SUPPLY)
    for index, meter in enumerate(meters):
        count, highest_kw = own_supply(book, homes, index, pieces)
        own = pieces[:count]
        net_kw = _alone(own, highest_kw, meter, homes.urgent_price)
        while _settle_a_lump(book, own, net_kw, meter):
            sort_pieces(pieces, count)
            net_kw = _alone(own, highest_kw, meter, homes.urgent_price)
        lowest_kw = highest_kw
        for piece in own:
            lowest_kw -= piece.taken_kw if piece.whole else piece.width_kw
            highest_kw -= piece.taken_kw * piece.whole
        found.reach_kw[index, 0] = min(max(lowest_kw, -meter.export_kw), net_kw, meter.import_kw)
        found.reach_kw[index, 1] = max(min(highest_kw, meter.import_kw), net_kw)
        _net_bid(own, net_kw, meter, homes.urgent_price, found.steps[index])
        net_kw = _keep_agreement(own, net_kw, meter, homes.urgent_price)
        found.net_kw[index] = hold(
            book, homes, index, own, net_kw, meter, held, found.p_kw, found.shed
        )


@kernel
def _alone(pieces: Records, net_kw: float, meter: Record, urgent_price: float) -> float:
    """Take each piece as far as it beats the retailer, and return the import that is left.

    Where prices tie, less crosses the meter.
    """
    tie = TIE * urgent_price
    for piece in pieces:
        if piece.price < min(meter.sell_price, meter.buy_price) - tie:
            lowest_kw = -meter.export_kw
        elif piece.price < meter.buy_price + tie:
            lowest_kw = 0.0
        elif piece.price < meter.buy_price + PEAK_PENALTY * urgent_price:
            lowest_kw = min(meter.cap_kw, meter.import_kw)
        else:
            lowest_kw = meter.import_kw
        piece.taken_kw = min(max(net_kw - lowest_kw, 0.0), piece.width_kw)
        if piece.price == -np.inf:
            piece.taken_kw = piece.width_kw
        net_kw -= piece.taken_kw
    return net_kw


@kernel(inline="always")
def _settle_a_lump(book: OrderBook, pieces: Records, net_kw: float, meter: Record) -> bool:
    """Decide for or against a start or a block of which only a part is wanted. False if none is."""
    for piece in pieces:
        if piece.whole and TOLERANCE_KW < piece.taken_kw < piece.width_kw - TOLERANCE_KW:
            size_kw = max(piece.taken_kw, piece.least_kw)
            beyond_kw, cost = size_kw - piece.taken_kw, piece.price * size_kw
            if piece.block < 0:
                cost = hourly_cost(book, piece.row, size_kw)
            saving = piece.taken_kw * meter.buy_price + beyond_kw * meter.sell_price
            needed = net_kw + piece.taken_kw > meter.import_kw + TOLERANCE_KW
            fits = beyond_kw <= net_kw + meter.export_kw + TOLERANCE_KW
            piece.width_kw = size_kw if fits and (needed or saving > cost) else 0.0
            piece.price = -np.inf
            return True
    return False


@kernel
def _net_bid(
    pieces: Records, net_kw: float, meter: Record, urgent_price: float, steps: Floats
) -> None:
    """What it would buy or sell at the retailer anyway, and then what else it would at a gain."""
    steps[:] = 0.0
    keen = KEEN * urgent_price
    if net_kw >= -TOLERANCE_KW:
        count = _add_step(steps[BUYING], EMPTY, net_kw, meter.buy_price, keen)
        room_kw = min(meter.cap_kw, meter.import_kw) - net_kw
        for piece in pieces[::-1]:
            width_kw = 0.0 if piece.whole else max(min(piece.taken_kw, room_kw), 0.0)
            price = min(piece.price, meter.buy_price) - keen
            count = _add_step(steps[BUYING], count, width_kw, price, keen / 2)
            room_kw -= width_kw
    if net_kw <= TOLERANCE_KW:
        count = _add_step(steps[SELLING], EMPTY, -net_kw, meter.sell_price, keen)
        room_kw = meter.export_kw + net_kw
        for piece in pieces:
            left_kw = piece.width_kw - piece.taken_kw
            width_kw = 0.0 if piece.whole else max(min(left_kw, room_kw), 0.0)
            price = max(piece.price, meter.sell_price) + keen
            count = _add_step(steps[SELLING], count, width_kw, price, keen / 2)
            room_kw -= width_kw


@kernel
def _add_step(steps: Floats, count: int, width_kw: float, price: float, alike: float) -> int:
    if width_kw <= TOLERANCE_KW:
        return count
    if count and abs(steps[count - 1, 1] - price) < alike:
        steps[count - 1, 0] += width_kw
    elif count < len(steps):
        steps[count, 0], steps[count, 1] = width_kw, price
        count += 1
    return count


@kernel
def _keep_agreement(pieces: Records, net_kw: float, meter: Record, urgent_price: float) -> float:
    """Move the devices toward what the household has agreed to. Needs and orders come first."""
    keen = KEEN * urgent_price
    if meter.agreed_kw > 0.0:
        lowest_price = max(meter.agreed_price - keen, -0.8 * urgent_price)
        for piece in pieces[::-1]:
            if not piece.whole and piece.price >= lowest_price:
                wanted_kw = min(meter.agreed_kw, meter.import_kw) - net_kw
                moved_kw = max(min(piece.taken_kw, wanted_kw), 0.0)
                piece.taken_kw, net_kw = piece.taken_kw - moved_kw, net_kw + moved_kw
    elif meter.agreed_kw < 0.0:
        highest_price = min(meter.agreed_price + keen, 0.8 * urgent_price)
        for piece in pieces:
            if not piece.whole and piece.price <= highest_price:
                wanted_kw = net_kw - max(meter.agreed_kw, -meter.export_kw)
                moved_kw = max(min(piece.width_kw - piece.taken_kw, wanted_kw), 0.0)
                piece.taken_kw, net_kw = piece.taken_kw + moved_kw, net_kw - moved_kw
    return net_kw
