"""The moves that a cleared schedule allows, and what each costs against the market price.

No move counts as a gain, even where the rule left a saving unused. So a schedule that keeps its
limits stays exactly as its rule made it, and one that does not changes no more than it must.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import numpy as np

from mgcc.market.book import OrderBook
from mgcc.market.costs import net_cost
from mgcc.market.dispatch.reactive import capability_sides, reactive_cost
from mgcc.market.formulation.programme import Programme
from mgcc.market.formulation.redispatch import (
    LEAST_KVAR_COST,
    Linear,
    LinearFeeder,
    solved_schedule,
)
from mgcc.market.quantities import Floats, Record
from mgcc.market.rows import is_source, load_rows, source_rows, store_at, store_rows
from mgcc.market.schedule import Schedule, snap, unserved_kw
from mgcc.market.storage_steps import hourly_ask

_LEAST_KW_COST = 1e-4  # of any move
_CHORDS = 4  # of a curved cost
_RATING_CORNERS = 24  # of the polygon inside a kVA circle, which gives away under 1 %


class LeastChange:
    """A `Redispatch` by HiGHS, with curved costs as chords and each kVA circle as a polygon."""

    def __init__(self, book: OrderBook, cleared: Schedule, price: float) -> None:
        self._book, self._cleared = book, cleared
        self._price = 0.0 if math.isnan(price) else price
        self._programme = Programme()
        self._on: dict[int, int] = {}
        self._p: dict[int, int] = {}
        self._q: dict[int, int] = {}
        self._shed: dict[int, int] = {}
        for unit in np.flatnonzero(book.offers["p_max_kw"] > 0).tolist():
            self._add_source(unit)
        for unit, store in enumerate(book.stores, store_rows(book).start):
            self._add_store(unit, store)
        for unit in self._p:
            self._add_reactive(unit)
        if unserved_kw(cleared.awards) == 0:
            for block in np.flatnonzero(book.blocks["p_kw"] > 0).tolist():
                self._add_block(block)

    def solve(
        self,
        feeder: LinearFeeder,
        best_effort: bool,
        firm: Sequence[Linear] = (),
    ) -> Schedule | None:
        """As `Redispatch.solve`. The `firm` rows may not be broken even with `best_effort`."""
        programme, terms = self._programme.copy(), self._book.terms
        loss_kw, loss_kvar, limits = feeder.loss_kw, feeder.loss_kvar, feeder.limits
        exchange = self._add_exchange(programme)
        grid_kw = loss_kw._replace(per_kw=loss_kw.per_kw - 1)
        grid_kvar = loss_kvar._replace(per_kvar=loss_kvar.per_kvar - 1)
        row, constant = self._row(grid_kw)
        programme.constrain(row | {exchange: -1.0}, -constant, -constant)
        if terms.good_citizen and not terms.islanded:
            row, constant = self._row(grid_kvar)
            for sign in (-1.0, 1.0):
                row[programme.variable(0.0, math.inf, 2 * LEAST_KVAR_COST)] = sign
            programme.constrain(row, -constant, -constant)
        if terms.islanded:
            limits = [*limits, grid_kvar, grid_kvar.negated()]
        for limit in limits:
            row, constant = self._row(limit.normalised())
            if best_effort:
                row[programme.variable(0.0, math.inf, terms.lost_load_price)] = -1.0
            programme.constrain(row, -math.inf, -constant)
        for row, constant in map(self._row, firm):
            programme.constrain(row, -math.inf, -constant)
        solution = programme.solve()
        return None if solution is None else self._schedule(solution, exchange)

    def _add_source(self, unit: int) -> None:
        book, programme = self._book, self._programme
        offer, awards = book.offers[unit], self._cleared.awards[source_rows(book)]
        lowest, highest = float(offer["p_min_kw"]), float(offer["p_max_kw"])
        heat_ratio, points = float(offer["heat_ratio"]), offer["curve_points"]
        running, now_kw = bool(awards["on"][unit]), float(awards["p_kw"][unit])
        recovered_kw = book.offers["heat_ratio"] @ awards["p_kw"] - heat_ratio * now_kw
        heat_kw = float(book.heat_demands.sum() - recovered_kw)

        def cost(p_kw: float) -> float:
            curve, lost_heat_price = book.curves[unit], book.terms.lost_heat_price
            asked = net_cost(offer, curve, book.boilers, lost_heat_price, heat_kw, p_kw)
            return asked - self._price * p_kw

        corners = [*np.linspace(lowest, highest, _CHORDS + 1), *book.curves[unit, :points, 0]]
        corners += [heat_kw / heat_ratio] if heat_ratio else []
        chords = _chords(
            cost, lowest, highest, corners, now_kw if running else None, _LEAST_KW_COST
        )
        gain = -sum(width * min(slope, 0.0) for width, slope in chords)
        running_cost = cost(lowest) + float(offer["start_cost"]) / book.terms.hours
        if running:
            running_cost = min(running_cost, gain - _LEAST_KW_COST * (1 + lowest))
        else:
            running_cost = max(running_cost, gain + _LEAST_KW_COST * (1 + highest))
        on = self._on[unit] = programme.switch(running_cost, running if offer["must_run"] else None)
        p = self._p[unit] = programme.variable(0.0, highest)
        parts = [programme.variable(0.0, width, slope) for width, slope in chords]
        programme.constrain({p: -1.0, on: lowest} | dict.fromkeys(parts, 1.0), 0.0, 0.0)
        for part, (width, _) in zip(parts, chords, strict=True):
            programme.constrain({part: 1.0, on: -width}, -math.inf, 0.0)

    def _add_store(self, unit: int, store: Record) -> None:
        def cost(p_kw: float) -> float:
            return hourly_ask(store, p_kw) - self._price * p_kw

        limits = (-float(store["charge_kw"]), float(store["discharge_kw"]))
        corners = (0.0, store["plan_kw"], -store["need_kw"])
        chords = _chords(cost, *limits, corners, self._cleared.awards["p_kw"][unit], _LEAST_KW_COST)
        self._p[unit] = _add_range(self._programme, *limits, chords)

    def _add_exchange(self, programme: Programme) -> int:
        book, terms = self._book, self._book.terms
        stores = book.stores["charge_kw"].sum() + book.stores["discharge_kw"].sum()
        reach_kw = 3 * (book.offers["p_max_kw"].sum() + book.demands["p_kw"].sum() + stores)
        limits = (-min(terms.export_kw, reach_kw), min(terms.import_kw, reach_kw))
        prices = (terms.sell_price, terms.buy_price)
        return self._add_two_way(programme, limits, prices, self._cleared.grid_kw)

    def _add_two_way(
        self,
        programme: Programme,
        limits: tuple[float, float],
        prices: tuple[float, float],
        now_kw: float,
    ) -> int:
        """Something that buys at the first price and sells at the second."""

        def cost(p_kw: float) -> float:
            return p_kw * (prices[1 if p_kw > 0 else 0] - self._price)

        return _add_range(programme, *limits, _chords(cost, *limits, [0.0], now_kw, _LEAST_KW_COST))

    def _add_reactive(self, unit: int) -> None:
        offer, award = self._book.reactive[unit], self._cleared.awards[unit]
        q_max_kvar, rating_kva = float(offer["q_max_kvar"]), float(offer["rating_kva"])
        if q_max_kvar == 0:
            return

        def cost(q_kvar: float) -> float:
            return reactive_cost(offer, q_kvar) - self._book.terms.reactive_price * q_kvar

        limits = (max(float(offer["q_min_kvar"]), -q_max_kvar), q_max_kvar)
        corners = np.linspace(-q_max_kvar, q_max_kvar, 2 * _CHORDS + 1) if offer["a"] else [0.0]
        chords = _chords(cost, *limits, corners, award.q_kvar, LEAST_KVAR_COST)
        p, q = self._p[unit], _add_range(self._programme, *limits, chords)
        self._q[unit] = q
        on = self._on[unit] if unit in self._on else self._programme.switch(fixed=True)
        for highest_kvar, fall in capability_sides(offer):
            self._programme.constrain({q: 1.0, p: fall}, -math.inf, highest_kvar)
        half_turns = 1 if unit in self._on else 2
        angles = np.linspace(-0.5, half_turns - 0.5, _RATING_CORNERS * half_turns // 2 + 1) * np.pi
        # A corner on the cleared point keeps that point inside the polygon.
        cleared = (math.atan2(award.q_kvar, award.p_kw) + np.pi / 2) % (2 * np.pi) - np.pi / 2
        for first, last in pairwise(sorted({*angles.tolist(), cleared})):
            normal, reach = (first + last) / 2, rating_kva * math.cos((last - first) / 2)
            side = {p: math.cos(normal), q: math.sin(normal), on: -reach}
            self._programme.constrain(side, -math.inf, 0.0)

    def _add_block(self, index: int) -> None:
        block = self._book.blocks[index]
        if self._cleared.shed[index]:
            cost = min(block.price - self._price, -_LEAST_KW_COST)
        else:
            cost = max(block.price - self._price, _LEAST_KW_COST)
        self._shed[index] = self._programme.switch(cost * block.p_kw)

    def _row(self, linear: Linear) -> tuple[dict[int, float], float]:
        """The expression over the programme's variables, and its constant."""
        book = self._book
        per_kw, per_kvar = linear.per_kw, linear.per_kvar
        row = {variable: per_kw[unit] for unit, variable in self._p.items()}
        row |= {variable: per_kvar[unit] for unit, variable in self._q.items()}
        if len(linear.per_running):
            row |= {variable: linear.per_running[unit] for unit, variable in self._on.items()}
        per_load_kw = linear.per_load_kw(book)
        served = self._cleared.awards["p_kw"][load_rows(book)]
        constant = linear.constant + per_load_kw @ served
        for index, variable in self._shed.items():
            block = book.blocks[index]
            row[variable] = per_load_kw[block["load"]] * block["p_kw"]
            constant -= row[variable] * self._cleared.shed[index]
        return row, float(constant)

    def _schedule(self, solution: Floats, exchange: int) -> Schedule:
        book, schedule = self._book, self._cleared.copy()
        for unit, variable in self._p.items():
            award = schedule.awards[unit]
            if is_source(book, unit):
                offer, award.on = book.offers[unit], solution[self._on[unit]] > 0.5
                lowest, highest = (offer["p_min_kw"], offer["p_max_kw"]) if award.on else (0.0, 0.0)
            else:
                store = store_at(book, unit)
                lowest, highest = -store["charge_kw"], store["discharge_kw"]
            award.p_kw = snap(solution[variable], lowest, highest)
        for index, variable in self._shed.items():
            schedule.shed[index] = solution[variable] > 0.5
        q_kvar = np.zeros(len(book.reactive))
        q_kvar[list(self._q)] = solution[list(self._q.values())]
        lost_kw = unserved_kw(schedule.awards)
        schedule = solved_schedule(book, schedule, q_kvar, solution[exchange], lost_kw)
        return schedule._replace(gap=math.nan)


def _chords(
    cost: Callable[[float], float],
    lowest: float,
    highest: float,
    corners: Iterable[float],
    now: float | None,
    least: float,
) -> list[tuple[float, float]]:
    """Widths and slopes of a convex stand-in for `cost` that is lowest at `now`, if given."""
    inner = {float(corner) for corner in (*corners, now or 0.0) if lowest < corner < highest}
    spans = [(a, b) for a, b in pairwise(sorted({lowest, highest, *inner})) if b - a > 1e-12]
    slopes = [(cost(b) - cost(a)) / (b - a) for a, b in spans]
    below = sum(now is not None and (a + b) / 2 < now for a, b in spans)
    floor, ceiling = -math.inf if now is None else least, -least
    for k in range(below, len(spans)):
        slopes[k] = floor = max(slopes[k], floor)
    for k in reversed(range(below)):
        slopes[k] = ceiling = min(slopes[k], ceiling)
    return [(b - a, slope) for (a, b), slope in zip(spans, slopes, strict=True)]


def _add_range(
    programme: Programme, lowest: float, highest: float, chords: list[tuple[float, float]]
) -> int:
    value = programme.variable(lowest, highest)
    parts = {programme.variable(0.0, width, slope): -1.0 for width, slope in chords}
    programme.constrain({value: 1.0} | parts, lowest, lowest)
    return value
