"""The genetic algorithm of Mohamed (2008), chapter 5, as pymoo has it."""

from typing import Any

import numpy as np

from mgcc.market.book import OrderBook
from mgcc.market.rules.methods.encoding import Encoding
from mgcc.market.schedule import Schedule

POPULATION, GENERATIONS = 40, 30


def genetic(book: OrderBook) -> Schedule:
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.operators.mutation.pm import PM
    from pymoo.optimize import minimize

    encoding = Encoding(book)
    if not encoding.size:
        return encoding.schedule(np.zeros(0))

    class Dispatch(Problem):  # type: ignore[misc]
        def _evaluate(self, points: Any, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"] = encoding.costs(points)

    # A wide mutation, since switching a unit on or off is a long step along its axis.
    method = GA(pop_size=POPULATION, mutation=PM(eta=3), eliminate_duplicates=False)
    problem, seed = Dispatch(n_var=encoding.size, xl=0.0, xu=1.0), int(encoding.rng.integers(2**31))
    found = minimize(problem, method, ("n_gen", GENERATIONS), seed=seed, copy_algorithm=False)
    return encoding.schedule(np.atleast_2d(found.X)[0])
