import pytest

from mgcc.runs import load_scenario, run
from support.scenarios import battery, load, simulate


@pytest.fixture(scope="module")
def default_day():
    return run(load_scenario("lv-market", {"security.verify": True}))


def test_the_tree_meets_its_error_rates_on_held_out_points(default_day):
    test = default_day.summary["tree_test"]
    assert test["points"] == 5000
    assert 0.25 <= test["insecure_share"] <= 0.75
    assert test["global_error"] <= 0.025
    assert test["missed_alarm"] <= 0.02


def test_the_default_day_has_both_classes_and_the_tree_finds_them(default_day):
    intervals = default_day.intervals
    flagged = intervals.risk >= 0.5
    assert 20 < flagged.sum() == default_day.summary["insecure_intervals"] < 76
    error = (flagged != intervals.simulated_insecure).mean()
    assert default_day.summary["tree_run"]["global_error"] == pytest.approx(error)
    assert error <= 0.05
    assert intervals.rule.str.startswith("insecure if").equals(flagged)


def assess(**security):
    store = battery(capacity_kwh=1000, charge_kw=0, discharge_kw=20, energy_value=1.0)
    agents = {"storage": [store], "load": [load([5, 15, 35, 50])], "grid": {"buy_price": 0.1}}
    return simulate(steps=4, security={"samples": 600, **security}, **agents)


def test_import_beyond_the_battery_is_insecure():
    assert assess().intervals.risk.round().tolist() == [0, 0, 1, 1]


def test_the_limits_are_settable():
    assert assess(f_min_hz=49.9).intervals.risk.round().tolist()[1] == 1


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


def test_an_island_has_no_grid_to_lose_and_no_study_gives_no_risk():
    assert simulate(load=[load(1)]).summary["insecure_intervals"] == 0
    assert simulate(load=[load(1)], grid={"buy_price": 1}).summary["insecure_intervals"] is None
