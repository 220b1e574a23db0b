"""The indicative local prices that the central controller publishes for storage."""

import numpy as np

from mgcc.agents.devices.roster import Roster
from mgcc.grid.arrays import Flags, Floats
from mgcc.market.book import Terms, order_book
from mgcc.market.clearing.commitment import average_costs
from mgcc.market.storage_value import Outlook


def price_outlook(roster: Roster, connected: Flags, prices: Floats, terms: Terms) -> Outlook:
    """From the grid's prices and the forecast of load less renewables.

    Covering that load saves the buying price; more than that earns the selling price. Where the
    grid cannot carry the load or take the surplus, the units' costs at full output stand in.
    """
    if not roster.stores:
        return Outlook(np.zeros(0), np.zeros(0), np.zeros(0))
    gap_kw = np.zeros(len(prices))
    for index in np.flatnonzero(connected[len(roster.sources) + len(roster.stores) :]).tolist():
        gap_kw += roster.demand_kw.whole(index)
    costs = average_costs(order_book([source.offer for source in roster.sources]))
    live = [i for i in np.argsort(costs, kind="stable") if connected[i] and np.isfinite(costs[i])]
    renewables = [i for i in live if roster.sources[i].technology.renewable]

    def output_kw(index: int) -> Floats:
        return roster.available.whole(index) * roster.sources[index].p_max_kw

    for index in renewables:
        gap_kw -= output_kw(index)
    surplus_price = max((costs[index] for index in renewables), default=0.0)
    buy, sell = prices[:, 0], prices[:, 1]
    high = np.full_like(buy, surplus_price) if terms.islanded else buy.copy()
    curtailing = (gap_kw < -terms.export_kw) | (terms.export_kw == 0)
    low = np.where(curtailing, surplus_price, sell)
    gap_kw[curtailing & (gap_kw < 0)] += terms.export_kw

    short_kw = gap_kw - terms.import_kw
    units = [(output_kw(i), costs[i]) for i in live if i not in renewables]
    for available_kw, cost in [*units, (np.full_like(buy, np.inf), terms.lost_load_price)]:
        needed = (short_kw > 0) & (available_kw > 0)
        low[needed], gap_kw[needed] = high[needed], short_kw[needed]
        high[needed] = np.maximum(high[needed], cost)
        short_kw = short_kw - available_kw
    if terms.islanded:
        # Charging beyond the surplus would take fuel.
        dearer = max(min((cost for _, cost in units), default=terms.lost_load_price), surplus_price)
        high[gap_kw <= 0] = dearer
    high = np.where((gap_kw < 0) & ~curtailing, np.maximum(high, low), high)
    return Outlook(gap_kw, high, np.minimum(low, high))
