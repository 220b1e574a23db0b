"""Steady-state security (Hatziargyriou et al. 2004, section 3.2): enough capacity to island."""

import numpy as np
from numba import njit

from mgcc.market.book import OrderBook
from mgcc.market.clearing.commitment import average_costs, hold_capacity
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.schedule import Schedule, demand_kw, outlet_kw


def commit_for_adequacy(book: OrderBook) -> None:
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


def commit_grid_former(book: OrderBook) -> None:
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


@njit(cache=True)
def shortfall_if_islanded(book: OrderBook, schedule: Schedule) -> tuple[float, float]:
    """The served load that running units and storage could not carry: in all, and firm."""
    awards = schedule.awards
    shortfall_kw, blocks_kw = 0.0, 0.0
    for i, offer in enumerate(book.offers):
        if awards[i].on:
            shortfall_kw -= offer.p_max_kw
    for store in book.stores:
        shortfall_kw -= store.discharge_kw
    for i in range(len(book.demands)):
        shortfall_kw -= awards[len(book.reactive) + i].p_kw
    if shortfall_kw <= TOLERANCE_KW:
        return 0.0, 0.0
    for k, block in enumerate(book.blocks):
        if not schedule.shed[k]:
            blocks_kw += block.p_kw
    return shortfall_kw, max(shortfall_kw - blocks_kw, 0.0)
