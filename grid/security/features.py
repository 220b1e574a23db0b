"""What the decision tree knows of an operating point: quantities a controller can measure."""

import numpy as np
from numba import njit

from mgcc.grid.arrays import Floats, Indices, Records
from mgcc.grid.devices import reactive_range
from mgcc.grid.pinning import pinned
from mgcc.grid.security.system import RENEWABLE, STORAGE, OperatingPoint, System

# Name and unit, in the order in which `features_of` gives them.
FEATURES = (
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
)
_TINY = 1e-3  # keeps ratios finite, and readable, when nothing is running


def feature_ratios(system: System, point: OperatingPoint) -> Floats:
    """Each feature's numerator and denominator."""
    return _ratios(system.units, system.bus, point, *system.rules.behaviour)


def features_of(system: System, point: OperatingPoint) -> Floats:
    features = np.empty(len(FEATURES))
    _features(system.units, system.bus, point, system.rules.behaviour, features)
    return features


@pinned
@njit(cache=True)
def _features(
    units: Records,
    bus: Indices,
    point: OperatingPoint,
    behaviour: tuple[float, float, float, float],
    features: Floats,
) -> None:
    for index, ratio in enumerate(_ratios(units, bus, point, *behaviour)):
        features[index] = ratio[0] / ratio[1]


@njit(cache=True)
def _ratios(
    units: Records,
    bus: Indices,
    point: OperatingPoint,
    nominal_hz: float,
    load_inertia_s: float,
    voltage_droop: float,
    shed_share: float,
) -> Floats:
    load_kw = -point.p_kw[len(units) :].sum()
    needed_kvar = point.grid_kvar + point.q_kvar[: len(units)].sum()
    inertia = max(2 * load_inertia_s * load_kw / nominal_hz, _TINY)
    storage_up, storage_down, all_up, all_down, gain = 0.0, 0.0, 0.0, 0.0, 0.0
    forming_kva, weighted_v, lowest_v = 0.0, 0.0, np.inf
    for i, unit in enumerate(units):
        if not point.running[i]:
            continue
        up, down = point.highest_kw[i] - point.p_kw[i], point.p_kw[i] - point.lowest_kw[i]
        all_down += down
        if unit.role == STORAGE:
            storage_up, storage_down = storage_up + up, storage_down + down
        else:
            inertia += 2 * unit.inertia_s * unit.rating_kva / nominal_hz
        if unit.role != RENEWABLE:
            all_up, forming_kva = all_up + up, forming_kva + unit.rating_kva
            gain += unit.rating_kva / (unit.droop * nominal_hz)
            weighted_v += unit.rating_kva * point.v_pu[bus[i]]
            lowest_v = min(lowest_v, point.v_pu[bus[i]])

    fall_hz, capability_kvar = point.grid_kw / max(gain, _TINY), 0.0
    for i, unit in enumerate(units):
        if point.running[i] and unit.role != RENEWABLE:
            p_kw = point.p_kw[i] + fall_hz * unit.rating_kva / (unit.droop * nominal_hz)
            p_kw = min(max(p_kw, point.lowest_kw[i]), point.highest_kw[i])
            capability_kvar += reactive_range(unit, p_kw)[1]

    deficit_kw, surplus_kw = point.grid_kw - storage_up, -point.grid_kw - storage_down
    # What storage cannot take over is mostly shed, and takes its reactive power with it.
    kept = 1 - min(max(deficit_kw / max(load_kw, _TINY), 0.0), shed_share)
    use = kept * needed_kvar / max(capability_kvar, _TINY)
    expected_v = 0.0
    if forming_kva > 0.0:
        expected_v = (1 - voltage_droop * min(use, 1.0)) / np.sqrt(max(use, 1.0))
        expected_v += lowest_v - weighted_v / forming_kva
    per_cent = max(load_kw, _TINY) / 100
    return np.array(
        [
            (point.grid_kw, 1.0),
            (load_kw, 1.0),
            (forming_kva, 1.0),
            (deficit_kw, 1.0),
            (deficit_kw, per_cent),
            (point.grid_kw - all_up, per_cent),
            (surplus_kw, 1.0),
            (-point.grid_kw - all_down, per_cent),
            (deficit_kw, inertia),
            (deficit_kw - shed_share * load_kw, inertia),
            (surplus_kw, inertia),
            (point.grid_kw, max(gain, _TINY)),
            (100 * kept * needed_kvar, max(capability_kvar, _TINY)),
            (expected_v, 1.0),
        ]
    )
