"""Dates and times as they are written, before the zone or the order of day and month is known."""

import re
from functools import lru_cache

import numpy as np

from mgcc.grid.arrays import Flags, Indices, Records, records
from mgcc.runs.inputs.series.zones import OFFSET_HOURS
from mgcc.runs.inputs.sheets.cells import Cells
from mgcc.runs.inputs.sheets.shapes import by_shape

NONE = -(2**31)
DAY_S = 86_400
STAMP = records(
    [
        ("year", "i2"),  # 0: no date
        ("month", "i1"),
        ("day", "i1"),
        ("either_order", "?"),  # day and month may be the other way round
        ("second", "i4"),  # of the day, up to 24:00; or NONE
        ("offset", "i4"),  # from UTC in seconds, or NONE
        ("lasts", "i4"),  # seconds, if it is a range; or 0
        ("sampled", "?"),  # a moment within its interval, as PVGIS writes it
    ]
)

# All patterns are matched against shapes, in which every digit is 0.
_MONTH = r"(?P<name>[^\W\d_]{3,9})\.?"
_DATES = (
    r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
    r"(?P<year>0000)\. (?P<month>00?)\. (?P<day>00?)\.?",
    r"(?P<year>0000)[年년] ?(?P<month>00?)[月월] ?(?P<day>00?)[日일]",
    r"(?P<day>00?)\. ?(?P<month>00?)\. ?(?P<year>0000|00)\.?",
    r"(?P<day>00?)(?P<either>[-/])(?P<month>00?)[-/](?P<year>0000|00)",
    rf"(?P<day>00?)(?:\.|st|nd|rd|th)?[-/ ]?{_MONTH}[-/ ,]*(?P<year>0000|00)",
    rf"{_MONTH} (?P<day>00?)(?:st|nd|rd|th)?,? (?P<year>0000)",
)
_TIME = (
    r"(?P<hour>00?)(?:[AB](?=:))?(?:[:.h](?P<minute>00)(?:[:.](?P<sec>00)(?:[.,](?P<tenth>0)0*)?)?)?"
    r"\s?(?:(?P<half>[AaPp])(?:\.\s?)?[Mm]\.?|Uhr)?"
)
_OFFSET = r"(?P<sign>[+\-\u2212])(?P<zone_h>00?)(?::?(?P<zone_m>00))?"
_ZONE = rf"\s*\(?(?P<zone>Z|(?!DST)[A-Z]{{3,4}})?(?:{_OFFSET})?\)?"
# How files mark the hour that autumn repeats. The order of the rows tells the two apart anyway.
REPEAT_MARK = r"(?:\s?(?:\(?DST\)?|\*|[ABXabx]))?"
_ZONE_NAME = r"(?:(?:(?<=[+-]00:00)|(?<=Z))\[[\w/+-]+\])?"
_AFTER_TIME = REPEAT_MARK + _ZONE + _ZONE_NAME
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )?"
_COMPACT = (
    r"(?P<year>0000)(?P<month>00)(?P<day>00)"
    r"(?:(?P<join>[:T _]?)(?P<hour>00)(?::?(?P<minute>00))?(?::?(?P<sec>00))?)?"
)
_BEFORE_TIME = r"(?:T|,?\s+(?:(?:at|um|om|à|klo|kl\.) )?|_)"
_MONTH_DAY_TIME = rf"{_WEEKDAY}{_MONTH}  ?(?P<day>00?) (?=00?:){_TIME}"
_PATTERNS = [
    *(re.compile(rf"{_WEEKDAY}{date}(?:{_BEFORE_TIME}{_TIME}{_AFTER_TIME})?") for date in _DATES),
    # C, Java and the shell's `date` put the year after the time.
    re.compile(rf"{_MONTH_DAY_TIME}{_ZONE} (?P<year>0000)"),
    re.compile(rf"{_MONTH_DAY_TIME} (?P<year>0000){_ZONE}"),
    re.compile(_COMPACT + _ZONE),
    re.compile(_TIME + _AFTER_TIME),
]
# JavaScript, mail and Go add the zone's name to its offset, in any language. The offset is enough.
_NAMED_OFFSET = re.compile(
    r"(.*?(?:(?:GMT|UTC)[+-]00:?00|:00(?:\.0+)? ?[+-]0000))\s*"
    r"(?:\((?!.*00:00:00).*\)|[A-Z]{3,5}|[+-]0+)"
)
# Microsoft's JSON counts milliseconds in UTC. An offset after them only tells the writer's zone.
_MILLISECONDS = re.compile(r"\\?/Date\((?P<seconds>0{9,10})000(?:[+-]0000)?\)\\?/")
_RANGE = re.compile(
    r"\s+(?:[-\u2013/]|to|bis)\s+|\u2013|/(?=0000-)|(?<=^00)-(?=00$)|(?<=^0)-(?=00?$)"
)
_MONTH_NAMES = (
    "jan, feb fév, mar mär mrz, apr avr, may mai, jun juin, jul juil, aug aoû, sep, oct okt, nov, "
    "dec dez déc"
)
_MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES.split(","), 1)
    for name in names.split()
}


@lru_cache(maxsize=4096)
def _match(shape: str) -> tuple[re.Match[str], re.Match[str] | None] | None:
    """The start and, for a range, its end."""
    shape = re.sub("[\xa0\u202f\u2009]", " ", shape)  # spaces that do not break, or are thin
    if len(shape) < 200 and (named := _NAMED_OFFSET.fullmatch(shape)):
        shape = named[1]
    if len(shape) > 100:
        return None
    split = _RANGE.search(shape)
    spans = [(0, split.start()), (split.end(), len(shape))] if split else [(0, len(shape))]
    found = [
        next(filter(None, (p.fullmatch(shape, *span) for p in _PATTERNS)), None) for span in spans
    ]
    start, end = found[0], found[-1] if split else None
    if start is None or (split and end is None):
        return None
    groups = start.groupdict()
    bare_number = not (groups.get("year") or ":" in shape or groups.get("half") or split)
    unknown_zone = groups["zone"] and groups["zone"] not in OFFSET_HOURS
    unknown_month = groups.get("name") and not _month(groups["name"])
    return None if bare_number or unknown_zone or unknown_month else (start, end)


def _month(name: str) -> int:
    return _MONTHS.get(name[:4].lower()) or _MONTHS.get(name[:3].lower(), 0)


def blank_stamps(count: int) -> Records:
    stamps = np.zeros(count, STAMP)
    stamps["second"] = stamps["offset"] = NONE
    return stamps


def parse_stamps(cells: Cells) -> Records:
    """A cell that is no stamp, or an impossible one, gives neither a date nor a time."""
    stamps = blank_stamps(len(cells))
    may_be_range = np.zeros(len(cells), bool)
    for shape, rows in by_shape(cells):
        if found := _match(shape):
            stamps[rows] = _read(_digits(cells[rows]), *found)
            may_be_range[rows] = not (found[0]["zone"] or found[0]["sec"])
        elif counted := _MILLISECONDS.fullmatch(shape):
            stamps[rows] = stamps_at(_number(_digits(cells[rows]), counted, "seconds"), 0)
    # In "00:00-00:15" the end looks like an offset, but no clock has so many of those.
    behind = may_be_range & (stamps["offset"] != NONE) & (stamps["offset"] <= 0)
    if len(np.unique(stamps["offset"][behind])) > 3:
        lasts = (-stamps["offset"][behind] - stamps["second"][behind]) % DAY_S
        stamps["lasts"][behind], stamps["offset"][behind] = lasts, NONE
    return stamps


def _digits(cells: Cells) -> Indices:
    """By cell and character, for cells of one shape."""
    return np.array(cells, str).view(np.uint32).reshape(len(cells), -1).astype(np.int64) - ord("0")


def _number(digits: Indices, found: re.Match[str], group: str) -> Indices:
    start, end = found.span(group) if found.groupdict().get(group) else (0, 0)
    return digits[:, start:end] @ 10 ** np.arange(end - start)[::-1]


def _second(digits: Indices, found: re.Match[str]) -> tuple[Indices, Flags]:
    hour, minute, sec, tenth = (
        _number(digits, found, g) for g in ("hour", "minute", "sec", "tenth")
    )
    valid = (minute < 60) & (sec < 60)
    if half := found.groupdict().get("half"):
        valid &= hour <= 12
        hour = hour % 12 + 12 * (half in "Pp")
    second = 3600 * hour + 60 * minute + sec + (tenth >= 5)
    return second, valid & (second <= DAY_S)


def _read(digits: Indices, start: re.Match[str], end: re.Match[str] | None) -> Records:
    stamps, groups = blank_stamps(len(digits)), start.groupdict()
    valid = np.ones(len(digits), bool)
    if groups.get("year"):
        year, month, day = (_number(digits, start, group) for group in ("year", "month", "day"))
        if len(groups["year"]) == 2:
            year += np.where(year < 70, 2000, 1900)
        if groups.get("name"):
            month[:] = _month(groups["name"])
        stamps["either_order"] = bool(groups.get("either"))
        as_month = np.minimum(month, day) if groups.get("either") else month
        valid &= (year >= 1900) & (year <= 2200) & (as_month <= 12)
        valid &= (np.minimum(month, day) >= 1) & (np.maximum(month, day) <= 31)
        stamps["year"], stamps["month"], stamps["day"] = year, month, day
    if groups["hour"]:
        stamps["second"], possible = _second(digits, start)
        valid &= possible
        if end and end["hour"]:
            stamps["lasts"] = (_second(digits, end)[0] - stamps["second"]) % DAY_S
    if groups["sign"]:
        size = 3600 * _number(digits, start, "zone_h") + 60 * _number(digits, start, "zone_m")
        stamps["offset"] = -size if groups["sign"] != "+" else size
    elif groups["zone"]:
        stamps["offset"] = round(3600 * OFFSET_HOURS[groups["zone"]])
    elif groups.get("join") == ":":
        stamps["offset"], stamps["sampled"] = 0, True
    stamps[~valid] = blank_stamps(1)
    return stamps


def stamps_at(seconds: Indices, offset: int = NONE) -> Records:
    """From seconds since 1970 on some clock."""
    stamps, days = blank_stamps(len(seconds)), (seconds // DAY_S).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    stamps["year"], stamps["month"] = np.divmod(months.astype(np.int64) + 12 * 1970, 12)
    stamps["month"] += 1
    stamps["day"] = (days - months).astype(np.int64) + 1
    stamps["second"], stamps["offset"] = seconds % DAY_S, offset
    return stamps


def midnights(year: Indices, month: Indices, day: Indices) -> Indices:
    """Seconds since 1970, or NONE for a day that does not exist."""
    months = (12 * (year.astype(np.int64) - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day.astype(np.int64) - 1)
    exists = (days.astype("datetime64[M]") == months) & (month >= 1) & (month <= 12)
    return np.where(exists, days.astype(np.int64) * DAY_S, NONE)
