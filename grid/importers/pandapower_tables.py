"""The tables of a pandapower net, from its JSON of any version or from the object.

pandapower's own loader is not used: it imports whatever modules a file names.
"""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from mgcc.grid.feeder import FeederError

Row = dict[str, Any]  # with its "index", and without the cells that are empty

# Before version 2.0, with a factor where the unit or the sign changed too.
_RENAMED = {
    "vsc_percent": "vk_percent",
    "vscr_percent": "vkr_percent",
    "tp_side": "tap_side",
    "tp_mid": "tap_neutral",
    "tp_pos": "tap_pos",
    "tp_st_percent": "tap_step_percent",
    "tp_st_degree": "tap_step_degree",
    "tp_phase_shifter": "tap_phase_shifter",
    "imax_ka": "max_i_ka",
}
_KILO = {"_kw": "_mw", "_kvar": "_mvar", "_kva": "_mva", "_kwh": "_mwh"}


def is_pandapower(content: Mapping[str, Any]) -> bool:
    return content.get("_class") == "pandapowerNet" or {"bus", "ext_grid"} <= set(content)


def read_net(net: Mapping[str, Any]) -> tuple[dict[str, list[Row]], dict[str, Any]]:
    """Its element tables by name, and its single values."""
    if net.get("_class") == "pandapowerNet":
        net = _unwrapped(net)
    tables: dict[str, list[Row]] = {}
    values: dict[str, Any] = {}
    for name, content in net.items():
        if name.startswith(("res_", "_")) or name in ("std_types", "dtypes", "profiles"):
            continue
        try:
            rows = _rows(content)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise FeederError(f"its table {name!r} is damaged") from None
        if name == "parameters" and rows:
            values |= {row["index"]: row.get("parameter") for row in rows} | rows[0]
        elif rows is None:
            values[name] = _unwrapped(content)
        else:
            tables[name] = [_modern(name, row) for row in rows]
    return tables, values


def _unwrapped(content: Any) -> Any:
    if not (isinstance(content, Mapping) and "_object" in content):
        return content
    inner = content["_object"]
    try:
        return json.loads(inner) if isinstance(inner, str) else inner
    except ValueError:
        return inner


def _rows(content: Any) -> list[Row] | None:
    table: Any
    if isinstance(content, pd.DataFrame):
        cells = content.astype(object).where(content.notna(), None)
        table = {
            "index": content.index,
            "columns": content.columns,
            "data": cells.to_numpy().tolist(),
        }
    elif isinstance(content, Mapping) and content.get("_class", "DataFrame").endswith("DataFrame"):
        table = _unwrapped(content)
    else:
        return None
    if "columns" in table:
        rows = [
            {**dict(zip(table["columns"], data, strict=True)), "index": index}
            for index, data in zip(table["index"], table["data"], strict=True)
        ]
    elif table and all(isinstance(column, Mapping) for column in table.values()):
        rows = [
            {name: column[key] for name, column in table.items()}
            | {"index": int(key) if key.isdecimal() else key}
            for key in next(iter(table.values()))
        ]
    else:
        return None
    # From version 3.0 on, a tap with no type has no effect; before that there were no types.
    typed = {"has_changer_types": any("tap_changer_type" in row for row in rows[:1])}
    return [{k: v for k, v in row.items() if v is not None and v == v} | typed for row in rows]


def _modern(table: str, row: Row) -> Row:
    modern = {}
    for key, value in row.items():
        unit = next((unit for unit in _KILO if str(key).endswith(unit)), None)
        if unit and key != "pfe_kw" and isinstance(value, int | float):
            # Generation used to be negative.
            sign = -1 if table in ("sgen", "gen") and unit in ("_kw", "_kvar") else 1
            if sign < 0 and key.startswith(("min_", "max_")):
                key = ("max_" if key.startswith("min_") else "min_") + key[4:]
            key, value = key.removesuffix(unit) + _KILO[unit], sign * value / 1000
        modern[_RENAMED.get(key, key)] = value
    return modern
