"""Running every variant with every seed, and summing them up."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mgcc.agents.compiling import prepare_kernels
from mgcc.runs.errors import InputError, require_extra, suggest
from mgcc.runs.inputs.scenario import builtin
from mgcc.runs.inputs.scenario.loading import Scenario, ScenarioSource, load_scenario
from mgcc.runs.results.files.csv_files import write_table
from mgcc.runs.results.files.folder import held, writing_to
from mgcc.runs.results.files.replacing import drafting_files
from mgcc.runs.simulation.progress import Progress
from mgcc.runs.studies.study import Study
from mgcc.runs.studies.sweeps.findings import sweep_study
from mgcc.runs.studies.sweeps.finished_runs import (
    RUN_TABLE,
    SWEEP,
    FinishedRuns,
    check_sweep_folder,
)
from mgcc.runs.studies.sweeps.tables import (
    metrics_of,
    run_table,
)
from mgcc.runs.studies.sweeps.variants import Packer, checked_values

_log = logging.getLogger(__name__)


def sweep(
    scenario: Scenario | ScenarioSource = builtin.DEFAULT,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    out: str | os.PathLike[str],
    seeds: int = 1,
    metric: str = "total_cost",
    scheduler: str | None = None,
    workers: int | None = None,
    include: Sequence[str | os.PathLike[str]] = (),
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Study:
    """Run every combination of some settings in parallel, each with several seeds.

    In a script it has to stand under `if __name__ == "__main__":`.

    Args:
        scenario: A loaded scenario, or anything that `load_scenario` takes.
        vary: The values to try for each key, such as `{"grid.limit_kw": [20, 40]}`.
        out: The folder for the results. Runs that it holds already are not made again.
        seeds: How many seeds to use, from the scenario's own upwards.
        metric: The figure of the summary to print and plot. The study's `table` has them all.
            With households or a capital cost, the figure that ranks the variants is shown too.
        scheduler: The address of a running Dask cluster, in place of local processes.
        workers: How many local processes to start; by default one for each core.
        include: Files that scripts read, which are put beside them on the workers.
        overwrite: Whether to run afresh, if the folder holds another sweep.
        progress: A function that is told now and then how many runs are done, and of how many.
    """
    require_extra("cluster", "distributed")
    if workers is not None and (scheduler or workers < 1):
        raise InputError("workers is 1 or more, and only for a sweep without a scheduler")
    folder, values = Path(out), checked_values(vary or {}, seeds)
    check_sweep_folder(folder, overwrite)
    loaded = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    packer = Packer(loaded, list(map(Path, include)), metric)
    variants = packer.variants(values)
    planned = {v.run_name(k): (v, k) for v in variants if not v.error for k in range(seeds)}
    with held(folder), writing_to(folder):
        finished = FinishedRuns(folder, planned, overwrite)
        done = finished.outcomes
        if done:
            _log.info("%d of %d runs had finished already", len(done), len(planned))
        if waiting := {name: run for name, run in planned.items() if name not in done}:
            from mgcc.runs.studies.sweeps.cluster import connected, outcomes

            prepare_kernels()
            with connected(scheduler, workers, len(waiting)) as client:
                tell = progress or (lambda *_: None)
                tell(len(done), len(planned))
                for name, outcome in outcomes(client, waiting, packer.contents):
                    finished.keep(name, planned[name][0].labels, outcome)
                    _check_metric(metric.partition(".")[0], [outcome], whole=False)
                    tell(len(done), len(planned))
        _check_metric(metric, done.values(), whole=True)
        by_variant = [
            [{"error": v.error} if v.error else done[v.run_name(k)] for k in range(seeds)]
            for v in variants
        ]
        with drafting_files(folder, SWEEP, [RUN_TABLE], overwrite=True) as draft:
            write_table(run_table(variants, by_variant), draft / RUN_TABLE)
        study = sweep_study(loaded.name, variants, by_variant, metric)
        study.save(folder, overwrite=True)
    return study


def _check_metric(metric: str, outcomes: Iterable[Mapping[str, Any]], whole: bool) -> None:
    """Which entries a table of the summary has is known only once the `whole` sweep has run."""
    summaries = [outcome["summary"] for outcome in outcomes if "summary" in outcome]
    known = dict.fromkeys(key for own in summaries for key in (metrics_of(own) if whole else own))
    if known and metric not in known:
        raise InputError(f"the summary has no metric {metric!r}; {suggest(metric, known)}")
