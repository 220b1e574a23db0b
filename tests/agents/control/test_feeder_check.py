"""Redispatch, judged by closed forms and by pandapower."""

import math

import numpy as np
import pytest

from mgcc.runs import load_scenario, run
from support.feeders import solved_by_pandapower
from support.rules import COMMON_RULES
from support.scenarios import chain, load, of, simulate, source
from support.seeds import in_tiers

GRID = {"buy_price": 0.1}
LINE = chain(0.4, x_per_r=0)


def kw_at(v_pu):
    """What the end of `LINE` draws when it is at this voltage."""
    return v_pu * (1 - v_pu) * 400**2 / 0.4 / 1000


@pytest.mark.parametrize("rule", in_tiers(COMMON_RULES, 1))
def test_low_voltage_starts_a_dear_unit_and_runs_it_no_more_than_needed(rule):
    agents = {"source": [source("unit", 30, 0.3, bus=1, q_max_kvar=0)], "load": [load(30, bus=1)]}
    results = simulate(rule, feeder=LINE, grid=GRID, **agents)
    (output_kw,) = of(results, "unit")
    assert output_kw == pytest.approx(30 - kw_at(0.95), abs=0.03)
    interval = results.intervals.iloc[0]
    assert (interval.status, interval.price) == ("redispatched", 0.1)
    assert interval.v_min_pu >= 0.95

    unchecked = simulate(rule, feeder=LINE | {"v_min_pu": 0.5}, grid=GRID, **agents)
    extra_cost = results.summary["total_cost"] - unchecked.summary["total_cost"]
    assert results.summary["redispatch_cost"] == pytest.approx(extra_cost)
    assert of(results, "unit", "payment") == pytest.approx([0.3 * output_kw / 4])


def test_high_voltage_curtails(rule):
    pv = source("pv", 40, kind="pv", bus=1, q_max_kvar=0)
    results = simulate(rule, feeder=LINE, grid=GRID, source=[pv])
    assert of(results, "pv") == pytest.approx([-kw_at(1.05)], abs=0.03)
    assert results.summary["v_max_pu"] <= 1.05
    assert results.summary["curtailed_kwh"] == pytest.approx((40 - of(results, "pv")[0]) / 4)


def test_free_reactive_power_goes_before_curtailing(rule):
    pv = source("pv", 24, kind="pv", bus=1, rating_kva=30)
    results = simulate(rule, feeder=chain(0.4, x_per_r=1), grid=GRID, source=[pv])
    assert of(results, "pv") == pytest.approx([24])
    assert of(results, "pv", "q_kvar")[0] < 0
    assert results.summary["v_max_pu"] == pytest.approx(1.05, abs=1e-4)


def test_an_overloaded_line_is_relieved_from_behind_it(rule):
    sources = [source("before", 50, 0.2, bus=0), source("behind", 50, 0.3, bus=1)]
    feeder = chain(0.001, max_i_a=40)
    results = simulate(rule, feeder=feeder, grid=GRID, source=sources, load=[load(40, bus=1)])
    assert of(results, "before") == [0]
    assert of(results, "behind") == pytest.approx([40 - math.sqrt(3) * 0.4 * 40], abs=0.03)
    assert results.summary["max_loading"] <= 1


def test_the_cheapest_sufficient_block_is_shed(rule):
    shed = [{"share": 0.05, "price": 0.15}, {"share": 0.25, "price": 0.2}]
    results = simulate(rule, feeder=LINE, grid=GRID, load=[load(24, bus=1, shed=shed)])
    assert of(results, "load", "shed_kw") == [6]


def test_what_cannot_be_fixed_is_eased_and_flagged(rule):
    unit = source("unit", 5, 0.3, bus=1, q_max_kvar=0)
    results = simulate(rule, feeder=LINE, grid=GRID, source=[unit], load=[load(40, bus=1)])
    assert of(results, "unit") == [5]
    assert kw_at(results.summary["v_min_pu"]) == pytest.approx(35)
    assert results.intervals.status[0] == "violation"
    assert results.summary["violation_intervals"] == 1


def test_an_impossible_load_is_flagged_with_no_voltage_and_no_after_effect(rule):
    loads = [load([10, 100_000, 10], bus=1)]
    results = simulate(rule, 3, feeder=chain(0.1), grid=GRID, load=loads)
    first, second, third = (row for _, row in results.intervals.drop(columns="time").iterrows())
    assert second.status == "diverged"
    assert np.isnan([second.v_min_pu, second.v_max_pu, *results.buses.v_pu[2:4]]).all()
    assert first.equals(third)
    assert results.summary["violation_intervals"] == 1


def test_agents_behind_an_open_line_are_unsupplied(rule):
    feeder = chain(0.1, 0.1)
    feeder["line"][1]["closed"] = False
    agents = {"source": [source("far", 9, bus=2)], "load": [load(8, bus=1), load(4, "x", bus=2)]}
    results = simulate(rule, feeder=feeder, grid=GRID, **agents)
    assert results.summary["unsupplied_buses"] == ["2"]
    assert (results.summary["load_kwh"], results.summary["unserved_kwh"]) == (2, 1)
    assert of(results, "far") == [0]


def test_an_island_covers_its_own_losses(rule):
    results = simulate(rule, feeder=LINE, source=[source("u", 30, bus=0)], load=[load(15, bus=1)])
    v_pu = results.summary["v_min_pu"]
    assert kw_at(v_pu) == pytest.approx(15)
    assert of(results, "u") == pytest.approx([15 / v_pu])


@pytest.mark.slow
def test_pandapower_confirms_the_redispatched_intervals_of_the_default_day(rule):
    scenario = load_scenario("lv-market", {"market.clearing": rule, "security.enabled": False})
    results = run(scenario)
    assert results.summary["violation_intervals"] == 0
    fixed = results.intervals.query("status == 'redispatched'")
    assert len(fixed) > 4
    for interval in fixed.iloc[::4].itertuples():
        awards = results.dispatch[results.dispatch.time == interval.time][: len(scenario.bus)]
        injected = (np.bincount(scenario.bus, awards[name], 17) for name in ("p_kw", "q_kvar"))
        net = solved_by_pandapower(scenario.feeder, *injected)
        assert net.res_bus.vm_pu.min() == pytest.approx(interval.v_min_pu, abs=1e-8)
        assert 0.95 <= interval.v_min_pu < 0.9505
        assert 1000 * net.res_ext_grid.p_mw[0] == pytest.approx(interval.grid_kw, abs=1e-5)
