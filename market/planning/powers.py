"""Solving a window: a few convex programmes, each with a better guess of what is not convex.

The guesses are the direction of each meter that could gain both ways, and what the retailer buys.

A household can gain by turning its meter: it buys from its retailer in one interval, and sells to
neighbours in the next. Prices alone do not ensure that this pays it. So it is first planned alone.
If it would then lose by trading, it has to keep to the directions of that plan. That plan stays
open to it, and so it can no longer lose.
"""

import numpy as np

from mgcc.market.planning.books import Books
from mgcc.market.planning.feeder import PlannedFeeder
from mgcc.market.planning.model import Commitment, Guess, WindowModel, WindowPlan
from mgcc.market.planning.window import Foresight, Window
from mgcc.market.quantities import Flags
from mgcc.market.rows import store_rows

_FIRST_GUESSES, _LATER_GUESSES = 4, 1  # that are improved on; later ones start from an earlier plan
_MOST_HELD = 3  # times that households are held to their own directions one by one


def plan_powers(
    window: Window,
    books: Books,
    feeder: PlannedFeeder | None,
    foresight: Foresight,
    commitment: Commitment,
    start: WindowPlan | None = None,
) -> WindowPlan | None:
    """The cheapest powers, and the prices that go with them. None if the solver fails."""
    plan, guess = None, start.guess if start else Guess()
    free = _LATER_GUESSES if start else _FIRST_GUESSES
    for turn in range(free + _MOST_HELD + 2):
        model = WindowModel(window, books, feeder, foresight, commitment, guess)
        if guess.alone is None and model.may_resell and window.sites:
            sites = window.sites._replace(fee=window.sites.fee + np.inf, alone=True)
            alone = plan_powers(window._replace(sites=sites), books, None, foresight, commitment)
            # On forecasts, a plan cannot tell who would lose.
            held = np.full(sites.households, not foresight.certain)
            guess = guess._replace(alone=alone, held=held)
            model = WindowModel(window, books, feeder, foresight, commitment, guess)
        if (solution := model.optimum(foresight.followed)) is None:
            break
        plan = model.read(solution)
        better = plan.guess if turn < free else guess
        better = better._replace(alone=guess.alone, held=guess.held)
        if guess.alone and guess.meters_export is not None:
            plan = _with_turned(plan, guess)
            if turn >= free - 2 or _same(better, guess):
                losers = _losers(plan, guess.alone, window, books)
                everyone = losers.any() and turn >= free + _MOST_HELD
                better = better._replace(held=guess.held | losers | everyone)
        better = _within_own_directions(better)
        plan = plan._replace(guess=better)
        if _same(better, guess):
            break
        guess = better
    return plan


def _same(first: Guess, second: Guess) -> bool:
    pairs = zip(first[:3], second[:3], strict=True)
    return all(np.array_equal(one, other) for one, other in pairs)  # type: ignore[arg-type]


def _against_own_plan(guess: Guess) -> Flags:
    """By interval and household, where its meter's direction is not that of its plan alone."""
    alone = guess.alone.meters if guess.alone else None
    if alone is None or guess.meters_export is None:
        return np.zeros((0, len(guess.held)), bool)
    net_kw, at_stake = alone.net_kw, guess.at_stake[:, :-1]
    against: Flags = at_stake & np.where(guess.meters_export[:, :-1], net_kw > 0, net_kw < 0)
    return against


def _with_turned(plan: WindowPlan, guess: Guess) -> WindowPlan:
    assert plan.meters
    turned = np.asarray(_against_own_plan(guess).any(axis=0))
    return plan._replace(meters=plan.meters._replace(turned=turned))


def _within_own_directions(guess: Guess) -> Guess:
    if guess.alone is None or guess.meters_export is None:
        return guess
    exports = guess.meters_export.copy()
    exports[:, :-1] ^= _against_own_plan(guess) & guess.held
    return guess._replace(meters_export=exports)


def _losers(plan: WindowPlan, alone: WindowPlan, window: Window, books: Books) -> Flags:
    """The households that have turned their meters at a loss. Limits count at their price."""
    assert window.sites
    assert plan.meters
    rows = store_rows(books.first)
    relief = window.sites.by_party(plan.loss_price * (plan.p_kw - alone.p_kw)[:, rows], rows)
    added = plan.household_costs - alone.household_costs - relief.sum(axis=0)[:-1] * books.hours
    losers: Flags = plan.meters.turned & (added > 0)
    return losers
