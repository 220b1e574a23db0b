"""The built-in `off-grid`."""

import pandas as pd
import pytest

from mgcc.runs import load_scenario, run
from support import off_grid_year
from support.seeds import in_tiers
from support.terminal import mgcc


def test_its_year_is_that_of_the_model_and_has_seasons():
    stored = pd.read_csv(off_grid_year.PATH)
    pd.testing.assert_frame_equal(stored, off_grid_year.year(), atol=1.5e-3)
    by_month = stored.groupby(stored.time.str[5:7]).pv.sum()
    assert 1400 < by_month.sum() < 1650
    assert 2 < by_month["06"] / by_month["12"] < 3


@pytest.mark.slow
def test_a_year_agrees_with_the_usual_formulas():
    results = run(load_scenario("off-grid", {"preset": "quick"}))
    summary, diesel = results.summary, results.dispatch.query("agent == 'diesel' and p_kw > 0")
    litres = 0.25 * diesel.p_kw.sum() + 2.5 * len(diesel)
    capital = sum(
        invested * (0.06 / (1 - 1.06**-years) + upkeep)
        for invested, years, upkeep in ((144_000, 25, 0.015), (25_000, 15, 0), (100_000, 12, 0.01))
    )
    assert (summary["fuel"], summary["capital_cost"]) == pytest.approx((litres, capital))
    load_kwh = pd.read_csv(off_grid_year.PATH)["load [kW]"].sum()
    cost = 1.3 * litres + len(diesel) + capital
    assert summary["cost_per_kwh"] == pytest.approx(cost / load_kwh, rel=1e-3)
    # The usual formula takes the diesel's losses in the battery off the renewable share too.
    assert 0 < summary["renewable_share"] - (1 - diesel.p_kw.sum() / load_kwh) < 0.025
    assert (summary["unserved_kwh"], len(results.monthly)) == (0, 12)


def test_with_no_pv_the_battery_lets_the_diesel_run_near_its_best():
    """At full output it burns 0.3 L for a kWh. Following the load would take about 0.39."""
    summary = run(load_scenario("off-grid", {"source.pv.size_kw": 0, "time.days": 4})).summary
    assert 0.28 < summary["fuel"] / summary["load_kwh"] < 0.33


@pytest.mark.parametrize(
    ("setting", "warned"),
    in_tiers(
        [
            ("source.pv.size_kw=0", True),
            ("storage.battery.size_kwh=0", False),
            ("source.diesel.size_kw=0", False),
            ("market.look_ahead=auto", False),
        ],
        1,
    ),
)
def test_the_quick_preset_warns_where_it_can_waste_fuel(setting, warned, tmp_path):
    settings = ("--set=preset=quick", "--set=time.days=1", f"--set={setting}")
    result = mgcc("run", "off-grid", *settings, "--out", tmp_path / "out")
    assert result.exit_code == 0
    assert result.stderr.count("more fuel than it needs") == warned
    assert (
        "more fuel than it needs" in (tmp_path / "out/report.html").read_text("utf-8")
    ) == warned


@pytest.mark.slow
def test_a_copy_runs_in_another_season_and_leads_with_the_cost_per_kwh(tmp_path):
    assert mgcc("init", "off-grid", tmp_path).exit_code == 0
    shown = mgcc("run", tmp_path, "--set", "time.start=2027-07-01", "--set", "time.days=3").stdout
    assert [line.split()[0] for line in shown.splitlines()[3:6]] == ["Per", "Renewable", "Fuel"]
    assert " L, for " in shown
    no_factor = ("--set", "source.diesel.fuel.emissions_g=None", "--set", "time.days=3")
    assert "CO2" in shown
    assert "CO2" not in mgcc("run", "off-grid", *no_factor).stdout
