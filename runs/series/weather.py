"""A PV or wind source's availability from its weather file."""

import dataclasses
import re

import numpy as np
import pandas as pd

from mgcc.agents.devices.specs.source import SourceSpec
from mgcc.agents.devices.specs.weather import Weather
from mgcc.grid import renewables
from mgcc.grid.arrays import Floats
from mgcc.grid.dynamics.panel import panel_share
from mgcc.runs.errors import InputError, require_extra, suggest
from mgcc.runs.series.series_file import Column, SeriesFile
from mgcc.runs.series.units import TEMPERATURES
from mgcc.runs.sheets.cells import plain

# By quantity, the names that files give it, without their units.
_NAMES = {
    "poa": "poa|poa global|g\\(i\\)|gti|global tilted irradiance|plane of array irradiance",
    "poa_direct": "poa direct|gb\\(i\\)",
    "poa_sky": "poa sky diffuse|gd\\(i\\)",
    "poa_ground": "poa ground diffuse|gr\\(i\\)",
    "ghi": "ghi|g\\(h\\)|global horizontal irradiance|irradiance|shortwave radiation",
    "dni": "dni|gb\\(n\\)|direct normal irradiance",
    "dhi": "dhi|gd\\(h\\)|diffuse horizontal irradiance|diffuse radiation",
    "temp_air": "temp air|t2m|temp|temperature|air temperature|temperature 2m|temperatur",
    "wind_speed": "wind speed|windspeed|wind|ws10m|wind speed 10m|windspeed 10m",
}
# Each unit's factor and offset, and the range that shows a value to be in no other unit.
_Kind = tuple[dict[str, tuple[float, float]], float, float]
_IRRADIANCE: _Kind = ({"w/m2": (1, 0), "kw/m2": (1000, 0)}, -20, 1600)
_KINDS: dict[str, _Kind] = {
    "temp_air": (TEMPERATURES, -70, 60),
    "wind_speed": (
        {"m/s": (1, 0), "km/h": (1 / 3.6, 0), "mph": (0.44704, 0), "kn": (0.51444, 0)},
        0,
        100,
    ),
}


class _Quantities:
    """All on the intervals of the first that is read."""

    def __init__(self, file: SeriesFile, weather: Weather) -> None:
        self._file, self._chosen = file, weather.columns
        self.grid: Column | None = None
        for quantity in weather.columns:
            if quantity not in _NAMES:
                raise InputError(f"columns has no {quantity!r}; {suggest(quantity, _NAMES)}")

    def name(self, quantity: str) -> str | None:
        def bare(title: str) -> str:
            return plain(
                re.sub(r"\s*[\[(][^\])]{2,}[\])]|\s*\[.\]|\s+\(.\)", "", title).replace("_", " ")
            )

        known = (
            title for title in self._file.header if re.fullmatch(_NAMES[quantity], bare(title))
        )
        return self._chosen.get(quantity) or next(known, None)

    def read(self, quantity: str) -> Floats:
        name = self.name(quantity)
        if name is None:
            raise InputError(
                f'it has no column for {quantity}; set columns = {{ {quantity} = "..." }}'
            )
        column = self._file.read(name)
        self.grid = self.grid or column
        units, lowest, highest = _KINDS.get(quantity, _IRRADIANCE)
        unit = (
            (column.unit or next(iter(units)))
            .lower()
            .replace("²", "2")
            .replace("^", "")
            .replace(" ", "")
        )
        if quantity not in _KINDS and unit.endswith("wh/m2"):
            units = {unit: (3600 / column.placed.step_s * (1000 if unit[0] == "k" else 1), 0)}
        if unit not in units:
            raise InputError(f"{name!r} is in {column.unit}; use {' or '.join(units)}")
        values = column.placed.values * units[unit][0] + units[unit][1]
        for row in np.flatnonzero((values < lowest) | (values > highest))[:1]:
            raise InputError(
                f"row {column.placed.lines[row]}: {column.placed.values[row]:g} cannot be {name!r} "
                f"in {unit}; mend it, or put the unit in the header"
            )
        own, common = column.placed, self.grid.placed
        places = np.arange(len(common.values)) + (common.first_s - own.first_s) // own.step_s
        inside = (places >= 0) & (places < len(values))
        return np.where(inside, values[places.clip(0, len(values) - 1)], np.nan)


def availability(source: SourceSpec, weather: Weather, file: SeriesFile) -> Column:
    """As a share of `p_max_kw`, on the file's own intervals."""
    if file.timing is None:
        raise InputError("weather needs a column of dates and times")
    quantities = _Quantities(file, weather)
    if source.kind == "pv":
        irradiance = _on_the_panel(quantities, weather, file).clip(min=0)
        cell_c = renewables.cell_temperature(irradiance, quantities.read("temp_air"), weather.noct)
        share = renewables.pv_share(irradiance, cell_c, weather.temperature_coefficient)
        if weather.panel == "single-diode":
            require_extra("data", "pvlib")
            share = panel_share(irradiance, cell_c)
        share *= 1 - weather.losses
    else:
        speed = quantities.read("wind_speed")
        speed = renewables.speed_at(speed, weather.measured_m, weather.hub_m or weather.measured_m)
        rated_kw = source.p_max_kw if weather.rated_kw is None else weather.rated_kw
        a, b, c = weather.power_curve or renewables.plain_curve(
            weather.cut_in, weather.rated, rated_kw
        )
        speeds = (weather.cut_in, weather.rated, weather.cut_out)
        share = renewables.wind_power(speed, speeds, (a, b, c), rated_kw) / (source.p_max_kw or 1)
    assert quantities.grid is not None
    placed = dataclasses.replace(quantities.grid.placed, values=share.clip(0, 1))
    return Column("weather", None, placed, dated=True)


def _on_the_panel(quantities: _Quantities, weather: Weather, file: SeriesFile) -> Floats:
    parts = ["poa"] if quantities.name("poa") else ["poa_direct", "poa_sky", "poa_ground"]
    if all(map(quantities.name, parts)):
        if given := weather.given("tilt", "azimuth", "latitude", "longitude"):
            raise InputError(f"it gives the irradiance on the panel already; remove {given[0]}")
        total: Floats = np.sum([quantities.read(part) for part in parts], axis=0)
        return total
    ghi = quantities.read("ghi")
    if weather.tilt == 0:
        return ghi
    require_extra("data", "pvlib")
    from pvlib import irradiance, solarposition

    assert quantities.grid is not None
    assert file.timing is not None
    latitude, longitude = (_coordinate(weather, file, name) for name in ("latitude", "longitude"))
    placed, offset_h = quantities.grid.placed, file.note(r"irradiance time offset.*?")
    # The sun is placed where the value was sampled, or else in the middle of its interval.
    within_s = file.timing.sampled_s or (3600 * float(offset_h) if offset_h else placed.step_s / 2)
    seconds = placed.first_s + within_s + placed.step_s * np.arange(len(ghi))
    times = pd.DatetimeIndex(pd.to_datetime(seconds.round(), unit="s", utc=True))
    sun = solarposition.get_solarposition(times, latitude, longitude)
    zenith, azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
    if np.nansum(ghi[zenith > 96]) > 0.02 * np.nansum(ghi):
        raise InputError("it has sunshine at night; check zone, stamps, latitude and longitude")
    if quantities.name("dni") and quantities.name("dhi"):
        dni, dhi = quantities.read("dni"), quantities.read("dhi")
    else:
        split = irradiance.erbs(ghi, zenith, times.day_of_year.to_numpy())
        dni, dhi = split["dni"], split["dhi"]
    facing = (180.0 if latitude >= 0 else 0.0) if weather.azimuth is None else weather.azimuth
    panel = irradiance.get_total_irradiance(weather.tilt, facing, zenith, azimuth, dni, ghi, dhi)
    return np.asarray(panel["poa_global"], np.float64)


def _coordinate(weather: Weather, file: SeriesFile, name: str) -> float:
    if (given := getattr(weather, name)) is not None:
        return float(given)
    try:
        return float(file.note(rf"{name}[^:=]*") or "")
    except ValueError:
        raise InputError(f"it does not give its {name}; set that") from None
