"""The indicative local prices that the central controller publishes for storage and demand."""

import numpy as np

from mgcc.agents.devices.inventory import Inventory
from mgcc.grid.arrays import Flags, Floats
from mgcc.market.book import Terms
from mgcc.market.dispatch.commitment import average_costs
from mgcc.market.entries import order_book
from mgcc.market.flexibility.storage_value import Outlook


class PriceOutlook:
    """From the grid's prices and the forecast of load less renewables.

    Covering that load saves the buying price; more than that earns the selling price. Where the
    grid cannot carry the load or take the surplus, the units' costs at full output stand in.
    """

    def __init__(self, inventory: Inventory, asks: Floats | None = None) -> None:
        """`asks` stand in for the sources' true costs, where they are not NaN."""
        costs = average_costs(order_book([source.offer for source in inventory.sources]))
        self._costs = costs if asks is None else np.where(np.isnan(asks), costs, asks)
        self._sizes_kw = np.array([source.p_max_kw for source in inventory.sources])
        self._renewable = inventory.renewable

    def over(
        self,
        span: slice,
        inventory: Inventory,
        prices: Floats,
        flexible_kw: Floats,
        connected: Flags,
        terms: Terms,
    ) -> Outlook:
        """`flexible_kw` begins where `span` does."""
        costs, available = self._costs, inventory.available.during(span)
        live = connected[inventory.rows.sources] & np.isfinite(costs)
        gap_kw = inventory.demand_kw.total(connected[inventory.rows.loads], span)
        gap_kw += flexible_kw[: len(gap_kw)]
        gap_kw -= available.total(self._sizes_kw * (live & self._renewable))
        surplus_price = max(costs[live & self._renewable], default=0.0)
        buy, sell = prices[span, 0], prices[span, 1]
        high = np.full_like(buy, surplus_price) if terms.islanded else buy.copy()
        curtailing = (gap_kw < -terms.export_kw) | (terms.export_kw == 0)
        low = np.where(curtailing, surplus_price, sell)
        gap_kw[curtailing & (gap_kw < 0)] += terms.export_kw

        short_kw = gap_kw - terms.import_kw
        units = [i for i in np.argsort(costs, kind="stable") if live[i] and not self._renewable[i]]
        for unit in [*units, -1] if (short_kw > 0).any() else []:
            available_kw = available.whole(unit) * self._sizes_kw[unit] if unit >= 0 else np.inf
            needed = (short_kw > 0) & (available_kw > 0)
            low[needed], gap_kw[needed] = high[needed], short_kw[needed]
            high[needed] = high[needed].clip(costs[unit] if unit >= 0 else terms.lost_load_price)
            short_kw = short_kw - available_kw
        if terms.islanded:
            # Charging beyond the surplus would take fuel.
            high[gap_kw <= 0] = max(
                costs[units[0]] if units else terms.lost_load_price, surplus_price
            )
        high = np.where((gap_kw < 0) & ~curtailing, np.maximum(high, low), high)
        return Outlook(gap_kw, high, np.minimum(low, high))
