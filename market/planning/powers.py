"""Solving a window: a few convex programmes, each with a better guess of what is not convex.

The guesses are the direction of each meter that could gain both ways, and what the retailer buys.

In a local market, a household may be asked to turn from what it would do alone: to run its meter
the other way, or to start its generator. Prices do not ensure that such a turn pays it. So it is
first planned alone. If it would lose by trading, it is held to the directions and the starts of
that plan. That plan then stays open to it, and so it can no longer lose.
"""

import numpy as np

from mgcc.market.planning.books import Books
from mgcc.market.planning.commitment import CommitmentSearch
from mgcc.market.planning.feeder import PlannedFeeder
from mgcc.market.planning.model import Commitment, Guess, WindowModel, WindowPlan
from mgcc.market.planning.sites import Sites
from mgcc.market.planning.sources import has_lumps
from mgcc.market.planning.window import Foresight, Window
from mgcc.market.quantities import Flags
from mgcc.market.rows import source_rows, store_rows

_FIRST_GUESSES, _LATER_GUESSES = 4, 1  # that are improved on; later ones start from an earlier plan
_MOST_HELD = 3  # times that households are held one by one, before all are


def plan_powers(
    window: Window,
    books: Books,
    feeder: PlannedFeeder | None,
    foresight: Foresight,
    commitment: Commitment,
    start: WindowPlan | None = None,
) -> WindowPlan | None:
    """The cheapest powers, and the prices that go with them. None if the solver fails."""
    plan, guess, sites = None, start.guess if start else Guess(), window.sites
    free = _LATER_GUESSES if start else _FIRST_GUESSES
    starters = has_lumps(window, books) & window.in_households()[source_rows(books.first)]

    def model_of(guess: Guess) -> WindowModel:
        running = commitment.running
        if sites and guess.alone:
            held = np.append(guess.held, False)[sites.owner[: len(starters)]]
            running = np.where(held, guess.alone.running[: len(running)], running)
        settled = commitment._replace(running=running)
        return WindowModel(window, books, feeder, foresight, settled, guess)

    for turn in range(free + _MOST_HELD + 2):
        model = model_of(guess)
        trades = sites and np.isfinite(sites.fee).any() and guess.alone is None
        if sites and trades and (model.may_resell or starters.any()):
            apart = window._replace(sites=sites._replace(fee=sites.fee + np.inf, alone=True))
            search = CommitmentSearch(apart, books, foresight)
            starts = search.on_feeder(None) if starters.any() else commitment
            # On forecasts, a plan cannot tell who would lose.
            held = np.full(sites.households, not foresight.certain)
            guess = guess._replace(
                alone=plan_powers(apart, books, None, foresight, starts), held=held
            )
            model = model_of(guess)
        if (solution := model.optimum(foresight.followed)) is None:
            break
        plan = model.read(solution)
        better = (plan.guess if turn < free else guess)._replace(alone=guess.alone, held=guess.held)
        if sites and plan.meters and guess.alone and not model.splits_intervals:
            started = (plan.running != guess.alone.running)[: foresight.followed] & starters
            starting = sites.by_party(1.0 * started, source_rows(books.first))[:, :-1].any(axis=0)
            turned = starting | _against_own_plan(guess).any(axis=0)
            plan = plan._replace(meters=plan.meters._replace(turned=np.asarray(turned)))
            if turn >= free - 2 or _same(better, guess):
                losers = turned & _lose(plan, guess.alone, sites, books)
                everyone = losers.any() and turn >= free + _MOST_HELD
                better = better._replace(held=guess.held | losers | everyone)
        if better.alone and better.meters_export is not None:
            exports = better.meters_export.copy()
            exports[:, :-1] ^= _against_own_plan(better) & better.held
            better = better._replace(meters_export=exports)
        plan = plan._replace(guess=better)
        if _same(better, guess):
            break
        guess = better
    return plan


def _same(first: Guess, second: Guess) -> bool:
    names = ("grid_exports", "meters_export", "retail_kw", "held")
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in names)


def _against_own_plan(guess: Guess) -> Flags:
    """By interval and household, where its meter's direction is not that of its plan alone."""
    alone = guess.alone.meters if guess.alone else None
    if alone is None or guess.meters_export is None:
        return np.zeros((0, len(guess.held)), bool)
    against = np.where(guess.meters_export[:, :-1], alone.net_kw > 0, alone.net_kw < 0)
    return against & guess.at_stake[:, :-1]


def _lose(plan: WindowPlan, alone: WindowPlan, sites: Sites, books: Books) -> Flags:
    """By household, whether the plan costs it more than being alone. Limits count at a price."""
    rows = store_rows(books.first)
    relief = sites.by_party(plan.loss_price * (plan.p_kw - alone.p_kw)[:, rows], rows).sum(axis=0)
    lose: Flags = plan.household_costs - alone.household_costs > relief[:-1] * books.hours
    return lose
