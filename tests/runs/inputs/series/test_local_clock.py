"""Profiles that repeat across a change of the clocks."""

import numpy as np
import pandas as pd
import pytest

from mgcc.runs import InputError, load_scenario
from support.scenarios import load, source, tables
from support.series_files import stamped, written

EVENING = {"values": [0] * 17 + [3, 3] + [0] * 5, "step_minutes": 60, "repeat": True}
BANDS = [
    {"name": "peak", "hours": "17-19", "buy_price": 0.5},
    {"name": "rest", "otherwise": True, "buy_price": 0.2},
]


def home(p_kw, start="2025-03-29", zone="Europe/Berlin", bands=BANDS, minutes=60, **others):
    given = {
        "load": [load(p_kw, "house")],
        "grid": {"buy_price": 0.1},
        "tariff": {"t": {"sell_price": 0, "band": bands}},
        "household": [{"name": "home", "devices": ["house"], "tariff": "t"}],
    }
    time = {"start": start, "days": 4, "step_minutes": minutes, "zone": zone}
    return load_scenario(tables(**given | others) | {"time": time})


def bill(scenario):
    return scenario.inventory.demand_kw.whole(0) @ scenario.tariffs["t"].buy_price


@pytest.mark.parametrize("start", ["2025-03-29", "2025-10-25"])
def test_a_profile_on_the_local_clock_stays_in_its_band(caplog, start):
    assert bill(home(EVENING | {"local_clock": True}, start)) == pytest.approx(4 * 6 * 0.5)
    assert bill(home(EVENING | {"local_clock": False}, start)) == pytest.approx(9.3)
    assert not caplog.text
    assert bill(home(EVENING, start)) == pytest.approx(9.3)
    assert "load.house.p_kw: repeat counts elapsed time" in caplog.text


@pytest.mark.parametrize(("step", "days"), [(15, 1), (90, 1), (240, 7), (1440, 7)])
@pytest.mark.parametrize(
    ("start", "zone"),
    [
        ("2025-03-29 13:00", "Europe/Berlin"),
        ("2025-11-01 00:00", "America/Denver"),
        ("2025-10-03 00:00", "Australia/Lord_Howe"),
    ],
)
def test_each_minute_has_the_value_of_its_local_time(start, zone, step, days):
    values = np.random.default_rng(step).uniform(0, 9, days * 1440 // step)
    series = {"values": values, "step_minutes": step, "repeat": True, "local_clock": True}
    found = home(series, start, zone, minutes=30).inventory.demand_kw.whole(0)
    minutes = pd.date_range(start, periods=30 * len(found), freq="min", tz=zone).tz_localize(None)
    places = (minutes - minutes[0]) // pd.Timedelta(minutes=step) % len(values)
    assert found == pytest.approx(values[places].reshape(-1, 30).mean(axis=1))


def test_a_day_in_a_file_from_winter_keeps_its_times_in_summer(tmp_path, caplog):
    path = written(tmp_path, "time,x (kW)", *stamped(EVENING["values"], "2025-01-15"))
    series = {"file": path, "zone": "Europe/Berlin", "repeat": True}
    assert bill(home(series | {"local_clock": True}, "2025-07-01")) == pytest.approx(12)
    assert not caplog.text
    home(series, "2025-07-01")
    assert "set local_clock = true" in caplog.text


def test_there_is_no_warning_where_it_cannot_matter(caplog):
    sun = EVENING | {"values": np.divide(EVENING["values"], 3)}
    home(EVENING, start="2025-06-02")
    home(EVENING, zone="UTC")
    home(EVENING, bands=[{"name": "always", "buy_price": 0.2}])
    home(EVENING | {"values": [2] * 24})
    home(1, source=[source("pv", 5, available=sun)])
    load_scenario("village", {"time.start": "2025-03-29", "time.days": 3})
    assert not caplog.text


def test_daily_prices_slip_against_a_meter_file(tmp_path, caplog):
    path = written(tmp_path, "time (UTC),x (kW)", *stamped([1] * 120, "2025-03-28 12:00"))
    home({"file": path}, bands=[], grid={"buy_price": EVENING})
    assert "slip against load.house.p_kw" in caplog.text


def test_the_local_clock_needs_repeat():
    with pytest.raises(InputError, match="set repeat = true"):
        home({"values": [1] * 96, "local_clock": True})
