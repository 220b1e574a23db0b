"""One metric of a sweep: against the first varied key, and as a map over two of them."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from mgcc.runs.results.charts.style import ALARM, Figure, Trace, axis, figure, numbers, text
from mgcc.runs.studies.sweeps.tables import CONFIDENCE

_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#000000")
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x")
_SHADES = [[0, "#F7FBFF"], [0.5, "#6BAED6"], [1, "#08306B"]]
_MOST_LABELLED_CELLS = 150


def sweep_plots(rows: pd.DataFrame, keys: Sequence[str], metric: str) -> list[Figure]:
    """`rows` are those of the sweep's table for this metric."""
    varied = [key for key in keys if rows[key].nunique() > 1]
    maps = [_map(rows, varied, metric)] if len(varied) > 1 else []
    return [_lines(rows, keys, metric), *maps]


def _lines(rows: pd.DataFrame, keys: Sequence[str], metric: str) -> Figure:
    along = rows[keys[0]] if keys else pd.Series("as given", rows.index)
    numeric, has_intervals = pd.api.types.is_numeric_dtype(along), rows["ci_high"].notna().any()
    rows = rows.assign(x=along).sort_values("x") if numeric else rows.assign(x=along.map(text))
    names = [", ".join(f"{k} = {row[k]}" for k in keys[1:]) for row in rows.to_dict("records")]
    traces = []
    for (name, own), colour, symbol in zip(
        rows.groupby(pd.Series(names, rows.index), sort=False), cycle(_COLOURS), cycle(_SYMBOLS)
    ):
        reach = {"array": numbers(own["ci_high"] - own["mean"]), "color": colour}
        traces.append(
            {
                **{"type": "scatter", "mode": "lines+markers" if numeric else "markers"},
                **{"name": text(name), "showlegend": bool(name)},
                **{"x": own["x"].tolist(), "y": numbers(own["mean"])},
                **({"error_y": reach} if has_intervals else {}),
                "marker": {"color": colour, "symbol": symbol, "size": 9},
                "line": {"color": colour, "width": 1.6},
            }
        )
    best = rows[rows["best"]]
    if numeric and len(best):
        traces.append(_best_marker(best["x"].tolist(), numbers(best["mean"])))
    interval = f": the mean and its {CONFIDENCE:.0%} confidence interval"
    return figure(
        text(metric + (interval if has_intervals else "")),
        traces,
        xaxis=axis(text(keys[0] if keys else ""), type="linear" if numeric else "category"),
        yaxis=axis(text(metric)),
        scattermode="overlay" if numeric else "group",
        scattergap=0.6,
    )


def _best_marker(x: list[Any], y: list[Any]) -> Trace:
    look = {"symbol": "circle-open", "size": 20, "color": ALARM, "line": {"width": 2}}
    return {
        **{"type": "scatter", "mode": "markers", "name": "the best variant", "hoverinfo": "skip"},
        **{"x": x, "y": y, "marker": look},
    }


def _map(rows: pd.DataFrame, keys: Sequence[str], metric: str) -> Figure:
    """Any further keys are held at the values of the best variant, or else of the first."""
    across, up, *held = keys
    (chosen,) = rows.iloc[[int(rows["best"].argmax())]].to_dict("records")
    for key in held:
        rows = rows[rows[key] == chosen[key]]
    xs, ys = _in_order(rows[across]), _in_order(rows[up])
    means = dict(zip(zip(rows[across], rows[up], strict=True), rows["mean"], strict=True))
    cells = np.array([[means[x, y] for x in xs] for y in ys])
    trace = {
        **{"type": "heatmap", "z": list(map(numbers, cells)), "colorscale": _SHADES},
        **{"x": list(map(text, xs)), "y": list(map(text, ys)), "xgap": 2, "ygap": 2},
        **{"hoverongaps": False, "colorbar": {"thickness": 12}, **_colour_range(cells)},
        "texttemplate": "%{z:,.4~r}" if cells.size <= _MOST_LABELLED_CELLS else "",
        "hovertemplate": "%{x}, %{y}: %{z:,.6~r}<extra></extra>",
    }
    x, y = xs.index(chosen[across]), ys.index(chosen[up])
    frame = {"type": "rect", "x0": x - 0.5, "x1": x + 0.5, "y0": y - 0.5, "y1": y + 0.5}
    title = metric + "".join(f", at {key} = {chosen[key]}" for key in held)
    return figure(
        text(title + "; the best variant is framed" * chosen["best"]),
        [trace],
        xaxis=axis(text(across), type="category", showgrid=False),
        yaxis=axis(text(up), type="category", showgrid=False),
        shapes=[frame | {"line": {"color": ALARM, "width": 3}}] * chosen["best"],
    )


def _in_order(values: "pd.Series[Any]") -> list[Any]:
    distinct = list(dict.fromkeys(values.tolist()))
    return sorted(distinct) if pd.api.types.is_numeric_dtype(values) else distinct


def _colour_range(cells: np.ndarray) -> dict[str, float]:
    """A variant that loses much load can cost so much that all others would get one shade."""
    known = cells[np.isfinite(cells)]
    if not len(known):
        return {}
    least, median = float(known.min()), float(np.median(known))
    most = least + 6 * (median - least)
    return {"zmin": least, "zmax": most} if least < most < known.max() else {}
