"""The niching search on test functions, and on the MV island of Conti et al."""

import json

import numpy as np
import pytest

from mgcc.market.rules.methods.niching import find_optima
from mgcc.runs import InputError, load_scenario, run, tradeoff
from support.oracle.mv_island import best_fitness
from support.scenarios import battery, load, of, simulate, source
from support.seeds import in_tiers, seeds


def optima_of(function, low, high, seed):
    low, span = np.array(low), np.subtract(high, low)
    optima = find_optima(
        lambda x: function(*(low + x * span).T), np.zeros(len(low)), np.random.default_rng(seed)
    )
    return np.array([low + optimum.point * span for optimum in optima]), optima


@pytest.mark.parametrize("seed", range(3))
def test_five_peaks_and_their_radii(seed):
    points, optima = optima_of(lambda x: np.sin(5 * np.pi * x) ** 6, [0], [1], seed)
    assert np.sort(points[:, 0]) == pytest.approx([0.1, 0.3, 0.5, 0.7, 0.9], abs=1e-5)
    assert [optimum.radius for optimum in optima] == pytest.approx([0.1] * 5, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_four_optima_of_himmelblau(seed):
    points, _ = optima_of(
        lambda x, y: 200 - (x**2 + y - 11) ** 2 - (x + y**2 - 7) ** 2, [-6, -6], [6, 6], seed
    )
    known = [[-3.7793, -3.2832], [-2.8051, 3.1313], [3, 2], [3.5844, -1.8481]]
    assert np.array(sorted(points.tolist())) == pytest.approx(np.array(known), abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_global_and_local_optima_of_the_six_hump_camel(seed):
    def camel(x, y):
        return -((4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2)

    _, optima = optima_of(camel, [-1.9, -1.1], [1.9, 1.1], seed)
    heights = [optimum.fitness for optimum in optima]
    assert heights == pytest.approx(
        [1.0316, 1.0316, 0.2155, 0.2155, -2.1043, -2.1043][: max(len(heights), 4)], abs=1e-4
    )


@pytest.mark.parametrize("seed", range(3))
def test_it_follows_a_ridge_on_which_no_unit_can_move_alone(seed):
    """Three units share 120 kW. The least sum of P² / size has each at 60 % of its size."""
    sizes_kw = np.array([100.0, 70.0, 30.0])

    def fitness(points):
        p_kw = points * sizes_kw
        return -(p_kw**2 / sizes_kw).sum(axis=1) - 5 * abs(p_kw.sum(axis=1) - 120)

    best = find_optima(fitness, sizes_kw, np.random.default_rng(seed), 400)[0]
    assert best.point == pytest.approx([0.6] * 3, abs=0.01)


@pytest.mark.parametrize(
    ("scenario", "weights", "seed"),
    # In the first three, storage gives all it can, and generators must trade places.
    in_tiers([(2, 5, 3), (1, 5, 0), (3, 2, 1), (5, 9, 4), (7, 1, 5), (9, 8, 6)], 0, in_ci=1),
)
def test_it_finds_what_enumeration_finds(scenario, weights, seed):
    settings = {"preset": f"scenario-{scenario},weights-{weights}", "seed": seed}
    fitness = run(load_scenario("mv-island", settings)).summary["salhe"]["fitness"]
    assert fitness == pytest.approx(best_fitness(scenario, weights), abs=1e-3)


def at_set_points(outputs_kw):
    """Each generator is made to offer just its set-point, to a load that takes them all."""
    fixed = [
        {"agent": f"PG{i}", "interval": 0, "bid": {"p_min_kw": p_kw, "p_max_kw": p_kw}}
        for i, p_kw in enumerate(outputs_kw)
    ]
    settings = {"feeder": None, "storage": [], "load": [load(sum(outputs_kw))], "hand_bid": fixed}
    settings |= {"profile.renewables": 0, "market.clearing": "priority-list"}
    return run(load_scenario("mv-island", settings)).summary


@pytest.mark.parametrize(
    ("outputs_kw", "cost", "tons"),
    [
        ([3749.9, 3022.1, 0, 2623.6], 464.00, 13.13),
        ([1254.6, 3658.6, 2930.1, 1707.7], 558.22, 13.95),
    ],
)
def test_table_xi(outputs_kw, cost, tons):
    summary = at_set_points(outputs_kw)
    assert summary["total_cost"] == pytest.approx(cost, abs=0.015)
    assert summary["co2_kg"] / 1000 == pytest.approx(tons, abs=0.005)


@pytest.mark.parametrize("seed", seeds(1, 3, in_ci=1))
def test_scenario_1_beats_the_papers_optimum_within_every_limit(seed):
    results = run(load_scenario("mv-island", {"seed": seed}))
    summary, best = results.summary, results.optima.iloc[0]
    storage_kw = summary["discharge_kwh"] * 4
    aims = [summary["total_cost"] / 837.59, summary["co2_kg"] / 22_270, storage_kw / 3000]
    fitness = 1 - np.dot([0.567, 0.283, 0.15], aims)
    assert best.fitness == summary["salhe"]["fitness"] == pytest.approx(fitness, abs=1e-5)
    assert fitness >= 0.4447
    assert results.intervals.status[0] == "ok"
    assert json.loads(best.set_points)["PG0"] == pytest.approx(of(results, "PG0")[0], abs=0.01)
    for unit in load_scenario("mv-island").spec.source[:4]:
        most_kvar = np.interp(of(results, unit.name)[0], *np.transpose(unit.capability))
        assert unit.q_min_kvar <= of(results, unit.name, "q_kvar")[0] <= most_kvar + 1e-6
    optima = results.optima.query("rank > 0")
    assert len(optima) > 2
    assert optima.fitness.is_monotonic_decreasing
    assert (optima.niche_radius > 0).all()


@pytest.mark.slow
def test_droop_alone_shares_by_rating_and_is_the_measure_of_the_gain():
    results = run(load_scenario("mv-island", {"preset": "scenario-8,weights-1"}))
    best, alone = (results.optima.query(f"rank == {rank}").iloc[0] for rank in (1, 0))
    outputs = json.loads(alone.set_points)
    # PG0 and PG3 cannot carry 8,588 kW, so the next cheapest starts.
    assert [outputs[name] / kva for name, kva in (("PG1", 5000), ("PG3", 4375))] == pytest.approx(
        [outputs["PG0"] / 6250] * 2
    )
    assert results.summary["salhe"]["cost_gain"] == pytest.approx(alone.cost / best.cost - 1)
    assert best.fitness > alone.fitness


@pytest.mark.parametrize(
    ("weights", "winner"),
    [([1, 0, 0], "store"), ([0.5, 0, 0.5], "cheap"), ([0.1, 0.4, 0.5], "clean")],
)
def test_the_weights_decide(weights, winner):
    units = [source("cheap", 10, 0.1, emissions_g_per_kwh={"co2": 900}), source("clean", 10, 0.2)]
    agents = {"source": units, "storage": [battery("store")], "load": [load(5)]}
    results = simulate(
        "salhe", market={"salhe": {"weights": weights, "evaluations": 800}}, **agents
    )
    assert of(results, winner) == pytest.approx([5], abs=1e-3)


def test_every_scenario_and_weighting_is_a_preset():
    for number, (load_share, renewable_share) in enumerate(
        [(1, 1)] * 3 + [(1, 0.5)] * 3 + [(0.7, 0.5)] * 3, 1
    ):
        scenario = load_scenario("mv-island", {"preset": f"scenario-{number}, weights-{number}"})
        assert scenario.inventory.demand_kw.at(0).sum() == pytest.approx(15_840 * load_share)
        assert scenario.inventory.available.at(0)[0] == renewable_share
        assert scenario.spec.market.salhe.weights[2] == pytest.approx(0.05 * ((number + 2) // 3))
        running = [source.initially_on for source in scenario.spec.source[:4]]
        assert running == [True, number % 3 == 1, number % 3 == 0, True]


def test_an_override_goes_after_a_preset_and_stays():
    scenario = load_scenario("mv-island", {"profile.load": 0.5, "preset": "scenario-9"})
    assert scenario.with_overrides({"seed": 1}).spec.profile["load"].value == 0.5
    with pytest.raises(InputError, match="did you mean 'scenario-9'"):
        load_scenario("mv-island", {"preset": "scenario9"})


def test_a_tabulated_emission_curve_can_be_capped():
    dirty = source(
        "dirty", 10, 0.1, emission_curves={"co2": {"points": [[0, 0], [5, 8], [10, 10]]}}
    )
    settings = {"time": {"start": "2025-06-02", "steps": 1, "step_minutes": 60}, "load": [load(10)]}
    table = tradeoff(
        settings | {"source": [dirty, source("clean", 10, 0.2)]}, method="epsilon", points=3
    ).table
    assert table.cost.tolist() == pytest.approx([1, 2 - 0.1 * 5 / 1.6, 2], abs=1e-4)
