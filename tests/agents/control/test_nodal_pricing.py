"""A bus's price is what a little more load there adds to the cost of the run."""

import numpy as np
import pytest

from mgcc.runs import InputError, MicrogridModel, load_scenario, run
from support.scenarios import chain, load, of, simulate, source, tables
from support.seeds import in_tiers

NODAL = {"pricing": "nodal"}
GRID = {"buy_price": 0.1}


def unit(name, bus, b, **others):
    return source(name, 60, b, a=0.002, bus=bus, **({"q_max_kvar": 0} | others))


PV = source("pv", 80, 0.0, bus="3", kind="pv", q_max_kvar=0)
VARS = {"q_max_kvar": 40, "reactive_cost": {"a": 0.002, "b": 0.001}}
CASES = {
    "losses alone": {"grid": GRID, "p_kw": 15},
    "a unit sets the price": {
        "grid": {"buy_price": 0.3, "sell_price": 0.02},
        "source": [unit("near", "1", 0.1), unit("far", "2", 0.11)],
        "p_kw": 20,
    },
    "an island": {
        "source": [unit("near", "0", 0.1), unit("far", "2", 0.11)],
        "p_kw": 20,
        "x_per_r": 0,
    },
    "low voltage": {"grid": GRID, "source": [unit("far", "2", 0.2)]},
    "two units hold it": {"grid": GRID, "source": [unit("u2", "2", 0.15), unit("u3", "3", 0.2)]},
    "reactive power holds it": {"grid": GRID, "source": [unit("far", "3", 0.2, **VARS)]},
    "high voltage": {"grid": GRID, "source": [PV], "p_kw": 5},
    "a full line": {"grid": GRID, "source": [unit("far", "3", 0.2)], "p_kw": 20, "max_i_a": 20},
}


def by_case(rule, name, extra_kw=(0, 0, 0, 0)):
    agents = dict(CASES[name])
    line = {key: agents.pop(key) for key in ("max_i_a", "x_per_r") if key in agents}
    loads = [load(agents.pop("p_kw", 45), bus="3")]
    loads += [load(0.5 + kw, f"probe{bus}", bus=str(bus)) for bus, kw in enumerate(extra_kw)]
    return simulate(rule, 1, NODAL, feeder=chain(0.1, 0.1, 0.1, **line), load=loads, **agents)


@pytest.mark.parametrize("name", in_tiers(CASES, 1))
def test_prices_match_finite_differences(name):
    results = by_case("exact", name)
    costs = [
        [by_case("exact", name, step).summary["total_cost"] for step in np.eye(4) * sign]
        for sign in (0.4, -0.4)
    ]
    buses = results.buses
    assert buses.price.tolist() == pytest.approx(np.subtract(*costs) / 0.8 * 4, abs=4e-4)
    parts = buses[["energy_price", "loss_price", "congestion_price"]]
    assert parts.sum(axis=1).tolist() == pytest.approx(buses.price.tolist())
    assert parts.iloc[0, 1:].tolist() == [0, 0]
    assert buses.congestion_price.any() == (results.intervals.status[0] == "redispatched")


@pytest.mark.parametrize("name", ["losses alone", "low voltage", "high voltage", "a full line"])
def test_a_heuristic_that_finds_the_same_dispatch_has_the_same_prices(name):
    prices = (by_case(rule, name).buses.price.tolist() for rule in ("priority-list", "exact"))
    assert next(prices) == pytest.approx(next(prices), abs=2e-4)


def test_each_agent_trades_at_its_own_bus_and_the_operator_keeps_the_rent():
    results = by_case("exact", "low voltage")
    prices, bills = results.buses.set_index("bus").price, results.bills.set_index("agent")
    assert bills.energy["load"] == pytest.approx(-45 / 4 * prices["3"])
    assert bills.energy["far"] == pytest.approx(of(results, "far")[0] / 4 * prices["2"])
    assert not bills.losses.any()
    assert results.summary["operator_balance"] > 0


def test_the_dispatch_is_that_of_uniform_pricing_and_awards_carry_the_own_price():
    evening = {"time.start": "2025-06-02 20:00", "time.steps": 2, "security.enabled": False}
    model = MicrogridModel(load_scenario("lv-market", evening | {"market.pricing": "nodal"}))
    model.step()
    model.step()
    nodal, uniform = model.results(), run(load_scenario("lv-market", evening))
    assert nodal.dispatch.p_kw.equals(uniform.dispatch.p_kw)
    assert model.devices["flats"].award.price == nodal.buses.query("bus == '7'").price.iloc[-1]


def test_on_one_bus_it_is_the_uniform_price(central_rule):
    agents = {"source": [source("a", 30, 0.1), source("b", 30, 0.2)], "load": [load(40)]}
    assert simulate(central_rule, 1, NODAL, **agents).buses.price.tolist() == pytest.approx([0.2])


def test_three_phases_are_refused():
    with pytest.raises(InputError, match="balanced feeder"):
        load_scenario(tables("exact", 1, NODAL, grid=GRID, feeder=chain(0.1) | {"phases": 3}))
