"""One interval's order book as supply and demand curves, and what redispatch changed."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mgcc.market.quantities import TOLERANCE_KW
from mgcc.runs.results.charts.period import Moment, has_network
from mgcc.runs.results.charts.style import (
    ACCENT,
    ALARM,
    COLOURS,
    INK,
    Figure,
    Trace,
    axis,
    blank,
    caption,
    figure,
    markers,
    numbers,
    paths,
    text,
    translucent,
)
from mgcc.runs.results.charts.volume import why_this_volume
from mgcc.runs.results.tables.bids import SELLING

_SLICES = 6  # of an offer whose price is not level
_LISTED_MOVES = 12
_ITEMS = {"shed": "offer to shed", "bid": "block", "firm": "firm load"}


class Piece(NamedTuple):
    """A stretch of a curve, at one price."""

    agent: str
    item: str
    width_kw: float
    price: float
    accepted: bool


def asking_price(moment: Moment, bid: dict[str, Any], p_kw: float) -> float:
    """Per kWh and net of heat: marginal for a unit that runs, else the mean at this output."""
    price = float(bid["b"])
    if bid["item"] != "offer":
        return price
    if bid["curve"]:
        price += float(np.interp(p_kw, *np.transpose(json.loads(bid["curve"]))))
    running = bid["accepted_kw"] > TOLERANCE_KW
    price += 2 * bid["a"] * p_kw if running else bid["a"] * p_kw + bid["c"] / p_kw
    ratio = moment.heat_ratios.get(bid["agent"], 0.0)
    if ratio and not math.isnan(moment.row["heat_price"]):
        room_kw = moment.unrecovered_heat_kw + ratio * bid["accepted_kw"]
        useful = min(max(room_kw, 0.0) / (ratio * p_kw), 1.0)
        useful = float(useful > 1 - 1e-9) if running else useful
        price -= useful * ratio * moment.row["heat_price"]
    return float(price)


def _pieces(moment: Moment, bid: dict[str, Any]) -> Iterator[Piece]:
    accepted_kw, p_max_kw = bid["accepted_kw"], bid["p_max_kw"]
    sloped = accepted_kw > TOLERANCE_KW and (bid["a"] or bid["curve"])
    slices = np.linspace(0, p_max_kw, _SLICES).tolist() if sloped else []
    edges = {0.0, accepted_kw, p_max_kw, *slices}
    for low, high in pairwise(sorted(edges)):
        if high - low > TOLERANCE_KW:
            price = asking_price(moment, bid, high)
            yield Piece(bid["agent"], bid["item"], high - low, price, high <= accepted_kw)


def curves(moment: Moment) -> tuple[list[Piece], list[Piece]]:
    """Supply and demand, each with what was accepted first, and then in order of merit."""
    pieces = [piece for bid in moment.bids for piece in _pieces(moment, bid)]
    supply = [piece for piece in pieces if piece.item in SELLING]
    demand = [piece for piece in pieces if piece.item not in SELLING]
    loss_kw = _accepted_kw(supply) - _accepted_kw(demand)
    if loss_kw > 100 * TOLERANCE_KW:
        price = moment.scenario.spec.market.lost_load_price
        demand.append(Piece("losses", "firm", loss_kw, price, True))
    supply.sort(key=lambda piece: (not piece.accepted, piece.price))
    demand.sort(key=lambda piece: (not piece.accepted, -piece.price))
    return supply, demand


def _accepted_kw(pieces: list[Piece]) -> float:
    return sum(piece.width_kw for piece in pieces if piece.accepted)


def order_book(moment: Moment) -> Figure:
    supply, demand = curves(moment)
    if not supply + demand:
        return blank("Order book", "Nobody bid in this interval.")
    price, traded_kw = moment.row["price"], _accepted_kw(supply)
    # The grid can be without limit and lost load very dear; neither should squash the rest.
    local_kw = [
        sum(p.width_kw for p in side if p.accepted or p.agent != "grid")
        for side in (supply, demand)
    ]
    spare_kw = 0.12 * max(*local_kw, 1.0)
    supply, demand = (
        [p._replace(width_kw=min(p.width_kw, spare_kw)) if _is_spare(p) else p for p in side]
        for side in (supply, demand)
    )
    shown = [0.0, *(p.price for p in supply), *([] if math.isnan(price) else [price])]
    bid = [p.price for p in demand if p.item != "firm"]
    shown += [b for b in bid if b < 2.5 * max(shown) or max(shown) <= 0]
    pad = 0.12 * (max(shown) - min(shown)) or 0.01
    bottom, top = min(shown) - pad / 4, max(shown) + 1.5 * pad

    traces = [*_supply_traces(moment, supply), *_demand_traces(moment, demand, top - 0.7 * pad)]
    if not math.isnan(price):
        hover = [f"{traded_kw:.1f} kW at {price:.4f} {text(moment.currency)}/kWh"]
        look = {"color": "white", "size": 12, "line": {"color": ACCENT, "width": 3}}
        traces.append(paths("", [[(0, price), (traded_kw, price)]], ACCENT, dash="dot"))
        point = markers("clearing point", [traded_kw], [price], hover, **look)
        traces.append(point | {"showlegend": False})
    xaxis = axis(caption(why_this_volume(moment)), rangemode="tozero", ticksuffix=" kW")
    xaxis["title"]["font"] = {"size": 11}
    return figure(
        "Order book: solid bids are accepted, hatched ones not",
        traces,
        xaxis=xaxis,
        yaxis=axis(f"{text(moment.currency)}/kWh", range=[bottom, top]),
        barmode="overlay",
    )


def _is_spare(piece: Piece) -> bool:
    return piece.agent == "grid" and not piece.accepted


def _describe(moment: Moment, piece: Piece) -> str:
    size = "more" if _is_spare(piece) else f"{piece.width_kw:.1f} kW"
    return (
        f"<b>{text(piece.agent)}</b>, {_ITEMS.get(piece.item, piece.item)}<br>{size} at "
        f"{piece.price:.4f} {text(moment.currency)}/kWh, "
        f"{'accepted' if piece.accepted else 'not accepted'}"
    )


def _supply_traces(moment: Moment, supply: list[Piece]) -> Iterator[Trace]:
    groups: dict[tuple[str, bool], list[tuple[float, Piece]]] = defaultdict(list)
    left_kw = 0.0
    for piece in supply:
        groups[moment.kind_of.get(piece.agent, "grid"), piece.accepted].append((left_kw, piece))
        left_kw += piece.width_kw
    for (kind, accepted), placed in groups.items():
        colour = COLOURS[kind]
        look: dict[str, Any] = {"color": colour, "line": {"width": 0}}
        if not accepted:
            hatch = {"shape": "/", "fgcolor": colour, "bgcolor": translucent(colour, 0.1)}
            look["pattern"] = hatch | {"size": 5, "solidity": 0.3}
        yield {
            **{"type": "bar", "name": kind, "legendgroup": kind, "offset": 0, "marker": look},
            "showlegend": accepted or (kind, True) not in groups,
            "x": numbers(left for left, _ in placed),
            "y": numbers(piece.price for _, piece in placed),
            "width": numbers(piece.width_kw for _, piece in placed),
            "hovertext": [_describe(moment, piece) for _, piece in placed],
            "hoverinfo": "text",
        }
        # A free offer has a bar of no height, so each also gets a lid.
        lids = [[(left, p.price), (left + p.width_kw, p.price)] for left, p in placed]
        yield paths("", lids, colour, width=5 if accepted else 2) | {"legendgroup": kind}


def _demand_traces(moment: Moment, demand: list[Piece], ceiling: float) -> Iterator[Trace]:
    edges = np.cumsum([0, *(piece.width_kw for piece in demand)])
    heights = [min(piece.price, ceiling) for piece in demand]
    points = [(edges[i + end], height) for i, height in enumerate(heights) for end in (0, 1)]
    served = 2 * sum(piece.accepted for piece in demand)
    if served:
        yield paths("demand", [points[: served + 1]], INK, width=2)
    if ceiling in heights:
        note = {
            "mode": "markers+text",
            "text": [" firm load and other bids above the scale"],
            "cliponaxis": False,
        }
        yield markers("", [0], [ceiling], [], opacity=0) | note | {"textposition": "top right"}
    if served < len(points):
        yield paths("not accepted", [points[served:]], INK, width=1.5, dash="dot")
    hover = [_describe(moment, piece) for piece in demand]
    yield markers("", (edges[1:] + edges[:-1]) / 2, heights, hover, opacity=0, color=INK)


def redispatch(moment: Moment) -> Figure:
    title = "What redispatch changed"
    kw, kvar = (moment.each("dispatch", f"redispatch_{unit}") for unit in ("kw", "kvar"))
    sizes = np.hypot(kw, kvar)
    moved = [i for i in np.argsort(-sizes, kind="stable")[:_LISTED_MOVES] if sizes[i] > 1e-6]
    if not moved:
        if not has_network(moment.scenario):
            return blank(title, "Nothing: there is no feeder with limits to hold.")
        stuck = moment.row["status"] in ("violation", "diverged")
        return blank(title, "Nothing could help." if stuck else "Nothing: the limits held.")
    names = [text(moment.scenario.inventory.devices[i].name) for i in moved]
    bars = [
        {
            **{"type": "bar", "orientation": "h", "name": name, "marker": {"color": colour}},
            **{"x": numbers(values[moved].round(6)), "y": list(range(len(moved)))},
            **{"texttemplate": "%{x:+.1f}", "textposition": "outside", "hoverinfo": "x+name"},
        }
        for name, values, colour in (("kW", kw, ACCENT), ("kvar", kvar, ALARM))
        if np.abs(values[moved]).max() > 1e-6
    ]
    left, right = min(0, *kw, *kvar), max(0, *kw, *kvar)
    label_room = 0.2 * (right - left)
    left, right = left - label_room * (left < 0), right + label_room
    ticks = {"tickvals": list(range(len(moved))), "ticktext": names, "showgrid": False}
    return figure(
        title if (sizes > 1e-6).sum() <= _LISTED_MOVES else f"{title}: the largest moves",
        bars,
        xaxis=axis("more power into the feeder, kW and kvar", range=[left, right]),
        yaxis=axis("", range=[max(len(moved), 4) - 0.5, -0.5], zeroline=False, **ticks),
    )
