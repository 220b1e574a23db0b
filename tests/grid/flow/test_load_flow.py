import math

import numpy as np
import pytest

from mgcc.grid import Feeder, FeederError, Impedance, Infeed, Line, LoadFlow, Shunt, Transformer
from mgcc.grid.flow.limits import Limit
from mgcc.runs import load_scenario
from support.feeders import build, solved_by_pandapower, two_bus_voltage_pu
from support.scenarios import chain, random_feeder
from support.seeds import in_tiers, seeds


def random_case(seed, buses, meshes, total_kw=120, **options):
    rng = np.random.default_rng(seed)
    feeder = build(random_feeder(rng, buses, meshes, **options))
    p_kw, q_kvar = rng.uniform(-1.5, 0.7, (2, buses)) * total_kw / buses
    return feeder, p_kw, q_kvar / 2


def test_one_line_matches_the_closed_form():
    flow = LoadFlow(build(chain(0.2, x_per_r=0.5))).solve([0, -40], [0, -15])
    v_pu = two_bus_voltage_pu(0.2, 0.1, 40, 15)
    assert flow.v_pu == pytest.approx([1, v_pu], abs=1e-12)
    assert flow.loss_kw == pytest.approx(0.2 * (40**2 + 15**2) / (400 * v_pu) ** 2 * 1000)
    assert flow.loss_kvar == pytest.approx(flow.loss_kw / 2)


def test_the_study_network_has_its_known_lowest_voltage():
    loaded = np.arange(17) >= 2
    flow = LoadFlow(load_scenario("lv-market").feeder).solve(-12.0 * loaded, -5.0 * loaded)
    assert flow.v_min_pu == pytest.approx(0.95611996, abs=1e-8)


@pytest.mark.parametrize(
    ("buses", "meshes"), in_tiers([(3, 0), (20, 0), (20, 1), (40, 12), (3000, 40)], 1)
)
@pytest.mark.parametrize("seed", seeds(1, 2, in_ci=1))
def test_agrees_with_pandapower(seed, buses, meshes):
    feeder, p_kw, q_kvar = random_case(seed, buses, meshes, longest_ohm=min(0.06, 2 / buses))
    net, solver = solved_by_pandapower(feeder, p_kw, q_kvar), LoadFlow(feeder)
    flow = solver.solve(p_kw, q_kvar)
    assert flow.v_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-8)
    loss_mw = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
    assert flow.loss_kw == pytest.approx(1000 * loss_mw, abs=1e-6)
    loading = dict(zip(solver.branches, 100 * flow.loading, strict=True))
    for table, results in ((net.line, net.res_line), (net.trafo, net.res_trafo)):
        ours = [loading[name] for name in table.name]
        assert ours == pytest.approx(results.loading_percent.tolist(), abs=1e-4)


def test_a_flow_with_no_solution_has_no_numbers_and_leaves_no_trace():
    solver = LoadFlow(build(chain(0.1, 0.1)))
    before, impossible, after = (solver.solve([0, 0, -kw], [0, 0, 0]) for kw in (10, 100_000, 10))
    assert not impossible.converged
    assert np.isnan([*impossible.v_pu, impossible.loss_kw, impossible.v_min_pu]).all()
    assert after.v_pu.tolist() == before.v_pu.tolist()


@pytest.mark.parametrize("share", [0.5, 0.9, 0.999])
def test_it_finds_the_upper_solution_up_to_the_nose(share):
    nose_kw = 400**2 / (4 * 0.2) / 1000
    solver = LoadFlow(build(chain(0.2, x_per_r=0)))
    flow = solver.solve([0, -share * nose_kw], [0, 0])
    assert flow.v_pu[1] == pytest.approx(two_bus_voltage_pu(0.2, 0, share * nose_kw, 0))
    assert not solver.solve([0, -nose_kw / share], [0, 0]).converged


def test_a_branch_with_no_impedance_merges_its_buses():
    flow = LoadFlow(build(chain(0.1, 0.0, 0.1))).solve([0, -4, -6, -10], [0, 0, 0, 0])
    plain = LoadFlow(build(chain(0.1, 0.1))).solve([0, -10, -10], [0, 0, 0])
    assert flow.v_pu == pytest.approx(plain.v_pu[[0, 1, 1, 2]], abs=1e-14)


def test_a_bus_behind_an_open_line_is_unsupplied_and_the_rest_solves():
    tables = chain(0.1, 0.1)
    tables["line"][1]["closed"] = False
    flow = LoadFlow(build(tables)).solve([0, -10, -50], [0, 0, 0])
    assert np.isnan(flow.v_pu[2])
    assert flow.v_min_pu == pytest.approx(two_bus_voltage_pu(0.1, 0.03, 10, 0))


@pytest.mark.parametrize("seed", range(6))
def test_sensitivities_match_finite_differences(seed):
    feeder, p_kw, q_kvar = random_case(seed, buses=9, meshes=seed % 3)
    feeder.add_shunt(Shunt("capacitor", "5", 0.5, -20))
    feeder.add_branch(Line("cable", "2", "7", 0.05, 0.02, 200, g_us=300, b_us=9000))
    feeder.add_branch(Impedance("shifter", "3", "6", 100, 0.1, 0.2, 0, 0.01, 1.01, 1.0, 50))
    feeder.add_infeed(Infeed("8", 1.01, short_circuit_kva=900 if seed % 2 else math.inf))
    solver = LoadFlow(feeder)
    flow = solver.solve(p_kw, q_kvar)
    currents, count = solver.readings(flow)[1], len(solver.branches)
    ends = [1, count + 1, count - 1, 2 * count - 1]
    limits = [Limit("low", 7), Limit("high", 4)]
    limits += [Limit("current", end, np.angle(currents[end])) for end in ends]
    linear = solver.linearise(flow, p_kw, q_kvar, limits)
    assert flow.loading == pytest.approx(np.abs(currents).reshape(2, -1).max(axis=0))

    def quantities(p_kw, q_kvar):
        flow = solver.solve(p_kw, q_kvar)
        sizes = np.abs(solver.readings(flow)[1][ends])
        return np.array([-flow.v_pu[7], flow.v_pu[4], *sizes, flow.loss_kw, flow.loss_kvar])

    assert linear.values == pytest.approx(quantities(p_kw, q_kvar))
    for bus, nudge in enumerate(1e-3 * np.eye(9)):
        per_kw = (quantities(p_kw + nudge, q_kvar) - quantities(p_kw - nudge, q_kvar)) / 2e-3
        per_kvar = (quantities(p_kw, q_kvar + nudge) - quantities(p_kw, q_kvar - nudge)) / 2e-3
        assert linear.per_kw[:, bus] == pytest.approx(per_kw, abs=1e-7)
        assert linear.per_kvar[:, bus] == pytest.approx(per_kvar, abs=1e-7)


@pytest.mark.parametrize(
    ("branch", "message"),
    [
        (Line("l", "lv", "nowhere", 0.1, 0.1), "line 'l': there is no bus 'nowhere'"),
        (Line("l", "lv", "lv", 0.1, 0.1), "both ends are on the same bus"),
        (Line("l", "mv", "lv", 0.1, 0.1), "joins 20 kV to 0.4 kV"),
        (Transformer("t", "lv", "mv", 400, 4, 1, 20, 0.4), "high-voltage side"),
        (Transformer("t", "mv", "lv", 400, 4, 5, 20, 0.4), "vkr_percent"),
        (Transformer("t", "mv", "lv", 400, 4, 1, 10, 0.4), "a 10 kV winding is on a 20 kV bus"),
    ],
)
def test_an_impossible_branch_is_refused(branch, message):
    feeder = Feeder("mv", kv=20)
    feeder.add_bus("lv")
    with pytest.raises(FeederError, match=message):
        feeder.add_branch(branch)
