"""A variable-speed wind turbine: the rotor of equations 2.42 to 2.44, and the shaft of 2.51.

All is per unit, with rated power at a wind and a speed of 1. The generator and its converter are
taken as a lag on the power that tracks the best tip speed. That lag, the inertia and the pitch
control are assumed.
"""

import numpy as np

from mgcc.grid.arrays import Floats
from mgcc.kernels import kernel

SPEED, PITCH, PITCH_SUM, OUTPUT = range(4)
BEST_TIP_SPEED_RATIO = 8.1
INERTIA_S, GENERATOR_S, SERVO_S = 3.0, 0.1, 0.3
_DEGREES_PER_S, _MOST_DEGREES = 10.0, 60.0
_PROPORTIONAL, _INTEGRAL = 150.0, 25.0  # degrees for each unit of excess speed


@kernel
def power_coefficient(tip_speed_ratio: float, pitch_degree: float) -> float:
    inverse = 1 / (tip_speed_ratio + 0.08 * pitch_degree) - 0.035 / (pitch_degree**3 + 1)
    lift = 0.5176 * (116 * inverse - 0.4 * pitch_degree - 5) * np.exp(-21 * inverse)
    return float(lift + 0.0068 * tip_speed_ratio)


@kernel
def _captured(wind: float, speed: float, pitch_degree: float) -> float:
    coefficient = power_coefficient(BEST_TIP_SPEED_RATIO * speed / wind, pitch_degree)
    return wind**3 * coefficient / power_coefficient(BEST_TIP_SPEED_RATIO, 0.0)


@kernel
def settle(state: Floats, output: float, wind: float) -> None:
    """A turbine that gives less than it could keeps its best speed, and is pitched."""
    low, high = 0.0, _MOST_DEGREES
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if _captured(wind, min(wind, 1.0), middle) > output else (low, middle)
        )
    state[SPEED], state[PITCH], state[PITCH_SUM], state[OUTPUT] = min(wind, 1.0), low, low, output


@kernel
def respond(state: Floats, wanted: float, wind: float, rates: Floats) -> float:
    speed, excess = state[SPEED], state[SPEED] - min(wind, 1.0)
    pitch = min(max(state[PITCH_SUM] + _PROPORTIONAL * excess, 0.0), _MOST_DEGREES)
    captured = _captured(wind, speed, max(state[PITCH], 0.0))
    rates[SPEED] = (captured - state[OUTPUT]) / (2 * INERTIA_S * speed)
    rates[PITCH] = min(max((pitch - state[PITCH]) / SERVO_S, -_DEGREES_PER_S), _DEGREES_PER_S)
    rates[PITCH_SUM] = max(_INTEGRAL * excess, -state[PITCH_SUM] / SERVO_S)
    rates[OUTPUT] = (min(wanted, speed**3) - state[OUTPUT]) / GENERATOR_S
    return float(state[OUTPUT])
