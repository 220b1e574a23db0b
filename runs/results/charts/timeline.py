"""Charts over time."""

from collections.abc import Callable, Iterable, Iterator
from itertools import compress

import numpy as np

from mgcc.agents.devices.inventory import CONSUMERS
from mgcc.grid.arrays import Floats
from mgcc.runs.results.charts import equipment
from mgcc.runs.results.charts.curves import MOST_STORES
from mgcc.runs.results.charts.period import Period, has_network
from mgcc.runs.results.charts.style import (
    ACCENT,
    ALARM,
    COLOURS,
    INK,
    Figure,
    Trace,
    axis,
    blank,
    limits,
    line,
    text,
    translucent,
)
from mgcc.runs.results.charts.time_axis import TimeAxis

_TAKERS = {"grid": "export", "storage": "charging", "auxiliary-load": "auxiliary load"}
_SCARCITY_SHARE = 0.4  # of the price of lost load; a store that must charge bids about half
_DASHES = ("solid", "dash", "dot", "dashdot")


def _stack(time: TimeAxis, layers: dict[str, Floats], group: str) -> list[Trace]:
    return [
        time.steps(kind, time.mean(values), COLOURS[kind], width=0)
        | {"stackgroup": group, "fillcolor": COLOURS[kind], "legendgroup": kind}
        for kind, values in layers.items()
        if values.any()
    ]


def _by_kind(period: Period, group: str, kinds: Iterable[str] = COLOURS) -> dict[str, Floats]:
    return {kind: period.column(f"{group} {kind}") for kind in kinds}


def _demand(time: TimeAxis, name: str, served: Floats, missed: Floats) -> list[Trace]:
    traces = [time.steps(name, time.mean(served), INK)]
    if missed.any():
        traces.append(time.steps("before cuts", time.mean(served + missed), INK, dash="dot"))
    return traces


def dispatch(period: Period, time: TimeAxis) -> Figure:
    grid_kw = period.column("grid_kw")
    supply = _by_kind(period, "supply") | {"grid": grid_kw.clip(min=0)}
    taken = _by_kind(period, "taken") | {"grid": grid_kw.clip(max=0)}
    above, below = _stack(time, supply, "supply"), _stack(time, taken, "taken")
    for trace in below:
        trace["name"] = _TAKERS[trace["name"]]
        trace["fillcolor"] = translucent(trace["fillcolor"], 0.55)
    if (lost_kw := period.column("lost")).any():
        area = {"stackgroup": "supply", "fillcolor": ALARM}
        above.append(time.steps("lost load", time.mean(lost_kw), ALARM, width=0) | area)
    load = _demand(time, "load", period.column("load_kw"), period.column("cut"))
    return time.figure("Dispatch against load", above + below + load, axis("kW"))


def demand(period: Period, time: TimeAxis) -> Figure:
    title = "Load before and after control"
    if not period.scenario.inventory.has_flexible_demand:
        return blank(title, "This microgrid has no flexible demand.")
    traces = _stack(time, _by_kind(period, "load", CONSUMERS), "load")
    for trace in traces:
        trace["fillcolor"] = translucent(
            trace["fillcolor"], 0.25 if trace["name"] == "load" else 0.6
        )
    traces.append(time.steps("after", time.mean(period.column("load_kw")), INK))
    traces.append(
        time.steps("before", time.mean(period.column("uncontrolled_kw")), ALARM, dash="dot")
    )
    return time.figure(title, traces, axis("kW", rangemode="tozero"))


def prices(period: Period, time: TimeAxis) -> Figure:
    price, buy, sell = (period.column(name) for name in ("price", "buy_price", "sell_price"))
    if np.isnan([price, buy]).all():
        return blank("Prices", "Nothing was traded.")
    traces = [time.band("range", price, price, ACCENT)] if time.unit else []
    if period.scenario.spec.grid:
        traces.append(time.steps("grid, buying", time.mean(buy), COLOURS["grid"], width=4))
        if not np.array_equal(buy, sell, equal_nan=True):
            traces.append(time.steps("grid, selling", time.mean(sell), "#777777", dash="dot"))
    traces.append(time.steps("market", time.mean(price), ACCENT))
    unit = f"{text(period.currency)}/kWh"
    chart = time.figure("Prices", traces, axis(unit, rangemode="tozero"))
    known = np.array([price, buy, sell])
    scarce = known >= _SCARCITY_SHARE * period.scenario.spec.market.lost_load_price
    usual = known[np.isfinite(known) & ~scarce]
    if scarce.any() and usual.any() and known[scarce].max() > 3 * np.abs(usual).max():
        # The price of a shortage would flatten all others.
        low, high = min(usual.min(), 0.0), max(usual.max(), 0.0)
        chart["layout"]["yaxis"]["range"] = [low - 0.02 * (high - low), high + 0.2 * (high - low)]
        chart["layout"]["title"]["text"] += f" (shortages reach {known[scarce].max():,.4g})"
    return chart


def storage(period: Period, time: TimeAxis) -> Figure:
    inventory, colour = period.scenario.inventory, COLOURS["storage"]
    stores = list(compress(inventory.stores, ~inventory.auxiliary))
    if not stores:
        return blank("State of charge", "This microgrid has no storage.")
    sizes = [store.capacity_kwh for store in stores]
    yaxis = axis("% of capacity", range=[-2, 102])
    if time.unit:
        total = period.column("soc")
        traces = [time.band("range", total, total, colour)]
        return time.figure(
            "State of charge", [*traces, time.steps("mean", time.mean(total), colour)], yaxis
        )
    # Charge is known at the ends of intervals, and at the start of the run.
    before = [100 * store.soc if period.span.start == 0 else np.nan for store in stores]
    curves = {"all storage": np.append(np.average(before, weights=sizes), period.column("soc"))}
    if len(stores) <= MOST_STORES:
        curves = {
            text(store.name): np.append(before[i], period.column(f"soc {i}"))
            for i, store in enumerate(stores)
        }
    traces = [
        line(name, time.x, values, colour, dash=dash)
        for (name, values), dash in zip(curves.items(), _DASHES, strict=False)
    ]
    return time.figure("State of charge", traces, yaxis)


def voltage(period: Period, time: TimeAxis) -> Figure:
    band = period.scenario.spec.feeder
    if band is None or not has_network(period.scenario):
        return blank("Voltage", "This microgrid has no feeder.")
    low, high = period.column("v_min_pu"), period.column("v_max_pu")
    if np.isnan(low).all():
        return blank("Voltage", "No interval has voltages.")
    traces = [
        time.band("", low, high, ACCENT) | {"showlegend": False},
        time.steps("highest", time.highest(high), ACCENT, dash="dot"),
        time.steps("lowest", time.lowest(low), ACCENT),
        limits("limits", time.x, band.v_min_pu, band.v_max_pu) | {"showlegend": False},
    ]
    lowest, highest = np.nanmin(low, initial=band.v_min_pu), np.nanmax(high, initial=band.v_max_pu)
    pad = 0.06 * (highest - lowest)
    return time.figure(
        "Voltage and its limits", traces, axis("pu", range=[lowest - pad, highest + pad])
    )


def heat(period: Period, time: TimeAxis) -> Figure:
    inventory = period.scenario.inventory
    if not inventory.heat_loads:
        return blank("Heat", "This microgrid has no heat demand.")
    supply = _stack(time, _by_kind(period, "heat"), "heat")
    demand = _demand(time, "demand", period.column("heat served"), period.column("heat missed"))
    return time.figure("Heat", supply + demand, axis("kW of heat", rangemode="tozero"))


def risk(period: Period, time: TimeAxis) -> Figure:
    if period.store.tree is None:
        return blank("Islanding risk", no_study(period))
    percent = 100 * period.column("risk")
    mean = time.mean(percent)
    traces = [
        time.stretches("", 0 * mean, mean, ALARM, 0.3) | {"showlegend": False},
        time.steps("risk", mean, ALARM) | {"showlegend": False},
        *_without_grid(period, time),
    ]
    return time.figure("Islanding risk", traces, axis("% if the grid is lost", range=[-2, 102]))


def _without_grid(period: Period, time: TimeAxis) -> Iterator[Trace]:
    dark = period.column("blackout")
    states = {"islanded": (period.column("off grid") - dark, 0.2), "blackout": (dark, 0.75)}
    for name, (flags, opacity) in states.items():
        if flags.any():
            top = np.where(time.highest(flags), 100.0, np.nan)
            yield time.stretches(name, 0 * top, top, INK, opacity)


def no_study(period: Period) -> str:
    if period.scenario.spec.grid is None:
        return "An island has no grid to lose."
    return "Security is switched off."


CHARTS: dict[str, Callable[[Period, TimeAxis], Figure]] = {
    chart.__name__: chart for chart in (dispatch, demand, prices, storage, voltage, heat, risk)
} | equipment.CHARTS
