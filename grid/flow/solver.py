"""The balanced load flow as its callers see it."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from mgcc.grid.arrays import Complexes, Floats
from mgcc.grid.feeder import Feeder, FeederError
from mgcc.grid.flow import newton
from mgcc.grid.flow.limits import Flow, Limit, Linearised
from mgcc.grid.flow.network import compile_network
from mgcc.grid.flow.slopes import SIGNS, fill_currents, fill_gradients
from mgcc.kernels import pinned

_solve, _sensitivities = pinned(newton.solve_into), pinned(newton.sensitivities)
_fill_currents, _fill_gradients = pinned(fill_currents), pinned(fill_gradients)
_loss_gradients = pinned(newton.loss_gradients)


class LoadFlow:
    """A balanced Newton-Raphson load flow, for one feeder as it stood when this was made.

    Args:
        feeder: The network.
        held_pu: The buses at which a generator holds the voltage, each with that voltage in per
            unit. It gives whatever reactive power that takes.
        start: Complex voltages in per unit, by bus, to start the iteration from. Other buses
            start flat.

    Attributes:
        buses, branches: Their names, in the order of every array that goes in or comes out.
    """

    tolerance_kw = 1e-8

    def __init__(
        self,
        feeder: Feeder,
        held_pu: Mapping[str, float] | None = None,
        start: Mapping[str, complex] | None = None,
    ) -> None:
        self.buses = feeder.buses
        self.ports = len(self.buses)
        self.branches = [branch.name for branch in feeder.branches()]
        self.network = compile_network(feeder, held_pu or {})
        for bus, node in zip(self.buses, self.network.node_of_bus, strict=True):
            if start and bus in start and 0 <= node < self.network.unknowns:
                self.network.nodes["start"][node] = start[bus]
        self.infeed_pu = float(feeder.infeeds[0].v_pu)
        self.supplied = self.network.node_of_bus >= 0
        self._nodes = len(self.network.diagonal)

    def solve(self, p_kw: ArrayLike, q_kvar: ArrayLike, infeed_pu: float | None = None) -> Flow:
        """Solve for the voltages. Power at a bus with no path to the infeed does not flow.

        Args:
            p_kw, q_kvar: The power into each of `buses`, which is negative for a load.
            infeed_pu: The voltage of the infeed, in place of the feeder's own.

        Returns:
            The solution. Check its `converged` before you use it.
        """
        scale = 1.0 if infeed_pu is None else float(infeed_pu) / self.infeed_pu
        (p, q), nodes = self.per_bus(p_kw, q_kvar), np.empty(self._nodes, np.complex128)
        v_pu, loading = np.empty(self.ports), np.empty(len(self.branches))
        converged, figures = _solve(self.network, p, q, scale, nodes, v_pu, loading)
        return tuple.__new__(Flow, (converged, nodes, v_pu, loading, *figures, None))

    def per_bus(self, p_kw: ArrayLike, q_kvar: ArrayLike) -> tuple[Floats, Floats]:
        p, q = np.ascontiguousarray(p_kw, np.float64), np.ascontiguousarray(q_kvar, np.float64)
        if not p.shape == q.shape == (self.ports,):
            raise FeederError(f"p_kw and q_kvar need one value for each of {self.ports} buses")
        return p, q

    def unsolved(self) -> Flow:
        """The flow that stands for a failure to converge."""
        nodes = np.full(self._nodes, np.nan, np.complex128)
        buses, branches = np.full(len(self.buses), np.nan), np.full(len(self.branches), np.nan)
        return Flow(False, nodes, buses, branches, np.nan, np.nan, np.nan, np.nan, np.nan)

    def readings(self, flow: Flow) -> tuple[Floats, Complexes]:
        """Currents are at the start of every branch, and then at the end of every branch."""
        currents = np.empty(2 * len(self.branches), np.complex128)
        _fill_currents(self.network, self._phasors(flow), currents)
        return flow.v_pu, currents

    def _phasors(self, flow: Flow) -> Complexes:
        if np.shape(flow.phasors) != (self._nodes,) or np.shape(flow.v_pu) != (self.ports,):
            raise FeederError("this flow was solved for another feeder")
        return np.ascontiguousarray(flow.phasors, np.complex128)

    def linearise(
        self, flow: Flow, p_kw: Floats, q_kvar: Floats, limits: list[Limit]
    ) -> Linearised:
        values, gradients = self.gradients(flow, limits)
        _sensitivities(self.network, self._phasors(flow), gradients)
        return Linearised.of(values, self.by_bus(gradients))

    def by_bus(self, slopes: Complexes) -> Complexes:
        """From rows of slopes by node. Those of a bus that is not supplied are zero."""
        return slopes.take(self.network.node_of_bus, axis=1) * self.supplied

    def gradients(self, flow: Flow, limits: list[Limit]) -> tuple[Floats, Complexes]:
        """The quantities of `linearise`, and how each depends on the voltages of the nodes."""
        phasors, table = self._phasors(flow), np.empty((len(limits), 3))
        for row, (kind, element, angle) in enumerate(limits):
            if not 0 <= element < (2 * len(self.branches) if kind == "current" else self.ports):
                raise FeederError(f"this feeder has no reading number {element} of that kind")
            table[row] = SIGNS[kind], element, angle
        values = np.empty(len(limits) + 2)
        values[-2:] = flow.loss_kw, flow.loss_kvar
        gradients = np.zeros((len(limits) + 2, self._nodes), np.complex128)
        _fill_gradients(self.network, phasors, table, values, gradients)
        _loss_gradients(self.network, phasors, gradients[-2], gradients[-1])
        return values, gradients
