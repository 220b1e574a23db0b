"""Solving a window: a few convex programmes, each with a better guess of what is not convex.

The guesses are the direction of each meter that could gain both ways, and what the retailer buys.
The first programme lets meters split their intervals, so no plan can cost less. Directions are
improved only while the plan costs noticeably more than that. Lastly, `turns.py` sees to it that
no household loses by them.
"""

from typing import NamedTuple

import numpy as np

from mgcc.market.planning.books import Books
from mgcc.market.planning.commitment import CommitmentSearch
from mgcc.market.planning.direction_search import searched_exports
from mgcc.market.planning.feeder import PlannedFeeder
from mgcc.market.planning.meters import LOCAL
from mgcc.market.planning.model import Commitment, Guess, WindowModel, WindowPlan
from mgcc.market.planning.turns import Turns, held_meters, holding
from mgcc.market.planning.window import Foresight, Window

_FIRST_PASSES, _LATER_PASSES = 3, 1  # that improve a guess; later ones start from an earlier plan
_MOST_MARKUPS = 2
_MOST_HELD = 3  # times that households are held one by one, before all are
_GAIN_GIVEN_UP = 0.02  # the share of the gain by sharing that is not worth another solution
_LEAST_GAIN = 0.01  # that is assumed for this, as a share of what the load usually costs
_LEAST_STEP = 0.02  # of what may be given up: the search turns no meter for less


class _Solved(NamedTuple):
    guess: Guess  # that it was solved with. The plan has the next one
    plan: WindowPlan
    cost: float  # over the window, but for a constant


class _NoSolutionError(Exception):
    """The solver has failed."""


def plan_powers(
    window: Window,
    books: Books,
    feeder: PlannedFeeder | None,
    foresight: Foresight,
    commitment: Commitment,
    start: WindowPlan | None = None,
) -> WindowPlan | None:
    """The cheapest powers, and the prices that go with them. None if the solver fails at once."""
    passes = _Passes(window, books, feeder, foresight, commitment)
    try:
        solved = passes.solve(start.guess) if start else passes.first()
        solved = passes.improved(solved, _LATER_PASSES if start else _FIRST_PASSES)
        return passes.without_losers(solved).plan
    except _NoSolutionError:
        return passes.latest


class _Passes:
    def __init__(
        self,
        window: Window,
        books: Books,
        feeder: PlannedFeeder | None,
        foresight: Foresight,
        commitment: Commitment,
    ) -> None:
        self._window, self._books, self._feeder = window, books, feeder
        self._foresight, self._commitment = foresight, commitment
        self._turns = Turns(window, books, foresight.followed)
        # Once meters have split their intervals: a cost that is near enough, and how near that is.
        self._good_cost, self._given_up = np.inf, 0.0
        self.latest: WindowPlan | None = None

    def first(self) -> _Solved:
        """The first plan in which every meter has one direction in each interval."""
        model, books = self._model(Guess()), self._books
        solved = self.solve(self._first_guess(model), model)
        if not model.splits_intervals:
            return solved
        least = _LEAST_GAIN * books.usual_price * books.load_kw.sum() * books.hours
        gain = self._turns.savings(solved.guess, solved.plan).sum()
        self._given_up = _GAIN_GIVEN_UP * float(max(gain, least))
        self._good_cost = solved.cost + self._given_up
        return self.solve(solved.plan.guess)

    def improved(self, solved: _Solved, passes: int) -> _Solved:
        """Follow each plan's next guess while that can matter, and then search for a better one."""
        for _ in range(passes):
            if not self._needs_another_pass(solved):
                break
            solved = self.solve(solved.plan.guess)
        if solved.cost <= self._good_cost or not (solved.guess.alone and self._foresight.certain):
            return solved
        searched = self._searched(solved.plan.guess)
        return solved if _same(searched, solved.guess, "meters_export") else self.solve(searched)

    def without_losers(self, solved: _Solved) -> _Solved:
        for _ in range(_MOST_MARKUPS):
            if (guess := self._turns.marked_up(solved.guess, solved.plan)) is None:
                break
            solved = self.solve(guess)
        for turn in range(_MOST_HELD + 1):
            if not (losers := self._turns.losers(solved.guess, solved.plan)).any():
                break
            guess = holding(solved.plan.guess, losers | (turn == _MOST_HELD))
            solved = self.improved(self.solve(guess), _LATER_PASSES)
        return solved

    def solve(self, guess: Guess, model: WindowModel | None = None) -> _Solved:
        """A `model` that was made for another guess is used if this one holds no household."""
        model = model if model and not guess.held.any() else self._model(guess)
        if (solution := model.optimum(self._foresight.followed)) is None:
            raise _NoSolutionError
        plan = model.read(solution)
        better = plan.guess._replace(alone=guess.alone, held=guess.held, markup=guess.markup)
        meters = plan.meters and plan.meters._replace(turned=self._turns.turned(guess, plan))
        self.latest = plan._replace(guess=holding(better, False), meters=meters)
        return _Solved(guess, self.latest, solution.cost * self._books.hours)

    def _model(self, guess: Guess) -> WindowModel:
        running = self._turns.running(guess, self._commitment.running)
        settled = self._commitment._replace(running=running)
        model = WindowModel(
            self._window, self._books, self._feeder, self._foresight, settled, guess
        )
        if model.meters and guess.markup.any():
            model.programme.add_cost(model.meters.sold[:, :-1, LOCAL], guess.markup)
        return model

    def _first_guess(self, model: WindowModel) -> Guess:
        """It has the plan alone, if the local market could have a household turn from that."""
        books, foresight, sites = self._books, self._foresight, self._window.sites
        starts = self._turns.starters.any()
        trades = sites and np.isfinite(sites.fee).any()
        if not (sites and trades and model.meters and (model.meters.may_resell or starts)):
            return Guess()
        apart = self._window._replace(sites=sites._replace(fee=sites.fee + np.inf, alone=True))
        search = CommitmentSearch(apart, books, foresight)
        commitment = search.on_feeder(None) if starts else self._commitment
        if (alone := plan_powers(apart, books, None, foresight, commitment)) is None:
            return Guess()
        # On forecasts, a plan cannot tell who would lose.
        held = np.full(sites.households, not foresight.certain)
        return Guess(alone=alone, held=held, markup=np.zeros(sites.households))

    def _needs_another_pass(self, solved: _Solved) -> bool:
        guess, better, meters = solved.guess, solved.plan.guess, solved.plan.meters
        if not _same(guess, better, "grid_exports", "retail_kw"):
            return True
        if not meters or guess.meters_export is None or _same(guess, better, "meters_export"):
            return False
        # A meter that goes the wrong way has paid a penalty for it, which spoils its prices.
        wrong = np.where(guess.meters_export[:, :-1], meters.net_kw > 0, meters.net_kw < 0)
        turning = (guess.meters_export != better.meters_export)[:, :-1]
        return bool((wrong & turning).any()) or solved.cost > self._good_cost

    def _searched(self, guess: Guess) -> Guess:
        books, running = self._books, self._turns.running(guess, self._commitment.running)
        model = WindowModel(self._window, books, self._feeder, self._foresight, None, Guess())
        programme, on = model.programme, model.sources.on[: len(running)]
        programme.fix(on, running.clip(programme.lower[on], programme.upper[on]))
        assert guess.meters_export is not None
        least_gain = _LEAST_STEP * self._given_up / books.hours
        free = ~held_meters(guess)
        exports = searched_exports(model, books, guess.meters_export, free, least_gain)
        return guess._replace(meters_export=exports)


def _same(first: Guess, second: Guess, *names: str) -> bool:
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in names)
