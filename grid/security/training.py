"""Training and testing a tree for one microgrid."""

from dataclasses import dataclass

import numpy as np

from mgcc.grid.arrays import Flags, Floats
from mgcc.grid.security.features import FEATURES, features_of
from mgcc.grid.security.islanding import simulate_islanding
from mgcc.grid.security.network import Network, train_network
from mgcc.grid.security.sampling import OperatingRange, sample_points
from mgcc.grid.security.system import System
from mgcc.grid.security.tree import ALARM_RISK, Node, Tree, grow_tree


@dataclass(frozen=True)
class Training:
    samples: int = 15000
    min_entropy: float = 0.02
    significance: float = 0.001
    seed: int = 0
    network: bool = False


@dataclass(frozen=True)
class Errors:
    """The error rates of section 4.6.2, as fractions; None where there is nothing to count."""

    points: int
    insecure_share: float | None
    global_error: float | None
    false_alarm: float | None  # of the secure points
    missed_alarm: float | None  # of the insecure points

    @classmethod
    def of(cls, risk: Floats, insecure: Flags) -> "Errors":
        judged = judged_points(risk, insecure).items()
        return cls(len(risk), **{name: float(f.mean()) if len(f) else None for name, f in judged})


def judged_points(risk: Floats, insecure: Flags) -> dict[str, Flags]:
    """For each rate of `Errors`, the flags that it is the mean of."""
    wrong = (risk >= ALARM_RISK) != insecure
    alarms = {"false_alarm": wrong[~insecure], "missed_alarm": wrong[insecure]}
    return {"insecure_share": insecure, "global_error": wrong, **alarms}


@dataclass(frozen=True)
class NetworkErrors:
    """In Hz, and as a judge of the frequency limits alone."""

    mean_absolute_error_hz: float
    mean_square_error_hz2: float
    on_frequency: Errors


@dataclass(frozen=True)
class TrainedTree:
    tree: Tree
    test: Errors  # on the third of the points that was held out
    network: Network | None = None
    network_test: NetworkErrors | None = None


def train_tree(system: System, ranges: OperatingRange, training: Training) -> TrainedTree:
    rng, rules = np.random.default_rng(training.seed), system.rules
    rows, labels, swings = [], [], []
    for point in sample_points(system, ranges, training.samples, rng):
        secure, response, _ = simulate_islanding(system, point)
        rows.append(features_of(system, point))
        labels.append(not secure)
        swings.append(response.swing_hz(rules.nominal_hz))
    points, insecure = np.array(rows).reshape(-1, len(FEATURES)), np.array(labels, bool)
    learned = len(points) - len(points) // 3
    # With no solvable point to learn from, nothing can be called secure.
    tree = Tree((Node(points=1, insecure=1),), FEATURES)
    if learned:
        tree = grow_tree(
            points[:learned],
            insecure[:learned],
            FEATURES,
            training.min_entropy,
            training.significance,
        )
    test = Errors.of(tree.risks(points[learned:]), insecure[learned:])
    if not (training.network and 0 < learned < len(points)):
        return TrainedTree(tree, test)

    # Beyond twice the limits all is a blackout alike, and would only blur the rest.
    low_hz, high_hz = (limit - rules.nominal_hz for limit in (rules.f_min_hz, rules.f_max_hz))
    swing_hz = np.clip(swings, 2 * low_hz, 2 * high_hz)
    network = train_network(points[:learned], swing_hz[:learned], training.seed)
    both = np.array([network.estimate(points[learned:]), swing_hz[learned:]])
    error_hz, outside = both[0] - both[1], (both < low_hz) | (both > high_hz)
    on_frequency = Errors.of(outside[0].astype(np.float64), outside[1])
    errors = NetworkErrors(float(abs(error_hz).mean()), float((error_hz**2).mean()), on_frequency)
    return TrainedTree(tree, test, network, errors)
