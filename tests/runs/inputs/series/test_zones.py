"""Which zone a file's stamps are in, and which moment of an interval they mark."""

import json

import pytest

from support.series_files import advised, facts, first_in_utc, stamped, written
from support.terminal import refusal

NOON = stamped([5, 3, 4], "2025-06-02 12:00")


def utc_hour(tmp_path, head, *options):
    """Of the first value, which is stamped with noon on a day in summer."""
    return first_in_utc(written(tmp_path, head, *NOON), *options)[-5:]


@pytest.mark.parametrize(
    ("head", "hour"),
    [
        ("HourUTC,x", "12:00"),
        ("Minutes5UTC,x", "12:00"),
        ("UTCTime,x", "12:00"),
        ("timeutc,x", "12:00"),
        ("INTERVALSTARTTIME_GMT,x", "12:00"),
        ("cet_cest_timestamp,x", "10:00"),
        ("time (Etc/GMT-1),x", "11:00"),
        ("time (Etc/GMT+5),x", "17:00"),
        ("time (UTC+5.5),x", "06:30"),
        ("time (UTC+05:30),x", "06:30"),
        ("time (US/Eastern),x", "16:00"),
        ("time (America/New York),x", "16:00"),
        ("time (America/Argentina/Buenos_Aires),x", "15:00"),
        ("Time zone: Etc/GMT-1\ntime,x", "11:00"),
        ("Time Zone,-7\ntime,x", "19:00"),
        ("TZ: +9.5\ntime,x", "02:30"),
        ("Zeitzone: MEZ/MESZ\ntime,x", "10:00"),
        ("Time zone: CET/CEST (UTC+1/+2)\ntime,x", "10:00"),
        ('"Time zone: (UTC+01:00) Amsterdam, Berlin, Rome"\ntime,x', "10:00"),
        ("Time zone: (UTC-05:00) Eastern Time (US & Canada)\ntime,x", "16:00"),
        ("Source,Time Zone,Local Time Zone\nNSRDB,0,-7\ntime,x", "12:00"),
        ("utc_offset_seconds,timezone,abbreviation\n3600,Europe/Berlin,CET\ntime,x", "11:00"),
        ("# Site time zone: Europe/Berlin\n# All times are in UTC\ntime,x", "12:00"),
        ("# Exported at time 2025-07-01 10:00 UTC\n# Times in AEST\ntime,x", "02:00"),
        ("# local_time in Europe/Berlin; time in UTC\ntime,x", "12:00"),
        ("# local_time in Europe/Berlin; time in UTC\nlocal_time,x", "10:00"),
    ],
)
def test_a_file_that_names_its_zone_is_read_in_it_unless_another_is_forced(tmp_path, head, hour):
    assert utc_hour(tmp_path, head) == hour
    assert utc_hour(tmp_path, head, "--zone", "Asia/Tokyo") == hour
    assert utc_hour(tmp_path, head, "--force-zone", "Asia/Tokyo") == "03:00"


@pytest.mark.parametrize(
    "head",
    [
        "Load zone: WEST\ntime,x",
        "Report generated at time 2025-07-01 10:00 UTC\ntime,x",
        "Export time: 2025-07-01 10:00 (Europe/Berlin)\ntime,x",
        "Times are local and not UTC\ntime,x",
        "Time zone: UTC+1 with daylight saving\ntime,x",
        "Time zone: UTC\nlocal time,x",
        "time,x (UTC)",
    ],
)
def test_a_zone_that_is_not_that_of_the_stamps_is_not_taken(tmp_path, head):
    assert "names no time zone" in facts(written(tmp_path, head, *NOON))["warnings"]
    assert utc_hour(tmp_path, head, "--zone", "Asia/Tokyo") == "03:00"


@pytest.mark.parametrize("head", ["datetime_beginning_ept,x", "Time (Eastern Time),x"])
def test_a_name_that_other_countries_use_too_yields_to_zone(tmp_path, head):
    assert utc_hour(tmp_path, head) == "16:00"
    assert utc_hour(tmp_path, head, "--zone", "Australia/Sydney") == "02:00"


@pytest.mark.parametrize("zones", ["UTC+1 in winter and UTC+2 in summer", "Europe/Berlin (UTC+1)"])
def test_a_file_that_names_two_zones_needs_zone(tmp_path, zones):
    head = f"Time zone: {zones}\ntime,x"
    assert "set --zone" in refusal("series", written(tmp_path, head, *NOON))
    assert utc_hour(tmp_path, head, "--zone", "Europe/Berlin") == "10:00"


@pytest.mark.parametrize(
    "lines", [["time (UTC),x", *NOON], ["t,x", *stamped([1, 2], line="{t}Z,{v}")]]
)
def test_a_zone_that_is_not_used_says_what_would_be(tmp_path, lines):
    path = written(tmp_path, *lines)
    assert "set --force-zone" in facts(path, "--zone", "Asia/Tokyo")["warnings"]
    forced = facts(path, "--zone", "UTC", "--force-zone", "Asia/Tokyo")
    assert (forced["first"][-9:], forced["warnings"]) == (":00+09:00", "")
    assert forced["first"][:16] == lines[1][:16].replace(" ", "T")


def test_a_file_that_is_wrong_about_its_zone_is_advised_the_option_that_overrules_it(tmp_path):
    hours = ["01:00", "02:00", "02:00", "03:00"]
    path = written(tmp_path, "time (UTC),x", *(f"2025-10-26 {h},{i}" for i, h in enumerate(hours)))
    assert "set --force-zone" in refusal("series", path)
    assert facts(path, "--force-zone", "Europe/Berlin")["intervals"] == 4


def test_a_value_in_the_skipped_hour_is_left_out_only_if_the_zone_is_certain(tmp_path):
    path = written(tmp_path, "time,x", *stamped([1, 2, 99, 3], "2025-03-30 00:00"))
    found = facts(path, *advised(refusal("series", path, "--zone", "Europe/Berlin")))
    assert (found["intervals"], found["max"]) == (3, 3)
    assert "row 4" in found["warnings"]


@pytest.mark.parametrize(
    "rows",
    [
        ["time,x", "{} 01:00,1", "{} 02:00*,2", "{} 02:00,3", "{} 03:00,4"],
        ["time,x", "{} 01:00 DST,1", "{} 02:00 (DST),2", "{} 02:00,3", "{} 03:00,4"],
        ["day,time,x", "{},01:00,1", "{},2A:00,2", "{},2B:00,3", "{},03:00,4"],
        ["day,hour ending,x", "{},02,1", "{},03,2", "{},03X,3", "{},04,4"],
        [
            "time,Time Zone,x",
            "{} 01:00,CEST,1",
            "{} 02:00,CET,3",
            "{} 02:00,CEST,2",
            "{} 03:00,CET,4",
        ],
    ],
)
def test_marks_on_the_hour_that_autumn_repeats(tmp_path, rows):
    path = written(tmp_path, *(row.format("2025-10-26") for row in rows))
    found = facts(path, "--zone", "Europe/Berlin")
    assert (found["first"], found["intervals"], found["gaps"]) == (
        "2025-10-26T01:00:00+02:00",
        4,
        0,
    )


def test_local_solar_time_goes_by_the_longitude(tmp_path):
    head = "NASA/POWER\nDates: 06/02/2025 in LST\nLocation: Latitude 36.0  Longitude -104.0\ntime,x"
    assert utc_hour(tmp_path, head) == "19:00"


@pytest.mark.parametrize(
    ("head", "options", "hour"),
    [
        ("time,x", ("--stamps", "middle"), "11:30"),
        ("interval_centre,x", (), "11:30"),
        ("IntervalEnd,x", (), "11:00"),
        ("SETTLEMENTDATE,REGION", (), "01:00"),  # 11:00 in market time
        ("# Time stamps mark the end of each interval\ntime,x", (), "11:00"),
        ("utc_offset_seconds: 0\ntime,direct_radiation (W/m²)", (), "11:00"),
        ("utc_offset_seconds: 0\ntime,direct_radiation (W/m²)", ("--stamps", "start"), "12:00"),
        ("utc_offset_seconds: 0\ntime,direct_radiation_instant (W/m²)", (), "12:00"),
    ],
)
def test_what_a_stamp_marks(tmp_path, head, options, hour):
    assert utc_hour(tmp_path, head, *options) == hour


def test_hours_at_half_past_from_an_unknown_source_are_asked_about(tmp_path):
    path = written(tmp_path, "time (UTC),x", *stamped([5, 3, 4], "2025-06-02 12:30"))
    assert first_in_utc(path, *advised(facts(path)["warnings"])) == "2025-06-02 12:00"


@pytest.mark.parametrize(
    ("standard", "longitude", "first"),
    [
        ("LST", -3.7, "12:00"),
        ("LST", 77.2, "07:00"),
        ("LST", -105, "19:00"),
        ("UTC", 77.2, "12:00"),
    ],
)
def test_nasa_power_in_json(tmp_path, standard, longitude, first):
    download = {
        "geometry": {"type": "Point", "coordinates": [longitude, 35.7, 10.0]},
        "properties": {"parameter": {"T2M": {f"20250602{hour}": 20 for hour in (12, 13, 14)}}},
        "header": {"title": "NASA/POWER Hourly Data", "time_standard": standard},
    }
    path = written(tmp_path, json.dumps(download), name="power.json")
    assert first_in_utc(path) == f"2025-06-02 {first}"
    assert facts(path)["zone"] is not None


def test_aemo_keeps_market_time_and_prices_per_mwh(tmp_path):
    rows = [f"TAS1,2025/01/02 12:{minute:02}:00,{price}" for minute, price in ((5, 80), (10, 70))]
    path = written(tmp_path, "REGION,SETTLEMENTDATE,RRP", *rows)
    assert (first_in_utc(path), facts(path)["unit"]) == ("2025-01-02 02:00", "AUD/MWh")
