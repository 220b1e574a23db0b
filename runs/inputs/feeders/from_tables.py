"""A feeder from tables of buses and branches, as they are typed from a paper into a spreadsheet.

A column goes by its name and its unit. One that may matter and is not understood is refused.
"""

import logging
import math
import re
import unicodedata
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from mgcc.grid.feeder import Feeder, FeederError, Impedance, Infeed, Line, Shunt
from mgcc.grid.importers.case import Case, Element, Namer
from mgcc.runs.errors import InputError, located
from mgcc.runs.inputs.feeders.native import TransformerSpec, build_transformer
from mgcc.runs.inputs.sheets.cells import Cells, Sheet, plain
from mgcc.runs.inputs.sheets.numbers import is_missing, is_number, read_numbers
from mgcc.runs.inputs.validation import validate

_log = logging.getLogger(__name__)
_Row = dict[str, Any]
_KILO = {"": None, "w": 1e-3, "kw": 1, "mw": 1e3, "var": 1e-3, "kvar": 1, "mvar": 1e3}
_OHMS = ("ohm", "ohms", "ohmkm", "ohmperkm", "pu")
# By meaning: the names that a column may have, and the units that may follow them.
_TEXTS = {
    "from_bus": "(from|sending|start)(bus|node|end)?|fbus|hvbus|bus1",
    "to_bus": "(to|receiving|end)(bus|node|end)?|tbus|lvbus|bus2",
    "bus": "bus|node|busi|busid|busno|busnumber|busname|nodeid|nodeno|nodenumber",
    "name": "name|id|no|number|line|branch|lineno|branchno|lineid|branchid|branchnumber|label",
    "type": "type|bustype|kind",
    "closed": "closed|status|inservice|brstatus|state",
    "open": "open|normallyopen",
    "infeed": "infeed|slack|isslack",
    "windings": "windings|vectorgroup",
}
_NUMBERS: dict[str, tuple[str, tuple[str, ...]]] = {
    **{
        key: (names, _OHMS)
        for key, names in (("r", "r|r1|brr|resistance"), ("x", "x|x1|brx|reactance"))
    },
    **{key: (key, _OHMS[:4]) for key in ("r0", "x0")},
    "b": ("b|brb|susceptance", ("us", "uskm", "usperkm", "pu")),
    "c": ("c|capacitance", ("nf", "nfkm", "nfperkm")),
    "length": ("length|len|l", ("km", "m")),
    "max_i": ("maxi|imax|ampacity|rating|ratedcurrent", ("a", "ka")),
    "rating": ("rating|ratea|rate|sn|smax|sr", ("kva", "mva")),
    "kv": ("|v|vn|un|u|base|vbase|voltage|nominalvoltage", ("kv",)),
    "base": ("base|sbase|basepower", ("kva", "mva")),
    "p": ("p|pd|pl|pload|loadp|load|realpower|activepower|demand", ("kw", "mw", "w", "pu")),
    "q": ("q|qd|ql|qload|loadq|load|reactivepower", ("kvar", "mvar", "var", "pu")),
    "pg": ("pg|pgen|genp|gen|generation", ("kw", "mw", "w", "pu")),
    "qg": ("qg|qgen|genq", ("kvar", "mvar", "var", "pu")),
    "capacitor": ("capacitor|shunt|qc|bs", ("kvar", "mvar")),
    "v": ("v|vm|vset|voltage", ("pu",)),
    "power_factor": ("powerfactor|pf|cosphi", ("",)),
    "parallel": ("parallel", ("",)),
    "ratio": ("ratio|tap|tapratio", ("", "pu")),
    "shift_degree": ("shift|phaseshift", ("", "deg", "degree")),
    **{
        key: (key.replace("_", ""), ("",))
        for key in TransformerSpec.model_fields
        if key[-3:] in ("ent", "_kv", "_kw")
    },
}
_FACTORS = {"m": 1e-3, "ka": 1e3, "mva": 1e3, **{unit: k for unit, k in _KILO.items() if k}}
_REMARKS = re.compile(
    "|comments?|notes?|remarks?|description|zone|area|cable|conductor|stdtype|linecode|x|y|xcoord|"
    "ycoord|lat|lon|latitude|longitude|index"
)
_NO_UNIT = {"1", "unit", "units", "unitless", "text"}
# What sets "ohms per km" apart from "ohm/km", and "degree" from "deg".
_UNIT_SPELLING = re.compile("per|(?<=ohm)s|(?<=deg)rees?")
_YES = {"1", "true", "yes", "y", "on", "closed", "wahr", "ja", "x"}
_NO = {"0", "false", "no", "n", "off", "open", "falsch", "nein"}
_TOTALS = {"total", "sum", "summe"}
_REFERENCE = {"slack", "ref", "reference", "swing", "infeed", "source", "3"}


def _squeezed(title: str) -> str:
    text = title.casefold().replace("ω", "ohm").replace("μ", "u")
    return re.sub(r"[\W_]", "", re.sub(r"\bin\b", "", text))


def _meaning(title: str) -> tuple[str, str] | None:
    """And the unit."""
    text = _squeezed(title)
    for key, names in _TEXTS.items():
        if re.fullmatch(names, text):
            return key, ""
    for key, (names, units) in _NUMBERS.items():
        if found := re.fullmatch(f"(?:{names})({'|'.join(units)})", text):
            return key, found[1]
    return None


def _with_units(titles: Cells, below: Cells) -> list[str] | None:
    """The titles completed by the row below them, or None if that is no row of units."""
    if any(is_number(cell) for cell in below):
        return None
    completed, faults = [], []
    for title, cell in zip(titles, below, strict=True):
        meaning, joined, unit = _meaning(title), f"{title} [{cell}]", _squeezed(cell)
        if is_missing(cell) or not unit:  # a dash, with or without brackets
            completed.append(title)
        elif _meaning(joined):
            completed.append(joined)
        elif meaning and meaning[0] in _NUMBERS:
            completed.append(title)
            if _UNIT_SPELLING.sub("", unit) not in _spellings(meaning[1]):
                faults.append(f"column {title!r} has the unit {cell!r} below it; keep one of them")
        elif any(re.fullmatch(names, _squeezed(title)) for names, _ in _NUMBERS.values()):
            faults.append(f"column {title!r}: the unit {cell!r} is not understood")
        elif meaning is None or unit in _NO_UNIT:
            completed.append(title)
        else:  # a name or a word where one belongs, so this is a row of data
            return None
    if faults:
        raise InputError(faults[0])
    return completed


def _spellings(unit: str) -> Collection[str]:
    return {_UNIT_SPELLING.sub("", unit)} if unit else {"pu", "deg", *_NO_UNIT}


class _Table:
    def __init__(self, sheet: Sheet, first: int) -> None:
        self.name, self.units = sheet.name, dict[str, str]()
        titles = sheet.head[first]
        below = sheet.block(first + 1, first + 2)
        if len(below) and (with_units := _with_units(titles, below[0])):
            titles, first = np.array(with_units, object), first + 1
        meanings = list(map(_meaning, titles))
        self.is_branches = ("from_bus", "") in meanings
        self.lines = sheet.lines[first + 1 :]
        self.rows: list[_Row] = [{} for _ in self.lines]
        for index, (title, meaning) in enumerate(zip(titles, meanings, strict=True)):
            cells = sheet.column(index, first + 1)
            if meaning is None:
                self._check_unused(title, cells)
                continue
            key, unit = meaning
            if key in self.units and key != "name":
                raise InputError(f"two columns give {key}; remove one")
            self.units[key] = unit
            values: Any = cells
            if key in _NUMBERS:
                values = read_numbers(cells, self.lines, sheet, None) * _FACTORS.get(unit, 1)
            for row, value, cell in zip(self.rows, values.tolist(), cells, strict=True):
                if not is_missing(cell):
                    row[key] = value

    def _check_unused(self, title: str, cells: Any) -> None:
        text = _squeezed(title)
        harmless = _REMARKS.fullmatch(text) and not (text == "x" and self.is_branches)
        if harmless or all(map(is_missing, cells)):
            return
        for names, units in _NUMBERS.values():
            if re.fullmatch(names, text):
                raise InputError(f"column {title!r} needs its unit, as in '{title} [{units[0]}]'")
        raise InputError(f"column {title!r} is not understood; rename it, or call it 'comment'")

    def each(self) -> Iterator[tuple[str, _Row]]:
        """Without totals, and without a footer: a last row with words and nothing else."""
        for line, row in zip(self.lines, self.rows, strict=True):
            first = str(next(iter(row.values()), " "))
            footer = len(row) <= 1 and " " in first and line == self.lines[-1]
            if not (footer or (_squeezed(first) in _TOTALS and "to_bus" not in row)):
                yield f"{self.name + ', ' * bool(self.name)}row {line}", row


def is_feeder_table(sheet: Sheet) -> bool:
    return _header_row(sheet) is not None


def _header_row(sheet: Sheet) -> int | None:
    for index, titles in enumerate(sheet.head[:30]):
        keys = {meaning[0] for meaning in map(_meaning, titles) if meaning}
        of_buses = keys & {"bus", "name"} and keys & {"kv", "p", "pg", "type", "infeed"}
        if {"from_bus", "to_bus"} <= keys or of_buses:
            return index
    return None


def from_tables(sheets: list[Sheet]) -> Case:
    tables = []
    bases: dict[str, float] = {}
    for sheet in sheets:
        first = _header_row(sheet)
        notes = [" ".join(row) for row in sheet.head[:first]] + [text for _, text in sheet.comments]
        bases |= _bases(" ; ".join(notes))
        if first is None:
            _log.warning("%s holds no table of buses or branches, and is not used", sheet.name)
            continue
        with located(sheet.name or "the table"):
            tables.append(_Table(sheet, first))
    branches = [table for table in tables if table.is_branches]
    if not branches:
        raise InputError("it has no table of branches, with columns such as from_bus and to_bus")
    return _Builder([t for t in tables if not t.is_branches], branches, bases).case


def _bases(notes: str) -> dict[str, float]:
    """From a title such as "Base: 12.66 kV, 10 MVA"."""
    bases: dict[str, float] = {}
    for part in re.findall(r"(?i)[^;]*base[^;]*", notes):
        for pattern in (
            r"(?P<n>\d+(?:[.,]\d+)?)\s*(?P<u>kv|kva|mva)\b",
            r"(?P<u>kv|kva|mva)\W+(?P<n>\d+(?:[.,]\d+)?)",
        ):
            for found in re.finditer(pattern, part, re.IGNORECASE):
                unit, value = found["u"].lower(), float(found["n"].replace(",", "."))
                bases.setdefault("kv" if unit == "kv" else "base", value * _FACTORS.get(unit, 1))
    return bases


def _unify_spelling(rows: list[_Row]) -> None:
    """Names typed with other capitals or spaces are one bus, and not a new one with no supply."""
    first: dict[str, str] = {}
    for row in rows:
        for key in ("bus", "name", "from_bus", "to_bus"):
            if key in row and not (key == "name" and "to_bus" in row):
                same = plain(unicodedata.normalize("NFKC", row[key])).rstrip(".")
                row[key] = first.setdefault(same, row[key])


def _flag(row: _Row, key: str, usual: bool) -> bool:
    word = row.get(key, str(usual)).lower()
    if word not in _YES | _NO:
        raise FeederError(f"{row[key]!r} is not a yes or a no")
    return word == "open" if key == "open" and word in ("open", "closed") else word in _YES


class _Builder:
    def __init__(
        self, buses: list[_Table], branches: list[_Table], bases: dict[str, float]
    ) -> None:
        self.case, self._namer = Case(Feeder()), Namer()
        self._feeder = self.case.feeder
        for key in ("kv", "base"):
            given = {row[key] for table in (*buses, *branches) for row in table.rows if key in row}
            bases |= {key: given.pop()} if len(given) == 1 else {}
        self._bases = bases
        _unify_spelling([row for table in (*buses, *branches) for row in table.rows])
        # A table with voltages lists the buses; any other adds loads to them.
        buses.sort(key=lambda table: "kv" not in table.units)
        self._listed = bool(buses) and "kv" in buses[0].units
        steps = [
            *((self._add_bus, table) for table in buses[: self._listed]),
            *((self._add_branch, table) for table in branches),
            *((self._add_elements, table) for table in (*buses, *branches)),
        ]
        for step, table in steps:
            for where, row in table.each():
                try:
                    step(row, table.units)
                except KeyError as error:
                    raise InputError(f"{where}: it needs a value for {error}") from None
                except (FeederError, InputError) as error:
                    raise InputError(f"{where}: {error}") from None
        if not self._feeder.infeeds and self._feeder.buses:
            _log.warning("no bus is marked as the infeed, so %s is taken", self._feeder.buses[0])
            self._feeder.add_infeed(Infeed(self._feeder.buses[0]))

    def _base(self, row: _Row, key: str) -> float:
        if key not in row and key not in self._bases:
            column = "kv" if key == "kv" else "base_kva"
            raise FeederError(
                f"it needs a column {column}, or a title such as 'Base: 0.4 kV, 100 kVA'"
            )
        return float(row.get(key) or self._bases[key])

    def _add_bus(self, row: _Row, _: dict[str, str]) -> None:
        self._feeder.add_bus(row.get("bus") or row["name"], self._base(row, "kv"))

    def _add_elements(self, row: _Row, units: dict[str, str]) -> None:
        """A table of branches may give the load at each receiving end."""
        bus = row["to_bus"] if "to_bus" in units else row.get("bus") or row["name"]
        self._feeder.kv(bus)
        p, q, pg, qg = (
            row.get(key, 0.0) * (self._base(row, "base") if units.get(key) == "pu" else 1)
            for key in ("p", "q", "pg", "qg")
        )
        if "power_factor" in row and "q" not in row:
            if not 0 < row["power_factor"] <= 1:
                raise FeederError("a power factor lies between 0 and 1")
            q = p * math.tan(math.acos(row["power_factor"]))
        kind = "" if "to_bus" in units else row.get("type", "").lower()
        in_service = "to_bus" in units or _flag(row, "closed", True)
        held = kind in ("pv", "2") and "v" in row
        if kind in _REFERENCE or _flag(row, "infeed", False):
            self._feeder.add_infeed(Infeed(bus, row.get("v", 1.0)))
        elif (pg or qg or held) and in_service:
            self.case.add(
                Element("generator", f"gen {bus}", bus, pg, qg, row["v"] if held else None)
            )
        if (p or q) and in_service:
            self.case.add(Element("load", f"load {bus}", bus, p, q))
        if row.get("capacitor") and in_service:
            self._feeder.add_shunt(Shunt(f"capacitor {bus}", bus, 0.0, -row["capacitor"]))

    def _add_branch(self, row: _Row, units: dict[str, str]) -> None:
        one, other = row["from_bus"], row["to_bus"]
        for bus, key in ((one, "hv_kv"), (other, "lv_kv")):
            if not self._listed and bus not in self._feeder.graph:
                self._feeder.add_bus(bus, row.get(key) or self._base(row, "kv"))
        closed = _flag(row, "closed", True) and not _flag(row, "open", False)
        ends = (self._namer(row.get("name") or f"{one}-{other}"), one, other)
        parallel, kv = row.get("parallel", 1), self._feeder.kv(other)
        if not parallel >= 1:
            raise FeederError("parallel must be 1 or more")
        if "vk_percent" in row:
            plate = {key: row[key] for key in TransformerSpec.model_fields if key in row}
            plate |= {"name": ends[0], "closed": closed, "rating_kva": row["rating"] * parallel}
            plate |= {"pfe_kw": row.get("pfe_kw", 0.0) * parallel}
            if row.get("ratio"):
                plate["hv_tap_percent"] = 100 * (row["ratio"] - 1)
            self._feeder.add_branch(
                build_transformer(self._feeder, validate(TransformerSpec, plate))
            )
            return

        def physical(key: str) -> float:
            """Ohms, microsiemens or nanofarads, of the whole branch."""
            value, unit, series = row[key], units[key], key[0] in "rx"
            if unit == "pu":
                ohm = 1000 * kv**2 / self._base(row, "base")
                value *= ohm if series else 1e6 / ohm
            value *= row["length"] if unit.endswith("km") else 1
            return float(value / parallel if series else value * parallel)

        r_ohm, x_ohm = physical("r"), physical("x")
        b_us = physical("b") if "b" in row else physical("c") * math.pi / 10 if "c" in row else 0.0
        rating_kva = parallel * (
            row.get("rating") or math.sqrt(3) * kv * row.get("max_i", 0) or np.inf
        )
        turns = (row.get("ratio") or 1.0, row.get("shift_degree", 0.0))
        if turns == (1, 0) and math.isclose(self._feeder.kv(one), kv):
            zero = {f"{key}_ohm": physical(key) for key in ("r0", "x0") if key in row}
            amperes = rating_kva / (math.sqrt(3) * kv)
            line = Line(*ends, r_ohm, x_ohm, amperes, closed, row.get("length"), b_us=b_us, **zero)  # type: ignore[arg-type]
            self._feeder.add_branch(line)
        elif units["r"] == "pu" or math.isclose(self._feeder.kv(one), kv):
            circuit = (1000 * kv**2, r_ohm, x_ohm, 0.0, b_us / 1e6, *turns)
            self._feeder.add_branch(Impedance(*ends, *circuit, rating_kva, closed))
        else:
            raise FeederError("it joins two voltages, so give it in per unit or by vk_percent")
