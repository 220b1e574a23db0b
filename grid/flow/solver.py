"""The load flow as its callers see it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mgcc.grid.arrays import Complexes, Floats
from mgcc.grid.feeder import Feeder, FeederError
from mgcc.grid.flow import newton
from mgcc.grid.flow.network import compile_network


class Flow(NamedTuple):
    """One AC solution. If it did not converge, every number in it is NaN."""

    converged: bool
    phasors: Complexes  # by solver node
    v_pu: Floats  # by bus; NaN where unsupplied
    loading: Floats  # by branch, as a share of rated current; NaN where unrated or dead
    loss_kw: float
    loss_kvar: float
    v_min_pu: float
    v_max_pu: float
    max_loading: float


class LoadFlow:
    """A solver for one feeder as it stood when the solver was made."""

    def __init__(self, feeder: Feeder) -> None:
        self.buses = feeder.buses
        self.branches = [branch.name for branch in feeder.branches()]
        self.infeed_pu = float(feeder.v_pu)
        self.network = compile_network(feeder)
        self.supplied = self.network.node_of_bus >= 0

    def solve(self, p_kw: ArrayLike, q_kvar: ArrayLike, infeed_pu: float | None = None) -> Flow:
        """Solve for the power into each of `buses`. Power at unsupplied buses does not flow."""
        p, q = np.ascontiguousarray(p_kw, np.float64), np.ascontiguousarray(q_kvar, np.float64)
        if not p.shape == q.shape == self.supplied.shape:
            raise FeederError(f"p_kw and q_kvar need one value for each of {len(self.buses)} buses")
        held_pu = self.infeed_pu if infeed_pu is None else float(infeed_pu)
        return Flow(*newton.solve(self.network, p, q, held_pu))

    def unsolved(self) -> Flow:
        """The flow that stands for a failure to converge."""
        nodes = np.full(len(self.network.diagonal), np.nan, np.complex128)
        buses, branches = np.full(len(self.buses), np.nan), np.full(len(self.branches), np.nan)
        return Flow(False, nodes, buses, branches, np.nan, np.nan, np.nan, np.nan, np.nan)

    def dead(self) -> Flow:
        """The state of a feeder that nothing energises."""
        return self.unsolved()._replace(converged=True, loss_kw=0.0, loss_kvar=0.0, max_loading=0.0)
