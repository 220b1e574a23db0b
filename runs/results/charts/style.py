"""What all charts share. A chart is a Plotly figure as a plain dict, which is quick to build."""

import html
import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from mgcc.agents.specs.source import TECHNOLOGIES

Figure = dict[str, Any]
Trace = dict[str, Any]

# Paul Tol's muted scheme, which stays distinct under every common colour blindness.
COLOURS = {
    "grid": "#BBBBBB",
    "pv": "#DDCC77",
    "wind": "#88CCEE",
    "fuel-cell": "#44AA99",
    "microturbine": "#CC6677",
    "chp": "#AA4499",
    "diesel": "#882255",
    "generic": "#999933",
    "storage": "#332288",
    "boiler": "#117733",
    "auxiliary-load": "#777777",
    "load": "#222222",
    "vehicle": "#0072B2",
    "heat-pump": "#D55E00",
    "appliance": "#009E73",
    "curtailable": "#E69F00",
}
COLOURS |= {kind: COLOURS["generic"] for kind in TECHNOLOGIES if kind not in COLOURS}
INK, ALARM, ACCENT = "#222222", "#D55E00", "#0072B2"
_CAPTION_LETTERS = 72
# Plotly would otherwise offer to upload a chart.
CONFIG = {
    "displaylogo": False,
    "showSendToCloud": False,
    "responsive": True,
    "modeBarButtonsToRemove": ["select2d", "lasso2d"],
}


def text(value: object) -> str:
    """Plotly reads some HTML in labels; this keeps a user's name plain text."""
    return html.escape(str(value), quote=False)


def listed(words: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def named(kind: str, name: str) -> str:
    """As in "bus 4", but not "bus LV1 Bus 4"."""
    return name if kind in name.lower().split() else f"{kind} {name}"


def caption(sentences: str) -> str:
    """Text for under a chart, in lines that fit half of a page."""
    return "<br>".join(map(text, textwrap.wrap(sentences, _CAPTION_LETTERS)))


def numbers(values: Iterable[float]) -> list[float | None]:
    """For JSON: six significant digits, and a gap where there is no number."""
    return [float(f"{v:.6g}") if math.isfinite(v) else None for v in map(float, values)]


def translucent(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def axis(title: str, **others: Any) -> dict[str, Any]:
    return {
        "title": {"text": title, "standoff": 6},
        "automargin": True,
        "ticklabelstandoff": 3,
        "gridcolor": "#EEEEEE",
        "zerolinecolor": "#CCCCCC",
        **others,
    }


def hidden_axis(low: float, high: float, note: str = "") -> dict[str, Any]:
    if note:
        title = {"text": caption(note), "standoff": 2, "font": {"size": 10, "color": "#666666"}}
        bare = dict.fromkeys(("showticklabels", "showgrid", "zeroline"), False)
        return {"title": title, "automargin": True, "range": [low, high], **bare}
    return {"visible": False, "range": [low, high]}


def figure(title: str, traces: list[Trace], **layout: Any) -> Figure:
    return {
        "data": traces,
        "layout": {
            "title": {
                "text": title,
                "font": {"size": 14},
                **{"x": 0, "xanchor": "left", "y": 1, "yanchor": "top", "pad": {"l": 4, "t": 6}},
            },
            "font": {"family": "system-ui, sans-serif", "size": 11, "color": INK},
            "margin": {"l": 8, "r": 12, "t": 30, "b": 8},
            "paper_bgcolor": "white",
            "plot_bgcolor": "white",
            "showlegend": True,
            "legend": {
                **{"orientation": "h", "traceorder": "normal", "font": {"size": 10}},
                **{"yref": "container", "y": 0, "yanchor": "bottom"},
                **{"x": 0.5, "xanchor": "center"},
            },
            "hoverlabel": {"namelength": -1, "align": "left"},
            **layout,
        },
    }


def to_plotly(chart: Figure) -> Any:
    import plotly.graph_objects as go

    return go.Figure(chart["data"], chart["layout"] | {"template": "none"})


def blank(title: str, reason: str) -> Figure:
    note = {"text": reason, "showarrow": False, "font": {"size": 13, "color": "#666666"}}
    return figure(title, [], xaxis=hidden_axis(0, 1), yaxis=hidden_axis(0, 1), annotations=[note])


def line(name: str, x: list[Any], y: Iterable[float], colour: str, **style: Any) -> Trace:
    look = {"color": colour, "width": 1.6, **style}
    return {"type": "scatter", "mode": "lines", "name": name, "x": x, "y": numbers(y), "line": look}


def markers(
    name: str, x: Iterable[float], y: Iterable[float], hover: list[str], **look: Any
) -> Trace:
    """Points with text on hover. One with no name stays out of the legend."""
    return {
        **{"type": "scatter", "mode": "markers", "name": name, "showlegend": bool(name)},
        **{"x": numbers(x), "y": numbers(y), "marker": look},
        **{"hovertext": hover, "hoverinfo": "text" if hover else "skip"},
    }


def paths(
    name: str, routes: Iterable[Iterable[tuple[float, float]]], colour: str, **style: Any
) -> Trace:
    """Many separate polylines as one trace."""
    points = np.array([p for route in routes for p in (*route, (np.nan, np.nan))]).reshape(-1, 2)
    trace = line(name, numbers(points[:, 0]), points[:, 1], colour, **style)
    return trace | {"hoverinfo": "skip", "showlegend": bool(name)}


def limits(name: str, x: list[Any], *levels: float) -> Trace:
    """Dashed levels from the first `x` to the last."""
    ends = [x[0], x[-1], None] * len(levels)
    heights = [y for level in levels for y in (level, level, math.nan)]
    return line(name, ends, heights, ALARM, dash="dash", width=1) | {"hoverinfo": "skip"}
