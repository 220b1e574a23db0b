"""Running a scenario from start to end."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path

from mgcc.agents.policies.view import Policy
from mgcc.runs.errors import InputError, require_extra
from mgcc.runs.inputs.scenario import builtin
from mgcc.runs.inputs.scenario.loading import Scenario, ScenarioSource, load_scenario
from mgcc.runs.results.files.folder import ORDER, SUMMARY, UNFINISHED
from mgcc.runs.results.results import Results, load_results
from mgcc.runs.simulation.code_digest import code_digest
from mgcc.runs.simulation.model import MicrogridModel
from mgcc.runs.simulation.one_core import one_core
from mgcc.runs.simulation.progress import Progress
from mgcc.runs.simulation.streaming.chunked_model import ChunkedModel
from mgcc.runs.simulation.streaming.stream import WrittenStream
from mgcc.runs.simulation.streaming.unfinished import Order, begin, take_up

_STEPS_PER_REPORT = 16
_log = logging.getLogger(__name__)


def run(
    scenario: Scenario | ScenarioSource = builtin.DEFAULT,
    policies: Mapping[str, Policy | str] | None = None,
    *,
    progress: Progress | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    report: bool = True,
    parquet: bool = False,
) -> Results:
    """Run a scenario from its first interval to its last.

    Args:
        scenario: A loaded scenario, or anything that `load_scenario` takes.
        policies: The policies of some agents, by name, in place of the scenario's.
        progress: A function that is told now and then how many intervals are done, and of how many.
        out: A folder to write the results to as the run goes, so that they need not fit in memory
            and the run can be resumed.
        overwrite, report, parquet: With `out`, as for `Results.save`.
    """
    if out is None:
        if overwrite or parquet or not report:
            raise InputError("overwrite, report and parquet have no effect without out")
        return finish(MicrogridModel(scenario, policies, collect=False), progress)
    if parquet:
        require_extra("data", "pyarrow")
    loaded = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    order = Order(loaded.name, list(policies or ()), report, parquet)
    with begin(Path(out), loaded, order, overwrite) as unfinished:
        model = ChunkedModel(loaded, policies)
        WrittenStream(model, progress, unfinished).run()
    return load_results(out)


def resume(
    folder: str | os.PathLike[str],
    policies: Mapping[str, Policy | str] | None = None,
    *,
    progress: Progress | None = None,
) -> Results:
    """Finish a run with `out` that was stopped or killed.

    Args:
        folder: The run's `out`.
        policies: The policies that `run` was given, as new objects. They learn again as they did.
        progress: A function that is told now and then how many intervals are done, and of how many.
    """
    out = Path(folder)
    if not (out / UNFINISHED / ORDER).is_file():
        if not (out / SUMMARY).is_file() or load_results(out).summary["intervals_left"]:
            raise InputError(f"{out} holds no run to resume; start one with --out {out}")
        _log.info("The run in %s had finished already", out)
        return load_results(out)
    with take_up(out) as unfinished:
        order, scenario = unfinished.order, unfinished.scenario()
        if sorted(policies or ()) != sorted(order.passed_policies):
            names = ", ".join(map(repr, order.passed_policies)) or "no agent"
            raise InputError(f"policies were passed for {names}; pass the same to resume()")
        if order.parquet:
            require_extra("data", "pyarrow")
        if order.code != code_digest():
            _log.warning("mgcc has changed since this run began, so it starts from its beginning")
            unfinished.journal.forget()
            unfinished.sign(unfinished.folder)
        passed = {name: (policies or {})[name] for name in order.passed_policies}
        model = ChunkedModel(scenario, passed)
        WrittenStream(model, progress, unfinished).run()
    return load_results(out)


def finish(model: MicrogridModel, progress: Progress | None = None) -> Results:
    steps = model.setup.clock.steps
    with one_core:  # once, which is quicker than in each step
        for done in range(1, steps + 1):
            model.step()
            if progress and (done % _STEPS_PER_REPORT == 0 or done == steps):
                progress(done, steps)
        return model.results()
