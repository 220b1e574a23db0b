"""What one more kWh would cost at each place, given the commitment.

The extra energy comes from whatever is free to move at the margin, each in inverse proportion to
how fast its marginal cost rises. Fitting the shadow prices to those marginal costs with the same
weights gives the slope of the whole cost, losses included, although no rule minimises losses.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mgcc.market.book import OrderBook
from mgcc.market.costs import net_cost
from mgcc.market.dispatch.reactive import capability_sides
from mgcc.market.formulation.redispatch import Linear
from mgcc.market.quantities import Floats, Record
from mgcc.market.rows import is_source, source_rows, store_at
from mgcc.market.schedule import Schedule, unserved_kw
from mgcc.market.storage_steps import price_below

_STEP_KW = 1e-4  # less room than this is none
_LEVEL = 1e-8  # the curvature of a cost that has none; the grid's is smaller still
_ON_RATING = 0.99  # redispatch keeps to a polygon inside the kVA circle
_SAME_PRICE = 5e-3  # covering the last of the losses moves one unit a little off the price
_DISTINCT = 1e-3


class ShadowPrices(NamedTuple):
    energy: float
    losses: float  # per kWh lost
    limits: Floats  # per hour, for each unit by which a limit is tightened


class _Move(NamedTuple):
    unit: int
    p_kw: float
    q_kvar: float
    cost: float
    curvature: float

    def slope(self, linear: Linear) -> float:
        return float(
            self.p_kw * linear.per_kw[self.unit] + self.q_kvar * linear.per_kvar[self.unit]
        )


def shadow_prices(
    book: OrderBook,
    cleared: Schedule,
    final: Schedule,
    price: float,
    grid_kw: float,
    loss_kw: Linear,
    limits: list[Linear],
) -> ShadowPrices:
    """`limits` are those that bind, the tightest first; `grid_kw` includes the losses."""
    terms = book.terms
    if unserved_kw(final.awards) > 0:
        return ShadowPrices(price, 0.0, np.zeros(len(limits)))
    loss_price = _grid_price(book, grid_kw)
    moves = list(_moves(book, cleared, final, price))
    # Each row: power, losses, reactive power, the limits, the marginal cost, and the weight.
    rows = [
        [m.p_kw, m.slope(loss_kw), m.q_kvar, *map(m.slope, limits), m.cost, m.curvature**-0.5]
        for m in moves
    ]
    if (grid_price := _grid_price(book, final.grid_kw)) is not None:
        rows.append([1.0, 0.0, 0.0, *[0.0] * len(limits), grid_price, 100 * _LEVEL**-0.5])
    table = np.array(rows).reshape(-1, len(limits) + 5)
    power, losses, reactive, costs, weights = table[:, [0, 1, 2, -2, -1]].T
    if loss_price is None:
        power = power - losses  # the microgrid covers them, at its own price
    else:
        costs = costs + loss_price * losses
    columns = np.column_stack([power, reactive * terms.islanded, -table[:, 3:-2]])
    fitted = _fit(columns, costs - price * power, weights)
    energy = price + float(fitted[0])
    return ShadowPrices(energy, energy if loss_price is None else loss_price, fitted[2:])


def _grid_price(book: OrderBook, grid_kw: float) -> float | None:
    """None unless the exchange is free to move."""
    terms = book.terms
    return _two_way_price(
        grid_kw, terms.export_kw, terms.sell_price, terms.import_kw, terms.buy_price
    )


def _two_way_price(
    p_kw: float, taking_kw: float, taking_price: float, giving_kw: float, giving_price: float
) -> float | None:
    at_rest = abs(p_kw) < _STEP_KW and taking_price != giving_price
    if at_rest or not _STEP_KW - taking_kw < p_kw < giving_kw - _STEP_KW:
        return None
    return giving_price if p_kw > 0 else taking_price


def _moves(book: OrderBook, cleared: Schedule, final: Schedule, price: float) -> Iterator[_Move]:
    """Of the units that set the price, or that redispatch left between their limits."""
    for unit, offer in enumerate(book.reactive):
        award, before = final.awards[unit], cleared.awards[unit]
        active = _active_move(book, final, unit)
        steady = abs(award.p_kw - before.p_kw) < _STEP_KW / 100
        if (
            active
            and steady
            and not math.isclose(active.cost, price, rel_tol=_SAME_PRICE, abs_tol=1e-6)
        ):
            active = None
        reactive = None
        if min(abs(award.q_kvar - before.q_kvar), abs(award.q_kvar)) > _STEP_KW:
            cost = 2 * offer.a * award.q_kvar + math.copysign(offer.b, award.q_kvar)
            reactive = _Move(unit, 0, 1, cost - book.terms.reactive_price, max(2 * offer.a, _LEVEL))
        along = _along_capability(offer, award.p_kw, award.q_kvar) if reactive else None
        if along is None:
            yield from filter(None, (active, reactive))
        elif active and reactive:
            yield active._replace(q_kvar=along, cost=active.cost + along * reactive.cost)


def _along_capability(offer: Record, p_kw: float, q_kvar: float) -> float | None:
    """For a unit at a limit of reactive power, how that changes with each kW."""
    if (
        not max(offer.q_min_kvar, -offer.q_max_kvar) + _STEP_KW
        < q_kvar
        < offer.q_max_kvar - _STEP_KW
    ):
        return 0.0
    for highest_kvar, fall in capability_sides(offer):
        if q_kvar > highest_kvar - fall * p_kw - _STEP_KW:
            return -fall
    return -p_kw / q_kvar if math.hypot(p_kw, q_kvar) > _ON_RATING * offer.rating_kva else None


def _active_move(book: OrderBook, schedule: Schedule, unit: int) -> _Move | None:
    awards = schedule.awards[source_rows(book)]
    p_kw = float(schedule.awards["p_kw"][unit])
    if not is_source(book, unit):
        store = store_at(book, unit)
        taking_price = price_below(store, min(p_kw, -_STEP_KW))
        giving_price = price_below(store, max(p_kw, _STEP_KW))
        price = _two_way_price(
            p_kw, store.charge_kw, taking_price, store.discharge_kw, giving_price
        )
        return None if price is None else _Move(unit, 1, 0, price, _LEVEL)
    offer = book.offers[unit]
    if not offer.p_min_kw + _STEP_KW < p_kw < offer.p_max_kw - _STEP_KW:
        return None
    recovered_kw = book.offers["heat_ratio"] @ awards["p_kw"] - offer.heat_ratio * p_kw
    heat = (book.boilers, book.terms.lost_heat_price, book.heat_demands.sum() - recovered_kw)
    low, middle, high = (
        net_cost(offer, book.curves[unit], *heat, p_kw + step) for step in (-_STEP_KW, 0, _STEP_KW)
    )
    corner = abs(high - 2 * middle + low) / _STEP_KW > 1e-5 + 4 * abs(offer.a) * _STEP_KW
    slope = (high - low) / (2 * _STEP_KW)
    return None if corner else _Move(unit, 1, 0, slope, max(2 * offer.a, _LEVEL))


def _fit(columns: Floats, costs: Floats, weights: Floats) -> Floats:
    """Weighted least squares. A column that the earlier ones all but repeat gets zero."""
    sizes, kept = np.linalg.norm(columns, axis=0), list[int]()
    for index in np.flatnonzero(sizes).tolist():
        trial = [*kept, index]
        if np.linalg.matrix_rank(columns[:, trial] / sizes[trial], _DISTINCT) == len(trial):
            kept = trial
    fitted = np.zeros(len(sizes))
    if kept:
        scaled = columns[:, kept] / sizes[kept] * weights[:, None]
        fitted[kept] = np.linalg.lstsq(scaled, costs * weights, rcond=None)[0] / sizes[kept]
    return fitted
