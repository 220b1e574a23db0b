"""Running a study for the command line."""

import json
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path

import typer

from mgcc.runs.cli.terminal import INTERRUPTED, SOME_FAILED, show_progress
from mgcc.runs.results.files.replacing import check_files
from mgcc.runs.studies.study import Study, file_names


def show_study(
    kind: str, make: Callable[..., Study], out: Path | None, overwrite: bool, as_json: bool
) -> None:
    names = file_names(kind)
    if out:
        check_files(out, kind, names, overwrite)
    with redirect_stdout(sys.stderr if as_json else sys.stdout), show_progress() as progress:
        study = make(progress=progress)
    if out:
        study.save(out, overwrite=overwrite)
    _tell(study, out, as_json)


def show_sweep(make: Callable[..., Study], out: Path, as_json: bool) -> None:
    try:
        with show_progress() as progress:
            study = make(progress=progress or _log_tenths)
    except KeyboardInterrupt:
        print("Stopped. The finished runs are kept; the same command goes on.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    _tell(study, out, as_json)
    if study.table["failed"].any():
        print(
            f"error: some runs failed; see the column error in {out / 'sweep.csv'}", file=sys.stderr
        )
        raise typer.Exit(SOME_FAILED)


def _log_tenths(done: int, total: int) -> None:
    """In place of a bar, for the log of a job."""
    if done and 10 * done // total > 10 * (done - 1) // total:
        print(f"{done:,} of {total:,} runs are done", file=sys.stderr)


def _tell(study: Study, out: Path | None, as_json: bool) -> None:
    if as_json:
        print(json.dumps(study.records(), indent=2))
    else:
        print(study)
        page = out and out / file_names(study.kind)[1]
        print(f"The plots are in {page}." if page else "For the plots, add --out DIR.")
