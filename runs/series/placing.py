"""Putting a table's rows on evenly spaced intervals in UTC."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from mgcc.agents.settings import FileOptions
from mgcc.grid.arrays import Floats, Indices
from mgcc.runs.errors import InputError
from mgcc.runs.series.stamps import DAY_S, NONE, midnights
from mgcc.runs.series.table import ENDING, STARTING, Table
from mgcc.runs.series.zones import from_wall_clock, given_zone, zones_named_in

MOST_INTERVALS = 20_000_000
TYPICAL_YEAR = 2001  # any year with no leap day
_PER_DAY = (24, 48, 96, 144, 288, 1440)


@dataclass(frozen=True)
class Placed:
    values: Floats  # NaN in a gap
    lines: Indices  # of each value, and in a gap of the row before it
    parts: Indices  # how many intervals share the row
    first_s: int  # in UTC
    step_s: int

    @property
    def gaps(self) -> int:
        return int(np.isnan(self.values).sum())


class Timing:
    """What a table's stamps mean. `notices` say what was inferred or assumed."""

    def __init__(self, table: Table, options: FileOptions, usual_zone: tzinfo) -> None:
        assert table.stamps is not None
        self._table, self._stamps, self._lines = table, table.stamps, table.lines
        self.notices: list[str] = []
        self._days = self._midnights(options.day_first)
        self._seconds = self._stamps["second"].clip(min=0).astype(np.int64)
        if self._stamps["sampled"].all():
            self.sampled_s = int(self._seconds.min() % 3600)
            self._seconds -= self.sampled_s
        else:
            self.sampled_s = 0
        self.source_years = self._fold_typical_year()
        self._count_step_s = self._counted_step()
        self.ending = self._is_ending(options.stamps)
        self.assumed = False
        self.zones = self._find_zones(options.zone, usual_zone)

    def _midnights(self, day_first: bool | None) -> Indices:
        stamps = self._stamps
        year, month, day, either = (stamps[k] for k in ("year", "month", "day", "either_order"))
        orders = {True: midnights(year, month, day)}
        if either.any():
            orders[False] = midnights(
                year, np.where(either, day, month), np.where(either, month, day)
            )
        if day_first is not None and either.any():
            orders = {day_first: orders[day_first]}
        fitting = sorted((days for days in orders.values() if (days != NONE).all()), key=np.ptp)
        if not fitting:
            row = max(int(np.argmax(days == NONE)) for days in orders.values())
            hint = "; check day_first" * bool(either.any())
            raise InputError(f"row {self._lines[row]}: there is no such date{hint}")
        if len(fitting) == 2 and (fitting[0] != fitting[1]).any():
            # Read the wrong way round, days that follow each other lie a month apart.
            within_days = bool((np.diff(fitting[0]) == 0).any())
            if not (within_days and 5 * np.ptp(fitting[0]) < np.ptp(fitting[1])):
                raise InputError("its dates may have the day or the month first; set day_first")
        return fitting[0]

    def _fold_typical_year(self) -> tuple[int, int] | None:
        """Months from different years become one year. Returns the first and the last of those."""
        if len(self._days) < 2 or np.abs(np.diff(self._days)).max() < 300 * DAY_S:
            return None
        dates = self._days.astype("datetime64[s]").astype("datetime64[D]")
        months = dates.astype("datetime64[M]")
        day = (dates - months).astype(np.int64) + 1
        folded = midnights(np.array(TYPICAL_YEAR), months.astype(np.int64) % 12 + 1, day)
        steps = np.diff(folded)
        if (folded == NONE).any() or (steps < 0).any() or steps.max() > DAY_S:
            return None
        if (np.diff(self._days)[steps == 0] != 0).any():
            return None
        self._days = folded
        return int(self._stamps["year"][0]), int(self._stamps["year"][-1])

    def _counted_step(self) -> int:
        counters = self._table.counters
        if counters is None or self._table.counts_hours:
            return 3600
        # A day with a clock change has an hour's worth more or less.
        size = counters.max() + 1 - min(counters.min(), 1)
        for per_day in _PER_DAY:
            if size in (per_day, per_day * 25 // 24, per_day * 23 // 24):
                return DAY_S // per_day
        raise InputError(f"it counts {size} intervals in a day, which does not tell their length")

    def _is_ending(self, stamps: str | None) -> bool:
        table, seconds = self._table, self._seconds
        named = bool(ENDING.search(table.time_header)) and not STARTING.search(table.time_header)
        if self._stamps["lasts"].any():
            if stamps == "end":
                raise InputError("its rows give both ends of each interval; remove stamps")
            return False
        if table.counters is not None:
            if table.counters.min() == 0 or table.counters.max() * self._count_step_s >= DAY_S:
                return bool(table.counters.min() > 0) if stamps != "end" else True
            if stamps is None and table.counts_hours and not named:
                raise InputError(
                    'its hours may count from 0 or from 1; set stamps to "start" or "end"'
                )
            return stamps != "start"
        if stamps or named or STARTING.search(table.time_header):
            return stamps == "end" if stamps else named
        wall = np.sort(self._days + seconds)
        step = _step(np.diff(wall)) if wall[-1] > wall[0] else DAY_S
        if step >= DAY_S:
            return False
        if (seconds == DAY_S).any() and (seconds > 0).all():
            return True
        if wall[0] % DAY_S != step or wall[-1] - wall[0] < DAY_S - step:
            return False
        if wall[-1] % DAY_S:
            raise InputError(
                "its first stamp is one step after midnight, so stamps may mark the ends of "
                'intervals; set stamps to "start" or "end"'
            )
        self.notices.append("its stamps are taken as the ends of intervals; stamps overrides that")
        return True

    def _find_zones(self, name: str | None, usual: tzinfo) -> list[tzinfo]:
        given, offsets = given_zone(name) if name else None, self._stamps["offset"]
        about_zones = (" ".join(note) for note in self._table.notes)
        notes = " ".join(
            n for n in about_zones if any(w in n.lower() for w in ("zone", "fuseau", "time"))
        )
        named = zones_named_in(self._table.time_header) or zones_named_in(notes)
        if (offsets != NONE).all():
            return [given or (named or [timezone(timedelta(seconds=int(offsets[0])))])[0]]
        if given and len(named) == 1:
            probes = [datetime(2020, month, 1) for month in (1, 7)]
            if any(given.utcoffset(probe) != named[0].utcoffset(probe) for probe in probes):
                self.notices.append(
                    f"it names its own time zone, {named[0]}, so {name} is not used"
                )
            return named
        if not (given or named):
            self.assumed = True
            self.notices.append(
                f"it names no time zone and is read as {usual}; set zone to be sure"
            )
        zones = [given] if given else named or [usual]
        if self.source_years:  # weather keeps winter time all year
            winter = min(zones[0].utcoffset(datetime(2020, m, 1)) or timedelta() for m in (1, 7))
            return [timezone(winter)]
        return zones

    def place(self, values: Floats, step_s: int | None) -> Placed:
        """Where the stamps allow several readings, the one with the fewest gaps is right."""
        outcomes, errors = [], []
        for zone in self.zones:
            placings = []
            for wall, elapsed in self._readings(step_s):
                try:
                    placings.append(self._place(values, wall, elapsed, zone, step_s))
                except InputError as error:
                    errors.append(error)
            outcomes += sorted(placings, key=lambda placed: placed.gaps)[:1]
        if not outcomes:
            raise errors[0]
        best, *others = sorted(outcomes, key=lambda placed: placed.gaps)
        if any(other.gaps == best.gaps and other.first_s != best.first_s for other in others):
            raise InputError(
                f"its times may or may not follow summer time; set zone, such as {self.zones[0]}"
            )
        return best

    def _readings(self, step_s: int | None) -> Iterator[tuple[Indices, Indices | int]]:
        """Each is a time on the wall clock, and the seconds that pass from there to the start."""
        if self._table.counters is not None:
            since_midnight = (self._table.counters - self.ending) * self._count_step_s
            yield self._days + since_midnight, 0
            yield self._days, since_midnight
        elif self.ending:
            wall = self._days + self._seconds
            step_s = step_s or _step(np.diff(np.sort(wall)))
            yield wall, -step_s
            yield wall - step_s, 0
        else:
            yield self._days + self._seconds, 0

    def _place(
        self,
        values: Floats,
        wall: Indices,
        elapsed: Indices | int,
        zone: tzinfo,
        step_s: int | None,
    ) -> Placed:
        offsets: Indices = self._stamps["offset"]
        lines = self._lines
        local = np.flatnonzero(offsets == NONE)
        if np.sign(np.diff(wall)).sum() < 0:
            local = local[::-1]
        starts: Indices = wall - offsets
        kept = np.ones(len(wall), bool)
        starts[local], skipped = from_wall_clock(wall[local], zone)
        for row in local[skipped & ~np.isnan(values[local])][:1]:
            raise InputError(f"row {lines[row]}: the clocks of {zone} skip this time; set zone")
        kept[local[skipped]] = False
        starts[~kept] = 0
        starts += elapsed
        lasts: Indices = self._stamps["lasts"].astype(np.int64)
        if not self._seconds.any() and self._table.counters is None and len(local) == len(wall):
            lasts = from_wall_clock(wall + DAY_S, zone)[0] - starts  # a value for each day
        placed = _on_grid(starts[kept], lasts[kept], values[kept], lines[kept], step_s)
        if self.assumed:
            _refuse_a_clock_change(placed, zone)
        return placed


def _step(gaps: Indices) -> int:
    """The shortest distance between rows that is not a stray."""
    gaps = gaps[gaps > 0]
    if not len(gaps):
        raise InputError("one row does not show how long it lasts; set step_minutes")
    sizes, counts = np.unique(gaps, return_counts=True)
    return int(sizes[np.argmax(counts >= min(0.02 * len(gaps), counts.max()))])


def _on_grid(
    starts: Indices, lasts: Indices, values: Floats, lines: Indices, step_s: int | None
) -> Placed:
    if len(starts) > 2 and np.median(np.abs(np.diff(starts))) >= 290:
        starts = (starts + 30) // 60 * 60  # loggers are a second or two late
    order = np.lexsort((np.isnan(values), starts))
    starts, lasts, values, lines = starts[order], lasts[order], values[order], lines[order]
    repeats = np.flatnonzero(np.diff(starts) == 0) + 1
    for row in repeats[np.abs(values[repeats] - values[repeats - 1]) > 0][:1]:
        raise InputError(
            f"rows {lines[row - 1]} and {lines[row]} give different values for the same time; if "
            "the clocks change there set zone, and otherwise remove one"
        )
    kept = np.delete(np.arange(len(starts)), repeats)
    starts, lasts, values, lines = starts[kept], lasts[kept], values[kept], lines[kept]
    gaps = np.diff(starts)
    if len(gaps):
        usual = np.median(lasts[-5:]).astype(np.int64)
        lasts = np.minimum(lasts, np.append(gaps, usual))
    # A row spans several steps only where it says so and fills the way to the next row.
    spans = lasts[(lasts > 0) & np.append(lasts[:-1] == gaps, True)]
    found = int(np.gcd.reduce(spans)) if len(spans) else step_s or _step(gaps)
    if step_s and step_s != found:
        raise InputError(
            f"its rows last {found / 60:g} minutes, not step_minutes = {step_s / 60:g}"
        )
    for row in np.flatnonzero(gaps % found)[:1]:
        raise InputError(
            f"row {lines[row + 1]} comes {gaps[row] / 60:g} minutes after row {lines[row]}, but "
            f"the step is {found / 60:g} minutes"
        )
    places, parts = (starts - starts[0]) // found, np.maximum(lasts // found, 1)
    size = int(places[-1] + parts[-1])
    if size > MOST_INTERVALS:
        row = int(np.argmax(gaps))
        raise InputError(
            f"it spans over {MOST_INTERVALS:,} intervals; check the date of row {lines[row + 1]}"
        )
    source = np.repeat(np.arange(len(starts)), np.diff(places, append=size))
    spread = np.where(np.arange(size) - places[source] < parts[source], values[source], np.nan)
    return _trimmed(Placed(spread, lines[source], parts[source], int(starts[0]), found))


def _trimmed(placed: Placed) -> Placed:
    filled = np.flatnonzero(~np.isnan(placed.values))
    if not len(filled):
        raise InputError("the column has no values")
    span = slice(filled[0], filled[-1] + 1)
    arrays = {name: getattr(placed, name)[span] for name in ("values", "lines", "parts")}
    return replace(placed, **arrays, first_s=placed.first_s + int(filled[0]) * placed.step_s)


def _refuse_a_clock_change(placed: Placed, zone: tzinfo) -> None:
    """An hour that has no rows on a Sunday night in spring shows that the zone is another one."""
    edges = (
        np.flatnonzero(np.diff([0, *np.isnan(placed.values), 0]))
        if placed.gaps
        else np.zeros(0, int)
    )
    for start, stop in edges.reshape(-1, 2).tolist():
        when = datetime.fromtimestamp(placed.first_s + start * placed.step_s, UTC).astimezone(zone)
        night = when.weekday() == 6 and when.month in (3, 4, 9, 10) and 1 <= when.hour <= 3
        if night and when.minute == 0 and (stop - start) * placed.step_s == 3600:
            raise InputError(
                f"an hour is missing after row {placed.lines[start - 1]}, as if the clocks went "
                "forward; set zone"
            )
