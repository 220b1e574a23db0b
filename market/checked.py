"""The clearing functions as users call them, which first check the book that they are given."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from mgcc.market.book import OrderBook
from mgcc.market.checks import check_book, check_schedule
from mgcc.market.dispatch import feasibility
from mgcc.market.rules import bilateral as bilateral_rule
from mgcc.market.rules import book_rule
from mgcc.market.rules import exact as exact_rule
from mgcc.market.rules import occam as occam_rule
from mgcc.market.rules import pivot as pivot_rule
from mgcc.market.rules import priority_list as priority_list_rule
from mgcc.market.schedule import Schedule

_Function = TypeVar("_Function", bound=Callable[..., Schedule])


def _checking(function: _Function) -> _Function:
    @wraps(function)
    def checked(book: OrderBook, *arguments: Any, **keywords: Any) -> Schedule:
        check_book(book)
        return function(book, *arguments, **keywords)

    checked.__module__ = "mgcc.market"  # where pickle has to look for it
    return cast(_Function, checked)


bilateral = _checking(bilateral_rule.bilateral)
exact = _checking(exact_rule.exact)
occam = _checking(occam_rule.occam)
pivot = _checking(pivot_rule.pivot)
priority_list = _checking(priority_list_rule.priority_list)
schedule_of = _checking(feasibility.schedule_of)


def clear(book: OrderBook, rule: book_rule.Rule) -> Schedule:
    """Clear a book as a run would, with one direction of exchange and no needless shortfall.

    If the grid pays more than it charges, importing and exporting are tried apart. If the rule
    leaves load unserved that another commitment could serve, it is asked again with that one.

    Args:
        book: The interval's bids, from `order_book`.
        rule: A function from a book to a `Schedule`, such as `occam` or one of your own.

    Raises:
        ValueError: If the parts of the book do not fit each other, or the schedule the book.
    """
    check_book(book)
    return book_rule.clear(book, lambda own: check_schedule(own, rule(own)))
