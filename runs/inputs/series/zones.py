"""Time zones and their offsets, and the way from a wall clock to UTC."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd

from mgcc.grid.arrays import Flags, Indices
from mgcc.runs.inputs.series.clock import find_zone

OFFSET_HOURS: dict[str, float] = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2},
    **{"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5},
    **{"MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11, "JST": 9},
    **{"ACST": 9.5, "ACDT": 10.5, "AWST": 8, "NZST": 12, "NZDT": 13, "AKST": -9, "AKDT": -8},
    **{"HST": -10, "KST": 9, "HKT": 8, "SGT": 8, "MSK": 3, "SAST": 2, "BRT": -3},
}
_DAY_S, _EPOCH = 86_400, datetime(1970, 1, 1, tzinfo=UTC)
OFFSET = r"([+\-\u2212])\s*(\d\d?)(?::?(\d\d)|(\.(?:5|75)))?(?!\d)"


def fixed_zone(hours: float) -> tzinfo:
    return timezone(timedelta(seconds=round(3600 * hours)))


def zone_of_offset(sign: str, hours: str, minutes: str | None, fraction: str | None) -> tzinfo:
    """From the groups of `OFFSET`."""
    size = min(int(hours), 23) + int(minutes or 0) % 60 / 60 + float(fraction or 0)
    return fixed_zone(size if sign == "+" else -size)


def given_zone(name: str) -> tzinfo:
    """A name such as Europe/Athens, or an offset such as UTC+10 or +10:00."""
    found = re.fullmatch(rf"(?:UTC|GMT)?\s*{OFFSET}", name.strip(), re.IGNORECASE)
    return zone_of_offset(*found.groups()) if found else find_zone(name)


def winter_offset(zone: tzinfo) -> timedelta:
    return min(zone.utcoffset(datetime(2020, month, 1)) or timedelta() for month in (1, 7))


def from_wall_clock(wall: Indices, zone: tzinfo, in_order: bool = False) -> tuple[Indices, Flags]:
    """Seconds in UTC, and which times the clock skips.

    In the hour that autumn repeats, a time that comes for the second time is the later one. Times
    that are `in_order` need not come twice: the later ones start where they step back.
    """
    if (offset := zone.utcoffset(None)) is not None:
        return wall - round(offset.total_seconds()), np.zeros(len(wall), bool)
    # Asking the zone is slow, so single rows are asked about only around a change of the clock.
    day_of_row, days = pd.factorize(wall // _DAY_S)
    before, after = (
        np.array([offset_s(zone, _DAY_S * (day + shift)) for day in days.tolist()], np.int64)
        for shift in (-1, 2)
    )
    seconds, skipped = wall - before[day_of_row], np.zeros(len(wall), bool)
    near = np.flatnonzero((before != after)[day_of_row])
    earlier, later = (wall[near] - offsets[day_of_row[near]] for offsets in (before, after))
    by_old, by_new = (
        np.array([offset_s(zone, t) for t in times.tolist()], np.int64) == wall[near] - times
        for times in (earlier, later)
    )
    seconds[near], skipped[near] = np.where(by_old, earlier, later), ~(by_old | by_new)
    twice = np.flatnonzero(by_old & by_new)
    repeated = wall[near[twice]]
    is_later = pd.Series(twice).groupby(repeated).cumcount().to_numpy() % 2 == 1
    for day in np.unique(repeated // _DAY_S) if in_order else ():
        rows = np.flatnonzero(repeated // _DAY_S == day)
        if len(back := np.flatnonzero(np.diff(repeated[rows]) < 0)) == 1:
            is_later[rows] = np.arange(len(rows)) > back[0]
    again = twice[is_later]
    seconds[near[again]] = later[again]
    return seconds, skipped


def offset_s(zone: tzinfo, utc_s: int) -> int:
    moment = (_EPOCH + timedelta(seconds=utc_s)).astimezone(zone)
    return round((moment.utcoffset() or timedelta()).total_seconds())
