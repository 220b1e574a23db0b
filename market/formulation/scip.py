"""The optimum of any one order book, by SCIP."""

from pyscipopt import quicksum

from mgcc.market.book import OrderBook
from mgcc.market.dispatch.commitment import held_units
from mgcc.market.dispatch.feasibility import on_limits, repaired
from mgcc.market.formulation.dispatch_model import DispatchModel, new_model, open_gap
from mgcc.market.formulation.errors import SolverFailedError
from mgcc.market.formulation.scaling import in_units, usual_units
from mgcc.market.formulation.solving import optimize
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.rows import unit_rows
from mgcc.market.schedule import Schedule, unserved_kw

PRECISION = 1e-7  # per hour, in the units that the book is scaled to


def solve_with_scip(book: OrderBook) -> Schedule | None:
    """None if the time ran out first, or if the solver failed."""
    try:
        schedule, status = _solve(book, 0.0)
        if status != "infeasible":
            return schedule
        least, _ = _solve(book, None)
        return least and (_solve(book, unserved_kw(least.awards))[0] or least)
    except SolverFailedError:
        return None


def _solve(book: OrderBook, most_lost_kw: float | None) -> tuple[Schedule | None, str]:
    """With no limit on lost load, that is all it minimises."""
    unit_kw, unit_price = usual_units(book)
    scaled, model = (
        in_units(book, unit_kw, unit_price),
        new_model(book.terms.time_limit_s, PRECISION),
    )
    dispatch = DispatchModel(model, scaled, held_units(book))
    model.addCons(dispatch.surplus_kw() == 0)
    if most_lost_kw is None:
        model.setObjective(dispatch.lost)
    else:
        model.addCons(dispatch.lost <= most_lost_kw / unit_kw + TOLERANCE_KW * (most_lost_kw > 0))
        model.setObjective(quicksum(dispatch.costs) + 1e3 * dispatch.lost)
    optimize(model)
    if not model.getNSols():
        return None, model.getStatus()
    power, on, shed = dispatch.decisions()
    p_kw = on_limits(scaled, power, on, shed).awards["p_kw"][unit_rows(book)] * unit_kw
    gap = open_gap(model) * unit_kw * unit_price * book.terms.hours
    return repaired(book, p_kw, on, shed)._replace(gap=gap), model.getStatus()
