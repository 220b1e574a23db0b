"""The report. It leads with what its scenario is about, and ends with the details."""

from collections.abc import Iterable, Iterator
from html import escape

from mgcc.runs.errors import InputError
from mgcc.runs.results.charts import extremes, fragments, households, months, timeline, words
from mgcc.runs.results.charts.feeder import feeder_diagram
from mgcc.runs.results.charts.fragments import amount
from mgcc.runs.results.charts.period import Moment, Period, has_network
from mgcc.runs.results.charts.plots import MOMENT_CHARTS
from mgcc.runs.results.charts.sheet import PAGE
from mgcc.runs.results.charts.style import Figure
from mgcc.runs.results.charts.time_axis import TimeAxis
from mgcc.runs.results.figures.monthly import has_monthly_table
from mgcc.runs.results.figures.security import security_sentences
from mgcc.runs.results.figures.warnings import count_of_intervals, run_warnings
from mgcc.runs.results.report.document import Document, folded, paragraph
from mgcc.runs.results.report.headline import headline, notes_on_the_cost
from mgcc.runs.results.report.notable import close_up, notable_intervals
from mgcc.runs.results.report.whole_run import WholeRun
from mgcc.runs.results.stores import Store

_FEEDER_CHARTS = ("voltage", "loading", "taps")
_MONTH_H = 28 * 24


def report_page(store: Store) -> str:
    summary, scenario = store.summary, store.scenario
    if not summary["intervals"]:
        raise InputError("no interval has run, so there is nothing to report")
    run, market = WholeRun(store), scenario.spec.market
    page, moments = _Page(run), notable_intervals(run)
    *leading, others = map(fragments.tiles, headline(run))
    warnings = [*scenario.money_warnings, *run_warnings(summary)]
    body = [
        paragraph(scenario.spec.description),
        paragraph(
            f"{count_of_intervals(summary['intervals'])} of {summary['step_minutes']:g} minutes "
            f"from {scenario.clock.local_time(0):%Y-%m-%d %H:%M %Z}, cleared by {market.clearing} "
            f"in {market.mode} mode with {market.pricing} pricing."
        ),
        *(f'<div class="lead">{row}</div>' for row in leading),
        others,
        paragraph(" ".join(notes_on_the_cost(run))),
        *(paragraph(f"Warning: {warning}.", "warning") for warning in warnings),
        *page.households(),
        *(page.months() if run.is_for_sizing else ()),
        *page.large_grid(),
        *page.over_time(*next(iter(moments.items()))),
        *(() if run.is_for_sizing else page.months()),
        "<h2>Intervals worth a look</h2>",
        '<nav id="choices">',
        *(f"<button>{escape(reason)}</button>" for reason in moments.values()),
        "</nav>",
        *(page.moment(Moment(store, interval)) for interval in moments),
        *_bills(run),
        *_files_read(run),
    ]
    return page.html(summary["scenario"], body)


class _Page(Document):
    def __init__(self, run: WholeRun) -> None:
        super().__init__()
        self._run, self._time = run, TimeAxis(run)

    def _drawn(self, figures: Iterable[Figure], kind: str) -> str:
        return self.grid((figure for figure in figures if figure["data"]), kind)

    def _timeline(self, period: Period, time: TimeAxis, names: Iterable[str]) -> str:
        return self._drawn((timeline.CHARTS[name](period, time) for name in names), "timeline")

    def households(self) -> Iterator[str]:
        if self._run.summary.get("community"):
            table, currency = self._run.store.table("households"), self._run.currency
            figures = (chart(table, currency) for chart in (households.savings, households.bills))
            yield "<h2>Households</h2>"
            yield self._drawn(figures, "timeline")
            yield folded(households.household_table(table, currency), len(table), "households")

    def months(self) -> Iterator[str]:
        run = self._run
        if has_monthly_table(run.summary) and len(run.span) * run.scenario.clock.hours >= _MONTH_H:
            table = run.store.table("monthly")
            yield "<h2>By month</h2>"
            if len(table) > 1:
                yield self.grid([months.energy_by_month(table)], "timeline")
            yield months.month_table(table, run.scenario, run.summary["fuel_unit"])

    def large_grid(self) -> Iterator[str]:
        if (run := self._run).is_large_grid:
            charts = (extremes.voltage_range, extremes.peak_loading)
            yield "<h2>Voltage and loading</h2>"
            yield self.grid([extremes.worst_case(run, run.extremes, PAGE)], "moment")
            yield self._drawn((chart(run, run.extremes) for chart in charts), "timeline")
            yield self._timeline(run, self._time, _FEEDER_CHARTS)

    def over_time(self, focus: int, reason: str) -> Iterator[str]:
        run, unit = self._run, self._time.unit
        shown_above = _FEEDER_CHARTS if run.is_large_grid else ()
        yield "<h2>Over time</h2>"
        if unit:
            extreme = "bands, voltages and loading" if run.has_voltages else "bands"
            yield paragraph(f"Each {unit} shows its mean, but {extreme} show its extremes.")
        yield self._timeline(run, self._time, (n for n in timeline.CHARTS if n not in shown_above))
        if told := [f"{own[0].upper()}{own[1:]}." for own in security_sentences(run.summary)]:
            yield paragraph(f"Islanding risk. {' '.join(told)}")
        if unit:
            clock = run.scenario.clock
            length, span = close_up(clock, len(run.span), focus)
            period = Period(run.store, span)
            yield f"<h2>{length} around {escape(clock.label(focus))}</h2>"
            yield paragraph(f"The marked interval: {reason.lower()}.")
            yield self._timeline(period, TimeAxis(period, focus), timeline.CHARTS)

    def moment(self, moment: Moment) -> str:
        def charts(*names: str) -> str:
            return self._drawn((MOMENT_CHARTS[name](moment) for name in names), "moment")

        run, scenario = self._run, moment.scenario
        costs = (run.column(n)[: moment.interval + 1].sum() for n in ("cost", "grid_only_cost"))
        parts = [
            f"<h3>{escape(moment.label)}</h3>",
            fragments.headline(moment, *costs),
            paragraph(words.what_happened(moment), "warning"),
            paragraph(words.why_this_price(moment)),
            charts("order_book", "redispatch"),
        ]
        if has_network(scenario):
            parts.append(paragraph(words.where_it_is_stressed(moment)))
            if run.is_large_grid:
                parts.append(self.grid([feeder_diagram(scenario, moment, PAGE)], "moment"))
                parts.append(charts("voltage_profile"))
            else:
                parts.append(charts("feeder", "voltage_profile"))
        if run.store.tree and moment.row["supply"] == "grid":
            parts += [paragraph(words.what_if_islanded(moment)), charts("tree", "frequency")]
        count = len(scenario.inventory.devices)
        parts.append(folded(fragments.awards(moment), count, "agents, with their bids and awards"))
        return f"<section>{''.join(parts)}</section>"


def _files_read(run: WholeRun) -> Iterator[str]:
    # The results of release 1.0 do not say.
    if lines := run.summary.get("files_read"):
        items = "".join(f"<li>{escape(line)}</li>" for line in lines)
        yield "<h2>How each file was read</h2>"
        yield folded(f"<ul>{items}</ul>", len(lines), "series")


def _bills(run: WholeRun) -> Iterator[str]:
    bills, currency = run.store.table("bills"), run.currency
    columns = {
        "energy_kwh": ("kWh", 1),
        "heat_kwh": ("Heat, kWh", 1),
        "fuel": ("Fuel", 1),
        "running_hours": ("Running, h", 1),
        "make_whole": (f"Make-whole, {currency}", 2),
        "payment": (f"Payment, {currency}", 2),
        "cost": (f"Cost, {currency}", 2),
        "profit": (f"Profit, {currency}", 2),
        "capital_cost": (f"Capital, {currency}", 2),
    }
    shown = {name: own for name, own in columns.items() if name in bills and bills[name].any()}
    rows = [
        [
            *(bill["agent"], bill["kind"]),
            *(
                amount(bill[name], digits).replace("none", "")
                for name, (_, digits) in shown.items()
            ),
        ]
        for bill in bills.to_dict("records")
        if bill["kind"] != "grid" or run.scenario.spec.grid
    ]
    header = ["Agent", "Kind", *(title for title, _ in shown.values())]
    yield "<h2>Bills for the whole run</h2>"
    yield paragraph(
        "Energy is positive when it is supplied, and a payment when it is received."
        + " Profit is before the cost of capital." * ("capital_cost" in shown)
    )
    yield folded(fragments.agent_table(header, rows, 2), len(rows), "bills")
