"""A store's bid as a curve of steps.

At cost, a store bids its marginal value for its whole range, and bids more keenly for the power
that it has planned. So the market follows the plan where prices tie, and the step that sets the
price is the marginal value. Charging that it cannot do without is keenest of all.

The steps work on one record, compiled or in Python, and on an array of records.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from mgcc.market.book import OrderBook
from mgcc.market.quantities import TOLERANCE_KW, Record, copy_of

Step = tuple[Any, Any]  # kW, and the price per kWh
STEPS_PER_STORE = 5


@register_jitable
def charge_steps(store: Record) -> tuple[Step, Step, Step]:
    """What it needs, what else it has planned, and the rest. The prices fall."""
    needed_kw = np.minimum(store["need_kw"], store["charge_kw"])
    planned_kw = np.minimum(np.maximum(-store["plan_kw"], needed_kw), store["charge_kw"])
    return (
        (needed_kw, store["need_price"]),
        (planned_kw - needed_kw, store["plan_price"]),
        (store["charge_kw"] - planned_kw, store["charge_price"]),
    )


@register_jitable
def discharge_steps(store: Record) -> tuple[Step, Step]:
    """What it has planned, and the rest. The prices rise."""
    planned_kw = np.minimum(np.maximum(store["plan_kw"], 0.0), store["discharge_kw"])
    return (
        (planned_kw, store["plan_price"]),
        (store["discharge_kw"] - planned_kw, store["discharge_price"]),
    )


@register_jitable
def rising_steps(store: Record) -> tuple[Step, Step, Step, Step, Step]:
    """All of them, from charging flat out up to discharging flat out."""
    needed, planned, rest = charge_steps(store)
    first, second = discharge_steps(store)
    return rest, planned, needed, first, second


@register_jitable
def hourly_ask(store: Record, p_kw: float) -> float:
    """What it asks for discharging this much for an hour, or below zero bids for charging."""
    flat_price = store["discharge_price"] if p_kw > 0.0 else store["charge_price"]
    ask, start_kw = p_kw * flat_price, -store["charge_kw"]
    for width_kw, price in rising_steps(store):
        used_kw = min(start_kw + width_kw, max(p_kw, 0.0)) - max(start_kw, min(p_kw, 0.0))
        if used_kw > 0.0:
            ask += (price - flat_price) * (used_kw if p_kw > 0.0 else -used_kw)
        start_kw += width_kw
    return float(ask)


@register_jitable
def flat_bid(store: Record) -> tuple[float, float, float, float]:
    """The fields of the `StorageBid` that a policy sees, which has one price for each side.

    That is the mean of the steps, or the price of an urgent need. A vehicle or heat pump that has
    planned to charge shows only the power that it has planned.
    """
    charge_kw, bid = store["charge_kw"], store["charge_price"]
    discharge_kw, ask = store["discharge_kw"], store["discharge_price"]
    if store["plan_kw"] or store["need_kw"]:
        planned_kw = max(-store["plan_kw"], store["need_kw"])
        if store["flexible"] and planned_kw > 0:
            charge_kw = min(planned_kw, charge_kw)
        if store["need_kw"]:
            bid = store["need_price"]
        elif charge_kw:
            bid = hourly_ask(store, -charge_kw) / -charge_kw
        ask = max(hourly_ask(store, discharge_kw) / discharge_kw if discharge_kw else ask, bid)
    return charge_kw, bid, discharge_kw, ask


@register_jitable
def price_below(store: Record, p_kw: float) -> float:
    """The price of the dearest step that lies below this output; minus infinity if none does.

    That is the last kW that it sells, or the keenest charging that it goes without.
    """
    dearest, start_kw = -np.inf, -store["charge_kw"]
    for width_kw, price in rising_steps(store):
        if width_kw > 0.0 and p_kw > start_kw + TOLERANCE_KW:
            dearest = max(dearest, price)
        start_kw += width_kw
    return float(dearest)


def at_own_buses(book: OrderBook) -> OrderBook:
    """The book with each store's prices as they are at its own bus, for whatever counts losses.

    The market has one price, that at the infeed, so the bids leave the cost of losses out.
    """
    if not book.stores["loss_price"].any():
        return book
    stores = copy_of(book.stores)
    for name in ("charge_price", "discharge_price", "plan_price", "need_price"):
        stores[name] += stores["loss_price"]
    stores["loss_price"] = 0.0
    return book._replace(stores=stores)


@register_jitable
def drop_steps(store: Record) -> None:
    """Leave a flat bid, which follows no plan."""
    store["plan_kw"] = store["need_kw"] = store["loss_price"] = store["start_price"] = 0.0
    store["planned"] = False


@register_jitable
def enter_need(store: Record, need_kw: float, price: float) -> None:
    """Add a step for charging that it cannot do without, and keep its prices in order."""
    store["plan_kw"] = min(store["plan_kw"], 0.0)
    keenest = store["plan_price"] if store["plan_kw"] < 0.0 else store["charge_price"]
    store["need_kw"], store["need_price"] = need_kw, max(price, keenest)
    store["discharge_price"] = max(store["discharge_price"], store["need_price"] + 1e-9)
