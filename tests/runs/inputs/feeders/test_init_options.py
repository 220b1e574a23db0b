"""`mgcc init --from` with `--flexible` and `--households`."""

import numpy as np
import pandas as pd
import pytest

from mgcc.grid.feeder import Feeder, Line
from mgcc.grid.importers.case import Case, Element
from mgcc.runs import load_scenario, run
from mgcc.runs.inputs.feeders.scaffold import write_scenario
from support.seeds import in_tiers
from support.terminal import mgcc, refusal

# Three days, of which the second has the change to summer time.
TIMES = pd.date_range(
    "2016-03-26", "2016-03-29", freq="15min", tz="Europe/Berlin", name="time", inclusive="left"
)
THOSE_DAYS = {"time.start": "2016-03-26 00:00", "time.days": 3, "security.enabled": False}


def charging(*stretches):
    factors = pd.Series(0.0, TIMES)
    for start, values in stretches:
        first = TIMES.get_loc(pd.Timestamp(f"2016-03-{start}", tz=TIMES.tz))
        factors.iloc[first : first + len(values)] = values
    return factors


PROFILES = pd.DataFrame(
    {
        "H0-A_pload": 0.5,
        "PV1": (TIMES.hour == 12) * 1.0,
        "HLS_A_11.0_pload": charging(
            ("26 12:00", [0.5, 0.5]), ("26 18:00", [0.2, 1, 1, 0.4]), ("28 06:30", [1, 1, 1, 1])
        ),
        "APLS_A_3.7_pload": charging(("28 08:00", [1, 1, 0.5])),
        "Air_Parallel_2_pload": (TIMES.hour % 4 == 0) * np.where(TIMES.day == 27, 1.0, 0.4),
    },
    TIMES,
)


def street(kv=0.4):
    feeder = Feeder("busbar", kv)
    for before, bus in (("busbar", "no-1"), ("no-1", "no-2")):
        feeder.add_bus(bus, kv)
        feeder.add_branch(Line(f"to {bus}", before, bus, r_ohm=0.02, x_ohm=0.01))
    elements = [
        Element("load", "Load 1", "no-1", 2.0, profile="H0-A"),
        Element("load", "Load 2", "no-2", 3.0, profile="H0-A"),
        Element("load", "Load 3", "no-1", 10.0, profile="HLS_A_11.0"),
        Element("load", "Load 4", "no-2", 5.0, profile="HLS_A_11.0"),
        Element("load", "Load 5", "no-2", 4.0, profile="APLS_A_3.7"),
        Element("load", "Load 6", "no-2", 3.0, 1.0, profile="Air_Parallel_2"),
        Element("generator", "SGen 1", "no-1", 20.0, profile="PV1", settings={"kind": "pv"}),
    ]
    return Case(feeder, elements, profiles=PROFILES)


def made(folder, settings=THOSE_DAYS, **options):
    return load_scenario(write_scenario(street(), "a street", folder, **options), settings)


def daily_kwh(scenario):
    """By day and by the name that the feeder gave."""
    rows = run(scenario).dispatch
    rows = rows[rows.agent.str.startswith("Load")]
    return rows.groupby([rows.time.dt.day, rows.agent.str[:6]]).p_kw.sum() / -4


def test_without_control_flexible_devices_take_each_days_energy_of_their_profiles(tmp_path, caplog):
    fixed = made(tmp_path / "fixed")
    flexible = made(tmp_path / "flexible", THOSE_DAYS | {"demand.flexible": False}, flexible=True)
    assert [car.name for car in flexible.spec.vehicle] == [
        "Load 3 home charger",
        "Load 4 home charger",
        "Load 5 workplace charger",
    ]
    assert [pump.name for pump in flexible.spec.heat_pump] == ["Load 6 air heat pump"]
    assert daily_kwh(flexible).to_dict() == pytest.approx(daily_kwh(fixed).to_dict(), abs=1e-4)
    assert "draws no reactive power, so that is left out: 'Load 6'" in caplog.text


def test_control_moves_their_energy_and_does_not_save_by_heating_less(tmp_path):
    fixed, flexible = (
        run(made(tmp_path / str(option), flexible=option)).summary for option in (False, True)
    )
    assert flexible["total_cost"] < fixed["total_cost"] - 1
    assert fixed["load_kwh"] - 1e-3 < flexible["load_kwh"] < 1.02 * fixed["load_kwh"]
    assert flexible["missed_kwh"] == flexible["discomfort_kh"] == 0


def test_cars_stay_as_is_assumed_but_never_past_the_next_arrival(tmp_path):
    made(tmp_path, flexible=True)
    sessions = pd.read_csv(tmp_path / "sessions.csv").query("charger != 'HLS_A_11.0 (2)'")
    stays = [(row.arrival[8:16], row.departure[8:16], row.kWh) for row in sessions.itertuples()]
    assert stays == [
        ("26 12:00", "26 15:15", 2.5),
        ("26 18:12", "27 07:00", 6.5),
        ("28 06:30", "28 07:30", 10),
        ("28 08:00", "28 16:00", 2.5),
    ]


def test_a_feeder_with_nothing_to_make_flexible_is_written_with_a_warning(tmp_path, caplog):
    case = Case(street().feeder, street().elements[:2])
    texts = [
        write_scenario(case, "it", tmp_path / str(option), flexible=option).read_text("utf-8")
        for option in (False, True)
    ]
    assert "no load is made flexible" in caplog.text
    assert texts[0].partition("format")[2] == texts[1].partition("format")[2]


@pytest.mark.slow
def test_each_bus_with_agents_becomes_a_household(tmp_path):
    scenario = made(tmp_path, flexible=True, households=True)
    assert {own.name: own.devices for own in scenario.spec.household} == {
        "household no-1": ["SGen 1", "Load 1", "Load 3 home charger"],
        "household no-2": [
            *("Load 2", "Load 4 home charger", "Load 5 workplace charger", "Load 6 air heat pump")
        ],
    }
    households = run(scenario).households
    assert households.local_sold_kwh[0] == pytest.approx(households.local_bought_kwh[1])
    assert households.saving.sum() > 1


def test_households_and_chargers_above_low_voltage_are_warned_of(tmp_path, caplog):
    write_scenario(street(kv=20), "it", tmp_path, flexible=True, households=True)
    assert "a charging park becomes one vehicle" in caplog.text
    assert "may stand for many customers: 'household no-1', 'household no-2'" in caplog.text


def test_the_options_need_a_feeder(tmp_path):
    assert "need --from" in refusal("init", "lv-market", tmp_path / "new", "--households")


@pytest.mark.parametrize("code", in_tiers(["1-LV-rural1--2-sw", "1-LV-urban6--1-sw"], 0, in_ci=1))
def test_a_simbench_grids_flexible_devices_have_the_yearly_energy_of_its_loads(
    code, tmp_path, simbench
):
    assert mgcc("init", "--from", code, tmp_path, "--flexible", "--households").exit_code == 0
    net = simbench.get_simbench_net(code)
    p_mw = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)["load", "p_mw"]
    chosen = net.load[net.load.profile.str.match("HLS|APLS|Air|Soil")]
    expected_kwh = {load.name: 250 * p_mw[load.Index].sum() for load in chosen.itertuples()}
    year = {"time.start": "2016-01-01 00:00", "time.days": 366}
    inventory = load_scenario(tmp_path, year).inventory
    found_kwh = {
        " ".join(device.name.split()[:3]): inventory.flexible_kw.whole(index).sum() / 4
        for index, device in enumerate(inventory.flexible)
    }
    assert found_kwh == pytest.approx(expected_kwh, rel=1e-5)
