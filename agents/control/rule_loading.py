"""A clearing rule by name. A user's own is held to what the devices and the grid can do."""

from collections.abc import Callable

from mgcc.agents.errors import PolicyError
from mgcc.agents.scripts import SCRIPT_FAILURES, Scripts, defined_at, describe_exception
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.feasibility import InfeasibleError, feasible
from mgcc.market.entries import with_flat_bids
from mgcc.market.rules.book_rule import clear
from mgcc.market.rules.interface import ClearingRule
from mgcc.market.rules.table import RULES, RuleEntry
from mgcc.market.schedule import Schedule


def rule_entry(reference: str, scripts: Scripts, names: list[str]) -> RuleEntry:
    """The row of the table of rules, or one made for a script. `names` are the book's units'."""
    if reference in RULES:
        return RULES[reference]
    try:
        function = scripts.find(reference)
    except PolicyError as error:
        raise PolicyError(f"market.clearing: {error}") from error.__cause__
    if not callable(function):
        raise PolicyError(f"market.clearing: {reference} is not a function")
    return RuleEntry(lambda _: _ScriptedRule(function, names))


class _ScriptedRule(ClearingRule):
    def __init__(self, function: Callable[[OrderBook], object], names: list[str]) -> None:
        self._function, self._names = function, names

    def clear(self, book: OrderBook) -> Schedule:
        return clear(book, self._checked)

    def started_afresh(self, interval: int) -> bool:
        return interval == 0  # a script may remember anything

    def _checked(self, book: OrderBook) -> Schedule:
        failed = f"the clearing rule failed in interval {book.terms.interval}"
        try:
            return feasible(book, self._function(with_flat_bids(book)), self._names)
        except InfeasibleError as error:
            raise PolicyError(f"{failed}: {error}{defined_at(self._function)}") from error
        except SCRIPT_FAILURES as error:
            raise PolicyError(f"{failed}: {describe_exception(error)}") from error
