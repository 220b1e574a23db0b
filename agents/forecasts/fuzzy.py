"""The adaptive Takagi-Sugeno network of Hatziargyriou et al. (2004), section 5.4.

Gaussian sets on the latest value and on the usual trend weigh linear models of the change that
lies ahead. The sets learn by stochastic gradient, as in the report. The linear models learn by
least squares with forgetting, which needs days where the gradient needs months. Leads are grouped
by powers of two, and each group has a network of its own.
"""

from itertools import product
from typing import ClassVar, NamedTuple

import numpy as np

from mgcc.agents.forecasts.past import Past
from mgcc.grid.arrays import Floats
from mgcc.kernels import kernel

_OWN_INPUTS, _TREND = 8, 3
_MEMORY_DAYS, _USUAL_DAYS = 28, 7
_RATE, _SWEEPS = 0.005, 3
_DOUBT = 4.0  # samples that count for persistence, so that a young model stays near it
_WIDTH, _NARROWEST = 1.2, 0.4


class _Network(NamedTuple):
    """All but `seen` are by group of leads, and then by rule."""

    centres: Floats
    widths: Floats
    moments: Floats  # of the inputs, and lastly of the change
    weights: Floats
    squares: Floats  # by group only: how many samples, and the sums of trend² and error²
    seen: Floats  # of the values: count, sum, sum of squares, lowest, highest


class Fuzzy:
    # In standard deviations, of the latest value and of the trend.
    centres: ClassVar[list[tuple[float, ...]]] = list(product((-1.0, 0.0, 1.5), (-0.7, 0.7)))

    def __init__(self) -> None:
        self._network: _Network | None = None

    def __call__(self, past: Past) -> Floats:
        if self._network is None:
            shape = ((past.per_day - 1).bit_length() + 1, len(self.centres))
            inputs = _OWN_INPUTS + 2 * past.weather.shape[1]
            self._network = _Network(
                np.zeros((*shape, 2)) + self.centres,
                np.full((*shape, 2), _WIDTH),
                np.zeros((*shape, inputs, inputs + 1)),
                np.zeros((*shape, inputs)),
                np.zeros((shape[0], 3)),
                np.array([0.0, 0.0, 0.0, np.inf, -np.inf]),
            )
        data = (past.values, past.weather, past.per_day, past.kind == "pv")
        return _forecast(self._network, data, past.ahead)


class Linear(Fuzzy):
    """With a single rule, the network is an autoregressive model with weather inputs."""

    centres: ClassVar[list[tuple[float, ...]]] = [(0.0, 0.0)]


_Data = tuple[Floats, Floats, int, bool]


@kernel
def _forecast(net: _Network, data: _Data, ahead: int) -> Floats:
    values, groups = data[0], len(net.weights)
    x, shares = np.empty(net.weights.shape[2]), np.empty((2, net.weights.shape[1]))
    for target in range(int(net.seen[0]), len(values)):
        _learn(net, data, target, x, shares)
    origin, margin = len(values) - 1, (net.seen[4] - net.seen[3]) / 2
    forecast, means, group = np.zeros(ahead), _means(values, origin, data[2]), 0
    for lead in range(1, ahead + 1):
        group += lead > 2**group and group < groups - 1
        if _inputs(data, origin, origin + lead, means, x):
            change = _infer(net, group, _premises(net, group, x), x, shares)
            value = min(max(values[origin] + change, net.seen[3] - margin), net.seen[4] + margin)
            forecast[lead - 1] = value
    return forecast


@kernel
def _means(values: Floats, origin: int, per_day: int) -> tuple[float, float]:
    """Over the last hour and the last day."""
    hour, day = max(origin + 1 - max(per_day // 24, 2), 0), max(origin + 1 - per_day, 0)
    return values[hour : origin + 1].mean(), values[day : origin + 1].mean()


@kernel
def _inputs(data: _Data, origin: int, target: int, means: tuple[float, float], x: Floats) -> bool:
    """From what was known at `origin`. False for PV at a time when it has always been dark."""
    values, weather, per_day, solar = data
    last, nearest = values[origin], (target - origin - 1) // per_day + 1
    x[:] = 0.0
    x[0], x[1], x[6], x[7] = 1.0, last, means[0] - last, means[1] - last
    days, usual = 0, 0.0
    for day in range(nearest, min(origin // per_day, nearest + _USUAL_DAYS - 1) + 1):
        then = values[target - day * per_day]
        change = then - values[origin - day * per_day]
        days, usual, x[_TREND] = days + 1, usual + then, x[_TREND] + change
        if day == nearest:
            x[2] = change
        elif day % 7 == 0:
            x[5] = change
    if days:
        x[_TREND], x[4] = x[_TREND] / days, usual / days - last
    for k in range(weather.shape[1]):
        x[_OWN_INPUTS + 2 * k] = weather[target, k]
        x[_OWN_INPUTS + 2 * k + 1] = weather[target, k] - weather[origin, k]
    return not (
        solar and days and usual == 0.0 and (last == 0.0 or target - origin > per_day // 24)
    )


@kernel
def _premises(net: _Network, group: int, x: Floats) -> tuple[float, float]:
    mean = net.seen[1] / net.seen[0]
    spread = np.sqrt(max(net.seen[2] / net.seen[0] - mean**2, 1e-30))
    trend = np.sqrt(max(net.squares[group, 1] / max(net.squares[group, 0], 1.0), 1e-30))
    return min(max((x[1] - mean) / spread, -3.0), 3.0), min(max(x[_TREND] / trend, -3.0), 3.0)


@kernel
def _infer(net: _Network, group: int, z: tuple[float, float], x: Floats, shares: Floats) -> float:
    """The weighted mean of the rules. `shares` gets each one's weight and its answer."""
    total, answer = 0.0, 0.0
    for rule in range(shares.shape[1]):
        distance, own = 0.0, 0.0
        for j in range(2):
            distance += ((z[j] - net.centres[group, rule, j]) / net.widths[group, rule, j]) ** 2
        for k in range(len(x)):
            own += net.weights[group, rule, k] * x[k]
        shares[0, rule], shares[1, rule] = np.exp(-distance) + 1e-300, own
        total += shares[0, rule]
    for rule in range(shares.shape[1]):
        shares[0, rule] /= total
        answer += shares[0, rule] * shares[1, rule]
    return answer


@kernel
def _learn(net: _Network, data: _Data, target: int, x: Floats, shares: Floats) -> None:
    """From one new value, at one lead of each group in turn."""
    values, per_day, seen = data[0], data[2], net.seen
    value, kept = values[target], 1 - 1 / (_MEMORY_DAYS * per_day)
    seen[0], seen[1], seen[2] = seen[0] + 1, seen[1] + value, seen[2] + value**2
    seen[3], seen[4] = min(seen[3], value), max(seen[4], value)
    for group in range(len(net.weights)):
        shortest = 2**group // 2 + 1
        leads = max(min(2**group, per_day) - shortest + 1, 1)
        origin = target - shortest - (target + target // per_day) * 7 % leads
        if origin < 0 or not _inputs(data, origin, target, _means(values, origin, per_day), x):
            continue
        change, z = value - values[origin], _premises(net, group, x)
        answer, squares = _infer(net, group, z, x, shares), net.squares[group]
        squares[0], squares[1] = kept * squares[0] + 1, kept * squares[1] + x[_TREND] ** 2
        squares[2] = kept * squares[2] + (change - answer) ** 2
        push = _RATE * (change - answer) / max(squares[2] / squares[0], 1e-30)
        for rule in range(shares.shape[1]):
            step = min(max(push * shares[0, rule] * (shares[1, rule] - answer), -0.02), 0.02)
            for j in range(2):
                width = net.widths[group, rule, j]
                away = (z[j] - net.centres[group, rule, j]) / width
                net.centres[group, rule, j] += 2 * step * away / width
                net.widths[group, rule, j] = max(width + 2 * step * away**2 / width, _NARROWEST)
            moments = net.moments[group, rule]
            for k in range(len(x)):
                for m in range(len(x) + 1):
                    other = x[m] if m < len(x) else change
                    moments[k, m] = kept * moments[k, m] + shares[0, rule] * x[k] * other
            _refit(moments, _DOUBT * np.sqrt(shortest), net.weights[group, rule])


@kernel
def _refit(moments: Floats, doubt: float, weights: Floats) -> None:
    """Ridge regression, by Gauss-Seidel sweeps from the last fit, which a sample hardly moves."""
    count = moments[0, 0]
    if count < 1e-9:
        return
    means = moments[0] / count
    for _ in range(_SWEEPS):
        for k in range(1, len(weights)):
            # About the means, or an input such as pressure would be all offset and no signal.
            spread, rest = moments[k, k] - moments[0, k] * means[k], moments[k, -1]
            rest -= moments[0, k] * means[-1]
            for m in range(1, len(weights)):
                rest -= (moments[k, m] - moments[0, k] * means[m]) * weights[m] * (m != k)
            varies = spread > 1e-10 * moments[k, k]
            weights[k] = rest / (spread * (1 + doubt / count)) if varies else 0.0
    weights[0] = means[-1] * count / (count + doubt)
    for k in range(1, len(weights)):
        weights[0] -= weights[k] * means[k]
