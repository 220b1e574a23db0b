import itertools

import numpy as np
import pytest
from scipy.stats import chi2_contingency, entropy

from mgcc.grid.security.training import Errors
from mgcc.grid.security.tree import grow_tree
from support.seeds import seeds

NAMES = (("x", "kW"), ("y", "Hz"), ("z", "pu"))


def noisy_points(seed, count=120):
    rng = np.random.default_rng(seed)
    points = rng.random((count, 3)).round(2)
    return points, points[:, 0] + points[:, 1] / 2 + rng.normal(0, 0.15, count) > 0.8


def table(points, insecure, feature, threshold):
    below = points[:, feature] <= threshold
    return np.array([[np.sum(s & c) for c in (insecure, ~insecure)] for s in (below, ~below)])


def normalised_gain(counts):
    marginals = entropy(counts.sum(axis=0)) + entropy(counts.sum(axis=1))
    return 2 * (marginals - entropy(counts.ravel())) / marginals


@pytest.mark.parametrize("seed", seeds(1, 5))
def test_the_root_has_the_best_normalised_gain_of_all_splits(seed):
    points, insecure = noisy_points(seed)
    root = grow_tree(points, insecure, NAMES, 0.0, 0.01).nodes[0]
    best = max(
        normalised_gain(table(points, insecure, feature, threshold))
        for feature in range(3)
        for threshold in np.unique(points[:, feature])[:-1]
    )
    chosen = table(points, insecure, root.feature, root.threshold)
    assert normalised_gain(chosen) == pytest.approx(best)


@pytest.mark.parametrize("significance", [0.05, 1e-4])
def test_every_split_is_significant_and_no_leaf_is_split_below_the_least_entropy(significance):
    tree = grow_tree(*noisy_points(0, 600), NAMES, 0.3, significance)
    tests = [node for node in tree.nodes if node.feature >= 0]
    assert len(tests) > 2
    for node in tests:
        children = (tree.nodes[node.below], tree.nodes[node.above])
        counts = [[child.insecure, child.points - child.insecure] for child in children]
        test = chi2_contingency(counts, correction=False, lambda_="log-likelihood")
        assert test.pvalue < significance
        assert entropy([node.risk, 1 - node.risk], base=2) >= 0.3


def test_noise_is_a_dead_end():
    rng = np.random.default_rng(0)
    tree = grow_tree(rng.random((500, 3)), rng.random(500) < 0.3, NAMES, 0.0, 1e-5)
    assert tree.rules() == {0: "always secure"}


def test_rules_say_in_words_what_the_tree_does():
    points = np.array(list(itertools.product(range(10), range(10), [0])), float)
    insecure = (points[:, 0] > 2) & (points[:, 0] < 7)
    tree = grow_tree(points, insecure, NAMES, 0.0, 0.01)
    assert tree.risks(points).tolist() == insecure.tolist()
    assert set(tree.rules().values()) == {
        "secure if x <= 2.5 kW",
        "insecure if x is 2.5 to 6.5 kW",
        "secure if x > 6.5 kW",
    }


def test_false_and_missed_alarms_are_shares_of_their_own_class():
    risk, insecure = np.array([0.9, 0.1, 0.1, 0.1, 0.9, 0.2]), np.arange(6) >= 4
    assert Errors.of(risk, insecure) == Errors(6, 2 / 6, 2 / 6, 1 / 4, 1 / 2)
    assert Errors.of(np.array([1.0]), np.array([True])).false_alarm is None
