"""Many short runs of one scenario, which share what is slow to make and is the same for all.

Each run is a model that is built anew, so no state of a device or a policy can carry over.
"""

import dataclasses
import hashlib
import pickle
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

import mesa

from mgcc.agents.control.plan_in_force import PlanInForce
from mgcc.agents.forecasts.forecasters import FORECASTERS, PERFECT
from mgcc.agents.policies.view import Policy
from mgcc.agents.scripts import Scripts
from mgcc.agents.specs.forecast import KINDS
from mgcc.grid.security.training import TrainedTree
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.inputs.scenario.parts import part_of
from mgcc.runs.results.files.folder import INPUTS
from mgcc.runs.simulation.model import MicrogridModel
from mgcc.runs.simulation.recent import Recent
from mgcc.runs.simulation.simulation import Simulation

_PLANS_KEPT = 32  # a month of starting days, at about a megabyte each


class Episodes:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._script_texts: dict[Path, bytes] = {}
        self.first_plans = Recent[bytes, PlanInForce | None](_PLANS_KEPT)

    def model(self, span: range, seed: int, policies: Mapping[str, Policy | str]) -> MicrogridModel:
        """A new run over these of the scenario's intervals."""
        return _EpisodeModel(part_of(self.scenario, span, seed), policies, self)

    def scripts(self) -> Scripts:
        """They run afresh, from the text that they had when they were first read."""
        folder = self.scenario.folder
        return Scripts(folder, folder / INPUTS, texts=self._script_texts)

    @cached_property
    def tree(self) -> TrainedTree | None:
        """The security tree of the whole scenario, whose range covers any part of it."""
        if not (self.scenario.spec.grid and self.scenario.spec.security.enabled):
            return None
        model = mesa.Model()
        simulation = Simulation(model, self.scenario, self.scripts(), lambda interval: None)
        simulation.add_security(model)
        return simulation.security.trained if simulation.security else None


class _EpisodeModel(MicrogridModel):
    def __init__(
        self, scenario: Scenario, policies: Mapping[str, Policy | str], episodes: Episodes
    ) -> None:
        self._episodes, self._inputs_digest = episodes, _digest_of_inputs(scenario)
        super().__init__(scenario, policies, collect=False)
        del self._episodes  # so that a copy of the model is no larger than any other

    def _new_scripts(self, scenario: Scenario) -> Scripts:
        return self._episodes.scripts()

    def _get_ready(self) -> None:
        simulation, planner = self.simulation, self.simulation.plant.planner
        simulation.add_security(self, self._episodes.tree)
        simulation.recorder.start_over(self._intervals_held())

        def first_plan(_: bytes) -> PlanInForce | None:
            simulation.preview()
            return planner.plan

        # A user's forecaster may say something else each time.
        methods = {self.setup.spec.forecast.method_for(kind) for kind in KINDS}
        if methods <= {PERFECT, *FORECASTERS}:
            planner.plan = self._episodes.first_plans.get(self._inputs_digest, first_plan)


def _digest_of_inputs(scenario: Scenario) -> bytes:
    """It is the same for two episodes over the same time if their seeds drew nothing different."""
    names = {field.name for field in dataclasses.fields(scenario)} - {"spec", "feeder", "inputs"}
    return hashlib.sha256(
        pickle.dumps([getattr(scenario, name) for name in sorted(names)])
    ).digest()
