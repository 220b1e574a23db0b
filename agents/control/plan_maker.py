"""Making a plan: choosing its window, solving that on the feeder, and saying how long it holds."""

import numpy as np

from mgcc.agents.control.expected_bids import ExpectedBids
from mgcc.agents.control.forecast_margin import worst_errors_kw
from mgcc.agents.control.household_outlook import HouseholdOutlook, MonthPlan
from mgcc.agents.control.look_ahead import DevicesAhead, hold_stores
from mgcc.agents.control.plan_in_force import PlanInForce
from mgcc.agents.fleets.fleets import Fleets
from mgcc.agents.specs.settings import whole_intervals
from mgcc.grid.arrays import Flags, Floats
from mgcc.market.book import Terms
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
from mgcc.market.rows import store_rows

WINDOW_H, LONG_WINDOW_H = 24.0, 48.0  # the second if it is known that far
_REPLAN_H, _SOONEST_H = 6.0, 1.0
_FEW_COLUMNS = 100  # in an interval of the programme; three for each store


class PlanMaker:
    def __init__(
        self, fleets: Fleets, devices: DevicesAhead, homes: HouseholdOutlook | None, alone: bool
    ) -> None:
        """With `alone`, each household plans as if it shared nothing."""
        self._fleets, self._devices, self._homes, self._alone = fleets, devices, homes, alone
        book, hours = fleets.book, fleets.storage.hours
        self._period, self.soonest, self._window, self._long_window = (
            whole_intervals(h, hours) for h in (_REPLAN_H, _SOONEST_H, WINDOW_H, LONG_WINDOW_H)
        )
        columns = 3 * len(book.stores) + len(book.offers) + np.count_nonzero(fleets.loads.shares)
        self._large = columns > _FEW_COLUMNS
        self.expected = ExpectedBids(book, fleets.beliefs.per_day)
        self.prices_limits = True  # which takes a second plan, without them

    def make(
        self, terms: Terms, planned: Flags, before: PlanInForce | None, switched: bool
    ) -> PlanInForce | None:
        """None if the solver fails. With `switched`, the plant has changed since `before`."""
        now, devices, homes = terms.interval, self._devices, None if terms.outage else self._homes
        month = before.month if before else None
        if homes and not (month and homes.month_end(month.first) > now):
            month = self._month_plan(terms, planned, homes)
        if before and (now - before.first >= before.books.steps or bool(homes) != before.has_sites):
            before = None
        far = devices.foresight or (devices.certain and bool(homes or not before or before.tight))
        period = self._window if devices.foresight else self._period
        end = devices.window_end(now, period, self._long_window if far else self._window)
        window = self._window_up_to(end, terms, planned, month)
        books = stacked(window)
        foresight = self._foresight(window, books, period, before)
        # Searching for a commitment is slow, so between the regular plans the last one is kept.
        earlier, committed_in = None, now
        # Households start their units as planned, so theirs has to cover all that is followed.
        lasts = not (switched or (homes and devices.foresight))
        if before and lasts and now - before.committed_in < period:
            earlier = before.plan.running[now - before.first : committed_steps(before.books)]
            committed_in = before.committed_in
        plan, limit_costs = self._solve(window, books, foresight, earlier)
        if plan is None:
            return None
        bids, scripted = bids_of(plan, window, books), self.expected.scripted_stores & planned
        if scripted.any() and (planned & ~scripted).any():
            # A policy is shown what it would bid if truthful. The others allow for what it does.
            given_kw = np.where(scripted, self.expected.given_kw(slice(now, end)), np.nan)
            hold_stores(window.books, given_kw, window.stores["has_needs"])
            books = stacked(window)
            plan, limit_costs = self._solve(window, books, foresight, earlier)
            if plan is None:
                return None
            others = bids_of(plan, window, books)
            bids = {name: np.where(scripted, bids[name], others[name]) for name in bids}

        near_kw = np.minimum(0.9 * books.import_kw, 0.99 * wary_import_kw(books, foresight))
        at_limit = bool(((plan.grid_kw > near_kw) | books.islanded).any())
        # Too much export from households is left to redispatch, as it comes.
        congested = congested_stores(plan, books) & (
            plan.congestion[:, store_rows(books.first)] > 0
        )
        supply_is_short = at_limit or bool(congested.any())
        limited = supply_is_short if homes else at_limit or limit_costs is not None
        followed, kept = self._lifetime(foresight, limited, bool(homes))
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
            tight=at_limit or len(plan.excess) > 0,
            supply_is_short=supply_is_short,
            yields_to_prices=kept > self.soonest and not homes,
            limit_costs=limit_costs,
            month=month,
        )

    def _foresight(
        self, window: Window, books: Books, period: int, before: PlanInForce | None
    ) -> Foresight:
        devices, now = self._devices, books.first.terms.interval
        # With foresight, a plan that settles all up to the end of the run has nothing to learn.
        settled = committed_steps(books) if has_lumps(window, books).any() else books.steps
        followed = books.steps
        if not (devices.foresight and now + settled == devices.steps):
            month_end = self._homes.month_end(now) if self._homes else devices.steps
            followed = min(followed, period, month_end - now)
        has_limits = np.isfinite(books.import_kw[0]) or devices.feeder_now()
        wary = not devices.certain and has_limits and window.stores["has_needs"].any()
        return Foresight(
            followed,
            devices.certain,
            before.plan.values[now - before.first] if before else None,
            worst_errors_kw(self._fleets, slice(now, now + books.steps)) if wary else None,
        )

    def _lifetime(self, foresight: Foresight, limited: bool, has_sites: bool) -> tuple[int, int]:
        """For how many intervals a plan is followed at most, and at least."""
        devices, followed = self._devices, foresight.followed
        if limited and foresight.errors_kw is not None:
            followed = min(followed, self.soonest)  # and the next one may use that hour's margin
        if devices.foresight or not (has_sites or self._large or devices.feeder_now()):
            return followed, 1
        # Such a plan is slow to make, and some surprise comes in every interval.
        if limited:
            return followed, self.soonest
        return followed, self._period // 2 if has_sites else followed

    def _window_up_to(
        self, end: int, terms: Terms, planned: Flags, month: MonthPlan | None
    ) -> Window:
        devices, span, sites = self._devices, slice(terms.interval, end), None
        if month and end >= month.first + len(month.plan.price):
            month = None  # It has nothing to add.
        if self._homes and not terms.outage:
            sites = self._homes.sites(span, self._alone, month)
        expected = self.expected if self.expected.any_changed else None
        window = devices.window(devices.cost_book(terms), end, planned, sites, expected)
        if month and sites:
            # A battery ends where the month's plan has it, ready for the peaks to come.
            stores, worth = window.stores, PEAK_PENALTY * self._fleets.deferrable.urgent_price / 2
            has_peaks = np.isin(sites.owner[store_rows(window.books[0])], list(sites.peaks))
            ready = has_peaks & ~stores["has_needs"]
            stores["keep_kwh"][ready] = month.plan.ending_kwh[end - month.first - 1, ready]
            stores["value_below"][ready] = stores["value_below"][ready].clip(min=worth)
        return window

    def _month_plan(
        self, terms: Terms, planned: Flags, homes: HouseholdOutlook
    ) -> MonthPlan | None:
        """None where none is needed, or forecasts do not reach so far."""
        devices, now, planned = self._devices, terms.interval, planned & homes.monthly_stores
        end = homes.month_plan_end(now, self._long_window)
        if not (devices.certain and planned.any()) or end <= now + self._long_window:
            return None
        sites = homes.sites(slice(now, end), True, None)
        window = devices.window(devices.cost_book(terms), end, planned, sites)
        anyhow = Commitment(np.zeros((0, len(window.sources)), bool))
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
