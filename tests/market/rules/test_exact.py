"""`exact` against enumeration and SCIP, and the other rules against `exact`."""

import itertools

import numpy as np
import pytest
from scipy.optimize import brentq, minimize

from mgcc.market import Block, DemandBid, Offer, Schedule, StorageBid, Terms, clear, order_book
from mgcc.market.book import BOILER
from mgcc.market.dispatch.feasibility import feasible
from mgcc.market.dispatch.valuation import completed, cost_as_bid
from mgcc.market.formulation.scip import solve_with_scip
from mgcc.market.rules import exact as exact_rule
from mgcc.market.rules.exact import exact
from mgcc.market.rules.methods.branch_and_bound import branch_and_bound, is_convex
from mgcc.market.rules.table import RULES
from mgcc.runs import load_scenario, run
from support.audit import audit
from support.scenarios import chain, load, of, random_tables, simulate, source
from support.seeds import in_tiers, seeds

SEARCHING = ["sqp", "ant-colony", "mads", "genetic"]


def random_book(seed, convex=True):
    rng = np.random.default_rng(seed)

    def maybe(high):
        return rng.uniform(0, high) * (rng.random() < 0.6)

    def offer():
        size = rng.uniform(3, 30)
        prices = (maybe(0.004), rng.uniform(0, 0.3), maybe(1), maybe(0.2))
        curve = tuple((size * share, rng.uniform(0, 0.2)) for share in (0.3, 0.7))
        if convex:
            curve = ((0, 0), (size / 2, 0.01), (size, 0.05))
        return Offer(size, maybe(size), *prices, () if rng.random() < 0.5 else curve)

    def demand():
        p_kw = rng.uniform(5, 40)
        return DemandBid(p_kw, shed=(Block(maybe(p_kw / 2), rng.uniform(0, 0.5)),))

    sell, buy = np.sort(rng.uniform(-0.05, 0.4, 2))
    terms = Terms(buy_price=buy, sell_price=sell, import_kw=maybe(40), export_kw=maybe(20))
    store = StorageBid(maybe(9), 0.08, maybe(9), 0.15)
    book = order_book([offer() for _ in range(5)], [store], [demand(), demand()], terms)
    book.offers["heat_ratio"][: 1 if convex else 2] = maybe(2)
    book.offers["must_run"][2] = rng.random() < 0.2
    boilers = np.array([(maybe(15), 0.04), (maybe(15), 0.09)], BOILER)
    return book._replace(boilers=boilers, heat_demands=np.array([maybe(50)]))


def judged(book, schedule):
    """Checked for feasibility, it gives its lost load and its cost."""
    checked = feasible(book, schedule, "abcdef")
    assert checked.grid_kw == pytest.approx(schedule.grid_kw, abs=1e-6)
    return checked.awards["unserved_kw"].sum(), cost_as_bid(book, completed(book, checked))


@pytest.mark.parametrize("seed", seeds(1, 40))
def test_it_matches_enumeration(seed):
    rng = np.random.default_rng(seed)
    highest = rng.uniform(5, 30, 6)
    lowest, (a, b, c) = highest * rng.uniform(0, 0.8, 6), rng.uniform(0.1, 1, (3, 6))
    a, b, load_kw = a / 200, b / 5, rng.uniform(30, 0.9 * highest.sum())

    def cost(on):
        def outputs(price):
            return ((price - b) / (2 * a)).clip(lowest, highest) * on

        p_kw = outputs(brentq(lambda price: outputs(price).sum() - load_kw, -9, 9, xtol=1e-14))
        return ((a * p_kw + b) * p_kw + c * on).sum() / 4

    choices = map(np.array, itertools.product([0, 1], repeat=6))
    least = min(cost(on) for on in choices if lowest @ on <= load_kw <= highest @ on)
    book = order_book(list(map(Offer, highest, lowest, a, b, c)), demands=[DemandBid(load_kw)])
    assert judged(book, exact(book)) == pytest.approx((0, least), abs=1e-8)


@pytest.mark.parametrize("seed", seeds(1, 50))
def test_our_search_matches_scip(seed):
    book = random_book(seed)
    assert is_convex(book)
    assert judged(book, exact(book)) == pytest.approx(judged(book, solve_with_scip(book)), abs=1e-5)


@pytest.mark.parametrize("seed", seeds(1, 40, in_ci=16))
def test_no_rule_is_ever_below_it(seed):
    book = random_book(seed, convex=seed % 2 == 0)
    best = clear(book, exact)
    assert best.gap == 0
    least_lost, least_cost = judged(book, best)
    for name, entry in RULES.items():
        if not entry.keeps_state and (seed < 4 or not entry.needs):
            lost, cost = judged(book, entry.make(None).clear(book))
            assert lost > least_lost + 1e-5 or cost > least_cost - 1e-5, name
            assert lost > least_lost - 1e-5, name


def test_a_search_that_is_cut_short_says_how_far_off_it_may_be(monkeypatch):
    sizes = np.random.default_rng(0).uniform(5, 30, 14)
    offers = [Offer(size, size, b=0.1 + size / 1e4) for size in sizes]
    book = order_book([*offers, Offer(999, b=0.5)], demands=[DemandBid(sizes.sum() / 2)])
    early = Schedule.idle(book)
    gap = branch_and_bound(book, early, 1) / 4
    best = judged(book, exact(book))[1]
    assert gap > 0
    assert judged(book, early)[1] - gap <= best <= judged(book, early)[1]

    monkeypatch.setattr(exact_rule, "MOST_NODES", 1)
    assert judged(book, exact(book))[1] == pytest.approx(best)
    sources = [source(f"u{i}", o.p_max_kw, o.b, p_min_kw=o.p_min_kw) for i, o in enumerate(offers)]
    agents = {"source": sources, "load": [load(sizes.sum() / 2)], "grid": {"buy_price": 0.5}}
    hurried = simulate("exact", market={"time_limit_s": 1e-9, "mode": "good-citizen"}, **agents)
    assert hurried.summary["unproven_intervals"] == 1
    assert hurried.summary["total_cost"] - hurried.intervals.gap[0] <= best


def test_a_unit_gives_up_output_for_reactive_power_that_pays_more():
    unit = source("unit", 10, b=0.07, rating_kva=10)
    results = simulate("exact", source=[unit], grid={"buy_price": 0.1, "reactive_price": 0.04})
    # It earns 0.03 for a kW and 0.04 for a kvar, so it runs in that direction on its circle.
    assert results.summary["total_cost"] == pytest.approx(-0.5 / 4, abs=1e-6)
    assert of(results, "unit") + of(results, "unit", "q_kvar") == pytest.approx([6, 8], abs=0.02)


def test_an_island_starts_a_unit_whose_reactive_power_is_cheaper():
    sources = [source("a", 30, 0.1, reactive_cost={"b": 0.2}), source("b", 30, 0.11, c=0.1)]
    results = simulate("exact", source=sources, load=[load(8, power_factor=0.8)])
    assert of(results, "a") + of(results, "b", "q_kvar") == pytest.approx([8, 6])
    assert results.summary["total_cost"] == pytest.approx((0.8 + 0.1) / 4)


@pytest.mark.parametrize("seed", seeds(1, 6))
def test_it_is_the_optimum_within_the_feeders_limits(seed):
    """Against SciPy on the AC equations of a chain, for each commitment."""
    rng = np.random.default_rng(seed)
    a, b, c = rng.uniform(0.2, 1, (3, 3)) * [[0.004], [0.3], [1]] + [[0], [0.1], [0]]
    units = [source(f"u{i}", 40, b[i], a[i], c[i], bus=str(i + 1), q_max_kvar=0) for i in range(3)]
    agents = {"source": units, "load": [load(50, bus="3")], "grid": {"buy_price": 0.1}}
    results = simulate("exact", feeder=chain(0.1, 0.1, 0.1), **agents)

    def infeed_pu(p_kw):
        """If the far end is at 0.95 pu."""
        v, current = 0.95 + 0j, 0
        for drawn_kw in ([0, 0, 50] - p_kw)[::-1]:
            current += np.conj(drawn_kw / v)
            v += current * (0.1 + 0.03j) / 160
        return abs(v)

    def least(on):
        found = minimize(
            lambda p: (a * p + b - 0.1) @ p + c @ on + 5,
            20.0 * on,
            bounds=[(0, 40 * running) for running in on],
            constraints={"type": "ineq", "fun": lambda p: 1e3 * (1 - infeed_pu(p))},
            tol=1e-10,
        )
        return found.fun / 4 if found.success else np.inf

    best = min(least(np.array(on)) for on in itertools.product([0, 1], repeat=3) if any(on))
    cost = results.summary["total_cost"] - results.summary["loss_cost"]
    assert results.intervals[["status", "gap"]].values.tolist() == [["redispatched", 0]]
    assert best <= cost <= best * 1.001


def test_only_costs_that_are_not_convex_need_scip(monkeypatch):
    monkeypatch.setattr(exact_rule, "has_scip", lambda: False)

    agents = {"source": [source("unit", 40, 0.2, bus="1")], "load": [load(50, bus="1")]}
    results = simulate("exact", feeder=chain(0.3), grid={"buy_price": 0.1}, **agents)
    assert results.intervals[["status", "gap"]].values.tolist() == [["redispatched", 0]]
    priced = simulate(
        "exact", grid={"buy_price": 0.1, "reactive_price": 0.04}, source=[source("u", 9)]
    )
    assert priced.intervals.gap[0] == 0
    with pytest.raises(ValueError, match=r'pip install "\.\[solvers\]"'):
        run(load_scenario("occam-example", {"market.clearing": "exact"}))


@pytest.mark.parametrize("name", ["exact", "sqp"])
def test_quadratic_costs_meet_at_one_marginal_cost(name):
    sources = [source("a", 30, b=0.1, a=0.005), source("b", 30, b=0.2, a=0.005)]
    results = simulate(name, source=sources, load=[load(30)])
    assert of(results, "a") + of(results, "b") == pytest.approx([20, 10], abs=1e-4)
    assert results.intervals.price[0] == pytest.approx(0.30, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "mode", "cost"),
    [
        ("lv-residential", "good-citizen", 52.245),
        ("lv-residential", "ideal-citizen", 48.876),
        ("lv-three-feeders", "good-citizen", 165.908),
    ],
)
def test_the_optimum_of_the_study_cases(name, mode, cost):
    """These figures leave out the losses, and so the feeder."""
    settings = {"market.clearing": "exact", "market.mode": mode, "security.enabled": False}
    settings |= {f"source.{unit}.start_cost": 0 for unit in ("turbine", "fuel-cell")}
    summary = run(load_scenario(name, settings | {"feeder": None})).summary
    assert summary["total_cost"] == pytest.approx(cost, abs=5e-4)


@pytest.mark.parametrize("name", in_tiers(SEARCHING, 1))
def test_a_searching_rule_comes_close_and_repeats_itself(name):
    def noon(rule):
        time = {"time.start": "2025-06-02 13:00", "time.steps": 1, "grid.buy_price": 0.1}
        settings = {"market.clearing": rule, "security.enabled": False, **time}
        return run(load_scenario("lv-residential", settings))

    found, best = noon(name), noon("exact").summary["total_cost"]
    assert found.summary["total_cost"] == pytest.approx(best, rel=0.01)
    assert found.dispatch.equals(noon(name).dispatch)


@pytest.mark.parametrize("seed", seeds(1, 4))
@pytest.mark.parametrize("name", in_tiers(SEARCHING, 1))
def test_a_searching_rule_keeps_every_balance_and_limit(name, seed):
    tables = random_tables(seed, name, feeder=False, steps=2)
    audit(tables, run(tables))
