import json
import re

import numpy as np
import pytest

from mgcc.runs import InputError, load_results, load_scenario, run
from mgcc.runs.results.charts import words
from mgcc.runs.results.charts.layout import feeder_layout
from mgcc.runs.results.charts.order_book import curves
from mgcc.runs.results.charts.period import Moment
from mgcc.runs.results.charts.plots import MOMENT_CHARTS
from mgcc.runs.results.charts.security import lose_the_grid
from mgcc.runs.results.charts.timeline import CHARTS
from support.feeders import build
from support.rules import COMMON_RULES
from support.scenarios import chain, load, random_feeder, random_tables, simulate, source, tables
from support.seeds import in_tiers, seeds


@pytest.fixture(scope="module")
def day():
    return run(load_scenario("lv-market", {"security.samples": 300, "security.verify": True}))


def moment(results, interval=0):
    return Moment(results._store, interval)


def trace(figure, name):
    return next(t for t in figure.data if t.name == name)


@pytest.mark.parametrize(
    "name",
    in_tiers(sorted({*CHARTS, *MOMENT_CHARTS} - {"demand", "taps", "indoor_temperature"}), 1),
)
def test_saved_results_give_the_same_valid_figure(day, name, tmp_path):
    day.save(tmp_path, report=False)
    fresh, saved = (getattr(results.plot, name)(78) for results in (day, load_results(tmp_path)))
    assert fresh.data
    assert fresh.to_dict() == saved.to_dict()


def test_the_stack_adds_up_to_load_and_losses(day):
    figure = day.plot.dispatch()
    stacked_kw = np.sum([t.y for t in figure.data if t.stackgroup], axis=0)[:-1]
    load_kw = np.array(trace(figure, "load").y[:-1])
    assert stacked_kw == pytest.approx(load_kw + day.intervals.loss_kw, abs=2e-3)
    assert load_kw.sum() / 4 == pytest.approx(day.summary["load_kwh"])


def test_the_frequency_curve_is_that_of_the_run(day):
    for interval, row in day.intervals.iloc[::5].iterrows():
        islanding = lose_the_grid(moment(day, interval))
        assert islanding.frequency.f_min_hz == row.f_min_hz
        assert islanding.secure != row.simulated_insecure


def test_the_lit_path_ends_in_the_rule_of_the_interval(day):
    for interval in (0, 50, 78):
        *tests, verdict = day.plot.tree(interval).layout.yaxis.ticktext
        rule = day.intervals.rule[interval]
        assert verdict.startswith(f"<b>{rule.split()[0]}:")
        assert tests[-1].split()[-1] in rule


@pytest.mark.slow
def test_a_long_run_keeps_its_means_and_extremes_on_local_days():
    demand_kw = np.random.default_rng(0).uniform(1, 30, 96 * 40 - 4)
    scenario = tables(feeder=chain(0.1), load=[load(demand_kw, bus=1)], grid={"buy_price": 0.1})
    results = run(scenario | {"time": {"start": "2025-03-01", "days": 40, "zone": "Europe/Athens"}})
    by_day = results.intervals.assign(kw=demand_kw).groupby(results.intervals.time.dt.date)
    lowest, served = trace(results.plot.voltage(), "lowest"), trace(results.plot.dispatch(), "load")
    assert lowest.y[:-1] == pytest.approx(by_day.v_min_pu.min().tolist(), abs=1e-6)
    assert served.y[:-1] == pytest.approx(by_day.kw.mean().tolist(), abs=1e-4)
    assert all(x.endswith("00:00:00") for x in served.x)

    axis = results.plot.prices("2025-03-30", "2025-03-31").layout.xaxis
    assert axis.tickvals[1].endswith("03:45:00")
    assert axis.ticktext[1].startswith("04:45 EEST")


@pytest.mark.parametrize("when", [96, -97, "2025-06-03 00:00", "noon"])
def test_a_time_outside_the_run_is_refused(day, when):
    with pytest.raises(InputError, match=str(when)):
        day.plot.feeder(when)


@pytest.mark.parametrize(
    ("agents", "reason"),
    [
        ({"grid": {"buy_price": 0.3}}, "0.3000 EUR/kWh: the grid sells the last kWh"),
        ({"grid": {"buy_price": 0.3}, "load": []}, "the grid buys the last kWh"),
        ({"load": [load(5)]}, "0.1000 EUR/kWh: unit makes the last kWh"),
        ({"load": [load(12, shed=[{"share": 0.5, "price": 0.4}])]}, "load was paid that much"),
        ({}, "supply falls short"),
        ({"load": []}, "nothing was traded"),
    ],
)
def test_the_price_is_explained(agents, reason):
    results = simulate(**{"source": [source("unit", 10, 0.1)], "load": [load(12)]} | agents)
    assert reason in words.why_this_price(moment(results))


def test_a_violation_is_marked_and_named():
    results = simulate(feeder=chain(0.01, 0.4), load=[load(30, bus=2)], grid={"buy_price": 0.1})
    assert trace(results.plot.feeder(), "voltage violation").x == (2,)
    assert "Bus 2 is furthest outside its limits" in words.where_it_is_stressed(moment(results))


@pytest.mark.parametrize("seed", seeds(1, 40, in_ci=8))
@pytest.mark.parametrize("rule", in_tiers(COMMON_RULES, 1))
def test_the_curves_of_any_run_meet(seed, rule):
    results = run(random_tables(seed, rule, feeder=seed % 2, steps=2))
    for interval in range(2):
        supply, demand = curves(moment(results, interval))
        sold, bought = (sum(p.width_kw for p in side if p.accepted) for side in (supply, demand))
        assert sold == pytest.approx(bought, abs=1e-5)


@pytest.mark.parametrize("seed", seeds(1, 40, in_ci=4))
@pytest.mark.parametrize("rule", in_tiers(COMMON_RULES, 1))
def test_any_run_can_be_drawn(seed, rule):
    results = run(random_tables(seed, rule, feeder=seed % 2, steps=2))
    data = re.search('id="data">(.*?)</script>', results.report())[1]
    assert json.loads(data, parse_constant=pytest.fail)["charts"]


@pytest.mark.parametrize("seed", range(10))
def test_every_bus_has_a_place_of_its_own(seed):
    rng = np.random.default_rng(seed)
    network = random_feeder(rng, 40, meshes=5)
    network["bus"] += [{"name": "alone"}, {"name": "a"}, {"name": "b"}]
    network["line"] += [{"from_bus": "a", "to_bus": "b", "r_ohm": 1, "x_ohm": 1}]
    for line in network["line"]:
        line["closed"] = bool(rng.random() < 0.85)
    layout = feeder_layout(build(network))
    assert len(set(layout.places.values())) == 43
    assert all(
        layout.places[bus][0] == layout.places[up][0] + 1 for bus, up in layout.parent.items()
    )
