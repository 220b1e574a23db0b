"""No rule stops a unit that the forecasts will need before it could run again."""

import numpy as np
import pytest

from mgcc.market.rules.table import RULES
from mgcc.runs import load_scenario, run
from support.scenarios import battery, load, of, simulate, source
from support.seeds import in_tiers, seeds


def diesel(name="diesel", p_max_kw=5, b=0.5, **others):
    limits = {"p_min_kw": 1, "min_down_h": 1, "initially_on": True}
    return source(name, p_max_kw, b=b, c=0.1, **(limits | others))


def island(load_kw, *units, rule="priority-list", **others):
    sources = [source("base", 5, b=0.1), *(units or [diesel()])]
    settings = {"source": sources, "load": [load(load_kw)], "market": {"spinning_reserve": 0}}
    return simulate(rule, steps=len(load_kw), **(settings | others))


def running(results, name="diesel"):
    return [int(p_kw > 0) for p_kw in of(results, name)]


@pytest.mark.parametrize("rule", in_tiers(list(RULES), 1))
def test_a_unit_runs_through_a_dip_that_is_shorter_than_its_down_time(rule):
    results = island([8, 3, 3, 3, 8], rule=rule)
    assert running(results) == [1] * 5
    assert results.summary["unserved_kwh"] == 0


def test_it_stops_for_a_dip_that_is_just_long_enough():
    assert running(island([8, 3, 3, 3, 3, 8])) == [1, 0, 0, 0, 0, 1]


def test_its_last_start_of_the_day_holds_it_until_its_last_peak():
    unit = diesel(min_down_h=0, max_starts_per_day=1, initially_on=False)
    assert running(island([3, 8, *[3] * 8, 8, 3], unit)) == [0, *[1] * 10, 0]


def test_of_two_units_that_could_each_do_only_the_one_that_bids_less_is_held():
    units = diesel("one", b=0.5), diesel("two", b=0.6)
    assert running(island([3, 3, 8], *units), "two") == [0, 0, 0]
    results = island([3, 3, 8], *units, policies={"one": lambda view: view.truthful.replace(b=0.7)})
    assert (running(results, "one"), running(results, "two")) == ([0, 0, 0], [1, 1, 1])


@pytest.mark.parametrize(("down_h", "held"), [(0.75, 0), (1, 1)])
def test_another_unit_counts_once_its_own_down_time_is_over(down_h, held):
    """The spare stops at once, and the diesel could stop an interval later."""
    spare = diesel("spare", b=0.6, min_down_h=down_h)
    results = island([8, 3, 3, 8], diesel(), spare)
    assert running(results) == [1, held, held, held]
    assert results.summary["unserved_kwh"] == 0


@pytest.mark.parametrize(
    ("others", "held"),
    [
        ({"storage": [battery(soc=1, energy_value=1)]}, 0),
        ({"storage": [battery(soc=0.1, energy_value=0.09)]}, 1),
        ({"storage": [battery(soc=1, energy_value=1, discharge_kw=2)]}, 1),
        ({"grid": {"buy_price": 0.2, "sell_price": 0, "limit_kw": 3}}, 0),
        ({"grid": {"buy_price": 0.2, "sell_price": 0, "limit_kw": 2}}, 1),
        ({"load": [load([3, 3, 8, 8], bids=[{"share": 0.4, "price": 2}])]}, 0),
        ({"forecast": {"method": "persistence"}}, 0),
    ],
    ids=["charged", "too empty", "too weak", "grid", "weak grid", "not firm", "not forecast"],
)
def test_it_is_held_only_if_nothing_else_is_expected_to_do(others, held):
    assert running(island([3, 3, 8, 8], **others))[0] == held


@pytest.mark.parametrize("seed", seeds(3, 60, in_ci=20))
def test_no_load_is_lost_that_running_every_unit_would_serve(seed):
    rng = np.random.default_rng(seed)
    units = [
        diesel(
            f"unit-{n}",
            p_max_kw=rng.uniform(2, 6),
            b=rng.uniform(0.2, 0.6),
            p_min_kw=0.3,
            min_down_h=int(rng.integers(0, 6)) / 4,
            max_starts_per_day=int(rng.integers(1, 4)),
        )
        for n in range(3)
    ]
    most_kw = 5 + sum(unit["p_max_kw"] for unit in units)
    load_kw = 1 + (most_kw - 1) * rng.random(40) ** 2
    results = island(load_kw, *units, rule=["priority-list", "occam", "exact"][seed % 3])
    assert results.summary["unserved_kwh"] == 0
    assert results.summary["starts"] > 0


@pytest.mark.slow
def test_the_small_island_loses_no_load():
    assert run(load_scenario("small-microgrid-2")).summary["unserved_kwh"] == 0
