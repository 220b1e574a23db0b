"""Losing the grid, a unit or a line, and what follows."""

import numpy as np
import pandas as pd
import pytest

from mgcc.runs import InputError, MicrogridModel, load_results, load_scenario, run
from support.rules import COMMON_RULES
from support.scenarios import battery, chain, load, of, simulate, source, tables
from support.seeds import in_tiers

GRID = {"buy_price": 0.1}
STORE = battery(
    capacity_kwh=100, charge_kw=20, discharge_kw=20, energy_value=0.3, discharge_efficiency=1
)


def outage(of="grid", first=1, steps=2):
    return {"of": of, "start": f"2025-06-02 00:{15 * first:02}", "duration_h": steps / 4}


def test_a_battery_rides_through_and_the_island_reconnects(rule):
    store = STORE | {"soc": 0.2}
    results = simulate(
        rule, 4, grid=GRID, storage=[store | {"charge_kw": 0}], load=[load(10)], outage=[outage()]
    )
    assert results.intervals.supply.tolist() == ["grid", "island", "island", "grid"]
    assert results.intervals.grid_kw.tolist() == [10, 0, 0, 10]
    lost, restored = results.events.itertuples()
    assert (lost.outcome, restored.event, restored.time.minute) == ("rode through", "restored", 45)
    # The inverter's droop and the load's damping share the 10 kW.
    assert lost.f_settled_hz == pytest.approx(50 - 10 / (20 / 0.9 / 0.5 + 1.5 * 10 / 50))
    assert results.summary["unserved_kwh"] == 0
    assert results.summary["grid_only_cost"] == pytest.approx(5 * 0.1 + 5 * 10)


def test_with_nothing_running_it_goes_dark_and_restarts(rule):
    unit = source("diesel", 20, 0.3, start_cost=1)
    agents = {"source": [unit], "load": [load(10)], "outage": [outage(steps=4)]}
    results = simulate(rule, 6, grid=GRID, island={"restart_minutes": 20}, **agents)
    assert results.intervals.supply.tolist() == ["grid", *["blackout"] * 2, *["island"] * 2, "grid"]
    assert results.events.outcome[0] == "blackout"
    assert of(results, "diesel") == [0, 0, 0, 10, 10, 0]
    assert results.summary["unserved_kwh"] == 5
    assert results.bills.set_index("agent").outage_minutes["load"] == 30
    assert results.summary["total_cost"] == pytest.approx(5 * 0.1 + 5 * 10 + 5 * 0.3 + 1)


def test_the_grid_ends_a_blackout_at_once():
    results = simulate(
        "occam",
        3,
        grid=GRID,
        load=[load(1)],
        outage=[outage(steps=1)],
        island={"restart_minutes": 90},
    )
    assert results.intervals.supply.tolist() == ["grid", "blackout", "grid"]


def test_relays_hold_off_the_least_important_load_for_a_while():
    relays = {"enabled": False, "shedding": [{"below_hz": 49.4, "share": 0.1}]}
    loads = [load(12, "clinic", priority=1), load(10, "homes")]
    agents = {"storage": [STORE | {"charge_kw": 0, "rating_kva": 40}], "load": loads}
    results = simulate(
        "priority-list", 4, grid=GRID, outage=[outage(steps=3)], security=relays, **agents
    )
    event = results.events.iloc[0]
    assert (event.outcome, event.tripped_kw) == ("shed load", pytest.approx(2.2))
    assert of(results, "homes", "unserved_kw") == pytest.approx([0, 2.2, 2, 2])
    assert of(results, "clinic") == [-12] * 4
    assert results.bills.set_index("agent").outage_minutes["homes"] == pytest.approx(15 * 0.62)


def test_a_shortfall_cuts_blocks_first_and_then_by_priority(rule):
    loads = [load(6, "a", priority=2, shed=[{"share": 0.5, "price": 1}]), load(4, "b", priority=1)]
    loads += [load(2, "c", priority=1), load(5, "d", priority=-1)]
    results = simulate(rule, source=[source("unit", 6, 0.1)], load=loads)
    assert [of(results, name)[0] for name in "abcd"] == pytest.approx([-3, -2, -1, 0])


def test_an_island_holds_reserve_and_a_unit_that_forms_the_grid(central_rule):
    sources = [source("pv", 50, kind="pv"), source("diesel", 9, 0.3, p_min_kw=1, c=0.1)]
    agents = {"source": sources, "load": [load(10)], "outage": [outage(first=0)], "grid": GRID}
    assert of(simulate(central_rule, **agents), "diesel") == [1]
    assert (
        simulate(central_rule, **agents | {"source": sources[:1]}).intervals.supply[0] == "blackout"
    )
    agents["source"] = [source("cheap", 10.5, 0.1), sources[1]]
    assert of(simulate(central_rule, **agents), "diesel") == [1]
    assert of(
        simulate(
            central_rule, island={"spinning_reserve": 0}, market={"spinning_reserve": 0}, **agents
        ),
        "diesel",
    ) == [0]


@pytest.mark.parametrize(("spare_kw", "outcome"), [(20, "rode through"), (2, "blackout")])
def test_an_island_survives_the_loss_of_a_unit_if_the_rest_can_take_over(spare_kw, outcome):
    agents = {
        "source": [source("unit", 15, 0.1)],
        "storage": [STORE | {"charge_kw": 0, "discharge_kw": spare_kw}],
    }
    results = simulate("occam", 4, load=[load(10)], outage=[outage("unit")], **agents)
    assert results.events.outcome[0] == outcome
    assert of(results, "unit") == [10, 0, 0, 10]


def test_a_lost_line_cuts_off_what_is_behind_it_unless_there_is_another_way():
    feeder = chain(0.05, 0.05)
    feeder["line"][1]["name"] = "spur"
    agents = {
        "load": [load(10, "near", bus="1"), load(5, "far", bus="2")],
        "outage": [outage("spur")],
    }
    results = simulate("occam", 4, grid=GRID, feeder=feeder, **agents)
    assert of(results, "far", "unserved_kw") == [0, 5, 5, 0]
    assert results.buses.query("bus == '2'").v_pu.isna().tolist() == [False, True, True, False]
    assert (
        results.intervals.loss_kw[3] == results.intervals.loss_kw[0] > results.intervals.loss_kw[1]
    )
    feeder["line"].append({"from_bus": "0", "to_bus": "2", "r_ohm": 0.2, "x_ohm": 0.1})
    assert simulate("occam", 4, grid=GRID, feeder=feeder, **agents).summary["unserved_kwh"] == 0


def test_an_islanded_feeder_covers_its_losses_and_holds_its_units_voltage():
    pp = pytest.importorskip("pandapower")
    agents = {
        "source": [source("unit", 50, 0.2, bus="2")],
        "load": [load(30, bus="1", power_factor=0.9)],
    }
    results = simulate(
        "exact", grid=GRID, feeder=chain(0.1, 0.1), outage=[outage(first=0)], **agents
    )
    assert results.buses.v_pu[2] == pytest.approx(1)
    net = results.to_pandapower(0)
    pp.runpp(net, tolerance_mva=1e-11, numba=False)
    assert net.res_bus.vm_pu.tolist() == pytest.approx(results.buses.v_pu.tolist())
    assert net.res_ext_grid.iloc[0].tolist() == pytest.approx([0, 0], abs=1e-8)


@pytest.mark.parametrize(
    ("agents", "hours"),
    [
        ({"storage": [STORE | {"charge_kw": 0, "soc": 0.33, "soc_min": 0.1}]}, 2.3),
        ({"storage": [STORE | {"charge_kw": 0}], "source": [source("unit", 6, 0.9)]}, 12.5),
        ({"storage": [STORE | {"charge_kw": 0, "discharge_kw": 9}]}, 0),
        ({"source": [source("unit", 10, 0.9)]}, 24),
        ({"source": [source("unit", 10, 0.9, available=[1, 1, 1, 0.5])]}, 0.5),
    ],
)
def test_how_long_the_island_could_last(agents, hours):
    homes = load(20, shed=[{"share": 0.5, "price": 1}])
    results = simulate("occam", 4, grid=GRID, load=[homes], **agents)
    assert results.intervals.endurance_h[0] == pytest.approx(hours)


def test_an_outage_lasts_the_island_as_long_as_was_said():
    store = STORE | {"charge_kw": 0, "soc": 0.1}
    results = simulate(
        "occam", 8, grid=GRID, storage=[store], load=[load(10)], outage=[outage(steps=7)]
    )
    assert results.intervals.endurance_h.tolist()[:5] == pytest.approx([1, 0.75, 0.5, 0.25, 0])
    assert results.intervals.supply.tolist()[4:6] == ["island", "blackout"]


@pytest.mark.parametrize("rule", in_tiers(COMMON_RULES, 1))
def test_nobody_sees_an_outage_coming(rule):
    day = {"market.clearing": rule, "security.enabled": False, "time.steps": 5}
    struck = run(load_scenario("lv-market", day | {"outage": [outage(first=3)]})).dispatch
    usual = run(load_scenario("lv-market", day)).dispatch
    before = usual.time < usual.time.unique()[3]
    assert struck[before].equals(usual[before])
    assert not struck.equals(usual)


def test_random_outages_come_from_the_seed_at_their_rate():
    def drawn(seed, days):
        settings = tables(grid=GRID, outage=[{"per_year": 50, "duration_h": 3}], seed=seed)
        return load_scenario(settings, {"time.days": days}).outages

    outages = drawn(1, 3653)
    assert len(outages) == pytest.approx(500, rel=0.15)
    assert np.mean([(end - first) / 4 for _, first, end in outages]) == pytest.approx(3, rel=0.15)
    assert drawn(1, 300) == outages[: len(drawn(1, 300))] != drawn(2, 300)


@pytest.mark.slow
def test_an_outage_by_hand_is_saved_and_repeats(tmp_path):
    model = MicrogridModel("lv-market", **{"security.samples": 300, "time.steps": 8})
    model.step()
    assert model.view("battery").buy_price is not None
    model.start_outage(duration_h=0.5)
    assert model.view("battery").buy_price is None
    while model.running:
        model.step()
    model.results().save(tmp_path)
    saved, again = load_results(tmp_path), run(tmp_path / "resolved.toml")
    pd.testing.assert_frame_equal(saved.events, again.events, check_dtype=False)
    pd.testing.assert_frame_equal(saved.dispatch, again.dispatch, check_dtype=False)
    assert "The grid was lost" in saved.report()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"outage": [outage("gird")]}, "did you mean 'grid'"),
        ({"outage": [outage()], "grid": None}, "no grid, unit or closed branch"),
        ({"outage": [{"duration_h": 1}]}, "either start, or per_year"),
        ({"outage": [{"duration_h": 100, "per_year": 100}]}, "a whole year"),
        ({"outage": [outage()], "feeder": chain(0.1) | {"phases": 3}}, "phases = 3"),
        ({"security": {"action": "prevent"}, "grid": None}, r"needs a \[grid\]"),
    ],
)
def test_outages_that_cannot_be(settings, message):
    with pytest.raises(InputError, match=message):
        load_scenario(tables(**{"grid": GRID} | settings))


def test_an_outage_outside_the_run_is_pointed_out(caplog):
    load_scenario(tables(grid=GRID, outage=[outage(first=3)]))
    assert "lies outside the run" in caplog.text
