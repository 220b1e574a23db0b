"""Numbers as they are written anywhere. One that could be read in two ways is refused."""

import re
from collections.abc import Iterable

import numpy as np

from mgcc.grid.arrays import Floats, Indices
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.sheets.cells import Cells, Sheet
from mgcc.runs.inputs.sheets.shapes import by_shape, shape_of

_MISSING = re.compile(
    r"-*|[\u2013\u2014?]|null|none|nan?|n/[ae]|n\.a\.|#n/?[av]|<na>|missing", re.I
)
# Other minus signs, and the spaces and apostrophes that group thousands.
_TIDY = {
    **dict.fromkeys(map(ord, "\u2212\u2013"), "-"),
    **dict.fromkeys(map(ord, "\xa0\u202f\u2009'\u2019"), " "),
}
_PATTERNS = {
    point: re.compile(
        rf"[+-]?((0+|0{{1,3}}([{group} ]000)+)(\{point}0*)?|\{point}0+)([eE][+-]?0+)?"
    )
    for point, group in (".,", ",.")
}


class NotANumberError(InputError):
    """A cell holds something besides a number."""


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def _marks(shape: str) -> set[str]:
    """The decimal marks under which a shape is a number."""
    tidy = shape.translate(_TIDY)
    return {point for point, pattern in _PATTERNS.items() if pattern.fullmatch(tidy)}


def is_number(cell: str) -> bool:
    return bool(_marks(shape_of(cell)))


def _proven(cells: Iterable[str]) -> set[str]:
    """The marks that some cell can only be read with."""
    proven = set()
    for cell in cells:
        marks = _marks(shape_of(cell))
        if len(marks) == 2 and (leading_zero := re.match(r"\W?0([.,])", cell)):
            marks = {leading_zero[1]}
        proven |= marks if len(marks) == 1 else set()
    return proven


def read_numbers(cells: Cells, lines: Indices, sheet: Sheet, decimal: str | None) -> Floats:
    """NaN where a value is missing. The sheet's other columns help to tell the decimal mark."""
    groups = [(shape, rows) for shape, rows in by_shape(cells) if not is_missing(shape)]
    for shape, rows in groups:
        if not _marks(shape):
            raise NotANumberError(f"row {lines[rows[0]]}: {cells[rows[0]][:40]!r} is not a number")
    point = decimal or _decimal_mark(cells, lines, groups, sheet)
    values = np.full(len(cells), np.nan)
    table = {**_TIDY, **dict.fromkeys(k for k, v in _TIDY.items() if v == " ")}
    table |= {ord(" "): None, ord("." if point == "," else ","): None, ord(point): "."}
    for shape, rows in groups:
        if point not in _marks(shape):
            raise InputError(
                f"row {lines[rows[0]]}: {cells[rows[0]]!r} does not have the decimal mark "
                f"{point!r} of the other rows"
            )
        values[rows] = "\0".join(cells[rows]).translate(table).split("\0")
    for row in np.flatnonzero(np.isinf(values))[:1]:
        raise InputError(f"row {lines[row]}: {cells[row][:40]!r} is too large")
    return values


def _decimal_mark(
    cells: Cells, lines: Indices, groups: list[tuple[str, Indices]], sheet: Sheet
) -> str:
    votes = dict.fromkeys(".,", 0)
    doubtful: list[Indices] = []
    for shape, rows in groups:
        if len(marks := _marks(shape)) == 1:
            votes[marks.pop()] += len(rows)
        elif set(shape) & set(".,"):
            doubtful.append(rows)
    if any(votes.values()) or not doubtful:
        return max(votes, key=votes.__getitem__)
    rows = np.concatenate(doubtful)
    for evidence in (cells[rows], sheet.head[len(sheet.head) // 2 :].ravel()):
        if len(proven := _proven(evidence)) == 1:
            return proven.pop()
    # Thousands would be grouped in some rows only, and seldom with the mark that the dialect uses
    # for decimals.
    cell = cells[rows[0]]
    mark, everywhere = "." if "." in cell else ",", len(rows) == sum(len(r) for _, r in groups)
    if mark == "." and (sheet.delimiter in ("", ",") or (everywhere and sheet.delimiter != ";")):
        return mark
    if mark == "," and everywhere and sheet.delimiter == ";" and sheet.width > 1:
        return mark
    raise InputError(
        f"row {lines[rows[0]]}: the {mark!r} in {cell!r} may mark decimals or thousands; set "
        'decimal to "." or ","'
    )
