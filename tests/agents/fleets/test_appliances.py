import numpy as np
import pytest

from mgcc.agents.devices.contracts import Cycles
from mgcc.agents.fleets.appliances import Appliances
from mgcc.runs import InputError, load_scenario, run
from support.audit import audit
from support.demand_audit import cycles_kw
from support.scenarios import load, of, simulate, source, tables
from support.seeds import seeds

GRID = {"buy_price": 0.1}


def washers(starts_per_h, **others):
    cycle = {"pattern_kw": [3.0], "pattern_minutes": 20, "random": False}
    return {"name": "washers", "starts_per_h": starts_per_h, **cycle, **others}


def at(steps, *intervals):
    """One request in each of these intervals, as a rate."""
    return (4 * np.bincount(intervals, minlength=steps)).tolist()


def test_a_cycle_of_twenty_minutes_moves_whole_into_the_valley(rule):
    base = load([9, 9, 9, 9, 6, 8, 9, 9])
    results = simulate(
        rule, 8, grid=GRID, load=[base], appliance=[washers(at(8, 0), max_delay_h=2)]
    )
    assert of(results, "washers") == pytest.approx([0, 0, 0, 0, -3, -1, 0, 0])
    assert results.cycles[["agent", "devices", "delay_h"]].values.tolist() == [["washers", 1, 1.0]]
    assert results.intervals.uncontrolled_kw.tolist() == pytest.approx([12, 10, 9, 9, 6, 8, 9, 9])
    assert (results.summary["peak_kw"], results.summary["uncontrolled_peak_kw"]) == pytest.approx(
        (9, 12)
    )


def test_a_window_past_the_end_of_the_run_loses_no_energy():
    group = washers(at(8, 0, 1, 7), window=["01:00", "06:00"])
    results = simulate(steps=8, grid=GRID, load=[load([9, 9, 9, 0, 8, 7, 6, 5])], appliance=[group])
    starts = (results.cycles.time.dt.minute / 15 + 4 * results.cycles.delay_h)[:2]
    assert set(starts) <= {4, 5, 6}, "not into the deepest valley, which is before the window"
    assert -sum(of(results, "washers")) / 4 == pytest.approx(2.75)
    assert results.summary["pending_kwh"] == pytest.approx(0.25)


def test_a_cycle_that_is_half_done_is_not_planned_again():
    group = washers(at(8, 0, 1), pattern_kw=[4.0], pattern_minutes=60, max_delay_h=1)
    results = simulate(steps=8, grid=GRID, appliance=[group], demand={"replan_h": 0.25})
    assert of(results, "washers") == pytest.approx([-4] * 8)


@pytest.mark.parametrize(
    ("demand", "start"),
    [
        ({}, 1),
        ({"objective": "renewables"}, 3),
        ({"objective": "price"}, 4),
        ({"objective_kw": [0, 0, 9, 0, 0, 0]}, 2),
        ({"flexible": False}, 0),
    ],
)
def test_load_follows_the_objective(demand, start):
    results = simulate(
        steps=6,
        grid={"buy_price": [0.3, 0.3, 0.3, 0.3, 0.1, 0.3]},
        source=[source("pv", 9, kind="pv", available=[0, 0, 0, 1, 0, 0])],
        load=[load([5, 4, 5, 5, 5, 5])],
        appliance=[washers(at(6, 0), pattern_minutes=15, max_delay_h=2)],
        demand=demand,
    )
    assert np.flatnonzero(of(results, "washers")).tolist() == [start]


def test_unused_moves_are_carried_over_and_surplus_requests_start_at_once():
    expected, requests, now = np.array([3.0, 0, 0, 0, 0]), np.array([1, 1, 3, 0, 0]), np.arange(5)
    appliances = Appliances([Cycles(0, np.ones(1), expected, requests, now + 4, now >= 0)])
    pool = appliances.pools[0]
    pool.pool = lambda span, usual=pool.pool: usual(span)._replace(requests=expected.astype(int))
    appliances.plan(slice(0, 5), np.array([12.0, 9, 9, 9, 0]))
    for interval in now:
        appliances.grant(interval)
    granted = [(grant.asked, grant.start, grant.devices) for grant in appliances.grants]
    assert granted == [(0, 4, 1), (1, 4, 1), (2, 2, 2), (2, 4, 1)]


@pytest.mark.parametrize("seed", seeds(1, 4, in_ci=2))
def test_random_requests_keep_their_contracts_and_their_energy(seed):
    rng = np.random.default_rng(seed)
    rate = {"values": rng.uniform(0, 0.3, 24).tolist(), "step_minutes": 60, "repeat": True}
    contracts = [
        {"max_delay_h": 3.1},
        {"window": ["22:10", "06:00"]},
        {"window": ["17:00", "24:00"]},
        {},
    ]
    groups = [
        washers(rate, name=f"group{i}", count=40, random=True, pattern_kw=[2.0, 0.5], **own)
        for i, own in enumerate(contracts * 2)
    ]
    base = load({"values": [20, 10, 60, 90], "step_minutes": 360, "repeat": True})
    settings = tables(steps=200, grid=GRID, appliance=groups, seed=seed)
    audit(settings, run(settings))
    shifted, left = (
        run(settings | {"load": [base], "demand": {"flexible": f}}) for f in (True, False)
    )
    assert (
        shifted.summary["cycles"]
        == left.summary["cycles"]
        == pytest.approx(320 * 50 * np.mean(rate["values"]), rel=0.1)
    )
    asked_kwh = sum(cycles_kw(group, left, 200).sum() for group in groups) / 4
    for results in (shifted, left):
        served_kwh = -results.dispatch.query("agent != 'load'").p_kw.sum() / 4
        assert served_kwh + results.summary["pending_kwh"] == pytest.approx(asked_kwh)
    assert shifted.intervals.load_kw.std() < 0.8 * left.intervals.load_kw.std()


def test_requests_follow_the_seed_and_a_diversified_curve():
    group = {"name": "dryers", "kind": "dryer", "count": 2000, "diversified_kw": 0.05}
    kwh = [simulate(steps=96, grid=GRID, appliance=[group], seed=s).summary for s in (1, 1, 2)]
    kwh = [summary["load_kwh"] + summary["pending_kwh"] for summary in kwh]
    assert kwh[0] == kwh[1] != kwh[2]
    assert kwh[0] == pytest.approx(2000 * 0.05 * 24, rel=0.1)


@pytest.mark.parametrize("day", ["2025-03-29", "2025-10-25"])
def test_a_window_keeps_to_the_local_clock_when_it_changes(day):
    time = {"start": f"{day} 12:00", "zone": "Europe/Athens", "days": 1}
    group = washers(2, window=["05:00", "07:00"])
    settings = tables(grid=GRID, appliance=[group], time=time)
    steps = load_scenario(settings).clock.steps
    cycles = run(settings | {"load": [load(list(range(20 * steps, 0, -20)))]}).cycles.query(
        "delay_h > 0"
    )
    starts = cycles.time + cycles.delay_h.map(lambda hours: np.timedelta64(int(hours * 60), "m"))
    assert starts.dt.strftime("%H:%M").max() == "06:30"
    assert starts.dt.hour.min() >= 5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"window": ["10:00", "10:15"]}, "does not fit its window"),
        ({"window": ["10:00", "7 pm"]}, "time of day like"),
        ({"window": ["10:00", "12:00"], "max_delay_h": 1}, "not both"),
        ({"diversified_kw": 1}, "either starts_per_h or diversified_kw"),
        ({"pattern_kw": [0]}, "needs pattern_kw"),
        ({"starts_per_h": -1}, "appliance.washers.starts_per_h.*negative"),
    ],
)
def test_bad_appliances_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        load_scenario(tables(appliance=[washers(1) | change]))
