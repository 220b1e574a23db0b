"""The Mesa model: one step is one market interval."""

import dataclasses
import itertools
import math
import time
import weakref
from collections.abc import Iterator, Mapping
from typing import Any

import mesa

from mgcc.agents.devices.agents import BiddingAgent, DeviceAgent, create_device_agents
from mgcc.agents.devices.fleets import Fleets
from mgcc.agents.operators.balancing import Balancer
from mgcc.agents.operators.connection import GridAgent
from mgcc.agents.operators.controller import ControllerAgent
from mgcc.agents.operators.outlook import price_outlook
from mgcc.agents.operators.security import Assessment, SecurityAgent
from mgcc.agents.policies.bidding import Bidding
from mgcc.agents.policies.checks import InvalidBidError
from mgcc.agents.policies.loading import PolicyLoader
from mgcc.agents.policies.plain_bids import changed_bid, plain_bid
from mgcc.agents.policies.view import Policy, PolicyError
from mgcc.grid.flow.limits import VoltageBand
from mgcc.grid.flow.solver import LoadFlow
from mgcc.market.bids import Bid
from mgcc.market.book import OrderBook
from mgcc.runs.errors import InputError, suggest
from mgcc.runs.kernel_cache import prepare_kernels
from mgcc.runs.results.history import History
from mgcc.runs.results.recorder import Recorder
from mgcc.runs.results.results import Results
from mgcc.runs.results.stores import FreshRun
from mgcc.runs.scenario import builtin
from mgcc.runs.scenario.loading import Scenario, ScenarioSource, load_scenario
from mgcc.runs.scenario.schema import HandBidSpec

_REPORTED = ("price", "grid_kw", "loss_kw", "v_min_pu", "v_max_pu", "risk", "total_cost")


class _AgentCounters(weakref.WeakKeyDictionary[mesa.Model, Iterator[int]]):
    def __getitem__(self, model: mesa.Model) -> Iterator[int]:
        return self.setdefault(model, itertools.count(1))


# Mesa 3.3 numbers agents from a class-level table that would keep every model alive.
if hasattr(mesa.Agent, "_ids"):
    mesa.Agent._ids = _AgentCounters(mesa.Agent._ids)


class MicrogridModel(mesa.Model):  # type: ignore[misc]
    """A microgrid and its market.

    `scenario` is a loaded scenario, or anything that `load_scenario` takes. Further keywords
    are overrides, so `batch_run` can vary `"market.clearing"` and the like. `datacollector`
    collects the figures of each interval unless `collect` is off.
    """

    def __init__(
        self,
        scenario: Scenario | ScenarioSource = builtin.DEFAULT,
        policies: Mapping[str, Policy | str] | None = None,
        *,
        seed: int | None = None,
        collect: bool = True,
        **overrides: Any,
    ) -> None:
        prepare_kernels()
        if seed is not None:
            overrides["seed"] = seed
        if not isinstance(scenario, Scenario):
            scenario = load_scenario(scenario, overrides)
        elif overrides:
            scenario = scenario.with_overrides(overrides)
        spec, hours = scenario.spec, scenario.clock.hours
        super().__init__(rng=spec.seed)
        self.setup = scenario  # Mesa keeps the name `scenario` for an object of its own

        solver = LoadFlow(scenario.feeder)
        balancer, connected = Balancer(solver, scenario.bus), solver.supplied[scenario.bus]
        band = (
            VoltageBand(spec.feeder.v_min_pu, spec.feeder.v_max_pu)
            if spec.feeder
            else VoltageBand()
        )
        self.connection = GridAgent(self, spec.grid, scenario.prices, spec.market, hours)
        self.controller = ControllerAgent(self, spec.market, balancer, band)
        terms = self.connection.standing_terms
        outlook = price_outlook(scenario.roster, connected, scenario.prices, terms)
        self._fleets = Fleets(scenario.roster, connected, outlook, hours, terms.lost_load_price)
        self.devices: dict[str, DeviceAgent] = {
            agent.name: agent for agent in create_device_agents(self, self._fleets)
        }
        fall_back = spec.market.on_policy_fault == "fallback"
        self._bidding = Bidding(self.connection, scenario.clock.local_time, spec.seed, fall_back)
        self._loader = PolicyLoader(scenario.folder)
        self._passed_policies: dict[str, None] = {}
        declared = {device.name: device.policy for device in scenario.roster.bidders}
        for name, policy in (declared | dict(policies or {})).items():
            self.set_policy(name, policy)
        for hand_bid in spec.hand_bid:
            bids = self._bidding.by_hand.setdefault(hand_bid.interval, {})
            bids[self._bidder(hand_bid.agent)] = hand_bid.bid

        self.security = None
        if spec.grid and spec.security.enabled:
            self.security = SecurityAgent(self, spec.security, self._fleets, balancer)
        # An island has no grid to lose.
        self._unassessed = Assessment() if spec.grid else Assessment(risk=0.0)
        self._recorder = Recorder(
            scenario.clock.steps, self._fleets, len(solver.buses), len(solver.branches)
        )
        self._collect, self._seconds = collect, 0.0
        self.datacollector = mesa.DataCollector({name: name for name in _REPORTED})
        self.price = self.grid_kw = self.loss_kw = math.nan
        self.v_min_pu = self.v_max_pu = self.risk = math.nan
        self.total_cost = 0.0
        self._warm_up()

    def _warm_up(self) -> None:
        """Clear the first interval and discard it, so that compiling is not timed as stepping."""
        truth = self._next_truth()
        _, state, _ = self.controller.run_market(truth, truth)
        if self.security:
            self.security.assess(truth, state)

    @property
    def interval(self) -> int:
        """The next interval to run, which is also how many have run."""
        return self._recorder.count

    def _bidder(self, name: str) -> BiddingAgent:
        agent = self.devices.get(name)
        if not isinstance(agent, BiddingAgent):
            hint = suggest(name, (device.name for device in self.setup.roster.bidders))
            raise InputError(f"no source, load or storage is named {name!r}; {hint}")
        return agent

    def _next_truth(self) -> OrderBook:
        if self.interval == self.setup.clock.steps:
            raise InputError("the run is over, so there is no interval left to bid for")
        return self._fleets.truthful_book(self.interval, self.connection.terms(self.interval))

    def truthful_bid(self, name: str) -> Bid:
        """What an agent would bid at cost in the next interval."""
        return self._bidder(name).bid_in(self._next_truth())

    def bid_by_hand(self, name: str, **changes: Any) -> None:
        """Have an agent send its truthful bid with these fields changed, in the next interval.

        It goes into the results' scenario as a `[[hand_bid]]`, so that the run can be repeated.
        """
        agent, truth = self._bidder(name), self._next_truth()
        try:
            bid = changed_bid(agent.bid_in(truth), changes)
            agent.enter(bid, truth, truth.copy())
        except InvalidBidError as error:
            raise InputError(f"{name!r} cannot bid that: {error}") from None
        plain = {key: value for key, value in plain_bid(bid).items() if key in changes}
        self._bidding.by_hand.setdefault(self.interval, {})[agent] = plain
        hand_bids = [
            HandBidSpec(agent=bidder.name, interval=interval, bid=dict(fields))
            for interval, bids in sorted(self._bidding.by_hand.items())
            for bidder, fields in bids.items()
        ]
        spec = self.setup.spec.model_copy(update={"hand_bid": hand_bids})
        self.setup = dataclasses.replace(self.setup, spec=spec)

    def set_policy(self, name: str, policy: Policy | str) -> None:
        """Have `policy` bid for a source, load or storage agent from the next interval on."""
        agent = self._bidder(name)
        try:
            self._bidding.assign(agent, self._loader.load(policy))
        except PolicyError as error:
            raise PolicyError(f"the policy of {name!r}: {error}") from error.__cause__
        if policy != getattr(agent.spec, "policy", None):
            self._passed_policies[name] = None

    def step(self) -> None:
        """Run the next interval. After the last one it does nothing."""
        now, began = self._recorder.count, time.perf_counter()
        if now == self.setup.clock.steps:
            return
        truth = self._next_truth()
        book = self._bidding.collect(now, truth)
        cleared, state, outcome = self.controller.run_market(book, truth)
        assessment = self.security.assess(truth, state) if self.security else self._unassessed
        tripped = self._fleets.deliver(now, state.schedule, outcome.price)
        self._recorder.record_bids(book, truth, cleared)
        self._recorder.record(state, outcome, tripped, assessment)

        self.price, self.risk = outcome.price, assessment.risk
        self.grid_kw, self.loss_kw = state.grid_kw, state.loss_kw
        self.v_min_pu, self.v_max_pu = state.flow.v_min_pu, state.flow.v_max_pu
        self.total_cost += outcome.cost
        self.running = now + 1 < self.setup.clock.steps
        if self._collect:
            self.datacollector.collect(self)
        self._bidding.inform(now)
        self._seconds += time.perf_counter() - began

    def history(self) -> History:
        trained = self.security.trained if self.security else None
        recorded, passed = self._recorder.so_far(), tuple(self._passed_policies)
        return History(self.setup, recorded, trained, passed, self._bidding.faults, self._seconds)

    def results(self) -> Results:
        """The results of the intervals run so far."""
        return Results(FreshRun(self.history()))
