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
    """One of [the forecasters](forecasts.md), or your own."""
    load: _Method | None = None
    """In place of `method`, for loads."""
    pv: _Method | None = None
    """Likewise for PV."""
    wind: _Method | None = None
    """Likewise for wind."""
    heat: _Method | None = None
    """Likewise for heat and outdoor temperature."""
    price: _Method | None = None
    """Likewise for the grid's prices."""
    weather: dict[str, Series] = Field(default={})
    """Inputs that are known in advance."""
    coverage: Annotated[float, Field(ge=0.01, le=0.99)] = 0.9
    """Of the prediction intervals."""
    imbalance_premium: NonNegative = 0.02
    """Per kWh, either way. The default [follows the prices](results.md#other-currencies)."""

    def method_for(self, kind: str) -> str:
        return (getattr(self, kind) or self.method) if kind in KINDS else PERFECT

    @property
    def perfect(self) -> bool:
        return all(self.method_for(kind) == PERFECT for kind in KINDS)
