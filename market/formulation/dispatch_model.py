"""An order book as variables, constraints and costs for SCIP. The costs need not be convex."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyscipopt import SCIP_PARAMSETTING, ExprCons, Model, quicksum

from mgcc.market.book import OrderBook
from mgcc.market.costs import quadratic_stretch
from mgcc.market.dispatch.reactive import capability_sides
from mgcc.market.formulation.sparse_programme import Problem
from mgcc.market.quantities import TOLERANCE_KW, Flags, Floats, Record
from mgcc.market.rows import is_source, store_at, store_rows
from mgcc.market.schedule import demand_kw
from mgcc.market.storage_steps import charge_steps, discharge_steps

Expression = Any


def new_model(time_limit_s: float, precision: float) -> Model:
    """It stops once no solution can be cheaper by more than `precision`."""
    model = Model()
    model.hideOutput()
    model.setParams({"limits/time": time_limit_s, "limits/absgap": precision})
    model.setParams({"numerics/feastol": 1e-8, "misc/usesymmetry": 0})
    model.setParam("misc/catchctrlc", False)  # or it would swallow Ctrl-C, and stop short
    # SCIP 10 can lose the optimum, and still call its answer proven, when it solves parts apart.
    model.setParam("constraints/components/maxprerounds", 0)
    model.setParam("constraints/components/propfreq", -1)
    model.setHeuristics(SCIP_PARAMSETTING.FAST)
    return model


def open_gap(model: Model) -> float:
    if model.getStatus() in ("optimal", "gaplimit"):
        return 0.0
    gap = float(model.getPrimalbound() - model.getDualbound())
    return np.inf if model.isInfinity(gap) else gap


def weighted(weights: ArrayLike, expressions: Iterable[Expression]) -> Expression:
    pairs = zip(np.asarray(weights).tolist(), expressions, strict=True)
    return quicksum(weight * expression for weight, expression in pairs if weight)


def add_problem(
    model: Model, problem: Problem, known: Mapping[int, Expression]
) -> tuple[NDArray[Any], Expression]:
    """Add a linear problem, some of whose columns exist already. Returns all, and their cost."""
    columns = np.empty(len(problem.cost), object)
    for index, (low, high) in enumerate(zip(problem.lower, problem.upper, strict=True)):
        if index in known or low == high:
            columns[index] = known.get(index, quicksum([]) + float(low))
        else:
            columns[index] = model.addVar(lb=low if low > -np.inf else None, ub=high)
    sums = [quicksum([]) for _ in problem.row_lower]
    for row, column, factor in zip(*(part.tolist() for part in problem.matrix[:3]), strict=True):
        sums[row] += factor * columns[column]
    for total, *sides in zip(sums, problem.row_lower, problem.row_upper, strict=True):
        model.addCons(ExprCons(total, *(side if np.isfinite(side) else None for side in sides)))
    return columns, weighted(problem.cost, columns)


def one_way(model: Model, one: Expression, other: Expression) -> Expression:
    """Keeps one of two bounded variables at zero, and returns the switch that frees `other`."""
    switch = model.addVar(vtype="B")
    model.addCons(one <= one.getUbOriginal() * (1 - switch))
    model.addCons(other <= other.getUbOriginal() * switch)
    return switch


class DispatchModel:
    """One interval's decisions. `costs` are per hour, and leave out lost load."""

    def __init__(self, model: Model, book: OrderBook, must_run: Flags) -> None:
        self.model, self.book = model, book
        self.costs: list[Expression] = []
        self.outputs: list[Expression] = []
        self.running: list[Expression] = []
        self.reactive: list[Expression] = []
        self.boilers: list[Expression] = []
        for index in range(len(book.offers)):
            self._add_source(index, bool(must_run[index]))
        self.stores = [self._add_store(store) for store in book.stores]
        self.units = self.outputs + [given - taken for taken, given in self.stores]

        terms, blocks = book.terms, book.blocks
        sizes = (book.offers["p_max_kw"], book.stores["charge_kw"], book.stores["discharge_kw"])
        reach_kw = 3 * float(abs(demand_kw(book)) + sum(size.sum() for size in sizes))
        self.exported, self.imported = self._two_way(
            (min(terms.export_kw, reach_kw), terms.sell_price),
            (min(terms.import_kw, reach_kw), terms.buy_price),
        )
        if terms.sell_price > terms.buy_price:
            one_way(model, self.exported, self.imported)
        self.shed = [model.addVar(vtype="B", ub=int(kw > TOLERANCE_KW)) for kw in blocks["p_kw"]]
        self.costs.append(weighted(blocks["p_kw"] * blocks["price"], self.shed))
        self.lost = model.addVar(ub=max(demand_kw(book), 0.0))
        self.lost_heat = model.addVar(ub=float(book.heat_demands.sum()))
        self._add_heat()

    def surplus_kw(self) -> Expression:
        """What the caller has to hold at zero, or at the losses."""
        relief = weighted(self.book.blocks["p_kw"], self.shed) + self.lost
        return quicksum(self.units) + self.imported - self.exported + relief - demand_kw(self.book)

    def over_loads(self, weights: Floats) -> Expression:
        """The loads' awards, which are negative, weighted. Lost load is spread by demand."""
        demands_kw, blocks = self.book.demands["p_kw"], self.book.blocks
        whole = float(weights @ demands_kw)
        lost = self.lost * (whole / max(float(demands_kw.sum()), TOLERANCE_KW))
        return weighted(weights[blocks["load"]] * blocks["p_kw"], self.shed) + lost - whole

    def add_reactive(self, absorbing: bool) -> Expression:
        """Give the units reactive power at its cost. Returns what the microgrid has to spare."""
        model, book = self.model, self.book
        for unit, offer in enumerate(book.reactive):
            q_min_kvar, q_max_kvar = float(offer["q_min_kvar"]), float(offer["q_max_kvar"])
            b, rating_kva = float(offer["b"]), float(offer["rating_kva"])
            taken, given = self._two_way(
                (min(q_max_kvar, -q_min_kvar) * absorbing, -b), (q_max_kvar, b)
            )
            size = model.addVar(ub=q_max_kvar)
            model.addCons(size == taken + given)
            self.reactive.append(given - taken)
            if is_source(book, unit):
                model.addCons(size <= q_max_kvar * self.running[unit])
                largest_kw, p_kw = book.offers["p_max_kw"][unit], self.outputs[unit]
            else:
                store = store_at(book, unit)
                largest_kw = max(store.charge_kw, store.discharge_kw)
                p_kw = quicksum(self.stores[unit - store_rows(book).start])
            if q_max_kvar and np.hypot(largest_kw, q_max_kvar) > rating_kva:
                model.addCons(self._single(p_kw, largest_kw) ** 2 + size**2 <= rating_kva**2)
            for highest_kvar, fall in capability_sides(offer):
                model.addCons(given <= highest_kvar - fall * p_kw)
            self._add_square(float(offer["a"]), size)
        spare_kvar = quicksum(self.reactive) + self.over_loads(book.demands["kvar_per_kw"])
        self.costs.append(-book.terms.reactive_price * spare_kvar)
        return spare_kvar

    def values(self, expressions: Sequence[Expression]) -> Floats:
        return np.array([self.model.getVal(expression) for expression in expressions], np.float64)

    def decisions(self) -> tuple[Floats, Flags, Flags]:
        """Each unit's output, which sources run, and which blocks are shed."""
        return (
            self.values(self.units),
            self.values(self.running) > 0.5,
            self.values(self.shed) > 0.5,
        )

    def _two_way(
        self, taking: tuple[float, float], giving: tuple[float, float]
    ) -> tuple[Expression, Expression]:
        """Each side is a limit and a price."""
        taken, given = (self.model.addVar(ub=limit) for limit, _ in (taking, giving))
        self.costs.append(given * giving[1] - taken * taking[1])
        return taken, given

    def _add_store(self, store: Record) -> tuple[Expression, Expression]:
        """What it takes and what it gives. Its keener steps come as a rebate on the last one."""
        *keen_charging, (_, charge_price) = charge_steps(store)
        *keen_giving, (_, discharge_price) = discharge_steps(store)
        taken, given = self._two_way(
            (float(store["charge_kw"]), float(charge_price)),
            (float(store["discharge_kw"]), float(discharge_price)),
        )
        sides = ((taken, keen_charging, charge_price), (given, keen_giving, discharge_price))
        for whole, steps, last_price in sides:
            rebates = [(float(kw), abs(price - last_price)) for kw, price in steps if kw > 0]
            if parts := [self.model.addVar(ub=kw) for kw, _ in rebates]:
                self.model.addCons(quicksum(parts) <= whole)
                self.costs.append(-weighted([rebate for _, rebate in rebates], parts))
        return taken, given

    def _single(self, expression: Expression, highest: float) -> Expression:
        """As one variable, whose square SCIP knows to be convex."""
        variable = self.model.addVar(ub=float(highest))
        self.model.addCons(variable == expression)
        return variable

    def _add_square(self, factor: float, variable: Expression) -> None:
        if factor:
            self.costs.append(self.model.addVar(lb=0.0 if factor > 0 else None))
            self.model.addCons(self.costs[-1] >= factor * variable * variable)

    def _add_source(self, index: int, must_run: bool) -> None:
        """With a switch for each stretch of a tabulated curve."""
        model, offer = self.model, self.book.offers[index]
        low, highest = float(offer["p_min_kw"]), float(offer["p_max_kw"])
        c, start_cost = float(offer["c"]), float(offer["start_cost"])
        outputs: list[Expression] = []
        switches = []
        while not outputs or low < highest:
            high, a, b = quadratic_stretch(offer, self.book.curves[index], low)
            p_kw = model.addVar(ub=high)
            on = model.addVar(vtype="B", ub=int(highest > TOLERANCE_KW))
            model.addCons(p_kw >= low * on)
            model.addCons(p_kw <= high * on)
            self.costs.append(b * p_kw + (c + start_cost / self.book.terms.hours) * on)
            self._add_square(a, p_kw)
            outputs.append(p_kw)
            switches.append(on)
            low = high
        running = quicksum(switches)
        model.addCons(running == 1 if must_run else running <= 1)
        self.outputs.append(self._single(quicksum(outputs), highest) if outputs[1:] else outputs[0])
        self.running.append(running)

    def _add_heat(self) -> None:
        model, book = self.model, self.book
        wanted_kw, sizes_kw = float(book.heat_demands.sum()), book.boilers["heat_max_kw"].tolist()
        self.boilers = [model.addVar(ub=min(size_kw, wanted_kw)) for size_kw in sizes_kw]
        if not wanted_kw:
            return
        lost, recovered = self.lost_heat, weighted(book.offers["heat_ratio"], self.outputs)
        model.addCons(recovered + quicksum(self.boilers) + lost >= wanted_kw)
        # Heat is lost only once every boiler is at its limit, however cheap losing it may be.
        short = model.addVar(vtype="B", ub=int(sum(sizes_kw) < wanted_kw))
        model.addCons(lost <= wanted_kw * short)
        model.addCons(quicksum(self.boilers) >= sum(sizes_kw) * short)
        self.costs.append(weighted(book.boilers["price"], self.boilers))
        self.costs.append(lost * book.terms.lost_heat_price)
