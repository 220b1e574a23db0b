"""A PV or wind source's availability from its weather file."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mgcc.agents.specs.source import SourceSpec
from mgcc.agents.specs.weather import Weather
from mgcc.grid import renewables
from mgcc.grid.arrays import Floats
from mgcc.grid.dynamics.panel import panel_share
from mgcc.runs.errors import InputError, require_extra
from mgcc.runs.inputs.series.clock import Clock
from mgcc.runs.inputs.series.describing import amount, columns_in_words, reading_in_words
from mgcc.runs.inputs.series.fitting import fit_to_run
from mgcc.runs.inputs.series.providers import is_of_a_moment
from mgcc.runs.inputs.series.resampling import resample
from mgcc.runs.inputs.series.series_file import SeriesFile
from mgcc.runs.inputs.series.weather_columns import WeatherColumns, unit_used_for

_PARTS_ON_THE_PANEL = ("poa_direct", "poa_sky", "poa_ground")


def availability(
    source: SourceSpec, file: SeriesFile, path: Path, clock: Clock
) -> tuple[Floats, str]:
    """As a share of `p_max_kw` in each interval of the run, and a line on how it was read."""
    weather, is_pv = source.weather, source.kind == "pv"
    assert weather is not None
    columns = WeatherColumns(file, weather, ("ghi", "poa", "poa_sky") if is_pv else ("wind_speed",))
    if columns.reader.timing is None:
        raise InputError("weather needs a column of dates and times")
    if is_pv:
        measured, on_the_panel = _sunlight(columns, weather)
        share = _pv_share(on_the_panel.clip(min=0), columns.read("temp_air"), weather)
    else:
        if weather.cumulative:
            raise InputError("a wind speed is no running total; remove cumulative")
        measured = columns.read("wind_speed")
        share = _wind_share(measured, source, weather)
    available, mean = (
        _on_clock(values, columns, weather, clock, is_pv) for values in (share.clip(0, 1), measured)
    )
    total_kwh = mean.sum() * clock.hours / 1000
    total = f"total {amount(total_kwh)} kWh/m2" if is_pv else f"mean {amount(mean.mean())} m/s"
    what = columns_in_words((own, unit_used_for(key)) for key, own in columns.columns.items())
    reading = (path, weather, columns.reader, columns.first, what, f"{total} over the run")
    return available, reading_in_words(*reading)


def _on_clock(
    values: Floats, columns: WeatherColumns, weather: Weather, clock: Clock, is_pv: bool
) -> Floats:
    placed = replace(columns.first.placed, values=values, logged=None)
    if is_pv and columns.first.edge == "end" and values[-1] == 0:
        # Whole days of such stamps end one interval before midnight, and that one is dark too.
        lines, parts = (np.append(own, own[-1]) for own in (placed.lines, placed.parts))
        placed = replace(placed, values=np.append(values, 0.0), lines=lines, parts=parts)
    column = replace(columns.first, unit=None, placed=placed)
    return resample(
        fit_to_run(column, clock, weather.fill, columns.reader.warn), clock, repeat=False
    )


def _pv_share(irradiance: Floats, air_c: Floats, weather: Weather) -> Floats:
    cell_c = renewables.cell_temperature(irradiance, air_c, weather.noct)
    if weather.panel == "single-diode":
        require_extra("data", "pvlib")
        share = panel_share(irradiance, cell_c)
    else:
        share = renewables.pv_share(irradiance, cell_c, weather.temperature_coefficient)
    return share * (1 - weather.losses)


def _wind_share(measured: Floats, source: SourceSpec, weather: Weather) -> Floats:
    speed = renewables.speed_at(measured, weather.measured_m, weather.hub_m or weather.measured_m)
    rated_kw = source.p_max_kw if weather.rated_kw is None else weather.rated_kw
    a, b, c = weather.power_curve or renewables.plain_curve(weather.cut_in, weather.rated, rated_kw)
    speeds = (weather.cut_in, weather.rated, weather.cut_out)
    power_kw = renewables.wind_power(speed, speeds, (a, b, c), rated_kw)
    return np.where(np.isnan(measured), np.nan, power_kw / (source.p_max_kw or 1))


def _sunlight(columns: WeatherColumns, weather: Weather) -> tuple[Floats, Floats]:
    """The irradiance that the file gives, and that on the panel."""
    parts = ("poa",) if columns.has("poa") else _PARTS_ON_THE_PANEL
    if all(map(columns.has, parts)):
        if given := weather.given("tilt", "azimuth", "latitude", "longitude"):
            raise InputError(f"it gives the irradiance on the panel already; remove {given[0]}")
        total: Floats = np.sum([columns.read(part) for part in parts], axis=0)
        return total, total
    ghi = columns.read("ghi")
    return ghi, ghi if weather.tilt == 0 else _tilted(ghi, columns, weather)


def _tilted(ghi: Floats, columns: WeatherColumns, weather: Weather) -> Floats:
    require_extra("data", "pvlib")
    from pvlib import irradiance, solarposition

    assert columns.reader.timing is not None
    latitude, longitude = (_coordinate(weather, columns, key) for key in ("latitude", "longitude"))
    placed = columns.first.placed
    seconds = placed.first_s + _sampled_s(columns, weather) + placed.step_s * np.arange(len(ghi))
    times = pd.DatetimeIndex(pd.to_datetime(seconds.round(), unit="s", utc=True))
    sun = solarposition.get_solarposition(times, latitude, longitude)
    zenith, azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
    if np.nansum(ghi[zenith > 96]) > 0.02 * np.nansum(ghi):
        zone_key = columns.reader.timing.zone.key
        raise InputError(
            f"it has sunshine at night; check {zone_key}, stamps, latitude and longitude"
        )
    if columns.has("dni") and columns.has("dhi"):
        dni, dhi = columns.read("dni"), columns.read("dhi")
    else:
        split = irradiance.erbs(ghi, zenith, times.day_of_year.to_numpy())
        dni, dhi = split["dni"], split["dhi"]
    facing = (180.0 if latitude >= 0 else 0.0) if weather.azimuth is None else weather.azimuth
    panel = irradiance.get_total_irradiance(weather.tilt, facing, zenith, azimuth, dni, ghi, dhi)
    return np.asarray(panel["poa_global"], np.float64)


def _sampled_s(columns: WeatherColumns, weather: Weather) -> float:
    """How far into its interval the sun is placed: where the value was sampled, or the middle."""
    reader, first = columns.reader, columns.first
    assert reader.timing is not None
    if reader.timing.sampled_s:
        return reader.timing.sampled_s
    offset_h = (reader.table.notes.value(r"irradiance time offset.*?") or "").replace(",", ".")
    if re.fullmatch(r"-?\d+(\.\d*)?", offset_h):
        return 3600 * float(offset_h)
    at_its_start = first.edge == "start" and not weather.stamps
    return (
        0 if at_its_start and is_of_a_moment(reader.table, first.name) else first.placed.step_s / 2
    )


def _coordinate(weather: Weather, columns: WeatherColumns, name: str) -> float:
    if (given := getattr(weather, name)) is not None:
        return float(given)
    notes = columns.reader.table.notes
    in_a_sentence = re.search(rf"(?i)\b{name}\s+(-?\d+\.\d+)", "\n".join(notes.lines()))
    text = notes.value(rf"{name}[^:=]*") or (in_a_sentence[1] if in_a_sentence else "")
    if not re.fullmatch(r"[+-]?\d+([.,]\d*)?", text):
        raise InputError(f"it does not give its {name}; set that")
    return float(text.replace(",", "."))
