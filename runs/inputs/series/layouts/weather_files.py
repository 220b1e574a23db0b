"""The weather formats that are not plain tables, read by pvlib and laid out as one."""

import io
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mgcc.runs.errors import InputError, require_extra
from mgcc.runs.inputs.series.layouts.notes import Notes
from mgcc.runs.inputs.series.layouts.table import Table, table_of

_UNITS = {
    **dict.fromkeys(("ghi", "dni", "dhi"), "W/m2"),
    **dict.fromkeys(("poa_global", "poa_direct", "poa_sky_diffuse", "poa_ground_diffuse"), "W/m2"),
    **{"temp_air": "°C", "wind_speed": "m/s", "P": "W"},
}
# What EPW writes where it has no value.
_EPW_MISSING = {"ghi": 9999, "dni": 9999, "dhi": 9999, "temp_air": 99.9, "wind_speed": 999}
_TMY3_MISSING = -9900
_TIME_OFFSET = "irradiance time offset"
_HOUR = pd.Timedelta(hours=1)


class _Weather(NamedTuple):
    starts: list[str]
    data: Any  # a DataFrame with pvlib's names
    facts: dict[str, Any]
    first_line: int


def weather_format(path: Path) -> str | None:
    """Whether it is EPW, TMY2 or TMY3."""
    suffix = path.suffix.lower()
    if suffix == ".csv" and path.is_file():
        try:
            with path.open("rb") as file:
                return "tmy3" if b"Date (MM/DD/YYYY),Time (HH:MM),ETR" in file.read(1000) else None
        except OSError:
            return None
    return {".epw": "epw", ".tm2": "tmy2", ".tmy3": "tmy3"}.get(suffix)


def is_pvgis_json(text: str) -> bool:
    keys = ('"inputs"', '"outputs"', '"meta"')
    return all(key in text for key in keys) and ('"tmy_hourly"' in text or '"hourly"' in text)


def weather_table(kind: str, path: Path, text: str) -> Table:
    require_extra("data", "pvlib")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            starts, data, facts, first_line = _READERS[kind](path, text)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"pvlib cannot read it as weather: {error}") from None
    if not starts:
        raise InputError("the file is empty")
    names = [name for name in _UNITS if name in data]
    rows = zip(starts, *(map(str, data[name].tolist()) for name in names), strict=True)
    notes = Notes([[f"{label}:", str(value)] for label, value in facts.items()])
    header = ["time", *(f"{name} [{_UNITS[name]}]" for name in names)]
    return table_of(header, enumerate(rows, first_line), notes)


def _written(starts: Any, hours_from_utc: float) -> list[str]:
    sign, (hours, minutes) = "+-"[hours_from_utc < 0], divmod(round(abs(hours_from_utc) * 60), 60)
    return list(starts.dt.strftime(f"%Y-%m-%dT%H:%M{sign}{hours:02}:{minutes:02}"))


def _hour_starts(data: Any, hours_from_utc: float) -> list[str]:
    """From columns that count a day's hours from 1."""
    days = pd.to_datetime(data[["year", "month", "day"]].astype(int))
    return _written(days + (data["hour"].astype(int) - 1) * _HOUR, hours_from_utc)


def _place(meta: dict[str, Any]) -> dict[str, Any]:
    return {key: meta[key] for key in ("latitude", "longitude")}


def _epw(_: Path, text: str) -> _Weather:
    from pvlib.iotools import read_epw

    data, meta = read_epw(io.StringIO(text))
    for name, missing in _EPW_MISSING.items():
        data[name] = data[name].where(data[name] < missing)
    facts, head = _place(meta), "\n".join(text.split("\n", 8)[:8])
    offset = re.search(rf"{_TIME_OFFSET} \(h\):\s*(-?[\d.]+)", head, re.IGNORECASE)
    if offset:
        facts[_TIME_OFFSET] = round(1 + float(offset[1]), 6)  # EPW counts from the hour's end
    # PVGIS names the local zone, but its rows are those of its CSV, which are in UTC.
    from_pvgis = offset or head.startswith("LOCATION,unknown,-,unknown,ECMWF/ERA,")
    return _Weather(_hour_starts(data, 0 if from_pvgis else meta["TZ"]), data, facts, 9)


def _tmy3(_: Path, text: str) -> _Weather:
    from pvlib.iotools import read_tmy3

    data, meta = read_tmy3(io.StringIO(text), map_variables=True)
    data = data.reset_index(drop=True)
    days = pd.to_datetime(data["Date (MM/DD/YYYY)"], format="%m/%d/%Y")
    hours, minutes = (data["Time (HH:MM)"].str.split(":").str[part].astype(int) for part in (0, 1))
    ends = 60 * hours + minutes
    # Some write midnight as 00:00 of the next day, which in a typical year may be of another year.
    midnight = (ends == 0) & (data.index > 0)
    days, ends = days.where(~midnight, days.shift()), ends.where(~midnight, 1440)
    step = np.median(np.diff(ends) % 1440) if len(ends) > 1 else 60
    starts = _written(days + pd.to_timedelta(ends - step, unit="min"), meta["TZ"])
    return _Weather(starts, data.mask(data == _TMY3_MISSING), _place(meta), 3)


def _tmy2(path: Path, _: str) -> _Weather:
    from pvlib.iotools import read_tmy2

    data, meta = read_tmy2(str(path))
    data = data.rename(columns=str.lower).assign(year=data["year"] + 1900)
    data = data.assign(temp_air=data["drybulb"] / 10, wind_speed=data["wspd"] / 10)
    return _Weather(_hour_starts(data, meta["TZ"]), data, _place(meta), 2)


def _pvgis_json(_: Path, text: str) -> _Weather:
    from pvlib.iotools import read_pvgis_hourly, read_pvgis_tmy

    read = read_pvgis_tmy if '"tmy_hourly"' in text else read_pvgis_hourly
    data, meta = read(io.StringIO(text), pvgis_format="json", map_variables=True)
    location = meta["inputs"].get("location", meta["inputs"])
    facts = _place(location)
    if (offset := location.get("irradiance_time_offset")) is not None:
        facts[_TIME_OFFSET] = offset
    return _Weather(list(data.index.strftime("%Y%m%d:%H%M")), data, facts, 1)


_READERS = {"epw": _epw, "tmy3": _tmy3, "tmy2": _tmy2, "pvgis": _pvgis_json}
