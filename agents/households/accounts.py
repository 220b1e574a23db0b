"""The households' bills, and those of the retailer and the network operator.

The retailer takes over what the market pays or charges a household's devices, and bills the
household by its tariff. The network operator gets the peak charges and the fee on local trade.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mgcc.agents.devices.ownership import Ownership
from mgcc.grid.arrays import Floats, Records
from mgcc.market.billing.meters import MeterCharges, Meters
from mgcc.market.billing.sharing import LocalTrade, Positions
from mgcc.market.households.local_market import LocalAwards
from mgcc.market.quantities import TOLERANCE_KW, record_type
from mgcc.market.schedule import Bill

# One household in one interval. Money is positive when it pays.
METERED = record_type(
    import_kw="f8",
    export_kw="f8",
    bought_kw="f8",  # from its neighbours
    sold_kw="f8",
    period_kw="f8",  # the import so far in the metering period, over that period's length
    local_payment="f8",
    retail_payment="f8",  # for energy
    price="f8",  # the mean of a kWh at its meter
    # What it pays beyond its devices' parts.
    energy="f8",
    fee="f8",
    peak="f8",
    fixed="f8",
    bill="f8",
    running_cost="f8",  # of its devices: fuel, wear and lost load
    bill_alone="f8",
    running_cost_alone="f8",
    shortfall_kwh_alone="f8",  # what its vehicles and heat pumps lacked in a second simulation
)
STANDING_ITEMS = ("energy", "fee", "peak", "fixed")
_RETAILERS_ITEMS = ("energy", "reactive", "make_whole", "losses", "imbalance")
NO_BILL = Bill(*[0.0] * len(Bill._fields))


class Billed(NamedTuple):
    households: Records
    retailer: Bill
    operator_margin: float  # what buyers paid locally beyond what sellers got


class _Trade(NamedTuple):
    """By party. The last one is all devices that belong to no household."""

    bought_kw: Floats
    sold_kw: Floats
    payment: Floats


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
        self._distinct = list(dict.fromkeys(ownership.tariffs))
        self._tariff_of = np.array([self._distinct.index(own) for own in ownership.tariffs])

    def bill(
        self, now: int, awards: Records, meters: Records, local: LocalAwards, market_price: float
    ) -> Billed:
        """Read the meters, and put each household's own price in its devices' awards."""
        net_kw, hours = self._net_kw(awards), self._hours
        trade = self._shared(now, net_kw, meters) if self._rule else self._agreed(net_kw, local)
        metered = self._metered(now, net_kw[:-1], *(own[:-1] for own in trade))
        charges, alone = self.read(now, metered, islanded=False)
        self._enter_charges(metered, charges)
        metered["bill_alone"] = alone.total - charges.total - metered["local_payment"]
        metered["bill_alone"] -= metered["fee"]

        retail_kw = net_kw[:-1] - metered["bought_kw"] + metered["sold_kw"]
        tariff = np.where(net_kw[:-1] < 0, meters["sell_price"], meters["buy_price"])
        at_margin = retail_kw * hours * tariff
        metered["price"] = tariff
        paid = (at_margin + metered["local_payment"]) / hours
        np.divide(paid, net_kw[:-1], out=metered["price"], where=net_kw[:-1] != 0)
        metered["energy"] -= at_margin
        # The other devices were paid the market's price already, for what they sold locally too.
        others = (trade.bought_kw[-1] - trade.sold_kw[-1]) * hours * np.nan_to_num(market_price)
        return self._rebill(awards, metered, trade, others)

    def bill_outage_at_tariffs(self, now: int, awards: Records) -> Billed:
        """Buyers pay their tariff's buying price and no fee, and sellers share what that comes to.

        If the devices of no household take energy, they pay what the market has billed them.
        """
        net_kw, hours, ownership = self._net_kw(awards), self._hours, self._ownership
        bought_kw, sold_kw = net_kw.clip(min=0), (-net_kw).clip(min=0)
        side = (awards["p_kw"] * net_kw[-1] < 0) & ~ownership.owned
        others = net_kw[-1] * (awards["energy"] @ side) / (awards["p_kw"] @ side or 1.0)
        prices = np.array([tariff.buy_price[now] for tariff in self._distinct])[self._tariff_of]
        payment = np.append(bought_kw[:-1] * hours * prices, others * (net_kw[-1] > 0))
        payment -= payment.sum() * sold_kw / (sold_kw.sum() or 1.0)
        trade = _Trade(bought_kw, sold_kw, payment)
        metered = self._metered(now, net_kw[:-1], *(by_party[:-1] for by_party in trade))
        self._enter_charges(metered, self.read(now, metered, islanded=True)[0])
        metered["fee"] = 0.0
        metered["price"] = np.divide(
            payment[:-1] / hours, net_kw[:-1], prices, where=net_kw[:-1] != 0
        )
        return self._rebill(awards, metered, trade, others)

    def bill_on_island(self, now: int, awards: Records, market_price: float) -> Billed:
        """No retailer can deliver, so all is traded locally, as the market has billed it."""
        net_kw = self._net_kw(awards)[:-1]
        paid = -self._ownership.by_household(awards["energy"])
        metered = self._metered(now, net_kw, net_kw.clip(min=0), (-net_kw).clip(min=0), paid)
        charges, _ = self.read(now, metered, islanded=True)
        self._enter_charges(metered, charges)
        metered["price"] = market_price
        return Billed(metered, NO_BILL._replace(energy=float(metered["energy"].sum())), 0.0)

    def add_up(self, metered: Records, awards: Records) -> None:
        """Complete the bills, once nothing more is added to the awards."""
        ownership = self._ownership
        standing = sum(metered[item] for item in STANDING_ITEMS)
        metered["bill"] = standing - ownership.by_household(awards["payment"])
        metered["bill_alone"] += metered["bill"]
        metered["running_cost"] = ownership.by_household(awards["cost"])
        metered["running_cost_alone"] = metered["running_cost"]

    def read(self, now: int, metered: Records, islanded: bool) -> tuple[MeterCharges, MeterCharges]:
        """Move the meters on. Returns the charges, and what they would be with no sharing."""
        flows = (metered["import_kw"], metered["export_kw"])
        retail = (flows[0] - metered["bought_kw"], flows[1] - metered["sold_kw"])
        charges = self._meters.read(now, *flows, *retail)
        if not self._rule:
            return charges, charges
        return charges, self.meters_alone.read(now, *flows, *(retail if islanded else flows))

    def _net_kw(self, awards: Records) -> Floats:
        net_kw = 0.0 - self._ownership.by_party(awards["p_kw"])
        net_kw[np.abs(net_kw) <= TOLERANCE_KW] = 0.0
        return net_kw

    def _metered(
        self, now: int, net_kw: Floats, bought_kw: Floats, sold_kw: Floats, payment: Floats
    ) -> Records:
        metered = np.zeros(len(net_kw), METERED)
        import_kw = metered["import_kw"] = np.maximum(net_kw, 0.0)
        metered["export_kw"] = import_kw - net_kw
        metered["bought_kw"], metered["sold_kw"] = bought_kw, sold_kw
        metered["local_payment"] = payment
        lengths_h = np.array([own.metering_hours[now] for own in self._distinct])
        so_far_kwh = self._meters.period_import_kwh() + import_kw * self._hours
        metered["period_kw"] = so_far_kwh / lengths_h[self._tariff_of]
        return metered

    def _enter_charges(self, metered: Records, charges: MeterCharges) -> None:
        metered["energy"] = metered["retail_payment"] = charges.energy + charges.export_credit
        metered["peak"], metered["fixed"] = charges.peak, charges.fixed
        metered["fee"] = metered["bought_kw"] * self._hours * self._ownership.local_fees

    def _agreed(self, net_kw: Floats, local: LocalAwards) -> _Trade:
        """What was agreed counts as far as the meters show it, and the other side delivered."""
        bought_kw = np.maximum(np.minimum(local.bought_kw, net_kw), 0.0)
        sold_kw = np.maximum(-np.maximum(local.bought_kw, net_kw), 0.0)
        traded_kw = min(bought_kw.sum(), sold_kw.sum())
        for side_kw in (bought_kw, sold_kw):
            side_kw *= traded_kw / (side_kw.sum() or 1.0)
        return _Trade(bought_kw, sold_kw, (bought_kw - sold_kw) * self._hours * local.price)

    def _shared(self, now: int, net_kw: Floats, meters: Records) -> _Trade:
        assert self._rule is not None
        ownership, net_kwh = self._ownership, net_kw[:-1] * self._hours
        # A banked kWh has its expected worth while all sharing so far leaves that unchanged.
        left_kwh = meters["bank_kwh"] + net_kwh
        if not np.isnan(left_kwh).all():
            real, alone = self._meters.counted_kwh(), self.meters_alone.counted_kwh()
            for index in np.flatnonzero(~np.isnan(left_kwh)):
                left_kwh[index] -= (real[index] - alone[index])[ownership.tariffs[index].band[now]]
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
        return _Trade._make(np.append(own, 0.0) for own in (bought_kw, sold_kw, trade.payment))

    def _rebill(self, awards: Records, metered: Records, trade: _Trade, others: float) -> Billed:
        """`others` is what the market has billed the devices of no household for their trade."""
        items = self._take_over(awards, metered["price"])
        self._pass_on(awards, others - trade.payment[-1], trade.bought_kw[-1] - trade.sold_kw[-1])
        items["energy"] += metered["retail_payment"].sum() - others
        margin = trade.payment.sum()
        rounding = 1e-9 * np.abs(trade.payment).sum()
        return Billed(metered, NO_BILL._replace(**items), margin * (abs(margin) > rounding))

    def _take_over(self, awards: Records, prices: Floats) -> dict[str, float]:
        """Bill the devices at their households' prices. Returns the items that they had before."""
        owner, owned = self._ownership.owner, self._ownership.owned
        items = {}
        for item in _RETAILERS_ITEMS:
            items[item] = float(awards[item] @ owned)
            awards[item][owned] = 0.0
        energy = np.append(prices, 0.0)[owner] * awards["p_kw"] * self._hours + 0.0
        np.copyto(awards["energy"], energy, where=owned)
        np.copyto(awards["payment"], energy + awards["heat"] + awards["shedding"], where=owned)
        awards["overbid"][owned] = 0.0
        return items

    def _pass_on(self, awards: Records, gain: float, net_kw: float) -> None:
        """Share what the other devices gained locally among those on the side that traded."""
        if gain:
            sizes_kw = (-np.sign(net_kw) * awards["p_kw"]).clip(min=0) * ~self._ownership.owned
            for item in ("energy", "payment"):
                awards[item] += gain * sizes_kw / sizes_kw.sum()
