"""Newton-Raphson on the power mismatch, with a sparse block LU factorisation.

The unknown at each node is the relative change of its voltage, x = dV/V, which gives

    dS_i = S_i x_i + sum_j V_i conj(Y_ij V_j) conj(x_j).

Each 2-by-2 block of the Jacobian is therefore a map x -> a x + b conj(x). It is stored as the
two complex numbers (a, b), and its transpose is (conj(a), b).
"""

import numpy as np

from mgcc.grid.arrays import Complexes, Floats
from mgcc.grid.flow.network import Network
from mgcc.kernels import kernel

MAX_ITERATIONS = 30
# Convergence is quadratic, so the error left after a step this small is rounding.
LAST_STEP_PU = 1e-8
_SMALL_TURN = 0.05
FlowFigures = tuple[float, float, float, float, float]
FlowFields = tuple[bool, Complexes, Floats, Floats, float, float, float, float, float]


@kernel
def _apply(a: complex, b: complex, x: complex) -> complex:
    return a * x + b * x.conjugate()


@kernel
def _square(z: complex) -> float:
    return z.real**2 + z.imag**2


@kernel
def factorise(
    net: Network,
    v: Complexes,
    a: Complexes,
    b: Complexes,
    s: Complexes,
    stiffness: Floats | Complexes,
) -> bool:
    """Put the Jacobian's factors in `a` and `b`, with the diagonal inverted, and the power in `s`.

    `stiffness` is empty, or by node the kvar that droop takes away for each unit of Re(x).
    Its imaginary part, if any, is the kW that are added.
    False if the Jacobian is singular.
    """
    row_start, column, diagonal, y = net.row_start, net.column, net.diagonal, net.y
    position = np.empty(len(v), np.int64)
    for i in range(net.unknowns):
        power = 0j
        for k in range(row_start[i], row_start[i + 1]):
            position[column[k]] = k
            a[k] = 0j
            b[k] = v[i] * (y[k] * v[column[k]]).conjugate()
            power += b[k]
        s[i] = a[diagonal[i]] = power
        if len(stiffness):
            a[diagonal[i]] += 0.5j * stiffness[i]
            b[diagonal[i]] += 0.5j * stiffness[i]
        if net.nodes[i].held_pu > 0.0:
            # The equation for reactive power gives way to one for the magnitude, Re(x).
            for k in range(row_start[i], row_start[i + 1]):
                a[k] = (a[k] + b[k].conjugate()) / 2
                b[k] = a[k].conjugate()
            a[diagonal[i]] += 0.5j * abs(y[diagonal[i]])
            b[diagonal[i]] += 0.5j * abs(y[diagonal[i]])
        for k in range(row_start[i], diagonal[i]):
            pivot = diagonal[column[k]]
            lower_a = a[k] * a[pivot] + b[k] * b[pivot].conjugate()
            lower_b = a[k] * b[pivot] + b[k] * a[pivot].conjugate()
            a[k], b[k] = lower_a, lower_b
            for upper in range(pivot + 1, row_start[column[k] + 1]):
                target = position[column[upper]]
                a[target] -= lower_a * a[upper] + lower_b * b[upper].conjugate()
                b[target] -= lower_a * b[upper] + lower_b * a[upper].conjugate()
        k = diagonal[i]
        determinant = (a[k] * a[k].conjugate() - b[k] * b[k].conjugate()).real
        if determinant == 0.0 or not np.isfinite(determinant):
            return False
        a[k] = a[k].conjugate() * (1 / determinant)
        b[k] = b[k] * (-1 / determinant)
    return True


@kernel
def substitute(net: Network, a: Complexes, b: Complexes, x: Complexes) -> None:
    """Turn changes of power into changes of voltage. Those of the fixed nodes are given in `x`."""
    row_start, column, diagonal = net.row_start, net.column, net.diagonal
    for i in range(net.unknowns):
        for k in range(row_start[i], diagonal[i]):
            x[i] -= _apply(a[k], b[k], x[column[k]])
    for i in range(net.unknowns - 1, -1, -1):
        for k in range(diagonal[i] + 1, row_start[i + 1]):
            x[i] -= _apply(a[k], b[k], x[column[k]])
        x[i] = _apply(a[diagonal[i]], b[diagonal[i]], x[i])


@kernel
def take_step(v: Complexes, x: Complexes) -> bool:
    """True if it was small enough to be the last."""
    settled = True
    for i in range(len(v)):
        # A large turn taken along the tangent would swell the magnitude.
        if abs(x[i].imag) > _SMALL_TURN:
            v[i] *= (1 + x[i].real) * np.exp(1j * x[i].imag)
        else:
            v[i] += v[i] * x[i]
        settled &= abs(x[i].real) + abs(x[i].imag) < LAST_STEP_PU
    return settled


@kernel
def _newton(net: Network, wanted: Complexes, v: Complexes) -> bool:
    a, b = np.empty_like(net.y), np.empty_like(net.y)
    x, no_droop = np.zeros_like(v), np.empty(0)
    for _ in range(MAX_ITERATIONS):
        if not factorise(net, v, a, b, x, no_droop):
            return False
        for i in range(net.unknowns):
            x[i] = wanted[i] - x[i]
            if net.nodes[i].held_pu > 0.0:
                rise = net.nodes[i].held_pu / abs(v[i]) - 1
                x[i] = complex(x[i].real, rise * abs(net.y[net.diagonal[i]]))
        substitute(net, a, b, x)
        if take_step(v, x):
            return True
    return False


@kernel
def by_node(net: Network, p_kw: Floats, q_kvar: Floats) -> Complexes:
    """From the power into each bus."""
    wanted = np.zeros(len(net.diagonal), np.complex128)
    for bus, node in enumerate(net.node_of_bus):
        if node >= 0:
            wanted[node] += complex(p_kw[bus], q_kvar[bus])
    return wanted


@kernel
def solve_into(
    net: Network,
    p_kw: Floats,
    q_kvar: Floats,
    scale: float,
    v: Complexes,
    v_pu: Floats,
    loading: Floats,
) -> tuple[bool, FlowFigures]:
    """For the power injected at each bus, and the infeeds' voltages times `scale`.

    It always starts from the same voltages, so a result never depends on an earlier one. The
    caller brings the arrays, since handing new ones to Python takes as long as solving.
    """
    for i in range(len(v)):
        v[i] = net.nodes[i].start * scale
    converged = _newton(net, by_node(net, p_kw, q_kvar), v)
    return converged, describe(net, v, converged, v_pu, loading)


@kernel
def solve(net: Network, p_kw: Floats, q_kvar: Floats, scale: float) -> FlowFields:
    v = np.empty(len(net.diagonal), np.complex128)
    v_pu, loading = np.empty(len(net.node_of_bus)), np.empty(len(net.branches))
    converged, figures = solve_into(net, p_kw, q_kvar, scale, v, v_pu, loading)
    return (converged, v, v_pu, loading, *figures)


def flow_fields(net: Network, v: Complexes, converged: bool) -> FlowFields:
    v_pu, loading = np.empty(len(net.node_of_bus)), np.empty(len(net.branches))
    return (converged, v, v_pu, loading, *describe(net, v, converged, v_pu, loading))


@kernel
def describe(
    net: Network, v: Complexes, converged: bool, v_pu: Floats, loading: Floats
) -> FlowFigures:
    v_pu[:], loading[:] = np.nan, np.nan
    if not converged:
        v[:] = np.nan
        return np.nan, np.nan, np.nan, np.nan, np.nan

    lowest, highest, heaviest, loss = np.inf, 0.0, 0.0, 0j
    for bus, node in enumerate(net.node_of_bus):
        if node >= 0:
            v_pu[bus] = np.sqrt(_square(v[node]))
            lowest, highest = min(lowest, v_pu[bus]), max(highest, v_pu[bus])
    for i in range(len(v)):
        loss += _square(v[i]) * net.nodes[i].shunt.conjugate()
    for k, branch in enumerate(net.branches):
        if branch.start >= 0:
            inner, v_end = v[branch.start] * branch.turn, v[branch.end]
            through = branch.y * (inner - v_end)
            loss += (inner - v_end) * through.conjugate()
            loss += (_square(inner) * branch.y_start + _square(v_end) * branch.y_end).conjugate()
            if branch.end_kva < np.inf:
                into = _square((through + branch.y_start * inner) * branch.turn)
                out = _square(through - branch.y_end * v_end)
                loading[k] = np.sqrt(max(into / branch.start_kva**2, out / branch.end_kva**2))
                heaviest = max(heaviest, loading[k])
    return loss.real, loss.imag, lowest, highest, heaviest


@kernel
def loss_gradients(net: Network, v: Complexes, active: Complexes, reactive: Complexes) -> None:
    """Fill in d/dx of the active and the reactive losses, which are sums of terms c·Vi·conj(Vj)."""
    for node in range(len(v)):
        _add_term(
            active, reactive, node, node, _square(v[node]) * net.nodes[node].shunt.conjugate()
        )
    for branch in net.branches:
        i, j = branch.start, branch.end
        if i >= 0:
            inner, y = v[i] * branch.turn, branch.y.conjugate()
            _add_term(active, reactive, i, i, _square(inner) * (y + branch.y_start.conjugate()))
            _add_term(active, reactive, j, j, _square(v[j]) * (y + branch.y_end.conjugate()))
            _add_term(active, reactive, i, j, -y * inner * v[j].conjugate())
            _add_term(active, reactive, j, i, -y * v[j] * inner.conjugate())


@kernel
def _add_term(active: Complexes, reactive: Complexes, i: int, j: int, term: complex) -> None:
    active[i] += term.conjugate()
    active[j] += term
    reactive[i] += 1j * term.conjugate()
    reactive[j] -= 1j * term


@kernel
def sensitivities(net: Network, v: Complexes, gradients: Complexes) -> None:
    """Turn each row of d/dx, in place, into d/dP + j d/dQ by solving with the transpose."""
    stiff_sensitivities(net, v, gradients, np.empty(0))


@kernel
def stiff_sensitivities(
    net: Network, v: Complexes, gradients: Complexes, stiffness: Floats | Complexes
) -> None:
    """As `sensitivities`, where injections follow the voltage with this `stiffness`."""
    row_start, column, diagonal = net.row_start, net.column, net.diagonal
    a, b = np.empty_like(net.y), np.empty_like(net.y)
    if not factorise(net, v, a, b, np.empty_like(v), stiffness):
        raise ArithmeticError("the Jacobian is singular at this operating point")
    for x in gradients:
        for i in range(net.unknowns):
            x[i] = _apply(a[diagonal[i]].conjugate(), b[diagonal[i]], x[i])
            for k in range(diagonal[i] + 1, row_start[i + 1]):
                x[column[k]] -= _apply(a[k].conjugate(), b[k], x[i])
        x[net.unknowns :] = 0j
        for i in range(net.unknowns - 1, -1, -1):
            for k in range(row_start[i], diagonal[i]):
                x[column[k]] -= _apply(a[k].conjugate(), b[k], x[i])
