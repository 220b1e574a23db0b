"""The messages: each is one frame with one JSON object. `docs/remote.md` describes them."""

import dataclasses
import json
import math
from datetime import datetime
from typing import Any, NoReturn
from zoneinfo import ZoneInfo

import numpy as np

from mgcc.agents.forecasts.forecast import Forecast
from mgcc.agents.policies.plain_bids import changed_bid, plain_bid
from mgcc.agents.policies.view import Device, Room, View
from mgcc.market.bids import Award, Bid, DemandBid, Offer, StorageBid

VERSION = 1
LARGEST_BYTES = 64 * 1024  # of a message to the controller
_DEEPEST = 100  # Python could not even print a value that is nested far deeper
Message = dict[str, Any]

_BLANKS: dict[str, Bid] = {
    "offer": Offer(0),
    "storage": StorageBid(0, 0, 0, 0),
    "demand": DemandBid(0),
}


class MalformedError(ValueError):
    pass


def encode(kind: str, **fields: Any) -> bytes:
    return json.dumps({"protocol": VERSION, "type": kind, **fields}, allow_nan=False).encode()


def decode(frame: bytes) -> Message:
    try:
        message = json.loads(frame.decode(), parse_constant=_refuse)
    except (ValueError, RecursionError):
        raise MalformedError("it is not JSON in UTF-8") from None
    if not (isinstance(message, dict) and isinstance(message.get("type"), str)):
        raise MalformedError("it is not an object with a type")
    if message.get("protocol") != VERSION:
        raise MalformedError(f"its protocol is not {VERSION}")
    if frame.count(b"[") + frame.count(b"{") > _DEEPEST and _is_too_deep(message):
        raise MalformedError(f"it is nested more than {_DEEPEST} deep")
    return message


def _is_too_deep(message: Message) -> bool:
    level: list[Any] = [message]
    for _ in range(_DEEPEST):
        inner = (own.values() if isinstance(own, dict) else own for own in level)
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    return bool(level)


def _refuse(constant: str) -> NoReturn:
    raise ValueError(constant)


def _or_null(value: float) -> float | None:
    return None if math.isnan(value) else value


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value


def award_fields(award: Award | None) -> Message | None:
    if award is None:
        return None
    return dataclasses.asdict(award) | {"price": _or_null(award.price)}


def award_of(fields: Message) -> Award:
    return Award(**_known(Award, fields) | {"price": _or_nan(fields["price"])})


def view_fields(view: View) -> Message:
    return {
        "agent": view.agent,
        "interval": view.interval,
        "time": view.time.isoformat(),
        "zone": str(view.time.tzinfo),
        "hours": view.hours,
        "bid_type": next(k for k, blank in _BLANKS.items() if type(blank) is type(view.truthful)),
        "truthful": plain_bid(view.truthful),
        "soc": _or_null(view.soc),
        "buy_prices": view.buy_prices,
        "sell_prices": view.sell_prices,
        "last_award": award_fields(view.last_award),
        "device": dataclasses.asdict(view.device),
        "forecast": view.forecast and _forecast_fields(view.forecast),
        "room": view.room and dataclasses.asdict(view.room),
    }


def _forecast_fields(forecast: Forecast) -> Message:
    low_kw, high_kw = _or_null(forecast.low_kw), _or_null(forecast.high_kw)
    return {"p_kw": forecast.p_kw, "low_kw": low_kw, "high_kw": high_kw}


def _forecast_of(fields: Message) -> Forecast:
    return Forecast(tuple(fields["p_kw"]), _or_nan(fields["low_kw"]), _or_nan(fields["high_kw"]))


def view_of(fields: Message, rng: np.random.Generator) -> View:
    blank = _BLANKS[fields["bid_type"]]
    truthful = changed_bid(blank, _known(type(blank), fields["truthful"]))
    if isinstance(truthful, Offer):
        truthful = truthful.replace(curve=tuple(map(tuple, truthful.curve)))
    return View(
        agent=fields["agent"],
        interval=fields["interval"],
        time=datetime.fromisoformat(fields["time"]).astimezone(ZoneInfo(fields["zone"])),
        hours=fields["hours"],
        truthful=truthful,
        soc=_or_nan(fields["soc"]),
        buy_prices=tuple(fields["buy_prices"]),
        sell_prices=tuple(fields["sell_prices"]),
        last_award=award_of(fields["last_award"]) if fields["last_award"] else None,
        rng=rng,
        device=Device(**_known(Device, fields["device"])),
        forecast=fields["forecast"] and _forecast_of(fields["forecast"]),
        room=fields["room"] and Room(**_known(Room, fields["room"])),
    )


def _known(kind: type, fields: Message) -> Message:
    """A later controller may send more fields than these."""
    return {field.name: fields[field.name] for field in dataclasses.fields(kind)}
