"""Load curtailment (Hatziargyriou et al. 2004, section 6.3), with payback added."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mgcc.market.flexibility.least_squares import least_squares
from mgcc.market.quantities import Counts, Floats

# What a kW of curtailment counts for in kW², so that no more is curtailed than helps.
_RELUCTANCE = 1e-4
_CLOSE_KW = 1e-3


class Cohort(NamedTuple):
    """Devices that are alike from now on. Powers are each device's."""

    size: int
    relief_kw: Floats  # by interval, if it is controlled then
    left: int  # the intervals in a row that its contract still allows
    held: bool  # under control already, so that it is now or never
    payback: float = 0.0  # the share of the relief that it takes once it is released
    payback_steps: int = 1
    relieved_kw: float = 0.0  # summed over the intervals for which it has been held

    def change_kw(self, start: int, stop: int) -> Floats:
        """What controlling a device from `start` up to `stop` does to the load."""
        change_kw = np.zeros(len(self.relief_kw))
        change_kw[start:stop] = -self.relief_kw[start:stop]
        owed_kw = self.payback * (self.relieved_kw - change_kw.sum())
        change_kw[stop : stop + self.payback_steps] += owed_kw / self.payback_steps
        return change_kw

    def actions(self) -> Iterator[tuple[int, int]]:
        for start in np.flatnonzero(self.relief_kw[: 1 if self.held else None]).tolist():
            for stop in range(start + 1, min(start + self.left, len(self.relief_kw)) + 1):
                if self.relief_kw[stop - 1]:
                    yield start, stop


def plan_curtailment(cohorts: Sequence[Cohort], excess_kw: Floats) -> Counts:
    """How many of each cohort to control now, for the least squares of the load over its limit.

    `excess_kw` is that load in each interval that is left, before any control or payback.
    """
    released = [cohort.change_kw(0, 0) for cohort in cohorts]
    excess_kw = excess_kw + sum(c.size * kw for c, kw in zip(cohorts, released, strict=True))
    actions = [(k, *action) for k, cohort in enumerate(cohorts) for action in cohort.actions()]
    if not actions or excess_kw.max() <= _CLOSE_KW:
        return np.zeros(len(cohorts), np.int64)
    owner, start, _ = np.transpose(actions)
    changes = np.transpose([cohorts[k].change_kw(a, b) - released[k] for k, a, b in actions])
    relief_kw = [cohorts[k].relief_kw[a:b].sum() for k, a, b in actions]
    steps, sizes = len(excess_kw), np.array([cohort.size for cohort in cohorts])
    # A further variable for each interval fills any room under the limit for free.
    shape = (len(cohorts), len(actions) + steps)
    chosen = least_squares(
        sparse.csc_array(np.hstack((changes, np.eye(steps)))),
        -excess_kw,
        np.append(relief_kw, np.zeros(steps)) * _RELUCTANCE,
        sparse.csc_array((np.ones(len(actions)), (owner, np.arange(len(actions)))), shape),
        sizes.astype(np.float64),
    )[: len(actions)]
    planned = np.bincount(owner, chosen * (start == 0), len(cohorts)).astype(np.float64)
    each_kw = np.array([c.relief_kw[0] + kw[0] for c, kw in zip(cohorts, released, strict=True)])
    return _whole(planned, sizes, each_kw, float(excess_kw[0]))


def _whole(planned: Floats, sizes: Counts, each_kw: Floats, excess_kw: float) -> Counts:
    """Rounded up from the largest remainder on, until the planned relief is reached."""
    whole = np.minimum(np.floor(planned + 1e-6), sizes).astype(np.int64)
    missing_kw = min(float(planned @ each_kw), excess_kw) - whole @ each_kw
    for k in np.argsort(whole - planned, kind="stable"):
        if missing_kw > _CLOSE_KW and whole[k] < sizes[k] and planned[k] > whole[k] + 1e-6:
            whole[k] += 1
            missing_kw -= each_kw[k]
    return whole
