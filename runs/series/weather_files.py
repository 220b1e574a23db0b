"""The weather formats that are not plain tables, read by pvlib and laid out as one."""

import io
import warnings
from pathlib import Path
from typing import Any

from mgcc.runs.errors import InputError, require_extra
from mgcc.runs.sheets.cells import Sheet
from mgcc.runs.text_files import read_text

_UNITS = {
    **dict.fromkeys(("ghi", "dni", "dhi"), "W/m2"),
    **dict.fromkeys(("poa_global", "poa_direct", "poa_sky_diffuse", "poa_ground_diffuse"), "W/m2"),
    **{"temp_air": "°C", "wind_speed": "m/s", "P": "W"},
}
# What EPW writes where it has no value.
_EPW_MISSING = {"ghi": 9999, "dni": 9999, "dhi": 9999, "temp_air": 99.9, "wind_speed": 999}
_TMY3_MISSING = -9900


def weather_sheet(path: Path) -> Sheet | None:
    """None unless it is EPW, TMY2, TMY3, or JSON from PVGIS."""
    kind = path.suffix.lower()
    if kind == ".csv":
        try:
            with path.open("rb") as file:
                kind = ".tmy3" if b"Date (MM/DD/YYYY),Time (HH:MM),ETR" in file.read(1000) else kind
        except OSError:
            return None
    if kind not in (".epw", ".tm2", ".tmy3", ".json"):
        return None
    require_extra("data", "pvlib")
    text = read_text(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            stamps, data, place = _READERS[kind](path, text)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"pvlib cannot read it as weather: {error}") from None
    names = [name for name in _UNITS if name in data]
    rows = [
        *([f"{label}:", str(value)] for label, value in place.items()),
        ["time", *(f"{name} [{_UNITS[name]}]" for name in names)],
        *zip(stamps, *(map(str, data[name].tolist()) for name in names), strict=True),
    ]
    return Sheet(enumerate(rows, 1))


def _hours(data: Any, hours_from_utc: float) -> list[str]:
    """Starts, from columns that count a day's hours from 1 in local standard time."""
    sign, (hours, minutes) = "+-"[hours_from_utc < 0], divmod(round(abs(hours_from_utc) * 60), 60)
    fields = zip(
        *(data[name].astype(int) for name in ("year", "month", "day", "hour")), strict=True
    )
    return [
        f"{y}-{m:02}-{d:02}T{h - 1:02}:00{sign}{hours:02}:{minutes:02}" for y, m, d, h in fields
    ]


def _place(meta: dict[str, Any]) -> dict[str, Any]:
    return {key: meta[key] for key in ("latitude", "longitude")}


def _epw(_: Path, text: str) -> tuple[list[str], Any, dict[str, Any]]:
    from pvlib.iotools import read_epw

    data, meta = read_epw(io.StringIO(text))
    for name, missing in _EPW_MISSING.items():
        data[name] = data[name].where(data[name] < missing)
    return _hours(data, meta["TZ"]), data, _place(meta)


def _tmy3(_: Path, text: str) -> tuple[list[str], Any, dict[str, Any]]:
    from pvlib.iotools import read_tmy3

    data, meta = read_tmy3(io.StringIO(text), map_variables=True)
    data[["month", "day", "year"]] = data["Date (MM/DD/YYYY)"].str.split("/", expand=True)
    data["hour"] = data["Time (HH:MM)"].str.split(":").str[0].astype(int)
    return _hours(data, meta["TZ"]), data.mask(data == _TMY3_MISSING), _place(meta)


def _tmy2(path: Path, _: str) -> tuple[list[str], Any, dict[str, Any]]:
    from pvlib.iotools import read_tmy2

    data, meta = read_tmy2(str(path))
    data = data.rename(columns=str.lower).assign(year=data["year"] + 1900)
    data = data.assign(temp_air=data["drybulb"] / 10, wind_speed=data["wspd"] / 10)
    return _hours(data, meta["TZ"]), data, _place(meta)


def _pvgis_json(_: Path, text: str) -> tuple[list[str], Any, dict[str, Any]]:
    from pvlib.iotools import read_pvgis_hourly, read_pvgis_tmy

    read = read_pvgis_tmy if '"tmy_hourly"' in text else read_pvgis_hourly
    data, meta = read(io.StringIO(text), pvgis_format="json", map_variables=True)
    inputs = meta["inputs"].get("location", meta["inputs"])
    return list(data.index.strftime("%Y%m%d:%H%M")), data, _place(inputs)


_READERS = {".epw": _epw, ".tmy3": _tmy3, ".tm2": _tmy2, ".json": _pvgis_json}
