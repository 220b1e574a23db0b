"""Load shifting (Hatziargyriou et al. 2004, section 6.2).

The report has a variable for each pair of request time and start time. Devices of one pool are
alike and a later request never has an earlier deadline, so the number that wait at the end of each
interval says as much, and gives the same optimum from far fewer variables.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.cone_programme import ImpreciseError
from mgcc.market.flexibility.cycles import load_of
from mgcc.market.flexibility.least_squares import NO_OPTIMUM
from mgcc.market.formulation.backends import solve
from mgcc.market.formulation.sparse_programme import SparseProgramme
from mgcc.market.quantities import Counts, Flags, Floats

# What a device's waiting for one interval counts for, in kW², so that none waits for nothing.
_PATIENCE = 1e-5


class Pool(NamedTuple):
    """Devices with one pattern and one contract. All but the pattern is by interval."""

    pattern_kw: Floats
    requests: Counts
    latest: Counts  # the last interval in which a request of this one may start
    receives: Flags  # whether a start may be moved to it

    def most_waiting(self) -> Counts:
        """No cycle is pushed to where it would run past the last interval."""
        steps = np.arange(len(self.requests))
        last = np.maximum.accumulate(np.where(self.receives, steps, -1))
        cap = last[len(steps) - len(self.pattern_kw)] if len(steps) >= len(self.pattern_kw) else -1
        due = np.maximum(np.minimum(self.latest, cap), steps)
        overdue = np.bincount(due, self.requests, len(steps)).astype(np.int64)
        waiting: Counts = np.cumsum(self.requests - overdue)
        return waiting


def plan_starts(pools: Sequence[Pool], excess_kw: Floats) -> list[Counts]:
    """The whole devices to start in each interval, by pool.

    They bring `excess_kw`, all other load less the objective, nearest to zero.
    """
    miss_kw = excess_kw + sum(load_of(pool.requests, pool.pattern_kw) for pool in pools)
    miss_kw -= miss_kw.mean()  # energy is conserved, so the level of the objective is no matter
    limits = [pool.most_waiting() for pool in pools]
    waiting = _relaxed(pools, limits, miss_kw)
    whole = [_rounded(*own) for own in zip(pools, limits, waiting, strict=True)]
    for pool, own in zip(pools, whole, strict=True):
        miss_kw -= load_of(np.diff(own, prepend=0), pool.pattern_kw)
    while any([_improve(*own, miss_kw) for own in zip(pools, limits, whole, strict=True)]):  # noqa: C419
        pass
    return [pool.requests - np.diff(own, prepend=0) for pool, own in zip(pools, whole, strict=True)]


def _relaxed(pools: Sequence[Pool], limits: Sequence[Counts], miss_kw: Floats) -> Floats:
    """By pool, how many wait at the end of each interval, if devices could be split."""
    if not np.any(limits):
        return np.zeros((len(pools), len(miss_kw)))
    programme, steps = SparseProgramme(), np.arange(len(miss_kw))
    waiting = programme.variables(0.0, limits, _PATIENCE)
    left_kw = programme.variables(np.full(len(steps), -np.inf), np.inf)
    programme.add_squares(left_kw, 1.0)
    misses = programme.constrain([(left_kw, 1.0)], miss_kw, miss_kw)
    for pool, queue in zip(pools, waiting, strict=True):
        # A queue grows by no more than the requests, and shrinks only where starts may go.
        growth = programme.constrain(
            [(queue, 1.0)], np.where(pool.receives, -np.inf, 0.0), pool.requests
        )
        programme.add_term(growth[1:], queue[:-1], -1.0)
        # Each device that waits has its cycle one interval later.
        relief_kw = np.diff(pool.pattern_kw, prepend=0.0, append=0.0)
        earlier = steps[:, None] - np.arange(len(relief_kw))
        programme.add_term(misses, queue[earlier.clip(min=0)], relief_kw * (earlier >= 0))
    size_kw = max(float(np.abs(miss_kw).max()), 1.0)
    if (found := solve(programme.problem(), size_kw, size_kw, 1e-10)) is None:
        raise ImpreciseError(NO_OPTIMUM)
    return found.values[waiting]


@kernel
def _rounded(pool: Pool, limit: Counts, waiting: Floats) -> Counts:
    """The report truncates each move, which drops most of them where requests are few."""
    whole, before = np.zeros(len(waiting), np.int64), 0
    for t in range(len(whole)):
        most = min(limit[t], before + pool.requests[t])
        whole[t] = before = min(max(round(waiting[t]), 0 if pool.receives[t] else before), most)
    return whole


@kernel
def _improve(pool: Pool, limit: Counts, waiting: Counts, miss_kw: Floats) -> bool:
    """Move single devices for as long as that mends what rounding spoilt. True if any moved."""
    pattern, steps, moved = pool.pattern_kw, len(waiting), False
    last = steps - len(pattern)
    for early in range(last):
        for sign in (1, -1):  # later, or earlier
            for late in range(early + 1, last + 1):
                if not 0 <= waiting[late - 1] + sign <= limit[late - 1]:
                    break
                if not (
                    _may_add(pool, waiting, early, -sign) and _may_add(pool, waiting, late, sign)
                ):
                    continue
                change = _PATIENCE * sign * (late - early)
                for k, p_kw in enumerate(pattern):
                    overlap_kw = pattern[k + late - early] if k + late - early < len(pattern) else 0
                    change += 2 * p_kw * (sign * (miss_kw[late + k] - miss_kw[early + k]) + p_kw)
                    change -= 2 * p_kw * overlap_kw
                if change < -_PATIENCE / 2:
                    waiting[early:late] += sign
                    for k, p_kw in enumerate(pattern):
                        miss_kw[early + k] -= sign * p_kw
                        miss_kw[late + k] += sign * p_kw
                    moved = True
                    break
    return moved


@kernel
def _may_add(pool: Pool, waiting: Counts, interval: int, more: int) -> bool:
    queued = waiting[interval] - (waiting[interval - 1] if interval else 0) - more
    return bool(queued <= pool.requests[interval] and (queued >= 0 or pool.receives[interval]))


def moves_of(pool: Pool, starts: Counts) -> list[list[int]]:
    """For each interval, when each of its delayed requests is to start. The oldest goes first."""
    moves: list[list[int]] = [[] for _ in starts]
    queue: deque[int] = deque()
    for interval, (asked, started) in enumerate(zip(pool.requests, starts, strict=True)):
        if not pool.receives[interval]:
            asked, started = asked - started, 0
        queue.extend([interval] * asked)
        for _ in range(started):
            if (origin := queue.popleft()) < interval:
                moves[origin].append(interval)
    return moves
