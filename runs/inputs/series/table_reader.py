"""Reading the columns of one table as series."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from mgcc.agents.specs.settings import FileOptions
from mgcc.grid.arrays import Floats, Indices
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series import column_units
from mgcc.runs.inputs.series.column_units import StatedUnit
from mgcc.runs.inputs.series.interleaving import check_single_log, check_single_series, explained
from mgcc.runs.inputs.series.layouts.table import Table
from mgcc.runs.inputs.series.layouts.time_columns import read_times
from mgcc.runs.inputs.series.registers import energy_between, looks_like_a_register
from mgcc.runs.inputs.series.spacing import Edge, Placed, Rows, SameTimeError
from mgcc.runs.inputs.series.statuses import (
    doubtful_marks,
    is_status,
    marked_invalid,
    status_columns,
)
from mgcc.runs.inputs.series.timing import Meaning, Timing
from mgcc.runs.inputs.series.unit_names import is_money, same_money, unit_in_header, whole_unit
from mgcc.runs.inputs.series.units import is_energy, is_irradiation, ratio
from mgcc.runs.inputs.series.values import (
    declared_markers,
    in_one_unit,
    is_value,
    likely_marker,
    read_values,
)
from mgcc.runs.inputs.series.words import IDENTIFIER
from mgcc.runs.inputs.sheets.cells import Cells
from mgcc.runs.inputs.sheets.numbers import is_number

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Column:
    name: str
    unit: str | None  # the one that the user gave, or else the file's
    placed: Placed
    edge: Edge | None  # that its stamps mark, or None if it has no dates
    is_typical_year: bool = False
    has_usual_unit: bool = True  # False if the file spells it in an unusual way
    may_be_a_register: bool = False

    @property
    def values(self) -> Floats:
        """A row's energy is divided among its intervals; a price or a power holds for each."""
        shared = is_energy(self.unit) or is_irradiation(self.unit)
        return self.placed.values / self.placed.parts if shared else self.placed.values


@dataclass(frozen=True)
class Request:
    """A column to read, with what the user says of it in place of the file."""

    column: str | None = None
    step_s: int | None = None
    unit: str | None = None
    edge: Edge | None = None
    cumulative: bool = False
    # Whether a unit is one of the quantity wanted. That in a title may be of other columns.
    suits: Callable[[str], bool] = bool


class TableReader:
    def __init__(
        self, name: str, table: Table, options: FileOptions, usual_zone: tzinfo, said: set[str]
    ) -> None:
        """`name` is that of the file, and `said` has the warnings that it has had so far."""
        self.name, self._options, self._said = name, options, said
        table.check_width()
        self._whole = table
        self.table = table.picked(options.where) if options.where else table
        check_single_series(self.table, options.where)
        self._times, self.timing = read_times(self.table), None
        self._markers = [*options.missing, *declared_markers(self.table.notes.lines())]
        if self._times.stamps is not None:
            self.timing = Timing(self.table, self._times, options, usual_zone)
            self.warn(self.timing.notices)
        elif given := options.given("zone", "force_zone", "stamps", "day_first", "typical_year"):
            raise InputError(f"it has no dates that can be read, so {given[0]} has no effect")

    def warn(self, notices: Iterable[str]) -> None:
        """Each is said once, however many columns are read."""
        for notice in notices:
            if notice not in self._said:
                self._said.add(notice)
                _log.warning("%s: %s", self.name, notice)

    def read(self, request: Request) -> Column:
        index = self._find(request.column)
        name = "" if index is None else self.table.header.label(index)
        values, stated = self._values(index)
        if np.isnan(values).all():
            raise InputError(f"column {name!r} has no values")
        if (marker := likely_marker(values)) is not None:
            self.warn([f"if {marker:g} in {name!r} stands for no value, set missing = {marker:g}"])
        if not (request.unit or stated.text):
            stated = self._unit_in_titles(index, request.suits)
        unit = request.unit or stated.text
        adds_up = is_energy(unit) or is_irradiation(unit)
        if request.cumulative and unit and not adds_up and whole_unit(unit):
            raise InputError(
                f'a running total cannot be in {unit}; set unit, such as unit = "kWh", or remove '
                "cumulative"
            )
        placed, edge = self._place(values, request, index, adds_up)
        if unit and unit.lower().endswith("wh/h"):  # a mean power, and in hours also their energy
            unit = unit[:-2] if placed.step_s == 3600 and placed.parts.max() == 1 else unit[:-3]
        is_register = (
            (adds_up or unit is None)
            and not (request.cumulative or self._options.given("cumulative"))
            and looks_like_a_register(placed)
        )
        typical = self._options.typical_year or bool(self.timing and self.timing.source_years)
        is_usual = stated.is_usual or request.unit is not None
        return Column(name, unit, placed, edge, typical, is_usual, is_register)

    def irradiation_unit(self, name: str) -> str | None:
        index = self.table.header.find(name)
        return self._values(index)[1].text or self._unit_in_titles(index, is_irradiation).text

    def _unit_in_titles(self, index: int | None, suits: Callable[[str], bool]) -> StatedUnit:
        if index is None:
            return StatedUnit()
        name = self.table.header.label(index)
        others = [c for c in value_columns(self.table, self._times.columns) if c != index]
        units = list(filter(suits, column_units.units_in_titles(self.table, index, others)))
        if len(units) > 1:
            self.warn([f"{name!r} may be in {' or '.join(units)}, by the titles; set unit"])
        elif units and others:
            self.warn([f"{name!r} is taken to be in {units[0]}, by a title; set unit to be sure"])
        return StatedUnit(units[0], is_usual=False) if len(units) == 1 else StatedUnit()

    def _find(self, wanted: str | None) -> int | None:
        """None if the values are in all the columns of a day's intervals."""
        table, header = self.table, self.table.header
        if self._times.wide:
            if wanted is not None:
                raise InputError("each row is a day with its intervals as columns; remove column")
            return None
        if wanted is not None:
            return header.find(wanted)
        keys = [*table.key_columns, *(header.find(name) for name in self._options.where)]
        found = value_columns(table, [*self._times.columns, *keys])
        if len(found) != 1:
            names = header.listed(found)
            raise InputError(f"set column to one of {names}" if found else "it has no numbers")
        return found[0]

    def _values(self, index: int | None) -> tuple[Floats, StatedUnit]:
        table, wide = self.table, self._times.wide
        lines = table.lines.repeat(len(wide) or 1)
        if index is None:
            cells = np.column_stack([table.cells(column) for column in wide]).ravel()
        else:
            cells = table.cells(index)
        # Rows that the user picked by their status are wanted, whatever that is.
        chosen = {table.header.find(name) for name in self._options.where}
        statuses = [column for column in status_columns(table, index) if column not in chosen]
        for status in statuses:
            invalid, notices = marked_invalid(table, status)
            cells = np.where(invalid.repeat(len(wide) or 1), "", cells)
            self.warn(notices)
        decimal = self._options.decimal
        values, in_cells = read_values(cells, lines, table.sheet, decimal, self._markers)
        for status in statuses:
            self.warn(doubtful_marks(table, status, values.reshape(len(table.rows), -1)))
        stated = column_units.unit_in_name_or_legend(table, wide[0] if index is None else index)
        if not stated.text and (beside := column_units.unit_column(table, index)) is not None:
            units = table.cells(beside).repeat(len(wide) or 1)
            if any(column_units.unit_of_cell(cell).text for cell in set(table.sample[:, beside])):
                values, unit = in_one_unit(values, units, lines)
                stated = column_units.unit_of_cell(unit) if unit else stated
        if not stated.text:
            picked = [values[0] for values in self._options.where.values() if len(values) == 1]
            stated = column_units.shared_unit(table, bool(wide), picked)
        return _with_unit_of_cells(values, stated, in_cells) if in_cells else (values, stated)

    def _place(
        self, values: Floats, request: Request, index: int | None, is_energy: bool
    ) -> tuple[Placed, Edge | None]:
        if self.timing is None:
            placed, edge = self._undated(values, request), None
        else:
            name = "" if index is None else self.table.header.names[index]
            edge = request.edge or self.timing.edge_of(name, request.step_s, request.cumulative)
            self.warn(self.timing.notices)
            meaning = Meaning(edge, request.step_s, is_energy, request.cumulative)
            try:
                placed = self.timing.place(values, meaning)
            except SameTimeError as error:
                settings = (self._options.where, self.timing.zone.key)
                raise explained(error, self.table, self._times, index, *settings) from None
            if placed.logged and not self.table.header.matches("entity_id"):
                check_single_log(self.table, self._times, index, self._options.where)
        self.warn(placed.notices)
        return placed, edge

    def _undated(self, values: Floats, request: Request) -> Placed:
        if request.step_s is None:
            raise InputError("it has no dates that can be read, so set step_minutes")
        _refuse_empty_rows(self._whole)
        lines, step_s = self.table.lines, request.step_s
        if request.cumulative:
            times = step_s * np.arange(len(values))
            if np.isnan(values[0]):
                raise InputError(f"row {lines[0]} has no reading, so the total has no start")
            return energy_between(Rows(times, 0 * times, values, lines), step_s)
        return Placed(values, lines, np.ones(len(values), np.int64), 0, step_s)


def value_columns(table: Table, taken: list[int]) -> list[int]:
    """Those with numbers. One with no name, a meter's number or a status counts only if alone."""
    found = [c for c in range(table.sheet.width) if c not in taken and table.is_numeric(c)]
    named = [column for column in found if table.header.names[column]] or found
    measured = [column for column in named if not _is_identifier(table, column)] or named
    measured = [c for c in measured if not is_status(table.header.names[c])] or measured
    # Beside a meter's plain numbers there is often their cost, with a currency sign.
    plain = [column for column in measured if not _has_signs(table.sample[:, column])]
    return plain if len(plain) == 1 else measured


def _has_signs(cells: Cells) -> bool:
    return any(map(is_value, cells)) and not any(map(is_number, cells))


def _is_identifier(table: Table, column: int) -> bool:
    name, cells = table.header.names[column], set(table.sample[:, column])
    repeats = 4 * len(cells) <= len(table.sample) or len(cells) == 1
    if not repeats or not all(map(str.isdecimal, cells)) or unit_in_header(name):
        return False
    is_named_so = IDENTIFIER.occur_in(name) and not any(map(str.isdigit, name)) and "0" not in cells
    return is_named_so or all(len(cell) > 1 and cell.startswith("0") for cell in cells)


def _refuse_empty_rows(table: Table) -> None:
    """With no dates, a row that is left out would shift all those after it."""
    comments = [line for line, _ in table.sheet.comments]
    steps: Indices = np.diff(table.lines - np.searchsorted(comments, table.lines))
    for row in np.flatnonzero(steps != steps.min(initial=2**62))[:1]:
        raise InputError(f"row {table.lines[row] + 1} is empty; give it a value or remove it")


def _with_unit_of_cells(values: Floats, stated: StatedUnit, unit: str) -> tuple[Floats, StatedUnit]:
    """The cells carry `unit`, which must agree with the one that the header states."""
    if stated.text is None:
        return values, StatedUnit(unit)
    if is_money(unit) and is_energy(stated.text):  # as in "Price per kWh"
        return values, StatedUnit(f"{unit}/{stated.text}")
    money = stated.text.partition("/")[0]
    if is_money(unit) and same_money(unit, money):
        return values, stated
    if (factor := ratio(unit, stated.text)) is None:
        raise InputError(f"its cells are in {unit} but its header says {stated.text}; mend one")
    return values * factor, stated
