"""Steady-state security (Hatziargyriou et al. 2004, section 3.2): enough capacity to island."""

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.commitment import average_costs, hold_capacity
from mgcc.market.quantities import TOLERANCE_KW, copy_of
from mgcc.market.rows import load_rows
from mgcc.market.schedule import Schedule, demand_kw, outlet_kw


def with_must_run(book: OrderBook, adequacy: bool) -> OrderBook:
    """The book with the units held on that adequacy, or running through an outage, calls for."""
    if not (adequacy or book.terms.outage):
        return book
    book = book._replace(offers=copy_of(book.offers), stores=copy_of(book.stores))
    if adequacy:
        _commit_for_adequacy(book)
    if book.terms.outage:
        _commit_grid_former(book)
    return book


def _commit_for_adequacy(book: OrderBook) -> None:
    """Mark units as must-run until they could carry the load and its reserve without the grid.

    If they could carry only the firm load, that is the aim. If not even that, the report
    commits on price alone, and so does this.
    """
    capacity_kw = book.offers["p_max_kw"].sum() + book.stores["discharge_kw"].sum()
    whole_kw = demand_kw(book)
    for load_kw in (whole_kw, whole_kw - book.blocks["p_kw"].sum()):
        if capacity_kw >= load_kw - TOLERANCE_KW:
            hold_capacity(book, float(load_kw * (1 + book.terms.reserve)))
            return


def _commit_grid_former(book: OrderBook) -> None:
    """Hold a unit that can set an island's voltage. With none, the renewables cannot run either."""
    offers, stores = book.offers, book.stores
    batteries = ~stores["auxiliary"] & ~stores["flexible"]
    batteries &= stores["charge_kw"] + stores["discharge_kw"] > 0
    able = ~offers["renewable"] & (offers["p_max_kw"] > 0)
    able &= offers["p_min_kw"] <= demand_kw(book) + outlet_kw(book)
    if batteries.any() or (able & offers["must_run"]).any():
        return
    if able.any():
        offers["must_run"][np.where(able, average_costs(book), np.inf).argmin()] = True
    else:
        offers["p_min_kw"] = offers["p_max_kw"] = stores["discharge_kw"] = 0.0


@kernel
def shortfall_if_islanded(book: OrderBook, schedule: Schedule) -> tuple[float, float]:
    """The served load that running units and storage could not carry: in all, and firm."""
    awards = schedule.awards
    shortfall_kw, blocks_kw = 0.0, 0.0
    for i, offer in enumerate(book.offers):
        if awards[i].on:
            shortfall_kw -= offer.p_max_kw
    for store in book.stores:
        shortfall_kw -= store.discharge_kw
    for load in awards[load_rows(book)]:
        shortfall_kw -= load.p_kw
    if shortfall_kw <= TOLERANCE_KW:
        return 0.0, 0.0
    for k, block in enumerate(book.blocks):
        if not schedule.shed[k]:
            blocks_kw += block.p_kw
    return shortfall_kw, max(shortfall_kw - blocks_kw, 0.0)
