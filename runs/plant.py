"""The microgrid's devices and feeder as they stand in each interval, and what is expected ahead."""

from functools import lru_cache

import numpy as np

from mgcc.agents.demand.manager import FIRST_ROUNDS, DemandManager
from mgcc.agents.devices.fleets import Fleets
from mgcc.agents.forecasts.beliefs import Beliefs
from mgcc.agents.operators.balancing import Balancer
from mgcc.agents.operators.connection import GridAgent
from mgcc.agents.operators.outages import Event, Outages
from mgcc.agents.operators.outlook import PriceOutlook
from mgcc.agents.operators.transients import Transients
from mgcc.grid.arrays import Floats
from mgcc.grid.flow.solver import LoadFlow
from mgcc.grid.security.system import OperatingPoint
from mgcc.market.money.storage_value import Outlook
from mgcc.runs.scenario.loading import Scenario
from mgcc.runs.scenario.outage_times import feeder_without
from mgcc.runs.solvers import solvers_for

_KEPT = 16  # states whose solver and outlook are kept


class Plant:
    def __init__(self, scenario: Scenario, grid: GridAgent, beliefs: Beliefs) -> None:
        spec, clock, roster = scenario.spec, scenario.clock, scenario.roster
        branches = frozenset(branch.name for branch in scenario.feeder.branches())
        outlooks = self._outlooks = PriceOutlook(roster)

        @lru_cache(_KEPT)
        def built(open_branches: frozenset[str]) -> tuple[LoadFlow, Balancer]:
            return solvers_for(scenario, feeder_without(scenario.feeder, open_branches))

        def solvers(out: frozenset[str]) -> tuple[LoadFlow, Balancer]:
            return built(out & branches)

        @lru_cache(_KEPT)
        def true_outlook(connected: bytes, lost: bool) -> Outlook:
            state = (np.frombuffer(connected, bool), grid.terms_when(lost))
            series = (roster, scenario.prices, roster.flexible_kw.total())
            return outlooks.over(slice(clock.steps * bool(roster.stores)), *series, *state)

        self._solvers, self._true_outlook = solvers, true_outlook
        self._grid, self._has_grid = grid, spec.grid is not None
        self._preventing = self._has_grid and spec.security.action == "prevent"
        solver, self.balancer = solvers(frozenset())
        self._usually_connected = connected = solver.supplied[scenario.bus]
        self.foresight = spec.forecast.perfect and not roster.has_flexible_demand
        # Without foresight, the outlook is rewritten before each interval.
        self._rolling = None if self.foresight else Outlook(*np.zeros((3, clock.steps)))
        self._prepared = -1
        lost_load_price = spec.market.lost_load_price
        self.fleets = Fleets(roster, beliefs, clock.hours, clock.days(), lost_load_price)
        outlook = self._rolling or true_outlook(connected.tobytes(), False)
        self.fleets.connect(connected, outlook, self._preventing)
        self.demand = DemandManager(spec.demand, self.fleets, clock.hours)
        self.transients = Transients(spec.security.rules, self.fleets, solver, scenario.bus)
        self._outages = Outages(
            spec.island,
            self.fleets,
            self.transients,
            lambda out: solvers(out)[0],
            self._has_grid,
            clock.hours,
        )
        self._conditions = self._outages.conditions(0, frozenset())
        self.events: list[Event] = []

    def prepare(self, interval: int, out: frozenset[str]) -> bool:
        """Put the next interval's conditions into effect. True if they are new."""
        before, now = self._conditions, self._outages.conditions(interval, out)
        self._conditions = now
        if now is before or (
            now.connected is before.connected and now.shed_share == before.shed_share
        ):
            return False
        solver, self.balancer = self._solvers(now.out)
        self.transients.system = self.transients.system.on(solver)
        lost = now.islanded and self._has_grid
        self._grid.standing_terms = self._grid.terms_when(lost)
        outlook = self._rolling or self._true_outlook(now.connected.tobytes(), lost)
        self.fleets.connect(now.connected, outlook, self._preventing and not lost, now.shed_share)
        return True

    def look_ahead(self, now: int) -> None:
        """Forecast, and manage demand, once an interval. Neither knows of outages."""
        if self._rolling is None:
            return
        roster = self.fleets.roster
        if self._prepared != now:
            self._prepared = now
            self.fleets.beliefs.update(now)
            if roster.has_flexible_demand:
                self.demand.look_ahead(now)
                for _ in range(FIRST_ROUNDS if now == 0 and roster.flexible else 0):
                    self._publish(now, self._rolling, usual=True)
                    self.fleets.tracked.settle_plans(self.fleets.flexible_bids)
                self.demand.control(now)
        if roster.stores or roster.flexible:
            self._publish(now, self._rolling, usual=False)

    def _publish(self, now: int, rolling: Outlook, usual: bool) -> None:
        beliefs, span = self.fleets.beliefs, self.fleets.beliefs.span(now)
        series = (beliefs.roster, beliefs.prices, self.demand.flexible_kw(span))
        connected = self._usually_connected if usual else self.fleets.connected
        terms = self._grid.terms_when(False) if usual else self._grid.standing_terms
        ahead = self._outlooks.over(span, *series, connected, terms)
        for whole, part in zip(rolling, ahead, strict=True):
            whole[span] = part
        if beliefs.roster.flexible:
            self.demand.publish(now, ahead)

    def passed(self, point: OperatingPoint | None, armed_kw: Floats) -> None:
        self.events += self._conditions.events
        self._outages.passed(self._conditions, point, armed_kw)

    def stored_value(self, interval: int) -> float:
        outlook = self._true_outlook(self._usually_connected.tobytes(), False)
        return self.fleets.storage.worth_gained(outlook, interval)
