"""Time zones as files name them, and the way from a wall clock to UTC."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from mgcc.grid.arrays import Flags, Indices
from mgcc.runs.series.clock import find_zone

OFFSET_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2},
    **{"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5},
    **{"MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11, "JST": 9},
}
# The clock that goes by each name in winter, and by the second in summer.
_CIVIL = {
    "WET": ("WEST", "Europe/Lisbon"),
    "CET": ("CEST", "Europe/Brussels"),
    "MEZ": ("MESZ", "Europe/Berlin"),
    "EET": ("EEST", "Europe/Athens"),
    "GMT": ("BST", "Europe/London"),
    "EST": ("EDT", "America/New_York"),
    "CST": ("CDT", "America/Chicago"),
    "MST": ("MDT", "America/Denver"),
    "PST": ("PDT", "America/Los_Angeles"),
    "AEST": ("AEDT", "Australia/Sydney"),
}
_DAY_S, _EPOCH = 86_400, datetime(1970, 1, 1, tzinfo=UTC)
_OFFSET = r"([+\-\u2212])\s*(\d\d?)(?::?(\d\d))?(?!\d)"


def _fixed(sign: str, hours: str, minutes: str | None) -> tzinfo:
    size = timedelta(hours=min(int(hours), 23), minutes=int(minutes or 0) % 60)
    return timezone(size if sign == "+" else -size)


def given_zone(name: str) -> tzinfo:
    """A name such as Europe/Athens, or an offset such as UTC+10 or +10:00."""
    found = re.fullmatch(rf"(?:UTC|GMT)?\s*{_OFFSET}", name.strip(), re.IGNORECASE)
    return _fixed(*found.groups()) if found else find_zone(name)


def zones_named_in(text: str) -> list[tzinfo]:
    """Two if it names a winter time alone, which people also write for the clock that changes."""
    if found := re.search(rf"(?<![a-z])(?:UTC|GMT)\s*{_OFFSET}", text, re.IGNORECASE):
        return [_fixed(*found.groups())]
    for name in re.findall(r"[A-Z][a-z]+/[\w/-]+", text):
        if name in available_timezones():
            return [ZoneInfo(name)]
    words = set(re.findall(r"[^\W\d_]+", text))
    words = {
        word.upper()
        for word in words
        if word.isupper() or word.upper() in ("UTC", "GMT", "CET", "CEST")
    }
    for winter, (summer, civil) in _CIVIL.items():
        if {winter, summer} <= words:
            return [ZoneInfo(civil)]
    for word, hours in OFFSET_HOURS.items():
        if word in words and word != "Z":
            fixed = timezone(timedelta(hours=hours)) if hours else UTC
            doubtful = word in _CIVIL and word not in ("GMT", "AEST")
            return [ZoneInfo(_CIVIL[word][1]), fixed] if doubtful else [fixed]
    return []


def from_wall_clock(wall: Indices, zone: tzinfo) -> tuple[Indices, Flags]:
    """Seconds in UTC, and which times the clock skips.

    In the hour that autumn repeats, a time that comes for the second time is the later one.
    """
    if (offset := zone.utcoffset(None)) is not None:
        return wall - round(offset.total_seconds()), np.zeros(len(wall), bool)
    # Asking the zone is slow, so single rows are asked about only around a change of the clock.
    day_of_row, days = pd.factorize(wall // _DAY_S)
    before, after = (
        np.array([_offset_s(zone, _DAY_S * (day + shift)) for day in days.tolist()], np.int64)
        for shift in (-1, 2)
    )
    seconds, skipped = wall - before[day_of_row], np.zeros(len(wall), bool)
    near = np.flatnonzero((before != after)[day_of_row])
    earlier, later = (wall[near] - offsets[day_of_row[near]] for offsets in (before, after))
    by_old, by_new = (
        np.array([_offset_s(zone, t) for t in times.tolist()], np.int64) == wall[near] - times
        for times in (earlier, later)
    )
    seconds[near], skipped[near] = np.where(by_old, earlier, later), ~(by_old | by_new)
    twice = np.flatnonzero(by_old & by_new)
    again = twice[pd.Series(twice).groupby(wall[near[twice]]).cumcount().to_numpy() % 2 == 1]
    seconds[near[again]] = later[again]
    return seconds, skipped


def _offset_s(zone: tzinfo, utc_s: int) -> int:
    moment = (_EPOCH + timedelta(seconds=utc_s)).astimezone(zone)
    return round((moment.utcoffset() or timedelta()).total_seconds())
