"""The supervisor, which decides nothing: it registers deals and bills them."""

from typing import NamedTuple

import numpy as np

from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.schedule import Schedule

# Agents go by their row among the awards, and these two by their own numbers.
GRID, OPERATOR = -2, -1


class Deal(NamedTuple):
    round: int
    seller: int
    buyer: int
    p_kw: float
    price: float


class Supervisor:
    def __init__(self) -> None:
        self._unsold_kw: dict[int, float] = {}
        self.ledger: list[Deal] = []

    def register(self, deal: Deal) -> float:
        """The power that is now the buyer's. What was already sold to another is refused."""
        p_kw = min(deal.p_kw, self._unsold_kw.get(deal.seller, 0.0))
        if p_kw <= TOLERANCE_KW:
            return 0.0
        self._unsold_kw[deal.seller] -= p_kw
        self.ledger.append(deal._replace(p_kw=p_kw))
        return p_kw

    def release(self, seller: int, p_kw: float) -> None:
        """A seller puts more up for sale."""
        self._unsold_kw[seller] = self._unsold_kw.get(seller, 0.0) + p_kw


def bill_deals(schedule: Schedule, hours: float) -> float:
    """Return the deals' mean price, and note what each agent's deals earn beyond it."""
    _, sellers, buyers, p_kw, prices = schedule.deals.T
    price = float(np.average(prices, weights=p_kw).clip(prices.min(), prices.max()))
    premiums = np.zeros(len(schedule.awards) + 2)
    np.add.at(premiums, sellers.astype(int), p_kw * (prices - price) * hours)
    np.add.at(premiums, buyers.astype(int), p_kw * (price - prices) * hours)
    schedule.awards["premium"] = premiums[:GRID]
    return price
