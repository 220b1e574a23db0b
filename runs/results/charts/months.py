"""A run month by month."""

import calendar

import numpy as np
import pandas as pd

from mgcc.agents.specs.source import TECHNOLOGIES
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.charts.fragments import agent_table, amount
from mgcc.runs.results.charts.style import (
    ALARM,
    COLOURS,
    INK,
    Figure,
    axis,
    blank,
    figure,
    numbers,
    translucent,
)

_TITLE = "Energy by month"


def month_labels(monthly: pd.DataFrame) -> list[str]:
    """A month that the run covers only in part says so, as its totals are not comparable."""
    labels = []
    for month, hours in zip(monthly["month"], monthly["hours"], strict=True):
        year, number = map(int, month.split("-"))
        # A change of the clocks takes an hour from a month.
        whole = hours >= 24 * calendar.monthrange(year, number)[1] - 1.001
        days = f"{round(hours / 24, 1):g}"
        labels.append(month if whole else f"{month} ({days} day{'s' * (days != '1')})")
    return labels


def energy_by_month(monthly: pd.DataFrame) -> Figure:
    if monthly.empty:
        return blank(_TITLE, "The results of release 1.0 have no table by month.")
    layers = {kind: (f"{kind}_kwh", COLOURS[kind]) for kind in TECHNOLOGIES}
    layers |= {"import": ("import_kwh", COLOURS["grid"]), "lost load": ("unserved_kwh", ALARM)}
    layers["curtailed"] = ("curtailed_kwh", translucent(COLOURS["pv"], 0.3))
    x = month_labels(monthly)
    traces: list[Figure] = [
        {"type": "bar", "name": name, "x": x, "y": numbers(monthly[key]), "marker": {"color": look}}
        for name, (key, look) in layers.items()
        if key in monthly and monthly[key].round(1).any()
    ]
    dash = {"symbol": "line-ew", "size": 22, "line": {"color": INK, "width": 2.5}}
    load = {"type": "scatter", "mode": "markers", "name": "load", "marker": dash}
    traces.append(load | {"x": x, "y": numbers(monthly["load_kwh"])})
    axes = {"xaxis": axis("", type="category"), "yaxis": axis("kWh", hoverformat=",.0f")}
    return figure(_TITLE, traces, barmode="stack", hovermode="x unified", **axes)


def month_table(monthly: pd.DataFrame, scenario: Scenario, fuel_unit: str) -> str:
    """Columns with nothing in them are left out, except that no lost load is worth seeing."""
    currency = scenario.spec.currency
    columns = {
        "load_kwh": ("Load, kWh", 1, 0),
        "renewable_share": ("Renewable, %", 100, 1),
        "fuel": (f"Fuel, {fuel_unit or 'units'}", 1, 0),
        "running_hours": ("Running, h", 1, 0),
        "starts": ("Starts", 1, 0),
        "unserved_kwh": ("Lost load, kWh", 1, 1),
        "shed_kwh": ("Shed, kWh", 1, 1),
        "curtailed_kwh": ("Curtailed, kWh", 1, 0),
        "import_kwh": ("Import, kWh", 1, 0),
        "export_kwh": ("Export, kWh", 1, 0),
        "total_cost": (f"Running cost, {currency}", 1, 2),
        "capital_cost": (f"Capital, {currency}", 1, 2),
    }
    always = ("load_kwh", "unserved_kwh") if scenario.spec.grid is None else ("load_kwh",)
    shown = {
        name: (title, factor, digits)
        for name, (title, factor, digits) in columns.items()
        if name in always or np.nan_to_num(monthly[name] * factor).round(digits).any()
    }
    rows = [
        [
            label,
            *(amount(own[name] * factor, digits) for name, (_, factor, digits) in shown.items()),
        ]
        for label, own in zip(month_labels(monthly), monthly.to_dict("records"), strict=True)
    ]
    return agent_table(["Month", *(title for title, _, _ in shown.values())], rows, 1)
