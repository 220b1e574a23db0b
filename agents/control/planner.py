"""The one plan of the day ahead, from which truthful stores and households take their bids.

Devices that share a limit, a surplus, a generator or a local market cannot plan alone. Where
nothing is shared and there are no households, each store follows the grid's prices by dynamic
programming, which is exact then and far quicker.
"""

import logging
from collections.abc import Collection

import numpy as np

from mgcc.agents.control.expected_bids import ExpectedBids
from mgcc.agents.control.forecast_margin import worst_errors_kw
from mgcc.agents.control.household_outlook import HouseholdOutlook, MonthPlan
from mgcc.agents.control.look_ahead import DevicesAhead, hold_stores
from mgcc.agents.control.plan_in_force import PlanInForce
from mgcc.agents.devices.inventory import Inventory
from mgcc.agents.fleets.fleets import Fleets
from mgcc.agents.specs.settings import whole_intervals
from mgcc.grid.arrays import Flags, Floats
from mgcc.market.book import OrderBook, Terms
from mgcc.market.planning.books import Books, stacked
from mgcc.market.planning.commitment import CommitmentSearch, committed_steps
from mgcc.market.planning.exchange import wary_import_kw
from mgcc.market.planning.limit_cost import congested_stores, costs_of_limits
from mgcc.market.planning.model import Commitment, WindowPlan
from mgcc.market.planning.plan_bids import bids_of, source_positions
from mgcc.market.planning.powers import plan_powers
from mgcc.market.planning.sites import PEAK_PENALTY
from mgcc.market.planning.sources import has_lumps
from mgcc.market.planning.window import Foresight, Window
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.rows import store_rows
from mgcc.market.schedule import Schedule

_log = logging.getLogger(__name__)
WINDOW_H, LONG_WINDOW_H = 24.0, 48.0  # the second if it is known that far
_REPLAN_H, _SOONEST_H = 6.0, 1.0
_FEW_COLUMNS = 100  # in an interval of the programme; three for each store


class Planner:
    def __init__(
        self,
        fleets: Fleets,
        devices: DevicesAhead,
        homes: HouseholdOutlook | None,
        method: str,
        coupled: bool,
        steered: bool,
    ) -> None:
        """`coupled` says if the devices share anything while the grid is there.

        With `steered`, the clearing rule moves batteries of no household whatever they bid.
        """
        self._fleets, self._devices, self._homes = fleets, devices, homes
        book, hours = fleets.book, fleets.storage.hours
        self._period, self._soonest, self._window, self._long_window = (
            whole_intervals(h, hours) for h in (_REPLAN_H, _SOONEST_H, WINDOW_H, LONG_WINDOW_H)
        )
        # A store with an `energy_value` bids that, and has no plan.
        plannable, self._alone = book.stores["flexible"].copy(), method == "prices"
        plannable[: len(fleets.storage.state)] = np.isnan(fleets.storage.state["energy_value"])
        nobody = np.zeros(len(plannable), bool)
        # Each pair is for while there is a grid, and for an outage, when households have no say.
        self._owned = (homes.owned_stores if homes else nobody, nobody)
        self._planned = tuple(plannable & (owned | (not self._alone)) for owned in self._owned)
        self._steered = tuple(~book.stores["flexible"] & steered & ~owned for owned in self._owned)
        heeding = [bool((self._planned[k] & ~self._steered[k]).any()) for k in range(2)]
        shares = coupled or method == "plan" or homes is not None
        self._needed = (heeding[0] and shares) or bool(homes and homes.need_a_plan), heeding[1]
        columns = 3 * len(book.stores) + len(book.offers) + np.count_nonzero(fleets.loads.shares)
        self._large = columns > _FEW_COLUMNS
        self.expected = ExpectedBids(book, fleets.beliefs.per_day)
        # The plan in force. A run that starts just as another did can take over its first one.
        self.plan: PlanInForce | None = None
        self._before: PlanInForce | None = None  # the last plan from an earlier interval
        self.prices_limits = True  # which takes a second plan, without them
        self._switched, self._heeded, self.failures = False, True, 0

    def is_needed(self, terms: Terms) -> bool:
        return self._needed[terms.outage]

    @property
    def may_be_needed(self) -> bool:
        return self._needed[True]

    def in_force(self, terms: Terms) -> PlanInForce | None:
        return self.plan if self.is_needed(terms) else None

    def forget(self) -> None:
        """Plan afresh, because a unit, a branch or the grid has gone or come back."""
        self._switched = True

    def is_upset_by(self, cost_book: OrderBook, bid_book: OrderBook) -> bool:
        """Whether the plan has counted on the true costs of an agent that now bids otherwise."""
        if bid_book is cost_book or not (self._heeded and self.is_needed(cost_book.terms)):
            return False
        return self.expected.has_newcomer(cost_book, bid_book)

    def note_unheeding(self, stores: Collection[int]) -> None:
        """These stores take nothing from the plan. If all do so, no drift calls for another."""
        self._heeded = not stores or bool(np.delete(self._planned[0], list(stores)).any())

    def price(self, book: OrderBook, schedule: Schedule, market_price: float) -> float:
        """The market's price, unless that is set only by what the plan kept to spare."""
        made = self.in_force(book.terms)
        return made.price(book, schedule, market_price) if made else market_price

    def enter_bids(self, book: OrderBook) -> Flags:
        """Write the stores' prices into this interval's book at cost, and say whose they are."""
        now, outage = book.terms.interval, book.terms.outage
        if self.plan and self.plan.first < now:
            self._before = self.plan
        if self._switched or not (self.plan and self._holds(self.plan, book)):
            self.plan, self._switched = self._plan(book), False
        owned = self._owned[outage] & self._planned[outage]
        if not (made := self.plan):
            stores, price = book.stores, book.terms.lost_load_price / 10
            stores["charge_price"][owned] = np.where(stores["flexible"], price, -price)[owned]
            stores["discharge_price"][owned] = 2 * price
            return owned
        if made.yields_to_prices and not made.has_prices_of(book.terms):
            return owned
        done, rows = now - made.first, store_rows(book)
        for name, values in made.bids.items():
            np.copyto(book.stores[name], values[done], where=self._planned[outage])
        self._fleets.deferrable.follow(-made.plan.p_kw[done:, rows][:, self._fleets.flexible].T)
        if self._homes:
            self._devices.positions = made.first, made.stores_give_kw
        return self._planned[outage]

    def _holds(self, made: PlanInForce, book: OrderBook) -> bool:
        """Whether the plan is still the one to follow. This is the one rule for planning again."""
        now, devices, expected = book.terms.interval, self._devices, self.expected
        if now >= made.valid_until:
            return False
        if not self._heeded or now == made.first:
            return True
        if now < made.kept_until:
            return True
        drift = (devices.levels_kwh() - made.plan.levels_kwh[now - made.first]) * made.planned
        drifted = made.has_drifted(drift / np.maximum(devices.sizes_kwh(), TOLERANCE_KW))
        # A store that a policy or the rule has moved off the plan is no reason to hurry.
        if (drifted & ~(expected.scripted_stores | self._steered[book.terms.outage])).any():
            return False
        settled = now - made.first >= self._soonest
        if settled and (drifted.any() or (made.tight and expected.surprised)):
            return False
        return devices.foresight or made.foresaw(book, settled)

    def _plan(self, book: OrderBook) -> PlanInForce | None:
        now, devices, before = book.terms.interval, self._devices, self._before
        homes, planned = (
            None if book.terms.outage else self._homes,
            self._planned[book.terms.outage],
        )
        month = self._month_plan(book, homes, before.month if before else None)
        if before and (now - before.first >= before.books.steps or bool(homes) != before.has_sites):
            before = None
        far = devices.foresight or (devices.certain and bool(homes or not before or before.tight))
        period = self._window if devices.foresight else self._period
        end = devices.window_end(now, period, self._long_window if far else self._window)
        window = self._window_up_to(end, book, homes, month, self.expected)
        books = stacked(window)
        # With foresight, a plan that settles all up to the end of the run has nothing to learn.
        settled = committed_steps(books) if has_lumps(window, books).any() else books.steps
        complete = devices.foresight and now + settled == devices.steps
        followed = books.steps if complete else min(period, books.steps)
        if homes and not complete:
            followed = min(followed, homes.month_end(now) - now)
        has_limits = np.isfinite(book.terms.import_kw) or devices.feeder_now()
        wary = not devices.certain and has_limits and window.stores["has_needs"].any()
        foresight = Foresight(
            followed,
            devices.certain,
            before.plan.values[now - before.first] if before else None,
            worst_errors_kw(self._fleets, slice(now, end)) if wary else None,
        )
        # Searching for a commitment is slow, so between the regular plans the last one is kept.
        earlier, committed_in = None, now
        if before and not self._switched and now - before.committed_in < period:
            earlier = before.plan.running[now - before.first : committed_steps(before.books)]
            committed_in = before.committed_in
        plan, limit_costs = self._solve(window, books, foresight, earlier)
        if plan is None:
            self.failures += 1
            level = logging.WARNING if self.failures == 1 else logging.DEBUG
            _log.log(level, "no plan was found in interval %d, so each store bids alone", now)
            return None
        bids, scripted = bids_of(plan, window, books), self.expected.scripted_stores & planned
        if scripted.any() and (planned & ~scripted).any():
            # A policy is shown what it would bid if truthful. The others allow for what it does.
            given_kw = np.where(scripted, self.expected.given_kw(slice(now, end)), np.nan)
            hold_stores(window.books, given_kw, window.stores["has_needs"])
            books = stacked(window)
            plan = self._solve(window, books, foresight, earlier)[0] or plan
            others = bids_of(plan, window, books)
            bids = {name: np.where(scripted, bids[name], others[name]) for name in bids}
        at_limit = plan.grid_kw > np.minimum(
            0.9 * books.import_kw, 0.99 * wary_import_kw(books, foresight)
        )
        at_limit |= books.islanded
        limited = at_limit.any() or limit_costs is not None
        if homes:  # Redispatch sees to too much export as it comes.
            limited = (
                at_limit.any()
                or (
                    congested_stores(plan, books) & (plan.congestion[:, store_rows(book)] > 0)
                ).any()
            )
        kept = 1
        if not devices.foresight and (homes or self._large or devices.feeder_now()):
            # Such a plan is slow to make, and some surprise comes in every interval.
            kept = self._soonest if limited else self._period // 2 if homes else followed
        if wary and limited:
            followed = min(followed, self._soonest)  # and the next one may use that hour's margin
        return PlanInForce(
            first=now,
            valid_until=now + followed,
            kept_until=now + kept,
            committed_in=committed_in,
            plan=plan,
            books=books,
            sites=window.sites,
            planned=planned,
            bids=bids,
            positions=source_positions(plan, window, books, devices.certain),
            tight=bool(at_limit.any() or len(plan.excess)),
            yields_to_prices=kept > self._soonest and not homes,
            limit_costs=limit_costs,
            month=month,
        )

    def _window_up_to(
        self,
        end: int,
        book: OrderBook,
        homes: HouseholdOutlook | None,
        month: MonthPlan | None,
        expected: ExpectedBids,
    ) -> Window:
        devices, now, planned = self._devices, book.terms.interval, self._planned[book.terms.outage]
        self._fleets.beliefs.extend(now, end)
        month = month if homes and month and end < month.first + len(month.plan.price) else None
        sites = homes.sites(slice(now, end), self._alone, month) if homes else None
        bids = expected if expected.any_changed else None
        window = devices.window(devices.cost_book(book.terms), end, planned, sites, bids)
        if month and sites:
            # A battery ends where the month's plan has it, ready for the peaks to come.
            stores, worth = window.stores, PEAK_PENALTY * self._fleets.deferrable.urgent_price / 2
            ready = np.isin(sites.owner[store_rows(book)], list(sites.peaks)) & ~stores["has_needs"]
            stores["keep_kwh"][ready] = month.plan.ending_kwh[end - month.first - 1, ready]
            stores["value_below"][ready] = stores["value_below"][ready].clip(min=worth)
        return window

    def _month_plan(
        self, book: OrderBook, homes: HouseholdOutlook | None, month: MonthPlan | None
    ) -> MonthPlan | None:
        """The one that there is, or at the start of a month a new one if it is needed."""
        devices, now = self._devices, book.terms.interval
        if homes is None or (month and homes.month_end(month.first) > now):
            return month
        end, planned = (
            homes.month_plan_end(now, self._long_window),
            self._planned[0] & homes.monthly_stores,
        )
        if not (devices.certain and planned.any()) or end <= now + self._long_window:
            return None
        self._fleets.beliefs.extend(now, end)
        sites = homes.sites(slice(now, end), True, None)
        window = devices.window(devices.cost_book(book.terms), end, planned, sites)
        anyhow = Commitment(np.zeros((0, len(book.offers)), bool))
        plan = plan_powers(window, stacked(window), None, Foresight(0, True), anyhow)
        return MonthPlan(now, plan) if plan else None

    def _solve(
        self, window: Window, books: Books, foresight: Foresight, earlier: Flags | None
    ) -> tuple[WindowPlan | None, Floats | None]:
        """The plan, and what the feeder's limits cost in each interval if its stores meet them."""
        commitment = CommitmentSearch(window, books, foresight, earlier)
        search = None if self._alone else self._devices.feeder_plan(window, books, foresight, False)
        if search is None:
            return plan_powers(window, books, None, foresight, commitment.on_feeder(None)), None
        plan = search.search(commitment.on_feeder)
        priced = self.prices_limits and (foresight.certain or not window.sites)
        if not (plan and priced and congested_stores(plan, books).any()):
            return plan, None
        free = search.without_limits(commitment.without_limits(), plan)
        return plan, costs_of_limits(plan, free, books) if free else None


def devices_are_coupled(
    inventory: Inventory, prices: Floats, terms: Terms, has_feeder: bool
) -> bool:
    """Whether what one device does can change the price that another meets, or break a limit.

    A stay that is too long for a vehicle's own plan counts too.
    """
    if has_feeder or terms.islanded or (prices[:, 0] != prices[:, 1]).any():
        return True
    if inventory.flexible and inventory.vehicles.until.max(initial=0) * terms.hours > WINDOW_H:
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
