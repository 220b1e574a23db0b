"""Rules that share a community's surplus among its members, after the fact.

A rule says who trades how much locally, and at what price. The rest of each deficit and surplus
goes to the member's own retailer. The literature gives these rules as mean prices over both parts,
for one tariff; the same prices result here.

Where a price follows from the retailers' prices, nobody loses by it: a local kWh with its fee costs
a buyer no more than its retailer's, and pays a seller no less. An agreed price, and the price of 0
in bill sharing, bind the members whether they gain or not.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mgcc.market.quantities import Floats

_ROUNDING = 1e-9  # as a share of the amounts that are compared


class Positions(NamedTuple):
    """A community in one interval, as a sharing rule is given it. Arrays are by member.

    Attributes:
        deficit_kwh: What each imports at its meter.
        surplus_kwh: What each exports.
        buy_price: What its own retailer charges for a kWh.
        sell_price: What its own retailer pays for one.
        key: Its agreed share of the community's surplus. They add up to 1.
        names: The names of the members.
        interval: The number of the interval, counted from 0.
        local_price: The agreed price of a kWh, or NaN for the middle of buying and selling.
        compensation: What `supply-demand-ratio` adds to the selling price, per kWh.
        local_fee: What it pays the network for each kWh that it buys from neighbours.
    """

    deficit_kwh: Floats
    surplus_kwh: Floats
    buy_price: Floats
    sell_price: Floats
    key: Floats
    names: tuple[str, ...]
    interval: int
    local_price: float
    compensation: float
    local_fee: Floats


class LocalTrade(NamedTuple):
    """A sharing rule's answer. Arrays are by member.

    Attributes:
        bought_kwh: What each buys from its neighbours, up to its deficit.
        sold_kwh: What each sells to them, up to its surplus. As much is sold as is bought.
        payment: What it pays its neighbours, without the fee, or less than 0 if it is paid. The
            payments add up to 0.
    """

    bought_kwh: Floats
    sold_kwh: Floats
    payment: Floats


SharingRule = Callable[[Positions], LocalTrade]
# The local price, from the buying price, the selling price and the ratio of surplus to deficit.
_Formula = Callable[[float, float, float], float]
# What each member buys locally, from the deficits and the surpluses of those who take part.
_Allotment = Callable[[Floats, Floats], Floats]


def mid_market(positions: Positions) -> LocalTrade:
    """Neighbours trade pro rata, halfway between the buying and the selling price."""
    return _trade_for_gain(positions, _pro_rata, _middle)


def supply_demand_ratio(positions: Positions) -> LocalTrade:
    """Neighbours trade pro rata, at a price that falls as the surplus grows to the deficit.

    It falls from the buying price to the selling price plus `compensation`.
    """

    def price(buy: float, sell: float, ratio: float) -> float:
        floor = sell + positions.compensation
        if ratio >= 1:
            return floor
        if buy * floor <= 0:
            # With opposite signs the formula has a pole. This continues its value at a price of 0.
            return min(buy, floor)
        return buy * floor / ((buy - floor) * ratio + floor)

    return _trade_for_gain(positions, _pro_rata, price)


def bill_sharing(positions: Positions) -> LocalTrade:
    """Neighbours trade pro rata for nothing, so each side shares what is left of the bill."""
    bought_kwh = _pro_rata(positions.deficit_kwh, positions.surplus_kwh)
    sold_kwh = _pro_rata(positions.surplus_kwh, bought_kwh)
    return LocalTrade(bought_kwh, sold_kwh, np.zeros(len(bought_kwh)))


def static_key(positions: Positions) -> LocalTrade:
    """Each member is allotted its key of the surplus. What it cannot use goes to no other."""

    def allot(deficit_kwh: Floats, surplus_kwh: Floats) -> Floats:
        allotted_kwh: Floats = np.minimum(positions.key * surplus_kwh.sum(), deficit_kwh)
        return allotted_kwh

    return _trade_by_key(positions, allot)


def dynamic_key(positions: Positions) -> LocalTrade:
    """The surplus is allotted in proportion to the deficits."""
    return _trade_by_key(positions, _pro_rata)


SHARING_RULES: dict[str, SharingRule] = {
    "mid-market": mid_market,
    "supply-demand-ratio": supply_demand_ratio,
    "bill-sharing": bill_sharing,
    "static-key": static_key,
    "dynamic-key": dynamic_key,
}


def _middle(buy: float, sell: float, ratio: float) -> float:
    return (buy + sell) / 2


def _pro_rata(wanted_kwh: Floats, offered_kwh: Floats) -> Floats:
    wanted = float(wanted_kwh.sum())
    return wanted_kwh * (min(float(offered_kwh.sum()) / wanted, 1.0) if wanted else 0.0)


def _mean(prices: Floats, weights: Floats) -> float:
    return float(prices @ weights / (weights.sum() or 1.0))


def _trade_by_key(positions: Positions, allot: _Allotment) -> LocalTrade:
    if np.isnan(positions.local_price):
        return _trade_for_gain(positions, allot, _middle)
    bought_kwh = allot(positions.deficit_kwh, positions.surplus_kwh)
    sold_kwh = _pro_rata(positions.surplus_kwh, bought_kwh)
    return LocalTrade(bought_kwh, sold_kwh, (bought_kwh - sold_kwh) * positions.local_price)


def _trade_for_gain(positions: Positions, allot: _Allotment, formula: _Formula) -> LocalTrade:
    """Those who can gain trade, at prices at which none of them loses."""
    deficit_kwh, surplus_kwh = _taking_part(positions, allot)
    bought_kwh = allot(deficit_kwh, surplus_kwh)
    sold_kwh = _pro_rata(surplus_kwh, bought_kwh)
    if not bought_kwh.any():
        return LocalTrade(bought_kwh, sold_kwh, np.zeros(len(bought_kwh)))
    buy, sell = _mean(positions.buy_price, bought_kwh), _mean(positions.sell_price, sold_kwh)
    price = formula(buy, sell, float(surplus_kwh.sum() / deficit_kwh.sum()))
    sellers_share = min(max((price - sell) / (buy - sell), 0.0), 1.0) if buy > sell else 0.0
    paid, earned = _prices_by_member(positions, bought_kwh, sold_kwh, sellers_share)
    return LocalTrade(bought_kwh, sold_kwh, bought_kwh * paid - sold_kwh * earned)


def _taking_part(positions: Positions, allot: _Allotment) -> tuple[Floats, Floats]:
    """The deficits and surpluses of those who can gain against the other side's mean price.

    When dear sellers leave, more buyers join, and those can pay less. So a seller that has left
    never has a reason to come back. A trade that gains nothing is not made, since the smallest fee
    would stop it.
    """
    sell_price = positions.sell_price
    limit = positions.buy_price - positions.local_fee - _ROUNDING * np.abs(positions.buy_price)
    is_buyer = allot(positions.deficit_kwh, positions.surplus_kwh) > 0
    surplus_kwh = positions.surplus_kwh * (sell_price < limit[is_buyer].max(initial=-np.inf))
    while True:
        deficit_kwh = positions.deficit_kwh * (limit > _mean(sell_price, surplus_kwh))
        too_dear = sell_price >= _mean(limit, allot(deficit_kwh, surplus_kwh))
        if not surplus_kwh[too_dear].any():
            return deficit_kwh, surplus_kwh
        surplus_kwh = surplus_kwh * ~too_dear


def _prices_by_member(
    positions: Positions, bought_kwh: Floats, sold_kwh: Floats, sellers_share: float
) -> tuple[Floats, Floats]:
    """The local price for each member as a buyer, and as a seller.

    Each price divides the gap between the member's retail price and the other side's mean, and
    gives `sellers_share` of it to the sellers. Where a buyer would then lose by its fee, the
    sellers lower their price, but none goes below its own retailer's.
    """
    sell = _mean(positions.sell_price, sold_kwh)
    asked = sell + sellers_share * (positions.buy_price - sell)
    paid = np.minimum(np.maximum(asked, sell), positions.buy_price - positions.local_fee)
    mean_gain = _mean(paid, bought_kwh) - sell
    gain = np.maximum(mean_gain + sellers_share * (sell - positions.sell_price), 0.0)
    return paid, positions.sell_price + gain * mean_gain / (_mean(gain, sold_kwh) or 1.0)


class InvalidTradeError(ValueError):
    """A sharing rule's answer is not a trade that can be billed."""


def checked_trade(positions: Positions, answer: object) -> LocalTrade:
    """A user's answer as arrays of floats, with rounding beyond the limits taken off.

    Raises:
        InvalidTradeError: With what is wrong, and for which member.
    """
    if not (isinstance(answer, tuple) and len(answer) == len(LocalTrade._fields)):
        raise InvalidTradeError(
            f"it returned {type(answer).__name__}, not a LocalTrade(bought_kwh, sold_kwh, payment)"
        )
    bought_kwh, sold_kwh, payment = (
        _by_member(field, values, positions.names)
        for field, values in zip(LocalTrade._fields, answer, strict=True)
    )
    slack_kwh = _ROUNDING * max(positions.deficit_kwh.sum(), positions.surplus_kwh.sum(), 1.0)
    for field, traded_kwh, limit, limit_kwh in (
        ("bought_kwh", bought_kwh, "deficit", positions.deficit_kwh),
        ("sold_kwh", sold_kwh, "surplus", positions.surplus_kwh),
    ):
        if (outside := (traded_kwh < -slack_kwh) | (traded_kwh > limit_kwh + slack_kwh)).any():
            member = int(outside.argmax())
            raise InvalidTradeError(
                f"{field} of {positions.names[member]!r} is {traded_kwh[member]:.10g}, but must "
                f"lie between 0 and its {limit} of {limit_kwh[member]:.10g} kWh"
            )
        traded_kwh.clip(0.0, limit_kwh, out=traded_kwh)
    if abs(bought_kwh.sum() - sold_kwh.sum()) > slack_kwh:
        raise InvalidTradeError(
            f"members buy {bought_kwh.sum():.10g} kWh from each other but sell "
            f"{sold_kwh.sum():.10g} kWh; the two must be equal"
        )
    if abs(payment.sum()) > _ROUNDING * max(np.abs(payment).sum(), 1.0):
        raise InvalidTradeError(
            f"the payments add up to {payment.sum():.10g} and not to 0; that of a member who is "
            "paid is negative"
        )
    return LocalTrade(bought_kwh, sold_kwh, payment)


def _by_member(field: str, values: object, names: tuple[str, ...]) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fiu" or array.shape != (len(names),):
        raise InvalidTradeError(f"{field} must be one number for each of the {len(names)} members")
    if not (finite := np.isfinite(array)).all():
        member = int(finite.argmin())
        raise InvalidTradeError(f"{field} of {names[member]!r} is {array[member]}, not a number")
    return array.astype(np.float64)
