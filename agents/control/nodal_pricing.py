"""A price for each bus: what one more kWh there would cost, given the commitment."""

import numpy as np

from mgcc.agents.control.ac_dispatch import AcDispatcher, Dispatch, Status
from mgcc.agents.control.feeder_check import FeederCheck
from mgcc.grid.arrays import Floats
from mgcc.market.book import OrderBook
from mgcc.market.costs import asking_price
from mgcc.market.formulation.moves import needs_commitment
from mgcc.market.quantities import copy_of
from mgcc.market.rows import source_rows
from mgcc.market.schedule import unserved_kw

PARTS = ("energy_price", "loss_price", "congestion_price")
_ROOM_KW = 1e-4  # less room than this is none


def bus_prices(
    dispatcher: AcDispatcher, book: OrderBook, dispatch: Dispatch, price: float
) -> Floats:
    """By bus, each of `PARTS`. NaN where there is no voltage or no price."""
    buses = len(dispatch.flow.v_pu)
    parts = np.full((buses, len(PARTS)), np.nan)
    live, terms = ~np.isnan(dispatch.flow.v_pu), book.terms
    if np.isnan(price) or not live.any():
        return parts
    parts[:] = price, 0.0, 0.0
    is_cut = dispatch.local is not None and bool(dispatch.local.cut_kw.any())
    congested = dispatch.status is Status.REDISPATCHED or is_cut
    if unserved_kw(dispatch.schedule.awards) == 0 and (congested or live.sum() > 1):
        found = None
        if congested or not _grid_is_marginal(book, dispatch, *_unused_savings(book, dispatch)):
            check = FeederCheck(dispatcher, optimal=True)
            found = check.prices(_at_marginal_values(book), dispatch, price)
        if found:
            parts[:, 0], parts[:, 1] = found.energy, found.losses[:buses]
            parts[:, 2] = (found.currents + found.voltages)[:buses]
            # What lies below this is the solver's rounding.
            parts[np.abs(parts) < 1e-7 * np.abs(parts).max()] = 0.0
        else:
            solver = dispatcher.solver_at(book, dispatch)
            p_kw, q_kvar, _, _ = dispatcher.injections(dispatch.schedule.awards)
            active, reactive = solver.linearise(dispatch.flow, p_kw, q_kvar, []).per_kw
            if _grid_is_marginal(book, dispatch):
                parts[:, 0] = terms.buy_price if dispatch.grid_kw > 0 else terms.sell_price
            per_kwh = parts[0, 0] * active + terms.reactive_price * reactive
            parts[:, 1] -= per_kwh[:buses]
    parts[~live] = np.nan
    return parts


def _grid_is_marginal(
    book: OrderBook, dispatch: Dispatch, less_kw: float = 0.0, more_kw: float = 0.0
) -> bool:
    """Whether the exchange is free to move, with or without losses, and this much either way."""
    terms, grid_kw = book.terms, dispatch.grid_kw
    exchanges = (dispatch.schedule.grid_kw, grid_kw - less_kw, grid_kw + more_kw)
    importing = all(_ROOM_KW < kw < terms.import_kw - _ROOM_KW for kw in exchanges)
    return importing or all(_ROOM_KW < -kw < terms.export_kw - _ROOM_KW for kw in exchanges)


def _unused_savings(book: OrderBook, dispatch: Dispatch) -> tuple[float, float]:
    """The kW that sources could add below the grid's price, and those that they give above it.

    A heuristic may leave either, and so much that the optimum no longer trades at that price.
    """
    offers, awards = book.offers, dispatch.schedule.awards[source_rows(book)]
    price = book.terms.buy_price if dispatch.grid_kw > 0 else book.terms.sell_price
    p_kw, asks = awards["p_kw"], 2 * offers["a"] * awards["p_kw"] + offers["b"]
    for i in np.flatnonzero(offers["curve_points"]):
        asks[i] = asking_price(offers[i], book.curves[i], p_kw[i])
    cheap = (asks < price) & (awards["on"] | ~needs_commitment(book))
    dear = (asks > price) & awards["on"]
    return float((offers["p_max_kw"] - p_kw) @ cheap), float((p_kw - offers["p_min_kw"]) @ dear)


def _at_marginal_values(book: OrderBook) -> OrderBook:
    """Without the keenness of each store's planned step, which only breaks ties.

    A store whose plan lies inside its range is at the margin there. Its marginal value is the
    price of the step just below its plan.
    """
    stores = copy_of(book.stores)
    plan_kw = stores["plan_kw"]
    charging = (plan_kw < 0) & (-plan_kw < stores["charge_kw"] - _ROOM_KW)
    giving = (plan_kw > 0) & (plan_kw < stores["discharge_kw"] - _ROOM_KW)
    stores["plan_price"][charging] = stores["charge_price"][charging]
    stores["discharge_price"][giving] = stores["plan_price"][giving]
    return book._replace(stores=stores)
