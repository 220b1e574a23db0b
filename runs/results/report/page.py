"""The report: headline figures, the run over time, its most telling intervals, and the bills."""

from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np

from mgcc.runs.errors import InputError
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.charts import fragments, households, timeline, words
from mgcc.runs.results.charts.fragments import Tile, amount
from mgcc.runs.results.charts.period import Moment, Period
from mgcc.runs.results.charts.plots import MOMENT_CHARTS
from mgcc.runs.results.charts.time_axis import TimeAxis
from mgcc.runs.results.figures.security import security_sentences
from mgcc.runs.results.figures.warnings import run_warnings
from mgcc.runs.results.report.document import Document, paragraph
from mgcc.runs.results.stores import Store

_CLOSE_UP_INTERVALS = 288
_LARGE_FEEDER_BUSES = 1000


def report_page(store: Store) -> str:
    summary, scenario = store.summary, store.scenario
    if not summary["intervals"]:
        raise InputError("no interval has run, so there is nothing to report")
    whole = Period(store, range(summary["intervals"]))
    moments = _notable(whole)
    page, market = _Page(), scenario.spec.market
    warnings = [*scenario.money_warnings, *run_warnings(summary)]
    body = [
        paragraph(scenario.spec.description),
        paragraph(
            f"{summary['intervals']:,} intervals of {summary['step_minutes']:g} minutes from "
            f"{scenario.clock.local_time(0):%Y-%m-%d %H:%M %Z}, cleared by {market.clearing} in "
            f"{market.mode} mode with {market.pricing} pricing."
        ),
        fragments.tiles(_headline(summary, scenario)),
        paragraph(_islanding(summary)),
        *(paragraph(f"Warning: {warning}.", "warning") for warning in warnings),
        *page.households(store),
        *page.over_time(whole, next(iter(moments))),
        "<h2>Intervals worth a look</h2>",
        '<nav id="choices">',
        *(f"<button>{escape(reason)}</button>" for reason in moments.values()),
        "</nav>",
        *(page.moment(Moment(store, interval), whole) for interval in moments),
        "<h2>Bills for the whole run</h2>",
        _bills(store),
        *_files_read(summary),
    ]
    return page.html(summary["scenario"], body)


class _Page(Document):
    def _timeline(self, period: Period, time: TimeAxis) -> str:
        drawn = (chart(period, time) for chart in timeline.CHARTS.values())
        return self.grid((figure for figure in drawn if figure["data"]), "timeline")

    def households(self, store: Store) -> Iterator[str]:
        if store.summary.get("community"):
            table, currency = store.table("households"), store.summary["currency"]
            figures = (chart(table, currency) for chart in (households.savings, households.bills))
            yield "<h2>Households</h2>"
            yield self.grid((figure for figure in figures if figure["data"]), "moment")
            yield households.household_table(table, currency)

    def over_time(self, whole: Period, focus: int) -> Iterator[str]:
        time = TimeAxis(whole)
        yield "<h2>Over time</h2>"
        if time.unit:
            yield paragraph(
                f"Each {time.unit} shows its mean; bands and voltages show its extremes."
            )
        yield self._timeline(whole, time)
        if time.unit:
            start = max(min(focus, len(whole.span)) - _CLOSE_UP_INTERVALS // 2, 0)
            close_up = Period(whole.store, whole.span[start : start + _CLOSE_UP_INTERVALS])
            yield f"<h2>Around {escape(whole.scenario.clock.label(focus))}</h2>"
            yield self._timeline(close_up, TimeAxis(close_up, focus))

    def moment(self, moment: Moment, whole: Period) -> str:
        def pair(sentence: str, *names: str) -> str:
            figures = [MOMENT_CHARTS[name](moment) for name in names]
            return paragraph(sentence) + self.grid((f for f in figures if f["data"]), "moment")

        costs = (whole.column(n)[: moment.interval + 1].sum() for n in ("cost", "grid_only_cost"))
        parts = [
            f"<h3>{escape(moment.label)}</h3>",
            fragments.headline(moment, *costs),
            paragraph(words.what_happened(moment), "warning"),
            pair(words.why_this_price(moment), "order_book", "redispatch"),
            pair(words.where_it_is_stressed(moment), "feeder", "voltage_profile"),
            pair(words.what_if_islanded(moment), "tree", "frequency"),
            fragments.awards(moment),
        ]
        return f"<section>{''.join(parts)}</section>"


def _notable(whole: Period) -> dict[int, str]:
    """Some intervals, each with what makes it stand out."""
    scenario, column = whole.scenario, whole.column
    redispatch_cost = column("redispatch_cost")
    scores = {
        "First without the grid": np.where(
            (column("off grid") == 1) & bool(scenario.spec.grid), 1, np.nan
        ),
        "Costliest redispatch": np.where(redispatch_cost > 0, redispatch_cost, np.nan),
        "Lowest voltage": -column("v_min_pu") if scenario.spec.feeder else np.array([np.nan]),
        "Highest price": column("price"),
        "Peak load": column("load_kw"),
        "Lowest risk": -column("risk") if whole.store.tree else np.array([np.nan]),
    }
    reasons: dict[int, str] = {}
    for reason, score in scores.items():
        if not np.isnan(score).all():
            interval = int(np.nanargmax(score))
            known = reasons.get(interval)
            reasons[interval] = f"{known}, {reason.lower()}" if known else reason
    # Every interval repeats the whole feeder and book, which would make a large page huge.
    size = max(len(scenario.feeder.buses), len(scenario.inventory.devices))
    return dict(list(reasons.items())[: 1 if size > _LARGE_FEEDER_BUSES else None])


def _headline(summary: dict[str, Any], scenario: Scenario) -> Iterator[Tile]:
    def energy(key: str) -> str:
        return amount(summary[key], 0, "kWh")

    costs = (summary["total_cost"], summary["grid_only_cost"])
    if community := summary.get("community"):
        yield from fragments.community_tiles(community, summary["currency"])
        # Against the grid alone, the market would be credited with everyone's PV.
        yield Tile("Cost", amount(costs[0], 2, summary["currency"]), "of the whole microgrid")
    else:
        yield fragments.cost_tile("Cost", *costs, scenario)
    if shortfall_cost := summary.get("shortfall_cost"):  # the results of release 1.0 lack it
        cost = amount(shortfall_cost, 2, summary["currency"])
        yield Tile("Missed charge and heat", cost, "not in the cost", True)
    yield Tile("Load served", energy("load_kwh"), f"peak {amount(summary['peak_kw'], 1, 'kW')}")
    yield Tile("Import", energy("import_kwh"), f"export {energy('export_kwh')}")
    yield Tile("CO₂", amount(summary["co2_kg"], 0, "kg"), f"losses {energy('loss_kwh')}")
    yield Tile(
        "Voltage, pu",
        fragments.voltage_range(summary["v_min_pu"], summary["v_max_pu"]),
        f"{summary['redispatch_intervals']:,} redispatched, "
        f"{summary['violation_intervals']:,} in violation",
        summary["violation_intervals"] > 0,
    )
    if summary["tree_test"]:
        insecure = summary["insecure_intervals"]
        yield Tile("Islanding risk", f"{insecure:,}", "insecure intervals", insecure > 0)


def _islanding(summary: dict[str, Any]) -> str:
    sentences = " ".join(f"{own[0].upper()}{own[1:]}." for own in security_sentences(summary))
    return sentences and f"Islanding risk. {sentences}"


def _files_read(summary: dict[str, Any]) -> Iterator[str]:
    # The results of release 1.0 do not say.
    if lines := summary.get("files_read"):
        yield "<h2>How each file was read</h2>"
        yield f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"


def _bills(store: Store) -> str:
    money = ("make_whole", "payment", "cost", "profit")
    rows = [
        [
            *(bill["agent"], bill["kind"]),
            *(amount(bill[name], 1) for name in ("energy_kwh", "heat_kwh")),
            *(amount(bill[name], 2) for name in money),
        ]
        for bill in store.table("bills").to_dict("records")
    ]
    currency = store.summary["currency"]
    titles = [f"{name.replace('_', '-').capitalize()}, {currency}" for name in money]
    return fragments.agent_table(["Agent", "Kind", "kWh", "Heat, kWh", *titles], rows, 2)
