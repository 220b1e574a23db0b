"""Putting evenly spaced values on the intervals of a run."""

from typing import NamedTuple

import numpy as np

from mgcc.grid.arrays import Floats
from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.clock import Clock


class Samples(NamedTuple):
    """Each value holds for a whole step."""

    values: Floats
    step_seconds: int
    lead_seconds: int = 0  # how long before the run's start the first value starts


def resample(samples: Samples, clock: Clock, repeat: bool) -> Floats:
    """Each interval's time-weighted mean, which holds a price and conserves energy."""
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
    edges = np.union1d(intervals, np.arange(-lead % step, span, step))
    pieces = values[(edges[:-1] + lead) // step % len(values)]
    weighted = pieces * (np.diff(edges) / clock.step_seconds)
    starts = np.searchsorted(edges, intervals[:-1])
    # The mean lies between its parts; this keeps rounding from moving a constant.
    lowest, highest = np.minimum.reduceat(pieces, starts), np.maximum.reduceat(pieces, starts)
    means: Floats = np.add.reduceat(weighted, starts).clip(lowest, highest)
    return means
