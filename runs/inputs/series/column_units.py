"""The unit of a column, from wherever its file gives it."""

import re
from typing import NamedTuple

from mgcc.runs.inputs.series.layouts.notes import NUMBERED, is_heading
from mgcc.runs.inputs.series.layouts.table import Table
from mgcc.runs.inputs.series.providers import unit_by_convention
from mgcc.runs.inputs.series.unit_names import (
    foreign_unit_in,
    respelled,
    unit_in_header,
    usual_unit_in,
    whole_unit,
)
from mgcc.runs.inputs.series.units import compact
from mgcc.runs.inputs.series.values import is_value
from mgcc.runs.inputs.series.words import UNIT_LABEL, Words

# A number with a unit after it, or as what a label with a unit introduces. A year is no figure.
_FIGURE = re.compile(
    r"(?<![\w./-])(?!(?:19|20)\d\d )\d[\d.,]*\s*(?:[kmg]?(?:w|va)|%|°|\S+/[km]wh)|"
    r"(?:[\])]|wh?)\s*[:=]\s*-?[\d.,]+$",
    re.IGNORECASE,
)
# A lone W may also be the west.
_SET_OFF = re.compile(r"(?:\b(?:in|en) |[\[(])\S(?!\w)")


class StatedUnit(NamedTuple):
    text: str | None = None
    # False for a spelling or a place that release 1.0 missed, so that a scenario written for it
    # may make up for the unit with `scale`.
    is_usual: bool = True


def unit_column(table: Table, column: int | None) -> int | None:
    """The column that gives the unit row by row. Of several, each follows its values."""
    labels = enumerate(table.header.names)
    found = [c for c, name in labels if re.fullmatch(UNIT_LABEL, name.rpartition(".")[2], re.I)]
    following = [c for c in found if column is not None and c > column]
    return next(iter(following or found[-1:]), None)


def unit_in_name_or_legend(table: Table, column: int) -> StatedUnit:
    """The unit that the file gives for this column alone."""
    name, notes = table.header.names[column], table.notes
    cells = (table.header.units[column], notes.value(rf"{re.escape(name)}[ _]units?"))
    usual = [name, notes.value(re.escape(name)) or ""] if name else []
    others = [*notes.about(name), *(_bracketed(cell) for cell in cells if cell)]
    stated = _first_of(usual, others)
    if stated.text:
        return stated
    return _first_of(
        [], [*notes.legend(table.header.names, column), unit_by_convention(table, name) or ""]
    )


def shared_unit(table: Table, is_wide: bool, picked: list[str]) -> StatedUnit:
    """The unit that the file gives for all its values.

    With a day in each row it is in a title. It may also be in the name by which the rows were
    `picked`, such as `Import (kW)`, or in that of an entity, such as `sensor.power_w`.
    """
    labelled = table.notes.value(UNIT_LABEL)
    titles = [cell for cells in table.notes.rows for cell in cells] if is_wide else []
    entities = [table.sample[0, column] for column in table.header.matches("entity_id")]
    names = [name for name in picked if "(" in name]
    names += [name for name in entities if re.search(r"(_kw|_[km]?wh|power\w*_w)$", name)]
    return _first_of([_bracketed(labelled or ""), *titles], names)


def units_in_titles(table: Table, column: int, others: list[int]) -> list[str]:
    """The units that titles and footers give, as in `Prices in EUR/MWh` or `Consumption (kWh)`.

    A line about one of the `others`, which are columns of values, does not count. Nor does one
    that gives a figure, such as a total or the size of a plant.
    """
    names, units = table.header.names, {}

    def mentions(line: str, columns: list[int]) -> bool:
        return any(names[c] and Words(re.escape(names[c])).stand_apart_in(line) for c in columns)

    for cells, line in zip(table.notes.rows, table.notes.lines(), strict=True):
        if any(map(is_value, cells)) or is_heading(cells) or NUMBERED.match(line):
            continue
        for part in re.split(r"[,;]\s|\sand\s", respelled(line)):
            unit = unit_in_header(part.rstrip(". "))
            if not unit or _FIGURE.search(part) or (len(unit) == 1 and not _SET_OFF.search(part)):
                continue
            if mentions(part, [column]) or not mentions(line, others):
                units[compact(unit)] = unit
    return list(units.values())


def unit_of_cell(cell: str) -> StatedUnit:
    return _first_of([_bracketed(cell)], [])


def _bracketed(cell: str) -> str:
    """A cell that is meant to hold just a unit, as a header would give that unit."""
    return f"({whole_unit(cell) or cell.strip('[]()')})"


def _first_of(usual_places: list[str], other_places: list[str]) -> StatedUnit:
    """The first unit that is known, or else the first text that is plainly meant as one."""
    texts = [*usual_places, *other_places]
    for text in texts:
        plainly, spelt_out = usual_unit_in(text), unit_in_header(text) or ""
        # In "kW h" the usual spelling of kW is only a part of the unit.
        if plainly and plainly not in (spelt_out[1:], spelt_out[:-1]):
            return StatedUnit(plainly, text in usual_places and "J" not in plainly)
        if spelt_out:
            return StatedUnit(spelt_out, is_usual=False)
    return StatedUnit(next(filter(None, map(foreign_unit_in, texts)), None), is_usual=False)
