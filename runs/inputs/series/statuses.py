"""Columns that say of each row whether its value can be trusted.

A meter that was not read often writes 0, and marks the row in a column such as `Quality`. A mark
in plain words takes the row's value away. A code means something else with each provider, so one
that stands beside nothing but zeros is only warned of. Estimated values count.
"""

import re

import numpy as np
import pandas as pd

from mgcc.grid.arrays import Flags, Floats
from mgcc.runs.inputs.series.layouts.table import Table
from mgcc.runs.inputs.series.spacing import about_rows
from mgcc.runs.inputs.series.unit_names import unit_in_header, whole_unit
from mgcc.runs.inputs.series.words import Words, split_at_capitals

_STATUS = Words(r"\w*status", "statut", "stato", "estado", "[ée]tat", "tila")
_QUALITY = Words(
    *(r"\w*qualit(?:y|ät|aet|[éeàa])", "calidad", "kwaliteit", "kvalitet", "laatu", "güte"),
    *("flags?", "qc", "qf", "validation"),
)
_VALID = Words("valid(?:e|ity|it[ée])?", "gültig(?:keit)?", "geldig")
_INVALID = Words("invalid", "missing", "ungültig")
_FILLERS = {"", "is", "data", "value", "reading", "read", "code", "of", "meter", "wert"}

_NO_READING = Words(
    *("invalide?", "inv[aá]lid[oa]", "no[nt]?[ _-]?v[aá]lid[eoa]?", "bad", "missing", "rejected"),
    *(
        "no[ _-]?(?:data|value|read(?:ing)?)",
        "not[ _-]?(?:available|read|measured)",
        "corrupt(?:ed)?",
    ),
    *("ung(?:ü|ue)ltig(?:er)?", "fehl(?:t|end|ender|erhaft)", "gestört(?:er)?", "manquante?"),
    *("mancante", "ongeldig", "ontbre(?:ekt|kend)", "ugyldig", "ogiltig", "mangler", "saknas"),
    "puuttuva",
)
# Under `Status`, these may be about the device, whose 0 is then a true reading.
_FAILURE = Words(
    "err(?:or|eur|ore)?", "faulty?", "fail(?:ed|ure)?", "fehler", "offline", "unavailable"
)
_YES, _NO = {"true", "yes", "y", "1", "ja", "wahr"}, {"false", "no", "n", "0", "nein", "falsch"}
_KINDS = (_STATUS, _QUALITY, _VALID, _INVALID)


def is_status(name: str) -> bool:
    return any(kind.occur_in(name) for kind in _KINDS) and not unit_in_header(name)


def status_columns(table: Table, column: int | None) -> list[int]:
    """Those that are about a column of values, or with None about a whole row of them."""
    names = table.header.names
    statuses = [c for c, name in enumerate(names) if c != column and is_status(name)]
    if column is None or not statuses:
        return statuses
    subjects = {c: _subject(name) for c, name in enumerate(names)}
    values = [c for c in subjects if c not in statuses and table.is_numeric(c)]
    named, general = [], []
    for status in statuses:
        about = [c for c in values if subjects[status] and subjects[status] <= subjects[c]]
        if not about:
            general.append(status)
        elif column in ([c for c in about if subjects[c] == subjects[status]] or about):
            named.append(status)
    if any(general[0] < c < general[-1] for c in values if general):  # each follows its values
        stop = min((c for c in values if c > column), default=len(names))
        general = [status for status in general if column < status < stop]
    return named + general


def _subject(name: str) -> set[str]:
    """The words of a name that say which quantity it is about."""
    words = set(re.split(r"[\W_]+", split_at_capitals(name).lower())) - _FILLERS
    return {word for word in words if not (is_status(word) or whole_unit(word))}


def marked_invalid(table: Table, status: int) -> tuple[Flags, list[str]]:
    """The rows that a status column marks as having no reading, and a notice if there are any."""
    name = table.header.names[status]
    codes, marks = pd.factorize(table.cells(status))
    invalid = np.array([_means_no_reading(name, mark) for mark in marks])[codes]
    mark = marks[codes[invalid.argmax()]][:40]
    return invalid, about_rows(table.lines[invalid], f"{name!r} is {mark!r}, so it has no value")


def _means_no_reading(name: str, mark: str) -> bool:
    if _NO_READING.occur_in(mark):
        return True
    if _INVALID.occur_in(name):
        return mark.lower() in _YES
    if _VALID.occur_in(name) and mark.lower() in _NO:
        return True
    return not _STATUS.occur_in(name) and _FAILURE.occur_in(mark)


def doubtful_marks(table: Table, status: int, values: Floats) -> list[str]:
    """A notice for each code that stands only beside zeros. `values` has a row for each row."""
    codes, marks = pd.factorize(table.cells(status))
    has_zeros, has_others = (
        np.bincount(codes, found.any(axis=1)) > 0 for found in (values == 0, np.abs(values) > 0)
    )
    notices = []
    for code in np.flatnonzero(has_zeros & ~has_others & has_others.any()):
        mark, name = marks[code], table.header.names[status]
        is_code = mark.isdecimal() or (0 < len(mark) <= 3 and mark.lower() not in ("off", "aus"))
        if is_code or _FAILURE.occur_in(mark) or (mark and not _STATUS.occur_in(name)):
            notices += about_rows(
                table.lines[codes == code],
                f"{name!r} is {mark[:40]!r} only where the value is 0, which is taken as a true "
                "reading; if it is none, pick the other rows with where",
            )
    return notices[:3]
