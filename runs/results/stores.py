"""Where the figures of a run come from: the model's arrays, or a results folder."""

from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from mgcc.grid.security.tree import Tree
from mgcc.runs.errors import InputError, located
from mgcc.runs.inputs.scenario.loading import Scenario, load_scenario, load_stored_scenario
from mgcc.runs.inputs.text_files import read_tables
from mgcc.runs.results.figures.summary import Totals, check_format
from mgcc.runs.results.files.folder import RESOLVED, SUMMARY, TREE
from mgcc.runs.results.files.resolved import copy_resolved, write_resolved
from mgcc.runs.results.files.table_files import load_table, table_path
from mgcc.runs.results.history import History
from mgcc.runs.results.tables.by_interval import TABLES


class Store(Protocol):
    @property
    def summary(self) -> dict[str, Any]: ...

    @property
    def scenario(self) -> Scenario: ...

    @property
    def tree(self) -> Tree | None: ...

    def table(self, name: str, span: range | None = None) -> pd.DataFrame:
        """A table of the caller's own, for the whole run or for some of its intervals."""

    def pieces(self, span: range) -> Iterator[range]:
        """At least one; the tables of each are small enough to hold."""

    def write_scenario(self, folder: Path) -> None: ...


When = int | str | datetime


def interval_of(store: Store, when: When, beyond: int = 0) -> int:
    """From an interval's number, negative from the end, or a moment on the local clock."""
    count = store.summary["intervals"]
    if isinstance(when, Integral):
        interval = int(when) + count * (int(when) < 0)
    else:
        interval = store.scenario.clock.interval_at(str(when))
    if not 0 <= interval < count + beyond:
        raise InputError(f"{when} is not among the run's {count} intervals")
    return int(interval)


class FreshRun:
    def __init__(self, history: History) -> None:
        self._history = history
        self.scenario = history.scenario
        self.tree = history.trained.tree if history.trained else None

    def __getstate__(self) -> dict[str, Any]:
        """The totals hold functions, and are worked out again when they are needed."""
        return {name: own for name, own in vars(self).items() if name != "totals"}

    @cached_property
    def totals(self) -> Totals:
        totals = Totals(self.scenario)
        for piece in self.pieces(range(self._history.span.start, self._history.span.stop)):
            totals.add(self._history.between(piece.start, piece.stop))
        return totals

    @cached_property
    def summary(self) -> dict[str, Any]:
        return self.totals.summary()

    def table(self, name: str, span: range | None = None) -> pd.DataFrame:
        if name == "bills":
            return self.totals.bills()
        if name == "monthly":
            return self.totals.monthly()
        if name == "households":
            return self.totals.households()
        history = self._history if span is None else self._history.between(span.start, span.stop)
        return TABLES[name](history)

    def pieces(self, span: range) -> Iterator[range]:
        """The chunks of a run that is written as it goes, so that both ways give the same bytes."""
        size = self._history.recorded.chunk_steps
        for start in range(span.start - span.start % size, max(span.stop, span.start + 1), size):
            yield range(max(start, span.start), min(start + size, span.stop))

    def write_scenario(self, folder: Path) -> None:
        write_resolved(self.scenario, self._history.passed_policies, folder)


class SavedRun:
    """Reading a folder never runs a script that its scenario names."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()
        self._tables: dict[str, pd.DataFrame] = {}
        with located(folder / SUMMARY):
            self.summary = read_tables(folder / SUMMARY)
            check_format(self.summary)
            versioned = isinstance(self.summary.get("format"), int)
            if not (versioned and {"zone", "intervals"} <= set(self.summary)):
                raise InputError("this is not the summary of a run")

    @cached_property
    def scenario(self) -> Scenario:
        # Results with no `files_read` are from a release that read some files differently.
        load = load_scenario if "files_read" in self.summary else load_stored_scenario
        return load(self._folder / RESOLVED)

    @cached_property
    def tree(self) -> Tree | None:
        if not self.summary.get("tree_test"):
            return None
        with located(self._folder / TREE):
            try:
                return Tree.from_dict(read_tables(self._folder / TREE))
            except (KeyError, TypeError):
                raise InputError("this is not a stored tree") from None

    def table(self, name: str, span: range | None = None) -> pd.DataFrame:
        path = table_path(self._folder, name)
        if name not in self._tables:
            try:
                self._tables[name] = load_table(path, self.summary["zone"])
            except (OSError, ValueError) as error:
                raise InputError(f"{path} cannot be read: {error}") from None
        table = self._tables[name]
        if span is None:
            return table.copy()
        self._check_shape(name, table)
        first, end = (self.scenario.clock.local_time(edge) for edge in (span.start, span.stop))
        rows = table[(table["time"] >= pd.Timestamp(first)) & (table["time"] < pd.Timestamp(end))]
        return rows.reset_index(drop=True)

    def _check_shape(self, name: str, table: pd.DataFrame) -> None:
        """Charts find an agent's row by its position, so an edited file would mislead them."""
        feeder, steps = self.scenario.feeder, self.summary["intervals"]
        keys = {
            "dispatch": ("agent", [device.name for device in self.scenario.inventory.devices]),
            "buses": ("bus", feeder.buses),
            "branches": ("branch", [branch.name for branch in feeder.branches()]),
        }
        whole = "time" in table and table["time"].is_monotonic_increasing
        if name in keys:
            key, names = keys[name]
            whole = whole and key in table and table[key].tolist() == names * steps
        if not whole or (name == "intervals" and len(table) != steps):
            raise InputError(f"{table_path(self._folder, name)} was changed after the run wrote it")

    def pieces(self, span: range) -> Iterator[range]:
        yield span

    def write_scenario(self, folder: Path) -> None:
        copy_resolved(self._folder, folder)
