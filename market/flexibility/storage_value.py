"""What stored energy is worth, given the prices ahead.

For a price taker the value of stored energy is concave and piecewise linear. One step back in
time merges that step's charging and discharging prices into the list of its slopes, and cuts the
list back to the battery's size. That is dynamic programming with no grid and no rounding.
"""

from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.quantities import EMPTY, TOLERANCE_KW, Floats, Record

# Breaks ties: of two equal chances the earlier is taken, and a trade that gains nothing is not.
_TIE = 1e-9


class Outlook(NamedTuple):
    """By interval: the price is `high` while storage gives less than `gap_kw`, then `low`."""

    gap_kw: Floats
    high: Floats
    low: Floats


class Battery(NamedTuple):
    usable_kwh: float
    charge_kw: float
    discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    wear_cost: float
    keep_kwh: float  # what it would like to hold when the outlook ends
    gap_share: float  # of the outlook's gap, where several batteries fill it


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
def value_curve(
    battery: Battery,
    outlook: Outlook,
    start: int,
    end: int,
    hours: float,
    closing: tuple[float, float],
) -> Floats:
    """Rows of (kWh, value per kWh) from empty to full, for energy held when `start` begins."""
    curve = np.empty((4 * (end - start) + 2, 2))
    size = insert_slope(curve, EMPTY, battery.keep_kwh, closing[0])
    size = insert_slope(curve, size, battery.usable_kwh - battery.keep_kwh, closing[1])
    stored, drawn = hours * battery.charge_efficiency, hours / battery.discharge_efficiency
    for t in range(end - 1, start - 1, -1):
        gap_kw, high, low = outlook.gap_kw[t] * battery.gap_share, outlook.high[t], outlook.low[t]
        cheap_kw = min(max(-gap_kw, 0.0), battery.charge_kw)
        dear_kw = min(max(gap_kw, 0.0), battery.discharge_kw)
        cheapest = np.inf
        for p_kw, price in ((battery.charge_kw - cheap_kw, high), (cheap_kw, low)):
            if p_kw > 0.0:
                cheapest = price / battery.charge_efficiency + 2 * _TIE
                size = insert_slope(curve, size, p_kw * stored, cheapest)
        for p_kw, price in ((dear_kw, high), (battery.discharge_kw - dear_kw, low)):
            worth = (price - battery.wear_cost) * battery.discharge_efficiency - 2 * _TIE
            # At a negative price, charging and discharging at once would pay; it is not allowed.
            size = insert_slope(curve, size, p_kw * drawn, min(worth, cheapest))
        size = cut_curve(curve, size, battery.charge_kw * stored, battery.usable_kwh)
    return curve[:size]


@kernel
def mean_value(curve: Floats, low_kwh: float, high_kwh: float) -> float:
    """The value per kWh between two levels; the curve's ends extend beyond it."""
    total, bottom = 0.0, -np.inf
    top, high_kwh = 0.0, max(high_kwh, low_kwh + 1e-6)
    for k in range(len(curve)):
        top = top + curve[k, 0] if k < len(curve) - 1 else np.inf
        total += max(min(top, high_kwh) - max(bottom, low_kwh), 0.0) * curve[k, 1]
        bottom = top
    return total / (high_kwh - low_kwh)


@kernel
def storage_prices(battery: Battery, value_above: float, value_below: float) -> tuple[float, float]:
    """The most to pay for charging and the least to ask for discharging."""
    ask = value_below / battery.discharge_efficiency + battery.wear_cost
    bid = min(value_above * battery.charge_efficiency, ask)
    return bid - _TIE / 4, ask + _TIE / 4


@kernel
def prices_ahead(
    battery: Battery,
    outlook: Outlook,
    span: tuple[int, int],
    hours: float,
    closing: tuple[float, float],
    level_kwh: float,
    room_kw: tuple[float, float],
) -> tuple[float, float]:
    """`storage_prices` for charging or discharging by `room_kw` in the interval before `span`."""
    curve = value_curve(battery, outlook, span[0], span[1], hours, closing)
    stored_kwh = room_kw[0] * (hours * battery.charge_efficiency)
    drawn_kwh = max(room_kw[1] * (hours / battery.discharge_efficiency), 1e-6)
    above = mean_value(curve, level_kwh, level_kwh + stored_kwh)
    return storage_prices(battery, above, mean_value(curve, level_kwh - drawn_kwh, level_kwh))


@kernel
def enter_steps(
    battery: Battery,
    curve: Floats,
    outlook: Outlook,
    now: int,
    hours: float,
    level_kwh: float,
    store: Record,
) -> None:
    """Write the stepped bid of a store whose energy is worth `curve` after interval `now`.

    It plans the power that is best at the prices that it expects now.
    """
    charging, giving = battery.charge_efficiency, battery.discharge_efficiency
    stored, drawn, wear = hours * charging, hours / giving, battery.wear_cost
    gap_kw, high, low = outlook.gap_kw[now] * battery.gap_share, outlook.high[now], outlook.low[now]
    cheap_kw = (_worth_more_kwh(curve, low / charging + _TIE) - level_kwh) / stored
    dear_kw = (_worth_more_kwh(curve, high / charging + _TIE) - level_kwh) / stored
    taken_kw = min(max(min(cheap_kw, -gap_kw), dear_kw, 0.0), store.charge_kw)
    dear_kw = (level_kwh - _worth_more_kwh(curve, (high - wear) * giving - _TIE)) / drawn
    cheap_kw = (level_kwh - _worth_more_kwh(curve, (low - wear) * giving - _TIE)) / drawn
    given_kw = min(max(min(dear_kw, gap_kw), cheap_kw, 0.0), store.discharge_kw)
    if taken_kw > 0.0 and given_kw > 0.0:  # at a negative price, either can pay
        gained = mean_value(curve, level_kwh, level_kwh + taken_kw * stored) * charging - high
        lost = mean_value(curve, level_kwh - given_kw * drawn, level_kwh) / giving + wear - low
        taken_kw, given_kw = (
            (taken_kw, 0.0) if gained * taken_kw > -lost * given_kw else (0.0, given_kw)
        )

    store.plan_kw = given_kw - taken_kw if abs(given_kw - taken_kw) > TOLERANCE_KW else 0.0
    top_kwh, bottom_kwh = level_kwh + taken_kw * stored, level_kwh - given_kw * drawn
    emptiest_kwh = min(level_kwh - store.discharge_kw * drawn, bottom_kwh - 1e-6)
    bid = mean_value(curve, top_kwh, top_kwh) * charging - _TIE / 4
    ask = mean_value(curve, emptiest_kwh, bottom_kwh) / giving + wear + _TIE / 4
    if store.plan_kw < 0.0:
        store.plan_price = max(mean_value(curve, level_kwh, top_kwh) * charging, bid)
        ask = max(ask, store.plan_price + _TIE)
    elif store.plan_kw > 0.0:
        store.plan_price = min(mean_value(curve, bottom_kwh, bottom_kwh) / giving + wear, ask)
        bid = min(bid, store.plan_price - _TIE)
    store.charge_price, store.discharge_price = min(bid, ask - _TIE / 2), ask


@kernel
def _worth_more_kwh(curve: Floats, value: float) -> float:
    """The level up to which a kWh is worth more than this."""
    total_kwh = 0.0
    for k in range(len(curve)):
        total_kwh += curve[k, 0] * (curve[k, 1] > value)
    return total_kwh


@kernel
def insert_slope(curve: Floats, size: int, energy_kwh: float, value: float) -> int:
    if energy_kwh <= 0.0:
        return size
    place = size
    while place > 0 and curve[place - 1, 1] < value:
        place -= 1
    if place > 0 and curve[place - 1, 1] == value:
        curve[place - 1, 0] += energy_kwh
        return size
    for k in range(size, place, -1):
        curve[k, 0], curve[k, 1] = curve[k - 1, 0], curve[k - 1, 1]
    curve[place, 0], curve[place, 1] = energy_kwh, value
    return size + 1


@kernel
def cut_curve(curve: Floats, size: int, skip_kwh: float, keep_kwh: float) -> int:
    """Keep `keep_kwh` of the curve, after its first `skip_kwh`."""
    kept = 0
    for k in range(size):
        energy_kwh = min(curve[k, 0] - skip_kwh, keep_kwh)
        skip_kwh = max(skip_kwh - curve[k, 0], 0.0)
        if energy_kwh > 1e-12:
            curve[kept, 0], curve[kept, 1] = energy_kwh, curve[k, 1]
            kept, keep_kwh = kept + 1, keep_kwh - energy_kwh
    return kept
