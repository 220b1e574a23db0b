"""Running every variant with every seed, and summing them up."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mgcc.agents.compiling import prepare_kernels
from mgcc.runs.errors import InputError, require_extra, suggest
from mgcc.runs.inputs.scenario import builtin
from mgcc.runs.inputs.scenario.loading import Scenario, ScenarioSource, load_scenario
from mgcc.runs.results.figures.warnings import run_warnings
from mgcc.runs.results.files.csv_files import write_table
from mgcc.runs.results.files.folder import held, writing_to
from mgcc.runs.results.files.replacing import drafting_files
from mgcc.runs.simulation.progress import Progress
from mgcc.runs.studies.study import Column, Study, digits
from mgcc.runs.studies.sweeps.finished_runs import (
    RUN_TABLE,
    SWEEP,
    FinishedRuns,
    check_sweep_folder,
)
from mgcc.runs.studies.sweeps.plot import sweep_plot
from mgcc.runs.studies.sweeps.tables import (
    CONFIDENCE,
    Replications,
    mean_table,
    metrics_of,
    run_table,
)
from mgcc.runs.studies.sweeps.variants import Packer, Variant, checked_values

_log = logging.getLogger(__name__)
_MOST_WARNINGS = 12
_SAME_COST = 1e-4  # relative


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
    packer = Packer(loaded, list(map(Path, include)))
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
        study = _study(loaded.name, variants, by_variant, metric)
        study.save(folder, overwrite=True)
    return study


def _check_metric(metric: str, outcomes: Iterable[Mapping[str, Any]], whole: bool) -> None:
    """Which entries a table of the summary has is known only once the `whole` sweep has run."""
    summaries = [outcome["summary"] for outcome in outcomes if "summary" in outcome]
    known = dict.fromkeys(key for own in summaries for key in (metrics_of(own) if whole else own))
    if known and metric not in known:
        raise InputError(f"the summary has no metric {metric!r}; {suggest(metric, known)}")


def _study(
    name: str, variants: Sequence[Variant], outcomes: Sequence[Replications], metric: str
) -> Study:
    table, keys, seeds = mean_table(variants, outcomes), list(variants[0].labels), len(outcomes[0])
    shown = table[table["metric"] == metric]
    places = 2 if shown["mean"].abs().max() >= 10 else 4
    columns: dict[str, Column] = {key: (key, str) for key in keys or ["metric"]}
    columns["mean"] = (metric if keys else "mean", digits(places))
    if seeds > 1:
        columns["ci_low"] = (f"{CONFIDENCE:.0%} from", digits(places))
        columns["ci_high"] = ("to", digits(places))
    columns["runs"] = ("runs", str)
    title = f"{name}: {len(variants):,} variant{'s' * (len(variants) > 1)}"
    title += f", {seeds:,} seeds each" * (seeds > 1)
    notes = _notes(variants, outcomes, table)
    if metric == "total_cost":
        notes[:0] = _ranking_notes(variants, table)
    return Study(SWEEP, title, table, notes, columns, [sweep_plot(shown, keys, metric)], shown)


def _label(variant: Variant) -> str:
    return ", ".join(f"{key}={value}" for key, value in variant.labels.items()) or "the run"


def _ranking_notes(variants: Sequence[Variant], table: pd.DataFrame) -> list[str]:
    """A warning if the lowest total cost is that only because of what it leaves out."""
    total, adjusted = (
        table.loc[table["metric"] == name, "mean"].reset_index(drop=True)
        for name in ("total_cost", "adjusted_cost")
    )
    if not adjusted.count():
        return []
    seeming, best = int(total.argmin()), int(adjusted.argmin())
    if adjusted[seeming] - adjusted[best] <= _SAME_COST * abs(adjusted[best]):
        return []
    return [
        f"Warning: {_label(variants[seeming])} has the lowest total_cost, but that leaves out "
        "missed charge and heat, and what is pending or stored at the end. With those it costs "
        f"{adjusted[seeming]:,.2f}, and {_label(variants[best])} costs {adjusted[best]:,.2f}; "
        "rank by the metric adjusted_cost."
    ]


def _notes(
    variants: Sequence[Variant], outcomes: Sequence[Replications], table: pd.DataFrame
) -> list[str]:
    failures, warnings = [], []
    for variant, own in zip(variants, outcomes, strict=True):
        label = _label(variant)
        if errors := [outcome["error"] for outcome in own if "error" in outcome]:
            failures.append(f"Failed: {label}, {len(errors)} of {len(own)} runs: {errors[0]}")
        found = (
            f"Warning: {label}, seed {variant.seed + replication}: {warning}."
            for replication, outcome in enumerate(own)
            for warning in (run_warnings(outcome["summary"]) if "summary" in outcome else ())
        )
        warnings += [first] if (first := next(found, None)) else []
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"{len(warnings):,} variants have warnings in all."]
    same = table["std"].max() == 0
    return (
        ["Every seed gave the same result: nothing here is random."] * int(same)
        + warnings
        + failures
    )
