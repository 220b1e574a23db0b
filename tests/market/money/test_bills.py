"""Each item of a bill, in cases that are small enough to work out on paper."""

import pytest

from mgcc.market import Block, ReactiveOffer
from support.scenarios import battery, load, of, simulate, source
from support.worked_bills import (
    PAY_AS_BID,
    bidding,
    bill,
    blocks,
    dictated,
    hourly,
    store_bidding,
)

GRID = {"buy_price": 0.2}
HEAT = {
    "boiler": [
        {"name": "cheap", "heat_max_kw": 10, "cost_per_kwh": 0.04},
        {"name": "dear", "heat_max_kw": 30, "cost_per_kwh": 0.08},
    ],
    "heat_load": [{"name": "hall", "heat_kw": 10}, {"name": "pool", "heat_kw": 30}],
}


@pytest.mark.parametrize("pricing", ["uniform", "pay-as-bid", "nodal"])
def test_a_load_pays_the_reactive_price_and_a_leading_one_earns_it(pricing):
    loads = [load(8, "lagging", power_factor=0.8), load(4, "leading", q_kvar=-1)]
    results = simulate(
        market={"pricing": pricing}, load=loads, grid=GRID | {"reactive_price": 0.05}
    )
    assert bill(results, "lagging") == {"energy": -8 * 0.2, "reactive": -6 * 0.05}
    assert bill(results, "leading") == {"energy": -4 * 0.2, "reactive": 0.05}
    assert bill(results, "grid") == {"energy": 12 * 0.2, "reactive": 5 * 0.05}
    assert bill(results, "operator") == {}


@pytest.mark.parametrize(
    ("market", "grid_price", "paid"),
    [({}, 0.05, 6 * 0.05), ({}, 0.01, 0.192), (PAY_AS_BID, 0.05, 0.192)],
)
def test_reactive_power_is_paid_as_offered_and_costs_what_it_really_does(market, grid_price, paid):
    """The offer for 6 kvar is 0.002 · 36 + 0.02 · 6 = 0.192, and their cost is 0.06."""
    results = simulate(
        market=market | {"mode": "good-citizen"},
        source=[source("unit", 8, 0.1, rating_kva=20, reactive_cost={"b": 0.01})],
        load=[load(8, power_factor=0.8)],
        grid=GRID | {"reactive_price": grid_price},
        policies={"unit": bidding(reactive=ReactiveOffer(10, 0.002, 0.02))},
    )
    assert bill(results, "unit") == {"energy": 0.8, "reactive": paid}
    assert hourly(results, "total_cost", "operator_balance") == [0.8 + 0.06, 6 * grid_price - paid]


def test_under_pay_as_bid_a_served_block_pays_its_bid_and_firm_load_the_mean(central_rule):
    sellers = [source("a", 10, 0.1), source("b", 20, 0.2)]
    loads = [load(20, bids=blocks((0.25, 0.5), (0.25, 0.05))), load(5, "firm")]
    results = simulate(central_rule, market=PAY_AS_BID, source=sellers, load=loads)
    assert bill(results, "load") == {"energy": -10 * 0.15 - 5 * 0.5}
    assert bill(results, "firm") == {"energy": -5 * 0.15}
    assert bill(results, "operator") == {"energy": 5 * (0.5 - 0.15)}


def test_under_pay_as_bid_an_option_b_block_that_stays_on_pays_the_mean():
    results = simulate(market=PAY_AS_BID, load=[load(20, shed=blocks((0.25, 0.5)))], grid=GRID)
    assert bill(results, "load") == {"energy": -20 * 0.2}


@pytest.mark.parametrize("pricing", ["uniform", "nodal"])
def test_a_block_that_is_served_above_its_bid_is_made_whole(pricing, tmp_path):
    loads = [load(20, bids=blocks((0.25, 0.05), (0.5, 0.3))), load(8, "b", shed=blocks((1, 0.05)))]
    results = simulate(dictated(tmp_path), market={"pricing": pricing}, load=loads, grid=GRID)
    assert bill(results, "load") == {"energy": -20 * 0.2, "make_whole": 5 * (0.2 - 0.05)}
    assert bill(results, "b") == {"energy": -8 * 0.2}
    assert bill(results, "operator") == {"make_whole": -5 * (0.2 - 0.05)}


@pytest.mark.parametrize(
    ("market", "expected"),
    [
        ({}, {"energy": -15 * 10, "make_whole": 3.75 * (10 - 0.3)}),
        (PAY_AS_BID, {"energy": -11.25 * 0.1 - 3.75 * 0.3}),
    ],
)
def test_a_block_that_a_shortfall_cuts_is_billed_for_what_is_left(market, expected, tmp_path):
    agents = {"source": [source("unit", 15, 0.1)], "load": [load(20, bids=blocks((0.25, 0.3)))]}
    assert bill(simulate(dictated(tmp_path, [15]), market=market, **agents), "load") == expected


@pytest.mark.parametrize("market", [{}, PAY_AS_BID])
def test_a_shed_block_is_paid_what_it_asked_under_option_b_alone(market):
    loads = [load(20, "a", bids=blocks((0.25, 0.05))), load(20, "b", shed=blocks((0.25, 0.05)))]
    policies = {"a": bidding(bids=(Block(5, 0.1),)), "b": bidding(shed=(Block(5, 0.1),))}
    results = simulate(market=market, load=loads, grid=GRID, policies=policies)
    assert bill(results, "a") == {"energy": -15 * 0.2}
    assert bill(results, "b") == {"energy": -15 * 0.2, "shedding": 5 * 0.1}
    assert bill(results, "operator") == {"shedding": -5 * 0.1}
    assert hourly(results, "total_cost") == [30 * 0.2 + 10 * 0.05]


@pytest.mark.parametrize(
    ("market", "expected"),
    [
        ({}, {"energy": 10 * 0.2, "make_whole": 4.4 + 2 - 10 * 0.2}),
        (PAY_AS_BID, {"energy": 4.4, "make_whole": 2}),
    ],
)
def test_a_source_is_made_whole_to_its_bid_and_not_to_its_cost(market, expected, tmp_path):
    """It asks 0.004 · 100 + 0.3 · 10 + 1 = 4.4, and 0.5 for a start: 2 for each hour."""
    results = simulate(
        dictated(tmp_path, [10]),
        market=market,
        source=[source("unit", 20, 0.1, start_cost=0.25)],
        load=[load(15)],
        grid=GRID,
        policies={"unit": bidding(a=0.004, b=0.3, c=1, start_cost=0.5)},
    )
    assert bill(results, "unit") == expected
    assert hourly(results, "total_cost", "start_cost") == [1 + 1 + 5 * 0.2, 1]
    assert results.bills.markup[0] == results.summary["markup"] == pytest.approx((6.4 - 2) / 2)
    assert results.bills.markup[1:].isna().all()


@pytest.mark.parametrize(
    ("market", "store_kw", "expected"),
    [
        ({}, 4, {"energy": 4 * 0.2, "make_whole": 4 * (0.25 - 0.2)}),
        ({}, -4, {"energy": -4 * 0.2, "make_whole": 4 * (0.2 - 0.15)}),
        (PAY_AS_BID, 0.5, {"energy": 0.5 * 0.25}),
        (PAY_AS_BID, -4, {"energy": -4 * 0.15}),
    ],
)
def test_storage_is_never_worse_off_than_it_bid(market, store_kw, expected, tmp_path):
    results = simulate(
        dictated(tmp_path, stores_kw=store_kw),
        market=market,
        storage=[battery(wear_cost=0.03)],
        load=[load(10)],
        grid=GRID,
        policies={"battery": store_bidding(0.15, 0.25)},
    )
    assert bill(results, "battery") == expected
    assert of(results, "battery", "cost") == pytest.approx([max(store_kw, 0) * 0.03 / 4])


@pytest.mark.parametrize(("bid", "price"), [(0.5, 0.2), (0.1, 0.1)])
def test_under_pay_as_bid_a_vehicle_pays_for_what_it_must_have_as_firm_load(bid, price, tmp_path):
    car = {"arrival": "00:00", "departure": "00:15", "energy_kwh": 0.45, "charge_kw": 11}
    results = simulate(
        dictated(tmp_path, stores_kw=-2),
        market=PAY_AS_BID,
        vehicle=[car | {"name": "car"}],
        grid=GRID,
        policies={"car": bidding(charge_price=bid)},
    )
    assert bill(results, "car") == {"energy": -2 * price}


def test_under_pay_as_bid_a_vehicle_that_could_wait_pays_its_bid(tmp_path):
    car = {"arrival": "00:00", "departure": "00:30", "energy_kwh": 0.9, "charge_kw": 11}
    results = simulate(
        dictated(tmp_path, stores_kw=-2),
        steps=2,
        market=PAY_AS_BID,
        vehicle=[car | {"name": "car"}],
        grid=GRID,
        policies={"car": bidding(charge_kw=2, charge_price=0.5)},
    )
    assert of(results, "car", "payment") == pytest.approx([-2 * 0.5 / 4, -2 * 0.2 / 4])


def test_all_heat_trades_at_the_cost_of_the_dearest_boiler_in_use():
    results = simulate(source=[source("chp", 10, 0.1, heat_ratio=2)], grid=GRID, **HEAT)
    assert bill(results, "chp") == {"energy": 10 * 0.2, "heat": 20 * 0.08}
    assert bill(results, "cheap") == {"heat": 10 * 0.08}
    assert bill(results, "pool") == {"heat": -30 * 0.08}
    assert bill(results, "operator") == {}


def test_under_pay_as_bid_a_chp_unit_gets_its_bid_for_heat_and_power_together():
    chp = source("chp", 10, 0.19, heat_ratio=2)
    results = simulate(market=PAY_AS_BID, source=[chp], load=[load(10)], grid=GRID, **HEAT)
    assert bill(results, "chp") == {"energy": 10 * 0.19 - 20 * 0.08, "heat": 20 * 0.08}
    assert bill(results, "cheap") == {"heat": 10 * 0.04}
    assert bill(results, "pool") == {"heat": -(30 * 0.08 + 10 * 0.04) * 3 / 4}
    assert bill(results, "load") == {"energy": -(10 * 0.19 - 20 * 0.08)}
