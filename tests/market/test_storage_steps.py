"""Every rule heeds the steps of a store's bid."""

import numpy as np
import pytest
from scipy.optimize import linprog

from mgcc.market import (
    DemandBid,
    Offer,
    StorageBid,
    Terms,
    bilateral,
    exact,
    occam,
    order_book,
    priority_list,
)
from mgcc.market.dispatch.rebalance import rebalance
from mgcc.market.dispatch.valuation import cost_as_bid
from mgcc.market.entries import read_storage_bid
from mgcc.market.formulation.scip import solve_with_scip
from mgcc.market.pricing.marginal import marginal_price
from mgcc.market.rules.sqp import sqp
from support.seeds import in_tiers, seeds


def stepped_book(seed):
    """Also returns every step as its lowest and highest kW, and its price."""
    rng = np.random.default_rng(seed)
    buy_price, limit_kw = rng.uniform(0.1, 0.4), rng.uniform(0, 15)
    terms = Terms(1.0, buy_price, 0.05, import_kw=limit_kw, export_kw=limit_kw, islanded=False)
    unit, load = Offer(40, b=rng.uniform(0.1, 0.6)), DemandBid(rng.uniform(0, 20))
    book = order_book([unit], [StorageBid(8, 0, 6, 0)] * 3, [load], terms)
    steps = [(0, 40, unit.b), (0, limit_kw, buy_price), (-limit_kw, 0, 0.05)]
    for store in book.stores:
        low, middle, high, top = np.sort(rng.uniform(0, 0.6, 4))
        plan_kw = rng.uniform(-8, 6)
        need_kw = max(-plan_kw, 0) * rng.choice([0, 0.5])
        store["plan_kw"], store["plan_price"] = plan_kw, middle
        store["need_kw"], store["need_price"] = need_kw, high
        store["charge_price"], store["discharge_price"] = low, top
        charging_kw, giving_kw = max(-plan_kw, 0), max(plan_kw, 0)
        steps += [(charging_kw - 8, 0, low), (need_kw - charging_kw, giving_kw, middle)]
        steps += [(-need_kw, 0, high), (0, 6 - giving_kw, top)]
    return book, np.array(steps)


def optimum(steps, load_kw):
    return linprog(steps[:, 2], A_eq=np.ones((1, len(steps))), b_eq=[load_kw], bounds=steps[:, :2])


@pytest.mark.parametrize(
    "rule", in_tiers([priority_list, exact, solve_with_scip, sqp, bilateral, occam], 1)
)
@pytest.mark.parametrize("seed", seeds(1, 25))
def test_cost_and_price_are_those_of_a_linear_programme(rule, seed):
    book, steps = stepped_book(seed)
    schedule, best = rule(book), optimum(steps, book.demands["p_kw"][0])
    assert cost_as_bid(book, schedule) == pytest.approx(best.fun, abs=1e-6)
    assert marginal_price(book, schedule, np.nan) == pytest.approx(best.eqlin.marginals[0])


@pytest.mark.parametrize("extra_kw", in_tiers([-3, 5], 1))
@pytest.mark.parametrize("seed", seeds(1, 25))
def test_rebalancing_moves_along_the_steps(seed, extra_kw):
    book, steps = stepped_book(seed)
    book.offers["must_run"] = True
    schedule = exact(book)
    rebalance(book, schedule, float(extra_kw))
    best = optimum(steps, book.demands["p_kw"][0] + extra_kw)
    assert cost_as_bid(book, schedule) == pytest.approx(best.fun, abs=1e-6)


def test_a_policy_sees_one_price_for_each_side():
    book = order_book(stores=[StorageBid(10, 0.1, 10, 0.5)])
    book.stores["plan_kw"], book.stores["plan_price"] = -2, 0.2
    bid = read_storage_bid(book, 0)
    assert (bid.charge_kw, bid.charge_price, bid.discharge_price) == pytest.approx((10, 0.12, 0.5))
    book.stores["flexible"], book.stores["need_kw"], book.stores["need_price"] = True, 1, 5
    bid = read_storage_bid(book, 0)
    assert (bid.charge_kw, bid.charge_price, bid.discharge_price) == (2, 5, 5)
