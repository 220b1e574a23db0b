"""The character between the cells of a text file.

Text and numbers may hold any of the usual delimiters, so it is not enough to count them. The
right one also splits the header, and leaves the dates and numbers as cells of their own.
"""

import re
from collections import Counter

from mgcc.runs.errors import InputError

_MARKS = "\t;|,"  # the comma comes last, as numbers hold commas too
_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_MARK = re.compile(f"[{_MARKS}]")
_QUOTED = re.compile(rf'(?m)(?:^|(?<=[{_MARKS}])) *"((?:[^"]|"")*+)"(?= *(?:[{_MARKS}]|$))')
_DATE_OR_TIME = re.compile(r"\d[-/.]\d+[-/.]\d|\d:\d\d")
# As in "Mon, 15 Apr 2024", "Apr 15, 2024" and "4/15/2024, 8:10".
_COMMA_IN_STAMP = re.compile(
    r"(?<=[^\W\d_]), (?=\d\d?[-/. ])|(?<=\d), (?=\d{4}\b(?![.,]\d)|\d\d?:\d\d)"
    r"|(?<=:\d\d:\d\d),(?=\d{3}\b)"
)
_NUMBER_WITH_COMMAS = re.compile(r"[^\w,]*(?:[\d. ]*,\d+|\d+(?:,\d{3})+(?:\.\d+)?)[^,]{0,8}")


def given_delimiter(setting: str) -> str:
    """The character that a user's `delimiter` stands for."""
    delimiter = _NAMES.get(setting.lower(), setting)
    if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n\0':
        raise InputError(
            f'{setting!r} cannot separate cells; set delimiter to one sign, such as "," or ";", '
            'or to "tab"'
        )
    return delimiter


def detect_delimiter(start: str, most_lines: int) -> str:
    """From the first lines of a file."""
    unquoted = _QUOTED.sub(lambda cell: re.sub(f"[{_MARKS}\n]", " ", cell[1]), start)
    lines = [line for line in unquoted.split("\n")[:most_lines] if line.strip()]
    dated = list(filter(_DATE_OR_TIME.search, lines))
    # Two such lines may be just a title and a header.
    are_rows = len(dated) > 2 or len({"," in line for line in dated}) == 1 < len(dated)
    rows = dated if are_rows else [line for line in lines if re.search(r"\d", line)] or lines
    others = set(lines) - set(rows)
    marks = [mark for mark in _MARKS if _usual([row.count(mark) for row in rows])]
    if not marks:
        return ";" if any("," in row for row in rows) else ","
    if marks == [","] and not dated and others and not any("," in line for line in others):
        return ";"  # a lone column with decimal commas
    if len(marks) == 1:
        return marks[0]
    return max(marks, key=lambda mark: _evidence(mark, rows, {lines[0], *others}))


def _usual(counts: list[int]) -> int:
    return Counter(counts).most_common(1)[0][0] if counts else 0


def _evidence(mark: str, rows: list[str], headers: set[str]) -> tuple[bool, bool, int]:
    """From the strongest: whether the mark leaves every cell plain, whether it gives a header a
    name for each cell, and how many digits it leaves in plain cells.
    """
    cells = [cell.strip() for row in rows for cell in row.split(mark)]
    plain = list(filter(_is_plain, cells))
    usual = _usual([row.rstrip(f"{mark} ").count(mark) for row in rows])
    splits_header = any(line.count(mark) >= max(usual, 1) for line in headers)
    return len(plain) == len(cells), splits_header, sum(map(str.isdigit, "".join(plain)))


def _is_plain(cell: str) -> bool:
    """Whether it holds none of the marks, but for the commas of a number or a date."""
    marks = set(_MARK.findall(cell))
    if marks != {","}:
        return not marks
    return bool(_NUMBER_WITH_COMMAS.fullmatch(cell)) or "," not in _COMMA_IN_STAMP.sub("", cell)
