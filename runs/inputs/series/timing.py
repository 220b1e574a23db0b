"""What a table's stamps mean, and so at which times in UTC its values apply."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo

import numpy as np

from mgcc.agents.specs.settings import FileOptions
from mgcc.grid.arrays import Flags, Floats, Indices
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series import words
from mgcc.runs.inputs.series.dates import as_typical_year, day_first_by, days_of
from mgcc.runs.inputs.series.layouts.table import Table
from mgcc.runs.inputs.series.layouts.times import Times
from mgcc.runs.inputs.series.loggers import held, latest_of_each_time
from mgcc.runs.inputs.series.providers import edge_by_convention
from mgcc.runs.inputs.series.registers import energy_between
from mgcc.runs.inputs.series.spacing import (
    Edge,
    Placed,
    Rows,
    idle_rows,
    is_uneven,
    on_grid,
    on_time,
    usual_step,
)
from mgcc.runs.inputs.series.stamps import DAY_S, NONE
from mgcc.runs.inputs.series.zone_choice import choose_zone
from mgcc.runs.inputs.series.zones import from_wall_clock

_PER_DAY = (24, 48, 96, 144, 288, 1440)
_HOUR_S = 3600


@dataclass(frozen=True)
class Meaning:
    """What the values of one column are, as far as their place in time depends on it."""

    edge: Edge
    step_s: int | None = None  # if the user gave it
    is_energy: bool = False
    cumulative: bool = False


class _SkippedTimeError(InputError):
    """A value stands in the hour that spring skips."""


class Timing:
    """`notices` say what was inferred or assumed."""

    def __init__(self, table: Table, times: Times, options: FileOptions, usual: tzinfo) -> None:
        """`usual` is the zone of stamps for which neither the file nor the options name one."""
        assert times.stamps is not None
        self._table, self._times, self._stamps = table, times, times.stamps
        self._given_edge = options.stamps
        self.is_history = words.CHANGED.occur_in(times.title)
        self._lines = table.lines.repeat(len(times.wide) or 1)
        day_first = day_first_by(times.title) if options.day_first is None else options.day_first
        self._days = days_of(self._stamps, self._lines, day_first)
        self._seconds = self._stamps["second"].clip(min=0).astype(np.int64)
        # How far into its hour each value was sampled, as PVGIS writes it.
        self.sampled_s = int(self._seconds.min() % _HOUR_S) if self._stamps["sampled"].all() else 0
        self._seconds -= self.sampled_s
        self.source_years = None  # the first and the last, of a typical year
        if (folded := as_typical_year(self._days)) is not None:
            self._days = folded
            self.source_years = int(self._stamps["year"][0]), int(self._stamps["year"][-1])
        wall = self._days + self._seconds
        self.zone = choose_zone(table, times, wall, options, usual, folded is not None)
        self.notices = [self.zone.notice] if self.zone.notice else []

    def edge_of(self, column: str, step_s: int | None, cumulative: bool = False) -> Edge:
        """Which moment of its interval a stamp marks, for the values of one column."""
        given, title = self._given_edge, self._times.title
        if self._stamps["lasts"].any():
            if given not in (None, "start"):
                raise InputError("its rows give both ends of each interval; remove stamps")
            return "start"
        ending = words.ENDING.occur_in(title) and not words.STARTING.occur_in(title)
        if self._times.counters is not None:
            return self._edge_of_counters(self._times.counters, step_s, ending)
        if cumulative:
            return "end"  # a reading is of the moment of its stamp, whatever that is called
        if given or ending or self.is_history or words.STARTING.occur_in(title):
            return given or ("end" if ending else "start")
        if words.MIDDLE.occur_in(title):
            return "middle"
        if not self._seconds.any():
            return "start"
        at_half_past = bool((self._seconds % _HOUR_S == _HOUR_S // 2).all())
        if edge := edge_by_convention(self._table, column, at_half_past):
            return edge
        if at_half_past and self._stamps["offset"][0] != 0:
            self.notices.append(
                "its stamps are all at half past and are taken as the starts of hours; if they "
                'mark the middle, set stamps = "middle"'
            )
        return self._edge_by_span()

    def _edge_of_counters(self, counters: Indices, step_s: int | None, ending: bool) -> Edge:
        """Intervals that are counted from 1 are named by their ends."""
        given, counted_s = self._given_edge, self._counted_step(step_s)
        if given == "middle":
            raise InputError("its intervals are numbered, so they have no middle; remove stamps")
        if counters.min() == 0 or counters.max() * counted_s >= DAY_S:
            return "end" if counters.min() > 0 or given == "end" else "start"
        if given is None and self._times.counted_s == _HOUR_S and not ending:
            raise InputError('its hours may count from 0 or from 1; set stamps to "start" or "end"')
        return given or "end"

    def _edge_by_span(self) -> Edge:
        """Whole days that run from one step after midnight to midnight are stamped at the ends."""
        wall = np.sort(self._days + self._seconds)
        gaps = np.diff(wall)
        gaps = gaps[gaps > 0]
        step = usual_step(gaps) if len(gaps) else DAY_S
        if step >= DAY_S:
            return "start"
        if (self._seconds == DAY_S).any() and (self._seconds > 0).all():
            return "end"
        if len(gaps) > 2 and gaps[0] == gaps[1] == gaps[2]:
            step = int(gaps[0])  # it may change later
        if wall[0] % DAY_S != step or wall[-1] - wall[0] < DAY_S - step:
            return "start"
        if wall[-1] % DAY_S:
            raise InputError(
                "its first stamp is one step after midnight, so stamps may mark the ends of "
                'intervals; set stamps to "start" or "end"'
            )
        self.notices.append("its stamps are taken as the ends of intervals; stamps overrides that")
        return "end"

    def _counted_step(self, step_s: int | None) -> int:
        counters = self._times.counters
        assert counters is not None
        if self._times.counted_s:
            return self._times.counted_s
        # A day with a clock change has an hour's worth more or less.
        size = int(counters.max() + 1 - min(counters.min(), 1))
        if step_s and size * step_s <= DAY_S + _HOUR_S:
            return step_s
        for per_day in _PER_DAY:
            if size in (per_day, per_day * 25 // 24, per_day * 23 // 24):
                return DAY_S // per_day
        if step_s:
            raise InputError(f"{size} intervals of {step_s / 60:g} minutes do not fit in a day")
        raise InputError(
            f"it counts {size} intervals in a day, which does not tell their length; set "
            "step_minutes"
        )

    def place(self, values: Floats, meaning: Meaning) -> Placed:
        """Where the stamps allow several readings, the one with the fewest gaps is right."""
        try:
            return self._best(values, meaning, leave_out_skipped=False)
        except _SkippedTimeError:
            if self.zone.key != "force_zone":  # the zone is then more likely wrong than the row
                raise
        return self._best(values, meaning, leave_out_skipped=True)

    def _best(self, values: Floats, meaning: Meaning, leave_out_skipped: bool) -> Placed:
        used = every = np.ones(len(values), bool)
        if self._times.counters is None and not (meaning.step_s or self._stamps["lasts"].any()):
            used = ~idle_rows(self._days + self._seconds, values, meaning.is_energy)
        outcomes, errors = [], []
        for zone in self.zone.zones:
            placings = []
            for wall, elapsed in self._readings(meaning, used):
                try:
                    rows, skipped = self._in_utc(values, wall, elapsed, zone, used, meaning)
                    if len(skipped) and not leave_out_skipped:
                        raise _skipped_time(int(skipped[0]), zone)
                    is_logged = self._is_logged(rows, meaning)
                    if is_logged and not used.all():  # a row with no value ends the one before
                        rows, _ = self._in_utc(values, wall, elapsed, zone, every, meaning)
                    placings.append(self._place(rows, meaning, zone, skipped, is_logged))
                except InputError as error:
                    errors.append(error)
            outcomes += sorted(placings, key=_flaws)[:1]
        if not outcomes:
            raise errors[0]
        best, *others = sorted(outcomes, key=_flaws)
        if any(_flaws(other) == _flaws(best) and other.first_s != best.first_s for other in others):
            raise InputError(
                f"its times may be those of {best.zone} or of {others[0].zone}, and so may or may "
                f"not follow summer time; set zone, such as {self.zone.zones[0]}"
            )
        return best

    def _is_logged(self, rows: Rows, meaning: Meaning) -> bool:
        if self.is_history or self._times.counters is not None:
            return self.is_history
        return is_uneven(rows, meaning.edge, meaning.step_s, meaning.is_energy)

    def _readings(self, meaning: Meaning, used: Flags) -> Iterator[tuple[Indices, Indices | int]]:
        """Each is a time on the wall clock, and the seconds that pass from there to the stamp.

        Around a change of the clocks, the end of an interval is written in two ways: as the clock
        shows it then, or as the clock at the start of the interval would.
        """
        wall = self._days + self._seconds
        if self._times.counters is not None:
            step_s = self._counted_step(meaning.step_s)
            to_the_stamp = step_s * (meaning.edge == "end" or meaning.cumulative)
            since_midnight = (self._times.counters - (meaning.edge == "end")) * step_s
            yield self._days + since_midnight, to_the_stamp
            yield self._days, since_midnight + to_the_stamp
            return
        yield wall, self._stamps["lasts"].astype(np.int64) if meaning.cumulative else 0
        if meaning.edge == "end" and (meaning.step_s or np.ptp(wall)):
            step_s = meaning.step_s or usual_step(np.diff(np.sort(wall[used])))
            yield wall - step_s, step_s

    def _in_utc(
        self,
        values: Floats,
        wall: Indices,
        elapsed: Indices | int,
        zone: tzinfo,
        used: Flags,
        meaning: Meaning,
    ) -> tuple[Rows, Indices]:
        """The rows, and the lines of those left out because the clocks skip their time."""
        local = np.flatnonzero((self.zone.offsets == NONE) & used)
        if np.sign(np.diff(wall)).sum() < 0:
            local = local[::-1]
        times: Indices = wall - self.zone.offsets
        times[local], skipped = from_wall_clock(wall[local], zone, in_order=True)
        lost = local[skipped & ~np.isnan(values[local])]
        kept = used.copy()
        kept[local[skipped]] = False
        lasts = self._stamps["lasts"].astype(np.int64)
        if not self._seconds.any() and self._times.counters is None and len(local) == used.sum():
            # Each value is of whole days, of which some have 23 or 25 hours.
            lasts = from_wall_clock(_next_dates(wall, meaning), zone)[0] - times
        rows = Rows(times + elapsed, lasts, values, self._lines)
        return rows if kept.all() else rows.only(kept), self._lines[lost]

    def _place(
        self, rows: Rows, meaning: Meaning, zone: tzinfo, skipped: Indices, is_logged: bool
    ) -> Placed:
        step_s, edge = meaning.step_s, meaning.edge
        if meaning.cumulative:
            if is_logged and not self.is_history:
                rows = rows._replace(times=on_time(rows.times)).only(~np.isnan(rows.values))
                rows = latest_of_each_time(rows, is_history=False)
            placed = energy_between(rows, step_s, zone, self.is_history)
        elif is_logged:
            placed = held(rows, edge, step_s, meaning.is_energy, self.is_history)
        else:
            if self._times.counters is not None:
                step_s = step_s or (self._counted_step(None) if len(rows.times) == 1 else None)
            if edge == "end" and rows.lasts.any():  # days, each stamped with the next midnight
                rows, edge = rows._replace(times=rows.times - rows.lasts), "start"
            placed = on_grid(rows, edge, step_s)
        if self.zone.is_assumed and not self.is_history:
            _refuse_a_clock_change(placed, zone)
        left_out = [
            f"row {line}: the clocks of {zone} skip this time, so its value is left out; if the "
            "file keeps another time, set force_zone"
            for line in skipped[:1]
        ]
        return replace(placed, zone=zone, notices=(*left_out, *placed.notices))


def _flaws(placed: Placed) -> tuple[bool, int]:
    return placed.logged is not None, placed.gaps


def _next_dates(wall: Indices, meaning: Meaning) -> Indices:
    """Where each row of a table of dates ends. An energy may be that of a week or a month."""
    days = np.unique(wall // DAY_S)
    if not meaning.is_energy or meaning.step_s or meaning.edge != "start" or len(days) < 3:
        return wall + DAY_S
    months = wall.astype("datetime64[s]").astype("datetime64[M]")
    if (months.astype("datetime64[s]").astype(np.int64) == wall).all():
        return (months + 1).astype("datetime64[s]").astype(np.int64)
    return wall + DAY_S * (7 if (np.diff(days) == 7).all() else 1)


def _skipped_time(line: int, zone: tzinfo) -> _SkippedTimeError:
    return _SkippedTimeError(
        f"row {line}: the clocks of {zone} skip this time; set zone to the one that the file "
        f'keeps, or set force_zone = "{zone}" to leave such rows out'
    )


def _refuse_a_clock_change(placed: Placed, zone: tzinfo) -> None:
    """An hour that has no rows on a Sunday night in spring shows that the zone is another one."""
    edges = np.flatnonzero(np.diff(np.isnan(placed.values), prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2).tolist():
        when = datetime.fromtimestamp(placed.first_s + start * placed.step_s, zone)
        night = when.weekday() == 6 and when.month in (3, 4, 9, 10) and 1 <= when.hour <= 3
        if night and when.minute == 0 and (stop - start) * placed.step_s == _HOUR_S:
            raise InputError(
                f"an hour is missing after row {placed.lines[start - 1]}, as if the clocks went "
                "forward; set zone"
            )
