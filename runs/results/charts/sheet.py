"""A feeder fitted to the size of a chart. One that is too long folds back on itself."""

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mgcc.grid.feeder import Branch, Feeder
from mgcc.runs.results.charts.bus_labels import short_names, widths_px
from mgcc.runs.results.charts.layout import feeder_layout

Route = list[tuple[float, float]]

# What one bus needs for its label above it and its agents below.
_CELL_WIDTH_PX, _WIDEST_CELL_PX, _CELL_HEIGHT_PX = 26, 60, 36
_FOLD_GAIN = 1.15  # a fold is harder to follow, so it must make the cells this much larger
_MOST_FOLDS = 8
_TURN_GAP = 0.14  # in columns, between the lines that go round a fold


class Room(NamedTuple):
    """About how many pixels a diagram has, without its title, legend and colour bar."""

    width_px: int
    height_px: int
    most_height_px: int  # if the page can grow


PANEL = Room(440, 340, 340)  # half of a page
PAGE = Room(1100, 320, 1500)
NOTEBOOK = Room(800, 320, 1100)


class Sheet(NamedTuple):
    """Places are in columns and rows, and rows count downwards."""

    places: dict[str, tuple[int, int]]
    feeds: dict[str, Route]  # to each bus from its parent
    x_range: tuple[float, float]
    y_range: tuple[float, float]
    column_px: float
    row_px: float

    @property
    def height_px(self) -> int:
        return round(self.row_px * (self.y_range[1] - self.y_range[0]))


@lru_cache(maxsize=8)
def feeder_sheet(feeder: Feeder, room: Room) -> Sheet:
    layout, label_px = feeder_layout(feeder), widths_px(short_names(feeder.buses).labels)
    cell_px = float(np.clip(np.median(label_px), _CELL_WIDTH_PX, _WIDEST_CELL_PX))
    length = 1 + max(depth for depth, _ in layout.places.values())

    best_scale, places, columns = 0.0, layout.places, length
    for folds in range(min(_MOST_FOLDS + 1, length)):
        width = -(-length // (folds + 1))
        folded = _folded(layout.places, width)
        rows = 1 + max(row for _, row in folded.values())
        scale = min(
            room.width_px / (width + 1) / cell_px,
            room.most_height_px / (rows + 0.5) / _CELL_HEIGHT_PX,
            1.0,
        )
        if scale > _FOLD_GAIN * best_scale:
            best_scale, places, columns = scale, folded, width

    rows = 1 + max(row for _, row in places.values())
    wanted_px = 1.35 * _CELL_HEIGHT_PX * (rows + 0.5)
    height_px = min(max(wanted_px, room.height_px), room.most_height_px)
    # The labels at either edge reach out by half of their width.
    at_column = np.array([places[bus][0] for bus in feeder.buses])
    left_px, right_px = (
        min(float(label_px[at_column == edge].max(initial=0)) / 2, room.width_px / 6)
        for edge in (0, columns - 1)
    )
    column_px = (room.width_px - left_px - right_px) / (columns + 0.2)
    feeds = _feeds(places, layout.parent, columns)
    corners = [0, columns - 1, *(route[1][0] for route in feeds.values())]
    x_range = (
        min(-0.8, -left_px / column_px, min(corners) - 0.2),
        max(columns - 0.2, columns - 1 + right_px / column_px, max(corners) + 0.2),
    )
    above = max(0.6, 34 * (rows + 0.5) / height_px)
    y_range = (-above, rows - 0.4)
    return Sheet(
        places,
        feeds,
        x_range,
        y_range,
        room.width_px / (x_range[1] - x_range[0]),
        height_px / (y_range[1] - y_range[0]),
    )


def _folded(places: dict[str, tuple[int, int]], columns: int) -> dict[str, tuple[int, int]]:
    """Bend the tree like a ribbon. Every other band is turned round, so that no lines cross."""
    used = {(depth // columns, row) for depth, row in places.values()}
    in_order = sorted(used, key=lambda own: (own[0], -own[1] if own[0] % 2 else own[1]))
    new_row = {own: index for index, own in enumerate(in_order)}
    folded = {}
    for bus, (depth, row) in places.items():
        band, column = divmod(depth, columns)
        folded[bus] = (columns - 1 - column if band % 2 else column, new_row[band, row])
    return folded


def _feeds(
    places: dict[str, tuple[int, int]], parent: dict[str, str], columns: int
) -> dict[str, Route]:
    # A bus in its parent's column is the first after a fold. Such lines nest in the margin.
    turning: dict[int, list[str]] = defaultdict(list)
    for bus in sorted(parent, key=lambda bus: places[bus][1]):
        if places[bus][0] == places[parent[bus]][0]:
            turning[places[bus][0]].append(bus)
    margins = {
        bus: (0.5 + _TURN_GAP * rank) * (1 if column == columns - 1 else -1)
        for column, buses in turning.items()
        for rank, bus in enumerate(buses)
    }
    feeds: dict[str, Route] = {}
    for bus, upstream in parent.items():
        (x0, y0), (x1, y1) = places[upstream], places[bus]
        corner = x0 + margins.get(bus, 0.5 * (x1 - x0))
        feeds[bus] = [(x0, y0), (corner, y0), (corner, y1), (x1, y1)]
    return feeds


def route_of(branch: Branch, sheet: Sheet, parent: dict[str, str]) -> Route:
    for one, other in ((branch.from_bus, branch.to_bus), (branch.to_bus, branch.from_bus)):
        if parent.get(other) == one:
            return sheet.feeds[other]
    # A branch that closes a mesh bows out, so that it does not hide behind a row of buses.
    (x0, y0), (x1, y1) = sheet.places[branch.from_bus], sheet.places[branch.to_bus]
    bow = [(t, 1.2 * t * (1 - t)) for t in np.linspace(0, 1, 9)]
    return [(x0 + t * (x1 - x0) + out, y0 + t * (y1 - y0) - out) for t, out in bow]
