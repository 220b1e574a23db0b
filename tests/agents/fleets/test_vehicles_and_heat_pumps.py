import math

import numpy as np
import pytest

from mgcc.runs import InputError, MicrogridModel, load_scenario, run
from support.rules import COMMON_RULES
from support.scenarios import load, of, simulate, source, tables

PRICES = [0.30, 0.20, 0.12, 0.30, 0.10, 0.10, 0.25, 0.05]


def car(**others):
    stay = {
        "arrival": "00:00",
        "departure": "01:45",
        "charge_efficiency": 1,
        "discharge_efficiency": 1,
    }
    return {"name": "car", **stay, "energy_kwh": 5, "charge_kw": 8, **others}


def pump(**others):
    building = {"loss_kw_per_k": 0.25, "mass_kwh_per_k": 5, "outdoor_c": 1}
    return {"name": "pump", "p_max_kw": 4, **building, **others}


@pytest.fixture(params=[*COMMON_RULES, "horizon"])
def any_rule(request):
    return request.param


def test_a_vehicle_charges_in_the_cheapest_intervals_of_its_stay(any_rule):
    results = simulate(any_rule, 8, grid={"buy_price": PRICES}, vehicle=[car()])
    assert of(results, "car") == pytest.approx([0, 0, -4, 0, -8, -8, 0, 0], abs=1e-5)
    assert results.summary["total_cost"] == pytest.approx(0.12 + 0.4, abs=1e-5)
    assert results.summary["load_kwh"] == pytest.approx(5, abs=1e-5)
    assert results.summary["missed_departures"] == 0
    assert of(results, "car", "soc")[6:] == pytest.approx([1, math.nan], nan_ok=True)


def test_without_control_it_charges_on_arrival():
    results = simulate(
        steps=8, grid={"buy_price": PRICES}, vehicle=[car()], demand={"flexible": False}
    )
    assert of(results, "car") == pytest.approx([-8, -8, -4, 0, 0, 0, 0, 0])
    assert results.intervals.uncontrolled_kw.tolist() == pytest.approx(results.intervals.load_kw)


def test_it_discharges_when_that_pays_and_still_leaves_full(any_rule):
    vehicle = car(discharge_kw=8, wear_cost=0.06, energy_kwh=2)
    results = simulate(any_rule, 8, grid={"buy_price": PRICES}, vehicle=[vehicle])
    assert of(results, "car") == pytest.approx([8, 0, -8, 8, -8, -8, 0, 0], abs=1e-5)
    assert results.summary["total_cost"] == pytest.approx(2 * (0.32 - 0.6 + 0.12), abs=1e-5)


@pytest.mark.parametrize("flexible", [True, False])
def test_a_need_that_cannot_be_met_is_charged_flat_out_and_reported(any_rule, flexible):
    vehicle, demand = car(energy_kwh=20, count=3), {"flexible": flexible}
    results = simulate(any_rule, 8, grid={"buy_price": PRICES}, vehicle=[vehicle], demand=demand)
    assert of(results, "car") == pytest.approx([-24] * 7 + [0], abs=1e-5)
    assert results.summary["missed_departures"] == 3
    assert results.summary["missed_kwh"] == pytest.approx(18, abs=1e-5)


def test_firm_load_goes_before_a_vehicle(any_rule):
    supply = [source("diesel", 10, b=0.3)]
    results = simulate(any_rule, 8, source=supply, load=[load(8)], vehicle=[car(energy_kwh=14)])
    assert results.summary["unserved_kwh"] == pytest.approx(0, abs=1e-5)
    assert results.summary["missed_kwh"] == pytest.approx(14 - 7 * 0.5, abs=1e-4)


@pytest.mark.parametrize("flexible", [True, False])
def test_a_day_from_midnight_holds_the_energy_of_one_stay(flexible):
    vehicle = car(arrival="18:00", departure="07:00", energy_kwh=13, charge_efficiency=0.8)
    grid = {"buy_price": {"values": [0.1, 0.3], "step_minutes": 720}}
    results = simulate(steps=96, grid=grid, vehicle=[vehicle], demand={"flexible": flexible})
    assert results.summary["load_kwh"] == pytest.approx(13 / 0.8)
    assert results.summary["pending_kwh"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("clearing", ["priority-list", "horizon"])
def test_crowding_spreads_vehicles_that_would_all_choose_one_hour(clearing):
    fleet, grid = (
        [car(name=f"car{i}", energy_kwh=2) for i in range(7)],
        {"buy_price": [0.1, *[0.101] * 7]},
    )
    peaks = [
        simulate(clearing, 8, grid=grid, vehicle=fleet, demand={"crowding_per_kw": price}).summary
        for price in (0, 0.01)
    ]
    assert peaks[0]["peak_kw"] == pytest.approx(56)
    assert peaks[1]["peak_kw"] < 10
    assert peaks[1]["missed_departures"] == 0


def test_vehicles_share_a_surplus_of_pv():
    pv = source("pv", 8, kind="pv", available=[0, 0, 0, 1, 0, 1, 0, 0])
    fleet = [car(name=name, energy_kwh=2) for name in "ab"]
    results = simulate(
        steps=8, grid={"buy_price": 0.3, "sell_price": 0.05}, source=[pv], vehicle=fleet
    )
    assert results.summary["import_kwh"] == pytest.approx(0)


def test_an_urgent_bid_is_billed_as_firm_load_under_pay_as_bid():
    market = {"pricing": "pay-as-bid"}
    results = simulate(
        steps=8, market=market, grid={"buy_price": 0.2}, vehicle=[car(energy_kwh=14)]
    )
    assert results.bills.payment[0] == pytest.approx(-14 * 0.2)


def test_a_policy_may_bid_for_all_the_room_that_a_vehicle_has():
    def at_once(view):
        assert view.device.kind == "vehicle"
        return view.truthful.replace(
            charge_kw=view.room.charge_kw, charge_price=1, discharge_price=2
        )

    results = simulate(
        steps=8, grid={"buy_price": PRICES}, vehicle=[car()], policies={"car": at_once}
    )
    assert of(results, "car")[:4] == pytest.approx([-8, -8, -4, 0])


def test_looking_at_views_changes_nothing():
    scenario = load_scenario("flexible-homes", {"time.steps": 30, "security.enabled": False})
    model = MicrogridModel(scenario)
    while model.running:
        model.view("car-a1-1")
        model.step()
    assert model.results().dispatch.equals(run(scenario).dispatch)


def test_a_thermostat_takes_the_loss_over_the_efficiency_at_each_temperature():
    heater = pump(outdoor_c=[2, -7, 4.5], gains_kw=0.5)
    results = simulate(
        steps=3, grid={"buy_price": 0.1}, heat_pump=[heater], demand={"flexible": False}
    )
    assert of(results, "pump") == pytest.approx([-4.25 / 3.2, -6.5 / 2.5, -3.625 / 3.6])
    assert of(results, "pump", "indoor_c") == pytest.approx([21] * 3)


@pytest.mark.parametrize("flexible", [True, False])
def test_a_building_cools_exponentially_in_a_blackout(flexible):
    results = simulate(steps=16, heat_pump=[pump(count=2)], demand={"flexible": flexible})
    indoor_c = 1 + 20 * np.exp(-np.arange(1, 17) / 4 / 20)
    assert of(results, "pump", "indoor_c") == pytest.approx(indoor_c)
    assert results.summary["discomfort_intervals"] == (indoor_c < 19.99).sum()
    assert results.summary["discomfort_kh"] == pytest.approx(2 * (20 - indoor_c).clip(0).sum() / 4)


def test_a_heat_pump_heats_ahead_of_a_dear_evening_and_keeps_its_band(any_rule):
    grid = {"buy_price": {"values": [0.1, 0.1, 0.4, 0.1], "step_minutes": 90}}
    settings = tables(any_rule, 24, grid=grid, heat_pump=[pump()])
    results, best = run(settings), run(settings | {"market": {"clearing": "horizon"}})
    indoor_c = np.array(of(results, "pump", "indoor_c"))
    assert of(results, "pump")[12:18] == pytest.approx([0] * 6, abs=1e-5)
    assert 20 - 1e-5 < indoor_c.min() < indoor_c.max() < 22 + 1e-5
    assert indoor_c[-1] == pytest.approx(21, abs=1e-5)
    assert results.summary["total_cost"] == pytest.approx(best.summary["total_cost"], abs=1e-4)


def test_temperatures_may_be_in_other_units():
    for outdoor in ({"values": [41], "unit": "°F"}, {"values": [278.15], "unit": "K"}):
        scenario = load_scenario(tables(heat_pump=[pump(outdoor_c=outdoor)]))
        assert scenario.inventory.buildings.outdoor_c.at(0) == pytest.approx([5])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vehicle": [car(energy_kwh=70)]}, "above capacity_kwh"),
        ({"vehicle": [car(arrival="00:05", departure="00:20")]}, "no whole interval"),
        ({"heat_pump": [pump(outdoor_c=280)]}, "heat_pump.pump.outdoor_c.*°C"),
        ({"heat_pump": [pump(min_c=23)]}, "not below max_c"),
        ({"heat_pump": [pump(cop=[[5, 3], [0, 2]])]}, "rising temperature"),
        ({"demand": {"objective": "price"}}, "needs a .grid."),
    ],
)
def test_bad_devices_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario(tables(**changes))
