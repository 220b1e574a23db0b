"""SALHE, the niching evolutionary search in the appendix of Conti et al. (2012).

The paper gives its steps and leaves their details to another, so the details here are our own. One
part of the population climbs and the rest descends. Whoever stops improving marks a maximum or a
minimum and starts afresh, and so does a climber that strays into a known niche. Pattern search then
refines the maxima.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mgcc.market.quantities import Floats

# Takes points of the unit cube as rows. It may move each to the feasible point that it stands for.
Fitness = Callable[[Floats], Floats]

_CLIMBERS, _DESCENDERS = 30, 10
_PATIENCE = 12  # generations without a gain
_MOST_NICHES, _NEAR_MINIMA = 12, 5
_FINEST_STEP, _MOST_POLLS = 1e-7, 400
_VALLEY_POINTS, _VALLEY_DEPTH = 15, 1e-4


class Optimum(NamedTuple):
    point: Floats
    fitness: float
    radius: float  # to the nearest valley or minimum, in the unit cube; NaN if none is known


def find_optima(
    fitness: Fitness, size: int, rng: np.random.Generator, evaluations: int = 5000
) -> list[Optimum]:
    """The distinct maxima, the best first. `evaluations` are those before the pattern search."""
    if size == 0:
        return [Optimum(np.zeros(0), float(fitness(np.zeros((1, 0)))[0]), np.nan)]
    maxima, minima = _evolve(fitness, size, rng, evaluations)
    depth = _VALLEY_DEPTH * max(
        abs(maxima[0].fitness), np.median(np.abs([m.fitness for m in maxima]))
    )
    refined = (_pattern_search(fitness, m) for m in _distinct(fitness, maxima, depth))
    optima = _distinct(fitness, sorted(refined, key=lambda m: -m.fitness), depth)
    return [_with_radius(fitness, optimum, optima, minima) for optimum in optima]


def _evolve(
    fitness: Fitness, size: int, rng: np.random.Generator, evaluations: int
) -> tuple[list[Optimum], Floats]:
    """Hypothetical maxima, the best first, and the places of hypothetical minima."""
    direction = np.repeat([1.0, -1.0], [_CLIMBERS, _DESCENDERS])
    count, climbing = len(direction), direction > 0
    points, values = np.zeros((count, size)), np.zeros(count)
    fresh, stalled = np.ones(count, bool), np.zeros(count, np.int64)
    maxima, minima = np.empty((0, size + 1)), np.empty((0, size))
    for _ in range(max(evaluations // count, 1)):
        # Each mutates a few axes, by a step of any order of magnitude.
        mutating = rng.random((count, size)) < 1 / size
        mutating[np.arange(count), rng.integers(size, size=count)] = True
        steps = rng.normal(size=(count, size)) * 10 ** rng.uniform(-2.3, -0.7, (count, 1))
        children = np.where(fresh[:, None], rng.random((count, size)), 0.0)
        children[~fresh] = (points + steps * mutating)[~fresh].clip(0, 1)
        scores = fitness(children)
        selected = fresh.copy()
        selected[~fresh] = (direction * (scores - np.where(fresh, 0, values)))[~fresh] > 0
        points[selected], values[selected] = children[selected], scores[selected]
        stalled = np.where(selected, 0, stalled + 1)
        fresh = stalled >= _PATIENCE
        maxima = np.vstack([maxima, np.column_stack([points, values])[fresh & climbing]])
        minima = np.vstack([minima, points[fresh & ~climbing]])
        if len(maxima) and len(minima):
            radii = _distances(maxima[:, :-1], minima).min(axis=1)
            inside = _distances(points, maxima[:, :-1]) < radii / 4
            fresh |= climbing & (inside & (values[:, None] < maxima[:, -1])).any(axis=1)
    maxima = np.vstack([maxima, np.column_stack([points, values])[climbing]])
    ranked = maxima[np.argsort(-maxima[:, -1], kind="stable")]
    return [Optimum(row[:-1], float(row[-1]), np.nan) for row in ranked], minima


def _distances(some: Floats, others: Floats) -> Floats:
    distances: Floats = np.linalg.norm(some[:, None] - others[None], axis=2)
    return distances


def _between(fitness: Fitness, one: Floats, other: Floats) -> Floats:
    return fitness(np.linspace(one, other, _VALLEY_POINTS + 2)[1:-1].copy())


def _distinct(fitness: Fitness, ranked: list[Optimum], depth: float) -> list[Optimum]:
    """Without doublets, which no valley parts from a better one."""
    kept: list[Optimum] = []
    for one in ranked:
        nearest_first = sorted(kept, key=lambda other: np.abs(other.point - one.point).sum())
        lowest = (_between(fitness, one.point, other.point).min() for other in nearest_first)
        if all(value < one.fitness - depth for value in lowest):
            kept.append(one)
        if len(kept) == _MOST_NICHES:
            break
    return kept


def _pattern_search(fitness: Fitness, start: Optimum) -> Optimum:
    point, best, step = start.point, start.fitness, 0.02
    directions = np.vstack([np.eye(len(point)), -np.eye(len(point))])
    for _ in range(_MOST_POLLS):
        poll = (point + step * directions).clip(0, 1)
        scores = fitness(poll)
        if scores.max() > best + 1e-12:
            point, best, step = poll[scores.argmax()], float(scores.max()), min(2 * step, 0.04)
        elif (step := step / 4) < _FINEST_STEP:
            break
    return Optimum(point, best, np.nan)


def _with_radius(
    fitness: Fitness, optimum: Optimum, optima: list[Optimum], minima: Floats
) -> Optimum:
    """The lowest point on the way to each other optimum, and past each of the nearest minima."""
    point = optimum.point
    nearest = minima[np.argsort(_distances(point[None], minima)[0], kind="stable")[:_NEAR_MINIMA]]
    ends = [
        *(other.point for other in optima if other is not optimum),
        *(2 * nearest - point).clip(0, 1),
    ]
    reaches = (
        (_between(fitness, point, end).argmin() + 1)
        / (_VALLEY_POINTS + 1)
        * np.linalg.norm(end - point)
        for end in ends
    )
    return optimum._replace(radius=float(min(reaches, default=np.nan)))
