"""What a generator or a battery can do in one interval."""

from numba import njit


@njit(cache=True)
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


@njit(cache=True)
def energy_change_kwh(
    p_kw: float, hours: float, charge_efficiency: float, discharge_efficiency: float
) -> float:
    """The change in stored energy when a battery feeds `p_kw` into the feeder."""
    if p_kw > 0.0:
        return -p_kw * hours / discharge_efficiency
    return -p_kw * hours * charge_efficiency
