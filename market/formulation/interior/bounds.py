"""The columns' bounds in the method. Each has a slack and a dual, whose product is led to zero.

Arrays have a row for the lower bounds and one for the upper. A bound that is not there has the
weight 0, the slack 1 and the dual 0, so that one loop without branches serves all columns.
"""

from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel, pinned
from mgcc.market.formulation.interior.largest import bits_of, float_of
from mgcc.market.quantities import Floats

_QUICK = {"contract", "reassoc"}
_TINY = 1e-200  # keeps a bound that is not there from dividing by zero


class Bounds(NamedTuple):
    weights: Floats  # the product of slack and dual is kept in proportion to this
    slacks: Floats
    inverses: Floats  # of the slacks
    duals: Floats
    changes: Floats  # of the duals, in the latest step


def bounds_around(x: Floats, limits: Floats, cost: Floats, weights: Floats) -> Bounds:
    """`x` must lie inside the `limits`. Each bound already bears its column's cost."""
    there, sides = np.isfinite(limits), np.array([[1.0], [-1.0]])
    slacks = np.where(there, np.maximum(sides * (x - limits), 1e-14), 1.0)
    duals = (np.maximum(sides * cost, 0.0) + weights / slacks) * there
    return Bounds(weights * there, slacks, 1 / slacks, duals, np.zeros(slacks.shape))


@pinned
@kernel(error_model="numpy", fastmath=_QUICK)
def advance(
    bounds: Bounds, step: Floats, primal: float, dual: float, pushes: Floats, diagonal: Floats
) -> float:
    """Take these shares of the `step`, and return the gap of duality.

    Writes what the bounds push each column by, and adds their stiffness to the `diagonal`.
    """
    gap = 0.0
    for j in range(len(diagonal)):
        pushes[j] = 0.0
    for side in range(2):
        sign, weights, changes = 1.0 - 2 * side, bounds.weights[side], bounds.changes[side]
        slacks, inverses, duals = bounds.slacks[side], bounds.inverses[side], bounds.duals[side]
        for j in range(len(diagonal)):
            slacks[j] += (weights[j] > 0) * sign * primal * step[j]
            inverses[j] = 1 / slacks[j]
        for j in range(len(diagonal)):
            duals[j] += dual * changes[j]
            gap += slacks[j] * duals[j]
        for j in range(len(diagonal)):
            pushes[j] += sign * duals[j]
            diagonal[j] += duals[j] * inverses[j]
    return gap


@pinned
@kernel(fastmath=_QUICK)
def aim(bounds: Bounds, centre: float, trust: float, errors: Floats, step: Floats) -> None:
    """Write the right-hand side of the `step` that would bring each product to `centre`.

    The step before tells what a straight line misses of that, and counts by the share `trust`.
    """
    for side in range(2):
        sign, weights, changes = 1.0 - 2 * side, bounds.weights[side], bounds.changes[side]
        inverses, duals = bounds.inverses[side], bounds.duals[side]
        for j in range(len(duals)):
            missed = trust * sign * step[j] * changes[j]
            changes[j] = (centre * weights[j] - missed) * inverses[j] - duals[j]
    for j in range(len(step)):
        step[j] = errors[j]
    lower, upper = bounds.changes[0], bounds.changes[1]
    for j in range(len(lower)):
        step[j] += lower[j] - upper[j]


@pinned
@kernel(error_model="numpy", fastmath=_QUICK)
def follow(bounds: Bounds, step: Floats) -> tuple[float, float, float, float, float]:
    """Find how the duals change with the `step`.

    Returns the inverses of the shares of it at which the first slack and the first dual reach
    zero, and what the gap gains by the slacks' change, by the duals' and by both.
    """
    primal, dual, by_slacks, by_duals, by_both = 0, 0, 0.0, 0.0, 0.0
    for side in range(2):
        sign, weights, changes = 1.0 - 2 * side, bounds.weights[side], bounds.changes[side]
        slacks, inverses, duals = bounds.slacks[side], bounds.inverses[side], bounds.duals[side]
        for j in range(len(duals)):
            move = sign * step[j]
            changes[j] = change = changes[j] - duals[j] * inverses[j] * move
            by_slacks += move * duals[j]
            by_duals += change * slacks[j]
            by_both += change * move
            primal = max(primal, bits_of(-move * inverses[j] * (weights[j] > 0)))
            dual = max(dual, bits_of(-change / (duals[j] + _TINY)))
    return float_of(primal), float_of(dual), by_slacks, by_duals, by_both
