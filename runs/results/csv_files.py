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
# From pandas 3.1 on this is the default, and asking for it is deprecated.
_EXACT_FLOATS: dict[str, Any] = {}
if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
    _EXACT_FLOATS["float_precision"] = "round_trip"


def write_table(table: pd.DataFrame, path: Path) -> None:
    table = table.copy(deep=False)
    worded = table.select_dtypes(exclude=["number", "bool"]).columns
    for name in worded:
        codes, values = pd.factorize(table[name])
        texts = [value.isoformat() if name == "time" else _escape(value) for value in values]
        table[name] = np.array(texts, object)[codes]
    table.to_csv(path, index=False, encoding="utf-8", lineterminator="\n")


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
