"""A table of series: its header, its rows in a sheet, and what stands around it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mgcc.grid.arrays import Indices, Records
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.layouts.header import Header
from mgcc.runs.inputs.series.layouts.notes import Notes
from mgcc.runs.inputs.series.layouts.picking import RowPicker
from mgcc.runs.inputs.series.stamps import parse_stamps
from mgcc.runs.inputs.series.values import is_blank, is_value
from mgcc.runs.inputs.sheets.cells import HEAD_ROWS, Cells, Sheet
from mgcc.runs.inputs.sheets.shapes import by_shape


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    header: Header
    rows: Indices  # of the sheet
    notes: Notes
    date_column: int | None = None  # the first whose cells are dates
    dates: Records | None = None  # of that column, if they have been read already
    # By row, which table of the file it is from, if several with one header were joined.
    origins: Indices | None = None
    key_columns: list[int] = field(default_factory=list)  # known to tell several series apart

    @property
    def lines(self) -> Indices:
        """The number of each row in the file."""
        return self.sheet.lines[self.rows]

    @cached_property
    def sample(self) -> Cells:
        """The first rows, by row and column."""
        return self.sheet.take(self.rows[:HEAD_ROWS])

    @cached_property
    def picker(self) -> RowPicker:
        return RowPicker(self.sheet, self.header, self.rows)

    def cells(self, column: int) -> Cells:
        return self.sheet.cells(self.rows, column)

    def is_numeric(self, column: int) -> bool:
        if start := [cell for cell in self.sample[:, column] if not is_blank(cell)]:
            return 2 * sum(map(is_value, start)) >= len(start)
        return any(is_value(shape) for shape, _ in by_shape(self.cells(column)))

    def picked(self, where: Mapping[str, list[str]]) -> "Table":
        """The rows in which each of these columns holds one of its values."""
        kept = self.picker.places(where)
        return replace(
            self,
            rows=self.rows[kept],
            notes=self.notes.narrowed(where),
            dates=None if self.dates is None else self.dates[kept],
            origins=None if self.origins is None else self.origins[kept],
        )

    def check_width(self) -> None:
        """Cells beyond the header mean that a delimiter stands inside a value."""
        named = [index for index, name in enumerate(self.header.names) if name]
        for column in range(max(named, default=0) + 1, self.sheet.width):
            for row in np.flatnonzero(self.cells(column) != "")[:1]:
                raise InputError(
                    f"row {self.lines[row]} has more cells than the header; quote numbers that "
                    "hold the delimiter"
                )


def table_of(names: list[str], rows: Iterable[tuple[int, Sequence[str]]], notes: Notes) -> Table:
    """For a format that says itself which are the names and the rows. Rows come with numbers."""
    sheet = Sheet(rows)
    dated = [2 * (parse_stamps(cells)["year"] > 0).sum() > len(cells) for cells in sheet.head.T]
    date_column = dated.index(True) if any(dated) else None
    return Table(sheet, Header.of(names), np.arange(len(sheet)), notes, date_column)


def joined(tables: Sequence[Table], numbers: Sequence[int]) -> Table:
    """Tables with the same header as one. Each row remembers the number of its table."""
    first = tables[0]
    origins = np.repeat(numbers, [len(table.rows) for table in tables])
    if all(table.sheet is first.sheet for table in tables):
        rows = np.concatenate([table.rows for table in tables])
        dates = [table.dates for table in tables if table.dates is not None]
        whole = np.concatenate(dates) if len(dates) == len(tables) else None
        return replace(first, rows=rows, dates=whole, origins=origins)
    cells = [list(row) for table in tables for row in table.sheet.take(table.rows)]
    sheet = Sheet(enumerate(cells, 1), first.sheet.delimiter)
    return replace(first, sheet=sheet, rows=np.arange(len(sheet)), dates=None, origins=origins)
