"""Voltage and thermal limits, and what a solver must offer for them to be held."""

import cmath
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from mgcc.grid.arrays import Complexes, Flags, Floats, Indices

ROUNDING = 1e-9
_NEW_LIMITS_OF_A_KIND = 20  # neighbours of the worst are mostly cured with them
Kind = Literal["low", "high", "current"]


class Flow(NamedTuple):
    """One solution of the load flow. If it did not converge, every number in it is NaN.

    Attributes:
        converged: Whether a solution was found.
        phasors: The complex voltages, in the solver's own order.
        v_pu: The voltage of each bus in per unit; NaN for one that is not supplied.
        loading: The current of each branch as a share of its rating; NaN if unrated or dead.
        loss_kw, loss_kvar: The losses of the whole feeder.
        v_min_pu, v_max_pu, max_loading: The extremes of `v_pu` and `loading`.
        by_phase: With three phases, a row for each bus: its three voltages and their unbalance.
    """

    converged: bool
    phasors: Complexes
    v_pu: Floats
    loading: Floats
    loss_kw: float
    loss_kvar: float
    v_min_pu: float
    v_max_pu: float
    max_loading: float
    by_phase: Floats | None = None


@dataclass(frozen=True)
class VoltageBand:
    v_min_pu: float = 0.95
    v_max_pu: float = 1.05

    def holds(self, flow: Flow) -> bool:
        """Whether the flow converged within this band and within every branch's rating."""
        return flow.converged and not (
            flow.v_min_pu < self.v_min_pu - ROUNDING
            or flow.v_max_pu > self.v_max_pu + ROUNDING
            or flow.max_loading > 1 + ROUNDING
        )

    def excess(self, flow: Flow) -> float:
        """All violations added up, a voltage in half-widths of the band, a current in ratings."""
        if not flow.converged:
            return np.inf
        v_pu = flow.v_pu if flow.by_phase is None else flow.by_phase[:, :3]
        outside = np.fmax(np.fmax(self.v_min_pu - v_pu, v_pu - self.v_max_pu), 0)
        half_width = (self.v_max_pu - self.v_min_pu) / 2
        return float(outside.sum() / half_width + np.fmax(flow.loading - 1, 0).sum())


class Limit(NamedTuple):
    """One side of a voltage's band, or one tangent of the circle that a current stays in."""

    kind: Kind
    element: int  # among the solver's `readings`
    angle: float = 0.0


class Linearised(NamedTuple):
    """Quantities near an AC solution. Each has its value there, and a row of slopes by port."""

    values: Floats
    per_kw: Floats
    per_kvar: Floats

    @classmethod
    def of(cls, values: Floats, slopes: Complexes) -> "Linearised":
        """From the slopes per kW, plus j times those per kvar."""
        return cls(values, slopes.real, slopes.imag)

    def rows(self, which: slice | Indices | Flags) -> "Linearised":
        return Linearised(self.values[which], self.per_kw[which], self.per_kvar[which])


class Solver(Protocol):
    """Power enters at ports: the buses, or for three phases each way of connecting to one."""

    ports: int
    tolerance_kw: float

    def solve(self, p_kw: Floats, q_kvar: Floats) -> Flow: ...

    def unsolved(self) -> Flow: ...

    def readings(self, flow: Flow) -> tuple[Floats, Complexes]:
        """Every voltage, and every current as a share of its rating; NaN where there is none."""

    def linearise(
        self, flow: Flow, p_kw: Floats, q_kvar: Floats, limits: list[Limit]
    ) -> Linearised:
        """The `measure` of each limit, and then the active and the reactive losses."""


def broken_limits(
    flow: Flow, readings: tuple[Floats, Complexes], band: VoltageBand, max_loading: float
) -> list[Limit]:
    """The worst violations of each kind."""
    (v_pu, currents), broken = readings, []
    if flow.v_min_pu < band.v_min_pu:
        broken += [Limit("low", i) for i in _worst(band.v_min_pu - v_pu)]
    if flow.v_max_pu > band.v_max_pu:
        broken += [Limit("high", i) for i in _worst(v_pu - band.v_max_pu)]
    if flow.max_loading > max_loading:
        overloaded = _worst(np.abs(currents) - max_loading)
        broken += [Limit("current", i, cmath.phase(currents[i])) for i in overloaded]
    return broken


def measure(readings: tuple[Floats, Complexes], limits: list[Limit]) -> Floats:
    """For each limit, the quantity that must stay at or below its `bounds`."""
    v_pu, currents = readings
    return np.array(
        [
            (currents[element] * np.exp(-1j * angle)).real
            if kind == "current"
            else v_pu[element] * (1 if kind == "high" else -1)
            for kind, element, angle in limits
        ]
    )


def bounds(band: VoltageBand, limits: list[Limit]) -> Floats:
    by_kind = {"low": -band.v_min_pu, "high": band.v_max_pu, "current": 1.0}
    return np.array([by_kind[limit.kind] for limit in limits])


def _worst(excess: Floats) -> list[int]:
    broken = (excess > ROUNDING).nonzero()[0]
    if len(broken) > 1:
        broken = broken[(-excess[broken]).argsort(kind="stable")[:_NEW_LIMITS_OF_A_KIND]]
    worst: list[int] = broken.tolist()
    return worst
