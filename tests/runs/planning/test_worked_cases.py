"""Small studies of households, stores and limits, whose right answers are worked out on paper."""

import numpy as np
import pytest

from mgcc.runs import run
from support.forecast_studies import run_on_forecasts
from support.scenarios import battery, chain, load, of, source
from support.seeds import in_tiers
from support.verdicts import charging_by_deadline_misses_kwh, community_cost, run_community
from support.worked_studies import RETAIL, car, day, during, homes, pv

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}
NOTHING = pytest.approx(0, abs=0.01)
EITHER_SHARING = pytest.mark.parametrize("sharing", ["none", "market"])
STORED_FOR_16_KWH = 16 * 0.3 - 16 / 0.95**2 * 0.08  # The gain of noon's PV used in the evening.


def buying_at(prices, **others):
    return {"retail": RETAIL | {"buy_price": prices, **others}}


def limited(limit_kw):
    return {"buy_price": 0.11, "sell_price": 0.07, "limit_kw": limit_kw}


def a_home_each(devices):
    return homes(**{f"home-{device['name']}": [device["name"]] for device in devices})


def column(results, name):
    return results.households.set_index("household")[name].to_dict()


def two_cables():
    """Bus 1 is on a cable of 16 A, or 11.1 kW. Bus 2 is on a cable of its own with no limit."""
    feeder = chain(0.01, 0.01, x_per_r=0.2)
    feeder["line"][0]["max_i_a"], feeder["line"][1]["from_bus"] = 16, "0"
    return feeder


def noon_pv_and_evening_load(household, **store):
    stores = [battery(capacity_kwh=20, soc=0, **store)]
    tables = {"source": [pv(5, 10, 14)], "storage": stores, "load": [load(during(18, 22, 4))]}
    return day(household=household, **tables)


def test_a_home_battery_stores_for_a_neighbour():
    results = run(noon_pv_and_evening_load(homes(a=["pv", "battery"], b=["load"])))
    assert results.summary["community"]["saving"] == pytest.approx(STORED_FOR_16_KWH, abs=0.01)
    assert results.summary["discharge_kwh"] == pytest.approx(16, abs=0.01)
    assert results.households.saving.min() > -0.005


def test_a_community_battery_stores_for_the_households():
    """It also keeps the rest of the PV, which is worth the grid's 0.10 and cost it 0.08."""
    study = noon_pv_and_evening_load(homes(a=["pv"], b=["load"])) | {"grid": {"buy_price": 0.1}}
    results, rest_kwh = run(study), 20 - 16 / 0.95**2
    gain = 16 * 0.3 - 20 * 0.08 - community_cost(study, results) + results.summary["stored_value"]
    assert gain == pytest.approx(STORED_FOR_16_KWH + rest_kwh * (0.95 * 0.1 - 0.08), abs=0.005)


def test_with_no_market_it_buys_their_surplus_at_the_grids_selling_price():
    study = noon_pv_and_evening_load(homes(a=["pv"], b=["load"]))
    results = run_community(study | {"grid": {"buy_price": 0.3, "sell_price": 0.08}}, "none")
    assert results.summary["discharge_kwh"] == pytest.approx(16, abs=0.01)
    assert results.intervals.grid_kw.max() == pytest.approx(0, abs=0.01)


def test_a_battery_sells_to_a_grid_that_pays_more_than_it_charges():
    grid = {"buy_price": 0.25, "sell_price": during(18, 20, 0.9, 0.05)}
    results = run(day(grid=grid, storage=[battery(soc=0, **LOSSLESS)]))
    assert results.summary["total_cost"] == pytest.approx(10 * 0.25 - 10 * 0.9, abs=0.01)


@pytest.mark.parametrize("rule", in_tiers(["priority-list", "horizon"], 1))
def test_so_does_a_home_battery_to_its_retailer(rule):
    tables = {"load": [load(0.5)], "storage": [battery(**LOSSLESS)], "market": {"clearing": rule}}
    tariff = buying_at(0.25, sell_price=during(18, 20, 0.9, 0.05))
    results = run(day(tariff=tariff, household=homes(a=["load", "battery"]), **tables))
    assert results.households.bill[0] == pytest.approx(21 * 0.25 - 9 * 0.9, abs=0.01)


@pytest.mark.parametrize("method", in_tiers(["persistence", "yesterday", "linear"], 1))
def test_cars_leave_full_although_the_morning_load_comes_as_a_surprise(method):
    street_kw = [2.7, 2.5, 2.5, 3.6, 4.3, 4.7, 6.0, 6.1, 6.5, 5.1, 2.9, 3.7, 2.4, 3.3, 2.6, 3.4]
    street_kw += [7.0, 6.4, 6.7, 5.6, 2.5, 3.2, 3.2, 3.1, 2.9, 3.6, 3.6, 3.4, 3.9, 4.9, 5.3, 5.1]
    street_kw += [6.0, 4.6, 3.4, 3.2, 3.5, 3.5, 2.8, 3.1, 6.4, 7.2, 6.5, 6.6, 3.5, 2.7, 3.1, 2.5]
    street_kw += [3.4, 3.4, 2.7, 3.7, 3.0, 4.2, 4.8, 5.9, 6.2, 4.1, 3.0, 3.1, 2.6, 2.5, 3.1, 2.8]
    street_kw += [7.4, 6.1, 8.1, 6.5, 2.5, 3.2, 3.5, 2.9]
    prices = [0.3] * 10 + [0.2, 0.2, 0.18, 0.15, 0.12] + [0.1] * 5 + [0.3] * 4
    cars = [car("a", 18, 8, 17), car("b", 18, 6, 19), car("c", 20, 7, 18)]
    grid = {"buy_price": prices * 3, "limit_kw": 15}
    study = day(72, "2025-03-03 12:00", grid=grid, load=[load(street_kw)], vehicle=cars)
    assert charging_by_deadline_misses_kwh(study) == NOTHING
    assert run_on_forecasts(study, method).summary["missed_kwh"] < 0.005 * 3 * 54


@pytest.mark.parametrize("rule", in_tiers(["priority-list", "horizon"], 1))
def test_a_price_behind_a_limit_is_what_a_stored_kwh_costs(rule):
    shop_kw = [10] * 7 + [20, 34, 44, 50, 52, 50, 46, 40, 30, 20, 14] + [10] * 6
    store = battery(capacity_kwh=200, charge_kw=60, discharge_kw=60)
    tables = {"load": [load(shop_kw * 3)], "storage": [store], "market": {"clearing": rule}}
    results = run(day(72, grid={"buy_price": 0.2, "limit_kw": 36}, **tables))
    assert results.intervals.price.max() == pytest.approx(0.2 / 0.95**2, abs=1e-3)
    assert sum(of(results, "load", "payment")) == pytest.approx(-336.28, abs=0.5)


@EITHER_SHARING
def test_a_home_battery_keeps_room_for_what_a_voltage_limit_would_curtail(sharing):
    """The line takes 6 kW. The PV above that is 16 kWh, and the battery takes 15 / 0.95."""
    sun = [0] * 7 + [0.2, 0.4, 0.6, 0.8, 1, 1, 1, 0.8, 0.6, 0.4, 0.2] + [0] * 6
    study = day(
        feeder=chain(1.4, x_per_r=0.2),
        source=[pv(10, 0, 0, bus="1", available=sun, q_max_kvar=0)],
        storage=[battery(capacity_kwh=15, soc=0, bus="1", q_max_kvar=0)],
        load=[load(during(18, 23, 3), bus="1")],
        household=homes(a=["pv", "battery", "load"]),
    )
    results = run_community(study, sharing)
    assert results.summary["curtailed_kwh"] < 0.3
    assert results.households.bill[0] == pytest.approx(-4.10, abs=0.02)


@EITHER_SHARING
def test_a_household_on_another_cable_takes_its_energy_in_the_cheap_hours(sharing):
    cars = [car(name, 0, 8, 22, bus=bus) for name, bus in zip("abcd", "1112", strict=True)]
    tables = {"feeder": two_cables(), "vehicle": cars, "household": a_home_each(cars)}
    results = run_community(day(10, tariff=buying_at([0.1] * 2 + [0.4] * 8), **tables), sharing)
    assert column(results, "bill")["home-d"] == pytest.approx(2.2, abs=0.005)
    assert results.summary["missed_kwh"] == NOTHING


@EITHER_SHARING
def test_cars_with_staggered_stays_use_the_dear_hours_that_they_need(sharing):
    """The five cheap hours give 35 of their 48 kWh."""
    cars = [car("a", 3, 8, 24), car("b", 1, 6, 9), car("c", 0, 7, 15)]
    tables = {"grid": limited(7), "vehicle": cars, "household": a_home_each(cars)}
    results = run_community(day(9, tariff=buying_at([0.35] * 3 + [0.2] * 6), **tables), sharing)
    assert results.summary["missed_kwh"] == NOTHING
    assert results.households.bill.sum() == pytest.approx(35 * 0.2 + 13 * 0.35, abs=0.02)


@EITHER_SHARING
def test_a_households_car_leaves_room_for_a_public_charger(sharing):
    cars = [car("private", 0, 8, 20), car("public", 5, 8, 30)]
    tables = {"grid": limited(12), "vehicle": cars, "household": homes(a=["private"])}
    results = run_community(day(12, tariff=buying_at([0.3] * 6 + [0.2] * 6), **tables), sharing)
    assert results.summary["missed_kwh"] == NOTHING


def cars_beside_a_solar_farm():
    cars, farm = [car(name, 8, 16, 22, bus="1") for name in "abc"], pv(50, 8, 16, bus="2")
    tables = {"vehicle": cars, "source": [farm], "household": a_home_each([*cars, farm])}
    return day(feeder=two_cables(), tariff=buying_at(during(14, 16, 0.2, 0.3)), **tables)


def test_cars_fill_their_cable_while_pv_exports_on_another():
    summary = run_community(cars_beside_a_solar_farm(), "none").summary
    assert (summary["missed_kwh"], summary["curtailed_kwh"]) == (NOTHING, NOTHING)
    assert summary["violation_intervals"] == 0


def test_a_saving_is_measured_against_cars_that_are_charged_too():
    """Alone, the cable gives them 22.2 kWh at 0.20, and the rest of their 66 kWh costs 0.30."""
    results = run_community(cars_beside_a_solar_farm(), "market")
    drivers = results.households[results.households.household != "home-pv"]
    assert drivers.bill_alone.tolist() == pytest.approx([5.86] * 3, abs=0.02)
    assert drivers.saving.tolist() == pytest.approx([4.10] * 3, abs=0.02)
    assert results.summary["missed_kwh"] == NOTHING


@EITHER_SHARING
def test_cars_on_one_phase_share_it(sharing):
    """The voltage allows 8.4 kW, or 101 kWh in the night, and they need 54."""
    cars = [car(name, 18, 6, 18, charge_kw=7.4, bus="1", phase="a") for name in "abc"]
    feeder = chain(0.15, x_per_r=0.2) | {"phases": 3, "zero_sequence_ratio": 4}
    tables = {"feeder": feeder, "vehicle": cars, "household": a_home_each(cars)}
    study = day(24, "2025-06-02 12:00", tariff=buying_at(during(15, 18, 0.2, 0.3)), **tables)
    results = run_community(study, sharing)
    assert (results.summary["missed_kwh"], results.summary["violation_intervals"]) == (NOTHING, 0)
    assert results.households.bill.sum() == pytest.approx(54 * 0.3 - 3 * 8.44 * 0.1, abs=0.05)


@pytest.mark.parametrize("setting", in_tiers(["priority-list", "horizon", "household"], 1))
def test_a_car_that_is_parked_for_days_waits_for_the_cheap_one(setting):
    stay = {"arrival": "2025-03-03 08:00", "departure": "2025-03-07 08:00", "energy_kwh": 36}
    grid = {"buy_price": {"values": [0.3, 0.3, 0.3, 0.05, 0.3], "step_minutes": 1440}}
    cars = [{"name": "car", "charge_kw": 11, "sessions": [stay]}]
    study = day(120, "2025-03-03 00:00", grid=grid, vehicle=cars)
    if setting == "household":
        study["household"] = [{"name": "home", "devices": ["car"]}]
    else:
        study["market"] = {"clearing": setting}
    assert run(study).summary["total_cost"] == pytest.approx(36 / 0.9 * 0.05, abs=0.01)


def test_a_net_metered_household_keeps_the_kwh_that_it_needs_that_evening():
    loads = [
        load(during(18, 22, 5, hours=48), "evening"),
        load(during(10, 14, 5, hours=48), "noon"),
    ]
    study = day(48, source=[pv(5, 10, 14, 48)], load=loads, household=homes(a=["pv", "evening"]))
    study["tariff"] = {"plain": RETAIL} | buying_at(0.3, sell_price=0.03, net_metering=True)
    study["household"].append({"name": "b", "devices": ["noon"], "tariff": "plain"})
    assert run(study).households.saving.min() > -0.005


@pytest.mark.parametrize("sharing", in_tiers(["mid-market", "market"], 1))
def test_and_those_that_it_needs_days_later(sharing):
    clear = [0] * 6 + [1, 13, 29, 47, 63, 76, 84, 86, 82, 71, 57, 40, 22, 8] + [0] * 4
    sun = np.outer([1, 0.8, 0.35, 0.48, 0.77, 1, 0.95] * 2, clear).ravel() / 100
    study = day(
        len(sun),
        "2025-04-01 00:00",
        tariff=buying_at(0.3, sell_price=0, net_metering=True),
        source=[pv(4.5, 0, 0, available=sun.tolist())],
        load=[load(1, "one"), load(1, "other")],
        household=homes(solar=["one", "pv"], plain=["other"]),
    )
    assert run_community(study, sharing).households.saving.min() > -0.005


def test_a_battery_undercuts_a_high_bid_whatever_the_cost_behind_it():
    """Only on the first day can the bid of 1.00 be a surprise."""

    def bidding_one(cost):
        unit = source("unit", 30, b=cost, policy="markup")
        unit["policy_params"] = {"margin": 0, "add": 1 - cost}
        store = battery(capacity_kwh=50, charge_kw=10, discharge_kw=12, soc=0)
        tables = {"load": [load(during(17, 21, 30, 10, 120))], "source": [unit], "storage": [store]}
        return run(day(120, grid={"buy_price": 0.2, "sell_price": 0.05, "limit_kw": 20}, **tables))

    cheap, dear = bidding_one(0.21), bidding_one(0.231)
    assert of(cheap, "battery") == pytest.approx(of(dear, "battery"), abs=1e-6)
    assert sum(of(cheap, "unit")[24:]) == NOTHING
    assert cheap.intervals.price[24:].max() == pytest.approx(0.2 / 0.95**2, abs=0.005)


@pytest.mark.parametrize(("wear_cost", "given_kwh"), [(0.09, 10), (0.11, 0)])
@pytest.mark.parametrize("setting", ["alone", "with a car", "behind a limit"])
def test_a_home_battery_cycles_only_if_the_spread_pays_for_its_wear(setting, wear_cost, given_kwh):
    cars = [car("car", 0, 6, 12)] * (setting != "alone")
    study = day(
        tariff=buying_at(during(0, 6, 0.2, 0.3)),
        load=[load(1)],
        storage=[battery(soc=0, wear_cost=wear_cost, **LOSSLESS)],
        vehicle=cars,
        household=homes(a=["load", "battery"] + ["car"] * len(cars)),
        **({"grid": limited(5)} if setting == "behind a limit" else {}),
    )
    assert run(study).summary["discharge_kwh"] == pytest.approx(given_kwh, abs=0.01)


@pytest.mark.parametrize(("wear_cost", "given_kwh"), [(0.2, 16), (0.22, 0)])
def test_it_stores_for_a_neighbour_only_if_that_pays_for_its_wear(wear_cost, given_kwh):
    """A kWh gains 0.30 - 0.08 / 0.95 ** 2 = 0.211."""
    study = noon_pv_and_evening_load(homes(a=["pv", "battery"], b=["load"]), wear_cost=wear_cost)
    assert run(study).summary["discharge_kwh"] == pytest.approx(given_kwh, abs=0.01)


@pytest.mark.parametrize(("wear_cost", "given_kwh"), [(0.09, 6), (0.11, 0)])
def test_a_car_feeds_its_home_only_if_that_pays_for_its_wear(wear_cost, given_kwh):
    cars = [car("car", 0, 12, 5, discharge_kw=5, wear_cost=wear_cost, **LOSSLESS)]
    tables = {"load": [load(1)], "vehicle": cars, "household": homes(a=["load", "car"])}
    results = run(day(tariff=buying_at(during(6, 12, 0.2, 0.3)), **tables))
    assert np.clip(of(results, "car"), 0, None).sum() == pytest.approx(given_kwh, abs=0.01)


@pytest.mark.parametrize(("min_up_h", "night_kwh"), [(1, 18), (4, 3)])
@pytest.mark.parametrize("rule", in_tiers(["priority-list", "horizon"], 1))
def test_a_battery_keeps_room_for_the_rest_of_a_units_minimum_run(rule, min_up_h, night_kwh):
    """The peak at 10:00 needs the unit, which cannot start sooner. Nobody wants its further kWh."""
    study = day(
        grid={"buy_price": during(0, 6, 0.1, 0.3), "sell_price": 0, "limit_kw": 10},
        market={"clearing": rule, "spinning_reserve": 0},
        load=[load(during(10, 11, 15), "peak"), load(during(18, 23, 3), "evening")],
        source=[
            source("unit", 5, b=0.5, p_min_kw=5, min_up_h=min_up_h, available=during(10, 24, 1))
        ],
        storage=[battery(capacity_kwh=18, discharge_kw=3, soc=0, **LOSSLESS)],
    )
    least = night_kwh * 0.1 + min_up_h * 5 * 0.5 + 7 * 0.3
    assert run(study).summary["total_cost"] == pytest.approx(least, abs=0.01)


@pytest.mark.parametrize(("min_up_h", "gain"), [(2, 0.5), (4, 0)])
def test_a_homes_generator_starts_only_if_its_whole_minimum_run_pays(min_up_h, gain):
    """It gains 1.00 in the dear hour, and loses 0.50 in each other one."""
    unit = source("unit", 5, b=0.3, p_min_kw=5, min_up_h=min_up_h)
    tables = {"load": [load(5)], "source": [unit], "household": homes(a=["load", "unit"])}
    study = day(tariff=buying_at(during(10, 11, 0.5, 0.2)), **tables)
    assert community_cost(study, run(study)) == pytest.approx(25.5 - gain, abs=0.01)
