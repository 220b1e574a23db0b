"""The load flow with inverters' curves: its solution, and its slopes."""

import numpy as np
import pytest

from mgcc.grid.flow.limits import Limit, measure
from support.random_inverters import expected_kva, random_case
from support.seeds import in_tiers

# In the last three, a cut in active power raises the voltage, which gives the mismatch a false dip.
HARD_CASES = [(933, 1e-2), (172, 1e-3), (1398, 1e-4), (213, 1e-6)]


def assert_solved(solver, inverters, powers, within_kva):
    """The outputs lie on the curves, and give these voltages in a load flow that has no curves."""
    flow, network, count = solver.solve(*powers), solver.network, len(inverters)
    assert flow.converged
    v_pu = (solver.readings(flow)[0][network.sensors] * network.weights).sum(axis=1)
    expected = [expected_kva(*own) for own in zip(inverters, powers[0][-count:], v_pu, strict=True)]
    given = solver.states["p_kw"] + 1j * solver.states["q_kvar"]
    np.testing.assert_allclose(given, expected, rtol=0, atol=within_kva)
    kva = powers[0][:-count] + 1j * powers[1][:-count]
    np.add.at(kva, network.port, given)
    plain = network.plain.solve(kva.real.copy(), kva.imag.copy())
    np.testing.assert_allclose(flow.v_pu, plain.v_pu, rtol=0, atol=1e-9)
    assert flow.loss_kw == pytest.approx(plain.loss_kw + (powers[0][-count:] - given.real).sum())


@pytest.mark.parametrize("width_pu", [4e-2, 1e-3, 1e-6])
def test_curves_of_any_steepness_converge(width_pu):
    for seed in range(25):
        assert_solved(*random_case(seed, width_pu), within_kva=1e-9)


@pytest.mark.parametrize(("seed", "width_pu"), HARD_CASES)
def test_curves_that_push_the_voltage_further_converge(seed, width_pu):
    assert_solved(*random_case(seed, width_pu), within_kva=1e-9)


@pytest.mark.parametrize("width_pu", in_tiers([1e-2, 1e-6, 4e-2, 1e-3, 1e-4], 0, in_ci=2))
def test_many_more_feeders_converge(width_pu):
    for seed in range(400):
        assert_solved(*random_case(seed, width_pu), within_kva=1e-9)
    for seed in range(10):
        assert_solved(*random_case(seed, width_pu, buses=60, count=150), within_kva=1e-9)


@pytest.mark.parametrize("width_pu", [4e-2, 1e-4])
def test_curves_converge_phase_by_phase(width_pu):
    pytest.importorskip("power_grid_model")
    for seed in range(8):
        assert_solved(*random_case(seed, width_pu, by_phase=True), within_kva=1e-6)


def test_a_load_that_no_curve_can_carry_has_no_solution():
    solver, _, (p_kw, q_kvar) = random_case(0, 0.04)
    p_kw[11] = -5000
    assert not solver.solve(p_kw, q_kvar).converged


@pytest.mark.parametrize(("by_phase", "share"), [(False, 1e-6), (True, 3e-3)])
@pytest.mark.parametrize("seed", [2, 3, 4])
def test_slopes_are_those_of_solving_again(seed, by_phase, share):
    if by_phase:
        pytest.importorskip("power_grid_model")
    solver, _, powers = random_case(seed, 0.04, by_phase, buses=7, count=6)
    powers[0][-6:] *= 0.97  # at its full size, a unit stands on a corner
    limits = [Limit("high", 5), Limit("low", 6), Limit("current", 1, 0.3)]

    def quantities(p_kw, q_kvar):
        flow = solver.solve(p_kw, q_kvar)
        return np.append(measure(solver.readings(flow), limits), [flow.loss_kw, flow.loss_kvar])

    rows = solver.linearise(solver.solve(*powers), *powers, limits)
    assert solver.states["kva_per_pu"].any()
    slopes = np.hstack([rows.per_kw, rows.per_kvar])
    at, nudges = np.concatenate(powers), 1e-3 * np.eye(2 * solver.ports)
    changes = [quantities(*np.split(at + n, 2)) - quantities(*np.split(at - n, 2)) for n in nudges]
    error = np.abs(slopes - np.transpose(changes) / 2e-3)
    assert (error.max(axis=1) < share * np.abs(slopes).max(axis=1)).all()
