"""An estimate of the largest exchange whose loss keeps the frequency within its limits.

It takes the frequency to run to its limit along a quarter of a sine wave, and to turn there. Two
balances then fix the step and the time of the turn: of power at the turn, and of energy until then.
Storage answers at once, and the other units follow their droop through their lags. The load that
relays shed counts in full, unless the fall is so fast that they trip too late.
"""

import math

import numpy as np

from mgcc.grid.arrays import Floats, Records
from mgcc.grid.security.system import RENEWABLE, STORAGE, OperatingPoint
from mgcc.kernels import kernel

_SHORTEST_S, _LONGEST_S = 0.01, 100.0  # until the turn
_HALVINGS = 13
_PIECES = 6
_SWING = np.sin(np.linspace(0, math.pi / 2, _PIECES + 1))  # as a share of the way to the limit


@kernel
def safe_step_kw(
    units: Records,
    point: OperatingPoint,
    rules: np.record,
    stages: Floats,
    inertia: float,
    damping: float,
    falling: bool,
) -> float:
    """The import if the frequency is `falling`, and otherwise the export."""
    reach_hz = rules.nominal_hz - rules.f_min_hz if falling else rules.f_max_hz - rules.nominal_hz
    at_once_kw = 0.0
    # Units with the same lag are taken together.
    lags_s, asked_kw, groups = np.empty(len(units)), np.zeros((len(units), len(_SWING))), 0
    for i, unit in enumerate(units):
        if not point.running[i] or (falling and unit.role == RENEWABLE):
            continue
        p_kw, gain = point.p_kw[i], unit.rating_kva / (unit.droop * rules.nominal_hz)
        room_kw = max(point.highest_kw[i] - p_kw if falling else p_kw - point.lowest_kw[i], 0.0)
        if unit.role == STORAGE:
            at_once_kw += min(room_kw, gain * reach_hz)
            continue
        group = 0
        while group < groups and lags_s[group] != unit.lag_s:
            group += 1
        lags_s[group], groups = unit.lag_s, max(groups, group + 1)
        deadband_hz = rules.renewable_deadband_hz if unit.role == RENEWABLE else 0.0
        for k, share in enumerate(_SWING):
            asked_kw[group, k] += min(room_kw, gain * max(share * reach_hz - deadband_hz, 0.0))
    step_kw = _lagging_step_kw(lags_s[:groups], asked_kw, inertia * reach_hz, damping * reach_hz)
    if not (falling and len(stages)):
        return float(at_once_kw + step_kw)
    load_kw = -point.p_kw[len(units) :].sum()
    step_kw += rules.sheddable_share * (load_kw - damping * reach_hz)
    island, lagging = (inertia, damping, load_kw), (lags_s[:groups], asked_kw)
    low_kw, high_kw, safe_kw = 0.0, step_kw, 0.0
    for _ in range(_HALVINGS):
        deficit_kw = (low_kw + high_kw) / 2
        help_kw = _help_if_arrested_kw(rules, stages, island, lagging, deficit_kw)
        if help_kw >= 0.0:
            low_kw, safe_kw = deficit_kw, deficit_kw + help_kw
        else:
            high_kw = deficit_kw
    return float(at_once_kw + (step_kw if high_kw == step_kw else min(step_kw, safe_kw)))


@kernel
def _help_if_arrested_kw(
    rules: np.record,
    stages: Floats,
    island: tuple[float, float, float],
    lagging: tuple[Floats, Floats],
    deficit_kw: float,
) -> float:
    """The lagging units' mean output until the last relay trips, or -1 if the limit is broken.

    `deficit_kw` is the step less that output. What the relays leave of the step, the units have
    to make up before inertia has used the rest of the way to the limit.
    """
    inertia, damping, load_kw = island
    taken_s, fall_hz = _until_all_trip(rules, stages, island, deficit_kw)
    left_hz = rules.nominal_hz - rules.f_min_hz - fall_hz
    if left_hz < 0.0:
        return -1.0
    taken_s, output_kw, mean_kw, ramp_kw_per_s = max(taken_s, _SHORTEST_S), 0.0, 0.0, 0.0
    for group, lag_s in enumerate(lagging[0]):
        asked_kw = lagging[1][group]
        own_kw, energy_kws = _through_a_lag(asked_kw, taken_s / _PIECES, lag_s)
        output_kw, mean_kw = output_kw + own_kw, mean_kw + energy_kws / taken_s
        ramp_kw_per_s += (asked_kw[-1] - own_kw) / lag_s
    relief_kw = damping * (1 - rules.sheddable_share) * (fall_hz + left_hz)
    left_kw = deficit_kw + mean_kw - output_kw - rules.sheddable_share * load_kw - relief_kw
    arrested = left_kw <= 0.0 or left_kw**2 <= 2 * ramp_kw_per_s * inertia * left_hz
    return max(mean_kw, 0.0) if arrested else -1.0


@kernel
def _until_all_trip(
    rules: np.record, stages: Floats, island: tuple[float, float, float], deficit_kw: float
) -> tuple[float, float]:
    """The time and the fall of frequency by then, with inertia and load alone against a deficit."""
    inertia, damping, load_kw = island
    load_inertia = 2 * rules.load_inertia_s * load_kw / rules.nominal_hz
    trips_at, crossed, tripped = np.full(len(stages), np.inf), 0, 0
    now, fall_hz, shed = 0.0, 0.0, 0.0
    while tripped < len(stages):
        relief = damping * max(1 - shed, 1e-3)
        final_hz = (deficit_kw - shed * load_kw) / relief
        constant_s = max(inertia - shed * load_inertia, 1e-3 * inertia) / relief
        crosses_at = np.inf
        if crossed < len(stages) and final_hz > -stages[crossed, 0]:
            left_hz = final_hz + stages[crossed, 0]
            crosses_at = now + constant_s * math.log(max((final_hz - fall_hz) / left_hz, 1.0))
        then = min(crosses_at, trips_at[tripped])
        if then == np.inf:
            break
        now, fall_hz = then, final_hz + (fall_hz - final_hz) * math.exp((now - then) / constant_s)
        if fall_hz > rules.nominal_hz - rules.f_min_hz:
            break
        if then == crosses_at:
            trips_at[crossed], crossed = now + rules.relay_delay_s, crossed + 1
        else:
            shed, tripped = shed + stages[tripped, 1], tripped + 1
    return now, fall_hz


@kernel
def _lagging_step_kw(
    lags_s: Floats, asked_kw: Floats, inertia_kws: float, relief_kw: float
) -> float:
    """Inertia gives `inertia_kws` on the way to the limit, and the load `relief_kw` once there."""
    early_s, late_s, step_kw = _SHORTEST_S, _LONGEST_S, relief_kw
    for _ in range(_HALVINGS if len(lags_s) else 0):
        turn_s = math.sqrt(early_s * late_s)
        step_kw, given_kws = relief_kw, relief_kw * turn_s * 2 / math.pi
        for group, lag_s in enumerate(lags_s):
            output_kw, energy_kws = _through_a_lag(asked_kw[group], turn_s / _PIECES, lag_s)
            step_kw, given_kws = step_kw + output_kw, given_kws + energy_kws
        if step_kw * turn_s - given_kws < inertia_kws:
            early_s = turn_s
        else:
            late_s = turn_s
    return step_kw


@kernel
def _through_a_lag(asked_kw: Floats, piece_s: float, lag_s: float) -> tuple[float, float]:
    """The last output and the energy given, for an input that is linear in each piece."""
    decay, output_kw, asked_kws = math.exp(-piece_s / lag_s), 0.0, 0.0
    for k in range(_PIECES):
        behind_kw = (asked_kw[k + 1] - asked_kw[k]) * lag_s / piece_s
        output_kw = asked_kw[k + 1] - behind_kw + (output_kw - asked_kw[k] + behind_kw) * decay
        asked_kws += (asked_kw[k] + asked_kw[k + 1]) / 2 * piece_s
    return output_kw, asked_kws - lag_s * output_kw
