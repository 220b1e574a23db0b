"""Random operating points that span what a scenario can do, for the tree to learn from."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mgcc.grid.arrays import Floats
from mgcc.grid.security.system import RENEWABLE, STORAGE, OperatingPoint, System

_NEAR_BALANCE_SHARE = 0.4
_DRAWS_PER_POINT = 10


@dataclass(frozen=True)
class OperatingRange:
    """The range of each load and of each unit's availability over a run."""

    load_low_kw: Floats
    load_high_kw: Floats
    kvar_per_kw: Floats
    available_low_kw: Floats
    available_high_kw: Floats


def sample_points(
    system: System, ranges: OperatingRange, count: int, rng: np.random.Generator
) -> Iterator[OperatingPoint]:
    """Up to `count` points that have a load flow solution."""
    for _ in range(count * _DRAWS_PER_POINT):
        point = _draw(system, ranges, rng)
        if point is not None:
            yield point
            count -= 1
            if count == 0:
                return


def _spread(rng: np.random.Generator, size: int, at_ends: float) -> Floats:
    """Shares from 0 to 1 with weight on both ends, where a market tends to put its units."""
    overhang = at_ends / (1 - at_ends) / 2
    return np.minimum(np.maximum(rng.uniform(-overhang, 1 + overhang, size), 0.0), 1.0)


def _draw(
    system: System, ranges: OperatingRange, rng: np.random.Generator
) -> OperatingPoint | None:
    units, count = system.units, len(system.units)
    storage = units["role"] == STORAGE
    highest = ranges.available_low_kw + _spread(rng, count, 0.2) * (
        ranges.available_high_kw - ranges.available_low_kw
    )
    lowest = units["p_min_kw"].copy()
    # A battery near empty cannot discharge fully, and one near full cannot charge fully.
    state, left = rng.random(count), _spread(rng, count, 0.6) * (rng.random(count) < 0.6)
    highest = np.where(storage & (state < 0.2), highest * left, highest)
    lowest = np.where(storage & (state > 0.85), lowest * left, lowest)

    can_run = (highest > lowest) | (highest > 0) & (highest == lowest) | storage
    running = can_run & (storage | (rng.random(count) < rng.uniform(0.2, 1.1)))
    running &= system.solver.supplied[system.bus[:count]]
    share = np.where(rng.random(count) < 0.3, 1.0, _spread(rng, count, 0.2))
    share[(units["role"] == RENEWABLE) & (rng.random(count) < 0.7)] = 1.0
    unit_kw = (lowest + share * (highest - lowest)) * running
    unit_kw[storage & (rng.random(count) < 0.3)] = 0.0

    low, span = ranges.load_low_kw, ranges.load_high_kw - ranges.load_low_kw
    level = rng.uniform(-0.05, 1.05)
    if rng.random() < _NEAR_BALANCE_SHARE and span.sum() > 0:
        # Secure points lie near zero exchange, which an even draw would seldom hit.
        exchange_kw = rng.normal(0, 0.1 * ranges.load_high_kw.sum()) * rng.random()
        level = (unit_kw.sum() + exchange_kw - low.sum()) / span.sum()
    levels = np.minimum(np.maximum(level + rng.normal(0, 0.15, len(low)) * rng.random(), 0), 1)
    load_kw = low + span * levels
    load_kvar = load_kw * ranges.kvar_per_kw

    capability = np.sqrt(np.maximum(units["rating_kva"] ** 2 - unit_kw**2, 0)) * running
    covered = load_kvar.sum() / max(capability.sum(), 1e-9) * _spread(rng, 1, 0.8)[0]
    p_kw = np.concatenate((unit_kw, -load_kw))
    q_kvar = np.concatenate((capability * min(max(covered, -1.0), 1.0), -load_kvar))
    flow = system.solve(p_kw, q_kvar)
    if not flow.converged:
        return None
    grid_kw, grid_kvar = flow.loss_kw - float(p_kw.sum()), flow.loss_kvar - float(q_kvar.sum())
    return OperatingPoint(p_kw, q_kvar, running, lowest, highest, grid_kw, grid_kvar, flow.v_pu)
