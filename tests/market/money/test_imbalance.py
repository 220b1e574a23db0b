"""Delivery against a forecast of persistence, which is wrong in the second of two intervals."""

import pytest

from mgcc.market import Block
from support.feeders import two_bus_voltage_pu
from support.scenarios import battery, chain, load, of, simulate, source
from support.worked_bills import PREVENT, bidding, blocks, dictated, store_bidding

GRID = {"buy_price": 0.2}
PREMIUM = 0.04


def deliver(rule="priority-list", **agents):
    forecast = {"method": "persistence", "imbalance_premium": PREMIUM}
    return simulate(rule, 2, forecast=forecast, **agents)


def premiums_kw(results):
    """The power on which each earned the premium, or paid it."""
    earned_kw = results.bills.set_index("agent").imbalance * 4 / PREMIUM
    return pytest.approx(earned_kw[earned_kw.abs() > 1e-9].to_dict(), abs=1e-5)


def pv(expected, real, b=0.0, **others):
    return source("pv", 20, b, kind="pv", available=[expected, real], **others)


def test_each_pays_for_its_own_error_and_the_grid_is_paid_for_their_sum():
    results = deliver(source=[pv(0.5, 0.6)], load=[load([20, 25])], grid=GRID)
    assert premiums_kw(results) == {"pv": -2, "load": -5, "grid": 3, "operator": 4}
    assert results.dispatch.imbalance_kw.tolist() == pytest.approx([0, 0, 2, -5])
    assert of(results, "load", "payment")[1] == pytest.approx(-(25 * 0.2 + 5 * PREMIUM) / 4)
    assert results.intervals.cost[1] == pytest.approx((13 * 0.2 + 3 * PREMIUM) / 4)


def test_the_premium_on_less_import_is_paid_too_and_costs_are_those_of_what_happened():
    policies = {"unit": bidding(b=0.15), "load": bidding(shed=(Block(2, 0.1),))}
    agents = {
        "source": [source("unit", 5, 0.1)],
        "load": [load([20, 10], shed=blocks((0.1, 0.05)))],
    }
    results = deliver(grid=GRID, policies=policies, **agents)
    hourly = (
        4 * results.intervals.loc[1, ["grid_payment", "operator_balance", "cost", "grid_only_cost"]]
    )
    paid = 4 * 0.2 + 9 * PREMIUM
    assert hourly.tolist() == pytest.approx([paid, -1 * 0.1, paid + 5 * 0.1 + 1 * 0.05, 10 * 0.2])


def test_the_grid_is_paid_for_the_change_in_the_losses_too():
    results = deliver(feeder=chain(0.1, x_per_r=0), load=[load([20, 40], bus=1)], grid=GRID)
    before_kw, after_kw = (p_kw / two_bus_voltage_pu(0.1, 0, p_kw, 0) for p_kw in (20, 40))
    change_kw = after_kw - before_kw
    assert premiums_kw(results) == {"load": -20, "grid": change_kw, "operator": 20 - change_kw}


def test_on_an_island_those_that_make_up_for_an_error_earn_the_premium():
    results = deliver(
        source=[source("unit", 12, 0.1)],
        storage=[battery()],
        load=[load([10, 15])],
        policies={"battery": store_bidding(0, 0.3)},
    )
    assert premiums_kw(results) == {"load": -5, "unit": 2, "battery": 3}


def test_a_load_pays_for_an_error_that_could_not_be_served():
    results = deliver(source=[source("unit", 12, 0.1)], load=[load([14, 17])])
    assert premiums_kw(results) == {"load": -3, "operator": 3}


def test_a_surplus_that_a_source_has_to_take_back_costs_it_nothing():
    results = deliver(source=[pv(0.5, 0.9, 0.05), source("unit", 20, 0.1)], load=[load(10.5)])
    assert premiums_kw(results) == {"pv": -0.5, "unit": 0.5}


def test_a_source_that_backs_off_for_a_load_earns_the_premium_despite_its_own_surplus():
    results = deliver(source=[pv(0.5, 0.9), source("unit", 20, 0.1)], load=[load([10, 9.5])])
    assert premiums_kw(results) == {"pv": 0.5, "load": -0.5}


def test_a_unit_at_full_output_has_no_error_and_an_idle_one_stays_off():
    sources = [pv(0.5, 0.25), source("full", 5, 0.1), source("idle", 9, 0.5, p_min_kw=2)]
    results = deliver(source=sources, load=[load(20)], grid=GRID)
    assert results.dispatch.on.tolist() == [1, 0, 1, 1] * 2
    assert results.dispatch.imbalance_kw.tolist() == [0] * 6 + [-5, 0]
    assert premiums_kw(results) == {"pv": -5, "grid": 5}


@pytest.mark.parametrize(("real", "p_kw"), [(0.9, 6), (0.4, 6), (0.025, 0.5), (0, 0)])
def test_a_source_that_was_held_back_keeps_to_its_set_point_if_it_can(real, p_kw, tmp_path):
    results = deliver(dictated(tmp_path, [6]), source=[pv(0.5, real)], grid=GRID)
    assert of(results, "pv") == pytest.approx([6, p_kw])


def test_a_ramp_holds_a_source_up_only_as_far_as_there_is_power():
    """It ramps by 2 kW a step from 10 kW, so it bids 8 to 12 kW, and then has only 5."""
    unit = source("pv", 20, kind="pv", ramp_kw_per_h=8, available=[1] * 5 + [0.25])
    results = simulate(steps=6, source=[unit], grid=GRID, forecast={"method": "persistence"})
    assert of(results, "pv") == pytest.approx([2, 4, 6, 8, 10, 5])


def test_heat_that_nobody_turns_out_to_want_is_neither_made_nor_billed():
    boiler = {"name": "boiler", "heat_max_kw": 5, "cost_per_kwh": 0.04}
    results = deliver(boiler=[boiler], heat_load=[{"name": "pool", "heat_kw": [8, 0]}], grid=GRID)
    assert not results.dispatch[["heat_kw", "payment", "cost"]][2:].any(axis=None)


def test_a_truthful_load_that_expected_nothing_keeps_its_blocks():
    results = deliver(load=[load([0, 8], bids=blocks((0.25, 0.1)))], source=[pv(1, 1)], grid=GRID)
    # The block also gets back its share of the premium.
    assert of(results, "load", "make_whole") == pytest.approx([0, 2 * (0.2 + PREMIUM - 0.1) / 4])


def test_an_armed_block_grows_with_its_load():
    results = deliver(
        storage=[battery(capacity_kwh=1000, charge_kw=0, discharge_kw=20, energy_value=1)],
        load=[load([36, 40], shed=blocks((0.5, 5)))],
        grid=GRID,
        security=PREVENT,
    )
    assert of(results, "load", "armed_kw") == pytest.approx([18, 20])


@pytest.mark.parametrize(
    ("changes", "real", "p_kw"),
    [
        ({"p_max_kw": 5}, 0.8, 8),  # it withholds half of what there is
        ({"p_max_kw": 5}, 1, 10),
        ({"p_max_kw": 5}, 0.25, 0),  # and half is here below its minimum
        ({"p_min_kw": 8}, 0.45, 9),
        ({"p_min_kw": 8}, 0.4, 8),
        ({"p_min_kw": 8}, 0.3, 0),  # it stands by its own minimum
        ({}, 0.2, 4),
        ({}, 0.1, 0),
    ],
)
def test_a_source_delivers_on_the_terms_of_its_bid(changes, real, p_kw):
    unit = pv(0.5, real, p_min_kw=3)
    results = deliver(source=[unit], grid=GRID, policies={"pv": bidding(**changes)})
    assert of(results, "pv")[1] == pytest.approx(p_kw)
    assert of(results, "pv", "on")[1] == (p_kw > 0)


@pytest.mark.parametrize(
    ("terms", "p_kw"),
    [
        ({"b": 0.1}, 10),
        ({"b": 0.2}, 10),
        ({"b": 0.3}, 0),
        ({"c": 0.01}, 0),
        ({"start_cost": 0.01}, 0),
        ({"cost": {"curve": [[0, 0.01], [20, 0.02]]}}, 0),
    ],
)
def test_a_source_that_expected_nothing_joins_if_it_asks_only_for_cheap_energy(terms, p_kw):
    results = deliver(source=[pv(0, 0.5, **terms)], load=[load(15)], grid=GRID)
    assert of(results, "pv") == [0, p_kw]


def test_a_source_that_withheld_what_it_expected_does_not_join():
    results = deliver(
        source=[pv(0.5, 0.6)], load=[load(9)], grid=GRID, policies={"pv": bidding(p_max_kw=0)}
    )
    assert of(results, "pv") == [0, 0]


def test_a_small_source_that_was_awarded_all_gives_all():
    assert of(deliver(source=[pv(0.025, 0.04)], grid=GRID), "pv") == pytest.approx([0.5, 0.8])


def test_a_source_cannot_back_off_below_its_minimum_for_a_load_that_falls():
    sources = [pv(0.5, 0.6, p_min_kw=4), source("unit", 20, 0.1)]
    results = deliver(source=sources, load=[load([15, 5])])
    assert of(results, "pv") == pytest.approx([10, 5])
    results = deliver(source=sources, load=[load([15, 3])])
    assert of(results, "pv") == pytest.approx([10, 0])


def test_a_source_that_expected_nothing_stays_off_in_an_outage():
    outage = [{"start": "2025-06-02 00:00", "duration_h": 1}]
    sources = [pv(0, 0.5), source("unit", 20, 0.1)]
    assert of(deliver(source=sources, load=[load(15)], grid=GRID, outage=outage), "pv") == [0, 0]


@pytest.mark.parametrize(("bid", "shed_kw", "price"), [(None, 6, 0.1), (Block(4, 0.15), 12, 0.15)])
def test_a_shed_block_grows_with_its_load(bid, shed_kw, price):
    policies = {"load": bidding(shed=(bid,))} if bid else None
    results = deliver(load=[load([8, 24], shed=blocks((0.25, 0.1)))], grid=GRID, policies=policies)
    assert of(results, "load", "shed_kw")[1] == pytest.approx(shed_kw)
    error_kw = 16 * (1 - shed_kw / 24)
    paid = shed_kw * price - (24 - shed_kw) * 0.2 - error_kw * PREMIUM
    assert of(results, "load", "payment")[1] == pytest.approx(paid / 4)


def test_a_block_is_made_whole_once_and_for_what_it_took(tmp_path):
    results = deliver(dictated(tmp_path), load=[load([8, 12], bids=blocks((0.25, 0.1)))], grid=GRID)
    # It also gets back its share of the premium, on the 1 kW that it took beyond its award.
    expected = [2 * 0.1 / 4, (3 * 0.1 + PREMIUM) / 4]
    assert of(results, "load", "make_whole") == pytest.approx(expected)


def test_a_source_that_joins_keeps_to_its_minimum():
    results = deliver(source=[pv(0, 0.5, p_min_kw=4), source("unit", 20, 0.1)], load=[load(3)])
    assert of(results, "pv") == [0, 0]


def test_on_an_island_the_dearest_unit_backs_off_and_no_other_moves(tmp_path):
    sources = [source("cheap", 20, 0.1), source("dear", 20, 0.3)]
    results = deliver(dictated(tmp_path, [5, 5]), source=sources, load=[load([10, 8])])
    assert premiums_kw(results) == {"dear": 2, "load": -2}


def test_an_island_serves_what_it_can_of_a_load_that_its_feeder_could_not_carry():
    agents = {"source": [source("unit", 15, 0.1, bus=0)], "load": [load([10, 150], bus=1)]}
    results = deliver(feeder=chain(0.4, x_per_r=0), **agents)
    assert results.intervals.loss_kw[1] == pytest.approx(0.4 * 15**2 / 160, rel=0.1)


def test_an_island_delivers_although_its_schedule_had_no_solution():
    sources = [source("a", 200, 0.1, bus=0), source("b", 20, 0.05, bus=0, rating_kva=21)]
    results = deliver(feeder=chain(0.4, x_per_r=0), source=sources, load=[load([150, 10], bus=1)])
    assert results.intervals.status.tolist() == ["diverged", "ok"]
    assert results.dispatch.q_kvar.tolist() == pytest.approx([0] * 6, abs=1e-7)


@pytest.mark.parametrize(("heat_kw", "tolerance"), [([5, 5], 0), ([5, 6], 1e-5)])
def test_with_no_error_in_electricity_an_island_delivers_its_schedule(heat_kw, tolerance):
    sources = [
        source("a", 40, 0.1, bus=0, reactive_cost={"b": 0.01}),
        source("b", 5, 0.05, bus=1, reactive_cost={"b": 0.02}),
    ]
    agents = {"source": sources, "load": [load(20, bus=1, power_factor=0.9)], "feeder": chain(0.2)}
    agents["heat_load"] = [{"name": "pool", "heat_kw": heat_kw}]
    delivered, foreseen = (
        own.dispatch[["p_kw", "q_kvar", "payment"]].to_numpy()
        for own in (deliver(**agents), simulate(steps=2, **agents))
    )
    assert abs(delivered - foreseen).max() <= tolerance


def test_beside_a_grid_no_unit_makes_up_for_an_error_however_cheap(tmp_path):
    agents = {"source": [source("unit", 20, 0.1)], "load": [load([10, 12])], "grid": GRID}
    assert premiums_kw(deliver(dictated(tmp_path, [5]), **agents)) == {"load": -2, "grid": 2}
