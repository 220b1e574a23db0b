"""The price of the last kWh, for dispatches that a rule of the test's own dictates."""

import math

import pytest

from mgcc.market import StorageBid
from support.scenarios import battery, load, simulate, source
from support.worked_bills import bidding, blocks, dictated, store_bidding

GRID = {"buy_price": 0.3, "sell_price": 0.1, "limit_kw": 10}


@pytest.fixture
def price(tmp_path):
    def price(load_kw, *units, store_kw=None, grid=None, shed_price=None, **others):
        """Each unit is a source and its output. The store buys at 0.15 and sells at 0.25."""
        stores = [] if store_kw is None else [battery()]
        shed = [] if shed_price is None else blocks((0.5, shed_price))
        rule = dictated(tmp_path, [kw for _, kw in units], store_kw or 0, [bool(shed), False])
        results = simulate(
            rule,
            source=[unit for unit, _ in units],
            storage=stores,
            load=[load(load_kw, shed=shed)],
            grid=grid,
            policies={"battery": store_bidding(0.15, 0.25)} if stores else None,
            **others,
        )
        return pytest.approx(results.intervals.price[0], nan_ok=True)

    return price


def unit(b, p_kw, name="unit", **others):
    return source(name, 20, b, **others), p_kw


@pytest.mark.parametrize(
    ("ask", "exchange_kw", "expected"),
    [
        *((ask, 0.5, 0.3) for ask in (0.05, 0.5)),  # the grid is free to move
        *((ask, -0.5, 0.1) for ask in (0.05, 0.5)),
        (0.5, 10, 0.5),  # at its limit, it is one more accepted offer
        (0.2, 10, 0.3),
        (0.05, -10, 0.05),  # or one more filled bid
        (0.2, -10, 0.1),
        (0.05, 0, 0.1),  # idle, it keeps the price between its own two
        (0.2, 0, 0.2),
        (0.5, 0, 0.3),
    ],
)
def test_the_grid_sets_or_bounds_the_price(price, ask, exchange_kw, expected):
    assert price(12 + exchange_kw, unit(ask, 12), grid=GRID) == expected


def test_a_good_citizen_cannot_export_so_the_selling_price_is_no_floor(price):
    assert price(12, unit(0.05, 12), grid=GRID, market={"mode": "good-citizen"}) == 0.05
    assert price(15, unit(0.5, 12), grid=GRID, market={"mode": "good-citizen"}) == 0.3


def test_an_import_at_its_limit_is_a_trade(price):
    assert price(10, grid=GRID) == 0.3


def test_the_dearest_offer_above_its_minimum_sets_the_price(price):
    held, idle = unit(0.4, 5, "c", p_min_kw=5), unit(0.9, 0, "d")
    assert price(15, unit(0.2, 4, "a"), unit(0.1, 6, "b"), held, idle) == 0.2
    assert price(11, unit(0.1, 6, "b", p_min_kw=6), held, idle) == 0.4
    assert price(11, unit(0.5, 6, "b", p_min_kw=6), held, idle) == 0.5


@pytest.mark.parametrize(
    ("p_kw", "tabulated"), [(2, 0.3), (4, 0.3), (5, 0.25), (8, 0.1), (14, 0.16), (19, 0.18)]
)
def test_an_offer_asks_its_marginal_cost_plus_its_tabulated_price(price, p_kw, tabulated):
    cost = {"a": 0.002, "b": 0.05, "c": 1, "curve": [[4, 0.3], [8, 0.1], [16, 0.18]]}
    assert price(p_kw, unit(0, p_kw, cost=cost)) == 0.004 * p_kw + 0.05 + tabulated


@pytest.mark.parametrize(
    ("store_kw", "ask", "expected"),
    [
        (2, 0.1, 0.25),  # it sells
        (2, 0.4, 0.4),
        (0, 0.1, 0.15),  # its bid to charge is not filled
        (-4, 0.1, 0.15),
        (-4, 0.2, 0.2),
        (-5, 0.1, 0.1),  # it has all that it bid for
    ],
)
def test_storage_sets_the_price_by_what_it_sells_or_goes_without(price, store_kw, ask, expected):
    assert price(10 + store_kw, unit(ask, 10), store_kw=store_kw) == expected


def test_the_price_is_that_of_the_bid_and_not_of_the_cost():
    results = simulate(
        source=[source("unit", 9, 0.1)], load=[load(5)], policies={"unit": bidding(b=0.3)}
    )
    assert results.intervals.price[0] == 0.3


def test_each_store_counts_by_its_own_award_and_its_own_bid(tmp_path):
    """The first has all that it bid for, and the second has not."""
    bids = {"a": StorageBid(2, 0.3, 5, 0.5), "b": StorageBid(5, 0.2, 1, 0.5)}
    results = simulate(
        dictated(tmp_path, [15], [-2, -3]),
        source=[source("unit", 20, 0.1)],
        storage=[battery("a"), battery("b")],
        load=[load(10)],
        policies={name: lambda view: bids[view.agent] for name in bids},
    )
    assert results.intervals.price[0] == 0.2


def test_storage_alone_makes_a_price_only_if_it_sells(price):
    assert price(2, store_kw=2) == 0.25
    assert price(0, store_kw=0) == math.nan


@pytest.mark.parametrize(("shed_price", "expected"), [(0.35, 0.35), (0.05, 0.1)])
def test_a_shed_block_sets_the_price_if_it_is_the_dearest(price, shed_price, expected):
    assert price(20, unit(0.1, 10), shed_price=shed_price) == expected


@pytest.mark.parametrize(("ask", "expected"), [(0.1, 10), (12, 12)])
def test_unserved_load_raises_the_price_to_that_of_lost_load(price, ask, expected):
    assert price(20.5, unit(ask, 20), market={"lost_load_price": 10}) == expected


@pytest.mark.parametrize(
    ("heat_kw", "expected"),
    [(3, 0.3 - 2 * 0.04), (0.8 - 1e-9, 0.3 - 2 * 0.04), (0.6, 0.3), (0, 0.3)],
)
def test_a_chp_unit_asks_less_while_all_its_heat_is_used(price, heat_kw, expected):
    heat = {
        "boiler": [{"name": "boiler", "heat_max_kw": 50, "cost_per_kwh": 0.04}],
        "heat_load": [{"name": "pool", "heat_kw": heat_kw}],
    }
    assert price(0.4, unit(0.3, 0.4, heat_ratio=2), **heat) == expected
