"""The forecasters that a scenario can name."""

from collections.abc import Callable

import numpy as np

from mgcc.agents.forecasts.fuzzy import Fuzzy, Linear
from mgcc.agents.forecasts.past import Past
from mgcc.grid.arrays import Floats

PERFECT = "perfect"


def persistence(past: Past) -> Floats:
    return np.full(past.ahead, past.values[-1])


def yesterday(past: Past) -> Floats:
    """The same time a day earlier, and persistence for times that have not been seen yet."""
    rows = len(past.values) - past.per_day + np.arange(past.ahead) % past.per_day
    return past.values[np.where(rows < 0, -1, rows)]


# A class is made once for each series.
FORECASTERS: dict[str, Callable[..., object]] = {
    "persistence": persistence,
    "yesterday": yesterday,
    "linear": Linear,
    "fuzzy": Fuzzy,
}
