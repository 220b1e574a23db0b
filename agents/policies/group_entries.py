"""Reading a group's bids from an order book, and entering them, with no loop over the agents.

This has to give just what `market/entries.py` and the agents' `enter` give one by one.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgcc.agents.policies.group_bids import (
    DemandBids,
    GroupBids,
    Offers,
    ReactiveOffers,
    StorageBids,
)
from mgcc.agents.policies.group_view import Rooms
from mgcc.kernels import kernel
from mgcc.market.book import BLOCKS_PER_LOAD, OrderBook
from mgcc.market.quantities import Counts, Flags, Floats, Records
from mgcc.market.rows import store_rows
from mgcc.market.storage_steps import drop_steps, flat_bid

_STORAGE_BID = ("charge_kw", "charge_price", "discharge_kw", "discharge_price")
_REACTIVE_OFFER = ("q_max_kvar", "a", "b")


class Places(NamedTuple):
    """The rows of a group's agents in the book's `offers`, `stores` and `demands`."""

    offers: Counts
    stores: Counts
    demands: Counts


def read_only(values: NDArray[Any]) -> NDArray[Any]:
    values.setflags(write=False)
    return values


def columns(records: Records, rows: Counts, *fields: str) -> dict[str, Any]:
    """Copies of some fields of some records, which a policy can keep but not change."""
    chosen = records.take(rows)
    return {name: read_only(chosen[name].copy()) for name in fields}


def read_bids(book: OrderBook, places: Places) -> GroupBids:
    prices = ("a", "b", "c", "start_cost", "curve_points")
    offers = Offers(
        **columns(book.offers, places.offers, "p_min_kw", "p_max_kw", *prices),
        curve=read_only(book.curves[places.offers]),
        reactive=_read_reactive(book, places.offers),
    )
    stores = StorageBids(
        **_flat_bids(book.stores.take(places.stores)),
        reactive=_read_reactive(book, store_rows(book).start + places.stores),
    )
    blocks = columns(book.blocks, _block_rows(places.demands), "p_kw", "price", "paid")
    demands = DemandBids(
        **columns(book.demands, places.demands, "p_kw"),
        block_kw=blocks["p_kw"],
        block_price=blocks["price"],
        block_paid=blocks["paid"],
    )
    return GroupBids(offers, stores, demands)


def read_rooms(book: OrderBook, places: Places) -> Rooms:
    stores = book.stores.take(places.stores)
    flexible = stores["flexible"]
    charge_kw = np.where(flexible, stores["room_charge_kw"], stores["charge_kw"])
    discharge_kw = np.where(flexible, stores["room_discharge_kw"], stores["discharge_kw"])
    needed_kw = np.where(flexible, np.clip(0.0 - stores["spare_kw"], 0.0, charge_kw), 0.0)
    return Rooms(read_only(charge_kw), read_only(discharge_kw), read_only(needed_kw))


def _read_reactive(book: OrderBook, units: Counts) -> ReactiveOffers:
    return ReactiveOffers(**columns(book.reactive, units, *_REACTIVE_OFFER))


def _block_rows(loads: Counts) -> Counts:
    return np.stack([BLOCKS_PER_LOAD * loads + slot for slot in range(BLOCKS_PER_LOAD)], axis=1)


def _flat_bids(stores: Records) -> dict[str, Any]:
    fields = np.empty((len(_STORAGE_BID), len(stores)))
    if len(stores):
        _enter_flat_bids(stores, fields)
    return dict(zip(_STORAGE_BID, read_only(fields), strict=True))


@kernel
def _enter_flat_bids(stores: Records, fields: Floats) -> None:
    for i, store in enumerate(stores):
        fields[0, i], fields[1, i], fields[2, i], fields[3, i] = flat_bid(store)


def write_offers(
    book: OrderBook, rows: Counts, offers: Offers, running: Flags, chosen: Flags
) -> None:
    """Enter the chosen offers, whose curves are the truthful ones."""
    withheld = offers.p_max_kw < offers.p_min_kw
    _write(
        book.offers,
        rows,
        chosen,
        p_min_kw=np.where(withheld, 0.0, offers.p_min_kw),
        p_max_kw=np.where(withheld, 0.0, offers.p_max_kw),
        a=offers.a,
        b=offers.b,
        c=offers.c,
        start_cost=np.where(running, 0.0, offers.start_cost),
    )
    _write(book.reactive, rows, chosen, **_fields(offers.reactive, _REACTIVE_OFFER))


def write_storage_bids(
    book: OrderBook, rows: Counts, bids: StorageBids, truthful: StorageBids, chosen: Flags
) -> None:
    """Enter the chosen bids. One that is changed becomes flat, and the others keep their steps."""
    changed = chosen & _differ(bids, truthful, _STORAGE_BID)
    flat = book.stores.take(rows[changed])
    for name in _STORAGE_BID:
        flat[name] = getattr(bids, name)[changed]
    drop_steps(flat)
    book.stores[rows[changed]] = flat
    scripted = changed | _differ(bids.reactive, truthful.reactive, _REACTIVE_OFFER)
    _write(book.stores, rows, chosen, scripted=scripted)
    units = store_rows(book).start + rows
    _write(book.reactive, units, chosen, **_fields(bids.reactive, _REACTIVE_OFFER))


def write_demand_bids(
    book: OrderBook, rows: Counts, bids: DemandBids, truthful: DemandBids, chosen: Flags
) -> None:
    """Enter the chosen bids, which differ from the truthful ones in their prices alone."""
    used = truthful.block_kw > 0
    repriced = in_any_block(used & (bids.block_price != truthful.block_price))
    changed = chosen & repriced & (truthful.p_kw != 0)
    prices, paid = np.where(used, bids.block_price, 0.0), used & truthful.block_paid
    for slot in range(BLOCKS_PER_LOAD):
        blocks = BLOCKS_PER_LOAD * rows + slot
        _write(book.blocks, blocks, changed, price=prices[:, slot], paid=paid[:, slot])


def in_any_block(flags: Flags) -> Flags:
    """The same as `flags.any(axis=1)`, which is slow for rows of two."""
    first, second = flags.T
    either: Flags = first | second
    return either


def _fields(part: object, names: tuple[str, ...]) -> dict[str, Floats]:
    return {name: getattr(part, name) for name in names}


def _differ(part: object, other: object, names: tuple[str, ...]) -> Flags:
    differ: Flags = np.any([getattr(part, name) != getattr(other, name) for name in names], axis=0)
    return differ


def _write(records: Records, rows: Counts, chosen: Flags, **fields: NDArray[Any]) -> None:
    which = slice(None) if chosen.all() else np.flatnonzero(chosen)
    for name, values in fields.items():
        records[name][rows[which]] = values[which]
