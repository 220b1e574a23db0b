"""Stamps that drift, and histories with a row for each change of state."""

import json

import numpy as np
import pandas as pd
import pytest

from mgcc.runs import InputError
from support.series_files import advised, demand_kw, facts, written
from support.terminal import refusal

START = pd.Timestamp("2025-06-02", tz="UTC")
HISTORY = "entity_id,state,last_changed"


def at(seconds):
    return f"{START + pd.Timedelta(seconds=float(seconds)):%Y-%m-%dT%H:%M:%S.%f}"[:-3] + "Z"


def logged(seconds, values, line="{t},{v}"):
    return [line.format(t=at(s), v=v) for s, v in zip(seconds, values, strict=True)]


def states(seconds, values, entity="sensor.house"):
    return logged(seconds, values, entity + ",{v},{t}")


def hourly_means(seconds, values, hours):
    """By counting through every second."""
    by_second = np.repeat(values, np.diff(seconds, append=max(seconds[-1], hours * 3600)))
    return by_second[: hours * 3600].reshape(hours, -1).mean(axis=1)


DISTANCES = {
    "always late": lambda rng: rng.integers(305, 308, 60),
    "slowly drifting": lambda rng: np.diff((300.9 * np.arange(61)).astype(int)),
    "late by a tenth": lambda rng: rng.integers(325, 345, 60),
    "jitter": lambda rng: rng.integers(58, 63, 300),
    "seconds apart": lambda rng: rng.integers(10, 12, 1500),
    "restarted": lambda rng: np.array([300] * 25 + [420] + [300] * 25),
    "a burst": lambda rng: np.array([306] * 20 + [11] * 200 + [307] * 25),
    "at any second": lambda rng: rng.integers(1, 900, 60),
    "at any minute": lambda rng: 60 * rng.integers(1, 15, 60),
}


@pytest.mark.parametrize("head", ["time,x (kW)", "last_changed,x (kW)"])
@pytest.mark.parametrize("kind", DISTANCES)
def test_each_value_holds_until_the_next(tmp_path, kind, head):
    rng = np.random.default_rng(0)
    seconds = np.append(0, DISTANCES[kind](rng).cumsum())
    values = rng.integers(1, 50, len(seconds))
    rows = logged(seconds, values)
    for order in (rows, rows[::-1]):
        found = demand_kw(written(tmp_path, head, *order), 4)
        assert found == pytest.approx(hourly_means(seconds, values, 4))


def test_a_drifting_logger_in_json(tmp_path):
    records = [{"time": at(int(306.3 * n)), "power": {"house": 600}} for n in range(96)]
    path = written(tmp_path, json.dumps({"data": records}), name="log.json")
    found = facts(path, "--unit", "W")
    assert (found["first"], found["gaps"], found["min"]) == (START.isoformat(), 0, 600)
    assert "holds until the next" in found["warnings"]
    assert demand_kw(path, 8, unit="W") == demand_kw(path, 8, unit="W", step_minutes=5) == [0.6] * 8


@pytest.mark.parametrize("stamps", ["start", "middle", "end"])
def test_energies_at_drifting_stamps_keep_their_total(tmp_path, stamps):
    rng = np.random.default_rng(1)
    values = rng.integers(0, 9, 50)
    path = written(tmp_path, "time,x (kWh)", *logged(rng.integers(58, 63, 50).cumsum(), values))
    assert facts(path, "--stamps", stamps)["total_kwh"] == pytest.approx(values.sum())


def test_a_value_stamped_at_its_end_holds_since_the_one_before(tmp_path):
    rows = logged([0, 900, 3600, 4210, 7200], [9, 4, 8, 1, 1])
    assert demand_kw(written(tmp_path, "time,x (kW)", *rows), 2, stamps="end") == pytest.approx(
        [7, 1]
    )


def test_a_logger_that_was_down_leaves_a_gap(tmp_path):
    seconds = np.append(306.4 * np.arange(12), 7200 + 306.4 * np.arange(12)).astype(int)
    path = written(tmp_path, "time,x (kW)", *logged(seconds, [2] * 24))
    with pytest.raises(InputError, match=r"row 13.*set fill"):
        demand_kw(path, 3)
    assert demand_kw(path, 3, fill="zero") == pytest.approx([2, 0, 2], abs=0.04)


def test_a_logger_that_takes_just_over_a_second_has_no_gaps(tmp_path):
    path = written(tmp_path, "time,x (kW)", *logged(1.03 * np.arange(200), [2] * 200))
    assert facts(path)["gaps"] == 0


@pytest.mark.parametrize(("entity", "unit"), [("sensor.power_w", "w"), ("sensor.roof_w", None)])
def test_a_unit_in_the_name_of_an_entity(tmp_path, entity, unit):
    assert facts(written(tmp_path, HISTORY, *states([0, 70], [1, 2], entity)))["unit"] == unit


def test_a_history_holds_even_if_its_stamps_look_even(tmp_path):
    rows = states(3600 * np.array([0, 1, 2, 6, 7]), [1, 2, 3, 4, 5])
    assert demand_kw(written(tmp_path, HISTORY, *rows), 8) == [1, 2, 3, 3, 3, 3, 4, 5]


@pytest.mark.parametrize("state", ["unavailable", "unknown"])
def test_a_state_that_is_not_known_is_a_gap_until_the_next(tmp_path, state):
    rows = states([0, 1001, 1004, 3600, 5400, 7201], [2, state, 2, state, 4, 4])
    path = written(tmp_path, HISTORY, *rows)
    assert demand_kw(path, 1) == [2]
    with pytest.raises(InputError, match=r"row 5.*set fill"):
        demand_kw(path, 2)
    assert demand_kw(path, 2, fill="zero") == [2, 2]
    assert demand_kw(path, 2, fill="previous") == pytest.approx([2, 3])


def test_of_changes_within_a_second_the_last_holds(tmp_path):
    rows = states([0, 1800.1, 1800.3, 3600], [2, 90, 4, 1])
    assert demand_kw(written(tmp_path, HISTORY, *rows), 1) == [3]
    assert demand_kw(written(tmp_path, HISTORY, *rows[::-1]), 1) == [3]


@pytest.mark.parametrize("head", [HISTORY, "source,value,time"])
def test_several_entities_are_never_mixed(tmp_path, head):
    rows = states([0, 1807, 2002, 3611], [2] * 4) + states([3, 700, 1500, 3700], [8] * 4, "other")
    path = written(tmp_path, head, *rows)
    assert facts(path, *advised(refusal("series", path)))["mean"] == 2
    assert demand_kw(path, 1, where={head.partition(",")[0]: "other"}) == [8]


def test_the_history_that_home_assistant_serves_as_json(tmp_path):
    def entity(name, values):
        changes = zip((0, 900, 3601), values, strict=True)
        first, *rest = ({"state": str(value), "last_changed": at(s)} for s, value in changes)
        attributes = {"last_reset": at(-9999), "unit_of_measurement": "W"}
        return [{"entity_id": name, "attributes": attributes, **first}, *rest]

    text = json.dumps([entity("sensor.a", [1, 2, 3]), entity("sensor.b", [400, 800, 0])])
    path = written(tmp_path, text, name="history.json")
    assert demand_kw(path, 1, where={"entity_id": "sensor.b"}) == pytest.approx([0.7])


def test_the_last_state_holds_no_longer_than_another_did(tmp_path, caplog):
    path = written(tmp_path, HISTORY, *states([0, 7200, 9015], [1, 3600, 0]))
    assert demand_kw(path, 4) == pytest.approx([1, 1, 1815, 0])
    assert "its last value, in row 4, is taken to hold" in caplog.text
    with pytest.raises(InputError, match="lasts from 2025-06-02 00:00 to 2025-06-02 02:31"):
        demand_kw(path, 5)


def test_a_history_of_energy(tmp_path):
    seconds = np.append(0, np.random.default_rng(0).integers(1, 900, 40).cumsum())
    totals = [f"{500 + 2 * second / 3600:.6f}" for second in seconds]
    totals[7] = "unavailable"
    path = written(tmp_path, HISTORY, *states(seconds, totals))
    assert "set --cumulative" in facts(path)["warnings"]
    assert demand_kw(path, 4, cumulative=True, unit="kWh") == pytest.approx([2] * 4, abs=1e-4)
    found = facts(path, "--cumulative", "--unit", "kWh")
    assert found["total_kwh"] == pytest.approx(2 * seconds[-1] / 3600, abs=1e-4)


def test_a_history_of_the_energy_of_each_day(tmp_path):
    hours = [0, 6.01, 9.3, 12.7, 18.2, 22.001, 30.4, 33.1, 36.9, 41.5, 46.001]
    totals = [0, 0.1, 3, 9, 14, 0, 0.2, 2, 5, 7, 0]
    path = written(tmp_path, HISTORY, *states(3600 * np.array(hours), totals))
    assert sum(demand_kw(path, 48, cumulative=True, unit="kWh")) == pytest.approx(21)


def test_uneven_local_stamps_in_the_hour_that_autumn_repeats(tmp_path):
    seconds = np.append(0, np.random.default_rng(2).integers(200, 900, 40).cumsum())
    times = pd.Timestamp("2025-10-26", tz="Europe/Berlin") + pd.to_timedelta(seconds, "s")
    rows = (f"{time:%Y-%m-%d %H:%M:%S},{value}" for value, time in enumerate(times))
    found = facts(written(tmp_path, "time,x (kW)", *rows), "--zone", "Europe/Berlin")
    in_utc = facts(written(tmp_path, "time,x (kW)", *logged(seconds, range(41))))
    assert found["total_kwh"] == pytest.approx(in_utc["total_kwh"])
