"""What the decision tree knows of an operating point: quantities a controller can work out.

Most are sums over the units, which cost next to nothing. The last few come from a load flow of the
island, which is solved only if the tree asks for one of them.
"""

import math
from typing import NamedTuple

import numpy as np

from mgcc.grid.arrays import Floats, Indices, Records
from mgcc.grid.devices import reactive_range
from mgcc.grid.security.first_instant import forming_duty
from mgcc.grid.security.islanding import SettledFigures, settled_figures, settled_island
from mgcc.grid.security.safe_step import safe_step_kw
from mgcc.grid.security.system import RENEWABLE, STORAGE, OperatingPoint, System
from mgcc.kernels import kernel, pinned

# Name and unit, in the order in which `features_of` gives them.
QUICK_FEATURES = (
    ("import", "kW"),
    ("load", "kW"),
    ("grid-forming capacity", "kVA"),
    ("import beyond storage headroom", "kW"),
    ("import beyond storage headroom", "% of load"),
    ("import beyond all reserve", "% of load"),
    ("export beyond room to charge", "kW"),
    ("export beyond all room to back off", "% of load"),
    ("rate of frequency fall", "Hz/s"),
    ("rate of fall after shedding", "Hz/s"),
    ("rate of frequency rise", "Hz/s"),
    ("frequency fall on droop", "Hz"),
    ("reactive capability needed", "%"),
    ("lowest source voltage expected", "pu"),
    ("first-instant loading", "%"),
    ("load on grid-forming capacity", "%"),
    ("import beyond the safe step", "% of load"),
    ("export beyond the safe step", "% of load"),
    ("first rate of change of frequency", "Hz/s"),
)
# In the order of `SettledFigures`. All are 0 where the island has no steady state.
FLOW_FEATURES = (
    ("island's frequency", "Hz"),
    ("island's lowest source voltage", "pu"),
    ("island's lowest voltage", "pu"),
    ("island's highest voltage", "pu"),
    ("island's highest branch loading", "of its rating"),
)
FEATURES = QUICK_FEATURES + FLOW_FEATURES
IMPORT, FORMING_CAPACITY, BEYOND_HEADROOM, BEYOND_RESERVE = 0, 2, 4, 5
STEP_LOADING, FORMING_LOAD, BEYOND_SAFE_IMPORT, BEYOND_SAFE_EXPORT, FIRST_ROCOF = range(14, 19)
_TINY = 1e-3  # keeps ratios finite, and readable, when nothing is running
_NO_STEADY_STATE = SettledFigures(*[math.nan] * len(FLOW_FEATURES))


def features_of(system: System, point: OperatingPoint) -> list[float]:
    quick = quick_features(system, point)
    return quick + flow_features(system, point, quick)


def quick_features(system: System, point: OperatingPoint) -> list[float]:
    features = np.empty(len(QUICK_FEATURES))
    rules = system.rules
    _features(system.units, system.bus, point, rules.behaviour, rules.relay_stages, features)
    values: list[float] = features.tolist()
    return values


def flow_features(system: System, point: OperatingPoint, quick: list[float]) -> list[float]:
    return [0.0 if math.isnan(value) else value for value in expected_state(system, point, quick)]


def feature_ratios(system: System, point: OperatingPoint, with_flow: bool) -> Floats:
    """Each feature's numerator and denominator. Those of the flow are NaN where there is none."""
    rules = system.rules
    ratios = _ratios(system.units, system.bus, point, rules.behaviour, rules.relay_stages)
    quick = (ratios[:, 0] / ratios[:, 1]).tolist()
    state = expected_state(system, point, quick) if with_flow else _NO_STEADY_STATE
    return np.vstack((ratios, [(value, 1.0) for value in state]))


def expected_state(system: System, point: OperatingPoint, quick: list[float]) -> SettledFigures:
    """Where the island would settle, if relays shed what storage cannot take over."""
    rules = system.rules
    # Load falls with frequency, which covers a small deficit before any relay is reached.
    relief = rules.load_damping / rules.nominal_hz
    most_relief = rules.sheddable_share + relief * (rules.nominal_hz - rules.f_min_hz)
    if not quick[FORMING_CAPACITY] or quick[BEYOND_RESERVE] / 100 > most_relief:
        return _NO_STEADY_STATE
    shed_share, deficit_share = 0.0, quick[BEYOND_HEADROOM] / 100
    for below_hz, share in sorted(rules.shedding, reverse=True):
        if deficit_share > shed_share + (1 - shed_share) * relief * (rules.nominal_hz - below_hz):
            shed_share = min(shed_share + share, 1.0)
    return settled_figures(system, point, settled_island(system, point, shed_share))


@pinned
@kernel
def _features(
    units: Records,
    bus: Indices,
    point: OperatingPoint,
    behaviour: Records,
    stages: Floats,
    features: Floats,
) -> None:
    for index, ratio in enumerate(_ratios(units, bus, point, behaviour, stages)):
        features[index] = ratio[0] / ratio[1]


class _Reserves(NamedTuple):
    """Sums over the running units. Inertia is in kW per Hz/s, and a gain in kW per Hz."""

    storage_up_kw: float
    storage_down_kw: float
    all_up_kw: float
    all_down_kw: float
    inertia: float
    virtual_inertia: float
    storage_gain: float
    gain: float


@kernel
def _reserves(units: Records, point: OperatingPoint, nominal_hz: float) -> _Reserves:
    storage_up, storage_down, all_up, all_down = 0.0, 0.0, 0.0, 0.0
    inertia, virtual_inertia, storage_gain, gain = 0.0, 0.0, 0.0, 0.0
    for i, unit in enumerate(units):
        if not point.running[i]:
            continue
        up, down = point.highest_kw[i] - point.p_kw[i], point.p_kw[i] - point.lowest_kw[i]
        own_gain = unit.rating_kva / (unit.droop * nominal_hz)
        own_inertia = 2 * unit.inertia_s * unit.rating_kva / nominal_hz
        all_down += down
        if unit.role != RENEWABLE:
            all_up, gain = all_up + up, gain + own_gain
        if unit.role == STORAGE:
            storage_up, storage_down = storage_up + up, storage_down + down
            virtual_inertia += own_inertia
            storage_gain += own_gain if (up if point.grid_kw > 0.0 else down) > 0.0 else 0.0
        else:
            inertia += own_inertia
    return _Reserves(
        storage_up, storage_down, all_up, all_down, inertia, virtual_inertia, storage_gain, gain
    )


@kernel
def _reactive_capability_kvar(
    units: Records, point: OperatingPoint, fall_hz: float, nominal_hz: float
) -> float:
    """Of the grid-forming units, once their droop has answered this fall of frequency."""
    capability_kvar = 0.0
    for i, unit in enumerate(units):
        if point.running[i] and unit.role != RENEWABLE:
            p_kw = point.p_kw[i] + fall_hz * unit.rating_kva / (unit.droop * nominal_hz)
            p_kw = min(max(p_kw, point.lowest_kw[i]), point.highest_kw[i])
            capability_kvar += reactive_range(unit, p_kw)[1]
    return max(capability_kvar, _TINY)


@kernel
def _expected_voltage(
    units: Records, bus: Indices, point: OperatingPoint, use: float, voltage_droop: float
) -> float:
    """At the lowest grid-forming unit, if all use this share of their reactive capability."""
    forming_kva, weighted_v, lowest_v = 0.0, 0.0, np.inf
    for i, unit in enumerate(units):
        if point.running[i] and unit.role != RENEWABLE:
            forming_kva += unit.rating_kva
            weighted_v += unit.rating_kva * point.v_pu[bus[i]]
            lowest_v = min(lowest_v, point.v_pu[bus[i]])
    if forming_kva == 0.0:
        return 0.0
    mean_v = (1 - voltage_droop * min(use, 1.0)) / np.sqrt(max(use, 1.0))
    return float(mean_v + lowest_v - weighted_v / forming_kva)


@kernel
def _mean_rate(step_kw: float, inertia: float, gain: float, window_s: float) -> float:
    """Of frequency over the window, for a step against inertia and a gain that acts at once."""
    return -step_kw * math.expm1(-gain * window_s / inertia) / (gain * window_s)


@kernel
def _ratios(
    units: Records, bus: Indices, point: OperatingPoint, behaviour: Records, stages: Floats
) -> Floats:
    rules, grid_kw = behaviour[0], point.grid_kw
    load_kw = -point.p_kw[len(units) :].sum()
    per_cent = max(load_kw, _TINY) / 100
    reserves = _reserves(units, point, rules.nominal_hz)
    load_inertia = max(2 * rules.load_inertia_s * load_kw / rules.nominal_hz, _TINY)
    inertia, gain = reserves.inertia + load_inertia, max(reserves.gain, _TINY)
    deficit_kw, surplus_kw = grid_kw - reserves.storage_up_kw, -grid_kw - reserves.storage_down_kw

    # What storage cannot take over is mostly shed, and takes its reactive power with it.
    kept = 1 - min(max(deficit_kw / max(load_kw, _TINY), 0.0), rules.sheddable_share)
    needed_kvar = kept * (point.grid_kvar + point.q_kvar[: len(units)].sum())
    capability_kvar = _reactive_capability_kvar(units, point, grid_kw / gain, rules.nominal_hz)
    use = needed_kvar / capability_kvar
    duty_kva, short_time_kva, forming_kva = forming_duty(units, point, rules.inverter_overload)

    damping, window_s = (
        max(rules.load_damping * load_kw / rules.nominal_hz, _TINY),
        rules.rocof_window_s,
    )
    with_storage = (inertia + reserves.virtual_inertia, damping + reserves.storage_gain)
    first_rate = max(
        _mean_rate(abs(grid_kw), *with_storage, window_s),
        _mean_rate(max(deficit_kw, surplus_kw), inertia, damping, window_s),
    )
    safe_import_kw, safe_export_kw = 0.0, 0.0
    if forming_kva > 0.0:
        safe_import_kw = safe_step_kw(units, point, rules, stages, inertia, damping, True)
        safe_export_kw = safe_step_kw(units, point, rules, stages, inertia, damping, False)
    return np.array(
        [
            (grid_kw, 1.0),
            (load_kw, 1.0),
            (forming_kva, 1.0),
            (deficit_kw, 1.0),
            (deficit_kw, per_cent),
            (grid_kw - reserves.all_up_kw, per_cent),
            (surplus_kw, 1.0),
            (-grid_kw - reserves.all_down_kw, per_cent),
            (deficit_kw, inertia),
            (deficit_kw - rules.sheddable_share * load_kw, inertia),
            (surplus_kw, inertia),
            (grid_kw, gain),
            (100 * needed_kvar, capability_kvar),
            (_expected_voltage(units, bus, point, use, rules.voltage_droop), 1.0),
            (100 * duty_kva, max(short_time_kva, _TINY)),
            (100 * load_kw, max(forming_kva, _TINY)),
            (grid_kw - safe_import_kw, per_cent),
            (-grid_kw - safe_export_kw, per_cent),
            (first_rate, 1.0),
        ]
    )
