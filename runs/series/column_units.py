"""The unit of a column, from wherever its file gives it."""

import re
from typing import NamedTuple

from mgcc.runs.series.layouts.table import Table
from mgcc.runs.series.unit_names import foreign_unit_in, unit_in_header, usual_unit_in, whole_unit
from mgcc.runs.series.words import UNIT_LABEL


class StatedUnit(NamedTuple):
    text: str | None = None
    # False for an unusual spelling, which people have long made up for with `scale`.
    is_usual: bool = True


def unit_column(table: Table, column: int | None) -> int | None:
    """The column that gives the unit row by row. Of several, each follows its values."""
    labels = enumerate(table.header.names)
    found = [c for c, name in labels if re.fullmatch(UNIT_LABEL, name.rpartition(".")[2], re.I)]
    following = [c for c in found if column is not None and c > column]
    return next(iter(following or found[-1:]), None)


def unit_in_name_or_legend(table: Table, column: int) -> StatedUnit:
    """The unit that the file gives for this column alone, in its name or in a legend."""
    name, notes = table.header.names[column], table.notes
    cells = (table.header.units[column], notes.value(rf"{re.escape(name)}[ _]units?"))
    return _first_of([name, *notes.about(name)], [cell for cell in cells if cell])


def shared_unit(table: Table, is_wide: bool) -> StatedUnit:
    """The unit that the file gives for all its values. With a day in each row it is in a title."""
    labelled = table.notes.value(UNIT_LABEL)
    stated = _first_of([], [labelled] if labelled else [])
    if stated.text or not is_wide:
        return stated
    return _first_of([cell for cells in table.notes.rows for cell in cells], [])


def unit_of_cell(cell: str) -> StatedUnit:
    return _first_of([], [cell])


def _first_of(texts: list[str], cells: list[str]) -> StatedUnit:
    """`texts` may have a unit among other words, and `cells` are meant to hold just that."""
    bracketed = [f"[{cell.strip('[]()')}]" for cell in cells]
    for text in (*texts, *bracketed):
        if unit := usual_unit_in(text):
            # In "kW h" the usual spelling of kW is only a part of the unit.
            longer = unit_in_header(text) or ""
            is_longer = longer == f"{unit}h" or longer[1:] == unit
            return StatedUnit(longer, False) if is_longer else StatedUnit(unit)
    units = (
        *(unit_in_header(text) or whole_unit(text) for text in texts[1:]),
        *map(whole_unit, cells),
        *map(unit_in_header, bracketed),
    )
    known = unit_in_header(texts[0]) if texts else None
    foreign = (foreign_unit_in(text) for text in (*texts, *(f"({c.strip('[]()')})" for c in cells)))
    return StatedUnit(known or next(filter(None, (*units, *foreign)), None), is_usual=False)
