"""What each agent has for sale or wants to buy, in lots."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mgcc.market.book import OrderBook
from mgcc.market.costs import net_cost
from mgcc.market.deals import GRID_PARTY, OPERATOR_PARTY
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.rows import load_rows, store_rows
from mgcc.market.storage_steps import charge_steps, discharge_steps

_LOTS = 8  # of an offer whose price is not level
_MOST_RAISES = 4


class Lot(NamedTuple):
    price: float  # the least that a seller takes, or the most that a buyer pays
    agent: int
    p_kw: float
    block: int = -1
    forced: bool = False  # the minimum of a unit that must run


@dataclass
class Generator:
    """A source, which reconsiders when its deals leave it below its minimum or at a loss."""

    book: OrderBook = field(repr=False)
    row: int
    must_run: bool
    floor: float = -math.inf
    raises: int = 0

    def __post_init__(self) -> None:
        offer = self.book.offers[self.row]
        self.p_min_kw = float(offer.p_min_kw)
        self._lots = list(self._cheapest_lots(float(offer.p_max_kw)))

    def cost(self, p_kw: float) -> float:
        """Per hour. As under the other rules, a start is made whole and not ranked."""
        book, offer = self.book, self.book.offers[self.row]
        heat = (book.boilers, book.terms.lost_heat_price, float(book.heat_demands.sum()))
        return float(net_cost(offer, book.curves[self.row], *heat, p_kw))

    def _cheapest_lots(self, p_max_kw: float) -> Iterator[Lot]:
        """The lower convex hull of its cost, so that each lot is dearer than the one before."""
        outputs = np.linspace(self.p_min_kw, p_max_kw, _LOTS + 1).tolist()
        costs = {p_kw: self.cost(p_kw) for p_kw in outputs}
        sold_kw, paid = (self.p_min_kw, costs[self.p_min_kw]) if self.must_run else (0.0, 0.0)
        if sold_kw:
            yield Lot(paid / sold_kw, self.row, sold_kw, forced=True)
        while ahead := [p_kw for p_kw in costs if p_kw > sold_kw + TOLERANCE_KW]:
            # Rounded, or equal prices would be ranked by the residue of the division.
            slopes = {p: round((costs[p] - paid) / (p - sold_kw), 12) for p in reversed(ahead)}
            upto_kw = min(slopes, key=slopes.__getitem__)
            yield Lot(slopes[upto_kw], self.row, upto_kw - sold_kw)
            sold_kw, paid = upto_kw, costs[upto_kw]

    def lots(self) -> list[Lot]:
        return [lot._replace(price=max(lot.price, self.floor)) for lot in self._lots]

    def asks_more(self, sold_kw: float, earned: float) -> bool:
        """Raise its price to cover its cost at the output that it could sell."""
        needed = min(self.cost(sold_kw) / sold_kw, self.book.terms.lost_load_price)
        if self.must_run or self.raises == _MOST_RAISES or earned >= needed * sold_kw - 1e-9:
            return False
        self.floor, self.raises = max(needed, self.floor), self.raises + 1
        return True


def other_sellers(book: OrderBook) -> list[Lot]:
    """The grid and storage."""
    lots = [Lot(book.terms.buy_price, GRID_PARTY, book.terms.import_kw)]
    for row, store in enumerate(book.stores, store_rows(book).start):
        lots += (Lot(float(price), row, float(p_kw)) for p_kw, price in discharge_steps(store))
    return [lot for lot in lots if lot.p_kw > TOLERANCE_KW]


def buyers(book: OrderBook, rng: np.random.Generator) -> list[Lot]:
    """In the order in which they reach a seller: the keenest first, and equals by chance."""
    first_load, blocks = load_rows(book).start, book.blocks
    in_blocks_kw = np.bincount(blocks["load"], blocks["p_kw"], len(book.demands))
    firm_kw = (book.demands["p_kw"] - in_blocks_kw).tolist()
    lots = [Lot(math.inf, row, p_kw) for row, p_kw in enumerate(firm_kw, first_load)]
    for index, (load, p_kw, price) in enumerate(blocks[["load", "p_kw", "price"]].tolist()):
        lots.append(Lot(price, first_load + load, p_kw, index))
    keener = []
    for row, store in enumerate(book.stores, store_rows(book).start):
        *own, rest = (Lot(float(price), row, float(p_kw)) for p_kw, price in charge_steps(store))
        lots.append(rest)
        keener += own
    lots = [
        Lot(math.inf, OPERATOR_PARTY, book.terms.loss_kw),
        *(lots[i] for i in rng.permutation(len(lots))),
        *keener,
    ]
    lots.append(Lot(book.terms.sell_price, GRID_PARTY, book.terms.export_kw))
    return sorted((lot for lot in lots if lot.p_kw > TOLERANCE_KW), key=lambda lot: -lot.price)
