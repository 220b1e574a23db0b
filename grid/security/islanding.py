"""The verdict of the transient simulation on one operating point."""

import math
from typing import NamedTuple

import numpy as np

from mgcc.grid.security.frequency import FrequencyResponse, frequency_response
from mgcc.grid.security.system import RENEWABLE, OperatingPoint, System

_VOLTAGE_ROUNDS = 3


class Islanding(NamedTuple):
    secure: bool
    frequency: FrequencyResponse
    v_min_pu: float  # at the buses of grid-forming units; NaN if frequency already fails


def simulate_islanding(system: System, point: OperatingPoint, samples: int = 0) -> Islanding:
    """Lose the grid: secure if frequency, and then voltage, stay within the rules."""
    rules = system.rules
    response = frequency_response(system, point, samples)
    if (
        response.collapsed
        or response.f_min_hz < rules.f_min_hz
        or response.f_max_hz > rules.f_max_hz
    ):
        return Islanding(False, response, math.nan)
    v_min_pu = _settled_voltage(system, point, response)
    return Islanding(v_min_pu >= rules.v_min_pu, response, v_min_pu)


def _settled_voltage(system: System, point: OperatingPoint, response: FrequencyResponse) -> float:
    """The lowest voltage at a grid-forming unit once the island has settled, 0 if it collapses.

    The units share reactive power by capability, and their mean voltage droops with the share
    in use. Beyond their capability, voltage falls until the load's reactive power, which goes
    with its square, fits. Power is balanced here, so the infeed bus is only a reference.
    """
    count = len(system.units)
    forming = point.running & (system.units["role"] != RENEWABLE)
    rating = system.units["rating_kva"] * forming
    capability = np.sqrt(np.maximum(rating**2 - response.unit_kw**2, 0))
    total_kvar = max(float(capability.sum()), 1e-12)
    load_kw, load_kvar = point.p_kw[count:], point.q_kvar[count:] * (1 - response.shed_share)
    buses, weights = system.bus[:count][forming], rating[forming] / rating.sum()

    reference_pu, loss_kw, loss_kvar = 1.0, 0.0, 0.0
    for _ in range(_VOLTAGE_ROUNDS):
        use = (loss_kvar - load_kvar.sum()) / total_kvar
        overload = max(abs(use), 1.0)
        wanted_pu = (1 - system.rules.voltage_droop * use / overload) / math.sqrt(max(use, 1.0))
        served = (response.unit_kw.sum() - loss_kw) / max(-load_kw.sum(), 1e-12)
        flow = system.solve(
            np.concatenate((response.unit_kw, load_kw * served)),
            np.concatenate((capability * use, load_kvar)) / overload,
            reference_pu,
        )
        if not flow.converged:
            return 0.0
        shift_pu = wanted_pu - weights @ flow.v_pu[buses]
        reference_pu, loss_kw, loss_kvar = reference_pu + shift_pu, flow.loss_kw, flow.loss_kvar
    return float(flow.v_pu[buses].min() + shift_pu)
