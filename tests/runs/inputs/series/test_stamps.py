"""Time stamps as programs write them by default."""

from datetime import UTC, datetime

import numpy as np
import pytest

from mgcc.runs import load_scenario
from mgcc.runs.inputs.series.dates import days_of
from mgcc.runs.inputs.series.stamps import NONE, parse_stamps

MOMENT_S = datetime(2024, 4, 5, 6, 10, 5, tzinfo=UTC).timestamp()


def read(*cells):
    """Seconds on the stamps' own clock, and their offsets."""
    stamps = parse_stamps(np.array(cells, object))
    return days_of(stamps, np.arange(len(cells)), False) + stamps["second"], stamps["offset"]


@pytest.mark.parametrize(
    "cell",
    [
        "Fri Apr 05 2024 08:10:05 GMT+0200 (CEST)",
        "Fri Apr 05 2024 08:10:05 GMT+0200 (Central European Summer Time)",
        "Fri Apr 05 2024 08:10:05 GMT+0200 (Mitteleuropäische Zeit (Sommer))",
        "Fri Apr 05 2024 17:10:05 GMT+1100 (heure d\u2019été de l\u2019Est \u2013 Australie)",
        "Fri Apr 05 2024 11:40:05 GMT+0530 (インド標準時)",
        "Fri Apr 05 2024 14:10:05 GMT+0800 (CST)",
        "Fri Apr 05 2024 03:10:05 GMT-0300 (GMT-03:00)",
        "Fri Apr 05 2024 03:10:05 GMT-0300 (-03)",
        "Fri Apr 05 2024 08:10:05 GMT+0200 (CEST)".replace(" ", "\xa0"),
        "Thu Apr 04 2024 23:10:05 GMT-0700",
        "Fri, 05 Apr 2024 06:10:05 GMT",
        "Fri, 5 Apr 2024 08:10:05 +0200 (CEST)",
        "Fri Apr 5 08:10:05 UTC+0200 2024",
        "Fri Apr 05 08:10:05 CEST 2024",
        "Fri Apr  5 06:10:05 AM UTC 2024",
        "Fri Apr 05 06:10:05 +0000 2024",
        "Fri Apr 5 08:10:05 2024 +0200",
        "Apr 5, 2024, 8:10:05\u202fAM GMT+2",
        "April 5, 2024 at 8:10:05 AM GMT+2",
        "5 avr. 2024, 02:10:05 UTC\u22124",
        "2024-04-05T06:10:05.000Z",
        "2024-04-05T06:10:05Z[UTC]",
        "2024-04-05T08:10:05+02:00[Europe/Paris]",
        "2024-04-05 08:10:05.123 +0200 CEST",
        "/Date(1712297405000)/",
        "/Date(1712297405000+0200)/",
    ],
)
def test_a_stamp_with_its_zone_is_one_moment(cell):
    wall_s, offset_s = read(cell)
    assert wall_s - offset_s == MOMENT_S


@pytest.mark.parametrize(
    "cell",
    [
        "Fri Apr  5 06:10:05 2024",
        "4/5/2024, 6:10:05\u202fAM",
        "4/5/2024, 6:10:05 a.\xa0m.",
        "5.4.2024 klo 6.10.05",
        "2024. 04. 05. 6:10:05",
    ],
)
def test_a_stamp_with_no_zone_is_on_its_own_clock(cell):
    assert read(cell) == (MOMENT_S, NONE)


@pytest.mark.parametrize(
    "cell",
    [
        "Invalid Date",
        "Fri Apr 05 11:40:05 IST 2024",
        "Fri Apr 05 2024 08:10:05 (Central European Summer Time)",
        "Fri Apr 05 2024 08:10:05 GMT+0200 (CEST) or so",
    ],
)
def test_a_zone_that_is_not_understood_is_not_passed_over(cell):
    assert parse_stamps(np.array([cell], object))["year"] == 0


@pytest.mark.parametrize(
    "form", ["Fri Apr 05 2024 {0:02}:10:05 GMT-0{1}00", "2024-04-05T{0:02}:10:05-0{1}:00"]
)
def test_offsets_of_many_zones_are_not_the_ends_of_ranges(form):
    wall_s, offset_s = read(*(form.format(6 - behind, behind) for behind in range(1, 7)))
    assert (wall_s - offset_s == MOMENT_S).all()


def test_a_series_with_the_dates_of_javascript_through_a_change_of_the_clocks(tmp_path):
    hours = [(1, 2, "Summer"), (2, 2, "Summer"), (2, 1, "Standard"), (3, 1, "Standard")]
    rows = [
        f"Sun Oct 27 2024 0{hour}:00:00 GMT+0{ahead}00 (Central European {name} Time),{kw}\n"
        for kw, (hour, ahead, name) in enumerate(hours, 1)
    ]
    (tmp_path / "load.csv").write_text("time,kW\n" + "".join(rows))
    scenario = load_scenario(
        {
            "time": {"start": "2024-10-26 23:00", "steps": 4, "step_minutes": 60},
            "load": [{"name": "home", "p_kw": {"file": str(tmp_path / "load.csv")}}],
            "grid": {"buy_price": 0.2},
        }
    )
    assert scenario.inventory.demand_kw.whole(0).tolist() == [1, 2, 3, 4]
