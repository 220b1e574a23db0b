"""The solid-oxide fuel cell of equations 2.23 to 2.27, with the values of appendix B.

Output is a share of the stack's 100 kW. Only the least current is assumed: fuel follows current and
limits it, so a stack with none could never take load.
"""

import numpy as np

from mgcc.grid.arrays import Floats
from mgcc.kernels import kernel

CURRENT, FUEL, HYDROGEN, WATER, OXYGEN = range(5)  # A, kmol/s, and three pressures in atm
RATED_W, CELLS, IDEAL_V, OHMS = 100e3, 384, 1.18, 0.126
LEAST_USE, BEST_USE, MOST_USE = 0.8, 0.85, 0.9
_REACTING = 0.996e-6  # kmol/(s A)
_NERNST_V = 8.314 * 1273 / (2 * 96_487)
_VALVES = (8.43e-4, 2.81e-4, 2.52e-3)  # kmol/(s atm), for the three gases
_GAS_S = (26.1, 78.3, 2.91)
_ELECTRICAL_S, _PROCESSOR_S = 0.8, 5.0
_HYDROGEN_PER_OXYGEN = 1.145
_LEAST_A = 3.0


@kernel
def utilisation(state: Floats) -> float:
    """The share of the hydrogen that reacts."""
    return float(2 * _REACTING * state[CURRENT] / state[FUEL])


@kernel
def _voltage(state: Floats) -> float:
    activity = state[HYDROGEN] * np.sqrt(state[OXYGEN]) / state[WATER]
    return float(CELLS * (IDEAL_V + _NERNST_V * np.log(activity)) - OHMS * state[CURRENT])


@kernel
def _pressures(state: Floats) -> tuple[float, float, float]:
    """Those that the present flows would lead to."""
    reacted = _REACTING * state[CURRENT]
    flows = (state[FUEL] - 2 * reacted, 2 * reacted, state[FUEL] / _HYDROGEN_PER_OXYGEN - reacted)
    return flows[0] / _VALVES[0], flows[1] / _VALVES[1], flows[2] / _VALVES[2]


@kernel
def settle(state: Floats, output: float) -> None:
    voltage = 330.0
    for _ in range(20):
        state[CURRENT] = max(output * RATED_W / voltage, _LEAST_A)
        state[FUEL] = 2 * _REACTING * state[CURRENT] / BEST_USE
        state[HYDROGEN], state[WATER], state[OXYGEN] = _pressures(state)
        voltage = _voltage(state)


@kernel
def respond(state: Floats, wanted: float, rates: Floats) -> float:
    voltage, all_fuel_a = _voltage(state), state[FUEL] / (2 * _REACTING)
    wanted_a = max(wanted * RATED_W / voltage, _LEAST_A)
    allowed_a = min(max(wanted_a, LEAST_USE * all_fuel_a), MOST_USE * all_fuel_a)
    rates[CURRENT] = (allowed_a - state[CURRENT]) / _ELECTRICAL_S
    rates[FUEL] = (2 * _REACTING * state[CURRENT] / BEST_USE - state[FUEL]) / _PROCESSOR_S
    for gas, pressure in enumerate(_pressures(state)):
        rates[HYDROGEN + gas] = (pressure - state[HYDROGEN + gas]) / _GAS_S[gas]
    return float(voltage * state[CURRENT] / RATED_W)
