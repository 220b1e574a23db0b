"""The tables in a JSON file, at any depth.

A table is a list of records or of rows, lists of one length side by side, or an object whose keys
are times. The single values around it become its notes.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.layouts.notes import Notes
from mgcc.runs.inputs.series.layouts.table import Table, table_of
from mgcc.runs.inputs.series.layouts.time_columns import read_times
from mgcc.runs.inputs.series.stamps import parse_stamps
from mgcc.runs.inputs.series.words import UNIT_LABEL
from mgcc.runs.inputs.sheets.cells import HEAD_ROWS, check_shape
from mgcc.runs.inputs.sheets.shapes import shape_of

_Record = dict[str, str]
_Path = tuple[str, ...]
_OF_AN_ENTITY = ("entity_id", "attributes.unit_of_measurement")
_EPOCH = re.compile(r"\d{9,10}(\d{3})?(\.0+)?")


def json_tables(text: str) -> list[Table]:
    search = _Search()
    try:
        search.visit(_parsed(text), (), {})
    except RecursionError:
        raise InputError("not valid JSON: it is nested too deeply") from None
    found = {path: records for path, records in search.found.items() if records}
    tables = [_table(records, search.notes_for(path)) for path, records in found.items()]
    tables = [table for table in tables if len(table.rows)]
    if not tables:
        raise InputError("this JSON holds no list of records or of values")
    dated = [table for table in tables if _is_dated(table)]
    return [table for table in dated if len(table.rows) > 1] or dated or tables


def _parsed(text: str) -> Any:
    """Numbers stay text, as in any other table. The file may also have a record on each line."""
    decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode
    try:
        return decode(text)
    except json.JSONDecodeError as error:
        try:
            if error.msg == "Extra data":
                return [decode(line) for line in text.split("\n") if line.strip()]
        except json.JSONDecodeError:
            pass
        raise InputError(f"not valid JSON: {error}") from None


def _is_dated(table: Table) -> bool:
    return table.date_column is not None or read_times(table).stamps is not None


def _is_single(node: Any) -> bool:
    return not isinstance(node, dict | list)


def _text(node: Any) -> str:
    text = "" if node is None else json.dumps(node) if isinstance(node, bool) else str(node)
    return text.replace("\0", "")


def _flat(node: dict[str, Any], prefix: str = "") -> _Record:
    """The single values of an object and of the objects in it, by dotted names."""
    record = {}
    for key, item in node.items():
        if _is_single(item):
            record[prefix + key] = _text(item)
        elif isinstance(item, dict) and not _keyed_by_time(item):
            record |= _flat(item, f"{prefix}{key}.")
        elif isinstance(item, list) and len(item) == 1 and isinstance(item[0], dict):
            record |= _flat(item[0], f"{prefix}{key}.")
    return record


def _is_time(text: Any) -> bool:
    if not isinstance(text, str) or not any(map(str.isdigit, text[:20])):
        return False
    return bool(_EPOCH.fullmatch(text) or parse_stamps(np.array([_text(text)], object))["year"][0])


def _keyed_by_time(node: Any) -> bool:
    return isinstance(node, dict) and _is_time(next(iter(node), None))


def _holds_a_table(node: Any) -> bool:
    if isinstance(node, list):
        return len(node) > 1 and not (isinstance(node[0], str) and node[0][:1].isalpha())
    return isinstance(node, dict) and (
        _keyed_by_time(node) or any(map(_holds_a_table, node.values()))
    )


class _Search:
    def __init__(self) -> None:
        self.found: dict[_Path, list[_Record]] = {}
        self._singles: list[tuple[_Path, str]] = []

    def visit(self, node: Any, path: _Path, inherited: _Record) -> None:
        """`inherited` are the fields of the records that hold this node, such as a meter's name."""
        if isinstance(node, list):
            self._visit_list(node, path, inherited)
        elif _keyed_by_time(node):
            self._visit_by_time({path[-1] if path else "value": node}, path, inherited)
        elif isinstance(node, dict):
            self._visit_object(node, path, inherited)
        elif path:
            self._singles.append((path, _text(node)))

    def _add(self, path: _Path, records: Iterator[_Record], inherited: _Record) -> None:
        self.found.setdefault(path, []).extend(
            own | {key: text for key, text in inherited.items() if key not in own}
            for own in records
        )

    def _visit_list(self, items: list[Any], path: _Path, inherited: _Record) -> None:
        if items and all(isinstance(item, dict) for item in items):
            if not any(map(_holds_a_table, items[:HEAD_ROWS])):
                # Home Assistant may name the entity and its unit in the first record only.
                first = _flat(items[0]) if "entity_id" in items[0] else {}
                shared = {key: first[key] for key in _OF_AN_ENTITY if key in first}
                self._add(path, map(_flat, items), inherited | shared)
                return
            for item in items:
                own = {key: text for key, text in _flat(item).items() if not _is_time(text)}
                self.visit(item, path, inherited | own if len(items) > 1 else inherited)
            # Records may also just carry a list that is of no interest.
            if len(items) > 1:
                self._add((*path, "*"), map(_flat, items), inherited)
        elif items and all(isinstance(item, list) for item in items):
            if all(map(_is_single, items[0])):
                self._add(path, _named_rows(items, []), inherited)
            else:
                for item in items:
                    self.visit(item, path, inherited)
        elif len(items) > 1 and not path:
            self._add(path, ({"value": _text(item)} for item in items), inherited)

    def _visit_object(self, node: dict[str, Any], path: _Path, inherited: _Record) -> None:
        rest = dict(node)
        if rest.get("type") == "Point" and isinstance(rest.get("coordinates"), list):  # GeoJSON
            rest |= zip(("longitude", "latitude"), rest.pop("coordinates"), strict=False)
        names, rows = rest.get("columns"), rest.get("data") or rest.get("values")
        if isinstance(names, list) and isinstance(rows, list) and isinstance(rows[0], list):
            if isinstance(index := rest.pop("index", None), list):  # as pandas writes it
                names = ["time", *names]
                rows = [[time, *row] for time, row in zip(index, rows, strict=False)]
            self._add(path, _named_rows(rows, list(map(_text, names))), inherited)
            rest = {key: item for key, item in rest.items() if not isinstance(item, list)}
        by_length: dict[int, dict[str, list[Any]]] = {}
        by_shape: dict[str, dict[str, dict[str, Any]]] = {}
        for key, item in rest.items():
            if isinstance(item, list) and len(item) > 1 and all(map(_is_single, item)):
                by_length.setdefault(len(item), {})[key] = item
            elif _keyed_by_time(item):
                by_shape.setdefault(shape_of(next(iter(item))), {})[key] = item
            else:
                self.visit(item, (*path, key), inherited)
        for columns in by_length.values():
            rows = list(zip(*columns.values(), strict=True))
            self._add((*path, *columns), _named_rows(rows, list(columns)), inherited)
        for series in by_shape.values():
            self._visit_by_time(series, (*path, *series), inherited)

    def _visit_by_time(self, series: dict[str, Any], path: _Path, inherited: _Record) -> None:
        records: dict[str, _Record] = {}
        for name, by_time in series.items():
            for time, item in by_time.items():
                is_the_record = isinstance(item, dict) and len(series) == 1
                own = _flat(item if is_the_record else {name: item})
                records.setdefault(time, {"time": _text(time)}).update(own)
        self._add(path, iter(records.values()), inherited)

    def notes_for(self, table: _Path) -> Notes:
        """The single values, with those nearest to the table first."""

        def distance(single: tuple[_Path, str]) -> int:
            pairs = zip(single[0], table, strict=False)
            return -sum(own.startswith(other) for own, other in pairs)

        rows = []
        for path, text in sorted(self._singles, key=distance)[:HEAD_ROWS]:
            *above, label = path
            if above and re.fullmatch(rf"(?:\w+_)?(?:{UNIT_LABEL})", above[-1]):
                label = f"{label} unit" if label not in ("time", "local_time") else label
            elif above and re.fullmatch(UNIT_LABEL, label) and above[-1] in self.found[table][0]:
                label = f"{above[-1]} unit"
            rows.append([f"{label}:", text])
        return Notes(rows)


def _named_rows(rows: list[Any], names: list[str]) -> Iterator[_Record]:
    if not names and all(isinstance(cell, str) and cell[:1].isalpha() for cell in rows[0]):
        names, rows = rows[0], rows[1:]
    elif not names:
        names = [f"column {index + 1}" for index in range(max(map(len, rows)))]
        names[:1] = ["time"] if rows[0] and _is_time(rows[0][0]) else names[:1]
    for row in rows:
        yield _flat(dict(zip(names, row if isinstance(row, list | tuple) else [], strict=False)))


def _table(records: list[_Record], notes: Notes) -> Table:
    """Its rows are numbered as its records are."""
    names = list(dict.fromkeys(name for record in records for name in record))
    check_shape(len(records), len(names))
    rows = ([record.get(name, "") for name in names] for record in records)
    table = table_of(names, enumerate(rows, 1), notes)
    for name, aliases in zip(names, table.header.aliases, strict=True):
        aliases.append(name.rpartition(".")[2])
    return table
