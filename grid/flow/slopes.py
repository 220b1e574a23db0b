"""The currents in a balanced load flow, and how its limits depend on its voltages."""

import numpy as np

from mgcc.grid.arrays import Complexes, Floats
from mgcc.grid.flow.limits import Kind
from mgcc.grid.flow.network import Network
from mgcc.kernels import kernel

SIGNS: dict[Kind, float] = {"low": -1.0, "high": 1.0, "current": 0.0}


@kernel
def _current_parts(net: Network, v: Complexes, element: int) -> tuple[complex, complex]:
    """What the voltage at a branch's start adds to a current, and what that at its end does."""
    count = len(net.branches)
    branch = net.branches[element % count]
    inner, v_end = v[branch.start] * branch.turn, v[branch.end]
    if element < count:
        scale = branch.turn.conjugate() * (1 / branch.start_kva)
        return (branch.y + branch.y_start) * inner * scale, -branch.y * v_end * scale
    scale = 1 / branch.end_kva + 0j
    return -branch.y * inner * scale, (branch.y + branch.y_end) * v_end * scale


@kernel
def fill_currents(net: Network, v: Complexes, currents: Complexes) -> None:
    """As shares of their ratings: at the start of every branch, and then at the end of each."""
    for element in range(len(currents)):
        by_start, by_end = _current_parts(net, v, element)
        currents[element] = by_start + by_end


@kernel
def fill_gradients(
    net: Network, v: Complexes, limits: Floats, values: Floats, gradients: Complexes
) -> None:
    """Each of the `limits` is its entry in `SIGNS`, its element and its angle.

    A change x = dV/V of the nodes moves a quantity by Re(conj(gradient) · x).
    """
    for row in range(len(limits)):
        sign, element, angle = limits[row, 0], int(limits[row, 1]), limits[row, 2]
        if sign:
            node = net.node_of_bus[element]
            values[row] = sign * abs(v[node]) if node >= 0 else np.nan
            gradients[row, node] = values[row]
            continue
        by_start, by_end = _current_parts(net, v, element)
        branch, turn = net.branches[element % len(net.branches)], np.cos(angle) - 1j * np.sin(angle)
        values[row] = ((by_start + by_end) * turn).real
        gradients[row, branch.start] += (by_start * turn).conjugate()
        gradients[row, branch.end] += (by_end * turn).conjugate()
