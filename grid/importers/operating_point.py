"""What the elements of a case really give and draw in its load flow.

In a run, an agent's power does not depend on the voltage. These are the constant powers that give
the same voltages as the loads that do depend on it, and as the generators that hold it.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mgcc.grid.arrays import Complexes
from mgcc.grid.feeder import Feeder
from mgcc.grid.flow.limits import Flow, VoltageBand
from mgcc.grid.flow.phase_model import Shares
from mgcc.grid.flow.solver import LoadFlow
from mgcc.grid.flow.zero_sequence import buses_without_neutral
from mgcc.grid.importers.case import Case, Element

_MOST_ROUNDS = 200
_SYMMETRIC_PU = np.exp(-2j * np.pi / 3 * np.arange(3))
_PHASES: tuple[Shares, ...] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
_BALANCED: Shares = (1 / 3, 1 / 3, 1 / 3)


def settle_balanced(case: Case, by_voltage: bool) -> tuple[list[Element], Flow]:
    """Each generator that holds a voltage gets the reactive power which that takes.

    With `by_voltage`, each load that depends on the voltage gets its power at its own.
    Without a solution, the elements stay as they are.
    """
    flow = case.solve()
    if not flow.converged:
        return list(case.elements), flow
    network = LoadFlow(case.feeder).network
    node = dict(zip(case.feeder.buses, network.node_of_bus.tolist(), strict=True))
    v = flow.phasors
    currents = np.add.reduceat(network.y * v[network.column], network.row_start[:-1])
    missing_kvar = (v * currents.conj()).imag
    settled = []
    for element in case.elements:
        at = node[element.bus]
        v_pu = float(abs(v[at])) if at >= 0 else 1.0
        powers = [element.kva_at(v_pu, kva) for kva in element.phase_kva or [element.kva]]
        if at >= 0:
            missing_kvar[at] -= element.sign * sum(powers).imag
        settled.append(element.with_power(*powers) if by_voltage else element)
    holding = [bool(e.v_pu) and 0 <= node[e.bus] < network.unknowns for e in settled]
    holders = Counter(node[e.bus] for e, holds in zip(settled, holding, strict=True) if holds)
    return [
        replace(e, q_kvar=e.q_kvar + float(missing_kvar[node[e.bus]]) / holders[node[e.bus]])
        if holds
        else e
        for e, holds in zip(settled, holding, strict=True)
    ], flow


def settle_by_phase(feeder: Feeder, elements: Sequence[Element]) -> tuple[list[Element], Flow]:
    """Each element gets its power between every phase and the neutral. Needs power-grid-model.

    Without a solution, the elements stay as they are.
    """
    from mgcc.grid.flow.three_phase import ThreePhaseFlow

    # Where no neutral is earthed, only balanced power can be given to an agent.
    earthed = set(feeder.buses) - buses_without_neutral(feeder)
    ports = [(e.bus, one if e.bus in earthed else _BALANCED) for e in elements for one in _PHASES]
    solver = ThreePhaseFlow(feeder, ports, np.zeros(len(ports), bool), VoltageBand())
    index = {bus: position for position, bus in enumerate(feeder.buses)}
    at, signs = [index[e.bus] for e in elements], np.array([[e.sign] for e in elements])
    v = np.tile(_SYMMETRIC_PU, (len(elements), 1))
    powers = np.array([_to_neutral(e, own) for e, own in zip(elements, v, strict=True)])
    for _ in range(_MOST_ROUNDS):
        given = (signs * powers).ravel()
        flow = solver.solve(given.real, given.imag)
        if not flow.converged:
            break
        v = flow.phasors[: 3 * len(index)].reshape(-1, 3)[at]
        v = np.where(np.isnan(v), _SYMMETRIC_PU, v)
        before = powers
        powers = np.array([_to_neutral(e, own) for e, own in zip(elements, v, strict=True)])
        if np.abs(powers - before).max() <= 1e-9 * np.abs(powers).max():
            return [
                element.with_power(
                    *(own.tolist() if element.bus in earthed else [own.sum().item()])
                )
                for element, own in zip(elements, powers, strict=True)
            ], flow
    return list(elements), solver.unsolved()


def _to_neutral(element: Element, v_pu: Complexes) -> Complexes:
    """Its power on each phase, at these voltages between the phases and the neutral."""
    rated = element.phase_kva or (element.kva / 3,) * 3
    across = (v_pu - np.roll(v_pu, -1)) / np.sqrt(3) if element.delta else v_pu
    powers = np.array([element.kva_at(abs(v), kva) for v, kva in zip(across, rated, strict=True)])
    if not element.delta:
        return powers
    # The conjugates of the currents from a to b, from b to c and from c to a.
    around = powers / across / np.sqrt(3)
    to_neutral: Complexes = v_pu * (around - np.roll(around, 1))
    return to_neutral
