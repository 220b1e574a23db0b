"""Power balances, every bill is right and no device limit is broken, whatever the scenario."""

import copy

import pandas as pd
import pytest

from mgcc.runs import run
from support.audit import audit
from support.rules import COMMON_RULES
from support.scenarios import random_tables, with_flexible_demand, with_outages, with_strategic_bids
from support.seeds import in_tiers, seeds


@pytest.mark.parametrize("seed", seeds(1, 100, in_ci=12))
@pytest.mark.parametrize("rule", in_tiers(COMMON_RULES, 1))
def test_random_books(seed, rule):
    tables = random_tables(seed, rule, feeder=False)
    audit(tables, run(tables))


@pytest.mark.parametrize("seed", seeds(1, 50, in_ci=8, first=1000))
@pytest.mark.parametrize("rule", in_tiers(COMMON_RULES, 1))
def test_random_feeders(seed, rule):
    tables = random_tables(seed, rule, feeder=True)
    audit(tables, run(tables))


@pytest.mark.parametrize("seed", seeds(1, 40, in_ci=16, first=3000))
def test_random_plans(seed):
    market = {"horizon": {"window_h": 0.75, "replan_h": 0.5}} if seed % 4 < 2 else {}
    tables = random_tables(seed, "horizon", feeder=seed % 2)
    tables["market"] |= market
    audit(tables, run(tables))


_RULES = ["priority-list", "occam", "pivot", "exact", "horizon", "bilateral", "salhe"]


_NO_BIDDER, _STORE_BEHIND_THE_LOST_LINE = 10065, 10181


@pytest.mark.parametrize(
    "seed",
    [*seeds(1, 90, in_ci=14, first=4000), *in_tiers([_NO_BIDDER, _STORE_BEHIND_THE_LOST_LINE], 0)],
)
def test_random_outages(seed):
    name = {_NO_BIDDER: "priority-list", _STORE_BEHIND_THE_LOST_LINE: "salhe"}.get(seed)
    tables = with_outages(random_tables(seed, name or _RULES[seed % 7], feeder=seed % 3), seed)
    tables["market"]["salhe"] = {"evaluations": 200}
    audit(tables, run(tables))


@pytest.mark.parametrize("seed", seeds(1, 70, in_ci=14, first=6000))
def test_random_flexible_demand_and_forecasts(seed):
    tables = random_tables(seed, _RULES[seed % 7], feeder=seed % 3)
    tables["market"]["salhe"] = {"evaluations": 200}
    tables = with_flexible_demand(tables, seed) if seed % 5 else tables
    tables = tables if seed % 4 else with_outages(tables, seed)
    tables["forecast"] = {"method": "perfect" if seed % 5 > 2 else "persistence"}
    audit(tables, run(tables))


@pytest.mark.parametrize("seed", seeds(1, 120, in_ci=21, first=8000))
def test_random_strategic_bids(seed):
    tables = with_strategic_bids(random_tables(seed, _RULES[seed % 6], feeder=seed % 5 < 2), seed)
    tables = tables if seed % 7 else with_flexible_demand(tables, seed)
    tables = with_outages(tables, seed) if seed % 11 < 2 else tables
    tables["forecast"] = {"method": "persistence" if seed % 13 < 6 else "perfect"}
    audit(tables, run(tables))


@pytest.mark.parametrize("seed", seeds(1, 12, in_ci=6, first=5000))
def test_random_prevention(seed):
    tables = {"grid": {"buy_price": 0.1}} | random_tables(seed, "priority-list", feeder=seed % 2)
    results = run(tables | {"security": {"samples": 300, "action": "prevent"}})
    audit(tables, results)
    intervals = results.intervals
    assert not intervals.simulated_insecure[intervals.status == "secured"].any()
    assert not intervals.security_cost[intervals.simulated_insecure == 1].any()


@pytest.mark.parametrize("seed", in_tiers([2001, 2000, *range(2002, 2008)], 1, in_ci=3))
@pytest.mark.parametrize("rule", in_tiers(COMMON_RULES, 1))
def test_the_order_of_agents_in_the_file_never_matters(seed, rule):
    tables = random_tables(seed, rule, feeder=True)
    reversed_tables = copy.deepcopy(tables)
    for kind in ("source", "storage", "load", "boiler", "heat_load"):
        reversed_tables[kind].reverse()
    pd.testing.assert_frame_equal(
        run(tables).dispatch, run(reversed_tables).dispatch, check_exact=True
    )
