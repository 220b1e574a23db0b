"""Losses are a cost and never a benefit, in redispatch and under `exact`, at any scale."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from mgcc.agents.control.ac_dispatch import AcDispatcher
from mgcc.agents.control.feeder_check import FeederCheck
from mgcc.agents.control.nodal_pricing import bus_prices
from mgcc.grid.flow.feed_tree import feed_tree
from mgcc.grid.flow.limits import VoltageBand
from mgcc.grid.flow.losses import loss_curvature
from mgcc.grid.flow.solver import LoadFlow
from mgcc.market import StorageBid, Terms, order_book, priority_list
from mgcc.market.formulation import branching, switches
from mgcc.runs import load_scenario, run
from support.feeders import solved_by_pandapower
from support.scenarios import chain, load, of, random_feeder, simulate, source, tables
from support.seeds import in_tiers
from support.studies import study
from support.verdicts import check_prices, interval_gap, run_study

RULES = ["priority-list", "exact"]
NODAL = {"pricing": "nodal"}


def two_cables(rating_kva=160, **others):
    plate = {"rating_kva": rating_kva, "vk_percent": 4, "vkr_percent": 1.5}
    return {
        "v_min_pu": 0.9,
        "v_max_pu": 1.1,
        "bus": [{"name": "mv", "kv": 20}, {"name": "lv"}, {"name": "a"}, {"name": "b"}],
        "transformer": [{"from_bus": "mv", "to_bus": "lv", **plate}],
        "line": [{"from_bus": "lv", "to_bus": bus, "r_ohm": 0.05, "x_ohm": 0.02} for bus in "ab"],
        **others,
    }


def inverters(b=0.0, **others):
    return [source(bus, 150, b, kind="pv", bus=bus, available=0.58, **others) for bus in "ab"]


PAID = {"buy_price": 0.3, "sell_price": 0.05}
NEGATIVE = {"buy_price": -0.02, "sell_price": -0.05}
# In each, burning energy in the cables would pay. A negative bid is that of a subsidised unit.
SURPLUSES = {
    "a full transformer": (160, 0.0, {"grid": PAID}),
    "with a subsidy": (160, -0.2, {"grid": PAID}),
    "negative prices": (160, -0.1, {"grid": NEGATIVE}),
    "negative prices and room": (400, -0.1, {"grid": NEGATIVE}),
    "an export limit": (100, -0.1, {"grid": PAID | {"limit_kw": 99.99}}),
    "an island": (400, -0.1, {"load": [load(120, bus="lv")]}),
}


@pytest.mark.parametrize("rule", in_tiers(RULES, 1))
@pytest.mark.parametrize("name", in_tiers(SURPLUSES, 1))
def test_a_surplus_is_curtailed_and_not_burnt(rule, name):
    rating_kva, b, others = SURPLUSES[name]
    # A good citizen's and an island's inverters give reactive power anyway.
    held = {"q_max_kvar": 1 if name == "an island" else 0}
    free, without = (
        simulate(rule, feeder=two_cables(rating_kva), source=inverters(b, **reactive), **others)
        for reactive in ({}, held)
    )
    q_kvar = np.array(of(free, "a", "q_kvar") + of(free, "b", "q_kvar"))
    assert q_kvar.min() > -0.01
    assert q_kvar.max() < 5  # The transformer draws about 6 kvar.
    assert free.summary["violation_intervals"] == 0
    assert free.summary["loss_kwh"] <= without.summary["loss_kwh"] * 1.005


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("name", [name for name in SURPLUSES if name != "an island"])
def test_no_inverter_adds_to_the_reactive_flow_that_a_load_has_begun(rule, name):
    """Here the first kvar that one inverter absorbs and the other gives would burn energy."""
    rating_kva, b, others = SURPLUSES[name]
    agents = {"source": inverters(b - 0.3), "load": [load(5, bus="a", power_factor=0.25)]}
    results = simulate(rule, feeder=two_cables(rating_kva), **agents, **others)
    assert of(results, "a", "q_kvar")[0] > -0.01
    assert of(results, "b", "q_kvar")[0] <= of(results, "a", "q_kvar")[0] + 0.01


def test_a_unit_that_redispatch_starts_runs_where_that_pays_best():
    """Its fixed cost keeps it out of the market, but each kWh costs less than the grid's."""
    unit = source("unit", 30, 0.09, c=2, p_min_kw=3, bus="1", q_max_kvar=0)
    agents = {"source": [unit], "load": [load(30, bus="1")], "grid": {"buy_price": 0.1}}
    assert of(simulate(feeder=chain(0.01), **agents), "unit") == [0]
    assert of(simulate(feeder=chain(0.4), **agents), "unit") == [30]


@pytest.mark.parametrize(("b", "load_kw", "v_pu"), [(0.3, 30, "v_min_pu"), (0.05, 0.1, "v_max_pu")])
def test_a_concave_cost_is_moved_no_further_than_the_limit_needs(b, load_kw, v_pu):
    unit = source("unit", 40, b, -0.0005, bus="1", q_max_kvar=0)
    agents = {"source": [unit], "load": [load(load_kw, bus="1")], "grid": {"buy_price": 0.1}}
    results = simulate(feeder=chain(0.4), **agents)
    assert 0.0499 < abs(results.summary[v_pu] - 1) <= 0.05


@pytest.mark.parametrize("rule", RULES)
def test_like_inverters_get_like_set_points(rule):
    results = simulate(rule, feeder=two_cables(), source=inverters(), grid=PAID)
    assert of(results, "a") == pytest.approx(of(results, "b"), abs=0.01)
    assert of(results, "a", "q_kvar") == pytest.approx(of(results, "b", "q_kvar"), abs=0.01)
    assert 4 * results.summary["loss_kwh"] < 6.5
    assert 4 * results.summary["curtailed_kwh"] == pytest.approx(7.7, abs=0.3)


@pytest.mark.parametrize("rule", RULES)
def test_inverters_on_one_phase_do_not_burn_a_surplus_either(rule):
    pytest.importorskip("power_grid_model")
    feeder = two_cables(400, phases=3, zero_sequence_ratio=4, v_max_pu=1.15)
    units = inverters(-0.1, phase="a")
    results = simulate(rule, feeder=feeder, source=units, grid=PAID)
    assert results.intervals.status[0] == "redispatched"
    assert of(results, "a", "q_kvar") == pytest.approx(of(results, "b", "q_kvar"), abs=0.1)
    assert of(results, "a") == pytest.approx(of(results, "b"), abs=0.1)


def test_redispatch_leaves_alone_what_would_only_save_losses():
    """The near inverter could supply what the far one absorbs, and `exact` has it do so."""
    units = [source("near", 1, bus="1", rating_kva=30), source("far", 30, bus="2", rating_kva=50)]
    agents = {"feeder": chain(0.05, 0.3, x_per_r=0.5), "source": units, "grid": PAID}
    agents["load"] = [load(20, bus="1", power_factor=0.7)]
    agents["feeder"]["v_max_pu"] = 1.03
    least, best = (simulate(rule, **agents) for rule in RULES)
    assert of(least, "far", "q_kvar")[0] < -1
    assert of(least, "near", "q_kvar")[0] <= 0
    assert best.summary["total_cost"] < least.summary["total_cost"]


def test_exact_trades_losses_against_a_dearer_unit_and_calls_that_no_redispatch():
    def hourly_cost(p_kw):
        return 0.104 * p_kw + 0.1 * 200 * (1 - np.sqrt(1 - (15 - p_kw) / 100))

    best = minimize_scalar(hourly_cost, bounds=(0, 15), options={"xatol": 1e-8})
    agents = {"source": [source("unit", 30, 0.104, bus="1")], "load": [load(15, bus="1")]}
    results = simulate("exact", feeder=chain(0.4, x_per_r=0), grid={"buy_price": 0.1}, **agents)
    assert of(results, "unit") == pytest.approx([best.x], abs=0.01)
    assert 4 * results.summary["total_cost"] == pytest.approx(best.fun)
    assert results.intervals[["status", "gap"]].values.tolist() == [["ok", 0]]
    assert results.summary["redispatch_cost"] == 0


def scaled(rule, power, money, concave):
    """The same microgrid in per unit, whatever its size and currency."""
    a = (-0.0005 if concave else 0.001) * money / power
    units = [
        source("pv", 60 * power, kind="pv", bus="2", available=[1, 0.1]),
        source("unit", 40 * power, 0.2 * money, a, money * power, p_min_kw=8 * power, bus="2"),
    ]
    return simulate(
        rule,
        2,
        NODAL | {"lost_load_price": 10 * money},
        feeder=chain(0.15 / power, 0.15 / power),
        grid={"buy_price": 0.1 * money, "sell_price": 0.05 * money},
        source=units,
        load=[load([5 * power, 50 * power], bus="2", power_factor=0.95)],
    )


@pytest.mark.parametrize("concave", in_tiers([False, True], 1))
@pytest.mark.parametrize(
    ("power", "money"), in_tiers([(500, 1), (1, 160), (500, 17_000), (0.02, 1)], 1)
)
@pytest.mark.parametrize("rule", in_tiers(RULES, 1))
def test_results_scale_with_power_and_currency(rule, power, money, concave, capfd):
    if concave:
        pytest.importorskip("pyscipopt")
    usual, other = scaled(rule, 1, 1, concave), scaled(rule, power, money, concave)
    assert other.intervals.status.tolist() == ["redispatched"] * 2
    assert (other.dispatch.p_kw / power).tolist() == pytest.approx(usual.dispatch.p_kw, abs=0.01)
    assert (other.buses.price / money).tolist() == pytest.approx(usual.buses.price, abs=2e-4)
    assert not capfd.readouterr().err


def test_exact_shows_a_gap_where_it_has_not_proven_the_optimum(monkeypatch):
    """With blocks of many sizes to hold a voltage, and a search that may only round."""
    rng = np.random.default_rng(0)
    loads = [
        load(kw, f"load{i}", bus="1", shed=[{"share": 0.5, "price": 0.2 + i / 1e3}])
        for i, kw in enumerate(rng.uniform(2, 6, 7))
    ]
    agents = {"feeder": chain(0.4), "grid": {"buy_price": 0.1}, "load": loads}
    best = simulate("exact", **agents)
    monkeypatch.setattr(branching, "_MOST_NODES", 0)
    by_highs = simulate("exact", **agents)
    monkeypatch.setattr(switches, "_MOST_COLUMNS", 0)
    rounded = simulate("exact", **agents)
    least, cost = best.summary["total_cost"], rounded.summary["total_cost"]
    assert by_highs.summary["total_cost"] == pytest.approx(least)
    assert (best.summary["unproven_intervals"], rounded.summary["unproven_intervals"]) == (0, 1)
    assert cost - rounded.intervals.gap[0] <= least < cost


@pytest.mark.parametrize("seed", in_tiers([2, 0, 1, 4], 1, in_ci=2))
def test_exact_and_its_prices_agree_with_the_oracle(seed):
    scenario = study("power-flow", seed)
    results = run_study(scenario, "exact", pricing="nodal")
    assert abs(interval_gap(scenario, results)) < 1e-3
    assert results.summary["unproven_intervals"] == results.summary["violation_intervals"] == 0
    assert not check_prices(scenario, results, sample=60).wrong
    heuristic = run_study(scenario, "priority-list", pricing="nodal")
    assert not check_prices(scenario, heuristic, sample=60).wrong


@pytest.mark.slow
@pytest.mark.parametrize(("load_kw", "b"), [(70, 0.2), (5, 0.01)])
def test_exact_agrees_with_pandapowers_optimal_power_flow(load_kw, b):
    pp = pytest.importorskip("pandapower")
    box = {"q_max_kvar": 10, "rating_kva": 100}
    units = [source(f"u{i}", 50, b + i / 100, 0.0004, bus=str(i), **box) for i in (2, 3)]
    agents = {"source": units, "load": [load(load_kw, bus="3")], "grid": {"buy_price": 0.1}}
    scenario = load_scenario(tables("exact", 1, NODAL, feeder=chain(0.1, 0.1, 0.1), **agents))
    results = run(scenario)

    net = solved_by_pandapower(scenario.feeder, np.array([0, 0, 0, -load_kw]), np.zeros(4))
    net.sgen["controllable"], net.bus["min_vm_pu"], net.bus["max_vm_pu"] = False, 0.95, 1.05
    pp.create_poly_cost(net, 0, "ext_grid", 100)
    limits = {"min_p_mw": 0, "max_p_mw": 0.05, "min_q_mvar": -0.01, "max_q_mvar": 0.01}
    for i in (2, 3):
        unit = pp.create_sgen(net, i, 0.02, controllable=True, **limits)
        pp.create_poly_cost(net, unit, "sgen", 1000 * b + 10 * i, cp2_eur_per_mw2=400)
    pp.runopp(net, init="pf")
    assert results.intervals.status[0] == "redispatched"
    assert 4 * results.summary["total_cost"] == pytest.approx(net.res_cost, rel=1e-3)
    assert results.buses.price.tolist() == pytest.approx(net.res_bus.lam_p / 1000, rel=5e-3)


@pytest.mark.parametrize("rule", RULES)
def test_prices_do_not_depend_on_the_size_of_an_inverter_with_room(rule):
    def prices(rating_kva):
        units = [source("pv", 30, kind="pv", bus="2", rating_kva=rating_kva)]
        feeder = chain(0.15, 0.2, x_per_r=0.6)
        results = simulate(rule, 1, NODAL, feeder=feeder, source=units, grid=PAID)
        assert of(results, "pv", "q_kvar")[0] < -1
        return results.buses.price.tolist()

    assert prices(40) == pytest.approx(prices(400), rel=1e-3)


def test_redispatch_lands_on_the_plans_of_stores_which_then_set_the_prices():
    """Two stores plan to share a cable of 27.7 kVA, and the market gives them far more."""
    feeder = load_scenario(tables(feeder=chain(0.01, 0.01, max_i_a=40), grid=PAID)).feeder
    solver, planned_kw = LoadFlow(feeder), np.array([-18.0, -9.65])
    terms = Terms(buy_price=0.1, sell_price=0.1, import_kw=99, export_kw=99, islanded=False)
    book = order_book([], [StorageBid(30, 0.2, 0, 0.3)] * 2, [], terms)
    book.stores["plan_kw"], book.stores["plan_price"] = planned_kw, 0.204
    dispatcher = AcDispatcher(solver, np.array([1, 2]), VoltageBand())
    cleared = dispatcher.dispatch(book, priority_list(book), priority_list)
    assert cleared.schedule.awards["p_kw"].tolist() == [-30, -30]
    for optimal in (False, True):
        held = FeederCheck(dispatcher, optimal).redispatch(book, cleared, 0.1)
        assert held.schedule.awards["p_kw"] == pytest.approx(planned_kw, abs=0.02)
        prices = bus_prices(dispatcher, book, held, 0.1).sum(axis=1)
        assert prices == pytest.approx([0.1, 0.2, 0.2], rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_tree_has_the_curvature_of_the_losses(seed):
    feeder = random_feeder(np.random.default_rng(seed), 9)
    solver = LoadFlow(load_scenario(tables(feeder=feeder, grid=PAID)).feeder)
    tree = feed_tree(solver.network)
    paths = np.zeros((9, len(tree.upstream)))
    for bus, branch in enumerate(tree.branch):
        while branch >= 0:
            paths[bus, branch], branch = 1, tree.upstream[branch]
    expected = loss_curvature(solver, np.arange(9))
    # The tree takes every voltage as nominal.
    assert 2 * paths * tree.impedance.real @ paths.T == pytest.approx(expected, rel=0.1, abs=1e-7)
