"""PV and wind output from the weather, after Mohamed (2008), sections 2.6.3 and 2.5.7."""

import numpy as np

from mgcc.grid.arrays import Floats

_SHEAR = 1 / 7  # over open land


def cell_temperature(irradiance: Floats, air_c: Floats, noct: float) -> Floats:
    """NOCT is the cell's temperature at 800 W/m² and 20 °C."""
    return air_c + (noct - 20) * irradiance / 800


def pv_share(irradiance: Floats, cell_c: Floats, temperature_coefficient: float) -> Floats:
    """Equation 2.59, as a share of the power at 1,000 W/m² and 25 °C."""
    return irradiance / 1000 * (1 + temperature_coefficient * (cell_c - 25))


def speed_at(speed: Floats, measured_m: float, hub_m: float) -> Floats:
    return speed * float((hub_m / measured_m) ** _SHEAR)


def wind_power(
    speed: Floats,
    speeds: tuple[float, float, float],
    curve: tuple[float, float, float],
    rated_power: float,
) -> Floats:
    """Equation 2.52: `curve` is a·V² + b·V + c from cut-in to the rated speed of `speeds`."""
    cut_in, rated, cut_out = speeds
    power = np.where(speed < rated, np.polyval(curve, speed).clip(min=0), rated_power)
    return np.where(np.isnan(speed), np.nan, power * ((cut_in <= speed) & (speed < cut_out)))


def plain_curve(cut_in: float, rated: float, rated_power: float) -> tuple[float, float, float]:
    """The curve with no linear term that rises from nothing to the rated power."""
    a = rated_power / (rated**2 - cut_in**2)
    return a, 0.0, -a * cut_in**2
