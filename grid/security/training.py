"""Training and testing a tree for one microgrid."""

from dataclasses import dataclass

import numpy as np

from mgcc.grid.arrays import Flags, Floats
from mgcc.grid.security.features import FEATURES, describe
from mgcc.grid.security.islanding import simulate_islanding
from mgcc.grid.security.sampling import Envelope, sample_points
from mgcc.grid.security.system import OperatingPoint, System
from mgcc.grid.security.tree import ALARM_RISK, Node, Tree, grow_tree


@dataclass(frozen=True)
class Training:
    samples: int = 15000
    min_entropy: float = 0.02
    significance: float = 0.001
    seed: int = 0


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
        def share(flags: Flags) -> float | None:
            return float(flags.mean()) if len(flags) else None

        wrong = (risk >= ALARM_RISK) != insecure
        return cls(
            len(risk),
            share(insecure),
            share(wrong),
            share(wrong[~insecure]),
            share(wrong[insecure]),
        )


@dataclass(frozen=True)
class TrainedTree:
    tree: Tree
    test: Errors  # on the third of the points that was held out


def features_of(system: System, point: OperatingPoint) -> Floats:
    rules = system.rules
    behaviour = (rules.nominal_hz, rules.load_inertia_s, rules.voltage_droop, rules.sheddable_share)
    return describe(system.units, system.bus, point, *behaviour)


def train_tree(system: System, envelope: Envelope, training: Training) -> TrainedTree:
    rng = np.random.default_rng(training.seed)
    rows, labels = [], []
    for point in sample_points(system, envelope, training.samples, rng):
        rows.append(features_of(system, point))
        labels.append(not simulate_islanding(system, point).secure)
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
    return TrainedTree(tree, Errors.of(tree.risks(points[learned:]), insecure[learned:]))
