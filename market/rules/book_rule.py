"""Rules that need nothing but the book, and the care that each of them gets."""

from collections.abc import Callable

from mgcc.market.book import OrderBook
from mgcc.market.dispatch.valuation import whole_cost_as_bid
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.rows import source_rows
from mgcc.market.rules.interface import ClearingRule
from mgcc.market.rules.methods.rescue import narrowed_book
from mgcc.market.schedule import Schedule, unserved_kw

Rule = Callable[[OrderBook], Schedule]


class BookRule(ClearingRule):
    def __init__(self, rule: Rule) -> None:
        self._rule = rule

    def clear(self, book: OrderBook) -> Schedule:
        return clear(book, self._rule)


def clear(book: OrderBook, rule: Rule) -> Schedule:
    """Clear a book by `rule`, with a single direction of exchange and no needless shortfall."""
    terms = book.terms
    if terms.sell_price > terms.buy_price and terms.export_kw > 0 and terms.import_kw > 0:
        # One connection cannot buy cheap and sell dear at once: try each way and compare.
        importing = clear(book.with_terms(terms._replace(export_kw=0.0)), rule)
        exporting = clear(book.with_terms(terms._replace(import_kw=0.0)), rule)
        best = min(importing, exporting, key=lambda schedule: _merit(book, schedule))
        return best._replace(gap=max(importing.gap, exporting.gap))
    schedule = rule(book)
    in_doubt = schedule.gap != 0 and unserved_kw(schedule.awards) > 0
    if in_doubt and (narrowed := narrowed_book(book, schedule)):
        return min(schedule, rule(narrowed), key=lambda schedule: _merit(book, schedule))
    return schedule


def _merit(book: OrderBook, schedule: Schedule) -> tuple[int, int, float]:
    """Lower is better: fewer trips, then less load lost, then less cost."""
    tripped = book.offers["cannot_stop"] & ~schedule.awards["on"][source_rows(book)]
    lost = round(unserved_kw(schedule.awards) / TOLERANCE_KW / 100)
    return int(tripped.sum()), lost, whole_cost_as_bid(book, schedule)
