"""What a run costs the owners of its devices, against bills that are worked out by hand."""

import numpy as np
import pytest

from mgcc.runs import load_scenario, run
from mgcc.runs.results.figures.summary import Totals
from support.scenarios import battery, chain, load, source, tables

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}


def shop(devices=("load",), hours=4, tariff=None, **others):
    """It takes 10 kW and pays 0.30 for a kWh, for which its retailer pays 0.10."""
    settings = tables(
        grid={"buy_price": 0.1, "sell_price": 0.04},
        tariff={"retail": {"buy_price": 0.3, "sell_price": 0.05} | (tariff or {})},
        load=[load(10)],
        household=[{"name": "shop", "devices": list(devices), "tariff": "retail"}],
    )
    time = {"start": "2025-06-02", "steps": hours, "step_minutes": 60}
    return settings | {"time": time} | others


def cost(settings):
    return run(settings).summary["owners_cost"]


def test_it_has_the_bill_the_fuel_and_the_capital():
    engine = source("engine", 4, 0.2, capital={"per_kw": 876, "life_years": 1})
    settings = shop(["load", "engine"], tariff={"fixed_per_month": 180}, source=[engine])
    summary = run(settings).summary
    assert summary["owners_cost"] == pytest.approx(24 * 0.3 + 1 + 16 * 0.2 + 1.6)
    assert summary["owners_cost_per_kwh"] == pytest.approx(13 / 40)


def test_the_retailer_bears_the_losses_and_the_imbalance_of_its_customers():
    loads, forecast = [load([10, 4, 12, 6], bus="1")], {"method": "persistence"}
    summary = run(shop(load=loads, feeder=chain(0.3), forecast=forecast)).summary
    assert min(summary["loss_cost"], summary["imbalance_cost"]) > 0.01
    assert summary["owners_cost"] == pytest.approx(32 * 0.3)


@pytest.mark.parametrize(("soc", "soc_final"), [(1, 0), (0, 1)])
def test_a_battery_gains_nothing_by_ending_emptier_or_fuller(soc, soc_final):
    store = battery(soc=soc, soc_final=soc_final, **LOSSLESS)
    if soc:  # it would rather keep its charge
        store |= {"policy": "threshold", "policy_params": {"charge_below": 0, "discharge_above": 0}}
    summary = run(shop(["load", "battery"], storage=[store])).summary
    assert abs(summary["stored_change_kwh"]) > 5
    assert summary["owners_cost"] == pytest.approx(40 * 0.3)


def test_a_stored_surplus_is_worth_only_what_its_export_would_earn():
    store, pv = battery(soc=0, soc_final=1, **LOSSLESS), source("pv", 12.5, kind="pv")
    summary = run(shop(["load", "battery", "pv"], storage=[store], source=[pv])).summary
    assert summary["community"]["bill"] == pytest.approx(0)
    assert summary["owners_cost"] == pytest.approx(-10 * 0.05)


def test_charging_that_is_put_off_beyond_the_run_costs_the_tariffs_price():
    session = {"arrival": "2025-06-02 00:00", "departure": "2025-06-02 08:00", "energy_kwh": 20}
    car = {"name": "car", "charge_kw": 4, "charge_efficiency": 1, "sessions": [session]}
    settings = shop(["load", "car"], vehicle=[car])
    early, late = (
        run(settings | {"demand": {"flexible": flexible}}).summary for flexible in (False, True)
    )
    assert early["pending_cost"] != 0
    assert early["owners_cost"] == pytest.approx(late["owners_cost"])


@pytest.mark.parametrize("sharing", ["none", "market"])
def test_a_plant_outside_households_counts_with_what_it_saves(sharing):
    """It spares the grid 0.10 a kWh, or by local trade it spares the shop 0.30."""
    settings = shop(source=[source("plant", 4, 0.02)], community={"sharing": sharing})
    saved = 0.3 if sharing == "market" else 0.1
    assert cost(settings) == pytest.approx(40 * 0.3 - 16 * (saved - 0.02))


def test_a_shortage_does_not_pay_the_plant_that_is_too_small_to_end_it():
    settings = shop(grid={"buy_price": 0.1, "limit_kw": 5}, community={"sharing": "none"})
    settings["market"]["lost_load_price"] = 5
    small, enough = (cost(settings | {"source": [source("plant", kw, 0.2)]}) for kw in (4, 6))
    assert small == pytest.approx(36 * 0.3 + 16 * (0.2 - 0.1) + 4 * 5)
    assert enough == pytest.approx(40 * 0.3 + 20 * (0.2 - 0.1))


def test_on_an_island_only_the_standing_charges_are_added():
    settings = shop(tariff={"fixed_per_month": 180}, source=[source("diesel", 20, 0.4, c=2)])
    del settings["grid"]
    assert cost(settings) == pytest.approx(40 * 0.4 + 4 * 2 + 1)


def test_what_is_paid_to_neighbours_in_an_outage_cancels():
    outage = {"of": "grid", "start": "2025-06-02 00:00", "duration_h": 2}
    summary = run(shop(source=[source("diesel", 20, 0.4)], outage=[outage])).summary
    assert summary["islanded_intervals"] == 2
    assert summary["owners_cost"] == pytest.approx(20 * 0.4 + 20 * 0.3)


@pytest.mark.parametrize("devices", [[], ["load"], ["load", "pv"]])
def test_at_the_grids_prices_it_is_the_adjusted_cost_with_capital(devices):
    rng = np.random.default_rng(0)
    settings = shop(
        hours=12,
        grid={"buy_price": rng.uniform(0.1, 0.4, 12), "sell_price": 0.04},
        source=[source("pv", 25, kind="pv", available=rng.random(12))],
        storage=[battery(capital={"per_kwh": 300, "life_years": 10})],
        household=[{"name": "shop", "devices": devices}] * bool(devices),
    )
    summary = run(settings).summary
    assert summary["owners_cost"] == pytest.approx(
        summary["adjusted_cost"] + summary["capital_cost"]
    )


def test_it_does_not_depend_on_the_stretches_in_which_a_run_is_summed_up():
    tariff = {"buy_price": np.random.default_rng(1).uniform(0.1, 0.4, 30)}
    scenario = load_scenario(shop(["load", "battery"], 30, tariff, storage=[battery(soc_final=1)]))
    results, totals = run(scenario), Totals(scenario)
    for start, stop in ((0, 20), (20, 29), (29, 30)):
        totals.add(results._store._history.between(start, stop))
    assert totals.summary()["owners_cost"] == pytest.approx(results.summary["owners_cost"])
