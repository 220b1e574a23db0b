"""What a forecaster sees."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from numpy.typing import ArrayLike

from mgcc.grid.arrays import Floats


@dataclass(frozen=True, slots=True)
class Past:
    """One series so far. A forecaster is given this, and answers with the next `ahead` values.

    Attributes:
        kind: "load", "pv", "wind", "heat" or "price".
        values: From the start of the run, and never empty. Loads and heat are in kW, PV and wind
            are shares of the installed power, and prices are per kWh.
        ahead: How many intervals to forecast.
        time: The start of the first of them, on the local clock.
        per_day: How many intervals a day has.
        weather: The scenario's `forecast.weather`, by interval and input, from the start of the run
            to the last interval to forecast.
    """

    kind: str
    values: Floats
    ahead: int
    time: datetime
    per_day: int
    weather: Floats


Forecaster = Callable[[Past], ArrayLike]
