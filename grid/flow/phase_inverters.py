"""Inverters on an unbalanced feeder, which power-grid-model solves for given powers only.

Between its ports the network is linear in the currents. Its impedance matrix is taken from the
library once, the curves are solved against that, and the library then solves the result.
"""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mgcc.grid.arrays import Complexes, Floats, Indices, Records
from mgcc.grid.flow.inverter_newton import take_set_points
from mgcc.grid.flow.inverters import (
    Inverters,
    Progress,
    held_back_kva,
    past_stalls,
    respond,
    step_share,
)
from mgcc.grid.flow.limits import Flow, Limit
from mgcc.kernels import kernel

if TYPE_CHECKING:
    from mgcc.grid.flow.three_phase import ThreePhaseFlow

_PROBE = 0.05  # the power that measures the impedances, as a share of the mean rating
_MOST_CORRECTIONS, _MOST_SWEEPS = 8, 300
_STEPS, _STEPS_PER_INVERTER = 100, 20
_SETTLED_PU = 1e-11
_AGREED_PU = 2e-9  # between the voltage that an inverter answered to and the library's


class _Terminals(NamedTuple):
    """A terminal is one phase of a bus that a port is on."""

    reading: Indices  # of each, among the voltages
    no_load: Complexes
    impedance: Complexes  # in per unit of voltage for each kVA
    of_port: Indices  # by port and phase
    shares: Floats  # likewise
    port: Indices  # of each inverter
    response: Complexes  # by pair of inverters: the first one's voltage per kW, and j per kvar


class PhaseInverters:
    """An `InverterNetwork`. Each measures its phases' mean voltage, weighted by its shares."""

    def __init__(self, plain: "ThreePhaseFlow", inverters: Inverters, port: Indices) -> None:
        self.plain, self.inverters, self.port = plain, inverters, port
        self.sensors = 3 * plain.bus_of_port[port, None] + np.arange(3)
        self.weights = plain.shares[port]

    def solve(self, states: Records, p_kw: Floats, q_kvar: Floats, infeed_pu: float | None) -> Flow:
        plain, offset_pu = self.plain, np.zeros(len(states))
        if not len(states):
            return plain.solve(p_kw, q_kvar)
        take_set_points(states, p_kw, q_kvar)
        others = p_kw[: plain.ports] + 1j * q_kvar[: plain.ports]
        for _ in range(_MOST_CORRECTIONS):
            terminals = self._terminals
            if not (terminals and _settle(terminals, self.inverters, states, others, offset_pu)):
                break
            if not (flow := plain.solve(*self._with_outputs(states, p_kw, q_kvar))).converged:
                break
            error_pu = np.nan_to_num(self._measured(flow) - states["v_pu"])
            if np.abs(error_pu).max() < _AGREED_PU:
                held_kva = held_back_kva(states)
                return flow._replace(
                    loss_kw=flow.loss_kw + held_kva.real, loss_kvar=flow.loss_kvar + held_kva.imag
                )
            offset_pu += error_pu
        return plain.unsolved()

    def slopes(
        self, states: Records, flow: Flow, p_kw: Floats, q_kvar: Floats, limits: list[Limit]
    ) -> tuple[Floats, Complexes]:
        states["v_pu"] = self._measured(flow)
        states["active"] &= ~np.isnan(states["v_pu"])
        respond(self.inverters, states)
        powers = self._with_outputs(states, p_kw, q_kvar)
        measured = [Limit("high", reading) for reading in self.sensors.ravel().tolist()]
        rows = self.plain.linearise(self.plain.solve(*powers), *powers, measured + limits)
        slopes = np.nan_to_num(rows.per_kw + 1j * rows.per_kvar)
        by_phase = slopes[: len(measured)].reshape(len(states), 3, self.plain.ports)
        voltages, slopes = np.einsum("ik,ikp->ip", self.weights, by_phase), slopes[len(measured) :]
        # What each quantity, and each inverter's voltage, gains as the curves answer a voltage.
        answer = states["kva_per_pu"]
        gains, loop = ((own[:, self.port].conj() * answer).real for own in (slopes, voltages))
        gains[-2:] -= [answer.real, answer.imag]
        slopes += gains @ np.linalg.solve(np.eye(len(states)) - loop, voltages)
        return np.append(rows.values[len(measured) : -2], [flow.loss_kw, flow.loss_kvar]), slopes

    def _measured(self, flow: Flow) -> Floats:
        v_pu: Floats = (np.abs(flow.phasors[self.sensors]) * self.weights).sum(axis=1)
        return v_pu

    def _with_outputs(self, states: Records, p_kw: Floats, q_kvar: Floats) -> tuple[Floats, Floats]:
        ports = self.plain.ports
        return (
            p_kw[:ports] + np.bincount(self.port, states["p_kw"], ports),
            q_kvar[:ports] + np.bincount(self.port, states["q_kvar"], ports),
        )

    @cached_property
    def _terminals(self) -> _Terminals | None:
        """None if the feeder has no solution even without load."""
        plain = self.plain
        ports, phases = np.nonzero(plain.shares)
        readings = 3 * plain.bus_of_port[ports] + phases
        reading, first, terminal = np.unique(readings, return_index=True, return_inverse=True)
        of_port = np.zeros(plain.shares.shape, np.int64)
        of_port[ports, phases] = terminal
        probe_kw = _PROBE * float(self.inverters.settings["rating_kva"].mean()) or 1.0
        p_kw = np.zeros((len(reading) + 1, plain.ports, 3))
        p_kw[np.arange(len(reading)), ports[first], phases[first]] = probe_kw
        if (solved := plain.voltages(p_kw)) is None:
            return None
        v = solved.reshape(len(p_kw), -1)[:, reading]
        probed, no_load = v[:-1], v[-1]
        impedance = np.nan_to_num((probed - no_load).T * probed.diagonal().conj() / probe_kw)
        no_load = np.nan_to_num(no_load, nan=1.0)
        turned = impedance * np.outer(no_load.conj() / np.abs(no_load), 1 / no_load.conj())
        weights = np.zeros((len(self.port), len(reading)))
        np.add.at(weights, (np.arange(len(self.port))[:, None], of_port[self.port]), self.weights)
        response = weights @ turned @ weights.T
        arrays = (no_load, np.ascontiguousarray(impedance), of_port, plain.shares, self.port)
        return _Terminals(reading, *arrays, response)


@kernel(nogil=True)
def _settle(
    net: _Terminals, inverters: Inverters, states: Records, others: Complexes, offset_pu: Floats
) -> bool:
    """Alternate a sweep of the network's currents with solving the curves against its voltages."""
    v, given = net.no_load.copy(), np.zeros(len(states), np.complex128)
    for _ in range(_MOST_SWEEPS):
        by_port, kva = others.copy(), np.zeros_like(v)
        for i, port in enumerate(net.port):
            by_port[port] += given[i]
        for port, own in enumerate(by_port):
            for phase in range(3):
                kva[net.of_port[port, phase]] += own * net.shares[port, phase]
        before, v = v, net.no_load + net.impedance @ np.conj(kva / v)
        if not 0.1 < np.abs(v).min() <= np.abs(v).max() < 10:
            return False
        for i, port in enumerate(net.port):
            states[i].v_pu = offset_pu[i]
            for phase in range(3):
                states[i].v_pu += abs(v[net.of_port[port, phase]]) * net.shares[port, phase]
        moved_pu = _solve_curves(net.response, inverters, states, given)
        if max(moved_pu, np.abs(v - before).max()) < _SETTLED_PU:
            return True
    return False


@kernel
def _solve_curves(
    response: Complexes, inverters: Inverters, states: Records, given: Complexes
) -> float:
    """Move `given` onto the curves, with the voltages following. Returns how far those moved."""
    count, moved_pu, progress = len(states), 0.0, Progress(np.inf, 0, 0)
    loop, pushed, slot = np.empty((count, count)), np.empty(count), np.arange(count)
    mismatch = np.empty_like(given)
    respond(inverters, states)
    for _ in range(_STEPS + _STEPS_PER_INVERTER * count):
        for i, state in enumerate(states):
            mismatch[i] = complex(state.p_kw, state.q_kvar) - given[i]
        for i in range(count):
            pushed[i] = 0.0
            for k, state in enumerate(states):
                loop[i, k] = (i == k) - (response[i, k].conjugate() * state.kva_per_pu).real
                pushed[i] += (response[i, k].conjugate() * mismatch[k]).real
        step_pu = np.linalg.solve(loop, pushed).astype(np.float64)
        share, straight = step_share(inverters, states, slot, mismatch, step_pu)
        is_unstable = not straight and np.linalg.det(loop) < 0
        share, progress = past_stalls(share, mismatch, is_unstable, progress)
        for i, state in enumerate(states):
            given[i] += share * (mismatch[i] + state.kva_per_pu * step_pu[i])
            state.v_pu += share * step_pu[i]
        moved_pu += np.abs(step_pu).max()
        respond(inverters, states)
        if straight:
            break
    return moved_pu
