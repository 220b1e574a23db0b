"""The connection to the main grid, as a scenario sets it."""

from mgcc.agents.specs.costs import Emissions
from mgcc.agents.specs.settings import NonNegative, Series, Settings


class GridSpec(Settings):
    buy_price: Series
    """What the microgrid pays for each kWh that it imports."""
    sell_price: Series | None = None
    """What the microgrid earns for each kWh that it exports; by default `buy_price`."""
    reactive_price: Series = Series(value=0.0)
    """What the grid charges and pays for each kvarh."""
    limit_kw: NonNegative | None = None
    """The most that can be imported or exported. By default there is no limit."""
    emissions_g_per_kwh: Emissions = Emissions()
    """The emissions of each kWh that is imported."""
