"""The feeder in one interval: its one-line diagram, and voltage against distance."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mgcc.agents.devices.inventory import CONSUMERS
from mgcc.grid.arrays import Flags, Floats
from mgcc.grid.feeder import Branch, Feeder, Transformer
from mgcc.runs.inputs.feeders.native import FeederSpec
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.charts.bus_labels import (
    FONT_PX,
    LINE_PX,
    lines_above,
    short_names,
    widths_px,
)
from mgcc.runs.results.charts.fragments import amount
from mgcc.runs.results.charts.layout import FeederLayout, feeder_layout
from mgcc.runs.results.charts.period import Moment, has_network
from mgcc.runs.results.charts.sheet import PANEL, Room, Route, Sheet, feeder_sheet, route_of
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
    listed,
    markers,
    named,
    paths,
    text,
)

_FEW_BUSES = 60
_SMALLEST_MARK_PX = 7
# The least height of a row that has room for labels, for agents too, and for a lifted label too.
_ROW_WITH_LABELS_PX, _ROW_WITH_AGENTS_PX, _ROW_WITH_TWO_LINES_PX = 18, 31, 46
_FRAME_PX = 100  # for the title, the note and the legend
_LISTED_AGENTS = 12
_ROUNDING = 1e-9
# The highest loading of each class, with a width as well as a colour to tell it by.
_LOADINGS = {
    "under 50 %": (0.5, "#9ECAE1", 2.0),
    "50 to 80 %": (0.8, "#3182BD", 3.5),
    "80 to 100 %": (1 + _ROUNDING, "#08306B", 5.0),
    "overloaded": (math.inf, ALARM, 6.0),
}
_VOLTAGE_COLOURS = ("#B35806", "#FDB863", "#F7F7F7", "#542788")


def outside_band(v_pu: Floats, band: FeederSpec) -> Flags:
    return (v_pu < band.v_min_pu - _ROUNDING) | (v_pu > band.v_max_pu + _ROUNDING)


class State(NamedTuple):
    """What a diagram shows: a voltage for each bus, and a loading for each branch."""

    title: str
    v_pu: Floats
    loading: Floats
    moment: Moment | None = None  # if all is of one interval


def feeder_diagram(scenario: Scenario, moment: Moment | None, room: Room = PANEL) -> Figure:
    """Before the first interval there is no `moment`, and only the topology is drawn."""
    feeder = scenario.feeder
    v_pu, loading = (np.full(len(list(own)), np.nan) for own in (feeder.buses, feeder.branches()))
    if moment and has_network(scenario):
        v_pu, loading = moment.each("buses", "v_pu"), moment.each("branches", "loading")
    state = State("Feeder: bus voltage and line loading", v_pu, loading, moment)
    return one_line_diagram(scenario, state, room)


def one_line_diagram(scenario: Scenario, state: State, room: Room) -> Figure:
    feeder, band, (title, v_pu, loading, moment) = scenario.feeder, scenario.spec.feeder, state
    if band is None or not has_network(scenario):
        return blank("Feeder", "This microgrid has no feeder: all agents are on one bus.")
    layout, sheet = feeder_layout(feeder), feeder_sheet(feeder, room)
    branches = list(feeder.branches())
    x, y = np.array([sheet.places[bus] for bus in feeder.buses], float).T
    size = min(max(min(0.45 * sheet.column_px, 0.33 * sheet.row_px), 5), 17)

    hover = _bus_texts(scenario, moment, v_pu, layout)
    buses = _voltage_markers(x, y, v_pu, hover, band, size)
    buses["marker"]["showscale"] = bool(np.isfinite(v_pu).any())
    names = short_names(feeder.buses)
    labels = _bus_labels(names.labels, x, y, _by_interest(feeder, v_pu), sheet, size)
    crowded = sheet.row_px < _ROW_WITH_AGENTS_PX or sheet.column_px < 2 * _SMALLEST_MARK_PX
    routes = [route_of(branch, sheet, layout.parent) for branch in branches]
    traces = [
        *_branch_traces(branches, loading, routes, size),
        *([] if crowded else _agent_traces(scenario, x, y, sheet, size)),
        buses,
        labels,
        *_violations(x, y, outside_band(v_pu, band), size),
    ]
    hidden = ["the other names"] * (len(labels["text"]) < len(x)) + ["the agents"] * crowded
    note = stem_note(names.stem) + f" Hover for {listed(hidden)}." * bool(hidden)
    chart = figure(
        title,
        traces,
        xaxis=hidden_axis(*sheet.x_range, note.strip()),
        yaxis=hidden_axis(sheet.y_range[1], sheet.y_range[0]),
    )
    if sheet.height_px > room.height_px:
        chart["layout"]["height"] = sheet.height_px + _FRAME_PX
    return chart


def stem_note(stem: str) -> str:
    return f"Labels leave out “{stem}”." if stem else ""


def _by_interest(feeder: Feeder, v_pu: Floats) -> list[int]:
    """Buses in the order in which they get a label: extremes, infeeds, ends, and the rest."""
    layout, known = feeder_layout(feeder), np.isfinite(v_pu).any()
    extremes = [int(np.nanargmin(v_pu)), int(np.nanargmax(v_pu))] if known else []
    inner = set(layout.parent.values())
    ranks = [(bus in layout.parent, bus in inner, layout.places[bus][::-1]) for bus in feeder.buses]
    return extremes + sorted(range(len(ranks)), key=ranks.__getitem__)


def _bus_labels(
    names: list[str], x: Floats, y: Floats, order: list[int], sheet: Sheet, size: float
) -> Trace:
    width_px = widths_px(names)
    may_lift = ((y == 0) | (sheet.row_px >= _ROW_WITH_TWO_LINES_PX)).tolist()
    places_px = (x * sheet.column_px, y * sheet.row_px)
    # With the short names first, all may fit, and stay in place from one interval to the next.
    steady = np.lexsort((x, width_px > sheet.column_px)).tolist()
    lifts = lines_above(*places_px, width_px, steady, may_lift)
    if sheet.row_px < _ROW_WITH_LABELS_PX:
        # Labels would hide the row above, so only a few are drawn, far apart.
        lifts = lines_above(places_px[0] / 4, places_px[1] / 4, width_px, order, [False] * len(x))
    elif len(lifts) < len(names):
        lifts = lines_above(*places_px, width_px, order, may_lift)
    shown = sorted(lifts)
    # Plotly sets a label clear of its marker, so a larger, unseen one lifts it.
    sizes = [size + 1.6 * LINE_PX * lifts[index] for index in shown]
    return markers("", x[shown], y[shown], [], size=sizes, opacity=0) | {
        **{"mode": "markers+text", "text": [text(names[index]) for index in shown]},
        **{"textposition": "top center", "textfont": {"size": FONT_PX}, "cliponaxis": False},
    }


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
    hover = _bus_texts(moment.scenario, moment, v_pu, layout)
    size = 10 if len(x) <= _FEW_BUSES else 6
    traces = [
        paths("", profile_routes(feeder, v_pu), "#888888"),
        limits("limits", [0, 1.05 * float(np.nanmax(x))], band.v_min_pu, band.v_max_pu),
        _voltage_markers(x, v_pu, v_pu, hover, band, size),
        end_labels(feeder, v_pu, band),
        *_violations(x, v_pu, outside_band(v_pu, band), size),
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


def end_labels(feeder: Feeder, v_pu: Floats, band: FeederSpec) -> Trace:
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
    return markers("", x[shown], v_pu[shown], [], size=8, opacity=0) | {
        **{"mode": "markers+text", "text": [text(names[index]) for index in shown]},
        **{"textposition": "top center", "textfont": {"size": FONT_PX}, "cliponaxis": False},
    }


def _voltage_markers(
    x: Floats, y: Floats, v_pu: Floats, hover: list[str], band: FeederSpec, size: float
) -> Trace:
    # White is the nominal voltage, also where the band is not even about it.
    nominal = (1 - band.v_min_pu) / (band.v_max_pu - band.v_min_pu)
    white = nominal if 0 < nominal < 1 else 0.5
    stops = zip((0, white / 2, white, 1), _VOLTAGE_COLOURS, strict=True)
    scale = {"colorscale": list(map(list, stops)), "cmin": band.v_min_pu, "cmax": band.v_max_pu}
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
        head = (
            f"<b>{text(named('bus', bus))}</b>: {state if bus in layout.distance else 'unsupplied'}"
        )
        if moment and "price" in moment.table("buses"):
            head += (
                f", {amount(moment.each('buses', 'price')[index], 4, text(moment.currency))}/kWh"
            )
        more = len(agents[index]) - _LISTED_AGENTS
        shown = agents[index][:_LISTED_AGENTS] + [f"and {more} more"] * (more > 0)
        texts.append("<br>".join([head, *shown]))
    return texts


def _branch_traces(
    branches: list[Branch], loading: Floats, routes: list[Route], size: float
) -> Iterator[Trace]:
    classes: dict[str, list[Route]] = defaultdict(list)
    middles, hover = np.empty((len(branches), 2)), []
    for index, (branch, share) in enumerate(zip(branches, loading.tolist(), strict=True)):
        route = routes[index]
        name = next((n for n, (top, *_) in _LOADINGS.items() if share <= top), "")
        classes[name if branch.closed else "open"].append(route)
        middles[index] = route[4] if len(route) > 4 else route[2]
        state = f"{share:.0%} of its rating" if name else "closed" if branch.closed else "open"
        hover.append(f"{text(named(branch.kind, branch.name))}: {state}")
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


def _agent_traces(
    scenario: Scenario, x: Floats, y: Floats, sheet: Sheet, size: float
) -> Iterator[Trace]:
    """Under each bus, one mark for each technology that it has."""
    kinds: dict[int, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    inventory = scenario.inventory
    for device, kind, bus in zip(inventory.bidders, inventory.kinds, scenario.bus, strict=False):
        kinds[bus][kind].append(text(device.name))
    mark_px = max(0.6 * size, _SMALLEST_MARK_PX)
    most_kinds = max(map(len, kinds.values()), default=1)
    spacing = min(1.25 * mark_px / sheet.column_px, 1 / most_kinds)
    below = (size / 2 + mark_px / 2 + 3) / sheet.row_px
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
            yield markers(kind, *places, names, color=colour, symbol=symbol, size=mark_px)
