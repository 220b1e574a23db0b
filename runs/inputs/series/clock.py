"""The intervals of a run: evenly spaced in UTC, shown on the local clock."""

from bisect import bisect_left
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mgcc.runs.errors import InputError, suggest

MOST_STEPS = 6_000_000  # above ten years of minutes
_DAY_S = 86_400


@dataclass(frozen=True)
class Clock:
    start: datetime  # in UTC
    step_seconds: int
    steps: int
    zone: ZoneInfo

    @property
    def hours(self) -> float:
        """The length of one interval."""
        return self.step_seconds / 3600

    def local_time(self, interval: int) -> datetime:
        return (self.start + timedelta(seconds=interval * self.step_seconds)).astimezone(self.zone)

    def part(self, span: range) -> "Clock":
        """The clock of a run over some of these intervals."""
        if span.stop > self.steps:
            raise InputError(
                f"it ends with interval {span.stop - 1:,}, but the last is {self.steps - 1:,}"
            )
        start = self.start + timedelta(seconds=span.start * self.step_seconds)
        return Clock(start, self.step_seconds, len(span), self.zone)

    def stamps(self, span: range) -> pd.DatetimeIndex:
        step = pd.Timedelta(seconds=self.step_seconds)
        start = pd.Timestamp(self.start) + span.start * step
        stamps = pd.date_range(start, periods=len(span), freq=step, unit="s")
        return stamps.tz_convert(self.zone.key)

    def days(self) -> NDArray[np.int64]:
        """A number for the calendar day on which each interval starts."""
        first, last = (self.local_time(interval).date() for interval in (0, self.steps - 1))
        midnights = [
            datetime.combine(first + timedelta(days=day), time(), self.zone).timestamp()
            for day in range(1, (last - first).days + 1)
        ]
        starts = self.start.timestamp() + self.step_seconds * np.arange(self.steps)
        return np.searchsorted(midnights, starts, side="right")

    @cached_property
    def shifts(self) -> dict[int, int]:
        """By the seconds into the run at which the clocks change, how far ahead of their setting
        at its start they are from then on. The first entry is for the start itself.
        """

        def ahead_s(second: int) -> int:
            local = (self.start + timedelta(seconds=second)).astimezone(self.zone)
            return round((local.replace(tzinfo=None) - first).total_seconds()) - second

        first, span_s = self.local_time(0).replace(tzinfo=None), self.steps * self.step_seconds
        shifts = {0: 0}
        for day_s in range(0, span_s, _DAY_S):
            day = range(day_s, min(day_s + _DAY_S + 1, span_s))
            if (after := ahead_s(day[-1])) != ahead_s(day_s):
                shifts[day[bisect_left(day, True, key=lambda s: ahead_s(s) == after)]] = after
        return shifts

    def interval_at(self, text: str) -> int:
        """The number of the interval that holds a moment, which may lie outside the run."""
        try:
            stamp = to_utc(datetime.fromisoformat(text.strip()), self.zone)
        except InputError:
            raise
        except (ValueError, OverflowError):
            example = f"{self.local_time(0):%Y-%m-%d %H:%M}"
            raise InputError(f"{text!r} is not a time like {example}") from None
        return (stamp - self.start) // timedelta(seconds=self.step_seconds)

    def label(self, interval: int) -> str:
        """An interval on the local clock, for people."""
        shown = "%H:%M:%S" if self.step_seconds % 60 else "%H:%M"
        start, end = self.local_time(interval), self.local_time(interval + 1)
        zones = f" {start:%Z}" * (start.tzname() != end.tzname())
        return f"{start:%a %Y-%m-%d} {start:{shown}}{zones} to {end:{shown} %Z}"


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = suggest(name, sorted(available_timezones()))
        raise InputError(f"there is no time zone {name!r}; {hint}") from None


def whole_seconds(minutes: float) -> int:
    if abs(minutes * 60 - round(minutes * 60)) > 1e-6 or round(minutes * 60) < 1:
        raise InputError(f"step_minutes = {minutes:g} is not a whole number of seconds")
    return round(minutes * 60)


def to_utc(stamp: datetime, zone: ZoneInfo) -> datetime:
    """A stamp with no offset is local, and must name exactly one moment."""
    if stamp.tzinfo is None:
        first, second = (stamp.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
        if first != second:
            problem = "happens twice" if first < second else "does not exist"
            raise InputError(
                f"{stamp:%Y-%m-%d %H:%M} {problem} in {zone.key}, where the clocks change then; "
                f"add its offset, as in {first.astimezone(zone).isoformat(' ', 'minutes')}"
            )
        return first
    return stamp.astimezone(UTC)


def make_clock(
    start: datetime,
    zone: ZoneInfo,
    step_minutes: float,
    days: float | None,
    steps: int | None,
    end: datetime | None,
) -> Clock:
    """Days are calendar days, so one with a clock change is an hour shorter or longer."""
    step_seconds = whole_seconds(step_minutes)
    try:
        first = to_utc(start, zone)
        if steps is None:
            local_end = first.astimezone(zone) + timedelta(days=days or 0)
            seconds = (
                (to_utc(end, zone) if end else local_end.astimezone(UTC)) - first
            ).total_seconds()
            if seconds <= 0:
                raise InputError("end must come after start")
            if seconds % step_seconds:
                raise InputError(
                    f"the run lasts {seconds / 60:g} minutes, which is not a whole number of "
                    f"steps of step_minutes = {step_minutes:g}"
                )
            steps = int(seconds // step_seconds)
        if steps > MOST_STEPS:
            raise InputError(f"the run has {steps:,} steps; the limit is {MOST_STEPS:,}")
        clock = Clock(first, step_seconds, steps, zone)
        in_range = first.year >= 1900 and clock.local_time(steps).year <= 2200
    except OverflowError:
        in_range = False
    if not in_range:
        raise InputError("the run must lie within the years 1900 to 2200")
    return clock
