"""The columns of a weather file, found by their usual names and brought to our units."""

import re
from dataclasses import replace

import numpy as np

from mgcc.agents.specs.weather import Weather
from mgcc.grid.arrays import Floats
from mgcc.runs.errors import InputError, suggest
from mgcc.runs.inputs.series.layouts.table import Table
from mgcc.runs.inputs.series.registers import register_warning
from mgcc.runs.inputs.series.series_file import SeriesFile
from mgcc.runs.inputs.series.table_reader import Column, Request
from mgcc.runs.inputs.series.unit_names import respelled, temperature_letter
from mgcc.runs.inputs.series.units import TEMPERATURES, compact, is_irradiation
from mgcc.runs.inputs.sheets.cells import plain

# By quantity, the names that files give it, without their units.
_NAMES = {
    "poa": "poa|poa global|g\\(i\\)|gti|global tilted irradiance|plane of array irradiance",
    "poa_direct": "poa direct|gb\\(i\\)",
    "poa_sky": "poa sky diffuse|gd\\(i\\)",
    "poa_ground": "poa ground diffuse|gr\\(i\\)",
    "ghi": "ghi|g\\(h\\)|global horizontal irradiance|irradiance|shortwave radiation|"
    "allsky sfc sw dwn",
    "dni": "dni|gb\\(n\\)|direct normal irradiance",
    "dhi": "dhi|gd\\(h\\)|diffuse horizontal irradiance|diffuse radiation",
    "temp_air": "temp air|t2m|temp|temperature|air temperature|temperature 2m|temperatur|air temp|"
    "tdry",
    "wind_speed": "wind speed|windspeed|wind|ws10m|wind speed 10m|windspeed 10m|wspd",
}
# Each unit's factor and offset, and the range that shows a value to be in no other unit.
_Kind = tuple[dict[str, tuple[float, float]], float, float]
_IRRADIANCE: _Kind = ({"w/m2": (1, 0), "kw/m2": (1000, 0)}, -20, 1600)
_SPEEDS = {"m/s": (1.0, 0.0), "km/h": (1 / 3.6, 0), "mph": (0.44704, 0), "kn": (0.51444, 0)}
_KINDS: dict[str, _Kind] = {"temp_air": (TEMPERATURES, -70, 60), "wind_speed": (_SPEEDS, 0, 100)}
_JOULES_PER_M2 = {
    "wh/m2": 3600,
    "kwh/m2": 3.6e6,
    "j/m2": 1,
    "kj/m2": 1e3,
    "mj/m2": 1e6,
    "j/cm2": 1e4,
}


def unit_used_for(quantity: str) -> str:
    return {"temp_air": "°C", "wind_speed": "m/s"}.get(quantity, "W/m2")


class WeatherColumns:
    """All on the intervals of the first that is read."""

    def __init__(self, file: SeriesFile, weather: Weather, needed: tuple[str, ...]) -> None:
        """Of several tables, the one is read that has any of the `needed` quantities."""
        self._weather = weather
        self.columns: dict[str, Column] = {}  # those that were read
        for key in ("columns", "units"):
            for quantity in getattr(weather, key):
                if quantity not in _NAMES:
                    raise InputError(f"{key} has no {quantity!r}; {suggest(quantity, _NAMES)}")
        self.reader = file.reader_for(lambda table: any(self._is_in(table, q) for q in needed))

    @property
    def first(self) -> Column:
        return next(iter(self.columns.values()))

    def _is_in(self, table: Table, quantity: str) -> bool:
        name = self._name_in(table, quantity)
        return name is not None and bool(table.header.matches(name))

    def _name_in(self, table: Table, quantity: str) -> str | None:
        def bare(title: str) -> str:
            unit = r"\s*[\[(][^\])]{2,}[\])]|\s*\[.\]|\s+\(.\)"
            return plain(re.sub(unit, "", respelled(title).rpartition(".")[2]).replace("_", " "))

        titles = table.header.names
        usual = (
            title
            for pattern in (_NAMES[quantity], f"(?:{_NAMES[quantity]}) instant")
            for title in titles
            if re.fullmatch(pattern, bare(title))
        )
        return self._weather.columns.get(quantity) or next(usual, None)

    def has(self, quantity: str) -> bool:
        return self._name_in(self.reader.table, quantity) is not None

    def read(self, quantity: str) -> Floats:
        column = self.columns[quantity] = self._column(quantity)
        values = self._converted(quantity, column)
        own, common = column.placed, self.first.placed
        starts = common.times
        places = (starts - own.first_s) // own.step_s
        inside = (places >= 0) & (places < len(values))
        return np.where(inside, values[places.clip(0, len(values) - 1)], np.nan)

    def _column(self, quantity: str) -> Column:
        name = self._name_in(self.reader.table, quantity)
        if name is None:
            raise InputError(
                f'it has no column for {quantity}; set columns = {{ {quantity} = "..." }}'
            )
        self.reader.table.header.find(name, f"columns.{quantity}")
        unit, is_sunlight = self._weather.units.get(quantity), quantity not in _KINDS
        cumulative = self._weather.cumulative and is_sunlight
        if cumulative and not is_irradiation(unit or self.reader.irradiation_unit(name)):
            raise InputError(
                f"a running total of {name!r} needs a unit of energy; set units = {{ {quantity} = "
                '"Wh/m2" } or the like, or remove cumulative'
            )
        # A row's temperature goes with that row's sunlight, whichever interval that is of.
        edge = self.first.edge if self.columns and not cumulative else None
        known = {*_KINDS.get(quantity, _IRRADIANCE)[0], *(_JOULES_PER_M2 if is_sunlight else ())}
        request = Request(name, None, unit, edge, cumulative, lambda text: compact(text) in known)
        column = self.reader.read(request)
        if column.may_be_a_register and is_irradiation(column.unit):
            self.reader.warn([register_warning(column.name)])
        if quantity == "temp_air" and column.unit is None:
            return replace(column, unit=temperature_letter(column.name))
        return column

    def _converted(self, quantity: str, column: Column) -> Floats:
        units, lowest, highest = _KINDS.get(quantity, _IRRADIANCE)
        named = column.unit or unit_used_for(quantity)
        unit, setting = compact(named), f'units = {{ {quantity} = "{unit_used_for(quantity)}" }}'
        if quantity not in _KINDS and unit in _JOULES_PER_M2:
            units = {unit: (_JOULES_PER_M2[unit] / column.placed.step_s, 0)}
        if unit not in units:
            raise InputError(
                f"{column.name!r} is in {named}, which is no known unit of {quantity}; set "
                f"{setting} or the like"
            )
        if column.unit is None and re.search(r"\s[\[(]", column.name):
            self.reader.warn(
                [f"{column.name!r} names no known unit, and is taken as {named}; set {setting}"]
            )
        values = column.values * units[unit][0] + units[unit][1]
        for row in np.flatnonzero((values < lowest) | (values > highest))[:1]:
            value = column.placed.values[row]
            raise InputError(
                f"row {column.placed.lines[row]}: {value:g} cannot be {column.name!r} in {named}; "
                f"set its unit in units.{quantity}, or if it stands for no value, set missing = "
                f"{value:g}"
            )
        return values
