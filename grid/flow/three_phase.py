"""The load flow of an unbalanced feeder, through power-grid-model."""

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import power_grid_model as pgm
from power_grid_model.errors import PowerGridError  # type: ignore[attr-defined]

from mgcc.grid.arrays import Complexes, Flags, Floats
from mgcc.grid.feeder import Feeder, FeederError
from mgcc.grid.flow.equivalents import circuit, is_short
from mgcc.grid.flow.limits import Flow, Limit, Linearised, VoltageBand, measure
from mgcc.grid.flow.phase_model import HZ, PhaseModel, Shares

_NUDGE_KW = 1e-2
_NUDGE_PU = 1e-2
_NUDGES_AT_ONCE = 64
_HELD_WITHIN_PU = 1e-10
# Newton's method leaves an error of about the square of its last step. A smaller one could be
# lost in the rounding at a very short line.
_LAST_STEP_PU = 1e-7
_MOST_ROUNDS = 40
_SEQUENCES = np.exp(2j * np.pi / 3 * np.array([[0, 1, 2], [0, 2, 1]])).T  # positive, negative


class ThreePhaseFlow:
    """A bus's `v_pu` is that of its phase nearest to a limit, and a loading its worst phase's."""

    tolerance_kw = 1e-5

    def __init__(
        self,
        feeder: Feeder,
        ports: Sequence[tuple[str, Shares]],
        movable: Flags,
        band: VoltageBand,
        zero_sequence_ratio: float | None = None,
    ) -> None:
        """A port is a bus and each phase's share. Only `movable` ones get slopes."""
        self.ports, self._movable = len(ports), np.flatnonzero(movable)
        self.shares = np.array([shares for _, shares in ports]).reshape(-1, 3)
        position = {bus: index for index, bus in enumerate(feeder.buses)}
        self.bus_of_port = np.array([position[bus] for bus, _ in ports], np.int64)
        self._middle_pu = (band.v_min_pu + band.v_max_pu) / 2
        branches = list(feeder.branches())
        model = PhaseModel(feeder, ports, zero_sequence_ratio)
        rows, node = model.rows, model.node
        self._winding_shunts, self._own_shunts = model.winding_shunts, model.own_shunts
        self._buses, self._branches = len(feeder.buses), len(branches)
        self._ids = np.array([row["id"] for row in rows.get("asym_gen", [])], np.int32)
        self._of_branches = {
            kind: np.array([row["id"] for row in rows[kind]]) - self._buses
            for kind in ("line", "transformer")
            if kind in rows
        }
        self._node_of_bus = list(model.node.values())
        ends = [(node[b.from_bus], node[b.to_bus]) for b in branches]
        self._bus_at = np.array(ends, np.int64).reshape(-1, 2).T
        self._outputs = [kind for kind in ("node", "line", "transformer", "shunt") if kind in rows]
        # As in the balanced solver, a switch or an open branch has no loading.
        ratings = np.array(
            [
                circuit(feeder, b)[4:] if b.closed and not is_short(feeder, b) else (np.inf, np.inf)
                for b in branches
            ]
        ).reshape(-1, 2)
        self._per_va = np.where(np.isfinite(ratings), 3e-3 / ratings, np.nan).T
        self._input = _arrays(rows)
        try:
            self._model = pgm.PowerGridModel(self._input, system_frequency=HZ)
        except PowerGridError as error:
            raise FeederError(f"power-grid-model refuses it: {error}".splitlines()[0]) from None
        held = [
            row
            for row, infeed in zip(rows["source"], feeder.infeeds, strict=True)
            if infeed.negative_sequence_kva < math.inf
        ]
        self._held_ids, self._held_nodes = ([row[key] for row in held] for key in ("id", "node"))
        self._held_pu: Complexes = np.array(
            [cmath.rect(row["u_ref"], row["u_ref_angle"]) for row in held]
        )
        self._emf_per_error = self._inverse_response() if held else np.zeros((0, 0), complex)

    def __getstate__(self) -> dict[str, Any]:
        """The library's model is a pointer, which a copy would free a second time."""
        return vars(self) | {"_model": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._model = pgm.PowerGridModel(self._input, system_frequency=HZ)

    def solve(self, p_kw: Floats, q_kvar: Floats) -> Flow:
        solved = self._calculate(p_kw[None], q_kvar[None])
        if solved is None:
            return self.unsolved()
        v, currents, loss = (part[0] for part in solved)
        v_pu = np.abs(v)
        positive, negative = np.abs(v @ _SEQUENCES).T
        worst = np.nan_to_num(np.abs(v_pu - self._middle_pu)).argmax(axis=1)
        loading = np.fmax.reduce(np.abs(currents), axis=(0, 2))
        return Flow(
            True,
            np.concatenate((v.ravel(), currents.ravel())),
            v_pu[np.arange(self._buses), worst],
            loading,
            float(loss.real),
            float(loss.imag),
            float(np.nanmin(v_pu)),
            float(np.nanmax(v_pu)),
            float(np.fmax.reduce(loading, initial=0.0)),
            np.column_stack((v_pu, negative / positive)),
        )

    def unsolved(self) -> Flow:
        buses, branches = np.full(self._buses, np.nan), np.full(self._branches, np.nan)
        by_phase, nan = np.full((self._buses, 4), np.nan), math.nan
        return Flow(False, np.zeros(0, complex), buses, branches, nan, nan, nan, nan, nan, by_phase)

    def readings(self, flow: Flow) -> tuple[Floats, Complexes]:
        return np.abs(flow.phasors[: 3 * self._buses]), flow.phasors[3 * self._buses :]

    def linearise(
        self, flow: Flow, p_kw: Floats, q_kvar: Floats, limits: list[Limit]
    ) -> Linearised:
        """By finite differences, since the library keeps its Jacobian to itself."""
        values = np.append(measure(self.readings(flow), limits), [flow.loss_kw, flow.loss_kvar])
        slopes = np.zeros((2 * self.ports, len(values)))
        nudged = np.concatenate((self._movable, self.ports + self._movable))
        for first in range(0, len(nudged), _NUDGES_AT_ONCE):
            batch = nudged[first : first + _NUDGES_AT_ONCE]
            powers = np.tile(np.concatenate((p_kw, q_kvar)), (len(batch), 1))
            powers[np.arange(len(batch)), batch] += _NUDGE_KW
            solved = self._calculate(powers[:, : self.ports], powers[:, self.ports :])
            for row, v, currents, loss in zip(batch, *solved, strict=True) if solved else ():
                after = measure((np.abs(v).ravel(), currents.ravel()), limits)
                slopes[row] = (np.append(after, [loss.real, loss.imag]) - values) / _NUDGE_KW
        return Linearised(values, slopes[: self.ports].T, slopes[self.ports :].T)

    def voltages(self, p_kw: Floats) -> Complexes | None:
        """By case, bus and phase, for active power by case, port and phase. None if any fails."""
        batches = []
        for first in range(0, len(p_kw), _NUDGES_AT_ONCE):
            batch = p_kw[first : first + _NUDGES_AT_ONCE]
            if (solved := self._calculate(batch, np.zeros_like(batch))) is None:
                return None
            batches.append(solved[0])
        return np.concatenate(batches)

    def _calculate(
        self, p_kw: Floats, q_kvar: Floats
    ) -> tuple[Complexes, Complexes, Complexes] | None:
        """For each case: voltages by bus and phase, currents by end, branch and phase, losses.

        Powers are by case and port. Unless they are by phase too, each port's shares apply.
        """
        output = self._with_held_infeeds(p_kw, q_kvar)
        if output is None:
            return None
        node = output["node"][:, self._node_of_bus]
        v_pu = np.where(node["energized"][..., None] == 1, node["u_pu"], np.nan)
        powers = np.zeros((len(p_kw), 2, self._branches, 3), np.complex128)
        for kind, index in self._of_branches.items():
            for end, side in enumerate(("from", "to")):
                powers[:, end, index] = output[kind][f"p_{side}"] + 1j * output[kind][f"q_{side}"]
        loss_va = powers.sum(axis=(1, 2, 3))
        if "shunt" in output:
            drawn = output["shunt"]["p"] + 1j * output["shunt"]["q"]
            loss_va += drawn[:, : self._own_shunts].sum(axis=(1, 2))
            for shunt, end, branch in self._winding_shunts:
                powers[:, end, branch] += drawn[:, shunt]
        # Each current is taken against its own phase's voltage, which is all a limit needs.
        currents = powers.conj() * (self._per_va[..., None] / v_pu[:, self._bus_at])
        return v_pu * np.exp(1j * node["u_angle"]), currents, loss_va / 1000

    def _with_held_infeeds(self, p_kw: Floats, q_kvar: Floats) -> Any:
        """The library's output, or None if it finds no solution.

        Its sources have one impedance for the positive and the negative sequence. Where an infeed
        holds the positive sequence at its bus, the source's voltage is raised until it does.
        """
        emf_pu, before = np.tile(self._held_pu, (len(p_kw), 1)), math.inf
        for _ in range(_MOST_ROUNDS):
            output = self._run(p_kw, q_kvar, emf_pu)
            if output is None or not self._held_ids:
                return output
            error = self._held_pu - self._at_held_infeeds(output)
            worst = np.abs(error).max()
            if worst < _HELD_WITHIN_PU or before <= worst < _LAST_STEP_PU:
                return output
            emf_pu, before = emf_pu + error @ self._emf_per_error, worst
        return None

    def _inverse_response(self) -> Complexes:
        """How the sources' voltages must change to move those of their buses, with no load."""
        count = len(self._held_ids)
        emf_pu = self._held_pu + _NUDGE_PU * np.eye(count + 1, count, -1, np.complex128)
        no_load = np.zeros((count + 1, self.ports))
        output = self._run(no_load, no_load, emf_pu)
        if output is None:
            return np.eye(count, dtype=np.complex128)
        v_pu = self._at_held_infeeds(output)
        return np.linalg.pinv((v_pu[1:] - v_pu[0]) / _NUDGE_PU, 1e-9).astype(np.complex128)

    def _at_held_infeeds(self, output: Any) -> Complexes:
        """The positive sequence of the voltage, by case and infeed."""
        node = output["node"][:, self._held_nodes]
        positive: Complexes = (node["u_pu"] * np.exp(1j * node["u_angle"])) @ _SEQUENCES[:, 0] / 3
        return positive

    def _run(self, p_kw: Floats, q_kvar: Floats, emf_pu: Complexes) -> Any:
        ports = pgm.initialize_array("update", "asym_gen", p_kw.shape[:2])
        ports["id"] = self._ids
        for key, own in (("p_specified", p_kw), ("q_specified", q_kvar)):
            ports[key] = 1000 * own if own.ndim == 3 else 1000 * own[:, :, None] * self.shares
        update: Any = {"asym_gen": ports}
        if self._held_ids:
            sources = update["source"] = pgm.initialize_array("update", "source", emf_pu.shape)
            sources["id"] = self._held_ids
            sources["u_ref"], sources["u_ref_angle"] = np.abs(emf_pu), np.angle(emf_pu)
        try:
            return self._model.calculate_power_flow(
                symmetric=False,
                error_tolerance=_LAST_STEP_PU,
                max_iterations=30,
                update_data=update,
                output_component_types=self._outputs,
            )
        except PowerGridError:
            return None


def _arrays(rows: dict[str, list[dict[str, Any]]]) -> Any:
    arrays = {}
    for kind, entries in rows.items():
        arrays[kind] = pgm.initialize_array("input", kind, len(entries))
        for key in entries[0]:
            values = np.array([entry[key] for entry in entries])
            arrays[kind][key] = values[:, None] if arrays[kind][key].ndim > 1 else values
    return arrays
