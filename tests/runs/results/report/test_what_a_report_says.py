"""A report leads with what its scenario is about, and shows no figure that it does not have."""

import re

import numpy as np
import pandas as pd
import pytest

from mgcc.runs import load_results, load_scenario, run
from mgcc.runs.results.charts.extremes import extremes_of
from mgcc.runs.results.charts.months import month_labels
from mgcc.runs.results.charts.period import Period
from mgcc.runs.results.charts.plots import Plots
from mgcc.runs.results.report.notable import close_up
from support import pages
from support.scenarios import chain, load, simulate, source, tables
from support.seeds import in_tiers
from support.surface import FORMAT_1
from support.terminal import mgcc

GRID = {"buy_price": 0.2}


def village(**overrides):
    return run(load_scenario("village", {"time.days": 1, "security.enabled": False, **overrides}))


def street(buses):
    """The sun raises the voltage in the second interval, and load lowers it in the third."""
    sun = source("pv", 60, kind="pv", available=[0, 1, 0, 0.2], bus=buses - 1)
    feeder = chain(*[0.06 / buses] * (buses - 1), max_i_a=200)
    demand = load([5, 5, 30, 35], bus=buses - 1)
    return simulate(steps=4, feeder=feeder, source=[sun], load=[demand], grid=GRID)


@pytest.mark.slow
def test_a_community_leads_with_what_each_household_saves():
    results = village()
    page, savings = results.report(), results.households.saving
    tiles = pages.tiles(page)
    assert list(tiles)[:2] == ["Saved by local trade", "Each household saves"]
    assert tiles["Each household saves"].value == f"{savings.min():.2f} to {savings.max():.2f} EUR"
    assert pages.titles(page)[0] == "What each household saves by local trade"
    assert "grid-only" not in pages.body(page)


def test_without_local_trade_there_is_no_saving_to_show():
    page = village(**{"community.sharing": "none"}).report()
    assert next(iter(pages.tiles(page))) == "Households' bills"
    assert pages.titles(page)[0] == "Each household's bill"


def test_a_large_grid_leads_with_voltages_and_loading():
    results = street(40)
    page, summary = results.report(), results.summary
    tiles = pages.tiles(page)
    assert {label: tile.value for label, tile in list(tiles.items())[:3]} == {
        "Lowest voltage": f"{summary['v_min_pu']:.4f} pu",
        "Highest voltage": f"{summary['v_max_pu']:.4f} pu",
        "Highest loading": f"{100 * summary['max_loading']:.0f} %",
    }
    assert tiles["Highest voltage"].note.startswith("at 39;")
    assert pages.headings(page)[0] == "Voltage and loading"
    by_bus = results.buses.groupby("bus", sort=False).v_pu
    drawn = {trace.name: trace.y for trace in results.plot.voltage_range().data}
    assert drawn["highest"] == pytest.approx(by_bus.max().tolist(), abs=1e-5)
    assert drawn["lowest"] == pytest.approx(by_bus.min().tolist(), abs=1e-5)
    peaks = 100 * results.branches.groupby("branch").loading.max().nlargest(10)
    assert results.plot.peak_loading().data[0].x == pytest.approx(peaks.tolist(), rel=1e-5)


@pytest.mark.parametrize("buses", [3, 40])
def test_the_highest_voltage_is_worth_a_look_beside_the_lowest(buses):
    page = street(buses).report()
    times = re.findall(r"<h3>\S+ \S+ (\S+)", page.partition("<script")[0])
    assert dict(zip(pages.buttons(page), times, strict=True)) == {
        "Highest voltage, highest loading": "00:15",
        "Lowest voltage": "00:30",
        "Peak load": "00:45",
    }


def test_the_extremes_of_three_phases_are_those_of_any_phase():
    pytest.importorskip("power_grid_model")
    feeder = chain(*[0.002] * 35) | {"phases": 3, "zero_sequence_ratio": 4}
    results = simulate(feeder=feeder, load=[load(5, bus=35, phase="a")], grid=GRID)
    tiles, phases = pages.tiles(results.report()), results.buses[["v_a_pu", "v_b_pu", "v_c_pu"]]
    assert phases.max(axis=None) > 1.001
    assert tiles["Highest voltage"].value == f"{phases.max(axis=None):.4f} pu"
    assert tiles["Lowest voltage"].value == f"{results.summary['v_min_pu']:.4f} pu"


def test_a_collapse_does_not_leave_the_lowest_voltage_calm():
    demand = load([1, 500], bus=35)
    page = simulate(steps=2, feeder=chain(*[0.1] * 35), load=[demand], grid=GRID).report()
    lowest = pages.tiles(page)["Lowest voltage"]
    assert (lowest.note, lowest.tone) == ("without 0.25 h that the feeder cannot carry", "alarm")
    assert pages.buttons(page)[0].startswith("First beyond the limits")


def test_extremes_are_the_same_when_read_in_pieces(monkeypatch):
    store = street(3)._store
    whole = extremes_of(Period(store, range(4)))
    monkeypatch.setattr(store, "pieces", lambda span: (range(i, i + 1) for i in span))
    np.testing.assert_equal(extremes_of(Period(store, range(4))), whole)


def test_an_island_leads_with_the_cost_of_a_kwh_and_has_no_import_or_voltage():
    diesel = source("diesel", 8, kind="diesel", fuel={"price": 2, "b": 0.25, "unit": "L"})
    diesel["capital"] = {"fixed": 8760, "life_years": 1}
    settings = tables(
        market={"lost_load_price": 3},
        source=[diesel, source("pv", 1, kind="pv")],
        load=[load(10)],
        economics={"discount_rate": 0},
    )
    time = {"start": "2025-01-01", "days": 40, "step_minutes": 360}
    page = run(settings | {"time": time}).report()
    # In each of 960 hours: 9 kWh are served, for 4 of fuel, 3 of lost load and 1 of capital.
    assert [(label, tile.value) for label, tile in pages.tiles(page).items()][:5] == [
        ("Cost per kWh", "0.889 EUR"),
        ("Renewable share", "10.0 %"),
        ("Fuel", "1,920 L"),
        ("Running hours", "960 h"),
        ("Lost load", "960 kWh"),
    ]
    assert (
        pages.tiles(page)["Cost per kWh"].note == "of which 0.111 is capital and 0.333 is lost load"
    )
    assert pages.headings(page)[0] == "By month"
    assert "2025-02 (9 days)</td><td>1,944</td><td>10.0</td><td>432</td>" in page
    shown = " ".join([pages.body(page), *pages.titles(page)]).lower()
    assert not re.search("import|export|voltage|risk|feeder", shown)


def test_a_month_with_a_change_of_the_clocks_is_whole():
    months = pd.DataFrame({"month": ["2025-03", "2025-04"], "hours": [743, 24]})
    assert month_labels(months) == ["2025-03", "2025-04 (1 day)"]


@pytest.mark.parametrize(
    ("on_grid", "on_unit", "expected"),
    in_tiers(
        [
            (0, 0, ("not known", "no factor for the grid, unit", "muted")),
            (400, 0, ("at least 2.0 kg", "no factor for unit", "")),
            (0, 800, ("at least 4.0 kg", "no factor for the grid", "")),
            (400, 800, ("6.0 kg", "of all supply", "")),
        ],
        1,
    ),
)
def test_carbon_says_what_it_leaves_out(on_grid, on_unit, expected, tmp_path):
    simulate(
        steps=4,
        source=[
            source("unit", 5, 0.1, emissions_g_per_kwh={"co2": on_unit}),
            source("pv", 1, kind="pv"),
            source("unused", 5, 0.9, kind="diesel"),
        ],
        load=[load(11)],
        grid=GRID | {"emissions_g_per_kwh": {"co2": on_grid}},
    ).save(tmp_path)
    assert pages.tiles(load_results(tmp_path).report())["CO₂"] == expected
    if on_grid or on_unit:
        said = mgcc("run", tmp_path / "resolved.toml").output
        assert ("no factor for" in said) == (not (on_grid and on_unit))


def test_a_boiler_without_a_factor_is_named():
    boiler = {"name": "boiler", "heat_max_kw": 9, "cost_per_kwh": 0.1}
    results = simulate(heat_load=[{"name": "heat", "heat_kw": 4}], boiler=[boiler], grid=GRID)
    assert pages.tiles(results.report())["CO₂"].note == "no factor for boiler"


def test_a_blackout_is_in_the_headline_and_is_not_the_lowest_risk():
    lost = {"of": "grid", "start": "2025-06-02 00:15", "duration_h": 0.5}
    results = simulate(
        steps=4,
        source=[source("pv", 1, kind="pv")],
        load=[load(4)],
        grid=GRID,
        outage=[lost],
        security={"samples": 100},
    )
    page = results.report()
    tiles = pages.tiles(page)
    assert next(iter(tiles)) == "Without the grid"
    assert "The cost includes 20.00 EUR for lost load" in page
    assert tiles["Without the grid"] == ("0.5 h", "blackout for 0.5 h", "alarm")
    assert tiles["Lost load"] == ("2.0 kWh", "50 % of demand, in 0.5 h", "alarm")
    assert tiles["Islanding risk"] == ("2 of 2", "intervals on the grid are insecure", "alarm")
    assert "risk" not in " ".join(pages.buttons(page))


@pytest.mark.parametrize(
    ("minutes", "name", "hours"),
    [
        (60, "Three days", 72),
        (15, "Three days", 72),
        (5, "Two days", 48),
        (1, "Six hours", 6),
        (7, "200 intervals", 200 * 7 / 60),
    ],
)
def test_a_close_up_is_as_long_as_it_says(minutes, name, hours):
    settings = tables(load=[load(1)], grid=GRID)
    settings["time"] |= {"steps": 2000, "step_minutes": minutes}
    clock = load_scenario(settings).clock
    for focus in (0, 777, 1999):
        length, span = close_up(clock, 2000, focus)
        assert (length, len(span) * minutes / 60) == (name, pytest.approx(hours))
        assert 0 <= span.start <= focus < span.stop <= 2000


def test_the_close_up_of_an_hourly_run_has_three_whole_days():
    demand_kw = np.where(np.arange(900) == 24 * 10 + 19, 9, 1)
    settings = tables(load=[load(demand_kw)], grid=GRID)
    settings["time"] |= {"steps": 900, "step_minutes": 60}
    page = run(settings).report()
    assert "Three days around Thu 2025-06-12 19:00" in pages.headings(page)[1]
    chart = pages.charts(page)[pages.titles(page).index("Dispatch against load")]
    assert chart["layout"]["xaxis"]["range"] == ["2025-06-11 00:00:00", "2025-06-14 00:00:00"]


@pytest.mark.parametrize(
    "name", in_tiers([name for name in vars(Plots) if not name.startswith("_")], 1)
)
def test_results_of_the_first_release_give_every_chart(name):
    figure = getattr(load_results(FORMAT_1 / "results").plot, name)()
    assert figure.data or figure.layout.annotations[0].text
