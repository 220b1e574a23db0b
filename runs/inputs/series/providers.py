"""What the files of some providers mean by their stamps and values, though they do not say so."""

import re
from datetime import tzinfo

from mgcc.runs.inputs.series.layouts.table import Table
from mgcc.runs.inputs.series.spacing import Edge
from mgcc.runs.inputs.series.zones import fixed_zone

# Open-Meteo's means and sums over the time before the stamp. The rest are of its moment.
_OF_THE_TIME_BEFORE = re.compile(
    r"(?!\w*instant)(?:\w+_radiation|\w+_irradiance|precipitation|rain|showers|snowfall|"
    r"sunshine_duration|wind_?gusts|\w*evapotranspiration)"
)
_STATED = re.compile(
    r"(?:time|stamp|date)\w*\b[^.;]{0,50}?\b(?:(start|beginning)|(middle|cent(?:er|re))|(end))"
    r"[ -]of[ -](?:the |each |its )?(?:\S+[ -])?(?:interval|period|hour|step)",
    re.IGNORECASE,
)


def _is_open_meteo(table: Table) -> bool:
    """It has its own head rows, or else its own names for columns."""
    names = {name.split(" (")[0] for name in table.header.names}
    has_its_names = {"temperature_2m", "shortwave_radiation"} <= names
    return has_its_names or table.notes.value("utc_offset_seconds") is not None


def _is_nsrdb(table: Table) -> bool:
    """NSRDB, or another file for NREL's System Advisor Model."""
    names = set(table.header.names)
    is_irradiance = any(name.split(" ")[0] in ("GHI", "DNI") for name in names)
    has_its_head = table.notes.value("location id") is not None
    return {"Hour", "Minute"} <= names and (is_irradiance or has_its_head)


def _is_aemo(table: Table) -> bool:
    names = set(table.header.names)
    return "SETTLEMENTDATE" in names and bool(names & {"REGION", "REGIONID", "DUID"})


def edge_by_convention(table: Table, column: str, at_half_past: bool) -> Edge | None:
    """What the stamps mark for one column, by a remark in the file or by who made it."""
    for line in table.notes.lines():
        if found := _STATED.search(line):
            return "start" if found[1] else "middle" if found[2] else "end"
    if _is_aemo(table):
        return "end"
    if _is_open_meteo(table):
        return "end" if _OF_THE_TIME_BEFORE.match(column) else "start"
    return "middle" if at_half_past and _is_nsrdb(table) else None


def is_of_a_moment(table: Table, column: str) -> bool:
    """Whether irradiance is that of the moment of its stamp, and no mean over an interval."""
    is_instant = _is_open_meteo(table) and "_instant" in column
    return is_instant or (_is_nsrdb(table) and table.notes.value("source") == "NSRDB")


def unit_by_convention(table: Table, column: str) -> str | None:
    return "AUD/MWh" if column == "RRP" and _is_aemo(table) else None


def zone_by_convention(table: Table) -> tuple[tzinfo, str] | None:
    """The zone, and what the provider calls its time."""
    if _is_aemo(table):
        return fixed_zone(10), "the time of Australia's national market"
    # NASA POWER takes local solar time by whole hours of longitude.
    text = "\n".join(table.notes.lines())
    longitude = re.search(r"(?i)longitude[\s:,]+(-?\d{1,3}(?:\.\d+)?)", text)
    in_its_csv = "NASA/POWER" in text and re.search(r"\bin LST\b", text)
    in_its_json = (table.notes.value("time_standard") or "").upper() == "LST"
    if (in_its_csv or in_its_json) and longitude:
        return fixed_zone(max(min(round(float(longitude[1]) / 15), 12), -12)), "local solar time"
    return None
