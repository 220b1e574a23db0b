"""The diesel engine of equation 2.5: an actuator's lag, and dead time by Padé's approximation.

The thesis gives no values, so both times are assumed.
"""

from mgcc.grid.arrays import Floats
from mgcc.kernels import kernel

ACTUATOR_S, DEAD_TIME_S = 0.25, 0.05


@kernel
def settle(state: Floats, output: float) -> None:
    state[0] = state[1] = output


@kernel
def respond(state: Floats, wanted: float, rates: Floats) -> float:
    rates[0] = (wanted - state[0]) / ACTUATOR_S
    rates[1] = (state[0] - state[1]) / (DEAD_TIME_S / 2)
    return float(2 * state[1] - state[0])
