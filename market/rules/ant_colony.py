"""The ant colony of Hatziargyriou et al. (2004), section 3.4.3, with max-min pheromone limits.

Each device is a stage and each of its settings a state. An ant's tour picks a state at every stage,
with a chance in proportion to its pheromone.
"""

import numpy as np

from mgcc.market.book import OrderBook
from mgcc.market.rules.methods.encoding import Encoding
from mgcc.market.schedule import Schedule

STATES, ANTS, TOURS = 41, 40, 80
_PERSISTENCE = 0.85
_LEAST_PHEROMONE = 0.003  # of the most, so that no state is ever given up


def ant_colony(book: OrderBook) -> Schedule:
    encoding = Encoding(book)
    stages, settings = np.arange(encoding.size), np.linspace(0, 1, STATES)
    pheromone = np.ones((encoding.size, STATES))
    best, best_cost = np.zeros(encoding.size, np.int64), np.inf
    for _ in range(TOURS if encoding.size else 0):
        running_totals = pheromone.cumsum(axis=1)
        draws = encoding.rng.random((ANTS, encoding.size, 1)) * running_totals[:, -1:]
        tours = (draws > running_totals).sum(axis=2)
        costs = encoding.costs(settings[tours])
        if costs.min() < best_cost:
            best, best_cost = tours[costs.argmin()], costs.min()
        pheromone *= _PERSISTENCE
        pheromone[stages, best] += 1 - _PERSISTENCE
        pheromone.clip(_LEAST_PHEROMONE, 1, out=pheromone)
    return encoding.schedule(settings[best])
