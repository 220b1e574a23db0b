"""The MicroGrid Central Controller (MGCC)."""

import math
from collections.abc import Callable

import mesa

from mgcc.agents.control.ac_dispatch import AcDispatcher, Dispatch, Status
from mgcc.agents.control.feeder_check import FeederCheck
from mgcc.agents.control.plan_in_force import PlanInForce
from mgcc.agents.control.prevention import Prevention
from mgcc.agents.errors import PolicyError
from mgcc.agents.households.trading import Traded, Trading
from mgcc.agents.participants.base import NamedAgent
from mgcc.agents.specs.market import MarketSpec
from mgcc.grid.arrays import Floats
from mgcc.kernels import pinned
from mgcc.market.bids import StorageBid
from mgcc.market.book import OrderBook
from mgcc.market.formulation.errors import SolverFailedError
from mgcc.market.pricing.marginal import marginal_price
from mgcc.market.pricing.prices import BILATERAL, PRICING, Prices, mean_deal_price
from mgcc.market.rules.exact import SolverMissingError
from mgcc.market.rules.interface import ClearingRule
from mgcc.market.schedule import Schedule
from mgcc.market.storage_steps import at_own_buses

_marginal_price = pinned(marginal_price)
_SOLVER_ERRORS = (SolverMissingError, SolverFailedError)


class ControllerAgent(NamedAgent):
    """The MicroGrid Central Controller, which clears, secures and prices each interval.

    The model makes it. It is named "operator", as in the bills, and owns no device, so its `p_kw`,
    `payment` and `soc` are NaN.
    """

    def __init__(
        self,
        model: mesa.Model,
        market: MarketSpec,
        rule: ClearingRule,
        dispatcher: AcDispatcher,
        *,
        optimal: bool,
        imbalance_premium: float,
    ) -> None:
        super().__init__(model, "operator")
        self.rule, self._optimal = rule, optimal
        self.clearing: Callable[[OrderBook], Schedule] = rule.clear  # a study may wrap this
        self.prevention: Prevention | None = None
        self.trading: Trading | None = None
        self.pricing, self._imbalance_premium = PRICING[market.pricing], imbalance_premium
        self.switch_to(dispatcher)

    def switch_to(self, dispatcher: AcDispatcher) -> None:
        """Use this load flow from now on, after a branch, a unit or the grid has come or gone."""
        self.dispatcher = dispatcher
        self._check = FeederCheck(dispatcher, optimal=self._optimal)
        self.rule.forget()

    def trade(self, book: OrderBook, net_bids: dict[int, StorageBid]) -> Traded | None:
        """Have the households trade and decide. None if there are none, or there is no grid."""
        if self.trading is None or book.terms.islanded:
            return None
        try:
            return self.trading.trade(book, net_bids, self.clearing)
        except _SOLVER_ERRORS as error:
            raise PolicyError(f"market.clearing: {error}") from None

    def clear(self, book: OrderBook, traded: Traded | None = None) -> Dispatch:
        """Clear the book by the rule, and cover its losses. An optimal rule minimises them too."""
        clearing = self.clearing
        if self.trading and traded:
            clearing = self.trading.clearing(traded.decision.set_points, clearing)
        try:
            cleared = self.dispatcher.dispatch(book, clearing(book), clearing)
        except _SOLVER_ERRORS as error:
            raise PolicyError(f"market.clearing: {error}") from None
        if not self._optimal:
            return cleared
        price = self.market_price(book, cleared)
        return self._check.with_losses(at_own_buses(book), cleared, price)

    def market_price(self, book: OrderBook, cleared: Dispatch) -> float:
        """The price per kWh. Later stages leave it, and whoever they move is made whole."""
        if len(cleared.schedule.deals):
            return mean_deal_price(cleared.schedule.deals)
        return _marginal_price(book, cleared.ordered, cleared.heat_price)

    def redispatch(
        self, book: OrderBook, cleared: Dispatch, price: float, plan: PlanInForce | None = None
    ) -> Dispatch:
        """Change the dispatch as little as it takes to hold the feeder's limits."""
        if cleared.within_limits:
            return cleared
        return self._check.redispatch(at_own_buses(book), cleared, price, plan)

    def prevent(self, book: OrderBook, dispatch: Dispatch, price: float) -> Dispatch:
        """Change it further so that losing the grid is survived, if the scenario asks for that."""
        if self.prevention and not book.terms.islanded and dispatch.flow.converged:
            return self.prevention.secure(self._check, at_own_buses(book), dispatch, price)
        return dispatch

    def prices(self, price: float, delivered: Dispatch, by_bus: Floats | None) -> Prices:
        """All that the interval is billed at. `by_bus` has the parts of each nodal price."""
        method = BILATERAL if len(delivered.schedule.deals) else self.pricing
        prices = Prices(method, price, delivered.heat_price, self._imbalance_premium)
        if by_bus is None:
            return prices
        return prices._replace(nodal=by_bus.sum(axis=1)[self.dispatcher.plain.port])

    def gap(self, cleared: Dispatch, redispatched: Dispatch, redispatch_cost: float) -> float:
        """By how much the optimum could be cheaper, or NaN if the rule cannot tell."""
        if not (self._optimal and redispatched.status is Status.REDISPATCHED):
            return cleared.schedule.gap
        if not math.isnan(redispatched.schedule.gap):
            return redispatched.schedule.gap
        # The search has not settled, so the only bound is the optimum that ignores the limits.
        return cleared.schedule.gap + max(redispatch_cost, 0.0)
