"""Devices that store what they take: a vehicle's battery, or the warmth of a building.

Such a deferrable load has a flexibility envelope: limits of power and energy for each interval, and
`level = decay · level + drift + stored · charging - drawn · discharging`. Its cheapest plan comes
from the dynamic programme of `storage_value`. A battery has an envelope too, which never changes.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mgcc.kernels import kernel, pinned
from mgcc.market.flexibility.storage_value import (
    FORGETS,
    GIVING,
    TAKING,
    TIE,
    Outlook,
    price_between,
    priced_moves,
    value_curve,
)
from mgcc.market.quantities import TOLERANCE_KW, Counts, Flags, Floats, Record, Records, record_type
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
    wear_cost="f8",  # per kWh that it gives
    lowest_kwh="f8",
    highest_kwh="f8",
    keep_kwh="f8",  # the least to hold if the plan ends here
    aim_kwh="f8",  # what it heads for when it is not controlled
)
_ROUNDING_KWH = 1e-5


class Expected(NamedTuple):
    """What devices plan with, by interval from now. The loads hold their own earlier plans."""

    outlook: Outlook
    net_load_kw: Floats  # above its mean
    crowding_per_kw: float
    urgent_price: float


def battery_envelopes(hours: float, batteries: Records | Mapping[str, Any]) -> Records:
    """A row for each battery, from its `usable_kwh` and its settings by their names."""
    steps = np.zeros(np.size(batteries["usable_kwh"]), ENVELOPE)
    steps["hours"], steps["decay"] = hours, 1.0
    steps["stored_h"] = hours * batteries["charge_efficiency"]
    steps["drawn_h"] = hours / batteries["discharge_efficiency"]
    for name in ("charge_kw", "discharge_kw", "wear_cost"):
        steps[name] = batteries[name]
    steps["highest_kwh"] = steps["aim_kwh"] = batteries["usable_kwh"]
    return steps


@kernel
def level_after(step: Record, level_kwh: float, taken_kw: float) -> float:
    moved_kwh = taken_kw * (step.stored_h if taken_kw > 0.0 else step.drawn_h)
    return float(step.decay * level_kwh + step.drift_kwh + moved_kwh)


@kernel
def _power_kw(step: Record, moved_kwh: float) -> float:
    p_kw = moved_kwh / (step.stored_h if moved_kwh > 0.0 else step.drawn_h)
    p_kw = min(max(p_kw, -step.discharge_kw), step.charge_kw)
    return float(p_kw) if abs(p_kw) > TOLERANCE_KW else 0.0


@pinned
@kernel
def advance_levels(
    envelopes: Records, now: int, levels_kwh: Floats, awards: Records, rows: Counts
) -> Floats:
    """Move each level through one of the intervals. Returns how far each ends below its lowest."""
    short_kwh = np.empty(len(levels_kwh))
    for i, level_kwh in enumerate(levels_kwh):
        levels_kwh[i] = level_after(envelopes[i, now], level_kwh, -awards[rows[i]].p_kw)
        missing_kwh = envelopes[i, now].lowest_kwh - levels_kwh[i]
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
def _edges_after(step: Record, low: float, high: float, last: bool) -> tuple[float, float]:
    """The lowest and highest level an interval later, eased where they cannot be reached."""
    ceiling = max(step.highest_kwh, level_after(step, high, 0.0))
    high = min(level_after(step, high, step.charge_kw), ceiling)
    floor = max(step.lowest_kwh, step.keep_kwh if last else -np.inf)
    return min(max(level_after(step, low, -step.discharge_kw), floor), high), high


@kernel
def _corridor(envelope: Records, level_kwh: float) -> Floats:
    """The lowest and highest level after each interval."""
    edges, low, high = np.empty((2, len(envelope))), level_kwh, level_kwh
    for t, step in enumerate(envelope):
        low, high = _edges_after(step, low, high, t == len(envelope) - 1)
        edges[0, t], edges[1, t] = low, high
    return edges


@kernel
def ease(envelopes: Records, levels_kwh: Floats) -> None:
    """Bring each device's limits within reach of its level, with what it is to keep at the end."""
    for i, envelope in enumerate(envelopes):
        edges = _corridor(envelope, levels_kwh[i])
        for t, step in enumerate(envelope):
            step.lowest_kwh, step.highest_kwh = edges[0, t], max(edges[1, t], step.highest_kwh)


@kernel
def bid_in_turn(
    envelopes: Records, levels_kwh: Floats, expected: Expected, plans: Floats, stores: Records
) -> None:
    """Each device plans anew around the others' plans, and bids for its first interval."""
    (gap_kw, high, low), steps = expected.outlook, envelopes.shape[1]
    change_kw = np.zeros(steps)
    for i, envelope in enumerate(envelopes):
        change_kw -= plans[i]
        ahead = Outlook(gap_kw[:steps] + change_kw, high, low)
        crowd_kw = expected.net_load_kw[:steps] + change_kw
        moves = priced_moves(envelope, ahead, expected.crowding_per_kw, crowd_kw, (TIE, TIE, TIE))
        curve, floor_kwh = _plan(envelope, levels_kwh[i], moves, plans[i])
        step, planned_kw = envelope[0], plans[i, 0]
        _bid(step, levels_kwh[i], curve, floor_kwh, planned_kw, expected, crowd_kw[0], stores[i])
        change_kw += plans[i]


@kernel
def _plan(envelope: Records, level_kwh: float, moves: Floats, plan: Floats) -> tuple[Floats, float]:
    """Fill in the plan. Returns the value of the level after one interval, and where it begins."""
    edges = _corridor(envelope, level_kwh)
    ending = np.array(((edges[1, -1] - edges[0, -1], 0.0),))
    curve, bottom, pays_up_to = value_curve(envelope, moves, edges, ending)
    for t, step in enumerate(envelope):
        idle_kwh = level_after(step, level_kwh, 0.0)
        reached = idle_kwh - step.discharge_kw * step.drawn_h
        for k in range(moves.shape[1]):
            reached += min(max(pays_up_to[t, k] - reached, 0.0), moves[t, k, 0])
        plan[t] = _power_kw(step, min(reached, max(step.highest_kwh, idle_kwh)) - idle_kwh)
        level_kwh = level_after(step, level_kwh, plan[t])
    return curve, bottom


@kernel
def room_kw(step: Record, level_kwh: float) -> tuple[float, float]:
    """The most that it can take and give in an interval."""
    idle_kwh = level_after(step, level_kwh, 0.0)
    taking_kw = _power_kw(step, max(step.highest_kwh - idle_kwh, 0.0))
    return taking_kw, 0.0 - _power_kw(step, min(step.lowest_kwh - idle_kwh, 0.0))


@kernel
def _floor_kwh(envelope: Records, level_kwh: float) -> float:
    """The lowest level after the first interval from which it can keep within all that follows."""
    low, high = _edges_after(envelope[0], level_kwh, level_kwh, len(envelope) == 1)
    floor_kwh, flat_out_kwh, lasting = low, low, 1.0
    for t in range(1, len(envelope)):
        step = envelope[t]
        # Nothing that it does now bears on its next stay, or on the time after it has caught up.
        if step.decay < FORGETS or flat_out_kwh >= high:
            break
        low, high = _edges_after(step, low, high, t == len(envelope) - 1)
        flat_out_kwh, lasting = (
            level_after(step, flat_out_kwh, step.charge_kw),
            lasting * step.decay,
        )
        if flat_out_kwh < low:
            floor_kwh, flat_out_kwh = floor_kwh + (low - flat_out_kwh) / lasting, low
    return floor_kwh


@pinned
@kernel
def enter_room(envelopes: Records, now: int, end: int, levels_kwh: Floats, stores: Records) -> None:
    """Write what each device can take and give in one of the intervals, whatever the price."""
    for i, store in enumerate(stores):
        step, floor_kwh = envelopes[i, now], _floor_kwh(envelopes[i, now:end], levels_kwh[i])
        store.room_charge_kw, store.room_discharge_kw = room_kw(step, levels_kwh[i])
        store.spare_kw = 0.0 - _power_kw(step, floor_kwh - level_after(step, levels_kwh[i], 0.0))
        store.charge_kw, store.discharge_kw = store.room_charge_kw, max(store.spare_kw, 0.0)
        drop_steps(store)


@pinned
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
    from_kwh = above_kwh - 1e-6 if planned_kw > 0.0 else spare_kwh
    bid = price_between(step, TAKING, curve, from_kwh, above_kwh)
    bid -= expected.crowding_per_kw * (crowd_kw + store.charge_kw / 2)
    ask = price_between(
        step, GIVING, curve, below_kwh, below_kwh if planned_kw < 0.0 else spare_kwh
    )
    ask -= expected.crowding_per_kw * (crowd_kw - store.discharge_kw / 2)
    bid = expected.urgent_price if store.spare_kw < 0.0 else min(bid, expected.urgent_price)
    if planned_kw < 0.0:
        bid = min(bid, ask)
    store.charge_price, store.discharge_price = bid - TIE / 4, max(ask, bid) + TIE / 4
