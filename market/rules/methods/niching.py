"""SALHE, the niching evolutionary search in the appendix of Conti et al. (2012).

The paper gives its steps and leaves their details to another, so the details here are our own. One
part of the population climbs and the rest descends. Whoever stops improving marks a maximum or a
minimum and starts afresh, and so does a climber that strays into a known niche. Pattern search then
refines the maxima, and the best of them look along whole lines for a higher peak.

Supply has to equal demand, so the best points often lie on a ridge: no unit can move alone, but one
can take over power from another. The search therefore moves by such exchanges as well as by axes.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mgcc.market.quantities import Floats

# Takes points of the unit cube as rows. It may move each to the feasible point that it stands for.
Fitness = Callable[[Floats], Floats]

_CLIMBERS, _DESCENDERS = 30, 10
_PATIENCE = 12  # generations without a gain
_MOST_NICHES, _NEAR_MINIMA = 12, 5
_FINEST_STEP, _FINEST_EXCHANGE, _MOST_POLLS = 1e-7, 1e-3, 400
_EXCHANGES_PER_AXIS = 8  # in one poll, so that its effort does not grow with the square of the size
_STALLED_POLLS = 16
_LOOKOUTS, _LINE_POINTS = 3, 8
_VALLEY_POINTS, _VALLEY_DEPTH = 15, 1e-4


class Optimum(NamedTuple):
    point: Floats
    fitness: float
    radius: float  # to the nearest valley or minimum, in the unit cube; NaN if none is known


def find_optima(
    fitness: Fitness, spans: Floats, rng: np.random.Generator, evaluations: int = 5000
) -> list[Optimum]:
    """The distinct maxima, the best first. `evaluations` are those before the pattern search.

    `spans` has the kW that the length of each axis stands for, or 0 if it exchanges with no other.
    """
    if not len(spans):
        return [Optimum(np.zeros(0), float(fitness(np.zeros((1, 0)))[0]), np.nan)]
    maxima, minima = _evolve(fitness, len(spans), rng, evaluations)
    depth = _VALLEY_DEPTH * max(
        abs(maxima[0].fitness), np.median(np.abs([m.fitness for m in maxima]))
    )
    climber = _Climber(fitness, spans, depth, rng)
    peaks = _ranked(map(climber.climb, _distinct(fitness, maxima, depth)))
    for lookout in peaks[:_LOOKOUTS]:
        peaks.extend(climber.higher_peaks(lookout))
    best, *others = _ranked(peaks)
    optima = _distinct(fitness, [climber.climb(best, _FINEST_STEP), *others], depth)
    return [_with_radius(fitness, optimum, optima, minima) for optimum in optima]


def _ranked(optima: Iterable[Optimum]) -> list[Optimum]:
    return sorted(optima, key=lambda optimum: -optimum.fitness)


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


class _Climber(NamedTuple):
    """Pattern search, along the axes and along exchanges between two of them."""

    fitness: Fitness
    spans: Floats
    depth: float  # the least difference in fitness that matters
    rng: np.random.Generator

    def climb(self, at: Optimum, finest_exchange: float = _FINEST_EXCHANGE) -> Optimum:
        """It tries the direction that last gained, then the axes, and then the many exchanges."""
        step, onward = 0.02, np.empty((0, len(self.spans)))
        heights = deque([-np.inf] * _STALLED_POLLS, _STALLED_POLLS)
        for _ in range(_MOST_POLLS):
            polls = [onward, self._axes(at.point)]
            if step >= finest_exchange:
                polls.append(self._exchanges(at.point))
            for directions in filter(len, polls):
                k, best = self._best_of(at.point + step * directions)
                if best.fitness > at.fitness + self.depth * step:
                    at, onward, step = best, directions[k : k + 1], min(2 * step, 0.04)
                    break
            else:
                step /= 4
            if step < _FINEST_STEP or at.fitness < heights[0] + self.depth / 10:
                break
            heights.append(at.fitness)
        return at

    def higher_peaks(self, at: Optimum) -> Iterator[Optimum]:
        """Each is climbed from a fitter point that lies in a straight line from the one before."""
        shares = np.linspace(0, 1, _LINE_POINTS + 1)[1:, None, None]
        while True:
            directions = np.vstack([self._axes(at.point), self._exchanges(at.point)])
            room = np.where(directions > 0, 1 - at.point, at.point) + (directions == 0)
            reach = (room / np.abs(directions).clip(min=1e-12)).min(axis=1, keepdims=True)
            _, best = self._best_of(np.vstack(at.point + shares * reach * directions))
            if best.fitness <= at.fitness + self.depth:
                return
            yield (at := self.climb(best))

    def _best_of(self, points: Floats) -> tuple[int, Optimum]:
        points = points.clip(0, 1)
        scores = self.fitness(points)
        best = int(scores.argmax())
        return best, Optimum(points[best], float(scores[best]), np.nan)

    def _axes(self, point: Floats) -> Floats:
        """Up and down each, but not out of the cube."""
        axes = np.eye(len(point))
        return np.vstack([axes[point < 1], -axes[point > 0]])

    def _exchanges(self, point: Floats) -> Floats:
        """One axis rises by as many kW as another falls. The longer of the two moves is 1."""
        axes, spans = np.eye(len(point)), self.spans
        pairs = np.argwhere(np.outer((point < 1) * spans, (point > 0) * spans) * (1 - axes))
        rising, falling = self.rng.permutation(pairs)[: _EXCHANGES_PER_AXIS * len(point)].T
        per_kw = axes[rising] / spans[rising, None] - axes[falling] / spans[falling, None]
        exchanges: Floats = per_kw * np.minimum(spans[rising], spans[falling])[:, None]
        return exchanges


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
