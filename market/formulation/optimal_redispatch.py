"""The optimum of an order book under linearised feeder limits, with reactive power, by SCIP."""

from pyscipopt import quicksum

from mgcc.market.book import OrderBook
from mgcc.market.dispatch.commitment import held_units, with_reserve
from mgcc.market.dispatch.feasibility import on_limits
from mgcc.market.formulation.dispatch_model import (
    DispatchModel,
    Expression,
    new_model,
    open_gap,
    weighted,
)
from mgcc.market.formulation.redispatch import (
    LEAST_KVAR_COST,
    Linear,
    LinearFeeder,
    solved_schedule,
)
from mgcc.market.formulation.scip import PRECISION
from mgcc.market.formulation.solving import optimize
from mgcc.market.rows import source_rows, unit_rows
from mgcc.market.schedule import Schedule, unserved_kw


class OptimalRedispatch:
    """A `Redispatch` that clears the book anew. Losses are covered, but not minimised."""

    def __init__(self, book: OrderBook, cleared: Schedule) -> None:
        self._book, self._cleared = with_reserve(book), cleared
        self._held = held_units(self._book) & cleared.awards["on"][source_rows(book)]

    def solve(self, feeder: LinearFeeder, best_effort: bool) -> Schedule | None:
        book, terms, loss_kw = self._book, self._book.terms, feeder.loss_kw
        model = new_model(terms.time_limit_s, PRECISION)
        dispatch = DispatchModel(model, book, self._held)
        short_kw, costs = unserved_kw(self._cleared.awards), dispatch.costs
        model.addCons(dispatch.surplus_kw() == loss_kw.now)
        model.addCons(dispatch.lost <= (short_kw + abs(loss_kw.now)) * (short_kw > 0))
        costs.append(terms.lost_load_price * dispatch.lost)

        def charge_distance(expression: Expression, price: float) -> None:
            distance = model.addVar()
            model.addCons(distance >= expression)
            model.addCons(distance >= -expression)
            costs.append(price * distance)

        spare_kvar = dispatch.add_reactive(absorbing=True) - feeder.loss_kvar.now
        # Free reactive power would otherwise end up anywhere.
        for q_kvar, award in zip(dispatch.reactive, self._cleared.awards, strict=False):
            charge_distance(q_kvar - float(award.q_kvar), LEAST_KVAR_COST)
        rows = [self._row(dispatch, limit.normalised()) for limit in feeder.limits]
        if terms.islanded:
            rows += [spare_kvar, -spare_kvar]
        elif terms.good_citizen:
            charge_distance(spare_kvar, 2 * LEAST_KVAR_COST)
        for row in rows:
            excess = model.addVar(ub=None if best_effort else 0.0)
            model.addCons(row <= excess)
            costs.append(terms.lost_load_price * excess)
        model.setObjective(quicksum(costs))
        optimize(model)
        return self._schedule(dispatch) if model.getNSols() else None

    def _row(self, dispatch: DispatchModel, linear: Linear) -> Expression:
        units = unit_rows(self._book)
        loads = dispatch.over_loads(linear.per_load_kw(self._book))
        moved = weighted(linear.per_kw[units], dispatch.units) + loads
        return linear.constant + moved + weighted(linear.per_kvar[units], dispatch.reactive)

    def _schedule(self, dispatch: DispatchModel) -> Schedule:
        book, q_kvar = self._book, dispatch.values(dispatch.reactive)
        grid_kw, lost_kw = dispatch.values([dispatch.imported - dispatch.exported, dispatch.lost])
        active = on_limits(book, *dispatch.decisions())
        schedule = solved_schedule(book, active, q_kvar, grid_kw, lost_kw)
        return schedule._replace(gap=open_gap(dispatch.model) * book.terms.hours)
