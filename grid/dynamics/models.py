"""The detailed unit models behind one interface. Power is a share of the unit's rated power."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mgcc.grid.arrays import Floats
from mgcc.grid.dynamics import diesel, fuel_cell, microturbine, wind_turbine
from mgcc.kernels import kernel

LAG, DIESEL, FUEL_CELL, MICROTURBINE, WIND = range(5)
MODELS = {"diesel": DIESEL, "fuel-cell": FUEL_CELL, "microturbine": MICROTURBINE, "wind": WIND}
STATES = 5
LONGEST_STEP_S = 0.01
_LEAST_WIND = 0.2


def start_share(lag_s: float, hours: float) -> float:
    """The mean of a first-order rise from rest over an interval, as a share of its set-point."""
    spans = 3600 * hours / lag_s if lag_s else math.inf
    return 1 + math.expm1(-spans) / spans


@kernel
def _wind(available: float) -> float:
    return float(max(available ** (1 / 3), _LEAST_WIND))


@kernel
def _respond(model: int, state: Floats, wanted: float, available: float, rates: Floats) -> float:
    if model == DIESEL:
        return diesel.respond(state, wanted, rates)
    if model == FUEL_CELL:
        return fuel_cell.respond(state, wanted, rates)
    if model == MICROTURBINE:
        return microturbine.respond(state, wanted, rates)
    return wind_turbine.respond(state, wanted, _wind(available), rates)


@kernel
def settle(model: int, state: Floats, output: float, available: float) -> float:
    """Put the unit in its steady state, and return its output there."""
    if model == DIESEL:
        diesel.settle(state, output)
    elif model == FUEL_CELL:
        fuel_cell.settle(state, output)
    elif model == MICROTURBINE:
        microturbine.settle(state, output)
    else:
        wind_turbine.settle(state, output, _wind(available))
    return _respond(model, state, output, available, np.zeros(STATES))


@kernel
def advance(
    model: int, state: Floats, wanted: float, available: float, step_s: float, scratch: Floats
) -> float:
    """One step of the midpoint method; returns the output after it. `scratch` is 2 by `STATES`."""
    rates, middle = scratch[0], scratch[1]
    rates[:] = 0.0
    _respond(model, state, wanted, available, rates)
    for k in range(STATES):
        middle[k] = state[k] + rates[k] * step_s / 2
    _respond(model, middle, wanted, available, rates)
    for k in range(STATES):
        state[k] += rates[k] * step_s
    return _respond(model, state, wanted, available, rates)


def step_response(
    kind: str,
    before: float,
    after: float,
    time_s: ArrayLike,
    available: tuple[float, float] = (1.0, 1.0),
) -> tuple[Floats, Floats]:
    """Simulate how a unit's detailed model follows a step of its set-point at time 0.

    Args:
        kind: "diesel", "fuel-cell", "microturbine" or "wind".
        before, after: The set-point, as a share of rated power from 0 to 1.
        time_s: The rising times, in seconds, at which to report.
        available: For wind, the power in the wind before and after the step, as a share of rated
            power. It may be above 1.

    Returns:
        The output at each time as a share of rated power, and the model's state at each time.
    """
    if kind not in MODELS:
        raise ValueError(f"there is no model of {kind!r}; choose from {', '.join(MODELS)}")
    times = np.asarray(time_s, np.float64)
    if not (min(before, after, *available) >= 0 and max(before, after) <= 1):
        raise ValueError("outputs are shares of rated power, from 0 to 1")
    if times.ndim != 1 or not np.isfinite(times).all() or (np.diff(times) < 0).any():
        raise ValueError("time_s must be a list of finite times that rise")
    state, scratch = np.zeros(STATES), np.zeros((2, STATES))
    output = settle(MODELS[kind], state, float(min(before, available[0])), float(available[0]))
    outputs, states = np.empty(len(times)), np.empty((len(times), STATES))
    for index, span_s in enumerate(np.diff(times.clip(min=0), prepend=0).tolist()):
        steps = math.ceil(span_s / LONGEST_STEP_S * 4)
        for _ in range(steps):
            output = advance(
                MODELS[kind], state, float(after), float(available[1]), span_s / steps, scratch
            )
        outputs[index], states[index] = output, state
    return outputs, states
