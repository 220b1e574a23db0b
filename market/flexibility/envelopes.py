"""Devices that store what they take: a vehicle's battery, or the warmth of a building.

Such a deferrable load has a flexibility envelope: limits of power and energy for each interval, and
`level = decay · level + drift + stored · charging - drawn · discharging`. Its cheapest plan comes
from dynamic programming on a concave, piecewise linear value, as for storage.
"""

from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.flexibility.storage_value import Outlook, cut_curve, insert_slope, mean_value
from mgcc.market.quantities import EMPTY, TOLERANCE_KW, Flags, Floats, Record, Records, record_type
from mgcc.market.storage_steps import drop_steps, enter_need

# One device in one interval. Levels are those at the interval's end.
ENVELOPE = record_type(
    hours="f8",
    decay="f8",  # 0 as a vehicle arrives
    drift_kwh="f8",
    stored_h="f8",  # kWh for each kW
    drawn_h="f8",
    charge_kw="f8",
    discharge_kw="f8",
    lowest_kwh="f8",
    highest_kwh="f8",
    keep_kwh="f8",  # the least to hold if the plan ends here
    aim_kwh="f8",  # what it heads for when it is not controlled
)
_TIE = 1e-9
_ROUNDING_KWH = 1e-5
_CUTS = np.array([-1.0, -0.5, 0.0, 1 / 3, 2 / 3, 1.0])  # of its power, as the price rises with it
_FORGETS = 1e-6  # a decay below this


class Expected(NamedTuple):
    """What devices plan with, by interval from now. The loads hold their own earlier plans."""

    outlook: Outlook
    net_load_kw: Floats  # above its mean
    crowding_per_kw: float
    urgent_price: float


@kernel
def level_after(step: Record, level_kwh: float, taken_kw: float) -> float:
    moved_kwh = taken_kw * (step.stored_h if taken_kw > 0.0 else step.drawn_h)
    return float(step.decay * level_kwh + step.drift_kwh + moved_kwh)


@kernel
def _power_kw(step: Record, moved_kwh: float) -> float:
    p_kw = moved_kwh / (step.stored_h if moved_kwh > 0.0 else step.drawn_h)
    p_kw = min(max(p_kw, -step.discharge_kw), step.charge_kw)
    return float(p_kw) if abs(p_kw) > TOLERANCE_KW else 0.0


@kernel
def advance_levels(envelopes: Records, levels_kwh: Floats, taken_kw: Floats) -> Floats:
    """Move each level through its first interval. Returns how far each ends below its lowest."""
    short_kwh = np.empty(len(levels_kwh))
    for i, level_kwh in enumerate(levels_kwh):
        levels_kwh[i] = level_after(envelopes[i, 0], level_kwh, taken_kw[i])
        missing_kwh = envelopes[i, 0].lowest_kwh - levels_kwh[i]
        short_kwh[i] = missing_kwh if missing_kwh > _ROUNDING_KWH else 0.0
    return short_kwh


@kernel
def run_uncontrolled(envelopes: Records, levels_kwh: Floats) -> Floats:
    """Charge flat out on arrival, or hold a set-point. Returns the kW by device and interval."""
    plans = np.empty(envelopes.shape)
    for i in range(len(levels_kwh)):
        for t, step in enumerate(envelopes[i]):
            missing_kwh = step.aim_kwh - level_after(step, levels_kwh[i], 0.0)
            plans[i, t] = _power_kw(step, max(missing_kwh, 0.0))
            levels_kwh[i] = level_after(step, levels_kwh[i], plans[i, t])
    return plans


@kernel
def corridor(envelope: Records, level_kwh: float) -> Floats:
    """The lowest and highest level after each interval, eased where they cannot be reached."""
    edges, low, high = np.empty((2, len(envelope))), level_kwh, level_kwh
    for t, step in enumerate(envelope):
        ceiling = max(step.highest_kwh, level_after(step, high, 0.0))
        high = min(level_after(step, high, step.charge_kw), ceiling)
        floor = max(step.lowest_kwh, step.keep_kwh if t == len(envelope) - 1 else -np.inf)
        low = min(max(level_after(step, low, -step.discharge_kw), floor), high)
        edges[0, t], edges[1, t] = low, high
    return edges


@kernel
def bid_in_turn(
    envelopes: Records, levels_kwh: Floats, expected: Expected, plans: Floats, stores: Records
) -> None:
    """Each device plans anew around the others' plans, and bids for its first interval."""
    change_kw = np.zeros(envelopes.shape[1])
    pieces = np.empty((envelopes.shape[1], len(_CUTS), 2))
    for i, envelope in enumerate(envelopes):
        change_kw -= plans[i]
        for t, step in enumerate(envelope):
            _price(step, expected, t, change_kw[t], stores[i].wear_cost, pieces[t])
        curve, floor_kwh = _plan(envelope, levels_kwh[i], pieces, plans[i])
        crowd_kw = expected.net_load_kw[0] + change_kw[0]
        _bid(
            envelope[0], levels_kwh[i], curve, floor_kwh, plans[i, 0], expected, crowd_kw, stores[i]
        )
        change_kw += plans[i]


@kernel
def _price(
    step: Record, expected: Expected, t: int, change_kw: float, wear_cost: float, pieces: Floats
) -> None:
    """Rows of kWh and price per kWh stored, from discharging flat out up to charging flat out."""
    outlook = expected.outlook
    gap_kw = outlook.gap_kw[t] + change_kw
    corner_kw = min(max(-gap_kw, -step.discharge_kw), step.charge_kw)
    top_kw, ceiling, cut = step.charge_kw, np.inf, len(_CUTS) - 2
    for k in range(len(pieces) - 1, -1, -1):
        share = _CUTS[max(cut, 0)]
        bottom_kw = share * (step.charge_kw if share > 0.0 else step.discharge_kw)
        if bottom_kw < corner_kw < top_kw:
            bottom_kw = corner_kw
        else:
            cut -= 1
        middle_kw = (bottom_kw + top_kw) / 2
        price = outlook.high[t] if gap_kw + middle_kw > 0.0 else outlook.low[t]
        price += expected.crowding_per_kw * (expected.net_load_kw[t] + change_kw + middle_kw)
        if middle_kw > 0.0:
            each_h, price = step.stored_h, price + _TIE * (t + 1)
        else:
            each_h, price = step.drawn_h, price - wear_cost - _TIE
        if top_kw > bottom_kw:
            # At a negative price, charging and discharging at once would pay; it is not allowed.
            ceiling = min(price * step.hours / each_h, ceiling)
        pieces[k, 0], pieces[k, 1], top_kw = (top_kw - bottom_kw) * each_h, ceiling, bottom_kw


@kernel
def _plan(
    envelope: Records, level_kwh: float, pieces: Floats, plan: Floats
) -> tuple[Floats, float]:
    """Fill in the plan. Returns the value of the level after one interval, and where it begins."""
    steps, count = pieces.shape[:2]
    low, high = corridor(envelope, level_kwh)
    curve, worth_up_to = np.empty((steps * count + 1, 2)), np.empty((steps, count))
    size, bottom = insert_slope(curve, EMPTY, high[-1] - low[-1], 0.0), low[-1]
    for t in range(steps - 1, -1, -1):
        step, reached, row = envelope[t], bottom, 0
        for k in range(count - 1, -1, -1):
            while row < size and curve[row, 1] > pieces[t, k, 1]:
                reached, row = reached + curve[row, 0], row + 1
            worth_up_to[t, k] = reached
        if t == 0:
            break
        if step.decay < _FORGETS:
            size, bottom = insert_slope(curve, EMPTY, high[t - 1] - low[t - 1], 0.0), low[t - 1]
            continue
        for k in range(count):
            size = insert_slope(curve, size, pieces[t, k, 0], pieces[t, k, 1])
        for row in range(size):
            curve[row, 0], curve[row, 1] = curve[row, 0] / step.decay, curve[row, 1] * step.decay
        begins = (bottom - step.charge_kw * step.stored_h - step.drift_kwh) / step.decay
        bottom = min(max(begins, low[t - 1]), high[t - 1])
        size = cut_curve(curve, size, max(bottom - begins, 0.0), high[t - 1] - bottom)

    for t, step in enumerate(envelope):
        idle_kwh = level_after(step, level_kwh, 0.0)
        reached = idle_kwh - step.discharge_kw * step.drawn_h
        for k in range(count):
            reached += min(max(worth_up_to[t, k] - reached, 0.0), pieces[t, k, 0])
        plan[t] = _power_kw(step, min(reached, max(step.highest_kwh, idle_kwh)) - idle_kwh)
        level_kwh = level_after(step, level_kwh, plan[t])
    return curve[:size], bottom


@kernel
def room_kw(step: Record, level_kwh: float) -> tuple[float, float]:
    """The most that it can take and give in an interval."""
    idle_kwh = level_after(step, level_kwh, 0.0)
    taking_kw = _power_kw(step, max(step.highest_kwh - idle_kwh, 0.0))
    return taking_kw, 0.0 - _power_kw(step, min(step.lowest_kwh - idle_kwh, 0.0))


@kernel
def enter_room(envelopes: Records, levels_kwh: Floats, stores: Records) -> None:
    """Write what each device can take and give in the first interval, whatever the price."""
    for i, envelope in enumerate(envelopes):
        store, lowest = stores[i], corridor(envelope, levels_kwh[i])[0]
        floor_kwh = lowest[-1]  # from which it can just keep within all that follows
        for t in range(len(envelope) - 1, 0, -1):
            step = envelope[t]
            if step.decay < _FORGETS:
                floor_kwh = lowest[t - 1]
            else:
                flat_out_kwh = step.charge_kw * step.stored_h + step.drift_kwh
                floor_kwh = max((floor_kwh - flat_out_kwh) / step.decay, lowest[t - 1])
        step = envelope[0]
        store.room_charge_kw, store.room_discharge_kw = room_kw(step, levels_kwh[i])
        store.spare_kw = 0.0 - _power_kw(step, floor_kwh - level_after(step, levels_kwh[i], 0.0))
        store.charge_kw, store.discharge_kw = store.room_charge_kw, max(store.spare_kw, 0.0)
        drop_steps(store)


@kernel
def enter_needs(stores: Records, planned: Flags, urgent_price: float) -> None:
    """Add what each cannot do without to a bid from the controller's plan."""
    for i, store in enumerate(stores):
        if planned[i] and store.spare_kw < 0.0:
            enter_need(store, -store.spare_kw, urgent_price)


@kernel
def _bid(
    step: Record,
    level_kwh: float,
    curve: Floats,
    floor_kwh: float,
    planned_kw: float,
    expected: Expected,
    crowd_kw: float,
    store: Record,
) -> None:
    """What it planned, at the worth of the last kWh. Anything else, at a price that beats that."""
    spare_kwh = level_after(step, level_kwh, 0.0) - floor_kwh
    store.room_charge_kw, store.room_discharge_kw = room_kw(step, level_kwh)
    store.spare_kw = 0.0 - _power_kw(step, -spare_kwh)
    drop_steps(store)
    store.charge_kw = planned_kw if planned_kw > 0.0 else store.room_charge_kw
    store.discharge_kw = -planned_kw if planned_kw < 0.0 else max(store.spare_kw, 0.0)

    above_kwh = spare_kwh + store.charge_kw * step.stored_h
    below_kwh = spare_kwh - store.discharge_kw * step.drawn_h
    worth = mean_value(curve, above_kwh - 1e-6 if planned_kw > 0.0 else spare_kwh, above_kwh)
    bid = worth * step.stored_h / step.hours
    bid -= expected.crowding_per_kw * (crowd_kw + store.charge_kw / 2)
    worth = mean_value(curve, below_kwh, below_kwh if planned_kw < 0.0 else spare_kwh)
    ask = worth * step.drawn_h / step.hours + store.wear_cost
    ask -= expected.crowding_per_kw * (crowd_kw - store.discharge_kw / 2)
    bid = expected.urgent_price if store.spare_kw < 0.0 else min(bid, expected.urgent_price)
    if planned_kw < 0.0:
        bid = min(bid, ask)
    store.charge_price, store.discharge_price = bid - _TIE / 4, max(ask, bid) + _TIE / 4
