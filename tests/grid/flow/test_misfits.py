"""Arrays that do not fit the feeder get an error, and never reach compiled code."""

import numpy as np
import pytest

from mgcc.grid import DroopUnit, Feeder, FeederError, Line, LoadFlow, droop_flow, step_response


def solver(buses):
    feeder = Feeder("0")
    for bus in range(1, buses):
        feeder.add_bus(str(bus))
        feeder.add_branch(Line(f"to-{bus}", str(bus - 1), str(bus), r_ohm=0.01, x_ohm=0.01))
    return LoadFlow(feeder)


@pytest.mark.parametrize("p_kw", [[], [1.0], np.zeros(4), np.zeros((3, 1)), 1.0])
def test_powers_need_one_value_for_each_bus(p_kw):
    with pytest.raises(FeederError, match="each of 3 buses"):
        solver(3).solve(p_kw, np.zeros(3))
    with pytest.raises(FeederError, match="each of 3 buses"):
        droop_flow(solver(3), [DroopUnit("0", 10)], np.zeros(3), p_kw)


def test_a_flow_of_another_feeder_is_refused():
    flow = solver(40).solve(np.zeros(40), np.zeros(40))
    with pytest.raises(FeederError, match="another feeder"):
        solver(3).linearise(flow, np.zeros(3), np.zeros(3), [])


def test_units_may_come_in_an_array_but_must_be_units():
    flow = droop_flow(solver(2), np.array([DroopUnit("1", 10)]), [0, -5], [0, 0])
    assert flow.f_hz == pytest.approx(50 * (1 - 0.04 * 5 / 10))
    with pytest.raises(FeederError, match="list of DroopUnit"):
        droop_flow(solver(2), np.zeros(2), [0, -5], [0, 0])


def test_times_must_be_a_plain_list():
    with pytest.raises(ValueError, match="time_s"):
        step_response("diesel", 0.2, 0.8, np.zeros((2, 2)))
