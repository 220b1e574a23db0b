"""For the rules that steer storage themselves and pay no heed to what its energy is worth."""

import numpy as np

from mgcc.market.book import OrderBook
from mgcc.market.quantities import TOLERANCE_KW, Floats
from mgcc.market.rows import store_rows
from mgcc.market.rules.priority_list import priority_list


def fix_stores(book: OrderBook) -> Floats:
    """The output of each store that is scripted, flexible demand, or behind its final charge.

    NaN for the others, which the rule is free to steer.
    """
    stores = book.stores
    bound = stores["scripted"] | stores["flexible"] | (stores["spare_kw"] < TOLERANCE_KW)
    fixed_kw = np.full(len(stores), np.nan)
    if bound.any():
        fixed_kw[bound] = priority_list(book).awards["p_kw"][store_rows(book)][bound]
    return fixed_kw
