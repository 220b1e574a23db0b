"""The `salhe` rule of Conti et al. (2012): a niching search, under the AC load flow."""

import math
from functools import partial

import numpy as np

from mgcc.market.book import OrderBook
from mgcc.market.dispatch.commitment import held_units, with_reserve
from mgcc.market.dispatch.valuation import completed
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.rows import unit_rows
from mgcc.market.rules.interface import ClearingRule, Context, Finding
from mgcc.market.rules.methods.niching import find_optima
from mgcc.market.rules.methods.objectives import objectives, weighted_fitness, worst_objectives
from mgcc.market.rules.methods.search_space import SearchSpace, spans_kw
from mgcc.market.rules.steering import fix_stores
from mgcc.market.schedule import Schedule


class Salhe(ClearingRule):
    def __init__(self, context: Context) -> None:
        self._context, self._feeder = context, context.feeder
        self._interval = -1
        self._best: Schedule | None = None

    def clear(self, book: OrderBook) -> Schedule:
        """The schedule covers an island's losses already, so a second call changes nothing."""
        if self._best is None or book.terms.interval != self._interval:
            self._interval = book.terms.interval
            self._best = self._search(self._space(with_reserve(book)))
        return self._best.copy()

    def _space(self, book: OrderBook) -> SearchSpace:
        fixed_kw, offers, exhaust = fix_stores(book), book.offers, self._feeder.exhaust
        free_kw = np.where(np.isnan(fixed_kw), book.stores["discharge_kw"], 0.0)
        sizes = np.concatenate(
            (offers["p_max_kw"] * ~offers["renewable"], free_kw, book.blocks["p_kw"])
        )
        return SearchSpace(
            book,
            axes=np.flatnonzero(sizes > TOLERANCE_KW),
            held=held_units(book),
            fixed_kw=fixed_kw,
            exhaust=exhaust,
            worst=worst_objectives(book, exhaust),
            weights=self._context.weights,
        )

    def _search(self, space: SearchSpace) -> Schedule:
        """Return the best optimum. The findings also have the others that keep the limits."""
        book, feeder = space.book, self._feeder
        rng = np.random.default_rng([book.terms.seed, book.terms.interval])
        fitness = partial(feeder.scores, space)
        optima = find_optima(fitness, spans_kw(space), rng, self._context.evaluations)
        schedules = [Schedule.idle(book) for _ in optima]
        findings: list[Finding] = []
        for optimum, schedule in zip(optima, schedules, strict=True):
            excess = feeder.dispatch(space, schedule, optimum.point.copy())
            if excess < 1e-6 or not findings:
                findings.append(_finding(space, len(findings) + 1, schedule, optimum.radius))
        if book.terms.islanded and (alone := feeder.droop_alone(book, schedules[0])):
            findings.append(_finding(space, 0, alone, math.nan))
        self.findings = findings
        return schedules[0]


def _finding(space: SearchSpace, rank: int, schedule: Schedule, radius: float) -> Finding:
    values = objectives(space.book, completed(space.book, schedule), space.exhaust)
    fitness = weighted_fitness(values, space.worst, space.weights)
    cost, emissions_kg, storage_kw = values.tolist()
    set_points = schedule.awards["p_kw"][unit_rows(space.book)].copy()
    return Finding(rank, fitness, radius, cost, emissions_kg, storage_kw, set_points)
