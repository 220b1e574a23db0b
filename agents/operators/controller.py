"""The MicroGrid Central Controller: it clears, checks, prices and settles each interval."""

import math
from collections.abc import Callable
from typing import NamedTuple

import mesa
import numpy as np
from numba import njit

from mgcc.agents.base import NamedAgent
from mgcc.agents.operators.balancing import Balancer, State
from mgcc.agents.operators.delivery import Hindsight, deliver
from mgcc.agents.operators.feeder_check import FeederCheck
from mgcc.agents.operators.nodal_pricing import PARTS, bus_prices
from mgcc.agents.operators.prevention import Prevention
from mgcc.agents.operators.specs import MarketSpec
from mgcc.agents.policies.view import PolicyError
from mgcc.grid.arrays import Floats, Indices, Records
from mgcc.grid.flow.limits import VoltageBand
from mgcc.grid.pinning import pinned
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.adequacy import (
    commit_for_adequacy,
    commit_grid_former,
    shortfall_if_islanded,
)
from mgcc.market.dispatch.heat import dispatch_heat
from mgcc.market.money.pricing import marginal_price
from mgcc.market.money.settlement import add_unbid_load, grid_only_cost, settle
from mgcc.market.optimum.rule import SolverMissingError, has_scip
from mgcc.market.schedule import Schedule
from mgcc.market.trading.supervisor import bill_deals

_dispatch_heat, _settle = pinned(dispatch_heat), pinned(settle)
_grid_only_cost = pinned(grid_only_cost)


class Outcome(NamedTuple):
    """One interval's market, beyond the awards."""

    price: float
    heat_price: float
    cost: float
    grid_payment: float
    loss_cost: float
    operator_balance: float
    redispatch_cost: float
    security_cost: float
    imbalance_cost: float
    grid_only_cost: float
    grid_only_loss_cost: float
    islanding_shed_kw: float
    islanding_firm_shed_kw: float
    gap: float
    redispatched: bool
    secured: bool
    violation: bool
    islanded: bool


class Settled(NamedTuple):
    cleared: Schedule
    state: State  # after any redispatch, as delivered
    outcome: Outcome
    truth: OrderBook  # with the quantities that there turned out to be


Clearing = Callable[[OrderBook], Schedule]


class ControllerAgent(NamedAgent):
    def __init__(
        self,
        model: mesa.Model,
        market: MarketSpec,
        clearing: Clearing,
        balancer: Balancer,
        band: VoltageBand,
    ) -> None:
        super().__init__(model, "operator")
        self.clearing, self._band = clearing, band
        self._adequacy, self._pay_as_bid = market.adequacy, market.pricing == "pay-as-bid"
        self._exact, self._nodal = market.clearing == "exact", market.pricing == "nodal"
        self.prevention: Prevention | None = None
        self.use(balancer)
        # Of the latest interval, and empty unless pricing is nodal.
        self.bus_prices, self.bidder_prices = np.zeros((0, len(PARTS))), np.zeros(0)

    def use(self, balancer: Balancer) -> None:
        """For the feeder as it now stands."""
        self._balancer = balancer
        self._check = FeederCheck(balancer, self._band, optimal=self._exact and has_scip())

    def publish(self, prices: Floats) -> None:
        """Nodal prices, by bus and part."""
        if self._nodal:
            self.bus_prices, self.bidder_prices = prices, prices.sum(axis=1)[self._balancer.port]

    def run_market(
        self, book: OrderBook, truth: OrderBook, hindsight: Hindsight | None = None
    ) -> Settled:
        """The price is that of the cleared book; agents moved by redispatch are made whole."""
        if self._adequacy:
            commit_for_adequacy(book)
        if book.terms.outage:
            commit_grid_former(book)
        state = cleared = self._balancer.balance(book, self._clear(book), self._clear)
        price, heat_price = _prices(book, cleared.schedule)
        if len(cleared.schedule.deals):
            price = bill_deals(cleared.schedule, book.terms.hours)
        violation = not self._check.holds(book, cleared)
        if violation:
            state = self._check.redispatch(book, cleared, price)
            violation = not self._check.holds(book, state)
        if self._nodal:
            self.publish(
                bus_prices(self._balancer, self._band, book, cleared.schedule, state, price)
            )

        money = self._settle(book, truth, cleared, price, heat_price)
        redispatch_cost, gap = 0.0, cleared.schedule.gap
        if state is not cleared:
            cost_before = money[0]
            heat_price = _dispatch_heat(book, state.schedule)
            money = self._settle(book, truth, state, price, heat_price)
            redispatch_cost = money[0] - cost_before
            if self._exact:
                # Without SCIP, the only bound is the optimum that ignores the feeder.
                proof = state.schedule.gap
                gap = gap + max(redispatch_cost, 0.0) if math.isnan(proof) else proof
        redispatched, unsecured, secured, security_cost = state is not cleared, state, False, 0.0
        if self.prevention and not book.terms.islanded and state.flow.converged:
            state = self.prevention.secure(self._check, book, truth, state, price)
            secured = state is not unsecured or bool(state.schedule.awards["armed_kw"].any())
        if state is not unsecured:
            cost_before, heat_price = money[0], _dispatch_heat(book, state.schedule)
            money = self._settle(book, truth, state, price, heat_price)
            security_cost, violation = money[0] - cost_before, not self._check.holds(book, state)
        fee = 0.0
        if hindsight:
            books = (book, truth)
            book, truth, state, fee = deliver(self._balancer, books, hindsight, state, price)
            violation = not self._check.holds(book, state)
            heat_price = _dispatch_heat(book, state.schedule)
            cost, paid, loss_cost, balance = self._settle(book, truth, state, price, heat_price)
            money = (cost + fee, paid + fee, loss_cost, balance - fee)
        shortfalls_kw = _close(book, state.schedule)
        outcome = Outcome(
            price,
            heat_price,
            *money,
            redispatch_cost,
            security_cost,
            fee,
            *self._grid_only(truth, state.schedule),
            *shortfalls_kw,
            gap,
            redispatched,
            secured,
            violation,
            book.terms.islanded,
        )
        return Settled(cleared.schedule, state, outcome, truth)

    def _clear(self, book: OrderBook) -> Schedule:
        try:
            return self.clearing(book)
        except SolverMissingError as error:
            raise PolicyError(f"market.clearing: {error}") from None

    def _settle(
        self, book: OrderBook, truth: OrderBook, state: State, price: float, heat_price: float
    ) -> tuple[float, float, float, float]:
        flows = (state.grid_kw, state.grid_kvar, state.loss_kw)
        prices = ((price, heat_price), self.bidder_prices)
        return _settle(book, truth, state.schedule, *prices, flows, self._pay_as_bid)

    def _grid_only(self, book: OrderBook, schedule: Schedule) -> tuple[float, float]:
        """The cost, and its losses' part, with all load on the grid and all heat on boilers."""
        if book.terms.islanded and not book.terms.outage:
            return math.nan, math.nan
        solver = self._balancer.solver
        p_kw, q_kvar = np.zeros(solver.ports), np.zeros(solver.ports)
        flexible_kw = _loads_alone(book, schedule.awards, self._balancer.port, p_kw, q_kvar)
        flow = None if book.terms.outage else solver.solve(p_kw, q_kvar)
        losses = (flow.loss_kw, flow.loss_kvar) if flow and flow.converged else (0.0, 0.0)
        return _grid_only_cost(book, flexible_kw, *losses)


@pinned
@njit(cache=True)
def _prices(book: OrderBook, schedule: Schedule) -> tuple[float, float]:
    """Of electricity and of heat, which is dispatched on the way."""
    heat_price = dispatch_heat(book, schedule)
    return marginal_price(book, schedule, heat_price), heat_price


@pinned
@njit(cache=True)
def _close(book: OrderBook, schedule: Schedule) -> tuple[float, float]:
    add_unbid_load(book, schedule)
    return shortfall_if_islanded(book, schedule)


@pinned
@njit(cache=True)
def _loads_alone(
    book: OrderBook, awards: Records, port: Indices, p_kw: Floats, q_kvar: Floats
) -> float:
    """Fill in the power into each port, and return what vehicles and heat pumps take of it."""
    flexible_kw = 0.0
    for row, store in enumerate(book.stores, len(book.offers)):
        p_kw[port[row]] += awards[row].p_kw * store.flexible
        flexible_kw -= awards[row].p_kw * store.flexible
    for row, demand in enumerate(book.demands, len(book.reactive)):
        p_kw[port[row]] -= demand.p_kw + demand.curtailed_kw
        q_kvar[port[row]] -= (demand.p_kw + demand.curtailed_kw) * demand.kvar_per_kw
    return flexible_kw
