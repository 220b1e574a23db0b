import math

import numpy as np
import pytest

from mgcc.runs import InputError, load_feeder, load_scenario, run
from mgcc.runs.inputs.feeders.scaffold import write_scenario
from support.audit import audit
from support.feeders import two_bus_voltage_pu
from support.scenarios import chain, load, of, random_tables, simulate, source
from support.seeds import seeds

GRID = {"buy_price": 0.1}
LINE = chain(0.1, x_per_r=0) | {"phases": 3, "zero_sequence_ratio": 4}


def test_a_load_on_one_phase_sees_that_conductor_and_the_neutral():
    results = simulate(feeder=LINE, load=[load(8, bus=1, phase="b")], grid=GRID)
    end, v_pu = results.buses.iloc[1], two_bus_voltage_pu(0.2, 0, 3 * 8, 0)
    assert end.v_b_pu == end.v_pu == pytest.approx(v_pu)
    assert end.v_a_pu == pytest.approx(end.v_c_pu)
    assert end.v_a_pu > 1
    amperes = 8000 / (v_pu * 400 / math.sqrt(3))
    assert results.intervals.loss_kw[0] == pytest.approx(0.2 * amperes**2 / 1000)
    drop_pu = 0.1 * amperes / 3 / (400 / math.sqrt(3))
    assert results.summary["max_unbalance"] == pytest.approx(drop_pu / (1 - drop_pu))


def test_redispatch_uses_the_unit_on_the_worst_phase(rule):
    units = [
        source(phase, 10, price, bus=1, phase=phase, q_max_kvar=0)
        for phase, price in (("a", 0.2), ("b", 0.3))
    ]
    agents = {"source": units, "load": [load(16, bus=1, phase="b")], "grid": GRID}
    results = simulate(rule, feeder=LINE, **agents)
    assert of(results, "a") == [0]
    assert of(results, "b") == pytest.approx([16 - 0.95 * 0.05 * 400**2 / 0.6 / 1000], abs=0.02)
    assert results.summary["v_min_pu"] >= 0.95
    assert simulate(rule, feeder=LINE | {"phases": 1}, **agents).intervals.status[0] == "ok"


@pytest.mark.parametrize("seed", seeds(1, 30, in_ci=15, first=3000))
def test_random_unbalanced_feeders_keep_every_balance(seed):
    scenario = {"grid": GRID} | random_tables(seed, "priority-list", feeder=True, steps=3)
    scenario["feeder"] |= {"phases": 3, "zero_sequence_ratio": 3}
    scenario["market"]["pricing"] = "uniform"
    for index, agent in enumerate(scenario["source"] + scenario["load"]):
        agent["phase"] = ["a", "c", [0.2, 0.5, 0.3]][index % 3]
    audit(scenario, run(scenario))


@pytest.mark.slow
def test_the_ieee_european_feeder_agrees_with_pandapower_and_is_redispatched(tmp_path):
    pp = pytest.importorskip("pandapower")
    net = pytest.importorskip("pandapower.networks").ieee_european_lv_asymmetric()
    path = write_scenario(load_feeder(net), "the IEEE feeder", tmp_path)
    settings = {"time.steps": 1, "security.enabled": False}
    results = run(load_scenario(path, settings))
    ours = results.buses[["v_a_pu", "v_b_pu", "v_c_pu"]].to_numpy()
    for solved in (net, results.to_pandapower()):
        pp.runpp_3ph(solved, numba=False)
        theirs = solved.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy()
        assert np.abs(ours - theirs).max() < 1e-5
        unbalance = solved.res_bus_3ph.unbalance_percent.max() / 100
        assert results.summary["max_unbalance"] == pytest.approx(unbalance, abs=1e-5)

    worst = results.buses.loc[results.buses.v_b_pu.idxmin()]
    assert worst.v_b_pu == results.summary["v_min_pu"] < 1
    units = [source(phase, 10, 0.5, bus=worst.bus, phase=phase, q_max_kvar=0) for phase in "abc"]
    fixed = run(load_scenario(path, settings | {"feeder.v_min_pu": 1.0, "source": units}))
    assert fixed.intervals.status[0] == "redispatched"
    assert fixed.summary["v_min_pu"] == pytest.approx(1, abs=1e-4)
    assert of(fixed, "b")[0] > 0 == of(fixed, "a")[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"feeder": chain(0.1) | {"phases": 3}}, "line '0-1' has no r0_ohm"),
        ({"grid": None}, r"needs a \[grid\]"),
        ({"load": [load(1, bus=1, phase="d")]}, 'phase: should be "a", "b" or "c"'),
    ],
)
def test_what_phases_need_is_asked_for(changes, message):
    with pytest.raises(InputError, match=message):
        simulate(**{"feeder": LINE, "grid": GRID} | changes)
