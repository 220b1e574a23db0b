"""What a sweep found, as a study: its table, its notes and its charts."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from mgcc.runs.results.figures.emission_factors import no_factor_for, those_used
from mgcc.runs.results.figures.warnings import run_warnings
from mgcc.runs.studies.study import Column, Study, digits
from mgcc.runs.studies.sweeps.best import Ranking
from mgcc.runs.studies.sweeps.finished_runs import SWEEP
from mgcc.runs.studies.sweeps.plot import sweep_plots
from mgcc.runs.studies.sweeps.sizes import size_warnings
from mgcc.runs.studies.sweeps.tables import CONFIDENCE, Replications, mean_table
from mgcc.runs.studies.sweeps.variants import Variant

_MOST_WARNINGS = 12
_SAME_COST = 1e-4  # relative
_PER_KWH = ("cost_per_kwh", "owners_cost_per_kwh")
_COSTS = ("total_cost", "adjusted_cost", "owners_cost", *_PER_KWH)
# What is shown beside the metric where devices have a capital cost, with its decimal places.
_FOR_SIZING = {
    "cost_per_kwh": 4,
    "total_cost": 2,
    "capital_cost": 2,
    "renewable_share": 3,
    "fuel": 1,
    "unserved_kwh": 1,
}
# And where there are households. `_OTHER` is the rest of `owners_cost`, so that a row adds up.
_BILLS, _OTHER = "community.bill", "other"
_FOR_HOUSEHOLDS = {
    "owners_cost": 2,
    _BILLS: 2,
    "capital_cost": 2,
    _OTHER: 2,
    "total_cost": 2,
    "unserved_kwh": 1,
    "missed_kwh": 1,
}


def sweep_study(
    name: str, variants: Sequence[Variant], outcomes: Sequence[Replications], metric: str
) -> Study:
    ranking, keys, seeds = Ranking(variants, outcomes), list(variants[0].labels), len(outcomes[0])
    table = mean_table(variants, outcomes, ranking.best, ranking.metric)
    absent = []
    if _rows(table, metric).empty:
        absent, metric = [f"Warning: no run has a value for {metric}."], "total_cost"
    # The total cost has no capital and no tariff in it, and so does not show which variant is best.
    deciding = _deciding_metric(table, ranking)
    lead = deciding if deciding and metric == "total_cost" else metric
    beside = _FOR_HOUSEHOLDS if ranking.has_households else _FOR_SIZING if deciding else {}
    if deciding:
        beside = {deciding: 4 if deciding in _PER_KWH else 2} | beside
    shown, columns = _shown(table, keys, lead, seeds, beside)
    title = f"{name}: {len(variants):,} variant{'s' * (len(variants) > 1)}"
    title += f", {seeds:,} seeds each" * (seeds > 1)
    notes = [
        *absent,
        *(_ranking_notes(variants, table) if lead == "total_cost" else ()),
        *ranking.notes(),
        *(_key_to_columns(ranking.metric, _OTHER in columns) if ranking.has_households else ()),
        *(_extremes(variants, shown, metric) if metric not in _COSTS else ()),
        *_factor_warnings(variants, outcomes, metric),
        *size_warnings(variants, ranking),
        *_notes(variants, outcomes, table),
    ]
    charts = [
        chart
        for drawn in dict.fromkeys([lead, metric, deciding or lead])
        for chart in sweep_plots(_rows(table, drawn), keys, drawn)
    ]
    best = None if ranking.best is None else dict(variants[ranking.best].overrides)
    return Study(SWEEP, title, table, notes, columns, charts, shown, best, ranking.metric)


def _deciding_metric(table: pd.DataFrame, ranking: Ranking) -> str | None:
    """The name under which to show the ranked figure, if it has capital or tariffs in it."""
    ranked, per_kwh = (_rows(table, name)["mean"] for name in (ranking.metric, "cost_per_kwh"))
    if not (ranking.has_households or ranking.has_capital):
        return None
    same = len(ranked) == len(per_kwh) and np.allclose(ranked, per_kwh, _SAME_COST, equal_nan=True)
    return "cost_per_kwh" if same and not ranking.has_households else ranking.metric


def _key_to_columns(ranked: str, has_other: bool) -> Iterator[str]:
    yield (
        f"The variants are ranked by {ranked}, which has the households' bills and any capital in "
        "it. total_cost has neither their tariffs nor capital."
    )
    if has_other:
        yield (
            f"The column {_OTHER} is the rest of owners_cost: fuel, wear, lost load, missed charge "
            "and heat, what is stored or put off at the end, and devices outside households."
        )


def _rows(table: pd.DataFrame, metric: str) -> pd.DataFrame:
    """One for each variant, or none if no run has this metric."""
    return table[table["metric"] == metric].reset_index(drop=True)


def _shown(
    table: pd.DataFrame, keys: list[str], metric: str, seeds: int, beside: Mapping[str, int]
) -> tuple[pd.DataFrame, dict[str, Column]]:
    """The rows to print, and their columns. `beside` has further metrics, with their places."""
    shown = _rows(table, metric)
    places = 2 if shown["mean"].abs().max() >= 10 and metric not in _PER_KWH else 4
    columns: dict[str, Column] = {key: (key, str) for key in keys or ["metric"]}
    columns["mean"] = (metric if keys else "mean", digits(places))
    if seeds > 1:
        columns["ci_low"] = (f"{CONFIDENCE:.0%} from", digits(places))
        columns["ci_high"] = ("to", digits(places))
    for name, decimals in beside.items():
        means = _other_costs(table) if name == _OTHER else _rows(table, name)["mean"]
        if name != metric and means.any():
            shown[name], columns[name] = means, (name, digits(decimals))
    columns["runs"] = ("runs", str)
    if shown["best"].any():
        columns["best"] = ("", lambda is_best: "best" if is_best else "")
    return shown, columns


def _other_costs(table: pd.DataFrame) -> "pd.Series[float]":
    whole, bills, capital = (
        _rows(table, name)["mean"] for name in ("owners_cost", _BILLS, "capital_cost")
    )
    return (whole - bills.fillna(0.0) - capital).round(2)


def _extremes(variants: Sequence[Variant], rows: pd.DataFrame, metric: str) -> Iterator[str]:
    """Whether more of a metric is better is for the reader to say."""
    means = rows["mean"]
    if means.nunique() > 1:
        lowest, highest = (variants[int(own)].label for own in (means.argmin(), means.argmax()))
        yield f"{metric} is lowest with {lowest}, and highest with {highest}."


def _ranking_notes(variants: Sequence[Variant], table: pd.DataFrame) -> list[str]:
    """A warning if the lowest total cost is that only because of what it leaves out."""
    total, adjusted = (_rows(table, name)["mean"] for name in ("total_cost", "adjusted_cost"))
    if not adjusted.count():
        return []
    seeming, best = int(total.argmin()), int(adjusted.argmin())
    if adjusted[seeming] - adjusted[best] <= _SAME_COST * abs(adjusted[best]):
        return []
    return [
        f"Warning: {variants[seeming].label} has the lowest total_cost, but that leaves out "
        "missed charge and heat, and what is pending or stored at the end. With those it costs "
        f"{adjusted[seeming]:,.2f}, and {variants[best].label} costs {adjusted[best]:,.2f}; "
        "rank by the metric adjusted_cost."
    ]


def _factor_warnings(
    variants: Sequence[Variant], outcomes: Sequence[Replications], metric: str
) -> Iterator[str]:
    left_out: list[str] = []
    for variant, own in zip(variants, outcomes, strict=True):
        if variant.no_factor:
            left_out += those_used(variant.no_factor, [o["summary"] for o in own if "summary" in o])
    if left_out:
        names = list(dict.fromkeys(left_out))
        yield f"Warning: {metric} leaves emissions out, as there is {no_factor_for(names)}."


def _notes(
    variants: Sequence[Variant], outcomes: Sequence[Replications], table: pd.DataFrame
) -> list[str]:
    failures, warnings = [], []
    for variant, own in zip(variants, outcomes, strict=True):
        label = variant.label
        if errors := [outcome["error"] for outcome in own if "error" in outcome]:
            failures.append(f"Failed: {label}, {len(errors)} of {len(own)} runs: {errors[0]}")
        found = (
            f"Warning: {label}, seed {variant.seed + replication}: {warning}."
            for replication, outcome in enumerate(own)
            for warning in (run_warnings(outcome["summary"]) if "summary" in outcome else ())
        )
        warnings += [first] if (first := next(found, None)) else []
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"{len(warnings):,} variants have warnings in all."]
    same = table["std"].max() == 0
    return (
        ["Every seed gave the same result: nothing here is random."] * int(same)
        + warnings
        + failures
    )
