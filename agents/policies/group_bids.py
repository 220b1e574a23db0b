"""The bids and awards of a group of agents, as arrays with a row for each agent."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

from mgcc.market.bids import Bid, Block, DemandBid, Offer, ReactiveOffer, StorageBid
from mgcc.market.quantities import Counts, Flags, Floats


class _Replaceable:
    __slots__ = ()

    def replace(self, **changes: Any) -> Self:
        """A copy with the named fields changed. One number stands for the same in every row."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]


@dataclass(frozen=True, slots=True, eq=False)
class ReactiveOffers(_Replaceable):
    """Offers of reactive power, with an array for each field of a `ReactiveOffer`.

    Attributes:
        q_max_kvar: The most that each unit will give or absorb.
        a: The price per kvar² and hour.
        b: The price per kvarh.
    """

    q_max_kvar: Floats
    a: Floats
    b: Floats


@dataclass(frozen=True, slots=True, eq=False)
class Offers(_Replaceable):
    """The offers of a group's sources, with an array for each field of an `Offer`.

    Attributes:
        p_max_kw, p_min_kw: The range of each one's output while it runs.
        a: The price per kW² and hour.
        b: The price per kWh.
        c: The price per hour of running at all.
        start_cost: What each asks, once, if it has to start.
        curve: By source and point, the kW and the price per kWh.
        curve_points: How many of those points count for each source.
        reactive: Their offers of reactive power.
    """

    p_max_kw: Floats
    p_min_kw: Floats
    a: Floats
    b: Floats
    c: Floats
    start_cost: Floats
    curve: Floats
    curve_points: Counts
    reactive: ReactiveOffers


@dataclass(frozen=True, slots=True, eq=False)
class StorageBids(_Replaceable):
    """The bids of a group's stores, vehicles and heat pumps, with the fields of a `StorageBid`.

    Attributes:
        charge_kw, charge_price: Each takes up to this power if a kWh costs less than this.
        discharge_kw, discharge_price: Each gives up to this power if a kWh earns more than this.
        reactive: Their offers of reactive power.
    """

    charge_kw: Floats
    charge_price: Floats
    discharge_kw: Floats
    discharge_price: Floats
    reactive: ReactiveOffers


@dataclass(frozen=True, slots=True, eq=False)
class DemandBids(_Replaceable):
    """The bids of a group's loads. The arrays of blocks have a row for each load and two columns.

    Attributes:
        p_kw: The whole demand of each, blocks included.
        block_kw: The size of each block. It is zero where there is no block.
        block_price: What a kWh of it is worth to the consumer.
        block_paid: Whether it is paid for being switched off, as in a `DemandBid`'s `shed`.
    """

    p_kw: Floats
    block_kw: Floats
    block_price: Floats
    block_paid: Flags


@dataclass(frozen=True, slots=True, eq=False)
class GroupBids(_Replaceable):
    """The bids of a whole group. A part is empty if the group has no agent of its kind.

    Attributes:
        offers: The offers of its sources.
        stores: The bids of its stores, vehicles and heat pumps.
        demands: The bids of its loads.
    """

    offers: Offers
    stores: StorageBids
    demands: DemandBids


@dataclass(frozen=True, slots=True, eq=False)
class Awards:
    """A group's outcome in one interval, with an array by agent for each figure of an `Award`.

    Attributes:
        interval: The number of the interval, counted from 0.
        price: The price per kWh at each agent's bus. It is NaN if nothing was traded.
        p_kw, q_kvar, heat_kw: What each gave, or below zero what it took.
        shed_kw: Its load that was switched off in blocks or curtailed.
        unserved_kw: Its load that was lost.
        payment: What it received, or below zero what it paid.
        make_whole: The part of the payment that tops it up to its bid.
        cost: What the interval really cost it, whatever it bid.
    """

    interval: int
    price: Floats
    p_kw: Floats
    q_kvar: Floats
    heat_kw: Floats
    shed_kw: Floats
    unserved_kw: Floats
    payment: Floats
    make_whole: Floats
    cost: Floats

    @property
    def profit(self) -> Floats:
        """Each agent's payment less its true cost."""
        return self.payment - self.cost


def single_bid(bids: GroupBids, member: int) -> Bid:
    """The bid of the agent at this place in the group."""
    offers, stores, demands = bids.offers, bids.stores, bids.demands
    if member < len(offers.b):
        points = offers.curve[member, : offers.curve_points[member]].tolist()
        return Offer(
            **_row(offers, member, "p_max_kw", "p_min_kw", "a", "b", "c", "start_cost"),
            curve=tuple((p_kw, price) for p_kw, price in points),
            reactive=ReactiveOffer(**_row(offers.reactive, member, "q_max_kvar", "a", "b")),
        )
    store = member - len(offers.b)
    if store < len(stores.charge_kw):
        return StorageBid(
            **_row(stores, store, "charge_kw", "charge_price", "discharge_kw", "discharge_price"),
            reactive=ReactiveOffer(**_row(stores.reactive, store, "q_max_kvar", "a", "b")),
        )
    load = store - len(stores.charge_kw)
    blocks: dict[bool, tuple[Block, ...]] = {False: (), True: ()}
    for p_kw, price, paid in zip(
        demands.block_kw[load], demands.block_price[load], demands.block_paid[load], strict=True
    ):
        if p_kw != 0:
            blocks[bool(paid)] += (Block(float(p_kw), float(price)),)
    return DemandBid(float(demands.p_kw[load]), bids=blocks[False], shed=blocks[True])


def _row(part: object, row: int, *fields: str) -> dict[str, Any]:
    return {name: float(getattr(part, name)[row]) for name in fields}
