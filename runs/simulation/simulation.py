"""The parts of a run, put together from its scenario. `stages.py` makes them work."""

import dataclasses
import logging
from collections.abc import Callable

import mesa
import numpy as np

from mgcc.agents.beliefs import Beliefs, Calendar
from mgcc.agents.control.ac_search import AcSearch
from mgcc.agents.control.forecast_margin import ForecastMargin
from mgcc.agents.control.needed_units import NeededUnits, can_be_locked_out
from mgcc.agents.control.outages import out_in
from mgcc.agents.control.plan_maker import LONG_WINDOW_H
from mgcc.agents.control.prevention import Prevention
from mgcc.agents.control.rule_loading import rule_entry
from mgcc.agents.households.accounts import HouseholdAccounts
from mgcc.agents.households.trading import Trading
from mgcc.agents.participants.bidding import Bidding
from mgcc.agents.participants.connection import GridAgent
from mgcc.agents.participants.controller import ControllerAgent
from mgcc.agents.participants.creation import create_device_agents
from mgcc.agents.participants.household import (
    HouseholdAgent,
    HouseholdDesk,
    create_household_agents,
)
from mgcc.agents.participants.security import SecurityAgent
from mgcc.agents.remote.hub import Hub
from mgcc.agents.scripts import Scripts
from mgcc.agents.specs.demand import LOOK_AHEAD_H
from mgcc.agents.specs.household import NONE
from mgcc.agents.specs.remote import RemoteSpec
from mgcc.agents.specs.settings import whole_intervals
from mgcc.grid.security.training import TrainedTree
from mgcc.market.book import OrderBook
from mgcc.market.rules.interface import Context
from mgcc.market.rules.table import RULES, RuleEntry
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.history import AgentFaults, History, Shifted
from mgcc.runs.simulation.community import household_accounts, local_rule
from mgcc.runs.simulation.interval import Interval
from mgcc.runs.simulation.plant import Plant
from mgcc.runs.simulation.recorder import Recorder
from mgcc.runs.simulation.retail import Retail

_log = logging.getLogger(__name__)


class Simulation:
    def __init__(
        self,
        model: mesa.Model,
        scenario: Scenario,
        scripts: Scripts,
        on_record: Callable[[Interval], None],
    ) -> None:
        """The agents join `model`, and `on_record` is called with each interval that has run."""
        spec, clock = scenario.spec, scenario.clock
        self.scenario, self.scripts, self.on_record = scenario, scripts, on_record
        names = [device.name for device in scenario.inventory.bidders]
        entry = rule_entry(spec.market.clearing, scripts, names)
        self.rule_keeps_state, self.rule_plans_ahead = entry.keeps_state, entry.plans_ahead

        beliefs = _beliefs(scenario, scripts, entry)
        reserve = spec.island.spinning_reserve
        self.grid = GridAgent(
            model, spec.grid, beliefs.prices, spec.market, clock.hours, spec.seed, reserve
        )
        self.heeds_bids = spec.market.clearing in RULES and not entry.steers_storage
        accounts = household_accounts(scenario, scripts)
        meters = accounts.meters_alone if accounts else None
        self.plant = plant = Plant(scenario, self.grid, beliefs, entry, meters)
        context, self.needed_units = self._rule_context(), None
        if can_be_locked_out(plant.fleets):
            planned_steps = (context.window_steps - context.replan_steps) * entry.plans_ahead
            self.needed_units = NeededUnits(plant.fleets, planned_steps)
        self.controller = ControllerAgent(
            model,
            spec.market,
            entry.make(context),
            plant.dispatcher,
            optimal=entry.optimal and not plant.homes,  # it may not choose for households
            imbalance_premium=spec.forecast.imbalance_premium,
        )
        self.devices = {agent.name: agent for agent in create_device_agents(model, plant.fleets)}
        self._add_households(model, accounts)
        fall_back = spec.market.on_policy_fault == "fallback"
        self.bidding = Bidding(self.grid, plant.fleets, clock.local_time, spec.seed, fall_back)
        self.passed_policies: dict[str, None] = {}  # the agents whose policy is not the scenario's
        self.security: SecurityAgent | None = None
        flow, nodal = plant.dispatcher.solver.unsolved(), spec.market.pricing == "nodal"
        self.recorder = Recorder(
            plant.fleets, flow, nodal, plant.local_control, len(self.households)
        )
        self.seconds = 0.0  # spent on the intervals so far
        self._previewed: OrderBook | None = None

    def _add_households(self, model: mesa.Model, accounts: HouseholdAccounts | None) -> None:
        scenario, spec, homes = self.scenario, self.scenario.spec, self.plant.homes
        ownership = scenario.ownership
        self.households: dict[str, HouseholdAgent] = {}
        self.household_desk = desk = HouseholdDesk(ownership, homes) if ownership else None
        if desk:
            devices = list(self.devices.values())
            agents = create_household_agents(model, self.plant.fleets, desk, devices)
            self.households = {agent.name: agent for agent in agents}
        self.retail = (
            Retail(scenario, accounts, desk) if desk or spec.market.recover_deficit else None
        )
        self.alone: Simulation | None = None
        self.truthful_alone: list[str] = []  # devices whose policy is not in that run, until told
        if homes:
            rule = local_rule(scenario, self.scripts, self._rule_context())
            self.controller.trading = Trading(homes, rule, self.controller.pricing)
            if rule:
                self.alone = Simulation(mesa.Model(), _each_alone(scenario), self.scripts, _ignore)
                self.alone.plant.planner.maker.prices_limits = False

    def _rule_context(self) -> Context:
        spec, plant, hours = self.scenario.spec, self.plant, self.scenario.clock.hours
        grid_kg = float(spec.grid.emissions_g_per_kwh.array.sum()) / 1000 if spec.grid else 0.0
        market = spec.market
        return Context(
            devices=plant.devices_ahead,
            feeder=AcSearch(
                plant.fleets, plant.transients, plant.dispatcher_now, plant.local_control, grid_kg
            ),
            window_steps=whole_intervals(market.horizon.window_h, hours),
            replan_steps=whole_intervals(market.horizon.period_h, hours),
            weights=np.array(market.salhe.weights),
            evaluations=market.salhe.evaluations,
        )

    def add_security(self, model: mesa.Model, trained: TrainedTree | None = None) -> None:
        """Train the tree if the scenario needs one. It is slow, so a run checks the rest first."""
        spec, plant = self.scenario.spec, self.plant
        if self.alone:
            self.alone.add_security(self.alone.grid.model, trained)
        if spec.grid and spec.security.enabled:
            self.security = SecurityAgent(
                model, spec.security, plant.fleets, plant.transients, trained
            )
            if spec.security.action == "prevent":
                tree = self.security.trained.tree
                margin = ForecastMargin(plant.fleets, spec.forecast.coverage)
                self.controller.prevention = Prevention(plant.transients, tree, margin)

    def open_hub(self) -> None:
        """Listen for the remote agents, if there are any."""
        spec, remote = self.scenario.spec, self.bidding.remote
        if remote:
            bidders = self.scenario.bidders
            params = {own.name: own.policy_params for own in bidders if own.name in remote}
            self.bidding.hub = Hub(spec.remote, params, spec.seed, self.scenario.folder)
        elif spec.remote != RemoteSpec():
            _log.warning("the table remote has no effect, as no agent has that policy")

    def cost_book(self, interval: int) -> OrderBook:
        """The bids at cost for the next interval. Asking twice gives the same, and does no harm."""
        if self._previewed and self._previewed.terms.interval == interval:
            return self._previewed
        plant, outages = self.plant, self.scenario.outages
        if outages and plant.take_out(interval, out_in(outages, interval)):
            self.controller.switch_to(plant.dispatcher)
        plant.look_ahead(interval)
        return plant.cost_book(interval)

    def preview(self) -> OrderBook:
        """The next interval's bids at cost. They are kept for it, until `forget_preview`."""
        self._previewed = self.cost_book(self.recorder.count)
        return self._previewed

    def forget_preview(self) -> None:
        """Call this after any change between intervals that the bids at cost may depend on."""
        self._previewed = None
        if self.household_desk:
            self.household_desk.open()

    def history(self) -> History:
        """All that results are made from, for the intervals that the recorder holds."""
        if self.truthful_alone:
            _log.warning(
                "bill_alone takes %s as truthful, so the saving has the effect of a policy in it; "
                'run with community.sharing = "none" to tell the two apart',
                ", ".join(map(repr, dict.fromkeys(self.truthful_alone))),
            )
            self.truthful_alone.clear()
        plant, hub, now = self.plant, self.bidding.hub, self.recorder.count
        return History(
            scenario=self.scenario,
            recorded=self.recorder.so_far(),
            trained=self.security.trained if self.security else None,
            passed_policies=tuple(self.passed_policies),
            faults=AgentFaults(self.bidding.faults, dict(hub.dropped) if hub else {}),
            events=tuple(plant.events),
            shifted=Shifted(tuple(plant.demand.appliances.grants), plant.demand.pending_kwh(now)),
            believed=plant.fleets.beliefs.series(),
            stored_values=plant.stored_values(now),
            seconds=self.seconds,
            first=self.recorder.first,
        )


def _each_alone(scenario: Scenario) -> Scenario:
    """The same with no local trade, and without the islanding study unless it moves anything."""
    spec = scenario.spec
    changes: dict[str, object] = {"community": spec.community.model_copy(update={"sharing": NONE})}
    if spec.security.action != "prevent":
        changes["security"] = spec.security.model_copy(update={"enabled": False})
    return dataclasses.replace(scenario, spec=spec.model_copy(update=changes))


def _ignore(_: Interval) -> None:
    """The run of households alone is not recorded."""


def _beliefs(scenario: Scenario, scripts: Scripts, rule: RuleEntry) -> Beliefs:
    spec, clock = scenario.spec, scenario.clock
    ahead = per_day = whole_intervals(LOOK_AHEAD_H, clock.hours)
    if spec.forecast.perfect:
        ahead = whole_intervals(LONG_WINDOW_H, clock.hours)
    if rule.plans_ahead:
        ahead = max(ahead, whole_intervals(spec.market.horizon.window_h, clock.hours))
    series = (scenario.inventory, scenario.prices, scenario.weather)
    return Beliefs(spec.forecast, *series, Calendar(clock.local_time, per_day, ahead), scripts)
