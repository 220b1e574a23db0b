"""A scenario's `[forecast]` table."""

from typing import Annotated

from pydantic import AfterValidator, Field

from mgcc.agents.forecasts.forecasters import FORECASTERS, PERFECT
from mgcc.agents.specs.settings import NonNegative, Series, Settings

KINDS = ("load", "pv", "wind", "heat", "price")


def _known(name: str) -> str:
    if name != PERFECT and name not in FORECASTERS and ":" not in name:
        names = ", ".join([PERFECT, *FORECASTERS])
        raise ValueError(f'there is no forecaster {name!r}; use {names} or "file.py:name"')
    return name


_Method = Annotated[str, AfterValidator(_known)]


class ForecastSpec(Settings):
    method: _Method = PERFECT
    """The forecaster for every series: one of [the built-in ones](forecasts.md), or your own."""
    load: _Method | None = None
    """The forecaster for loads, in place of `method`."""
    pv: _Method | None = None
    """The forecaster for PV, in place of `method`."""
    wind: _Method | None = None
    """The forecaster for wind, in place of `method`."""
    heat: _Method | None = None
    """The forecaster for heat loads and outdoor temperature, in place of `method`."""
    price: _Method | None = None
    """The forecaster for the grid's prices, in place of `method`."""
    weather: dict[str, Series] = Field(default={})
    """Named series, such as weather forecasts, that the forecasters know in advance."""
    coverage: Annotated[float, Field(ge=0.01, le=0.99)] = 0.9
    """The share of the errors that a prediction interval should hold."""
    imbalance_premium: NonNegative = 0.02
    """What an agent pays for each kWh by which its forecast was too high or too low. The default
    [follows the prices](results.md#other-currencies).
    """

    def method_for(self, kind: str) -> str:
        return (getattr(self, kind) or self.method) if kind in KINDS else PERFECT

    @property
    def perfect(self) -> bool:
        return all(self.method_for(kind) == PERFECT for kind in KINDS)
