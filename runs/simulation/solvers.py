"""The load flow that checks a scenario's intervals: balanced, or phase by phase."""

import numpy as np

from mgcc.agents.control.ac_dispatch import AcDispatcher
from mgcc.agents.specs.load import LoadSpec
from mgcc.grid.feeder import Feeder
from mgcc.grid.flow.feed_tree import feed_tree
from mgcc.grid.flow.limits import VoltageBand
from mgcc.grid.flow.solver import LoadFlow
from mgcc.runs.errors import located, require_extra
from mgcc.runs.inputs.feeders.opening import feeder_errors
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.inputs.scenario.outage_times import feeder_without
from mgcc.runs.simulation.recent import Recent

_BALANCED = (1 / 3, 1 / 3, 1 / 3)


class FeederSolvers:
    """The solvers for each state of a feeder, which are made when they are first needed."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._branches = frozenset(branch.name for branch in scenario.feeder.branches())
        self._made = Recent[frozenset[str], tuple[LoadFlow, AcDispatcher]]()

    def without(self, out: frozenset[str]) -> tuple[LoadFlow, AcDispatcher]:
        """The balanced load flow and the dispatcher, with those branches open that are `out`."""
        return self._made.get(out & self._branches, self._make)

    def balanced_without(self, out: frozenset[str]) -> LoadFlow:
        return self.without(out)[0]

    def _make(self, open_branches: frozenset[str]) -> tuple[LoadFlow, AcDispatcher]:
        return _solvers_for(self._scenario, feeder_without(self._scenario.feeder, open_branches))


def voltage_band(scenario: Scenario) -> VoltageBand:
    spec = scenario.spec.feeder
    return VoltageBand(spec.v_min_pu, spec.v_max_pu) if spec else VoltageBand()


def _solvers_for(scenario: Scenario, feeder: Feeder) -> tuple[LoadFlow, AcDispatcher]:
    """The balanced solver serves the security study either way."""
    spec, band = scenario.spec.feeder, voltage_band(scenario)
    with located("feeder"), feeder_errors():
        balanced = LoadFlow(feeder)
        if spec is None or spec.phases == 1:
            return balanced, AcDispatcher(balanced, scenario.bus, band)
        require_extra("data", "power_grid_model")
        from mgcc.grid.flow.three_phase import ThreePhaseFlow

        bidders = scenario.inventory.bidders
        connections = [(str(device.bus), device.phase or _BALANCED) for device in bidders]
        # The library takes no empty update, so the infeed is always among the ports.
        every = dict.fromkeys([*connections, (feeder.infeed, _BALANCED)])
        number = {connection: index for index, connection in enumerate(every)}
        port = np.array([number[connection] for connection in connections], np.int64)
        movable = np.zeros(len(number), bool)
        for index, device in zip(port, bidders, strict=True):
            firm = isinstance(device, LoadSpec) and not (device.bids or device.shed)
            movable[index] |= not firm
        solver = ThreePhaseFlow(feeder, list(number), movable, band, spec.zero_sequence_ratio)
    bus_number = {bus: index for index, bus in enumerate(balanced.buses)}
    buses, shares = [bus_number[bus] for bus, _ in number], [own for _, own in number]
    tree = feed_tree(balanced.network).at_ports(np.array(buses), np.array(shares))
    return balanced, AcDispatcher(solver, port, band, tree)
