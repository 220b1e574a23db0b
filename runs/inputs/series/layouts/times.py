"""When the values of a table apply, as it writes that, and reading single columns of it."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mgcc.grid.arrays import Floats, Indices, Records
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series import words
from mgcc.runs.inputs.series.layouts.table import Table
from mgcc.runs.inputs.series.stamps import DAY_S, NONE, REPEAT_MARK, parse_stamps
from mgcc.runs.inputs.series.zone_names import zones_named_in
from mgcc.runs.inputs.sheets.cells import plain
from mgcc.runs.inputs.sheets.numbers import read_numbers

_PARTS = {
    "year": ("year", "yr", "yyyy", "jahr", "année"),
    "month": ("month", "mo", "mm", "monat", "mois"),
    "day": ("day", "dy", "dd", "tag", "jour"),
    "minute": ("minute", "min"),
}
COUNTER = re.compile(rf"(\d+){REPEAT_MARK}")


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


def start_column(table: Table, columns: list[int], sampled: list[Records]) -> int:
    """Of several: that of a change of state, or else not a time of publication, with a time, not
    an end, and with a known zone.
    """

    def rank(column: int) -> tuple[bool, ...]:
        first, name = sampled[column][0], table.header.names[column]
        named = zones_named_in(name)
        zoned = first["offset"] != NONE or (named.is_certain and not named.follows_summer_time)
        published, ending = words.PUBLISHED.occur_in(name), words.ENDING.occur_in(name)
        return (
            not words.CHANGED.occur_in(name),
            published,
            first["second"] == NONE,
            ending,
            not zoned,
        )

    return min(columns, key=rank)


def checked_stamps(table: Table, column: int, part: str) -> Records:
    cells = table.cells(column)
    stamps = parse_stamps(cells)
    for row in np.flatnonzero(stamps[part] == (0 if part == "year" else NONE))[:1]:
        raise InputError(f"row {table.lines[row]}: {cells[row][:60]!r} is not a date or time")
    return stamps


def add_ends(table: Table, stamps: Records, column: int) -> None:
    ends = parse_stamps(table.cells(column))["second"].astype(np.int64)
    stamps["lasts"] = np.where(ends == NONE, 0, (ends - stamps["second"]) % DAY_S)


def numbers_in(table: Table, column: int) -> Floats:
    return read_numbers(table.cells(column), table.lines, table.sheet, None)


def whole_numbers_in(table: Table, column: int) -> Indices:
    codes, texts = pd.factorize(table.cells(column))
    unmarked = [found[1] if (found := COUNTER.fullmatch(text)) else text for text in texts]
    values = read_numbers(np.array(unmarked, object)[codes], table.lines, table.sheet, None)
    for row in np.flatnonzero(~((values % 1 == 0) & (np.abs(values) < 1e9)))[:1]:
        name = table.header.names[column]
        raise InputError(f"row {table.lines[row]}: {name} is not a whole number")
    return values.astype(np.int64)


def part_column(table: Table, part: str) -> int | None:
    names = [plain(name) for name in table.header.names]
    return next((names.index(name) for name in _PARTS[part] if name in names), None)
