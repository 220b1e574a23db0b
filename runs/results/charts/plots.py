"""`results.plot`: the charts as Plotly figures, for a notebook or a script."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from mgcc.runs.errors import InputError
from mgcc.runs.results.charts import (
    extremes,
    feeder,
    households,
    months,
    order_book,
    security,
    timeline,
)
from mgcc.runs.results.charts.period import Moment, Period
from mgcc.runs.results.charts.sheet import NOTEBOOK
from mgcc.runs.results.charts.style import Figure, to_plotly
from mgcc.runs.results.charts.time_axis import TimeAxis
from mgcc.runs.results.charts.voltage_profile import voltage_profile
from mgcc.runs.results.figures.monthly import has_monthly_table
from mgcc.runs.results.stores import Store, When, interval_of

MOMENT_CHARTS: dict[str, Callable[[Moment], Figure]] = {
    "order_book": order_book.order_book,
    "redispatch": order_book.redispatch,
    "feeder": lambda moment: feeder.feeder_diagram(moment.scenario, moment),
    "voltage_profile": voltage_profile,
    "tree": security.decision_tree,
    "frequency": security.frequency,
}


class Plots:
    """A time is an interval's number, negative from the end, or a moment on the local clock.

    Charts over time run from `start` up to but not including `end`.
    """

    def __init__(self, store: Store) -> None:
        self._store = store

    def dispatch(self, start: When = 0, end: When | None = None) -> Any:
        """Supply by technology against load."""
        return self._over_time("dispatch", start, end)

    def demand(self, start: When = 0, end: When | None = None) -> Any:
        """Load by kind, against what it would have been without control."""
        return self._over_time("demand", start, end)

    def prices(self, start: When = 0, end: When | None = None) -> Any:
        """The market's price and the grid's, per kWh."""
        return self._over_time("prices", start, end)

    def storage(self, start: When = 0, end: When | None = None) -> Any:
        """The state of charge."""
        return self._over_time("storage", start, end)

    def voltage(self, start: When = 0, end: When | None = None) -> Any:
        """The lowest and the highest voltage."""
        return self._over_time("voltage", start, end)

    def loading(self, start: When = 0, end: When | None = None) -> Any:
        """The loading of the most loaded transformer and line, in percent of their limits."""
        return self._over_time("loading", start, end)

    def taps(self, start: When = 0, end: When | None = None) -> Any:
        """The position of each tap changer."""
        return self._over_time("taps", start, end)

    def indoor_temperature(self, start: When = 0, end: When | None = None) -> Any:
        """The temperature in the buildings with heat pumps, and their comfort band, in °C."""
        return self._over_time("indoor_temperature", start, end)

    def heat(self, start: When = 0, end: When | None = None) -> Any:
        """Heat from each source and boiler, in kW."""
        return self._over_time("heat", start, end)

    def risk(self, start: When = 0, end: When | None = None) -> Any:
        """The risk that losing the grid would black out the microgrid."""
        return self._over_time("risk", start, end)

    def savings(self) -> Any:
        """What each household saves by local trade, or loses, over the whole run."""
        summary = self._store.summary
        table = self._store.table("households") if summary.get("community") else pd.DataFrame()
        return to_plotly(households.savings(table, summary["currency"]))

    def monthly(self) -> Any:
        """The energy of each kind of source in each calendar month, against the load."""
        has_table = has_monthly_table(self._store.summary)
        table = self._store.table("monthly") if has_table else pd.DataFrame()
        return to_plotly(months.energy_by_month(table))

    def voltage_range(self, start: When = 0, end: When | None = None) -> Any:
        """The lowest and the highest voltage of each bus, against its distance from the infeed."""
        period = self._period(start, end)
        return to_plotly(extremes.voltage_range(period, extremes.extremes_of(period)))

    def peak_loading(self, start: When = 0, end: When | None = None) -> Any:
        """The ten most loaded lines and transformers, each at its highest loading."""
        period = self._period(start, end)
        return to_plotly(extremes.peak_loading(period, extremes.extremes_of(period)))

    def order_book(self, when: When = -1) -> Any:
        """The bids of one interval, and where they cleared."""
        return self._at(order_book.order_book, when)

    def redispatch(self, when: When = -1) -> Any:
        """How far each agent was moved after clearing, in one interval."""
        return self._at(order_book.redispatch, when)

    def feeder(self, when: When = -1) -> Any:
        """The one-line diagram."""
        return self._at(lambda now: feeder.feeder_diagram(now.scenario, now, NOTEBOOK), when)

    def voltage_profile(self, when: When = -1) -> Any:
        """Voltage against distance from the infeed."""
        return self._at(voltage_profile, when)

    def tree(self, when: When = -1) -> Any:
        """The security tree with the interval's path."""
        return self._at(security.decision_tree, when)

    def frequency(self, when: When = -1) -> Any:
        """The frequency if the grid were lost."""
        return self._at(security.frequency, when)

    def _over_time(self, name: str, start: When, end: When | None) -> Any:
        period = self._period(start, end)
        return to_plotly(timeline.CHARTS[name](period, TimeAxis(period)))

    def _period(self, start: When, end: When | None) -> Period:
        stop = (
            self._store.summary["intervals"]
            if end is None
            else interval_of(self._store, end, beyond=1)
        )
        span = range(interval_of(self._store, start), stop)
        if not span:
            raise InputError("end must come after start")
        return Period(self._store, span)

    def _at(self, draw: Callable[[Moment], Figure], when: When) -> Any:
        moment = Moment(self._store, interval_of(self._store, when))
        chart = draw(moment)
        chart["layout"]["title"]["text"] += f" ({moment.label})"
        return to_plotly(chart)
