"""What a comparison shows of its figures: a chart of each that differs, and no empty column."""

from collections.abc import Iterable, Mapping

import pandas as pd

from mgcc.runs.results.charts.style import ACCENT, Figure, axis, figure, numbers, text
from mgcc.runs.studies.study import Column


def filled(table: pd.DataFrame, columns: Mapping[str, Column]) -> dict[str, Column]:
    """The columns that have a figure in some row."""
    return {name: column for name, column in columns.items() if table[name].notna().any()}


def differing_bars(
    table: pd.DataFrame, labels: Iterable[str], columns: Mapping[str, Column]
) -> list[Figure]:
    """A chart for each column in which the table shows different figures, with those figures.

    The first column is what the runs are compared by, and is drawn unless it is all zero.
    """
    charts, labels = [], list(labels)
    for index, (name, (heading, show)) in enumerate(columns.items()):
        shown = [show(value) for value in table[name]]
        values = pd.to_numeric(pd.Series(shown).str.replace(",", ""), errors="coerce")
        if values.nunique() > 1 or (index == 0 and values.any()):
            charts.append(_bars(heading, labels, values, shown))
    return charts


def _bars(title: str, labels: list[str], values: "pd.Series[float]", shown: list[str]) -> Figure:
    trace = {
        **{"type": "bar", "orientation": "h", "marker": {"color": ACCENT}, "showlegend": False},
        **{"x": numbers(values.fillna(0)), "y": [text(label) for label in labels]},
        **{"text": [own or "not known" for own in shown], "hoverinfo": "y+text"},
        **{"textposition": "outside", "cliponaxis": False},
    }
    yaxis = axis("", autorange="reversed", type="category")
    margin = {"l": 8, "r": 40, "t": 30, "b": 8}  # with room for the figure of the longest bar
    return figure(text(title), [trace], xaxis=axis(""), yaxis=yaxis, margin=margin)


def cheapest(
    labels: Iterable[str], costs: "pd.Series[float]", currency: str, what: str = "cost"
) -> list[str]:
    """A sentence on which run cost least, if there are several."""
    names, rounded = list(labels), costs.round(2).tolist()
    least, most = min(rounded), max(rounded)
    if len(names) < 2:
        return []
    if least == most:
        return [f"The {what} is the same in every run, {least:,.2f} {currency}."]
    best = [name for name, cost in zip(names, rounded, strict=True) if cost == least]
    return [
        f"The lowest {what} is {least:,.2f} {currency}, by {' or '.join(best)}. "
        f"The highest is {most - least:,.2f} more, by {names[rounded.index(most)]}."
    ]
