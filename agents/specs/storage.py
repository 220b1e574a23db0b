"""A battery, as a scenario describes it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from mgcc.agents.specs.base import UnitSpec
from mgcc.agents.specs.capital import Size
from mgcc.agents.specs.settings import (
    NonNegative,
    Share,
)


class StorageSpec(UnitSpec):
    capacity_kwh: NonNegative
    """The energy that it holds when it is full. With 0, [it is removed](sizing.md#a-size-of-0)."""
    charge_kw: NonNegative
    """The most that it can take from the feeder."""
    discharge_kw: NonNegative
    """The most that it can give to the feeder."""
    charge_efficiency: Annotated[float, Field(ge=0.01, le=1)] = 0.95
    """The share of the energy taken from the feeder that is stored."""
    discharge_efficiency: Annotated[float, Field(ge=0.01, le=1)] = 0.95
    """The share of the energy taken from the store that reaches the feeder."""
    soc: Share = 0.5
    """Its state of charge at the start of the run. This may lie outside `soc_min` and `soc_max`."""
    soc_min: Share = 0.0
    """It does not discharge below this state of charge."""
    soc_max: Share = 1.0
    """It does not charge above this state of charge."""
    soc_final: Share | None = None
    """The least state of charge to end the run with. Any shortfall is reported as
    `soc_shortfall_kwh`.
    """
    wear_cost: NonNegative = 0.0
    """The cost of wear for each kWh that it discharges."""
    energy_value: NonNegative | None = None
    """A fixed value of each stored kWh. The store then bids by that value, and does not look
    ahead.
    """
    inertia_s: NonNegative = 2.0
    """The virtual inertia constant of its inverter."""
    droop: Annotated[float, Field(ge=0.001, le=1)] = 0.01
    """The fall in frequency, as a share of nominal, that calls for its inverter's whole rating."""

    @property
    def largest_kw(self) -> float:
        return max(self.charge_kw, self.discharge_kw)

    @property
    def size(self) -> Size:
        return Size(self.largest_kw, self.capacity_kwh)

    @property
    def has_no_size(self) -> bool:
        return self.capacity_kwh == 0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.soc_min > self.soc_max:
            raise ValueError(f"soc_min ({self.soc_min:g}) is above soc_max ({self.soc_max:g})")
        if self.soc_final is not None and not self.soc_min <= self.soc_final <= self.soc_max:
            raise ValueError(f"soc_final ({self.soc_final:g}) is outside soc_min to soc_max")
        if self.soc_final is not None and self.energy_value is not None:
            raise ValueError("give either soc_final or energy_value, not both")
        return self
