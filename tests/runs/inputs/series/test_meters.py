"""Running totals, steps that change, marks for missing values, and stray rows."""

import numpy as np
import pandas as pd
import pytest

from mgcc.runs import InputError
from support.series_files import advised, demand_kw, facts, stamped, written
from support.terminal import refusal

HEAD = "time (UTC),x (kWh)"


@pytest.mark.parametrize(
    ("readings", "energies", "notice"),
    [
        ([500, 501, 503, 503, 504], [1, 2, 0, 1], ""),
        ([500, 501, 503, 1, 2], [1, 2, 1, 1], "starts again"),
        ([99997, 99998, 99999.5, 0.5, 2], [1, 1.5, 1, 1.5], "rolls over"),
        ([65533, 65535, 1, 2, 3], [2, 2, 1, 1], "rolls over"),
        ([7, 8.5, 9.7, 0.3, 1], [1.5, 1.2, 0.3, 0.7], "starts again"),
        ([500, 501, 0, 503, 504], [1, 1, 1, 1], "jumps and comes back"),
        ([500, 501, 0, 0, 504, 505, 506], [1] * 6, "jumps and comes back"),
        ([500, 501, 9000, 503, 504, 505], [1] * 5, "jumps and comes back"),
        ([500, 501, "", 505, 506], [1, 2, 2, 1], "spread evenly"),
    ],
)
def test_a_running_total(tmp_path, caplog, readings, energies, notice):
    path = written(tmp_path, HEAD, *stamped(readings))
    assert demand_kw(path, len(energies), cumulative=True) == pytest.approx(energies)
    assert notice in caplog.text if notice else not caplog.text


def test_a_new_meter_that_does_not_start_at_zero_leaves_a_gap(tmp_path):
    path = written(tmp_path, HEAD, *stamped([9000, 9001, 9002, 350, 351]))
    with pytest.raises(InputError, match=r"no value in row 5.*set fill"):
        demand_kw(path, 4, cumulative=True)
    assert demand_kw(path, 4, cumulative=True, fill="linear") == [1, 1, 1, 1]


@pytest.mark.parametrize("seed", range(5))
def test_a_total_that_starts_again_each_day_gives_back_its_parts(tmp_path, seed):
    sun = np.clip(np.sin(np.linspace(-1.5, 4.7, 24)), 0, None)
    days = (np.random.default_rng(seed).uniform(0, 4, (5, 24)) * sun).round(2)
    readings = np.hstack([np.zeros((5, 1)), days.cumsum(axis=1)[:, :-1]]).round(2).ravel()
    path = written(tmp_path, HEAD, *stamped(readings))
    assert demand_kw(path, 119, cumulative=True) == pytest.approx(days.ravel()[:-1])
    assert "set --cumulative" in facts(path)["warnings"]


def test_readings_at_any_time_keep_their_total(tmp_path):
    seconds = np.sort(np.random.default_rng(0).choice(20_000, 40, replace=False)) - 2000
    times = pd.Timestamp("2025-06-02") + pd.to_timedelta(seconds, "s")
    rows = [f"{time},{100 + 2 * s / 3600}" for time, s in zip(times, seconds, strict=True)]
    found = demand_kw(written(tmp_path, HEAD, *rows), 4, cumulative=True)
    assert found == pytest.approx([2] * 4, rel=0.05)


@pytest.mark.parametrize(
    "lines",
    [
        ["End (UTC),x", *stamped([10, 11, 13])[::-1]],
        [
            "t (UTC),x",
            *(
                f"2025-06-0{a},{v}"
                for a, v in (
                    ("1 23:00 - 00:00", 10),
                    ("2 00:00 - 01:00", 11),
                    ("2 01:00 - 02:00", 13),
                )
            ),
        ],
        ["date,hour,x", "2025-06-01,24,10", "2025-06-02,1,11", "2025-06-02,2,13"],
    ],
)
def test_a_reading_is_of_its_stamp_or_of_the_end_of_its_interval(tmp_path, lines):
    assert demand_kw(written(tmp_path, *lines), 2, cumulative=True) == [1, 2]


def test_readings_with_no_dates(tmp_path):
    path = written(tmp_path, "Wh", "1000", "2000", "4000")
    assert demand_kw(path, 2, cumulative=True, step_minutes=60) == [1, 2]


def test_even_a_short_running_total_is_warned_of_until_the_user_says(tmp_path, caplog):
    path = written(tmp_path, HEAD, *stamped([8000, 8001, 8003, 8004]))
    demand_kw(path, 2, cumulative=False)
    assert not caplog.text
    demand_kw(path, 2)
    assert "set cumulative = true" in caplog.text


def test_what_is_no_running_total_is_refused(tmp_path):
    path = written(tmp_path, HEAD, *stamped([3, 1, 4, 1, 5, 2, 6, 5, 3]))
    assert "remove --cumulative" in refusal("series", path, "--cumulative")
    path = written(tmp_path, "time,x (kW)", *stamped([1, 2, 3]))
    assert "set --unit" in refusal("series", path, "--cumulative")
    assert facts(path, "--cumulative", "--unit", "kWh")["total_kwh"] == 2


@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("unit", ["kWh", "kW"])
@pytest.mark.parametrize("steps", [(60, 15), (15, 60), (10, 15), (30, 5, 30), (15, 30, 15)])
def test_a_step_that_changes(tmp_path, steps, unit, stamps):
    minutes = np.concatenate([[step] * (240 // step) for step in steps])
    power_kw = np.random.default_rng(0).integers(1, 9, len(minutes)) * 12
    edges = pd.Timestamp("2025-06-02") + pd.to_timedelta(np.append(0, minutes.cumsum()), "min")
    values = power_kw * minutes / 60 if unit == "kWh" else power_kw
    times = edges[:-1] if stamps == "start" else edges[1:]
    rows = (f"{time},{value}" for time, value in zip(times, values, strict=True))
    path = written(tmp_path, f"time (UTC),x ({unit})", *rows)
    by_hour = power_kw.repeat(minutes).reshape(-1, 60).mean(axis=1)
    assert demand_kw(path, len(by_hour), stamps=stamps) == pytest.approx(by_hour)


def test_missing_rows_are_no_change_of_step(tmp_path):
    rows = stamped([1] * 24)
    assert facts(written(tmp_path, HEAD, *rows[:6], *rows[7:13:2], *rows[13:]))["gaps"] == 4
    path = written(tmp_path, HEAD, *rows[:8:2], *rows[8:])
    assert facts(path, *advised(facts(path)["warnings"]))["gaps"] == 4


def test_the_energy_of_a_month_is_spread_over_it(tmp_path):
    path = written(tmp_path, HEAD, "2025-05-01,744", "2025-06-01,1440", "2025-07-01,744")
    assert demand_kw(path, 2) == pytest.approx([2, 2])


@pytest.mark.parametrize(
    ("note", "marker"),
    [
        ("# Missing values are given as -9999.", "-9999"),
        ("NODATA_value -999", "-999.0"),
        ("Fehlwert: -99.9", "-99.9"),
        ("fill_value,9999", "9999"),
    ],
)
def test_a_declared_mark_for_no_value(tmp_path, note, marker):
    path = written(tmp_path, note, HEAD, *stamped([1, marker, 3, 4]))
    assert demand_kw(path, 3, fill="linear") == [1, 2, 3]


def test_a_mark_that_is_not_declared_is_asked_about(tmp_path):
    path = written(tmp_path, HEAD, *stamped([1, -999, 3]))
    assert facts(path, *advised(facts(path)["warnings"]))["gaps"] == 1
    assert demand_kw(path, 3, missing=[-999, "x"], fill="zero") == [1, 0, 3]
    path = written(tmp_path, HEAD, *stamped([1, "Bad", 3]))
    assert facts(path, *advised(refusal("series", path)))["gaps"] == 1


@pytest.mark.parametrize(
    "stray",
    [
        "2025-06-02 02:30,",
        "2025-06-02 02:07:27,Null",
        "1970-01-01 00:00,",
        "Meter replaced",
        "Total,6",
    ],
)
def test_a_stray_row_with_no_value_of_its_own_is_passed_over(tmp_path, stray):
    rows = stamped([3, 1, 2, 5, 4, 6])
    assert demand_kw(written(tmp_path, HEAD, *rows[:3], stray, *rows[3:]), 6) == [3, 1, 2, 5, 4, 6]


@pytest.mark.parametrize("stray", ["2025-06-02 02:07,9", "later,9", ",9"])
def test_a_stray_value_is_not(tmp_path, stray):
    rows = stamped([1] * 200)
    assert "row 5" in refusal("series", written(tmp_path, HEAD, *rows[:3], stray, *rows[3:]))


def counted(energies, start, freq, period):
    """The rows of a counter that starts again with each period, and is read after each interval."""
    starts = pd.date_range(start, periods=len(energies), freq=freq)
    totals = pd.Series(energies, starts).groupby(starts.to_period(period)).cumsum()
    return totals.shift(freq=freq)


@pytest.mark.parametrize("head", [HEAD, "time (UTC),x"])
@pytest.mark.parametrize(("freq", "period"), [("1h", "D"), ("6h", "D"), ("12h", "M")])
def test_a_counter_of_the_day_or_the_month(tmp_path, head, freq, period):
    energies = np.random.default_rng(0).integers(1, 9, 200)
    totals = counted(energies, "2025-06-01", freq, period)
    path = written(tmp_path, head, *(f"{time},{total}" for time, total in totals.items()))
    assert "set --cumulative" in facts(path, "--stamps", "end")["warnings"]
    assert facts(path, "--cumulative", "--unit", "kWh")["total_kwh"] == energies[1:].sum()


def test_a_counter_of_the_local_day_with_stamps_in_utc(tmp_path):
    path = written(tmp_path, HEAD, *stamped(2 * ((np.arange(96) + 2) % 24 - 8).clip(0, 5)))
    assert "set --cumulative" in facts(path)["warnings"]
    assert facts(path, "--cumulative")["total_kwh"] == 40


@pytest.mark.parametrize("back_at", [2, 5, 11])
def test_a_day_counter_starts_again_while_its_logger_is_off(tmp_path, back_at):
    days = np.repeat([3, 3, 0.5, 3, 3], 24)
    totals = counted(days, "2025-06-01", "1h", "D")
    totals = totals[(totals.index.day != 4) | (totals.index.hour >= back_at)]
    totals = totals[totals.index.hour > 0]
    path = written(tmp_path, HEAD, *(f"{time},{total}" for time, total in totals.items()))
    assert "set --cumulative" in facts(path, "--stamps", "end")["warnings"]
    # What is used in the last hour of a day is never shown.
    by_day = np.reshape(demand_kw(path, 72, cumulative=True), (3, 24)).sum(axis=1)
    assert by_day == pytest.approx(23 * np.array([3, 0.5, 3]))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("minutes", [60, 360, 1440])
def test_ordinary_energies_are_not_taken_for_a_counter(tmp_path, seed, minutes):
    rng = np.random.default_rng(seed)
    sun = np.sin(np.arange(96) * np.pi / 12).clip(min=0) * rng.uniform(1, 2, 4).repeat(24)
    for values in (rng.uniform(0, 3, 96), sun):
        path = written(tmp_path, HEAD, *stamped(values.round(3), minutes=minutes))
        assert not facts(path)["warnings"]
