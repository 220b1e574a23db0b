"""A battery, as a scenario describes it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from mgcc.agents.specs.base import UnitSpec
from mgcc.agents.specs.settings import (
    NonNegative,
    Positive,
    Share,
)


class StorageSpec(UnitSpec):
    capacity_kwh: Positive
    """Its size."""
    charge_kw: NonNegative
    """At the feeder's side."""
    discharge_kw: NonNegative
    """At the feeder's side."""
    charge_efficiency: Annotated[float, Field(ge=0.01, le=1)] = 0.95
    """From the feeder into the store."""
    discharge_efficiency: Annotated[float, Field(ge=0.01, le=1)] = 0.95
    """From the store into the feeder."""
    soc: Share = 0.5
    """At the start. It may lie outside its limits."""
    soc_min: Share = 0.0
    """It does not discharge below this."""
    soc_max: Share = 1.0
    """It does not charge above this."""
    soc_final: Share | None = None
    """The least charge to end the run with. A miss is reported as `soc_shortfall_kwh`."""
    wear_cost: NonNegative = 0.0
    """Per kWh discharged."""
    energy_value: NonNegative | None = None
    """A fixed worth per stored kWh, in place of looking ahead."""
    inertia_s: NonNegative = 2.0
    """Of its inverter."""
    droop: Annotated[float, Field(ge=0.001, le=1)] = 0.01
    """Of its inverter."""

    @property
    def largest_kw(self) -> float:
        return max(self.charge_kw, self.discharge_kw)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.soc_min > self.soc_max:
            raise ValueError(f"soc_min ({self.soc_min:g}) is above soc_max ({self.soc_max:g})")
        if self.soc_final is not None and not self.soc_min <= self.soc_final <= self.soc_max:
            raise ValueError(f"soc_final ({self.soc_final:g}) is outside soc_min to soc_max")
        if self.soc_final is not None and self.energy_value is not None:
            raise ValueError("give either soc_final or energy_value, not both")
        return self
