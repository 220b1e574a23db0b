"""Prediction intervals, from the errors that a forecaster has made so far."""

import numpy as np

from mgcc.grid.arrays import Floats
from mgcc.kernels import kernel

DAYS = 14


@kernel
def error_band(errors: Floats, per_day: int, coverage: float) -> tuple[float, float]:
    """The range in which the next error will lie; NaN while there are too few to tell.

    It is made of the errors within an hour of this time of day, or else of all recent ones, by
    the ranks of split conformal prediction. NaN among the errors are passed over.
    """
    recent, near = errors[max(len(errors) - DAYS * per_day, 0) :], max(per_day // 24, 1)
    ago = len(recent) - np.arange(len(recent))
    known = ~np.isnan(recent)
    for chosen in (known & ((ago + near) % per_day <= 2 * near), known):
        ranked = np.sort(recent[chosen])
        outside = int((len(ranked) + 1) * (1 - coverage) / 2 + 1e-9)
        if outside:
            return ranked[outside - 1], ranked[-outside]
    return np.nan, np.nan


@kernel
def error_bands(errors: Floats, first: int, per_day: int, coverage: float) -> Floats:
    """For each interval from `first` on, from the errors before it."""
    bands = np.empty((2, len(errors) - first))
    for t in range(first, len(errors)):
        bands[0, t - first], bands[1, t - first] = error_band(errors[:t], per_day, coverage)
    return bands
