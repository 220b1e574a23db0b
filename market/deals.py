"""The deals of a bilateral market."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mgcc.market.quantities import Records, record_type

DEAL = record_type(round="i8", seller="i8", buyer="i8", p_kw="f8", price="f8")
# An agent goes by its row among the awards. These two parties have no row.
GRID_PARTY, OPERATOR_PARTY = -2, -1


class Deal(NamedTuple):
    round: int
    seller: int
    buyer: int
    p_kw: float
    price: float


def deal_records(deals: Sequence[Deal]) -> Records:
    records = np.zeros(len(deals), DEAL)
    for name in Deal._fields:
        records[name] = [getattr(deal, name) for deal in deals]
    return records
