"""One day of hourly values, laid out in the ways that providers do."""

import json

import numpy as np
import pandas as pd
import pytest

from mgcc.runs import InputError
from support.series_files import advised, demand_kw, facts, stamped, written
from support.terminal import refusal

DAY = (np.random.default_rng(1).permutation(24) + 1.5).tolist()
OTHER = [value + 100 for value in DAY]
TIMES = [f"2025-06-02 {hour:02}:00" for hour in range(24)]
EPOCHS = [int(pd.Timestamp(time).timestamp()) for time in TIMES]
PAIRS = list(zip(TIMES, DAY, strict=True))
ROWS = stamped(DAY)


def rows(line):
    return [
        line.format(t=TIMES[h], v=DAY[h], o=OTHER[h], h=h, n=h + 1, f=h / 24) for h in range(24)
    ]


def across(*cells):
    return ",".join(map(str, cells))


# Each gives its lines and the keys that it needs.
TABLES = {
    "alternating": (["t,Name,x", *rows("{t},A,{o}\n{t},B,{v}")], {"where": {"name": "b"}}),
    "by two keys": (
        ["t,Meter,Kind,x", *rows("{t},01,in,{o}\n{t},02,in,{v}\n{t},02,out,{o}")],
        {"where": {"Meter": 2, "Kind": "in"}},
    ),
    "by several values": (
        ["t,Rate,x", *rows("{t},night,{v}")[:6], *rows("{t},day,{v}")[6:], *rows("{t},out,{o}")],
        {"where": {"Rate": ["day", "night"]}},
    ),
    "dated titles": (["From,2025-06-02", "To,2025-06-03", "", "id,t,x", *rows("a,{t},{v}")], {}),
    "a dated title with a number": (["2025-06-02,318", "t,x", *ROWS, "End", "2025-06-03"], {}),
    "a table of facts above": (["from,to,sum", "2025-06-02,2025-06-03,9", "t,x", *ROWS], {}),
    "names, units and how it is logged": (
        ["TOA5,site,CR1000,1,2", "TIMESTAMP,RECORD,P", "TS,RN,kW", ",,Avg", *rows("{t},{n},{v}")],
        {"column": "P"},
    ),
    "units above names": ([",W,kW", "t,a,b", *rows("{t},{o},{v}")], {"column": "b"}),
    "groups above names": (
        [",North,,South,", "t,P,Q,P,Q", *rows("{t},{o},0,{v},0")],
        {"column": "South P"},
    ),
    "the stacked header of pandas": (
        [",North,South", ",P,P", "t,,", *rows("{t},{o},{v}")],
        {"column": "South"},
    ),
    "like names": (["t,x,x", *rows("{t},{o},{v}")], {"column": "x #2"}),
    "stacked tables": (["t,x", *stamped(OTHER), "Meter 2", "t,x", *ROWS], {"table": 2}),
    "stacked with one header": (["t,x", *stamped(OTHER), "Meter 2", *ROWS], {"table": 2}),
    "stacked with other columns": (["t,a", *stamped(OTHER), "t,b", *ROWS], {"column": "b"}),
    "stacked in other units": (["t,x (W)", *stamped(OTHER), "t,x (kW)", *ROWS], {"table": 2}),
    "a table far down": (["t,a", *stamped([1] * 900), "t,b", *ROWS], {"column": "b"}),
    "a table in parts": (["t,x", *ROWS[:2], "Page 2", "t,x", *ROWS[2:]], {}),
    "series as rows": (
        ["Prices,2025-06-02", across("", *range(1, 25)), across("a", *OTHER), across("b", *DAY)],
        {"column": "b"},
    ),
    "a series as a row under times": (
        ["Load on 2025-06-02", across("Area", *(t[-5:] for t in TIMES)), across("a", *DAY)],
        {},
    ),
    "series as rows with several names": (
        [
            "06/02/2025",
            across("Node,Part", *(f"HE {n}" for n in range(1, 25))),
            across("a,loss", *OTHER),
            across("a,all", *DAY),
        ],
        {"where": {"Part": "all"}, "day_first": False},
    ),
    "ends at the last minute, beside a cost": (
        ["Date,Start,End,x,Cost", *rows("2025-06-02,{h}:00,{h}:59,{v},$0.{n}")],
        {},
    ),
    "a labelled row of units": (
        [
            "unit,W,kW",
            "level,2 m,2 m",
            "step,hourly,hourly",
            "kind,a,a",
            "t,a,b",
            *rows("{t},{v}e3,0"),
        ],
        {"column": "a"},
    ),
    "days as columns": (["Time,2025-06-01,2025-06-02", *rows("{h}:00,{o},{v}")], {}),
    "a day in a row, with its date in parts": (
        [across("Year,Month,Day", *(f"Hour {n}" for n in range(1, 25))), across(2025, 6, 2, *DAY)],
        {},
    ),
    "hours under any name": (["日付,コマ,x", *rows("2025/6/2,{n},{v}")], {}),
    "half hours": (
        ["Date,Half Hour,x", *(f"2025-06-02,{n + 1},{DAY[n // 2]}" for n in range(48))],
        {},
    ),
    "hours and their quarters": (
        [
            "DeliveryDate,DeliveryHour,DeliveryInterval,x",
            *(f"2025-06-02,{n // 4 + 1},{n % 4 + 1},{DAY[n // 4]}" for n in range(96)),
        ],
        {},
    ),
    "times such as 1430": (["Date,Time,x", *rows("2025-06-02,{h}00,{v}")], {}),
    "day numbers with times": (["Datum,Zeit,x", *rows("45810,{h}:00,{v}")], {}),
    "day numbers with fractions": (["Date,Time,x", *rows("45810,{f:.6f},{v}")], {}),
    "day numbers above units": (["Date,Time,x", ",,kW", *rows("45810,{h}:00,{v}")], {}),
    "a day in a row, with units": (
        [
            across("Date", *range(1, 25)),
            across("", *["W"] * 24),
            across("2025-06-02", *(1000 * v for v in DAY)),
        ],
        {},
    ),
    "day numbers with hours": (["Day,Hour,x", *rows("45810,{n},{v}")], {}),
    "day numbers with a day in a row": ([across("Date", *range(1, 25)), across(45810, *DAY)], {}),
    "the order of dates in the header": (
        ["Date (DD/MM/YYYY),x", *rows("02/06/2025 {h}:00,{v}")],
        {},
    ),
}


@pytest.mark.parametrize("layout", TABLES)
def test_tables(tmp_path, layout):
    lines, keys = TABLES[layout]
    assert demand_kw(written(tmp_path, *lines), 24, **keys) == DAY


@pytest.mark.parametrize("layout", [name for name, (_, keys) in TABLES.items() if keys])
def test_without_its_keys_a_table_is_refused_with_options_that_work(tmp_path, layout):
    path = written(tmp_path, *TABLES[layout][0])
    if layout == "by several values":  # no single value has all the times
        assert "--where" in refusal("series", path)
    else:
        order = ["--month-first"] * ("day_first" in TABLES[layout][1])
        assert facts(path, *order, *advised(refusal("series", path, *order)))["gaps"] == 0


def test_a_value_that_no_row_has_is_refused(tmp_path):
    with pytest.raises(InputError, match="no row has 'EST' in 'Name'; did you mean 'EAST'"):
        demand_kw(written(tmp_path, "t,Name,x", *rows("{t},EAST,{v}")), 1, where={"Name": "EST"})


def test_names_that_only_sound_like_times(tmp_path):
    assert facts(written(tmp_path, "t,HourPrice", *rows("{t},{n}")))["max"] == 24
    path = written(tmp_path, "from_grid,x", *rows("300{n:02},{v}"))
    assert demand_kw(path, 24, column="x", step_minutes=60) == DAY


def test_a_part_of_a_day_needs_the_length_of_its_intervals(tmp_path):
    path = written(tmp_path, "Date,Period,x", *rows("2025-06-02,{n},{v}")[:10])
    assert "set --step-minutes" in refusal("series", path)
    assert facts(path, "--step-minutes", "30")["last"] == "2025-06-02T04:30:00+00:00"


RECORDS = [{"time": t, "x": v} for t, v in PAIRS]
JSON = {
    "records": (RECORDS, {}),
    "nested, among other lists": (
        {"links": [{"a": "b"}, {"a": "c"}], "data": {"homes": [{"id": "a", "nodes": RECORDS}]}},
        {},
    ),
    "nested fields": ([{"at": {"from": t}, "use": {"x": v}} for t, v in PAIRS], {"column": "x"}),
    "a list for each meter": (
        {"meters": [{"type": "in", "values": RECORDS}, {"type": "out", "values": RECORDS[:2]}]},
        {"where": {"type": "in"}},
    ),
    "today and tomorrow": ({"today": RECORDS[:12], "tomorrow": RECORDS[12:]}, {}),
    "pairs": ({"series": [[1000 * s, v] for s, v in zip(EPOCHS, DAY, strict=True)]}, {}),
    "starts and ends": (
        [
            {"end_timestamp": s + 3600, "start_timestamp": s, "x": v}
            for s, v in zip(EPOCHS, DAY, strict=True)
        ],
        {},
    ),
    "with a time of publication": (
        [{"publishTime": "2025-06-01T12:00Z", "startTime": t, "x": v} for t, v in PAIRS],
        {},
    ),
    "lists side by side": (
        {
            "hourly_units": {"time": "iso8601", "x": "W"},
            "hourly": {"time": TIMES, "x": [1000 * v for v in DAY]},
        },
        {},
    ),
    "keyed by time": (
        {
            "header": {"fill_value": -999.0},
            "parameter": {
                "a": dict.fromkeys(TIMES, 0),
                "b": dict(PAIRS) | {"2025-06-03 00:00": -999},
            },
            "parameters": {"a": {"units": "W"}, "b": {"units": "kW"}},
        },
        {"column": "b"},
    ),
    "records keyed by time": (
        {"data": {s * 1000: {"x": v} for s, v in zip(EPOCHS, DAY, strict=True)}},
        {},
    ),
    "split, as by pandas": ({"columns": ["x"], "index": TIMES, "data": [[v] for v in DAY]}, {}),
    "bare values": (DAY, {"step_minutes": 60}),
}


@pytest.mark.parametrize("layout", JSON)
def test_json(tmp_path, layout):
    content, keys = JSON[layout]
    path = written(tmp_path, json.dumps(content), name="series.json")
    assert demand_kw(path, 24, **keys) == pytest.approx(DAY)


def test_json_with_a_record_on_each_line(tmp_path):
    assert demand_kw(written(tmp_path, *map(json.dumps, RECORDS), name="a.jsonl"), 24) == DAY


@pytest.mark.parametrize(
    "text",
    [
        "{",
        "[]",
        "{}",
        "1",
        '{"a": 1}',
        '{"a": {"unit": 1}, "b": [[], []], "c": [["x"]]}',
        "[[], []]",
        "[{}, {}]",
        "[" * 100_000,
        '[[1], 2, {"a": []}]',
    ],
    ids=range(10),
)
def test_json_that_holds_no_series(tmp_path, text):
    assert "series.json" in refusal("series", written(tmp_path, text, name="series.json"))


def nem12(tmp_path, *records):
    return written(tmp_path, "100,NEM12,202506100000,MDP,RETAILER", *records, "900")


def channel(nmi, suffix, unit="kWh", minutes=30):
    return f"200,{nmi},E1B1,1,{suffix},N1,METER,{unit},{minutes},"


def day(date, value, minutes=30, quality="A", updated="20250610000000"):
    return across(300, date, *[value] * (1440 // minutes), quality, "", "", updated, "")


def test_nem12_with_several_connections_and_channels(tmp_path):
    path = nem12(
        tmp_path,
        *(channel("NMI1", "E1"), day(20250602, 1), channel("NMI1", "B1"), day(20250602, 2)),
        *(channel("NMI2", "E1", "Wh", 15), day(20250603, 750, 15)),
    )
    assert "set --column to one of 'E1', 'B1'" in refusal("series", path)
    assert advised(refusal("series", path, "--column", "E1")) == ["--where", "NMI=NMI1"]
    assert facts(path, "--column", "B1")["total_kwh"] == 96
    second = facts(path, "--column", "E1", "--where", "NMI=NMI2")
    assert (second["total_kwh"], second["first"]) == (72, "2025-06-03T00:00:00+10:00")


def test_nem12_with_a_new_meter_a_corrected_day_and_intervals_that_were_not_read(tmp_path):
    path = nem12(
        tmp_path,
        *(channel("NMI1", "E1"), day(20250602, 1), day(20250602, 9, updated="20250603000000")),
        *(day(20250603, 0, quality="N"), channel("NMI1", "E1", "Wh", 5)),
        *(day(20250604, 100, 5, quality="V"), "400,1,12,N,,", "400,13,288,A,,"),
    )
    found = facts(path)
    assert (found["total_kwh"], found["gaps"]) == (pytest.approx(48 + 27.6), 288 + 12)


def test_nem12_with_too_few_values_in_a_day(tmp_path):
    path = nem12(tmp_path, channel("NMI1", "E1", minutes=15), day(20250602, 1))
    assert "row 3 has 48 values" in refusal("series", path)


@pytest.mark.parametrize(
    ("encoding", "time", "name"),
    [
        ("cp932", "日時", "電力量"),
        ("cp932", "time", "システム"),
        ("gbk", "时间", "有功功率"),
        ("cp949", "일시", "전력량"),
        ("cp1251", "Дата", "Мощность"),
        ("cp1253", "Ημερομηνία", "Κατανάλωση"),
        ("cp1250", "Data", "Zużycie"),
        *(
            ("cp1252", "t", name)
            for name in ("Größe", "é", "€ à l\u2019heure", "Produção", "m³ ±°")
        ),
    ],
)
def test_code_pages(tmp_path, encoding, time, name):
    path = written(tmp_path, f"{time},{name}", *ROWS, encoding=encoding)
    assert facts(path)["column"] == name


def test_a_stray_byte_does_not_garble_utf_8(tmp_path):
    path = written(tmp_path, "t,Größe", *ROWS)
    path.write_bytes(path.read_bytes() + "\nMüller".encode("cp1252"))
    assert facts(path)["column"] == "Größe"


def test_a_code_page_that_cannot_be_told_can_be_named(tmp_path):
    path = written(tmp_path, "t,Spotřeba", *ROWS, encoding="cp1250")
    assert facts(path, "--encoding", "cp1250")["column"] == "Spotřeba"
    assert "there is no encoding" in refusal("series", path, "--encoding", "czech")
