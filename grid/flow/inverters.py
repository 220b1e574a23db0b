"""What an inverter on a curve gives, at its set-point and the voltage at its terminals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mgcc.grid.arrays import Complexes, Floats, Indices, Records, records
from mgcc.grid.devices import CAPABILITY
from mgcc.kernels import kernel

Points = Sequence[tuple[float, float]]
# What decides the reactive power.
SET_POINT, VOLT_VAR, COS_PHI = 0, 1, 2
_MOST_HALVINGS, _PATIENCE = 50, 12
_LONGEST_STEP_PU = 0.1  # a longer one could take a weak feeder past its collapse
_ROUNDING = 1e-11  # of an inverter's power, as a share of its rating

_SETTINGS = records(
    [
        *CAPABILITY,
        ("mode", "i8"),
        ("reactive_priority", "?"),
        ("least_kw", "f8"),  # no curve takes its output below this
        # The most that it can give and take within its rating, at the power factor of its curve.
        ("giving_kw", "f8"),
        ("taking_kw", "f8"),
        # Its rows among the points: first the reactive curve, and from `middle` on Volt-Watt.
        *((name, "i8") for name in ("first", "middle", "end")),
    ]
)
STATE = records(
    [
        ("active", "?"),  # whether its curves apply; otherwise it gives its set-points
        ("capped", "?"),  # whether they may cut its active power
        ("set_kw", "f8"),
        ("set_kvar", "f8"),
        ("v_pu", "f8"),
        # `respond` works out the rest from those.
        ("p_kw", "f8"),
        ("q_kvar", "f8"),
        ("kva_per_pu", "c16"),  # how its output follows the voltage
        ("kva_per_kw", "c16"),  # and how it follows `set_kw`
        ("volt_watt_kw", "f8"),  # the most that Volt-Watt lets it give
        ("volt_watt_slope", "f8"),  # per unit of voltage
        ("rated_kw", "f8"),  # the most that its rating leaves, in the direction of `set_kw`
        ("rated_slope", "f8"),
    ]
)


@dataclass(frozen=True)
class Inverter:
    """Every curve is flat beyond its ends. It has `volt_var` or `cos_phi`, and not both.

    Attributes:
        capability: The fields of `CAPABILITY`.
        volt_var: Points of the voltage in per unit, and kvar.
        cos_phi: Points of kW, and a power factor that has the sign of kvar over kW.
        volt_watt: Points of the voltage in per unit, and the most kW that it may give.
        reactive_priority: Whether active power gives way at the rating, or else reactive power.
        least_kw: The lowest output at which it can run.
    """

    capability: tuple[float, ...]
    volt_var: Points = ()
    cos_phi: Points = ()
    volt_watt: Points = ()
    reactive_priority: bool = True
    least_kw: float = 0.0


class Inverters(NamedTuple):
    settings: Records
    points: Floats


def compile_inverters(inverters: Sequence[Inverter]) -> Inverters:
    settings, rows = np.zeros(len(inverters), _SETTINGS), list[tuple[float, float]]()
    for own, inverter in zip(settings, inverters, strict=True):
        for (name, _), value in zip(CAPABILITY, inverter.capability, strict=True):
            own[name] = value
        own["mode"] = VOLT_VAR if inverter.volt_var else COS_PHI if inverter.cos_phi else SET_POINT
        own["reactive_priority"], own["least_kw"] = inverter.reactive_priority, inverter.least_kw
        room_kvar = math.sqrt(max(own["rating_kva"] ** 2 - inverter.least_kw**2, 0.0))
        own["q_min_kvar"] = max(own["q_min_kvar"], -room_kvar)
        own["q_max_kvar"] = min(own["q_max_kvar"], room_kvar)
        own["first"] = len(rows)
        rows += inverter.volt_var or [(kw, from_unity(factor)) for kw, factor in inverter.cos_phi]
        own["middle"] = len(rows)
        rows += inverter.volt_watt
        own["end"] = len(rows)
    points = np.array(rows, np.float64).reshape(-1, 2)
    for own in settings:
        limited = own["mode"] == COS_PHI and own["reactive_priority"]
        own["giving_kw"] = _kw_at_rating(own, points, 1.0) if limited else math.inf
        own["taking_kw"] = _kw_at_rating(own, points, -1.0) if limited else math.inf
    return Inverters(settings, points)


def from_unity(power_factor: float) -> float:
    """A signed power factor on a scale that runs through 0, where 1 and -1 are the same point."""
    return math.copysign(1 - abs(power_factor), power_factor)


@kernel
def _kw_at_rating(own: np.record, points: Floats, sign: float) -> float:
    low, high = 0.0, own.rating_kva
    for _ in range(_MOST_HALVINGS):
        p_kw = (low + high) / 2
        q_kvar = min(max(_at_cos_phi(own, points, sign * p_kw)[0], own.q_min_kvar), own.q_max_kvar)
        low, high = (p_kw, high) if np.hypot(p_kw, q_kvar) < own.rating_kva else (low, p_kw)
    return float(high)


@kernel(inline="always")
def _along(points: Floats, first: int, end: int, x: float) -> tuple[float, float]:
    """The value and the slope of the curve through these rows."""
    if x <= points[first, 0]:
        return points[first, 1], 0.0
    for k in range(first + 1, end):
        if x <= points[k, 0]:
            slope = (points[k, 1] - points[k - 1, 1]) / (points[k, 0] - points[k - 1, 0])
            return points[k, 1] + slope * (x - points[k, 0]), slope
    return points[end - 1, 1], 0.0


@kernel
def _at_cos_phi(own: np.record, points: Floats, p_kw: float) -> tuple[float, float]:
    """The kvar at this output, and their slope."""
    off, slope = _along(points, own.first, own.middle, p_kw)
    cosine, sine = 1 - abs(off), np.sqrt(abs(off) * (2 - abs(off)))
    tangent = math.copysign(sine / cosine, off)
    return p_kw * tangent, tangent + p_kw * slope / (cosine**2 * max(sine, 1e-3))


@kernel(inline="always")
def _within(
    own: np.record, p_kw: float, q_kvar: float, per_pu: float, per_kw: float
) -> tuple[float, float, float]:
    """Reactive power and its slopes for the voltage and the output, within the unit's limits."""
    if q_kvar < own.q_min_kvar:
        return own.q_min_kvar, 0.0, 0.0
    for most_kvar, fall in (
        (own.q_max_kvar, 0.0),
        (own.first_kvar, own.first_fall),
        (own.second_kvar, own.second_fall),
    ):
        if q_kvar > most_kvar - fall * p_kw:
            q_kvar, per_pu, per_kw = most_kvar - fall * p_kw, 0.0, -fall
    return q_kvar, per_pu, per_kw


@kernel(inline="always")
def _beside(rating_kva: float, part: float) -> tuple[float, float]:
    """What the rating leaves beside this active or reactive power, and the slope of that."""
    rest = np.sqrt(max(rating_kva**2 - part**2, 0.0))
    return rest, -part / max(rest, 1e-4 * rating_kva, 1e-12)


@kernel
def respond(inverters: Inverters, states: Records) -> None:
    """Fill in what each gives at its set-points and its voltage."""
    points = inverters.points
    for i, own in enumerate(inverters.settings):
        state = states[i]
        p_kw, q_kvar, kw_per_pu, kw_per_kw = state.set_kw, state.set_kvar, 0.0, 1.0
        mode, kvar_per_pu, kvar_per_kw = own.mode if state.active else SET_POINT, 0.0, 0.0
        state.volt_watt_kw, state.volt_watt_slope = np.inf, 0.0
        state.rated_kw, state.rated_slope = np.inf, 0.0
        if state.active and own.end > own.middle:
            most_kw, slope = _along(points, own.middle, own.end, state.v_pu)
            state.volt_watt_kw = max(most_kw, own.least_kw)
            state.volt_watt_slope = slope if most_kw >= own.least_kw else 0.0
        if mode == COS_PHI:
            state.rated_kw = own.giving_kw if p_kw >= 0.0 else own.taking_kw
        elif mode == VOLT_VAR:
            q_kvar, slope = _along(points, own.first, own.middle, state.v_pu)
            q_kvar, kvar_per_pu, kvar_per_kw = _within(own, p_kw, q_kvar, slope, 0.0)
            if own.reactive_priority:
                state.rated_kw, slope = _beside(own.rating_kva, q_kvar)
                state.rated_slope = slope * kvar_per_pu

        if state.capped and p_kw > state.volt_watt_kw:
            p_kw, kw_per_pu, kw_per_kw = state.volt_watt_kw, state.volt_watt_slope, 0.0
        if state.capped and abs(p_kw) > state.rated_kw:
            sign = math.copysign(1.0, p_kw)
            p_kw, kw_per_pu, kw_per_kw = sign * state.rated_kw, sign * state.rated_slope, 0.0

        if mode == COS_PHI:
            q_kvar, slope = _at_cos_phi(own, points, p_kw)
            q_kvar, kvar_per_pu, kvar_per_kw = _within(own, p_kw, q_kvar, 0.0, slope)
        if mode != SET_POINT and not own.reactive_priority:
            room_kvar, slope = _beside(own.rating_kva, p_kw)
            if abs(q_kvar) > room_kvar:
                sign = math.copysign(1.0, q_kvar)
                q_kvar, kvar_per_pu, kvar_per_kw = sign * room_kvar, 0.0, sign * slope
        state.p_kw, state.q_kvar = p_kw + 0.0, q_kvar + 0.0
        state.kva_per_pu = complex(kw_per_pu, kvar_per_pu + kvar_per_kw * kw_per_pu)
        state.kva_per_kw = complex(kw_per_kw, kvar_per_kw * kw_per_kw)


@kernel
def step_share(
    inverters: Inverters, states: Records, slot: Indices, mismatch: Complexes, step_pu: Floats
) -> tuple[float, bool]:
    """How much of a Newton step to take, and whether every curve is straight along all of it.

    A whole step can jump over the steep part of a curve, and the next one back again. So a step
    has to lower the mismatch by a tenth of what it would without corners. One that is cut short
    still passes the first corner, so that the next starts with the slope beyond it.

    `mismatch` has the kVA that the step would remove, and `slot` each inverter's place in it, or
    -1. `step_pu` is by inverter.
    """
    trial, left = states.copy(), np.empty_like(mismatch)
    longest = 1.0
    for own in step_pu:
        longest = min(longest, _LONGEST_STEP_PU / max(abs(own), _LONGEST_STEP_PU))
    before, low, high, share = _length(mismatch), 0.0, longest, longest
    for _ in range(_MOST_HALVINGS):
        for i, state in enumerate(states):
            trial[i].v_pu = state.v_pu + share * step_pu[i]
        respond(inverters, trial)
        for k in range(len(left)):
            left[k] = (1 - share) * mismatch[k]
        straight = True
        for i, state in enumerate(states):
            bend = complex(trial[i].p_kw - state.p_kw, trial[i].q_kvar - state.q_kvar)
            bend -= state.kva_per_pu * (trial[i].v_pu - state.v_pu)
            if slot[i] >= 0:
                left[slot[i]] += bend
                rounding_kva = _ROUNDING * inverters.settings[i].rating_kva
                straight &= abs(bend.real) + abs(bend.imag) <= rounding_kva
        if straight and share == 1.0:
            return 1.0, True
        after = _length(left)
        if after > (1 - 0.1 * share) * before:
            high = share
        elif share < longest and after < (1 - 0.9 * share) * before:
            low = share
        else:
            return share, False
        share = (low + high) / 2
    return max(high, 1e-9), False


@kernel
def _length(vector: Complexes) -> float:
    total = 0.0
    for part in vector:
        total += part.real**2 + part.imag**2
    return float(np.sqrt(total))


class Progress(NamedTuple):
    """Of an iteration that takes its steps by `step_share`."""

    least_kva: float  # its smallest mismatch since the last jump
    stalls: int  # the steps since that last fell
    jumps: int


@kernel
def past_stalls(
    share: float, mismatch: Complexes, is_unstable: bool, progress: Progress
) -> tuple[float, Progress]:
    """The share of a step to take after all, and the progress with it.

    Where a cut in active power raises the voltage that causes it, the mismatch can have a dip that
    is no solution. Beside the dip the Jacobian's determinant is negative, and the way on is against
    Newton's step. Any other stall is left by a whole step.
    """
    now_kva, stalls, jumps = _length(mismatch), progress.stalls, progress.jumps
    if now_kva < (1 - 1e-3) * progress.least_kva:
        return share, Progress(now_kva, 0, jumps)
    if stalls < _PATIENCE + jumps:
        return -1.0 if is_unstable else share, Progress(progress.least_kva, stalls + 1, jumps)
    return 1.0, Progress(np.inf, 0, jumps + 1)


@kernel
def held_back_kva(states: Records) -> complex:
    """By how much all of them together fall short of their set-points."""
    total = 0j
    for state in states:
        total += complex(state.set_kw - state.p_kw, state.set_kvar - state.q_kvar)
    return total
