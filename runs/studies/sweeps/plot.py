"""One metric of a sweep against the first varied key, with a series for each of the others."""

from collections.abc import Sequence
from itertools import cycle

import pandas as pd

from mgcc.runs.results.charts.style import Figure, axis, figure, numbers, text
from mgcc.runs.studies.sweeps.tables import CONFIDENCE

_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#000000")
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x")


def sweep_plot(rows: pd.DataFrame, keys: Sequence[str], metric: str) -> Figure:
    along = rows[keys[0]] if keys else pd.Series("as given", rows.index)
    numeric = pd.api.types.is_numeric_dtype(along)
    rows = rows.assign(x=along).sort_values("x") if numeric else rows.assign(x=along.map(_label))
    names = [", ".join(f"{k} = {row[k]}" for k in keys[1:]) for row in rows.to_dict("records")]
    traces = [
        {
            **{"type": "scatter", "mode": "lines+markers" if numeric else "markers"},
            **{"name": _label(name), "showlegend": bool(name)},
            **{"x": own["x"].tolist(), "y": numbers(own["mean"])},
            "error_y": {"array": numbers(own["ci_high"] - own["mean"]), "color": colour},
            "marker": {"color": colour, "symbol": symbol, "size": 9},
            "line": {"color": colour, "width": 1.6},
        }
        for (name, own), colour, symbol in zip(
            rows.groupby(pd.Series(names, rows.index), sort=False), cycle(_COLOURS), cycle(_SYMBOLS)
        )
    ]
    return figure(
        text(f"{metric}: the mean and its {CONFIDENCE:.0%} confidence interval"),
        traces,
        xaxis=axis(text(keys[0] if keys else ""), type="linear" if numeric else "category"),
        yaxis=axis(text(metric)),
        scattermode="overlay" if numeric else "group",
        scattergap=0.6,
    )


def _label(value: object) -> str:
    return text(str(value))
