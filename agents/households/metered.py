"""A household's record of one interval, and the steps by which its accounts fill that in.

`owner` has the household of each award. Arrays by party end with all devices that have none.
"""

from typing import NamedTuple

from mgcc.grid.arrays import Floats, Indices, Records
from mgcc.kernels import kernel, pinned
from mgcc.market.billing.meters import MeterCharges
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


class Trade(NamedTuple):
    """Among neighbours, by party."""

    bought_kw: Floats
    sold_kw: Floats
    payment: Floats


@pinned
@kernel
def enter_net_import(owner: Indices, awards: Records, net_kw: Floats) -> None:
    for row, party in enumerate(owner):
        net_kw[party] -= awards[row].p_kw
    for party, p_kw in enumerate(net_kw):
        net_kw[party] = p_kw if abs(p_kw) > TOLERANCE_KW else 0.0


@pinned
@kernel
def enter_delivered(
    net_kw: Floats, agreed_kw: Floats, prices: Floats, hours: float, trade: Trade
) -> None:
    """What was agreed counts as far as the meters show it, and the other side delivered."""
    bought_kw, sold_kw, payment = trade
    for party, p_kw in enumerate(net_kw):
        bought_kw[party] = max(min(agreed_kw[party], p_kw), 0.0)
        sold_kw[party] = max(-max(agreed_kw[party], p_kw), 0.0)
    demand_kw, supply_kw = bought_kw.sum(), sold_kw.sum()
    for party, price in enumerate(prices):
        bought_kw[party] *= supply_kw / demand_kw if supply_kw < demand_kw else 1.0
        sold_kw[party] *= demand_kw / supply_kw if demand_kw < supply_kw else 1.0
        payment[party] = (bought_kw[party] - sold_kw[party]) * hours * price


@pinned
@kernel
def enter_flows(net_kw: Floats, trade: Trade, metered: Records) -> None:
    for i, home in enumerate(metered):
        home.import_kw = max(net_kw[i], 0.0)
        home.export_kw, home.local_payment = home.import_kw - net_kw[i], trade.payment[i]
        home.bought_kw, home.sold_kw = trade.bought_kw[i], trade.sold_kw[i]


@pinned
@kernel
def enter_charges(
    charges: MeterCharges, period_kw: Floats, fees: Floats, hours: float, metered: Records
) -> None:
    for i, home in enumerate(metered):
        home.energy = home.retail_payment = charges.energy[i] + charges.export_credit[i]
        home.peak, home.fixed, home.period_kw = charges.peak[i], charges.fixed[i], period_kw[i]
        home.fee = home.bought_kw * hours * fees[i]


@pinned
@kernel
def enter_prices(meters: Records, hours: float, metered: Records) -> None:
    """Its devices pay for the energy, as far as local trade and its prices at the margin go."""
    for i, home in enumerate(metered):
        net_kw = home.import_kw - home.export_kw
        home.price = meters[i].sell_price if net_kw < 0 else meters[i].buy_price
        at_margin = (net_kw - home.bought_kw + home.sold_kw) * hours * home.price
        if net_kw:
            home.price = (at_margin + home.local_payment) / hours / net_kw
        home.energy -= at_margin
        home.bill_alone = 0.0 - home.local_payment - home.fee


@pinned
@kernel
def take_over(owner: Indices, metered: Records, hours: float, awards: Records) -> Bill:
    """Bill the devices at their households' prices. Returns the retailer's bill.

    The retailer gets what the market had billed them, and what the households pay it.
    """
    energy = reactive = make_whole = losses = imbalance = 0.0
    for row, award in enumerate(awards):
        if owner[row] < len(metered):
            energy, reactive = energy + award.energy, reactive + award.reactive
            make_whole, losses = make_whole + award.make_whole, losses + award.losses
            imbalance += award.imbalance
            award.reactive = award.make_whole = award.losses = award.imbalance = award.overbid = 0.0
            award.energy = metered[owner[row]].price * award.p_kw * hours + 0.0
            award.payment = award.energy + award.heat + award.shedding
    for home in metered:
        energy += home.retail_payment
    return Bill(energy, reactive, 0.0, 0.0, make_whole, losses, imbalance)


@pinned
@kernel
def add_up(owner: Indices, awards: Records, metered: Records) -> None:
    """Complete the bills, once nothing more is added to the awards."""
    for row, award in enumerate(awards):
        if owner[row] < len(metered):
            metered[owner[row]].bill -= award.payment
            metered[owner[row]].running_cost += award.cost
    for home in metered:
        home.bill += home.energy + home.fee + home.peak + home.fixed
        home.bill_alone += home.bill
        home.running_cost_alone = home.running_cost
