"""The households' bills, and those of the retailer and the network operator.

The retailer takes over what the market pays or charges a household's devices, and bills the
household by its tariff. The network operator gets the peak charges and the fee on local trade.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mgcc.agents.devices.ownership import Ownership
from mgcc.agents.households.metered import (
    METERED,
    Trade,
    enter_charges,
    enter_delivered,
    enter_flows,
    enter_net_import,
    enter_prices,
    take_over,
)
from mgcc.grid.arrays import Floats, Records
from mgcc.market.billing.meters import MeterCharges, Meters
from mgcc.market.billing.sharing import LocalTrade, Positions
from mgcc.market.households.local_market import LocalAwards
from mgcc.market.schedule import Bill

NO_BILL = Bill(*[0.0] * len(Bill._fields))


class Billed(NamedTuple):
    households: Records
    retailer: Bill
    operator_margin: float  # what buyers paid locally beyond what sellers keep


class HouseholdAccounts:
    def __init__(
        self,
        ownership: Ownership,
        hours: float,
        rule: Callable[[Positions], LocalTrade] | None,
        compensation: float,
    ) -> None:
        """A `rule` shares the surplus after the fact. Without one, only agreed trades count."""
        self._ownership, self._hours = ownership, hours
        self._rule, self._compensation = rule, compensation
        self._meters = Meters(ownership.tariffs, hours)
        # Households plan by these, so that such a rule never changes what flows.
        self.meters_alone = Meters(ownership.tariffs, hours) if rule else self._meters

    def bill(
        self, now: int, awards: Records, meters: Records, local: LocalAwards, market_price: float
    ) -> Billed:
        """Read the meters, and put each household's own price in its devices' awards."""
        net_kw, hours = self._net_kw(awards), self._hours
        if self._rule:
            trade = self._shared(now, net_kw, meters)
        else:
            trade = Trade(np.empty(len(net_kw)), np.empty(len(net_kw)), np.empty(len(net_kw)))
            enter_delivered(net_kw, local.bought_kw, local.price, hours, trade)
        metered, saved = self._metered(now, net_kw, trade, islanded=False)
        enter_prices(meters, hours, metered)
        if self._rule:
            metered["bill_alone"] += saved
        # The other devices were paid the market's price already, for what they sold locally too.
        price = 0.0 if math.isnan(market_price) else market_price
        others = (trade.bought_kw[-1] - trade.sold_kw[-1]) * hours * price
        return self._rebill(awards, metered, trade, others)

    def bill_outage_at_tariffs(self, now: int, awards: Records) -> Billed:
        """Buyers pay their tariff's buying price and no fee, and sellers share what that comes to.

        If the devices of no household take energy, they pay what the market has billed them.
        """
        net_kw, hours, ownership = self._net_kw(awards), self._hours, self._ownership
        bought_kw, sold_kw = net_kw.clip(min=0), (-net_kw).clip(min=0)
        side = (awards["p_kw"] * net_kw[-1] < 0) & ~ownership.owned
        others = net_kw[-1] * (awards["energy"] @ side) / (awards["p_kw"] @ side or 1.0)
        prices = np.array([tariff.buy_price[now] for tariff in ownership.tariffs], float)
        payment = np.append(bought_kw[:-1] * hours * prices, others * (net_kw[-1] > 0))
        payment -= payment.sum() * sold_kw / (sold_kw.sum() or 1.0)
        trade = Trade(bought_kw, sold_kw, payment)
        metered, _ = self._metered(now, net_kw, trade, islanded=True)
        metered["fee"] = 0.0
        metered["price"] = np.divide(
            payment[:-1] / hours, net_kw[:-1], prices, where=net_kw[:-1] != 0
        )
        return self._rebill(awards, metered, trade, others)

    def bill_on_island(self, now: int, awards: Records, market_price: float) -> Billed:
        """No retailer can deliver, so all is traded locally, as the market has billed it."""
        net_kw, paid = self._net_kw(awards), -self._ownership.by_party(awards["energy"])
        trade = Trade(net_kw.clip(min=0), (-net_kw).clip(min=0), paid)
        metered, _ = self._metered(now, net_kw, trade, islanded=True)
        metered["price"] = market_price
        return Billed(metered, NO_BILL._replace(energy=float(metered["energy"].sum())), 0.0)

    def read(self, now: int, metered: Records, islanded: bool) -> tuple[MeterCharges, MeterCharges]:
        """Move the meters on. Returns the charges, and what they would be with no sharing."""
        flows = (metered["import_kw"], metered["export_kw"])
        retail = (flows[0] - metered["bought_kw"], flows[1] - metered["sold_kw"])
        charges = self._meters.read(now, *flows, *retail)
        if not self._rule:
            return charges, charges
        return charges, self.meters_alone.read(now, *flows, *(retail if islanded else flows))

    def _net_kw(self, awards: Records) -> Floats:
        net_kw = np.zeros(len(self._ownership) + 1)
        enter_net_import(self._ownership.owner, awards, net_kw)
        return net_kw

    def _metered(
        self, now: int, net_kw: Floats, trade: Trade, islanded: bool
    ) -> tuple[Records, Floats | float]:
        """The flows with their charges, and how much higher those would be with no sharing."""
        metered, fees = np.zeros(len(self._ownership), METERED), self._ownership.local_fees
        enter_flows(net_kw, trade, metered)
        charges, alone = self.read(now, metered, islanded)
        enter_charges(charges, self._meters.period_kw(), fees, self._hours, metered)
        return metered, alone.total - charges.total if self._rule else 0.0

    def _shared(self, now: int, net_kw: Floats, meters: Records) -> Trade:
        assert self._rule is not None
        ownership, net_kwh = self._ownership, net_kw[:-1] * self._hours
        # A banked kWh has its expected worth while all sharing so far leaves that unchanged.
        left_kwh = meters["bank_kwh"] + net_kwh
        left_kwh -= self._meters.netted_kwh(now) - self.meters_alone.netted_kwh(now)
        trade = self._rule(
            Positions(
                deficit_kwh=np.maximum(net_kwh, 0.0),
                surplus_kwh=np.maximum(-net_kwh, 0.0),
                buy_price=np.where(left_kwh <= 0, meters["buy_price"], meters["sure_saving"]),
                sell_price=np.where(left_kwh >= 0, meters["sell_price"], meters["sure_cost"]),
                key=ownership.keys.copy(),
                names=ownership.names,
                interval=now,
                local_price=float(ownership.local_price[now]),
                compensation=self._compensation,
                local_fee=ownership.local_fees.copy(),
            )
        )
        bought_kw = np.minimum(trade.bought_kwh / self._hours, np.maximum(net_kw[:-1], 0.0))
        sold_kw = np.minimum(trade.sold_kwh / self._hours, np.maximum(-net_kw[:-1], 0.0))
        return Trade._make(np.append(part, 0.0) for part in (bought_kw, sold_kw, trade.payment))

    def _rebill(self, awards: Records, metered: Records, trade: Trade, others: float) -> Billed:
        """`others` is what the market has billed the devices of no household for their trade."""
        retailer = take_over(self._ownership.owner, metered, self._hours, awards)
        if others:
            retailer = retailer._replace(energy=retailer.energy - others)
        net_kw = trade.bought_kw[-1] - trade.sold_kw[-1]
        repaid = self._pass_on(awards, others - trade.payment[-1], net_kw)
        margin = float(trade.payment.sum())
        if margin and abs(margin) <= 1e-9 * np.abs(trade.payment).sum():
            margin = 0.0
        return Billed(metered, retailer, margin + repaid)

    def _pass_on(self, awards: Records, gain: float, net_kw: float) -> float:
        """Share what the other devices gained locally among those on the side that traded.

        The operator first gets back what it paid to make those whole. Returns that amount.
        """
        if not gain:
            return 0.0
        sizes_kw = (-np.sign(net_kw) * awards["p_kw"]).clip(min=0) * ~self._ownership.owned
        repaid = min(max(gain, 0.0), float(awards["make_whole"] @ (sizes_kw > 0)))
        for item in ("energy", "payment"):
            awards[item] += (gain - repaid) * sizes_kw / sizes_kw.sum()
        return repaid
