"""The one-line diagram of a feeder."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mgcc.agents.devices.inventory import CONSUMERS
from mgcc.grid.arrays import Floats
from mgcc.grid.feeder import Branch, Feeder, Transformer
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.charts.bus_labels import (
    LINE_PX,
    lines_above,
    short_names,
    widths_px,
)
from mgcc.runs.results.charts.bus_marks import (
    LISTED_AGENTS,
    ROUNDING,
    bus_texts,
    label_trace,
    outside_band,
    violations,
    voltage_markers,
)
from mgcc.runs.results.charts.layout import feeder_layout
from mgcc.runs.results.charts.period import Moment, has_network
from mgcc.runs.results.charts.sheet import PANEL, Room, Route, Sheet, feeder_sheet, route_of
from mgcc.runs.results.charts.style import (
    ALARM,
    COLOURS,
    INK,
    Figure,
    Trace,
    blank,
    figure,
    hidden_axis,
    listed,
    markers,
    named,
    paths,
    text,
)

_SMALLEST_MARK_PX = 7
# The least height of a row that has room for labels, for agents too, and for a lifted label too.
_ROW_WITH_LABELS_PX, _ROW_WITH_AGENTS_PX, _ROW_WITH_TWO_LINES_PX = 18, 32, 46
_LABEL_AND_MARKS_PX = 25
_FRAME_PX = 100  # for the title, the note and the legend
# The highest loading of each class, with a width as well as a colour to tell it by.
_LOADINGS = {
    "under 50 %": (0.5, "#9ECAE1", 2.0),
    "50 to 80 %": (0.8, "#3182BD", 3.5),
    "80 to 100 %": (1 + ROUNDING, "#08306B", 5.0),
    "overloaded": (math.inf, ALARM, 6.0),
}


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
    crowded = sheet.row_px < _ROW_WITH_AGENTS_PX or sheet.column_px < 2 * _SMALLEST_MARK_PX
    spare_px = sheet.row_px - _LABEL_AND_MARKS_PX * (not crowded)
    size = min(max(min(0.45 * sheet.column_px, 0.33 * sheet.row_px, spare_px), 5), 17)

    hover = bus_texts(scenario, moment, v_pu, layout)
    buses = voltage_markers(x, y, v_pu, hover, band, size)
    buses["marker"]["showscale"] = bool(np.isfinite(v_pu).any())
    names = short_names(feeder.buses)
    labels = _bus_labels(names.labels, x, y, _by_interest(feeder, v_pu), sheet, size)
    routes = [route_of(branch, sheet, layout.parent) for branch in branches]
    traces = [
        *_branch_traces(branches, loading, routes, size),
        *([] if crowded else _agent_traces(scenario, x, y, sheet, size)),
        buses,
        labels,
        *violations(x, y, outside_band(v_pu, band), size),
    ]
    hidden = ["the other names"] * (len(labels["text"]) < len(x)) + ["the agents"] * crowded
    note = _stem_note(names.stem) + f" Hover for {listed(hidden)}." * bool(hidden)
    chart = figure(
        title,
        traces,
        xaxis=hidden_axis(*sheet.x_range, note.strip()),
        yaxis=hidden_axis(sheet.y_range[1], sheet.y_range[0]),
    )
    if sheet.height_px > room.height_px:
        chart["layout"]["height"] = sheet.height_px + _FRAME_PX
    return chart


def _stem_note(stem: str) -> str:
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
        # Labels would hide the row above, so there are few: the first two, and some in the open.
        in_the_open = _has_room_above(x, y, width_px, sheet)
        order = [*order[:2], *(index for index in order if in_the_open[index])]
        lifts = lines_above(places_px[0] / 3, places_px[1] / 3, width_px, order, [False] * len(x))
    elif len(lifts) < len(names):
        lifts = lines_above(*places_px, width_px, order, may_lift)
    shown = sorted(lifts)
    sizes = [size + 1.6 * LINE_PX * lifts[index] for index in shown]
    return label_trace(x[shown], y[shown], [names[index] for index in shown], sizes)


def _has_room_above(x: Floats, y: Floats, width_px: Floats, sheet: Sheet) -> list[bool]:
    columns, rows = x.astype(int), y.astype(int)
    is_bus = np.zeros((rows.max() + 1, columns.max() + 1), bool)
    is_bus[rows, columns] = True
    up = math.ceil(_ROW_WITH_LABELS_PX / sheet.row_px)
    reaches = np.ceil(width_px / 2 / sheet.column_px).astype(int)
    return [
        not is_bus[max(row - up, 0) : row, max(column - reach, 0) : column + reach + 1].any()
        for row, column, reach in zip(rows, columns, reaches, strict=True)
    ]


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
        state = f"{share:.0%} of its limit" if name else "closed" if branch.closed else "open"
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
            names = ["<br>".join(kinds[bus][kind][:LISTED_AGENTS]) for bus in buses]
            symbol = (
                "triangle-down"
                if kind in CONSUMERS
                else "square"
                if kind == "storage"
                else "diamond"
            )
            yield markers(kind, *places, names, color=colour, symbol=symbol, size=mark_px)
