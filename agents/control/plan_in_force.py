"""The plan that is being followed, and how the intervals that come compare with it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mgcc.agents.control.household_outlook import MonthPlan
from mgcc.grid.arrays import Flags, Floats, Records
from mgcc.market.book import OrderBook, Terms
from mgcc.market.planning.books import Books
from mgcc.market.planning.model import WindowPlan
from mgcc.market.planning.sites import Sites
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.rows import store_rows, unit_rows
from mgcc.market.schedule import Schedule

# By these shares of its size, a store may be fuller or emptier than planned.
_DRIFT_UP, _DRIFT_DOWN, _LOOSE_DRIFT = 0.03, 1e-3, 0.05
_FAR_AHEAD = 1e-3  # of the size of all stores together
# By these shares of the microgrid's size, powers may differ from what was expected.
_SURPRISE, _LOOSE_SURPRISE, _NEAR_PLAN, _EXACTLY = 1e-3, 0.25, 0.01, 1e-4


@dataclass(frozen=True, eq=False)
class PlanInForce:
    """Its arrays have a row for each interval from the `first`."""

    first: int
    valid_until: int
    kept_until: int  # before this interval, no drift or forecast error ends it
    committed_in: int  # when its commitment was last searched for
    plan: WindowPlan
    books: Books
    sites: Sites | None
    planned: Flags  # by store
    bids: dict[str, NDArray[Any]]
    positions: Records  # by source
    tight: bool  # whether a limit binds somewhere in it
    supply_is_short: bool  # somewhere in it, as a limit on import binds or there is no grid
    yields_to_prices: bool  # no limit concerns its stores, so they follow a new price alone
    limit_costs: Floats | None  # if its stores meet a limit of the feeder
    month: MonthPlan | None

    @property
    def has_sites(self) -> bool:
        return self.sites is not None

    @cached_property
    def owned_stores(self) -> Flags:
        rows, sites = store_rows(self.books.first), self.sites
        return sites.owner[rows] < sites.households if sites else np.zeros_like(self.planned)

    @cached_property
    def stores_give_kw(self) -> Floats:
        """What the households' stores are to give. It is NaN for the others."""
        return np.where(self.owned_stores, self.bids["plan_kw"], np.nan)

    @cached_property
    def taken_kw(self) -> Floats:
        """By vehicle or heat pump, and then by interval."""
        first = self.books.first
        taken_kw: Floats = -self.plan.p_kw[:, store_rows(first)].T[first.stores["flexible"]]
        return taken_kw

    @cached_property
    def runs_units(self) -> bool:
        """Whether it has any household run a unit."""
        return bool(self.positions["runs"].any())

    @cached_property
    def dearest_sell_price(self) -> Floats:
        assert self.sites is not None
        return self.sites.dearest()[1]

    def levels_allowed_kwh(self, sizes_kwh: Floats) -> tuple[Floats, Floats]:
        """By interval and store, the lowest and the highest level that has not drifted."""
        down, up = (_DRIFT_DOWN, _DRIFT_UP) if self.tight else (_LOOSE_DRIFT, _LOOSE_DRIFT)
        sizes_kwh = np.where(self.planned, np.maximum(sizes_kwh, TOLERANCE_KW), np.inf)
        return self.plan.levels_kwh - down * sizes_kwh, self.plan.levels_kwh + up * sizes_kwh

    def is_far_ahead(self, done: int, levels_kwh: Floats, sizes_kwh: Floats, fuller: Flags) -> bool:
        """Whether the `fuller` stores hold enough to matter to all.

        What a plan for thousands keeps to spare goes to the few that bid most, and fills them.
        """
        ahead_kwh = (levels_kwh - self.plan.levels_kwh[done])[fuller].sum()
        return bool(ahead_kwh > _FAR_AHEAD * sizes_kwh[self.planned].sum())

    def has_prices_of(self, terms: Terms) -> bool:
        done, books = terms.interval - self.first, self.books
        return bool(
            (terms.buy_price, terms.sell_price) == (books.buy_price[done], books.sell_price[done])
        )

    def foresaw(self, book: OrderBook, settled: bool) -> bool:
        """Whether prices, load and weather are near enough. Until it is `settled`, more will do."""
        done, books = book.terms.interval - self.first, self.books
        if not self.has_prices_of(book.terms):
            return False
        off_kw = np.abs(book.demands["p_kw"] - books.demands["p_kw"][done]).sum()
        weather_kw = np.abs(book.offers["p_max_kw"] - books.offers["p_max_kw"][done])
        off_kw += weather_kw @ book.offers["renewable"]
        if self.tight:
            return bool(off_kw <= _SURPRISE * books.usual_kw)
        return bool(not settled or off_kw <= _LOOSE_SURPRISE * books.usual_kw)

    def price(self, book: OrderBook, schedule: Schedule, market_price: float) -> float:
        """The market's price, unless that is set only by what the plan kept to spare.

        If the store at the margin is just full, those few watts are exported or curtailed. Their
        price is not that of the interval. Nor is that of a few watts beyond a planned discharge.
        """
        done, plan, terms = book.terms.interval - self.first, self.plan, book.terms
        if terms.outage or len(schedule.deals) or book.stores["scripted"].any():
            return market_price
        price, near = float(plan.price[done]), 10 * plan.precision
        if not abs(price - market_price) > near:
            return market_price
        off_kw = np.abs(schedule.awards["p_kw"][unit_rows(book)] - plan.p_kw[done]).sum()
        if price < market_price:
            followed = off_kw < _EXACTLY * self.books.usual_kw
            followed &= market_price in self.bids["discharge_price"][done]
        else:
            at_margin = np.abs(plan.charge_value[done] - plan.market_price[done]) < near
            at_margin &= (self.bids["plan_kw"][done] < 0) & ~self.owned_stores
            followed = off_kw < _NEAR_PLAN * self.books.usual_kw and at_margin.any()
            followed &= price <= self.books.highest_price
        return price if followed and self.has_prices_of(terms) else market_price

    def limit_cost(self, interval: int) -> float | None:
        """What the feeder's limits add to this interval's cost, if the plan's stores meet them.

        A store's bid then holds what those limits make its energy worth, so the moves of the
        redispatch would count the same kWh again in each interval that puts it off.
        """
        return None if self.limit_costs is None else float(self.limit_costs[interval - self.first])
