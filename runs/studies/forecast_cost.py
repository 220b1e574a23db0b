"""What forecast error costs: one scenario by several forecasters, against perfect foresight."""

from collections.abc import Sequence

import pandas as pd

from mgcc.agents.forecasts.forecasters import PERFECT
from mgcc.agents.scripts import anchored
from mgcc.agents.specs.forecast import KINDS
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.figures.warnings import run_warnings
from mgcc.runs.simulation.progress import Progress, part_of
from mgcc.runs.simulation.runner import run
from mgcc.runs.studies.differences import differing_bars
from mgcc.runs.studies.ranking import LEFT_UNDONE, undone_columns, undone_notes
from mgcc.runs.studies.study import Column, Study, digits

_FROM_SUMMARY = ("imbalance_cost", "imbalance_kwh", "violation_intervals", "unserved_kwh")
_DAYS_TO_LEARN = 14


def compare_forecasts(
    base: Scenario, rules: Sequence[str], methods: Sequence[str], progress: Progress | None
) -> Study:
    """A kind of series that the scenario names as perfect stays so."""
    if not methods:
        raise InputError("name at least one forecaster")
    others = {f"forecast.{k}": None for k in KINDS if getattr(base.spec.forecast, k) != PERFECT}
    variants = {
        (rule, method): base.with_overrides(
            others | {"market.clearing": rule, "forecast.method": anchored(method)}
        )
        for rule in rules
        for method in (PERFECT, *methods)
    }
    rows, warnings = [], []
    for index, ((rule, method), variant) in enumerate(variants.items()):
        summary = run(variant, progress=part_of(progress, index, len(variants))).summary
        row = {"clearing": rule, "forecast": method}
        row["cost"] = summary["adjusted_cost"]
        row |= {name: summary[name] for name in (*_FROM_SUMMARY, *LEFT_UNDONE)}
        rows.append(row | {f"{kind}_mae": own["mae"] for kind, own in summary["forecasts"].items()})
        label = method if len(rules) == 1 else f"{rule} and {method}"
        warnings += [f"Warning: by {label}, {warning}." for warning in run_warnings(summary)]
    table, currency = pd.DataFrame(rows), base.spec.currency
    table.insert(
        3, "error_cost", table["cost"] - table.groupby("clearing")["cost"].transform("first")
    )
    columns: dict[str, Column] = {"forecast": ("Forecast", str)}
    if len(rules) > 1:
        columns["clearing"] = ("Rule", str)
    figures: dict[str, Column] = {
        "cost": (f"Cost, {currency}", digits(2)),
        "error_cost": ("Cost of errors", digits(2)),
        "imbalance_cost": ("Premium", digits(2)),
        "imbalance_kwh": ("Imbalance, kWh", digits(1)),
        "violation_intervals": ("Violations", digits(0)),
        **undone_columns(table),
        **{
            f"{kind}_mae": (f"{kind} error", digits(4 if kind == "price" else 2))
            for kind in KINDS
            if f"{kind}_mae" in table
        },
    }
    notes = [
        "Cost counts the change in stored energy at its worth.",
        *undone_notes(table),
        "Cost of errors is the cost over perfect foresight; the imbalance premium is a part of it.",
        f"Errors are mean absolute ones, an interval ahead, in kW or {currency}/kWh.",
    ]
    if base.clock.steps * base.clock.hours < 24 * _DAYS_TO_LEARN:
        notes.append("Forecasters start with no history, and need some weeks to show their worth.")
    labels = table[list(columns)].agg(", ".join, axis=1)
    charts = differing_bars(table, labels, figures)
    title = f"{base.name}: forecasters over {base.clock.steps:,} intervals"
    return Study("compare", title, table, notes + warnings, columns | figures, charts)
