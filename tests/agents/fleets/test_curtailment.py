from itertools import product

import numpy as np
import pytest

from mgcc.runs import InputError, load_scenario, run
from support.audit import audit
from support.rules import COMMON_RULES
from support.scenarios import chain, load, of, simulate, tables
from support.seeds import in_tiers

GRID = {"buy_price": 0.1}


def coolers(**others):
    return {"name": "coolers", "count": 10, "p_kw": 2, "depth": 0.5, "max_h": 0.5, **others}


def request(limit_kw, start="00:15", duration_h=1.0):
    return [{"start": f"2025-06-02 {start}", "duration_h": duration_h, "limit_kw": limit_kw}]


def test_devices_take_turns_to_hold_a_limit_for_longer_than_each_may(rule):
    settings = tables(rule, 6, grid=GRID, curtailable=[coolers()], curtail=request(15))
    results = run(settings)
    assert of(results, "coolers") == pytest.approx([-20, -15, -15, -15, -15, -20])
    assert results.summary["shed_kwh"] == pytest.approx(5)
    assert results.bills.shedding[0] == pytest.approx(5)
    assert results.summary["total_cost"] == pytest.approx(5 + 25 * 0.1)
    audit(settings, results)


def test_an_impossible_limit_is_missed_by_the_least_squares_that_whole_devices_allow():
    base_kw = np.array([9.0, 6, 8, 7])
    group, base = coolers(count=3, p_kw=4), load(base_kw.tolist())
    results = simulate(
        steps=4, grid=GRID, curtailable=[group], load=[base], curtail=request(14, "00:00")
    )
    spans = [np.isin(range(4), range(start, start + n)) for start in range(4) for n in (0, 1, 2)]
    best = min(
        ((base_kw - 2 - 2 * sum(own)).clip(0) ** 2).sum() for own in product(spans, repeat=3)
    )
    assert ((results.intervals.load_kw - 14).clip(lower=0) ** 2).sum() == pytest.approx(best)


def test_a_device_is_curtailed_once_a_day():
    curtail = request(10, "01:00", 0.5) + request(10, "05:00", 0.5) + request(10, "23:45", 1)
    results = simulate(steps=100, grid=GRID, curtailable=[coolers()], curtail=curtail)
    assert np.flatnonzero(of(results, "coolers", "shed_kw")).tolist() == [4, 5, 96, 97, 98]
    assert results.summary["shed_kwh"] == pytest.approx(2 * 10 * 0.5)


def test_a_cycle_of_type_one_is_curtailed_within_its_contract():
    cycle = {"pattern_kw": [2.0], "pattern_minutes": 60, "starts_per_h": [16, 0, 16, 0, 0, 0]}
    group = {"name": "heaters", **cycle, "random": False, "depth": 0.25, "max_h": 0.5}
    settings = tables(steps=6, grid=GRID, curtailable=[group], curtail=request(12, "00:00", 1.5))
    results = run(settings)
    assert of(results, "heaters") == pytest.approx([-8, -8, -12, -12, -8, -8])
    audit(settings, results)


def test_payback_follows_the_release():
    group = coolers(payback=0.6, payback_h=0.75)
    results = simulate(steps=5, grid=GRID, curtailable=[group], curtail=request(10, duration_h=0.5))
    assert of(results, "coolers") == pytest.approx([-20, -10, -10, -24, -24])
    assert results.summary["pending_kwh"] == pytest.approx(1)


@pytest.mark.parametrize("rule", in_tiers(COMMON_RULES, 1))
def test_curtailment_steps_in_when_nothing_else_holds_the_voltage(rule):
    group = coolers(bus="1", count=9, p_kw=[2, 4, 4, 4, 4, 2])
    settings = tables(rule, 6, grid=GRID, feeder=chain(0.24), curtailable=[group])
    firm, results = run(settings | {"demand": {"flexible": False}}), run(settings)
    assert (firm.summary["violation_intervals"], firm.summary["shed_kwh"]) == (4, 0)
    assert results.summary["violation_intervals"] == 0
    assert of(results, "coolers", "shed_kw")[::5] == [0, 0]
    audit(settings, results)


def test_a_shortage_never_breaks_the_contract():
    grid = GRID | {"limit_kw": 10}
    results = simulate(steps=4, grid=grid, curtailable=[coolers()])
    assert of(results, "coolers", "shed_kw") == pytest.approx([10, 10, 0, 0])
    assert of(results, "coolers", "unserved_kw") == pytest.approx([0, 0, 10, 10])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"curtail": request(1)}, "nothing to curtail"),
        ({"curtailable": [coolers(max_h=0.1)]}, "shorter than an interval"),
        ({"curtailable": [coolers(pattern_kw=[1])]}, "either p_kw, or a cycle"),
    ],
)
def test_bad_curtailment_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario(tables(**changes))
