"""A file of series, opened once and read by column."""

import copy
from collections.abc import Callable
from datetime import tzinfo
from pathlib import Path

from mgcc.agents.specs.settings import FileOptions
from mgcc.runs.errors import InputError, suggest
from mgcc.runs.inputs.series.layouts.opening import open_tables
from mgcc.runs.inputs.series.layouts.table import Table, joined
from mgcc.runs.inputs.series.layouts.time_columns import read_times
from mgcc.runs.inputs.series.layouts.turned import days_as_columns
from mgcc.runs.inputs.series.table_reader import Column, Request, TableReader, value_columns

_MOST_LISTED = 12


class SeriesFile:
    """It may hold several tables. Those with the same header are read as one."""

    def __init__(self, path: Path, options: FileOptions, usual_zone: tzinfo) -> None:
        """`usual_zone` is for stamps of which neither the file nor the options name the zone."""
        self._name, self._options, self._usual_zone = path.name, options, usual_zone
        self._tables = _by_number(open_tables(path, options), options.table)
        self._said: set[str] = set()
        self._turned: dict[int, Table | None] = {}
        self._readers: dict[tuple[int, bool], TableReader] = {}

    def picking(self, options: FileOptions) -> "SeriesFile":
        """The same tables, for options that differ only in `where`."""
        if options.where == self._options.where:
            return self
        for table in self._tables.values():
            table.sheet.keep_split()
        other = copy.copy(self)
        other._options, other._readers = options, {}
        return other

    def read(
        self,
        column: str | None,
        step_s: int | None = None,
        unit: str | None = None,
        suits: Callable[[str], bool] = bool,
    ) -> Column:
        request = Request(column, step_s, unit, cumulative=self._options.cumulative, suits=suits)
        return self.reader_of(column).read(request)

    def reader_of(self, column: str | None) -> TableReader:
        """For the table that has this column."""
        if column is None:
            return self._reader(self._only(list(self._tables)), may_be_turned=True)
        numbers = [n for n, table in self._tables.items() if table.header.matches(column)]
        if not numbers and len(self._tables) > 1:
            names = (name for table in self._tables.values() for name in _value_names(table))
            raise InputError(f"there is no column {column!r}; {suggest(column, names)}")
        return self._reader(self._only(numbers or list(self._tables)), may_be_turned=False)

    def reader_for(self, suits: Callable[[Table], bool]) -> TableReader:
        """For the table that suits a purpose."""
        numbers = [number for number, table in self._tables.items() if suits(table)]
        return self._reader(self._only(numbers or list(self._tables)[:1]), may_be_turned=False)

    def _reader(self, number: int, may_be_turned: bool) -> TableReader:
        table = self._tables[number]
        if may_be_turned and number not in self._turned:
            self._turned[number] = days_as_columns(table)
        turned = self._turned[number] if may_be_turned else None
        key = (number, turned is not None)
        if key not in self._readers:
            settings = (self._options, self._usual_zone, self._said)
            self._readers[key] = TableReader(self._name, turned or table, *settings)
        return self._readers[key]

    def _only(self, numbers: list[int]) -> int:
        if len(numbers) == 1:
            return numbers[0]
        names = {number: _value_names(self._tables[number]) for number in numbers}
        every = [name for own in names.values() for name in own]
        if len(set(every)) == len(every) > 1 and numbers == list(self._tables):
            raise InputError(f"set column to one of {', '.join(map(repr, every[:40]))}")
        listed = ", ".join(
            f"{number} (from row {self._tables[number].lines[0]}, with {', '.join(own[:4])})"
            for number, own in list(names.items())[:_MOST_LISTED]
        )
        raise InputError(f"it holds several tables; set table to one of {listed}")


def _value_names(table: Table) -> list[str]:
    taken = [*read_times(table).columns, *table.key_columns]
    return [table.header.label(column) for column in value_columns(table, taken)]


def _by_number(tables: list[Table], wanted: int | None) -> dict[int, Table]:
    """Tables that are joined go by the number of the first."""
    if wanted is not None:
        if wanted > len(tables):
            raise InputError(f"it has no table {wanted}, only {len(tables)}; check table")
        return {wanted: tables[wanted - 1]}
    alike: dict[tuple[str, ...], dict[int, Table]] = {}
    for number, table in enumerate(tables, 1):
        alike.setdefault((*table.header.names, *table.header.units), {})[number] = table
    return {
        min(own): joined(list(own.values()), list(own)) if len(own) > 1 else own[min(own)]
        for own in alike.values()
    }
