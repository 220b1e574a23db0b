"""Customers' meters, which keep the month so far and bill it interval by interval."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel, pinned
from mgcc.market.billing.energy_registers import NetBillingRegister, NetMeteringRegister
from mgcc.market.billing.tariff import MinimumCharge, PeakTiers, Tariff
from mgcc.market.quantities import Counts, Floats


class MeterCharges(NamedTuple):
    """What one interval adds to each meter's bill. A bill is the sum of all four over intervals.

    Attributes:
        energy: For what was bought from the retailer.
        export_credit: For what was sold to it. It is negative when the customer is paid.
        peak: For raising the month's peaks.
        fixed: The fixed charge, and the change in what a minimum charge adds.
    """

    energy: Floats
    export_credit: Floats
    peak: Floats
    fixed: Floats

    @property
    def total(self) -> Floats:
        return self.energy + self.export_credit + self.peak + self.fixed


class Meters:
    """One meter for each entry of `tariffs`, read at intervals of `hours`."""

    def __init__(self, tariffs: Sequence[Tariff], hours: float) -> None:
        self.tariffs, self._hours, self._next_interval = tuple(tariffs), hours, 0
        places: dict[Tariff, list[int]] = {}
        for place, tariff in enumerate(tariffs):
            places.setdefault(tariff, []).append(place)
        self._groups = [_MetersOnTariff(tariff, members) for tariff, members in places.items()]
        # By meter: the import so far in the metering period, and after a reading its mean power.
        self._periods = np.zeros((2, len(tariffs)))

    def read(
        self,
        interval: int,
        import_kw: Floats,
        export_kw: Floats,
        retail_import_kw: Floats,
        retail_export_kw: Floats,
    ) -> MeterCharges:
        """Bill the next interval. All arrays are by meter, and none is negative.

        Args:
            interval: Each must be read once, in order.
            import_kw: What crosses the meter inwards, which sets the peaks.
            export_kw: What crosses it outwards. No tariff charges for that as such.
            retail_import_kw: What is bought from the retailer, and not from neighbours.
            retail_export_kw: What is sold to the retailer.
        """
        if interval != self._next_interval:
            raise ValueError(f"interval {self._next_interval} is to be read next, not {interval}")
        self._next_interval += 1
        flows_kwh = np.array((import_kw, retail_import_kw, retail_export_kw), float) * self._hours
        charges = np.empty((4, len(self.tariffs)))
        for group in self._groups:
            group.read(interval, flows_kwh, self._periods, charges)
        return MeterCharges(charges[0], charges[1], charges[2], charges[3])

    def by_tariff(self) -> dict[Tariff, Counts]:
        """The meters that have each."""
        return {group.tariff: group.places for group in self._groups}

    def prices_ahead(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """The buying and the selling price at the margin, by meter and interval.

        They hold for the month as it stands, and end with the run if `stop` lies beyond it. Under
        net metering both are the buying price, until a band has unused kWh: then both are the
        price of those. Minimum charges are left out.
        """
        span = slice(start, stop)
        length = len(self.tariffs[0].month[span]) if self.tariffs else stop - start
        buy, sell = np.empty((2, len(self.tariffs), length))
        for group in self._groups:
            buy[group.places], sell[group.places] = group.energy.prices(span)
        return buy, sell

    def paid_peak_kw(self) -> list[Floats]:
        """By meter, then by peak charge: the import up to which the next interval adds no charge.

        That is the month's peak so far, or the end of a first tier that is free.
        """
        paid: dict[int, Floats] = {}
        for group in self._groups:
            paid.update(zip(group.places.tolist(), group.paid_peak_kw(), strict=True))
        return [paid[place] for place in range(len(self.tariffs))]

    def counted_kwh(self) -> list[Floats]:
        """By meter, the month's purchases; under net metering its net import, by band."""
        counted: dict[int, Floats] = {}
        for group in self._groups:
            counted.update(zip(group.places.tolist(), group.energy.counted_kwh(), strict=True))
        return [counted[place] for place in range(len(self.tariffs))]

    def netted_kwh(self, interval: int) -> Floats:
        """By meter, the month's net import in this interval's band; 0 without net metering."""
        net_kwh = np.zeros(len(self.tariffs))
        for group in self._groups:
            if group.tariff.net_metering:
                net_kwh[group.places] = group.energy.counted_kwh()[:, group.tariff.band[interval]]
        return net_kwh

    def period_import_kwh(self) -> Floats:
        """By meter: the import so far in the metering period of the next interval."""
        imported_kwh: Floats = self._periods[0].copy()
        return imported_kwh

    def period_kw(self) -> Floats:
        """By meter: the import of the last reading's metering period so far, over its length."""
        mean_kw: Floats = self._periods[1]
        return mean_kw


class _MetersOnTariff:
    """The meters that share a tariff. After a reading they stand ready for the next interval."""

    def __init__(self, tariff: Tariff, members: list[int]) -> None:
        count, terms, peaks = len(members), tariff.net_metering, len(tariff.peak_prices)
        self.tariff, self.places = tariff, np.array(members)
        self.energy = (
            NetBillingRegister(tariff, count)
            if terms is None
            else NetMeteringRegister(tariff, terms, count)
        )
        tiers = tariff.peak_tiers or (np.zeros((peaks, 1)), np.ones((peaks, 1)))
        self._peak_tiers = PeakTiers._make(np.array(part, float, order="C") for part in tiers)
        self._peak_kw = np.zeros((count, peaks))  # by meter and peak charge
        self._minimum = None if tariff.minimum is None else _TopUp(tariff.minimum, count)

    def read(self, interval: int, flows_kwh: Floats, periods: Floats, charges: Floats) -> None:
        """The arrays have a column for every meter. Those of its own `charges` are filled in."""
        tariff, places = self.tariff, self.places
        following = min(interval + 1, len(tariff.month) - 1)
        prices = (0.0, 0.0)  # Net metering bills the month, and no single interval.
        if tariff.net_metering is None:
            prices = tariff.buy_price[interval], tariff.sell_price[interval]
        period_ends = tariff.metering_period[following] != tariff.metering_period[interval]
        terms = (*prices, tariff.fixed[interval], tariff.metering_hours[interval], period_ends)
        peaks = (tariff.peak_prices[:, interval].astype(float), self._peak_tiers, self._peak_kw)
        _read(places, flows_kwh, *terms, *peaks, periods, charges)
        if tariff.tiers or tariff.net_metering:
            charges[:2, places] += self.energy.read(interval, *flows_kwh[1:, places])
        if self._minimum is not None:
            charged = charges[:, places].sum(axis=0)
            charges[3, places] += self._minimum.read(interval, charged, self.energy.unused_credit())
        for ended in range(tariff.month[interval], tariff.month[following]):
            self._peak_kw.fill(0.0)
            self.energy.close_month()
            if self._minimum is not None:
                self._minimum.close_month(ended)

    def paid_peak_kw(self) -> Floats:
        """By meter and peak charge."""
        return np.maximum(self._peak_kw, self._peak_tiers.start_kw[:, 0])


@pinned
@kernel
def _read(
    places: Counts,
    flows_kwh: Floats,
    buy_price: float,
    sell_price: float,
    fixed: float,
    period_h: float,
    period_ends: bool,
    peak_prices: Floats,
    tiers: PeakTiers,
    peak_kw: Floats,
    periods: Floats,
    charges: Floats,
) -> None:
    """A period's mean import only grows as it goes on, so a peak is charged as it grows."""
    for meter, place in enumerate(places):
        period_kwh, peak = periods[0, place] + flows_kwh[0, place], 0.0
        mean_kw = periods[1, place] = period_kwh / period_h
        periods[0, place] = 0.0 if period_ends else period_kwh
        for row, price in enumerate(peak_prices):
            if price and mean_kw > peak_kw[meter, row]:
                for tier in range(tiers.step.shape[1]):
                    rise_kw = mean_kw - max(peak_kw[meter, row], tiers.start_kw[row, tier])
                    peak += price * tiers.step[row, tier] * max(rise_kw, 0.0)
                peak_kw[meter, row] = mean_kw
        charges[0, place] = flows_kwh[1, place] * buy_price
        charges[1, place] = flows_kwh[2, place] * -sell_price
        charges[2, place], charges[3, place] = peak, fixed


class _TopUp:
    """What a minimum charge adds. A month in credit counts as 0, and keeps its credit."""

    def __init__(self, terms: MinimumCharge, meters: int) -> None:
        self._terms, self._due = terms, 0.0
        self._charged_this_month = np.zeros(meters)
        self._counted_earlier: Floats = np.zeros(meters)  # in the months that have ended
        self._counted: Floats = np.zeros(meters)
        self._added: Floats = np.zeros(meters)

    def read(self, interval: int, charged: Floats, unused_credit: Floats | float) -> Floats:
        """The change in the top-up, which is negative when other charges take its place."""
        self._due += self._terms.accrued[interval]
        self._charged_this_month += charged
        this_month = np.maximum(self._charged_this_month + unused_credit, 0.0)
        self._counted = self._counted_earlier + this_month
        before, self._added = self._added, np.maximum(self._due - self._counted, 0.0)
        return self._added - before

    def close_month(self, month: int) -> None:
        self._charged_this_month.fill(0.0)
        if self._terms.settled[month]:
            self._due = 0.0
            self._counted, self._added = np.zeros_like(self._counted), np.zeros_like(self._added)
        self._counted_earlier = self._counted
