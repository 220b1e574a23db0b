"""What a battery's charge lets it give and take at the moment when the grid is lost."""

from mgcc.grid.arrays import Records, records
from mgcc.grid.security.system import OperatingPoint, System
from mgcc.kernels import kernel

CHARGE = records(
    [
        ("stored_kwh", "f8"),  # above its lowest level
        ("room_kwh", "f8"),  # below its highest
        ("charge_efficiency", "f8"),
        ("discharge_efficiency", "f8"),
    ]
)
_ROUNDING_KWH = 1e-6


def with_charges(system: System, point: OperatingPoint, charges: Records) -> OperatingPoint:
    """The point with each store limited to the power that it can keep up for the hold time.

    The stores are the last of the units. One that has just run empty or full stops, and the grid
    takes over from it. The arrays of `point` are changed in place.
    """
    grid_kw = _limit(system.units, point, charges, system.rules.hold_s / 3600)
    return point if grid_kw == point.grid_kw else point._replace(grid_kw=grid_kw)


@kernel
def _limit(units: Records, point: OperatingPoint, charges: Records, hours: float) -> float:
    grid_kw = point.grid_kw
    for row, charge in enumerate(charges, len(units) - len(charges)):
        giving_kw, taking_kw = 0.0, 0.0
        if point.running[row] and charge.stored_kwh > _ROUNDING_KWH:
            giving_kw = charge.stored_kwh * charge.discharge_efficiency / hours
        if point.running[row] and charge.room_kwh > _ROUNDING_KWH:
            taking_kw = charge.room_kwh / charge.charge_efficiency / hours
        highest_kw = min(giving_kw, units[row].p_max_kw)
        lowest_kw = max(-taking_kw, units[row].p_min_kw)
        p_kw = min(max(point.p_kw[row], lowest_kw), highest_kw)
        grid_kw += point.p_kw[row] - p_kw
        point.p_kw[row], point.lowest_kw[row], point.highest_kw[row] = p_kw, lowest_kw, highest_kw
    return grid_kw
