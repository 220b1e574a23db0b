"""The feeder near one AC solution, as the dispatch model of an interval sees it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mgcc.market.book import OrderBook
from mgcc.market.quantities import Counts, Floats
from mgcc.market.rows import load_rows


class Linear(NamedTuple):
    """`constant + per_kw · p + per_kvar · q`, over the awards of units and loads."""

    constant: float
    per_kw: Floats
    per_kvar: Floats
    per_running: Floats = np.zeros(0)  # by source, if it also depends on which of them run

    def steepest(self) -> float:
        """How far the best-placed agent moves it with a kW or a kvar; 1 if none does."""
        slopes = (np.abs(self.per_kw).max(initial=0), np.abs(self.per_kvar).max(initial=0))
        return float(max(slopes)) or 1.0

    def normalised(self) -> "Linear":
        """Scaled so that the best-placed agent moves it by one with each kW or kvar."""
        scale = self.steepest()
        return Linear._make(part / scale for part in self)

    def per_load_kw(self, book: OrderBook) -> Floats:
        """Its slope for each load, whose reactive power moves with its active power."""
        loads = load_rows(book)
        slopes: Floats = self.per_kw[loads] + self.per_kvar[loads] * book.demands["kvar_per_kw"]
        return slopes


class Current(NamedTuple):
    """A current that has to stay within a circle."""

    along: Linear  # its part in the direction that it has now
    across: Linear
    highest: float


class LossCurvature(NamedTuple):
    """What losses cost beyond their slope: a square of the change in each branch's flow.

    The branches form a tree. A branch numbered -1 is the infeed.
    """

    upstream: Counts  # by branch, the next one towards the infeed
    branch: Counts  # by source, store and load, the one that feeds it
    cost: Floats  # by branch, per hour and kVA squared
    own_cost: Floats  # by source and store, for the square of its own change
    p_kw: Floats  # by source, store and load, where the feeder was linearised
    q_kvar: Floats


class LinearFeeder(NamedTuple):
    loss_kw: Linear
    loss_kvar: Linear
    curvature: LossCurvature
    voltages: Sequence[Linear] = ()  # each has to stay at or below zero
    currents: Sequence[Current] = ()
    surcharge: float = 0.0  # on each kWh lost, so that losses never pay

    @classmethod
    def single_bus(cls, book: OrderBook) -> "LinearFeeder":
        """A feeder without limits, whose losses are those that the book's terms state."""
        none, infeed = np.zeros(load_rows(book).stop), np.full(load_rows(book).stop, -1)
        curvature = LossCurvature(infeed[:0], infeed, none[:0], none[:0], none, none)
        return cls(Linear(book.terms.loss_kw, none, none), Linear(0.0, none, none), curvature)
