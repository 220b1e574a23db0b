"""The circles in the method. The functions match those of `bounds.py`.

Each circle has three slacks, which lie in a cone and are led to (radius, x, y), and three duals.
"""

from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel, pinned
from mgcc.market.formulation.interior import cones
from mgcc.market.formulation.interior.cones import combined, dot, mirrored, point, scaled, store
from mgcc.market.quantities import Counts, Floats


class Circles(NamedTuple):
    columns: Counts  # pairs
    sizes: Floats  # of the scalings
    couplings: Floats  # the stiffness between the two columns
    # These have three numbers for each circle.
    slacks: Floats
    duals: Floats
    short: Floats  # what the slacks lack of their aim
    directions: Floats  # of the scalings
    moves: Floats  # of the slacks, in the latest step
    changes: Floats  # of the duals


def circles_around(x: Floats, columns: Counts, radii: Floats) -> Circles:
    """The slacks start at the centre, wherever `x` lies."""
    slacks, duals, short, *rest = np.zeros((6, 3 * len(radii)))
    slacks[::3] = np.maximum(radii, 1e-9)
    duals[::3], short.reshape(-1, 3)[:, 1:] = 1 / slacks[::3], x[columns]
    sizes, couplings = np.zeros((2, len(radii)))
    return Circles(np.ascontiguousarray(columns), sizes, couplings, slacks, duals, short, *rest)


@pinned
@kernel(error_model="numpy")
def advance(
    circles: Circles, primal: float, dual: float, pushes: Floats, diagonal: Floats
) -> tuple[float, float]:
    """Returns their part of the gap, and the most that a slack lacks."""
    gap, lacking = 0.0, 0.0
    for k in range(len(circles.slacks)):
        circles.slacks[k] += primal * circles.moves[k]
        circles.duals[k] += dual * circles.changes[k]
        circles.short[k] *= 1 - primal
        gap += circles.slacks[k] * circles.duals[k]
        lacking = max(lacking, abs(circles.short[k]))
    for k in range(len(circles.sizes)):
        w, size = cones.scaling(point(circles.slacks, k), point(circles.duals, k))
        store(circles.directions, k, w)
        circles.sizes[k], circles.couplings[k] = size, 2 * w[1] * w[2] / (size * size)
        for side in range(2):
            pushes[circles.columns[k, side]] += circles.duals[3 * k + 1 + side]
            diagonal[circles.columns[k, side]] += (2 * w[1 + side] * w[1 + side] + 1) / (
                size * size
            )
    return gap, lacking


@pinned
@kernel(error_model="numpy")
def aim(circles: Circles, centre: float, trust: float, step: Floats) -> None:
    for k in range(len(circles.sizes)):
        w, size, dual = point(circles.directions, k), circles.sizes[k], point(circles.duals, k)
        move = scaled(mirrored(w), 1 / size, point(circles.moves, k))
        both = cones.product(move, scaled(w, size, point(circles.changes, k)))
        wanted = combined(centre, (1.0, 0.0, 0.0), -trust, both)
        short = scaled(mirrored(w), 1 / size, point(circles.short, k))
        change = combined(1.0, cones.quotient(wanted, scaled(w, size, dual)), -1.0, short)
        change = combined(-1.0, dual, 1.0, scaled(mirrored(w), 1 / size, change))
        store(circles.changes, k, change)
        step[circles.columns[k, 0]] += change[1]
        step[circles.columns[k, 1]] += change[2]


@pinned
@kernel(error_model="numpy")
def follow(circles: Circles, step: Floats) -> tuple[float, float, float, float, float]:
    primal, dual, by_slacks, by_duals, by_both = 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(len(circles.sizes)):
        w, inverse = mirrored(point(circles.directions, k)), 1 / circles.sizes[k]
        move = (0.0, step[circles.columns[k, 0]], step[circles.columns[k, 1]])
        twice = scaled(w, inverse, scaled(w, inverse, move))
        change = combined(1.0, point(circles.changes, k), -1.0, twice)
        move = combined(1.0, move, 1.0, point(circles.short, k))
        store(circles.moves, k, move)
        store(circles.changes, k, change)
        slack, pull = point(circles.slacks, k), point(circles.duals, k)
        primal = max(primal, cones.inverse_reach(slack, move))
        dual = max(dual, cones.inverse_reach(pull, change))
        by_slacks += dot(move, pull)
        by_duals += dot(change, slack)
        by_both += dot(change, move)
    return primal, dual, by_slacks, by_duals, by_both
