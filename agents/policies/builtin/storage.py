"""Policies for storage."""

from typing import cast

import numpy as np

from mgcc.agents.errors import PolicyError
from mgcc.agents.policies.builtin.prices import ByAgent, number
from mgcc.agents.policies.checks import InvalidBidError
from mgcc.agents.policies.group_view import GroupView
from mgcc.agents.policies.view import Device, View
from mgcc.market.bids import StorageBid
from mgcc.market.flexibility.envelopes import battery_envelopes
from mgcc.market.flexibility.storage_value import Outlook, prices_ahead

_AS_IN_DEVICE = ("charge_kw", "charge_efficiency", "discharge_efficiency", "wear_cost")


def _storage_bid(view: View | GroupView) -> StorageBid:
    if isinstance(view, GroupView):  # which has batteries alone
        return cast(StorageBid, view.truthful.stores)
    if not isinstance(view.truthful, StorageBid) or view.room:
        raise InvalidBidError("this policy is for storage only")
    return view.truthful


def _priced(bid: StorageBid, low: ByAgent, high: ByAgent) -> StorageBid:
    if isinstance(bid, StorageBid):
        low, high = float(low), float(high)
    return bid.replace(charge_price=low, discharge_price=high)


class Threshold:
    """A policy for storage that charges below one price and discharges above another.

    Args:
        charge_below, discharge_above: The two prices per kWh. By default they are the lower and
            the upper quartile of the grid's prices for the day ahead.
    """

    def __init__(
        self, charge_below: float | None = None, discharge_above: float | None = None
    ) -> None:
        self.low = None if charge_below is None else number("charge_below", charge_below)
        self.high = None if discharge_above is None else number("discharge_above", discharge_above)
        if self.low is not None and self.high is not None and self.low > self.high:
            raise PolicyError("charge_below is above discharge_above")

    def bid(self, view: View) -> StorageBid:
        """The bid for the interval of this view."""
        bid, low, high = _storage_bid(view), self.low, self.high
        if low is None or high is None:
            lower, upper = _outer_quartiles(view.buy_prices)
            if low is None:
                low = lower if high is None else np.minimum(lower, high)
            if high is None:
                high = np.maximum(upper, low)
        return _priced(bid, low, high)


def _outer_quartiles(buy_prices: tuple[float, ...]) -> tuple[float, float]:
    """Just outside the quartiles, so that a flat tariff is no reason to cycle."""
    if not buy_prices:
        raise InvalidBidError("on an island, give both charge_below and discharge_above")
    lower, upper = np.quantile(buy_prices, [0.25, 0.75]).tolist()
    return lower - 1e-9, upper + 1e-9


class LookAhead:
    """A policy for storage that trades on the grid's prices alone, as is best over some hours.

    The truthful bid does the same, but also knows where the microgrid's own demand and surplus
    set the price.

    Args:
        hours: How far it looks ahead, up to 24.
    """

    def __init__(self, hours: float = 24.0) -> None:
        self.hours = number("hours", hours, 0, 24)

    def bid(self, view: View) -> StorageBid:
        """The bid for the interval of this view."""
        bid = _storage_bid(view)
        devices = view.devices if isinstance(view, GroupView) else [view.device]
        stores = np.array([self.hours, view.soc, bid.charge_kw, bid.discharge_kw]).reshape(4, -1)
        outlooks = {hours: _grid_outlook(view, hours) for hours in set(stores[0].tolist())}
        prices = [
            _prices_for(outlooks[hours], view.hours, device, soc, (charge_kw, discharge_kw))
            for device, (hours, soc, charge_kw, discharge_kw) in zip(
                devices, stores.T.tolist(), strict=True
            )
        ]
        return _priced(bid, *np.reshape(prices, (*np.shape(view.soc), 2)).T)


def _grid_outlook(view: View, hours_ahead: float) -> Outlook:
    if not view.buy_prices:
        raise InvalidBidError("an island has no grid prices to look at; use truthful")
    if len(view.sell_prices) != len(view.buy_prices):
        raise InvalidBidError("the view needs as many sell_prices as buy_prices")
    end = min(1 + round(hours_ahead / view.hours), len(view.buy_prices))
    buy = np.array(view.buy_prices[:end])
    # With a gap of zero, charging costs the high price and discharging earns the low one.
    return Outlook(np.zeros(end), buy, np.minimum(view.sell_prices[:end], buy))


def _prices_for(
    outlook: Outlook, hours: float, device: Device, soc: float, room_kw: tuple[float, float]
) -> tuple[float, float]:
    """The most that a store should pay for charging, and the least to ask for discharging."""
    settings = {name: getattr(device, name) for name in _AS_IN_DEVICE}
    settings["usable_kwh"] = (device.soc_max - device.soc_min) * device.capacity_kwh
    battery = battery_envelopes(hours, settings | {"discharge_kw": device.p_max_kw})
    return prices_ahead(battery, outlook, (soc - device.soc_min) * device.capacity_kwh, room_kw)
