"""The set-points that `salhe` chooses among, as the points of a unit cube."""

from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.feasibility import balance_with_grid
from mgcc.market.quantities import TOLERANCE_KW, Counts, Flags, Floats
from mgcc.market.rows import is_source, store_at, store_rows, unit_rows
from mgcc.market.rules.methods.objectives import Exhaust
from mgcc.market.schedule import Schedule, demand_kw

_OFF_BELOW, _LEAST_ABOVE = 0.15, 0.2  # on a unit's axis


class SearchSpace(NamedTuple):
    book: OrderBook
    axes: Counts  # among the units, and then the blocks
    held: Flags  # by source: whether it must run
    fixed_kw: Floats  # by store; NaN for one that the search steers
    exhaust: Exhaust
    worst: Floats  # of each objective
    weights: Floats


def spans_kw(space: SearchSpace) -> Floats:
    """What a move of 1 along each axis is worth. A block is shed whole or not at all, and has 0."""
    offers, stores = space.book.offers, space.book.stores
    spans = (
        (offers["p_max_kw"] - offers["p_min_kw"]) / (1 - _LEAST_ABOVE),
        np.minimum(stores["discharge_kw"], stores["spare_kw"]),
        np.zeros(len(space.book.blocks)),
    )
    return np.concatenate(spans)[space.axes]


@kernel
def decode(space: SearchSpace, schedule: Schedule, point: Floats) -> None:
    """Set the schedule to what the point stands for."""
    book, awards = space.book, schedule.awards
    for i, offer in enumerate(book.offers):
        awards[i].on, awards[i].p_kw = offer.p_max_kw > 0.0, offer.p_max_kw
    for row, fixed_kw in enumerate(space.fixed_kw, store_rows(book).start):
        awards[row].p_kw = 0.0 if np.isnan(fixed_kw) else fixed_kw
    first_block = unit_rows(book).stop
    for k, row in enumerate(space.axes):
        if is_source(book, row):
            offer, on = book.offers[row], space.held[row] or point[k] >= _OFF_BELOW
            share = max(point[k] - _LEAST_ABOVE, 0.0) / (1 - _LEAST_ABOVE)
            p_kw = min(offer.p_min_kw + share * (offer.p_max_kw - offer.p_min_kw), offer.p_max_kw)
            awards[row].on, awards[row].p_kw = on, p_kw * on
        elif row < first_block:
            awards[row].p_kw = point[k] * _most_kw(book, row)
        else:
            schedule.shed[row - first_block] = point[k] > 0.5


@kernel
def encode(space: SearchSpace, schedule: Schedule, point: Floats) -> None:
    """What is off, at its minimum or shed stays where it is, free to drift to a change."""
    book, awards = space.book, schedule.awards
    first_block = unit_rows(book).stop
    for k, row in enumerate(space.axes):
        if is_source(book, row):
            offer, award = book.offers[row], awards[row]
            if award.p_kw > offer.p_min_kw:
                share = (award.p_kw - offer.p_min_kw) / (offer.p_max_kw - offer.p_min_kw)
                point[k] = _LEAST_ABOVE + share * (1 - _LEAST_ABOVE)
            else:
                point[k] = min(point[k], _LEAST_ABOVE if award.on else 0.99 * _OFF_BELOW)
        elif row < first_block:
            point[k] = max(awards[row].p_kw, 0.0) / max(_most_kw(book, row), TOLERANCE_KW)


@kernel
def _most_kw(book: OrderBook, row: int) -> float:
    store = store_at(book, row)
    return float(min(store.discharge_kw, store.spare_kw))


@kernel
def cover(space: SearchSpace, schedule: Schedule, loss_kw: float) -> None:
    """An island balances by storage first, so that each unit's axis moves that unit alone."""
    book, awards = space.book, schedule.awards
    missing_kw, room_kw = demand_kw(book) + loss_kw, 0.0
    for k, block in enumerate(book.blocks):
        missing_kw -= block.p_kw * schedule.shed[k]
    for award in awards[unit_rows(book)]:
        missing_kw -= award.p_kw
    rooms = np.zeros(len(book.reactive))
    for row in space.axes:
        if book.terms.islanded and store_rows(book).start <= row < store_rows(book).stop:
            rooms[row] = (_most_kw(book, row) if missing_kw > 0.0 else 0.0) - max(
                awards[row].p_kw, 0.0
            )
            room_kw += rooms[row]
    for row, own_kw in enumerate(rooms):
        if own_kw:
            awards[row].p_kw += own_kw * min(missing_kw / room_kw, 1.0)
    balance_with_grid(book, schedule, TOLERANCE_KW, loss_kw)
