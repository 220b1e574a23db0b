"""An island whose units follow set-points, with secondary control of their mean voltage."""

import numpy as np

from mgcc.grid.arrays import Complexes, Floats
from mgcc.grid.flow.inverter_flow import InverterFlow
from mgcc.grid.flow.limits import Flow, Limit, Linearised, measure
from mgcc.grid.flow.solver import LoadFlow

_MOST_ROUNDS, _MOST_ROUNDS_WITH_CURVES = 12, 30
_STEP_PU = 1e-6


class HeldIsland:
    """The steady state of `droop_flow` with `secondary`, once the set-points cover the losses.

    The caller makes them do so. The infeed bus is then only where angles are counted from.
    """

    def __init__(
        self, solver: LoadFlow, rating_kva: Floats, curves: InverterFlow | None = None
    ) -> None:
        """With this much grid-forming capacity at each bus. If none, the infeed bus is held.

        `curves` is the same load flow with inverters that follow curves, if there are any.
        """
        self._solver, self._wanted_pu = curves or solver, solver.infeed_pu
        self.ports, self.tolerance_kw = self._solver.ports, solver.tolerance_kw
        self._rounds = _MOST_ROUNDS_WITH_CURVES if curves else _MOST_ROUNDS
        self._weights = rating_kva * solver.supplied

    def _mean_pu(self, flow: Flow) -> float:
        return float(np.nansum(self._weights * flow.v_pu) / self._weights.sum())

    def solve(self, p_kw: Floats, q_kvar: Floats) -> Flow:
        wanted_pu = reference_pu = self._wanted_pu
        flow, slope = self._solver.solve(p_kw, q_kvar), 1.0
        for _ in range(self._rounds if self._weights.any() else 0):
            error_pu = wanted_pu - self._mean_pu(flow) if flow.converged else 0.0
            if abs(error_pu) < 1e-13:
                break
            step_pu = error_pu / slope
            reference_pu += step_pu
            flow = self._solver.solve(p_kw, q_kvar, reference_pu)
            if flow.converged and abs(step_pu) > 1e-9:
                slope = (self._mean_pu(flow) - wanted_pu + error_pu) / step_pu or 1.0
        return flow

    def unsolved(self) -> Flow:
        return self._solver.unsolved()

    def readings(self, flow: Flow) -> tuple[Floats, Complexes]:
        return self._solver.readings(flow)

    def linearise(
        self, flow: Flow, p_kw: Floats, q_kvar: Floats, limits: list[Limit]
    ) -> Linearised:
        """With the shift of all voltages by which secondary control answers each change."""
        solver, holding = self._solver, np.flatnonzero(self._weights).tolist()
        whole = solver.linearise(
            flow, p_kw, q_kvar, [Limit("high", bus) for bus in holding] + limits
        )
        held, rows = whole.rows(slice(len(holding))), whole.rows(slice(len(holding), None))
        raised = solver.solve(p_kw, q_kvar, abs(flow.phasors[-1]) + _STEP_PU)
        if not (holding and raised.converged):
            return rows
        shares = self._weights[holding] / self._weights.sum()
        rise_pu = self._mean_pu(raised) - self._mean_pu(flow)
        values = [*measure(solver.readings(raised), limits), raised.loss_kw, raised.loss_kvar]
        per_pu = (values - rows.values) / rise_pu
        return Linearised(
            rows.values,
            rows.per_kw - np.outer(per_pu, shares @ held.per_kw),
            rows.per_kvar - np.outer(per_pu, shares @ held.per_kvar),
        )
