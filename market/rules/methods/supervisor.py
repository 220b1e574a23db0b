"""The supervisor of a bilateral market, which decides nothing and only registers deals."""

from mgcc.market.deals import Deal
from mgcc.market.quantities import TOLERANCE_KW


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
