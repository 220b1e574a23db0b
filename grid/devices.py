"""What a generator or a battery can do in one interval."""

import numpy as np

from mgcc.kernels import kernel

# What limits reactive power: a kVA circle, a limit either way, and two sides of a capability curve.
CAPABILITY = [
    ("rating_kva", "f8"),
    ("q_min_kvar", "f8"),
    ("q_max_kvar", "f8"),
    ("first_kvar", "f8"),  # where the side meets P = 0
    ("first_fall", "f8"),  # kvar for each kW
    ("second_kvar", "f8"),
    ("second_fall", "f8"),
]


@kernel
def reactive_range(unit: np.record, p_kw: float) -> tuple[float, float]:
    """For a record with the fields of `CAPABILITY`."""
    circle_kvar = np.sqrt(max(unit.rating_kva**2 - p_kw**2, 0.0))
    sides = (unit.first_kvar - unit.first_fall * p_kw, unit.second_kvar - unit.second_fall * p_kw)
    return max(unit.q_min_kvar, -circle_kvar), min(unit.q_max_kvar, circle_kvar, min(sides))


@kernel
def output_range(
    p_min_kw: float, available_kw: float, last_kw: float, ramp_kw: float
) -> tuple[float, float, bool]:
    """A unit's lowest and highest output if it runs, and whether it is too high up to stop.

    A unit may always start to its minimum and stop from it. Losing availability overrides
    the ramp. A unit that cannot reach its minimum has the range (0, 0).
    """
    if available_kw <= 0.0 or available_kw < p_min_kw * (1 - 1e-12):
        return 0.0, 0.0, False
    highest = min(available_kw, max(last_kw + ramp_kw, p_min_kw))
    lowest = min(max(last_kw - ramp_kw, p_min_kw), highest)
    return lowest, highest, last_kw > max(ramp_kw, p_min_kw) * (1 + 1e-9)


@kernel
def energy_change_kwh(
    p_kw: float, hours: float, charge_efficiency: float, discharge_efficiency: float
) -> float:
    """The change in stored energy when a battery feeds `p_kw` into the feeder."""
    if p_kw > 0.0:
        return -p_kw * hours / discharge_efficiency
    return -p_kw * hours * charge_efficiency
