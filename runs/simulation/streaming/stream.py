"""Stepping a model that holds one chunk at a time."""

import logging
import shutil
import time
from dataclasses import replace
from typing import Any

import pandas as pd

from mgcc.runs.results.figures.summary import Totals
from mgcc.runs.results.files.resolved import copy_resolved
from mgcc.runs.results.files.table_files import TableFiles
from mgcc.runs.results.history import History
from mgcc.runs.results.results import write_overview
from mgcc.runs.results.stores import FreshRun
from mgcc.runs.results.tables.by_interval import TABLES, interval_tables
from mgcc.runs.simulation.one_core import one_core
from mgcc.runs.simulation.progress import Progress
from mgcc.runs.simulation.streaming.chunked_model import ChunkedModel
from mgcc.runs.simulation.streaming.journal import Journal
from mgcc.runs.simulation.streaming.stopping import Stopped, stop_requests
from mgcc.runs.simulation.streaming.unfinished import UnfinishedRun

SAVE_EVERY_S = 10.0
_REPORT_EVERY_S = 0.05
_REPLAYED_AT_ONCE = 64
_log = logging.getLogger(__name__)


class Stream:
    """It sums the chunks up and keeps none."""

    def __init__(self, model: ChunkedModel, progress: Progress | None) -> None:
        self._model, self._progress, self._totals = model, progress, Totals(model.setup)
        self._reported = -_REPORT_EVERY_S

    def run(self) -> dict[str, Any]:
        """The summary. Raises `Stopped` after Ctrl-C."""
        model, first = self._model, self._model.interval
        try:
            with one_core, stop_requests(lambda: model.interval > first) as stop:
                while model.running and not stop.is_set():
                    if model.full:
                        self._take(model.drain())
                    model.step()
                    self._stepped()
                self._take(last := model.history())
                self._end(last)
        finally:
            model.close()
        summary = self._totals.summary()
        if summary["intervals_left"]:
            raise Stopped(model.setup, summary)
        return summary

    def _stepped(self) -> None:
        self._report()

    def _report(self) -> None:
        model, now = self._model, time.monotonic()
        if self._progress and (now - self._reported >= _REPORT_EVERY_S or not model.running):
            self._progress(model.interval, model.setup.clock.steps)
            self._reported = now

    def _take(self, chunk: History) -> None:
        self._totals.add(chunk)

    def _end(self, last: History) -> None:
        pass


class WrittenStream(Stream):
    """It writes each chunk to the journal and the tables, after replaying what the journal has."""

    def __init__(
        self, model: ChunkedModel, progress: Progress | None, folder: UnfinishedRun
    ) -> None:
        super().__init__(model, progress)
        self._folder, self._saved = folder, time.monotonic()
        self._files = TableFiles(folder.tables, folder.order.parquet)

    def run(self) -> dict[str, Any]:
        try:
            shutil.rmtree(self._folder.tables, ignore_errors=True)
            self._folder.tables.mkdir()
            self._replay()
            return super().run()
        finally:
            self._model.close()
            self._files.abandon()

    def _replay(self) -> None:
        model, same = self._model, True
        for recorded, seconds in self._folder.journal.to_replay():
            if model.full:
                self._write(model.drain())
            for start in range(0, recorded.steps, _REPLAYED_AT_ONCE):
                same &= model.replay(
                    recorded.rows(slice(start, start + _REPLAYED_AT_ONCE)), seconds
                )
                self._report()
        self._saved = time.monotonic()
        if not same:
            _log.warning(
                "a policy no longer bids as it did, so the rest may differ from an unbroken run; "
                "it was changed, or draws lots without view.rng"
            )

    def _stepped(self) -> None:
        self._report()
        if time.monotonic() - self._saved >= SAVE_EVERY_S:
            self._save(self._model.history())

    def _save(self, chunk: History) -> None:
        self._folder.journal.write(chunk)
        self._saved = time.monotonic()

    def _take(self, chunk: History) -> None:
        self._save(chunk)
        self._write(chunk)

    def _write(self, chunk: History) -> None:
        self._totals.add(chunk)
        for name in interval_tables(chunk.scenario.ownership is not None):
            self._files.append(name, TABLES[name](chunk))

    def _end(self, last: History) -> None:
        folder = self._folder
        for name, table in self._totals.tables().items():
            self._files.append(name, table)
        self._files.close()
        copy_resolved(folder.folder, folder.tables)
        store = _JournalledRun(last, self._totals, folder.journal)
        write_overview(store, folder.tables, folder.order.report)
        folder.publish(finished=not store.summary["intervals_left"])


class _JournalledRun(FreshRun):
    """For the report, which asks for a piece of the run at a time."""

    def __init__(self, last: History, totals: Totals, journal: Journal) -> None:
        super().__init__(last)
        self.totals, self._journal, self._latest = totals, journal, last

    def table(self, name: str, span: range | None = None) -> pd.DataFrame:
        if span is None:
            return super().table(name)
        size, parts = self._latest.recorded.chunk_steps, []
        for piece in self.pieces(span):
            index = piece.start // size
            if self._latest.first != index * size:
                recorded, _ = self._journal.read(index)
                self._latest = replace(self._latest, recorded=recorded, first=index * size)
            parts.append(TABLES[name](self._latest.between(piece.start, piece.stop)))
        return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
