"""What becomes of Clarabel's `AlmostSolved`, on problems that really make it stall."""

import clarabel
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import nnls

from mgcc.agents import PolicyError
from mgcc.market import cone_programme
from mgcc.market.cone_programme import ConeProgramme, ImpreciseError, optimality_error, optimum
from mgcc.market.flexibility.least_squares import least_squares
from mgcc.market.formulation.conic import by_clarabel
from mgcc.market.formulation.sparse_programme import SparseProgramme
from support.scenarios import simulate

ALMOST = clarabel.SolverStatus.AlmostSolved


@pytest.fixture
def statuses(monkeypatch):
    """Those of the real solver, in the order of the attempts."""
    seen, solved = [], cone_programme._solved

    def watched(programme, settings):
        found = solved(programme, settings)
        seen.append(found.status)
        return found

    monkeypatch.setattr(cone_programme, "_solved", watched)
    return seen


@pytest.fixture
def stalling(monkeypatch):
    """Stops the real solver at its first `AlmostSolved`, when that is allowed to be far out."""
    solved = cone_programme._solved
    loose = {f"reduced_tol_{name}": 0.1 for name in ("gap_abs", "gap_rel", "feas", "ktratio")}

    def stalled(programme, settings):
        tries = (solved(programme, settings | loose | {"max_iter": most}) for most in range(1, 30))
        return next(found for found in tries if found.status == ALMOST)

    monkeypatch.setattr(cone_programme, "_solved", stalled)


def on_paper():
    """Minimise x² + x·z + z² - 4·y with z = 0, x ≥ 3 and x² + y² ≤ 25, which is at (3, 4, 0)."""
    matrix = [[0, 0, 1], [-1, 0, 0], [0, 0, 0], [-1, 0, 0], [0, -1, 0]]
    return ConeProgramme(
        sparse.csc_array([[2.0, 0, 1], [0, 0, 0], [0, 0, 2]]),
        np.array([0.0, -4, 0]),
        sparse.csc_array(np.array(matrix, float)),
        np.array([0.0, -3, 5, 0, 0]),
        equalities=1,
        circles=1,
    )


VALUES, MULTIPLIERS = np.array([3.0, 4, 0]), np.array([-3.0, 9, 5, -3, -4])


def test_an_optimum_on_paper_has_no_error_and_is_found():
    assert optimality_error(on_paper(), VALUES, MULTIPLIERS) == 0
    assert np.concatenate(optimum(on_paper(), 1e-10, {})) == pytest.approx(
        [*VALUES, *MULTIPLIERS], abs=1e-3
    )


@pytest.mark.parametrize("change", [-1e-3, 1e-3])
@pytest.mark.parametrize("place", range(8))
def test_a_change_to_any_value_or_multiplier_is_noticed(place, change):
    changed = np.append(VALUES, MULTIPLIERS) + change * np.eye(8)[place]
    assert optimality_error(on_paper(), changed[:3], changed[3:]) > 1e-5


def test_a_broken_limit_is_noticed_where_it_costs_nothing():
    free = on_paper()._replace(curvature=sparse.csc_array((3, 3)), cost=np.zeros(3))
    for values in ([3, 0, 0.1], [2.9, 0, 0], [3, 4.1, 0]):
        assert optimality_error(free, np.array(values), np.zeros(5)) > 0.01


def test_an_answer_that_only_lacks_impossible_precision_is_kept(statuses):
    assert optimum(on_paper(), 1e-30, {})[0] == pytest.approx(VALUES, abs=1e-6)
    assert ALMOST in statuses


def test_badly_scaled_least_squares_are_solved_again_and_agree_with_scipy(statuses):
    solved_again = 0
    for seed in range(120):
        rng = np.random.default_rng(seed)
        effect, target = rng.normal(size=(4, 5)) * 10 ** rng.uniform(-6, 6, 5), rng.normal(size=4)
        statuses.clear()
        found = least_squares(
            sparse.csc_array(effect),
            target,
            np.full(5, 1e-4),
            sparse.csc_array(np.ones((1, 5))),
            np.array([10.0]),
        )
        if statuses[0] == ALMOST and len(statuses) > 1:
            solved_again += 1
            # Whatever it does with the weak columns, the strong ones must fit the rest best.
            strong = np.abs(effect).max(axis=0) > 1e3
            rest = target - effect[:, ~strong] @ found[~strong]
            least = nnls(effect[:, strong], rest)[1] ** 2
            assert ((effect @ found - target) ** 2).sum() == pytest.approx(least, abs=1e-6)
    assert solved_again


def test_a_poor_answer_to_a_plan_is_refused_with_a_warning(stalling, caplog):
    programme = SparseProgramme()
    p, q = programme.variables(-np.inf, np.inf, [-1.0, 0.0])
    programme.constrain([(q, 1)], 3, np.inf)
    programme.within_circles(p, q, 5)
    assert by_clarabel(programme.problem(), 1e-8) is None
    assert "Clarabel came no nearer to an optimum" in caplog.text


def test_a_poor_answer_to_curtailment_ends_the_run_with_its_cause(stalling):
    with pytest.raises(ImpreciseError):
        optimum(on_paper(), 1e-8, {})
    with pytest.raises(PolicyError, match=r"demand cannot be planned in interval 0: .* Clarabel"):
        simulate(
            steps=4,
            grid={"buy_price": 0.1},
            curtailable=[{"name": "coolers", "count": 10, "p_kw": 2, "depth": 0.5, "max_h": 0.5}],
            curtail=[{"start": "2025-06-02 00:00", "duration_h": 1, "limit_kw": 15}],
        )
