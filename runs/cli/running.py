"""Running one scenario for the command line."""

import json
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from mgcc.runs.cli.run_summary import describe_run
from mgcc.runs.cli.terminal import INTERRUPTED, show_progress
from mgcc.runs.results.files.folder import ORDER, UNFINISHED
from mgcc.runs.results.files.replacing import check_folder
from mgcc.runs.simulation.progress import Progress
from mgcc.runs.simulation.streaming.stopping import Stopped

if TYPE_CHECKING:
    from mgcc.runs.inputs.scenario.loading import Scenario

_Ran = tuple["Scenario", dict[str, Any]]


def show_run(
    load: Callable[[], "Scenario"],
    out: Path | None,
    overwrite: bool,
    report: bool,
    parquet: bool,
    as_json: bool,
) -> None:
    if out:
        check_folder(out, overwrite)
    scenario = load()
    from mgcc.runs.simulation.runner import run
    from mgcc.runs.simulation.streaming.chunked_model import ChunkedModel
    from mgcc.runs.simulation.streaming.stream import Stream

    def work(progress: Progress | None) -> _Ran:
        if out is None:
            model = ChunkedModel(scenario)
            return scenario, Stream(model, progress).run()
        options: dict[str, Any] = {"overwrite": overwrite, "report": report, "parquet": parquet}
        return scenario, run(scenario, progress=progress, out=out, **options).summary

    _show(work, out, as_json)


def show_resumed(folder: Path, as_json: bool) -> None:
    from mgcc.runs.simulation.runner import resume

    def work(progress: Progress | None) -> _Ran:
        results = resume(folder, progress=progress)
        return results.scenario, results.summary

    _show(work, folder, as_json)


def _show(work: Callable[[Progress | None], _Ran], out: Path | None, as_json: bool) -> None:
    def tell(scenario: "Scenario", summary: dict[str, Any]) -> None:
        print(json.dumps(summary, indent=2) if as_json else describe_run(scenario, summary, out))

    try:
        # Whatever a user's policy prints must not spoil the JSON.
        with redirect_stdout(sys.stderr if as_json else sys.stdout), show_progress() as progress:
            ran = work(progress)
    except KeyboardInterrupt as stop:
        if isinstance(stop, Stopped):
            tell(stop.scenario, stop.summary)
        resumable = out and (out / UNFINISHED / ORDER).exists()
        print(
            f"Stopped. To go on: mgcc run --resume {out}" if resumable else "Stopped.",
            file=sys.stderr,
        )
        raise typer.Exit(INTERRUPTED) from None
    tell(*ran)
