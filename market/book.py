"""The order book: one interval's bids as arrays, which compiled code can read.

Where prices tie, the earlier entry goes first. The simulator enters agents in order of name.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mgcc.market.bids import Block, DemandBid, Offer, ReactiveOffer, StorageBid
from mgcc.market.quantities import Floats, Records, record_type

BLOCKS_PER_LOAD = 2

OFFER = record_type(
    p_min_kw="f8",
    p_max_kw="f8",  # 0: not on offer
    a="f8",
    b="f8",
    c="f8",
    start_cost="f8",  # 0 while the unit is running
    curve_points="i8",
    heat_ratio="f8",  # kW of heat for each kW of electricity
    renewable="?",
    cannot_stop="?",  # its ramp or its minimum up time holds it
    must_run="?",  # for that reason, or for adequacy
)
STORE = record_type(
    charge_kw="f8",
    charge_price="f8",
    discharge_kw="f8",
    discharge_price="f8",
    wear_cost="f8",
    soc="f8",
    reach_kw="f8",  # what it could give if the grid were lost, its reserve included
    spare_kw="f8",  # the most it can give and still reach its final charge; may be negative
    # What a flexible device could take and give, which may be more than it bids for.
    room_charge_kw="f8",
    room_discharge_kw="f8",
    flexible="?",  # a vehicle or heat pump, which is a consumer and holds no voltage
    auxiliary="?",  # a load that takes any surplus, and never gives it back
    scripted="?",  # its bid is not the truthful one, so even a rule that steers storage heeds it
)
REACTIVE = record_type(
    q_max_kvar="f8",
    a="f8",
    b="f8",
    rating_kva="f8",
    q_min_kvar="f8",
    # Two sides of a capability curve: the kvar at no output, and its fall with each kW.
    **dict.fromkeys(("first_kvar", "first_fall", "second_kvar", "second_fall"), "f8"),
)
DEMAND = record_type(
    p_kw="f8",
    kvar_per_kw="f8",
    priority="f8",
    # Load beyond `p_kw` that never reaches the market: lost, or curtailed under a contract.
    cut_off_kw="f8",
    curtailed_kw="f8",
    curtail_price="f8",
)
# `value` is what losing the block really costs per kWh, whatever `price` was bid.
BLOCK = record_type(load="i8", p_kw="f8", price="f8", value="f8", paid="?")
BOILER = record_type(heat_max_kw="f8", price="f8")


class Terms(NamedTuple):
    """What the grid and the market's rules add to the bids. The defaults are an island's."""

    hours: float = 0.25
    buy_price: float = 0.0
    sell_price: float = 0.0
    reactive_price: float = 0.0
    import_kw: float = 0.0
    export_kw: float = 0.0
    good_citizen: bool = False
    islanded: bool = True
    reserve: float = 0.0  # spinning, as a share of load
    lost_load_price: float = 10.0
    lost_heat_price: float = 1.0
    outage: bool = False  # it is an island because the grid was lost
    loss_kw: float = 0.0  # losses that the grid has no room for
    time_limit_s: float = 60.0  # for a solver
    soc_low: float = 0.2  # the band that `pivot` keeps storage in
    soc_high: float = 0.8
    interval: int = 0
    seed: int = 0  # with the interval, for rules that draw lots


class OrderBook(NamedTuple):
    offers: Records
    curves: Floats  # by offer and point: kW, price per kWh
    stores: Records
    reactive: Records  # for the offers, then the stores
    demands: Records
    blocks: Records
    boilers: Records  # cheapest first
    heat_demands: Floats
    terms: Terms

    def with_terms(self, terms: Terms) -> "OrderBook":
        return OrderBook(*self[:-1], terms)

    def copy(self) -> "OrderBook":
        return OrderBook._make((*(array.copy() for array in self[:-1]), self.terms))


def order_book(
    offers: Sequence[Offer] = (),
    stores: Sequence[StorageBid] = (),
    demands: Sequence[DemandBid] = (),
    terms: Terms = Terms(),  # noqa: B008
) -> OrderBook:
    """A book of electricity bids, for calling a clearing rule without a scenario."""
    book = OrderBook(
        offers=np.zeros(len(offers), OFFER),
        curves=np.zeros((len(offers), max((len(o.curve) for o in offers), default=0), 2)),
        stores=np.zeros(len(stores), STORE),
        reactive=np.zeros(len(offers) + len(stores), REACTIVE),
        demands=np.zeros(len(demands), DEMAND),
        blocks=np.zeros(BLOCKS_PER_LOAD * len(demands), BLOCK),
        boilers=np.zeros(0, BOILER),
        heat_demands=np.zeros(0),
        # Whole numbers would have every rule compiled again for them.
        terms=Terms._make(type(usual)(value) for usual, value in zip(Terms(), terms, strict=True)),
    )
    book.reactive[:] = (0.0, 0.0, 0.0, math.inf, -math.inf, math.inf, 0.0, math.inf, 0.0)
    book.stores["spare_kw"] = math.inf
    book.stores["soc"] = 0.5
    for index, offer in enumerate(offers):
        write_offer(book, index, offer)
    for index, store in enumerate(stores):
        write_storage_bid(book, index, store)
    for index, demand in enumerate(demands):
        write_demand_bid(book, index, demand)
    return book


def read_offer(book: OrderBook, index: int) -> Offer:
    p_min_kw, p_max_kw, a, b, c, start_cost, points, *_ = book.offers[index].item()
    curve = tuple((p_kw, price) for p_kw, price in book.curves[index, :points].tolist())
    return Offer(p_max_kw, p_min_kw, a, b, c, start_cost, curve, _read_reactive(book, index))


def write_offer(book: OrderBook, index: int, offer: Offer) -> None:
    """Enter an offer, keeping what the book knows of the device behind it."""
    withheld = offer.p_max_kw < offer.p_min_kw
    limits = (0.0, 0.0) if withheld else (offer.p_min_kw, offer.p_max_kw)
    prices = (offer.a, offer.b, offer.c, offer.start_cost, len(offer.curve))
    book.offers[index] = limits + prices + book.offers[index].item()[7:]
    if offer.curve:
        book.curves[index, : len(offer.curve)] = offer.curve
    _write_reactive(book, index, offer.reactive)


def read_storage_bid(book: OrderBook, index: int) -> StorageBid:
    charge_kw, charge_price, discharge_kw, discharge_price, *_ = book.stores[index].item()
    reactive = _read_reactive(book, len(book.offers) + index)
    return StorageBid(charge_kw, charge_price, discharge_kw, discharge_price, reactive)


def write_storage_bid(book: OrderBook, index: int, bid: StorageBid) -> None:
    prices = (bid.charge_kw, bid.charge_price, bid.discharge_kw, bid.discharge_price)
    book.stores[index] = prices + book.stores[index].item()[4:]
    _write_reactive(book, len(book.offers) + index, bid.reactive)


def read_demand_bid(book: OrderBook, index: int) -> DemandBid:
    blocks: dict[bool, tuple[Block, ...]] = {False: (), True: ()}
    for _, p_kw, price, _, paid in blocks_of(book, index).tolist():
        if p_kw > 0:
            blocks[paid] += (Block(p_kw, price),)
    return DemandBid(float(book.demands["p_kw"][index]), bids=blocks[False], shed=blocks[True])


def write_demand_bid(book: OrderBook, index: int, bid: DemandBid) -> None:
    book.demands["p_kw"][index] = bid.p_kw
    slots = blocks_of(book, index)
    slots[:] = (index, 0.0, 0.0, 0.0, False)
    for slot, block in enumerate((*bid.bids, *bid.shed)):
        slots[slot] = (index, block.p_kw, block.price, block.price, slot >= len(bid.bids))


def blocks_of(book: OrderBook, load: int) -> Records:
    """A load's places among the blocks; an unused one has no power."""
    return book.blocks[load * BLOCKS_PER_LOAD : (load + 1) * BLOCKS_PER_LOAD]


def _read_reactive(book: OrderBook, unit: int) -> ReactiveOffer:
    return ReactiveOffer(*book.reactive[unit].item()[:3])


def _write_reactive(book: OrderBook, unit: int, offer: ReactiveOffer) -> None:
    book.reactive[unit] = (offer.q_max_kvar, offer.a, offer.b, *book.reactive[unit].item()[3:])
