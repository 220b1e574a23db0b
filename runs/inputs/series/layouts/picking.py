"""Picking rows by what their columns hold, for many series or vehicles from one table.

Rows are grouped by a column once, so that each pick costs only as much as the rows that it gives.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from mgcc.grid.arrays import Indices
from mgcc.runs.errors import InputError, suggest
from mgcc.runs.inputs.series.layouts.header import Header
from mgcc.runs.inputs.sheets.cells import Cells, Sheet, plain

# The steps of a pick so far: each a column, and the values that it may hold.
_Steps = tuple[tuple[int, tuple[str, ...]], ...]


class RowPicker:
    def __init__(self, sheet: Sheet, header: Header, rows: Indices) -> None:
        self._sheet, self._header, self._rows = sheet, header, rows
        self._columns: dict[int, _Column] = {}
        self._picked: dict[_Steps, Indices] = {(): np.arange(len(rows))}
        self._groups: dict[tuple[_Steps, int], dict[int, Indices]] = {}

    def places(self, where: Mapping[str, list[str]]) -> Indices:
        """Among the table's rows, those in which each of these columns holds one of its values."""
        steps: _Steps = ()
        for name, wanted in where.items():
            column = self._header.find(name, "the name in where")
            before, steps = steps, (*steps, (column, tuple(wanted)))
            if steps not in self._picked:
                parts = [self._holding(before, column, value, name) for value in wanted]
                self._picked[steps] = np.unique(np.concatenate(parts))
        return self._picked[steps]

    def _holding(self, before: _Steps, column: int, value: str, name: str) -> Indices:
        if column not in self._columns:
            self._columns[column] = _Column(self._sheet.cells(self._rows, column))
        cells = self._columns[column]
        if (before, column) not in self._groups:
            self._groups[before, column] = cells.grouped(self._picked[before])
        groups = self._groups[before, column]
        found = [groups[code] for code in cells.alike(value) if code in groups]
        if not found:
            hint = suggest(value, cells.texts[list(groups)[:1000]])
            raise InputError(f"no row has {value!r} in {name!r}; {hint}")
        return np.concatenate(found)


class _Column:
    """Each distinct text has a code, which is its place in `texts`."""

    def __init__(self, cells: Cells) -> None:
        self._codes, self.texts = pd.factorize(cells)
        self._by_text: dict[str, list[int]] = defaultdict(list)
        self._by_number: dict[str, list[int]] = defaultdict(list)
        for code, text in enumerate(self.texts):
            self._by_text[_folded(text)].append(code)
            self._by_number[_number(text)].append(code)

    def alike(self, wanted: str) -> list[int]:
        """In any case. If no text is alike so, then with any zeros around a whole number."""
        return self._by_text.get(_folded(wanted)) or self._by_number.get(_number(wanted), [])

    def grouped(self, places: Indices) -> dict[int, Indices]:
        """These rows by their code."""
        ordered = places[np.argsort(self._codes[places], kind="stable")]
        codes, firsts = np.unique(self._codes[ordered], return_index=True)
        return dict(zip(codes.tolist(), np.split(ordered, firsts[1:]), strict=True))


def _folded(text: str) -> str:
    return plain(unicodedata.normalize("NFKC", text))


def _number(text: str) -> str:
    return re.sub(r"^0*(\d+?)(?:\.0*)?$", r"\1", text)
