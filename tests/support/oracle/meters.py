"""Households' meters and bills, and the trade between them.

Each party has a meter: every household, and the devices outside households together, which pay the
grid's prices. What crosses a meter is traded with the retailer or with neighbours. A meter never
imports and exports at once, or a party could resell its retailer's energy without storing it.
"""

import numpy as np


class Meters:
    def __init__(self, programme, microgrid, devices):
        self.programme, self.microgrid, self.devices = programme, microgrid, devices
        self.steps, self.step_h = microgrid.steps, microgrid.step_h
        self.billed = {}  # The variables whose prices make up a household's bill, by its name.
        self.bought_locally, self.fixed_charges = [], 0.0
        if not microgrid.households:
            return
        self._local_balance = programme.equal.new(np.zeros(self.steps))
        for household in microgrid.households:
            first = len(programme.low)
            self._add_household(household)
            self.billed[household.name] = slice(first, len(programme.low))
        if microgrid.outsiders:
            _, bought, sold = self._add_meter(microgrid.outsiders, np.inf, np.inf, 0)
            self._pay_by_interval(microgrid.grid, bought, sold)

    def _add_household(self, household):
        lp, tariff = self.programme, household.tariff
        limits_kw = household.import_limit_kw, household.export_limit_kw
        imported, bought, sold = self._add_meter(household.devices, *limits_kw, tariff.local_fee)
        if tariff.net_metering:
            billed_kwh = self._pay_net(tariff, bought, sold)
        else:
            self._pay_by_interval(tariff, bought, sold)
            billed_kwh = [(self.step_h, bought[month.inside]) for month in tariff.months]
        for month, energy in zip(tariff.months, billed_kwh, strict=True):
            lp.variables(1, 1, 1, tariff.fixed_per_month * month.share)
            self.fixed_charges += tariff.fixed_per_month * month.share
            for above_kwh, surcharge in tariff.surcharges:
                beyond = lp.variables(1, price=surcharge)
                lp.at_most.add(lp.at_most.new(above_kwh * month.share, (-1, beyond)), energy)
            self._pay_peak(tariff, imported, month.inside, tariff.peak_price * month.share)
            for band in tariff.bands:
                inside = month.inside & band.inside
                self._pay_peak(tariff, imported, inside, band.peak_price * month.share)

    def _add_meter(self, names, import_limit_kw, export_limit_kw, local_fee):
        """Return its import, and what it buys from its retailer and sells to it."""
        lp, devices = self.programme, self.devices
        terms = [term for name in names for term in devices.p_kw[name]]
        given = [power for sign, power in terms if sign > 0]
        nothing = np.zeros(self.steps)
        load_kw = sum((load.p_kw for load in self.microgrid.loads if load.name in names), nothing)
        most_in_kw = sum((lp.high[power] for sign, power in terms if sign < 0), nothing)
        # Nobody goes without its own load in order to export.
        suppliers = set(names) - {load.name for load in self.microgrid.loads}
        supplies = [kw for name in sorted(suppliers) for sign, kw in devices.p_kw[name] if sign > 0]
        most_out_kw = sum((lp.high[power] for power in supplies), -load_kw)
        most_in_kw = np.minimum(most_in_kw, import_limit_kw)
        most_out_kw = np.clip(most_out_kw, 0, export_limit_kw)

        imported = lp.variables(self.steps, 0, most_in_kw, penalty=devices.tie_break / 10)
        exported = lp.variables(self.steps, 0, most_out_kw)
        lp.equal.new(0, (1, imported), (-1, exported), *terms)
        devices.opposed.append((imported, exported))
        # These hold for any meter that runs one way, and spare the search most of its work.
        either = (most_in_kw > 1e-6) & (most_out_kw > 1e-6)
        per_in, per_out = 1 / most_in_kw[either], 1 / most_out_kw[either]
        lp.at_most.new(1, (per_in, imported[either]), (per_out, exported[either]))
        with_load = 1 + load_kw[either] * per_out, exported[either]
        lp.at_most.new(0, with_load, *((-1, power[either]) for power in given))

        if not self.microgrid.trades_locally:
            return imported, imported, exported
        bought, sold, sold_locally = (lp.variables(self.steps) for _ in range(3))
        bought_locally = lp.variables(self.steps, price=local_fee * self.step_h)
        lp.equal.new(0, (1, bought), (1, bought_locally), (-1, imported))
        lp.equal.new(0, (1, sold), (1, sold_locally), (-1, exported))
        lp.equal.add(self._local_balance, (1, bought_locally), (-1, sold_locally))
        self.bought_locally.append((1, bought_locally))
        return imported, bought, sold

    def _pay_by_interval(self, prices, bought, sold):
        self.programme.price[bought] = prices.buy_price * self.step_h
        self.programme.price[sold] = -prices.sell_price * self.step_h

    def _pay_net(self, tariff, bought, sold):
        """Bill what export leaves of each band's import. Return that energy's term by month."""
        lp, most_kwh = self.programme, self.microgrid.size_kw * self.steps * self.step_h
        prices = [tariff.buy_price[band.inside][0] for band in tariff.bands]
        billed_kwh, carried = [], None
        for month in tariff.months:
            payout = tariff.sell_price[month.inside].mean() * month.trues_up
            left = lp.variables(len(prices), 0, most_kwh, prices)
            unused = lp.variables(len(prices), 0, most_kwh, -payout)
            self.devices.opposed.append((left, unused))
            rows = lp.equal.new(0, (1, left), (-1, unused))
            if carried is not None:
                lp.equal.add(rows, (1, carried))
            for row, band in zip(rows, tariff.bands, strict=True):
                inside = month.inside & band.inside
                lp.equal.add(row, (-self.step_h, bought[inside]), (self.step_h, sold[inside]))
            billed_kwh.append((1, left))
            carried = None if month.trues_up else unused
        return billed_kwh

    def _pay_peak(self, tariff, imported, inside, price):
        """Charge for the highest mean import of the periods that begin `inside`."""
        if not price:
            return
        lp = self.programme
        _, firsts, period, lengths = np.unique(tariff.period, True, True, True)
        peak = lp.variables(1, price=price)
        rows = lp.at_most.new(np.zeros(len(firsts)), (-1, peak))
        lp.at_most.add(rows[period], ((inside[firsts] / lengths)[period], imported))
