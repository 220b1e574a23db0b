"""A plan's limits: rows that agree with the load flow, and no more of them than can bind."""

import numpy as np
import pytest

from mgcc.agents.control.planned_limits import PlannedLimits
from mgcc.agents.control.window_flows import WindowFlows
from mgcc.grid import LoadFlow
from mgcc.grid.flow.limits import VoltageBand
from mgcc.grid.flow.series import solve_series
from support.feeders import build
from support.scenarios import random_feeder

BAND = VoltageBand(0.95, 1.05)


def flows_of(solver, p_kw, q_kvar=None, one_by_one=()):
    q_kvar = np.zeros_like(p_kw) if q_kvar is None else q_kvar
    flows = WindowFlows(p_kw, q_kvar, (solver, solve_series(solver, p_kw, q_kvar)))
    for step in one_by_one:
        flows.enter(step, solver, solver.solve(p_kw[step], q_kvar[step]))
    return flows


def limits_of(solver, steps):
    ports = solver.ports
    return PlannedLimits(BAND, np.arange(ports), np.full(ports, 100.0), np.zeros(steps))


def two_cables():
    """The buses are the infeed, and then four along each cable."""
    buses = [f"{cable}{k}" for cable in "ab" for k in range(4)]
    starts = [buses[k - 1] if k % 4 else "lv" for k in range(8)]
    lines = [
        {"from_bus": start, "to_bus": end, "r_ohm": 0.1, "x_ohm": 0.03}
        for start, end in zip(starts, buses, strict=True)
    ]
    return LoadFlow(build({"bus": [{"name": bus} for bus in ("lv", *buses)], "line": lines}))


def test_each_sagging_cable_gets_one_row_and_a_limit_that_breaks_again_gets_its_own():
    solver = two_cables()
    limits, p_kw = limits_of(solver, 2), np.zeros((2, 9))
    p_kw[1, 1:] = -11.0
    flows = flows_of(solver, p_kw)
    assert (flows.v_pu < 0.95).sum(axis=1).tolist() == [0, 6]
    rows, intervals, _ = limits.rows(flows)
    assert intervals.tolist() == limits.rows(flows)[1].tolist() == [1, 1]
    assert np.abs(rows.per_kw).argmax(axis=1).tolist() == [4, 8]

    # A battery at the end of the first cable lifts that end, and not the middle.
    p_kw[1, 1:] = [0, -75, 0, 25, 0, 0, 0, 0]
    flows = flows_of(solver, p_kw)
    assert np.flatnonzero(flows.v_pu[1] < 0.95).tolist() == [2, 3]
    assert limits.rows(flows)[1].tolist() == [1] * 4


@pytest.mark.parametrize("seed", range(4))
def test_rows_are_the_same_in_a_batch_and_one_by_one_and_tell_what_is_broken(seed):
    rng = np.random.default_rng(seed)
    solver, steps = LoadFlow(build(random_feeder(rng, 9, seed % 2))), 12
    p_kw, q_kvar = rng.normal(0, 1, (2, steps, 9)) * np.geomspace(1, 150, steps)[:, None]
    p_kw[-1] = -1e6  # which has no solution
    found = []
    for one_by_one in ((), range(0, steps, 2), range(steps)):
        flows, limits = flows_of(solver, p_kw, q_kvar, one_by_one), limits_of(solver, steps)
        rows, intervals, currents = limits.rows(flows)
        found.append(np.concatenate([np.ravel(part) for part in (*rows, *currents.across)]))
    assert found[1] == pytest.approx(found[0])
    assert found[2] == pytest.approx(found[0])

    singly = map(solver.solve, p_kw, q_kvar)
    broken = [flow.converged and not BAND.holds(flow) for flow in singly]
    assert 0 < sum(broken) < steps - 1
    assert limits.broken(flows).tolist() == broken
    moved = rows.per_kw * p_kw[intervals] + rows.per_kvar * q_kvar[intervals]
    over = rows.constant + moved.sum(axis=1) > 0
    assert set(intervals[over]) == set(np.flatnonzero(broken))
