"""A clearing rule by name. A user's own is held to what the devices and the grid can do."""

from collections.abc import Callable
from functools import partial

from mgcc.agents.policies.view import PolicyError
from mgcc.agents.scripts import SCRIPT_FAILURES, Scripts, defined_at, describe_exception
from mgcc.grid.pinning import pinned
from mgcc.market.book import OrderBook
from mgcc.market.clearing.feasibility import InfeasibleError, feasible
from mgcc.market.clearing.rules import RULES, Rule
from mgcc.market.schedule import Schedule


def load_rule(reference: str, scripts: Scripts, names: list[str]) -> Rule:
    """`names` are those of the book's units, for messages."""
    if reference in RULES:
        entry = RULES[reference]
        return partial(_filled, pinned(entry.fill)) if entry.fill else entry.rule
    try:
        rule = scripts.find(reference)
    except PolicyError as error:
        raise PolicyError(f"market.clearing: {error}") from error.__cause__
    if not callable(rule):
        raise PolicyError(f"market.clearing: {reference} is not a function")

    def checked(book: OrderBook) -> Schedule:
        failed = f"the clearing rule failed in interval {book.terms.interval}"
        try:
            return feasible(book, rule(book.copy()), names)
        except InfeasibleError as error:
            raise PolicyError(f"{failed}: {error}{defined_at(rule)}") from error
        except SCRIPT_FAILURES as error:
            raise PolicyError(f"{failed}: {describe_exception(error)}") from error

    return checked


def _filled(fill: Callable[[OrderBook, Schedule], None], book: OrderBook) -> Schedule:
    schedule = Schedule.idle(book)
    fill(book, schedule)
    return schedule
