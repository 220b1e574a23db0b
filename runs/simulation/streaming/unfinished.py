"""The folder in which a run is written until it ends, so that earlier results stay whole."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path

from mgcc.agents.errors import PolicyError
from mgcc.runs.errors import InputError, located
from mgcc.runs.inputs.scenario.loading import Scenario, load_scenario
from mgcc.runs.inputs.text_files import read_tables
from mgcc.runs.results.figures.summary import FORMAT, check_format
from mgcc.runs.results.files.file_list import list_of, write_list
from mgcc.runs.results.files.folder import (
    GROWING_TABLES,
    INPUTS,
    ORDER,
    RESOLVED,
    RUN,
    RUN_FILES,
    UNFINISHED,
    entries_under,
    held,
    remove,
    scratch_in,
    writing_to,
)
from mgcc.runs.results.files.ownership import users_files_in_unfinished, users_inputs
from mgcc.runs.results.files.replacing import check_folder, check_resumable, publish
from mgcc.runs.results.files.resolved import data_files, write_resolved
from mgcc.runs.simulation.code_digest import code_digest
from mgcc.runs.simulation.streaming.journal import Journal


@dataclass(frozen=True)
class Order:
    """What was asked for, beyond the scenario."""

    scenario: str
    passed_policies: list[str]
    report: bool
    parquet: bool
    format: int = FORMAT
    # Digests, as a journal can be continued only by the code and the scenario that began it.
    code: str = ""
    resolved: str = ""


class UnfinishedRun:
    def __init__(self, out: Path, order: Order) -> None:
        self.out, self.order, self.folder = out, order, out / UNFINISHED
        self.journal, self.tables = Journal(self.folder), self.folder / GROWING_TABLES

    def sign(self, folder: Path) -> None:
        """Write the order beside the scenario in `folder`, as one for this code."""
        self.order = replace(self.order, code=code_digest(), resolved=_resolved_digest(folder))
        draft = folder / f"{ORDER}.tmp"
        draft.write_text(json.dumps(asdict(self.order), indent=2) + "\n", "utf-8")
        draft.replace(folder / ORDER)

    def scenario(self) -> Scenario:
        if _resolved_digest(self.folder) != self.order.resolved:
            raise InputError(f"{self.folder / RESOLVED} was changed; undo that, or start afresh")
        return replace(load_scenario(self.folder / RESOLVED), name=self.order.scenario)

    def publish(self, finished: bool) -> None:
        """Move the tables into place. A run that has not finished keeps its journal."""
        check_resumable(self.out)  # the user may have put something here while it ran
        # With the journal go the originals of mended scripts, so their copies are the user's.
        theirs = users_inputs(self.folder) if finished else []
        unlisted = [path.relative_to(self.folder).as_posix() for path in theirs]
        publish(self.tables, self.out, RUN, RUN_FILES, unlisted)
        if finished:
            remove(self.folder)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """An error says how to go on."""
        try:
            with writing_to(self.out):
                yield
        except (InputError, PolicyError) as error:
            if self.journal.empty:
                raise
            kept = f"what has run is kept; to go on: mgcc run --resume {self.out}"
            raise type(error)(f"{error}\n{kept}") from error.__cause__


def _resolved_digest(folder: Path) -> str:
    return hashlib.sha256((folder / RESOLVED).read_bytes()).hexdigest()[:16]


@contextmanager
def begin(out: Path, scenario: Scenario, order: Order, overwrite: bool) -> Iterator[UnfinishedRun]:
    """A run that fails before it has anything to keep leaves no trace."""
    check_folder(out, overwrite, data_files(scenario))
    run = UnfinishedRun(out, order)
    with held(out):
        check_folder(out, overwrite)  # another run may have ended meanwhile
        try:
            with run.explaining():
                # The scenario may be the very one of the unfinished run that is replaced.
                with scratch_in(out) as scratch:
                    (draft := scratch / UNFINISHED).mkdir()
                    write_resolved(scenario, tuple(order.passed_policies), draft)
                    copies = [RESOLVED, *entries_under(draft, INPUTS)]
                    write_list(draft, RUN, list_of(draft, copies))
                    run.sign(draft)
                    remove(run.folder)
                    draft.replace(run.folder)
                yield run
        finally:
            with suppress(OSError):
                if run.journal.empty and not users_files_in_unfinished(out, with_inputs=True):
                    remove(run.folder)


@contextmanager
def take_up(out: Path) -> Iterator[UnfinishedRun]:
    with held(out):
        with located(out / UNFINISHED / ORDER):
            stored = read_tables(out / UNFINISHED / ORDER)
            check_format(stored)
            if missing := [own.name for own in fields(Order) if own.name not in stored]:
                raise InputError(f"it has no {missing[0]!r}, so the run has to be started afresh")
        run = UnfinishedRun(out, Order(**{own.name: stored[own.name] for own in fields(Order)}))
        with run.explaining():
            check_resumable(out)
            yield run
