"""What each household does in an interval, given its tariff, its limits and its local trade."""

from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel, pinned
from mgcc.market.book import OrderBook
from mgcc.market.households.holding import hold
from mgcc.market.households.supply import (
    TIE,
    Homes,
    hourly_cost,
    own_supply,
    sort_pieces,
)
from mgcc.market.planning.sites import PEAK_PENALTY
from mgcc.market.quantities import (
    EMPTY,
    TOLERANCE_KW,
    Counts,
    Flags,
    Floats,
    Record,
    Records,
    record_type,
)

# A household's connection in one interval. Import is positive.
METER = record_type(
    buy_price="f8",
    sell_price="f8",
    import_kw="f8",
    export_kw="f8",
    cap_kw="f8",  # more import than this would raise its peak
    # What its devices count on top of those prices, so that it keeps to its planned direction.
    import_toll="f8",
    export_toll="f8",
    planned_kw="f8",  # what its plan has it trade with neighbours
    # What a neighbour's kWh is sure to save, and the most that selling one can cost. Tiers and net
    # metering can set these apart from its prices.
    sure_saving="f8",
    sure_cost="f8",
    bank_kwh="f8",  # what net metering is expected to leave unused, or to lack; else NaN
    counts_on_plan="?",  # its prices hold for no more local trade than was planned
    # What it has agreed to import or export at least, as far as a kWh is worth `agreed_price`.
    agreed_kw="f8",
    agreed_price="f8",
)
BUYING, SELLING = 0, 1
STEPS_PER_SIDE = 6


class MeritOrders(NamedTuple):
    """Each household's own supply, taken as far as it beats the retailer."""

    pieces: Records  # household by household
    starts: Counts  # where each household's begin, and lastly where they end
    net_kw: Floats  # by household, the import


class NetBids(NamedTuple):
    reach_kw: Floats  # by household, the lowest and the highest import that it could have
    steps: Floats  # by household, side and step: kW, and the price with any fee


class SetPoints(NamedTuple):
    p_kw: Floats  # by source and store; 0 for one that belongs to no household
    shed: Flags  # by block
    net_kw: Floats  # by household, the import


@pinned
@kernel
def enter_merit_orders(book: OrderBook, homes: Homes, meters: Records, found: MeritOrders) -> None:
    for index, meter in enumerate(meters):
        room = found.pieces[found.starts[index] :]
        count, highest_kw = own_supply(book, homes, index, room)
        pieces = room[:count]
        net_kw = _alone(pieces, highest_kw, meter, homes.urgent_price, homes.keen)
        while _settle_a_lump(book, pieces, net_kw, meter):
            sort_pieces(room, count)
            net_kw = _alone(pieces, highest_kw, meter, homes.urgent_price, homes.keen)
        found.net_kw[index], found.starts[index + 1] = net_kw, found.starts[index] + count


@pinned
@kernel
def enter_net_bids(orders: MeritOrders, meters: Records, keen: float, found: NetBids) -> None:
    for index, meter in enumerate(meters):
        pieces = orders.pieces[orders.starts[index] : orders.starts[index + 1]]
        net_kw = lowest_kw = highest_kw = orders.net_kw[index]
        for piece in pieces:
            if not piece.whole:
                lowest_kw -= piece.width_kw - piece.taken_kw
                highest_kw += piece.taken_kw
        found.reach_kw[index, 0] = min(max(lowest_kw, -meter.export_kw), net_kw, meter.import_kw)
        found.reach_kw[index, 1] = max(min(highest_kw, meter.import_kw), net_kw)
        for side in range(2):
            _net_bid(pieces, net_kw, meter, keen, 1 - 2 * side, found.steps[index, side])


@pinned
@kernel
def choose_set_points(
    book: OrderBook,
    homes: Homes,
    orders: MeritOrders,
    meters: Records,
    held: OrderBook,
    found: SetPoints,
) -> None:
    """Fill in `found`. `held` is a copy of the book, and gets bids that hold the set-points.

    A household that has agreed to a trade moves along its merit order, which changes that.
    """
    for index, meter in enumerate(meters):
        pieces = orders.pieces[orders.starts[index] : orders.starts[index + 1]]
        net_kw = _keep_agreement(
            pieces, orders.net_kw[index], meter, homes.urgent_price, homes.keen
        )
        found.net_kw[index] = hold(
            book, homes, index, pieces, net_kw, meter, held, found.p_kw, found.shed
        )


@kernel
def _alone(
    pieces: Records, net_kw: float, meter: Record, urgent_price: float, keen: float
) -> float:
    """Take each piece as far as it beats the retailer, and return the import that is left.

    Where prices tie, less crosses the meter.
    """
    tie = TIE * keen
    buy_price, sell_price = (
        meter.buy_price + meter.import_toll,
        meter.sell_price - meter.export_toll,
    )
    for piece in pieces:
        if piece.price < min(sell_price, buy_price) - tie:
            lowest_kw = -meter.export_kw
        elif piece.price < buy_price + tie:
            lowest_kw = 0.0
        elif piece.price < buy_price + PEAK_PENALTY * urgent_price:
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
    pieces: Records, net_kw: float, meter: Record, keen: float, sign: int, steps: Floats
) -> None:
    """What it would trade with its retailer anyway, and then what else it would at a gain.

    The `sign` is 1 for buying and -1 for selling. Powers and prices are worked out as a buyer's.
    """
    if sign > 0:
        room_kw, best = min(meter.cap_kw, meter.import_kw), min(meter.buy_price, meter.sure_saving)
    else:
        room_kw, best = meter.export_kw, -max(meter.sell_price, meter.sure_cost)
    along_kw = sign * net_kw
    if along_kw < -TOLERANCE_KW:
        return
    if meter.counts_on_plan:
        room_kw = min(room_kw, max(sign * meter.planned_kw, 0.0))
        along_kw = min(along_kw, room_kw)
    count, room_kw = _add_step(steps, EMPTY, along_kw, sign * best, keen), room_kw - along_kw
    for k in range(len(pieces)):
        piece = pieces[len(pieces) - 1 - k if sign > 0 else k]
        width_kw = piece.taken_kw if sign > 0 else piece.width_kw - piece.taken_kw
        width_kw = 0.0 if piece.whole else max(min(width_kw, room_kw), 0.0)
        price = min(sign * piece.price - keen, best - keen / 8)
        count = _add_step(steps, count, width_kw, sign * price, keen / 16)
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
def _keep_agreement(
    pieces: Records, net_kw: float, meter: Record, urgent_price: float, keen: float
) -> float:
    """Move the devices toward what the household has agreed to. Needs and orders come first."""
    if meter.agreed_kw > 0.0:
        lowest_price = max(meter.agreed_price - 2 * keen, -0.8 * urgent_price)
        for piece in pieces[::-1]:
            if not piece.whole and piece.price >= lowest_price:
                wanted_kw = min(meter.agreed_kw, meter.import_kw) - net_kw
                moved_kw = max(min(piece.taken_kw, wanted_kw), 0.0)
                piece.taken_kw, net_kw = piece.taken_kw - moved_kw, net_kw + moved_kw
    elif meter.agreed_kw < 0.0:
        highest_price = min(meter.agreed_price + 2 * keen, 0.8 * urgent_price)
        for piece in pieces:
            if not piece.whole and piece.price <= highest_price:
                wanted_kw = net_kw - max(meter.agreed_kw, -meter.export_kw)
                moved_kw = max(min(piece.width_kw - piece.taken_kw, wanted_kw), 0.0)
                piece.taken_kw, net_kw = piece.taken_kw + moved_kw, net_kw - moved_kw
    return net_kw
