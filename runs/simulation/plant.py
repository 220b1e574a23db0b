"""The microgrid's devices and feeder as they stand in each interval, and what is expected ahead."""

import numpy as np

from mgcc.agents.beliefs import Beliefs
from mgcc.agents.control.ac_dispatch import AcDispatcher, Dispatch
from mgcc.agents.control.demand_manager import FIRST_ROUNDS, DemandManager
from mgcc.agents.control.feeder_state import FeederState
from mgcc.agents.control.household_outlook import HouseholdOutlook
from mgcc.agents.control.look_ahead import DevicesAhead
from mgcc.agents.control.outages import Event, Outages
from mgcc.agents.control.outlook import PriceOutlook
from mgcc.agents.control.planner import Planner, devices_are_coupled
from mgcc.agents.control.transients import Transients
from mgcc.agents.fleets.fleets import Fleets
from mgcc.agents.households.behind_meters import BehindMeters
from mgcc.agents.participants.connection import GridAgent
from mgcc.agents.specs.household import MARKET
from mgcc.grid.arrays import Flags, Floats
from mgcc.grid.security.system import OperatingPoint
from mgcc.market.billing.meters import Meters
from mgcc.market.book import OrderBook
from mgcc.market.flexibility.storage_value import Outlook
from mgcc.market.rows import store_rows, unit_rows
from mgcc.market.rules.table import RuleEntry
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.simulation.interval import Interval
from mgcc.runs.simulation.recent import Recent
from mgcc.runs.simulation.solvers import FeederSolvers


class Plant:
    def __init__(
        self,
        scenario: Scenario,
        grid: GridAgent,
        beliefs: Beliefs,
        rule: RuleEntry,
        meters: Meters | None,
    ) -> None:
        """The households, if there are any, plan by their `meters`."""
        spec, clock, inventory = scenario.spec, scenario.clock, scenario.inventory
        self._scenario, self._grid, self._has_grid = scenario, grid, spec.grid is not None
        self._preventing = self._has_grid and spec.security.action == "prevent"
        self._solvers = FeederSolvers(scenario)
        self.local_control = self._solvers.control
        solver, self.dispatcher = self._solvers.without(frozenset())
        self._usually_connected = connected = solver.supplied[scenario.bus]

        self.perfect_forecasts = spec.forecast.perfect
        # With foresight the outlook of the whole run is known from the start. Without it, the
        # rolling one is rewritten before each interval.
        foresight = self.perfect_forecasts and not inventory.has_flexible_demand
        self._outlooks = PriceOutlook(inventory)
        self._whole_outlooks = Recent[tuple[bytes, bool], Outlook]()
        self._rolling = None if foresight else Outlook(*np.zeros((3, clock.steps)))
        self._forecast_for = -1

        lost_load_price = spec.market.lost_load_price
        self.fleets = Fleets(inventory, beliefs, clock.hours, clock.days(), lost_load_price)
        self._true_outlook = self._whole_outlook(connected, grid_lost=False)
        self.fleets.connect(connected, self._rolling or self._true_outlook, self._preventing)
        self.local_control.connect(connected, not self._has_grid, self.fleets.book)
        self.demand = DemandManager(spec.demand, self.fleets, clock.hours)
        self.transients = Transients(spec.islanding_rules, self.fleets, solver, scenario.bus)
        self._outages = Outages(
            spec.island,
            self.fleets,
            self.transients,
            self._solvers.balanced_without,
            self._has_grid,
            clock.hours,
        )
        self._conditions = self._outages.conditions(0, frozenset())
        self.events: list[Event] = []
        self._branches, self.has_usual_feeder = frozenset(solver.branches), True

        self.fleets.deferrable.offers_all = rule.plans_ahead
        self._has_feeder = bool(solver.branches)
        self._feeder_state: FeederState | None = None
        self._homes = homes = None
        if scenario.ownership and meters and self._has_grid:
            market = spec.community.sharing == MARKET
            homes = HouseholdOutlook(scenario.ownership, self.fleets, meters, market)
            self._homes = BehindMeters(homes, self.fleets)
        self.homes = self._homes  # None while there is no grid, as the MGCC then runs every device
        self.devices_ahead = DevicesAhead(
            self.fleets, grid.terms, self._feeder_now, spec.market.adequacy
        )
        coupled = bool(inventory.stores or inventory.flexible) and devices_are_coupled(
            inventory, scenario.prices, grid.standing_terms, self._has_feeder
        )
        planning = (spec.market.look_ahead, coupled, rule.steers_storage)
        self.planner = Planner(self.fleets, self.devices_ahead, homes, *planning)
        self._plan_spares_outlook = spec.market.look_ahead != "prices" and not inventory.stores

    def take_out(self, interval: int, out: frozenset[str]) -> bool:
        """Have just these elements out of service in the interval. True if anything switched."""
        before, now = self._conditions, self._outages.conditions(interval, out)
        self._conditions = now
        if now.same_plant_as(before):
            return False
        solver, self.dispatcher = self._solvers.without(now.out)
        self.transients.system = self.transients.system.on(solver)
        self.has_usual_feeder = not now.out & self._branches
        lost = now.islanded and self._has_grid
        self._grid.standing_terms = self._grid.terms_when(lost)
        self._feeder_state = None
        self.planner.forget()
        self.homes = None if lost else self._homes
        outlook = self._outlook_now()
        self.fleets.connect(now.connected, outlook, self._preventing and not lost, now.shed_share)
        self.local_control.connect(now.connected, now.islanded, self.fleets.book)
        return True

    def _outlook_now(self) -> Outlook:
        # A plan sees to the island, and the outlook then tells what energy is usually worth.
        alone = self._grid.standing_terms.outage and not self.planner.may_be_needed
        return self._rolling or self._whole_outlook(self._conditions.connected, alone)

    def look_ahead(self, now: int) -> None:
        """Forecast, and manage demand, once an interval. Neither knows of outages."""
        if self._rolling is None:
            return
        fleets, inventory = self.fleets, self.fleets.inventory
        # Households need no outlook, and the controller's plan needs it only for batteries.
        by_tariffs = self.homes is not None and self.homes.owns_all_stores
        by_plan = self._plan_spares_outlook and self.planner.is_needed(self._grid.standing_terms)
        if self._forecast_for != now:
            self._forecast_for = now
            fleets.beliefs.update(now)
            if inventory.has_flexible_demand:
                self.demand.look_ahead(now)
                if now == 0 and not (by_tariffs or (by_plan and not self.demand.counts_on_plans)):
                    self._settle_first_plans(self._rolling)
                self.demand.control(now)
        if not (by_tariffs or by_plan):
            self._publish(now, self._rolling, usual=False)

    def _settle_first_plans(self, rolling: Outlook) -> None:
        fleets = self.fleets
        for _ in range(FIRST_ROUNDS if fleets.inventory.flexible else 0):
            self._publish(0, rolling, usual=True)
            fleets.deferrable.settle_plans(fleets.book.stores[fleets.flexible])

    def _enter_planned_bids(self, book: OrderBook) -> Flags:
        planned = self.planner.enter_bids(book)
        if self._plan_spares_outlook and self._rolling and not planned.all():
            self._publish(book.terms.interval, self._rolling, usual=False)
        return planned

    def cost_book(self, interval: int) -> OrderBook:
        terms = self._grid.terms(interval)
        planner = self._enter_planned_bids if self.planner.is_needed(terms) else None
        book = self.fleets.cost_book(interval, terms, planner)
        if self.homes:
            self.homes.prepare(interval, self.planner)
        return book

    def plan_around(self, cost_book: OrderBook, bid_book: OrderBook) -> None:
        """Plan again if these bids upset the plan, and renew the truthful ones in both books."""
        if self.planner.is_upset_by(cost_book, bid_book):
            self.planner.expected.note(cost_book, bid_book, 0.0)
            self._rest_outlook_on_asks()
            self.planner.forget()
            self.look_ahead(cost_book.terms.interval)
            renewed = self.cost_book(cost_book.terms.interval).stores
            np.copyto(bid_book.stores, renewed, where=~bid_book.stores["scripted"])
            if bid_book.stores["scripted"].any():
                self.planner.forget()  # since it does not know yet what their bids will win

    def actual_book(self, cost_book: OrderBook) -> OrderBook:
        """The book at cost, with the real weather and load in place of the forecasts."""
        if self.perfect_forecasts:
            return cost_book
        return self.fleets.actual_book(cost_book.terms.interval, cost_book.terms)

    def operating_point(self, dispatch: Dispatch) -> OperatingPoint | None:
        return self.transients.point(dispatch) if dispatch.flow.converged else None

    def advance(self, interval: Interval) -> bool:
        """Bring every state to the end of the interval. True if a unit had to trip."""
        self.events += self._conditions.events
        self._outages.passed(self._conditions, interval.point, interval.awards)
        given_kw = interval.awards["p_kw"][store_rows(interval.bid_book)]
        self.planner.expected.note(interval.cost_book, interval.bid_book, given_kw)
        if (interval.number + 1) % self.fleets.beliefs.per_day == 0:
            self._rest_outlook_on_asks()
        if interval.delivered.local:
            self.local_control.taps = interval.delivered.local.taps
        tripped = self.fleets.advance(interval.number, interval.awards, interval.prices)
        if self.demand.curtails:
            self.demand.advance(interval.number, interval.actual_book, interval.delivered.schedule)
        return tripped

    def _rest_outlook_on_asks(self) -> None:
        expected, fleets = self.planner.expected, self.fleets
        if expected.any_changed and expected.scripted_sources.any():
            self._outlooks = PriceOutlook(fleets.inventory, expected.usual_asks())
            self._whole_outlooks = Recent()
            fleets.storage.outlook = self._outlook_now()

    def stored_values(self, interval: int) -> Floats:
        """By store, what the change in its energy is worth, when this interval begins."""
        return self.fleets.storage.worth_gained(self._true_outlook, interval)

    def dispatcher_now(self) -> AcDispatcher:
        return self.dispatcher

    def _feeder_now(self) -> FeederState | None:
        if self._has_feeder and self._feeder_state is None:
            balanced, units = self.transients.system.solver, unit_rows(self.fleets.book).stop
            self._feeder_state = FeederState(balanced, self._scenario.bus, self.dispatcher, units)
        return self._feeder_state

    def _publish(self, now: int, rolling: Outlook, usual: bool) -> None:
        """Renew the outlook, for the plant as it stands or as it does with nothing out."""
        beliefs, span = self.fleets.beliefs, self.fleets.beliefs.span(now)
        series = (beliefs.inventory, beliefs.prices, self.demand.flexible_kw(span))
        connected = self._usually_connected if usual else self.fleets.connected
        with_grid = usual or self.planner.may_be_needed
        terms = self._grid.terms_when(False) if with_grid else self._grid.standing_terms
        ahead = self._outlooks.over(span, *series, connected, terms)
        for whole, part in zip(rolling, ahead, strict=True):
            whole[span] = part
        if beliefs.inventory.flexible:
            self.demand.publish(now, ahead)

    def _whole_outlook(self, connected: Flags, grid_lost: bool) -> Outlook:
        """The outlook of the whole run from the true series, which only stores need."""
        scenario, inventory = self._scenario, self._scenario.inventory

        def make(_: object) -> Outlook:
            span = slice(scenario.clock.steps if inventory.stores else 0)
            series = (inventory, scenario.prices, inventory.flexible_kw.total())
            return self._outlooks.over(span, *series, connected, self._grid.terms_when(grid_lost))

        return self._whole_outlooks.get((connected.tobytes(), grid_lost), make)
