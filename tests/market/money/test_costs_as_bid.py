"""The costs that rules minimise, seen through what they decide and through `compare`."""

import pytest

from mgcc.market import DemandBid, Offer, Terms, clear, exact, order_book
from mgcc.runs import compare
from support.scenarios import battery, load, of, simulate, source, tables
from support.worked_bills import blocks, dictated

GRID = {"buy_price": 0.2, "sell_price": 0.05}


def book_gap(rule, **agents):
    return pytest.approx(compare(tables(rule, **agents), [rule]).table.book_gap[0], rel=1e-5)


def test_a_schedule_costs_every_bid_that_it_accepts(tmp_path):
    """The optimum buys all 20 kW, and has the same heat: 25 kW from the boiler, and 5 lost."""
    dear = {"a": 0.001, "c": 1, "start_cost": 0.1}
    gap = book_gap(
        dictated(tmp_path, [10, 0], 0.5, [True, False]),
        source=[source("a", 20, 0.3, **dear), source("b", 20, 0.3, **dear)],
        storage=[battery(energy_value=0.5, discharge_efficiency=1, soc=1)],
        load=[load(20, shed=blocks((0.25, 0.6)))],
        boiler=[{"name": "boiler", "heat_max_kw": 25, "cost_per_kwh": 0.04}],
        heat_load=[{"name": "pool", "heat_kw": 30}],
        grid=GRID,
        market={"lost_heat_price": 2},
    )
    heat = 25 * 0.04 + 5 * 2
    cost = (0.1 + 3 + 1 + 0.4) + 0.5 * 0.5 + 5 * 0.6 + 4.5 * 0.2 + heat
    assert gap == cost / (20 * 0.2 + heat) - 1


def test_a_schedule_costs_each_store_and_boiler_its_own_price(tmp_path):
    """The optimum has the CHP unit give all 10 kW and the heat."""
    costs = {"a": 0.04, "b": 0.08, "c": 0.1}
    gap = book_gap(
        dictated(tmp_path, [0], [1, 2]),
        source=[source("chp", 10, 0.1, heat_ratio=2)],
        storage=[
            battery(name, energy_value=value, discharge_efficiency=1, soc=1)
            for name, value in (("one", 0.3), ("two", 0.5))
        ],
        load=[load(10)],
        boiler=[{"name": k, "heat_max_kw": 8, "cost_per_kwh": cost} for k, cost in costs.items()],
        heat_load=[{"name": "pool", "heat_kw": 20}],
        grid=GRID,
    )
    assert gap == (0.3 + 2 * 0.5 + 7 * 0.2 + 8 * 0.04 + 8 * 0.08 + 4 * 0.1) / (10 * 0.1) - 1


def test_a_schedule_costs_the_load_that_it_leaves_unserved(tmp_path):
    agents = {"source": [source("unit", 10, 0.1)], "load": [load(20, shed=blocks((0.25, 0.6)))]}
    gap = book_gap(dictated(tmp_path, [10]), **agents)
    assert gap == (1 + 10 * 10) / (1 + 5 * 0.6 + 5 * 10) - 1


@pytest.mark.parametrize(
    ("mode", "grid", "reactive"),
    [
        ("ideal-citizen", GRID | {"reactive_price": 0.05}, 4 * 0.01 + 2 * 0.05),
        ("good-citizen", GRID | {"reactive_price": 0.05}, 0),
        ("good-citizen", None, 6 * 0.01),
    ],
)
def test_reactive_power_counts_unless_it_is_a_duty_to_the_grid(mode, grid, reactive, tmp_path):
    """The load takes 6 kvar. Beside a grid, the cheap unit may give only 4."""
    cheap = source(
        "a", 8, 0.1, rating_kva=20, q_max_kvar=4 if grid else 9, reactive_cost={"b": 0.01}
    )
    gap = book_gap(
        dictated(tmp_path, [5, 3]),
        source=[cheap, source("b", 8, 0.3, q_max_kvar=0)],
        load=[load(8, power_factor=0.8)],
        grid=grid,
        market={"mode": mode},
    )
    assert gap == 3 * (0.3 - 0.1) / (8 * 0.1 + reactive)


@pytest.mark.parametrize(
    ("price", "p_kw"), [(0.12, 2.5), (0.15, 4), (0.2, 5), (0.32, 8), (0.46, 10), (0.9, 16)]
)
def test_a_tabulated_cost_is_run_up_to_where_its_slope_meets_the_price(price, p_kw):
    """The slope is 0.1 + 0.008 P up to 4 kW, 0.06 + 0.028 P up to 8, and -0.02 + 0.048 P on."""
    curve = ((4, 0.08), (8, 0.12), (20, 0.36))
    terms = Terms(buy_price=price, import_kw=100, islanded=False)
    book = order_book([Offer(16, a=0.004, b=0.02, curve=curve)], [], [DemandBid(50)], terms)
    assert clear(book, exact).awards["p_kw"][0] == pytest.approx(p_kw)


def test_a_tabulated_cost_counts_only_as_far_as_the_offer_goes():
    """Its mean cost falls to 0.15 at 10 kW, and would be below the grid's price only beyond."""
    offer = Offer(10, c=1, curve=((0, 0.05), (40, 0.05)))
    terms = Terms(buy_price=0.12, import_kw=100, islanded=False)
    assert exact(order_book([offer], [], [DemandBid(50)], terms)).awards["p_kw"][0] == 0


@pytest.mark.parametrize(
    ("heat_kw", "saving"),
    [
        (0, 0),
        (0.5, 0.5 * 0.04),
        (9, 6 * 0.04 + 3 * 0.08),
        (16, 6 * 0.04 + 4 * 0.08),  # it is credited the least that its heat could cost
        (19, 3 * 0.2 + 6 * 0.04 + 0.08),  # the boilers cannot make the last 3 kW
        (40, 10 * 0.2),
    ],
)
def test_a_chp_unit_asks_its_cost_less_what_its_heat_saves(heat_kw, saving):
    boilers = [
        {"name": "cheap", "heat_max_kw": 6, "cost_per_kwh": 0.04},
        {"name": "dear", "heat_max_kw": 10, "cost_per_kwh": 0.08},
    ]
    results = simulate(
        "bilateral",
        market={"lost_heat_price": 0.2},
        source=[source("chp", 20, 0.3, p_min_kw=20, heat_ratio=0.5)],
        load=[load(20)],
        boiler=boilers,
        heat_load=[{"name": "pool", "heat_kw": heat_kw}],
    )
    assert of(results, "chp") == [20]
    assert results.trades.price[0] == pytest.approx(0.3 - saving / 20)
