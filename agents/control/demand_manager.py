"""The central controller's demand-side management, which acts before each interval's bids."""

import numpy as np

from mgcc.agents.errors import PolicyError
from mgcc.agents.fleets.appliances import Appliances
from mgcc.agents.fleets.curtailable import CurtailableGroup
from mgcc.agents.fleets.fleets import Fleets
from mgcc.agents.specs.demand import LOOK_AHEAD_H, DemandSpec
from mgcc.agents.specs.settings import whole_intervals
from mgcc.grid.arrays import Floats, Indices
from mgcc.market.book import BLOCKS_PER_LOAD, OrderBook
from mgcc.market.cone_programme import ImpreciseError
from mgcc.market.flexibility.curtailment import plan_curtailment
from mgcc.market.flexibility.envelopes import Expected
from mgcc.market.flexibility.storage_value import Outlook
from mgcc.market.schedule import Schedule

FIRST_ROUNDS = 4  # of vehicles and heat pumps planning around each other; later one an interval


class DemandManager:
    """It writes what it expects of the loads that it controls into the agents' beliefs."""

    def __init__(self, spec: DemandSpec, fleets: Fleets, hours: float) -> None:
        self._spec, self._fleets, self._hours = spec, fleets, hours
        self._contracts, self._believed = fleets.inventory.contracts, fleets.beliefs.inventory
        self._steps, self._day = len(fleets.sources.days), whole_intervals(LOOK_AHEAD_H, hours)
        self._period = whole_intervals(spec.replan_h, hours)
        self.appliances = Appliances(self._contracts.cycles)
        groups = self._contracts.curtailable
        self._curtailable = [CurtailableGroup(group, hours, self._steps) for group in groups]
        self.curtails = bool(groups)
        # Whether what vehicles and heat pumps have planned bears on anything but their own bids.
        self.counts_on_plans = bool(groups or self._contracts.cycles or spec.crowding_per_kw)
        deferrable = fleets.deferrable
        deferrable.expected = deferrable.expected._replace(crowding_per_kw=spec.crowding_per_kw)
        sources = fleets.inventory.sources
        self._renewable_kw = np.array([s.p_max_kw * s.technology.renewable for s in sources])

    def _span(self, now: int) -> slice:
        return slice(now, min(now + self._day, self._steps))

    def flexible_kw(self, span: slice) -> Floats:
        """What the vehicles and heat pumps that bid have planned to take, from now."""
        planned_kw = self._fleets.deferrable.plans_kw[: len(self._believed.flexible)].sum(axis=0)
        steps = span.stop - span.start
        return np.concatenate([planned_kw, np.zeros(steps)])[:steps]

    def _load_kw(self, span: slice) -> Floats:
        load_kw = self._believed.demand_kw.total(rows=span) + self.flexible_kw(span)
        for group in self._curtailable:
            load_kw += group.payback_kw[span]
        return load_kw

    def look_ahead(self, now: int) -> None:
        """Expect what would happen with no further control."""
        inventory, deferrable, span = (
            self._believed,
            self._fleets.deferrable,
            self._fleets.beliefs.span(now),
        )
        deferrable.look_ahead(self._span(now) if inventory.flexible else span)
        if inventory.deferrable_rows and not inventory.flexible:
            loads = np.array(inventory.deferrable_rows, np.int64) - inventory.rows.loads.start
            self._expect(span, loads, deferrable.plans_kw.T)
        if now % self._period == 0:  # Otherwise nothing reads them before `control` renews them.
            self._expect_cycles(span)

    def _expect_cycles(self, span: slice) -> None:
        for pool in self.appliances.pools:
            self._expect(span, pool.loads, pool.ahead_kw(span))

    def _expect(self, span: slice, loads: Indices, p_kw: Floats) -> None:
        demand = self._believed.demand_kw
        demand.table[span, demand.column[loads]] = p_kw

    def publish(self, now: int, outlook: Outlook) -> None:
        """Tell vehicles and heat pumps what to plan with. `outlook` begins now."""
        span, deferrable = self._span(now), self._fleets.deferrable
        net_kw = self._load_kw(span) - self._believed.available.total(self._renewable_kw, span)
        terms = (self._spec.crowding_per_kw, deferrable.urgent_price)
        deferrable.expected = Expected(outlook, net_kw - net_kw.mean(), *terms)

    def control(self, now: int) -> None:
        """Answer the interval's requests, and curtail if that is due."""
        try:
            self._control(now)
        except ImpreciseError as error:
            raise PolicyError(f"demand cannot be planned in interval {now}: {error}") from None

    def _control(self, now: int) -> None:
        span = self._span(now)
        if self.appliances.pools:
            if self._spec.flexible and now % self._period == 0:
                self.appliances.plan(span, self._excess_kw(span))
            self.appliances.grant(now)
            self._expect_cycles(self._fleets.beliefs.span(now))
        if self._curtailable:
            self._curtail(now)

    def _excess_kw(self, span: slice) -> Floats:
        load_kw, objective = self._load_kw(span), self._spec.objective
        if self._contracts.objective_kw is not None:
            return load_kw - self._contracts.objective_kw[span]
        if objective == "renewables":
            return load_kw - self._believed.available.total(self._renewable_kw, span)
        prices = self._fleets.beliefs.prices[span, 0]
        if objective == "price" and np.ptp(prices):
            # From twice the mean load at the lowest price to nothing at the highest.
            excess_kw: Floats = load_kw + 2 * load_kw.mean() * prices / np.ptp(prices)
            return excess_kw
        return load_kw

    def _curtail(self, now: int) -> None:
        days, loads = self._fleets.sources.days, self._fleets.loads
        due = [own for own in self._contracts.curtailments if own.first <= now < own.end]
        end = max((own.end for own in due), default=now + 1)
        span = slice(now, min(end, self._span(now).stop))
        ahead = self._believed.demand_kw.during(span)
        groups = [(group, ahead.whole(group.load)) for group in self._curtailable]
        for group, _ in groups:
            group.begin(now, now == 0 or days[now] != days[now - 1])
        scheduled: list[Indices | None] = [None] * len(groups)
        if due:
            steps = np.arange(span.start, span.stop)
            limits_kw = [np.where(steps < own.end, own.limit_kw, np.inf) for own in due]
            cohorts = [group.cohorts(now, series_kw) for group, series_kw in groups]
            excess_kw = self._load_kw(span) - np.min(limits_kw, axis=0)
            counts = plan_curtailment([cohort for own in cohorts for cohort in own], excess_kw)
            scheduled[:] = np.split(counts, np.cumsum(list(map(len, cohorts)))[:-1])
        for (group, series_kw), own_counts in zip(groups, scheduled, strict=True):
            curtailed, *blocks = group.offer(now, series_kw, own_counts)
            loads.control[:, group.load] = curtailed, group.payback_kw[now]
            loads.shares.reshape(-1, BLOCKS_PER_LOAD)[group.load] = blocks

    def advance(self, now: int, book: OrderBook, schedule: Schedule) -> None:
        """Note which curtailable devices were under control in the interval that has run."""
        true = self._fleets.inventory.demand_kw.during(slice(now, now + 1))
        for group in self._curtailable:
            demand = book.demands[group.load]
            on_kw = demand.p_kw + demand.curtailed_kw
            shed = schedule.shed.reshape(-1, BLOCKS_PER_LOAD)[group.load]
            supplied = on_kw / (on_kw + demand.cut_off_kw) if on_kw else 0.0
            group.advance(now, true.whole(group.load), shed, supplied)

    def pending_kwh(self, end: int) -> float:
        """What has been asked for or put off, and is not yet taken when interval `end` begins."""
        cycles_kw = sum(pool.granted_kw[end:].sum() for pool in self.appliances.pools)
        payback_kw = sum(group.owed_kw(end) for group in self._curtailable)
        deferrable_kwh = self._fleets.deferrable.owed_kwh(end).sum() if end == self._steps else 0.0
        return float((cycles_kw + payback_kw) * self._hours + deferrable_kwh)
