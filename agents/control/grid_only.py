"""The yardstick for savings: what an interval would cost with all its load on the grid."""

import math
from collections.abc import Callable

import numpy as np

from mgcc.agents.control.ac_dispatch import AcDispatcher
from mgcc.agents.control.controlled_dispatch import ControlledDispatcher
from mgcc.grid.arrays import Floats, Indices, Records
from mgcc.grid.flow import newton
from mgcc.grid.flow.limits import Flow
from mgcc.grid.flow.network import Network
from mgcc.grid.flow.solver import LoadFlow
from mgcc.kernels import kernel, pinned
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.valuation import grid_only_cost
from mgcc.market.rows import load_rows, store_rows


def cost_on_grid_alone(
    dispatcher: AcDispatcher, book: OrderBook, awards: Records
) -> tuple[float, float]:
    """The cost, and the losses' part of it. All heat comes from boilers. NaN with no grid."""
    plain, terms = dispatcher.plain, book.terms
    solver, port = plain.solver, plain.port
    if terms.islanded and not terms.outage:
        return math.nan, math.nan
    solve: Callable[[Floats, Floats], Flow] = solver.solve
    if isinstance(dispatcher, ControlledDispatcher) and dispatcher.control.taps:
        solve = dispatcher.feeder.without_inverters
    elif isinstance(solver, LoadFlow) and not terms.outage:
        return _on_balanced_feeder(book, awards, port, solver.network)
    p_kw, q_kvar = np.zeros(solver.ports), np.zeros(solver.ports)
    flexible_kw = _loads_alone(book, awards, port, p_kw, q_kvar)
    flow = None if terms.outage else solve(p_kw, q_kvar)
    losses = (flow.loss_kw, flow.loss_kvar) if flow and flow.converged else (0.0, 0.0)
    return grid_only_cost(book, flexible_kw, *losses)


@pinned
@kernel
def _on_balanced_feeder(
    book: OrderBook, awards: Records, bus: Indices, network: Network
) -> tuple[float, float]:
    """The usual case in one compiled call, as it is a part of every step."""
    p_kw, q_kvar = np.zeros(len(network.node_of_bus)), np.zeros(len(network.node_of_bus))
    flexible_kw = _loads_alone(book, awards, bus, p_kw, q_kvar)
    flow = Flow(*newton.solve(network, p_kw, q_kvar, 1.0), None)
    if not flow.converged:
        return grid_only_cost(book, flexible_kw, 0.0, 0.0)
    return grid_only_cost(book, flexible_kw, flow.loss_kw, flow.loss_kvar)


@kernel
def _loads_alone(
    book: OrderBook, awards: Records, port: Indices, p_kw: Floats, q_kvar: Floats
) -> float:
    """Fill in the power into each port, and return what vehicles and heat pumps take of it."""
    flexible_kw = 0.0
    for row, store in enumerate(book.stores, store_rows(book).start):
        p_kw[port[row]] += awards[row].p_kw * store.flexible
        flexible_kw -= awards[row].p_kw * store.flexible
    for row, demand in enumerate(book.demands, load_rows(book).start):
        p_kw[port[row]] -= demand.p_kw + demand.curtailed_kw
        q_kvar[port[row]] -= (demand.p_kw + demand.curtailed_kw) * demand.kvar_per_kw
    return flexible_kw
