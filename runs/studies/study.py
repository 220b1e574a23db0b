"""A table of runs with its charts, for the terminal, a notebook or a folder."""

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from mgcc.runs.results.charts import fragments
from mgcc.runs.results.charts.style import Figure, to_plotly
from mgcc.runs.results.files.csv_files import write_table
from mgcc.runs.results.files.replacing import drafting_files
from mgcc.runs.results.report.document import Document, paragraph

Column = tuple[str, Callable[[Any], str]]  # a heading, and how to show a value


def file_names(kind: str) -> tuple[str, str]:
    return f"{kind}.csv", f"{kind}.html"


def digits(count: int, factor: float = 1.0) -> Callable[[float], str]:
    return lambda value: "" if pd.isna(value) else fragments.amount(value * factor, count)


def _note(sentence: str) -> str:
    return paragraph(sentence, "warning" if sentence.startswith("Warning") else "note")


@dataclass(frozen=True, repr=False)
class Study:
    """What `compare`, `tradeoff` or `sweep` found. Print it for a table.

    Attributes:
        kind: The name of the command that made it.
        title: Its heading.
        table: A data frame with a row for each run, or of a sweep for each variant and metric.
        notes: Sentences on how to read the table, and any warnings of the runs.
        best: Of a sweep, the overrides of the variant with the lowest cost, or None.
        ranked_by: Of a sweep, the metric in `table` that is this cost.
    """

    kind: str
    title: str
    table: pd.DataFrame
    notes: list[str]
    _columns: Mapping[str, Column]
    _charts: list[Figure] = field(default_factory=list)
    _shown: pd.DataFrame | None = None  # the rows to print, if not all
    best: dict[str, Any] | None = None
    ranked_by: str | None = None

    def plots(self) -> list[Any]:
        """Its charts, as Plotly figures."""
        return [to_plotly(chart) for chart in self._charts]

    def records(self) -> list[dict[str, Any]]:
        """The table as plain JSON values."""
        rows: list[dict[str, Any]] = json.loads(
            self.table.to_json(None, orient="records", double_precision=15)
        )
        return rows

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the table as CSV, and an HTML page that needs no other file.

        Args:
            folder: It is made if it does not exist.
            overwrite: Whether to replace what an earlier study of this kind wrote there.
        """
        header, *rows = self._cells()
        page = Document()
        table, notes = fragments.agent_table(header, rows, 1), list(map(_note, self.notes))
        body = [*notes, table] if self.best else [table, *notes]  # the answer goes first
        body.append(page.grid(self._charts, "moment" if len(self._charts) == 1 else "timeline"))
        names = file_names(self.kind)
        with drafting_files(Path(folder), self.kind, names, overwrite) as draft:
            write_table(self.table, draft / names[0])
            (draft / names[1]).write_text(page.html(self.title, body), "utf-8")

    def __repr__(self) -> str:
        cells = self._cells()
        first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        lines = [
            "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in cells
        ]
        return "\n".join([self.title, "", *map(str.rstrip, lines), "", *self.notes])

    def _cells(self) -> list[list[str]]:
        rows = self.table if self._shown is None else self._shown
        columns = (
            [heading, *map(show, rows[name])] for name, (heading, show) in self._columns.items()
        )
        return [list(row) for row in zip(*columns, strict=True)]
