"""Both solvers give the values, duals and reduced costs of problems worked on paper."""

import numpy as np
import pytest

from mgcc.grid import Feeder, Line, LoadFlow
from mgcc.grid.flow.losses import loss_curvature
from mgcc.market.formulation.backends import LinearTrials, solve, solve_whole
from mgcc.market.formulation.sparse_programme import SparseProgramme


@pytest.mark.parametrize("size", [1, 1e5])
@pytest.mark.parametrize("curved", [False, True])
def test_economic_dispatch(curved, size):
    programme = SparseProgramme()
    p_kw = programme.variables([0, 0, size], size * np.array([4, 100, 1]), [0.1, 0.2, 0.7])
    balance = programme.constrain([(p_kw, 1)], 10 * size, 10 * size)
    programme.add_squares(p_kw[1], 0.01 * curved / size)
    solution = solve(programme.problem(), unit=size, price=0.2)
    price = 0.2 + 0.1 * curved
    assert solution.values / size == pytest.approx([4, 5, 1], abs=1e-6)
    assert solution.duals[balance] == pytest.approx(price, abs=1e-6)
    assert solution.reduced_costs == pytest.approx([0.1 - price, 0, 0.7 - price], abs=1e-6)


def test_a_circle_and_an_inequality():
    programme = SparseProgramme()
    p, q = programme.variables(-np.inf, np.inf, [-1.0, 0.0])
    least = programme.constrain([(q, 1)], 3, np.inf)
    programme.within_circles(p, q, 5)
    solution = solve(programme.problem())
    assert solution.values == pytest.approx([4, 3], abs=1e-6)
    assert solution.duals[least] == pytest.approx(3 / 4, abs=1e-4)


def test_a_relaxed_trial_forgets_what_was_fixed_and_what_was_charged():
    programme = SparseProgramme()
    columns = programme.variables(0, [4, 10, 10], [1.0, 2.0, 5.0])
    programme.constrain([(columns, 1)], 6, 6)
    trials = LinearTrials(programme.problem(), unit=2.0, price=3.0)
    assert trials.relaxed.values == pytest.approx([4, 2, 0])
    assert trials.with_fixed(columns[:1], 1.0).values == pytest.approx([1, 5, 0])
    trials.relax(columns[2:])
    assert (trials.relaxed.cost, *trials.relaxed.values) == pytest.approx([0, 0, 0, 6])


def test_integers_and_no_solution():
    programme = SparseProgramme()
    chosen = programme.variables(0, 1, [-5, -4, -4])
    programme.constrain([(chosen, [3, 2, 2])], -np.inf, 4)
    assert solve_whole(programme.problem(), chosen, 0.0, 100) == pytest.approx([0, 1, 1])
    programme.constrain([(chosen, 1)], 4, 4)
    assert solve(programme.problem()) is None


def test_the_curvature_of_losses_is_twice_the_shared_resistance():
    feeder = Feeder("0")
    for bus, r_ohm in (("1", 0.1), ("2", 0.3)):
        feeder.add_bus(bus)
        feeder.add_branch(Line(bus, str(int(bus) - 1), bus, r_ohm, 0.02))
    shared_ohm = np.array([[0.4, 0.1, 0.4], [0.1, 0.1, 0.1], [0.4, 0.1, 0.4]])
    curvature = loss_curvature(LoadFlow(feeder), np.array([2, 1, 2]))
    assert curvature == pytest.approx(2 * shared_ohm / (1000 * 0.4**2), rel=0.02)


def test_one_row_of_costs_serves_every_row_of_columns():
    programme = SparseProgramme()
    columns = programme.variables(np.zeros((40, 3)), 1.0)
    programme.add_cost(columns, np.array([1.0, 2.0, 3.0]))
    assert programme.cost.tolist() == [1, 2, 3] * 40


def test_a_row_that_fixed_columns_break_has_no_solution():
    programme = SparseProgramme()
    fixed, _ = programme.variables([1.0, 0.0], 1.0)
    programme.constrain([(fixed, 1.0)], 0.0, 0.5)
    assert solve(programme.problem()) is None
