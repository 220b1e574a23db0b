"""Equal-marginal-cost dispatch over pieces of supply whose price is level or rises linearly."""

import numpy as np
from numpy.typing import NDArray

from mgcc.kernels import kernel
from mgcc.market.quantities import TOLERANCE_KW, Floats, Record, Records, record_type
from mgcc.market.storage_steps import charge_steps, discharge_steps

PIECE = record_type(owner="i8", width="f8", first_price="f8", last_price="f8", taken="f8")


@kernel
def cheapest_first(prices: Floats) -> NDArray[np.intp]:
    """Positions by rising price; ties keep their order."""
    return np.argsort(prices, kind="mergesort")


@kernel
def add_piece(
    pieces: Records, count: int, owner: int, width: float, first_price: float, last_price: float
) -> int:
    """Append a piece unless it is empty, and return the new count."""
    if width <= 0.0:
        return count
    piece = pieces[count]
    piece.owner, piece.width, piece.taken = owner, width, 0.0
    piece.first_price, piece.last_price = first_price, last_price
    return count + 1


@kernel
def _offered(piece: Record, price: float, with_ties: bool) -> float:
    if piece.first_price == piece.last_price:
        cheaper = piece.first_price < price or (with_ties and piece.first_price == price)
        return float(piece.width) if cheaper else 0.0
    share = (price - piece.first_price) / (piece.last_price - piece.first_price)
    return float(piece.width * min(max(share, 0.0), 1.0))


@kernel
def _supply(pieces: Records, price: float, with_ties: bool) -> float:
    total = 0.0
    for piece in pieces:
        total += _offered(piece, price, with_ties)
    return total


@kernel
def take_cheapest(pieces: Records, needed: float) -> float:
    """Set each piece's `taken` to cover `needed` at least cost, and return what is missing.

    Level pieces at the same price are used up one after the other.
    """
    if needed <= TOLERANCE_KW or len(pieces) == 0:
        return needed if needed > TOLERANCE_KW else 0.0
    corners = np.empty(2 * len(pieces))
    for k, piece in enumerate(pieces):
        corners[2 * k], corners[2 * k + 1] = piece.first_price, piece.last_price
    order = cheapest_first(corners)
    low, high = 0, len(corners) - 1
    while low < high:
        middle = (low + high) // 2
        if _supply(pieces, corners[order[middle]], True) >= needed - TOLERANCE_KW:
            high = middle
        else:
            low = middle + 1
    price = corners[order[low]]
    cheaper = _supply(pieces, price, False)
    if cheaper > needed:
        below = corners[order[low - 1]]
        start = _supply(pieces, below, True)
        share = (needed - start) / (cheaper - start)
        for piece in pieces:
            least = _offered(piece, below, True)
            piece.taken = least + share * (_offered(piece, price, False) - least)
        return 0.0
    missing = needed - cheaper
    for piece in pieces:
        piece.taken = _offered(piece, price, False)
        if piece.first_price == piece.last_price == price and missing > TOLERANCE_KW:
            piece.taken = min(piece.width, missing)
            missing -= piece.taken
    return missing if missing > TOLERANCE_KW else 0.0


@kernel
def add_charging(pieces: Records, count: int, owner: int, store: Record) -> int:
    """Append what a store could go without, if it starts from charging flat out."""
    for width_kw, price in charge_steps(store)[::-1]:
        count = add_piece(pieces, count, owner, width_kw, price, price)
    return count


@kernel
def add_discharging(pieces: Records, count: int, owner: int, store: Record) -> int:
    for width_kw, price in discharge_steps(store):
        count = add_piece(pieces, count, owner, width_kw, price, price)
    return count
