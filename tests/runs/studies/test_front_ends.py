"""The weights 0 and 1 of `tradeoff` give the least cost and the least emissions."""

import tomllib

import numpy as np
import pytest

from mgcc.runs import load_scenario, tradeoff
from mgcc.runs.inputs.scenario.builtin import builtin_path
from support.scenarios import battery, load, source, tables
from support.seeds import in_tiers


def ends(scenario, clearing=None, **others):
    table = tradeoff(scenario, method="weighted-sum", clearing=clearing, points=2, **others).table
    return tuple(table.itertuples())


def least_kg(pollutant):
    """With no minimum outputs and no storage, the cleanest unit of `small-microgrid-1` is first."""
    case = tomllib.loads(builtin_path("small-microgrid-1").read_text("utf-8"))
    *units, pv, wind = case["source"]
    left_kw = np.array(case["load"][0]["p_kw"]["values"], float)
    left_kw -= np.add(pv["available"]["values"], wind["available"]["values"])
    total_kg = 0.0
    for factor_g, p_max_kw in sorted(
        (unit["emissions_g_per_kwh"][pollutant], unit["p_max_kw"]) for unit in units
    ):
        total_kg += factor_g / 1000 * left_kw.clip(0, p_max_kw).sum()
        left_kw -= p_max_kw
    return total_kg


@pytest.mark.parametrize(
    ("clearing", "pollutant"),
    in_tiers(
        [("exact", "co2"), ("sqp", "nox"), ("priority-list", "so2"), ("genetic", "co2")], 3, in_ci=3
    ),
)
def test_the_thesis_island_emits_what_its_merit_order_of_emissions_does(clearing, pollutant):
    hourly = load_scenario("small-microgrid-1", {"time.step_minutes": 60})
    _, clean = ends(hourly, clearing, pollutant=pollutant)
    assert clean.emissions_kg == pytest.approx(least_kg(pollutant), rel=1e-5)


def near_twins(euro=1.0):
    """The second unit is three times as dear, and only 1 % cleaner."""
    return [
        source("cheap", 10, 0.1 * euro, emissions_g_per_kwh={"co2": 1000}),
        source("clean", 10, 0.3 * euro, emissions_g_per_kwh={"co2": 990}),
    ]


@pytest.mark.parametrize("euro", [1, 170, 17_000])
def test_a_small_gain_is_taken_at_any_cost_in_any_currency(euro):
    units = [unit | {"p_min_kw": 4} for unit in near_twins(euro)]
    cheap, clean = ends(tables(source=units, load=[load(12)]), "exact")
    assert (cheap.cost / euro, cheap.emissions_kg) == pytest.approx((2.0 / 4, 11.96 / 4))
    assert (clean.cost / euro, clean.emissions_kg) == pytest.approx((2.8 / 4, 11.92 / 4))


def test_salhe_has_no_aims_but_those_of_the_study():
    units = [near_twins()[0], source("clean", 10, 0.11)]
    market = {"salhe": {"evaluations": 200}}
    cheap, clean = ends(tables("salhe", market=market, source=units, load=[load(8)]), "salhe")
    assert (cheap.cost, clean.emissions_kg) == pytest.approx((0.2, 0), abs=1e-6)


def test_load_that_is_lost_anyway_keeps_its_price():
    cheap, clean = ends(tables(steps=2, source=near_twins(), load=[load([8, 24])]))
    assert cheap.unserved_kwh == clean.unserved_kwh == pytest.approx(1)
    assert (cheap.cost, clean.cost) == pytest.approx((11.2, 11.6))


def test_heat_is_not_given_up_to_emit_less():
    chp = source("chp", 10, 0.1, heat_ratio=1, emissions_g_per_kwh={"co2": 1000})
    agents = {"source": [chp], "load": [load(8)], "heat_load": [{"name": "heat", "heat_kw": 4}]}
    _, clean = ends(tables(grid={"buy_price": 0.2, "sell_price": 0}, **agents), "exact")
    assert (clean.cost, clean.emissions_kg) == pytest.approx((0.3, 1))


def test_energy_that_is_taken_early_bears_no_charge_for_emissions():
    """By half of its stay the car has all 1.8 kWh, and is credited with 1 kWh from the grid."""
    car = {"name": "car", "arrival": "00:00", "departure": "01:00", "energy_kwh": 1.8}
    grid = {"buy_price": [0.3, 0.1], "emissions_g_per_kwh": {"co2": 500}}
    agents = {"vehicle": [car | {"charge_kw": 11}], "demand": {"flexible": False}}
    cheap, clean = ends(tables(steps=2, grid=grid, **agents))
    assert (cheap.pending_cost, clean.pending_cost) == pytest.approx((-0.1, -0.1))
    assert (cheap.cost, clean.cost) == pytest.approx((0.5, 0.5))


def test_an_end_that_the_rule_misses_is_named():
    """`exact` starts no unit that pays only over several intervals."""
    unit = source("unit", 10, 0.1, p_min_kw=1, start_cost=0.3, emissions_g_per_kwh={"co2": 1000})
    agents = {"source": [unit], "load": [load(8)], "grid": {"buy_price": 0.2, "sell_price": 0}}
    notes = " ".join(tradeoff(tables(steps=4, **agents), clearing="exact", points=2).notes)
    assert "the weight 0 is not the cheapest point, with 1.600 against 1.100" in notes
    assert "the weight 1" not in notes


@pytest.mark.parametrize(("euro", "grams"), [(1, 1000), (1, 0.1), (170, 1000), (17_000, 0.1)])
def test_the_last_cap_is_kept_whatever_a_kg_costs_to_avoid(euro, grams):
    units = near_twins(euro)
    for unit, share in zip(units, (1, 0.99), strict=True):
        unit["emissions_g_per_kwh"] = {"so2": grams * share}
    scenario = tables(source=units, load=[load(8)])
    table = tradeoff(scenario, method="epsilon", pollutant="so2", points=3).table
    assert (table.cost / euro).tolist() == pytest.approx([0.2, 0.4, 0.6], abs=1e-3)
    assert (table.emissions_kg * 1000 / grams).tolist() == pytest.approx([2, 1.99, 1.98], abs=1e-4)


@pytest.mark.parametrize("clearing", in_tiers(["sqp", "ant-colony", "genetic"], 2))
def test_the_cleanest_point_exports_nothing_and_a_free_source_does_not_hide_it(clearing):
    free = [source(f"free-{k}", 1, kind="pv", available=1) for k in range(5)]
    grid = {"buy_price": 0.2, "sell_price": 0.15, "emissions_g_per_kwh": {"co2": 1200}}
    scenario = tables(source=near_twins() + free, load=[load(18.37)], grid=grid)
    _, clean = ends(scenario, clearing)
    assert clean.emissions_kg == pytest.approx((10 * 0.99 + 3.37) / 4, rel=1e-6)


@pytest.mark.parametrize("clearing", ["priority-list", "exact", "horizon"])
def test_no_store_buys_energy_that_is_only_left_over(clearing):
    units = [near_twins()[0], source("clean", 10, 0.3, emissions_g_per_kwh={"co2": 100})]
    scenario = tables(steps=2, source=units, storage=[battery()], load=[load([2, 12])])
    cheap, clean = ends(scenario, clearing)
    stored_kw = 2 / 0.95**2  # in the first interval, for what one unit lacks in the second
    assert cheap.cost == pytest.approx(0.1 * (12 + stored_kw) / 4, rel=1e-3)
    assert clean.emissions_kg == pytest.approx(0.1 * (12 + stored_kw) / 4, rel=1e-3)


@pytest.mark.slow
def test_the_stores_of_the_mv_island_do_not_charge_in_its_only_interval():
    """The load needs about 2,710 kWh of its generators, which emit at most 5.8 kg for each."""
    cheap, clean = ends(load_scenario("mv-island", {"market.salhe.evaluations": 800}), "salhe")
    assert max(cheap.emissions_kg, clean.emissions_kg) < 2710 * 5.8
