"""What stored energy is worth, given the prices ahead.

For a price taker the value of stored energy is concave and piecewise linear. One step back in
time merges that step's charging and discharging prices into the list of its slopes, and cuts the
list back to the battery's size. That is dynamic programming with no grid and no rounding.

It serves batteries, vehicles and buildings alike, as each is a store with an `ENVELOPE`. What a
move costs such a store is stated once, in `_terms`.
"""

from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.quantities import EMPTY, TOLERANCE_KW, Floats, Record, Records

# Breaks ties: of two equal chances the earlier is taken, and a trade that gains nothing is not.
TIE = 1e-9
FORGETS = 1e-6  # a decay below this
TAKING, GIVING = 1.0, -1.0
# The shares of a store's power between which its price is level, with crowding and without.
_CUTS, _WHOLE_POWER = np.array([-1.0, -0.5, 0.0, 1 / 3, 2 / 3, 1.0]), np.array([-1.0, 0.0, 1.0])
# Tiny prices: against taking, what that grows by in each interval, and against giving.
_Ties = tuple[float, float, float]


class Outlook(NamedTuple):
    """By interval: the price is `high` while storage gives less than `gap_kw`, then `low`."""

    gap_kw: Floats
    high: Floats
    low: Floats


@kernel
def _terms(step: Record, side: float) -> tuple[float, float]:
    """For `TAKING` or `GIVING`: the kWh that a kW moves the level by, and a cost per kWh traded."""
    return (step.stored_h, 0.0) if side == TAKING else (step.drawn_h, step.wear_cost)


@kernel
def _price_at(step: Record, side: float, value: float) -> float:
    """The price at which a move breaks even, if a stored kWh is worth `value`."""
    each_h, cost = _terms(step, side)
    return float(value * each_h / step.hours - side * cost)


@kernel
def _value_at(step: Record, side: float, price: float) -> float:
    """The inverse of `_price_at`."""
    each_h, cost = _terms(step, side)
    return float((price + side * cost) * step.hours / each_h)


@kernel
def priced_moves(
    envelope: Records, outlook: Outlook, crowding_per_kw: float, crowd_kw: Floats, ties: _Ties
) -> Floats:
    """By interval, rows of kWh and price per kWh stored, from giving flat out to taking flat out.

    The price rises with `crowd_kw` and the store's own load. The envelope's last row holds for
    any later interval, so a battery needs just one.
    """
    cuts = _CUTS if crowding_per_kw else _WHOLE_POWER
    moves = np.empty((len(outlook.gap_kw), len(cuts), 2))
    for t, gap_kw in enumerate(outlook.gap_kw):
        step = envelope[min(t, len(envelope) - 1)]
        corner_kw = min(max(-gap_kw, -step.discharge_kw), step.charge_kw)
        top_kw, ceiling, cut = step.charge_kw, np.inf, len(cuts) - 2
        for k in range(len(cuts) - 1, -1, -1):
            share = cuts[max(cut, 0)]
            bottom_kw = share * (step.charge_kw if share > 0.0 else step.discharge_kw)
            if bottom_kw < corner_kw < top_kw:
                bottom_kw = corner_kw
            else:
                cut -= 1
            middle_kw = (bottom_kw + top_kw) / 2
            price = outlook.high[t] if gap_kw + middle_kw > 0.0 else outlook.low[t]
            price += crowding_per_kw * (crowd_kw[t] + middle_kw)
            side, tie = (TAKING, ties[0] + ties[1] * t) if middle_kw > 0.0 else (GIVING, -ties[2])
            if top_kw > bottom_kw:
                # At a negative price, taking and giving at once would pay; it is not allowed.
                ceiling = min(_value_at(step, side, price + tie), ceiling)
            moves[t, k, 0], moves[t, k, 1] = (top_kw - bottom_kw) * _terms(step, side)[0], ceiling
            top_kw = bottom_kw
    return moves


@kernel(error_model="numpy")
def value_curve(
    envelope: Records, moves: Floats, edges: Floats, ending: Floats
) -> tuple[Floats, float, Floats]:
    """The backward pass, over the `priced_moves` and between the lowest and highest levels `edges`.

    A curve has rows of (kWh, value per kWh) from the lowest level up, and `ending` is that after
    the last interval. This returns the curve after the first interval, its lowest level, and the
    level up to which each move pays.
    """
    steps, count = moves.shape[:2]
    # Two curves take turns: the one after an interval is read, and the one before it is written.
    curves, pays_up_to = np.empty((2, steps * count + len(ending), 2)), np.empty((steps, count))
    after, size, bottom = 0, 0, edges[0, -1]
    for energy_kwh, value in ending:
        curves[after, size, 0], curves[after, size, 1] = energy_kwh, value
        size += energy_kwh > 0.0
    for t in range(steps - 1, -1, -1):
        step, low, high = envelope[min(t, len(envelope) - 1)], edges[0, t - 1], edges[1, t - 1]
        growth = 1 / max(step.decay, FORGETS)
        begins = (bottom - step.charge_kw * step.stored_h - step.drift_kwh) * growth
        floor = min(max(begins, low), high)
        skip_kwh, room_kwh, before = max(floor - begins, 0.0), high - floor, 1 - after
        reached, row, k, kept = bottom, 0, count - 1, 0
        for _ in range(size + count):
            if k < 0 or (row < size and curves[after, row, 1] > moves[t, k, 1]):
                whole_kwh, value = curves[after, row, 0], curves[after, row, 1]
                reached, row = reached + whole_kwh, row + 1
            else:
                whole_kwh, value, pays_up_to[t, k] = moves[t, k, 0], moves[t, k, 1], reached
                k -= 1
            whole_kwh, value = whole_kwh * growth, value * step.decay
            energy_kwh = min(whole_kwh - skip_kwh, room_kwh)
            skip_kwh = max(skip_kwh - whole_kwh, 0.0)
            if energy_kwh > 1e-12:
                room_kwh -= energy_kwh
                if kept and curves[before, kept - 1, 1] == value:
                    curves[before, kept - 1, 0] += energy_kwh
                else:
                    curves[before, kept, 0], curves[before, kept, 1] = energy_kwh, value
                    kept += 1
        if step.decay < FORGETS:
            curves[before, 0, 0], curves[before, 0, 1], kept, floor = high - low, 0.0, 1, low
        if t:
            after, size, bottom = before, kept, floor
    return curves[after, :size], bottom, pays_up_to


@kernel
def closing_values(outlook: Outlook, start: int, end: int, ceiling: float) -> tuple[float, float]:
    """The worth of energy left at `end`: the usual price up to `keep_kwh`, the lowest beyond."""
    total, count, lowest = 0.0, 0, np.inf
    for t in range(start, end):
        price = outlook.high[t] if outlook.gap_kw[t] > 0.0 else outlook.low[t]
        if price < ceiling:
            total, count, lowest = total + price, count + 1, min(lowest, price)
    # A little is always better than nothing, or a free surplus would not be stored.
    floor = 1e-6
    return (max(total / count, floor), max(lowest, floor)) if count else (floor, floor)


@kernel
def battery_curve(battery: Records, ahead: Outlook, closing: tuple[float, float, float]) -> Floats:
    """The curve after the first interval `ahead`, for an envelope of one row.

    `closing` is a level that it would like to end at, and the worth of a kWh below and above that.
    """
    step, (keep_kwh, below, above) = battery[0], closing
    ties = (2 * TIE * step.stored_h / step.hours, 0.0, 2 * TIE * step.drawn_h / step.hours)
    moves = priced_moves(battery, ahead, 0.0, ahead.gap_kw, ties)
    edges = np.zeros((2, len(moves)))
    edges[1] = step.highest_kwh
    ending = np.array(((keep_kwh, below), (step.highest_kwh - keep_kwh, above)))
    return value_curve(battery, moves, edges, ending)[0]


@kernel
def price_between(
    step: Record, side: float, curve: Floats, low_kwh: float, high_kwh: float
) -> float:
    """`_price_at` the mean value between two levels; the curve's ends extend beyond it."""
    total, bottom = 0.0, -np.inf
    top, high_kwh = 0.0, max(high_kwh, low_kwh + 1e-6)
    for k in range(len(curve)):
        top = top + curve[k, 0] if k < len(curve) - 1 else np.inf
        total += max(min(top, high_kwh) - max(bottom, low_kwh), 0.0) * curve[k, 1]
        bottom = top
    return _price_at(step, side, total / (high_kwh - low_kwh))


@kernel
def storage_prices(step: Record, value: float) -> tuple[float, float]:
    """The most to pay for charging and the least to ask for discharging."""
    return _apart(_price_at(step, TAKING, value), _price_at(step, GIVING, value))


@kernel
def _apart(bid: float, ask: float) -> tuple[float, float]:
    return min(bid, ask) - TIE / 4, ask + TIE / 4


@kernel
def prices_ahead(
    battery: Records, ahead: Outlook, level_kwh: float, room_kw: tuple[float, float]
) -> tuple[float, float]:
    """`storage_prices` for moving by `room_kw` now, for a battery that aims to end half full."""
    step, (usual, lowest) = battery[0], closing_values(ahead, EMPTY, len(ahead.high), np.inf)
    curve = battery_curve(battery, ahead, (step.highest_kwh / 2, usual, lowest))
    stored_kwh, drawn_kwh = room_kw[0] * step.stored_h, max(room_kw[1] * step.drawn_h, 1e-6)
    bid = price_between(step, TAKING, curve, level_kwh, level_kwh + stored_kwh)
    return _apart(bid, price_between(step, GIVING, curve, level_kwh - drawn_kwh, level_kwh))


@kernel
def enter_steps(
    step: Record, curve: Floats, ahead: Outlook, level_kwh: float, store: Record
) -> None:
    """Write the stepped bid of a battery whose energy is worth `curve` after the first interval.

    It plans the power that is best at the prices that it expects now.
    """
    gap_kw, high, low = ahead.gap_kw[0], ahead.high[0], ahead.low[0]
    stored, drawn = step.stored_h, step.drawn_h
    cheap_kw = _paying_kw(step, TAKING, curve, level_kwh, low)
    dear_kw = _paying_kw(step, TAKING, curve, level_kwh, high)
    taken_kw = min(max(min(cheap_kw, -gap_kw), dear_kw, 0.0), store.charge_kw)
    cheap_kw = _paying_kw(step, GIVING, curve, level_kwh, low)
    dear_kw = _paying_kw(step, GIVING, curve, level_kwh, high)
    given_kw = min(max(min(dear_kw, gap_kw), cheap_kw, 0.0), store.discharge_kw)
    if taken_kw > 0.0 and given_kw > 0.0:  # at a negative price, either can pay
        gained = price_between(step, TAKING, curve, level_kwh, level_kwh + taken_kw * stored) - high
        lost = price_between(step, GIVING, curve, level_kwh - given_kw * drawn, level_kwh) - low
        charges = gained * taken_kw > -lost * given_kw
        taken_kw, given_kw = (taken_kw, 0.0) if charges else (0.0, given_kw)

    store.plan_kw = given_kw - taken_kw if abs(given_kw - taken_kw) > TOLERANCE_KW else 0.0
    top_kwh, bottom_kwh = level_kwh + taken_kw * stored, level_kwh - given_kw * drawn
    emptiest_kwh = min(level_kwh - store.discharge_kw * drawn, bottom_kwh - 1e-6)
    bid = price_between(step, TAKING, curve, top_kwh, top_kwh) - TIE / 4
    ask = price_between(step, GIVING, curve, emptiest_kwh, bottom_kwh) + TIE / 4
    if store.plan_kw < 0.0:
        store.plan_price = max(price_between(step, TAKING, curve, level_kwh, top_kwh), bid)
        ask = max(ask, store.plan_price + TIE)
    elif store.plan_kw > 0.0:
        store.plan_price = min(price_between(step, GIVING, curve, bottom_kwh, bottom_kwh), ask)
        bid = min(bid, store.plan_price - TIE)
    store.charge_price, store.discharge_price = min(bid, ask - TIE / 2), ask


@kernel
def _paying_kw(step: Record, side: float, curve: Floats, level_kwh: float, price: float) -> float:
    """How much it pays to take or give at this price, whatever the battery's power."""
    value, best_kwh = _value_at(step, side, price) + side * TIE, 0.0
    for k in range(len(curve)):
        best_kwh += curve[k, 0] * (curve[k, 1] > value)
    return side * (best_kwh - level_kwh) / _terms(step, side)[0]
