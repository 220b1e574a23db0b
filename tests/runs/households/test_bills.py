"""A device's part of a bill, bills in an outage, and what a run says of a misleading saving."""

import numpy as np
import pytest

from mgcc.runs import load_scenario, run
from mgcc.runs.results import recorded
from mgcc.runs.results.figures.warnings import run_warnings
from support.scenarios import battery, load, of, source, tables
from support.seeds import in_tiers
from support.terminal import mgcc

HOUR = np.arange(24)
NOON, EVENING = 1.0 * ((HOUR >= 10) & (HOUR < 14)), 1.0 * ((HOUR >= 18) & (HOUR < 22))
GRID = {"buy_price": 0.11, "sell_price": 0.07}


def day(homes, tariff=None, grid=GRID, **others):
    settings = tables(
        grid=grid,
        tariff={"retail": {"buy_price": 0.3, "sell_price": 0.08, **(tariff or {})}},
        household=[{"name": h, "devices": owned, "tariff": "retail"} for h, owned in homes.items()],
        **others,
    )
    return load_scenario(settings | {"time": settings["time"] | {"steps": 24, "step_minutes": 60}})


def pv(p_max_kw):
    return source("pv", p_max_kw, kind="pv", available=NOON)


def by_agent(results, column="payment"):
    return results.bills.set_index("agent")[column]


def test_a_home_batterys_profit_is_what_it_saves():
    """It takes 12 kWh that would earn 0.08, and gives 10.83 kWh that would cost 0.30."""
    store = battery(capacity_kwh=20, soc=0)
    homes = {"home": ["pv", "battery", "load"]}
    results = run(day(homes, source=[pv(3)], storage=[store], load=[load(3 * EVENING)]))
    profit = by_agent(results, "profit")[["load", "pv", "battery", "home"]]
    assert profit.tolist() == pytest.approx([-3.6, 0.96, 12 * 0.95**2 * 0.3 - 0.96, 0])
    assert of(results, "battery", "payment")[10:14] == pytest.approx([-0.24] * 4)


TARIFFS = {
    "peak": ({"peak_price": 30, "peak_minutes": 120}, {}),
    "tiers": ({"tier": [{"above_kwh": 300, "buy_price": 0.45}]}, {}),
    "net metering": ({"net_metering": True, "peak_price": 30}, {}),
    "minimum": ({"minimum_per_month": 150, "fixed_per_month": 20}, {}),
    "no export": ({}, {"household.home.export_limit_kw": 0.5}),
}


@pytest.mark.parametrize("kind", in_tiers(list(TARIFFS), 2))
def test_each_kind_of_device_is_billed_what_a_run_without_it_shows(kind):
    tariff, overrides = TARIFFS[kind]
    devices = {
        "load": [load(0.5 + 3 * EVENING)],
        "source": [pv(4)],
        "storage": [battery("one", soc=0, capacity_kwh=3), battery("two", soc=0, capacity_kwh=3)],
    }
    bills = []
    for count in (1, 2, 3):
        present = dict(list(devices.items())[:count])
        names = [device["name"] for table in present.values() for device in table]
        results = run(day({"home": names}, tariff, **present).with_overrides(overrides))
        bills.append(results.households.bill[0])
    payment = by_agent(results)
    assert payment["one"] > 0.1
    parts = [payment["load"] + payment["home"], payment["pv"], payment["one"] + payment["two"]]
    assert parts == pytest.approx(-np.diff(bills, prepend=0))


def test_local_energy_goes_to_the_load_before_a_car():
    """The neighbour's 2 kW cost 0.19 and a fee, and the car's 3 kW come from the retailer."""
    car = {"name": "car", "arrival": "10:00", "departure": "14:00", "energy_kwh": 12}
    scenario = day(
        {"buyer": ["load", "car"], "seller": ["pv"]},
        {"local_fee": 0.02},
        community={"sharing": "mid-market"},
        load=[load(2 * NOON)],
        vehicle=[car | {"charge_kw": 3, "charge_efficiency": 1}],
        source=[pv(2)],
    )
    payment = by_agent(run(scenario))[["load", "car", "buyer", "pv"]]
    assert payment.tolist() == pytest.approx([-8 * 0.19, -12 * 0.3, -8 * 0.02, 8 * 0.19])


def outage(sharing, homes, **others):
    return day(
        homes,
        {"local_fee": 0.05},
        load=[load(1, "load-a"), load(2, "load-b"), load(3, "load-c")],
        outage=[{"start": "2025-06-02 00:00", "duration_h": 4}],
        community={"sharing": sharing},
        **others,
    )


def battery_in_outage(sharing):
    homes = {"a": ["load-a", "battery"], "b": ["load-b"], "c": ["load-c"]}
    return outage(sharing, homes, storage=[battery(soc=1, soc_final=0)])


@pytest.mark.parametrize("sharing", ["none", "mid-market", "market"])
def test_without_a_market_an_outage_is_billed_at_the_tariff(sharing):
    """The battery gives 9.5 kWh, which the loads share as 1 to 2 to 3."""
    results = run(battery_in_outage(sharing))
    households = results.households
    expected = [0.3 * (20 - 9.5 * 5 / 6), 0.3 * (40 + 9.5 / 3), 0.3 * (60 + 9.5 / 2)]
    assert households.bill_alone.tolist() == pytest.approx(expected)
    price = 10 if sharing == "market" else 0.3
    assert (households.outage_bill / price).tolist() == pytest.approx([-9.5 * 5 / 6, 9.5 / 3, 4.75])
    assert by_agent(results)["battery"] == pytest.approx(9.5 * price)
    assert results.bills.payment.sum() == pytest.approx(0)
    if sharing != "market":
        assert households.bill.tolist() == pytest.approx(expected)


def test_the_summary_shows_what_an_outage_cost_in_the_market(tmp_path):
    run(battery_in_outage("market"), out=tmp_path, report=False)
    assert "in outages they paid 79.17 and earned 79.17" in mgcc("run", "--resume", tmp_path).stdout


@pytest.mark.parametrize("pricing", ["uniform", "pay-as-bid"])
def test_a_generator_of_no_household_is_paid_the_tariff_for_what_households_take(pricing):
    units = [source("cheap", 4, b=0.4), source("dear", 4, b=0.6)]
    homes = {"b": ["load-b"], "c": ["load-c", "load-a"]}
    results = run(outage("none", homes, source=units, market={"pricing": pricing}))
    assert results.households.bill.tolist() == pytest.approx([14.4, 28.8])
    payment = by_agent(results)
    assert payment["cheap"] + payment["dear"] == pytest.approx(24 * 0.3)
    assert payment["retailer"] == pytest.approx(120 * (0.3 - 0.11))


def community_battery(homes=None, soc=0, **others):
    return day(
        {"b": ["load"], **(homes or {})},
        grid={"buy_price": 0.08 + 0.03 * EVENING},
        storage=[battery(capacity_kwh=20, charge_kw=4, discharge_kw=4, soc=soc, soc_final=0)],
        load=[load(5 * EVENING)],
        **others,
    )


def test_a_battery_that_resells_the_grids_energy_is_named(tmp_path, monkeypatch):
    summary = run(community_battery()).summary
    assert summary["resold_kwh"] == {"battery": pytest.approx(16)}
    (warning,) = run_warnings(summary)
    assert warning.startswith("'battery' resold at least 16.0 kWh of the grid's energy")
    monkeypatch.setattr(recorded, "CHUNK_STEPS", 5)
    chunked = run(community_battery(), out=tmp_path, report=False).summary
    assert chunked["resold_kwh"] == pytest.approx(summary["resold_kwh"])


@pytest.mark.parametrize(("soc", "resold_kwh"), [(0.5, 16 - 9.5), (1, 0)])
def test_its_first_charge_is_no_resale_even_if_it_is_refilled(soc, resold_kwh):
    scenario = community_battery(soc=soc).with_overrides({"storage.battery.soc_final": 0.3})
    assert run(scenario).summary["resold_kwh"].get("battery", 0) == pytest.approx(resold_kwh)


def test_a_car_that_resells_it_is_named_too():
    car = {"name": "car", "arrival": "08:00", "departure": "23:00", "energy_kwh": 5}
    grid = {"buy_price": 0.05 + 0.2 * EVENING}
    cars = [car | {"charge_kw": 11, "discharge_kw": 2}]
    results = run(day({"b": ["load"]}, grid=grid, vehicle=cars, load=[load(5 * EVENING)]))
    assert results.summary["resold_kwh"] == {"car": pytest.approx(8)}


def at_noon(view):
    hour = view.time.hour
    return view.truthful.replace(
        charge_price=0.2 * NOON[hour] - 0.01, discharge_price=1 - 0.99 * EVENING[hour]
    )


@pytest.mark.parametrize(
    ("changes", "overrides"),
    [
        ({"source": [pv(5)]}, {}),
        ({"source": [pv(5)], "homes": {"a": ["pv"]}}, {}),
        ({}, {"tariff.retail.buy_price": (0.08 + 0.03 * EVENING).tolist()}),
    ],
    ids=["a plant's PV", "a household's PV", "no tariff to avoid"],
)
def test_other_energy_is_no_resale(changes, overrides):
    results = run(community_battery(**changes).with_overrides(overrides), {"battery": at_noon})
    assert results.summary["discharge_kwh"] > 14
    assert results.summary["resold_kwh"] == {}


def never_charging(view):
    """This holds only in the first simulation, as the second takes the car as truthful."""
    return view.truthful.replace(charge_kw=0.0, discharge_kw=0.0)


def cars(sharing, energy_kwh):
    car = {"name": "car", "arrival": "08:00", "departure": "12:00", "energy_kwh": energy_kwh}
    homes, vehicles = {"a": ["car"], "b": ["load"]}, [car | {"charge_kw": 3}]
    return day(homes, vehicle=vehicles, load=[load(1)], community={"sharing": sharing})


def test_a_difference_in_service_is_priced_and_warned_of():
    """The car lacks 9 kWh, which are 10 kWh at its plug, at half of the price of lost load."""
    results = run(cars("market", 9), {"car": never_charging})
    row = results.households.iloc[0]
    assert (row.shortfall_kwh, row.shortfall_kwh_alone) == pytest.approx((10, 0))
    assert results.households.service_value.tolist() == pytest.approx([-50, 0])
    assert "for 1 household, bill_alone is not for the same" in str(
        list(run_warnings(results.summary))
    )


@pytest.mark.parametrize("sharing", ["market", "none"])
def test_the_same_shortfall_in_both_simulations_is_no_difference(sharing):
    """An outage leaves the car 2 of its 4 hours, and the building cold."""
    pump = {"name": "pump", "p_max_kw": 3, "loss_kw_per_k": 0.3, "mass_kwh_per_k": 1}
    changes = {
        "outage": [{"start": "2025-06-02 08:00", "duration_h": 2}],
        "heat_pump": [pump | {"outdoor_c": 0}],
        "household.b.devices": ["load", "pump"],
    }
    results = run(cars(sharing, 9).with_overrides(changes))
    households = results.households
    assert households.shortfall_kwh[0] == pytest.approx(4)
    assert households.shortfall_kwh[1] > 1
    assert households.shortfall_kwh_alone.tolist() == pytest.approx(list(households.shortfall_kwh))
    assert results.summary["community"]["served_otherwise"] == 0
