"""Rows that a column of status or quality marks as having no reading."""

import pytest

from mgcc.runs import InputError
from support.series_files import demand_kw, facts, stamped, written


def marked(tmp_path, name, good, bad, value=0):
    cells = [f"1,{good}", f"{value},{bad}", f"3,{good}", f"0,{good}"]
    return written(tmp_path, f"time (UTC),use (kWh),{name}", *stamped(cells))


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("use_status", "valid", "invalid"),
        ("Status", "Estimated", "Missing"),
        ("DataQuality", "Good", "Bad (comm failure)"),
        ("Quality flag", "", "ERROR"),
        ("Messwertstatus", "Wahrer Wert", "Ungültig"),
        ("is_valid", "1", "0"),
        ("Missing", "False", "True"),
    ],
)
@pytest.mark.parametrize("value", [0, 9999, "ERR"])
def test_a_row_marked_invalid_has_no_value(tmp_path, caplog, name, good, bad, value):
    path = marked(tmp_path, name, good, bad, value)
    with pytest.raises(InputError, match="no value in row 3"):
        demand_kw(path, 4)
    assert demand_kw(path, 4, fill="linear") == [1, 2, 3, 0]
    assert f"row 3: {name!r} is {bad!r}" in caplog.text


@pytest.mark.parametrize(
    ("name", "good", "bad", "is_warned_of"),
    [
        ("Quality", "A", "N", True),
        ("Status", "192", "0", True),
        ("Status", "Running", "Fault", True),
        ("Status", "Running", "Standby", False),
        ("Remark", "", "bad weather", False),
    ],
)
def test_any_other_zero_counts(tmp_path, caplog, name, good, bad, is_warned_of):
    assert demand_kw(marked(tmp_path, name, good, bad), 4) == [1, 0, 3, 0]
    assert ("row 3" in caplog.text) == is_warned_of


@pytest.mark.parametrize(
    "names", ["a (kW),a_status,b (kW),b_status", "a (kW),Status,b (kW),Status"]
)
def test_a_status_is_about_its_own_column(tmp_path, names):
    rows = stamped(["1,ok,5,ok", "2,ok,0,invalid", "3,ok,7,ok"])
    path = written(tmp_path, f"time (UTC),{names}", *rows)
    assert [facts(path, "--column", name)["gaps"] for name in "ab"] == [0, 1]


def test_rows_that_are_picked_by_their_status_are_kept(tmp_path):
    path = marked(tmp_path, "Status", "ok", "invalid", 8)
    assert demand_kw(path, 2, where={"Status": ["ok", "invalid"]}) == [1, 8]
