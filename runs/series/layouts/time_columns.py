"""Finding the columns that tell the time of a table's values, and reading them."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mgcc.grid.arrays import Floats, Indices, Records
from mgcc.runs.errors import InputError
from mgcc.runs.series import words
from mgcc.runs.series.layouts.table import Table
from mgcc.runs.series.stamps import DAY_S, NONE, REPEAT_MARK, blank_stamps, parse_stamps, stamps_at
from mgcc.runs.series.unit_names import unit_in_header
from mgcc.runs.series.zone_names import zones_named_in
from mgcc.runs.sheets.cells import plain
from mgcc.runs.sheets.numbers import is_number, read_numbers

_PARTS = {
    "year": ("year", "yr", "yyyy", "jahr", "année"),
    "month": ("month", "mo", "mm", "monat", "mois"),
    "day": ("day", "dy", "dd", "tag", "jour"),
    "minute": ("minute", "min"),
}
_EXCEL_EPOCH_DAYS = 25_569
_LEAST_WIDE, _MOST_HOURS = 12, 25
_COUNTER = re.compile(rf"(\d+){REPEAT_MARK}")


@dataclass
class Times:
    """When each value applies, as the table writes it."""

    stamps: Records | None = None
    columns: list[int] = field(default_factory=list)  # that hold times, and so no values
    names: list[str] = field(default_factory=list)  # of the columns that the stamps come from
    counters: Indices | None = None  # of the interval within its day, in place of a time
    counted_s: int | None = None  # the length of a counted interval, if its column's name says it
    wide: list[int] = field(default_factory=list)  # with a day in each row, its intervals' columns

    @property
    def title(self) -> str:
        return " ".join(self.names)


def read_times(table: Table) -> Times:
    times = Times()
    sampled = [parse_stamps(cells) for cells in table.sample.T]
    if table.date_column is not None:
        _read_dates(table, times, sampled)
    elif not _read_date_parts(table, times):
        _read_day_numbers(table, times)
    if times.stamps is not None and not (times.stamps["second"] > 0).any():
        _read_time_of_day(table, times, sampled)
    if not times.wide:
        # Beside whole stamps a counter is of no use, but a name such as `HourPrice` is no counter.
        names, kinds = table.header.names, (words.HOUR, words.PERIOD, words.TIME)
        counters = _named_counters(table, times)
        times.columns += [c for c in counters if any(k.stand_apart_in(names[c]) for k in kinds)]
    if times.stamps is not None and times.stamps["lasts"].any():
        _close_up_ranges(times.stamps)
    return times


def _close_up_ranges(stamps: Records) -> None:
    """Some write the last minute or second of an interval as its end, as in 10:00 to 10:59."""
    starts, lasts = stamps["second"].astype(np.int64), stamps["lasts"]
    for short_s in (1, 60):
        ends = (starts + lasts + short_s) % DAY_S
        if ((lasts + short_s) % 300 == 0).mean() > 0.9 and np.isin(ends, starts).mean() > 0.5:
            lasts += short_s * (lasts > 0).astype(lasts.dtype)
            return


def _read_dates(table: Table, times: Times, sampled: list[Records]) -> None:
    names = table.header.names
    counts = [int((stamps["year"] > 0).sum()) for stamps in sampled]
    times.columns = [
        column
        for column, stamps in enumerate(sampled)
        if column == table.date_column
        or (stamps["year"][0] > 0 and counts[column] >= 0.8 * max(counts))
    ]
    chosen = _start_column(table, times.columns, sampled)
    if chosen == table.date_column and table.dates is not None:
        times.stamps = table.dates.copy()
    else:
        times.stamps = _checked(table, chosen, "year")
    times.names = [names[chosen]]
    ends = [c for c in times.columns if c != chosen and words.ENDING.occur_in(names[c])]
    if ends and (times.stamps["second"] > 0).any():
        _add_ends(table, times.stamps, ends[0])


def _start_column(table: Table, columns: list[int], sampled: list[Records]) -> int:
    """Of several: not a time of publication, with a time, not an end, and with a known zone."""

    def rank(column: int) -> tuple[bool, ...]:
        first, name = sampled[column][0], table.header.names[column]
        named = zones_named_in(name)
        zoned = first["offset"] != NONE or (named.is_certain and not named.follows_summer_time)
        published, ending = words.PUBLISHED.occur_in(name), words.ENDING.occur_in(name)
        return published, first["second"] == NONE, ending, not zoned

    return min(columns, key=rank)


def _checked(table: Table, column: int, part: str) -> Records:
    cells = table.cells(column)
    stamps = parse_stamps(cells)
    for row in np.flatnonzero(stamps[part] == (0 if part == "year" else NONE))[:1]:
        raise InputError(f"row {table.lines[row]}: {cells[row][:60]!r} is not a date or time")
    return stamps


def _add_ends(table: Table, stamps: Records, column: int) -> None:
    ends = parse_stamps(table.cells(column))["second"].astype(np.int64)
    stamps["lasts"] = np.where(ends == NONE, 0, (ends - stamps["second"]) % DAY_S)


def _numbers(table: Table, column: int) -> Floats:
    return read_numbers(table.cells(column), table.lines, table.sheet, None)


def _whole_numbers(table: Table, column: int) -> Indices:
    codes, texts = pd.factorize(table.cells(column))
    unmarked = [found[1] if (found := _COUNTER.fullmatch(text)) else text for text in texts]
    values = read_numbers(np.array(unmarked, object)[codes], table.lines, table.sheet, None)
    for row in np.flatnonzero(~((values % 1 == 0) & (np.abs(values) < 1e9)))[:1]:
        name = table.header.names[column]
        raise InputError(f"row {table.lines[row]}: {name} is not a whole number")
    return values.astype(np.int64)


def _part_column(table: Table, part: str) -> int | None:
    names = [plain(name) for name in table.header.names]
    return next((names.index(name) for name in _PARTS[part] if name in names), None)


def _read_date_parts(table: Table, times: Times) -> bool:
    """Year, month and day, each in a column of its own."""
    found = {part: _part_column(table, part) for part in ("year", "month", "day")}
    columns = {part: column for part, column in found.items() if column is not None}
    if len(columns) < 3:
        return False
    times.stamps, times.columns = blank_stamps(len(table.rows)), list(columns.values())
    for part, lowest, highest in (("year", 1900, 2200), ("month", 1, 12), ("day", 1, 31)):
        values = _whole_numbers(table, columns[part])
        for row in np.flatnonzero((values < lowest) | (values > highest))[:1]:
            raise InputError(f"row {table.lines[row]}: there is no {part} {values[row]}")
        times.stamps[part] = values
    return True


def _read_day_numbers(table: Table, times: Times) -> None:
    """Seconds or milliseconds since 1970, or the days that a spreadsheet counts."""
    names = table.header.names
    times.columns = [c for c, name in enumerate(names) if words.TIME.occur_in(name)]
    others = (words.STARTING, words.ENDING, words.DAY, words.HOUR)
    possible = [
        column
        for column, name in enumerate(names)
        if (column in times.columns or any(own.occur_in(name) for own in others))
        and is_number(table.sample[0, column])
        and not unit_in_header(name)
    ]
    possible.sort(key=lambda c: (c not in times.columns, words.ENDING.occur_in(names[c])))
    for column in possible:
        stamps = _stamps_of_numbers(table, column, is_named=column in times.columns)
        if stamps is not None:
            times.columns.append(column)
            if times.stamps is None:
                times.stamps, times.names = stamps, [names[column]]


def _stamps_of_numbers(table: Table, column: int, is_named: bool) -> Records | None:
    try:
        values = _numbers(table, column)
    except InputError:
        if is_named:
            raise
        return None
    # Under a name such as "from" or "data", only numbers that are in order pass for times.
    steps = np.diff(values)
    if not is_named and (len(values) < 3 or not ((steps >= 0).all() or (steps <= 0).all())):
        return None
    for low, high, seconds, offset in (
        (3e8, 7e9, values, 0),
        (3e11, 7e12, values / 1000, 0),
        (25_000, 80_000, (values - _EXCEL_EPOCH_DAYS) * DAY_S, NONE),
    ):
        # A power under a name such as `from_grid` can be as large as the number of a day.
        may_be_days = offset == 0 or table.header.names[column].isalpha()
        plausible = is_named or (may_be_days and np.abs(np.diff(seconds)).max() <= DAY_S)
        if plausible and ((low < values) & (values < high)).all():
            return stamps_at(np.rint(seconds).astype(np.int64), offset)
    return None


def _read_time_of_day(table: Table, times: Times, sampled: list[Records]) -> None:
    """For a table whose dates have no time."""
    assert times.stamps is not None
    clocks = [
        column
        for column, stamps in enumerate(sampled)
        if stamps["second"][0] != NONE and not stamps["year"][0]
    ]
    if clocks:
        chosen = _start_column(table, clocks, sampled)
        read = _checked(table, chosen, "second")
        for part in ("second", "offset", "lasts"):
            times.stamps[part] = read[part]
        times.columns += clocks
        times.names.append(table.header.names[chosen])
        if len(clocks) > 1 and not words.ENDING.occur_in(table.header.names[chosen]):
            _add_ends(table, times.stamps, next(column for column in clocks if column != chosen))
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
            values = _numbers(table, column)
            if not unit_in_header(name) and ((values >= 0) & (values <= 1)).all():
                times.stamps["second"] = 60 * np.rint(values * 1440)
                times.columns.append(column)
                times.names.append(name)
                return True
    return False


def _named_counters(table: Table, times: Times) -> list[int]:
    def counts(column: int, name: str) -> bool:
        kinds = (words.HOUR, words.PERIOD, words.HALF_HOUR, words.QUARTER_HOUR)
        named = any(kind.occur_in(name) for kind in kinds) or plain(name) == "time"
        is_count = _COUNTER.fullmatch(table.sample[0, column]) is not None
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
    columns = _named_counters(table, times) or _unnamed_counters(table, times)[:1]
    days = times.stamps[["year", "month", "day"]][: len(table.sample)]
    if not columns or 2 < len(days) == len(np.unique(days)):  # each row is a whole day
        return
    name, counters = table.header.names[columns[0]], _whole_numbers(table, columns[0])
    times.columns += columns
    times.names.append(name)
    if (minute := _part_column(table, "minute")) is not None and counters.max() < _MOST_HOURS:
        minutes = table.sample[:, minute]
        if table.date_column is None or all(c.isdecimal() and int(c) < 60 for c in minutes):
            times.columns.append(minute)
            times.stamps["second"] = 3600 * counters + 60 * _whole_numbers(table, minute)
            return
    if 100 <= counters.max() <= 2400 and (counters % 100 < 60).all() and (counters % 5 == 0).all():
        times.stamps["second"] = 3600 * (counters // 100) + 60 * (counters % 100)  # as in 1430
        return
    times.counters, times.counted_s = counters, _counted_seconds(name, counters)
    if times.counted_s == 3600 and len(columns) > 1:
        within = _whole_numbers(table, columns[1])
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
