"""The 9-10-1 neural network of Hatziargyriou et al. (2004), section 4.4.

It estimates the widest swing of frequency after the grid is lost. The report picks its nine inputs
for one microgrid's units; ours are nine of the tree's features, which suit any.
"""

import warnings
from dataclasses import dataclass

import numpy as np

from mgcc.grid.arrays import Floats

INPUTS = [0, 1, 4, 5, 7, 8, 9, 10, 11]  # among `FEATURES`
_HIDDEN = 10
_ITERATIONS = 1500


@dataclass(frozen=True)
class Network:
    """Plain lists, so that it can be kept as JSON."""

    centres: list[float]
    scales: list[float]
    hidden_weights: list[list[float]]
    hidden_biases: list[float]
    output_weights: list[float]
    output_bias: float

    def estimate(self, features: Floats) -> Floats:
        """The deviation in Hz, for one row of features or for many."""
        inputs = _squashed(features, np.array(self.centres), np.array(self.scales))
        hidden = np.tanh(inputs @ np.array(self.hidden_weights) + self.hidden_biases)
        deviation: Floats = hidden @ self.output_weights + self.output_bias
        return deviation


def _squashed(features: Floats, centres: Floats, scales: Floats) -> Floats:
    """The report's input layer, which also tames the ratios that are huge when little runs."""
    return np.tanh((features[..., INPUTS] - centres) / scales)


def train_network(features: Floats, deviation_hz: Floats, seed: int) -> Network:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor
    from threadpoolctl import threadpool_limits

    # The scale that matters is that of the points which do not swing right out of range.
    telling = np.abs(deviation_hz) < np.abs(deviation_hz).max()
    inputs = features[telling if telling.any() else slice(None)][:, INPUTS]
    low, centres, high = np.percentile(inputs, [10, 50, 90], axis=0)
    scales = np.where(high > low, high - low, 1.0)
    model = MLPRegressor(
        hidden_layer_sizes=(_HIDDEN,),
        activation="tanh",
        solver="lbfgs",
        max_iter=_ITERATIONS,
        tol=1e-7,
        random_state=seed % 2**32,
    )
    # One thread, or the weights would depend on the machine's cores.
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", ConvergenceWarning)
        model.fit(_squashed(features, centres, scales), deviation_hz)
    hidden, output = model.coefs_
    biases = model.intercepts_
    return Network(
        centres.tolist(),
        scales.tolist(),
        hidden.tolist(),
        biases[0].tolist(),
        output[:, 0].tolist(),
        float(biases[1][0]),
    )
