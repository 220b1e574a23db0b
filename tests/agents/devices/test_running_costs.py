"""Costs from fuel, maintenance and emissions."""

import math

import numpy as np
import pytest

from mgcc.runs import InputError, load_scenario
from support.scenarios import load, of, simulate, source, tables


def alone(p_kw, market=None, rule="exact", **keys):
    return simulate(rule, 4, market, source=[source("unit", 7, **keys)], load=[load(p_kw)]).summary


def litres(p_kw):
    return 0.4333 + 0.2333 * p_kw + 0.0074 * p_kw**2


@pytest.mark.parametrize(
    "fuel",
    [{"a": 0.0074, "b": 0.2333, "c": 0.4333}, {"use": [[p, litres(p)] for p in (6, 1.5, 3, 4.5)]}],
)
def test_the_thesis_diesel_costs_its_equation_3_6(fuel):
    externalities = {"emission_price_per_kg": {"nox": 9.259, "co2": 0.0309}}
    keys = {"maintenance_cost": 0.01258, "emissions_g_per_kwh": {"nox": 9.888, "co2": 649.5}}
    summary = alone(5, externalities, fuel={"price": 0.6, **fuel}, **keys)
    charge = 5 * (9.259 * 0.009888 + 0.0309 * 0.6495)
    assert summary["emission_cost"] == pytest.approx(charge)
    assert summary["total_cost"] == pytest.approx(0.6 * litres(5) + 5 * 0.01258 + charge)


def test_efficiencies_are_fitted_by_least_squares_and_emissions_follow_the_fuel():
    points = np.array([[1, 0.17], [2, 0.24], [4, 0.27], [5, 0.29], [7, 0.28]])
    fuel = {"price": 0.03, "efficiency": points.tolist(), "emissions_g": {"co2": 200}}
    powers = np.vander(points[:, 0], 3)
    burnt_kwh = np.linalg.solve(powers.T @ powers, powers.T @ np.divide(*points.T)) @ [9, 3, 1]
    summary = alone(3, fuel=fuel)
    assert [summary["total_cost"], summary["co2_kg"]] == pytest.approx(
        burnt_kwh * np.array([0.03, 0.2])
    )


@pytest.mark.parametrize(
    "points", [[[4, 0.25]], [[1, 0.25], [4, 0.25]], [[1, 0.25], [3, 0.25], [7, 0.25]]]
)
def test_a_constant_efficiency_is_a_plain_price(points):
    settings = tables(source=[source("unit", 7, fuel={"price": 0.03, "efficiency": points})])
    cost = load_scenario(settings).inventory.sources[0].cost
    assert (cost.a, cost.b, cost.c) == (0, pytest.approx(0.12), 0)


@pytest.mark.parametrize("p_kw", [0.3, 3.3, 7])
def test_the_emission_curve_of_equation_4_4(p_kw, rule):
    curve = {"alpha": 4, "beta": -0.5, "gamma": 0.6, "zeta": 0.02, "lambda_per_kw": 0.3}
    price = {"emission_price_per_kg": {"nox": 2}}
    summary = alone(p_kw, price, rule, b=0.1, emission_curves={"nox": curve})
    kg = 0.01 * (4 - 0.5 * p_kw + 0.6 * p_kw**2) + 0.02 * math.exp(0.3 * p_kw)
    assert summary["nox_kg"] == pytest.approx(kg)
    assert summary["emission_cost"] == pytest.approx(2 * kg, rel=5e-4)
    assert summary["total_cost"] - summary["emission_cost"] == pytest.approx(0.1 * p_kw)


@pytest.mark.parametrize(("price", "winner"), [(0, "grid"), (0.1, "gas"), (1, "wood")])
def test_a_carbon_price_changes_the_merit_order(rule, price, winner):
    sources = [source("gas", 5, 0.12, emissions_g_per_kwh={"co2": 500}), source("wood", 5, 0.3)]
    grid = {"buy_price": 0.1, "sell_price": 0, "emissions_g_per_kwh": {"co2": 900}}
    market = {"emission_price_per_kg": {"co2": price}}
    results = simulate(rule, 1, market, source=sources, load=[load(4)], grid=grid)
    outputs = {name: of(results, name)[0] for name in ("gas", "wood")}
    assert (outputs | {"grid": results.intervals.grid_kw[0]})[winner] == pytest.approx(4)
    summary = results.summary
    assert summary["emission_cost"] == pytest.approx(price * summary["co2_kg"])
    own_cost = {"grid": 0.1, "gas": 0.12, "wood": 0.3}[winner]
    assert summary["total_cost"] - summary["emission_cost"] == pytest.approx(own_cost)


def test_a_carbon_price_changes_the_order_of_boilers():
    boilers = [
        {
            "name": "oil",
            "heat_max_kw": 9,
            "cost_per_kwh": 0.04,
            "emissions_g_per_kwh": {"co2": 300},
        },
        {"name": "wood", "heat_max_kw": 3, "cost_per_kwh": 0.06},
    ]
    market, heat = {"emission_price_per_kg": {"co2": 0.1}}, [{"name": "heat", "heat_kw": 4}]
    summary = simulate("occam", 4, market, boiler=boilers, heat_load=heat).summary
    assert [summary["total_cost"], summary["emission_cost"]] == pytest.approx([0.25, 0.03])


def test_a_poor_fit_is_pointed_out(caplog):
    alone(3, fuel={"price": 1, "use": [[0, 1], [2, 3], [4, 2], [7, 5]]})
    assert "source.unit.fuel: the fitted curve misses" in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fuel": {"price": 1}}, "exactly one of"),
        ({"fuel": {"price": 1, "b": 1, "use": [[1, 1]]}}, "exactly one of"),
        ({"fuel": {"price": 1, "efficiency": [[7, 26]]}}, r"such as \[30, 0.26\]"),
        ({"fuel": {"price": 1, "use": [[3, 1], [3, 2]]}}, "an output of its own"),
        ({"fuel": {"price": 1, "use": [[3, 1], [4, 2]]}}, "negative at 0 kW"),
        ({"emission_curves": {"co2": {"zeta": 1, "lambda_per_kw": 8}}}, "per-unit"),
        ({"emission_curves": {"co2": {"beta": -1}}}, "co2 is negative"),
    ],
)
def test_curves_that_make_no_sense(keys, message):
    with pytest.raises(InputError, match=message):
        alone(3, **keys)
