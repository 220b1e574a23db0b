"""The island's frequency after the grid is lost, taken as equal at all buses.

    M df/dt = sum of the units' extra output + load shed - lost import - D (f - f0)

M is 2HS/f0 over running machines and motor load. A governor's extra output follows its
limited droop through a first-order lag or its detailed model. Storage gives droop and virtual
inertia with no lag, and the two together stay within its limits. There is no secondary control.
"""

import math
from typing import NamedTuple

import numpy as np

from mgcc.grid.arrays import Floats, Records, records
from mgcc.grid.dynamics import models
from mgcc.grid.security.system import RENEWABLE, STORAGE, OperatingPoint, System
from mgcc.kernels import kernel

COLLAPSE_SHARE = 0.1  # of nominal frequency; protection has tripped everything by then
_LONGEST_STEP_S = 0.02
_SHORTEST_STEP_S = 1e-4
_LEAST_INERTIA = 1e-9
_AT_REST_HZ = 1e-6  # the simulation ends once nothing moves the frequency by this in a second
_MARKS = 4  # in each window over which the rate of change is measured

_RESPONSE = records(
    [
        ("gain", "f8"),  # kW/Hz
        ("down_kw", "f8"),
        ("up_kw", "f8"),
        # The parts of those two that an inverter has only while it may be overloaded.
        ("overload_down_kw", "f8"),
        ("overload_up_kw", "f8"),
        ("deadband_hz", "f8"),  # above nominal, for a unit that can only back off
        ("lag_s", "f8"),  # 0 for storage
        ("extra_kw", "f8"),
        ("guess_kw", "f8"),
        ("model", "i8"),
        # For a detailed model: its size, and three shares of that.
        ("size_kw", "f8"),
        ("set_point", "f8"),
        ("available", "f8"),
        ("at_start", "f8"),
    ]
)


class FrequencyResponse(NamedTuple):
    f_min_hz: float
    f_max_hz: float
    rocof_hz_per_s: float  # the steepest mean over the rules' window, negative for a fall
    collapsed: bool
    shed_share: float  # of the load, by under-frequency relays
    unit_kw: Floats  # at the end
    time_s: Floats
    f_hz: Floats  # NaN after a collapse

    def swing_hz(self, nominal_hz: float) -> float:
        """The widest deviation, with its sign."""
        return max(self.f_min_hz - nominal_hz, self.f_max_hz - nominal_hz, key=abs)


def frequency_response(
    system: System, point: OperatingPoint, samples: int = 0
) -> FrequencyResponse:
    """Simulate the loss of the grid, keeping `samples` evenly spaced values of the curve."""
    rules, units = system.rules, system.units
    time_s = np.linspace(0, rules.duration_s, samples) if samples else np.empty(0)
    deviation_hz = np.full(samples, np.nan)
    load_kw = -float(point.p_kw[len(units) :].sum())
    responses, inertia, virtual_inertia, formed = _responses(
        units,
        point,
        float(rules.nominal_hz),
        float(rules.renewable_deadband_hz),
        float(rules.inverter_overload),
    )
    lowest, highest, rocof, shed_share = -rules.nominal_hz, 0.0, math.nan, 0.0
    if formed:
        lowest, highest, rocof, shed_share = _integrate(
            responses,
            point.grid_kw,
            load_kw,
            (inertia, virtual_inertia, 2 * rules.load_inertia_s * load_kw / rules.nominal_hz),
            rules.load_damping * load_kw / rules.nominal_hz,
            rules.relay_stages,
            float(rules.relay_delay_s),
            float(rules.inverter_overload_s) if rules.inverter_overload > 1 else 0.0,
            float(rules.rocof_window_s),
            float(rules.duration_s),
            COLLAPSE_SHARE * rules.nominal_hz,
            time_s,
            deviation_hz,
        )
    unit_kw = point.p_kw[: len(units)].astype(np.float64)
    unit_kw[point.running] += responses["extra_kw"]
    reach_hz = COLLAPSE_SHARE * rules.nominal_hz
    return FrequencyResponse(
        f_min_hz=rules.nominal_hz + max(lowest, -reach_hz),
        f_max_hz=rules.nominal_hz + min(highest, reach_hz),
        rocof_hz_per_s=rocof,
        collapsed=max(-lowest, highest) >= reach_hz,
        shed_share=shed_share,
        unit_kw=unit_kw,
        time_s=time_s,
        f_hz=rules.nominal_hz + deviation_hz,
    )


@kernel
def _responses(
    units: Records, point: OperatingPoint, nominal_hz: float, deadband_hz: float, overload: float
) -> tuple[Records, float, float, bool]:
    """Each running unit's droop, the real and the virtual inertia, and whether any forms a grid."""
    responses, count = np.zeros(len(units), _RESPONSE), 0
    inertia, virtual_inertia, formed = 0.0, 0.0, False
    for i, unit in enumerate(units):
        if not point.running[i]:
            continue
        response, count = responses[count], count + 1
        response.gain = unit.rating_kva / (unit.droop * nominal_hz)
        response.down_kw = min(point.lowest_kw[i] - point.p_kw[i], 0.0)
        if unit.role == RENEWABLE:
            response.deadband_hz = deadband_hz
        else:
            response.up_kw = max(point.highest_kw[i] - point.p_kw[i], 0.0)
            formed = True
        if unit.role == STORAGE:
            virtual_inertia += 2 * unit.inertia_s * unit.rating_kva / nominal_hz
            # An overload is of no use where the charge, and not the inverter, is the limit.
            if point.lowest_kw[i] <= unit.p_min_kw:
                response.overload_down_kw = (overload - 1) * unit.p_min_kw
            if point.highest_kw[i] >= unit.p_max_kw:
                response.overload_up_kw = (overload - 1) * unit.p_max_kw
            response.down_kw += response.overload_down_kw
            response.up_kw += response.overload_up_kw
        else:
            inertia += 2 * unit.inertia_s * unit.rating_kva / nominal_hz
            response.lag_s = unit.lag_s
        if unit.model != models.LAG and unit.p_max_kw > 0.0:
            response.model, response.size_kw = unit.model, unit.p_max_kw
            response.set_point = point.p_kw[i] / unit.p_max_kw
            response.available = point.highest_kw[i] / unit.p_max_kw
    return responses[:count], inertia, virtual_inertia, formed


@kernel
def _rate(
    responses: Records, deviation: float, deficit_kw: float, inertia: float, virtual_inertia: float
) -> float:
    """df/dt, with the lagging units at `guess_kw`."""
    room_up, room_down = 0.0, 0.0
    for response in responses:
        if response.lag_s == 0.0:
            response.guess_kw = _demanded_kw(response, deviation)
            room_up += response.up_kw - response.guess_kw
            room_down += response.down_kw - response.guess_kw
        deficit_kw -= response.guess_kw
    inertial_kw = deficit_kw * virtual_inertia / (inertia + virtual_inertia)
    return (min(max(inertial_kw, room_down), room_up) - deficit_kw) / inertia


@kernel
def _demanded_kw(response: np.record, deviation: float) -> float:
    on_droop_kw = -response.gain * (deviation - response.deadband_hz)
    return float(min(max(on_droop_kw, response.down_kw), response.up_kw))


@kernel
def _end_overload(responses: Records) -> None:
    for response in responses:
        response.down_kw -= response.overload_down_kw
        response.up_kw -= response.overload_up_kw


@kernel
def _at_rest(responses: Records, deviation: float) -> bool:
    """Whether every unit gives what its droop asks for. A detailed model is never taken to."""
    for response in responses:
        gap_kw = _demanded_kw(response, deviation) - response.extra_kw
        if response.model != models.LAG or abs(gap_kw) > _AT_REST_HZ * response.gain:
            return False
    return True


@kernel
def _detailed_kw(
    response: np.record, state: Floats, deviation: float, step_s: float, scratch: Floats
) -> float:
    """The extra output of a detailed model after one more step."""
    wanted = response.set_point + _demanded_kw(response, deviation) / response.size_kw
    output = models.advance(response.model, state, wanted, response.available, step_s, scratch)
    return float((output - response.at_start) * response.size_kw)


@kernel
def _step_s(responses: Records, inertia: float, damping: float) -> float:
    """A step well below the fastest time constant and period."""
    step_s, stiffness = _LONGEST_STEP_S, 0.0
    for response in responses:
        if response.model != models.LAG:
            step_s = min(step_s, models.LONGEST_STEP_S)
            damping += response.gain  # as if it answered at once
        elif response.lag_s > 0.0:
            step_s = min(step_s, response.lag_s / 4)
            stiffness += response.gain / response.lag_s
        else:
            damping += response.gain
    fastest = max(damping / inertia, 4 * np.sqrt(stiffness / inertia), 1e-9)
    return float(max(min(step_s, 0.25 / fastest), _SHORTEST_STEP_S))


@kernel
def _integrate(
    responses: Records,
    lost_kw: float,
    load_kw: float,
    inertias: tuple[float, float, float],
    load_damping: float,
    stages: Floats,
    relay_delay_s: float,
    overload_s: float,
    window_s: float,
    duration_s: float,
    collapse_hz: float,
    time_s: Floats,
    curve: Floats,
) -> tuple[float, float, float, float]:
    """The lowest and highest deviation, the steepest rate of change and the share of load shed.

    It integrates by the midpoint method.
    """
    machine_inertia, virtual_inertia, load_inertia = inertias
    trips_at = np.full(len(stages), np.inf)
    now, deviation, lowest, highest, shed, sample = 0.0, 0.0, 0.0, 0.0, 0.0, 0
    longest_s, overloaded = 0.0, overload_s > 0.0
    marks, mark_s = np.zeros(_MARKS), window_s / _MARKS  # the deviations of the last window
    mark, widest_change = 1, 0.0
    states, scratch = np.zeros((len(responses), models.STATES)), np.zeros((2, models.STATES))
    for i, response in enumerate(responses):
        if response.model != models.LAG:
            set_point, available = response.set_point, response.available
            response.at_start = models.settle(response.model, states[i], set_point, available)
    while now < duration_s and abs(deviation) < collapse_hz:
        if overloaded and now >= overload_s:
            _end_overload(responses)
            overloaded = False
        next_trip = min(overload_s, duration_s) if overloaded else duration_s
        for k in range(len(stages)):
            if 0.0 <= trips_at[k] <= now:
                shed, trips_at[k], longest_s = min(shed + stages[k, 1], 1.0), -1.0, 0.0
            elif trips_at[k] > now:
                next_trip = min(next_trip, trips_at[k])
        inertia = max(machine_inertia + load_inertia * (1 - shed), _LEAST_INERTIA)
        damping, deficit_kw = load_damping * (1 - shed), lost_kw - shed * load_kw
        if longest_s == 0.0:
            longest_s = _step_s(responses, inertia + virtual_inertia, damping)

        for response in responses:
            response.guess_kw = response.extra_kw
        rate = _rate(
            responses, deviation, deficit_kw + damping * deviation, inertia, virtual_inertia
        )
        # A fast fall is followed in steps of 20 mHz, so that no relay threshold is jumped.
        step_s = min(longest_s, 0.02 / max(abs(rate), 1e-9))
        step_s = min(max(step_s, 1e-7), max(next_trip - now, 1e-9))
        middle = deviation + rate * step_s / 2
        for i, response in enumerate(responses):
            if response.model != models.LAG:
                response.extra_kw = _detailed_kw(response, states[i], middle, step_s, scratch)
                response.guess_kw = (response.guess_kw + response.extra_kw) / 2
            elif response.lag_s > 0.0:
                gap_kw = _demanded_kw(response, deviation) - response.extra_kw
                response.guess_kw += gap_kw * step_s / (2 * response.lag_s)
        rate = _rate(responses, middle, deficit_kw + damping * middle, inertia, virtual_inertia)
        for response in responses:
            if response.lag_s == 0.0:
                response.extra_kw = response.guess_kw
            elif response.model == models.LAG:
                gap_kw = _demanded_kw(response, middle) - response.guess_kw
                response.extra_kw += gap_kw * step_s / response.lag_s

        after = deviation + rate * step_s
        for k in range(len(stages)):
            if trips_at[k] == np.inf and after < stages[k, 0]:
                crossed = now + (stages[k, 0] - deviation) / rate
                trips_at[k] = crossed + relay_delay_s
        while sample < len(curve) and time_s[sample] <= now + step_s + 1e-9:
            curve[sample] = deviation + rate * (time_s[sample] - now)
            sample += 1
        while mark * mark_s <= now + step_s + 1e-9:
            at_mark = deviation + rate * (mark * mark_s - now)
            change = at_mark - marks[mark % _MARKS]
            if abs(change) > abs(widest_change):
                widest_change = change
            marks[mark % _MARKS], mark = at_mark, mark + 1
        now, deviation = now + step_s, after
        lowest, highest = min(lowest, deviation), max(highest, deviation)
        still = abs(rate) < _AT_REST_HZ and next_trip == duration_s and now > window_s
        if still and not len(curve) and _at_rest(responses, deviation):
            break
    rocof = widest_change / window_s if now >= window_s else deviation / now
    return lowest, highest, rocof, shed
