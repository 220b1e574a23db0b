"""Delivery: devices give and take what really happens, and the grid or the reserve makes it up."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mgcc.agents.operators.balancing import Balancer, State
from mgcc.market.book import OrderBook
from mgcc.market.money.imbalance import as_delivered, charge_imbalance, delivered_book


class Hindsight(NamedTuple):
    truth: Callable[[], OrderBook]  # the truthful book, had the forecasts been right
    premium: float  # per kWh of imbalance


class Delivery(NamedTuple):
    book: OrderBook
    truth: OrderBook
    state: State
    grid_fee: float  # the premium on what the exchange is off


def deliver(
    balancer: Balancer,
    books: tuple[OrderBook, OrderBook],
    hindsight: Hindsight,
    planned: State,
    price: float,
) -> Delivery:
    """`books` are the one that was bid and the truthful one, both on the forecasts."""
    truth = hindsight.truth()
    book = delivered_book(*books, truth, price)
    if all(np.array_equal(*pair) for pair in zip(book[:-1], books[0][:-1], strict=True)):
        return Delivery(book, truth, planned, 0.0)
    schedule, own_kw = as_delivered(books[0], book, planned.schedule, planned.loss_kw)
    loss_kvar = planned.flow.loss_kvar if planned.flow.converged else 0.0
    state = balancer.balance(book, schedule, None, loss_kvar)
    fee = hindsight.premium * book.terms.hours
    charge_imbalance(book, planned.schedule, state.schedule, own_kw, fee)
    return Delivery(book, truth, state, abs(state.grid_kw - planned.grid_kw) * fee)
