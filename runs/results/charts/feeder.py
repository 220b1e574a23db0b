"""The feeder in one interval: its one-line diagram, and voltage against distance."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from mgcc.agents.devices.inventory import CONSUMERS
from mgcc.grid.arrays import Flags, Floats
from mgcc.grid.feeder import Branch, Transformer
from mgcc.runs.inputs.feeders.native import FeederSpec
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.charts.fragments import amount
from mgcc.runs.results.charts.layout import FeederLayout, feeder_layout
from mgcc.runs.results.charts.period import Moment
from mgcc.runs.results.charts.style import (
    ALARM,
    COLOURS,
    INK,
    Figure,
    Trace,
    axis,
    blank,
    figure,
    hidden_axis,
    limits,
    markers,
    paths,
    text,
)

_LABELLED_BUSES = 60
_LISTED_AGENTS = 12
_ROUNDING = 1e-9
# The highest loading of each class, with a width as well as a colour to tell it by.
_LOADINGS = {
    "under 50 %": (0.5, "#9ECAE1", 2.0),
    "50 to 80 %": (0.8, "#3182BD", 3.5),
    "80 to 100 %": (1 + _ROUNDING, "#08306B", 5.0),
    "overloaded": (math.inf, ALARM, 6.0),
}
_VOLTAGE_SCALE = [[0, "#B35806"], [0.25, "#FDB863"], [0.5, "#F7F7F7"], [1, "#542788"]]
_Route = list[tuple[float, float]]


def outside_band(v_pu: Floats, band: FeederSpec) -> Flags:
    return (v_pu < band.v_min_pu - _ROUNDING) | (v_pu > band.v_max_pu + _ROUNDING)


def feeder_diagram(scenario: Scenario, moment: Moment | None) -> Figure:
    """Before the first interval there is no `moment`, and only the topology is drawn."""
    feeder, band = scenario.feeder, scenario.spec.feeder
    if band is None:
        return blank("Feeder", "This microgrid has no feeder: all agents are on one bus.")
    layout, branches = feeder_layout(feeder), list(feeder.branches())
    v_pu = moment.each("buses", "v_pu") if moment else np.full(len(feeder.buses), np.nan)
    loading = moment.each("branches", "loading") if moment else np.full(len(branches), np.nan)
    x, y = np.array([layout.places[bus] for bus in feeder.buses], float).T
    size = min(max(220 / (max(x.max(), 1.5 * y.max()) + 1), 4), 17)

    hover = _bus_texts(scenario, moment, v_pu, layout)
    buses = _voltage_markers(x, y, v_pu, hover, band, size)
    buses["marker"]["showscale"] = moment is not None
    if len(x) <= _LABELLED_BUSES:
        names = [_short(bus, int(60 / (x.max() + 1))) for bus in feeder.buses]
        buses |= {"mode": "markers+text", "text": names, "textposition": "top center"}
    traces = [
        *_branch_traces(branches, loading, layout, size),
        *_agent_traces(scenario, x, y, size),
        buses,
        *_violations(x, y, outside_band(v_pu, band), size),
    ]
    return figure(
        "Feeder: bus voltage and line loading",
        traces,
        xaxis=hidden_axis(-0.4, x.max() + 0.6),
        yaxis=hidden_axis(1.02 * y.max() + 0.6, -0.5 - 0.02 * y.max()),
    )


def voltage_profile(moment: Moment) -> Figure:
    feeder, band = moment.scenario.feeder, moment.scenario.spec.feeder
    if band is None:
        return blank("Voltage along the feeder", "This microgrid has no feeder.")
    layout, v_pu = feeder_layout(feeder), moment.each("buses", "v_pu")
    x = np.array([layout.distance.get(bus, np.nan) for bus in feeder.buses])
    point = dict(zip(feeder.buses, zip(x, v_pu, strict=True), strict=True))
    routes = [(point[b.from_bus], point[b.to_bus]) for b in feeder.branches() if b.closed]
    hover = _bus_texts(moment.scenario, moment, v_pu, layout)
    size = 10 if len(x) <= _LABELLED_BUSES else 5
    buses = _voltage_markers(x, v_pu, v_pu, hover, band, size)
    if len(x) <= _LABELLED_BUSES:
        ends = _end_labels(point, set(layout.parent.values()), band)
        buses |= {"mode": "markers+text", "text": ends, "textposition": "top right"}
        buses["cliponaxis"] = False
    traces = [
        paths("", routes, "#888888"),
        limits("limits", [0, 1.05 * float(np.nanmax(x))], band.v_min_pu, band.v_max_pu),
        buses,
        *_violations(x, v_pu, outside_band(v_pu, band), size),
    ]
    measure = "distance" if layout.distance_unit == "m" else "line impedance"
    xaxis = axis(f"{measure} from the infeed, {layout.distance_unit}")
    return figure("Voltage along the feeder", traces, xaxis=xaxis, yaxis=axis("pu"))


def _end_labels(
    point: dict[str, tuple[float, float]], inner: set[str], band: FeederSpec
) -> list[str]:
    """Names for the ends of the feeder, from the lowest up, as far as they do not overlap."""
    width = 0.12 * np.nanmax([x for x, _ in point.values()])
    height = 0.04 * (band.v_max_pu - band.v_min_pu)
    named: dict[str, tuple[float, float]] = {}
    for bus, (x, y) in sorted(point.items(), key=lambda item: item[1][1]):
        crowded = any(abs(x - a) < width and abs(y - b) < height for a, b in named.values())
        if bus not in inner and not crowded:
            named[bus] = (x, y)
    return [_short(bus) if bus in named else "" for bus in point]


def _short(name: str, room: int = 6) -> str:
    """The name or else its last word, if there is room for so many letters; hover has it whole."""
    return text(next((word for word in (name, *name.split()[-1:]) if len(word) <= room), ""))


def _voltage_markers(
    x: Floats, y: Floats, v_pu: Floats, hover: list[str], band: FeederSpec, size: float
) -> Trace:
    scale = {"colorscale": _VOLTAGE_SCALE, "cmin": band.v_min_pu, "cmax": band.v_max_pu}
    bar = {"title": {"text": "pu"}, "thickness": 10, "outlinewidth": 0, "xpad": 2}
    colours = [v if math.isfinite(v) else "#999999" for v in v_pu.round(6).tolist()]
    edge = {"color": INK, "width": 1 if size > 6 else 0.3}
    look = {"color": colours, "size": size, "line": edge, "colorbar": bar, "showscale": False}
    return markers("", x, y, hover, **look, **scale)


def _violations(x: Floats, y: Floats, outside: Flags, size: float) -> Iterator[Trace]:
    if outside.any():
        look = {
            "symbol": "square-open",
            "size": 1.6 * size,
            "color": ALARM,
            "line": {"width": size / 7},
        }
        yield markers("voltage violation", x[outside], y[outside], [], **look)


def _bus_texts(
    scenario: Scenario, moment: Moment | None, v_pu: Floats, layout: FeederLayout
) -> list[str]:
    agents = defaultdict(list)
    p_kw = moment.each("dispatch", "p_kw") if moment else None
    for row, (device, bus) in enumerate(zip(scenario.inventory.bidders, scenario.bus, strict=True)):
        agents[bus].append(text(device.name) + ("" if p_kw is None else f": {p_kw[row]:+.1f} kW"))
    texts = []
    for index, bus in enumerate(scenario.feeder.buses):
        state = f"{v_pu[index]:.4f} pu" if math.isfinite(v_pu[index]) else "no voltage"
        head = f"<b>bus {text(bus)}</b>: {state if bus in layout.distance else 'unsupplied'}"
        if moment and "price" in moment.table("buses"):
            head += (
                f", {amount(moment.each('buses', 'price')[index], 4, text(moment.currency))}/kWh"
            )
        more = len(agents[index]) - _LISTED_AGENTS
        listed = agents[index][:_LISTED_AGENTS] + [f"and {more} more"] * (more > 0)
        texts.append("<br>".join([head, *listed]))
    return texts


def _route(branch: Branch, layout: FeederLayout) -> _Route:
    one, other = branch.from_bus, branch.to_bus
    if layout.parent.get(one) == other:
        one, other = other, one
    (x0, y0), (x1, y1) = layout.places[one], layout.places[other]
    if layout.parent.get(other) == one:
        return [(x0, y0), (x0 + 0.4, y0), (x0 + 0.4, y1), (x1, y1)]
    # A branch that closes a mesh bows out, so that it does not hide behind a row of buses.
    bow = [(t, 1.2 * t * (1 - t)) for t in np.linspace(0, 1, 9)]
    return [(x0 + t * (x1 - x0) + out, y0 + t * (y1 - y0) - out) for t, out in bow]


def _branch_traces(
    branches: list[Branch], loading: Floats, layout: FeederLayout, size: float
) -> Iterator[Trace]:
    classes: dict[str, list[_Route]] = defaultdict(list)
    middles, hover = np.empty((len(branches), 2)), []
    for index, (branch, share) in enumerate(zip(branches, loading.tolist(), strict=True)):
        route = _route(branch, layout)
        name = next((n for n, (top, *_) in _LOADINGS.items() if share <= top), "")
        classes[name if branch.closed else "open"].append(route)
        middles[index] = route[4] if len(route) > 4 else (route[3][0] - 0.45, route[3][1])
        state = f"{share:.0%} of its rating" if name else "closed" if branch.closed else "open"
        hover.append(f"{branch.kind} {text(branch.name)}: {state}")
    thin = min(size / 12, 1)
    if classes[""]:
        yield paths("", classes[""], "#999999")
    for name, (_, colour, width) in _LOADINGS.items():
        if classes[name]:
            yield paths(name, classes[name], colour, width=max(width * thin, 1))
    if classes["open"]:
        yield paths("open", classes["open"], "#999999", dash="dot")
    yield markers("", middles[:, 0], middles[:, 1], hover, opacity=0, size=size)
    coils = middles[np.array([isinstance(branch, Transformer) for branch in branches], bool)]
    if len(coils):
        look = {"symbol": "circle-x", "color": "white", "line": {"color": INK, "width": 1.2}}
        yield markers("transformer", coils[:, 0], coils[:, 1], [], size=max(0.75 * size, 8), **look)


def _agent_traces(scenario: Scenario, x: Floats, y: Floats, size: float) -> Iterator[Trace]:
    """Under each bus, one mark for each technology that it has."""
    kinds: dict[int, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    inventory = scenario.inventory
    for device, kind, bus in zip(inventory.bidders, inventory.kinds, scenario.bus, strict=False):
        kinds[bus][kind].append(text(device.name))
    spacing = min(0.03 * (x.max() + 1), 0.3)
    below = min(0.045 * (y.max() + 1.1), 0.4)
    for kind, colour in COLOURS.items():
        buses = [bus for bus, present in kinds.items() if kind in present]
        if buses:
            shift = [list(kinds[bus]).index(kind) - (len(kinds[bus]) - 1) / 2 for bus in buses]
            places = (x[buses] + spacing * np.array(shift), y[buses] + below)
            names = ["<br>".join(kinds[bus][kind][:_LISTED_AGENTS]) for bus in buses]
            symbol = (
                "triangle-down"
                if kind in CONSUMERS
                else "square"
                if kind == "storage"
                else "diamond"
            )
            yield markers(kind, *places, names, color=colour, symbol=symbol, size=0.6 * size)
