import errno
import json

import numpy as np
import pytest

from mgcc.runs import MicrogridModel, load_scenario, run
from support.scenarios import battery, load, of, simulate, source


@pytest.fixture(scope="module")
def default_day():
    return run(load_scenario("lv-market", {"security.verify": True}))


@pytest.mark.slow
def test_the_tree_meets_its_error_rates_on_held_out_points(default_day):
    test = default_day.summary["tree_test"]
    assert test["points"] == 5000
    assert 0.25 <= test["insecure_share"] <= 0.75
    # Rounding on another platform may grow another tree, as another seed does. Each limit is four
    # to five standard deviations above the mean of 30 seeds.
    assert test["global_error"] <= 0.007
    assert test["false_alarm"] <= 0.006
    assert test["missed_alarm"] <= 0.018


def test_the_default_day_has_both_classes_and_the_tree_finds_them(default_day):
    intervals = default_day.intervals
    flagged = intervals.risk >= 0.5
    assert 20 < flagged.sum() == default_day.summary["insecure_intervals"] < 76
    error = (flagged != intervals.simulated_insecure).mean()
    assert default_day.summary["tree_run"]["global_error"] == pytest.approx(error)
    assert error <= 1 / 96
    assert intervals.rule.str.startswith("insecure if").equals(flagged)


def assess(**security):
    store = battery(capacity_kwh=1000, charge_kw=0, discharge_kw=20, energy_value=1.0)
    agents = {"storage": [store], "load": [load([5, 15, 35, 50])], "grid": {"buy_price": 0.1}}
    return simulate(steps=4, security={"samples": 600, **security}, **agents)


def test_import_beyond_the_battery_is_insecure():
    assert assess().intervals.risk.round().tolist() == [0, 0, 1, 1]


def test_the_limits_are_settable():
    assert assess(f_min_hz=49.9).intervals.risk.round().tolist()[1] == 1


@pytest.mark.slow
def test_trees_are_cached_by_what_they_depend_on(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("MGCC_CACHE_DIR", str(tmp_path))
    caplog.set_level("INFO", "mgcc")

    def trains(**security):
        caplog.clear()
        assess(**security)
        return "Training" in caplog.text

    assert [trains(), trains(), trains(verify=True)] == [True, False, False]
    (stored,) = tmp_path.rglob("*.json")
    stored.write_text(stored.read_text().replace('"threshold": ', '"threshold": 1', 1))
    assert [trains(), trains(), trains(load_damping=1.0)] == [True, False, True]


def test_a_tree_is_kept_on_a_drive_without_locks(tmp_path, monkeypatch):
    """Old versions of filelock would wait for ever there, asking again and again."""
    tries = []

    def refuse(*_):
        tries.append(True)
        assert len(tries) < 20, "it waits for a lock that never comes"
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setenv("MGCC_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("fcntl.flock", refuse)
    assess()
    assert tries
    assert len(list(tmp_path.rglob("*.json"))) == 1


def test_an_island_has_no_grid_to_lose_and_no_study_gives_no_risk():
    assert simulate(load=[load(1)]).summary["insecure_intervals"] == 0
    assert simulate(load=[load(1)], grid={"buy_price": 1}).summary["insecure_intervals"] is None


@pytest.fixture(scope="module")
def prevented_day():
    return run(load_scenario("lv-market", {"security.action": "prevent"}))


@pytest.mark.slow
def test_prevention_secures_the_default_day_at_a_price(default_day, prevented_day):
    before, after = default_day.summary, prevented_day.summary
    assert after["unsecured_intervals"] <= 0.1 * before["unsecured_intervals"]
    assert after["violation_intervals"] == after["unserved_kwh"] == 0
    assert 0 < after["security_cost"] <= after["total_cost"] - before["total_cost"]
    intervals = prevented_day.intervals
    assert not intervals.security_cost[intervals.status != "secured"].any()
    assert prevented_day.dispatch.armed_kw.any()


@pytest.mark.slow
def test_an_evening_outage_is_a_blackout_only_without_prevention():
    def struck(action):
        outage = {"start": "2025-06-02 19:30", "duration_h": 0.5}
        model = MicrogridModel("lv-market", **{"security.action": action, "outage": [outage]})
        for _ in range(81):
            model.step()
        return model.results()

    flagged, prevented = struck("flag"), struck("prevent")
    assert (flagged.events.outcome[0], prevented.events.outcome[0]) == ("blackout", "shed load")
    assert prevented.summary["unserved_kwh"] < flagged.summary["unserved_kwh"] / 2


def preventing(**agents):
    store = battery(capacity_kwh=1000, charge_kw=0, discharge_kw=20, energy_value=1.0)
    security = {"samples": 1500, "action": "prevent", "shedding": []}
    return simulate(storage=[store], grid={"buy_price": 0.1}, security=security, **agents)


@pytest.mark.slow
def test_prevention_starts_the_cheaper_unit_and_runs_it_no_higher_than_it_must():
    units = [source("dear", 40, 0.5, c=1, lag_s=600), source("cheap", 40, 0.2, c=1, lag_s=600)]
    results = preventing(source=units, load=[load(40)])
    assert of(results, "dear") == [0]
    # The battery takes 20 kW, and the load gives 1.5 % for each per cent of frequency.
    assert 18 < of(results, "cheap")[0] < 23
    assert results.summary["security_cost"] == pytest.approx(
        (0.1 * of(results, "cheap")[0] + 1) / 4
    )


def test_arming_a_block_comes_before_any_cost():
    blocks = [{"share": 0.5, "price": 2}, {"share": 0.4, "price": 1}]
    results = preventing(load=[load(30, shed=blocks)], source=[source("unit", 40, 0.2, c=1)])
    assert of(results, "load", "armed_kw") + of(results, "load") == [12, -30]
    assert (results.summary["security_cost"], results.intervals.status[0]) == (0, "secured")


def test_what_cannot_be_secured_is_left_alone():
    results = preventing(load=[load(90)], source=[source("unit", 10, 0.2, c=1)])
    assert (results.summary["unsecured_intervals"], results.summary["security_cost"]) == (1, 0)


def test_a_battery_keeps_a_reserve_off_the_market_and_makes_it_good():
    store = battery(capacity_kwh=40, charge_kw=20, discharge_kw=20, soc=0.2, discharge_efficiency=1)
    outage = {"start": "2025-06-02 00:30", "duration_h": 0.25}
    agents = {
        "storage": [store],
        "load": [load(16)],
        "grid": {"buy_price": [0.9, 0.8, 0.8, 0.3, 0.1]},
    }
    security = {"samples": 300, "action": "prevent"}
    results = simulate(steps=5, security=security, outage=[outage], **agents)
    assert np.multiply(of(results, "battery", "soc")[:4], 40) == pytest.approx([5, 5, 1, 5])


@pytest.mark.slow
def test_the_network_estimates_the_swing_and_is_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("MGCC_CACHE_DIR", str(tmp_path))
    fresh, cached = assess(network=True, verify=True), assess(network=True, verify=True)
    assert fresh.summary["network_test"]["mean_absolute_error_hz"] < 0.05
    intervals = fresh.intervals
    assert intervals.f_swing_hz.tolist() == pytest.approx(
        (intervals.f_min_hz - 50).clip(-2).tolist(), abs=0.05
    )
    assert cached.intervals.equals(intervals)
    assert cached.summary["network_test"] == fresh.summary["network_test"]
    (stored,) = tmp_path.rglob("*.json")
    assert np.shape(json.loads(stored.read_text())["content"]["network"]["hidden_weights"]) == (
        9,
        10,
    )
