"""Studies that mix households, tariffs and limits, held against an independent optimum."""

from functools import cache

import pytest

from support.seeds import in_tiers, seeds
from support.studies import features, mixed
from support.verdicts import community_verdict, run_community

EACH_LIMIT = seeds(1, 42, in_ci=4)
NO_LIMIT = seeds(1, 30, in_ci=3, first=100)
AFTERWARDS = ["mid-market", "supply-demand-ratio", "bill-sharing", "static-key", "dynamic-key"]
MOST_GAP, LEAST_GAIN_FOUND = 0.02, 0.97
# The oracle keeps a little further inside a feeder's limits than a run has to.
ORACLES_MARGIN = 0.005


@cache
def judged(seed, sharing, **forced):
    found = community_verdict(mixed(seed, **forced), sharing)
    assert found.optimum.loses_nothing
    return found


def assert_near_the_optimum(found, seed):
    assert found.failures == {}, features(seed)
    assert -found.unproven - ORACLES_MARGIN < found.gap < MOST_GAP, features(seed)


@pytest.mark.parametrize("seed", EACH_LIMIT)
def test_without_a_market_all_is_served_and_the_bills_are_near_the_least(seed):
    alone = judged(seed, "none")
    assert_near_the_optimum(alone, seed)

    shared = run_community(mixed(seed), AFTERWARDS[seed % len(AFTERWARDS)])
    assert shared.dispatch.p_kw.tolist() == pytest.approx(alone.results.dispatch.p_kw.tolist())
    assert shared.households.bill_alone.tolist() == pytest.approx(
        alone.results.households.bill.tolist()
    )


@pytest.mark.parametrize("seed", EACH_LIMIT)
def test_the_market_serves_all_and_its_bills_are_near_the_least(seed):
    shared, alone = judged(seed, "market"), judged(seed, "none")
    assert_near_the_optimum(shared, seed)

    # The run without sharing serves everything, so this is a bill for the same service.
    homes, homes_alone = shared.results.households, alone.results.households
    assert homes.bill_alone.tolist() == pytest.approx(homes_alone.bill.tolist(), abs=0.005)


@pytest.mark.parametrize("seed", NO_LIMIT)
def test_on_one_tariff_the_market_finds_the_gain_and_nobody_loses(seed):
    forced = {"limit": "none", "tariffs": ["flat", "time-of-use", "spot"][seed % 3]}
    found, drawn = judged(seed, "market", **forced), features(seed, **forced)
    assert found.failures == {}, drawn
    assert found.gain_found is None or found.gain_found >= LEAST_GAIN_FOUND, drawn
    assert found.least_saving > -0.005, drawn


@pytest.mark.parametrize("seed", NO_LIMIT)
def test_on_mixed_tariffs_the_bills_are_near_the_least_and_nobody_loses(seed):
    """Here a part of the gain is in reselling a cheap tariff, which the plan finds by rounding."""
    found = judged(seed, "market", limit="none", tariffs="mixed")
    assert_near_the_optimum(found, seed)
    assert found.least_saving > -0.005, features(seed, limit="none", tariffs="mixed")


@pytest.mark.parametrize("seed", NO_LIMIT)
def test_nor_does_anybody_lose_at_a_price_that_is_worked_out_afterwards(seed):
    # Members can lose under `bill-sharing`, which gives energy away.
    rules = [rule for rule in AFTERWARDS if rule != "bill-sharing"]
    results = run_community(mixed(seed, limit="none"), rules[seed % len(rules)])
    assert results.households.saving.min() > -0.005, features(seed, limit="none")


@pytest.mark.parametrize("seed", in_tiers([114, 102, 103, 122, 117], 1, in_ci=3))
def test_the_market_finds_the_gain_where_rounding_alone_would_not(seed):
    """In 114 and 117 it also takes a markup, without which a household would lose."""
    found = judged(seed, "market", limit="none")
    assert found.gain_found >= LEAST_GAIN_FOUND
    assert found.least_saving > -0.005
