"""The microturbine of equations 2.34 to 2.39: a shaft, a generator with its rectifier, a DC link.

All is per unit. The thesis gives neither values nor controllers, so those are assumed: the turbine
holds the shaft's speed, and the inverter may draw on the shaft's energy down to a least speed.
"""

import numpy as np

from mgcc.grid.arrays import Floats
from mgcc.kernels import kernel

TURBINE, SPEED, DC_VOLTAGE, OUTPUT = range(4)
TURBINE_S, INVERTER_S, INERTIA_S = 7.0, 0.1, 4.0
LEAST_SPEED = 0.9
_COMMUTATION = 0.1  # the rectifier's drop at rated current
_CAPACITOR_S = 0.2
_GOVERNOR, _MOST_FUEL = 6.0, 1.2
_DRAW = 5.0  # output beyond the turbine's, for each unit of speed above the least


@kernel
def settle(state: Floats, output: float) -> None:
    state[TURBINE] = state[OUTPUT] = output
    state[SPEED] = 1.0
    state[DC_VOLTAGE] = (1 + np.sqrt(1 - 4 * _COMMUTATION * output)) / 2


@kernel
def respond(state: Floats, wanted: float, rates: Floats) -> float:
    speed, voltage = state[SPEED], state[DC_VOLTAGE]
    current = max((speed - voltage) / (_COMMUTATION * speed), 0.0)
    fuel = min(max(wanted + _GOVERNOR * (1 - speed), 0.0), _MOST_FUEL)
    spare = _DRAW * (speed - LEAST_SPEED), _DRAW * (speed - 2 + LEAST_SPEED)
    allowed = max(min(wanted, state[TURBINE] + spare[0]), state[TURBINE] + spare[1], 0.0)
    rates[TURBINE] = (fuel - state[TURBINE]) / TURBINE_S
    rates[SPEED] = (state[TURBINE] - voltage * current) / (2 * INERTIA_S * speed)
    rates[DC_VOLTAGE] = (current - state[OUTPUT] / voltage) / _CAPACITOR_S
    rates[OUTPUT] = (allowed - state[OUTPUT]) / INVERTER_S
    return float(state[OUTPUT])
