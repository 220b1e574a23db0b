"""The connection to the main grid, as a scenario sets it."""

from mgcc.agents.specs.costs import Emissions
from mgcc.agents.specs.settings import NonNegative, Series, Settings


class GridSpec(Settings):
    buy_price: Series
    """Per kWh."""
    sell_price: Series | None = None
    """By default `buy_price`."""
    reactive_price: Series = Series(value=0.0)
    """Per kvarh."""
    limit_kw: NonNegative | None = None
    """In both directions."""
    emissions_g_per_kwh: Emissions = Emissions()
    """Of import."""
