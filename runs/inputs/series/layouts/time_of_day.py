"""The time of day in a table whose dates have none: clock times, counters, or columns."""

import re

import numpy as np
import pandas as pd

from mgcc.grid.arrays import Indices, Records
from mgcc.runs.inputs.series import words
from mgcc.runs.inputs.series.layouts.table import Table
from mgcc.runs.inputs.series.layouts.times import (
    COUNTER,
    Times,
    add_ends,
    checked_stamps,
    numbers_in,
    part_column,
    start_column,
    whole_numbers_in,
)
from mgcc.runs.inputs.series.stamps import DAY_S, NONE, REPEAT_MARK, parse_stamps
from mgcc.runs.inputs.series.unit_names import unit_in_header
from mgcc.runs.inputs.sheets.cells import plain

_LEAST_WIDE, _MOST_HOURS = 12, 25


def read_time_of_day(table: Table, times: Times, sampled: list[Records]) -> None:
    """For a table whose dates have no time."""
    assert times.stamps is not None
    clocks = [
        column
        for column, stamps in enumerate(sampled)
        if stamps["second"][0] != NONE and not stamps["year"][0]
    ]
    if clocks:
        chosen = start_column(table, clocks, sampled)
        read = checked_stamps(table, chosen, "second")
        for part in ("second", "offset", "lasts"):
            times.stamps[part] = read[part]
        times.columns += clocks
        times.names.append(table.header.names[chosen])
        if len(clocks) > 1 and not words.ENDING.occur_in(table.header.names[chosen]):
            add_ends(table, times.stamps, next(column for column in clocks if column != chosen))
    elif not (_read_wide(table, times) or _read_day_fractions(table, times)):
        _read_counters(table, times)


def interval_titles(titles: list[str]) -> tuple[list[int], Records | None, Indices | None]:
    """The columns whose titles are the intervals of a day, with their times or their numbers."""
    titles = [re.sub(r" ?[\[(][^\])]*[\])]$", "", title) for title in titles]  # without units
    stamps = parse_stamps(np.array(titles, object))
    timed = np.flatnonzero((stamps["second"] != NONE) & (stamps["year"] == 0))
    if len(timed) >= _LEAST_WIDE:
        stamps = stamps[timed]
        if stamps["second"][-1] == 0 < stamps["second"][0]:
            stamps["second"][-1] = DAY_S
        return timed.tolist(), stamps, None
    numbers = {}
    for column, title in enumerate(titles):
        if quarter := re.fullmatch(r"H(\d\d?)Q([1-4])", title):
            numbers[column] = 4 * (int(quarter[1]) - 1) + int(quarter[2])
        elif found := re.fullmatch(rf"(?:[^\W\d]+[ _]?){{0,2}}(\d{{1,4}})h?{REPEAT_MARK}", title):
            numbers[column] = int(found[1])
    counters = np.array(list(numbers.values()), np.int64)
    steps = np.diff(counters)
    # One number may come twice, for the hour that autumn repeats.
    consecutive = np.isin(steps, (0, 1)).all() and (steps == 0).sum() <= 1
    if len(counters) >= 23 and counters[0] <= 1 and consecutive:
        return list(numbers), None, counters
    return [], None, None


def _read_wide(table: Table, times: Times) -> bool:
    """A day in each row, with its intervals as columns."""
    assert times.stamps is not None
    times.wide, clock, counters = interval_titles(table.header.names)
    if times.wide:
        times.stamps = times.stamps.repeat(len(times.wide))
    if counters is not None:
        times.counters = np.tile(counters, len(table.rows))
    if clock is not None:
        for part in ("second", "lasts"):
            times.stamps[part] = np.tile(clock[part], len(table.rows))
    return bool(times.wide)


def _read_day_fractions(table: Table, times: Times) -> bool:
    """A spreadsheet keeps a time as a fraction of the day, which shows if its format is lost."""
    assert times.stamps is not None
    for column, name in enumerate(table.header.names):
        fractions = [re.fullmatch(r"0([.,]\d+)?|1", cell) for cell in table.sample[:, column]]
        is_time = words.TIME.occur_in(name) or words.HOUR.occur_in(name)
        if is_time and all(fractions) and any(found and found[1] for found in fractions):
            values = numbers_in(table, column)
            if not unit_in_header(name) and ((values >= 0) & (values <= 1)).all():
                times.stamps["second"] = 60 * np.rint(values * 1440)
                times.columns.append(column)
                times.names.append(name)
                return True
    return False


def named_counters(table: Table, times: Times) -> list[int]:
    def counts(column: int, name: str) -> bool:
        kinds = (words.HOUR, words.PERIOD, words.HALF_HOUR, words.QUARTER_HOUR)
        named = any(kind.occur_in(name) for kind in kinds) or plain(name) == "time"
        is_count = COUNTER.fullmatch(table.sample[0, column]) is not None
        return named and is_count and len(name) < 25 and not unit_in_header(name)

    is_date = times.columns if times.stamps is not None else []
    columns = enumerate(table.header.names)
    return [
        column
        for column, name in columns
        if counts(column, name) and (column not in is_date or name not in times.names)
    ]


def _unnamed_counters(table: Table, times: Times) -> list[int]:
    """The columns that count up by one within each date, whatever they are called."""
    assert times.stamps is not None
    days = times.stamps["day"][: len(table.sample)]
    same_day, found = days[1:] == days[:-1], []
    for column, cells in enumerate(table.sample.T):
        if column not in times.columns and all(c.isdecimal() and len(c) < 5 for c in cells):
            counts = cells.astype(np.int64)
            steps = np.abs(np.diff(counts)[same_day])
            restarts = same_day.all() or (np.abs(np.diff(counts)[~same_day]) > 1).all()
            if (
                (steps == 1).sum() > 2
                and (steps <= 1).mean() > 0.9
                and restarts
                and counts.min() <= 1
            ):
                found.append(column)
    return found


def _read_counters(table: Table, times: Times) -> None:
    """Numbered hours or intervals, perhaps with the minute or the quarter within the hour."""
    assert times.stamps is not None
    columns = named_counters(table, times) or _unnamed_counters(table, times)[:1]
    days = times.stamps[["year", "month", "day"]][: len(table.sample)]
    if not columns or 2 < len(days) == len(np.unique(days)):  # each row is a whole day
        return
    name, counters = table.header.names[columns[0]], whole_numbers_in(table, columns[0])
    times.columns += columns
    times.names.append(name)
    if (minute := part_column(table, "minute")) is not None and counters.max() < _MOST_HOURS:
        minutes = table.sample[:, minute]
        if table.date_column is None or all(c.isdecimal() and int(c) < 60 for c in minutes):
            times.columns.append(minute)
            times.stamps["second"] = 3600 * counters + 60 * whole_numbers_in(table, minute)
            return
    if 100 <= counters.max() <= 2400 and (counters % 100 < 60).all() and (counters % 5 == 0).all():
        times.stamps["second"] = 3600 * (counters // 100) + 60 * (counters % 100)  # as in 1430
        return
    times.counters, times.counted_s = counters, _counted_seconds(name, counters)
    if times.counted_s == 3600 and len(columns) > 1:
        within = whole_numbers_in(table, columns[1])
        parts, is_period = int(within.max()), words.PERIOD.occur_in(table.header.names[columns[1]])
        if is_period and within.min() == 1 and parts in (2, 4, 6, 12) and _repeat(times):
            times.counters = parts * (counters - min(counters.min(), 1)) + within
            times.counted_s = 3600 // parts


def _repeat(times: Times) -> bool:
    """Whether most hours have several rows."""
    assert times.stamps is not None
    keys = pd.DataFrame({part: times.stamps[part] for part in ("year", "month", "day")})
    return bool(keys.assign(counter=times.counters).duplicated().mean() > 0.4)


def _counted_seconds(name: str, counters: Indices) -> int | None:
    if words.HALF_HOUR.occur_in(name):
        return 1800
    if words.QUARTER_HOUR.occur_in(name) and counters.max() > 4:
        return 900
    return 3600 if words.HOUR.occur_in(name) and counters.max() <= _MOST_HOURS else None
