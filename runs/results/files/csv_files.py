"""Tables as CSV files that both pandas and spreadsheets read as they were meant."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_TEXT_COLUMNS = (
    "agent",
    "month",
    "household",
    "tariff",
    "bus",
    "branch",
    "kind",
    "status",
    "rule",
    "reason",
    "audit",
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
# A spreadsheet that splits rows at another mark than the comma does not heed our quotes, and so
# begins a new cell within the text. That cell gets an apostrophe too.
_CELL_BREAK, _THEN_FORMULA = r"([;|\t\r\n])", r"""(?=['"\s]*[=+\-@])"""
_INNER_FORMULA = re.compile(_CELL_BREAK + _THEN_FORMULA)
_INNER_APOSTROPHE = re.compile(f"{_CELL_BREAK}'{_THEN_FORMULA}")
_QUOTED_CELL = re.compile('(?:"[^"]*")+')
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
            file.write(_line(list(map(_text_cell, table.columns))) + "\n")
        for start in range(0, len(table), _ROWS_AT_ONCE):
            rows = table.iloc[start : start + _ROWS_AT_ONCE]
            columns = [_cells(column) for _, column in rows.items()]
            text = "\n".join(map(",".join, zip(*columns, strict=True)))
            if "'" in text and _INNER_APOSTROPHE.search(text):
                text = "\n".join(map(_line, zip(*columns, strict=True)))
            file.write(text + "\n")


def _line(cells: Sequence[str]) -> str:
    """A row with an apostrophe put within a cell has all its cells in quotes.

    Release 1.0 added no such apostrophes and quoted no numbers, so the quotes tell `read_table`
    that these apostrophes are ours and not part of a name.
    """
    if any(map(_INNER_APOSTROPHE.search, cells)):
        cells = [cell if cell.startswith('"') else f'"{cell}"' for cell in cells]
    return ",".join(cells)


def _has_inner_apostrophes(path: Path) -> bool:
    quoted = _QUOTED_CELL.finditer(path.read_bytes().decode())
    return any(not _NEEDS_QUOTES.search(cell[0][1:-1]) for cell in quoted)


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
        if any(map(_INNER_APOSTROPHE.search, table[name].unique())) and _has_inner_apostrophes(
            path
        ):
            table[name] = table[name].map(lambda text: _INNER_APOSTROPHE.sub(r"\1", text))
    if "time" in table:
        table["time"] = pd.to_datetime(table["time"], utc=True).dt.tz_convert(zone).dt.as_unit("s")
    return table


def _escape(text: str) -> str:
    text = _INNER_FORMULA.sub(r"\1'", text)
    return f"'{text}" if _FORMULA.match(text) else text


def _unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
