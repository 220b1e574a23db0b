import numpy as np
import pytest

from mgcc.runs import load_results, load_scenario, run
from mgcc.runs.results import recorded
from support.scenarios import chain, load, simulate

GRID = {"buy_price": 0.2}


def drawn(figure, name):
    return list(next(trace for trace in figure.data if trace.name == name).y)


def idle_pump(name, **others):
    """It is too weak to matter, so its building cools towards 1 °C in a time of 20 hours."""
    building = {"loss_kw_per_k": 0.2, "mass_kwh_per_k": 4, "outdoor_c": 1}
    return {"name": name, "p_max_kw": 1e-6, **building, **others}


def cooled_c(start_c, steps):
    return 1 + (start_c - 1) * np.exp(-np.arange(1, steps + 1) / 4 / 20)


def test_loading_is_that_of_the_line_with_the_least_room():
    feeder = chain(1e-4, 1e-4, max_i_a=100)
    feeder["line"][1]["max_i_a"] = 50
    loads = [load([60, 0], "near", bus="1"), load([5, 20], "far", bus="2")]
    figure = simulate(steps=2, grid=GRID, feeder=feeder, load=loads).plot.loading()
    kw_per_a = 3**0.5 * 0.4
    expected = [65 / kw_per_a, 2 * 20 / kw_per_a]
    assert drawn(figure, "lines")[:2] == pytest.approx(expected, rel=1e-3)
    assert [trace.name for trace in figure.data] == ["lines", "limit"]


def test_a_long_run_shows_the_peak_of_each_hour_from_every_piece(monkeypatch):
    monkeypatch.setattr(recorded, "CHUNK_STEPS", 300)
    p_kw = np.random.default_rng(0).uniform(0, 50, 804).tolist()
    feeder = chain(0.01, max_i_a=100)
    results = simulate(steps=804, grid=GRID, feeder=feeder, load=[load(p_kw, bus="1")])
    peaks = 100 * results.intervals.max_loading.to_numpy().reshape(-1, 4).max(axis=1)
    assert drawn(results.plot.loading(), "line")[:-1] == pytest.approx(peaks, rel=1e-5)


@pytest.mark.parametrize("feeder", [None, chain(0.01), chain()])
def test_charts_with_nothing_to_show_are_blank(feeder):
    plot = simulate(grid=GRID, feeder=feeder, load=[load(1, bus=feeder and "0")]).plot
    assert [plot.loading().data, plot.taps().data, plot.indoor_temperature().data] == [()] * 3


def test_taps_and_the_transformer_are_drawn_from_saved_results(tmp_path):
    settings = {"preset": "tap-changer", "security.enabled": False, "time.step_minutes": 60}
    run(load_scenario("sunny-street", settings)).save(tmp_path, report=False)
    results = load_results(tmp_path)
    transformer = results.branches.query("branch == 'transformer'")
    assert transformer.tap_position.nunique() > 1
    assert drawn(results.plot.taps(), "transformer")[:-1] == transformer.tap_position.tolist()
    assert drawn(results.plot.taps(), "end stops") == [-2, -2, None, 2, 2, None]
    percent = drawn(results.plot.loading(), "transformer")[:-1]
    assert percent == pytest.approx(100 * transformer.loading, rel=1e-5)


@pytest.mark.parametrize("flexible", [True, False])
def test_a_few_buildings_each_get_a_line(flexible):
    pumps = [idle_pump("a"), idle_pump("b", min_c=16, max_c=18)]
    car = {"name": "car", "arrival": "00:00", "departure": "06:00", "energy_kwh": 1, "charge_kw": 3}
    figure = simulate(
        steps=8, grid=GRID, heat_pump=pumps, vehicle=[car], demand={"flexible": flexible}
    ).plot.indoor_temperature()
    assert drawn(figure, "a") == pytest.approx(cooled_c(21, 8), abs=1e-3)
    assert drawn(figure, "b") == pytest.approx(cooled_c(17, 8), abs=1e-3)
    assert figure.data[0].x[0] == "2025-06-02 00:15:00"
    assert drawn(figure, "widest comfort band") == [16, 16, None, 22, 22, None]


def test_many_buildings_are_a_range_around_their_mean():
    pumps = [idle_pump(name) for name in "abcd"] + [idle_pump("e", min_c=16, max_c=18, count=12)]
    figure = simulate(steps=4, grid=GRID, heat_pump=pumps).plot.indoor_temperature()
    assert drawn(figure, "mean")[:-1] == pytest.approx(cooled_c(18, 4), abs=1e-3)
    outline = drawn(figure, "range")[:-1]
    extremes = (cooled_c(17, 4)[-1], cooled_c(21, 4)[0])
    assert (min(outline), max(outline)) == pytest.approx(extremes, abs=1e-3)
