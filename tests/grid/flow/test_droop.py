"""The islanded load flow against closed forms, pandapower and its own equations."""

import math

import numpy as np
import pytest

from mgcc.grid import DroopUnit, Feeder, FeederError, Line, LoadFlow, droop_flow
from mgcc.grid.flow.held_island import HeldIsland
from mgcc.grid.flow.limits import Limit, measure
from mgcc.grid.importers.case import Element
from mgcc.runs import load_scenario
from support.scenarios import random_feeder, tables
from support.seeds import seeds

ONE_BUS = LoadFlow(Feeder("bus"))


def on_one_bus(units, p_kw, q_kvar=0, **options):
    return droop_flow(
        ONE_BUS, [DroopUnit("bus", **unit) for unit in units], [-p_kw], [-q_kvar], **options
    )


def test_units_share_by_rating_over_droop():
    units = [
        {"rating_kva": 100, "p_kw": 10},
        {"rating_kva": 50, "droop": 0.01, "voltage_droop": 0.04},
    ]
    island = on_one_bus(units, 40, 25)
    assert island.p_kw == pytest.approx([20, 20])
    assert island.f_hz == pytest.approx(50 * (1 - 30 / (2500 + 5000)))
    assert island.q_kvar == pytest.approx([20, 5])
    assert island.flow.v_pu == pytest.approx([1 - 25 / (5000 + 1250)])


def test_load_falls_with_frequency():
    island = on_one_bus([{"rating_kva": 100}], 50, load_damping=2, nominal_hz=60)
    assert island.f_hz == pytest.approx(60 * (1 - 50 / (2500 + 100)))


def test_secondary_control_restores_frequency_and_voltage_and_keeps_the_shares():
    island = on_one_bus(
        [{"rating_kva": 100}, {"rating_kva": 50}], 60, 30, secondary=True, load_damping=2
    )
    assert [island.f_hz, *island.flow.v_pu, *island.p_kw, *island.q_kvar] == pytest.approx(
        [50, 1, 40, 20, 20, 10]
    )


def test_a_unit_at_its_limit_leaves_the_rest_to_the_others():
    units = [
        {"rating_kva": 50, "p_max_kw": 40, "droop": 0.005},
        {"rating_kva": 100, "voltage_droop": 0.1},
    ]
    island = on_one_bus(units, 70, 60)
    assert [*island.p_kw, *island.q_kvar] == pytest.approx([40, 30, 30, 30])
    assert [island.f_hz, *island.flow.v_pu] == pytest.approx([50 * (1 - 0.3 * 0.04), 0.97])


@pytest.mark.parametrize("demand", [(101, 0), (60, 81)])
def test_too_much_load_has_no_steady_state(demand):
    island = on_one_bus([{"rating_kva": 100}], *demand)
    assert not island.flow.converged
    assert np.isnan([island.f_hz, *island.p_kw, *island.flow.v_pu]).all()


def test_the_unit_covers_the_losses_of_a_line():
    feeder = Feeder("load")
    feeder.add_bus("unit")
    feeder.add_branch(Line("line", "load", "unit", 0.16, 0.0))
    island = droop_flow(LoadFlow(feeder), [DroopUnit("unit", 100)], [-50, 0], [0, 0])
    v_pu = (1 + math.sqrt(1 - 4 * 0.05)) / 2
    assert [*island.flow.v_pu, *island.p_kw] == pytest.approx([v_pu, 1, 50 / v_pu])
    assert island.f_hz == pytest.approx(50 - 1 / v_pu)


def random_island(seed):
    rng = np.random.default_rng(seed)
    feeder = load_scenario(tables(feeder=random_feeder(rng, 12, meshes=seed % 3))).feeder
    units = [
        DroopUnit(
            str(bus),
            rng.uniform(40, 90),
            rng.uniform(0, 30),
            droop=rng.uniform(0.01, 0.05),
            p_max_kw=38,
        )
        for bus in rng.choice(np.arange(1, 12), 4, replace=False)
    ]
    return feeder, units, -rng.uniform(0, 18, 12), -rng.uniform(0, 8, 12)


def with_units(units, fixed, outputs):
    return fixed + np.bincount([int(unit.bus) for unit in units], outputs, len(fixed))


@pytest.mark.parametrize("seed", seeds(1, 40))
def test_every_unit_is_on_its_lines_and_the_infeed_gives_nothing(seed):
    feeder, units, p_kw, q_kvar = random_island(seed)
    solver = LoadFlow(feeder)
    island = droop_flow(solver, units, p_kw, q_kvar)
    for unit, own_kw, own_kvar in zip(units, island.p_kw, island.q_kvar, strict=True):
        asked_kw = unit.p_kw + unit.rating_kva * (1 - island.f_hz / 50) / unit.droop
        asked_kvar = unit.rating_kva * (1 - island.flow.v_pu[int(unit.bus)]) / 0.02
        room = math.sqrt(unit.rating_kva**2 - own_kw**2)
        assert [own_kw, own_kvar] == pytest.approx(
            [np.clip(asked_kw, 0, 38), np.clip(asked_kvar, -room, room)]
        )
    p_kw, q_kvar = with_units(units, p_kw, island.p_kw), with_units(units, q_kvar, island.q_kvar)
    usual = solver.solve(p_kw, q_kvar, island.flow.v_pu[0])
    assert usual.v_pu == pytest.approx(island.flow.v_pu, abs=1e-9)
    assert [p_kw.sum(), q_kvar.sum()] == pytest.approx([usual.loss_kw, usual.loss_kvar], abs=1e-6)


def test_pandapower_needs_no_slack_power_for_the_result():
    pp = pytest.importorskip("pandapower")
    from mgcc.grid.importers.to_pandapower import to_pandapower

    feeder, units, p_kw, q_kvar = random_island(1)
    island = droop_flow(LoadFlow(feeder), units, p_kw, q_kvar)
    powers = (with_units(units, p_kw, island.p_kw), with_units(units, q_kvar, island.q_kvar))
    net = to_pandapower(
        feeder,
        [Element("generator", b, b, p, q) for b, p, q in zip(feeder.buses, *powers, strict=True)],
    )
    net.ext_grid["vm_pu"] = island.flow.v_pu[0]
    pp.runpp(net, tolerance_mva=1e-11, numba=False)
    assert net.res_bus.vm_pu.to_numpy()[:12] == pytest.approx(island.flow.v_pu, abs=1e-8)
    assert net.res_ext_grid.iloc[0].tolist() == pytest.approx([0, 0], abs=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_an_island_on_set_points_is_the_droop_flow_after_secondary_control(seed):
    feeder, units, p_kw, q_kvar = random_island(seed)
    solver = LoadFlow(feeder)
    island = droop_flow(solver, units, p_kw, q_kvar, secondary=True)
    held = HeldIsland(solver, with_units(units, np.zeros(12), [unit.rating_kva for unit in units]))
    powers = np.array(
        [with_units(units, p_kw, island.p_kw), with_units(units, q_kvar, island.q_kvar)]
    )
    flow = held.solve(*powers)
    assert flow.v_pu == pytest.approx(island.flow.v_pu, abs=1e-9)

    limits = [Limit("low", 11), Limit("high", 3), Limit("current", 2, 0.3)]
    nudge = np.random.default_rng(seed).normal(0, 1e-3, (2, 12))
    moved = held.solve(*(powers + nudge))
    values = [*measure(held.readings(moved), limits), moved.loss_kw, moved.loss_kvar]
    rows = held.linearise(flow, *powers, limits)
    foreseen = rows.per_kw @ nudge[0] + rows.per_kvar @ nudge[1]
    assert values - rows.values == pytest.approx(foreseen, rel=0.02)


def test_units_that_cannot_be():
    with pytest.raises(FeederError, match="no bus 'x'"):
        droop_flow(ONE_BUS, [DroopUnit("x", 1)], [0], [0])
    with pytest.raises(FeederError, match="above 0"):
        on_one_bus([{"rating_kva": 1, "droop": 0}], 0)
    assert not on_one_bus([], 1).flow.converged
