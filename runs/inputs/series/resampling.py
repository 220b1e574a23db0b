"""Putting evenly spaced values on the intervals of a run."""

from typing import NamedTuple

import numpy as np

from mgcc.grid.arrays import Floats
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.clock import Clock

_DAY_S = 86_400
_LONGEST_PROFILE_S = 35 * _DAY_S


class Samples(NamedTuple):
    """Each value holds for a whole step."""

    values: Floats
    step_seconds: int
    lead_seconds: int = 0  # how long before the run's start the first value starts


def resample(samples: Samples, clock: Clock, repeat: bool, local_clock: bool = False) -> Floats:
    """Each interval's time-weighted mean, which holds a price and conserves energy.

    On the `local_clock`, the values of an hour that spring skips are left out, and those of an hour
    that autumn repeats come twice.
    """
    values, step, lead = samples
    span = clock.steps * clock.step_seconds
    if not repeat and len(values) * step - lead < span:
        covered = max(len(values) * step - lead, 0)
        raise InputError(
            f"the series is too short: its {len(values):,} values of {step / 60:g} minutes cover "
            f"{covered / 3600:g} h of the run's {span / 3600:g} h; add values, set step_minutes "
            "or set repeat = true"
        )
    intervals = np.arange(0, span + 1, clock.step_seconds)
    shifts = clock.shifts if local_clock else {0: 0}
    changes, leads = np.array(list(shifts)), lead + np.array(list(shifts.values()))
    turns = [np.arange(phase, span, step) for phase in np.unique(-leads % step)]
    edges = np.union1d(intervals, np.concatenate([changes, *turns]))
    places = edges[:-1] + leads[np.searchsorted(changes, edges[:-1], "right") - 1]
    pieces = values[places // step % len(values)]
    weighted = pieces * (np.diff(edges) / clock.step_seconds)
    starts = np.searchsorted(edges, intervals[:-1])
    # The mean lies between its parts; this keeps rounding from moving a constant.
    lowest, highest = np.minimum.reduceat(pieces, starts), np.maximum.reduceat(pieces, starts)
    means: Floats = np.add.reduceat(weighted, starts).clip(lowest, highest)
    return means


def slips(samples: Samples, clock: Clock, ahead_s: int = 0) -> bool:
    """Whether these are a profile of a day or some weeks, which repeats off the local clock.

    `ahead_s` is how far the clocks at the run's start are ahead of those that the values go by.
    """
    values, step, lead = samples
    period_s = len(values) * step
    is_daily = period_s <= _LONGEST_PROFILE_S and not (period_s % _DAY_S and _DAY_S % period_s)
    if not is_daily or not (ahead_s or len(clock.shifts) > 1):
        return False
    kept = resample(Samples(values, step, lead + ahead_s), clock, repeat=True, local_clock=True)
    return not np.allclose(kept, resample(samples, clock, repeat=True), rtol=1e-9, atol=0)
