"""Finding the table of sessions in a file, and its columns by their names."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from mgcc.agents.specs.sessions import SessionsSpec
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.layouts.header import Header
from mgcc.runs.inputs.series.layouts.json_tables import json_tables
from mgcc.runs.inputs.series.layouts.notes import Notes
from mgcc.runs.inputs.series.layouts.opening import JSON_SUFFIXES
from mgcc.runs.inputs.series.layouts.table import Table
from mgcc.runs.inputs.sheets.cells import Sheet, plain, read_sheets
from mgcc.runs.inputs.text_files import read_text

# Names are matched in lower case, without spaces, signs and whatever stands in brackets.
_BEFORE = r"(?:utc|local)?(?:transaction|session|charg(?:e|ing))?"
_AFTER = r"(?:date)?(?:time(?:stamp)?|at|datum|s?zeit|tijd)?(?:utc|gmt|local)?"
_NAMES = {
    "arrival": rf"{_BEFORE}(?:arriv(?:al|e[sd]?)|connect(?:ion)?|connectedat|plug(?:ged)?in|"
    rf"start(?:ed)?|beginn?|from|ankunft|aankomst|arrivée){_AFTER}",
    "departure": rf"{_BEFORE}(?:depart(?:ure|s|ed)?|disconnect(?:ion|ed)?|plug(?:ged)?out|"
    rf"unplug(?:ged)?|stop(?:ped)?|end(?:ed?)?|to|until|leaves?|abfahrt|vertrek|départ){_AFTER}",
    "energy": r"(?:total|charged|delivered|session)?(?:energy|energie|énergie|[km]?wh)"
    r"(?:delivered|charged|needed)?(?:(?:in)?[km]?wh)?",
    "date": r"date|day|datum|tag|jour",
    "power": r"max(?:imum)?power(?:kw)?|chargekw",
}
ROLES = ("arrival", "departure", "energy")  # that every table of sessions has
_MOST_TITLES = 50  # rows above the header


def columns_for(role: str, header: Header, options: SessionsSpec) -> list[int]:
    """Those whose names suit a role. A date and its time may stand in two."""
    wanted = getattr(options, f"{role}_column", None)
    return header.matches(wanted) if wanted else columns_named_as(role, header)


def columns_named_as(role: str, header: Header) -> list[int]:
    bare = (re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", plain(name)) or name for name in header.names)
    return [c for c, name in enumerate(bare) if re.fullmatch(_NAMES[role], name, re.IGNORECASE)]


def open_sessions(path: Path, options: SessionsSpec, notices: list[str]) -> Table:
    """The one table that has arrivals, departures and energies. It may add to `notices`."""
    if path.suffix.lower() in JSON_SUFFIXES:
        if options.delimiter is not None:
            raise InputError("its format leaves no choice of delimiter; remove delimiter")
        tables = json_tables(_closed(read_text(path, options.encoding), notices))
    else:
        sheets = read_sheets(path, options.sheet, options.encoding, options.delimiter)
        tables = [_likeliest(list(_tables_in(sheet)), options) for sheet in sheets]
    complete = [table for table in tables if not _missing(table, options)]
    if len(complete) > 1 and complete[0].sheet.name:
        names = ", ".join(repr(table.sheet.name) for table in complete)
        raise InputError(f"set sheet to one of {names}")
    if len(complete) > 1:
        raise InputError("it holds several lists of sessions; save the one you want by itself")
    table = _likeliest(tables, options)
    for role in _missing(table, options)[:1]:
        if wanted := getattr(options, f"{role}_column"):
            table.header.find(wanted)
        names = table.header.listed(c for c, name in enumerate(table.header.names) if name)
        raise InputError(f"no column is named as the {role}; set {role}_column to one of {names}")
    table.check_width()
    return _without_remarks(table, options)


def _closed(text: str, notices: list[str]) -> str:
    """ACN-Data's downloads may break off after a session, with their brackets left open."""
    end = text.rstrip()
    if '"_items"' in text[:2000] and end.endswith("},"):
        notices.append("the download breaks off, so later sessions than those in it may be missing")
        return end.removesuffix(",") + "]}"
    return text


def _tables_in(sheet: Sheet) -> Iterator[Table]:
    """One for each row that might be the header."""
    comments = [[text] for _, text in sheet.comments[:_MOST_TITLES]]
    for row in range(min(len(sheet), _MOST_TITLES)):
        notes = Notes([*map(list, sheet.head[:row]), *comments])
        yield Table(sheet, Header.of(sheet.row(row)), np.arange(row + 1, len(sheet)), notes)


def _missing(table: Table, options: SessionsSpec) -> list[str]:
    return [role for role in ROLES if not columns_for(role, table.header, options)]


def _likeliest(tables: list[Table], options: SessionsSpec) -> Table:
    return min(
        tables, key=lambda own: (len(_missing(own, options)), -sum(map(bool, own.header.names)))
    )


def _without_remarks(table: Table, options: SessionsSpec) -> Table:
    """Rows of units, repeated headers, totals and footers have no digit in place of the times.

    A row in the midst of the sessions that has an energy but no times is kept, to be refused.
    """

    def has_digits(role: str) -> list[bool]:
        columns = [table.cells(c) for c in columns_for(role, table.header, options)]
        return [any(map(str.isdigit, "".join(cells))) for cells in zip(*columns, strict=True)]

    arrives, departs, charges = (np.array(has_digits(role), bool) for role in ROLES)
    # A footer such as "Exported 2025-06-02" has a digit in one cell only.
    whole = np.flatnonzero(np.sum([arrives, departs, charges], axis=0) > 1)
    if not len(whole):
        raise InputError("there are no sessions below its header")
    kept = arrives | departs | charges
    for edge in (range(whole[0]), range(whole[-1] + 1, len(kept))):
        for row in edge:
            first = next(filter(None, table.sheet.row(int(table.rows[row]))))
            kept[row] &= (arrives[row] or departs[row]) and first[0].isdigit()
    above = table.sheet.row(int(table.rows[0])) if not kept[0] else table.header.units
    return replace(table, header=replace(table.header, units=above), rows=table.rows[kept])
