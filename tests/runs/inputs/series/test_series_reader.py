"""`mgcc series` on one known series, written in many dialects."""

import json
from datetime import UTC

import numpy as np
import pandas as pd
import pytest

from mgcc.agents.specs.settings import FileOptions
from mgcc.runs.inputs.series.series_file import SeriesFile
from support.terminal import mgcc, refusal

BERLIN = "Europe/Berlin"
SPANS = {"spring": "2025-03-29", "autumn": "2025-10-25", "summer": "2025-06-13"}


def truth(span, minutes=15, zone=BERLIN):
    """Three local days of values that all differ, so that none can be misplaced unseen."""
    first = pd.Timestamp(SPANS[span], tz=zone)
    times = pd.date_range(first, first + pd.DateOffset(days=3), freq=f"{minutes}min")[:-1]
    return pd.Series(np.random.default_rng(0).permutation(len(times)) * 7.25 - 50, times)


def rows(series, stamp="%Y-%m-%d %H:%M", line="{t},{v}", shift=0):
    step = series.index[1] - series.index[0]
    return [
        line.format(t=(t + shift * step).strftime(stamp), end=(t + step).strftime(stamp), v=v)
        for t, v in series.items()
    ]


def german(text):
    return text.translate(str.maketrans(",.", ".,"))


def wide(series, titles):
    days = series.groupby(series.index.date)
    return [",".join(["Date", *titles]), *(",".join([str(d), *map(str, v)]) for d, v in days)]


def numbered(series):
    counts = series.groupby(series.index.date).cumcount() + 1
    return [f"{t:%d/%m/%Y},{n},{v}" for t, n, v in zip(series.index, counts, series, strict=True)]


ZONE = ("--zone", BERLIN)
# Each gives its lines and the options that it needs.
DIALECTS = {
    "plain": lambda s: (["time,load", *rows(s)], ZONE),
    "no header": lambda s: (rows(s), ZONE),
    "offsets": lambda s: (["time,load", *rows(s, "%Y-%m-%dT%H:%M:%S%z")], ()),
    "utc in the header": lambda s: (["Time (utc),load", *rows(s.tz_convert("UTC"))], ()),
    "offset in the header": lambda s: (["Time GMT+3,x", *rows(s.tz_convert("Etc/GMT-3"))], ()),
    "zone in a title": lambda s: ([f"Time zone: {BERLIN}", "time,load", *rows(s)], ()),
    "the header's zone wins": lambda s: (["MTU (CET/CEST),x", *rows(s)], ("--zone", "Asia/Tokyo")),
    "zone names in cells": lambda s: (["time,x", *rows(s, "%d %b %Y %H:%M (%Z)")], ()),
    "seconds since 1970": lambda s: (
        ["timestamp,x", *(f"{t.value // 10**9},{v}" for t, v in s.items())],
        (),
    ),
    "newest first": lambda s: (["time,load", *rows(s)[::-1]], ZONE),
    "repeated rows": lambda s: (["time,load", *rows(s), "time,load", *rows(s)], ZONE),
    "blank rows": lambda s: (["time,load", *(f"{row}\n,\n" for row in rows(s))], ZONE),
    "titles and a footer": lambda s: (
        [
            '# a "comment',
            "Meter 12, flat 3",
            "2025-11-01",
            "",
            "time,load",
            *rows(s),
            "Total,9",
            "(c) 2025",
        ],
        ZONE,
    ),
    "german": lambda s: (
        [
            "Datum;Uhrzeit;Wert",
            *(f"{t:%d.%m.%Y;%H:%M};{german(f'{v:,.2f}')}" for t, v in s.items()),
        ],
        ZONE,
    ),
    "quoted thousands": lambda s: (["TIME,LOAD", *rows(s, line='"{t}","{v:,.2f}"')], ZONE),
    "american": lambda s: (["time\tload", *rows(s, "%m/%d/%Y %I:%M %p", "{t}\t{v}")], ZONE),
    "ranges": lambda s: (["MTU (CET/CEST),x", *rows(s, "%d.%m.%Y %H:%M", "{t} - {end},{v}")], ()),
    "ranges of hours": lambda s: (
        [
            "day,hours,x",
            *(f"{t:%F,%H:%M}-{t + pd.Timedelta('15min'):%H:%M},{v}" for t, v in s.items()),
        ],
        ZONE,
    ),
    "from and to": lambda s: (["To,From,x", *rows(s, line="{end},{t},{v}")], ZONE),
    "ends, by the header": lambda s: (["Interval ending,x", *rows(s, shift=1)], ZONE),
    "ends, by their span": lambda s: (["time,x", *rows(s, shift=1)], ZONE),
    "ends on the start's clock": lambda s: (
        ["time,x", *(f"{t.tz_localize(None) + pd.Timedelta('15min')},{v}" for t, v in s.items())],
        (*ZONE, "--stamps", "end"),
    ),
    "numbered intervals": lambda s: (["Date,Period,x", *numbered(s)], ZONE),
    "a day in each row": lambda s: (wide(s, map(str, range(1, 101))), ZONE),
    "parts in columns": lambda s: (
        ["Year,Month,Day,Hour,Minute,x", *rows(s, "%Y,%m,%d,%H,%M")],
        ZONE,
    ),
}


def facts(path, *options):
    result = mgcc("series", path, "--json", *options)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def assert_reads(path, options, series):
    found = facts(path, *options)
    assert (found["intervals"], found["gaps"]) == (len(series), 0)
    assert [pd.Timestamp(found[end]) for end in ("first", "last")] == list(series.index[[0, -1]])
    assert found["mean"] == pytest.approx(series.mean())
    given = dict(zip((name[2:] for name in options[::2]), options[1::2], strict=True))
    placed = SeriesFile(path, FileOptions(**given), UTC).read(None).placed
    assert placed.values.tolist() == series.tolist()


def written(tmp_path, lines, encoding="utf-8", newline="\n"):
    path = tmp_path / "series.csv"
    path.write_text("\n".join(lines), encoding, newline=newline)
    return path


@pytest.mark.parametrize("span", SPANS)
@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects(tmp_path, dialect, span):
    lines, options = DIALECTS[dialect](truth(span))
    assert_reads(written(tmp_path, lines), options, truth(span))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(tmp_path, encoding):
    lines = ["Zeit;Preis für Köln [€/MWh]", *rows(truth("summer"), line="{t};{v}")]
    found = facts(written(tmp_path, lines, encoding, "\r\n"), "--column", "PREIS FÜR KÖLN")
    assert (found["unit"], found["intervals"]) == ("EUR/MWh", 288)


@pytest.mark.parametrize("first_hour", [0, 1])
def test_hours_as_columns_by_their_starts_or_ends(tmp_path, first_hour):
    series = truth("summer", 60)
    titles = [f"{hour % 24}:00" for hour in range(first_hour, first_hour + 24)]
    assert_reads(written(tmp_path, wide(series, titles)), ZONE, series)


@pytest.mark.parametrize("span", SPANS)
def test_excel_and_parquet(tmp_path, span):
    series = truth(span)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["Made for a test"]}).to_excel(book, sheet_name="Notes")
        series.tz_localize(None).rename_axis("Zeit").to_excel(book, startrow=2, startcol=1)
    series.to_frame("x").to_parquet(tmp_path / "a.parquet")
    assert_reads(tmp_path / "a.xlsx", ZONE, series)
    assert_reads(tmp_path / "a.parquet", (), series)


def test_gaps_are_counted_and_a_row_for_the_skipped_hour_is_none(tmp_path):
    lines = ["time,x", *rows(truth("spring", 60))]
    lines[3:7] = [lines[3].split(",")[0] + ",-", lines[4].split(",")[0] + ",Null", lines[6]]
    lines.insert(26, "2025-03-30 02:00,")
    found = facts(written(tmp_path, lines), *ZONE)
    assert (found["intervals"], found["gaps"]) == (68, 3)


def test_hours_and_quarters_in_one_file(tmp_path):
    lines = [
        "t,kWh",
        "2025-01-01 00:00 - 01:00,8",
        "2025-01-01 01:00 - 01:15,3",
        "2025-01-01 01:15 - 01:30,1",
    ]
    found = facts(written(tmp_path, lines))
    assert (found["step_minutes"], found["intervals"], found["mean"]) == (15, 6, 2)


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("time,Day-ahead Price (EUR/MWh)", "EUR/MWh"),
        ("time,price_eur_per_mwh", "eur/mwh"),
        ("time,Verbrauch in kWh", "kWh per interval"),
        ("time,Load (Building A)", None),
        ("time,Load\n,MW", "MW"),
        ("Meter,Unit,Owner\n7,W,me\ntime,Value", "W"),
        ("P: power of the panel (W)\ntime,P", "W"),
    ],
)
def test_units_wherever_they_stand(tmp_path, header, unit):
    assert facts(written(tmp_path, [header, *rows(truth("summer"))]))["unit"] == unit


TWO = "time,x\n{},{}\n{},{}"
HOURS = ("2025-06-02 00:00", "2025-06-02 01:00")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        (TWO.format("01/02/2025 00:00", 1, "01/02/2025 01:00", 2), "--day-first or --month-first"),
        ("time,a,b\n{},1,2\n{},1,2".format(*HOURS), "set --column to one of 'a', 'b'"),
        ("time;x\n{};987\n{};1,234".format(*HOURS), "decimals or thousands; set --decimal"),
        ("time;x\n{};1.5\n{};2,5".format(*HOURS), "decimal mark"),
        (TWO.format(HOURS[0], "1,5", HOURS[1], "2,5"), "row 2 has more cells than the header"),
        (TWO.format(HOURS[0], 1, HOURS[1], "lots"), "row 3: 'lots' is not a number"),
        (TWO.format(HOURS[0], 1, HOURS[1], "1e999"), "row 3"),
        (TWO.format(HOURS[0], 1, HOURS[0], 2), "rows 2 and 3 give different values"),
        (TWO.format(HOURS[0], 1, HOURS[1], 2) + "\n2025-06-0", "row 4: '2025-06-0' is not a date"),
        (TWO.format(HOURS[0], 1, "2025-06-31 01:00", 2), "row 3: there is no such date"),
        (TWO.format(HOURS[0], 1, "2025-06-02 00:01", 2) + "\n2125-06-02 00:00,1", "row 4"),
        (TWO.format(HOURS[0], 1, HOURS[1], 2).replace("time", "time (CET)"), "set --zone"),
        ("\n".join(["t,x", *rows(truth("spring"))]), "clocks went forward; set --zone"),
        ("\n".join(["t,x", *rows(truth("autumn"))]), "if the clocks change there set --zone"),
        ("\n".join(["t,x", *rows(truth("summer"))[1:]]), "set --stamps"),
        ("date,hour,x\n2025-06-02,1,5\n2025-06-02,2,5", "from 0 or from 1; set --stamps"),
        ("load\n1\n2", "set --step-minutes"),
        ("x," * 6000, "too large"),
    ],
    ids=range(19),
)
def test_what_cannot_be_read_for_certain_is_refused(tmp_path, text, message):
    error = refusal("series", written(tmp_path, [text]))
    assert "series.csv" in error
    assert message in error


def test_settings_settle_what_is_ambiguous(tmp_path):
    path = written(tmp_path, ["t;x", "01/02/2025 00:00;987", "01/02/2025 01:00;1,234"])
    found = facts(path, "--month-first", "--decimal", ".", "--zone", "UTC+10", "--stamps", "end")
    assert (found["first"], found["max"]) == ("2025-01-01T23:00:00+10:00", 1234)
    assert "names no time zone" in mgcc("series", path, "--day-first", "--decimal", ",").stderr


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet", "a.epw", "a.json", "a.csv"])
def test_a_file_that_is_not_what_its_name_says(tmp_path, name):
    (tmp_path / name).write_bytes(b"PK\3\4" + bytes(range(256)))
    assert name in refusal("series", tmp_path / name)


def test_a_delimiter_can_be_given(tmp_path):
    path = written(tmp_path, ["t~x", *rows(truth("summer"), line="{t}~{v}")])
    assert_reads(path, (*ZONE, "--delimiter", "~"), truth("summer"))
    assert "set --delimiter to one sign" in refusal("series", path, "--delimiter", "ab")
    assert "remove --delimiter" in refusal(
        "series", path.rename(tmp_path / "a.json"), "--delimiter", ","
    )


def test_the_command_says_that_a_run_would_take_another_zone(tmp_path):
    path = written(tmp_path, ["t,x", *rows(truth("summer"))])
    result = mgcc("series", path)
    assert all("scenario's time.zone" in text for text in (result.stdout, result.stderr))
    assert "time.zone" not in mgcc("series", path, *ZONE).output
