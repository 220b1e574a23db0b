"""A price for each bus, from the AC solution that was dispatched."""

import numpy as np

from mgcc.agents.control.ac_dispatch import AcDispatcher, Dispatch, Status
from mgcc.grid.arrays import Floats
from mgcc.grid.flow.limits import VoltageBand, broken_limits
from mgcc.market.book import OrderBook
from mgcc.market.pricing.nodal import shadow_prices
from mgcc.market.schedule import Schedule

PARTS = ("energy_price", "loss_price", "congestion_price")
# Redispatch ends this near to a limit that binds.
_BINDING_PU, _BINDING_LOADING = 1e-4, 1e-3


def bus_prices(
    dispatcher: AcDispatcher,
    book: OrderBook,
    cleared: Schedule,
    dispatch: Dispatch,
    price: float,
) -> Floats:
    """By bus, each of `PARTS`. NaN where there is no voltage or no price."""
    solver, flow = dispatcher.solver_for(book, dispatch.schedule), dispatch.flow
    parts = np.full((solver.ports, len(PARTS)), np.nan)
    live = ~np.isnan(flow.v_pu)
    if np.isnan(price) or not live.any():
        return parts
    limits = []
    band = dispatcher.band
    if dispatch.status is Status.REDISPATCHED and band.holds(flow):
        inner = VoltageBand(band.v_min_pu + _BINDING_PU, band.v_max_pu - _BINDING_PU)
        limits = broken_limits(solver, flow, inner, 1 - _BINDING_LOADING)
    p_kw, q_kvar, _, _ = dispatcher.injections(dispatch.schedule.awards)
    *slopes, loss_kw, _ = solver.linearise(flow, p_kw, q_kvar, limits)
    losses, *rows = (dispatcher.over_agents(each, p_kw, q_kvar) for each in (loss_kw, *slopes))
    shadow = shadow_prices(book, cleared, dispatch.schedule, price, dispatch.grid_kw, losses, rows)
    per_kw = np.array([slope.per_kw for slope in slopes]).reshape(-1, solver.ports)
    parts[:, 0] = shadow.energy
    parts[:, 1] = 0.0 - shadow.losses * loss_kw.per_kw
    parts[:, 2] = 0.0 - shadow.limits @ per_kw
    parts[~live] = np.nan
    return parts
