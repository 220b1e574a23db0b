"""Time zones as files name them, and which of their remarks is about a column of stamps."""

import re
from dataclasses import dataclass
from datetime import UTC, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from mgcc.runs.inputs.series import words
from mgcc.runs.inputs.series.layouts.notes import Notes, is_heading
from mgcc.runs.inputs.series.zones import (
    OFFSET,
    OFFSET_HOURS,
    fixed_zone,
    winter_offset,
    zone_of_offset,
)

# The clock that goes by each name in winter, and by the second in summer.
_CIVIL = {
    "WET": ("WEST", "Europe/Lisbon"),
    "CET": ("CEST", "Europe/Brussels"),
    "MEZ": ("MESZ", "Europe/Berlin"),
    "EET": ("EEST", "Europe/Athens"),
    "GMT": ("BST", "Europe/London"),
    "EST": ("EDT", "America/New_York"),
    "CST": ("CDT", "America/Chicago"),
    "MST": ("MDT", "America/Denver"),
    "PST": ("PDT", "America/Los_Angeles"),
    "AEST": ("AEDT", "Australia/Sydney"),
    "ACST": ("ACDT", "Australia/Adelaide"),
    "NZST": ("NZDT", "Pacific/Auckland"),
    "AKST": ("AKDT", "America/Anchorage"),
}
# Names in words, with their abbreviations. Other countries use some of them too.
_IN_WORDS = {
    r"(?:coordinated )?universal time|zulu": "UTC",
    r"greenwich mean time": "GMT",
    r"australian eastern standard time|nem time": "AEST",
    r"central europe(?:an)? summer time": "CEST",
    r"(?:central europe(?:an)?|w\. europe|romance)(?: standard)? time": "CET",
    r"mitteleuropäische zeit": "MEZ",
    r"eastern europe(?:an)?(?: standard)? time": "EET",
    **{
        pattern: abbreviations
        for name in ("Eastern", "Central", "Mountain", "Pacific")
        for pattern, abbreviations in (
            (rf"(?<!australian ){name} standard time", f"{name[0]}ST"),
            (rf"(?<!australian ){name} daylight time", f"{name[0]}DT"),
            (
                rf"(?<!australian ){name}(?: prevailing)? time|{name[0]}PT",
                f"{name[0]}ST/{name[0]}DT",
            ),
        )
    },
}
_OFFSETS = re.compile(rf"(?:(?<![a-z])(?:UTC|GMT)\s*|(?<=\d)/(?=\+)){OFFSET}", re.IGNORECASE)
_NO_STATEMENT = re.compile(r"\b(?:not|nicht)(?: in)? (?:UTC|GMT)\b|UTC[ _]offset", re.IGNORECASE)
_ABOUT_TIMES = re.compile(r"(?<!real.)time|zone|fuseau|\bdates\b|zeit|uhr|horaire", re.IGNORECASE)
_SUMMER_TIME = re.compile(r"(?i)(?:with|incl\w*\.?|observ\w+|\+|mit) (?:DST|daylight|s[uo]mmer)")


@dataclass(frozen=True)
class NamedZones:
    """What a text may mean. `CET`, for one, is also written for the clock that changes."""

    zones: tuple[tzinfo, ...] = ()
    is_vague: bool = False

    def __bool__(self) -> bool:
        return bool(self.zones)

    @property
    def is_certain(self) -> bool:
        return len(self.zones) == 1 and not self.is_vague

    @property
    def follows_summer_time(self) -> bool:
        return any(zone.utcoffset(None) is None for zone in self.zones)


@cache
def _database() -> dict[str, str]:
    return {name.lower(): name for name in sorted(available_timezones()) if "/" in name}


def zones_named_in(text: str) -> NamedZones:
    text, named = _without_database_names(_NO_STATEMENT.sub(" ", text))
    offsets = [zone_of_offset(*found.groups()) for found in _OFFSETS.finditer(text)]
    if offsets and not named and (city := _windows_zone(text, offsets[0])):
        return NamedZones((city,))
    abbreviated = _abbreviated(text)
    if not named and len(abbreviated) == 1 and abbreviated[0].utcoffset(None) is None:
        return NamedZones(abbreviated)
    if named or offsets:
        zones = tuple(dict.fromkeys([*named, *offsets]))
        return NamedZones() if not named and _SUMMER_TIME.search(text) else NamedZones(zones)
    if abbreviated:
        return NamedZones(abbreviated)
    for pattern, abbreviation in _IN_WORDS.items():
        if re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", text, re.IGNORECASE):
            return NamedZones(_abbreviated(abbreviation), is_vague=True)
    return NamedZones()


def _without_database_names(text: str) -> tuple[str, list[tzinfo]]:
    """These go first, since the sign in one such as Etc/GMT-1 is the opposite of an offset's."""
    zones: list[tzinfo] = []
    for found in re.finditer(r"(?<![A-Za-z])([A-Za-z]{2,}/[\w/+-]+)( [A-Z][a-z]+)?", text):
        for written in (found[0], found[1]):
            if name := _database().get(written.lower().replace(" ", "_")):
                zones.append(ZoneInfo(name))
                text = text.replace(written, " ")
                break
    return text, zones


def _windows_zone(text: str, offset: tzinfo) -> tzinfo | None:
    """As in `(UTC+01:00) Amsterdam, Berlin`, where the offset is that of winter."""
    found = re.search(r"\((?:UTC|GMT)[^)]*\)\s*([A-Z].*)", text)
    if not found:
        return None
    places = {place.strip().lower().replace(" ", "_") for place in found[1].split(",")}
    cities = (name for key, name in _database().items() if key.rpartition("/")[2] in places)
    zones = (*map(ZoneInfo, cities), *zones_named_in(found[1]).zones)
    return next((zone for zone in zones if winter_offset(zone) == winter_offset(offset)), None)


def _abbreviated(text: str) -> tuple[tzinfo, ...]:
    written = re.findall(r"[^\W\d_]+", f"{text} {words.split_at_capitals(text)}")
    found = {w.upper() for w in written if w.isupper() or w.upper() in ("GMT", "CET", "CEST")}
    if re.search(r"(?i)(?:\b|_|\d|time|date|hour|stamp)utc|\butc", text) or "UTC" in found:
        found.add("UTC")
    for winter, (summer, civil) in _CIVIL.items():
        if {winter, summer} <= found:
            return (ZoneInfo(civil),)
    for word, hours in OFFSET_HOURS.items():
        if word in found and word != "Z":
            fixed = fixed_zone(hours) if hours else UTC
            doubtful = word in _CIVIL and word not in ("GMT", "AEST")
            return (ZoneInfo(_CIVIL[word][1]), fixed) if doubtful else (fixed,)
    return ()


def zone_of_label(text: str) -> NamedZones:
    """The value of a field such as `Time Zone`, where a number is the hours from UTC."""
    if found := re.fullmatch(OFFSET, text if text[:1] in "+-\u2212" else f"+{text}"):
        return NamedZones((zone_of_offset(*found.groups()),))
    if re.fullmatch(r"[+-]?\d\d?\.0+", text) and abs(float(text)) <= 14:
        return NamedZones((fixed_zone(float(text)),))
    return zones_named_in(text)


def zones_of_column(names: list[str], others: list[str], notes: Notes) -> NamedZones:
    """The zone of the stamps in the columns `names`. `others` are the other columns of times.

    The most specific statement counts: the column's name, then a remark about that column, then a
    field for the zone of the file, and last a sentence about its times.
    """
    title = " ".join(names)
    for text in (title, *(remark for name in names for remark in notes.about(name))):
        if named := zones_named_in(text):
            return named
    named = _field(notes) or _sentences(notes, others)
    is_utc = all(zone.utcoffset(None) == UTC.utcoffset(None) for zone in named.zones)
    return NamedZones() if is_utc and words.LOCAL.occur_in(title) else named


def _field(notes: Notes) -> NamedZones:
    # Open-Meteo keeps this offset all through a file, even if the zone that it names changes.
    seconds = notes.value("utc_offset_seconds") or ""
    if re.fullmatch(r"-?\d{1,5}", seconds) and abs(int(seconds)) <= 14 * 3600:
        return NamedZones((fixed_zone(int(seconds) / 3600),))
    for label in (rf"(?:data )?(?:{words.ZONE_LABEL})(?: ?\(.*\))?", "utc[ _]offset"):
        line = next((own for own in notes.lines() if re.match(rf"(?i){label}\s*[:=]", own)), "")
        if named := zones_named_in(line) or zone_of_label(notes.value(label) or ""):
            return named
    return NamedZones()


def _sentences(notes: Notes, other_columns: list[str]) -> NamedZones:
    about_others = {remark for name in other_columns for remark in notes.about(name)}
    of_data: list[NamedZones] = []
    of_the_site: list[NamedZones] = []
    for cells in notes.rows:
        line = " ".join(filter(None, cells))
        for remark in about_others:
            line = line.replace(remark, " ")
        for sentence in cells if is_heading(cells) and len(line) > 200 else re.split(r"[;|]", line):
            if not _ABOUT_TIMES.search(sentence):
                continue
            if words.PUBLISHED.occur_in(sentence) and not re.search(r"(?i)times|zone", sentence):
                continue
            # Markets have zones too, and several have one called WEST.
            is_field = re.search(words.ZONE_LABEL, sentence, re.IGNORECASE)
            named = zones_named_in(sentence if is_field else re.sub(r"(?<!/)WEST", "", sentence))
            is_of_site = re.search(
                r"(?i)\b(?:site|station|local|user|account) time ?zone", sentence
            )
            (of_the_site if is_of_site else of_data).extend([named] if named else [])
    statements = of_data or of_the_site
    zones = tuple(dict.fromkeys(zone for named in statements for zone in named.zones))
    return NamedZones(zones, any(named.is_vague for named in statements))
