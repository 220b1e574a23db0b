"""Which sources run in a window, from a linear programme of it."""

import math

import numpy as np

from mgcc.market.formulation.backends import LinearTrials, solve_whole
from mgcc.market.formulation.sparse_programme import Solution
from mgcc.market.planning.books import Books
from mgcc.market.planning.feeder import PlannedFeeder
from mgcc.market.planning.model import Commitment, Guess, WindowModel
from mgcc.market.planning.sources import has_lumps, switching_periods
from mgcc.market.planning.window import Foresight, Window
from mgcc.market.quantities import TOLERANCE_KW, Counts, Flags, Floats

_COMMITTED_H, _NEEDED_H = 24, 36
_GAP = 0.005  # of what the window's load usually costs
_MOST_NODES = 100


def committed_steps(books: Books) -> int:
    """Where the grid cannot carry the load, whole units are planned beyond what is followed.

    Or each evening would store just enough for a sliver of a unit to fill the gap at dawn.
    """
    needed = (books.load_kw > books.import_kw).any()
    return min(math.ceil((_NEEDED_H if needed else _COMMITTED_H) / books.hours), books.steps)


class _FreshTrials:
    """As `LinearTrials`, for more stores than the simplex method is quick with."""

    def __init__(self, model: WindowModel) -> None:
        self._model = model
        self.relax(np.zeros(0, np.int64))

    def relax(self, costless: Counts) -> None:
        self._model.programme.cost[costless] = 0.0
        self.problem = self._model.programme.problem()
        self.relaxed = self._model.solve(self.problem)

    def with_fixed(self, columns: Counts, values: Flags) -> Solution | None:
        return self._model.solve(self.problem.with_fixed(columns, values))


_Trials = LinearTrials | _FreshTrials


class CommitmentSearch:
    def __init__(
        self, window: Window, books: Books, foresight: Foresight, earlier: Flags | None = None
    ) -> None:
        """An `earlier` answer is kept as long as it serves the load."""
        self._window, self._books, self._foresight = window, books, foresight
        self._earlier, self._latest = earlier, Commitment(books.offers["p_max_kw"] > TOLERANCE_KW)
        self._solved: tuple[WindowModel, _Trials] | None = None

    def on_feeder(self, feeder: PlannedFeeder | None) -> Commitment:
        window, books = self._window, self._books
        if has_lumps(window, books).any():
            model = WindowModel(window, books, feeder, self._foresight, None, Guess())
            trials = (
                _FreshTrials(model)
                if model.has_many_stores
                else LinearTrials(model.programme.problem(), books.usual_kw, books.usual_price)
            )
            self._solved, self._latest = (model, trials), Commitment(self._running(model, trials))
        return self._latest

    def without_limits(self) -> Commitment:
        """The latest answer as it would be if the feeder's limits could be broken for free."""
        if self._solved is None or not len(self._solved[0].excess):
            return self._latest
        model, trials = self._solved
        model.programme.cost[model.excess] = 0.0
        trials.relax(model.excess)
        return Commitment(self._running(model, trials))

    def _running(self, model: WindowModel, trials: _Trials) -> Flags:
        """The relaxed answer rounded, if that costs little more, and otherwise one searched for."""
        books, earlier, problem = self._books, self._earlier, trials.problem
        if (relaxed := trials.relaxed or model.solve(problem)) is None:
            able: Flags = books.offers["p_max_kw"] > TOLERANCE_KW
            return able
        on = model.sources.on[: committed_steps(books)]
        shares = relaxed.values[on]
        guesses = [shares > 0.5, shares > 1e-6]
        if (np.abs(shares - guesses[0]) < 1e-6).all():
            return guesses[0]
        if model.has_many_stores:  # They can shift their load into whichever hours are chosen.
            guesses[1:1] = _for_as_long(shares, switching_periods(books)[: len(shares)])
        gap = _GAP * books.usual_price * float(books.load_kw.sum() or books.usual_kw)
        for guess in guesses if earlier is None else [earlier]:
            if found := trials.with_fixed(on[: len(guess)], guess):
                serves = model.unmet_kw(found) <= model.unmet_kw(relaxed) + 1e-4 * books.usual_kw
                if found.cost <= relaxed.cost + gap or (earlier is not None and serves):
                    return guess
        values = solve_whole(problem, on[:, model.sources.lumps], gap, _MOST_NODES)
        return guesses[-1] if values is None else values[on] > 0.5


def _for_as_long(shares: Floats, periods: Counts) -> list[Flags]:
    """Each unit runs as long as its `shares` add up to, in the periods where they are largest.

    That length is first rounded to the nearest period, and then up.
    """
    lengths = np.bincount(periods)[:, None]
    means = np.add.reduceat(shares, lengths.cumsum() - lengths[:, 0]) / lengths
    order = np.argsort(-means.round(4), axis=0, kind="stable")
    before = np.empty(means.shape)
    np.put_along_axis(before, order, lengths[order, 0].cumsum(axis=0) - lengths[order, 0], axis=0)
    left = (shares.sum(axis=0) - before) / lengths
    return [(left > 0.5)[periods], (left > 1e-4)[periods]]
