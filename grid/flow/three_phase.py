"""The load flow of an unbalanced feeder, through power-grid-model."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import power_grid_model as pgm
from power_grid_model.errors import PowerGridError  # type: ignore[attr-defined]

from mgcc.grid.arrays import Complexes, Flags, Floats
from mgcc.grid.feeder import Branch, Feeder, FeederError, Impedance, Line, Transformer
from mgcc.grid.flow.equivalents import circuit, is_short
from mgcc.grid.flow.limits import Flow, Limit, Linearised, VoltageBand, measure

Shares = tuple[float, float, float]
_HZ = 50.0  # only turns susceptance into the capacitance that the library asks for
_STIFF_VA = 1e15
_NUDGE_KW = 1e-2
_NUDGES_AT_ONCE = 64
_WINDINGS = {"y": 0, "yn": 1, "d": 2, "z": 3, "zn": 4}
_SEQUENCES = np.exp(2j * np.pi / 3 * np.array([[0, 1, 2], [0, 2, 1]])).T  # positive, negative
_Rows = dict[str, list[dict[str, Any]]]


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
        self._shares = np.array([shares for _, shares in ports]).reshape(-1, 3)
        self._middle_pu = (band.v_min_pu + band.v_max_pu) / 2
        branches = list(feeder.branches())
        rows = _model_rows(feeder, ports, zero_sequence_ratio)
        self._buses, self._branches = len(feeder.buses), len(branches)
        self._ids = np.array([row["id"] for row in rows.get("asym_gen", [])], np.int32)
        self._of_branches = {
            kind: np.array([row["id"] for row in rows[kind]]) - self._buses
            for kind in ("line", "transformer")
            if kind in rows
        }
        node = {bus: index for index, bus in enumerate(feeder.buses)}
        self._bus_at = np.array([(node[b.from_bus], node[b.to_bus]) for b in branches]).T
        self._outputs = [kind for kind in ("node", "line", "transformer", "shunt") if kind in rows]
        # As in the balanced solver, a switch or an open branch has no loading.
        ratings = np.array(
            [
                circuit(feeder, b)[4:] if b.closed and not is_short(feeder, b) else (np.inf, np.inf)
                for b in branches
            ]
        ).reshape(-1, 2)
        self._per_va = np.where(np.isfinite(ratings), 3e-3 / ratings, np.nan).T
        try:
            self._model = pgm.PowerGridModel(_arrays(rows), system_frequency=_HZ)
        except PowerGridError as error:
            raise FeederError(f"power-grid-model refuses it: {error}".splitlines()[0]) from None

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
    ) -> list[Linearised]:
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
        return [
            Linearised(float(value), column[: self.ports], column[self.ports :])
            for value, column in zip(values, slopes.T, strict=True)
        ]

    def _calculate(
        self, p_kw: Floats, q_kvar: Floats
    ) -> tuple[Complexes, Complexes, Complexes] | None:
        """For each case: voltages by bus and phase, currents by end, branch and phase, losses."""
        update = pgm.initialize_array("update", "asym_gen", p_kw.shape)
        update["id"] = self._ids
        update["p_specified"] = 1000 * p_kw[:, :, None] * self._shares
        update["q_specified"] = 1000 * q_kvar[:, :, None] * self._shares
        try:
            output: Any = self._model.calculate_power_flow(
                symmetric=False,
                error_tolerance=1e-9,
                max_iterations=30,
                update_data={"asym_gen": update},
                output_component_types=self._outputs,
            )
        except PowerGridError:
            return None
        node = output["node"]
        v_pu = np.where(node["energized"][..., None] == 1, node["u_pu"], np.nan)
        currents = np.full((len(p_kw), 2, self._branches, 3), np.nan, np.complex128)
        loss_va = np.zeros(len(p_kw), np.complex128)
        for kind, index in self._of_branches.items():
            for end, side in enumerate(("from", "to")):
                power = output[kind][f"p_{side}"] + 1j * output[kind][f"q_{side}"]
                loss_va += power.sum(axis=(1, 2))
                # Each current is taken against its own phase's voltage, which is all a limit needs.
                voltage = v_pu[:, self._bus_at[end, index]]
                currents[:, end, index] = power.conj() * (self._per_va[end, index, None] / voltage)
        if "shunt" in output:
            loss_va += (output["shunt"]["p"] + 1j * output["shunt"]["q"]).sum(axis=(1, 2))
        return v_pu * np.exp(1j * node["u_angle"]), currents, loss_va / 1000


def _arrays(rows: _Rows) -> Any:
    arrays = {}
    for kind, entries in rows.items():
        arrays[kind] = pgm.initialize_array("input", kind, len(entries))
        for key in entries[0]:
            values = np.array([entry[key] for entry in entries])
            arrays[kind][key] = values[:, None] if arrays[kind][key].ndim > 1 else values
    return arrays


def _model_rows(feeder: Feeder, ports: Sequence[tuple[str, Shares]], ratio: float | None) -> _Rows:
    """Buses and then branches have their own positions as ids."""
    node = {bus: index for index, bus in enumerate(feeder.buses)}
    rows: _Rows = {}
    ids = iter(range(2**31))

    def add(kind: str, **fields: Any) -> None:
        rows.setdefault(kind, []).append({"id": next(ids), **fields})

    for bus in node:
        add("node", u_rated=1000 * feeder.kv(bus))
    for branch in feeder.branches():
        kind, fields = _branch_fields(feeder, branch, ratio)
        for side, bus in (("from", branch.from_bus), ("to", branch.to_bus)):
            fields[f"{side}_node"] = node[bus]
            fields[f"{side}_status"] = branch.closed or branch.live_end == bus
        add(kind, **fields)
    for infeed in feeder.infeeds:
        angle, power_va = math.radians(infeed.angle_degree), 1000 * infeed.short_circuit_kva
        grid = {"u_ref": infeed.v_pu, "u_ref_angle": angle, "sk": min(power_va, _STIFF_VA)}
        add("source", node=node[infeed.bus], status=1, rx_ratio=infeed.rx_ratio, **grid)
    for shunt in feeder.shunts:
        p0_kw = shunt.p_kw if shunt.p0_kw is None else shunt.p0_kw
        q0_kvar = shunt.q_kvar if shunt.q0_kvar is None else shunt.q0_kvar
        powers = {"g1": shunt.p_kw, "b1": -shunt.q_kvar, "g0": p0_kw, "b0": -q0_kvar}
        siemens = {key: kva / (1000 * feeder.kv(shunt.bus) ** 2) for key, kva in powers.items()}
        add("shunt", node=node[shunt.bus], status=1, **siemens)
    for bus, _ in ports:
        add("asym_gen", node=node[bus], status=1, type=0, p_specified=0.0, q_specified=0.0)
    return rows


def _branch_fields(
    feeder: Feeder, branch: Branch, ratio: float | None
) -> tuple[str, dict[str, Any]]:
    if isinstance(branch, Impedance):
        raise FeederError(f"impedance {branch.name!r} has no zero sequence to check phases with")
    if isinstance(branch, Transformer):
        return "transformer", _transformer_fields(branch)
    return ("link", {}) if is_short(feeder, branch) else ("line", _line_fields(branch, ratio))


def _line_fields(line: Line, ratio: float | None) -> dict[str, Any]:
    r0_ohm, x0_ohm = line.r0_ohm, line.x0_ohm
    if r0_ohm is None or x0_ohm is None:
        if ratio is None:
            raise FeederError(
                f"line {line.name!r} has no r0_ohm and x0_ohm; give them, or set "
                "zero_sequence_ratio (4 for a cable whose neutral is like its phases)"
            )
        r0_ohm, x0_ohm = ratio * line.r_ohm, ratio * line.x_ohm
    if line.g_us and not line.b_us:
        raise FeederError(f"line {line.name!r} has g_us without b_us, which phases = 3 cannot take")
    farad_per_us = 1e-6 / (2 * math.pi * _HZ)
    return {
        **{"r1": line.r_ohm, "x1": line.x_ohm, "r0": r0_ohm, "x0": x0_ohm},
        **{"c1": line.b_us * farad_per_us, "tan1": line.g_us / (line.b_us or 1), "tan0": 0.0},
        "c0": (line.b_us if line.b0_us is None else line.b0_us) * farad_per_us,
    }


def _transformer_fields(branch: Transformer) -> dict[str, Any]:
    found = re.fullmatch("(d|[yz]n?)(d|[yz]n?)", branch.windings.lower())
    if not found or branch.shift_degree % 30:
        raise FeederError(
            f"transformer {branch.name!r} needs windings such as Dyn, and a shift in steps of 30"
        )
    clock, odd = round(branch.shift_degree / 30) % 12, (found[1][0] == "y") != (found[2][0] == "y")
    if clock % 2 != odd:  # balanced data often leave the shift out
        clock = (clock + 1) % 12
    rating_va, low_v = 1000 * branch.rating_kva, 10 * branch.lv_kv * (100 + branch.lv_tap_percent)
    # The library's zero sequence is the positive one plus three times the neutral's earthing.
    earthing_ohm = (branch.z0_percent - branch.z_percent) / 300 * low_v**2 / rating_va
    return {
        "u1": 10 * branch.hv_kv * (100 + branch.hv_tap_percent),
        **{"u2": low_v, "r_grounding_to": earthing_ohm.real, "x_grounding_to": earthing_ohm.imag},
        **{"sn": rating_va, "uk": branch.vk_percent / 100, "clock": clock},
        "pk": branch.vkr_percent / 100 * rating_va,
        "i0": max(branch.i0_percent / 100, branch.pfe_kw / branch.rating_kva),
        "p0": 1000 * branch.pfe_kw,
        **{"winding_from": _WINDINGS[found[1]], "winding_to": _WINDINGS[found[2]]},
        **dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_nom", "tap_size"), 0),
    }
