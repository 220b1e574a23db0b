"""Finding the table in a sheet: its header, its rows, and the columns that tell the time."""

import re
from dataclasses import dataclass, field

import numpy as np

from mgcc.grid.arrays import Indices, Records
from mgcc.runs.errors import InputError
from mgcc.runs.series.stamps import DAY_S, NONE, blank_stamps, parse_stamps, stamps_at
from mgcc.runs.series.units import unit_in_header
from mgcc.runs.sheets.cells import HEAD_ROWS, Cells, Sheet, plain
from mgcc.runs.sheets.numbers import is_missing, is_number, read_numbers
from mgcc.runs.sheets.shapes import by_shape


def _words(*words: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])({'|'.join(words)})(?![^\W_])", re.IGNORECASE)


ENDING = _words(
    "end", "ends", "ending", "to", "until", "bis", "fin", "ende", "he", "endtime", "hourending"
)
STARTING = _words("start", "starting", "begin", "beginning", "from", "von", "début", "starttime")
_TIME_WORDS = _words(
    "time", "date", "timestamp", "datetime", "stamp", "epoch", "unix", "ts", "zeit", "datum"
)
_HOUR_WORDS = _words("hours?", "hr", "he", "hourending", "stunde", "heure", "hora", "ora", "uur")
_PERIOD_WORDS = _words(
    "period", "periodo?e?", "interval", "settlementperiod", "quarter", "slot", "sp", "mtu"
)
_PARTS = {
    "year": ("year", "yr", "yyyy", "jahr", "année"),
    "month": ("month", "mo", "mm", "monat", "mois"),
    "day": ("day", "dy", "dd", "tag", "jour"),
    "minute": ("minute", "min"),
}
_EXCEL_EPOCH_DAYS = 25_569
_LEAST_WIDE = 12


@dataclass
class Table:
    sheet: Sheet
    header: list[str]
    rows: Indices  # of the sheet
    notes: list[list[str]]  # what stands above and below the table
    stamps: Records | None = None
    counters: Indices | None = None  # of the interval within its day, in place of a time
    counts_hours: bool = False
    time_columns: list[int] = field(default_factory=list)
    time_header: str = ""
    wide: list[int] = field(default_factory=list)  # the columns of a day's intervals

    @property
    def lines(self) -> Indices:
        return self.sheet.lines[self.rows].repeat(len(self.wide) or 1)

    def cells(self, column: int) -> Cells:
        return self.sheet.column(column)[self.rows]

    def value_columns(self) -> list[int]:
        others = (c for c in range(self.sheet.width) if c not in self.time_columns)
        return [c for c in others if self._is_numeric(c)]

    def _is_numeric(self, column: int) -> bool:
        start = [
            c
            for c in self.sheet.head[self.rows[self.rows < HEAD_ROWS], column]
            if not is_missing(c)
        ]
        if start:
            return 2 * sum(map(is_number, start)) >= len(start)
        return any(is_number(shape) for shape, _ in by_shape(self.cells(column)))

    def whole_numbers(self, column: int) -> Indices:
        values = read_numbers(self.cells(column), self.lines, self.sheet, None)
        for row in np.flatnonzero(~(values % 1 == 0))[:1]:
            raise InputError(f"row {self.lines[row]}: {self.header[column]} is not a whole number")
        return values.astype(np.int64)


def find_table(sheet: Sheet) -> Table:
    head = [parse_stamps(cells) for cells in sheet.head.T]
    dated = [int((stamps["year"] > 0).sum()) for stamps in head]
    numeric = [row for row, cells in enumerate(sheet.head) if any(map(is_number, cells))]
    if (
        2 * max(dated) <= len(numeric) - 20
        or not any(dated)
        or (max(dated) == 1 < len(numeric) - 1)
    ):
        return _undated(sheet, numeric)
    # A second column of dates, such as the ends of the intervals, may have a title among its cells.
    candidates = [column for column, count in enumerate(dated) if count >= 0.8 * max(dated)]
    table, stamps = _dated_rows(sheet, candidates[0])
    table.stamps = stamps
    dates = [c for c in candidates if head[c]["year"][table.rows[0]] > 0]
    table.time_columns, chosen = list(dates), _start_column(table, dates, head)
    if chosen != candidates[0]:
        table.stamps = _checked(table, chosen, "year")
    table.time_header = table.header[chosen]
    times = [c for c, s in enumerate(head) if s["second"][table.rows[0]] != NONE and c not in dates]
    timeless = not (table.stamps["second"] > 0).any()
    if times and timeless:
        _add_times(table, times, head)
    elif timeless and not _melt(table):
        _add_counters(table)
    elif ends := [c for c in dates if c != chosen and ENDING.search(table.header[c])]:
        _add_ends(table, ends[0])
    table.time_columns += [c for c in _counter_columns(table) if not table.wide]
    return table


def _start_column(table: Table, columns: list[int], head: list[Records]) -> int:
    """Of several: one with a time, not an end, and with a known zone, in that order."""

    def rank(column: int) -> tuple[bool, bool, bool]:
        first, name = head[column][table.rows[0]], table.header[column]
        zoned = first["offset"] != NONE or "utc" in name.lower()
        return first["second"] == NONE, bool(ENDING.search(name)), not zoned

    return min(columns, key=rank)


def _checked(table: Table, column: int, part: str) -> Records:
    cells = table.cells(column)
    stamps = parse_stamps(cells)
    for row in np.flatnonzero(stamps[part] == (0 if part == "year" else NONE))[:1]:
        raise InputError(f"row {table.lines[row]}: {cells[row][:60]!r} is not a date or time")
    return stamps


def _dated_rows(sheet: Sheet, column: int) -> tuple[Table, Records]:
    cells = sheet.column(column)
    stamps = parse_stamps(cells)
    dated = stamps["year"] > 0
    found = np.flatnonzero(dated)

    def holds_a_value(row: int) -> bool:
        return any(is_number(c) for i, c in enumerate(sheet.block(row, row + 1)[0]) if i != column)

    # A date in a title or a footer stands alone, or with no value beside it.
    while len(found) > 1 and found[1] > found[0] + 1 and not holds_a_value(found[0]):
        found = found[1:]
    while len(found) > 1 and found[-2] < found[-1] - 1 and not holds_a_value(found[-1]):
        found = found[:-1]
    first, last = int(found[0]), int(found[-1])
    for row in (first - 1, last + 1):
        broken = 0 <= row < len(sheet) and re.match(r"\d+[-/.:]", cells[row])
        if broken and (row > last or holds_a_value(row)) and len(cells[row]) <= len(cells[first]):
            first, last = min(first, row), max(last, row)
    header = _header(sheet, first)
    for row in (first + np.flatnonzero(~dated[first : last + 1])).tolist():
        repeated = plain(cells[row]) == plain(header[column]) and not holds_a_value(row)
        if not repeated:
            raise InputError(f"row {sheet.lines[row]}: {cells[row][:60]!r} is not a date or time")
    table = Table(sheet, header, found, _notes(sheet, header, first, last))
    _check_width(table)
    return table, stamps[found]


def _header(sheet: Sheet, first: int) -> list[str]:
    above = [list(cells) for cells in sheet.head[max(first - 2, 0) : first]]
    width = np.count_nonzero(sheet.block(first, first + 1))
    for line, text in reversed(sheet.comments):
        if line < sheet.lines[first] and (not above or line > sheet.lines[first - 1]):
            cells = [cell.strip(' "') for cell in text.split(sheet.delimiter)]
            if not above and len(cells) == sheet.width:
                above = [cells]
            break
    names = above[-1] if above else []
    filled = [name for name in names if name]
    if len(above) == 2 and np.count_nonzero(above[0]) >= width - 1 and filled:
        units = [name for name in filled if unit_in_header(f"[{name.strip('[]()')}]")]
        unnamed_time = not names[0] and bool(above[0][0])
        if (
            len(units) >= len(filled) - 1 and units and np.count_nonzero(above[0]) > 1
        ) or unnamed_time:
            names = [
                f"{top} [{low.strip('[]')}]" if low else top
                for top, low in zip(*above, strict=True)
            ]
    elif len(filled) == 1 < width - 1:
        names = []  # a title
    return names or [f"column {index + 1}" for index in range(sheet.width)]


def _notes(sheet: Sheet, header: list[str], first: int, last: int) -> list[list[str]]:
    above = [cells for cells in sheet.head[:first] if list(cells) != header]
    around = (*above, *sheet.block(last + 1, last + 1 + HEAD_ROWS))
    return [*map(list, around), *([text] for _, text in sheet.comments[:HEAD_ROWS])]


def _check_width(table: Table) -> None:
    """Cells beyond the header mean that a delimiter stands inside a value."""
    named = [index for index, name in enumerate(table.header) if name]
    for column in range(max(named, default=0) + 1, table.sheet.width):
        for row in np.flatnonzero(table.cells(column) != "")[:1]:
            raise InputError(
                f"row {table.lines[row]} has more cells than the header; quote numbers that hold "
                "the delimiter"
            )


def _add_times(table: Table, columns: list[int], head: list[Records]) -> None:
    assert table.stamps is not None
    chosen = _start_column(table, columns, head)
    times = _checked(table, chosen, "second")
    for part in ("second", "offset", "lasts"):
        table.stamps[part] = times[part]
    table.time_columns += columns
    table.time_header += f" {table.header[chosen]}"
    if len(columns) > 1 and not ENDING.search(table.header[chosen]):
        _add_ends(table, next(column for column in columns if column != chosen))


def _add_ends(table: Table, column: int) -> None:
    assert table.stamps is not None
    ends = parse_stamps(table.cells(column))["second"].astype(np.int64)
    table.stamps["lasts"] = np.where(ends == NONE, 0, (ends - table.stamps["second"]) % DAY_S)


def _counter_columns(table: Table) -> list[int]:
    def counts(column: int) -> bool:
        name, cell = table.header[column], table.sheet.head[table.rows[0], column]
        named = _HOUR_WORDS.search(name) or _PERIOD_WORDS.search(name) or plain(name) == "time"
        return bool(named) and cell.isdecimal() and len(name) < 25 and not unit_in_header(name)

    return [c for c in range(table.sheet.width) if c not in table.time_columns and counts(c)]


def _add_counters(table: Table) -> None:
    if columns := _counter_columns(table):
        name = table.header[columns[0]]
        table.counters, table.counts_hours = (
            table.whole_numbers(columns[0]),
            bool(_HOUR_WORDS.search(name)),
        )
        table.time_header += f" {name}"


def _melt(table: Table) -> bool:
    """A day in each row, with its intervals as columns."""
    assert table.stamps is not None
    times = parse_stamps(np.array(table.header, object))
    timed = np.flatnonzero((times["second"] != NONE) & (times["year"] == 0))
    found = [re.fullmatch(r"(?:[^\W\d]+[ _]?)?(\d{1,4})h?", name) for name in table.header]
    counted = [column for column, name in enumerate(found) if name]
    counters = np.array([int(name[1]) for name in found if name], np.int64)
    consecutive = len(counted) >= 23 and counters[0] <= 1 and (np.diff(counters) == 1).all()
    if len(timed) < _LEAST_WIDE and not consecutive:
        return False
    days = len(table.rows)
    table.wide = timed.tolist() if len(timed) >= _LEAST_WIDE else counted
    table.stamps = table.stamps.repeat(len(table.wide))
    if len(timed) < _LEAST_WIDE:
        table.counters = np.tile(counters, days)
        return True
    times = times[timed]
    if times["second"][-1] == 0 < times["second"][0]:
        times["second"][-1] = DAY_S
    for part in ("second", "lasts"):
        table.stamps[part] = np.tile(times[part], days)
    return True


def _undated(sheet: Sheet, numeric: list[int]) -> Table:
    """Its time may be in numbers: year, month, day and hour, or seconds since 1970."""
    if not numeric:
        raise InputError("there are no rows of numbers")
    rows_of = {row: np.count_nonzero(sheet.head[row]) for row in numeric}
    first = next(
        row for row in numeric if all(r in rows_of for r in range(row, min(row + 3, numeric[-1])))
    )
    for row in reversed(range(min(first + HEAD_ROWS // 10, numeric[-1]))):
        cells = [cell for cell in sheet.head[row] if not is_missing(cell)]
        if (
            row not in rows_of
            and len(cells) >= rows_of[numeric[-1]]
            and (len(cells) > 1 or row < first)
        ):
            first = row + 1
            break
    header, last = _header(sheet, first), len(sheet) - 1
    while (
        last > first
        and (cells := list(sheet.block(last, last + 1)[0]))
        and not (
            is_number(cells[0])
            or all(map(is_missing, cells))
            or (any(map(is_number, cells)) and not is_number(sheet.head[first, 0]))
        )
    ):
        last -= 1
    table = Table(sheet, header, np.arange(first, last + 1), _notes(sheet, header, first, last))
    _check_width(table)
    names = [plain(name) for name in header]
    parts = {
        part: next((names.index(n) for n in known if n in names), -1)
        for part, known in _PARTS.items()
    }
    if min(parts["year"], parts["month"], parts["day"]) >= 0:
        _from_parts(table, parts)
    else:
        table.time_columns = [c for c, name in enumerate(header) if _TIME_WORDS.search(name)]
        table.time_columns += _counter_columns(table)
        _from_number(table)
    return table


def _from_parts(table: Table, parts: dict[str, int]) -> None:
    table.stamps = blank_stamps(len(table.rows))
    table.time_columns = [column for column in parts.values() if column >= 0]
    for part, highest in (("year", 2200), ("month", 12), ("day", 31)):
        values = table.whole_numbers(parts[part])
        for row in np.flatnonzero((values > highest) | (values < (1900 if part == "year" else 1)))[
            :1
        ]:
            raise InputError(f"row {table.lines[row]}: there is no {part} {values[row]}")
        table.stamps[part] = values
    _add_counters(table)
    table.time_columns += _counter_columns(table)
    if table.counters is not None and parts["minute"] >= 0:
        table.stamps["second"] = 3600 * table.counters + 60 * table.whole_numbers(parts["minute"])
        table.counters = None


def _from_number(table: Table) -> None:
    for column in table.time_columns[:1]:
        if not is_number(table.sheet.head[table.rows[0], column]):
            return
        values = read_numbers(table.cells(column), table.lines, table.sheet, None)
        for low, high, seconds, offset in (
            (3e8, 7e9, values, 0),
            (3e11, 7e12, values / 1000, 0),
            (25_000, 80_000, (values - _EXCEL_EPOCH_DAYS) * DAY_S, NONE),
        ):
            if ((low < values) & (values < high)).all():
                table.stamps = stamps_at(np.rint(seconds).astype(np.int64), offset)
                table.time_header = table.header[column]
