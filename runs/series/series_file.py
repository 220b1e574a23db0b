"""A file of series, opened once and read by column."""

import logging
import re
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

import numpy as np

from mgcc.agents.settings import FileOptions
from mgcc.grid.arrays import Floats
from mgcc.runs.errors import InputError, suggest
from mgcc.runs.series.placing import Placed, Timing
from mgcc.runs.series.table import Table, find_table
from mgcc.runs.series.units import is_energy, unit_in_header
from mgcc.runs.series.weather_files import weather_sheet
from mgcc.runs.sheets.cells import Sheet, plain, read_sheets
from mgcc.runs.sheets.numbers import read_numbers

_log = logging.getLogger(__name__)
_UNIT_LABEL = re.compile(r"(units?|unit[ée]s?|einheit|uom|unidad)\s*[:=]?\s*(.*)", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    name: str
    unit: str | None
    placed: Placed
    dated: bool

    def values(self, unit: str | None) -> Floats:
        """A row's energy is divided among its intervals; a price or a power holds for each."""
        return self.placed.values / self.placed.parts if is_energy(unit) else self.placed.values


class SeriesFile:
    def __init__(self, path: Path, options: FileOptions, usual_zone: tzinfo) -> None:
        """`usual_zone` is for stamps of which neither the file nor the options name the zone."""
        self._name, self._options = path.name, options
        weather = weather_sheet(path)
        self._table = _only_table([weather] if weather else read_sheets(path, options.sheet))
        self.timing = None
        if self._table.stamps is not None:
            self.timing = Timing(self._table, options, usual_zone)
            for notice in self.timing.notices:
                _log.warning("%s: %s", path.name, notice)
        elif given := options.given("zone", "stamps", "day_first", "typical_year"):
            raise InputError(f"it has no dates that can be read, so {given[0]} has no effect")

    @property
    def header(self) -> list[str]:
        return self._table.header

    def note(self, label: str) -> str | None:
        """What a title or footer says after a label that matches this pattern, or below it."""
        notes = self._table.notes
        for row, cells in enumerate(notes):
            for column, cell in enumerate(cells):
                if found := re.fullmatch(rf"(?:{label})\s*(?:[:=]\s*(.*))?", cell, re.IGNORECASE):
                    below = notes[row + 1][column : column + 1] if row + 1 < len(notes) else []
                    is_heading = np.count_nonzero(cells) > 2
                    beside = below if is_heading else cells[column + 1 : column + 2] or below
                    return found[1] or next(iter(beside), None) or None
        return None

    def read(self, column: str | None, step_s: int | None = None) -> Column:
        table = self._table
        if table.wide:
            if column is not None:
                raise InputError("each row is a day with its intervals as columns; remove column")
            name, cells = "", np.column_stack([table.cells(c) for c in table.wide]).ravel()
        else:
            index = self._find(column)
            name, cells = table.header[index], table.cells(index)
        values = read_numbers(cells, table.lines, table.sheet, self._options.decimal)
        if np.isnan(values).all():
            raise InputError(f"column {name!r} has no values")
        placed = self.timing.place(values, step_s) if self.timing else self._undated(values, step_s)
        unit = self._unit(name)
        rises = np.diff(values[~np.isnan(values)])
        if is_energy(unit) and len(rises) >= 95 and rises.min() >= 0 < rises.max():
            _log.warning("%s: %r never falls; is it a meter's running total?", self._name, name)
        return Column(name, unit, placed, self.timing is not None)

    def _find(self, wanted: str | None) -> int:
        header = self._table.header
        if wanted is None:
            found = self._table.value_columns()
            found = [column for column in found if header[column]] or found
            if len(found) != 1:
                names = ", ".join(repr(header[column]) for column in found[:40])
                raise InputError(f"set column to one of {names}" if found else "it has no numbers")
            return found[0]
        # First as it is written, then in any case, and then without its unit.
        for simplified in (str, plain, lambda name: plain(re.split(r"\s*[\[(]", name)[0])):
            target = wanted if simplified is str else plain(wanted)
            found = [index for index, name in enumerate(header) if simplified(name) == target]
            if len(found) > 1:
                raise InputError(f"{len(found)} columns go by {wanted!r}; give the whole name")
            if found:
                return found[0]
        raise InputError(f"there is no column {wanted!r}; {suggest(wanted, filter(None, header))}")

    def _unit(self, name: str) -> str | None:
        table = self._table
        legend = self.note(re.escape(name)) if name else None
        labelled = self.note("units?|unit[ée]s?|einheit|uom|unidad")
        beside = [
            table.sheet.head[table.rows[0], column]
            for column, title in enumerate(table.header)
            if _UNIT_LABEL.fullmatch(title) and len(set(table.cells(column))) == 1
        ]
        titles = [cell for note in table.notes for cell in note] if table.wide else []
        sources = (name, legend, *(f"[{text}]" for text in (*beside, labelled) if text), *titles)
        return next(filter(None, (unit_in_header(text) for text in sources if text)), None)

    def _undated(self, values: Floats, step_s: int | None) -> Placed:
        if step_s is None:
            raise InputError("it has no dates that can be read, so set step_minutes")
        table = self._table
        lines = table.lines - np.searchsorted(
            [line for line, _ in table.sheet.comments], table.lines
        )
        for row in np.flatnonzero(np.diff(lines) != np.diff(lines).min(initial=2**62))[:1]:
            raise InputError(f"row {table.lines[row] + 1} is empty; give it a value or remove it")
        return Placed(values, table.lines, np.ones(len(values), np.int64), 0, step_s)


def _only_table(sheets: list[Sheet]) -> Table:
    if len(sheets) == 1:
        return find_table(sheets[0])
    dated = []
    for sheet in sheets:
        try:
            table = find_table(sheet)
        except InputError:
            dated += [sheet] * (len(sheet) > 20)  # a long sheet with a fault is not just notes
        else:
            dated += [sheet] * (table.stamps is not None and len(table.rows) > 1)
    if len(dated) != 1:
        raise InputError(f"set sheet to one of {', '.join(repr(s.name) for s in dated or sheets)}")
    return find_table(dated[0])
