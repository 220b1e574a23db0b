"""Running a scenario from start to end."""

from collections.abc import Callable, Mapping

from mgcc.agents.policies.view import Policy
from mgcc.runs.model import MicrogridModel
from mgcc.runs.results.results import Results
from mgcc.runs.scenario import builtin
from mgcc.runs.scenario.loading import Scenario, ScenarioSource

_STEPS_PER_REPORT = 16


def run(
    scenario: Scenario | ScenarioSource = builtin.DEFAULT,
    policies: Mapping[str, Policy | str] | None = None,
    *,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """Run every interval. `progress` is told now and then how many of how many are done."""
    return finish(MicrogridModel(scenario, policies, collect=False), progress)


def finish(model: MicrogridModel, progress: Callable[[int, int], None] | None = None) -> Results:
    steps = model.setup.clock.steps
    for done in range(1, steps + 1):
        model.step()
        if progress and (done % _STEPS_PER_REPORT == 0 or done == steps):
            progress(done, steps)
    return model.results()
