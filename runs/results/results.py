"""The results of a run, fresh or read back from their folder."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.charts.plots import Plots
from mgcc.runs.results.export import interval_net
from mgcc.runs.results.figures.households import HOUSEHOLD_COLUMNS, METER_COLUMNS
from mgcc.runs.results.figures.monthly import MONTHLY_COLUMNS, has_monthly_table
from mgcc.runs.results.files.folder import REPORT, SUMMARY, TREE
from mgcc.runs.results.files.replacing import drafting
from mgcc.runs.results.files.resolved import data_files
from mgcc.runs.results.files.table_files import TableFiles
from mgcc.runs.results.report.page import report_page
from mgcc.runs.results.stores import SavedRun, Store, When, interval_of
from mgcc.runs.results.tables.by_interval import interval_tables


class Results:
    """The results of a run, from `run` or `load_results`.

    The tables are pandas data frames, which are made when they are first asked for. Powers are in
    kW and positive into the feeder, prices are per kWh, and a payment is positive when received.

    Attributes:
        summary: The figures of the whole run, as a dict.
        plot: The charts, as in `results.plot.dispatch()`.
    """

    def __init__(self, store: Store) -> None:
        self.summary = dict(store.summary)
        self.plot = Plots(store)
        self._store = store
        self._tables: dict[str, pd.DataFrame] = {}

    @property
    def scenario(self) -> Scenario:
        """The scenario as it was run."""
        return self._store.scenario

    @property
    def intervals(self) -> pd.DataFrame:
        """A row for each interval."""
        return self._table("intervals")

    @property
    def dispatch(self) -> pd.DataFrame:
        """A row for each interval and agent."""
        return self._table("dispatch")

    @property
    def buses(self) -> pd.DataFrame:
        """The voltage for each interval and bus."""
        return self._table("buses")

    @property
    def branches(self) -> pd.DataFrame:
        """The loading for each interval and line or transformer."""
        return self._table("branches")

    @property
    def bills(self) -> pd.DataFrame:
        """A row for each agent, the grid and the operator, over the whole run."""
        return self._table("bills")

    @property
    def monthly(self) -> pd.DataFrame:
        """A row for each calendar month; empty for the results of release 1.0."""
        if not has_monthly_table(self.summary):
            return pd.DataFrame(columns=list(MONTHLY_COLUMNS))
        return self._table("monthly")

    @property
    def households(self) -> pd.DataFrame:
        """A row for each household, with its bill and what it saved; empty without households."""
        if not self.summary.get("community"):
            return pd.DataFrame(columns=list(HOUSEHOLD_COLUMNS))
        return self._table("households")

    @property
    def meters(self) -> pd.DataFrame:
        """A row for each interval and household; empty without households."""
        if not self.summary.get("community"):
            return pd.DataFrame(columns=["time", "household", *METER_COLUMNS])
        return self._table("meters")

    @property
    def bids(self) -> pd.DataFrame:
        """The order books: a row for each interval and part of a bid."""
        return self._table("bids")

    @property
    def trades(self) -> pd.DataFrame:
        """The ledger of a bilateral market, a row for each deal; empty under any other rule."""
        return self._table("trades")

    @property
    def events(self) -> pd.DataFrame:
        """A row for each loss or return of the grid, a unit or a branch."""
        return self._table("events")

    @property
    def optima(self) -> pd.DataFrame:
        """What `salhe` found, a row for each interval and optimum; empty under any other rule."""
        return self._table("optima")

    @property
    def cycles(self) -> pd.DataFrame:
        """When appliances asked to start, and when they did."""
        return self._table("cycles")

    @property
    def forecasts(self) -> pd.DataFrame:
        """A row for each interval and kind of series that is forecast; empty with foresight."""
        return self._table("forecasts")

    def to_pandapower(self, when: When = -1) -> Any:
        """The feeder and every agent's power in one interval, as a net for `runpp`.

        Args:
            when: The interval's number, which counts from the end if negative, or a local time.
        """
        return interval_net(self._store, interval_of(self._store, when))

    def report(self) -> str:
        """The run as one HTML page that needs no other file."""
        return report_page(self._store)

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        report: bool = True,
        parquet: bool = False,
    ) -> None:
        """Write the tables, the summary and the scenario to a folder, whole or not at all.

        Args:
            folder: It is made if it does not exist.
            overwrite: Whether to replace what an earlier run wrote there. Other files never are.
            report: Whether to write `report.html` too.
            parquet: Whether to write the tables as Parquet, and not as CSV.
        """
        store = self._store
        inputs = [] if isinstance(store, SavedRun) else data_files(store.scenario)
        with drafting(Path(folder), overwrite, inputs) as draft:
            files = TableFiles(draft, parquet)
            try:
                has_households = bool(store.summary.get("community"))
                for piece in store.pieces(range(store.summary["intervals"])):
                    for name in interval_tables(has_households):
                        files.append(name, store.table(name, piece))
                for name in ("bills", "households") if has_households else ("bills",):
                    files.append(name, store.table(name))
                if has_monthly_table(store.summary):
                    files.append("monthly", store.table("monthly"))
                files.close()
            finally:
                files.abandon()
            store.write_scenario(draft)
            write_overview(store, draft, report)

    def __repr__(self) -> str:
        return f"Results({self.summary['scenario']!r}, {self.summary['intervals']} intervals)"

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            self._tables[name] = self._store.table(name)
        return self._tables[name]


def write_overview(store: Store, folder: Path, report: bool) -> None:
    """The tree, the report and the summary."""
    if store.tree:
        (folder / TREE).write_text(json.dumps(asdict(store.tree)) + "\n", "utf-8")
    if report and store.summary["intervals"]:
        (folder / REPORT).write_text(report_page(store), "utf-8")
    (folder / SUMMARY).write_text(json.dumps(store.summary, indent=2) + "\n", "utf-8")


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open a folder that `mgcc run --out` or `Results.save` wrote."""
    return Results(SavedRun(Path(folder)))
