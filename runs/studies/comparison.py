"""Clearing rules side by side on one scenario."""

import logging
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mgcc.market.book import OrderBook
from mgcc.market.dispatch.valuation import whole_cost_as_bid
from mgcc.market.rules.book_rule import Rule, clear
from mgcc.market.rules.exact import SolverMissingError, exact
from mgcc.market.rules.table import RULES
from mgcc.market.schedule import Schedule
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.scenario import builtin
from mgcc.runs.inputs.scenario.loading import Scenario, ScenarioSource
from mgcc.runs.results.figures.emission_factors import no_factor_for, without_factor
from mgcc.runs.results.figures.warnings import run_warnings
from mgcc.runs.simulation.model import MicrogridModel
from mgcc.runs.simulation.progress import Progress, part_of
from mgcc.runs.simulation.runner import finish
from mgcc.runs.studies.differences import cheapest, differing_bars, filled
from mgcc.runs.studies.forecast_cost import compare_forecasts
from mgcc.runs.studies.ranking import LEFT_UNDONE, undone_columns, undone_notes
from mgcc.runs.studies.sharing import compare_sharing
from mgcc.runs.studies.study import Column, Study, digits
from mgcc.runs.studies.variants import repeatable

_log = logging.getLogger(__name__)
_FROM_SUMMARY = ("total_cost", "stored_value", "co2_kg", "starts", "unserved_kwh")
_NOTABLE_GAP = 0.01
# A chart has room for more words than the heading of a column.
_TITLES = {
    "run_gap": "Cost above the cheapest run, %",
    "book_gap": "Cost above the optimum of each order book, %",
    "demand_correlation": "Correlation of local supply with demand",
    "dispatch_us": "Time for one dispatch, µs",
}
_MEANINGS = {
    "run_gap": "Run gap is the cost above that of the cheapest run here.",
    "book_gap": "Book gap is the cost above the optimum of the order books that the rule cleared.",
    "demand_correlation": "Follows is the correlation of local supply with demand.",
    "dispatch_us": "Time is for one dispatch.",
}


def compare(
    scenario: Scenario | ScenarioSource = builtin.DEFAULT,
    clearing: Sequence[str] | None = None,
    *,
    forecast: Sequence[str] | None = None,
    sharing: Sequence[str] | None = None,
    progress: Progress | None = None,
) -> Study:
    """Run a scenario by several clearing rules, and set their costs side by side.

    Args:
        scenario: A loaded scenario, or anything that `load_scenario` takes.
        clearing: The names of the rules. By default, all that the scenario can be run by.
        forecast: The names of forecasters to run it by as well. The default rule is then the
            scenario's own.
        sharing: The names of rules by which its households share, to compare in place of those.
        progress: A function that is told now and then how many intervals are done, and of how many.
    """
    base, rules = repeatable(scenario), [clearing] if isinstance(clearing, str) else clearing
    if rules is not None and not rules:
        raise InputError("name at least one clearing rule")
    if sharing is not None:
        if rules or forecast is not None:
            raise InputError("compare sharing rules by themselves, without clearing or forecast")
        return compare_sharing(base, [sharing] if isinstance(sharing, str) else sharing, progress)
    if forecast is not None:
        methods = [forecast] if isinstance(forecast, str) else forecast
        return compare_forecasts(base, rules or [base.spec.market.clearing], methods, progress)
    variants = _variants(base, rules)
    rows, summaries, warnings = [], [], []
    for index, (rule, variant) in enumerate(variants.items()):
        row, summary = _measure(variant, part_of(progress, index, len(variants)))
        rows.append({"clearing": rule, **row})
        summaries.append(summary)
        warnings += [f"Warning: by {rule}, {warning}." for warning in run_warnings(summary)]
    table = pd.DataFrame(rows)
    best = table["cost"].min()
    table.insert(2, "run_gap", (table["cost"] - best) / (abs(best) or math.nan))
    columns: dict[str, Column] = {
        "clearing": ("Rule", str),
        "cost": (f"Cost, {base.spec.currency}", digits(2)),
        "run_gap": ("Run gap, %", digits(2, 100)),
        "book_gap": ("Book gap, %", digits(3, 100)),
        "co2_kg": ("CO2, kg", digits(1)),
        "starts": ("Starts", digits(0)),
        "unserved_kwh": ("Unserved, kWh", digits(1)),
        **undone_columns(table),
        "demand_correlation": ("Follows", digits(3)),
        "dispatch_us": ("Time, µs", digits(0)),
    }
    left_out = without_factor(base, "co2", *summaries)
    if not table["co2_kg"].any():
        del columns["co2_kg"]
    columns = filled(table, columns)
    notes = [
        *cheapest(table["clearing"], table["cost"], base.spec.currency),
        "Cost counts the change in stored energy at its worth.",
        *undone_notes(table),
        *(sentence for name, sentence in _MEANINGS.items() if name in columns),
    ]
    if left_out:
        state = "is only a part of the whole" if "co2_kg" in columns else "is not known"
        notes.append(f"CO2 {state}: there is {no_factor_for(left_out)}.")
    if base.ownership and table["cost"].round(2).nunique() == 1 < len(table):
        notes.append(
            "Households run their own devices, whatever the rule. To compare the ways in which "
            "they share, use --sharing."
        )
    has_starts = any(source.start_cost or source.cold_start_cost for source in base.spec.source)
    if has_starts and table["book_gap"].max() > _NOTABLE_GAP:
        notes.append(
            "A book's optimum charges a whole start to one interval, so it may start late."
        )
    drawn = {name: (_TITLES.get(name, own), show) for name, (own, show) in columns.items()}
    del drawn["clearing"]
    charts = differing_bars(table, table["clearing"], drawn)
    title = f"{base.name}: clearing rules over {base.clock.steps:,} intervals"
    return Study("compare", title, table, notes + warnings, columns, charts)


def _variants(base: Scenario, rules: Sequence[str] | None) -> dict[str, Scenario]:
    """All are loaded before any runs, so that a mistake shows at once."""
    variants = {}
    # `salhe` is slow, and has other aims than cost.
    usual = [*(rule for rule in RULES if rule != "salhe"), base.spec.market.clearing]
    for rule in rules or dict.fromkeys(usual):
        try:
            variants[rule] = base.with_overrides({"market.clearing": rule})
        except InputError as error:
            if rules:
                raise
            _log.warning("%s is left out: %s", rule, error)
    return variants


class _Meter:
    """Times a rule, and sets each interval's first schedule against that book's optimum."""

    def __init__(self, clearing: Rule) -> None:
        self._clearing, self._interval = clearing, -1
        self.seconds: list[float] = []
        self.cost = self.optimum = 0.0

    def __call__(self, book: OrderBook) -> Schedule:
        began = time.perf_counter()
        schedule = self._clearing(book)
        seconds = time.perf_counter() - began
        if book.terms.interval != self._interval:
            self._interval = book.terms.interval
            self.seconds.append(seconds)
            self.cost += whole_cost_as_bid(book, schedule)
            self.optimum += _optimum(book)
        return schedule


def _optimum(book: OrderBook) -> float:
    """With no spinning reserve, as each rule holds its own."""
    try:
        best = clear(book.with_terms(book.terms._replace(reserve=0.0)), exact)
    except SolverMissingError:
        return math.nan
    return math.nan if best.gap else whole_cost_as_bid(book, best)


def _measure(
    scenario: Scenario, progress: Progress | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    model = MicrogridModel(scenario, collect=False)
    controller = model.simulation.controller
    meter = controller.clearing = _Meter(controller.clearing)
    summary, history = finish(model, progress).summary, model.history()
    p_kw = history.recorded.awarded("p_kw")
    demand_kw = history.wanted_kw().sum(axis=1) - p_kw[:, history.rows.flexible].sum(axis=1)
    series = np.array([p_kw[:, : history.rows.stores.stop].sum(axis=1), demand_kw])
    # A plan is made in a few intervals for all, and pays no heed to the bids of storage.
    planned = model.simulation.rule_plans_ahead
    excess = math.nan if planned or controller.trading else meter.cost - meter.optimum
    if abs(excess) <= 1e-9 * max(abs(meter.optimum), 1.0):
        excess = 0.0
    seconds = sorted(meter.seconds)
    if not planned:
        del seconds[math.ceil(0.95 * len(seconds)) :]  # these hold the loading of compiled code
    row = {
        "cost": summary["adjusted_cost"],
        "book_gap": excess / (abs(meter.optimum) or math.nan),
        **{name: summary[name] for name in _FROM_SUMMARY},
        "demand_correlation": np.corrcoef(series)[0, 1] if series.std(1).min() > 1e-9 else math.nan,
        "dispatch_us": 1e6 * np.mean(seconds) if seconds else math.nan,
        **{name: summary[name] for name in LEFT_UNDONE},
    }
    return row, summary
