"""Looking ahead, and the limits that tie a device's intervals together under every rule."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog

from mgcc.market.planning import exact_plan as planning
from mgcc.market.rules.table import RULES
from mgcc.runs import InputError, load_scenario, run
from support.scenarios import battery, load, of, random_tables, simulate, source, tables
from support.seeds import in_tiers, seeds


def with_storage(results):
    return results.summary["total_cost"] - results.summary["stored_value"]


@pytest.mark.parametrize("seed", seeds(1, 15))
def test_commitment_matches_enumeration(seed):
    rng = np.random.default_rng(seed)
    prices, (up, down, cap) = rng.uniform(0, 0.4, 10), rng.integers(1, 4, 3).tolist()
    limits = {"min_up_h": up / 4, "min_down_h": down / 4, "max_starts_per_day": cap}
    starts = {"start_cost": 0.02, "cold_start_cost": 0.2, "cooling_h": 0.6}
    unit = source("unit", 10, b=0.15, a=0.004, c=0.2, p_min_kw=4, **limits, **starts)
    p_kw = ((prices - 0.15) / 0.008).clip(4, 10)
    running_costs = ((0.004 * p_kw + 0.15 - prices) * p_kw + 0.2) / 4

    def cost(on):
        total, begun = running_costs @ on, 0
        spells = [(state, len(list(group))) for state, group in itertools.groupby(on)]
        for index, (state, length) in enumerate(spells):
            if index + 1 < len(spells) and (state or index) and length < (up if state else down):
                return math.inf
            if state:
                off_h = spells[index - 1][1] / 4 if begun else math.inf
                total, begun = total + 0.02 + 0.2 * (1 - math.exp(-off_h / 0.6)), begun + 1
        return total if begun <= cap else math.inf

    results = simulate("horizon", 10, source=[unit], grid={"buy_price": prices.tolist()})
    least = min(map(cost, itertools.product([0, 1], repeat=10)))
    assert results.summary["total_cost"] == pytest.approx(least, abs=2e-5)


@pytest.mark.parametrize("seed", range(5))
def test_storage_and_a_ramp_match_a_linear_programme(seed):
    prices, steps = np.random.default_rng(seed).uniform(0.05, 0.4, 12), 12
    agents = {
        "storage": [battery(soc=0.2, soc_final=0.6, wear_cost=0.01, capacity_kwh=4)],
        "source": [source("unit", 10, b=0.2, ramp_kw_per_h=12)],
    }
    results = simulate("horizon", steps, grid={"buy_price": prices.tolist()}, **agents)
    # The variables are charging, discharging and the unit's output.
    level = np.kron([0.95 / 4, -1 / 0.95 / 4, 0], np.tri(steps))
    rise = np.kron([0, 0, 1], np.eye(steps) - np.eye(steps, k=-1))
    best = linprog(
        np.concatenate([prices, 0.01 - prices, 0.2 - prices]) / 4,
        np.vstack([level, -level, rise, -rise]),
        np.repeat([3.2, 0.8, 3, 3], steps),
        level[-1:],
        [1.6],
        np.repeat([[0, 5], [0, 5], [0, 10]], steps, axis=0),
    )
    assert results.summary["total_cost"] == pytest.approx(best.fun, abs=1e-5)
    assert of(results, "battery", "soc")[-1] == pytest.approx(0.6)


@pytest.mark.parametrize("seed", seeds(1, 40, in_ci=16))
def test_full_foresight_is_never_above_another_rule(seed):
    def by(rule):
        settings = random_tables(seed, rule, feeder=False)
        settings["market"] |= {"adequacy": False, "spinning_reserve": 0, "pricing": "uniform"}
        for device in settings["storage"] + settings["load"]:
            device.pop("soc_final", None)
            device.pop("power_factor", None)
        return run(settings)

    bound = with_storage(by("horizon"))
    for results in map(by, ["priority-list", "occam", "pivot", "exact", "bilateral"]):
        stranded = results.intervals.status.isin(["tripped", "unserved"]).any()
        assert bound <= with_storage(results) + 1e-4 or (
            stranded and results.summary["tripped_intervals"]
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["lv-residential", "lv-market", "pivot-island", "small-microgrid-1"]
)
def test_it_is_the_cheapest_on_the_built_in_days(name):
    def by(rule):
        return with_storage(
            run(load_scenario(name, {"market.clearing": rule, "security.enabled": False}))
        )

    assert by("horizon") <= min(map(by, ["priority-list", "occam", "pivot", "exact"])) + 1e-4


@pytest.mark.parametrize(
    ("horizon", "plans"), [({}, 1), ({"window_h": 1}, 9), ({"window_h": 1, "replan_h": 1}, 3)]
)
def test_it_plans_again_until_the_end_is_in_sight(horizon, plans, monkeypatch):
    made, plan = [], planning.plan
    monkeypatch.setattr(planning, "plan", lambda *args: made.append(args) or plan(*args))
    agents = {"storage": [battery()], "grid": {"buy_price": [0.1, 0.3] * 6}}
    simulate("horizon", 12, {"horizon": horizon}, **agents)
    assert len(made) == plans


def test_it_follows_bids_and_not_costs():
    def dear_from_the_third(view):
        return view.truthful.replace(b=0.5) if view.interval >= 2 else view.truthful

    def selling(view):
        return view.truthful.replace(charge_price=0, discharge_price=0.01)

    agents = {"source": [source("unit", 10, 0.1)], "storage": [battery()]}
    policies = {"unit": dear_from_the_third, "battery": selling}
    results = simulate("horizon", 4, grid={"buy_price": 0.2}, policies=policies, **agents)
    assert of(results, "unit") == pytest.approx([10, 10, 0, 0])
    assert of(results, "battery") == pytest.approx([5, 5, 5, 4])


@pytest.mark.parametrize("name", in_tiers(RULES, 1))
def test_a_final_charge_out_of_reach_is_charged_for_flat_out(name):
    store = battery(charge_kw=1, soc=0.1, soc_final=0.9, charge_efficiency=1)
    results = simulate(name, 4, storage=[store], grid={"buy_price": 0.3})
    assert of(results, "battery") == pytest.approx([-1] * 4)
    assert results.summary["soc_shortfall_kwh"] == pytest.approx(7)


@pytest.mark.parametrize(
    "name", in_tiers(["priority-list", "occam", "pivot", "exact", "horizon", "bilateral"], 1)
)
@pytest.mark.parametrize("seed", seeds(1, 4))
def test_a_final_charge_within_reach_is_reached(name, seed):
    rng = np.random.default_rng(seed)
    store = battery(soc=rng.random(), soc_final=rng.uniform(0.5, 1))
    grid = {"buy_price": rng.uniform(0.05, 0.5, 16).tolist()}
    results = simulate(name, 16, storage=[store], load=[load(3)], grid=grid)
    assert results.summary["soc_shortfall_kwh"] == 0
    assert of(results, "battery", "soc")[-1] >= store["soc_final"] - 1e-7


@pytest.mark.parametrize("name", in_tiers(RULES, 1))
def test_a_unit_started_at_the_end_of_a_window_runs_its_minimum_time(name):
    unit = source("unit", 10, 0.2, p_min_kw=5, min_up_h=1)
    grid = {"buy_price": [0.1, 0.1, 0.1, 0.9, 0.1, 0.1, 0.1, 0.1]}
    market = {"horizon": {"window_h": 1, "replan_h": 1}}
    results = simulate(name, 8, market, source=[unit], load=[load(10)], grid=grid)
    assert of(results, "unit") == pytest.approx([0, 0, 0, 10, 5, 5, 5, 0], abs=1e-4)


def test_a_down_time_and_a_colder_start(rule):
    starts = {"start_cost": 0.01, "cold_start_cost": 0.02, "cooling_h": 1}
    unit = source("unit", 10, 0.2, p_min_kw=10, min_down_h=0.5, **starts)
    grid = {"buy_price": [0.9, 0.1, 0.9, 0.9]}
    results = simulate(rule, 4, source=[unit], load=[load(10)], grid=grid)
    assert of(results, "unit") == [10, 0, 0, 10]
    assert results.summary["starts"] == 2
    assert results.summary["start_cost"] == pytest.approx(0.03 + 0.03 - 0.02 * math.exp(-0.5))


@pytest.mark.parametrize("name", ["occam", "horizon"])
def test_the_cap_on_starts_begins_again_at_local_midnight(name):
    unit = source("unit", 10, 0.2, p_min_kw=10, max_starts_per_day=1)
    settings = tables(
        name, source=[unit], load=[load(10)], grid={"buy_price": [0.4, -1, 0.3, -1] * 2}
    )
    settings["time"] = {"start": "2025-06-02 23:00", "zone": "Europe/Athens", "steps": 8}
    assert of(run(settings), "unit") == [10, 0, 0, 0] * 2


def test_a_unit_that_must_stay_on_may_not_withhold():
    def withdrawing(view):
        return view.truthful.replace(p_max_kw=0) if view.interval else view.truthful

    agents = {"source": [source("unit", 10, 0.1, min_up_h=1)], "load": [load(5)]}
    with pytest.raises(ValueError, match="minimum up time holds it"):
        simulate("occam", 2, policies={"unit": withdrawing}, **agents)


@pytest.mark.parametrize(
    ("agents", "message"),
    [
        ({"market": {"horizon": {"window_h": 2, "replan_h": 3}}}, "longer than window_h"),
        ({"source": [source("unit", 5, cold_start_cost=1)]}, "needs cooling_h"),
        ({"storage": [battery(soc_final=0.9, soc_max=0.8)]}, "outside soc_min to soc_max"),
        ({"storage": [battery(soc_final=0.9, energy_value=0.1)]}, "not both"),
    ],
)
def test_settings_that_contradict_each_other(agents, message):
    with pytest.raises(InputError, match=message):
        load_scenario(tables("horizon", **agents))
