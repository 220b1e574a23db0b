"""Voltage and thermal limits, and their linear form around an AC solution."""

import cmath
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from mgcc.grid.arrays import Complexes, Floats
from mgcc.grid.flow import newton
from mgcc.grid.flow.solver import Flow, LoadFlow

_ROUNDING = 1e-9
_NEW_LIMITS_OF_A_KIND = 20  # neighbours of the worst are mostly cured with them


@dataclass(frozen=True)
class VoltageBand:
    v_min_pu: float = 0.95
    v_max_pu: float = 1.05

    def holds(self, flow: Flow) -> bool:
        """Whether the flow converged within this band and within every branch's rating."""
        return flow.converged and not (
            flow.v_min_pu < self.v_min_pu - _ROUNDING
            or flow.v_max_pu > self.v_max_pu + _ROUNDING
            or flow.max_loading > 1 + _ROUNDING
        )

    def excess(self, flow: Flow) -> float:
        """All violations added up, a voltage in half-widths of the band, a current in ratings."""
        if not flow.converged:
            return np.inf
        outside = np.fmax(np.fmax(self.v_min_pu - flow.v_pu, flow.v_pu - self.v_max_pu), 0)
        half_width = (self.v_max_pu - self.v_min_pu) / 2
        return float(outside.sum() / half_width + np.fmax(flow.loading - 1, 0).sum())


class Limit(NamedTuple):
    """One side of a bus's band, or one tangent of the circle that a branch's current stays in."""

    kind: Literal["low", "high", "current"]
    element: int
    angle: float = 0.0


class Linearised(NamedTuple):
    """A quantity near one AC solution: its value there and its slopes for power into each bus."""

    value: float
    per_kw: Floats
    per_kvar: Floats


def broken_limits(solver: LoadFlow, flow: Flow, band: VoltageBand) -> list[Limit]:
    """The worst violations of each kind."""
    limits = [Limit("low", bus) for bus in _worst(band.v_min_pu - flow.v_pu)]
    limits += [Limit("high", bus) for bus in _worst(flow.v_pu - band.v_max_pu)]
    for index in _worst(flow.loading - 1):
        start, end, y, ratio, _ = solver.network.branches[index]
        current = y * (flow.phasors[start] / ratio - flow.phasors[end])
        limits.append(Limit("current", index, cmath.phase(current)))
    return limits


def linearise_limits(
    solver: LoadFlow, flow: Flow, band: VoltageBand, limits: list[Limit]
) -> list[Linearised]:
    """By how much each limit is exceeded, in per unit of voltage or of rated current."""
    v = flow.phasors
    gradients = np.zeros((len(limits), len(v)), np.complex128)
    excess = []
    for gradient, (kind, element, angle) in zip(gradients, limits, strict=True):
        if kind == "current":
            start, end, y, ratio, rating_kva = solver.network.branches[element]
            along = y * cmath.rect(1 / rating_kva, -angle)
            gradient[start] += np.conj(along * v[start] / ratio)
            gradient[end] -= np.conj(along * v[end])
            excess.append(gradient.sum().real - 1)
        else:
            sign, bound = (-1, band.v_min_pu) if kind == "low" else (1, band.v_max_pu)
            gradient[solver.network.node_of_bus[element]] = sign * flow.v_pu[element]
            excess.append(sign * (flow.v_pu[element] - bound))
    return _by_bus(solver, flow, excess, gradients)


def linearise_losses(solver: LoadFlow, flow: Flow) -> list[Linearised]:
    """The active and the reactive losses."""
    net, v = solver.network, flow.phasors
    infeed_row = slice(net.row_start[-2], None)
    gradient = np.zeros_like(v)
    neighbours = net.column[infeed_row]
    gradient[neighbours] = v[-1] * np.conj(net.y[infeed_row] * v[neighbours])
    # These are the slopes of the infeed's power; the losses are that plus what is injected.
    active, reactive = _by_bus(
        solver, flow, [flow.loss_kw, flow.loss_kvar], np.array([gradient, -1j * gradient])
    )
    beyond_infeed = solver.supplied & (net.node_of_bus != len(v) - 1)
    active.per_kw[beyond_infeed] += 1
    reactive.per_kvar[beyond_infeed] += 1
    return [active, reactive]


def _worst(excess: Floats) -> list[int]:
    broken = np.flatnonzero(excess > _ROUNDING)
    ranked = broken[np.argsort(-excess[broken], kind="stable")]
    return [int(index) for index in ranked[:_NEW_LIMITS_OF_A_KIND]]


def _by_bus(
    solver: LoadFlow, flow: Flow, values: list[float], gradients: Complexes
) -> list[Linearised]:
    newton.sensitivities(solver.network, flow.phasors, gradients)
    slopes = gradients[:, solver.network.node_of_bus] * solver.supplied
    return [
        Linearised(float(value), row.real.copy(), row.imag.copy())
        for value, row in zip(values, slopes, strict=True)
    ]
