"""A short branch and bound over a linear problem that HiGHS has solved and keeps warm.

HiGHS's own search spends some ten milliseconds on preparation, and most of ours end sooner.
"""

import heapq
import math
from itertools import count

import highspy
import numpy as np

from mgcc.market.quantities import Counts, Floats

_MOST_NODES = 120
_WHOLE = 1e-7


def branch(
    highs: highspy.Highs, switches: Counts, lower: Floats, upper: Floats, gap: float
) -> tuple[bool, tuple[Floats, float] | None]:
    """Whether the search has ended, and if there is a solution, its values and its cost.

    The cheapest open node goes first, so the first one whose switches are whole is the optimum.
    """
    columns, order = switches.astype(np.int32), count()
    nodes: list[tuple[float, int, float, Floats, Floats, Floats]] = []

    def add(low: Floats, high: Floats) -> bool:
        """False if the solver could not tell."""
        highs.changeColsBounds(len(columns), columns, low, high)
        highs.run()
        if (status := highs.getModelStatus()) == highspy.HighsModelStatus.kOptimal:
            cost, values = highs.getObjectiveValue(), np.array(highs.getSolution().col_value)
            # Of nodes that cost the same the newest goes first, which leads down to a solution.
            heapq.heappush(nodes, (math.floor(cost / gap), -next(order), cost, values, low, high))
            return True
        return bool(status == highspy.HighsModelStatus.kInfeasible)

    trusted = add(lower, upper)
    for _ in range(_MOST_NODES // 2):
        if not (trusted and nodes):
            return trusted, None
        _, _, cost, values, low, high = heapq.heappop(nodes)
        undecided = np.minimum(values[switches], 1 - values[switches])
        if undecided.max(initial=0) < _WHOLE:
            return True, (values, cost)
        chosen = np.arange(len(switches)) == undecided.argmax()
        trusted = add(low, np.where(chosen, 0.0, high)) and add(np.where(chosen, 1.0, low), high)
    return False, None
