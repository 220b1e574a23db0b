"""The verdict of the transient simulation on one operating point."""

from typing import NamedTuple

import numpy as np

from mgcc.grid.devices import CAPABILITY
from mgcc.grid.flow.droop import DROOP, IslandFlow, droop_flow
from mgcc.grid.security.frequency import FrequencyResponse, frequency_response
from mgcc.grid.security.system import RENEWABLE, OperatingPoint, System

_STIFFEST = 1e-3  # voltage droop


class Islanding(NamedTuple):
    secure: bool
    frequency: FrequencyResponse
    settled: IslandFlow | None  # None if frequency already fails


def simulate_islanding(system: System, point: OperatingPoint, samples: int = 0) -> Islanding:
    """Lose the grid: secure if frequency, and then voltage, stay within the rules."""
    rules = system.rules
    response = frequency_response(system, point, samples)
    if response.collapsed or not rules.holds(response.f_min_hz, response.f_max_hz):
        return Islanding(False, response, None)
    settled = settled_island(system, point, response.shed_share)
    forming = point.running & (system.units["role"] != RENEWABLE)
    v_min_pu = settled.flow.v_pu[system.bus[: len(forming)][forming]].min()
    return Islanding(bool(v_min_pu >= rules.v_min_pu), response, settled)


def settled_island(
    system: System, point: OperatingPoint, shed_share: float, secondary: bool = False
) -> IslandFlow:
    """The steady state on droop. Units that hold the voltage give no kvar at 1 pu."""
    rules, count = system.rules, len(system.units)
    units = np.zeros(count, DROOP)
    for name in ("droop", *dict(CAPABILITY)):
        units[name] = system.units[name]
    units["bus"], units["p_kw"], units["v_pu"] = system.bus[:count], point.p_kw[:count], 1.0
    following = system.units["role"] == RENEWABLE
    units["lowest_kw"] = (
        point.lowest_kw if secondary else np.minimum(point.lowest_kw, units["p_kw"])
    )
    units["highest_kw"] = np.where(following, units["p_kw"], point.highest_kw)
    units["voltage_droop"] = np.where(following, np.inf, max(rules.voltage_droop, _STIFFEST))
    ports, buses = system.bus[count:], system.solver.ports
    p_kw, q_kvar = (
        np.bincount(ports, power[count:] * (1 - shed_share), buses)
        for power in (point.p_kw, point.q_kvar)
    )
    behaviour = {"nominal_hz": rules.nominal_hz, "load_damping": rules.load_damping}
    return droop_flow(
        system.solver, units[point.running], p_kw, q_kvar, secondary=secondary, **behaviour
    )
