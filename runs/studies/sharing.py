"""Ways of sharing in a community, side by side on one scenario."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from mgcc.agents.scripts import anchored
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.charts.period import has_network
from mgcc.runs.results.charts.style import Figure, axis, figure, numbers, text
from mgcc.runs.results.figures.warnings import run_warnings
from mgcc.runs.results.results import Results
from mgcc.runs.simulation.progress import Progress, part_of
from mgcc.runs.simulation.runner import run
from mgcc.runs.studies.differences import cheapest, differing_bars
from mgcc.runs.studies.study import Column, Study, digits

_RULE_COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#222222"]
_OF_THE_COMMUNITY = (
    *("bill", "saving", "least_saving", "most_saving", "worse_off"),
    *("local_kwh", "self_sufficiency", "self_consumption"),
)


def compare_sharing(base: Scenario, rules: Sequence[str], progress: Progress | None) -> Study:
    if not rules:
        raise InputError("name at least one sharing rule")
    if base.ownership is None:
        raise InputError("sharing is among households, and the scenario has no [[household]]")
    if base.spec.grid is None:
        raise InputError("on an island all energy goes through the market, so none is shared")
    variants = {rule: base.with_overrides({"community.sharing": anchored(rule)}) for rule in rules}
    rows, savings, warnings = [], {}, []
    for index, (rule, variant) in enumerate(variants.items()):
        results = run(variant, progress=part_of(progress, index, len(variants)))
        rows.append({"sharing": rule, **_figures(results)})
        savings[rule] = results.households["saving"]
        warnings += [f"Warning: by {rule}, {own}." for own in run_warnings(results.summary)]
    table, currency = pd.DataFrame(rows), base.spec.currency
    columns: dict[str, Column] = {
        "sharing": ("Sharing", str),
        "bill": (f"Bills, {currency}", digits(2)),
        "saving": ("Saving", digits(2)),
        "least_saving": ("Least", digits(2)),
        "median_saving": ("Median", digits(2)),
        "most_saving": ("Most", digits(2)),
        "worse_off": ("Lose", digits(0)),
        "self_sufficiency": ("Own, %", digits(1, 100)),
        "peak_kw": ("Peak, kW", digits(1)),
    }
    if has_network(base):
        columns |= {"v_min_pu": ("Low, pu", digits(3)), "v_max_pu": ("High, pu", digits(3))}
    notes = [
        *cheapest(table["sharing"], table["bill"], currency, "sum of bills"),
        "Saving is over the same households with no local trade.",
        "Least, Median and Most are of one household's saving, and Lose counts those worse off.",
        "Own is the share of their consumption that no retailer supplies.",
        "Peak is the highest import from the grid.",
    ]
    drawn: dict[str, Column] = {
        "saving": (f"Saving of all households, {currency}", digits(2)),
        "self_sufficiency": ("Self-sufficiency, %", digits(1, 100)),
        "peak_kw": ("Highest import, kW", digits(1)),
    }
    by_household = _savings_by_household(base.ownership.names, savings, currency)
    charts = [by_household] if by_household["data"] else []
    charts += differing_bars(table, table["sharing"], drawn)
    title = f"{base.name}: sharing rules over {base.clock.steps:,} intervals"
    return Study("compare", title, table, notes + warnings, columns, charts)


def _figures(results: Results) -> dict[str, Any]:
    summary, saving = results.summary, results.households["saving"]
    return {
        **{name: summary["community"][name] for name in _OF_THE_COMMUNITY},
        "median_saving": saving.median(),
        "saving_std": saving.std(ddof=0),
        "peak_kw": max(results.intervals["grid_kw"].max(), 0.0),
        **{name: summary[name] for name in ("v_min_pu", "v_max_pu", "curtailed_kwh", "total_cost")},
    }


def _savings_by_household(
    names: Sequence[str], savings: dict[str, "pd.Series[float]"], currency: str
) -> Figure:
    labels = [text(name) for name in names]
    traces = [
        {"type": "bar", "name": text(rule), "x": labels, "y": numbers(own)}
        for rule, own in savings.items()
        if own.round(2).any()
    ]
    axes = {"xaxis": axis("", type="category"), "yaxis": axis(text(currency))}
    return figure(
        "What each household saves", traces, barmode="group", colorway=_RULE_COLOURS, **axes
    )
