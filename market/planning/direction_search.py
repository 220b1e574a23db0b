"""Better directions for the meters of a local market, where rounding has lost much of its gain.

Neighbours take only so much, so what a turn gains depends on the turns around it, and prices do
not tell. The search therefore tries one change at a time on a linear programme of the window: it
turns a meter in one interval, or exchanges its directions in two that follow each other. Each
trial starts from the last one's solution, and so takes a few steps of the simplex method.
"""

import numpy as np

from mgcc.market.formulation.backends import LinearTrials
from mgcc.market.planning.books import Books
from mgcc.market.planning.model import WindowModel
from mgcc.market.quantities import Counts, Flags

_MOST_TRIALS = 400  # a count and not a time, so that results do not depend on the machine


def searched_exports(
    model: WindowModel, books: Books, exports: Flags, free: Flags, least_gain: float
) -> Flags:
    """By interval and party, where to export. The `model` is linear, and has no directions yet.

    Only what is `free` is turned, and only for a gain of `least_gain` in the model's cost.
    """
    assert model.meters
    at_stake = model.meters.directions.at_stake
    switches = model.meters.directions.switches()
    trials = LinearTrials(model.programme.problem(), books.usual_kw, books.usual_price)
    # The largest meters go first, so that the order in which households are listed cannot matter.
    parties = np.argsort(-model.programme.upper[model.meters.bought].sum(axis=(0, 2)))
    chosen, changes = exports[at_stake], _changes(at_stake, free, parties)
    best, trials_left, untried = trials.with_fixed(switches, chosen), _MOST_TRIALS, len(changes)
    turn = 0
    while best and trials_left and untried:
        change, turn, untried = changes[turn % len(changes)], turn + 1, untried - 1
        signs = np.where(chosen[change], -1, 1)
        # The programme is convex, so no change gains more than its prices promise.
        promise = -best.reduced_costs[switches[change]] @ signs
        if abs(signs.sum()) > 1 or promise < least_gain:
            continue
        changed = chosen.copy()
        changed[change] ^= True
        found, trials_left = trials.with_fixed(switches, changed), trials_left - 1
        if found and found.cost < best.cost - least_gain:
            best, chosen, untried = found, changed, len(changes)
    searched = exports.copy()
    searched[at_stake] = chosen
    return searched


def _changes(at_stake: Flags, free: Flags, parties: Counts) -> list[Counts]:
    """Each free direction alone and with the next interval's, as places among those at stake."""
    places = np.full((len(free) + 1, free.shape[1]), -1)
    places[:-1][at_stake] = np.where(free[at_stake], np.arange(at_stake.sum()), -1)
    changes, places = [], places[:, parties]
    for step, party in np.argwhere(places >= 0).tolist():
        pair = places[step : step + 2, party]
        changes += [pair[:1], pair] if pair[1] >= 0 else [pair[:1]]
    return changes
