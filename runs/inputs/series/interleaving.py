"""Saying which setting picks one series, where a table gives several values for one time."""

import json
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from mgcc.grid.arrays import Indices
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.layouts.table import Table
from mgcc.runs.inputs.series.layouts.times import Times
from mgcc.runs.inputs.series.spacing import SameTimeError
from mgcc.runs.inputs.series.statuses import is_status
from mgcc.runs.inputs.series.words import IDENTIFIER, SOURCE, UNIT_LABEL

# A change of the clocks repeats fewer of a table's times than this.
_SEVERAL_SERIES = 0.2
_MOST_LISTED = 12
_Where = Mapping[str, list[str]]


def explained(
    error: SameTimeError, table: Table, times: Times, read: int | None, where: _Where, zone_key: str
) -> InputError:
    """`read` is the column of the values, and `zone_key` the setting that changes the zone."""
    if table.origins is not None:
        origins = {int(table.origins[np.argmax(table.lines == line)]) for line in error.lines}
        if len(origins) == 2:
            numbers = ", ".join(map(str, np.unique(table.origins)[:_MOST_LISTED]))
            return InputError(f"{error}, as they are in two tables; set table to one of {numbers}")
    if keys := _keys(table, times, read):
        return InputError(f"{error}, as it holds several series; {_advice(table, keys, where)}")
    return InputError(f"{error}; if the clocks change there set {zone_key}, or else remove one")


def check_single_series(table: Table, where: _Where) -> None:
    """For a format that says which columns tell its series apart."""
    picked = {table.header.find(name) for name in where}
    known = [*table.key_columns, *table.header.matches("entity_id")]
    if keys := [c for c in known if c not in picked and len(set(table.cells(c)) - {""}) > 1]:
        raise InputError(f"it holds several series; {_advice(table, keys, where)}")


def check_single_log(table: Table, times: Times, read: int | None, where: _Where) -> None:
    """Series with uneven stamps share no time, so only a column of their names gives them away."""
    taken = {read, *times.columns, *(table.header.find(name) for name in where)}
    for column in _possible_keys(table, taken):
        name, cells = table.header.names[column], table.cells(column)
        is_number = table.is_numeric(column) and not (
            IDENTIFIER.occur_in(name) or SOURCE.occur_in(name)
        )
        if is_number or is_status(name) or re.fullmatch(UNIT_LABEL, name, re.IGNORECASE):
            continue
        if 1 < len(set(cells) - {""}) <= len(cells) / 2:
            raise InputError(
                f"it may hold several series (if it is one, list all the values of {name!r} in "
                f"where); {_advice(table, [column], where)}"
            )


def _keys(table: Table, times: Times, read: int | None) -> list[int]:
    """The columns that, each held to its first value, leave one row for each time."""
    assert times.stamps is not None
    per_row = len(times.wide) or 1
    written = pd.DataFrame({p: times.stamps[p] for p in ("year", "month", "day", "second")})
    written["counter"] = 0 if times.counters is None else times.counters
    time_of_row = written[::per_row].groupby(list(written)).ngroup().to_numpy()

    def repeated(rows: Indices) -> float:
        return 1 - len(np.unique(time_of_row[rows])) / len(rows)

    rows = np.arange(len(time_of_row))
    keys: list[int] = []
    for column in _possible_keys(table, {read, *times.columns, *times.wide}):
        if repeated(rows) < _SEVERAL_SERIES:
            break
        cells = table.cells(column)[rows]
        own = rows[cells == cells[0]]
        # Other values that happen to be whole numbers would pick a few rows only.
        keeps_its_times = 2 * len(set(time_of_row[own])) >= len(set(time_of_row[rows]))
        if (keeps_its_times or not table.is_numeric(column)) and repeated(own) < repeated(rows):
            rows, keys = own, [*keys, column]
    return keys if repeated(rows) < _SEVERAL_SERIES else []


def _possible_keys(table: Table, taken: set[int | None]) -> list[int]:
    """Columns of text, and then those of whole numbers, such as the number of a customer."""
    free = [
        column
        for column, name in enumerate(table.header.names)
        if column not in taken and not re.search(r"(?i)dst|repeat", name)
    ]
    texts = [column for column in free if not table.is_numeric(column)]
    return texts + [
        c for c in free if c not in texts and all(map(str.isdecimal, table.sample[:, c]))
    ]


def _advice(table: Table, keys: list[int], where: _Where) -> str:
    held = {table.header.label(column): list(pd.unique(table.cells(column))) for column in keys}
    picked = {name: values[0] for name, values in (*where.items(), *held.items())}
    pairs = ", ".join(f"{_toml_key(name)} = {_quoted(value)}" for name, value in picked.items())
    choices = "; ".join(
        f"{name} is {', '.join(values[:_MOST_LISTED])}{', ...' * (len(values) > _MOST_LISTED)}"
        for name, values in held.items()
    )
    return f"set where = {{ {pairs} }} or the like ({choices})"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)
