"""From a file in any format to its tables."""

from pathlib import Path

from mgcc.agents.specs.settings import FileOptions
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.layouts.finding import find_tables
from mgcc.runs.inputs.series.layouts.json_tables import json_tables
from mgcc.runs.inputs.series.layouts.nem12 import nem12_tables
from mgcc.runs.inputs.series.layouts.table import Table
from mgcc.runs.inputs.series.layouts.time_columns import read_times
from mgcc.runs.inputs.series.layouts.turned import series_as_rows
from mgcc.runs.inputs.series.layouts.weather_files import (
    is_pvgis_json,
    weather_format,
    weather_table,
)
from mgcc.runs.inputs.sheets.cells import Sheet, read_sheets
from mgcc.runs.inputs.text_files import read_text

JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")
_LONGEST_NOTES = 20  # rows


def open_tables(path: Path, options: FileOptions) -> list[Table]:
    weather = weather_format(path)
    if weather or path.suffix.lower() in JSON_SUFFIXES:
        if options.delimiter is not None:
            raise InputError("its format leaves no choice of delimiter; remove delimiter")
        text = read_text(path, options.encoding)
        if weather or is_pvgis_json(text):
            return [weather_table(weather or "pvgis", path, text)]
        return json_tables(text)
    sheets = read_sheets(path, options.sheet, options.encoding, options.delimiter)
    return _tables_in(sheets[0] if len(sheets) == 1 else _only_dated(sheets))


def _tables_in(sheet: Sheet) -> list[Table]:
    if channels := nem12_tables(sheet):
        return channels
    turned = series_as_rows(sheet)
    return [turned] if turned else find_tables(sheet)


def _only_dated(sheets: list[Sheet]) -> Sheet:
    def holds_series(sheet: Sheet) -> bool:
        try:
            tables = _tables_in(sheet)
            return any(len(own.rows) > 1 and read_times(own).stamps is not None for own in tables)
        except InputError:
            return len(sheet) > _LONGEST_NOTES  # a long sheet with a fault is not just notes

    dated = list(filter(holds_series, sheets))
    if len(dated) != 1:
        raise InputError(f"set sheet to one of {', '.join(repr(s.name) for s in dated or sheets)}")
    return dated[0]
