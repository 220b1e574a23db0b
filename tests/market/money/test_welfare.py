"""Welfare values the service of a flexible device, and studies price what it went without."""

import math

import pytest

from mgcc.runs import compare, load_scenario, run
from support.scenarios import battery, load, simulate, tables
from support.worked_bills import bidding, dictated, vehicle

TARIFF = {"buy_price": [0.4] * 4 + [0.1] * 4 + [0.3] * 4, "sell_price": 0.05}
BUILDING = {"loss_kw_per_k": 0.25, "mass_kwh_per_k": 8, "cop": 3, "outdoor_c": 0}
PUMP = {"name": "pump", "p_max_kw": 8, **BUILDING}
COOLERS = {"name": "coolers", "p_kw": 10, "depth": 0.5, "max_h": 0.5, "price": 0.05}
WASHERS = {"name": "washers", "pattern_kw": [2.0], "random": False, "max_delay_h": 2}
DEVICES = {
    "heat_pump": PUMP,
    "vehicle": vehicle(departure="03:00", energy_kwh=5, discharge_kw=7),
    "appliance": WASHERS | {"starts_per_h": [8] * 2 + [0] * 10},
    "curtailable": COOLERS | {"payback": 1.5, "payback_h": 0.5},
}
NEVER = bidding(charge_price=0.0)


def summary_of(**others):
    summary = simulate(**others).summary
    shares = ("consumer_surplus", "producer_surplus", "operator_balance")
    assert summary["welfare"] == pytest.approx(sum(summary[key] for key in shares))
    return summary


@pytest.mark.parametrize("kind", DEVICES)
def test_welfare_rises_by_what_flexibility_saves(kind):
    agents = {kind: [DEVICES[kind]], "load": [load(3)], "steps": 12, "grid": TARIFF}
    objective = {"objective": "price"} if kind == "appliance" else {}
    fixed, flexible = (
        summary_of(demand={"flexible": on, **objective}, **agents) for on in (False, True)
    )
    saving = fixed["total_cost"] - flexible["total_cost"]
    assert abs(saving) > 0.05
    assert flexible["pending_cost"] == pytest.approx(0, abs=1e-4)
    assert flexible["welfare"] - fixed["welfare"] == pytest.approx(saving, abs=1e-4)


@pytest.mark.slow
def test_welfare_rises_by_what_flexible_homes_save():
    fixed, flexible = (
        run(load_scenario("flexible-homes", {"demand.flexible": on, "security.enabled": False}))
        for on in (False, True)
    )
    saving = fixed.summary["total_cost"] - flexible.summary["total_cost"]
    assert flexible.summary["welfare"] - fixed.summary["welfare"] == pytest.approx(saving, rel=0.02)


def test_a_car_that_gets_nothing_is_worth_nothing():
    summary = summary_of(vehicle=[vehicle()], grid={"buy_price": 0.2}, policies={"car": NEVER})
    assert summary["shortfall_cost"] == summary["adjusted_cost"] == pytest.approx(0.5 * 10)
    assert summary["welfare"] == pytest.approx(0)


def test_a_car_that_is_cut_off_loses_its_charge_once_however_often_it_tries():
    car = vehicle(departure="01:00")
    summary = summary_of(steps=4, vehicle=[car], demand={"flexible": False})
    assert summary["unserved_kwh"] == pytest.approx(4 * 0.5)
    assert summary["welfare"] == pytest.approx(0)


def test_a_cold_building_costs_the_electricity_that_would_have_kept_it_in_its_band():
    """It starts at 20 °C and gets nothing, so each step lacks what holds 20 °C: 5 kW of heat."""
    pump = PUMP | {"setpoint_c": 20}
    summary = summary_of(steps=8, heat_pump=[pump], grid={"buy_price": 0.2, "limit_kw": 0})
    assert summary["discomfort_kh"] > 0
    assert summary["shortfall_cost"] == pytest.approx(2 * 5 / 3 * 10)
    assert summary["welfare"] == pytest.approx(0, abs=1e-9)


def test_heat_that_is_put_off_costs_the_highest_price_of_late():
    grid = {"buy_price": [0.3, 0.1]}
    summary = summary_of(steps=2, heat_pump=[PUMP], grid=grid, policies={"pump": NEVER})
    cooled_k = 21 * (1 - math.exp(-0.5 * 0.25 / 8))
    assert summary["pending_cost"] == pytest.approx(cooled_k * 8 / 3 * 0.3, rel=0.005)
    assert summary["shortfall_cost"] == 0


def test_payback_that_is_still_owed_costs_the_highest_price_of_late():
    coolers = COOLERS | {"payback": 0.8}
    summary = summary_of(steps=2, curtailable=[coolers], grid={"buy_price": [0.3, 0.4]})
    assert summary["pending_cost"] == pytest.approx(0.8 * summary["shed_kwh"] * 0.4)
    assert summary["shed_kwh"] == pytest.approx(2.5)


def test_charge_that_is_taken_early_saves_the_lowest_price_of_late():
    """By half of its stay it has all 1.8 kWh, of which half are due."""
    car = vehicle(departure="01:00", energy_kwh=1.8)
    others = {"grid": {"buy_price": [0.3, 0.1]}, "demand": {"flexible": False}}
    assert summary_of(steps=2, vehicle=[car], **others)["pending_cost"] == pytest.approx(-0.1)


def test_the_figures_do_not_depend_on_the_size_of_a_chunk(monkeypatch):
    settings = tables(
        steps=12,
        heat_pump=[PUMP | {"setpoint_c": 20.2}],
        vehicle=[vehicle(departure="01:00", energy_kwh=5), vehicle("van", departure="09:00")],
        curtailable=[DEVICES["curtailable"]],
        grid=TARIFF | {"limit_kw": 10.5},
    )
    whole = run(settings).summary
    monkeypatch.setattr("mgcc.runs.results.recorded.CHUNK_STEPS", 5)
    chunked = run(settings).summary
    assert whole["missed_kwh"] > 0 < whole["discomfort_kh"]
    for key in ("welfare", "consumer_surplus", "shortfall_cost", "pending_cost", "adjusted_cost"):
        assert chunked[key] == pytest.approx(whole[key])


@pytest.mark.parametrize(
    ("agents", "shown"),
    [
        ({"vehicle": [vehicle()]}, "Missed, kWh"),
        ({"vehicle": [vehicle(departure="09:00", energy_kwh=9)]}, "Pending, kWh"),
        ({"heat_pump": [PUMP | {"setpoint_c": 20}]}, "Cold, Kh"),
        ({"storage": [battery(soc_final=0.7)]}, "Short of final, kWh"),
    ],
)
def test_a_rule_that_charges_nothing_is_not_ranked_best(agents, shown, tmp_path):
    settings = tables(steps=2, load=[load(1)], grid={"buy_price": [0.2, 0.3]}, **agents)
    study = compare(settings, [dictated(tmp_path), "priority-list"])
    idle, usual = study.table.itertuples()
    assert idle.total_cost < usual.total_cost
    assert (usual.run_gap, idle.run_gap > 0) == (0, True)
    assert shown in str(study)


def test_a_forecaster_is_not_ranked_best_for_a_cold_building():
    pump = PUMP | {"setpoint_c": 20, "outdoor_c": [15, -20]}
    study = compare(
        tables(steps=2, heat_pump=[pump], grid={"buy_price": 0.2}), forecast="persistence"
    )
    assert study.table.error_cost[1] > study.table.shortfall_cost[1] / 2 > 1
    assert "Cold, Kh" in str(study)
