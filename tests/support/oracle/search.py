"""Chooses which units run and which way each meter and store runs, with HiGHS.

With local trade, the relaxation has meters import and export at once, to resell a cheap tariff.
Its bound is then loose by up to a tenth of the money that moves, which `unproven` reports. On the
mixed studies that were tried, the dive ended within about 1 % of that money from a long search.
"""

from dataclasses import replace

import numpy as np

GAP = 1e-3  # A search stops at this gap, as a share of the money that moves.
NODES, THOROUGH_NODES = 1, 50
TURNS = 3


class OpposedPairs:
    """Pairs of variables, such as charge and discharge, of which only one may be above zero."""

    def __init__(self, programme, pairs, size_kw):
        self.programme, self.all = programme, np.hstack([np.zeros((2, 0), int), *pairs])
        self.negligible = (1e-4 if programme.conic else 1e-8) * size_kw

    def overlaps(self, x):
        return self.all[:, x[self.all].min(axis=0) > self.negligible]

    def keep_the_larger(self, pairs, x):
        first, second = pairs
        self.programme.high[np.where(x[first] < x[second], first, second)] = 0


def search(lp, pairs, flow, thorough, rough):
    """Return the best solution that is found, with how much cheaper the optimum could be.

    The units are committed first. A dive then gives a direction to the clearest third of the
    overlapping pairs at a time, or if `rough` to all at once. A `thorough` search has a binary for
    each pair that overlaps in the relaxation, and takes up to half a minute.
    """
    solve, settle = (flow.solve, flow.settle) if flow else (lp.solve, lp.solve)
    units = np.flatnonzero(lp.integer)
    lp.integer[units] = False
    solution = settle()
    bound = lp.money(solution.x)
    gap = GAP * lp.turnover(solution.x) / max(abs(solution.objective), 1e-9)
    lp.integer[units] = True
    if thorough:
        lp.choose_between(*pairs.overlaps(solution.x))
    if lp.integer.any():
        lp.search_options = {
            "mip_rel_gap": gap,
            "node_limit": THOROUGH_NODES if thorough else NODES,
        }
        solution = solve()
        bound = max(bound, lp.money(solution.x) - solution.unproven)
        lp.fix_integers(solution.x)
        solution = settle()

    def dive(solution, solve, parts):
        while (both := pairs.overlaps(solution.x)).size:
            clearest = np.argsort(solution.x[both].min(axis=0) / solution.x[both].max(axis=0))
            pairs.keep_the_larger(both[:, clearest[: max(3, len(clearest) // parts)]], solution.x)
            solution = solve()
        return solution

    if pairs.overlaps(solution.x).size:
        widest = lp.high.copy()
        solution = dive(solution, solve, 1 if rough else 3)
        for _ in range(0 if rough else TURNS):
            # A pair that stands at zero in the direction it was given may do better in the other.
            closed = lp.high[pairs.all] < widest[pairs.all]
            idle = closed.any(axis=0) & (solution.x[pairs.all].max(axis=0) <= pairs.negligible)
            if not idle.any():
                break
            turned = pairs.all[:, idle]
            lp.high[turned] = widest[turned] * closed[:, idle]
            solution = dive(solve(), solve, 1)
        solution = dive(settle() if flow else solution, settle, 1)
    return replace(solution, unproven=max(lp.money(solution.x) - bound, 0.0))
