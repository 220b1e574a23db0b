"""An appliance's cycle on the run's clock, and how often it starts."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mgcc.market.quantities import Counts, Floats

_ROUNDS = 300


def on_intervals(pattern_kw: ArrayLike, pattern_h: float, hours: float) -> Floats:
    """The mean power in each interval of a cycle whose every value lasts `pattern_h`."""
    energy_kwh = np.append(0.0, np.cumsum(pattern_kw)) * pattern_h
    edges_h = np.arange(len(energy_kwh)) * pattern_h
    ends_h = np.arange(math.ceil(edges_h[-1] / hours - 1e-9) + 1) * hours
    return np.diff(np.interp(ends_h, edges_h, energy_kwh)) / hours


def load_of(starts: Floats | Counts, pattern_kw: Floats) -> Floats:
    """Over the same intervals as the starts; what runs on after them is left out."""
    return np.convolve(starts, pattern_kw)[: len(starts)].astype(np.float64)


def starts_behind(diversified_kw: Floats, pattern_kw: Floats) -> Floats:
    """The expected starts in each interval that explain a diversified curve.

    Richardson-Lucy deconvolution keeps them from going negative and keeps the energy. The curve
    is taken to begin again where it ends.
    """
    shares = pattern_kw / pattern_kw.sum()
    spread = diversified_kw.copy()
    for _ in range(_ROUNDS):
        explained = np.convolve(np.pad(spread, (len(shares) - 1, 0), "wrap"), shares, "valid")
        ratio = diversified_kw / np.where(explained > 0, explained, 1.0)
        spread *= np.correlate(np.pad(ratio, (0, len(shares) - 1), "wrap"), shares, "valid")
        spread = np.maximum(spread, 1e-12 * diversified_kw.max())  # a zero could never recover
    starts: Floats = spread / pattern_kw.sum()
    return starts


def whole_devices(expected: Floats) -> Counts:
    """Rounded so that the running total is never off by more than half a device."""
    return np.diff(np.floor(np.cumsum(expected) + 0.5 + 1e-9), prepend=0).astype(np.int64)
