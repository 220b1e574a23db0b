"""Each item of a bill, in cases that are small enough to work out on paper."""

import pytest

from mgcc.market import Block, ReactiveOffer
from support.scenarios import battery, chain, load, of, simulate, source
from support.worked_bills import (
    PAY_AS_BID,
    bidding,
    bill,
    blocks,
    dictated,
    hourly,
    store_bidding,
    vehicle,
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
        dictated(tmp_path, [10, 0]),
        market=market,
        source=[source(name, 20, 0.1, start_cost=0.25) for name in ("unit", "unused")],
        load=[load(15)],
        grid=GRID,
        policies={"unit": bidding(a=0.004, b=0.3, c=1, start_cost=0.5)},
    )
    assert bill(results, "unit") == expected
    assert bill(results, "unused") == {}
    assert hourly(results, "total_cost", "start_cost") == [1 + 1 + 5 * 0.2, 1]
    assert results.bills.markup[0] == results.summary["markup"] == pytest.approx((6.4 - 2) / 2)
    assert results.bills.markup[1:].isna().all()


def test_a_tabulated_price_is_paid_on_all_the_output():
    unit = source("unit", 10, cost={"b": 0.01, "curve": [[5, 0.1], [15, 0.04]]})
    results = simulate(market=PAY_AS_BID, source=[unit], load=[load(10)])
    assert bill(results, "unit") == {"energy": 10 * (0.01 + 0.07)}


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
    results = simulate(
        dictated(tmp_path, stores_kw=-2),
        market=PAY_AS_BID,
        vehicle=[vehicle()],
        grid=GRID,
        policies={"car": bidding(charge_price=bid)},
    )
    assert bill(results, "car") == {"energy": -2 * price}


def test_under_pay_as_bid_a_vehicle_that_could_wait_pays_its_bid(tmp_path):
    results = simulate(
        dictated(tmp_path, stores_kw=-2),
        steps=2,
        market=PAY_AS_BID,
        vehicle=[vehicle(departure="00:30", energy_kwh=0.9)],
        grid=GRID,
        policies={"car": bidding(charge_kw=2, charge_price=0.5)},
    )
    assert of(results, "car", "payment") == pytest.approx([-2 * 0.5 / 4, -2 * 0.2 / 4])


@pytest.mark.parametrize(
    ("market", "expected"),
    [
        (
            {},
            [
                {"energy": -1 * 0.2},
                {"energy": 0.1, "make_whole": 0.2},
                {"energy": -0.4, "make_whole": 0.2},
            ],
        ),
        (PAY_AS_BID, [{"energy": -1 * 0.24}, {"energy": 0.5 * 0.6}, {"energy": -2 * 0.1}]),
    ],
)
def test_only_what_a_store_takes_because_it_must_is_billed_as_firm_load(market, expected, tmp_path):
    """All three are short of charge. The car sells all the same, and the van bids low."""
    results = simulate(
        dictated(tmp_path, [0], [-1, 0.5, -2, -2]),
        market=market,
        source=[source("unit", 5, 0.9)],
        storage=[battery(soc_final=0.9)],
        vehicle=[vehicle(departure="06:00", discharge_kw=7), vehicle("van"), vehicle("wagon")],
        grid=GRID,
        policies={
            "battery": bidding(charge_price=0.5),
            "car": store_bidding(0.5, 0.6, 0.5),
            "van": bidding(charge_price=0.1),
        },
    )
    assert [bill(results, name) for name in ("battery", "car", "van")] == expected
    mean_price = (5 * 0.2 + 0.5 * 0.6 - 0.5 * 0.2) / 5 if market else 0.2
    assert bill(results, "wagon") == {"energy": -2 * mean_price}


@pytest.mark.parametrize(
    ("load_kw", "store_kw", "mean_price"),
    [(2.5, 0, 0.4 / 2.5), (1, 0, 0.3 / 2), (1.5, -1, 0.4 / 2.5)],
)
def test_the_mean_price_is_of_all_that_is_sold_whoever_buys(
    load_kw, store_kw, mean_price, tmp_path
):
    results = simulate(
        dictated(tmp_path, [1.5, 0.5], store_kw),
        market=PAY_AS_BID,
        source=[source("a", 5, 0.1), source("b", 5, 0.3)],
        storage=[battery()],
        load=[load(load_kw)],
        grid=GRID,
        policies={"battery": store_bidding(0.25, 0.5)},
    )
    assert bill(results, "load") == {"energy": -load_kw * mean_price}


def test_a_unit_that_is_held_on_at_no_output_is_paid_its_bid_but_is_no_seller():
    results = simulate(
        steps=2,
        market=PAY_AS_BID,
        source=[source("unit", 5, 0.2, c=0.5, min_up_h=0.5)],
        load=[load(10), load(0, "idle")],
        grid={"buy_price": [0.9, 0.05]},
    )
    assert of(results, "unit", "payment") == pytest.approx([1.5 / 4, 0.5 / 4])
    assert of(results, "load", "payment")[1] == pytest.approx(-10 * 0.05 / 4)
    assert bill(results, "idle") == {}


def test_the_operator_keeps_the_rent_of_a_full_connection():
    results = simulate(
        source=[source("unit", 9, 0.5)], load=[load(15)], grid=GRID | {"limit_kw": 10}
    )
    assert bill(results, "load") == {"energy": -15 * 0.5}
    assert bill(results, "operator") == {"energy": 10 * (0.5 - 0.2)}


@pytest.mark.parametrize("pricing", ["uniform", "pay-as-bid", "nodal"])
def test_nobody_pays_when_nothing_is_traded(pricing, tmp_path):
    loads = [load(4, bids=blocks((0.5, 0.3)))]
    results = simulate(dictated(tmp_path), market={"pricing": pricing}, load=loads)
    assert results.intervals.price.isna().all()
    assert results.bills.payment.tolist() == [0, 0, 0]


def test_a_bilateral_buyer_pays_its_deals_even_if_their_mean_is_above_its_bid():
    """Firm load and export pay 0.25, which the seller could get anyway, and the block its 0.2."""
    results = simulate(
        "bilateral",
        source=[source("unit", 30, 0.2)],
        load=[load(10, "firm"), load(5, bids=blocks((1, 0.2)))],
        grid={"buy_price": 0.4, "sell_price": 0.25, "limit_kw": 10},
    )
    assert results.intervals.price[0] == pytest.approx(0.24)
    assert bill(results, "firm") == {"energy": -10 * 0.25}
    assert bill(results, "load") == {"energy": -5 * 0.2}
    assert bill(results, "unit") == {"energy": 20 * 0.25 + 5 * 0.2}


def test_curtailment_on_request_is_paid_its_price():
    coolers = {"name": "coolers", "p_kw": 10, "depth": 0.5, "max_h": 1, "price": 0.3}
    request = {"start": "2025-06-02 00:00", "duration_h": 1, "limit_kw": 0}
    loads = [load(1, "a"), load(1, "z")]
    results = simulate(curtailable=[coolers], curtail=[request], load=loads, grid=GRID)
    assert results.dispatch.shed_kw.tolist() == [0, 5, 0]
    assert bill(results, "coolers") == {"energy": -5 * 0.2, "shedding": 5 * 0.3}
    assert hourly(results, "total_cost") == [7 * 0.2 + 5 * 0.3]


def test_under_nodal_prices_a_block_is_made_whole_from_the_price_of_its_bus(tmp_path):
    loads = [load(5, name, bus=bus, bids=blocks((1, 0.05))) for name, bus in ("a0", "b2", "c1")]
    results = simulate(
        dictated(tmp_path, [0]),
        market={"pricing": "nodal"},
        feeder=chain(0.1, 0.1),
        source=[source("unit", 5, 0.9, bus=0)],
        load=loads,
        grid=GRID,
    )
    price = results.buses.price[2]
    assert price > results.buses.price[1] > 0.2
    assert bill(results, "b") == {"energy": -5 * price, "make_whole": 5 * (price - 0.05)}


def test_the_table_of_bills_has_each_agents_energy_cost_and_profit():
    """The unit's 20 kW, less the losses, fall short of the load, so the price is 10."""
    results = simulate(
        feeder=chain(0.1),
        source=[source("unit", 20, 0.1, bus=0)],
        load=[load(24, bus=1)],
        boiler=HEAT["boiler"][:1],
        heat_load=HEAT["heat_load"][:1],
        grid=GRID | {"limit_kw": 0},
    )
    lost_kw = results.intervals.loss_kw[0]
    served_kw = 20 - lost_kw
    expected = {
        "energy_kwh": [20, -served_kw, 0, 0, 0, -lost_kw],
        "heat_kwh": [0, 0, 10, -10, 0, 0],
        "unserved_kwh": [0, 24 - served_kw, 0, 0, 0, 0],
        "cost": [2, 10 * (24 - served_kw), 0.4, 0, 0, 0],
        "market_share": [4, 0, 0, 0, 0, 0],
    }
    for name, values in expected.items():
        assert (4 * results.bills[name]).tolist() == pytest.approx(values), name
    assert 4 * results.bills.profit[0] == pytest.approx(20 * 10 - 2)
    assert lost_kw == pytest.approx(0.25, abs=0.01)


def test_a_grid_that_is_lost_is_not_paid_for_the_reactive_power_that_an_island_lacks():
    results = simulate(
        source=[source("unit", 20, 0.1, q_max_kvar=0)],
        load=[load(8, power_factor=0.8)],
        grid=GRID | {"reactive_price": 0.05},
        outage=[{"start": "2025-06-02 00:00", "duration_h": 1}],
    )
    assert bill(results, "grid") == {}


def test_a_little_heat_is_billed_like_any():
    heat = HEAT | {"heat_load": [{"name": "tap", "heat_kw": 0.5}]}
    assert bill(simulate(grid=GRID, **heat), "tap") == {"heat": -0.5 * 0.04}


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
