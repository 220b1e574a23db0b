"""Where each kind of agent stands among the awards of a schedule.

The order is sources, stores, loads, boilers and heat loads. Sources and stores together are the
units. These functions work alike in Python and in compiled code.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from numba.extending import register_jitable

from mgcc.market.book import OrderBook
from mgcc.market.quantities import Record

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _inlined(function: _Function) -> _Function:
    """Let compiled code call this, without counting a reference to every array of the book."""
    register_jitable(inline="always")(function)
    return function


@_inlined
def source_rows(book: OrderBook) -> slice:
    return slice(0, len(book.offers))


@_inlined
def store_rows(book: OrderBook) -> slice:
    return slice(len(book.offers), len(book.reactive))


@_inlined
def unit_rows(book: OrderBook) -> slice:
    return slice(0, len(book.reactive))


@_inlined
def load_rows(book: OrderBook) -> slice:
    return slice(len(book.reactive), len(book.reactive) + len(book.demands))


@_inlined
def boiler_rows(book: OrderBook) -> slice:
    first = len(book.reactive) + len(book.demands)
    return slice(first, first + len(book.boilers))


@_inlined
def heat_load_rows(book: OrderBook) -> slice:
    first = len(book.reactive) + len(book.demands) + len(book.boilers)
    return slice(first, first + len(book.heat_demands))


@_inlined
def is_source(book: OrderBook, row: int) -> bool:
    return row < len(book.offers)


@_inlined
def store_at(book: OrderBook, row: int) -> Record:
    """The bid of the store whose award is in this row."""
    return book.stores[row - len(book.offers)]
