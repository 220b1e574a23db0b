"""The parts of the total cost, and the surpluses, against closed forms.

The feeder is one resistance R at 400 V. Drawing P through it leaves v per unit at its end, where
P = v · (1 - v) · 400² / R, and loses (1 - v)² · 400² / R.
"""

import math

import pytest

from mgcc.runs.cli.run_summary import describe_run
from support.feeders import two_bus_voltage_pu
from support.scenarios import battery, chain, load, of, simulate, source
from support.worked_bills import (
    PAY_AS_BID,
    PREVENT,
    bidding,
    bill,
    blocks,
    dictated,
    hourly,
    store_bidding,
    vehicle,
)

GRID = {"buy_price": 0.2, "sell_price": 0.05}
LINE = chain(0.4, x_per_r=0)
DEARER = {"unit": bidding(b=0.6)}  # it is paid by its bid, and costs what it really does
BOILER = {"name": "boiler", "heat_max_kw": 25, "cost_per_kwh": 0.04}


def loss_kw(drawn_kw):
    v_pu = (1 + math.sqrt(1 - drawn_kw / 100)) / 2
    return 400 * (1 - v_pu) ** 2


def unit(p_max_kw, b, bus=1, **others):
    return source("unit", p_max_kw, b, bus=bus, q_max_kvar=0, **others)


@pytest.mark.parametrize(("load_kw", "price"), [(15, 0.2), (2, 0.05)])
def test_losses_cost_the_price_of_the_way_that_the_exchange_goes(load_kw, price):
    results = simulate(feeder=LINE, source=[unit(8, 0.01)], load=[load(load_kw, bus=1)], grid=GRID)
    cost = price * loss_kw(load_kw - 8)
    assert hourly(results, "loss_cost", "redispatch_cost", "security_cost") == [cost, 0, 0]
    assert bill(results, "load") == {"energy": -load_kw * price, "losses": -cost}
    assert bill(results, "operator") == {"energy": -cost, "losses": cost}


def test_losses_that_turn_an_export_into_an_import_cost_both_prices():
    agents = {"source": [unit(15.2, 0.01, bus=0)], "load": [load(15, bus=1)]}
    results = simulate(feeder=LINE, grid=GRID, **agents)
    assert hourly(results, "loss_cost") == [0.2 * 0.05 + (loss_kw(15) - 0.2) * 0.2]


@pytest.mark.parametrize("market", [{}, PAY_AS_BID])
def test_an_island_buys_its_losses_at_the_price_that_loads_pay(market):
    sources = [unit(30, 0.3, bus=0), source("cheap", 10, 0.1, bus=0)]
    results = simulate(market=market, feeder=LINE, source=sources, load=[load(15, bus=1)])
    lost_kw = results.intervals.loss_kw[0]
    assert lost_kw == pytest.approx(loss_kw(15), rel=1e-3)
    price = (10 * 0.1 + (5 + lost_kw) * 0.3) / (15 + lost_kw) if market else 0.3
    assert bill(results, "load") == {"energy": -15 * price, "losses": -lost_kw * price}
    assert bill(results, "operator") == {"energy": -lost_kw * price, "losses": lost_kw * price}


def test_only_what_consumers_take_shares_the_losses(tmp_path):
    both_ways = {"bus": 1, "departure": "06:00", "discharge_kw": 7}
    results = simulate(
        dictated(tmp_path, stores_kw=[-5, -0.25, 0.5]),
        feeder=LINE,
        storage=[battery(bus=1)],
        vehicle=[vehicle("car", **both_ways), vehicle("van", **both_ways)],
        load=[load(0.5, bus=1)],
        grid=GRID,
        policies={"car": store_bidding(1, 2, 0.5), "van": store_bidding(0, 0, 0.5)},
    )
    cost = 0.2 * loss_kw(5.25)
    assert (4 * results.bills.losses).tolist() == pytest.approx(
        [0, -cost / 3, 0, -2 * cost / 3, 0, cost]
    )


def test_with_no_consumer_the_operator_bears_the_losses():
    results = simulate(feeder=LINE, source=[unit(8, 0.01)], load=[load(0, bus=1)], grid=GRID)
    assert bill(results, "load") == {}
    assert bill(results, "operator") == {"energy": -0.05 * loss_kw(-8)}


def test_redispatch_costs_what_the_unit_adds_less_the_import_and_losses_that_it_saves(central_rule):
    """At 0.95 pu the line delivers 19 kW and loses 1, so the unit has to give 11."""
    sources = [unit(30, 0.5, start_cost=0.1), source("near", 2, 0.1, bus=0)]
    agents = {"source": sources, "load": [load(30, bus=1)]}
    results = simulate(central_rule, feeder=LINE, grid=GRID, policies=DEARER, **agents)
    (p_kw,) = of(results, "unit", "redispatch_kw")
    assert p_kw == pytest.approx(11, abs=0.05)
    saved_kw = p_kw + loss_kw(30) - loss_kw(30 - p_kw)
    assert hourly(results, "redispatch_cost") == [0.5 * p_kw + 0.4 - 0.2 * saved_kw]
    assert bill(results, "unit") == {"energy": 0.2 * p_kw, "make_whole": 0.4 * p_kw + 0.4}
    assert results.summary["security_cost"] == 0


def test_security_costs_the_unit_that_it_starts_less_the_import_that_it_saves():
    """PV alone cannot hold an island. The unit has only one output."""
    sources = [
        source("unit", 20, 0.5, p_min_kw=20, start_cost=0.1),
        source("pv", 2, 0.1, kind="pv"),
    ]
    agents = {"source": sources, "load": [load(22)]}
    results = simulate(security=PREVENT, grid=GRID, policies=DEARER, **agents)
    assert results.intervals.status[0] == "secured"
    assert hourly(results, "security_cost", "redispatch_cost") == [20 * (0.5 - 0.2) + 0.4, 0]
    assert bill(results, "unit") == {"energy": 20 * 0.2, "make_whole": 20 * (0.6 - 0.2) + 0.4}


def test_the_grid_only_cost_buys_all_load_and_makes_all_heat_in_boilers():
    results = simulate(
        source=[source("chp", 30, 0.01, heat_ratio=1)],
        storage=[battery(energy_value=1)],
        load=[load(20, power_factor=0.8, shed=blocks((0.5, 0.01)))],
        vehicle=[vehicle()],
        boiler=[BOILER],
        heat_load=[{"name": "pool", "heat_kw": 30}],
        grid=GRID | {"reactive_price": 0.01, "limit_kw": 12},
    )
    expected = (20 + 2) * 0.2 + 15 * 0.01 + 25 * 0.04 + 5 * 1
    assert hourly(results, "grid_only_cost", "grid_only_loss_cost") == [expected, 0]


def test_the_grid_only_cost_has_the_losses_of_a_feeder_that_carries_all_load():
    coolers = {"name": "coolers", "bus": 1, "p_kw": 10, "depth": 0.5, "max_h": 1}
    results = simulate(
        feeder=chain(0.4, x_per_r=0.5),
        source=[unit(15, 0.01)],
        storage=[battery(energy_value=1, bus=1)],
        load=[load(8, bus=1, power_factor=0.8)],
        curtailable=[coolers | {"power_factor": 0.8}],
        curtail=[{"start": "2025-06-02 00:00", "duration_h": 1, "limit_kw": 0}],
        vehicle=[vehicle(bus=1)],
        grid=GRID | {"reactive_price": 0.01},
    )
    assert of(results, "coolers", "shed_kw") == [5]
    lost_kw = 0.4 * (20**2 + 13.5**2) / (400 * two_bus_voltage_pu(0.4, 0.2, 20, 13.5)) ** 2 * 1000
    expected = (20 + lost_kw) * 0.2 + (13.5 + lost_kw / 2) * 0.01
    assert hourly(results, "grid_only_cost", "grid_only_loss_cost") == [expected, lost_kw * 0.2]


def test_the_grid_only_cost_leaves_out_losses_that_have_no_solution():
    agents = {"source": [unit(120, 0.01)], "load": [load(120, bus=1)]}
    results = simulate(feeder=LINE, grid=GRID | {"reactive_price": 0.01}, **agents)
    assert hourly(results, "grid_only_cost", "grid_only_loss_cost") == [120 * 0.2, 0]


def test_with_the_grid_only_an_outage_loses_all_load_and_an_island_has_no_such_cost():
    feeder = chain(0.4, 0.4, x_per_r=0)
    feeder["line"][1]["closed"] = False
    loads = [load(8, bus=1), load(3, "cut off", bus=2)]
    agents = {"feeder": feeder, "source": [unit(20, 0.1)], "load": loads}
    outage = [{"start": "2025-06-02 00:00", "duration_h": 1}]
    results = simulate(grid=GRID, outage=outage, **agents)
    assert hourly(results, "grid_only_cost", "total_cost") == [11 * 10, 8 * 0.1 + 3 * 10]
    assert simulate(**agents).summary["grid_only_cost"] is None


@pytest.mark.parametrize(("market", "rent"), [({}, 10 * (0.2 - 0.1)), (PAY_AS_BID, 0)])
def test_welfare_is_shared_between_consumers_producers_and_the_operator(market, rent):
    """Of 20 kW, 10 are firm, 5 are worth 0.5, and 5 are worth 0.05 and are paid to stop."""
    results = simulate(
        market=market,
        source=[source("unit", 10, 0.1, start_cost=0.5)],
        load=[load(20, shed=blocks((0.25, 0.5), (0.25, 0.05)))],
        boiler=[BOILER],
        heat_load=[{"name": "pool", "heat_kw": 20}],
        grid=GRID,
    )
    # The unit's start is 2 for each hour, and takes up its rent before it is made whole.
    worth, shedding = 10 * 10 + 5 * 0.5 + 20 * 1, 5 * 0.05
    paid = 10 * 0.1 + rent + 5 * 0.2 + 20 * 0.04
    shares = [worth - paid + shedding, 0, -(2 - rent) - shedding]
    assert hourly(results, "consumer_surplus", "producer_surplus", "operator_balance") == shares
    assert hourly(results, "welfare") == [worth - (10 * 0.1 + 2 + 5 * 0.2 + 20 * 0.04)]


def test_what_is_not_served_costs_the_price_of_lost_load_or_heat():
    feeder = chain(0.4, 0.4, x_per_r=0)
    feeder["line"][1]["closed"] = False
    results = simulate(
        market={"lost_load_price": 3, "lost_heat_price": 2, "pricing": "nodal"},
        feeder=feeder,
        source=[unit(5, 0.1)],
        load=[load(8, "a", bus=1), load(4, "b", bus=2), load(0, "c", bus=1)],
        heat_load=[{"name": "pool", "heat_kw": 30}],
    )
    assert (4 * results.bills.cost).tolist() == pytest.approx([0.5, 3 * 3, 4 * 3, 0, 30 * 2, 0, 0])
    assert results.dispatch.unserved_kw.tolist() == pytest.approx([0, 3, 4, 0, 0])
    assert bill(results, "a") == {"energy": -5 * 3}
    assert bill(results, "b") == {}
    assert bill(results, "pool") == {}


def test_sources_storage_and_boilers_are_producers_and_vehicles_consumers():
    results = simulate(
        source=[source("unit", 10, 0.1)],
        storage=[battery(energy_value=0.01, wear_cost=0.03)],
        load=[load(20)],
        vehicle=[vehicle()],
        boiler=[BOILER, BOILER | {"name": "dear", "cost_per_kwh": 0.1}],
        heat_load=[{"name": "pool", "heat_kw": 30}],
        grid=GRID,
    )
    producers = 10 * (0.2 - 0.1) + 5 * (0.2 - 0.03) + 25 * (0.1 - 0.04)
    consumers = 22 * (10 - 0.2) + 30 * (1 - 0.1)
    assert hourly(results, "producer_surplus", "consumer_surplus") == [producers, consumers]
    assert results.summary["hhi"] == pytest.approx(10_000 * (10**2 + 5**2 + 7**2) / 22**2)


@pytest.mark.parametrize(
    ("market", "paid_per_h"),
    [({}, 5 * 0.1 + 20 * 0.2), (PAY_AS_BID, 5 * 0.1 + 10 * 0.1 + 10 * 0.2)],
    ids=["uniform", "pay-as-bid"],
)
def test_the_mean_price_is_what_consumers_paid_over_what_they_took(market, paid_per_h):
    results = simulate(
        steps=2, market=market, source=[source("unit", 10, 0.1)], load=[load([5, 20])], grid=GRID
    )
    assert results.summary["mean_price"] == pytest.approx(paid_per_h / 25)


def test_the_mean_price_counts_vehicles_but_not_batteries():
    results = simulate(
        steps=2,
        storage=[battery(energy_value=1)],
        vehicle=[vehicle()],
        load=[load([1, 30])],
        grid={"buy_price": [0.1, 0.3]},
    )
    assert of(results, "battery")[0] < 0
    assert results.summary["mean_price"] == pytest.approx(((1 + 2) * 0.1 + 30 * 0.3) / 33)


def test_there_is_no_mean_price_without_load_or_with_households():
    home = {"name": "home", "devices": ["load"]}
    for tables in ({"load": [load(0)]}, {"load": [load(5)], "household": [home]}):
        assert simulate(grid=GRID, **tables).summary["mean_price"] is None


@pytest.mark.parametrize("capital", [{}, {"capital": {"fixed": 1000, "life_years": 10}}])
def test_the_mean_price_is_printed_unless_there_is_capital(capital):
    results = simulate(source=[source("unit", 10, 0.1, **capital)], load=[load(5)])
    printed = describe_run(results.scenario, results.summary, None)
    assert ("consumers paid 0.1000 EUR/kWh" in printed) == (not capital)
