"""Bids as plain data, for scenario files and for messages."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypeVar

from mgcc.agents.policies.checks import InvalidBidError
from mgcc.market.bids import Bid, Block, DemandBid, Offer, ReactiveOffer, StorageBid

_Part = TypeVar("_Part", Offer, StorageBid, DemandBid, ReactiveOffer, Block, Bid)


def plain_bid(bid: Bid) -> dict[str, Any]:
    """Only dicts, lists and floats."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        return [plain(item) for item in value] if isinstance(value, list | tuple) else float(value)

    fields: dict[str, Any] = plain(dataclasses.asdict(bid))
    return fields


def changed_bid(bid: _Part, changes: object) -> _Part:
    """The bid with some fields replaced. Whether it can stand is checked when it is entered."""
    known = [field.name for field in dataclasses.fields(bid)]
    if not isinstance(changes, Mapping):
        raise InvalidBidError(f"expected a table with some of {', '.join(known)}")
    fields = dict(changes)
    for key, value in fields.items():
        if key not in known:
            raise InvalidBidError(f"{key!r:.40} is not among its fields: {', '.join(known)}")
        if key == "reactive" and not isinstance(value, ReactiveOffer):
            fields[key] = changed_bid(getattr(bid, key), value)
        elif key in ("bids", "shed") and isinstance(value, list | tuple):
            fields[key] = tuple(map(_block, value))
    return dataclasses.replace(bid, **fields)


def _block(value: object) -> Block:
    if isinstance(value, Block):
        return value
    if not isinstance(value, Mapping) or set(value) != {"p_kw", "price"}:
        raise InvalidBidError("a block has exactly the fields p_kw and price")
    return Block(**value)
