"""The load flows of all intervals of a plan, as arrays.

Balanced ones are solved and linearised in a batch. An interval that needs another solver, as an
island or three phases do, is entered by itself.
"""

import numpy as np

from mgcc.grid.arrays import Complexes, Flags, Floats, Indices
from mgcc.grid.flow.limits import Flow, Limit, Linearised, Solver
from mgcc.grid.flow.series import FlowSeries, linearise_series
from mgcc.grid.flow.slopes import SIGNS
from mgcc.grid.flow.solver import LoadFlow

_KINDS = {sign: kind for kind, sign in SIGNS.items()}


class WindowFlows:
    """Each array has a row for each interval. `v_pu` and `currents` are the solvers' readings."""

    def __init__(
        self, p_kw: Floats, q_kvar: Floats, batch: tuple[LoadFlow, FlowSeries] | None = None
    ) -> None:
        """The powers are by port. Without a `batch`, no interval is solved until it is entered."""
        self.p_kw, self.q_kvar, self._batch = p_kw, q_kvar, batch
        self._entered: dict[int, tuple[Solver, Flow]] = {}
        self.solved: Flags = np.zeros(len(p_kw), bool)
        self.v_pu: Floats = np.zeros((len(p_kw), 0))
        self.currents: Complexes = np.zeros((len(p_kw), 0), np.complex128)
        if batch:
            series = batch[1]
            self.solved = ~np.isnan(series.loss_kw)
            self.v_pu, self.currents = series.v_pu, series.currents

    def enter(self, step: int, solver: Solver, flow: Flow) -> None:
        """Take this flow for the interval, in place of the batch's."""
        self.solved[step] = flow.converged
        if flow.converged:
            v_pu, currents = solver.readings(flow)
            if not self.v_pu.size:
                self.v_pu = np.zeros((len(self.solved), len(v_pu)))
                self.currents = np.zeros((len(self.solved), len(currents)), np.complex128)
            self.v_pu[step], self.currents[step] = v_pu, currents
            self._entered[step] = solver, flow

    def linearise(self, steps: Indices, limits: Floats) -> Linearised:
        """Each limit in its interval, which has to be solved. The `steps` are in rising order.

        A limit is its entry in `SIGNS`, its element and its angle.
        """
        if self._batch and not self._entered:
            return linearise_series(self._batch[0], self._batch[1].phasors, steps, limits)
        found = Linearised(np.zeros(len(steps)), *np.zeros((2, len(steps), self.p_kw.shape[1])))

        def fill(rows: Flags, part: Linearised) -> None:
            for whole, numbers in zip(found, part, strict=True):
                whole[rows] = numbers

        if self._batch:
            (balanced, series), rows = self._batch, ~np.isin(steps, list(self._entered))
            fill(rows, linearise_series(balanced, series.phasors, steps[rows], limits[rows]))
        for step in self._entered.keys() & steps.tolist():
            (solver, flow), rows = self._entered[step], steps == step
            named = [Limit(_KINDS[sign], int(k), angle) for sign, k, angle in limits[rows].tolist()]
            linear = solver.linearise(flow, self.p_kw[step], self.q_kvar[step], named)
            fill(rows, linear.rows(slice(-2)))
        return found
