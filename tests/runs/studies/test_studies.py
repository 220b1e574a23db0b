"""`mgcc compare` and `mgcc tradeoff`."""

import json

import numpy as np
import pandas as pd
import pytest
import tomli_w
from playwright.sync_api import expect

from mgcc.market.rules.table import RULES
from mgcc.runs import compare, load_scenario, run, tradeoff
from mgcc.runs.studies.pareto import compromise, non_dominated
from support import pages
from support.browser import watched
from support.scenarios import battery, load, source, tables
from support.seeds import in_tiers
from support.terminal import mgcc, refusal

# Emissions are `p` kg an hour, if the first unit gives `p` of the 10 kW.
TWO_UNITS = tables(
    steps=2,
    source=[
        source("dirty", 10, 0.1, a=0.005, emissions_g_per_kwh={"co2": 1000}),
        source("clean", 10, 0.16, a=0.005),
    ],
    load=[load(10)],
)


def least_cost(emissions_kg):
    p_kw = 2 * emissions_kg
    return (0.1 * p_kw + 0.16 * (10 - p_kw) + 0.005 * (p_kw**2 + (10 - p_kw) ** 2)) / 2


@pytest.fixture
def two_units(tmp_path):
    (tmp_path / "two.toml").write_text(tomli_w.dumps(TWO_UNITS))
    return str(tmp_path / "two.toml")


def test_every_rule_is_compared_by_default():
    table = compare(TWO_UNITS).table.set_index("clearing")
    assert table.index.tolist() == [rule for rule in RULES if rule != "salhe"]
    assert table.cost[["exact", "sqp", "horizon"]].tolist() == pytest.approx(
        [least_cost(4)] * 3, abs=2e-5
    )
    # OCCAM gives all of the load to one unit.
    assert table.book_gap["occam"] == pytest.approx(least_cost(5) / least_cost(4) - 1)
    assert table.run_gap["occam"] == pytest.approx(table.book_gap["occam"], abs=1e-6)
    assert table.book_gap.drop("horizon").min() == 0
    assert table.co2_kg["exact"] == pytest.approx(4)
    assert (table.dispatch_us > 0).all()


def test_emptying_the_battery_is_no_saving():
    settings = tables(steps=8, storage=[battery(soc=0.7)], load=[load(2)], grid={"buy_price": 0.2})
    pivot, exact = compare(settings, ["pivot", "exact"]).table.itertuples()
    assert (pivot.total_cost, exact.total_cost) == pytest.approx((0, 0.8))
    assert (pivot.cost, exact.cost) == pytest.approx((0.8 / 0.95, 0.8))


@pytest.mark.slow
def test_the_figures_are_those_of_a_plain_run():
    row = compare("occam-houses", ["occam"]).table.iloc[0]
    results = run("occam-houses")
    for name in ("total_cost", "co2_kg", "starts", "unserved_kwh"):
        assert row[name] == results.summary[name]
    demand_kw = -results.dispatch.query("agent == 'houses'").p_kw.to_numpy()
    local_kw = demand_kw - results.intervals.grid_kw.to_numpy()
    assert row.demand_correlation == pytest.approx(np.corrcoef(demand_kw, local_kw)[0, 1])


@pytest.mark.parametrize(
    ("choice", "miss"),
    in_tiers(
        [({"method": "epsilon"}, 2e-5)]
        + [
            ({"method": "weighted-sum", "clearing": rule}, 2e-5)
            for rule in (None, "mads", "genetic")
        ],
        1,
    ),
)
def test_the_front_of_two_units_is_the_closed_form(choice, miss):
    table = tradeoff(TWO_UNITS, points=5, **choice).table
    assert table.cost.tolist() == pytest.approx(least_cost(table.emissions_kg).tolist(), abs=miss)
    assert table.emissions_kg.tolist()[:: len(table) - 1] == pytest.approx([4, 0], abs=0.05)
    assert table.emissions_kg.nunique() >= 4
    assert table.compromise.sum() == 1
    assert not table.compromise.iloc[[0, -1]].any()


def test_a_cap_is_not_met_by_dropping_load_or_emptying_storage():
    dirty = source("dirty", 10, 0.1, emissions_g_per_kwh={"co2": 1000})
    agents = {
        "source": [dirty, source("clean", 4, 0.2)],
        "storage": [battery()],
        "load": [load(10)],
    }
    table = tradeoff(tables(steps=4, **agents), points=3).table
    assert table.emissions_kg.min() == pytest.approx(6, abs=1e-3)
    assert not table.unserved_kwh.any()


@pytest.mark.slow
def test_weighted_sums_never_beat_the_exact_front():
    evening = load_scenario("small-microgrid", {"time.start": "2007-06-04 17:00", "time.steps": 6})
    table = tradeoff(evening, points=4).table
    capped = table.query("method == 'epsilon'")
    assert (capped.emissions_kg <= capped.cap_kg + 1e-5).all()
    for point in table.itertuples():
        looser = capped[capped.cap_kg >= min(point.emissions_kg, capped.cap_kg.max()) - 1e-9]
        assert point.cost >= looser.cost.max() - 1e-4


def test_the_front_and_its_compromise():
    points = np.array([[0, 10], [1, 4], [2, 4], [3, 3], [10, 0], [1, 4]], float)
    assert non_dominated(points).tolist() == [True, True, False, True, True, True]
    assert compromise(points[[0, 1, 3, 4]]) == 1
    assert compromise(points[:1]) == 0


@pytest.mark.parametrize(
    ("command", "options", "first_chart"),
    [
        ("compare", ["--clearing=occam, exact"], "Cost, EUR"),
        ("tradeoff", ["--points=3"], "Cost against emissions"),
    ],
)
def test_a_command_prints_saves_and_draws(
    command, options, first_chart, two_units, tmp_path, browser_context
):
    out = tmp_path / "out"
    printed = mgcc(command, two_units, *options, "--out", str(out)).stdout
    assert f"{least_cost(4):.2f}"[:3] in printed
    assert "already holds results" in refusal(command, two_units, *options, "--out", str(out))
    rows = json.loads(mgcc(command, two_units, *options, "--json").stdout)
    assert pd.read_csv(out / f"{command}.csv").cost.tolist() == pytest.approx(
        [row["cost"] for row in rows]
    )
    with watched(browser_context, (out / f"{command}.html").as_uri()) as page:
        # Only figures that differ are drawn, and the measured times may or may not.
        titles = pages.titles((out / f"{command}.html").read_text("utf-8"))
        assert titles[0] == first_chart
        expect(page.locator(".js-plotly-plot .gtitle")).to_have_text(titles)
        assert page.locator("tr").count() == len(rows) + 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compare", "--clearing=ocam"], "no clearing rule 'ocam'"),
        (["compare", "--clearing=,"], "at least one"),
        (["compare", "--set=source.clean.policy=remote"], "remote agents"),
        (["tradeoff", "--method=epsilom"], "did you mean 'epsilon'"),
        (["tradeoff", "--pollutant=nox"], "nothing in two emits nox"),
        (["tradeoff", "--points=1"], "at least 2"),
        (["tradeoff", "--method=epsilon", "--clearing=mads"], "leave clearing out"),
    ],
)
def test_refusals(arguments, message, two_units):
    assert message in refusal(*arguments, two_units)
