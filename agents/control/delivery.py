"""Delivery: devices give and take what really happens, and the grid or the reserve makes it up."""

import numpy as np

from mgcc.agents.control.ac_dispatch import AcDispatcher, Dispatch, Status
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.delivery import as_delivered, note_imbalance


def rebalanced(
    dispatcher: AcDispatcher, book: OrderBook, delivered_book: OrderBook, planned: Dispatch
) -> Dispatch:
    """What really flows, when `planned` was made for `book` and the quantities turn out others."""
    expected, real = book.arrays(), delivered_book.arrays()
    if all(np.array_equal(expected[name], real[name]) for name in real):
        return planned
    schedule, own_kw = as_delivered(book, delivered_book, planned.schedule, planned.loss_kw)
    loss_kvar = planned.flow.loss_kvar if planned.flow.converged else 0.0
    dispatch = dispatcher.dispatch(delivered_book, schedule, None, loss_kvar)
    note_imbalance(delivered_book, planned.schedule, dispatch.schedule, own_kw)
    return dispatch._replace(status=Status.REBALANCED)
