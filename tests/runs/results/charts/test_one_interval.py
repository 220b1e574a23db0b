"""The tiles and the order book of an interval agree with each other, and with what happened."""

import re

import numpy as np
import pytest

from mgcc.runs import load_scenario, run
from mgcc.runs.results.charts import fragments
from mgcc.runs.results.charts.period import Moment
from mgcc.runs.results.charts.volume import why_this_volume
from support import pages
from support.scenarios import (
    battery,
    chain,
    load,
    random_tables,
    simulate,
    source,
    with_flexible_demand,
    with_outages,
)
from support.seeds import seeds


def tiles(results, interval=0):
    return pages.tiles(fragments.headline(Moment(results._store, interval), 0.0, 0.0))


def caption(results):
    return results.plot.order_book().layout.xaxis.title.text.replace("<br>", " ")


@pytest.fixture(scope="module")
def outage():
    lost = {"of": "grid", "start": "2025-06-02 19:30", "duration_h": 2}
    return run(load_scenario("lv-market", {"security.samples": 300, "outage": [lost]}))


def test_the_order_book_says_where_its_volume_comes_from_and_goes():
    results = simulate(
        source=[source("unit", 30, 0.05)],
        storage=[battery(energy_value=0.5)],
        load=[load(12)],
        grid={"buy_price": 0.1},
    )
    assert caption(results) == (
        "The market cleared 30.0 kW: all from generators; 13.0 to the grid, 12.0 to load and "
        "5.0 to storage."
    )


def test_it_says_what_changed_after_clearing():
    results = simulate(
        feeder=chain(0.4),
        source=[source("unit", 30, 0.5, bus=1, q_max_kvar=0)],
        load=[load(30, bus=1)],
        grid={"buy_price": 0.1},
    )
    row = results.intervals.iloc[0]
    assert row.grid_kw < 25
    assert caption(results) == (
        "The market cleared 30.0 kW: all from the grid; all to load. After redispatch and "
        f"{row.loss_kw:.1f} kW of losses, import is {row.grid_kw:.1f} kW."
    )


@pytest.mark.parametrize("seed", seeds(1, 12))
def test_the_order_book_accounts_for_the_tiles_beside_it(seed):
    settings = with_outages(random_tables(seed, "priority-list", feeder=seed % 2), seed)
    results = run(with_flexible_demand(settings, seed) | {"forecast": {"method": "persistence"}})
    for interval, row in results.intervals.iterrows():
        said = why_this_volume(Moment(results._store, interval))
        total = re.search(r"cleared ([\d.]+)", said)

        def figure(words, said=said, total=total):
            found = re.search(rf"([\d.]+|all) {words}", said)
            return float(total[1] if found[1] == "all" else found[1]) if found else 0.0

        grid_kw = figure("from the grid") - figure("to the grid")
        load_kw = figure("to load") - figure("from vehicles")
        if later := re.search(r"(im|ex)port is ([\d.]+)", said):
            grid_kw = float(later[2]) * (1 if later[1] == "im" else -1)
        if later := re.search(r"load is (-?[\d.]+)", said):
            load_kw = float(later[1])
        assert (grid_kw, load_kw) == pytest.approx((row.grid_kw, row.load_kw), abs=0.2), said
        assert "After delivery" not in said


@pytest.mark.parametrize(("supply", "shown"), [("blackout", "blackout"), ("island", "islanded")])
def test_without_the_grid_there_is_no_calm_risk_of_zero(outage, supply, shown):
    interval = outage.intervals.supply.tolist().index(supply)
    risk = tiles(outage, interval)["Islanding risk"]
    assert (risk.value, risk.tone) == (shown, "alarm")
    assert not outage.plot.tree(interval).data
    traces = {trace.name: trace for trace in outage.plot.risk().data}
    start = f"{outage.intervals.time[interval]:%Y-%m-%d %H:%M:%S}"
    assert dict(zip(traces["risk"].x, traces["risk"].y, strict=True))[start] is None
    assert start in traces[shown].x


def test_a_line_runs_to_the_end_of_the_last_interval_before_a_gap(outage):
    lowest = next(trace for trace in outage.plot.voltage().data if trace.name == "lowest")
    assert lowest.x[lowest.y.index(None) - 1].endswith("19:30:00")


def test_the_price_of_a_shortage_does_not_flatten_the_others(outage):
    layout, prices = outage.plot.prices().layout, outage.intervals.price
    assert prices[outage.intervals.supply == "grid"].max() < layout.yaxis.range[1] < 1
    assert f"shortages reach {prices.max():.4g}" in layout.title.text


def test_a_blackout_has_no_calm_tile_but_the_cost(outage):
    shown = tiles(outage, outage.intervals.supply.tolist().index("blackout"))
    assert [label for label, tile in shown.items() if not tile.tone] == ["Cost so far"]
    lost_kw = next(trace.y for trace in outage.plot.dispatch().data if trace.name == "lost load")
    assert np.sum(lost_kw[:-1]) / 4 == pytest.approx(outage.summary["unserved_kwh"], rel=1e-4)


def test_a_risk_that_was_not_assessed_is_not_calm():
    results = simulate(load=[load(1)], grid={"buy_price": 0.1})
    assert tiles(results)["Islanding risk"] == ("unknown", "not assessed", "muted")


@pytest.mark.parametrize("feeder", [None, {"bus": [{"name": "0"}]}])
def test_an_island_on_one_bus_has_no_grid_voltage_or_risk(feeder):
    place = {"bus": "0"} if feeder else {}
    results = simulate(
        feeder=feeder, source=[source("unit", 10, 0.1, **place)], load=[load(12, **place)]
    )
    shown = tiles(results)
    assert list(shown) == ["Price", "Load", "Cost so far"]
    assert shown["Load"] == ("10.0 kW", "2.0 lost", "alarm")
    assert not results.plot.voltage().data + results.plot.feeder().data
