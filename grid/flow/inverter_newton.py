"""Newton-Raphson with the inverters' curves among its equations, on a balanced feeder."""

import numpy as np

from mgcc.grid.arrays import Complexes, Floats, Indices, Records
from mgcc.grid.flow import newton
from mgcc.grid.flow.inverters import (
    Inverters,
    Progress,
    held_back_kva,
    past_stalls,
    respond,
    step_share,
)
from mgcc.grid.flow.network import Network
from mgcc.kernels import kernel

_MOST_WHOLE_STEPS = 2 * newton.MAX_ITERATIONS
_SHORT_STEPS, _SHORT_STEPS_PER_INVERTER = 200, 20  # each passes at least one corner of a curve


@kernel(nogil=True)
def solve_into(
    net: Network,
    inverters: Inverters,
    node: Indices,
    states: Records,
    p_kw: Floats,
    q_kvar: Floats,
    scale: float,
    v: Complexes,
    v_pu: Floats,
    loading: Floats,
) -> tuple[bool, newton.FlowFigures]:
    """As `newton.solve_into`, with each inverter at its `node`. It leaves their `states` solved.

    The powers go on after the buses with the inverters' set-points. The losses include what the
    inverters fall short of those.
    """
    take_set_points(states, p_kw, q_kvar)
    for i in range(len(v)):
        v[i] = net.nodes[i].start * scale
    converged = _newton(net, inverters, node, states, newton.by_node(net, p_kw, q_kvar), v)
    _respond_at(inverters, node, states, v)
    loss_kw, loss_kvar, lowest, highest, heaviest = newton.describe(
        net, v, converged, v_pu, loading
    )
    held_kva = held_back_kva(states)
    return converged, (
        loss_kw + held_kva.real,
        loss_kvar + held_kva.imag,
        lowest,
        highest,
        heaviest,
    )


@kernel
def take_set_points(states: Records, p_kw: Floats, q_kvar: Floats) -> None:
    """From the last of the ports."""
    first = len(p_kw) - len(states)
    for i, state in enumerate(states):
        state.set_kw, state.set_kvar = p_kw[first + i], q_kvar[first + i]


@kernel
def _respond_at(inverters: Inverters, node: Indices, states: Records, v: Complexes) -> None:
    for i, state in enumerate(states):
        state.active &= node[i] >= 0
        state.v_pu = np.sqrt(v[node[i]].real ** 2 + v[node[i]].imag ** 2)
    respond(inverters, states)


@kernel
def _fill_stiffness(node: Indices, states: Records, stiffness: Complexes) -> None:
    stiffness[:] = 0j
    for i, state in enumerate(states):
        if node[i] >= 0:
            stiffness[node[i]] += 1j * state.v_pu * state.kva_per_pu


@kernel
def _newton(
    net: Network,
    inverters: Inverters,
    node: Indices,
    states: Records,
    wanted: Complexes,
    v: Complexes,
) -> bool:
    a, b = np.empty_like(net.y), np.empty_like(net.y)
    x, stiffness, mismatch = np.zeros_like(v), np.empty_like(v), np.zeros_like(v)
    step_pu, slot = np.empty(len(states)), np.where(node < net.unknowns, node, -1)
    whole_steps, progress = 0, Progress(np.inf, 0, 0)
    for _ in range(_SHORT_STEPS + _SHORT_STEPS_PER_INVERTER * len(states)):
        _respond_at(inverters, node, states, v)
        _fill_stiffness(node, states, stiffness)
        if whole_steps == _MOST_WHOLE_STEPS or not newton.factorise(net, v, a, b, x, stiffness):
            return False
        for i in range(net.unknowns):
            mismatch[i] = wanted[i] - x[i]
        for i, state in enumerate(states):
            if slot[i] >= 0:
                mismatch[slot[i]] += complex(state.p_kw, state.q_kvar)
        for i in range(net.unknowns):
            x[i] = mismatch[i]
        newton.substitute(net, a, b, x)
        for i, state in enumerate(states):
            step_pu[i] = state.v_pu * x[node[i]].real
        share, straight = step_share(inverters, states, slot, mismatch, step_pu)
        is_unstable = not straight and _is_unstable(net, a, b)
        share, progress = past_stalls(share, mismatch, is_unstable, progress)
        whole_steps += share == 1.0
        if _take_step(v, x, share) and straight:
            return True
    return False


@kernel
def _is_unstable(net: Network, a: Complexes, b: Complexes) -> bool:
    """Whether the determinant has the other sign than that of a feeder with no load."""
    flipped = False
    for k in net.diagonal[: net.unknowns]:
        flipped ^= a[k].real ** 2 + a[k].imag ** 2 > b[k].real ** 2 + b[k].imag ** 2
    return flipped


@kernel
def _take_step(v: Complexes, x: Complexes, share: float) -> bool:
    """True if it was small enough to be the last.

    Each magnitude ends just where the step was tried, which matters on a steep curve.
    """
    settled = True
    for i in range(len(v)):
        rise, turn = share * x[i].real, share * x[i].imag
        v[i] *= complex(1.0, turn) * ((1 + rise) / np.sqrt(1 + turn**2))
        settled &= abs(x[i].real) + abs(x[i].imag) < newton.LAST_STEP_PU
    return settled


@kernel
def sensitivities(
    net: Network,
    inverters: Inverters,
    node: Indices,
    states: Records,
    v: Complexes,
    gradients: Complexes,
) -> None:
    """As `newton.sensitivities`, with the answer of every curve. The last two rows are losses."""
    _respond_at(inverters, node, states, v)
    stiffness = np.empty_like(v)
    _fill_stiffness(node, states, stiffness)
    for i in range(len(v)):
        gradients[-2, i] -= stiffness[i].imag
        gradients[-1, i] += stiffness[i].real
    newton.stiff_sensitivities(net, v, gradients, stiffness)
