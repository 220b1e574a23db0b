"""What a store's energy is worth to its household, for every level and interval.

A curve is the slope of the concave value of the level, in pieces of falling value. Below its first
piece a kWh is urgently needed. One backward pass of dynamic programming gives the curves of all
intervals. They are exact for a household with one store, wherever the market then takes that.
With several stores, each curve takes the plans of the others as given.
"""

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.flexibility.envelopes import level_after, room_kw
from mgcc.market.households.window import PEAK_PENALTY, TIE, HouseholdWindow
from mgcc.market.quantities import EMPTY, Floats, Record, Records, record_type

_MOST_PIECES = 40  # beyond this, the two neighbours that are most alike become one
CURVE = record_type(
    bottom_kwh="f8",
    pieces="i8",
    width_kwh=f"({_MOST_PIECES + 1},)f8",
    value=f"({_MOST_PIECES + 1},)f8",
)
_FORGETS = 1e-6  # a decay below this, as when a vehicle arrives
_NO_WIDTH_KWH = 1e-12


@kernel
def fill_curves(
    window: HouseholdWindow, index: int, first: int, cap_kw: Floats, plans: Floats, curves: Records
) -> None:
    """Write one store's curve for the end of each interval from `first` on.

    Import beyond `cap_kw` would raise the peak. `plans` has the kW that each store gives.
    """
    store, envelope = window.stores[index], window.envelopes[index]
    curve, tie = np.zeros(1, CURVE)[0], TIE * window.urgent_price / 100
    curve.bottom_kwh = min(envelope[-1].lowest_kwh, store.keep_kwh)
    _insert(curve, store.keep_kwh - curve.bottom_kwh, store.value_below, tie)
    _insert(curve, envelope[-1].highest_kwh - store.keep_kwh, store.value_above, tie)
    supply, moves = _scratch(window)
    for t in range(len(envelope) - 1, first - 1, -1):
        step = envelope[t]
        _confine(curve, step, window.urgent_price * step.hours / step.stored_h)
        if t < len(curves):
            curves[t] = curve
        if step.decay < _FORGETS:
            curve.bottom_kwh, curve.pieces = -np.inf, 0
            continue
        for k in range(_cost_of_moves(window, index, t, cap_kw[t], plans, supply, moves)):
            _insert(curve, moves[k, 0], moves[k, 1], tie)
        curve.bottom_kwh -= step.charge_kw * step.stored_h + step.drift_kwh
        if step.decay != 1.0:
            curve.bottom_kwh /= step.decay
            for k in range(curve.pieces):
                curve.width_kwh[k] /= step.decay
                curve.value[k] *= step.decay


@kernel
def follow_curves(
    window: HouseholdWindow,
    index: int,
    first: int,
    level_kwh: float,
    cap_kw: Floats,
    plans: Floats,
    curves: Records,
) -> None:
    """Make one store's plan the cheapest from this level. Where costs tie, it changes least."""
    supply, moves = _scratch(window)
    tie = TIE * window.urgent_price
    for t in range(first, len(curves)):
        step = window.envelopes[index, t]
        idle_kwh = level_after(step, level_kwh, 0.0)
        urgent = window.urgent_price * step.hours / step.stored_h
        least_kwh = most_kwh = start_kwh = -step.discharge_kw * step.drawn_h
        for k in range(_cost_of_moves(window, index, t, cap_kw[t], plans, supply, moves)):
            width_kwh, price = moves[k, 0], moves[k, 1]
            if price < urgent:
                from_kwh = idle_kwh + start_kwh
                least_kwh += min(max(_worth_up_to(curves[t], price + tie) - from_kwh, 0), width_kwh)
                most_kwh += min(max(_worth_up_to(curves[t], price - tie) - from_kwh, 0), width_kwh)
            start_kwh += width_kwh
        planned_kwh = level_after(step, level_kwh, -plans[index, t]) - idle_kwh
        moved_kwh = min(max(planned_kwh, least_kwh), most_kwh)
        taken_kw = moved_kwh / (step.stored_h if moved_kwh > 0.0 else step.drawn_h)
        taking_kw, giving_kw = room_kw(step, level_kwh)
        plans[index, t] = -min(max(taken_kw, -giving_kw), taking_kw)
        level_kwh = level_after(step, level_kwh, -plans[index, t])


@kernel
def levels_before(envelope: Records, level_kwh: float, p_kw: Floats) -> Floats:
    """A store's level as each interval of its plan begins, and lastly as the plan ends."""
    levels_kwh = np.full(len(envelope) + 1, level_kwh)
    for t, step in enumerate(envelope):
        levels_kwh[t + 1] = level_after(step, levels_kwh[t], -p_kw[t])
    return levels_kwh


@kernel
def _worth_up_to(curve: Record, price: float) -> float:
    """The level up to which a kWh is worth more than this."""
    level_kwh = curve.bottom_kwh
    for k in range(curve.pieces):
        if curve.value[k] <= price:
            break
        level_kwh += curve.width_kwh[k]
    return float(level_kwh)


@kernel
def _scratch(window: HouseholdWindow) -> tuple[Floats, Floats]:
    rows = len(window.source_price) + 5
    return np.empty((rows, 2)), np.empty((rows + 1, 2))


@kernel(inline="always")
def _cost_of_moves(
    window: HouseholdWindow,
    index: int,
    t: int,
    cap_kw: float,
    plans: Floats,
    supply: Floats,
    moves: Floats,
) -> int:
    """Write rows of kWh stored and their price, from discharging flat out to charging flat out.

    Returns how many there are.
    """
    step, urgent_price = window.envelopes[index, t], window.urgent_price
    if step.charge_kw + step.discharge_kw == 0.0:
        return 0
    others_kw, generation_kw = window.load_kw[t], 0.0
    for other in range(len(plans)):
        others_kw -= plans[other, t] * (other != index)
    for source in range(len(window.source_price)):
        generation_kw += window.source_kw[t, source]
    # The household's supply in merit order, from exporting all that it may.
    export_kw = min(window.export_kw[t], generation_kw + step.discharge_kw + abs(others_kw))
    import_kw = min(window.import_kw[t], step.charge_kw + abs(others_kw))
    free_kw, buy_price = min(cap_kw, import_kw), window.buy_price[t]
    below_kw = step.discharge_kw + abs(others_kw)
    supply[0, 0], supply[0, 1] = below_kw, -urgent_price
    supply[1, 0], supply[1, 1] = export_kw, window.sell_price[t]
    supply[2, 0], supply[2, 1] = free_kw, buy_price
    supply[3, 0], supply[3, 1] = import_kw - free_kw, buy_price + PEAK_PENALTY * urgent_price
    supply[4, 0], supply[4, 1] = np.inf, 2 * urgent_price
    for row in range(5, len(supply)):
        place, price = row, min(window.source_price[row - 5], urgent_price)
        while place > 1 and supply[place - 1, 1] > price:
            supply[place, 0], supply[place, 1] = supply[place - 1, 0], supply[place - 1, 1]
            place -= 1
        supply[place, 0], supply[place, 1] = window.source_kw[t, row - 5], price

    count, start_kw = EMPTY, -export_kw - below_kw - others_kw
    for row in range(len(supply)):
        end_kw, price = start_kw + supply[row, 0], supply[row, 1]
        given_kw = min(end_kw, 0.0) - max(start_kw, -step.discharge_kw)
        if given_kw > 0.0:
            moves[count, 0] = given_kw * step.drawn_h
            moves[count, 1] = (price - window.stores[index].wear_cost) * step.hours / step.drawn_h
            count += 1
        taken_kw = min(end_kw, step.charge_kw) - max(start_kw, 0.0)
        if taken_kw > 0.0:
            moves[count, 0] = taken_kw * step.stored_h
            moves[count, 1] = price * step.hours / step.stored_h
            count += 1
        start_kw = end_kw
    # At a negative price, charging and discharging at once would pay; it is not allowed.
    for row in range(count - 2, -1, -1):
        moves[row, 1] = min(moves[row, 1], moves[row + 1, 1])
    return count


@kernel
def _insert(curve: Record, width_kwh: float, value: float, tie: float) -> None:
    if width_kwh <= _NO_WIDTH_KWH:
        return
    widths, values, place = curve.width_kwh, curve.value, EMPTY
    while place < curve.pieces and values[place] > value + tie:
        place += 1
    if place < curve.pieces and values[place] >= value - tie:
        widths[place] += width_kwh
        return
    for k in range(curve.pieces, place, -1):
        widths[k], values[k] = widths[k - 1], values[k - 1]
    widths[place], values[place] = width_kwh, value
    curve.pieces += 1
    if curve.pieces > _MOST_PIECES:
        _join_most_alike(curve)


@kernel
def _join_most_alike(curve: Record) -> None:
    widths, values = curve.width_kwh, curve.value
    best, least_error = EMPTY, np.inf
    for k in range(curve.pieces - 1):
        error = (values[k] - values[k + 1]) * min(widths[k], widths[k + 1])
        if error < least_error:
            best, least_error = k, error
    both_kwh = widths[best] + widths[best + 1]
    values[best] += (values[best + 1] - values[best]) * widths[best + 1] / both_kwh
    widths[best] = both_kwh
    curve.pieces -= 1
    for k in range(best + 1, curve.pieces):
        widths[k], values[k] = widths[k + 1], values[k + 1]


@kernel
def _confine(curve: Record, step: Record, urgent: float) -> None:
    """Fit the curve to the levels that the interval may end on."""
    widths, values = curve.width_kwh, curve.value
    kept, start_kwh = EMPTY, curve.bottom_kwh
    bottom_kwh = top_kwh = min(max(start_kwh, step.lowest_kwh), step.highest_kwh)
    for k in range(curve.pieces):
        start_kwh += widths[k]
        end_kwh = min(start_kwh, step.highest_kwh)
        if end_kwh > top_kwh + _NO_WIDTH_KWH:
            if values[k] >= urgent:
                bottom_kwh = end_kwh
            else:
                widths[kept], values[kept] = end_kwh - top_kwh, values[k]
                kept += 1
            top_kwh = end_kwh
    curve.bottom_kwh, curve.pieces = bottom_kwh, kept
    _insert(curve, step.highest_kwh - top_kwh, min(values[kept - 1], 0.0) if kept else 0.0, 0.0)
