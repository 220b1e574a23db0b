"""NEM12, the format of Australian interval meters, as a table for each channel.

A record 200 opens a channel of one connection (its NMI). Each record 300 below it is a day of
values, and records 400 give the quality of parts of that day.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.layouts.notes import Notes
from mgcc.runs.inputs.series.layouts.table import Table, table_of
from mgcc.runs.inputs.sheets.cells import HEAD_ROWS, Sheet

_DAY_MINUTES = 1440
_QUALITY = re.compile(r"[AEFNSV]\d*")
_NO_DATA = "N"  # the quality of intervals that are written as 0 but were not read


@dataclass(frozen=True)
class _Channel:
    nmi: str
    suffix: str  # such as E1 for import and B1 for export
    unit: str
    minutes: int


@dataclass
class _Day:
    line: int
    channel: _Channel
    date: str
    values: list[str]
    updated: str


def nem12_tables(sheet: Sheet) -> list[Table] | None:
    """None if the sheet is in another format."""
    first = sheet.row(0)
    version = first[1].upper() if first[0] == "100" and len(first) > 1 else ""
    if version == "NEM13":
        raise InputError("NEM13 has only a few readings a year; ask for interval data, in NEM12")
    starts = [cells[0] for cells in sheet.head[:2]]
    if version != "NEM12" and not (starts == ["200", "300"] and sheet.width > 24):
        return None
    channels: dict[str, list[_Day]] = {}
    for day in _latest(_days(sheet)):
        channels.setdefault(day.channel.suffix, []).append(day)
    if not channels:
        raise InputError("this NEM12 file has no interval data")
    # The national market keeps UTC+10 all year. Western Power's network is not part of it.
    in_the_market = not any(cell.startswith("WPNT") for cell in first)
    notes = Notes([["Time zone:", "UTC+10"]] if in_the_market else [])
    return [
        replace(table_of(["time", "NMI", name, "unit"], _rows(days), notes), key_columns=[1])
        for name, days in channels.items()
    ]


def _records(sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    for start in range(0, len(sheet), HEAD_ROWS):
        for row, cells in enumerate(sheet.block(start, start + HEAD_ROWS), start):
            yield int(sheet.lines[row]), [*cells, *[""] * 9]


def _days(sheet: Sheet) -> list[_Day]:
    days: list[_Day] = []
    channel = None
    for line, cells in _records(sheet):
        if cells[0] == "200":
            minutes = int(cells[8]) if cells[8].isdecimal() else 0
            if not minutes or _DAY_MINUTES % minutes:
                raise InputError(f"row {line}: {cells[8]!r} is not the length of a NEM12 interval")
            channel = _Channel(cells[1], cells[4] or cells[3], cells[7], minutes)
        elif cells[0] == "300":
            if channel is None:
                raise InputError(f"row {line}: a NEM12 record 300 needs a record 200 above it")
            days.append(_day(line, cells, channel))
        elif cells[0] == "400" and days and cells[3].startswith(_NO_DATA):
            values = days[-1].values
            first, last = (int(cell) if cell.isdecimal() else 0 for cell in cells[1:3])
            if not 1 <= first <= last <= len(values):
                raise InputError(f"row {line}: its day has no intervals {cells[1]} to {cells[2]}")
            values[first - 1 : last] = [""] * (last - first + 1)
    return days


def _day(line: int, cells: list[str], channel: _Channel) -> _Day:
    count = _DAY_MINUTES // channel.minutes
    quality = next((i for i in range(2, len(cells)) if _QUALITY.fullmatch(cells[i])), None)
    found = sum(map(bool, cells[2:])) if quality is None else quality - 2
    if found != count:
        raise InputError(
            f"row {line} has {found} values, but a day of {channel.minutes}-minute intervals has "
            f"{count}"
        )
    date = re.fullmatch(r"(\d{4})(\d\d)(\d\d)", cells[1])
    if not date:
        raise InputError(f"row {line}: {cells[1][:60]!r} is not a date")
    values = [""] * count if cells[2 + count] == _NO_DATA else cells[2 : 2 + count]
    return _Day(line, channel, "-".join(date.groups()), values, cells[5 + count])


def _latest(days: list[_Day]) -> list[_Day]:
    """A day that was sent again, with a later time of update, replaces the earlier one."""
    updated: dict[tuple[str, str, str], str] = {}
    keys = [(day.channel.nmi, day.channel.suffix, day.date) for day in days]
    for key, day in zip(keys, days, strict=True):
        updated[key] = max(updated.get(key, ""), day.updated)
    return [day for key, day in zip(keys, days, strict=True) if day.updated == updated[key]]


def _rows(days: list[_Day]) -> Iterator[tuple[int, list[str]]]:
    clock = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(_DAY_MINUTES + 1)]
    for day in days:
        edges = clock[:: day.channel.minutes]
        for start, end, value in zip(edges, edges[1:], day.values, strict=False):
            yield (
                day.line,
                [f"{day.date} {start} - {end}", day.channel.nmi, value, day.channel.unit],
            )
