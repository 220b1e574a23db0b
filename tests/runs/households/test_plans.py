"""What a household does behind its meter, against an independent optimum and closed forms."""

import numpy as np
import pytest

from mgcc.runs import load_scenario, run
from support import oracle
from support.communities import KINDS, random_community
from support.scenarios import battery, chain, load, of, source, tables
from support.seeds import in_tiers, seeds

ALONE = {"community.sharing": "none"}
WITH_BATTERIES = (0.7, 1, 0.4, 0)


def home(steps, tariff, overrides=None, household=None, **devices):
    names = [own["name"] for group in devices.values() for own in group]
    settings = tables(
        steps=steps,
        grid={"buy_price": 0.1, "sell_price": 0.05},
        tariff={"own": tariff},
        household=[{"name": "home", "devices": names, "tariff": "own", **(household or {})}],
        **devices,
    )
    return run(load_scenario(settings, overrides))


def lossless(**others):
    return battery(charge_efficiency=1, discharge_efficiency=1, **others)


def pv(available, size_kw=10):
    return source("pv", size_kw, kind="pv", available=available)


@pytest.mark.parametrize("seed", seeds(1, 30, in_ci=4))
def test_a_plan_is_within_a_per_cent_of_the_optimum_across_the_turn_of_a_month(seed):
    settings = random_community(seed, 2, 5, seed % 3 > 0, "2025-04-28", chances=WITH_BATTERIES)
    for household in settings["household"] if seed % 4 == 3 else ():
        household["export_limit_kw"] = 1.5
    results = run(load_scenario(settings, ALONE))
    least = list(oracle.optimum(settings, sharing="none").bills.values())
    assert results.households.bill.tolist() == pytest.approx(least, rel=0.01, abs=1e-3)
    assert results.summary["missed_kwh"] == 0


@pytest.mark.parametrize("seed", in_tiers([2, 20, 22], 0, in_ci=1))
def test_so_is_one_over_a_whole_month_with_a_peak_charge(seed):
    settings = random_community(seed, 3, 30, True, "2025-04-12", chances=WITH_BATTERIES)
    households = run(load_scenario(settings, ALONE)).households
    least = list(oracle.optimum(settings, sharing="none").bills.values())
    assert households.bill.tolist() == pytest.approx(least, rel=0.01)


def test_a_battery_follows_its_tariff_and_not_the_grid():
    results = home(
        4,
        {"buy_price": [0.2, 0.4, 0.4, 0.2], "sell_price": 0},
        {"grid.buy_price": [0.9, 0.1, 0.1, 0.9]},
        load=[load(2)],
        storage=[lossless(soc=0)],
    )
    assert of(results, "battery") == pytest.approx([-4, 2, 2, 0])
    assert results.households.bill[0] == pytest.approx(0.25 * 8 * 0.2)


def test_own_generation_is_used_first_and_stored_for_later():
    results = home(
        3,
        {"buy_price": 0.3, "sell_price": 0.08},
        load=[load(2)],
        source=[pv([0.8, 0, 0])],
        storage=[lossless(soc=0)],
    )
    assert results.meters.import_kw.tolist() == [0, 0, 0]
    assert results.meters.export_kw.sum() == pytest.approx(2)
    row = results.households.iloc[0]
    assert (row.self_consumption, row.self_sufficiency) == pytest.approx((0.75, 1))


def test_a_peak_that_is_paid_already_is_not_shaved_again():
    """The empty battery cannot shave the first 6 kW, so the later 5 kW cost nothing more."""
    results = home(
        8,
        {"buy_price": 0.3, "peak_price": 900},
        load=[load([6, 1, 1, 1, 5, 1, 1, 8])],
        storage=[battery(soc=0)],
    )
    assert of(results, "battery")[4] == 0
    assert of(results, "battery")[7] == pytest.approx(2, abs=1e-3)
    assert results.households.peak_kw[0] == pytest.approx(6, abs=1e-3)


@pytest.mark.slow
def test_a_later_plan_knows_of_the_peak_that_is_paid():
    day = [1] * 72 + [5] * 4 + [1] * 20
    results = home(
        192,
        {"buy_price": 0.3, "peak_price": 900},
        {"forecast.method": "yesterday"},
        load=[load([6, *day[1:], *day])],
        storage=[battery(soc=0)],
    )
    assert max(map(abs, of(results, "battery")[100:])) == 0


def test_when_one_store_leaves_the_plan_the_other_plans_anew():
    """The car passes up the cheap interval, so the battery keeps its kWh for the dear one."""
    car = {"name": "car", "arrival": "00:00", "departure": "00:45", "energy_kwh": 2}
    results = home(
        3,
        {"buy_price": [0.1, 0.4, 0.5], "sell_price": 0},
        {"hand_bid": [{"agent": "car", "interval": 0, "bid": {"charge_kw": 0}}]},
        vehicle=[car | {"charge_kw": 4, "charge_efficiency": 1}],
        storage=[lossless(capacity_kwh=1, soc=1, soc_final=0)],
    )
    assert of(results, "battery") == pytest.approx([0, 0, 4])


def test_no_peak_charge_is_worth_lost_load_or_an_empty_car():
    car = {"name": "car", "arrival": "00:15", "departure": "00:30", "energy_kwh": 1.8}
    results = home(
        96,
        {"buy_price": 0.3, "peak_price": 5000},
        load=[load([1] * 50 + [9] + [1] * 45)],
        vehicle=[car | {"charge_kw": 11}],
    )
    assert results.summary["missed_kwh"] == results.summary["unserved_kwh"] == 0


@pytest.mark.parametrize("forecast", ["perfect", "persistence"])
def test_a_feed_in_cap_holds_on_the_real_weather(forecast):
    results = home(
        4,
        {"buy_price": 0.3, "sell_price": 0.08},
        {"forecast.method": forecast},
        {"export_limit_kw": [3, 3, 0, 9]},
        load=[load(1)],
        source=[pv([0.2, 0.9, 0.9, 0.5])],
    )
    assert results.meters.export_kw.tolist() == pytest.approx([1, 3, 0, 4])
    assert results.households.curtailed_kwh[0] == pytest.approx((5 + 8) / 4)


def test_a_battery_keeps_its_room_for_what_a_cap_would_curtail():
    results = home(
        4,
        {"buy_price": 0.3, "sell_price": 0.08},
        household={"export_limit_kw": 5},
        load=[load([0, 0, 4, 0])],
        source=[pv([0.5, 0.9, 0, 0])],
        storage=[lossless(soc=0, capacity_kwh=1)],
    )
    assert of(results, "battery") == pytest.approx([0, -4, 4, 0])
    assert results.summary["curtailed_kwh"] == pytest.approx(0)


def test_an_import_limit_dims_the_car_first_and_then_cuts_load():
    car = {"name": "car", "arrival": "00:00", "departure": "01:00", "charge_kw": 11}
    results = home(
        4,
        {"buy_price": [0.1, 0.2, 0.3, 0.4]},
        household={"import_limit_kw": [4, 1.5, 4, 20]},
        load=[load(2)],
        vehicle=[car | {"energy_kwh": 2, "charge_efficiency": 1}],
    )
    assert of(results, "car") == pytest.approx([-2, 0, -2, -4])
    assert of(results, "load", "unserved_kw") == pytest.approx([0, 0.5, 0, 0])


def test_a_generator_and_a_block_answer_to_the_tariff():
    results = home(
        3,
        {"buy_price": [0.15, 0.3, 0.6], "sell_price": 0},
        load=[load([4, 4, 8], bids=[{"share": 0.25, "price": 0.5}])],
        source=[source("generator", 5, b=0.18, c=0.1, p_min_kw=2)],
    )
    assert of(results, "generator") == pytest.approx([0, 4, 5])
    assert of(results, "load", "shed_kw") == pytest.approx([0, 0, 2])


@pytest.mark.parametrize("forecast", ["perfect", "persistence"])
def test_what_volt_watt_cuts_is_reported_for_the_household_and_not_paid(forecast):
    results = home(
        2,
        {"buy_price": 0.3, "sell_price": 0.1},
        {"forecast.method": forecast, "feeder": chain(1.0) | {"redispatch": False}},
        source=[pv([1, 0.9], 20) | {"bus": "1", "volt_watt": "ieee-1547"}],
    )
    row = results.households.iloc[0]
    assert row.volt_watt_kwh > 2
    assert row.export_kwh + row.volt_watt_kwh == pytest.approx(9.5)
    assert row.bill == pytest.approx(-0.1 * row.export_kwh)


def test_pv_is_not_exported_at_a_negative_price():
    results = home(2, {"buy_price": 0.3, "sell_price": [0, -0.1]}, load=[load(1)], source=[pv(1)])
    assert results.meters.export_kw.tolist() == [9, 0]


@pytest.mark.parametrize("sharing", in_tiers(["none", "market"], 1))
@pytest.mark.parametrize("seed", seeds(1, 10, in_ci=2))
def test_cars_that_all_want_the_last_cheap_hour_share_a_limit_and_leave_full(seed, sharing):
    settings, rng = (
        random_community(seed, 8, chances=(0.3, 0.3, 0.9, 0.2)),
        np.random.default_rng(seed),
    )
    for car in settings["vehicle"]:
        car |= {"arrival": f"{rng.integers(16, 21)}:00", "departure": f"0{rng.integers(5, 8)}:00"}
        car |= {"energy_kwh": rng.uniform(10, 25), "charge_kw": 11}
    day = np.append(np.linspace(0.25, 0.15, 7), np.full(17, 0.35))
    settings["tariff"]["retail"]["buy_price"] = np.tile(day, 2).repeat(4)
    unlimited = run(load_scenario(settings, ALONE)).intervals.grid_kw.max()
    if seed % 2:
        settings["grid"]["limit_kw"] = rng.uniform(22, 32)
    else:
        line = {"r_ohm": 0.17, "x_ohm": 0.02, "max_i_a": 50}
        settings["feeder"] = {
            "v_min_pu": 0.95,
            "bus": [{"name": name} for name in "abc"],
            "line": [{"from_bus": a, "to_bus": b, **line} for a, b in ("ab", "bc")],
        }
        for device in (own for kind in KINDS for own in settings[kind]):
            device["bus"] = "bc"[int(device["name"][-1]) % 2]
    results = run(load_scenario(settings, {"community.sharing": sharing}))
    assert results.intervals.grid_kw.max() < min(unlimited - 10, 35)
    for figure in ("missed_kwh", "unserved_kwh", "discomfort_kh", "violation_intervals"):
        assert results.summary[figure] == 0
