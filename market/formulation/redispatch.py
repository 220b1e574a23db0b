"""The feeder near one AC solution, as the dispatch model of an interval sees it."""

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

    def normalised(self) -> "Linear":
        """Scaled so that the best-placed agent moves it by one with each kW or kvar."""
        slopes = (np.abs(self.per_kw).max(initial=0), np.abs(self.per_kvar).max(initial=0))
        scale = float(max(slopes)) or 1.0
        return Linear._make(part / scale for part in self)

    def per_load_kw(self, book: OrderBook) -> Floats:
        """Its slope for each load, whose reactive power moves with its active power."""
        loads = load_rows(book)
        slopes: Floats = self.per_kw[loads] + self.per_kvar[loads] * book.demands["kvar_per_kw"]
        return slopes


class LinearRows(NamedTuple):
    """`constant + per_kw · p + per_kvar · q` over the awards, with a row for each such quantity."""

    constant: Floats
    per_kw: Floats
    per_kvar: Floats


class LossCurvature(NamedTuple):
    """What losses cost beyond their slope: a square of the change in each branch's flow.

    The branches form a tree. A branch numbered -1 is the infeed.
    """

    upstream: Counts  # by branch, the next one towards the infeed
    branch: Counts  # by source, store and load, the one that feeds it
    cost: Floats  # by branch, per hour and kVA squared
    unit_cost: Floats  # by source and store, for the square of its own change
    about: Floats  # active and reactive power by source, store and load, where it was linearised


class LinearFeeder(NamedTuple):
    """Its rows are the voltages, then two for each current, then the active and reactive losses.

    A voltage's row has to stay at or below zero. A current has to stay within a circle. Its rows
    are its part in the direction that it has now, and its part across that.
    """

    rows: LinearRows
    curvature: LossCurvature
    voltages: int = 0  # how many rows those have
    highest_current: float = 1.0
    surcharge: float = 0.0  # on each kWh lost, so that losses never pay

    @classmethod
    def single_bus(cls, book: OrderBook) -> "LinearFeeder":
        """A feeder without limits, whose losses are those that the book's terms state."""
        none, infeed = np.zeros((2, load_rows(book).stop)), np.full(load_rows(book).stop, -1)
        curvature = LossCurvature(infeed[:0], infeed, none[0, :0], none[0, :0], none)
        return cls(LinearRows(np.array([book.terms.loss_kw, 0.0]), none, none), curvature)
