"""The microgrid's devices and feeder as they stand in each interval, with its outages in effect."""

from functools import lru_cache

import numpy as np

from mgcc.agents.devices.fleets import Fleets
from mgcc.agents.operators.balancing import Balancer
from mgcc.agents.operators.connection import GridAgent
from mgcc.agents.operators.outages import Event, Outages
from mgcc.agents.operators.outlook import price_outlook
from mgcc.agents.operators.transients import Transients
from mgcc.grid.arrays import Floats
from mgcc.grid.flow.solver import LoadFlow
from mgcc.grid.security.system import OperatingPoint
from mgcc.market.storage_value import Outlook
from mgcc.runs.scenario.loading import Scenario
from mgcc.runs.scenario.outage_times import feeder_without
from mgcc.runs.solvers import solvers_for

_KEPT = 16  # states whose solver and outlook are kept


class Plant:
    def __init__(self, scenario: Scenario, grid: GridAgent) -> None:
        spec, clock, roster = scenario.spec, scenario.clock, scenario.roster
        branches = frozenset(branch.name for branch in scenario.feeder.branches())

        @lru_cache(_KEPT)
        def built(open_branches: frozenset[str]) -> tuple[LoadFlow, Balancer]:
            return solvers_for(scenario, feeder_without(scenario.feeder, open_branches))

        def solvers(out: frozenset[str]) -> tuple[LoadFlow, Balancer]:
            return built(out & branches)

        @lru_cache(_KEPT)
        def outlook(connected: bytes, lost: bool) -> Outlook:
            terms = grid.terms_when(lost)
            return price_outlook(roster, np.frombuffer(connected, bool), scenario.prices, terms)

        self._solvers, self._outlook = solvers, outlook
        self._grid, self._has_grid = grid, spec.grid is not None
        self._preventing = self._has_grid and spec.security.action == "prevent"
        solver, self.balancer = solvers(frozenset())
        connected = solver.supplied[scenario.bus]
        self._usual_outlook = outlook(connected.tobytes(), False)
        self.fleets = Fleets(roster, clock.hours, clock.days(), spec.market.lost_load_price)
        self.fleets.connect(connected, self._usual_outlook, self._preventing)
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
        outlook = self._outlook(now.connected.tobytes(), lost)
        self.fleets.connect(now.connected, outlook, self._preventing and not lost)
        self.fleets.loads.shed_share = now.shed_share
        return True

    def passed(self, point: OperatingPoint | None, armed_kw: Floats) -> None:
        self.events += self._conditions.events
        self._outages.passed(self._conditions, point, armed_kw)

    def stored_value(self, interval: int) -> float:
        return self.fleets.storage.worth_gained(self._usual_outlook, interval)
