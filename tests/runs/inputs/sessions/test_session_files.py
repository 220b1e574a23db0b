"""Files of sessions in the layouts of real downloads, with made-up values."""

import json
import re
from datetime import datetime

import pandas as pd
import pytest

from mgcc.runs import InputError, load_scenario

# Each layout holds these for the chosen charger: hours from the run's start, and kWh.
EXPECTED = [(8.5, 12.25, 7.5), (18, 31, 20.25)]
PLAIN = "arrival,departure,kWh\n"
ROWS = "2025-06-13 08:30,2025-06-13 12:15,7.5\n2025-06-13 18:00,2025-06-14 07:00,20.25\n"


@pytest.fixture
def read(tmp_path):
    def loaded(text, name="sessions.csv", time=None, car=None, **options):
        if text is not None:
            (tmp_path / name).write_text(text, "utf-8")
        clock = {"start": "2025-06-13 00:00", "zone": "Europe/Amsterdam", "days": 2}
        vehicle = {"name": "car", "charge_kw": 11, "charge_efficiency": 1, **(car or {})}
        vehicle["sessions"] = {"file": str(tmp_path / name), **options}
        time = clock | {"step_minutes": 60} | (time or {})
        return load_scenario({"time": time, "grid": {"buy_price": 0.3}, "vehicle": [vehicle]})

    return loaded


def stays(scenario):
    own = scenario.inventory.vehicles.stays
    return [pytest.approx(stay) for stay in zip(*own[:3], strict=True) if stay[1] > 0]


def acn_record(station, arrival, departure, kwh, inputs=0):
    asked = {"kWhRequested": 50.0, "requestedDeparture": "Sat, 14 Jun 2025 23:00:00 GMT"}
    return {
        "_id": f"id-{arrival}",
        "connectionTime": f"{arrival}:00 GMT",
        "disconnectTime": f"{departure}:00 GMT",
        "doneChargingTime": None,
        "kWhDelivered": kwh,
        "stationID": station,
        "timezone": "America/Los_Angeles",
        "userInputs": [asked] * inputs or None,
    }


ACN = [
    acn_record("2-39-1-1", "Fri, 13 Jun 2025 15:30", "Fri, 13 Jun 2025 19:15", 7.5, inputs=2),
    acn_record("2-39-1-2", "Fri, 13 Jun 2025 16:00", "Fri, 13 Jun 2025 23:00", 3, inputs=1),
    acn_record("2-39-1-1", "Sat, 14 Jun 2025 01:00", "Sat, 14 Jun 2025 14:00", 20.25),
]
ACN_JSON = json.dumps({"_meta": {"site": "caltech"}, "_items": ACN}, indent=2)
CALIFORNIA, STATION = {"zone": "America/Los_Angeles"}, {"stationID": "2-39-1-1"}
ELAAD = """\
TransactionId;ChargePoint;Connector;UTCTransactionStart;UTCTransactionStop;StartCard;\
ConnectedTime;ChargeTime;TotalEnergy;MaxPower
3;ab12;1;13/06/2025 16:00;14/06/2025 05:00;c1;13;5,8;20,25;3,5
1;ab12;1;13/06/2025 06:30;13/06/2025 10:15;c2;3,75;1;7,5;22,1
2;ab12;2;13/06/2025 07:00;13/06/2025 09:00;c3;2;1;4;7
"""


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("acn.json", ACN_JSON),
        ("acn.json", json.dumps(ACN)),
        ("acn.jsonl", "\n".join(map(json.dumps, ACN))),
        ("acn.csv", pd.DataFrame(ACN).to_csv()),
    ],
    ids=["download", "list", "lines", "csv"],
)
def test_acn_data(read, name, text, caplog):
    assert stays(read(text, name, CALIFORNIA, where=STATION)) == EXPECTED
    assert not caplog.text


def test_an_acn_download_that_breaks_off_is_read_with_a_warning(read, caplog):
    text = ACN_JSON.rstrip("}").rstrip().rstrip("]").rstrip() + ",\n"
    assert stays(read(text, "acn.json", CALIFORNIA, where=STATION)) == EXPECTED
    assert "the download breaks off" in caplog.text


def test_sessions_from_elsewhere_are_warned_of_or_keep_their_time_of_day(read, caplog):
    assert stays(read(ACN_JSON, "acn.json", where=STATION, site_zone="America/Los_Angeles")) == (
        EXPECTED
    )
    assert not caplog.text
    assert stays(read(ACN_JSON, "acn.json", where=STATION))[0] == (17.5, 21.25, 7.5)
    assert "the times of day differ by 9 hours" in caplog.text


def test_elaadnl_is_in_utc_and_gives_each_session_its_power(read, caplog):
    scenario = read(ELAAD, where={"ChargePoint": "ab12", "Connector": 1})
    assert stays(scenario) == EXPECTED
    assert scenario.inventory.vehicles.stays.charge_kw.tolist() == [11, 3.5]
    assert not caplog.text


def test_a_logged_power_gives_way_where_the_energy_shows_that_it_was_higher(read, caplog):
    scenario = read("start,end,kWh,MaxPower\n2025-06-13 08:00,2025-06-13 10:00,7.4,3.6\n")
    assert scenario.inventory.vehicles.stays.charge_kw.tolist() == [3.7]
    assert "too low" not in caplog.text


def test_a_workbook_has_its_sessions_on_one_of_its_sheets(read, tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    pytest.importorskip("python_calamine")
    book.active.append(["TransactionId", "UTCTime", "EnergyInterval"])
    sheet = book.create_sheet("open_transactions")
    sheet.append(["UTCTransactionStart", "UTCTransactionStop", "TotalEnergy"])
    sheet.append([datetime(2025, 6, 13), datetime(2025, 6, 13, 5, 30), 4.5])
    book.save(tmp_path / "elaad.xlsx")
    assert stays(read(None, "elaad.xlsx")) == [(2, 7.5, 4.5)]


@pytest.mark.parametrize(
    "text",
    [
        PLAIN + ROWS,
        "My car\nExported 2025-07-01\n\n" + PLAIN + ROWS + "Total,,27.75\nPage 1 of 1\n",
        PLAIN + ROWS.replace("\n", "\n" + PLAIN, 1),
        "Start,End,Energy (Wh)\n" + ROWS.replace("7.5", "7500").replace("20.25", "20250"),
        "Start,End,Energy\n,,Wh\n" + ROWS.replace("7.5", "7500").replace("20.25", "20250"),
        "Start,End,Energy\n" + ROWS.replace("7.5", "7500 Wh").replace("20.25", "20.25 kWh"),
        "Datum;Ankunft;Abfahrt;kWh\n13.06.2025;8:30;12:15;7,5\n13.06.2025;18:00;7:00;20,25\n",
        "StartDate,StartTime,EndDate,EndTime,Energy\n2025-06-13,08:30:00,2025-06-13,12:15:00,7.5\n"
        "2025-06-13,18:00:00,2025-06-14,07:00:00,20.25\n",
        "Plugged in,Unplugged,kWh\n6/13/2025 8:30 AM,6/13/2025 12:15 PM,7.5\n"
        "6/13/2025 6:00 PM,6/14/2025 7:00 AM,20.25\n",
        PLAIN.replace("\n", ",Group\n") + ROWS.replace("\n", ",Maker; Network; Town\n"),
        PLAIN + re.sub(r"2025-06-(..) (.{5})", r"Fri Jun \1 2025 \2:00 GMT+0200 (CEST)", ROWS),
        PLAIN + "1749796200,1749809700,7.5\n1749830400,1749877200,20.25\n",
        PLAIN + "2025-06-13T06:30Z,2025-06-13T12:15+02:00,7.5\n" + ROWS.partition("\n")[2],
    ],
)
def test_files_as_people_type_and_export_them(read, text):
    assert stays(read(text)) == EXPECTED


def test_columns_of_any_name_can_be_chosen(read):
    text = "in,out,amount\n" + ROWS
    with pytest.raises(InputError, match="set arrival_column to one of 'in', 'out', 'amount'"):
        read(text)
    columns = {"arrival_column": "in", "departure_column": "out", "energy_column": "amount"}
    assert stays(read(text, **columns)) == EXPECTED


@pytest.mark.parametrize(
    ("column", "options", "needed_kwh"),
    [("kWh", {}, 6), ("energy_kwh", {}, 6), ("energy_kwh", {"energy_at": "battery"}, 7.5)],
)
def test_metered_energy_includes_the_losses_of_charging(read, column, options, needed_kwh, caplog):
    text = f"arrival,departure,{column}\n{ROWS}"
    scenario = read(text, car={"charge_efficiency": 0.8}, **options)
    assert stays(scenario)[0] == (8.5, 12.25, needed_kwh)
    assert f"at the {'charger' if needed_kwh == 6 else 'battery'}" in scenario.files_read[0]
    assert ("set energy_at" in caplog.text) == (column == "energy_kwh" and not options)


def test_thousands_that_pass_for_decimals_are_warned_of(read, caplog):
    rows = ROWS.replace(",", ";").replace("7.5", "7,500").replace("20.25", "20,250")
    assert stays(read("start;end;Energy (Wh)\n" + rows, decimal=".")) == EXPECTED
    assert "largest session" not in caplog.text
    read("start;end;Energy (Wh)\n" + rows)
    assert "its largest session has only 0.02" in caplog.text


@pytest.mark.parametrize(("delimiter", "mark"), [("tab", "\t"), ("~", "~")])
def test_the_delimiter_can_be_given(read, delimiter, mark):
    assert stays(read((PLAIN + ROWS).replace(",", mark), delimiter=delimiter)) == EXPECTED
    with pytest.raises(InputError, match="remove delimiter"):
        read(ACN_JSON, "acn.json", delimiter=delimiter)


def test_overlapping_chargers_are_refused_with_the_way_to_pick_one(read):
    with pytest.raises(InputError, match=r'rows 1 and 2 overlap.*stationID = "2-39-1-1" in where'):
        read(ACN_JSON, "acn.json", CALIFORNIA, skip_faulty=True)
    with pytest.raises(InputError, match='Connector = "1" in where'):
        read(ELAAD, where={"ChargePoint": "ab12"})


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2025-06-13 10:00,2025-06-13 11:00,1", "rows 3 and 2 overlap|rows 2 and 3 overlap"),
        ("2025-06-13 13:00,,1", "row 3: it has no departure"),
        ("soon,2025-06-13 14:00,1", "row 3: its arrival, 'soon', is not a date"),
        (",,1", "row 3: it has no arrival"),
        ("2025-06-13 14:00,2025-06-13 13:00,1", "row 3: its departure.* is not after its arrival"),
        ("2025-06-13 13:00,2025-06-13 14:00,", "row 3: it has no energy"),
        ("2025-06-13 13:00,2025-06-13 14:00,-2", "row 3: its energy, '-2', is negative"),
    ],
)
def test_a_faulty_session_is_refused_or_left_out_with_a_warning(read, row, message, caplog):
    text = PLAIN + ROWS.replace("\n", f"\n{row}\n", 1)
    with pytest.raises(InputError, match=f"vehicle.car.sessions: .*({message}).*skip_faulty"):
        read(text)
    assert stays(read(text, skip_faulty=True)) == EXPECTED
    assert "left out 1 session" in caplog.text


def test_faults_outside_the_run_and_empty_sessions_do_no_harm(read):
    others = "2025-05-01 08:00,,n/a\n2025-06-13 13:00,2025-06-13 13:00,0\n"
    assert stays(read(PLAIN + others + ROWS)) == EXPECTED


def test_a_session_that_is_logged_twice_counts_once(read, caplog):
    assert stays(read(PLAIN + ROWS + ROWS)) == EXPECTED
    assert "left out 2 sessions as repeating another" in caplog.text


def test_a_session_that_runs_a_minute_into_the_next_ends_with_its_arrival(read):
    text = PLAIN + "2025-06-13 08:00,2025-06-13 10:01,5\n2025-06-13 10:00,2025-06-13 12:00,6\n"
    assert stays(read(text)) == [(8, 10, 5), (10, 12, 6)]


def test_sessions_of_another_time_are_refused_or_moved_on_the_local_clock(read, caplog):
    winter = {"start": "2026-01-02 00:00"}
    with pytest.raises(InputError, match=r"last from 2025-06-13 08:30.*shift_days, such as to 203"):
        read(PLAIN + ROWS, time=winter)
    assert stays(read(PLAIN + ROWS, time=winter, shift_days=203)) == EXPECTED
    read(PLAIN + ROWS, time={"days": 30})
    assert "no vehicle comes in the rest of it" in caplog.text


def test_a_night_in_which_the_clocks_change_has_its_true_length(read):
    spring = {"start": "2025-03-29 00:00"}
    assert stays(read(PLAIN + "2025-03-29 22:00,2025-03-30 06:00,9\n", time=spring)) == [
        (22, 29, 9)
    ]
    with pytest.raises(InputError, match="one that the clock skips"):
        read(PLAIN + "2025-03-29 22:00,2025-03-30 02:30,9\n", time=spring)


@pytest.mark.parametrize(
    ("row", "role"),
    [
        ("2025-03-30 02:30,2025-03-30 06:00", "arrival"),
        ("2025-03-30 02:10,2025-03-30 02:50", "arrival"),
        ("2025-03-30 01:10,2025-03-30 02:50", "departure"),
    ],
)
@pytest.mark.parametrize("moved", [{}, {"shift_days": 1}])
def test_a_lone_session_in_the_skipped_hour_is_refused_or_left_out(read, row, role, moved, caplog):
    text, spring = f"{PLAIN}{row},5\n", {"start": "2025-03-30 00:00"}
    with pytest.raises(InputError, match=f"row 2: its {role}, .* one that the clock skips"):
        read(text, time=spring, **moved)
    assert stays(read(text, time=spring, skip_faulty=True, **moved)) == []
    assert "left out 1 session" in caplog.text


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (["02:30 06:00"], [(2.5, 7)]),
        (["02:30 06:00", "02:30 06:00"], [(2.5, 7)]),
        (["02:45 02:15"], [(2.75, 3.25)]),
        (["02:30 02:30"], [(2.5, 3.5)]),
        (["01:00 02:30", "02:30 06:00"], [(1, 2.5), (2.5, 7)]),
        (["01:00 02:45", "02:15 06:00"], [(1, 2.75), (3.25, 7)]),
        (["02:30 06:00", "02:45 02:15"], [(2.75, 3.25), (3.5, 7)]),
    ],
)
def test_a_time_in_the_repeated_hour_is_the_earlier_if_it_can_be(read, times, expected, caplog):
    rows = ["2025-10-26 {},2025-10-26 {},1\n".format(*pair.split()) for pair in times]
    autumn = {"start": "2025-10-26 00:00", "step_minutes": 15}
    found = read(PLAIN + "".join(rows), time=autumn).inventory.vehicles.stays
    assert list(zip(found[0] / 4, found[1] / 4, strict=True)) == expected
    assert "the hour that the clock repeats" in caplog.text


def test_another_charger_does_not_move_a_session_in_the_repeated_hour(read):
    rows = [f"{name},2025-10-26 02:30,2025-10-26 06:00,5\n" for name in "ab"]
    text, autumn = "charger," + PLAIN + "".join(rows), {"start": "2025-10-26 00:00"}
    assert stays(read(text, time=autumn, where={"charger": "b"})) == [(2.5, 7, 5)]


@pytest.mark.parametrize(
    ("stamp", "problem"),
    [("2025-03-30 02:30", "does not exist"), ("2025-10-26 02:30", "happens twice")],
)
@pytest.mark.parametrize("role", ["arrival", "departure"])
def test_a_listed_time_in_a_change_of_the_clocks_needs_its_offset(stamp, problem, role):
    day = stamp[:10]
    listed = {"arrival": day, "departure": f"{day} 06:00", "energy_kwh": 1, role: stamp}
    time = {"start": day, "zone": "Europe/Amsterdam", "days": 1}
    vehicle = {"name": "car", "charge_kw": 11, "sessions": [listed]}
    with pytest.raises(InputError, match=f"entry 1: {stamp} {problem}.*add its offset"):
        load_scenario({"time": time, "grid": {"buy_price": 0.3}, "vehicle": [vehicle]})


def test_vehicles_that_share_a_file_each_get_their_rows(tmp_path):
    rows = [
        f"{port},Site {site},2025-06-13 1{port}:00,2025-06-13 1{port}:45,{site}.{port}\n"
        for port in (2, 1)
        for site in (1, 2, 3)
    ]
    (path := tmp_path / "all.csv").write_text("port,site," + PLAIN + "".join(rows[:-1]))

    def energies(*picks):
        vehicles = [
            {"name": f"v{index}", "charge_kw": 9, "charge_efficiency": 1}
            | {"sessions": {"file": str(path), "where": where}}
            for index, where in enumerate(picks)
        ]
        tables = {"time": {"start": "2025-06-13", "days": 1}, "grid": {"buy_price": 0.3}}
        return load_scenario(tables | {"vehicle": vehicles}).inventory.vehicles.stays[2].tolist()

    assert energies(
        {"port": 1, "site": "site 2"},
        {"port": "01", "site": "Site 1"},
        {"site": "Site 2", "port": [2, 1, "2.0"]},
        {"site": "Site 3"},
    ) == [2.1, 1.1, 2.1, 2.2, 3.2]
    with pytest.raises(InputError, match="no row has 'Site 3' in 'site'"):
        energies({"site": "Site 3"}, {"port": 1, "site": "Site 3"})


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (PLAIN, {}, "no sessions below its header"),
        (PLAIN + "18:00,07:00,5\n", {}, "'18:00' is not a date with a time of day"),
        (PLAIN + "2025-06-13,2025-06-14,5\n", {}, "is not a date with a time of day"),
        (PLAIN + "01/02/2025 18:00,01/02/2025 20:00,5\n", {}, "set day_first"),
        (PLAIN + ROWS.replace("20.25", "20,25"), {}, "more cells than the header"),
        (PLAIN + ROWS.replace("20.25", "75"), {}, "needs 75.0 kWh.*raise it to 75"),
        ("start,end,Energy (kW)\n" + ROWS, {}, "'kW' is not a unit of energy"),
        (PLAIN + ROWS, {"fill": "zero"}, "fill is for series"),
        (PLAIN + ROWS, {"energy_column": "kW h"}, "no column 'kW h'; did you mean 'kWh'"),
        (ELAAD, {"where": {"ChargePoint": "ab13"}}, "did you mean 'ab12'"),
    ],
)
def test_what_cannot_be_read_is_refused_by_its_cause(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)
