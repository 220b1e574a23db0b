"""What it costs to own a device, and the discount rate that spreads this over its life."""

import math
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from mgcc.agents.specs.settings import NonNegative, Settings, Share


@dataclass(frozen=True)
class Size:
    """How large one of `count` like devices is. A measure that it does not have is None."""

    kw: float | None = None
    kwh: float | None = None
    count: int = 1


class EconomicsSpec(Settings):
    discount_rate: Share = 0.0
    """The real discount rate for a year, such as 0.06 for 6 %."""


class Capital(Settings):
    """See [capital](sizing.md#capital). With a `count`, these are the figures of one device."""

    per_kw: NonNegative = 0.0
    """The investment for each kW of its size; for a battery, of the larger of its two powers."""
    per_kwh: NonNegative = 0.0
    """The investment for each kWh of `capacity_kwh`."""
    fixed: NonNegative = 0.0
    """The part of the investment that does not depend on its size."""
    life_years: Annotated[float, Field(ge=0.01, le=1000)] | None = None
    """How long it lasts. Required with an investment."""
    upkeep_per_year: NonNegative = 0.0
    """A sum of money for each year, whether it runs or not."""
    upkeep_share: Share = 0.0
    """More upkeep for each year, as a share of the investment, so that it grows with the size."""

    @model_validator(mode="after")
    def _investment_has_a_life(self) -> Self:
        if self.life_years is None and (self.per_kw or self.per_kwh or self.fixed):
            raise ValueError("needs life_years, the time over which the investment is paid off")
        return self

    def investment(self, size: Size) -> float:
        each = self.per_kw * (size.kw or 0.0) + self.per_kwh * (size.kwh or 0.0) + self.fixed
        return each * size.count

    def yearly_cost(self, size: Size, discount_rate: float) -> float:
        """The annuity of the investment, and the upkeep."""
        share = capital_recovery_factor(discount_rate, self.life_years or 1.0) + self.upkeep_share
        return self.investment(size) * share + self.upkeep_per_year * size.count


def capital_recovery_factor(rate: float, years: float) -> float:
    """The share of an investment to pay at the end of each year, to pay it off with interest."""
    paid_off = -math.expm1(-years * math.log1p(rate))
    return rate / paid_off if paid_off else 1 / years
