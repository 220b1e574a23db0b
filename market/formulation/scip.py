"""The optimum of any one order book, by SCIP."""

from pyscipopt import quicksum

from mgcc.market.book import OrderBook
from mgcc.market.dispatch.commitment import held_units
from mgcc.market.dispatch.feasibility import repaired
from mgcc.market.formulation.dispatch_model import DispatchModel, new_model, open_gap
from mgcc.market.formulation.solving import optimize
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.schedule import Schedule, unserved_kw

PRECISION = 1e-7  # per hour


def solve_with_scip(book: OrderBook, reactive: bool = False) -> Schedule | None:
    """None if the time ran out first, or if an island cannot cover its `reactive` power."""
    schedule, status = _solve(book, 0.0, reactive)
    if status != "infeasible":
        return schedule
    least, _ = _solve(book, None, False)
    if least is None:
        return None
    schedule, _ = _solve(book, unserved_kw(least.awards) + TOLERANCE_KW, reactive)
    return schedule or (None if reactive else least)


def _solve(
    book: OrderBook, most_lost_kw: float | None, reactive: bool
) -> tuple[Schedule | None, str]:
    """With no limit on lost load, that is all it minimises."""
    terms, model = book.terms, new_model(book.terms.time_limit_s, PRECISION)
    dispatch = DispatchModel(model, book, held_units(book))
    model.addCons(dispatch.surplus_kw() == 0)
    if reactive:
        spare_kvar = dispatch.add_reactive(absorbing=terms.islanded)
        if terms.islanded:
            model.addCons(spare_kvar == 0)
    if most_lost_kw is None:
        model.setObjective(dispatch.lost)
    else:
        model.addCons(dispatch.lost <= most_lost_kw)
        model.setObjective(quicksum(dispatch.costs) + 1e3 * dispatch.lost)
    optimize(model)
    if not model.getNSols():
        return None, model.getStatus()
    schedule = repaired(book, *dispatch.decisions())
    return schedule._replace(gap=open_gap(model) * terms.hours), model.getStatus()
