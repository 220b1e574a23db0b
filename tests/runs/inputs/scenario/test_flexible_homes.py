import pytest

from mgcc.runs import load_results, load_scenario, run


@pytest.fixture(scope="module")
def runs():
    overrides = (
        {"demand.flexible": flexible, "security.samples": 200} for flexible in (False, True)
    )
    return [run(load_scenario("flexible-homes", own)) for own in overrides]


@pytest.mark.slow
def test_flexibility_lowers_the_peak_and_holds_the_voltage(runs):
    before, after = (results.summary for results in runs)
    assert before["violation_intervals"] > 0
    assert before["v_min_pu"] < 0.95 < after["v_min_pu"]
    assert after["peak_kw"] <= 0.85 * before["peak_kw"]
    assert after["load_kwh"] == pytest.approx(before["load_kwh"], rel=0.03)
    for name in (
        "violation_intervals",
        "missed_departures",
        "discomfort_intervals",
        "unserved_kwh",
    ):
        assert after[name] == 0


@pytest.mark.slow
def test_the_chart_shows_the_load_of_both_runs(runs, tmp_path):
    runs[1].save(tmp_path)
    traces = {trace.name: trace.y for trace in load_results(tmp_path).plot.demand().data}
    for name, results in zip(("before", "after"), runs, strict=True):
        assert traces[name][:96] == pytest.approx(results.intervals.load_kw.tolist(), rel=1e-5)
    assert "Load before and after control" in (tmp_path / "report.html").read_text("utf-8")
    assert run(tmp_path / "resolved.toml").dispatch.equals(runs[1].dispatch)
