"""Curtailable devices in a run: which are under control, and for how much longer they may be."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from mgcc.agents.devices.contracts import Curtailable
from mgcc.agents.specs.settings import whole_intervals
from mgcc.grid.arrays import Flags, Floats, Indices
from mgcc.market.flexibility.curtailment import Cohort
from mgcc.market.flexibility.cycles import whole_devices


class _Batch(NamedTuple):
    """What some devices have in common."""

    held: int = 0  # for so many intervals
    started: int = 0  # their cycle, for type 1
    relieved_kw: float = 0.0  # of each, summed over those intervals
    on_schedule: bool = False  # in the last of them


class CurtailableGroup:
    """A device is controlled once, without a break: in a day for type 2, in a cycle for type 1."""

    def __init__(self, group: Curtailable, hours: float, steps: int) -> None:
        self.load, self._spec, self._cycles = group
        self._longest = math.floor(group.spec.max_h / hours + 1e-9)
        self._payback_steps = whole_intervals(group.spec.payback_h, hours)
        self._expected = whole_devices(group.cycles.expected if group.cycles else np.zeros(0))
        self._batches = Counter[_Batch]()  # that can still be controlled; those held come first
        self._spent = group.spec.count
        self._chosen = np.zeros((3, 0), np.int64)  # by batch: scheduled, and in either block
        self.payback_kw = np.zeros(steps + self._payback_steps + 1)

    def begin(self, now: int, new_day: bool) -> None:
        if self._cycles:
            self._batches[_Batch(started=now)] = int(self._cycles.requests[now])
        elif new_day:
            self._batches[_Batch()] += self._spent
            self._spent = 0
        length = len(self._cycles.pattern_kw) if self._cycles else math.inf
        for batch, size in self._batches.items():
            if batch.held == self._longest or now - batch.started >= length:
                self._release(batch, size, now)
        self._batches = +self._batches

    def _release(self, batch: _Batch, size: int, now: int) -> None:
        self._batches[batch] -= size
        self._spent += size
        owed_kw = size * batch.relieved_kw * self._spec.payback
        self.payback_kw[now : now + self._payback_steps] += owed_kw / self._payback_steps

    def _relief_kw(self, batch: _Batch, now: int, series_kw: Floats) -> Floats:
        """Of one device from now on, given the series of the whole group."""
        if not self._cycles:
            return series_kw * (self._spec.depth / self._spec.count)
        pattern_kw, ahead = self._cycles.pattern_kw, np.arange(len(series_kw)) + now - batch.started
        running = (ahead >= 0) & (ahead < len(pattern_kw))
        relief_kw: Floats = pattern_kw.take(ahead, mode="clip") * running * self._spec.depth
        return relief_kw

    def cohorts(self, now: int, series_kw: Floats) -> list[Cohort]:
        """One for each batch, and then for the cycles that are expected to start."""
        sizes = enumerate(self._expected[now + 1 : now + len(series_kw)].tolist(), now + 1)
        expected = ((_Batch(started=start), size) for start, size in sizes if size)
        return [
            Cohort(
                size,
                self._relief_kw(batch, now, series_kw),
                self._longest - batch.held,
                batch.held > 0,
                self._spec.payback,
                self._payback_steps,
                batch.relieved_kw,
            )
            for batch, size in (*self._batches.items(), *expected)
        ]

    def offer(self, now: int, series_kw: Floats, scheduled: Indices | None) -> Floats:
        """The shares of its series that are curtailed on schedule, and that are in two blocks.

        `scheduled` is by cohort. The blocks hold a third and two thirds of the other devices.
        """
        batches = self._batches
        chosen = (
            np.zeros(len(batches), np.int64) if scheduled is None else scheduled[: len(batches)]
        )
        for (batch, size), kept in zip(batches.items(), chosen.tolist(), strict=True):
            if batch.on_schedule:
                self._release(batch, size - kept, now)
        free = np.array(list(batches.values()), np.int64) - chosen
        first = np.diff(np.minimum(np.cumsum(free), math.ceil(free.sum() / 3)), prepend=0)
        self._chosen = np.array([chosen, first, free - first])
        whole_kw = series_kw[:1] if self._cycles and series_kw[0] else np.ones(1)
        each = [self._relief_kw(batch, now, whole_kw)[0] / whole_kw[0] for batch in batches]
        shares: Floats = self._chosen @ np.array(each)
        return shares

    def advance(self, now: int, true_kw: Floats, shed: Flags, supplied: float) -> None:
        """`supplied` is the share of the group that had power at all."""
        held, by_market = Counter[_Batch](), shed @ self._chosen[1:]
        for index, (batch, size) in enumerate(self._batches.items()):
            relieved_kw = batch.relieved_kw + self._relief_kw(batch, now, true_kw)[0] * supplied
            counts = (int(by_market[index]), int(self._chosen[0, index]))
            for on_schedule, count in zip((False, True), counts, strict=True):
                held[_Batch(batch.held + 1, batch.started, relieved_kw, on_schedule)] += count
            self._batches[batch] -= sum(counts)
            if batch.held:
                # Only now is it known that the market let them go.
                self._release(batch, size - sum(counts), now + 1)
        self._batches = held + self._batches

    def owed_kw(self, end: int) -> float:
        """The payback from interval `end` on, summed over intervals."""
        held_kw = sum(size * batch.relieved_kw for batch, size in self._batches.items())
        return float(self.payback_kw[end:].sum() + held_kw * self._spec.payback)
