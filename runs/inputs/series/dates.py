"""From the dates that a table writes to days: the order of day and month, and typical years."""

import re

import numpy as np

from mgcc.grid.arrays import Indices, Records
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.stamps import DAY_S, NONE, midnights

TYPICAL_YEAR = 2001  # any year with no leap day


def day_first_by(title: str) -> bool | None:
    """The order, if the title of the dates gives their pattern, such as `Date (MM/DD/YYYY)`."""
    if re.search(r"(?i)(?<![\w/.-])(?:dd|tt|jj)[-/.]mm[-/.](?:yy|jj|aa)", title):
        return True
    return False if re.search(r"(?i)(?<![\w/.-])mm[-/.]dd[-/.]yy", title) else None


def days_of(stamps: Records, lines: Indices, day_first: bool | None) -> Indices:
    """The midnight of each stamp, in seconds since 1970 on its own clock."""
    year, month, day, either = (stamps[k] for k in ("year", "month", "day", "either_order"))
    orders = {True: midnights(year, month, day)}
    if either.any():
        orders[False] = midnights(year, np.where(either, day, month), np.where(either, month, day))
    if day_first is not None and either.any():
        orders = {day_first: orders[day_first]}
    fitting = sorted((days for days in orders.values() if (days != NONE).all()), key=np.ptp)
    if not fitting:
        row = max(int(np.argmax(days == NONE)) for days in orders.values())
        hint = "; check day_first" * bool(either.any())
        raise InputError(f"row {lines[row]}: there is no such date{hint}")
    if len(fitting) == 2 and (fitting[0] != fitting[1]).any():
        # Read the wrong way round, days that follow each other lie a month apart.
        within_days = bool((np.diff(fitting[0]) == 0).any())
        if not (within_days and 5 * np.ptp(fitting[0]) < np.ptp(fitting[1])):
            raise InputError("its dates may have the day or the month first; set day_first")
    return fitting[0]


def as_typical_year(days: Indices) -> Indices | None:
    """The days in one year, if they are months from different years that follow each other."""
    if len(days) < 2 or np.abs(np.diff(days)).max() < 300 * DAY_S:
        return None
    dates = days.astype("datetime64[s]").astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    day = (dates - months).astype(np.int64) + 1
    folded = midnights(np.array(TYPICAL_YEAR), months.astype(np.int64) % 12 + 1, day)
    steps = np.diff(folded)
    if (folded == NONE).any() or (steps < 0).any() or steps.max() > DAY_S:
        return None
    return None if (np.diff(days)[steps == 0] != 0).any() else folded
