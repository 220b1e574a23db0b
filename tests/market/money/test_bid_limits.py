"""Nobody pays more than it bid, nobody pays for urgency, and nothing delivered is free."""

import pytest

from mgcc.market import StorageBid
from support.scenarios import battery, chain, load, of, simulate, source
from support.worked_bills import PAY_AS_BID, bidding, bill, blocks, dictated, store_bidding, vehicle

GRID = {"buy_price": 0.2}
PERSISTENCE = {"method": "persistence"}
MARKETS = [
    {"pricing": "uniform"},
    {"pricing": "pay-as-bid"},
    {"pricing": "nodal"},
    {"clearing": "bilateral"},
]


def paid_per_kwh(results, agent):
    row = results.bills.set_index("agent").loc[agent]
    return row.payment / row.energy_kwh


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("power_factor", [1, 0.8])
def test_a_block_pays_no_more_than_its_bid_with_losses_and_reactive_power(market, power_factor):
    results = simulate(
        market=market,
        feeder=chain(0.08, 0.08, x_per_r=0.375) | {"v_min_pu": 0.9},
        load=[load(50, bus=2, power_factor=power_factor, bids=blocks((1, 0.245)))],
        grid={"buy_price": 0.24, "reactive_price": 0.02},
    )
    assert paid_per_kwh(results, "load") == pytest.approx(0.245)
    assert results.bills.payment.sum() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("market", MARKETS)
def test_a_block_pays_no_more_than_its_bid_with_the_premium_on_its_error(market):
    loads = [load([10, 20], bids=blocks((1, 0.205)))]
    results = simulate(steps=2, market=market, load=loads, grid=GRID, forecast=PERSISTENCE)
    assert of(results, "load", "payment")[1] == pytest.approx(-20 * 0.205 / 4)


def test_the_firm_part_of_a_load_still_pays_its_losses():
    loads = [load(40, bus=1, bids=blocks((0.25, 0.201)))]
    results = simulate(feeder=chain(0.1), load=loads, grid=GRID)
    losses = 0.2 * results.intervals.loss_kw[0]
    expected = {"energy": -40 * 0.2, "losses": -losses, "make_whole": losses / 4 - 10 * 0.001}
    assert bill(results, "load") == expected


@pytest.mark.parametrize("market", MARKETS)
def test_a_vehicle_pays_no_more_than_its_bid_with_its_losses(market):
    def keen_at_first(view):
        return view.truthful if view.interval else StorageBid(10, 0.201, 0, 9)

    results = simulate(
        steps=8,
        market=market,
        feeder=chain(0.4),
        vehicle=[vehicle(bus=1, departure="06:00", energy_kwh=5)],
        grid=GRID,
        policies={"car": keen_at_first},
    )
    assert of(results, "car")[0] == pytest.approx(-10)
    assert of(results, "car", "payment")[0] == pytest.approx(-10 * 0.201 / 4)


@pytest.mark.parametrize("steps", [2, 3, 4])
def test_under_pay_as_bid_a_final_charge_is_bought_as_firm_load(steps):
    stores = [battery(soc=0.5, soc_final=0.72)]
    results = simulate(steps=steps, market=PAY_AS_BID, storage=stores, load=[load(3)], grid=GRID)
    assert results.summary["soc_shortfall_kwh"] == 0
    assert paid_per_kwh(results, "battery") == pytest.approx(0.2, abs=0.01)


def test_under_pay_as_bid_charging_before_a_shortage_is_bought_as_firm_load():
    results = simulate(
        steps=4,
        market=PAY_AS_BID,
        storage=[battery(soc=0)],
        load=[load([1, 1, 15, 15])],
        grid=GRID | {"limit_kw": 10},
    )
    assert of(results, "battery")[0] == pytest.approx(-5)
    assert of(results, "battery", "payment")[0] == pytest.approx(-5 * 0.2 / 4)


def test_under_pay_as_bid_a_policy_that_bids_high_without_need_pays_its_bid(tmp_path):
    results = simulate(
        dictated(tmp_path, stores_kw=-2),
        market=PAY_AS_BID,
        storage=[battery()],
        grid=GRID,
        policies={"battery": store_bidding(3, 4)},
    )
    assert bill(results, "battery") == {"energy": -2 * 3}


@pytest.mark.parametrize("market", MARKETS)
def test_load_that_nobody_expected_pays_the_price_of_the_grid(market):
    results = simulate(
        steps=2, market=market, load=[load([0, 20])], grid=GRID, forecast=PERSISTENCE
    )
    assert results.intervals.price.tolist() == pytest.approx([float("nan"), 0.2], nan_ok=True)
    assert bill(results, "load") == {"energy": -20 * 0.2, "imbalance": -20 * 0.02}
    assert bill(results, "operator") == {}


def test_sun_that_nobody_expected_is_used_and_paid_though_nothing_was_cleared():
    pv = source("pv", 10, kind="pv", available=[0, 1])
    results = simulate(steps=2, source=[pv], load=[load([0, 20])], grid=GRID, forecast=PERSISTENCE)
    assert bill(results, "pv") == {"energy": 10 * 0.2, "imbalance": -10 * 0.02}


@pytest.mark.parametrize("policies", [None, {"load": bidding()}])
def test_a_load_keeps_its_blocks_when_it_expected_nothing(policies):
    loads = [load([0, 20], bids=blocks((0.5, 0.1))), load(1, "other")]
    results = simulate(steps=2, load=loads, grid=GRID, forecast=PERSISTENCE, policies=policies)
    assert of(results, "load", "payment")[1] == pytest.approx(-(10 * 0.1 + 10 * 0.22) / 4)
