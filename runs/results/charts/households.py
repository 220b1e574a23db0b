"""Who gains from local trade and who loses, and what the households pay."""

import numpy as np
import pandas as pd

from mgcc.runs.results.charts.fragments import MOST_ROWS, agent_table, amount
from mgcc.runs.results.charts.style import ACCENT, ALARM, Figure, axis, blank, figure, numbers, text

_MOST_LABELS, _MOST_FIGURES = 40, 20
_SAVINGS, _BILLS = "What each household saves by local trade", "Each household's bill"


def savings(households: pd.DataFrame, currency: str) -> Figure:
    if households.empty or households["saving"].isna().all():
        reason = "There are no households" if households.empty else "An island has no retailer"
        return blank(_SAVINGS, reason)
    if households["saving"].abs().max() < 1e-9:
        return blank(_SAVINGS, "No household has gained or lost by local trade")
    ranked = households.sort_values("saving", ascending=False, kind="stable")
    gains = ranked["saving"] >= 0
    traces = [
        _bars(name, ranked, ranked["saving"].where(own), colour)
        for name, own, colour in (("gains", gains, ACCENT), ("loses", ~gains, ALARM))
        if own.any()
    ]
    if len(ranked) <= _MOST_FIGURES:
        figures = {"texttemplate": "%{y:,.2f}", "textposition": "outside", "cliponaxis": False}
        traces = [trace | figures for trace in traces]
    return _by_household(_SAVINGS, traces, ranked, currency, "overlay")


def bills(households: pd.DataFrame, currency: str) -> Figure:
    if households.empty:
        return blank(_BILLS, "There are no households")
    ranked = households.sort_values("saving", ascending=False, kind="stable")
    traces = [_bars("in the community", ranked, ranked["bill"], ACCENT)]
    if ranked["saving"].abs().max() >= 1e-9:
        traces.insert(0, _bars("alone", ranked, ranked["bill_alone"], "#BBBBBB"))
    return _by_household(_BILLS, traces, ranked, currency, "group")


def _bars(name: str, ranked: pd.DataFrame, values: "pd.Series[float]", colour: str) -> Figure:
    return {
        **{"type": "bar", "name": name, "marker": {"color": colour}},
        **{"x": [text(own) for own in ranked["household"]], "y": numbers(values)},
        "hovertemplate": "%{x}: %{y:,.2f}",
    }


def _by_household(
    title: str, traces: list[Figure], ranked: pd.DataFrame, currency: str, mode: str
) -> Figure:
    labelled = len(ranked) <= _MOST_LABELS
    xaxis = axis("" if labelled else "Households, by their saving", type="category")
    xaxis["showticklabels"] = labelled
    layout = {"barmode": mode, "showlegend": len(traces) > 1}
    return figure(title, traces, xaxis=xaxis, yaxis=axis(text(currency)), **layout)


def household_table(households: pd.DataFrame, currency: str) -> str:
    columns = {
        "saving": (f"Saving, {currency}", 1, 2),
        "bill": (f"Bill, {currency}", 1, 2),
        "bill_alone": (f"Bill alone, {currency}", 1, 2),
        "import_kwh": ("Import, kWh", 1, 1),
        "export_kwh": ("Export, kWh", 1, 1),
        "local_bought_kwh": ("Bought locally, kWh", 1, 1),
        "local_sold_kwh": ("Sold locally, kWh", 1, 1),
        "peak_kw": ("Peak, kW", 1, 1),
        "self_sufficiency": ("Self-sufficiency, %", 100, 0),
    }
    columns = {name: own for name, own in columns.items() if households[name].any()}
    if len(households) <= MOST_ROWS:  # a table that is cut short must not leave out just the losers
        households = households.sort_values("saving", ascending=False, kind="stable")
    rows = [
        [
            own["household"],
            *(
                "" if np.isnan(own[name]) else amount(own[name] * factor, digits)
                for name, (_, factor, digits) in columns.items()
            ),
        ]
        for own in households.to_dict("records")
    ]
    return agent_table(["Household", *(title for title, _, _ in columns.values())], rows, 1)
