"""The prices that an interval is billed at."""

from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.quantities import Floats, Records

# Ways of pricing. They are plain numbers, as compiled code takes those fastest.
UNIFORM, PAY_AS_BID, NODAL, BILATERAL = range(4)
PRICING = {"uniform": UNIFORM, "pay-as-bid": PAY_AS_BID, "nodal": NODAL}


class Prices(NamedTuple):
    """All are per kWh. One is NaN if nothing was traded that it could be the price of."""

    method: int
    energy: float
    heat: float
    imbalance: float  # the premium on forecast errors
    nodal: Floats = np.zeros(0)  # by source, store and load; read only under `NODAL`

    def of(self, row: int) -> float:
        """The price of electricity for the agent in this row of the awards."""
        on_feeder = self.method == NODAL and row < len(self.nodal)
        return float(self.nodal[row]) if on_feeder else self.energy


@kernel
def billed_prices(prices: Prices, bidders: int) -> Floats:
    """What each source, store and load is billed at. Where it has no price, that is 0."""
    billed = np.full(bidders, 0.0 if np.isnan(prices.energy) else prices.energy)
    if prices.method == NODAL:
        for row, price in enumerate(prices.nodal):
            if not np.isnan(price):
                billed[row] = price
    return billed


def mean_deal_price(deals: Records) -> float:
    """The price of a bilateral market: the mean of its deals' prices, by their power."""
    prices, p_kw = deals["price"], deals["p_kw"]
    return float(np.average(prices, weights=p_kw).clip(prices.min(), prices.max()))
