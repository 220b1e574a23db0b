"""The table of clearing rules, and the care that every one of them gets."""

from collections.abc import Callable
from typing import NamedTuple

from mgcc.market.book import OrderBook
from mgcc.market.clearing.occam import occam
from mgcc.market.clearing.pivot import pivot
from mgcc.market.clearing.priority_list import fill_by_priority, priority_list
from mgcc.market.clearing.rescue import narrowed_book
from mgcc.market.money.settlement import whole_cost_as_bid
from mgcc.market.optimum.rule import exact
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.schedule import Schedule, unserved_kw
from mgcc.market.search.ant_colony import ant_colony
from mgcc.market.search.genetic import genetic
from mgcc.market.search.mads import mads
from mgcc.market.search.sqp import sqp
from mgcc.market.trading.rounds import bilateral

Rule = Callable[[OrderBook], Schedule]


class RuleEntry(NamedTuple):
    rule: Rule
    spinning_reserve: float  # what its paper holds, unless the scenario says otherwise
    needs: str | None = None  # a module of the `solvers` extra
    fill: Callable[[OrderBook, Schedule], None] | None = None  # all of `rule`, if it is compiled


RULES = {
    "priority-list": RuleEntry(priority_list, spinning_reserve=0.1, fill=fill_by_priority),
    "occam": RuleEntry(occam, spinning_reserve=0.0),
    "pivot": RuleEntry(pivot, spinning_reserve=0.0),
    "exact": RuleEntry(exact, spinning_reserve=0.0),
    "sqp": RuleEntry(sqp, spinning_reserve=0.1),
    "ant-colony": RuleEntry(ant_colony, spinning_reserve=0.0),
    "mads": RuleEntry(mads, spinning_reserve=0.0, needs="PyNomad"),
    "genetic": RuleEntry(genetic, spinning_reserve=0.0, needs="pymoo"),
    # These two need more than a book, so the model puts an object of its own in their place.
    "horizon": RuleEntry(exact, spinning_reserve=0.0, needs="pyscipopt"),
    "salhe": RuleEntry(priority_list, spinning_reserve=0.0),
    "bilateral": RuleEntry(bilateral, spinning_reserve=0.0),
}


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
    tripped = book.offers["cannot_stop"] & ~schedule.awards["on"][: len(book.offers)]
    lost = round(unserved_kw(schedule.awards) / TOLERANCE_KW / 100)
    return int(tripped.sum()), lost, whole_cost_as_bid(book, schedule)
