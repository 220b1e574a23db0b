"""Many balanced load flows at once, and their slopes, for planning with them."""

from typing import NamedTuple

import numpy as np

from mgcc.grid.arrays import Complexes, Floats, Indices
from mgcc.grid.feeder import FeederError
from mgcc.grid.flow import newton
from mgcc.grid.flow.limits import Linearised
from mgcc.grid.flow.network import Network
from mgcc.grid.flow.slopes import fill_currents, fill_gradients
from mgcc.grid.flow.solver import LoadFlow
from mgcc.kernels import kernel


class FlowSeries(NamedTuple):
    """It has a row for each load flow. Where one did not converge, its numbers are NaN."""

    loss_kw: Floats
    loss_per_kw: Floats  # by bus
    loss_per_kvar: Floats
    phasors: Complexes
    v_pu: Floats  # these two are the solver's `readings`
    currents: Complexes


def solve_series(solver: LoadFlow, p_kw: Floats, q_kvar: Floats) -> FlowSeries:
    """Solve for each row of power into the buses."""
    if not np.shape(p_kw) == np.shape(q_kvar) == (len(p_kw), solver.ports):
        raise FeederError(f"p_kw and q_kvar need a column for each of {solver.ports} buses")
    net, count = solver.network, len(p_kw)
    loss_kw, v_pu = np.empty(count), np.empty((count, solver.ports))
    phasors, gradients = np.zeros((2, count, len(net.diagonal)), np.complex128)
    currents = np.empty((count, 2 * len(net.branches)), np.complex128)
    p_kw, q_kvar = np.ascontiguousarray(p_kw), np.ascontiguousarray(q_kvar)
    _solve_series(net, p_kw, q_kvar, loss_kw, gradients, phasors, v_pu, currents)
    slopes = solver.by_bus(gradients)
    slopes[np.isnan(loss_kw)] = complex(np.nan, np.nan)
    return FlowSeries(loss_kw, slopes.real, slopes.imag, phasors, v_pu, currents)


def linearise_series(
    solver: LoadFlow, phasors: Complexes, flows: Indices, limits: Floats
) -> Linearised:
    """Each of the `limits` at one of the `flows`, which are rows of `phasors` in rising order.

    The limits are as `fill_gradients` takes them.
    """
    values = np.empty(len(limits))
    gradients = np.zeros((len(limits), phasors.shape[1]), np.complex128)
    starts = flows.searchsorted(np.arange(len(phasors) + 1))
    _linearise_series(solver.network, phasors, starts, limits, values, gradients)
    return Linearised.of(values, solver.by_bus(gradients))


@kernel
def _solve_series(
    net: Network,
    p_kw: Floats,
    q_kvar: Floats,
    loss_kw: Floats,
    gradients: Complexes,
    phasors: Complexes,
    v_pu: Floats,
    currents: Complexes,
) -> None:
    loading, unused = np.empty(len(net.branches)), np.zeros(phasors.shape[1], np.complex128)
    for row in range(len(p_kw)):
        v = phasors[row]
        solved, figures = newton.solve_into(net, p_kw[row], q_kvar[row], 1.0, v, v_pu[row], loading)
        loss_kw[row] = figures[0]
        fill_currents(net, v, currents[row])
        if solved:
            newton.loss_gradients(net, v, gradients[row], unused)
            newton.sensitivities(net, v, gradients[row : row + 1])


@kernel
def _linearise_series(
    net: Network,
    phasors: Complexes,
    starts: Indices,
    limits: Floats,
    values: Floats,
    gradients: Complexes,
) -> None:
    for flow in range(len(phasors)):
        first, end = starts[flow], starts[flow + 1]
        if first < end:
            rows = gradients[first:end]
            fill_gradients(net, phasors[flow], limits[first:end], values[first:end], rows)
            newton.sensitivities(net, phasors[flow], rows)
