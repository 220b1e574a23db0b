"""The load flow that checks a scenario's intervals: balanced, or phase by phase."""

import numpy as np

from mgcc.agents.devices.specs.load import LoadSpec
from mgcc.agents.operators.balancing import Balancer
from mgcc.grid.feeder import Feeder
from mgcc.grid.flow.limits import VoltageBand
from mgcc.grid.flow.solver import LoadFlow
from mgcc.runs.errors import located, require_extra
from mgcc.runs.feeders.opening import feeder_errors
from mgcc.runs.scenario.loading import Scenario

_BALANCED = (1 / 3, 1 / 3, 1 / 3)


def voltage_band(scenario: Scenario) -> VoltageBand:
    spec = scenario.spec.feeder
    return VoltageBand(spec.v_min_pu, spec.v_max_pu) if spec else VoltageBand()


def solvers_for(scenario: Scenario, feeder: Feeder) -> tuple[LoadFlow, Balancer]:
    """The balanced solver serves the security study either way."""
    spec, band = scenario.spec.feeder, voltage_band(scenario)
    with located("feeder"), feeder_errors():
        balanced = LoadFlow(feeder)
        if spec is None or spec.phases == 1:
            return balanced, Balancer(balanced, scenario.bus)
        require_extra("data", "power_grid_model")
        from mgcc.grid.flow.three_phase import ThreePhaseFlow

        bidders = scenario.roster.bidders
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
    return balanced, Balancer(solver, port)
