"""What vehicles do with listed and drawn sessions, by hand and against the independent optimum."""

import os
import pickle
import signal
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from mgcc.agents.control.operating_range import operating_range
from mgcc.runs import InputError, MicrogridModel, load_results, load_scenario, resume, run
from mgcc.runs.results import recorded
from mgcc.runs.simulation.streaming import stream
from support.scenarios import battery, load, of, simulate, tables
from support.seeds import seeds
from support.verdicts import verdict

START = datetime(2025, 6, 2)
PRICES = [0.30, 0.20, 0.12, 0.30, 0.10, 0.11, 0.25, 0.05]


def session(arrival, departure, energy_kwh):
    """Its times are in minutes from the start."""
    arrival, departure = (START + timedelta(minutes=int(own)) for own in (arrival, departure))
    return {"arrival": arrival, "departure": departure, "energy_kwh": energy_kwh}


def car(*sessions, **others):
    lossless = {"name": "car", "charge_kw": 12, "charge_efficiency": 1}
    return lossless | {"sessions": [session(*own) for own in sessions]} | others


def taken_kw(results):
    return [-p_kw for p_kw in of(results, "car")]


def two_hours(vehicle, rule="priority-list", flexible=True):
    demand = {"flexible": flexible}
    return simulate(rule, 8, grid={"buy_price": PRICES}, vehicle=[vehicle], demand=demand)


@pytest.mark.parametrize("clearing", ["priority-list", "occam", "exact", "bilateral", "horizon"])
def test_each_session_is_charged_in_its_own_cheapest_minutes(clearing):
    results = two_hours(car((5, 40, 3), (70, 110, 4)), clearing)
    assert taken_kw(results) == pytest.approx([0, 4, 8, 0, 4, 8, 0, 4], abs=1e-4)
    assert results.summary["missed_departures"] == 0


def test_without_control_it_charges_from_the_minute_of_its_arrival():
    results = two_hours(car((5, 40, 3), (70, 110, 4)), flexible=False)
    assert taken_kw(results) == pytest.approx([8, 4, 0, 0, 4, 12, 0, 0])


@pytest.mark.parametrize("flexible", [True, False])
def test_a_session_shorter_than_a_step_gets_its_energy(flexible):
    results = two_hours(car((17, 23, 1)), flexible=flexible)
    assert taken_kw(results) == pytest.approx([0, 4, 0, 0, 0, 0, 0, 0])


def test_a_session_that_asks_too_much_is_warned_of_and_misses_the_rest(caplog):
    results = two_hours(car((10, 40, 9), (60, 90, 1)))
    assert "too low for 1 session, which will lack 3.0 kWh" in caplog.text
    assert "needs 18.0 kW" in caplog.text
    assert results.summary["missed_departures"] == 1
    assert results.summary["missed_kwh"] == pytest.approx(3)
    assert results.summary["load_kwh"] == pytest.approx(7)


def test_it_discharges_only_for_the_minutes_that_it_is_there():
    results = two_hours(car((10, 45, 0), discharge_kw=6, discharge_efficiency=1))
    assert taken_kw(results) == pytest.approx([-2, -6, 8, 0, 0, 0, 0, 0], abs=1e-4)


def test_a_session_may_take_less_power_than_the_charger_has():
    vehicle = car((0, 120, 2))
    vehicle["sessions"][0]["charge_kw"] = 4
    assert taken_kw(two_hours(vehicle)) == pytest.approx([0, 0, 0, 0, 4, 0, 0, 4])


def test_sessions_that_the_run_cuts_get_their_share_by_time():
    results = two_hours(car((-90, 30, 8), (100, 300, 10), (400, 500, 5)))
    assert results.summary["load_kwh"] == pytest.approx(8 * 30 / 120 + 10 * 20 / 200)
    assert results.summary["missed_kwh"] == results.summary["pending_kwh"] == pytest.approx(0)


def test_a_vehicle_that_never_comes_takes_nothing(caplog):
    assert two_hours(car((200, 300, 5))).summary["load_kwh"] == 0
    assert "so no vehicle comes" in caplog.text


@pytest.mark.parametrize("flexible", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_sessions_that_share_intervals_lose_no_energy(seed, flexible):
    rng = np.random.default_rng(seed)
    spans = np.sort(rng.choice(360, (12, 2), replace=False), axis=None).reshape(-1, 2)
    powers_kw = rng.choice([4.0, 12.0], 12)
    energies_kwh = np.diff(spans)[:, 0] / 60 * powers_kw * rng.choice([0.2, 1.0], 12)
    vehicle = car(*((*span, float(kwh)) for span, kwh in zip(spans, energies_kwh, strict=True)))
    for own, power_kw in zip(vehicle["sessions"], powers_kw, strict=True):
        own["charge_kw"] = power_kw
    grid, demand = {"buy_price": rng.uniform(0.1, 0.3, 24)}, {"flexible": flexible}
    results = simulate(steps=24, grid=grid, vehicle=[vehicle], demand=demand)
    assert results.summary["load_kwh"] == pytest.approx(energies_kwh.sum())
    assert results.summary["missed_departures"] == 0
    assert results.summary["peak_kw"] <= 12 + 1e-9


def random_site(seed, shared):
    """Four days of hours, with sessions of minutes up to days that the run may cut."""
    rng, hour = np.random.default_rng(seed), np.arange(96) % 24

    def sessions():
        minute = -rng.uniform(0, 600)
        while minute < 96 * 60:
            lasts = int(rng.choice([20, 200, 700, 3000]) * rng.uniform(0.6, 1.2))
            yield minute, minute + lasts, min(float(rng.uniform(0.1, 0.6)) * 7 * lasts / 60, 40)
            minute += lasts + rng.uniform(125, 900)

    keys = {"charge_kw": 7, "charge_efficiency": 0.9, "wear_cost": 0.02}
    cars = [car(*sessions(), name=f"car-{i}", discharge_kw=5 * (i == 0), **keys) for i in range(3)]
    prices = (0.25 + 0.1 * np.sin(hour / 24 * 2 * np.pi) + rng.uniform(0, 0.05, 96)).tolist()
    grid = {"buy_price": prices} | ({"sell_price": 0.05, "limit_kw": 19} if shared else {})
    site = tables(grid=grid, vehicle=cars, load=[load(6)])
    return site | {"time": {"start": str(START), "steps": 96, "step_minutes": 60}}


@pytest.mark.parametrize("seed", seeds(1, 4))
@pytest.mark.parametrize(
    ("clearing", "shared"), [("priority-list", False), ("priority-list", True), ("horizon", True)]
)
def test_a_run_with_sessions_comes_near_the_optimum(seed, clearing, shared):
    found = verdict(random_site(seed, shared), clearing)
    assert found.failures == {}
    assert -1e-4 < found.gap < 0.01


def test_a_run_with_sessions_resumes_and_reopens_without_its_file(tmp_path, monkeypatch):
    monkeypatch.setattr(recorded, "CHUNK_STEPS", 4)
    monkeypatch.setattr(stream, "_REPORT_EVERY_S", 0)
    file = tmp_path / "sessions.csv"
    pd.DataFrame([session(5, 100, 9), session(110, 170, 4)]).to_csv(file)
    drawn = {"arrival": "00:30", "departure": "02:30", "energy_kwh": 3, "random": True}
    cars = [
        car(sessions={"file": str(file), "zone": "UTC"}),
        car((-30, 80, 5), name="listed"),
        {"name": "drawn", "charge_kw": 11, **drawn},
    ]
    grid = {"buy_price": PRICES + PRICES[:4], "limit_kw": 20}
    scenario = load_scenario(tables(steps=12, grid=grid, vehicle=cars, storage=[battery()]))
    whole = run(pickle.loads(pickle.dumps(scenario)))

    def stop(done, _):
        if done == 5:
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        run(scenario, out=tmp_path / "out", report=False, progress=stop)
    file.unlink()
    pd.testing.assert_frame_equal(resume(tmp_path / "out").dispatch, whole.dispatch)
    stored = load_results(tmp_path / "out")
    assert stored.summary["files_read"] == list(stored.scenario.files_read) != []
    pd.testing.assert_frame_equal(run(stored.scenario).dispatch, whole.dispatch)


def test_the_security_tree_is_trained_for_a_vehicle_that_is_away_on_the_first_day():
    settings = tables(steps=200, grid={"buy_price": 0.2}, vehicle=[car((2000, 2400, 9))])
    fleets = MicrogridModel(settings).simulation.plant.fleets
    assert operating_range(fleets).load_high_kw.tolist() == [12]


def drawn(random, start="2025-01-06", days=728, seed=0, **others):
    usual = {"arrival": "18:00", "departure": "07:00", "energy_kwh": 9, "charge_kw": 11}
    time = {"start": start, "days": days, "step_minutes": 60}
    vehicle = {"name": "car", **usual, "random": random, **others}
    settings = {"time": time, "seed": seed, "grid": {"buy_price": 0.2}, "vehicle": [vehicle]}
    return load_scenario(settings).inventory


def test_drawn_sessions_have_the_means_deviations_and_days_that_are_asked_for():
    random = {"arrival_sd_h": 2, "energy_sd_share": 0.5, "chance": [1, 1, 1, 1, 0.5, 0, 0]}
    arrival, departure, energy_kwh, _ = drawn(random).vehicles.stays
    day = arrival // 24
    assert np.bincount((day % 7).astype(int), minlength=7) == pytest.approx(
        [104, 104, 104, 104, 52, 0, 0], abs=12
    )
    for values, mean, deviation in (
        (arrival % 24, 18, 2),
        (departure % 24, 7, 0.75),
        (energy_kwh, 9, 4.5),
    ):
        assert values.mean() == pytest.approx(mean, abs=3 * deviation / len(values) ** 0.5)
        assert values.std() == pytest.approx(deviation, rel=0.1)


def test_a_days_draw_depends_on_the_seed_and_the_name_but_not_on_the_runs_length():
    def energies(**keys):
        return drawn(True, **{"start": "2025-12-30 12:00", "days": 4} | keys).vehicles.stays[2]

    assert energies(start="2025-12-28 12:00", days=8)[2:6].tolist() == energies().tolist()
    assert not set(energies()) & {*energies(seed=1), *energies(name="other")}


def test_draws_that_do_not_vary_are_the_daily_stay():
    still = {"arrival_sd_h": 0, "departure_sd_h": 0, "energy_sd_share": 0}
    one, other = (drawn(random, days=3).envelopes(slice(None)) for random in (still, False))
    assert (one == other).all()


def test_a_draw_never_asks_for_more_than_the_charger_gives(caplog):
    wide = {"arrival_sd_h": 4, "departure_sd_h": 4, "energy_sd_share": 1}
    arrival, departure, energy_kwh, _ = drawn(wide, departure="17:00", charge_kw=1).vehicles.stays
    assert (energy_kwh <= 0.9 * (departure - arrival) + 1e-9).all()
    assert (np.floor(arrival[1:]) >= np.ceil(departure[:-1])).all()
    assert "of the energy that was drawn is left out" in caplog.text


@pytest.mark.parametrize(
    ("vehicle", "message"),
    [
        (car((0, 60, 1), (30, 90, 1)), "entries 1 and 2 overlap from 2025-06-02 00:30"),
        (car((60, 30, 1)), "vehicle.car.sessions: entry 1: its departure is not after"),
        (car((0, 60, -1)), r"vehicle.car.sessions \(entry 1\).energy_kwh: should be greater"),
        (car((0, 60, 1), arrival="18:00"), "arrival has no effect together with sessions"),
        (car(sessions="a.csv"), 'for a file, write { file = "a.csv" }'),
        (
            {"name": "car", "charge_kw": 3},
            "arrival is required but missing, unless it has sessions",
        ),
    ],
)
def test_wrong_sessions_are_refused(vehicle, message):
    with pytest.raises(InputError, match=message):
        two_hours(vehicle)
