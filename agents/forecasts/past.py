"""What a forecaster sees."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from numpy.typing import ArrayLike

from mgcc.grid.arrays import Floats


@dataclass(frozen=True, slots=True)
class Past:
    """One series so far. A forecaster answers with its next `ahead` values."""

    kind: str  # load, pv, wind, heat or price
    values: Floats  # from the start of the run, and never empty
    ahead: int
    time: datetime  # the start of the first interval to forecast, on the local clock
    per_day: int  # intervals
    weather: Floats  # by interval and input, from the start of the run to the last one to forecast


Forecaster = Callable[[Past], ArrayLike]
