"""The Mesa model, which is the public face of a `Simulation`. One step is one market interval."""

import itertools
import math
import time
import weakref
from collections.abc import Iterator, Mapping
from typing import Any

import mesa

from mgcc.agents.compiling import prepare_kernels
from mgcc.agents.policies.loading import REMOTE
from mgcc.agents.policies.view import Policy, View
from mgcc.agents.scripts import Scripts
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.scenario import builtin
from mgcc.runs.inputs.scenario.loading import Scenario, ScenarioSource, load_scenario
from mgcc.runs.results.files.folder import INPUTS
from mgcc.runs.results.history import History
from mgcc.runs.results.results import Results
from mgcc.runs.results.stores import FreshRun
from mgcc.runs.simulation import interventions
from mgcc.runs.simulation.interval import Interval
from mgcc.runs.simulation.one_core import one_core
from mgcc.runs.simulation.simulation import Simulation
from mgcc.runs.simulation.stages import run_interval, warm_up

_REPORTED = ("price", "grid_kw", "loss_kw", "v_min_pu", "v_max_pu", "risk", "total_cost", "seed")


class _AgentCounters(weakref.WeakKeyDictionary[mesa.Model, Iterator[int]]):
    def __getitem__(self, model: mesa.Model) -> Iterator[int]:
        return self.setdefault(model, itertools.count(1))


# Mesa 3.3 numbers agents from a class-level table that would keep every model alive.
if hasattr(mesa.Agent, "_ids"):
    mesa.Agent._ids = _AgentCounters(mesa.Agent._ids)


class MicrogridModel(mesa.Model):  # type: ignore[misc]
    """A microgrid and its market, as a Mesa model. Each `step` runs one interval.

    A `copy.deepcopy` or a pickle of it goes on just as the original would.

    Args:
        scenario: A loaded scenario, or anything that `load_scenario` takes.
        policies: The policies of some agents, by name, in place of the scenario's.
        rng: Mesa's name for the seed. It is the same as the keyword `seed`.
        collect: Whether `datacollector` keeps the figures of each interval.
        **overrides: Keys of the scenario to change, such as `seed`, so that `mesa.batch_run`
            can vary that, `"market.clearing"` and the like.

    Attributes:
        devices: The agent of each device, by name.
        households: The agent of each household, by name.
        price: The price per kWh in the latest interval. It is NaN before the first, and so are
            the figures below but for `total_cost`.
        grid_kw: The import, or below zero the export.
        loss_kw: The losses of the feeder.
        v_min_pu, v_max_pu: The lowest and the highest voltage.
        risk: The chance, from 0 to 1, that the microgrid would not survive losing the grid.
        total_cost: What the run has cost so far, in the scenario's currency.
        seed: The seed of the run.
        running: Whether any interval is left.
    """

    def __init__(
        self,
        scenario: Scenario | ScenarioSource = builtin.DEFAULT,
        policies: Mapping[str, Policy | str] | None = None,
        *,
        rng: int | None = None,
        collect: bool = True,
        **overrides: Any,
    ) -> None:
        prepare_kernels()
        # `seed` must not be in the signature, or Mesa 3.5's `batch_run` overwrites it with None.
        seeds = [seed for seed in (overrides.pop("seed", None), rng) if seed is not None]
        if len(seeds) > 1:
            raise InputError("seed and rng both set the seed of the run; give only one")
        if seeds:
            overrides["seed"] = seeds[0]
        if not isinstance(scenario, Scenario):
            scenario = load_scenario(scenario, overrides)
        elif overrides:
            scenario = scenario.with_overrides(overrides)
        # This is the first attribute, so that a pickle loads the scripts before what they define.
        self._scripts = self._new_scripts(scenario)
        super().__init__(rng=scenario.spec.seed)
        self.seed, self._collect = scenario.spec.seed, collect
        self.datacollector = mesa.DataCollector({name: name for name in _REPORTED})
        self.price = self.grid_kw = self.loss_kw = math.nan
        self.v_min_pu = self.v_max_pu = self.risk = math.nan
        self.total_cost = 0.0

        self.simulation = simulation = Simulation(self, scenario, self._scripts, self._show)
        self.devices, self.households = simulation.devices, simulation.households
        interventions.assign_policies(simulation, dict(policies or {}))
        with one_core:
            self._get_ready()
        simulation.open_hub()

    @property
    def setup(self) -> Scenario:
        """The loaded scenario. Mesa keeps the name `scenario` for an object of its own."""
        return self.simulation.scenario

    @property
    def interval(self) -> int:
        """The next interval to run, which is also how many have run."""
        return self.simulation.recorder.count

    @property
    def endpoint(self) -> str | None:
        """Where remote agents are to connect, if there are any."""
        hub = self.simulation.bidding.hub
        return hub.endpoint if hub else None

    def step(self) -> None:
        """Run the next interval. Once the run is over it does nothing."""
        if not self.running:
            return
        simulation, now = self.simulation, self.simulation.recorder.count
        try:
            if now == 0:
                simulation.bidding.gather()
            began = time.perf_counter()
            with one_core:
                run_interval(simulation, now)
            simulation.seconds += time.perf_counter() - began
        except BaseException:
            self.close()
            raise
        if now + 1 == simulation.scenario.clock.steps:
            self.close()

    def run_model(self) -> None:
        """Run all the intervals that are left."""
        with one_core:  # once, which is quicker than in each step
            super().run_model()

    def view(self, name: str) -> View:
        """What the agent of this name will see before it bids for the next interval."""
        return interventions.next_view(self.simulation, name)

    def set_policy(self, name: str, policy: Policy | str, **params: Any) -> None:
        """Have a policy bid for an agent, from the next interval on.

        Args:
            name: A source, store, load, vehicle, heat pump or household.
            policy: A function, a class or an object with `bid`; or the name of a built-in
                policy, or `"file.py:name"`.
            **params: Go to a class when it is made, and to a function with each view.
        """
        if policy == REMOTE:
            raise InputError("an agent can be made remote only when its model is made")
        interventions.pass_policy(self.simulation, name, policy, params)

    def bid_by_hand(self, name: str, **changes: Any) -> None:
        """Have an agent send its truthful bid with some fields changed, in the next interval.

        It goes into the results' scenario as a `[[hand_bid]]`, so that the run can be repeated.

        Args:
            name: The agent.
            **changes: Fields of its `Offer`, `StorageBid` or `DemandBid`, such as `b=0.2`.
        """
        interventions.bid_by_hand(self.simulation, name, changes)

    def start_outage(self, of: str = "grid", duration_h: float = 1.0) -> None:
        """Lose the grid, a unit or a branch before the next interval.

        It goes into the results' scenario as an `[[outage]]`, so that the run can be repeated.

        Args:
            of: `"grid"`, or the name of a source, a store or a branch.
            duration_h: For how many hours.
        """
        if not self.running:
            raise InputError("the run is over, so there is nothing left to lose")
        interventions.start_outage(self.simulation, of, duration_h)

    def results(self) -> Results:
        """The results of the intervals run so far."""
        return Results(FreshRun(self.history()))

    def history(self) -> History:
        """The raw arrays that `results` are made from. They are not a part of the stable API."""
        return self.simulation.history()

    def close(self) -> None:
        """End the run here and let its remote agents go. The last step does this itself."""
        self.running = False
        if hub := self.simulation.bidding.hub:
            hub.close(finished=self.interval == self.setup.clock.steps)

    def _new_scripts(self, scenario: Scenario) -> Scripts:
        return Scripts(scenario.folder, scenario.folder / INPUTS)

    def _get_ready(self) -> None:
        """Do what is slow, now that all else has been checked."""
        simulation = self.simulation
        simulation.add_security(self)
        simulation.recorder.start_over(self._intervals_held())
        if not (simulation.rule_keeps_state or simulation.households):  # meters keep state too
            warm_up(simulation)

    def _intervals_held(self) -> int:
        return self.setup.clock.steps

    def _show(self, interval: Interval) -> None:
        delivered = interval.delivered
        self.price, self.risk = interval.price, interval.assessment.risk
        self.grid_kw, self.loss_kw = delivered.grid_kw, delivered.loss_kw
        self.v_min_pu, self.v_max_pu = delivered.flow.v_min_pu, delivered.flow.v_max_pu
        self.total_cost += interval.accounts.cost
        if self._collect:
            self.datacollector.collect(self)
