"""Customers' meters, which keep the month so far and bill it interval by interval."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mgcc.market.billing.energy_registers import NetBillingRegister, NetMeteringRegister
from mgcc.market.billing.tariff import MinimumCharge, Tariff, cost_of_steps
from mgcc.market.quantities import Floats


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
        self._groups = [_MetersOnTariff(tariff, own) for tariff, own in places.items()]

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
        import_kwh = import_kw * self._hours
        bought_kwh, sold_kwh = retail_import_kw * self._hours, retail_export_kw * self._hours
        energy, credit, peak, fixed = np.empty((4, len(self.tariffs)))
        for group in self._groups:
            own = group.places
            energy[own], credit[own], peak[own], fixed[own] = group.read(
                interval, import_kwh[own], bought_kwh[own], sold_kwh[own]
            )
        return MeterCharges(energy, credit, peak, fixed)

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
            paid.update(zip(group.members, group.paid_peak_kw(), strict=True))
        return [paid[place] for place in range(len(self.tariffs))]

    def counted_kwh(self) -> list[Floats]:
        """By meter, the month's purchases; under net metering its net import, by band."""
        counted: dict[int, Floats] = {}
        for group in self._groups:
            counted.update(zip(group.members, group.energy.counted_kwh(), strict=True))
        return [counted[place] for place in range(len(self.tariffs))]

    def period_import_kwh(self) -> Floats:
        """By meter: the import so far in the metering period of the next interval."""
        imported = np.empty(len(self.tariffs))
        for group in self._groups:
            imported[group.places] = group.period_kwh
        return imported


class _MetersOnTariff:
    """The meters that share a tariff. After a reading they stand ready for the next interval."""

    def __init__(self, tariff: Tariff, members: list[int]) -> None:
        count, terms = len(members), tariff.net_metering
        self.members = members
        adjacent = members[-1] - members[0] == count - 1
        self.places = slice(members[0], members[-1] + 1) if adjacent else np.array(members)
        self.energy = (
            NetBillingRegister(tariff, count)
            if terms is None
            else NetMeteringRegister(tariff, terms, count)
        )
        self.period_kwh = np.zeros(count)
        self._tariff = tariff
        self._peak_kw = np.zeros((len(tariff.peak_prices), count))  # by peak charge and meter
        self._minimum = None if tariff.minimum is None else _TopUp(tariff.minimum, count)

    def read(
        self, interval: int, import_kwh: Floats, bought_kwh: Floats, sold_kwh: Floats
    ) -> tuple[Floats, Floats, Floats | float, Floats | float]:
        energy, credit = self.energy.read(interval, bought_kwh, sold_kwh)
        self.period_kwh += import_kwh
        peak, fixed = self._raise_peaks(interval), self._tariff.fixed[interval]
        if self._minimum is not None:
            charged = energy + credit + peak + fixed
            fixed = fixed + self._minimum.read(interval, charged, self.energy.unused_credit())
        if interval + 1 < len(self._tariff.month):
            self._move_on(interval)
        return energy, credit, peak, fixed

    def paid_peak_kw(self) -> Floats:
        """By meter and peak charge."""
        tiers = self._tariff.peak_tiers
        return np.maximum(self._peak_kw.T, 0.0 if tiers is None else tiers.start_kw[:, 0])

    def _raise_peaks(self, interval: int) -> Floats | float:
        """A period's mean import only grows as it goes on, so it is charged as it grows."""
        tariff, tiers = self._tariff, self._tariff.peak_tiers
        charge: Floats | float = 0.0
        for row, price in enumerate(tariff.peak_prices[:, interval].tolist()):
            if price:
                before = self._peak_kw[row]
                after = np.maximum(before, self.period_kwh / tariff.metering_hours[interval])
                if tiers is None:
                    rise = after - before
                else:
                    steps = tiers.start_kw[row], tiers.step[row]
                    rise = cost_of_steps(after, *steps) - cost_of_steps(before, *steps)
                charge = charge + price * rise
                self._peak_kw[row] = after
        return charge

    def _move_on(self, interval: int) -> None:
        period, month = self._tariff.metering_period, self._tariff.month
        if period[interval + 1] != period[interval]:
            self.period_kwh.fill(0.0)
        for ended in range(month[interval], month[interval + 1]):
            self._peak_kw.fill(0.0)
            self.energy.close_month()
            if self._minimum is not None:
                self._minimum.close_month(ended)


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
