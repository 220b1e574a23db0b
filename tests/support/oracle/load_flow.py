"""The exact AC load flow of a radial feeder, phase by phase, with inverters on their curves.

A node is one phase of a bus. Its voltage is the infeed's, plus the currents that are fed in times
the impedance of the path that they share with it. That is iterated until it holds. A transformer
is a Dyn with no core, whose loading is that of its low side.
"""

from types import SimpleNamespace

import numpy as np

from support.oracle.scenario import read

SWEEPS, EXACT_PU = 300, 1e-11
COLLAPSED_PU = 0.7


def flow_of(scenario, p_kw):
    """Return the `LoadFlow`'s state for each device's active power, given by name.

    Only loads and units with a curve have reactive power.
    """
    microgrid = read(scenario)
    kva = np.zeros((microgrid.steps, len(microgrid.places)), complex)
    for device in microgrid.devices:
        per_kw = 1 + 1j * getattr(device, "kvar_per_kw", 0)
        kva[:, microgrid.place_index(device)] += per_kw * p_kw.get(device.name, 0)
    return LoadFlow(microgrid).solve(kva)


class LoadFlow:
    """Arrays end with the axes of intervals and of places, nodes or the phases of branches."""

    def __init__(self, microgrid):
        feeder = microgrid.feeder
        self.phases = phases = feeder.phases
        each_phase, buses = np.eye(phases), np.eye(len(feeder.buses))
        beyond = buses.copy()  # Whether the bus of a column is fed through that of a row.
        for branch in reversed(feeder.branches):
            beyond[branch.parent] += beyond[branch.child]
        self._beyond = np.kron(beyond[1:], each_phase)
        self._impedance = 0
        for branch in feeder.branches:
            mutual = (branch.zero_sequence_ratio - 1) / 3 if phases == 3 else 0
            shared = np.outer(beyond[branch.child], beyond[branch.child])
            self._impedance += np.kron(shared, (branch.r + 1j * branch.x) * (each_phase + mutual))
        turns = np.exp(-2j * np.pi / 3 * np.arange(phases))
        self._no_load = np.tile(feeder.v_pu * turns, len(buses))
        self.rating_kva = np.repeat([branch.rating_kva for branch in feeder.branches], phases)
        shares = {None: np.full(phases, 1 / phases)} | dict(zip("abc", each_phase, strict=False))
        self.spread = np.array(
            [np.kron(buses[microgrid.bus_index(bus)], shares[on]) for bus, on in microgrid.places]
        )
        self._on_curves = [
            (unit, microgrid.place_index(unit))
            for unit in microgrid.sources + microgrid.batteries
            if unit.volt_var
        ]

    @staticmethod
    def curve_kvar(unit, v_pu):
        kvar = unit.rating_kva * np.interp(v_pu, *np.transpose(unit.volt_var))
        return kvar.clip(unit.q_min_kvar, unit.q_max_kvar) * getattr(unit, "can_run", True)

    def solve(self, kva, near=None):
        """Return the state for the complex power of each place. `near` is a state to start from.

        `current` is in kVA at nominal voltage, with the real part in phase with the bus that the
        branch feeds. `place_v_pu` is what a unit at each place measures.
        """
        volts = near.volts if near else self._no_load
        volts = np.broadcast_to(volts, (*kva.shape[:-1], len(self._no_load)))
        damping = 0.7 if self._on_curves else 1
        for _ in range(SWEEPS):
            fed_kva = kva.copy()
            for unit, place in self._on_curves:
                fed_kva[..., place] += 1j * self.curve_kvar(unit, abs(volts) @ self.spread[place])
            fed = np.conj(self.phases * (fed_kva @ self.spread) / volts)
            change = self._no_load + fed @ self._impedance - volts
            volts = volts + damping * change
            collapsed = abs(volts).min(axis=-1) < COLLAPSED_PU
            if collapsed.any() or abs(change).max() < EXACT_PU:
                break
        else:
            collapsed = abs(change).max(axis=-1) >= EXACT_PU
        v_pu = abs(volts)
        current = fed @ self._beyond.T * np.conj(volts / v_pu)[..., self.phases :]
        return SimpleNamespace(
            volts=volts,
            collapsed=collapsed,
            v_pu=v_pu,
            place_v_pu=v_pu @ self.spread.T,
            current=current,
            loading=abs(current) / self.rating_kva,
            loss_kw=((volts - self._no_load) * fed.conj()).real.sum(axis=-1) / self.phases,
        )
