"""Costs as feeder files give them, and as a scenario's `cost` takes them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from mgcc.grid.feeder import FeederError

# A scenario's curve follows the file's cost to this share of the largest cost.
CURVE_TOLERANCE = 1e-4
_MOST_HALVINGS = 12


@dataclass(frozen=True)
class HourlyCost:
    """A polynomial in kW, plus a change of price per kWh from each corner upward."""

    coefficients: tuple[float, ...]  # the constant first
    corners: tuple[tuple[float, float], ...] = ()  # kW, and the change

    def __post_init__(self) -> None:
        if not (np.isfinite(self.coefficients).all() and np.isfinite(self.corners).all()):
            raise FeederError("a figure of its cost is missing or not finite")

    @classmethod
    def polynomial(cls, per_mw: Sequence[float]) -> "HourlyCost":
        """From the coefficients for power in MW, the constant first."""
        return cls(tuple(float(value) / 1000**power for power, value in enumerate(per_mw)))

    @classmethod
    def through(cls, points: Sequence[tuple[float, float]]) -> "HourlyCost":
        """Straight between points (MW, cost per hour), and straight on beyond them."""
        if len(points) < 2 or any(one[0] >= other[0] for one, other in pairwise(points)):
            raise FeederError("a piecewise cost needs two points or more, rising in power")
        p_kw = [1000 * float(p_mw) for p_mw, _ in points]
        prices = (np.diff([cost for _, cost in points]) / np.diff(p_kw)).tolist()
        corners = tuple(
            (at_kw, above - below)
            for at_kw, (below, above) in zip(p_kw[1:], pairwise(prices), strict=False)
            if not math.isclose(above, below)
        )
        return cls((_tidy(float(points[0][1]), prices[0] * p_kw[0]), prices[0]), corners)

    def __bool__(self) -> bool:
        return any(self.coefficients) or bool(self.corners)

    def at(self, p_kw: float) -> float:
        smooth = sum(value * p_kw**power for power, value in enumerate(self.coefficients))
        return smooth + sum(change * max(p_kw - at_kw, 0) for at_kw, change in self.corners)

    def price(self, p_kw: float, upward: bool = True) -> float:
        """The marginal cost just above this power, or just below it."""
        terms = enumerate(self.coefficients[1:], 1)
        smooth = sum(power * value * p_kw ** (power - 1) for power, value in terms)
        passed = (by for at_kw, by in self.corners if at_kw < p_kw or (upward and at_kw == p_kw))
        return smooth + sum(passed)

    @property
    def is_two_prices(self) -> bool:
        """Whether one price above 0 kW and one below are all there is to it."""
        curved = any(self.coefficients[2:]) or any(at_kw for at_kw, _ in self.corners)
        return not curved and abs(self.at(0)) < 1e-9

    def table(self, size_kw: float) -> dict[str, Any]:
        """The keys of a source's `cost`, for outputs from 0 to `size_kw`."""
        a, b = (*self.coefficients, 0.0, 0.0, 0.0)[2], self.price(0)
        c = self.at(0) if abs(self.at(0)) > 1e-12 * abs(self.at(size_kw)) else 0.0
        corners = [at_kw for at_kw, _ in self.corners if 0 < at_kw < size_kw]
        if not (corners or (any(self.coefficients[3:]) and size_kw)):
            return {"a": a, "b": b, "c": c}

        def rest_per_kwh(p_kw: float) -> float:
            return _tidy(self.at(p_kw), (a * p_kw + b) * p_kw + c) / p_kw if p_kw else 0.0

        # The scenario's curve is of the mean price, which bends even where the cost is straight.
        edges = [0.0, *corners, size_kw]
        allowed = CURVE_TOLERANCE * max(abs(self.at(p)) for p in (*edges, size_kw / 2))
        for _ in range(_MOST_HALVINGS):
            for low, high in list(pairwise(edges)):
                middle, straight = (low + high) / 2, (rest_per_kwh(low) + rest_per_kwh(high)) / 2
                if abs(straight - rest_per_kwh(middle)) * high > allowed:
                    edges.append(middle)
            edges.sort()
        return {"a": a, "b": b, "c": c, "curve": [[p, rest_per_kwh(p)] for p in edges]}


def _tidy(one: float, other: float) -> float:
    """Their difference, or 0 where that is only rounding."""
    return 0.0 if math.isclose(one, other, rel_tol=1e-12) else one - other
