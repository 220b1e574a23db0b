"""Tables that lie on their side: a series in each row, or a day in each column."""

import re
from collections.abc import Iterator

import numpy as np

from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.layouts.notes import Notes
from mgcc.runs.inputs.series.layouts.table import Table, table_of
from mgcc.runs.inputs.series.layouts.time_of_day import interval_titles
from mgcc.runs.inputs.series.stamps import NONE, parse_stamps
from mgcc.runs.inputs.series.values import is_blank, is_value
from mgcc.runs.inputs.series.words import PUBLISHED
from mgcc.runs.inputs.sheets.cells import Sheet

_MOST_ROWS, _MOST_TITLE_ROWS = 20_000, 30
_INTERVALS_OF_A_DAY = {hours * parts for hours in (23, 24, 25) for parts in (1, 2, 4)}
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}")


def series_as_rows(sheet: Sheet) -> Table | None:
    """The date is in a title, the intervals are columns, and each row starts with its name."""
    if sheet.width < 24 or len(sheet) > _MOST_ROWS or not _has_named_rows(sheet):
        return None
    return _with_keys(sheet) or _transposed(sheet)


def _with_keys(sheet: Sheet) -> Table | None:
    """Where several columns name a row, they are kept for `where`, and the date is added."""
    date, notes = None, []
    for row in range(min(len(sheet) - 1, _MOST_TITLE_ROWS)):
        cells = sheet.row(row)
        if found := _intervals(cells):
            if date is None or min(found[1]) < 2:
                return None
            below = zip(sheet.lines[row + 1 :], sheet.block(row + 1, len(sheet)), strict=True)
            rows = ((line, [date, *own]) for line, own in below if any(map(is_value, own[1:])))
            return _like(sheet, table_of(["date", *cells], rows, Notes(notes)))
        date = _date_of_title(cells, int(sheet.lines[row])) or date
        notes.append(cells)
    return None


def _transposed(sheet: Sheet) -> Table | None:
    """Each named row becomes a column. Several days may stand under one another."""
    values: dict[tuple[int, str, str], dict[str, str]] = {}  # by column, date and interval
    lines: dict[tuple[int, str, str], int] = {}
    notes: list[list[str]] = []
    intervals: dict[int, str] = {}
    date, name = None, ""
    for line, row in zip(sheet.lines.tolist(), sheet.block(0, len(sheet)), strict=True):
        cells = list(row)
        if _is_named_row(cells, list(intervals)) and date:
            for column, interval in intervals.items():
                place = (column, date, interval)
                own = values.setdefault(place, {})
                own[cells[0] if cells[0] not in own else f"{cells[0]} (row {line})"] = cells[column]
                lines.setdefault(place, line)
        elif found := _intervals(cells):
            name, intervals = found
        else:
            date = _date_of_title(cells, line) or date
            notes.append(cells)
    if not values:
        return None
    names = list(dict.fromkeys(title for own in values.values() for title in own))
    rows = (
        (lines[place], [*place[1:], *(own.get(title, "") for title in names)])
        for place, own in values.items()
    )
    return _like(sheet, table_of(["date", name, *names], rows, Notes(notes)))


def _like(sheet: Sheet, table: Table) -> Table:
    table.sheet.delimiter = sheet.delimiter  # it hints at the decimal mark
    return table


def _intervals(cells: list[str]) -> tuple[str, dict[int, str]] | None:
    """If a row is the titles of a day's intervals: what they are, and each by its column."""
    columns, _, counters = interval_titles(cells)
    if len(columns) not in _INTERVALS_OF_A_DAY or columns[0] == 0:
        return None
    if counters is None:
        return "time", {column: cells[column] for column in columns}
    return "period", dict(zip(columns, map(str, counters), strict=True))


def _has_named_rows(sheet: Sheet) -> bool:
    for row in range(min(len(sheet) - 1, _MOST_TITLE_ROWS)):
        if found := _intervals(sheet.row(row)):
            return _is_named_row(sheet.row(row + 1), list(found[1]))
    return False


def _is_named_row(cells: list[str], columns: list[int]) -> bool:
    if not columns or is_blank(cells[0]) or is_value(cells[0]):
        return False
    stamps = parse_stamps(np.array(cells[: columns[0]], object))
    if (stamps["year"] > 0).any() or (stamps["second"] != NONE).any() or _intervals_only(cells):
        return False
    return 2 * sum(is_value(cells[column]) for column in columns) > len(columns)


def _intervals_only(cells: list[str]) -> bool:
    """The titles of another day's intervals, which are whole numbers from 1."""
    return cells[1:24] == [str(number) for number in range(1, 24)]


def _date_of_title(cells: list[str], line: int) -> str | None:
    """A date that fills a cell goes before one within a text, such as the day of publication."""
    stamps = parse_stamps(np.array(cells, object))
    whole = {
        cells[column]
        for column in np.flatnonzero((stamps["year"] > 0) & (stamps["second"] <= 0)).tolist()
        if column == 0
        or _DATE.search(cells[column - 1])
        or not PUBLISHED.occur_in(cells[column - 1])
    }
    dates = whole or {d for c in cells if not PUBLISHED.occur_in(c) for d in _DATE.findall(c)}
    if len(dates) > 1:
        raise InputError(f"row {line} has several dates; keep the one that the values are of")
    return next(iter(dates), None)


def days_as_columns(table: Table) -> Table | None:
    """The header has the dates, and the first column the time of day."""
    names = table.header.names
    stamps = parse_stamps(np.array(names, object))
    days = np.flatnonzero((stamps["year"] > 0) & (stamps["second"] <= 0)).tolist()
    if table.date_column is not None or len(days) < 2 or days[0] == 0:
        return None
    times = table.cells(0)

    def rows() -> Iterator[tuple[int, list[str]]]:
        for day in days:
            for line, time, value in zip(table.lines, times, table.cells(day), strict=True):
                yield line, [names[day], time, value]

    unit = next(filter(None, table.header.units), "")
    title = f"value [{unit}]" if unit else "value"
    return _like(table.sheet, table_of(["date", names[0] or "time", title], rows(), table.notes))
