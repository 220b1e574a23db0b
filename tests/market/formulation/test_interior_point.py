"""Our interior-point method, against Clarabel and dense algebra."""

import numpy as np
import pytest
from numba import config

from mgcc.market.formulation import backends
from mgcc.market.formulation.conic import by_clarabel
from mgcc.market.formulation.interior import ordering, response
from mgcc.market.formulation.interior.border import BorderedSystem
from mgcc.market.formulation.interior.factors import factorise, pattern_of, substitute
from mgcc.market.formulation.interior.form import form_of, with_equations
from mgcc.market.formulation.interior.method import by_interior_point
from mgcc.market.formulation.interior.system import SparseSystem
from mgcc.market.formulation.presolve import reduced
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
    pattern, links = pattern_of(first, second, size)
    entries, work, vector = np.zeros(len(pattern.rows)), np.empty(size), rng.normal(size=size)
    entries[links], entries[pattern.starts[:-1]] = values, diagonal
    expected = np.linalg.solve(dense + np.diag(diagonal), vector)
    factorise(pattern, entries, np.sign(diagonal), work)
    substitute(pattern, entries, np.arange(size, dtype=np.uint32), vector, work)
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


def many_sites(seed):
    """Stores that share a balance and a limit in each interval, some with a peak or a circle."""
    rng, programme = np.random.default_rng(seed), SparseProgramme()
    steps, sites = int(rng.integers(3, 24)), int(rng.integers(3, 30))
    zeros, size = np.zeros((steps, sites)), rng.uniform(1, 3, sites)
    taken = programme.variables(0.0, size * (rng.random(zeros.shape) < 0.8), 0.01)
    given = programme.variables(0.0, zeros + size * (np.arange(sites) % 2), 0.02)
    power, level = (
        programme.variables(-np.inf, zeros + np.inf),
        programme.variables(zeros, 3 * size),
    )
    programme.constrain([(power, 1), (given, -1), (taken, 1)], zeros, zeros)
    rows = programme.constrain([(level, 1), (taken, -0.9), (given, 1.1)], zeros, zeros)
    programme.add_term(rows[1:], level[:-1], -rng.uniform(0.9, 1, sites))
    programme.add_cost(level[-1], -rng.uniform(0.5, 2, sites))
    programme.add_squares(np.array([power, taken]), 0.05)
    peak = programme.variables(0.0, np.inf, rng.uniform(0.1, 1, 2))
    programme.constrain([(taken[:, :2], 1), (np.tile(peak, (steps, 1)), -1)], -np.inf, zeros[:, :2])
    reactive = programme.variables(-size[-2:], zeros[:, -2:] + size[-2:], 0.1)
    programme.add_squares(reactive, 0.1)
    programme.within_circles(power[:, -2:], reactive, size[-2:])
    load = rng.uniform(0, 0.5 * sites, steps)
    bought = programme.variables(-np.inf, load + 0.3 * sites, rng.uniform(0.2, 2, steps))
    programme.constrain([(power, 1), (bought, 1)], load, load)
    slopes = [(power, rng.uniform(0, 1, zeros.shape)), (reactive, 0.5)]
    programme.constrain(slopes, np.full(steps, -0.1 * sites), 0.2 * sites)
    for columns in (taken, given, power, level):
        programme.locate(columns, np.arange(sites))
    programme.locate(reactive, np.arange(sites)[-2:])
    return programme.problem()


def solved(problem):
    smaller = reduced(problem, 1.0, 1.0)
    return smaller.restored(*by_interior_point(smaller.problem, 1e-10))


@pytest.mark.parametrize("seed", seeds(24, 400))
def test_values_and_duals_are_those_of_clarabel(seed):
    problem = random_problem(seed)
    ours, (values, duals) = solved(problem), by_clarabel(problem, 1e-10)
    assert ours.values == pytest.approx(values, abs=2e-4)
    assert ours.duals == pytest.approx(duals, abs=2e-3)


@pytest.mark.parametrize("bordered", [False, True])
@pytest.mark.parametrize("seed", seeds(6, 60))
def test_either_order_of_many_sites_gives_the_answer_of_clarabel(seed, bordered, monkeypatch):
    monkeypatch.setattr(ordering, "_border_pays", lambda *_: bordered)
    problem = many_sites(seed)
    ours, (values, _) = solved(problem), by_clarabel(problem, 1e-10)
    assert ours.values == pytest.approx(values, abs=1e-3)
    # The duals need not be unique. They are right if no column would gain by moving at them.
    moved = (values - ours.reduced_costs).clip(problem.lower, problem.upper) - values
    assert np.delete(moved, problem.circles) == pytest.approx(0.0, abs=1e-3)


@pytest.mark.parametrize("large_panel", [0, 500, np.inf])
@pytest.mark.parametrize("seed", seeds(2, 20))
def test_a_bordered_system_has_the_solution_of_the_dense_one(seed, large_panel, monkeypatch):
    monkeypatch.setattr(ordering, "_border_pays", lambda *_: True)
    monkeypatch.setattr(response, "_LARGE_PANEL", large_panel)
    rng, problem = np.random.default_rng(seed), reduced(many_sites(seed), 1.0, 1.0).problem
    problem = with_equations(problem)
    form, (height, width) = form_of(problem), problem.matrix.shape
    diagonal, couplings = rng.uniform(1, 2, width), rng.uniform(-0.5, 0.5, len(problem.radii))
    system, vector = (
        BorderedSystem(form, problem.circles, ordering.order_of(problem)),
        rng.normal(size=width + height),
    )
    dense = np.zeros((len(vector), len(vector)))
    dense[form.matrix.first, form.matrix.second], dense[*problem.circles.T] = (
        form.matrix.values,
        couplings,
    )
    solution = vector.copy()
    system.factorise(diagonal, couplings)
    system.solve(solution)
    found = (
        dense @ solution
        + solution @ dense
        + np.append(diagonal * solution[:width], np.zeros(height))
    )
    assert found == pytest.approx(vector, abs=1e-4)


@pytest.mark.parametrize("seed", seeds(4, 40))
def test_wrong_locations_do_not_change_the_answer(seed, monkeypatch):
    monkeypatch.setattr(ordering, "_border_pays", lambda *_: True)
    rng, problem = np.random.default_rng(seed), many_sites(seed)
    wrong = rng.random(len(problem.cost)) < 0.1
    located = np.where(wrong, rng.integers(0, 9, problem.located.shape), problem.located)
    misled = solved(problem._replace(located=located))
    assert misled.values == pytest.approx(solved(problem).values, abs=1e-3)


@pytest.mark.parametrize("seed", seeds(4, 40))
def test_the_duals_of_merged_rows_leave_free_columns_no_reduced_cost(seed):
    problem = many_sites(seed)
    smaller, found = reduced(problem, 1.0, 1.0), solved(problem)
    forces = problem.cost + problem.curvature.times(found.values)
    forces -= problem.matrix.transposed_times(found.duals)
    assert len(smaller.twins.rows)
    assert found.reduced_costs == pytest.approx(forces, abs=1e-12)
    assert forces[smaller.twins.columns] == pytest.approx(0.0, abs=1e-12)


def test_a_large_tree_with_no_locations_is_ordered_without_fill():
    """A flow for each branch, which is the sum of those below it and of what its bus takes."""
    rng, programme, count = np.random.default_rng(0), SparseProgramme(), 1000
    flows, taken = programme.variables(-np.inf, np.full((2, count), np.inf))
    rows = programme.constrain([(flows, 1), (taken, -1)], np.zeros(count), 0.0)
    below = np.arange(1, count)
    programme.add_term(rows[rng.integers((below - 50).clip(min=0), below)], flows[below], -1)
    programme.constrain([(taken, 1)], 1.0, 1.0)
    problem = programme.problem()
    order = ordering.order_of(problem)
    system = SparseSystem(form_of(problem), problem.circles, order.ranks, order.in_border)
    assert len(system.entries) <= 3 * count  # a pivot, a parent and the last row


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
