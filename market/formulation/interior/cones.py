"""The algebra of a second-order cone, in which a circle is the points (radius, x, y).

The scaling is the one that is named after Nesterov and Todd.
"""

import math

from mgcc.kernels import kernel
from mgcc.market.quantities import Floats

Point = tuple[float, float, float]  # inside the cone, the first exceeds the length of the others


@kernel(error_model="numpy")
def scaling(slack: Point, dual: Point) -> tuple[Point, float]:
    """The direction and the size of the scaling W for which W · dual = W⁻¹ · slack."""
    s, z = math.sqrt(determinant(slack)), math.sqrt(determinant(dual))
    norm = math.sqrt(2 + 2 * dot(slack, dual) / (s * z))
    return combined(1 / (s * norm), slack, 1 / (z * norm), mirrored(dual)), math.sqrt(s / z)


@kernel(error_model="numpy")
def scaled(w: Point, size: float, v: Point) -> Point:
    """W · v. The inverse of W has the mirrored direction and the inverse size."""
    along = w[1] * v[1] + w[2] * v[2]
    shift = v[0] + along / (1 + w[0])
    return size * (w[0] * v[0] + along), size * (v[1] + shift * w[1]), size * (v[2] + shift * w[2])


@kernel
def product(u: Point, v: Point) -> Point:
    return dot(u, v), u[0] * v[1] + v[0] * u[1], u[0] * v[2] + v[0] * u[2]


@kernel(error_model="numpy")
def quotient(v: Point, u: Point) -> Point:
    """The point whose product with `u` is `v`."""
    first = dot(mirrored(u), v) / determinant(u)
    return first, (v[1] - first * u[1]) / u[0], (v[2] - first * u[2]) / u[0]


@kernel(error_model="numpy")
def inverse_reach(v: Point, step: Point) -> float:
    """One over the multiple of `step` that takes `v` to the edge; 0 or less if none does."""
    a, b, c = determinant(v), dot(mirrored(v), step), determinant(step)
    return (math.sqrt(abs(b * b - a * c)) - b) / a


@kernel
def combined(a: float, u: Point, b: float, v: Point) -> Point:
    return a * u[0] + b * v[0], a * u[1] + b * v[1], a * u[2] + b * v[2]


@kernel
def mirrored(v: Point) -> Point:
    return v[0], -v[1], -v[2]


@kernel
def dot(u: Point, v: Point) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@kernel
def determinant(v: Point) -> float:
    return v[0] * v[0] - v[1] * v[1] - v[2] * v[2]


@kernel
def point(values: Floats, circle: int) -> Point:
    return values[3 * circle], values[3 * circle + 1], values[3 * circle + 2]


@kernel
def store(values: Floats, circle: int, v: Point) -> None:
    values[3 * circle], values[3 * circle + 1], values[3 * circle + 2] = v
