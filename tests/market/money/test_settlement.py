import math

import pytest

from support.feeders import two_bus_voltage_pu
from support.scenarios import chain, load, of, simulate, source

TWO_SELLERS = {"source": [source("a", 10, 0.1), source("b", 10, 0.2)], "load": [load(16)]}


def payments(results):
    return results.bills.set_index("agent").payment.to_dict()


def test_uniform_pricing_pays_everyone_the_marginal_offer(central_rule):
    expected = {"a": 0.5, "b": 0.3, "load": -0.8, "grid": 0, "operator": 0}
    assert payments(simulate(central_rule, **TWO_SELLERS)) == pytest.approx(expected)


def test_pay_as_bid_pays_each_its_own_offer(central_rule):
    results = simulate(central_rule, market={"pricing": "pay-as-bid"}, **TWO_SELLERS)
    expected = {"a": 0.25, "b": 0.3, "load": -0.55, "grid": 0, "operator": 0}
    assert payments(results) == pytest.approx(expected)


def test_a_start_is_paid_once_as_a_make_whole_payment(rule):
    unit = source("unit", 20, 0.10, p_min_kw=5, start_cost=1)
    market, grid = {"mode": "good-citizen"}, {"buy_price": 0.6}
    results = simulate(rule, 2, market, source=[unit], load=[load(10)], grid=grid)
    assert results.intervals.price.tolist() == [0.10, 0.10]
    assert of(results, "unit", "make_whole") == pytest.approx([1, 0])
    assert payments(results)["operator"] == pytest.approx(-1)
    assert results.summary["start_cost"] == 1


def test_the_total_cost_is_the_true_one_whatever_was_bid(central_rule):
    def double(view):
        return view.truthful.replace(b=2 * view.truthful.b)

    results = simulate(central_rule, **TWO_SELLERS, policies={"b": double})
    assert results.intervals.price[0] == 0.4
    assert results.summary["total_cost"] == pytest.approx((1 + 1.2) / 4)


def test_losses_are_bought_and_billed_to_the_loads_by_energy(rule):
    loads = [load(10, "small", bus="1"), load(30, "large", bus="1")]
    results = simulate(rule, feeder=chain(0.1), load=loads, grid={"buy_price": 0.2})
    loss_kw = 0.1 * (40 / (400 * two_bus_voltage_pu(0.1, 0.03, 40, 0))) ** 2 * 1000
    assert results.intervals.grid_kw[0] == pytest.approx(40 + loss_kw)
    assert results.summary["loss_cost"] == pytest.approx(0.2 * loss_kw / 4)
    billed = results.bills.set_index("agent").losses
    assert [billed["small"], billed["large"]] == pytest.approx([-loss_kw / 80, -3 * loss_kw / 80])


@pytest.mark.parametrize(("rating_kva", "q_kvar"), [(20, 6), (9, math.sqrt(81 - 64))])
def test_a_good_citizen_covers_reactive_power_as_far_as_its_rating_goes(rule, rating_kva, q_kvar):
    agents = {
        "source": [source("unit", 8, 0.05, rating_kva=rating_kva)],
        "load": [load(8, power_factor=0.8)],
        "grid": {"buy_price": 0.2},
    }
    results = simulate(rule, market={"mode": "good-citizen"}, **agents)
    assert of(results, "unit", "q_kvar") == pytest.approx([q_kvar])
    assert results.intervals.grid_kvar[0] == pytest.approx(6 - q_kvar)
    assert of(simulate(rule, **agents), "unit", "q_kvar") == [0]


def test_an_ideal_citizen_sells_reactive_power_up_to_its_marginal_cost(rule):
    unit = source("unit", 8, 0.05, rating_kva=20, reactive_cost={"a": 0.001, "b": 0.01})
    results = simulate(rule, source=[unit], grid={"buy_price": 0.2, "reactive_price": 0.02})
    assert of(results, "unit", "q_kvar") == pytest.approx([5])
