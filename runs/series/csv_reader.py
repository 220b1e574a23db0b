"""A series from a CSV file. Whatever could be read in two ways is refused."""

import csv
import io
import re
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import numpy as np

from mgcc.runs.errors import InputError, suggest
from mgcc.runs.series.clock import Clock, whole_seconds
from mgcc.runs.series.resampling import Samples
from mgcc.runs.series.units import unit_in_header
from mgcc.runs.text_files import read_text

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_TIME_LIKE = re.compile(r"\d+[-/.]\w+[-/.]\d+|\d:\d\d")
_TIME_HEADER = re.compile(r"(?<![a-z])(time|date|timestamp|datetime|hour|stamp)(?![a-z])", re.I)
_Row = tuple[int, list[str]]


def read_csv_series(
    path: Path, column: str | None, step_minutes: float | None, clock: Clock
) -> Samples:
    """A header, then a row for each value, with ISO 8601 stamps of interval starts or none."""
    delimiter, rows = _split(read_text(path))
    header = [f"column {index + 1}" for index in range(len(rows[0][1]))]
    if not any(_NUMBER.fullmatch(cell.replace("\u2212", "-")) for cell in rows[0][1]):
        header, rows = rows[0][1], rows[1:]
    if not rows:
        raise InputError("there are no rows below the header")
    for line, cells in rows:
        if len(cells) != len(header):
            raise InputError(
                f"row {line} has {len(cells)} cells and the first row has {len(header)}; "
                "keep one header row and one row for each value"
            )
    stamps = [index for index, cell in enumerate(rows[0][1]) if _TIME_LIKE.search(cell)]
    counters = [i for i, name in enumerate(header) if _TIME_HEADER.search(name) and i not in stamps]
    chosen = _choose(header, column, [*stamps, *counters])
    values = _numbers([(line, cells[chosen]) for line, cells in rows], delimiter)
    unit = unit_in_header(header[chosen])
    if not stamps:
        if step_minutes is None:
            raise InputError("there are no ISO 8601 time stamps, so set step_minutes")
        return Samples(values, whole_seconds(step_minutes), 0, unit)
    if len(stamps) > 1:
        names = ", ".join(repr(header[index]) for index in stamps)
        raise InputError(f"{names} all hold dates or times; keep one column of interval starts")
    name = header[stamps[0]]
    seconds = _seconds([(line, cells[stamps[0]]) for line, cells in rows], name, clock)
    lines = [line for line, _ in rows]
    if seconds[0] > seconds[-1]:
        seconds, lines, values = seconds[::-1], lines[::-1], values[::-1]
    step = _step(seconds, lines, step_minutes)
    return Samples(values, step, round(clock.start.timestamp()) - seconds[0], unit)


def _split(text: str) -> tuple[str, list[_Row]]:
    # Comments are blanked, not dropped, so that rows keep their numbers.
    text = re.sub(r"(?m)^(#(?!N/A|[A-Z/0]+[!?]).*|sep=.)$", "", text)
    first = re.sub(r'"[^"]*"', "", text.lstrip().partition("\n")[0])
    delimiter = next((mark for mark in "\t;|," if mark in first), ";")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}") from None
    filled = [index for index, (_, cells) in enumerate(rows) if any(cells)]
    if not filled:
        raise InputError("the file is empty")
    if not any(_TIME_LIKE.search(cell) for index in filled[:2] for cell in rows[index][1]):
        for before, after in pairwise(filled[1:]):
            if after > before + 1:
                raise InputError(
                    f"row {rows[before + 1][0]} is empty; give it a value or remove it"
                )
    rows = [rows[index] for index in filled]
    used = {index for _, cells in rows for index, cell in enumerate(cells) if cell}
    return delimiter, [
        (line, [c for i, c in enumerate(cells) if i in used]) for line, cells in rows
    ]


def _choose(header: list[str], column: str | None, not_values: list[int]) -> int:
    if column is None:
        left = [index for index in range(len(header)) if index not in not_values]
        if len(left) != 1:
            raise InputError(f"set column to one of {', '.join(map(repr, header))}")
        return left[0]
    wanted = " ".join(column.split()).casefold()
    found = [i for i, name in enumerate(header) if " ".join(name.split()).casefold() == wanted]
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are named {column!r}; rename one")
    if not found:
        raise InputError(f"there is no column {column!r}; {suggest(column, header)}")
    return found[0]


def _numbers(cells: list[tuple[int, str]], delimiter: str) -> np.ndarray:
    cells = [(line, cell.replace("\u2212", "-")) for line, cell in cells]
    for line, cell in cells:
        if not _NUMBER.fullmatch(cell):
            raise InputError(f"row {line}: {cell!r} is not a plain number")
    marked = {mark: [entry for entry in cells if mark in entry[1]] for mark in ".,"}
    if all(marked.values()):
        line, cell = min(marked.values(), key=len)[0]
        raise InputError(f"row {line}: {cell!r} does not use the same decimal mark as other rows")
    for mark, entries in marked.items():
        usual = (mark == ",") == (delimiter == ";") or (mark == "." and delimiter != ";")
        uneven = any(not _GROUPED.fullmatch(cell) for _, cell in entries)
        if entries and not uneven and not (usual and (mark == "." or len(entries) == len(cells))):
            line, cell = entries[0]
            raise InputError(
                f"row {line}: the {mark!r} in {cell!r} may mark decimals or thousands; "
                "save the file with commas between cells and decimal points"
            )
    return np.array([float(cell.replace(",", ".")) for _, cell in cells])


def _seconds(cells: list[tuple[int, str]], header: str, clock: Clock) -> list[int]:
    """Stamps with no offset are on the run's clock, or in UTC if the header says so."""
    if re.search(r"(?<![a-z])(end|ending|to|until)(?![a-z])", header, re.I):
        raise InputError(f"{header!r} seems to hold the ends of intervals; give their starts")
    zone = UTC if re.search(r"(?<![a-z])(utc|gmt)(?![a-z]|\s*[+-])", header, re.I) else clock.zone
    other_zone = re.search(
        r"(?<![A-Za-z])([A-Z]{1,2}[ESD]T|(UTC|GMT)\s*[+-]\s*\d+)(?![A-Za-z])", header
    )
    seconds: list[int] = []
    for line, cell in cells:
        try:
            stamp = datetime.fromisoformat(cell)
        except ValueError:
            raise InputError(f"row {line}: {cell!r} is not a stamp like 2025-06-02 14:15") from None
        if stamp.tzinfo is None:
            if other_zone:
                raise InputError(f"write the stamps of {header!r} with their offset, like +01:00")
            stamp = stamp.replace(tzinfo=zone)
            if seconds and stamp.timestamp() <= seconds[-1]:
                stamp = stamp.replace(fold=1)  # the hour that autumn repeats
        seconds.append(round(stamp.timestamp()))
    return seconds


def _step(seconds: list[int], lines: list[int], step_minutes: float | None) -> int:
    gaps = np.diff(seconds)
    if step_minutes is None and not len(gaps):
        raise InputError("one row does not show how long it lasts, so set step_minutes")
    step = whole_seconds(step_minutes) if step_minutes else int(np.sort(gaps)[(len(gaps) - 1) // 2])
    uneven = np.flatnonzero((gaps != step) | (gaps <= 0))
    if len(uneven):
        raise InputError(
            f"row {lines[uneven[0] + 1]} comes {gaps[uneven[0]] / 60:g} minutes after row "
            f"{lines[uneven[0]]}, but the step is {step / 60:g} minutes; mend the gap or the "
            "repeat, and check time.zone"
        )
    return step
