"""A schedule as a point in the unit cube, which is what the searching methods move in."""

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.commitment import held_units, with_reserve
from mgcc.market.dispatch.feasibility import balance_with_grid
from mgcc.market.dispatch.heat import dispatch_heat
from mgcc.market.dispatch.rebalance import rebalance
from mgcc.market.dispatch.valuation import cost_as_bid
from mgcc.market.quantities import TOLERANCE_KW, Flags, Floats
from mgcc.market.rows import is_source, store_at, unit_rows
from mgcc.market.schedule import Schedule, unserved_kw

# Optima mostly lie at a limit or at rest, so each of those takes up a stretch of its axis.
_OFF_BELOW, _FULL_ABOVE = 0.3, 0.85
_LEAST_ABOVE, _IDLE = 0.4, 0.15
_UNSERVED_PRICE = 1e3


class Encoding:
    """An axis for each unit on offer, each store and each block."""

    def __init__(self, book: OrderBook) -> None:
        self.book = book = with_reserve(book)
        self._scratch, self._held = Schedule.idle(book), held_units(book)
        sizes = (book.offers["p_max_kw"], np.ones(len(book.stores)), book.blocks["p_kw"])
        self._axes = np.flatnonzero(np.concatenate(sizes) > TOLERANCE_KW)
        self.size = len(self._axes)
        self.rng = np.random.default_rng([book.terms.seed, book.terms.interval])

    def costs(self, points: Floats) -> Floats:
        """Of each row."""
        costs: Floats = self._readings(points).min(axis=1)
        return costs

    def schedule(self, point: Floats) -> Schedule:
        schedule, point = Schedule.idle(self.book), np.array(point, np.float64)
        trimmed = bool(self._readings(point).argmin())
        _decode(self.book, schedule, self._axes, self._held, point, trimmed)
        return schedule

    def _readings(self, points: Floats) -> Floats:
        """The cost of each row as it stands, and with its export trimmed. The cheaper counts.

        Where export does not pay, the optimum has none, which no random point would hit exactly.
        """
        rows = np.ascontiguousarray(np.atleast_2d(points), np.float64)
        return _costs(self.book, self._scratch, self._axes, self._held, rows)


@kernel
def _share(x: float, low: float, high: float) -> float:
    return min(max((x - low) / (high - low), 0.0), 1.0)


@kernel
def _decode(
    book: OrderBook, schedule: Schedule, axes: np.ndarray, held: Flags, point: Floats, trimmed: bool
) -> None:
    first_block = unit_rows(book).stop
    for k, row in enumerate(axes):
        x = point[k]
        if is_source(book, row):
            offer, award = book.offers[row], schedule.awards[row]
            award.on = held[row] or x >= _OFF_BELOW
            span_kw = (offer.p_max_kw - offer.p_min_kw) * _share(x, _LEAST_ABOVE, _FULL_ABOVE)
            award.p_kw = min(offer.p_min_kw + span_kw, offer.p_max_kw) * award.on
        elif row < first_block:
            store = store_at(book, row)
            limit_kw = store.discharge_kw if x > 0.5 else -store.charge_kw
            schedule.awards[row].p_kw = limit_kw * _share(abs(x - 0.5), _IDLE, 0.4) + 0.0
        else:
            schedule.shed[row - first_block] = x > 0.5
    balance_with_grid(book, schedule, TOLERANCE_KW, 0.0)
    if trimmed:
        surplus_kw, schedule.exchange[0] = -schedule.exchange[0], 0.0
        rebalance(book, schedule, -surplus_kw)
    for row in range(len(book.offers)):
        schedule.awards[row].on &= held[row] or schedule.awards[row].p_kw > 0.0


@kernel
def _costs(
    book: OrderBook, schedule: Schedule, axes: np.ndarray, held: Flags, points: Floats
) -> Floats:
    costs = np.full((len(points), 2), np.inf)
    for k, point in enumerate(points):
        for reading in range(2):
            _decode(book, schedule, axes, held, point, reading == 1)
            dispatch_heat(book, schedule)
            penalty = _UNSERVED_PRICE * unserved_kw(schedule.awards)
            costs[k, reading] = cost_as_bid(book, schedule) + penalty
            if schedule.exchange[0] >= 0.0:
                break
    return costs
