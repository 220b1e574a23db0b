"""The feeder over a whole run: how far each bus's voltage went, and each branch's loading."""

from typing import NamedTuple

import numpy as np

from mgcc.grid.arrays import Floats, Indices
from mgcc.runs.results.charts.feeder import State, one_line_diagram
from mgcc.runs.results.charts.period import Period, has_network
from mgcc.runs.results.charts.sheet import Room
from mgcc.runs.results.charts.style import (
    ACCENT,
    ALARM,
    Figure,
    axis,
    blank,
    figure,
    limits,
    markers,
    named,
    numbers,
    paths,
    text,
)
from mgcc.runs.results.charts.voltage_profile import distance_axis, distances, profile_routes

_LISTED_BRANCHES = 10
_PHASES = ("v_a_pu", "v_b_pu", "v_c_pu")
_NO_FEEDER = "This microgrid has no feeder."


class Peaks(NamedTuple):
    """The highest value of each bus or branch, or NaN, and the first interval that has it."""

    values: Floats
    intervals: Indices

    def then(self, values: Floats, first_interval: int) -> "Peaks":
        """With later values too, which are by interval and bus or branch."""
        highest = np.fmax.reduce(values, axis=0)
        is_new = (highest > self.values) | np.isnan(self.values)
        when = first_interval + (values == highest).argmax(axis=0)
        return Peaks(np.fmax(self.values, highest), np.where(is_new, when, self.intervals))


class Extremes(NamedTuple):
    lowest_pu: Peaks
    highest_pu: Peaks
    loading: Peaks


def extremes_of(period: Period) -> Extremes:
    """The tables are read piece by piece, because those of a long run may not fit in memory."""
    feeder = period.scenario.feeder
    sizes = (len(feeder.buses), len(feeder.buses), len(list(feeder.branches())))
    negated, highest, loading = (Peaks(np.full(n, np.nan), np.zeros(n, np.int64)) for n in sizes)
    for piece in period.store.pieces(period.span):
        part = period if piece == period.span else Period(period.store, piece)
        columns = _PHASES if _PHASES[0] in part.table("buses") else ("v_pu",)
        v_pu = np.array([part.by_row("buses", column) for column in columns])
        negated = negated.then(-v_pu.min(axis=0), piece.start)
        highest = highest.then(v_pu.max(axis=0), piece.start)
        if sizes[-1]:
            loading = loading.then(part.by_row("branches", "loading"), piece.start)
    return Extremes(negated._replace(values=-negated.values), highest, loading)


def worst_case(period: Period, extremes: Extremes, room: Room) -> Figure:
    """The one-line diagram with the worst of the run, which need not all be of one interval."""
    title = "Each bus at its voltage nearest to a limit, and each line at its highest loading"
    if (band := period.scenario.spec.feeder) is None:
        return blank(title, _NO_FEEDER)
    low, high = extremes.lowest_pu.values, extremes.highest_pu.values
    v_pu = np.where(low - band.v_min_pu < band.v_max_pu - high, low, high)
    state = State(title, v_pu, extremes.loading.values)
    return one_line_diagram(period.scenario, state, room)


def voltage_range(period: Period, extremes: Extremes) -> Figure:
    title, scenario = "Lowest and highest voltage of each bus", period.scenario
    feeder, band = scenario.feeder, scenario.spec.feeder
    if band is None or not has_network(scenario):
        return blank(title, _NO_FEEDER)
    x = distances(feeder)
    traces = [limits("limits", [0, 1.05 * float(np.nanmax(x))], band.v_min_pu, band.v_max_pu)]
    sides = (("highest", extremes.highest_pu, "#542788"), ("lowest", extremes.lowest_pu, "#B35806"))
    for name, (v_pu, intervals), colour in sides:
        hover = [
            f"{text(named('bus', bus))}: {own:.4f} pu<br>{scenario.clock.label(interval)}"
            for bus, own, interval in zip(feeder.buses, v_pu, intervals.tolist(), strict=True)
        ]
        traces.append(paths("", profile_routes(feeder, v_pu), colour, width=1))
        traces.append(markers(name, x, v_pu, hover, color=colour, size=5))
    return figure(title, traces, xaxis=distance_axis(feeder), yaxis=axis("pu"))


def peak_loading(period: Period, extremes: Extremes) -> Figure:
    title, (shares, intervals) = "The most loaded branches, at their peaks", extremes.loading
    branches, clock = list(period.scenario.feeder.branches()), period.scenario.clock
    rated = [i for i in np.argsort(-shares, kind="stable").tolist() if np.isfinite(shares[i])]
    if not (shown := rated[:_LISTED_BRANCHES]):
        return blank(title, "No branch with a rating is energised.")
    colours = np.where(shares[shown] > 1 + 1e-6, ALARM, ACCENT).tolist()
    bars = {
        **{"type": "bar", "orientation": "h", "marker": {"color": colours}, "showlegend": False},
        **{"x": numbers(100 * shares[shown]), "y": [text(branches[i].name) for i in shown]},
        **{"texttemplate": "%{x:.0f} %", "textposition": "outside", "cliponaxis": False},
        **{"hovertext": [clock.label(int(intervals[i])) for i in shown], "hoverinfo": "y+text"},
    }
    xaxis = axis("% of its limit", range=[0, 112 * max(shares[shown[0]], 1)])
    yaxis = axis("", type="category", range=[max(len(shown), 4) - 0.5, -0.5])
    return figure(title, [bars], xaxis=xaxis, yaxis=yaxis)
