"""What a sweep found, as a study: its table, its notes and its charts."""

from collections.abc import Iterator, Sequence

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
_COSTS = ("total_cost", "adjusted_cost", "cost_per_kwh")
# What is shown beside the metric where devices have a capital cost, with its decimal places.
_FOR_SIZING = {
    "cost_per_kwh": 4,
    "total_cost": 2,
    "capital_cost": 2,
    "renewable_share": 3,
    "fuel": 1,
    "unserved_kwh": 1,
}


def sweep_study(
    name: str, variants: Sequence[Variant], outcomes: Sequence[Replications], metric: str
) -> Study:
    ranking, keys, seeds = Ranking(variants, outcomes), list(variants[0].labels), len(outcomes[0])
    table = mean_table(variants, outcomes, ranking.best)
    # The total cost has no capital in it, and so always favours the largest devices.
    per_kwh = ranking.has_capital and len(_rows(table, "cost_per_kwh")) > 0
    lead = "cost_per_kwh" if per_kwh and metric == "total_cost" else metric
    shown, columns = _shown(table, keys, lead, seeds, ranking.has_capital)
    title = f"{name}: {len(variants):,} variant{'s' * (len(variants) > 1)}"
    title += f", {seeds:,} seeds each" * (seeds > 1)
    notes = [
        *(_ranking_notes(variants, table) if lead == "total_cost" else ()),
        *ranking.notes(),
        *(_extremes(variants, shown, metric) if metric not in _COSTS else ()),
        *_factor_warnings(variants, outcomes, metric),
        *size_warnings(variants, ranking),
        *_notes(variants, outcomes, table),
    ]
    charts = [
        chart
        for own in dict.fromkeys([lead, metric, *["cost_per_kwh"] * per_kwh])
        for chart in sweep_plots(_rows(table, own), keys, own)
    ]
    best = None if ranking.best is None else dict(variants[ranking.best].overrides)
    return Study(SWEEP, title, table, notes, columns, charts, shown, best)


def _rows(table: pd.DataFrame, metric: str) -> pd.DataFrame:
    """One for each variant, or none if no run has this metric."""
    return table[table["metric"] == metric].reset_index(drop=True)


def _shown(
    table: pd.DataFrame, keys: list[str], metric: str, seeds: int, for_sizing: bool
) -> tuple[pd.DataFrame, dict[str, Column]]:
    """The rows to print, and their columns."""
    shown = _rows(table, metric)
    places = 2 if shown["mean"].abs().max() >= 10 and metric != "cost_per_kwh" else 4
    columns: dict[str, Column] = {key: (key, str) for key in keys or ["metric"]}
    columns["mean"] = (metric if keys else "mean", digits(places))
    if seeds > 1:
        columns["ci_low"] = (f"{CONFIDENCE:.0%} from", digits(places))
        columns["ci_high"] = ("to", digits(places))
    for other, own_places in _FOR_SIZING.items() if for_sizing else ():
        if other != metric and (means := _rows(table, other)["mean"]).any():
            shown[other], columns[other] = means, (other, digits(own_places))
    columns["runs"] = ("runs", str)
    if shown["best"].any():
        columns["best"] = ("", lambda is_best: "best" if is_best else "")
    return shown, columns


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
