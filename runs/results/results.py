"""The results of a run, fresh or read back from their folder."""

import json
import os
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from mgcc.runs.errors import InputError, located
from mgcc.runs.results.csv_files import read_table, write_table
from mgcc.runs.results.folder import INPUTS, RESOLVED, SUMMARY, TABLE_NAMES, drafting
from mgcc.runs.results.history import History
from mgcc.runs.results.resolved import write_resolved
from mgcc.runs.results.summary import FORMAT, summarise
from mgcc.runs.results.tables import make_table
from mgcc.runs.text_files import read_tables


class Results:
    """A `summary` dict and pandas tables, each made when it is first asked for."""

    def __init__(
        self,
        summary: dict[str, Any],
        make_table: Callable[[str], pd.DataFrame],
        write_scenario: Callable[[Path], None],
    ) -> None:
        self.summary = summary
        self._make_table, self._write_scenario = make_table, write_scenario
        self._tables: dict[str, pd.DataFrame] = {}

    @classmethod
    def of(cls, history: History) -> "Results":
        return cls(
            summarise(history),
            partial(make_table, history),
            partial(write_resolved, history.scenario, history.passed_policies),
        )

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

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        with drafting(Path(folder), overwrite) as draft:
            for name in TABLE_NAMES:
                write_table(self._make_table(name), draft / f"{name}.csv")
            self._write_scenario(draft)
            (draft / SUMMARY).write_text(json.dumps(self.summary, indent=2) + "\n", "utf-8")

    def __repr__(self) -> str:
        return f"Results({self.summary['scenario']!r}, {self.summary['intervals']} intervals)"

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            self._tables[name] = self._make_table(name)
        return self._tables[name]


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open a folder that `mgcc run --out` or `Results.save` wrote."""
    path = Path(folder).absolute()
    with located(Path(folder) / SUMMARY):
        summary = read_tables(path / SUMMARY)
        version = summary.get("format")
        if not isinstance(version, int):
            raise InputError("this is not the summary of a run")
        if version > FORMAT:
            raise InputError(f"format {version} is newer than {FORMAT}, the one known; update mgcc")
    return Results(summary, partial(_read, path, summary["zone"]), partial(_copy_scenario, path))


def _read(folder: Path, zone: str, name: str) -> pd.DataFrame:
    path = folder / f"{name}.csv"
    try:
        return read_table(path, zone)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}") from None


def _copy_scenario(source: Path, target: Path) -> None:
    shutil.copyfile(source / RESOLVED, target / RESOLVED)
    if (source / INPUTS).exists():
        shutil.copytree(source / INPUTS, target / INPUTS)
