"""Entering bids in an order book, and reading them back."""

import math
from collections.abc import Sequence

import numpy as np

from mgcc.market.bids import Block, DemandBid, Offer, ReactiveOffer, StorageBid
from mgcc.market.book import (
    BLOCK,
    BLOCKS_PER_LOAD,
    BOILER,
    DEMAND,
    OFFER,
    REACTIVE,
    STORE,
    OrderBook,
    Terms,
)
from mgcc.market.quantities import Record, Records, field_getter
from mgcc.market.rows import store_rows
from mgcc.market.storage_steps import drop_steps, flat_bid

_OFFER_PRICES = ("a", "b", "c", "start_cost")
_STORAGE_BID = ("charge_kw", "charge_price", "discharge_kw", "discharge_price")
_REACTIVE_OFFER = ("q_max_kvar", "a", "b")
# In the order in which the bids take them.
_offer_fields = field_getter(OFFER, "p_max_kw", "p_min_kw", *_OFFER_PRICES, "curve_points")
_reactive_fields = field_getter(REACTIVE, *_REACTIVE_OFFER)
_block_fields = field_getter(BLOCK, "p_kw", "price", "paid")


def order_book(
    offers: Sequence[Offer] = (),
    stores: Sequence[StorageBid] = (),
    demands: Sequence[DemandBid] = (),
    terms: Terms = Terms(),  # noqa: B008
) -> OrderBook:
    """Make a book of electricity bids, to call a clearing rule without a scenario.

    Args:
        offers: What each source offers.
        stores: What each store bids. It is taken to be half full.
        demands: What each load bids, with at most two blocks.
        terms: The grid's prices and limits. By default the microgrid is an island.
    """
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
    for unlimited in ("rating_kva", "first_kvar", "second_kvar"):
        book.reactive[unlimited] = math.inf
    book.reactive["q_min_kvar"] = -math.inf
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
    p_max_kw, p_min_kw, a, b, c, start_cost, points = _offer_fields(book.offers.item(index))
    curve = tuple(map(tuple, book.curves[index, :points].tolist())) if points else ()
    return Offer(p_max_kw, p_min_kw, a, b, c, start_cost, curve, _read_reactive(book, index))


def write_offer(book: OrderBook, index: int, offer: Offer) -> None:
    """Enter an offer, keeping what the book knows of the device behind it."""
    record, withheld = book.offers[index], offer.p_max_kw < offer.p_min_kw
    record["p_min_kw"] = 0.0 if withheld else offer.p_min_kw
    record["p_max_kw"] = 0.0 if withheld else offer.p_max_kw
    _write(record, offer, _OFFER_PRICES)
    record["curve_points"] = len(offer.curve)
    if offer.curve:
        book.curves[index, : len(offer.curve)] = offer.curve
    _write(book.reactive[index], offer.reactive, _REACTIVE_OFFER)


def read_storage_bid(book: OrderBook, index: int) -> StorageBid:
    store = dict(zip(STORE.names or (), book.stores.item(index), strict=True))
    return StorageBid(*flat_bid(store), _read_reactive(book, store_rows(book).start + index))


def write_storage_bid(book: OrderBook, index: int, bid: StorageBid) -> None:
    """Enter a flat bid, in place of any steps."""
    store = book.stores[index]
    _write(store, bid, _STORAGE_BID)
    drop_steps(store)
    _write(book.reactive[store_rows(book).start + index], bid.reactive, _REACTIVE_OFFER)


def with_flat_bids(book: OrderBook) -> OrderBook:
    """A copy in which each store has one price for each side, as a policy would see it."""
    flat, stores = book.copy(), book.stores
    for index in np.flatnonzero((stores["plan_kw"] != 0) | (stores["need_kw"] != 0)).tolist():
        write_storage_bid(flat, index, read_storage_bid(book, index))
    return flat


def read_demand_bid(book: OrderBook, index: int) -> DemandBid:
    blocks: dict[bool, tuple[Block, ...]] = {False: (), True: ()}
    for p_kw, price, paid in map(_block_fields, blocks_of(book, index).tolist()):
        if p_kw > 0:
            blocks[paid] += (Block(p_kw, price),)
    return DemandBid(float(book.demands["p_kw"][index]), bids=blocks[False], shed=blocks[True])


def write_demand_bid(book: OrderBook, index: int, bid: DemandBid) -> None:
    blocks = (*bid.bids, *bid.shed)
    if len(blocks) > BLOCKS_PER_LOAD:
        raise ValueError(f"a load has at most {BLOCKS_PER_LOAD} blocks, not {len(blocks)}")
    book.demands["p_kw"][index] = bid.p_kw
    for slot, record in enumerate(blocks_of(book, index)):
        block = blocks[slot] if slot < len(blocks) else Block(0.0, 0.0)
        _write(record, block, ("p_kw", "price"))
        record["load"], record["value"] = index, block.price
        record["paid"] = len(bid.bids) <= slot < len(blocks)


def blocks_of(book: OrderBook, load: int) -> Records:
    """A load's places among the blocks; an unused one has no power."""
    return book.blocks[load * BLOCKS_PER_LOAD : (load + 1) * BLOCKS_PER_LOAD]


def _read_reactive(book: OrderBook, unit: int) -> ReactiveOffer:
    return ReactiveOffer(*_reactive_fields(book.reactive.item(unit)))


def _write(record: Record, bid: object, names: Sequence[str]) -> None:
    for name in names:
        record[name] = getattr(bid, name)
