"""Our interior-point method, against Clarabel and dense algebra."""

import numpy as np
import pytest
from numba import config

from mgcc.market.formulation import backends
from mgcc.market.formulation.conic import by_clarabel
from mgcc.market.formulation.interior.factors import factorise, pattern_of, substitute
from mgcc.market.formulation.interior.solving import by_interior_point
from mgcc.market.formulation.sparse_programme import SparseProgramme
from mgcc.runs import load_scenario, run
from support.seeds import in_tiers, seeds


@pytest.mark.parametrize("seed", seeds(6, 40))
def test_the_factors_solve_the_system(seed):
    rng = np.random.default_rng(seed)
    size, positive = 40, int(rng.integers(5, 35))
    # From nearly diagonal to nearly full, where columns are taken four at a time.
    first, second = np.nonzero(np.triu(rng.random((size, size)) < rng.uniform(0.02, 0.6), 1))
    values, dense = rng.normal(size=len(first)), np.zeros((size, size))
    dense[first, second] = dense[second, first] = values
    diagonal = np.where(np.arange(size) < positive, 1, -1) * (1 + np.abs(dense).sum(axis=1))
    pattern = pattern_of(first, second, size)
    entries, work, vector = np.zeros(len(pattern.rows)), np.empty(size), rng.normal(size=size)
    entries[pattern.links], entries[pattern.pivots] = values, diagonal
    expected = np.linalg.solve(dense + np.diag(diagonal), vector)
    factorise(pattern, entries, positive, work)
    substitute(pattern, entries, vector, work)
    assert vector == pytest.approx(expected, abs=1e-12)


def random_problem(seed):
    """Columns and rows with every kind of bound, and circles, around a point that meets all."""
    rng, programme = np.random.default_rng(seed), SparseProgramme()
    size, count = int(rng.integers(8, 40)), int(rng.integers(1, 7))
    inside = rng.normal(size=size)

    def bounds(values, fixed_share):
        room = rng.uniform(0.01, 2, (2, len(values)))
        room[rng.random(room.shape) < 0.3] = np.inf
        room[:, rng.random(len(values)) < fixed_share] = 0.0
        return values - room[0], values + room[1]

    columns = programme.variables(*bounds(inside, 0.05), 3 * rng.normal(size=size))
    matrix = rng.normal(size=(count, size)) * (rng.random((count, size)) < 0.7)
    programme.constrain([(columns[None], matrix)], *bounds(matrix @ inside, 0.4))
    programme.add_squares(columns, rng.uniform(0.05, 1, size))
    root = rng.normal(size=(4, 4))
    programme.add_curvature(columns[-4:], root @ root.T, inside[-4:])
    first, second = rng.permutation(size)[: 2 * (seed % 4)].reshape(2, -1)
    radii = np.hypot(inside[first], inside[second]) + rng.uniform(0.01, 0.5, len(first))
    programme.within_circles(columns[first], columns[second], radii)
    return programme.problem()


@pytest.mark.parametrize("seed", seeds(24, 400))
def test_values_and_duals_are_those_of_clarabel(seed):
    problem = random_problem(seed)
    ours, theirs = by_interior_point(problem, 1e-10), by_clarabel(problem, 1e-10)
    assert ours[0] == pytest.approx(theirs[0], abs=2e-4)
    assert ours[1] == pytest.approx(theirs[1], abs=2e-3)


@pytest.mark.parametrize("beyond", [1e-5, 1e-2, 10.0])
@pytest.mark.parametrize("in_circle", [False, True])
def test_it_gives_no_answer_where_there_is_none(beyond, in_circle):
    programme = SparseProgramme()
    columns = programme.variables(np.zeros(2), np.inf if in_circle else np.sqrt(0.5))
    programme.add_squares(columns, 1.0)
    if in_circle:
        programme.within_circles(columns[0], columns[1], 1.0)
    programme.constrain([(columns, 1.0)], np.sqrt(2) + beyond, np.inf)
    assert by_interior_point(programme.problem(), 1e-8) is None
    assert backends.solve(programme.problem()) is None


def test_it_gives_no_answer_where_the_cost_falls_for_ever():
    programme = SparseProgramme()
    columns = programme.variables(np.zeros(2), np.inf, [-1.0, 0.0])
    programme.add_squares(columns[1], 1.0)
    assert by_interior_point(programme.problem(), 1e-8) is None


def refuse(*_):
    return None


@pytest.mark.skipif(config.DISABLE_JIT, reason="it is only used when compiled")
@pytest.mark.parametrize("name", in_tiers(["lv-market", "flexible-homes"], 1))
def test_a_run_is_the_same_by_either_solver_alone(name, monkeypatch):
    scenario = load_scenario(name, {"time.days": 1, "security.enabled": False})
    summaries = []
    for unused in ("by_clarabel", "by_interior_point"):
        with monkeypatch.context() as patch:
            patch.setattr(backends, unused, refuse)
            summaries.append(run(scenario).summary)
    for figure in ("total_cost", "loss_kwh", "redispatch_cost", "violation_intervals"):
        assert summaries[0][figure] == pytest.approx(summaries[1][figure], rel=1e-4), figure
