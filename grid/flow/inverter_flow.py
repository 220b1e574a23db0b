"""The load flow of a feeder whose inverters follow curves."""

from typing import Protocol

import numpy as np

from mgcc.grid.arrays import Complexes, Floats, Indices, Records
from mgcc.grid.flow import inverter_newton
from mgcc.grid.flow.inverters import SET_POINT, Inverters
from mgcc.grid.flow.limits import Flow, Limit, Linearised, Solver
from mgcc.grid.flow.solver import LoadFlow
from mgcc.kernels import pinned

_solve = pinned(inverter_newton.solve_into)


class InverterNetwork(Protocol):
    """Inverters on one state of a feeder. Powers are by port, as for `InverterFlow`."""

    inverters: Inverters
    port: Indices  # of each, as `plain` counts
    # By inverter: the voltages among the `readings` that it measures, and the weight of each.
    sensors: Indices
    weights: Floats

    @property
    def plain(self) -> Solver:
        """The load flow without curves."""

    def solve(
        self, states: Records, p_kw: Floats, q_kvar: Floats, infeed_pu: float | None
    ) -> Flow: ...

    def slopes(
        self, states: Records, flow: Flow, p_kw: Floats, q_kvar: Floats, limits: list[Limit]
    ) -> tuple[Floats, Complexes]:
        """The quantities of `linearise`, with their slopes for the ports of `plain`."""


class InverterFlow:
    """A `Solver` with one more port for each inverter, at which its set-points go in.

    What an inverter falls short of its set-points counts among the losses, so set-points and
    losses balance as they do without curves. Every slope includes the answer of all the curves.
    """

    def __init__(self, network: InverterNetwork, states: Records) -> None:
        """`states` says whose curves apply, and gets the outputs of each solution."""
        self.network, self.states, plain = network, states, network.plain
        self.ports, self.tolerance_kw = plain.ports + len(states), plain.tolerance_kw

    def solve(self, p_kw: Floats, q_kvar: Floats, infeed_pu: float | None = None) -> Flow:
        """Only a balanced feeder takes another voltage at its infeed."""
        return self.network.solve(self.states, p_kw, q_kvar, infeed_pu)

    def unsolved(self) -> Flow:
        return self.network.plain.unsolved()

    def readings(self, flow: Flow) -> tuple[Floats, Complexes]:
        return self.network.plain.readings(flow)

    def linearise(
        self, flow: Flow, p_kw: Floats, q_kvar: Floats, limits: list[Limit]
    ) -> Linearised:
        network, states = self.network, self.states
        inverter_newton.take_set_points(states, p_kw, q_kvar)
        values, slopes = network.slopes(states, flow, p_kw, q_kvar, limits)
        follows, at_port = states["kva_per_kw"], slopes[:, network.port]
        on_curve = states["active"] & (network.inverters.settings["mode"] != SET_POINT)
        own = (at_port.conj() * follows).real + 1j * at_port.imag * ~on_curve
        own[-2] += 1 - follows.real
        own[-1] += 1j * on_curve - follows.imag
        return Linearised.of(values, np.hstack([slopes, own]))


class BalancedInverters:
    """The `InverterNetwork` of a balanced feeder."""

    def __init__(self, plain: LoadFlow, inverters: Inverters, port: Indices) -> None:
        self.plain, self.inverters, self.port = plain, inverters, port
        self.node = plain.network.node_of_bus[port]
        self.sensors, self.weights = port[:, None], np.ones((len(port), 1))
        self._nodes = len(plain.network.diagonal)

    def solve(self, states: Records, p_kw: Floats, q_kvar: Floats, infeed_pu: float | None) -> Flow:
        plain, v = self.plain, np.empty(self._nodes, np.complex128)
        v_pu, loading = np.empty(plain.ports), np.empty(len(plain.branches))
        scale = 1.0 if infeed_pu is None else float(infeed_pu) / plain.infeed_pu
        converged, figures = _solve(
            plain.network, self.inverters, self.node, states, p_kw, q_kvar, scale, v, v_pu, loading
        )
        return tuple.__new__(Flow, (converged, v, v_pu, loading, *figures, None))

    def slopes(
        self, states: Records, flow: Flow, p_kw: Floats, q_kvar: Floats, limits: list[Limit]
    ) -> tuple[Floats, Complexes]:
        net, (values, gradients) = self.plain.network, self.plain.gradients(flow, limits)
        inverter_newton.sensitivities(
            net, self.inverters, self.node, states, flow.phasors, gradients
        )
        return values, self.plain.by_bus(gradients)
