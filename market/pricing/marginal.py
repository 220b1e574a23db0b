"""The market price of a schedule, whichever rule made it."""

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.book import OrderBook
from mgcc.market.costs import asking_price
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.rows import store_rows
from mgcc.market.schedule import Schedule, unserved_kw
from mgcc.market.storage_steps import price_below


@kernel
def marginal_price(book: OrderBook, schedule: Schedule, heat_price: float) -> float:
    """The price of the last kWh, given the commitment; NaN if no energy changes hands."""
    awards, terms, grid_kw = schedule.awards, book.terms, schedule.exchange[0]
    importing, exporting = grid_kw > TOLERANCE_KW, grid_kw < -TOLERANCE_KW
    may_import = grid_kw < terms.import_kw - TOLERANCE_KW
    may_export = grid_kw > TOLERANCE_KW - terms.export_kw
    if importing and may_import:
        return terms.buy_price
    if exporting and may_export:
        return terms.sell_price

    traded, price, price_at_minimum = importing, -np.inf, -np.inf
    for i, offer in enumerate(book.offers):
        award = awards[i]
        if award.p_kw > TOLERANCE_KW:
            traded = True
            ask = asking_price(offer, book.curves[i], award.p_kw)
            if (
                award.heat_kw > 0.0
                and award.heat_kw >= offer.heat_ratio * award.p_kw - TOLERANCE_KW
            ):
                ask -= offer.heat_ratio * heat_price
            price_at_minimum = max(price_at_minimum, ask)
            if award.p_kw > offer.p_min_kw + TOLERANCE_KW:
                price = max(price, ask)
    for row, store in enumerate(book.stores, store_rows(book).start):
        traded |= awards[row].p_kw > TOLERANCE_KW
        price = max(price, price_below(store, awards[row].p_kw))
    if not traded:
        return np.nan
    for k, block in enumerate(book.blocks):
        if schedule.shed[k]:
            price = max(price, block.price)
    if importing:
        price = max(price, terms.buy_price)
    elif may_export:
        price = max(price, terms.sell_price)
    if unserved_kw(awards) > 0.0:
        return max(price, terms.lost_load_price)
    if price == -np.inf:
        price = price_at_minimum
    if exporting:
        return min(price, terms.sell_price)
    return min(price, terms.buy_price) if may_import else price
