"""A period's time axis. A long one is drawn by the hour or the day, to stay readable and small."""

from typing import Any

import numpy as np
import pandas as pd

from mgcc.grid.arrays import Floats
from mgcc.runs.results.charts.period import Period
from mgcc.runs.results.charts.style import ACCENT, Figure, Trace, axis, figure, line, translucent

MOST_POINTS = 800
_TICKS = 6


class TimeAxis:
    def __init__(self, period: Period, cursor: int | None = None, room: int = 0) -> None:
        """`cursor` is an interval to mark, and `room` the least number of intervals to span."""
        self._clock, span = period.scenario.clock, period.span
        self._step = pd.Timedelta(seconds=self._clock.step_seconds)
        self._cursor = cursor
        self._span = range(span.start, max(span.stop, span.start + room))
        # A clock that is put back would fold the lines, so the axis keeps its first offset.
        self._origin = pd.Timestamp(self._clock.local_time(span.start).replace(tzinfo=None))
        times = self._clock.stamps(span)
        edges = pd.date_range(self._origin, periods=len(span) + 1, freq=self._step)
        self.unit, self._starts = "", np.arange(len(span))
        if len(span) > MOST_POINTS:
            daily = len(span) * self._clock.hours > MOST_POINTS
            groups = times.tz_localize(None).floor("D") if daily else edges[:-1].floor("h")
            self.unit = "day" if daily else "hour"
            self._starts = np.flatnonzero(np.append(True, groups[1:] != groups[:-1]))
            if daily:
                edges = pd.DatetimeIndex(times.append(times[-1:] + self._step)).tz_localize(None)
        self.x: list[Any] = list(edges[[*self._starts, len(span)]].strftime("%Y-%m-%d %H:%M:%S"))

    def mean(self, values: Floats) -> Floats:
        """Of the intervals that have a value."""
        counts = np.add.reduceat(~np.isnan(values), self._starts, dtype=np.float64)
        sums = np.add.reduceat(np.nan_to_num(values), self._starts)
        means: Floats = sums / np.where(counts, counts, np.nan)
        return means

    def lowest(self, values: Floats) -> Floats:
        return np.fmin.reduceat(values, self._starts)

    def highest(self, values: Floats) -> Floats:
        return np.fmax.reduceat(values, self._starts)

    def steps(self, name: str, values: Floats, colour: str, **style: Any) -> Trace:
        """Values that hold from one edge to the next."""
        held = np.append(values, values[-1])
        # The last value before a gap needs a point at its end, or it would not be drawn.
        ends = np.flatnonzero(np.isnan(held[1:]) & ~np.isnan(held[:-1])) + 1
        edges = np.insert(np.arange(len(held)), ends, ends).tolist()
        x, y = [self.x[edge] for edge in edges], np.insert(held, ends, held[ends - 1])
        return line(name, x, y, colour, shape="hv", **style)

    def band(self, name: str, low: Floats, high: Floats, colour: str) -> Trace:
        """From the lowest to the highest of the intervals in each hour or day."""
        return self.stretches(name, self.lowest(low), self.highest(high), colour, 0.2)

    def stretches(self, name: str, low: Floats, high: Floats, colour: str, opacity: float) -> Trace:
        """An area with an outline for each stretch of values, so that no gap is bridged."""
        x: list[Any] = []
        y: list[float] = []
        for start, stop in np.flatnonzero(np.diff([0, *np.isfinite(low), 0])).reshape(-1, 2):
            edges = [self.x[i + end] for i in range(start, stop) for end in (0, 1)]
            x += [*edges, *edges[::-1], None]
            y += [*low[start:stop].repeat(2), *high[start:stop].repeat(2)[::-1], np.nan]
        area = {"fill": "toself", "fillcolor": translucent(colour, opacity), "hoverinfo": "skip"}
        return line(name, x, y, colour, width=0) | area

    def figure(self, title: str, traces: list[Trace], yaxis: dict[str, Any]) -> Figure:
        shapes = []
        if self._cursor is not None:
            x0, x1 = self._place(self._cursor), self._place(self._cursor + 1)
            look = {"fillcolor": translucent(ACCENT, 0.3), "line": {"width": 0.5, "color": ACCENT}}
            shapes = [{"x0": x0, "x1": x1, "yref": "paper", "y0": 0, "y1": 1, **look}]
        return figure(
            f"{title}, by the {self.unit}" if self.unit else title,
            traces,
            xaxis=self._xaxis(),
            yaxis=yaxis,
            shapes=shapes,
            hovermode="x unified",
            # Room for the labels, so that Plotly need not draw twice to find it.
            margin={"l": 56, "r": 12, "t": 30, "b": 70},
        )

    def _place(self, interval: int) -> str:
        return str(self._origin + (interval - self._span.start) * self._step)

    def _xaxis(self) -> dict[str, Any]:
        span, local_time = self._span, self._clock.local_time
        ends = [self._place(span.start), self._place(span.stop)]
        settings = axis(f"local time, {self._clock.zone.key}", type="date", range=ends, tickangle=0)
        if self.unit == "day":
            return settings | {"range": [self.x[0], self.x[-1]]}
        if len(span) * self._clock.hours <= 24:
            settings |= {"tickformat": "%H:%M", "hoverformat": "%b %d, %H:%M"}
        first, last = local_time(span.start), local_time(span.stop)
        if first.utcoffset() != last.utcoffset():
            ticks = span[:: max(len(span) // _TICKS, 1)]
            settings["tickvals"] = [self._place(tick) for tick in ticks]
            settings["ticktext"] = [f"{local_time(tick):%H:%M %Z<br>%b %d}" for tick in ticks]
            settings["hoverformat"] = f"%b %d, %H:%M {first:%Z}"
        return settings
