"""Recognising our files in a folder that has no list of them, as release 1.0 left it.

A file counts if it has the form that we give it, fits the summary, and is no younger than the file
that was written last. Whatever is in doubt is taken to be the user's.
"""

import csv
import json
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from mgcc.runs.results.files.folder import (
    INPUTS,
    REPORT,
    RESOLVED,
    RESOLVED_HEADING,
    RUN,
    SUMMARY,
    TREE,
    is_plain_file,
)
from mgcc.runs.results.files.local_modules import imported_by, local_modules

# How the header of each table begins.
_RUN_HEADERS = {
    "intervals": "time,price,grid_kw,loss_kw,v_min_pu,v_max_pu,status,risk,buy_price,sell_price",
    "dispatch": "time,agent,p_kw,q_kvar,payment,soc,on,heat_kw,shed_kw,unserved_kw,curtailed_kw",
    "buses": "time,bus,v_pu",
    "branches": "time,branch,loading",
    "bills": "agent,kind,energy_kwh,heat_kwh,energy,reactive,heat,shedding,make_whole,losses",
    "monthly": "month,hours,load_kwh,peak_kw,shed_kwh,unserved_kwh,renewable_share,fuel",
    "bids": "time,agent,item,p_min_kw,p_max_kw,a,b,c,start_cost,curve,accepted_kw",
    "trades": "time,round,seller,buyer,energy_kwh,price,amount",
    "events": "time,element,event,outcome,f_min_hz,f_max_hz,f_settled_hz,v_settled_pu,tripped_kw",
    "optima": "time,rank,fitness,niche_radius,cost,emissions_kg,storage_kw,set_points",
    "cycles": "time,agent,devices,delay_h",
    "forecasts": "time,kind,forecast,low,high,actual",
}
# Patterns of the header, by command and file.
_STUDY_HEADERS = {
    "compare": {"compare.csv": "clearing,(cost,run_gap,book_gap|forecast,cost,error_cost),"},
    "tradeoff": {"tradeoff.csv": "method,weight,price_per_kg,cap_kg,cost,emissions_kg,"},
    "sweep": {
        "sweep.csv": "(.*,)?metric,mean,ci_low,ci_high,std,runs,failed,error(,best(,ranked)?)?$",
        "sweep-runs.csv": "(.*,)?seed,(.*,)?error(,intervals,|$)",
    },
}
_SAME_ROWS_EACH_INTERVAL = ("dispatch", "buses", "branches")
_STAMP = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[+-][\d:]+")
_PAGE = re.compile(rb"<!doctype html>\s.{0,600}<title>[^<]* mgcc report</title>", re.S)
# A copy of a folder gets new times in any order, as far apart as the copying took.
_COPY_S, _COPY_BYTES_PER_S = 1.0, 1e7
_UNREADABLE = (OSError, ValueError, RecursionError, csv.Error)


def recognised_files(folder: Path, command: str) -> list[str]:
    """The files in `folder` that this command evidently wrote, by their path within it."""
    if command == RUN:
        return _of_run(folder)
    page = f"{command}.html"
    headers = _STUDY_HEADERS.get(command, {})
    tables = [name for name in headers if _fits(folder / name, _is_study_table, headers[name])]
    if not _fits(folder / page, _is_page):
        return tables
    return [*_not_younger(folder, tables, page), page]


def recognised_scenario(folder: Path) -> list[str]:
    """`resolved.toml` and the copies of its inputs, in the folder of an unfinished run."""
    return _not_younger(folder, _scenario_files(folder), RESOLVED)


def _fits(path: Path, test: Callable[..., bool], *arguments: Any) -> bool:
    try:
        return is_plain_file(path) and test(path, *arguments)
    except _UNREADABLE:
        return False


def _of_run(folder: Path) -> list[str]:
    names, has_summary = _scenario_files(folder), _fits(folder / SUMMARY, _is_summary)
    if not (names or has_summary):
        return []
    summary = json.loads((folder / SUMMARY).read_bytes()) if has_summary else {}
    as_csv = [n for n in _RUN_HEADERS if _fits(folder / f"{n}.csv", _is_csv_table, summary)]
    as_parquet = [n for n in _RUN_HEADERS if _fits(folder / f"{n}.parquet", _is_parquet_table)]
    # A run writes one kind, so any of the other were converted by the user.
    if len(as_csv) >= len(as_parquet):
        names += [f"{name}.csv" for name in as_csv]
    else:
        names += [f"{name}.parquet" for name in as_parquet]
    if summary.get("tree_test", not has_summary) and _fits(folder / TREE, _is_tree):
        names.append(TREE)
    if has_summary:
        names = [*_not_younger(folder, names, SUMMARY), SUMMARY]
    # `mgcc report` may have written this one at any time.
    return [*names, REPORT] if _fits(folder / REPORT, _is_page) else names


def _not_younger(folder: Path, names: list[str], written_last: str) -> list[str]:
    if not names:
        return []
    statuses = {name: (folder / name).stat() for name in (*names, written_last)}
    copying_s = _COPY_S + sum(status.st_size for status in statuses.values()) / _COPY_BYTES_PER_S
    latest = statuses[written_last].st_mtime + copying_s
    return [name for name in names if statuses[name].st_mtime <= latest]


def _is_summary(path: Path) -> bool:
    text = path.read_text("utf-8")
    summary = json.loads(text)
    return (
        isinstance(summary, dict)
        and list(summary)[:2] + list(summary)[-1:] == ["format", "scenario", "seconds"]
        and isinstance(summary.get("intervals"), int)
        and text == json.dumps(summary, indent=2) + "\n"
    )


def _is_tree(path: Path) -> bool:
    text = path.read_text("utf-8")
    return text.startswith('{"nodes": [{"points": ') and text == json.dumps(json.loads(text)) + "\n"


def _is_page(path: Path) -> bool:
    content = path.read_bytes()
    return bool(_PAGE.match(content)) and content.rstrip().endswith(b"</html>")


def _is_study_table(path: Path, header_pattern: str) -> bool:
    return bool(_rows(path, header_pattern))


def _is_csv_table(path: Path, summary: dict[str, Any]) -> bool:
    rows = _rows(path, _RUN_HEADERS.get(path.stem, "time,"))
    intervals = summary.get("intervals")
    if rows is None or not intervals:
        return rows is not None
    if path.stem == "intervals":
        return bool(rows == intervals)
    return path.stem not in _SAME_ROWS_EACH_INTERVAL or rows % intervals == 0


def _rows(path: Path, header_pattern: str) -> int | None:
    """How many rows the table has, or None if it is not as we write one."""
    with path.open(encoding="utf-8", newline="") as file:
        first = file.readline(1 << 20)
        if first.endswith("\r\n") or not re.match(header_pattern, first):
            return None
        header, count = next(csv.reader([first])), 0
        timed, stamp = header[0] == "time", None
        for row in csv.reader(file):
            if len(row) != len(header):
                return None
            if timed and row[0] != stamp and not _STAMP.fullmatch(stamp := row[0]):
                return None
            count += 1
    return count if _tail(path, 1) == b"\n" else None


def _is_parquet_table(path: Path) -> bool:
    """Its footer names our columns, and lacks the note that pandas adds to a table it saves."""
    ending = _tail(path, 8)
    if ending[4:] != b"PAR1":
        return False
    footer = _tail(path, 8 + int.from_bytes(ending[:4], "little"))
    columns = _RUN_HEADERS.get(path.stem, "").encode().split(b",")
    return b"pandas_version" not in footer and all(column in footer for column in columns)


def _tail(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        file.seek(-size, 2)
        return file.read()


def _is_resolved(path: Path) -> bool:
    text = path.read_text("utf-8")
    body = text.partition("\n\n")[2]
    commented = re.search(r'^[^"\n]*#|^\w+ = "[^"\\\n]*"\s*#', body, re.M)
    return text.startswith(RESOLVED_HEADING) and not commented and bool(tomllib.loads(text))


def _scenario_files(folder: Path) -> list[str]:
    """`resolved.toml`, the files that it names, and the modules that its scripts import."""
    if not _fits(folder / RESOLVED, _is_resolved):
        return []
    named, modules = [], []
    for text in _texts([tomllib.loads((folder / RESOLVED).read_text("utf-8"))]):
        source = text.rpartition(":")[0]
        if not text.startswith(f"{INPUTS}/"):
            modules.append(source)
        elif source.endswith(".py"):
            named.append(source)
            modules += imported_by(folder / source)
        else:
            named.append(text)
    named += [f"{INPUTS}/{place}" for place in local_modules(modules, [folder / INPUTS])]
    return [RESOLVED, *(name for name in dict.fromkeys(named) if is_plain_file(folder / name))]


def _texts(values: Iterable[Any]) -> Iterator[str]:
    for value in values:
        if isinstance(value, str):
            yield value
        elif isinstance(value, dict | list):
            yield from _texts(value.values() if isinstance(value, dict) else value)
