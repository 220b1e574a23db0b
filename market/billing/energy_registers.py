"""The two ways to bill energy, each for all the meters on one tariff.

Both follow NREL's System Advisor Model, whose names for them are net billing and net energy
metering. Charges add to the bill, so a credit is negative.
"""

import numpy as np

from mgcc.market.billing.tariff import NetMetering, Tariff, cost_of_steps, price_of_steps
from mgcc.market.quantities import Floats

_ROUNDING_KWH = 1e-9


class NetBillingRegister:
    """Each interval is billed at its own prices, in the tier that the month has reached."""

    def __init__(self, tariff: Tariff, meters: int) -> None:
        self._tariff, self._month = tariff, 0
        self._bought_kwh, self._sold_kwh = np.zeros(meters), np.zeros(meters)

    def read(self, interval: int, bought_kwh: Floats, sold_kwh: Floats) -> tuple[Floats, Floats]:
        """What the tiers add to the charge for what was bought, and for what was sold."""
        tiers, band = self._tariff.tiers, self._tariff.band[interval]
        assert tiers is not None
        start_kwh = tiers.start_kwh[self._month, band]
        charge = _advance(self._bought_kwh, bought_kwh, start_kwh, tiers.buy_step[band])
        return charge, -_advance(self._sold_kwh, sold_kwh, start_kwh, tiers.sell_step[band])

    def unused_credit(self) -> Floats | float:
        """The part of this month's credit that does not count towards a minimum charge."""
        return 0.0

    def counted_kwh(self) -> Floats:
        return self._bought_kwh[:, None]

    def close_month(self) -> None:
        self._month += 1
        self._bought_kwh[:] = self._sold_kwh[:] = 0.0

    def prices(self, span: slice) -> tuple[Floats, Floats]:
        """Buying and selling prices at the margin, which broadcast to meters by intervals."""
        tariff, tiers = self._tariff, self._tariff.tiers
        buy, sell = tariff.buy_price[span], tariff.sell_price[span]
        if tiers is None:
            return buy, sell
        band, this_month = tariff.band[span], tariff.month[span] == self._month
        start_kwh = tiers.start_kwh[self._month]
        buy_steps = price_of_steps(self._bought_kwh[:, None], start_kwh, tiers.buy_step)
        sell_steps = price_of_steps(self._sold_kwh[:, None], start_kwh, tiers.sell_step)
        return buy + buy_steps[:, band] * this_month, sell + sell_steps[:, band] * this_month


def _advance(total_kwh: Floats, more_kwh: Floats, start_kwh: Floats, step: Floats) -> Floats:
    """Add to the month's total, and return what the tiers charge for the addition."""
    before = cost_of_steps(total_kwh, start_kwh, step)
    total_kwh += more_kwh
    return cost_of_steps(total_kwh, start_kwh, step) - before


class NetMeteringRegister:
    """Each band's net import of the month is billed. The bands share the tiers pro rata.

    Unused kWh are credited at once at the price that the true-up would pay, and the credit is
    taken back when they are used. So the bill is complete wherever the run ends.
    """

    def __init__(self, tariff: Tariff, terms: NetMetering, meters: int) -> None:
        self._tariff, self._terms, self._month = tariff, terms, 0
        self._net_kwh: Floats = np.zeros((meters, len(terms.buy_price)))  # by meter and band
        self._billed: Floats = np.zeros(meters)  # for `_net_kwh`
        self._credit_carried_in: Floats = np.zeros(meters)

    def read(self, interval: int, bought_kwh: Floats, sold_kwh: Floats) -> tuple[Floats, Floats]:
        """The charge for what was bought, and that for what was sold."""
        band = self._tariff.band[interval]
        # Carried kWh can change in worth when a month begins, which is no charge for buying.
        at_first = self._bill() if self._is_first_of_month(interval) else self._billed
        self._net_kwh[:, band] += bought_kwh
        charge = self._bill() - at_first
        self._net_kwh[:, band] -= sold_kwh
        before, self._billed = self._billed, self._bill()
        return charge, self._billed - before - charge

    def unused_credit(self) -> Floats | float:
        """The part of this month's credit that does not count towards a minimum charge."""
        return self._worth_of_unused() - self._credit_carried_in

    def counted_kwh(self) -> Floats:
        return self._net_kwh

    def close_month(self) -> None:
        paid_out = self._terms.true_up[self._month]
        self._credit_carried_in = self._worth_of_unused() * (not paid_out)
        self._billed = -self._credit_carried_in
        self._net_kwh = self._carried(self._net_kwh, self._month)
        self._month += 1

    def prices(self, span: slice) -> tuple[Floats, Floats]:
        """The price at the margin by meter and interval, which is the same in both directions."""
        months, band = self._tariff.month[span], self._tariff.band[span]
        prices, net_kwh = np.zeros((len(self._net_kwh), len(band))), self._net_kwh
        for month in range(self._month, months.max(initial=0) + 1):
            within = months == month
            prices[:, within] = self._marginal_prices(net_kwh, month)[:, band[within]]
            net_kwh = self._carried(net_kwh, month)
        return prices, prices

    def _is_first_of_month(self, interval: int) -> bool:
        return bool(interval and self._tariff.month[interval - 1] != self._month)

    def _carried(self, net_kwh: Floats, month: int) -> Floats:
        """What the month after this one starts with."""
        if self._terms.true_up[month]:
            return np.zeros_like(net_kwh)
        moves = np.eye(net_kwh.shape[1])[self._terms.carried_to[month]]
        carried_kwh: Floats = np.minimum(net_kwh, 0.0) @ moves
        return carried_kwh

    def _worth_of_unused(self) -> Floats:
        worth: Floats = np.maximum(-self._net_kwh, 0.0) @ self._terms.surplus_price[self._month]
        return worth

    def _bill(self) -> Floats:
        used_kwh = np.maximum(self._net_kwh, 0.0)
        prices = self._terms.buy_price + self._mean_steps(used_kwh, self._month)
        bill: Floats = (used_kwh * prices).sum(1) - self._worth_of_unused()
        return bill

    def _mean_steps(self, used_kwh: Floats, month: int) -> Floats | float:
        """By meter and band: what the tiers add to the mean price of a kWh."""
        if (tiers := self._tariff.tiers) is None:
            return 0.0
        total_kwh: Floats = np.maximum(used_kwh.sum(1, keepdims=True), _ROUNDING_KWH)
        return cost_of_steps(total_kwh, tiers.start_kwh[month], tiers.buy_step) / total_kwh

    def _marginal_prices(self, net_kwh: Floats, month: int) -> Floats:
        """By meter and band: the derivative of the month's bill."""
        prices = self._terms.buy_price
        if (tiers := self._tariff.tiers) is not None:
            used_kwh = np.maximum(net_kwh, 0.0)
            total_kwh = np.maximum(used_kwh.sum(1, keepdims=True), _ROUNDING_KWH)
            mean = self._mean_steps(used_kwh, month)
            reached = price_of_steps(total_kwh, tiers.start_kwh[month], tiers.buy_step)
            # One more kWh also moves a little of every band into the tier that has been reached.
            moved = (used_kwh / total_kwh * (reached - mean)).sum(1, keepdims=True)
            prices = prices + mean + moved
        return np.where(net_kwh < -_ROUNDING_KWH, self._terms.surplus_price[month], prices)
