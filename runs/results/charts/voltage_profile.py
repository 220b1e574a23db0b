"""Voltage against distance from the infeed."""

from typing import Any

import numpy as np

from mgcc.grid.arrays import Floats
from mgcc.grid.feeder import Feeder
from mgcc.runs.inputs.feeders.native import FeederSpec
from mgcc.runs.results.charts.bus_labels import (
    lines_above,
    short_names,
    widths_px,
)
from mgcc.runs.results.charts.bus_marks import (
    bus_texts,
    label_trace,
    outside_band,
    violations,
    voltage_markers,
)
from mgcc.runs.results.charts.layout import feeder_layout
from mgcc.runs.results.charts.period import Moment, has_network
from mgcc.runs.results.charts.sheet import PANEL, Route
from mgcc.runs.results.charts.style import (
    Figure,
    Trace,
    axis,
    blank,
    figure,
    limits,
    paths,
)

_FEW_BUSES = 60


def voltage_profile(moment: Moment) -> Figure:
    title, feeder, band = (
        "Voltage along the feeder",
        moment.scenario.feeder,
        moment.scenario.spec.feeder,
    )
    if band is None or not has_network(moment.scenario):
        return blank(title, "This microgrid has no feeder.")
    layout, v_pu = feeder_layout(feeder), moment.each("buses", "v_pu")
    if np.isnan(v_pu).all():
        return blank(title, "There are no voltages in this interval.")
    x = distances(feeder)
    hover = bus_texts(moment.scenario, moment, v_pu, layout)
    size = 10 if len(x) <= _FEW_BUSES else 6
    traces = [
        paths("", profile_routes(feeder, v_pu), "#888888"),
        limits("limits", [0, 1.05 * float(np.nanmax(x))], band.v_min_pu, band.v_max_pu),
        voltage_markers(x, v_pu, v_pu, hover, band, size),
        _end_labels(feeder, v_pu, band),
        *violations(x, v_pu, outside_band(v_pu, band), size),
    ]
    return figure(title, traces, xaxis=distance_axis(feeder), yaxis=axis("pu"))


def distances(feeder: Feeder) -> Floats:
    """From the infeed; NaN for a bus with no path to it."""
    known = feeder_layout(feeder).distance
    return np.array([known.get(bus, np.nan) for bus in feeder.buses])


def distance_axis(feeder: Feeder) -> dict[str, Any]:
    unit = feeder_layout(feeder).distance_unit
    return axis(f"{'distance' if unit == 'm' else 'line impedance'} from the infeed, {unit}")


def profile_routes(feeder: Feeder, v_pu: Floats) -> list[Route]:
    point = dict(zip(feeder.buses, zip(distances(feeder), v_pu, strict=True), strict=True))
    return [[point[b.from_bus], point[b.to_bus]] for b in feeder.branches() if b.closed]


def _end_labels(feeder: Feeder, v_pu: Floats, band: FeederSpec) -> Trace:
    """Names for the ends of the feeder, those nearest to a limit first, where they have room."""
    x, names = distances(feeder), short_names(feeder.buses).labels
    inner = set(feeder_layout(feeder).parent.values())
    margin_pu = np.minimum(v_pu - band.v_min_pu, band.v_max_pu - v_pu)
    ends = [
        index
        for index in np.argsort(margin_pu, kind="stable").tolist()
        if feeder.buses[index] not in inner and np.isfinite(x[index] + v_pu[index])
    ]
    span_pu = np.nanmax(v_pu, initial=band.v_max_pu) - np.nanmin(v_pu, initial=band.v_min_pu)
    x_px = x * 0.8 * PANEL.width_px / (np.nanmax(x) or 1)
    y_px = v_pu * 0.8 * PANEL.height_px / span_pu
    shown = list(lines_above(x_px, y_px, widths_px(names), ends, [False] * len(x)))
    return label_trace(x[shown], v_pu[shown], [names[i] for i in shown], [8] * len(shown))
