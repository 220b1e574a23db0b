"""Whole runs of seeded random studies, held against an optimum that shares no code with them."""

import pytest

from support.seeds import in_tiers, seeds
from support.studies import study
from support.verdicts import check_prices, run_study, verdict

ONE_BUS = ["tariff", "connection", "off-grid"]
FEEDER = ["thermal", "voltage"]
SEEDS = seeds(1, 4, in_ci=2)
MOST_GAP = {"priority-list": 0.02, "horizon": 0.005}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("rule", in_tiers(MOST_GAP, 1))
@pytest.mark.parametrize("family", in_tiers(ONE_BUS + FEEDER, 1))
def test_a_run_fails_at_nothing_and_comes_near_the_optimum(family, rule, seed):
    found = verdict(study(family, seed), rule)
    assert found.failures == {}
    assert -0.002 < found.gap < MOST_GAP[rule]


@pytest.mark.parametrize("seed", in_tiers([4, 2, 5], 1, in_ci=2))
def test_a_run_with_a_diesel_to_commit_comes_near_the_optimum(seed):
    found = verdict(study("off-grid-commitment", seed))
    assert found.failures == {}
    assert found.gap + found.unproven < 0.1


@pytest.mark.slow
def test_spinning_reserve_calls_for_no_start_that_the_plan_did_not_foresee():
    """The batteries run low here, and such starts would cost 5 %."""
    assert verdict(study("off-grid-commitment", 6)).gap < 0.03


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("family", ONE_BUS)
def test_prices_lie_between_the_costs_of_less_and_more_load(family, seed):
    scenario = study(family, seed)
    assert check_prices(scenario, verdict(scenario).results).wrong == []


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("family", in_tiers(FEEDER, 1))
def test_nodal_prices_do_so_too_but_where_the_exchange_is_about_to_turn(family, seed):
    scenario = study(family, seed)
    results = run_study(scenario, pricing="nodal")
    assert check_prices(scenario, results, sample=24).share_within > 0.9
    assert results.summary["redispatch_cost"] >= 0
