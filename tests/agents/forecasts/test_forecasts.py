import copy
import json

import numpy as np
import pandas as pd
import pytest

from mgcc.agents import Past, PolicyError
from mgcc.agents.forecasts.bands import error_bands
from mgcc.agents.forecasts.forecasters import FORECASTERS
from mgcc.runs import InputError, load_results, load_scenario, run
from support.scenarios import battery, chain, load, of, simulate, source, tables
from support.seeds import in_tiers
from support.terminal import mgcc

PERSISTENCE = {"method": "persistence"}


def errors(name, values, weather=None, lead=1, day=24):
    made = FORECASTERS[name]
    forecaster = made() if isinstance(made, type) else made
    weather = np.zeros((len(values), 0)) if weather is None else weather[:, None].copy()
    past = (
        Past("load", values[:now], lead, None, day, weather)
        for now in range(1, len(values) - lead + 1)
    )
    return values[lead:] - [forecaster(own)[-1] for own in past]


def test_persistence_and_yesterday_repeat_what_they_have_seen():
    past = Past("load", np.array([1.0, 2, 3, 4, 5]), 6, None, 4, np.zeros((11, 0)))
    assert FORECASTERS["persistence"](past).tolist() == [5] * 6
    assert FORECASTERS["yesterday"](past).tolist() == [2, 3, 4, 5, 2, 3]
    young = Past("load", np.array([1.0, 2]), 4, None, 4, np.zeros((6, 0)))
    assert FORECASTERS["yesterday"](young).tolist() == [2, 2, 1, 2]


@pytest.mark.parametrize("name", ["linear", "fuzzy"])
def test_learners_come_near_the_noise_of_a_series_that_follows_the_weather(name):
    rng = np.random.default_rng(0)
    weather = rng.normal(10, 4, 1500)
    values = 50 - 2 * weather + rng.normal(0, 1, 1500)
    assert errors(name, values, weather)[-500:].std() < 1.25
    assert errors(name, values, weather + 273)[-500:].std() < 1.25
    assert errors(name, values)[-500:].std() > 7.5
    assert not errors(name, np.full(200, 7.0)).any()
    assert errors(name, 1e4 * values, weather) == pytest.approx(
        1e4 * errors(name, values, weather), rel=1e-4, abs=1
    )


def test_the_fuzzy_network_learns_what_no_linear_model_can():
    values = np.full(3000, 0.3)
    for t in range(1, len(values)):
        values[t] = 3.9 * values[t - 1] * (1 - values[t - 1])
    inputs = np.column_stack([np.ones(500), *(values[-500 - lag : -lag] for lag in range(1, 25))])
    best_linear = (values[-500:] - inputs @ np.linalg.lstsq(inputs, values[-500:])[0]).std()
    assert errors("fuzzy", values)[-500:].std() < best_linear / 2


@pytest.mark.parametrize("coverage", [0.5, 0.9])
def test_intervals_cover_what_they_claim_by_day_and_by_night(coverage):
    spread = np.tile(np.repeat([0.1, 5.0], 48), 120)
    misses = np.random.default_rng(1).normal(0, spread)
    low, high = error_bands(misses, 0, 96, coverage)[:, 1344:]
    covered, hour = (low <= misses[1344:]) & (misses[1344:] <= high), np.arange(len(low)) % 96 // 4
    for hours in (range(2, 10), range(14, 22)):
        assert covered[np.isin(hour, hours)].mean() == pytest.approx(coverage, abs=0.03)


def test_the_grid_takes_the_difference_at_the_imbalance_price(rule):
    pv = source("pv", 10, kind="pv", available=[0, 0.4, 0.1])
    forecast = PERSISTENCE | {"imbalance_premium": 0.04}
    results = simulate(
        rule, 3, grid={"buy_price": 0.2}, source=[pv], load=[load([10, 16, 12])], forecast=forecast
    )
    assert results.bids.query("agent == 'load'").p_max_kw.tolist() == [10, 10, 16]
    assert of(results, "load") == pytest.approx([-10, -16, -12])
    assert of(results, "pv") == pytest.approx([0, 4, 1])
    assert of(results, "pv", "imbalance_kw") == pytest.approx([0, 4, -3])
    assert results.intervals.grid_kw.tolist() == pytest.approx([10, 12, 11])
    assert results.intervals.imbalance_cost.tolist() == pytest.approx([0, 0.02, 0.01])
    assert results.bills.imbalance.tolist() == pytest.approx([-0.07, -0.10, 0.03, 0.14])
    assert results.summary["total_cost"] == pytest.approx(33 * 0.05 + 0.03)
    assert results.summary["imbalance_kwh"] == pytest.approx(0.75)
    assert results.summary["forecasts"]["load"]["mae"] == 5


def test_an_islands_running_units_take_it_and_what_they_cannot_is_lost():
    units = [source("cheap", 12, b=0.1), source("idle", 50, b=0.5, p_min_kw=5)]
    results = simulate("exact", 3, source=units, load=[load([10, 11, 15])], forecast=PERSISTENCE)
    assert of(results, "cheap") == pytest.approx([10, 11, 12])
    assert of(results, "load", "unserved_kw") == pytest.approx([0, 0, 3])
    assert results.bills.set_index("agent").imbalance["cheap"] == pytest.approx(2 * 0.02 / 4)


def test_a_unit_that_was_held_back_keeps_its_set_point():
    pv = source("pv", 10, kind="pv", available=[0.5, 1.0])
    grid = {"buy_price": 0.2, "sell_price": -0.05}
    results = simulate(steps=2, grid=grid, source=[pv], load=[load(2)], forecast=PERSISTENCE)
    assert of(results, "pv") == pytest.approx([2, 2])
    assert of(results, "pv", "curtailed_kw") == pytest.approx([3, 8])


def test_voltages_are_those_of_the_delivered_flows():
    settings = tables(
        steps=3, grid={"buy_price": 0.1}, feeder=chain(0.24), load=[load([10, 40, 10], bus="1")]
    )
    foreseen, surprised = run(settings), run(settings | {"forecast": PERSISTENCE})
    pd.testing.assert_frame_equal(foreseen.buses, surprised.buses)
    assert surprised.intervals.status.tolist() == ["ok", "violation", "ok"]


def test_a_forecast_that_is_right_changes_nothing(rule):
    settings = tables(
        rule, 4, grid={"buy_price": 0.2}, source=[source("unit", 6, b=0.1)], load=[load(9)]
    )
    pd.testing.assert_frame_equal(
        run(settings).dispatch, run(settings | {"forecast": {"method": "fuzzy"}}).dispatch
    )


@pytest.mark.parametrize(
    ("method", "clearing"),
    in_tiers([*((name, "priority-list") for name in FORECASTERS), ("linear", "horizon")], 1),
)
def test_changing_the_future_changes_no_earlier_bid(method, clearing):
    steps, change = 60, 41

    def run_with(seed):
        def series(index, low, high):
            past, future = (
                np.random.default_rng([s, index]).uniform(low, high, steps) for s in (0, seed)
            )
            return np.where(np.arange(steps) < change, past, future).tolist()

        # A price is known as its interval begins, and nothing else is.
        prices = [0.2, *series(0, 0.05, 0.4)[:-1]]
        settings = tables(
            clearing,
            time={"start": "2025-06-02 00:00", "steps": steps, "step_minutes": 60},
            market={"horizon": {"window_h": 6}},
            grid={"buy_price": prices, "sell_price": 0.04, "limit_kw": 25},
            forecast={"method": method},
            source=[
                source("pv", 20, kind="pv", available=series(1, 0, 1)),
                source("wind", 9, kind="wind", available=series(2, 0, 1)),
                source("chp", 15, b=0.25, kind="chp", heat_ratio=1.5),
            ],
            storage=[battery()],
            load=[
                load(series(3, 5, 30), q_kvar=series(4, 0, 5), shed=[{"share": 0.2, "price": 0.3}])
            ],
            heat_load=[{"name": "heat", "heat_kw": series(5, 0, 20)}],
            boiler=[{"name": "boiler", "heat_max_kw": 30, "cost_per_kwh": 0.08}],
            appliance=[{"name": "dryers", "kind": "dryer", "starts_per_h": 1, "max_delay_h": 4}],
            vehicle=[
                {
                    "name": "car",
                    "arrival": "15:00",
                    "departure": "07:00",
                    "energy_kwh": 20,
                    "charge_kw": 4,
                }
            ],
            heat_pump=[
                {
                    "name": "pump",
                    "p_max_kw": 4,
                    "loss_kw_per_k": 0.2,
                    "mass_kwh_per_k": 9,
                    "outdoor_c": series(6, -5, 9),
                }
            ],
        )
        views = []

        def watch(view):
            views.append((view.buy_prices, view.forecast.p_kw, repr(view.forecast.high_kw)))
            return view.truthful

        results = run(settings, {"load": watch})
        return (
            results.bids,
            results.bids.time <= results.intervals.time[change],
            views[: change + 1],
        )

    (one, early, views), (other, also_early, other_views) = run_with(1), run_with(2)
    pd.testing.assert_frame_equal(one[early], other[also_early], check_exact=True)
    assert views == other_views
    assert not one[~early].equals(other[~also_early])


def test_a_users_forecaster_is_run_and_kept_with_the_results(tmp_path):
    (tmp_path / "mine.py").write_text(
        "def by_weather(past):\n    return 2 * past.weather[len(past.values):, 0]\n"
        "def short(past):\n    return [1.0]\n"
        "def broken(past):\n    return 1 / 0\n"
    )
    forecast = {"load": f"{tmp_path}/mine.py:by_weather", "weather": {"cold": [1, 2, 3]}}
    settings = tables(steps=3, grid={"buy_price": 0.1}, load=[load([5, 5, 7])], forecast=forecast)
    results = run(settings)
    assert results.forecasts[["forecast", "actual"]].values.tolist() == [[5, 5], [4, 5], [6, 7]]
    results.save(tmp_path / "out")
    for name, message in (
        ("short", "return 2 finite numbers"),
        ("broken", "ZeroDivision.*line 6"),
        ("none", "defines no"),
    ):
        wrong = copy.deepcopy(settings)
        wrong["forecast"]["load"] = f"{tmp_path}/mine.py:{name}"
        with pytest.raises(PolicyError, match=message):
            run(wrong)
    (tmp_path / "mine.py").unlink()
    again = run(tmp_path / "out/resolved.toml")
    pd.testing.assert_frame_equal(
        again.forecasts, load_results(tmp_path / "out").forecasts, check_dtype=False
    )


def test_an_unknown_forecaster_is_refused():
    with pytest.raises(InputError, match="no forecaster 'arima'; use perfect, persistence"):
        load_scenario(tables(forecast={"pv": "arima"}))


def test_a_run_measures_the_coverage_of_its_intervals():
    p_kw = 20 + np.random.default_rng(0).normal(0, 2, 900)
    results = simulate(
        steps=900, grid={"buy_price": 0.1}, load=[load(p_kw.tolist())], forecast={"load": "linear"}
    )
    score, table = results.summary["forecasts"]["load"], results.forecasts.dropna()
    assert score["coverage"] == table.actual.between(table.low, table.high).mean()
    assert score["coverage"] == pytest.approx(0.9, abs=0.04)
    assert score["mae"] < 0.8 * score["persistence_mae"]


def test_compare_shows_what_forecast_error_costs(tmp_path):
    shown = mgcc(
        "compare", "lv-residential", "--forecast", "persistence", "--json", "--out", tmp_path
    )
    perfect, persistence = json.loads(shown.stdout)
    direct = run(
        load_scenario(
            "lv-residential", {"forecast.method": "persistence", "security.enabled": False}
        )
    )
    assert (perfect["forecast"], perfect["error_cost"], perfect["imbalance_kwh"]) == (
        "perfect",
        0,
        0,
    )
    assert persistence["cost"] == pytest.approx(direct.summary["total_cost"])
    assert persistence["error_cost"] == pytest.approx(persistence["cost"] - perfect["cost"])
    assert persistence["error_cost"] > 0
