"""Reactive power, dispatched after active power within what is left of each kVA rating."""

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.merit_order import PIECE, add_piece, take_cheapest
from mgcc.market.quantities import EMPTY, Record
from mgcc.market.rows import is_source, load_rows, store_at
from mgcc.market.schedule import Schedule

# Gives equal offers a slope, so that they share in proportion to their room.
_TIE_SLOPE = 1e-9


@kernel
def reactive_cost(offer: Record, q_kvar: float) -> float:
    return float(offer.a * q_kvar**2 + offer.b * abs(q_kvar))


@kernel
def reactive_room_kvar(book: OrderBook, schedule: Schedule, unit: int, sign: float) -> float:
    """How much the unit can give, or for a negative `sign` absorb."""
    award, offer = schedule.awards[unit], book.reactive[unit]
    if is_source(book, unit) and not award.on:
        return 0.0
    room = min(offer.q_max_kvar, np.sqrt(max(offer.rating_kva**2 - award.p_kw**2, 0.0)))
    if sign < 0.0:
        return float(min(room, -offer.q_min_kvar))
    room = min(room, offer.first_kvar - offer.first_fall * award.p_kw)
    return float(max(min(room, offer.second_kvar - offer.second_fall * award.p_kw), 0.0))


def capability_sides(offer: Record) -> list[tuple[float, float]]:
    """The sides of a unit's capability curve. Each is a pair for `Q <= q_kvar - fall · P`."""
    sides = ((offer[f"{side}_kvar"], offer[f"{side}_fall"]) for side in ("first", "second"))
    return [(float(q_kvar), float(fall)) for q_kvar, fall in sides if np.isfinite(q_kvar)]


@kernel
def forming_kva(book: OrderBook, schedule: Schedule, unit: int) -> float:
    """The unit's rating if it can hold an island's voltage now, and otherwise 0."""
    if is_source(book, unit):
        forming = schedule.awards[unit].on and not book.offers[unit].renewable
    else:
        store = store_at(book, unit)
        forming = not (store.auxiliary or store.flexible)
        forming &= store.charge_kw + store.discharge_kw > 0.0
    return float(book.reactive[unit].rating_kva) if forming else 0.0


@kernel
def dispatch_reactive(book: OrderBook, schedule: Schedule, loss_kvar: float) -> None:
    """A good citizen or an island covers its own need; otherwise units sell at the grid's price."""
    awards, terms = schedule.awards, book.terms
    if not (terms.good_citizen or terms.islanded):
        for i, offer in enumerate(book.reactive):
            margin, q_kvar = terms.reactive_price - offer.b, 0.0
            if margin > 0.0:
                q_kvar = reactive_room_kvar(book, schedule, i, margin)
                if offer.a > 0.0:
                    q_kvar = min(q_kvar, margin / (2 * offer.a))
            awards[i].q_kvar = q_kvar
        return

    needed_kvar = loss_kvar
    for load in awards[load_rows(book)]:
        needed_kvar -= load.q_kvar
    pieces, count = np.empty(len(book.reactive), PIECE), EMPTY
    for i, offer in enumerate(book.reactive):
        awards[i].q_kvar = 0.0
        room = reactive_room_kvar(book, schedule, i, needed_kvar)
        last_price = offer.b + 2 * offer.a * room + _TIE_SLOPE
        count = add_piece(pieces, count, i, room, offer.b, last_price)
    take_cheapest(pieces[:count], abs(needed_kvar))
    for piece in pieces[:count]:
        awards[piece.owner].q_kvar = piece.taken if needed_kvar > 0 else 0.0 - piece.taken


@kernel
def trim_reactive(book: OrderBook, schedule: Schedule, extra_kvar: float) -> None:
    """Bring set-points within their ratings, and spread `extra_kvar` over the room that is left."""
    awards, sign = schedule.awards, 1.0 if extra_kvar > 0 else -1.0
    rooms = np.empty(len(book.reactive))
    for i in range(len(rooms)):
        lowest = -reactive_room_kvar(book, schedule, i, -abs(sign))
        highest = reactive_room_kvar(book, schedule, i, abs(sign))
        awards[i].q_kvar = min(max(awards[i].q_kvar, lowest), highest) + 0.0
        rooms[i] = highest - awards[i].q_kvar if sign > 0 else awards[i].q_kvar - lowest
    total = rooms.sum()
    if total > 0.0:
        for i, room in enumerate(rooms):
            awards[i].q_kvar += sign * room * min(abs(extra_kvar) / total, 1.0)
