"""Figures of a stretch of a run that merge with those of the next, so no run need be in memory.

Plain numbers and arrays add up, dicts merge by key, and None stands for nothing to count.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Figure:
    """`merge` joins the `parts` of two stretches, and `finish` makes the figure of them."""

    parts: tuple[Any, ...]
    merge: Callable[[Any, Any], Any]
    finish: Callable[..., Any] = lambda value: value


def latest(value: Any) -> Figure:
    return Figure((value,), lambda _, later: later)


def highest(values: np.ndarray, least: float = np.nan) -> Figure:
    return Figure((np.fmax.reduce(values, None, initial=least),), np.fmax)


def lowest(values: np.ndarray) -> Figure:
    return Figure((np.fmin.reduce(values, None, initial=np.nan),), np.fmin)


def derived(finish: Callable[..., Any], *parts: Any) -> Figure:
    """What `finish` makes of the totals of `parts`."""
    return Figure(parts, merged, finish)


def mean(values: Any) -> Figure:
    """None if the whole run has no values."""
    return derived(
        lambda total, count: float(total / count) if count else None, np.sum(values), len(values)
    )


def merged(earlier: Any, later: Any) -> Any:
    if earlier is None or later is None:
        return later if earlier is None else earlier
    if isinstance(earlier, Figure):
        parts = tuple(map(earlier.merge, earlier.parts, later.parts))
        return Figure(parts, earlier.merge, earlier.finish)
    if isinstance(earlier, dict):
        return {key: merged(earlier.get(key), later.get(key)) for key in earlier | later}
    return earlier + later


def finished(tally: Any) -> Any:
    if isinstance(tally, Figure):
        return tally.finish(*map(finished, tally.parts))
    if isinstance(tally, dict):
        return {key: finished(item) for key, item in tally.items()}
    return tally
