"""The Mesa model: one step is one market interval."""

import dataclasses
import itertools
import logging
import math
import time
import weakref
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import mesa

from mgcc.agents.demand.specs import LOOK_AHEAD_H
from mgcc.agents.devices.agents import BiddingAgent, DeviceAgent, create_device_agents
from mgcc.agents.forecasts.beliefs import Beliefs, Calendar
from mgcc.agents.operators.balancing import State
from mgcc.agents.operators.connection import GridAgent
from mgcc.agents.operators.controller import ControllerAgent
from mgcc.agents.operators.delivery import Hindsight
from mgcc.agents.operators.outages import out_in
from mgcc.agents.operators.planner import Planner
from mgcc.agents.operators.prevention import Prevention
from mgcc.agents.operators.rule_loading import load_rule
from mgcc.agents.operators.salhe import Salhe
from mgcc.agents.operators.security import Assessment, SecurityAgent
from mgcc.agents.operators.specs import RemoteSpec
from mgcc.agents.operators.transients import armed
from mgcc.agents.policies.bidding import Bidding
from mgcc.agents.policies.checks import InvalidBidError
from mgcc.agents.policies.loading import REMOTE, load_policy
from mgcc.agents.policies.plain_bids import changed_bid, plain_bid
from mgcc.agents.policies.view import Policy, PolicyError, View
from mgcc.agents.remote.hub import Hub
from mgcc.agents.scripts import Scripts, anchored
from mgcc.agents.settings import whole_intervals
from mgcc.grid.arrays import Floats
from mgcc.grid.flow.limits import VoltageBand
from mgcc.grid.security.system import OperatingPoint
from mgcc.market.book import OrderBook
from mgcc.market.clearing.rules import RULES, clear
from mgcc.runs.errors import InputError, suggest
from mgcc.runs.kernel_cache import prepare_kernels
from mgcc.runs.plant import Plant
from mgcc.runs.results.files.folder import INPUTS
from mgcc.runs.results.history import History, Mishaps, Shifted
from mgcc.runs.results.recorder import Recorder
from mgcc.runs.results.results import Results
from mgcc.runs.results.stores import FreshRun
from mgcc.runs.scenario import builtin
from mgcc.runs.scenario.loading import Scenario, ScenarioSource, load_scenario
from mgcc.runs.scenario.outage_times import outage_times
from mgcc.runs.scenario.schema import HandBidSpec, OutageSpec
from mgcc.runs.scenario.validation import validate
from mgcc.runs.solvers import voltage_band

_log = logging.getLogger(__name__)
_REPORTED = ("price", "grid_kw", "loss_kw", "v_min_pu", "v_max_pu", "risk", "total_cost")


class _AgentCounters(weakref.WeakKeyDictionary[mesa.Model, Iterator[int]]):
    def __getitem__(self, model: mesa.Model) -> Iterator[int]:
        return self.setdefault(model, itertools.count(1))


# Mesa 3.3 numbers agents from a class-level table that would keep every model alive.
if hasattr(mesa.Agent, "_ids"):
    mesa.Agent._ids = _AgentCounters(mesa.Agent._ids)


def _beliefs_of(scenario: Scenario, scripts: Scripts) -> Beliefs:
    spec, clock = scenario.spec, scenario.clock
    ahead = per_day = whole_intervals(LOOK_AHEAD_H, clock.hours)
    if spec.market.clearing == "horizon":
        ahead = max(ahead, whole_intervals(spec.market.horizon.window_h, clock.hours))
    series = (scenario.roster, scenario.prices, scenario.weather)
    return Beliefs(spec.forecast, *series, Calendar(clock.local_time, per_day, ahead), scripts)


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

        self._scripts = Scripts(scenario.folder, scenario.folder / INPUTS)
        beliefs = _beliefs_of(scenario, self._scripts)
        self.connection = GridAgent(
            self,
            spec.grid,
            beliefs.prices,
            spec.market,
            hours,
            spec.seed,
            spec.island.spinning_reserve,
        )
        plant = self._plant = Plant(scenario, self.connection, beliefs)
        self._fleets = plant.fleets
        self._fleets.tracked.offers_all = spec.market.clearing == "horizon"
        names = [device.name for device in scenario.roster.bidders]
        clearing = partial(clear, rule=load_rule(spec.market.clearing, self._scripts, names))
        band = voltage_band(scenario)
        self.controller = ControllerAgent(self, spec.market, clearing, plant.balancer, band)
        self.devices: dict[str, DeviceAgent] = {
            agent.name: agent for agent in create_device_agents(self, self._fleets)
        }
        fall_back = spec.market.on_policy_fault == "fallback"
        self._bidding = Bidding(self.connection, scenario.clock.local_time, spec.seed, fall_back)
        self._passed_policies: dict[str, None] = {}
        passed = dict(policies or {})
        for device in scenario.roster.bidders:
            if device.name not in passed and (device.policy != "truthful" or device.policy_params):
                self._assign(device.name, device.policy, device.policy_params)
        for name, policy in passed.items():
            self._pass(name, policy, {})
        for hand_bid in spec.hand_bid:
            bids = self._bidding.by_hand.setdefault(hand_bid.interval, {})
            bids[self._bidder(hand_bid.agent)] = hand_bid.bid

        self.security = None
        if spec.grid and spec.security.enabled:
            self.security = SecurityAgent(self, spec.security, self._fleets, plant.transients)
        flow, nodal = plant.balancer.solver.unsolved(), spec.market.pricing == "nodal"
        self._recorder = Recorder(self._fleets, flow, nodal)
        self._recorder.start_over(self._intervals_held())
        self._collect, self._seconds, self._perfect = collect, 0.0, spec.forecast.perfect
        self.datacollector = mesa.DataCollector({name: name for name in _REPORTED})
        self.price = self.grid_kw = self.loss_kw = math.nan
        self.v_min_pu = self.v_max_pu = self.risk = math.nan
        self.total_cost = 0.0
        self.planner: Planner | None = None
        self._search: Salhe | None = None
        self._memoryless = spec.market.clearing in RULES  # a user's rule may keep anything
        self._warm_up()
        self._equip_controller(band)
        if self._bidding.remote:
            params = {
                d.name: d.policy_params
                for d in scenario.roster.bidders
                if d.name in self._bidding.remote
            }
            self._bidding.hub = Hub(spec.remote, params, spec.seed, scenario.folder)
        elif spec.remote != RemoteSpec():
            _log.warning("the table remote has no effect, as no agent has that policy")

    def _intervals_held(self) -> int:
        return self.setup.clock.steps

    def _warm_up(self) -> None:
        """Clear the first interval and discard it, so that compiling is not timed as stepping."""
        truth = self._next_truth()
        state = self.controller.run_market(truth, truth).state
        self._assess(truth, self._point(truth, state), state)
        self._recorder.warm_up(truth, state.schedule)

    def _equip_controller(self, band: VoltageBand) -> None:
        """With what keeps a state of its own, or is too slow to warm up."""
        spec, transients = self.setup.spec, self._plant.transients
        if spec.market.clearing == "horizon":
            self.planner = Planner(
                spec.market, self._fleets, self.connection, self._plant.foresight
            )
            self.controller.clearing = self.planner.clear
        elif spec.market.clearing == "salhe":
            grid_kg = float(spec.grid.emissions_g_per_kwh.array.sum()) / 1000 if spec.grid else 0.0
            self._search = Salhe(spec.market.salhe, self._fleets, transients, band, grid_kg)
            self.controller.clearing = self._search.clear
        if self.security and spec.security.action == "prevent":
            self.controller.prevention = Prevention(transients, self.security.trained.tree)

    def _point(self, truth: OrderBook, state: State) -> OperatingPoint | None:
        return self._plant.transients.point(truth, state) if state.flow.converged else None

    def _assess(self, truth: OrderBook, point: OperatingPoint | None, state: State) -> Assessment:
        if truth.terms.islanded:
            return Assessment(risk=0.0)  # it has no grid to lose
        if not self.security:
            return Assessment()
        if point is None:
            return Assessment(risk=1.0)
        if not self.controller.prevention:
            return self.security.assess(point)
        return self.security.assess(armed(point, self._armed_kw(state)))

    def _armed_kw(self, state: State) -> Floats:
        return state.schedule.awards["armed_kw"][: len(self.setup.bus)]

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
        return self._truth_in(self.interval)

    def _truth_in(self, now: int) -> OrderBook:
        outages = self.setup.outages
        if outages and self._plant.prepare(now, out_in(outages, now)):
            self.controller.use(self._plant.balancer)
            if self.planner:
                self.planner.forget()
        self._plant.look_ahead(now)
        return self._fleets.truthful_book(now, self.connection.terms(now))

    def view(self, name: str) -> View:
        """What an agent will see before it bids for the next interval."""
        return self._bidding.views([self._bidder(name)], self.interval, self._next_truth())[0]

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

    def start_outage(self, of: str = "grid", duration_h: float = 1.0) -> None:
        """Lose the grid, a unit or a branch before the next interval.

        It goes into the results' scenario as an `[[outage]]`, so that the run can be repeated.
        """
        if not self.running:
            raise InputError("the run is over, so there is nothing left to lose")
        setup, start = self.setup, self.setup.clock.local_time(self.interval).isoformat()
        outage = validate(OutageSpec, {"of": of, "start": start, "duration_h": duration_h})
        spec = setup.spec.model_copy(update={"outage": [*setup.spec.outage, outage]})
        outages = outage_times(spec, setup.clock, setup.feeder)
        self.setup = dataclasses.replace(setup, spec=spec, outages=outages)

    def set_policy(self, name: str, policy: Policy | str, **params: Any) -> None:
        """Have `policy` bid for a source, load or storage agent from the next interval on."""
        if policy == REMOTE:
            raise InputError("an agent can be made remote only when its model is made")
        self._pass(name, policy, params)

    def _pass(self, name: str, policy: Policy | str, params: Mapping[str, Any]) -> None:
        self._assign(name, anchored(policy) if isinstance(policy, str) else policy, params)
        self._passed_policies[name] = None

    def _assign(self, name: str, policy: Policy | str, params: Mapping[str, Any]) -> None:
        agent = self._bidder(name)
        if policy == REMOTE:
            self._bidding.remote[name] = agent
            return
        try:
            self._bidding.assign(agent, load_policy(policy, params, self._scripts))
        except PolicyError as error:
            raise PolicyError(f"the policy of {name!r}: {error}") from error.__cause__

    @property
    def endpoint(self) -> str | None:
        """Where remote agents are to connect, if there are any."""
        return self._bidding.hub.endpoint if self._bidding.hub else None

    def close(self) -> None:
        """End the run here and let its remote agents go. The last step does this itself."""
        self.running = False
        if self._bidding.hub:
            self._bidding.hub.close(finished=self.interval == self.setup.clock.steps)

    def step(self) -> None:
        """Run the next interval. Once the run is over it does nothing."""
        if not self.running:
            return
        try:
            self._run_interval(self.interval)
        except BaseException:
            self.close()
            raise
        if self.interval == self.setup.clock.steps:
            self.close()

    def _run_interval(self, now: int) -> None:
        if now == 0:
            self._bidding.gather()
        began = time.perf_counter()
        truth = self._truth_in(now)
        book = self._bidding.collect(now, truth)
        forecast, hindsight = self.setup.spec.forecast, None
        if not self._perfect:
            # The planner reads the sources' state, so the truth may touch it only after clearing.
            actual = partial(self._fleets.book_in_hindsight, now, truth.terms)
            hindsight = Hindsight(actual, forecast.imbalance_premium)
        settled = self.controller.run_market(book, truth, hindsight)
        _, state, outcome, actual_book = settled
        point = self._point(actual_book, state)
        assessment = self._assess(actual_book, point, state)
        tripped = self._deliver(now, actual_book, state, point, outcome.price)
        afresh = self.planner.planned_in(now) if self.planner else self._memoryless or now == 0
        findings = self._search.findings if self._search else ()
        bus_prices = self.controller.bus_prices
        self._recorder.record(
            (book, truth), settled, assessment, (tripped, afresh), bus_prices, findings
        )

        self.price, self.risk = outcome.price, assessment.risk
        self.grid_kw, self.loss_kw = state.grid_kw, state.loss_kw
        self.v_min_pu, self.v_max_pu = state.flow.v_min_pu, state.flow.v_max_pu
        self.total_cost += outcome.cost
        if self._collect:
            self.datacollector.collect(self)
        self._bidding.inform(now)
        self._seconds += time.perf_counter() - began

    def _deliver(
        self, now: int, actual: OrderBook, state: State, point: OperatingPoint | None, price: float
    ) -> bool:
        """True if a unit had to trip."""
        self._plant.passed(point, self._armed_kw(state))
        tripped = self._fleets.deliver(now, state.schedule, price, self.controller.bidder_prices)
        if self._plant.demand.curtails:
            self._plant.demand.deliver(now, actual, state.schedule)
        return tripped

    def history(self) -> History:
        trained = self.security.trained if self.security else None
        recorded, passed = self._recorder.so_far(), tuple(self._passed_policies)
        hub = self._bidding.hub
        mishaps = Mishaps(self._bidding.faults, dict(hub.dropped) if hub else {})
        events, stored_value = tuple(self._plant.events), self._plant.stored_value(self.interval)
        demand = self._plant.demand
        shifted = Shifted(tuple(demand.appliances.grants), demand.pending_kwh(self.interval))
        parts = (mishaps, events, shifted, self._fleets.beliefs, stored_value, self._seconds)
        return History(self.setup, recorded, trained, passed, *parts, self._recorder.first)

    def results(self) -> Results:
        """The results of the intervals run so far."""
        return Results(FreshRun(self.history()))
