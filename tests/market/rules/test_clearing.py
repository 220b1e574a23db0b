"""What every clearing rule must get right, through whole runs."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog

from support.rules import COMMON_RULES
from support.scenarios import battery, load, of, simulate, source
from support.seeds import in_tiers, seeds


class Listener:
    def __init__(self):
        self.awards = []

    def bid(self, view):
        return view.truthful

    def learn(self, award):
        self.awards.append(award)


def test_a_rounding_residue_never_sets_the_price(rule):
    sources = [source("a", 0.1, 0.10), source("b", 0.7, 0.10), source("c", 5, 1.00)]
    results = simulate(rule, source=sources, load=[load(0.8)])
    assert results.intervals.price[0] == 0.10
    assert of(results, "c") == [0]
    assert results.summary["unserved_kwh"] == 0


@pytest.mark.parametrize("seed", seeds(1, 20, in_ci=8))
@pytest.mark.parametrize("rule", in_tiers(COMMON_RULES, 1))
def test_no_sum_of_decimals_lets_the_next_offer_in(rule, seed):
    sizes = np.random.default_rng(seed).integers(1, 999, 6)
    sources = [source(f"s{i}", size / 10, 0.1) for i, size in enumerate(sizes)]
    results = simulate(rule, source=[*sources, source("x", 5, 1)], load=[load(sizes.sum() / 10)])
    assert results.intervals.price[0] == 0.1


@pytest.mark.parametrize("order", in_tiers(map("".join, itertools.permutations("abc")), 1))
@pytest.mark.parametrize("rule", in_tiers(COMMON_RULES, 1))
def test_ties_are_broken_alike_in_every_file_order(rule, order):
    shares = [5, 5, 5] if rule == "exact" else [10, 5, 0]
    results = simulate(rule, source=[source(name, 10, 0.1) for name in order], load=[load(15)])
    assert [of(results, name)[0] for name in "abc"] == pytest.approx(shares)


def test_a_losing_offer_gets_a_zero_award_with_the_price(rule):
    loser, sources = Listener(), [source("cheap", 10, 0.1), source("dear", 10, 0.5)]
    simulate(rule, source=sources, load=[load(5)], policies={"dear": loser})
    assert [(a.p_kw, a.payment, a.price) for a in loser.awards] == [(0, 0, 0.1)]


@pytest.mark.parametrize(
    "agents",
    [
        {},
        {"source": [source("a", 10, 0.2)]},
        {"source": [source("a", 10, 0.2)], "load": [load(5, bids=[{"share": 1, "price": 0.05}])]},
    ],
)
def test_with_no_trade_there_is_no_price_and_every_agent_is_told(rule, agents):
    listeners = {entry["name"]: Listener() for table in agents.values() for entry in table}
    results = simulate(rule, **agents, policies=listeners)
    assert math.isnan(results.intervals.price[0])
    for listener in listeners.values():
        (award,) = listener.awards
        assert (award.p_kw, award.payment) == (0, 0)
        assert math.isnan(award.price)


def test_free_power_is_curtailed_and_not_sold_at_a_loss(rule):
    grid = {"buy_price": 0.20, "sell_price": -0.05}
    results = simulate(rule, source=[source("pv", 10, kind="pv")], load=[load(2)], grid=grid)
    assert of(results, "pv", "curtailed_kw") == [8]
    assert results.summary["curtailed_kwh"] == 2
    assert results.summary["export_kwh"] == results.summary["import_kwh"] == 0


@pytest.mark.parametrize(("load_kw", "output_kw"), [(30, 20), (3, 0)])
def test_what_an_island_cannot_serve_is_unserved(rule, load_kw, output_kw):
    results = simulate(rule, source=[source("unit", 20, 0.1, p_min_kw=5)], load=[load(load_kw)])
    assert of(results, "unit") == [output_kw]
    assert results.summary["unserved_kwh"] == (load_kw - output_kw) / 4
    assert results.summary["total_cost"] == (0.1 * output_kw + 10 * (load_kw - output_kw)) / 4
    assert results.intervals.status[0] == "unserved"


@pytest.mark.parametrize(("unit_price", "grid_kw"), in_tiers([(0.15, -15), (0.28, 5), (0.5, 5)], 1))
@pytest.mark.parametrize("rule", in_tiers(COMMON_RULES, 1))
def test_a_selling_price_above_the_buying_price_is_no_money_pump(rule, unit_price, grid_kw):
    grid = {"buy_price": 0.1, "sell_price": 0.3, "limit_kw": 100}
    results = simulate(rule, source=[source("unit", 20, unit_price)], load=[load(5)], grid=grid)
    assert results.intervals.grid_kw[0] == grid_kw
    cost = (5 - grid_kw) * unit_price + grid_kw * (0.1 if grid_kw > 0 else 0.3)
    assert results.summary["total_cost"] == pytest.approx(cost / 4)


def test_a_good_citizen_does_not_export(rule):
    agents = {"source": [source("unit", 20, 0.05)], "load": [load(5)], "grid": {"buy_price": 0.2}}
    assert of(simulate(rule, **agents), "unit") == [20]
    assert of(simulate(rule, market={"mode": "good-citizen"}, **agents), "unit") == [5]


def test_a_selling_price_is_nothing_to_one_who_may_not_sell(rule):
    agents = {"source": [source("unit", 20, 0.2)], "load": [load(5)]}
    grid = {"buy_price": 0.1, "sell_price": 0.3}
    assert of(simulate(rule, market={"mode": "good-citizen"}, grid=grid, **agents), "unit") == [0]


@pytest.mark.parametrize("seed", seeds(1, 60, in_ci=20))
@pytest.mark.parametrize("rule", in_tiers(COMMON_RULES, 1))
def test_linear_offers_clear_at_the_least_cost(rule, seed):
    rng = np.random.default_rng(seed)
    sizes, prices = rng.uniform(1, 20, 4), rng.uniform(0, 0.4, 4)
    load_kw, limit_kw, (buy, sell) = rng.uniform(0, 50), rng.uniform(0, 30), rng.uniform(0, 0.4, 2)
    mode = rng.choice(["good-citizen", "ideal-citizen"])
    export_kw = limit_kw * (mode == "ideal-citizen")
    bounds = [*((0, size) for size in sizes), (0, None)]
    least = min(
        linprog([*prices, 10, price], A_eq=[[1] * 6], b_eq=[load_kw], bounds=[*bounds, span]).fun
        for price, span in ((buy, (0, limit_kw)), (sell, (-export_kw, 0)))
    )
    results = simulate(
        rule,
        market={"mode": mode},
        source=[source(f"s{i}", sizes[i], prices[i]) for i in range(4)],
        load=[load(load_kw)],
        grid={"buy_price": buy, "sell_price": sell, "limit_kw": limit_kw},
    )
    assert results.summary["total_cost"] == pytest.approx(least / 4)


def test_the_grid_limit_holds(central_rule):
    grid = {"buy_price": 0.1, "limit_kw": 8}
    results = simulate(central_rule, source=[source("unit", 20, 0.3)], load=[load(10)], grid=grid)
    assert (results.intervals.grid_kw[0], results.intervals.price[0]) == (8, 0.3)


def test_option_a_blocks_are_served_while_the_price_is_below_their_bid(rule):
    bids = [{"share": 0.5, "price": 0.3}, {"share": 0.25, "price": 0.1}]
    results = simulate(rule, 3, load=[load(8, bids=bids)], grid={"buy_price": [0.05, 0.2, 0.4]})
    assert of(results, "load") == [-8, -6, -2]
    assert of(results, "load", "payment") == pytest.approx([-0.1, -0.3, -0.2])


def test_option_b_blocks_are_paid_to_be_shed(rule):
    shed = [{"share": 0.25, "price": 0.1}, {"share": 0.5, "price": 0.3}]
    results = simulate(rule, 3, load=[load(8, shed=shed)], grid={"buy_price": [0.05, 0.2, 0.4]})
    assert of(results, "load", "shed_kw") == [0, 2, 6]
    assert of(results, "load", "payment") == pytest.approx([-0.1, -0.3 + 0.05, -0.2 + 0.35])


def test_a_block_goes_whole_even_if_part_would_do(rule):
    loads = [load(12, shed=[{"share": 0.5, "price": 0.5}])]
    results = simulate(rule, source=[source("unit", 10, 0.1)], load=loads)
    assert of(results, "load", "shed_kw") == of(results, "unit") == [6]


@pytest.mark.parametrize(("reserve", "running"), [(0, [0]), (0.1, [1])])
def test_spinning_reserve_commits_another_unit(rule, reserve, running):
    sources = [source("a", 10, 0.1), source("b", 10, 0.2, p_min_kw=1)]
    results = simulate(rule, market={"spinning_reserve": reserve}, source=sources, load=[load(9.5)])
    assert of(results, "b", "on") == running


def test_an_ideal_citizen_dispatches_at_equal_marginal_cost():
    sources = [source("a", 30, b=0.1, a=0.005), source("b", 30, b=0.2, a=0.005)]
    results = simulate(source=sources, load=[load(30)])
    assert of(results, "a") + of(results, "b") == pytest.approx([20, 10])
    assert results.intervals.price[0] == pytest.approx(0.30)


def test_heat_makes_chp_worth_running(rule):
    agents = {
        "source": [source("chp", 10, 0.2, kind="chp", heat_ratio=2)],
        "load": [load(10)],
        "boiler": [{"name": "boiler", "heat_max_kw": 50, "cost_per_kwh": 0.06}],
        "heat_load": [{"name": "heat", "heat_kw": [0, 30]}],
    }
    results = simulate(rule, 2, grid={"buy_price": 0.1}, **agents)
    assert of(results, "chp") == [0, 10]
    assert of(results, "boiler", "heat_kw") == [0, 10]
    assert results.intervals.cost.tolist() == pytest.approx([1 / 4, (2 + 0.6) / 4])


@pytest.mark.parametrize("seed", seeds(1, 60, in_ci=20))
@pytest.mark.parametrize("rule", in_tiers(COMMON_RULES, 1))
def test_load_goes_unserved_only_if_no_commitment_could_serve_it(rule, seed):
    rng = np.random.default_rng(seed)
    highest = rng.integers(4, 30, 4)
    lowest = np.round(highest * rng.uniform(0.5, 1, 4))
    load_kw = float(rng.integers(3, 60))
    sources = [
        source(f"s{i}", highest[i], rng.uniform(0.05, 0.3), p_min_kw=lowest[i]) for i in range(4)
    ]
    best_kw = max(
        min(highest @ on, load_kw)
        for on in itertools.product([0, 1], repeat=4)
        if lowest @ on <= load_kw
    )
    assert of(simulate(rule, source=sources, load=[load(load_kw)]), "load") == pytest.approx(
        [-best_kw]
    )


def test_adequacy_commits_enough_to_lose_the_grid_and_reports_what_would_be_shed(rule):
    agents = {
        "source": [source("a", 10, 0.3, p_min_kw=2), source("b", 10, 0.4, p_min_kw=2)],
        "storage": [battery(energy_value=0.5, charge_kw=0)],
        "load": [load([12, 20, 28, 40], shed=[{"share": 0.25, "price": 1}])],
        "grid": {"buy_price": 0.1},
    }
    plain, adequate = (
        simulate(rule, 4, {"adequacy": on, "spinning_reserve": 0}, **agents) for on in (False, True)
    )
    assert plain.intervals.islanding_shed_kw.tolist() == [7, 15, 23, 35]
    assert of(adequate, "a") == [2, 2, 2, 0]
    assert of(adequate, "b") == [0, 2, 2, 0]
    assert adequate.intervals.islanding_shed_kw.tolist() == [0, 0, 3, 35]
    assert adequate.intervals.islanding_firm_shed_kw.tolist() == [0, 0, 0, 25]
