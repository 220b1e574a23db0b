"""How a feeder's losses depend on power, for planning with them."""

from typing import NamedTuple

import numpy as np

from mgcc.grid.arrays import Floats, Indices
from mgcc.grid.feeder import FeederError
from mgcc.grid.flow import newton
from mgcc.grid.flow.limits import Flow
from mgcc.grid.flow.network import Network
from mgcc.grid.flow.solver import LoadFlow
from mgcc.kernels import kernel

_NUDGE_KW = 1.0


def loss_curvature(solver: LoadFlow, buses: Indices) -> Floats:
    """The second derivatives of the losses in kW, for the power into each pair of these buses.

    They are twice the resistance that the two paths to the infeed share, over the voltage squared.
    So they hardly change with the load, and hold for reactive power too.
    """
    distinct, place = np.unique(buses, return_inverse=True)
    p_kw = np.zeros((len(distinct) + 1, solver.ports))
    p_kw[np.arange(len(distinct)), distinct] = _NUDGE_KW
    slopes = solve_series(solver, p_kw, np.zeros_like(p_kw)).loss_per_kw[:, distinct]
    change = np.nan_to_num(slopes[:-1] - slopes[-1]) / _NUDGE_KW
    # Finite differences leave it a little short of symmetric and convex.
    values, vectors = np.linalg.eigh((change + change.T) / 2)
    curvature: Floats = ((vectors * values.clip(min=0)) @ vectors.T)[np.ix_(place, place)]
    return curvature


class FlowSeries(NamedTuple):
    """Many load flows, a row for each. Where one did not converge, its numbers are NaN."""

    loss_kw: Floats
    loss_kvar: Floats
    loss_per_kw: Floats  # by bus
    loss_per_kvar: Floats
    v_min_pu: Floats
    v_max_pu: Floats
    max_loading: Floats


def solve_series(solver: LoadFlow, p_kw: Floats, q_kvar: Floats) -> FlowSeries:
    """Solve for each row of power into the buses."""
    if not np.shape(p_kw) == np.shape(q_kvar) == (len(p_kw), solver.ports):
        raise FeederError(f"p_kw and q_kvar need a column for each of {solver.ports} buses")
    figures, slopes = np.full((5, len(p_kw)), np.nan), np.full((2, *np.shape(p_kw)), np.nan)
    p_kw, q_kvar = np.ascontiguousarray(p_kw), np.ascontiguousarray(q_kvar)
    _solve_series(solver.network, p_kw, q_kvar, figures, slopes)
    return FlowSeries(*figures[:2], *slopes, *figures[2:])


@kernel
def _solve_series(
    net: Network, p_kw: Floats, q_kvar: Floats, figures: Floats, slopes: Floats
) -> None:
    for row in range(len(p_kw)):
        flow = Flow(*newton.solve(net, p_kw[row], q_kvar[row], 1.0), None)
        if not flow.converged:
            continue
        figures[0, row], figures[1, row] = flow.loss_kw, flow.loss_kvar
        figures[2, row], figures[3, row] = flow.v_min_pu, flow.v_max_pu
        figures[4, row] = flow.max_loading
        gradients = np.zeros((2, len(flow.phasors)), np.complex128)
        newton.loss_gradients(net, flow.phasors, gradients[0], gradients[1])
        newton.sensitivities(net, flow.phasors, gradients[:1])
        for bus, node in enumerate(net.node_of_bus):
            slope = gradients[0, node] if node >= 0 else 0j
            slopes[0, row, bus], slopes[1, row, bus] = slope.real, slope.imag
