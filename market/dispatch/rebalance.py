"""Small corrections to a schedule that keep its commitment: losses, or a lump that overshoots."""

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.book import OrderBook
from mgcc.market.costs import asking_price
from mgcc.market.dispatch.merit_order import PIECE, add_piece, take_cheapest
from mgcc.market.quantities import EMPTY, TOLERANCE_KW, Records
from mgcc.market.rows import store_rows
from mgcc.market.schedule import Schedule, serve_loads, snap, unserved_kw
from mgcc.market.storage_steps import STEPS_PER_STORE, rising_steps

GRID = EMPTY - 1  # as the owner of a piece


@kernel
def rebalance(book: OrderBook, schedule: Schedule, extra_kw: float) -> None:
    """Supply `extra_kw` more, or less, in merit order. What cannot be found goes unserved.

    If all that runs is at its minimum and that is still too much, the dearest unit stops.
    """
    extra_kw += unserved_kw(schedule.awards)
    while extra_kw < -TOLERANCE_KW:
        extra_kw = -_move(book, schedule, -1.0, -extra_kw)
        dearest = _dearest_running(book, schedule.awards)
        if extra_kw == 0.0 or dearest < 0:
            break
        award = schedule.awards[dearest]
        extra_kw += award.p_kw
        award.p_kw, award.q_kvar, award.on = 0.0, 0.0, False
    serve_loads(book, schedule, _move(book, schedule, 1.0, extra_kw))


@kernel
def apply_pieces(book: OrderBook, schedule: Schedule, pieces: Records, sign: float) -> None:
    """Move each piece's owner by what was taken of it."""
    awards, terms = schedule.awards, book.terms
    for piece in pieces:
        if piece.owner == GRID:
            schedule.exchange[0] += sign * piece.taken
        else:
            awards[piece.owner].p_kw += sign * piece.taken
    for i, offer in enumerate(book.offers):
        if awards[i].on:
            awards[i].p_kw = snap(awards[i].p_kw, offer.p_min_kw, offer.p_max_kw)
    for row, store in enumerate(book.stores, store_rows(book).start):
        awards[row].p_kw = snap(awards[row].p_kw, -store.charge_kw, store.discharge_kw)
    schedule.exchange[0] = snap(schedule.exchange[0], -terms.export_kw, terms.import_kw)


@kernel
def _move(book: OrderBook, schedule: Schedule, sign: float, amount_kw: float) -> float:
    """Raise (+1) or lower (-1) supply, and return how much of `amount_kw` could not be moved."""
    if amount_kw <= TOLERANCE_KW:
        return 0.0
    awards, terms = schedule.awards, book.terms
    pieces = np.empty(len(book.offers) + STEPS_PER_STORE * len(book.stores) + 2, PIECE)
    count = EMPTY
    for i, offer in enumerate(book.offers):
        if awards[i].on:
            limit_kw = offer.p_max_kw if sign > 0 else offer.p_min_kw
            price = sign * asking_price(offer, book.curves[i], awards[i].p_kw)
            count = add_piece(pieces, count, i, sign * (limit_kw - awards[i].p_kw), price, price)
    # The exchange first goes back to zero, and then on to the limit on the other side.
    now_kw = schedule.exchange[0]
    taking, giving = (terms.export_kw, terms.sell_price), (terms.import_kw, terms.buy_price)
    behind, ahead = (taking, giving) if sign > 0 else (giving, taking)
    back_price = sign * behind[1]
    count = add_piece(pieces, count, GRID, -sign * now_kw, back_price, back_price)
    room_kw = min(ahead[0] - max(sign * now_kw, 0.0), amount_kw)
    price = max(sign * ahead[1], back_price) if sign * now_kw < 0 else sign * ahead[1]
    count = add_piece(pieces, count, GRID, room_kw, price, price)
    for row, store in enumerate(book.stores, store_rows(book).start):
        steps, price = rising_steps(store), -np.inf
        # How far the store has already come, from the end of its range that it moves away from.
        passed_kw = sign * awards[row].p_kw + (store.charge_kw if sign > 0 else store.discharge_kw)
        for k in range(STEPS_PER_STORE):
            width_kw, own_price = steps[k if sign > 0 else STEPS_PER_STORE - 1 - k]
            if width_kw > max(passed_kw, 0.0):
                price = max(price, sign * own_price)
                count = add_piece(pieces, count, row, width_kw - max(passed_kw, 0.0), price, price)
            passed_kw -= width_kw
    missing_kw = take_cheapest(pieces[:count], amount_kw)
    apply_pieces(book, schedule, pieces[:count], sign)
    return missing_kw


@kernel
def _dearest_running(book: OrderBook, awards: Records) -> int:
    """The unit to stop first, one that is free to stop if there is any; -1 if none produces."""
    dearest, rank = -1, (-1.0, -np.inf)
    for i, offer in enumerate(book.offers):
        if awards[i].p_kw > 0.0:
            price = asking_price(offer, book.curves[i], awards[i].p_kw)
            candidate = (2.0 - offer.must_run - offer.cannot_stop, price)
            if candidate >= rank:
                dearest, rank = i, candidate
    return dearest
