"""Finding the tables in a sheet, among titles, footers and stray rows."""

import re
from itertools import pairwise

import numpy as np

from mgcc.grid.arrays import Flags
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.layouts.header import Header, read_header
from mgcc.runs.inputs.series.layouts.notes import Notes
from mgcc.runs.inputs.series.layouts.table import Table
from mgcc.runs.inputs.series.layouts.time_of_day import interval_titles
from mgcc.runs.inputs.series.stamps import NONE, parse_stamps
from mgcc.runs.inputs.series.unit_names import whole_unit
from mgcc.runs.inputs.series.values import is_blank, is_value
from mgcc.runs.inputs.series.words import Words
from mgcc.runs.inputs.sheets.cells import HEAD_ROWS, Cells, Sheet, plain
from mgcc.runs.inputs.sheets.numbers import is_missing, is_number

_MOST_DATED_TITLES = 6  # in a row
_TOTAL = Words("(?:sub)?totale?s?", "sum", "summe", "gesamt", "totaal", "somme")
_BROKEN_DATE = re.compile(r"\d+[-/.:]")


def find_tables(sheet: Sheet) -> list[Table]:
    """From top to bottom."""
    numeric = np.array([any(map(is_value, cells)) for cells in sheet.head])
    dated = np.array([parse_stamps(cells)["year"] > 0 for cells in sheet.head.T])
    most, numeric_rows = int(dated.sum(axis=1).max()), int(numeric.sum())
    with_values = (dated & numeric).sum(axis=1)
    only_in_titles = (most == 1 or not with_values.any()) and most < numeric_rows - 1
    if not most or only_in_titles or 2 * most <= numeric_rows - 20:
        return [_undated(sheet, np.flatnonzero(numeric).tolist())]
    # A second column of dates, such as the ends of the intervals, may have a title among its cells.
    counts = with_values if with_values.max() > 1 else dated.sum(axis=1)
    return _DatedRows(sheet, int(np.argmax(counts >= 0.8 * counts.max()))).tables()


class _DatedRows:
    """The stretches of rows that have a date in one column, and what lies between them."""

    def __init__(self, sheet: Sheet, column: int) -> None:
        self._sheet, self._column = sheet, column
        self._cells = sheet.column(column)
        self._stamps = parse_stamps(self._cells)

    def tables(self) -> list[Table]:
        stretches = self._without_titles(_stretches(self._stamps["year"] > 0))
        self._check_edges(stretches[0], stretches[-1])
        groups = [[stretches[0]]]
        for before, stretch in pairwise(stretches):
            between = range(before.stop, stretch.start)
            if self._starts_a_table(stretch, groups[-1][0]):
                self._check_between(between[:1], only_broken_dates=True)
                groups.append([stretch])
            else:
                self._check_between(between, only_broken_dates=False)
                groups[-1].append(stretch)
        tables: list[Table] = []
        around = _notes(self._sheet, stretches[0].start, stretches[-1].stop)
        for group in groups:
            tables.append(self._table(group, tables[-1] if tables else None, around))
        return tables

    def _table(self, stretches: list[range], above: Table | None, around: list[list[str]]) -> Table:
        first, top = stretches[0].start, int(above.rows[-1]) + 1 if above else 0
        header: Header
        if above and not self._is_header(first - 1):
            header = above.header
        else:
            header = read_header(self._sheet, first, top)
        own = [self._sheet.row(row) for row in range(top, first)[-HEAD_ROWS:]] if above else []
        notes = Notes([cells for cells in (*own, *around) if cells != header.names])
        rows = np.concatenate([np.arange(stretch.start, stretch.stop) for stretch in stretches])
        return Table(self._sheet, header, rows, notes, self._column, self._stamps[rows])

    def _holds_a_value(self, row: int) -> bool:
        return any(is_value(c) for i, c in enumerate(self._sheet.row(row)) if i != self._column)

    def _without_titles(self, stretches: list[range]) -> list[range]:
        """A date in a title or a footer has no value beside it, or not where the table has."""
        longest = max(stretches, key=lambda rows: (self._has_values(rows), len(rows)))
        usual = _kinds(self._sheet.row(longest[-1]))

        def is_title(rows: range) -> bool:
            if rows is longest or len(rows) > _MOST_DATED_TITLES:
                return False
            pairs = zip(_kinds(self._sheet.row(rows[0])), usual, strict=True)
            differs = any(own and other and own != other for own, other in pairs)
            is_table = len(rows) > 2 and self._is_header(rows.start - 1)
            return not self._has_values(rows) or (differs and not is_table)

        return [rows for rows in stretches if not is_title(rows)]

    def _has_values(self, rows: range) -> bool:
        return len(rows) > _MOST_DATED_TITLES or any(map(self._holds_a_value, rows))

    def _is_header(self, row: int) -> bool:
        """Whether a row names the column of dates and has a name over most of the values."""
        if row < 0 or _BROKEN_DATE.match(self._cells[row]):
            return False
        cells, below = self._sheet.row(row), self._sheet.row(row + 1)
        if _TOTAL.occur_in(" ".join(cells[: self._column + 1])):
            return False
        names = [cell for cell, value in zip(cells, below, strict=True) if is_value(value)]
        texts = [name for name in names if not (is_blank(name) or is_value(name))]
        return 2 * len(texts) > len(names) or _numbers_intervals(cells)

    def _starts_a_table(self, stretch: range, first_of_last: range) -> bool:
        starts_again = self._cells[stretch.start] == self._cells[first_of_last.start]
        if starts_again or self._is_header(stretch.start - 1):
            return True
        above = (self._cells[rows.start - 1] for rows in (stretch, first_of_last))
        return first_of_last.start > 0 and len(set(map(plain, above))) == 1

    def _check_edges(self, first: range, last: range) -> None:
        """A damaged date just before or after the table must not pass for a title or a footer."""
        for row in (first.start - 1, last.stop):
            if 0 <= row < len(self._sheet) and _BROKEN_DATE.match(cell := self._cells[row]):
                in_the_table = row == last.stop or self._holds_a_value(row)
                if in_the_table and len(cell) <= len(self._cells[first.start]):
                    raise self._not_a_date(row)

    def _check_between(self, rows: range, only_broken_dates: bool) -> None:
        """Remarks and subtotals may interrupt a table, but a value needs its date."""
        for row in rows:
            if self._stamps["year"][row] > 0 and not self._holds_a_value(row):
                continue
            is_total = _TOTAL.occur_in(" ".join(self._sheet.row(row)))
            is_lost = not only_broken_dates and self._holds_a_value(row) and not is_total
            if is_lost or _BROKEN_DATE.match(self._cells[row]):
                raise self._not_a_date(row)

    def _not_a_date(self, row: int) -> InputError:
        cell = self._cells[row][:60]
        if self._stamps["year"][row] > 0:
            return InputError(f"row {self._sheet.lines[row]} is not laid out like the other rows")
        return InputError(f"row {self._sheet.lines[row]}: {cell!r} is not a date or time")


def _numbers_intervals(cells: list[str]) -> bool:
    """Whether a row is a header such as `Date, 1, 2, ..., 24`."""
    return "23" in cells and not is_value(cells[0]) and bool(interval_titles(cells)[0])


def _stretches(flags: Flags) -> list[range]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [range(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


def _kinds(cells: list[str]) -> list[str]:
    """What each cell is: a date, a time, both, a number or text. A blank one is nothing."""
    stamps = parse_stamps(np.array(cells, object))
    return [
        "date" * bool(stamp["year"]) + "time" * bool(stamp["second"] != NONE)
        or ("" if is_blank(cell) else "number" if is_value(cell) else "text")
        for cell, stamp in zip(cells, stamps, strict=True)
    ]


def _notes(sheet: Sheet, first: int, stop: int) -> list[list[str]]:
    around: list[Cells] = [*sheet.head[:first], *sheet.block(stop, stop + HEAD_ROWS)]
    return [*map(list, around), *([text] for _, text in sheet.comments[:HEAD_ROWS])]


def _undated(sheet: Sheet, numeric: list[int]) -> Table:
    """A table whose time, if it has one, is in numbers. `numeric` are the rows with any."""
    if not numeric:
        raise InputError("there are no rows of numbers")
    first = _first_undated_row(sheet, numeric)
    header, last = read_header(sheet, first), len(sheet) - 1
    starts_with_text = not is_number(sheet.head[first, 0])
    while last > first:
        cells = sheet.row(last)
        has_values = is_value(cells[0]) or (starts_with_text and any(map(is_value, cells)))
        if has_values or all(map(is_missing, cells)):
            break
        last -= 1
    notes = Notes([cells for cells in _notes(sheet, first, last + 1) if cells != header.names])
    return Table(sheet, header, np.arange(first, last + 1), notes)


def _first_undated_row(sheet: Sheet, numeric: list[int]) -> int:
    """The first of three rows with numbers, or the row below a header that comes later."""
    is_numeric, width = set(numeric), np.count_nonzero(sheet.head[numeric[-1]])
    first = next(row for row in numeric if is_numeric >= set(range(row, min(row + 3, numeric[-1]))))
    if first + 1 < len(sheet) and _numbers_intervals(sheet.row(first)):
        return first + 1
    for row in reversed(range(min(first + HEAD_ROWS // 10, numeric[-1]))):
        names = sum(not is_blank(cell) for cell in sheet.head[row])
        if row not in is_numeric and names >= width and (names > 1 or row < first):
            below = sheet.head[row + 1]
            has_units = row + 1 not in is_numeric and any(map(whole_unit, below))
            return row + 1 + has_units
    return first
