import numpy as np
import pytest

from mgcc.runs import InputError, load_scenario, run
from support.scenarios import load, of, simulate, source, tables


def over(rule="priority-list", *, time, **others):
    return tables(rule, **others) | {"time": {"start": "2025-06-02 00:00", **time}}


def test_the_step_length_does_not_change_a_constant_day(rule):
    # `exact` starts a unit only if that pays within one step, here of as little as five minutes.
    start_cost = 0.1 if rule == "exact" else 0.5
    agents = {
        "source": [source("unit", 20, b=0.05, a=0.001, c=0.2, start_cost=start_cost)],
        "load": [load(30, shed=[{"share": 0.1, "price": 0.1}])],
        "grid": {"buy_price": 0.2},
    }
    for minutes in (60, 15, 5):
        results = run(over(rule, time={"days": 1, "step_minutes": minutes}, **agents))
        assert results.summary["load_kwh"] == pytest.approx(27 * 24)
        assert results.summary["total_cost"] == pytest.approx(24 * (1.6 + 0.3 + 1.4) + start_cost)
        assert set(results.intervals.price) == {0.2}


def test_a_ramp_is_per_hour(rule):
    unit, grid = source("unit", 35, 0.1, ramp_kw_per_h=40), {"buy_price": [0.2] * 4 + [0.0] * 4}
    results = simulate(rule, 8, source=[unit], load=[load(50)], grid=grid)
    assert of(results, "unit") == [10, 20, 30, 35, 25, 15, 5, 0]


@pytest.mark.parametrize(
    ("start", "days", "steps"),
    [("2025-03-30", 1, 92), ("2025-10-26", 1, 100), ("2024-01-01", 366, 35_136)],
)
def test_days_are_calendar_days(start, days, steps):
    time = {"start": start, "days": days, "zone": "Europe/Athens"}
    assert load_scenario(over(time=time)).clock.steps == steps


def test_the_repeated_hour_has_stamps_of_its_own():
    time = {"start": "2025-10-26", "days": 1, "zone": "Europe/Athens"}
    stamps = [stamp.isoformat() for stamp in run(over(time=time)).intervals.time]
    assert [stamps[12], stamps[16]] == ["2025-10-26T03:00:00+03:00", "2025-10-26T03:00:00+02:00"]


@pytest.mark.parametrize(
    ("start", "message"),
    [("2025-03-30 03:30", "does not exist"), ("2025-10-26 03:30", "happens twice")],
)
def test_a_start_in_a_clock_change_needs_its_offset(start, message):
    with pytest.raises(InputError, match=message):
        load_scenario(over(time={"start": start, "steps": 1, "zone": "Europe/Athens"}))


def test_hourly_prices_hold_beside_quarter_hourly_loads(rule):
    prices, loads = np.arange(1, 25) / 100, np.arange(96.0)
    grid = {"buy_price": {"values": prices, "step_minutes": 60}}
    results = simulate(rule, 96, load=[load(loads + 1)], grid=grid)
    assert results.intervals.price.tolist() == prices.repeat(4).tolist()
    assert results.summary["load_kwh"] == pytest.approx((loads + 1).sum() / 4)


@pytest.mark.parametrize("minutes", [1, 10, 20, 45, 60])
def test_resampling_conserves_energy(minutes):
    values = np.random.default_rng(minutes).uniform(0, 9, 1440 // minutes)
    series = {"values": values, "step_minutes": minutes}
    results = simulate(steps=96, load=[load(series)], grid={"buy_price": 0.1})
    by_minute = values.repeat(minutes).reshape(96, 15)
    assert of(results, "load") == pytest.approx(-by_minute.mean(axis=1))
