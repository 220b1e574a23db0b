import math

import pytest

from mgcc.market.deals import Deal
from mgcc.market.rules.methods.supervisor import Supervisor
from mgcc.runs import InputError
from support.scenarios import chain, load, of, simulate, source


def ledger(results):
    rows = results.trades.itertuples()
    return [
        (t.round, t.seller, t.buyer, round(4 * t.energy_kwh, 6), round(t.price, 6)) for t in rows
    ]


def test_the_supervisor_refuses_energy_that_is_sold_already():
    supervisor = Supervisor()
    supervisor.release(0, 10.0)
    registered = [supervisor.register(Deal(1, 0, buyer, 6.0, 0.1)) for buyer in (1, 2, 3)]
    assert registered == [6, 4, 0]
    assert supervisor.register(Deal(1, 9, 1, 1.0, 0.1)) == 0
    assert [(deal.buyer, deal.p_kw) for deal in supervisor.ledger] == [(1, 6), (2, 4)]


def test_neighbours_split_the_spread_between_the_prices_of_the_grid():
    agents = {"source": [source("pv", 6, kind="pv")], "load": [load(10)]}
    results = simulate("bilateral", grid={"buy_price": 0.3, "sell_price": 0.1}, **agents)
    assert ledger(results) == [(1, "pv", "load", 6, 0.2), (2, "grid", "load", 4, 0.3)]
    assert of(results, "load", "payment") == pytest.approx([-(1.2 + 1.2) / 4])
    assert results.intervals.price[0] == pytest.approx(0.24)
    assert results.summary["operator_balance"] == 0


def test_a_seller_raises_its_price_to_cover_a_fixed_cost():
    results = simulate("bilateral", source=[source("unit", 20, 0.1, c=1)], load=[load(5)])
    assert ledger(results) == [(1, "unit", "load", 5, 0.3)]
    assert results.summary["make_whole"] == 0


def test_a_seller_below_its_minimum_calls_its_deals_off():
    sources = [source("large", 20, 0.1, p_min_kw=10), source("small", 20, 0.2)]
    results = simulate("bilateral", source=sources, load=[load(5)])
    assert ledger(results) == [(1, "small", "load", 5, 0.2)]


def test_who_gets_the_cheap_energy_is_a_matter_of_chance_and_seed():
    def winners(seed):
        agents = {"source": [source("pv", 5, kind="pv")], "load": [load(5, "a"), load(5, "b")]}
        grid = {"buy_price": 0.3, "sell_price": 0.1}
        results = simulate("bilateral", 100, grid=grid, seed=seed, **agents)
        return results.trades.query("seller == 'pv'").buyer.tolist()

    assert 35 < winners(0).count("a") < 65
    assert winners(0) == winners(0) != winners(1)


def test_redispatch_and_losses_are_traded_with_the_operator():
    agents = {"source": [source("unit", 30, 0.3, bus=1, q_max_kvar=0)], "load": [load(30, bus=1)]}
    results = simulate("bilateral", feeder=chain(0.4, x_per_r=0), grid={"buy_price": 0.1}, **agents)
    assert results.summary["v_min_pu"] >= 0.95
    assert [row[:3] for row in ledger(results)] == [
        (1, "grid", "load"),
        (0, "unit", "operator"),
        (0, "operator", "grid"),
    ]
    assert math.isclose(of(results, "unit", "payment")[0], of(results, "unit", "cost")[0])


def test_other_rules_have_no_ledger_and_this_one_no_other_pricing():
    assert simulate(load=[load(1)], grid={"buy_price": 1}).trades.empty
    with pytest.raises(InputError, match="prices of their own"):
        simulate("bilateral", market={"pricing": "pay-as-bid"})
