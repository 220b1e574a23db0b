"""The names of a table's columns, which may be stacked in several rows or be alike."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from mgcc.runs.errors import InputError, suggest
from mgcc.runs.inputs.series.stamps import NONE, parse_stamps
from mgcc.runs.inputs.series.unit_names import foreign_unit_in, whole_unit
from mgcc.runs.inputs.series.words import UNIT_LABEL
from mgcc.runs.inputs.sheets.cells import Sheet, plain

_Row = list[str]
_MOST_STACKED_ROWS, _MOST_LISTED = 8, 40
# Loggers give a row to how each channel is recorded.
_RECORDING = re.compile(r"(?i)|analog|counter|status|avg|smp|min|max|tot|std|mean|sum|wvc")


@dataclass(frozen=True)
class Header:
    names: list[str]
    aliases: list[list[str]]  # by column, what else it may be called by
    units: list[str]  # by column, from a row of units

    @classmethod
    def of(cls, names: list[str]) -> "Header":
        return cls(names, [[] for _ in names], [""] * len(names))

    def label(self, column: int) -> str:
        """A name that finds this column and no other, such as `Usage #2`."""
        name = self.names[column]
        if self.names.count(name) == 1:
            return name
        return f"{name} #{self.names[: column + 1].count(name)}".strip()

    def listed(self, columns: Iterable[int]) -> str:
        return ", ".join(repr(self.label(column)) for column in list(columns)[:_MOST_LISTED])

    def matches(self, wanted: str) -> list[int]:
        """The columns that go by a name: as it is written, in any case, or without its unit."""
        columns = range(len(self.names))
        if found := [c for c in columns if self.names[c] == wanted]:
            return found
        titles: list[Callable[[int], list[str]]] = [
            lambda c: [self.names[c]],
            lambda c: [_without_unit(self.names[c])],
            lambda c: [self.label(c), *self.aliases[c]],
            lambda c: list(map(_without_unit, self.aliases[c])),
            lambda c: _shortened(self.names[c]),
        ]
        for titles_of in titles:
            if found := [c for c in columns if plain(wanted) in map(plain, titles_of(c))]:
                return found
        return []

    def find(self, wanted: str, key: str = "column") -> int:
        """`key` is the setting that gave the name."""
        found = self.matches(wanted)
        if len(found) > 1:
            raise InputError(
                f"{len(found)} columns go by {wanted!r}; set {key} to one of {self.listed(found)}"
            )
        if not found:
            hint = suggest(wanted, (self.label(c) for c, name in enumerate(self.names) if name))
            raise InputError(f"there is no column {wanted!r}; {hint}")
        return found[0]


def _without_unit(name: str) -> str:
    return re.split(r"\s*[\[(\uff08]", name)[0]


def _shortened(name: str) -> list[str]:
    """What is left without the unit of a name such as `Energy (L1) (Wh)` or `pv_kw`."""
    brackets = list(re.finditer(r"\s*[\[(][^\[\]()]*[\])]", name))
    titles = [
        name[: found.start()] + rest for found in brackets for rest in ("", name[found.end() :])
    ]
    for found in re.finditer(r"\s+in\s+|[\s_.,/-]+|(?<=[a-z])(?=[A-Z]|kW)", name):
        if whole_unit(name[found.end() :]):
            return [*titles, name[: found.start()]]
    return titles


def read_header(sheet: Sheet, first: int, top: int = 0) -> Header:
    """From the rows above `first`, the first row of values, but none above the row `top`."""
    values = sheet.row(first)
    above = [sheet.row(row) for row in range(max(first - _MOST_STACKED_ROWS, top), first)]
    above = above or _commented_header(sheet, first)
    numbered = [f"column {index + 1}" for index in range(sheet.width)]
    if not above:
        return Header.of(numbered)
    stack = _stack(above, values)
    labelled = [row for row in stack[:-1] if re.fullmatch(UNIT_LABEL, row[0], re.IGNORECASE)]
    units = next((row for row in (*stack[:-4:-1], *labelled) if _holds_units(row, values)), None)
    names = _names(stack, units, values) or numbered
    aliases = [[row[c] for row in stack if row[c]] + [numbered[c]] for c in range(sheet.width)]
    if len(above) > 1:
        names = _told_apart(names, above[-2])
        for own, joined in zip(aliases, _joined(*above[-2:]), strict=True):
            own.append(joined)
    return Header(names, aliases, units if units and len(stack) > 1 else [""] * sheet.width)


def _commented_header(sheet: Sheet, first: int) -> list[_Row]:
    comments = [text for line, text in sheet.comments if line < sheet.lines[first]]
    rows = [[cell.strip(' "') for cell in text.split(sheet.delimiter)] for text in comments[-1:]]
    return [row for row in rows if len(row) == sheet.width]


def _filled(row: _Row) -> int:
    return sum(map(bool, row))


def _extent(row: _Row) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def _stack(above: list[_Row], values: _Row) -> list[_Row]:
    """The lowest row, and those above it that have a cell over nearly every value."""
    stack = above[-1:]
    for row in reversed(above[:-1]):
        if _filled(row) < _filled(values) - 1:
            break
        if _extent(row) > max(_extent(values), _extent(above[-1])) and stack[0][0]:
            break
        stack.insert(0, row)
    return stack


def _holds_units(row: _Row, values: _Row) -> bool:
    stamps = parse_stamps(np.array(values, object))
    is_time = (stamps["year"] > 0) | (stamps["second"] != NONE)
    cells = [cell for cell, skipped in zip(row, is_time, strict=True) if cell and not skipped]
    units = sum(
        bool(whole_unit(cell) or re.fullmatch(r"\[.*\]|-", cell))
        or foreign_unit_in(f"({cell})") == cell
        for cell in cells
    )
    return units > 0 and (units >= _filled(row) - 1 or 3 * units >= 2 * len(cells))


def _names(stack: list[_Row], units: _Row | None, values: _Row) -> _Row | None:
    lowest = stack[-1]
    naming = [
        row for row in stack if row is not units and not all(map(_RECORDING.fullmatch, row[1:]))
    ]
    if units and naming and naming[-1] is not lowest:
        # Serial numbers and models repeat along their row, but the names of channels do not.
        names = max(reversed(naming), key=lambda row: len(set(row[1:])))
        if _filled(names) > 1 or not lowest[0]:
            return _joined(names, units)
    if len(stack) > 1 and not lowest[0] and stack[-2][0]:
        return _joined(stack[-2], lowest)
    if _filled(lowest) == 1 < _filled(values) - 1:
        # It is a title, or the name of the index that pandas writes below a stacked header.
        return [lowest[0], *stack[-2][1:]] if len(stack) > 1 and lowest[0] else None
    return lowest


def _joined(names: _Row, units: _Row) -> _Row:
    pairs = zip(names, units, strict=True)
    return [f"{name} [{unit.strip('[]')}]" if unit else name for name, unit in pairs]


def _told_apart(names: _Row, upper: _Row) -> _Row:
    """Put the title of its group of columns before each name that repeats, if that settles it."""
    groups: Iterable[str] = accumulate(upper, lambda left, cell: cell or left)
    longer = [
        f"{group} {name}".strip() if name and names.count(name) > 1 else name
        for group, name in zip(groups, names, strict=True)
    ]
    filled = [name for name in longer if name]
    return longer if len(set(filled)) == len(filled) and _filled(upper) > 1 else names
