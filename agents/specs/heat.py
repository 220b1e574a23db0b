"""Boilers and heat loads, as a scenario describes them."""

from mgcc.agents.specs.base import DeviceSpec
from mgcc.agents.specs.capital import Size
from mgcc.agents.specs.costs import (
    Emissions,
)
from mgcc.agents.specs.settings import (
    NonNegative,
    Series,
)


class BoilerSpec(DeviceSpec):
    heat_max_kw: NonNegative
    """The most heat that it can give."""
    cost_per_kwh: NonNegative
    """The cost of each kWh of heat."""
    emissions_g_per_kwh: Emissions = Emissions()
    """The emissions of each kWh of heat."""

    @property
    def is_removed(self) -> bool:
        return False

    @property
    def size(self) -> Size:
        return Size(kw=self.heat_max_kw)


class HeatLoadSpec(DeviceSpec):
    heat_kw: Series
    """Its demand for heat."""
