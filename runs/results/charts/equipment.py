"""Charts over time of how equipment fares: branch loading, tap positions and indoor temperature."""

from collections.abc import Callable

import numpy as np

from mgcc.grid.arrays import Floats
from mgcc.grid.feeder import Transformer
from mgcc.runs.results.charts.period import Period
from mgcc.runs.results.charts.style import (
    ACCENT,
    COLOURS,
    INK,
    Figure,
    Trace,
    axis,
    blank,
    limits,
    line,
    text,
)
from mgcc.runs.results.charts.time_axis import TimeAxis

# Up to this many buildings or tap changers get a line each. More are drawn as a range.
_LINE_COLOURS = (ACCENT, "#117733", "#AA4499", INK)


def _gathered(period: Period, table: str, column: str, pick: Callable[[Floats], Floats]) -> Floats:
    """A row for each interval, which `pick` makes from a column by interval and agent or branch.

    The table is read piece by piece, because that of a long run may not fit in memory.
    """
    parts = (
        period if piece == period.span else Period(period.store, piece)
        for piece in period.store.pieces(period.span)
    )
    return np.concatenate([pick(part.by_row(table, column)) for part in parts])


def loading(period: Period, time: TimeAxis) -> Figure:
    """The most loaded transformer and the most loaded line of each interval."""
    title = "Highest loading"
    if period.scenario.spec.feeder is None:
        return blank(title, "This microgrid has no feeder.")
    branches = list(period.scenario.feeder.branches())
    is_transformer = np.array([isinstance(branch, Transformer) for branch in branches], bool)
    groups = {"transformers": (is_transformer, INK), "lines": (~is_transformer, ACCENT)}

    def highest_of_each_group(shares: Floats) -> Floats:
        by_group = [
            np.fmax.reduce(shares[:, members], axis=1, initial=np.nan)
            for members, _ in groups.values()
        ]
        return 100 * np.stack(by_group, axis=1)

    percent = _gathered(period, "branches", "loading", highest_of_each_group)
    traces = [
        time.steps(name if members.sum() > 1 else name.removesuffix("s"), time.highest(own), colour)
        for (name, (members, colour)), own in zip(groups.items(), percent.T, strict=True)
        if not np.isnan(own).all()
    ]
    if not traces:
        return blank(title, "No branch with a rating is energised.")
    traces.append(limits("limit", time.x, 100) | {"showlegend": False})
    top = 1.06 * np.nanmax(percent, initial=100)
    return time.figure(title, traces, axis("% of its limit", range=[0, top]))


def taps(period: Period, time: TimeAxis) -> Figure:
    """The position of each tap changer, between its end stops."""
    title, feeder = "Tap position", period.scenario.feeder
    regulated = feeder.regulated_transformers()
    stops = [stop for own in regulated if own.tap_changer for stop in own.tap_changer.end_stops]
    # Release 1.0 did not move taps, so its results have no column for them.
    first = range(period.span.start, period.span.start + 1)
    if not regulated or "tap_position" not in period.store.table("branches", first):
        return blank(title, "This microgrid has no tap changer.")
    names = [branch.name for branch in feeder.branches()]
    columns = [names.index(transformer.name) for transformer in regulated]
    positions = _gathered(period, "branches", "tap_position", lambda values: values[:, columns])
    if time.unit or len(regulated) > len(_LINE_COLOURS):
        traces = _range_and_mean(
            time, positions.min(axis=1), positions.mean(axis=1), positions.max(axis=1), ACCENT
        )
    else:
        traces = [
            time.steps(text(transformer.name), own, colour)
            for transformer, own, colour in zip(regulated, positions.T, _LINE_COLOURS, strict=False)
        ]
    low, high = min(stops), max(stops)
    traces.append(limits("end stops", time.x, low, high))
    whole_steps = {"tick0": 0, "dtick": max((high - low) // 6, 1)}
    yaxis = axis("steps from neutral", range=[low - 0.4, high + 0.4], **whole_steps)
    return time.figure(title, traces, yaxis)


def indoor_temperature(period: Period, time: TimeAxis) -> Figure:
    """The temperature of the buildings with heat pumps, against their comfort band."""
    title, inventory = "Indoor temperature", period.scenario.inventory
    buildings = inventory.buildings.specs
    if not buildings:
        return blank(title, "This microgrid has no heat pumps.")
    columns = inventory.deferrable_rows[len(inventory.vehicles.specs) :]
    counts = [building.count for building in buildings]

    def coldest_mean_warmest(by_agent: Floats) -> Floats:
        indoor_c = by_agent[:, columns]
        mean_c = np.average(indoor_c, axis=1, weights=counts)
        return np.stack([indoor_c.min(axis=1), mean_c, indoor_c.max(axis=1)], axis=1)

    if time.unit or len(buildings) > len(_LINE_COLOURS):
        shown_c = _gathered(period, "dispatch", "indoor_c", coldest_mean_warmest)
        coldest_c, mean_c, warmest_c = shown_c.T
        traces = _range_and_mean(time, coldest_c, mean_c, warmest_c, COLOURS["storage"])
    else:
        shown_c = _gathered(period, "dispatch", "indoor_c", lambda values: values[:, columns])
        # A temperature is that at the end of its interval.
        traces = [
            line(text(building.name), time.x[1:], own, colour)
            for building, own, colour in zip(buildings, shown_c.T, _LINE_COLOURS, strict=False)
        ]
    bands = {(building.min_c, building.max_c) for building in buildings}
    min_c, max_c = min(map(min, bands)), max(map(max, bands))
    name = "comfort band" if len(bands) == 1 else "widest comfort band"
    traces.append(limits(name, time.x, min_c, max_c))
    low, high = min(shown_c.min(), min_c), max(shown_c.max(), max_c)
    pad = 0.08 * (high - low)
    return time.figure(title, traces, axis("°C", range=[low - pad, high + pad]))


def _range_and_mean(
    time: TimeAxis, low: Floats, mean: Floats, high: Floats, colour: str
) -> list[Trace]:
    return [time.band("range", low, high, colour), time.steps("mean", time.mean(mean), colour)]


CHARTS: dict[str, Callable[[Period, TimeAxis], Figure]] = {
    chart.__name__: chart for chart in (loading, taps, indoor_temperature)
}
