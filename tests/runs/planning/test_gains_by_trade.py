"""Gains of the local market that a price alone would not bring about, worked out on paper."""

import itertools

import pytest

from mgcc.runs import run
from support.scenarios import battery, load, source
from support.studies import mixed
from support.verdicts import community_verdict
from support.worked_studies import RETAIL, car, day, during, homes, pv

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}


def given_kwh(results, agent):
    return results.dispatch[results.dispatch.agent == agent].p_kw.sum()


def gains(results):
    table = results.households.set_index("household")
    return (table.saving + table.running_cost_alone - table.running_cost).to_dict()


def test_a_generator_of_no_household_runs_for_the_households():
    """It is dearer than the grid's 0.11, and cheaper than their 0.30."""
    tables = {"load": [load(during(18, 22, 3))], "source": [source("unit", 5, b=0.2)]}
    results = run(day(household=homes(a=["load"]), **tables))
    assert given_kwh(results, "unit") == pytest.approx(12, abs=0.01)

    # The gain is all that anybody gets: the operator does not pay for the unit's fuel.
    profit = results.bills.set_index("agent").profit["unit"]
    assert profit > -0.001
    assert profit + gains(results)["a"] == pytest.approx(12 * (0.3 - 0.2), abs=0.01)


def test_it_stays_on_between_two_trades_if_it_could_not_start_again():
    """The idle hour loses 0.09 on its least kW, and the eight others gain 0.30 each."""
    unit = source("unit", 5, b=0.2, p_min_kw=1, min_down_h=3)
    wanted_kw = [3 * (hour != 14) for hour in range(24)]
    wanted_kw[:10], wanted_kw[19:] = [0] * 10, [0] * 5
    results = run(day(household=homes(a=["load"]), load=[load(wanted_kw)], source=[unit]))
    assert given_kwh(results, "unit") == pytest.approx(8 * 3 + 1, abs=0.01)


def test_pv_of_no_household_serves_them_while_the_grids_price_is_negative():
    tables = {"load": [load(2)], "source": [pv(5, 10, 14)], "grid": {"buy_price": -0.02}}
    results = run(day(household=homes(a=["load"]), **tables))
    assert given_kwh(results, "pv") == pytest.approx(4 * 2, abs=0.01)


def test_a_home_generator_asks_enough_to_pay_for_its_start():
    """Its marginal cost would set the price, and leave its owner with the start's 0.40."""
    unit = source("unit", 5, b=0.2, p_min_kw=1, start_cost=0.4)
    tables = {"load": [load(during(18, 22, 3))], "source": [unit]}
    found = gains(run(day(household=homes(a=["unit"], b=["load"]), **tables)))
    assert sum(found.values()) == pytest.approx(12 * (0.3 - 0.2) - 0.4, abs=0.01)
    assert min(found.values()) > 0


def best_resale_kwh(wanted_kw, capacity_kwh, power_kw):
    """The most that an empty battery can resell, over every choice of hours to buy in."""
    best = 0.0
    for buying in itertools.product([True, False], repeat=len(wanted_kw)):
        level = sold = 0.0
        for buys, p_kw in zip(buying, wanted_kw, strict=True):
            given = 0.0 if buys else min(level, p_kw, power_kw)
            level, sold = min(level + buys * power_kw, capacity_kwh) - given, sold + given
        best = max(best, sold)
    return best


@pytest.mark.parametrize(
    "wanted_kw",
    [
        [1, 3, 0.5, 2, 2, 0.5, 3, 1, 0.5, 2],
        [2, 2, 1, 3, 3, 0.2, 1, 2, 0.4, 3],
        [0.5, 1, 1, 2.5, 0.3, 1, 3, 2, 1, 1],
    ],
)
def test_a_battery_resells_a_cheap_tariff_in_the_best_hours(wanted_kw):
    """A meter runs one way at a time, so each hour in which it buys is one with no sale."""
    store = battery(capacity_kwh=4, charge_kw=4, discharge_kw=4, soc=0, **LOSSLESS)
    study = day(
        len(wanted_kw),
        tariff={"retail": RETAIL, "cheap": RETAIL | {"buy_price": 0.1}},
        household=[*homes(b=["load"]), {"name": "a", "devices": ["battery"], "tariff": "cheap"}],
        load=[load(wanted_kw)],
        storage=[store],
    )
    found = gains(run(study))
    assert sum(found.values()) == pytest.approx(0.2 * best_resale_kwh(wanted_kw, 4, 4), rel=0.02)
    assert min(found.values()) > -0.001


def test_pv_of_no_household_sells_at_no_less_than_the_market_pays():
    """Only the car's charging makes the microgrid import, so that the market's price is 0.25."""
    tariffs = {"retail": RETAIL | {"buy_price": 0.2}}
    tables = {"source": [pv(2, 10, 14)], "vehicle": [car("car", 10, 14, 40)], "tariff": tariffs}
    grid = {"buy_price": 0.25, "sell_price": 0.05}
    results = run(day(household=homes(a=["car"]), grid=grid, **tables))
    assert results.bills.set_index("agent").payment["pv"] == pytest.approx(8 * 0.25, abs=0.01)


@pytest.mark.slow
def test_the_other_devices_trade_as_planned_although_the_trade_moves_the_markets_price():
    """In this study a battery counts on their PV for its last kWh, and would end short."""
    assert community_verdict(mixed(223, limit="none"), "market").failures == {}
