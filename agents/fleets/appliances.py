"""Appliances in a run: requests are granted or delayed by the plan (section 6.2.5)."""

from collections import Counter, deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mgcc.agents.devices.contracts import Cycles
from mgcc.grid.arrays import Floats
from mgcc.market.flexibility.cycles import load_of, whole_devices
from mgcc.market.flexibility.shifting import Pool, moves_of, plan_starts


class Grant(NamedTuple):
    asked: int
    load: int
    start: int
    devices: int


class _Pooled:
    """Groups with one pattern and one contract, wherever they are on the feeder."""

    def __init__(self, groups: Sequence[Cycles]) -> None:
        self._terms, self.loads = groups[0], np.array([group.load for group in groups])
        self._requests = np.array([group.requests for group in groups])
        expected = np.array([group.expected for group in groups])
        self._expected = whole_devices(expected.sum(axis=0))
        self._shares = expected.sum(axis=1) / (expected.sum() or 1.0)
        self.granted_kw = np.zeros((len(self._expected) + len(self._terms.pattern_kw), len(groups)))
        self._to_come = expected.sum(axis=0)  # the starts of requests that have yet to be made
        self._first, self._moves = 0, list[list[int]]()
        self._carried: list[int] = []

    def pool(self, span: slice) -> Pool:
        requests, terms = self._expected[span].copy(), self._terms
        requests[0] = self._requests[:, span.start].sum()
        return Pool(
            terms.pattern_kw, requests, terms.latest[span] - span.start, terms.receives[span]
        )

    def follow(self, span: slice, starts: np.ndarray) -> None:
        self._first, self._moves = span.start, moves_of(self.pool(span), starts)
        self._to_come[span], self._carried = starts, []

    def grant(self, now: int) -> list[Grant]:
        """Moves that find no request are carried over. Requests that find no move start at once."""
        terms = self._terms
        planned = [self._first + t for t in self._moves[now - self._first]] if self._moves else []
        for start in planned:
            self._to_come[start] -= 1
        self._to_come[now] = 0.0
        moves = sorted(t for t in self._carried + planned if now < t <= terms.latest[now])
        requests = enumerate(self._requests[:, now].tolist())
        asking = deque(group for group, count in requests for _ in range(count))
        asking.rotate(now)  # Groups take turns to be first in the queue.
        self._carried = moves[len(asking) :]
        granted = Counter(zip(asking, moves + [now] * len(asking), strict=False))
        for (group, start), devices in granted.items():
            self.granted_kw[start : start + len(terms.pattern_kw), group] += (
                devices * terms.pattern_kw
            )
        return [Grant(now, int(self.loads[g]), start, n) for (g, start), n in granted.items()]

    def to_come_kw(self, span: slice) -> Floats:
        return load_of(self._to_come[span], self._terms.pattern_kw)

    def ahead_kw(self, span: slice) -> Floats:
        """By interval and group."""
        ahead_kw: Floats = self.granted_kw[span] + self.to_come_kw(span)[:, None] * self._shares
        return ahead_kw


class Appliances:
    def __init__(self, groups: Sequence[Cycles]) -> None:
        alike: dict[tuple[bytes, ...], list[Cycles]] = {}
        for group in groups:
            terms = (group.pattern_kw, group.latest, group.receives)
            alike.setdefault(tuple(part.tobytes() for part in terms), []).append(group)
        self.pools = [_Pooled(own) for own in alike.values()]
        self.grants: list[Grant] = []

    def plan(self, span: slice, excess_kw: Floats) -> None:
        """`excess_kw` is the whole expected load less the objective.

        Cycles that have been granted stay as they are, and are part of that load.
        """
        others_kw = excess_kw - sum(pool.to_come_kw(span) for pool in self.pools)
        plans = plan_starts([pool.pool(span) for pool in self.pools], others_kw)
        for pool, starts in zip(self.pools, plans, strict=True):
            pool.follow(span, starts)

    def grant(self, now: int) -> None:
        self.grants += sorted(grant for pool in self.pools for grant in pool.grant(now))
