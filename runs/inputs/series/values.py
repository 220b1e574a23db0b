"""The numbers of a column, which may carry a unit or a currency sign, or stand for no value."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from mgcc.grid.arrays import Floats, Indices
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.unit_names import CURRENCY_SIGNS, is_money, whole_unit
from mgcc.runs.inputs.series.units import ratio
from mgcc.runs.inputs.sheets.cells import Cells, Sheet
from mgcc.runs.inputs.sheets.numbers import NotANumberError, is_missing, is_number, read_numbers
from mgcc.runs.inputs.sheets.shapes import by_shape, shape_of

_NO_VALUE = ("unavailable", "unknown", "no data", "nodata", "k.a.", "n.v.", "n/d")
# Matched against shapes. Accountants write a negative sum of money in brackets.
_WITH_UNIT = re.compile(
    r"(?P<open>\()?(?P<minus>[-\u2212])?(?P<before>[^\s0+\-\u2212.,(]{1,4})?\s*"
    r"(?P<number>[-\u2212+]?[.,]?0(?:[0.,'\s]*0)?)\s*(?P<after>[^\s0.,)][^)]{0,12})?(?(open)\))"
)
_DECLARATION = re.compile(
    r"(?:missing|no[ _-]?data|no ?value|fill[ _]?value|invalid|not available|fehl(?:wert|kenn)|"
    r"fehlende|manquant|ontbrekend)",
    re.IGNORECASE,
)
_MARKER = re.compile(r"(?<![\w.,-])(-(?:9{2,}|7{3,}|8{3,})|9{3,}|-3276[78])(\.\d+)?(?![\w-])")
_USUAL_MARKERS = (-999.0, -999.9, -9999.0, -9999.9, -99999.0, -999999.0)


def _unit_of(text: str) -> str | None:
    return CURRENCY_SIGNS.get(text.lower(), text) if is_money(text) else whole_unit(text)


@lru_cache(maxsize=4096)
def _with_unit(shape: str) -> re.Match[str] | None:
    found = _WITH_UNIT.fullmatch(shape) if len(shape) < 50 else None
    if not (found and is_number(found["number"])):
        return None
    before, after = found["before"], found["after"]
    if before:
        # "P1" and "C2" are names.
        is_sign = is_money(before) and not (len(before) == 1 and before.isalpha())
        return found if is_sign and not after else None
    return found if after and _unit_of(after.replace("m0", "m2")) else None


def is_value(cell: str) -> bool:
    """Whether a cell is a number, with or without a unit."""
    return is_number(cell) or _with_unit(shape_of(cell)) is not None


def is_blank(cell: str) -> bool:
    return is_missing(cell) or cell.lower() in _NO_VALUE


def declared_markers(notes: Sequence[str]) -> list[str]:
    """The numbers that the notes of a file say stand for no value."""
    declaring = (line for line in notes if _DECLARATION.search(line))
    return [found[0] for line in declaring for found in _MARKER.finditer(line)]


def likely_marker(values: Floats) -> float | None:
    """A number such as -999, if the values have one and it is far below all the others."""
    lowest = float(np.nanmin(values))
    is_apart = lowest in _USUAL_MARKERS and not (values[values > lowest] < lowest / 2).any()
    return lowest if is_apart else None


def read_values(
    cells: Cells, lines: Indices, sheet: Sheet, decimal: str | None, markers: Sequence[str]
) -> tuple[Floats, str | None]:
    """The values, NaN for each of the `markers`, and the unit that the cells carry."""
    if markers:
        cells = np.where(pd.Series(cells, dtype=object).isin(markers), "", cells)
    try:
        values, units = read_numbers(cells, lines, sheet, decimal), None
    except NotANumberError:
        cells, units = _split_off_units(cells, lines)
        values = read_numbers(cells, lines, sheet, decimal)
    for marker in markers:
        if re.fullmatch(r"[-+]?\d+(\.\d*)?(e[-+]?\d+)?", marker, re.IGNORECASE):
            values[values == float(marker)] = np.nan
    return (values, None) if units is None else in_one_unit(values, units, lines)


def _split_off_units(cells: Cells, lines: Indices) -> tuple[Cells, Cells]:
    numbers, units = cells.copy(), np.full(len(cells), "", object)
    for shape, rows in by_shape(cells):
        if is_blank(shape):
            numbers[rows] = ""
        elif found := _with_unit(shape):
            sign, digits = "-" * bool(found["open"] or found["minus"]), slice(*found.span("number"))
            numbers[rows] = [sign + cell[digits] for cell in cells[rows]]
            units[rows] = _unit_of(found["before"] or cells[rows[0]][slice(*found.span("after"))])
        elif not is_number(shape):
            cell = cells[rows[0]][:40]
            is_a_word = not re.search(r"[^\D0]", cell)
            hint = f'; if it stands for no value, set missing = "{cell}"' * is_a_word
            raise InputError(f"row {lines[rows[0]]}: {cell!r} is not a number{hint}")
    return numbers, units


def in_one_unit(values: Floats, units: Cells, lines: Indices) -> tuple[Floats, str | None]:
    """Where each row gives its unit, convert them all to that of the first."""
    codes, texts = pd.factorize(np.where(np.isnan(values), "", units))
    named = {code: _unit_of(text) or text for code, text in enumerate(texts) if not is_blank(text)}
    first, factors = next(iter(named.values()), None), np.ones(len(texts))
    for code, unit in named.items():
        if (factor := ratio(unit, first or unit)) is None:
            row = int(np.argmax(codes == code))
            raise InputError(f"row {lines[row]} is in {unit}, but earlier rows are in {first}")
        factors[code] = factor
    return values * factors[codes], first
