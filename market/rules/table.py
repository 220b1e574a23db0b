"""The table of clearing rules."""

from collections.abc import Callable
from typing import NamedTuple

from mgcc.market.rules.ant_colony import ant_colony
from mgcc.market.rules.bilateral import bilateral
from mgcc.market.rules.book_rule import BookRule, Rule
from mgcc.market.rules.exact import exact
from mgcc.market.rules.genetic import genetic
from mgcc.market.rules.horizon import Horizon
from mgcc.market.rules.interface import ClearingRule, Context
from mgcc.market.rules.mads import mads
from mgcc.market.rules.occam import occam
from mgcc.market.rules.pivot import pivot
from mgcc.market.rules.priority_list import pinned_priority_list
from mgcc.market.rules.salhe import Salhe
from mgcc.market.rules.sqp import sqp


class RuleEntry(NamedTuple):
    make: Callable[[Context], ClearingRule]
    spinning_reserve: float = 0.0  # what its paper holds, unless the scenario says otherwise
    needs: str | None = None  # a module of the `solvers` extra
    optimal: bool = False  # it proves its optimum, and so must its redispatch
    plans_ahead: bool = False  # it schedules storage, vehicles and heat pumps itself
    steers_storage: bool = False  # it moves batteries whatever they bid
    keeps_state: bool = False  # so it must see no book but those of the run


def _of_the_book(rule: Rule) -> Callable[[Context], ClearingRule]:
    return lambda _: BookRule(rule)


RULES = {
    "priority-list": RuleEntry(_of_the_book(pinned_priority_list), spinning_reserve=0.1),
    "occam": RuleEntry(_of_the_book(occam)),
    "pivot": RuleEntry(_of_the_book(pivot), steers_storage=True),
    "exact": RuleEntry(_of_the_book(exact), optimal=True),
    "sqp": RuleEntry(_of_the_book(sqp), spinning_reserve=0.1),
    "ant-colony": RuleEntry(_of_the_book(ant_colony)),
    "mads": RuleEntry(_of_the_book(mads), needs="PyNomad"),
    "genetic": RuleEntry(_of_the_book(genetic), needs="pymoo"),
    "horizon": RuleEntry(Horizon, needs="pyscipopt", plans_ahead=True, keeps_state=True),
    "salhe": RuleEntry(Salhe, steers_storage=True, keeps_state=True),
    "bilateral": RuleEntry(_of_the_book(bilateral)),
}
