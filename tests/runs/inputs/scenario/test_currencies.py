"""Defaults that are sums of money follow the scenario's prices."""

import pytest

from mgcc.runs import load_results, load_scenario, run, tradeoff
from support.scenarios import battery, chain, load, source, tables
from support.seeds import in_tiers
from support.worked_bills import blocks, vehicle


def street(unit, rule="priority-list", **others):
    """Every kind of money at once. `unit` is the price of a euro."""
    return tables(
        rule,
        steps=8,
        feeder=chain(0.05),
        grid={
            "buy_price": [unit * price for price in (0.31, 0.33, 0.2, 0.15, 0.12, 0.25, 0.4, 0.3)],
            "sell_price": 0.08 * unit,
        },
        source=[source("unit", 4, 0.26 * unit, c=0.05 * unit, bus=1, q_max_kvar=0)],
        storage=[battery(bus=1, soc_final=0.8, q_max_kvar=0)],
        vehicle=[vehicle(bus=1, departure="02:00", energy_kwh=8)],
        load=[load([3, 5, 4, 6, 2, 3, 7, 4], bus=1, bids=blocks((0.3, 0.28 * unit)))],
        curtailable=[{"name": "coolers", "bus": 1, "p_kw": 2, "depth": 0.5, "max_h": 1}],
        boiler=[{"name": "boiler", "heat_max_kw": 5, "cost_per_kwh": 0.07 * unit}],
        heat_load=[{"name": "hall", "heat_kw": 6}],
        forecast={"load": "persistence"},
        **others,
    )


@pytest.mark.parametrize(
    "rule", in_tiers(["priority-list", "occam", "exact", "sqp", "bilateral"], 1)
)
def test_a_run_is_the_same_in_any_currency(rule):
    euros = run(street(1, rule))
    for unit in (100, 10_000):
        summary = run(street(unit, rule)).summary
        for key in ("total_cost", "imbalance_cost", "welfare", "make_whole", "adjusted_cost"):
            assert summary[key] / unit == pytest.approx(euros.summary[key], rel=1e-4), key
        assert (summary["missed_kwh"], summary["soc_shortfall_kwh"]) == (0, 0)


@pytest.mark.parametrize(
    ("agents", "expected"),
    [
        ({"grid": {"buy_price": [0.3, 0.9, 4.0]}, "storage": [battery()]}, 10),
        ({"grid": {"buy_price": 0.2}, "source": [source("reserve", 5, 6)]}, 10),
        ({"source": [source("diesel", 5, 1.5)]}, 10),
        ({"grid": {"buy_price": [0.1, 0.1, 17]}}, 100),
        ({"grid": {"buy_price": [0.1, 0.1, 6]}, "vehicle": [vehicle()]}, 100),
        ({"grid": {"buy_price": 31}}, 1000),
        ({"source": [source("diesel", 5, fuel={"price": 150, "b": 0.3})]}, 1000),
        ({"load": [load(1, bids=blocks((1, 2500)))]}, 100_000),
    ],
)
def test_the_default_price_of_lost_load_lies_above_every_other(agents, expected, caplog):
    assert load_scenario(tables(steps=3, **agents)).spec.market.lost_load_price == expected
    assert ("market.lost_load_price" in caplog.text) == (expected != 10)


@pytest.mark.parametrize(
    ("key", "price", "words"),
    [
        ("lost_load_price", 10, "below grid.buy_price (40)"),
        ("lost_load_price", 60, "too near grid.buy_price (40)"),
        ("lost_heat_price", 1, "below the cost of boiler.boiler (7)"),
    ],
)
def test_a_price_that_is_set_too_low_stays_and_is_named_once(key, price, words, caplog):
    scenario = load_scenario(street(100, market={key: price})).with_overrides({"seed": 1})
    assert getattr(scenario.spec.market, key) == price
    assert caplog.text.count(f"market.{key} ({price}) is {words}") == 1


def test_a_raised_default_is_worked_out_anew_after_an_override():
    yen = load_scenario(tables(grid={"buy_price": 31}))
    assert yen.with_overrides({"grid.buy_price": 0.2}).spec.market.lost_load_price == 10


def test_the_resolved_scenario_repeats_a_run_with_raised_defaults(tmp_path, caplog):
    results = run(street(100))
    results.save(tmp_path / "out")
    caplog.clear()
    assert run(tmp_path / "out/resolved.toml").bills.equals(results.bills)
    assert load_results(tmp_path / "out").scenario.spec.curtailable[0].price == 100
    assert caplog.messages == []


def test_the_report_warns_of_a_price_that_is_too_low():
    assert (
        "lost_load_price (10) is below" in run(street(100, market={"lost_load_price": 10})).report()
    )


def test_prices_on_emissions_in_a_tradeoff_raise_no_default(caplog):
    dirty = source("dirty", 10, 0.1, emissions_g_per_kwh={"co2": 1000})
    tradeoff(tables(source=[dirty], load=[load(12)]), method="weighted-sum", points=2)
    assert caplog.messages == []


def test_a_large_island_is_not_told_of_samples_that_nobody_set(caplog):
    load_scenario(tables(source=[source(f"unit{i}", 1, 0.1) for i in range(1000)]))
    assert caplog.messages == []
