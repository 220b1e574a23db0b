"""Solving a convex problem in which some columns are switches, which must be 0 or 1.

Where hardly any are undecided, both ways of each are tried. Otherwise HiGHS chooses the switches,
with squares and circles replaced by tangents, and a convex solve finds the rest. Each answer adds
its own tangents, until no other choice can be cheaper. This is known as outer approximation.
"""

import math
from typing import NamedTuple

import numpy as np

from mgcc.market.formulation.backends import search_whole, solve
from mgcc.market.formulation.sparse_programme import (
    Problem,
    Solution,
    SparseProgramme,
    Term,
)
from mgcc.market.quantities import Counts, Flags, Floats

# Counts and not times, so that results do not depend on the machine.
MOST_NODES, _MOST_ROUNDS = 2000, 12
_MOST_COLUMNS = 3000  # a larger problem is rounded if it can be, and not searched
_MOST_BRANCHINGS = 3
_PRECISION = 1e-10
_PROVEN = 1e-5  # a gap that counts as none, as a share of a usual cost
_WHOLE = 1e-5
_SIDES = 16  # of the first polygon around a circle


class Found(NamedTuple):
    solution: Solution
    gap: float  # by how much the optimum could be cheaper


def solve_with_switches(
    problem: Problem, switches: Counts, unit: float, price: float, prove: bool
) -> Found | None:
    """The best solution found, or None. The problem's curvature must be a sum of squares.

    `unit` and `price` are as for `solve`. Unless it has to `prove` the optimum, it is content with
    the first choice of switches that works.
    """
    free = switches[problem.lower[switches] < problem.upper[switches]]

    def with_switches(values: Flags) -> Solution | None:
        return solve(problem.with_fixed(free, values), unit, price, _PRECISION)

    relaxed = solve(problem, unit, price, _PRECISION)
    if relaxed is None:
        return None
    if optimum := _branched(problem, free, relaxed, unit, price) if len(free) else relaxed:
        return Found(optimum, 0.0)
    shares, proven = relaxed.values[free], _PROVEN * unit * price
    best, bound = None, relaxed.cost
    if len(problem.cost) > _MOST_COLUMNS:
        roundings = (with_switches(shares > least) for least in (0.5, _WHOLE, 1 - _WHOLE))
        best = next(filter(None, roundings), None)
    points, tried = [relaxed.values], set[bytes]()
    for _ in range(0 if best else _MOST_ROUNDS):
        outer = _outer(problem, points, unit, price, prove)
        searched = search_whole(outer, free, _PROVEN * unit / 10, MOST_NODES)
        if searched is None:
            break
        values, bound = searched[0][: len(problem.cost)], max(bound, searched[1] * price)
        choice = values[free] > 0.5
        if choice.tobytes() in tried or (best and best.cost - bound <= proven):
            break
        tried.add(choice.tobytes())
        found = with_switches(choice)
        points.append(found.values if found else values)
        if found and (best is None or found.cost < best.cost):
            best = found
        if best and (not prove or best.cost - bound <= proven):
            break
    if best is None:
        return None
    return Found(best, best.cost - bound if best.cost - bound > 10 * proven else 0.0)


def _branched(
    problem: Problem, switches: Counts, relaxed: Solution, unit: float, price: float
) -> Solution | None:
    """The optimum, if a few steps of branch and bound prove it."""
    nodes = [(problem, relaxed)]
    for turn in range(_MOST_BRANCHINGS + 1):
        nodes.sort(key=lambda node: -node[1].cost)
        problem, cheapest = nodes.pop()
        undecided = np.minimum(cheapest.values[switches], 1 - cheapest.values[switches])
        count = np.count_nonzero(undecided >= _WHOLE)
        if not count:
            return cheapest
        if turn + count > _MOST_BRANCHINGS or len(problem.cost) > _MOST_COLUMNS:
            break
        for value in (1.0, 0.0):
            narrowed = problem.with_fixed(switches[[undecided.argmax()]], value)
            if (found := solve(narrowed, unit, price, _PRECISION)) is None:
                return None
            nodes.append((narrowed, found))
    return None


def _outer(
    problem: Problem, points: list[Floats], unit: float, price: float, fine: bool
) -> Problem:
    """A linear problem that is nowhere dearer or tighter, with tangents at these points.

    Its costs are in units of `price`. Unless it has to be `fine`, the square of a column without
    bounds gets only one tangent.
    """
    outer = SparseProgramme()
    outer.variables(problem.lower, problem.upper, problem.cost / price)
    outer.constrain([], problem.row_lower, problem.row_upper)
    outer.add_term(problem.matrix.rows, problem.matrix.columns, problem.matrix.values)

    bends, known = problem.curvature.diagonal() / price, np.array(points)
    bounded = np.isfinite(problem.upper - problem.lower)
    if not fine:
        loose = np.flatnonzero((bends > 0) & ~bounded)
        outer.add_cost(loose, bends[loose] * known[0, loose])
        outer.variables(1.0, 1.0, -bends[loose] @ known[0, loose] ** 2 / 2)
    curved = np.flatnonzero((bends > 0) & (bounded | fine))
    low = np.where(bounded, problem.lower, known[0] - 2 * unit)[curved]
    high = np.where(bounded, problem.upper, known[0] + 2 * unit)[curved]
    at = np.vstack([np.linspace(low, high, 5), known[:, curved]])
    squares = outer.variables(np.zeros(len(curved)), math.inf, 1.0)
    tangents: list[Term] = [(squares[None], 1.0), (curved[None], -bends[curved] * at)]
    outer.constrain(tangents, -bends[curved] * at**2 / 2, math.inf)

    first, second = problem.circles.T
    evenly = np.linspace(0, 2 * np.pi, _SIDES, endpoint=False)[:, None].repeat(len(first), axis=1)
    angles = np.vstack([evenly, np.arctan2(known[:, second], known[:, first])])
    sides = [(first[None], np.cos(angles).round(12)), (second[None], np.sin(angles).round(12))]
    outer.constrain(sides, -math.inf, np.broadcast_to(problem.radii, angles.shape))
    return outer.problem()
