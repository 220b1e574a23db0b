"""Redispatch as a problem for any solver: the feeder as linear rows, and the way back from them.

`LeastChange` and `OptimalRedispatch` hold the same rows, and differ in what they minimise.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from mgcc.market.book import OrderBook
from mgcc.market.dispatch.reactive import trim_reactive
from mgcc.market.quantities import Floats
from mgcc.market.rows import load_rows, unit_rows
from mgcc.market.schedule import Schedule, serve_loads, snap

# The least that a move costs per kvar. It is below that per kW, so that reactive power goes first.
LEAST_KVAR_COST = 1e-5


class Linear(NamedTuple):
    """`constant + per_kw · p + per_kvar · q`, over the awards of units and loads."""

    constant: float
    per_kw: Floats
    per_kvar: Floats
    now: float = 0.0  # its value where it was linearised
    per_running: Floats = np.zeros(0)  # by source, if it also depends on which of them run

    def normalised(self) -> "Linear":
        """Scaled so that the best-placed agent moves it by one with each kW or kvar."""
        scale = max(np.abs(self.per_kw).max(initial=0), np.abs(self.per_kvar).max(initial=0))
        return Linear._make(part / (scale or 1.0) for part in self)

    def negated(self) -> "Linear":
        return Linear._make(-part for part in self)

    def per_load_kw(self, book: OrderBook) -> Floats:
        """Its slope for each load, whose reactive power moves with its active power."""
        loads = load_rows(book)
        slopes: Floats = self.per_kw[loads] + self.per_kvar[loads] * book.demands["kvar_per_kw"]
        return slopes


class LinearFeeder(NamedTuple):
    """The feeder near one AC solution."""

    loss_kw: Linear
    loss_kvar: Linear
    limits: list[Linear]  # each has to stay at or below zero


class Redispatch(Protocol):
    def solve(self, feeder: LinearFeeder, best_effort: bool) -> Schedule | None:
        """The cheapest schedule within the feeder's limits, or None if there is none.

        With `best_effort` a limit may stay broken, at the price of lost load for each kW that
        the best-placed agent would have to move.
        """


def solved_schedule(
    book: OrderBook, active: Schedule, q_kvar: Floats, grid_kw: float, lost_kw: float
) -> Schedule:
    """Complete a schedule that has a solver's active set-points, with the rest of its answer."""
    active.awards["q_kvar"][unit_rows(book)] = [snap(q, -math.inf, math.inf) for q in q_kvar]
    active.exchange[0] = snap(grid_kw, -book.terms.export_kw, book.terms.import_kw)
    serve_loads(book, active, lost_kw)
    trim_reactive(book, active, 0.0)
    return active
