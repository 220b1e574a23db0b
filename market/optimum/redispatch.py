"""The optimum of an order book under linearised feeder limits, with reactive power, by SCIP."""

import math

from pyscipopt import quicksum

from mgcc.market.book import OrderBook
from mgcc.market.clearing.commitment import held_units, with_reserve
from mgcc.market.clearing.feasibility import on_limits
from mgcc.market.dispatch.reactive import trim_reactive
from mgcc.market.dispatch.redispatch import LEAST_KVAR_COST, Linear
from mgcc.market.optimum.formulation import Dispatch, Expression, new_model, open_gap, weighted
from mgcc.market.optimum.scip import PRECISION
from mgcc.market.schedule import Schedule, serve_loads, snap, unserved_kw


class OptimalRedispatch:
    """As in clearing, the losses have to be covered, but reducing them is no aim."""

    def __init__(self, book: OrderBook, cleared: Schedule) -> None:
        self._book, self._cleared = with_reserve(book), cleared
        self._held = held_units(self._book) & cleared.awards["on"][: len(book.offers)]

    def solve(
        self, loss_kw: Linear, loss_kvar: Linear, limits: list[Linear], best_effort: bool
    ) -> Schedule | None:
        """As `Redispatch.solve`."""
        book, terms = self._book, self._book.terms
        model = new_model(terms.time_limit_s, PRECISION)
        dispatch = Dispatch(model, book, self._held)
        short_kw, costs = unserved_kw(self._cleared.awards), dispatch.costs
        model.addCons(dispatch.surplus_kw() == loss_kw.now)
        model.addCons(dispatch.lost <= (short_kw + abs(loss_kw.now)) * (short_kw > 0))
        costs.append(terms.lost_load_price * dispatch.lost)

        def charge_distance(expression: Expression, price: float) -> None:
            distance = model.addVar()
            model.addCons(distance >= expression)
            model.addCons(distance >= -expression)
            costs.append(price * distance)

        spare_kvar = dispatch.add_reactive(absorbing=True) - loss_kvar.now
        # Free reactive power would otherwise end up anywhere.
        for q_kvar, award in zip(dispatch.reactive, self._cleared.awards, strict=False):
            charge_distance(q_kvar - float(award.q_kvar), LEAST_KVAR_COST)
        rows = [self._row(dispatch, limit.normalised()) for limit in limits]
        if terms.islanded:
            rows += [spare_kvar, -spare_kvar]
        elif terms.good_citizen:
            charge_distance(spare_kvar, 2 * LEAST_KVAR_COST)
        for row in rows:
            excess = model.addVar(ub=None if best_effort else 0.0)
            model.addCons(row <= excess)
            costs.append(terms.lost_load_price * excess)
        model.setObjective(quicksum(costs))
        model.optimize()
        return self._schedule(dispatch) if model.getNSols() else None

    def _row(self, dispatch: Dispatch, linear: Linear) -> Expression:
        units = len(dispatch.units)
        per_load = (
            linear.per_kw[units:] + linear.per_kvar[units:] * self._book.demands["kvar_per_kw"]
        )
        moved = weighted(linear.per_kw[:units], dispatch.units) + dispatch.over_loads(per_load)
        return linear.constant + moved + weighted(linear.per_kvar[:units], dispatch.reactive)

    def _schedule(self, dispatch: Dispatch) -> Schedule:
        book, terms = self._book, self._book.terms
        schedule = on_limits(book, *dispatch.decisions())
        for award, q_kvar in zip(schedule.awards, dispatch.values(dispatch.reactive), strict=False):
            award.q_kvar = snap(q_kvar, -math.inf, math.inf)
        grid_kw, lost_kw = dispatch.values([dispatch.imported - dispatch.exported, dispatch.lost])
        schedule.exchange[0] = snap(grid_kw, -terms.export_kw, terms.import_kw)
        serve_loads(book, schedule, lost_kw)
        trim_reactive(book, schedule, 0.0)
        return schedule._replace(gap=open_gap(dispatch.model) * terms.hours)
