"""What the plan knows of the households: their prices and limits, and the month as it stands.

Peaks, tiers and net metering depend on more than a plan's window. With perfect forecasts, the
households that have them first plan the rest of the month alone. That plan then tells each window
which peak will be paid for anyway, and what will cross the meter later.
"""

from typing import NamedTuple

import numpy as np

from mgcc.agents.devices.ownership import Ownership
from mgcc.agents.fleets.fleets import Fleets
from mgcc.grid.arrays import Flags, Floats
from mgcc.market.billing.allowances import allowances_of, has_rising_tiers
from mgcc.market.billing.meters import Meters
from mgcc.market.planning.model import WindowPlan
from mgcc.market.planning.sites import Allowance, PeakCharges, Sites
from mgcc.market.rows import load_rows, source_rows, store_rows

_KEEN = 3e-5  # of the usual price
_LAST_DAYS = 5  # a run that ends this soon after a month's plan is planned to its end


class MonthPlan(NamedTuple):
    first: int
    plan: WindowPlan


class HouseholdOutlook:
    def __init__(self, ownership: Ownership, fleets: Fleets, meters: Meters, market: bool) -> None:
        """With a `market`, households trade ahead of each interval."""
        self.ownership, self._fleets, self._meters, self._market = ownership, fleets, meters, market
        inventory, tariffs, book = fleets.inventory, ownership.tariffs, fleets.book
        self._owner = ownership.owner[: load_rows(book).stop]
        self.owned_stores: Flags = ownership.owned[store_rows(book)]
        stores = (*inventory.stores, *inventory.flexible)
        gives = [1.0] * len(book.offers) + [getattr(store, "discharge_kw", 0.0) for store in stores]
        exports = np.bincount(self._owner[: len(gives)], gives, len(ownership) + 1)[:-1] > 0
        self.banks: Flags = exports & [tariff.net_metering is not None for tariff in tariffs]
        self.counts_energy: Flags = self.banks | [has_rising_tiers(tariff) for tariff in tariffs]
        units = fleets.sources.state[ownership.owned[source_rows(book)]]
        waits = (units["least_up"] > 1) | (units["least_down"] > 1) | (units["hot_start_cost"] > 0)
        # Even with no store, what these do in one interval depends on later ones.
        self.need_a_plan = bool(self.banks.any() or waits.any())
        # A source that the market's price leaves idle serves households only if a plan says so.
        may_idle = ~inventory.renewable | (book.offers["b"] > fleets.beliefs.prices.min())
        self.need_a_plan |= market and bool((may_idle & ~ownership.owned[source_rows(book)]).any())
        self._has_peaks = np.array([len(tariff.peak_prices) > 0 for tariff in tariffs])
        monthly = np.append(self.counts_energy | self._has_peaks, False)
        self.monthly_stores: Flags = monthly[self._owner[store_rows(book)]]
        self._month = tariffs[0].month if monthly.any() else np.zeros_like(tariffs[0].month)
        usual_price = np.mean(
            [np.abs(tariff.buy_price).mean() for tariff in dict.fromkeys(tariffs)]
        )
        self.keen = _KEEN * float(usual_price or fleets.deferrable.urgent_price / 25)
        self._usual_kw: dict[int, Floats] = {}

    def prices_ahead(self, span: slice) -> tuple[Floats, Floats]:
        """Buying and selling as the month stands, by household and interval.

        A tariff's own prices are known ahead, and those of the grid are forecast.
        """
        beliefs, ownership = self._fleets.beliefs, self.ownership
        buy, sell = self._meters.prices_ahead(span.start, span.stop)
        for side, prices in enumerate((buy, sell)) if not beliefs.perfect else ():
            for tariff, households in self._meters.by_tariff().items():
                if ownership.on_grid_prices[households[0], side]:
                    true = (tariff.buy_price, tariff.sell_price)[side][span]
                    prices[households] += beliefs.prices[span, side] - true
        return buy, sell

    def month_end(self, now: int) -> int:
        """Where the meters next count afresh; the end of the run if no tariff depends on that."""
        return int(np.searchsorted(self._month, self._month[now], "right"))

    def month_plan_end(self, now: int, window: int) -> int:
        """How far the month's plan has to reach, for the last window of the month."""
        end, day = self.month_end(now) + window, self._fleets.beliefs.per_day
        return end if end + _LAST_DAYS * day <= len(self._month) else len(self._month)

    def sites(self, span: slice, alone: bool, month: MonthPlan | None) -> Sites:
        ownership, certain = self.ownership, self._fleets.beliefs.perfect
        self._fleets.beliefs.extend(span.start, span.stop)
        buy, sell = (prices.T.copy() for prices in self.prices_ahead(span))
        allowances: list[Allowance] = []
        counted_kwh = self._meters.counted_kwh()
        for index in np.flatnonzero(self.counts_energy).tolist():
            expected_kwh = self._expected_kw(index, span, month) * self._fleets.storage.hours
            tariff = ownership.tariffs[index]
            price, found = allowances_of(index, tariff, span, counted_kwh[index], expected_kwh)
            if certain or not ownership.on_grid_prices[index, 0] or tariff.net_metering:
                buy[:, index] = price
                sell[:, index] = price if tariff.net_metering else sell[:, index]
                allowances += found
        # On forecasts, nobody can tell whether banked kWh will be needed.
        trades = (self._market and not alone) & (certain | ~self.banks)
        limits_kw = ownership.limits_kw[span][:, ownership.limit_columns]
        fee = np.where(trades, ownership.local_fees, np.inf)
        peaks = self._peaks(span, month) if self._has_peaks.any() else {}
        limits = (limits_kw[:, 0], limits_kw[:, 1])
        return Sites(self._owner, buy, sell, *limits, fee, peaks, allowances, self.keen, alone)

    def _peaks(self, span: slice, month: MonthPlan | None) -> dict[int, PeakCharges]:
        paid_kw, period_kwh = self._meters.paid_peak_kw(), self._meters.period_import_kwh()
        planned_kw = month.plan.meters.peak_kw if month and month.plan.meters else {}
        return {
            index: PeakCharges(
                prices=tariff.peak_prices[:, span],
                month=tariff.month[span] - tariff.month[span.start],
                period=tariff.metering_period[span] - tariff.metering_period[span.start],
                period_hours=tariff.metering_hours[span],
                paid_kw=np.maximum(paid_kw[index], planned_kw.get(index, 0.0)),
                period_kwh=float(period_kwh[index]),
            )
            for index, tariff in enumerate(self.ownership.tariffs)
            if self._has_peaks[index]
        }

    def _expected_kw(self, index: int, span: slice, month: MonthPlan | None) -> Floats:
        """A household's net import from now on. Forecasts are taken to hold for the whole month."""
        fleets = self._fleets
        if not fleets.beliefs.perfect:
            steps = max(self.month_end(span.start), span.stop) - span.start
            return np.resize(self._uncontrolled_kw(index, span), steps)
        if index not in self._usual_kw:
            self._usual_kw[index] = self._uncontrolled_kw(index, slice(None))
        expected_kw = self._usual_kw[index][span.start :].copy()
        if month and month.plan.meters and index in self._owner[store_rows(fleets.book)]:
            planned_kw = month.plan.meters.net_kw[span.start - month.first :, index]
            expected_kw[: len(planned_kw)] = planned_kw
        return expected_kw

    def _uncontrolled_kw(self, index: int, span: slice) -> Floats:
        """Its net import if its batteries were idle and its generators off."""
        fleets, owned = self._fleets, self._owner == index
        series = fleets.inventory if fleets.beliefs.perfect else fleets.beliefs.inventory
        rows, sizes_kw = series.rows, np.array([source.p_max_kw for source in series.sources])
        net_kw = series.demand_kw.total(owned[rows.loads], span)
        net_kw += series.flexible_kw.total(owned[rows.flexible], span)
        net_kw -= series.available.total(owned[rows.sources] * series.renewable * sizes_kw, span)
        return net_kw
