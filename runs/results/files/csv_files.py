"""Tables as CSV files that both pandas and spreadsheets read as they were meant."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_TEXT_COLUMNS = (
    "agent",
    "bus",
    "branch",
    "kind",
    "status",
    "rule",
    "item",
    "curve",
    "seller",
    "buyer",
    "clearing",
    "supply",
    "element",
    "event",
    "outcome",
    "set_points",
)
# A spreadsheet would run these as formulas; an apostrophe in front keeps them text.
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_NEEDS_QUOTES = re.compile('[",\r\n]')
_ROWS_AT_ONCE = 20_000
# From pandas 3.1 on this is the default, and asking for it is deprecated.
_EXACT_FLOATS: dict[str, Any] = {}
if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
    _EXACT_FLOATS["float_precision"] = "round_trip"


def write_table(table: pd.DataFrame, path: Path, append: bool = False) -> None:
    """Each distinct value is formatted once, which is several times faster than `to_csv`."""
    with path.open("a" if append else "w", encoding="utf-8", newline="") as file:
        if not file.tell():
            file.write(",".join(map(_text_cell, table.columns)) + "\n")
        for start in range(0, len(table), _ROWS_AT_ONCE):
            rows = table.iloc[start : start + _ROWS_AT_ONCE]
            columns = [_cells(column) for _, column in rows.items()]
            file.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")


def _cells(column: "pd.Series[Any]") -> list[str]:
    codes, values = pd.factorize(column)
    if isinstance(values, pd.DatetimeIndex):
        texts = [moment.isoformat() for moment in values.to_pydatetime()]
    elif values.dtype.kind == "f":
        texts = list(map(repr, (values.to_numpy() + 0.0).tolist()))  # no "-0.0"
    else:
        texts = [_text_cell(own) if isinstance(own, str) else str(own) for own in values.tolist()]
    cells: list[str] = np.array([*texts, ""], object)[codes].tolist()  # the code of NaN is -1
    return cells


def _text_cell(text: str) -> str:
    text = _escape(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def read_table(path: Path, zone: str) -> pd.DataFrame:
    header = pd.read_csv(path, nrows=0).columns
    texts = header.intersection(list(_TEXT_COLUMNS))
    table: pd.DataFrame = pd.read_csv(
        path,
        dtype=dict.fromkeys(texts, str),
        keep_default_na=False,
        na_values={name: [""] for name in header.difference(texts)},
        **_EXACT_FLOATS,
    )
    for name in texts if len(table) else ():
        table[name] = table[name].map(_unescape)
    if "time" in table:
        table["time"] = pd.to_datetime(table["time"], utc=True).dt.tz_convert(zone).dt.as_unit("s")
    return table


def _escape(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def _unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
