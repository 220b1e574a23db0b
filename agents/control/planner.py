"""The central controller's plan of the day ahead, from which truthful stores take their bids.

Devices that share a limit, a surplus or a generator cannot plan alone. Where nothing is shared,
each follows the grid's prices by dynamic programming, which is exact then and far quicker.
"""

import logging
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgcc.agents.control.look_ahead import DevicesAhead
from mgcc.agents.devices.inventory import Inventory
from mgcc.agents.fleets.fleets import Fleets
from mgcc.agents.specs.settings import whole_intervals
from mgcc.grid.arrays import Floats
from mgcc.market.book import OrderBook, Terms
from mgcc.market.planning.books import Books, stacked
from mgcc.market.planning.commitment import CommitmentSearch, committed_steps
from mgcc.market.planning.limit_cost import congested_stores, costs_of_limits
from mgcc.market.planning.model import (
    Foresight,
    WindowPlan,
    plan_powers,
)
from mgcc.market.planning.plan_bids import bids_of
from mgcc.market.planning.sources import has_lumps
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.rows import store_rows, unit_rows
from mgcc.market.schedule import Schedule

_log = logging.getLogger(__name__)
WINDOW_H, LONG_WINDOW_H = 24.0, 48.0  # the second if it is known that far
_REPLAN_H, _SOONEST_H = 6.0, 1.0
_FEW_COLUMNS, _MOST_COLUMNS = 100, 500  # in an interval of the programme; three for each store
# By these shares of its size, a store may be fuller or emptier than planned.
_DRIFT_UP, _DRIFT_DOWN, _LOOSE_DRIFT = 0.03, 1e-3, 0.05
# By these shares of the microgrid's size, powers may differ from what was expected.
_SURPRISE, _LOOSE_SURPRISE, _NEAR_PLAN = 1e-3, 0.25, 0.01


class _Made(NamedTuple):
    first: int
    followed: int  # for how many intervals at most
    kept: int  # and for how many at least
    committed_in: int  # when its commitment was last searched for
    plan: WindowPlan
    books: Books
    bids: dict[str, NDArray[Any]]
    tight: bool  # whether a limit binds somewhere in it
    limit_costs: Floats | None  # by interval, if its stores meet a limit of the feeder


Plan = _Made


class Planner:
    def __init__(
        self, fleets: Fleets, devices: DevicesAhead, method: str, coupled: bool, steered: bool
    ) -> None:
        """`coupled` says if the devices share anything while the grid is there.

        With `steered`, the clearing rule moves the batteries whatever they bid. The stores that
        are in households as it is made are left to those.
        """
        self._fleets, self._devices, hours = fleets, devices, fleets.storage.hours
        inventory, book = fleets.inventory, fleets.book
        self._period, self._soonest = (whole_intervals(h, hours) for h in (_REPLAN_H, _SOONEST_H))
        self._window, self._long_window = (
            whole_intervals(h, hours) for h in (WINDOW_H, LONG_WINDOW_H)
        )
        # A store with an `energy_value` bids that, and has no plan.
        self._planned = book.stores["flexible"].copy()
        self._planned[: len(inventory.stores)] = np.isnan(fleets.storage.state["energy_value"])
        self._planned &= ~fleets.in_households
        self._steered = ~book.stores["flexible"] & steered
        self._coupled = coupled or method == "plan"
        self._enabled = method != "prices" and bool((self._planned & ~self._steered).any())
        columns = 3 * np.count_nonzero(~fleets.in_households) + len(book.offers)
        columns += np.count_nonzero(fleets.loads.shares)
        if self._enabled and method == "auto" and columns > _MOST_COLUMNS:
            self._enabled = False
            if coupled:
                _log.warning(
                    "there are too many devices to plan together, so each store plans alone and "
                    'may miss a limit that they share; market.look_ahead = "plan" insists on it'
                )
        self._large = columns > _FEW_COLUMNS
        self._made: _Made | None = None
        self._before: _Made | None = None  # the last plan from an earlier interval
        self._switched, self._scripted = False, self._steered
        self._heeded = True
        self.failures = 0

    def is_needed(self, terms: Terms) -> bool:
        return self._enabled and (self._coupled or terms.outage)

    @property
    def may_be_needed(self) -> bool:
        return self._enabled

    @property
    def plan(self) -> Plan | None:
        """The plan in force. A run that starts just as another did can take over its first one."""
        return self._made

    @plan.setter
    def plan(self, made: Plan | None) -> None:
        self._made = made

    def forget(self) -> None:
        """Plan afresh, because a unit, a branch or the grid has gone or come back."""
        self._switched = True

    def note_bids(self, book: OrderBook) -> None:
        """A store that a policy has moved off the plan is no reason to plan again at once."""
        if self._made:
            self._scripted = book.stores["scripted"] | self._steered

    def note_unheeding(self, stores: Collection[int]) -> None:
        """These stores take nothing from the plan. If all do so, no drift calls for another."""
        self._heeded = not stores or bool(np.delete(self._planned, list(stores)).any())

    def price(self, book: OrderBook, schedule: Schedule, market_price: float) -> float:
        """The market's price, unless that is set only by what the plan kept to spare.

        If the store at the margin is just full, those few watts are exported or curtailed. Their
        price is not that of the interval.
        """
        made, terms = self._made, book.terms
        if made is None or not self.is_needed(terms):
            return market_price
        if terms.outage or len(schedule.deals) or book.stores["scripted"].any():
            return market_price
        done, plan = terms.interval - made.first, made.plan
        if not market_price + 10 * plan.precision < plan.price[done] <= made.books.highest_price:
            return market_price
        off_kw = np.abs(schedule.awards["p_kw"][unit_rows(book)] - plan.p_kw[done]).sum()
        at_margin = np.abs(plan.charge_value[done] - plan.market_price[done]) < 10 * plan.precision
        at_margin &= made.bids["plan_kw"][done] < 0
        followed = off_kw < _NEAR_PLAN * made.books.usual_kw and _prices_as_expected(made, terms)
        return float(plan.price[done]) if followed and at_margin.any() else market_price

    def limit_cost(self, terms: Terms) -> float | None:
        """What the feeder's limits add to this interval's cost, if the plan's stores meet them.

        A store's bid then holds what those limits make its energy worth, so the moves of the
        redispatch would count the same kWh again in each interval that puts it off.
        """
        made = self._made
        if made is None or made.limit_costs is None or not self.is_needed(terms):
            return None
        return float(made.limit_costs[terms.interval - made.first])

    def enter_bids(self, book: OrderBook) -> bool:
        """Write the stores' prices into this interval's book at cost. False if there is no plan."""
        now = book.terms.interval
        if self._made and self._made.first < now:
            self._before = self._made
        if self._switched or not (self._made and self._holds(self._made, book)):
            self._made, self._switched = self._plan(book), False
        if not (made := self._made):
            return False
        if made.kept > self._soonest and not _prices_as_expected(made, book.terms):
            return False  # No limit concerns the stores, so they follow the new prices alone.
        for name, values in made.bids.items():
            np.copyto(book.stores[name], values[now - made.first], where=self._planned)
        flexible = store_rows(book).start + self._fleets.flexible.start
        self._fleets.deferrable.follow(-made.plan.p_kw[now - made.first :, flexible:].T)
        return True

    def _holds(self, made: _Made, book: OrderBook) -> bool:
        """Whether the plan is still the one to follow."""
        done, plan, books = book.terms.interval - made.first, made.plan, made.books
        if done >= made.followed:
            return False
        if done < made.kept or not self._heeded:
            return True
        drift = (self._devices.levels_kwh() - plan.levels_kwh[done]) * self._planned
        drift /= np.maximum(self._devices.sizes_kwh(), TOLERANCE_KW)
        down, up = (_DRIFT_DOWN, _DRIFT_UP) if made.tight else (_LOOSE_DRIFT, _LOOSE_DRIFT)
        drifted = (drift < -down) | (drift > up)
        if (drifted & ~self._scripted).any() or (done >= self._soonest and drifted.any()):
            return False
        if self._devices.foresight:
            return True
        if not _prices_as_expected(made, book.terms):
            return False
        off_kw = np.abs(book.demands["p_kw"] - books.demands["p_kw"][done]).sum()
        off_kw += (
            np.abs(book.offers["p_max_kw"] - books.offers["p_max_kw"][done])
            @ book.offers["renewable"]
        )
        if made.tight:
            return bool(off_kw <= _SURPRISE * books.usual_kw)
        return bool(done < self._soonest or off_kw <= _LOOSE_SURPRISE * books.usual_kw)

    def _plan(self, book: OrderBook) -> _Made | None:
        now, devices, before = book.terms.interval, self._devices, self._before
        done = now - before.first if before else 0
        if before and done >= before.books.steps:
            before = None
        far = devices.foresight or (devices.certain and (before is None or before.tight))
        end = min(now + (self._long_window if far else self._window), devices.steps)
        window = devices.window(devices.cost_book(book.terms), end, self._planned)
        books = stacked(window.books)
        # With foresight, a plan that settles all up to the end of the run has nothing to learn.
        settled = committed_steps(books) if has_lumps(window, books).any() else books.steps
        complete = devices.foresight and now + settled == devices.steps
        period = self._window if devices.foresight else self._period
        followed = books.steps if complete else min(period, books.steps)
        foresight = Foresight(
            followed, devices.certain, before.plan.values[done] if before else None
        )
        # Searching for a commitment is slow, so between the regular plans the last one is kept.
        earlier, committed_in = None, now
        if before and not self._switched and now - before.committed_in < period:
            earlier = before.plan.running[done : committed_steps(before.books)]
            committed_in = before.committed_in
        commitment = CommitmentSearch(window, books, foresight, earlier)
        limit_costs = None
        if search := devices.feeder_plan(window, books, foresight, sets_reactive=False):
            plan = search.search(commitment.on_feeder)
            if plan and congested_stores(plan, books).any():
                free = search.without_limits(commitment.without_limits(), plan)
                limit_costs = costs_of_limits(plan, free, books) if free else None
        else:
            plan = plan_powers(window, books, None, foresight, commitment.on_feeder(None))
        if plan is None:
            self.failures += 1
            level = logging.WARNING if self.failures == 1 else logging.DEBUG
            _log.log(level, "no plan was found in interval %d, so each store plans alone", now)
            return None
        at_limit = (plan.grid_kw > 0.9 * books.import_kw) | books.islanded
        tight = bool(at_limit.any() or len(plan.excess))
        bids = bids_of(plan, window, books)
        kept = 1
        if not devices.foresight and (search or self._large):
            # Such a plan is slow to make, and some surprise comes in every interval.
            kept = self._soonest if at_limit.any() or limit_costs is not None else followed
        return _Made(now, followed, kept, committed_in, plan, books, bids, tight, limit_costs)


def _prices_as_expected(made: _Made, terms: Terms) -> bool:
    done, books = terms.interval - made.first, made.books
    prices = (terms.buy_price, min(terms.sell_price, terms.buy_price))
    return bool(prices == (books.buy_price[done], books.sell_price[done]))


def devices_are_coupled(
    inventory: Inventory, prices: Floats, terms: Terms, has_feeder: bool
) -> bool:
    """Whether what one device does can change the price that another meets, or break a limit."""
    if has_feeder or terms.islanded or (prices[:, 0] != prices[:, 1]).any():
        return True
    envelopes = inventory.envelopes(slice(None))[: len(inventory.flexible)]
    taking_kw, giving_kw = (
        sum(getattr(store, side) for store in inventory.stores)
        + envelopes[side].max(axis=1, initial=0).sum()
        for side in ("charge_kw", "discharge_kw")
    )
    taking_kw += inventory.demand_kw.total().max(initial=0)
    giving_kw += sum(source.p_max_kw for source in inventory.sources)
    return bool(taking_kw > terms.import_kw or giving_kw > terms.export_kw)
