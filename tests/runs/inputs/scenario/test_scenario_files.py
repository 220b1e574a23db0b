import json

import pytest

from support.seeds import in_tiers
from support.terminal import mgcc, refusal

SCENARIO = """\
[time]
start = "2025-06-02 00:00"
steps = 4

[feeder]
bus = [{ name = "a" }, { name = "b" }]
line = [{ from_bus = "a", to_bus = "b", r_ohm = 0.01, x_ohm = 0.01 }]

[[source]]
name = "générateur"
bus = "a"
p_min_kw = 2
p_max_kw = 30
cost = { b = 0.1 }

[[load]]
name = "flats"
bus = "b"
p_kw = { values = [4, 8, 4, 8] }
"""


@pytest.mark.parametrize("newline", in_tiers(["\n", "\r\n"], 1))
@pytest.mark.parametrize("encoding", in_tiers(["utf-8", "utf-8-sig", "utf-16", "cp1252"], 1))
def test_a_file_loads_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "scenario.toml"
    path.write_text(SCENARIO, encoding, newline=newline)
    summary = json.loads(mgcc("run", path, "--json", "--out", tmp_path / "out").stdout)
    assert summary["load_kwh"] == 6
    assert "générateur" in (tmp_path / "out/bills.csv").read_text("utf-8")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("p_max_kw", "p_mx_kw", "générateur.p_mx_kw: unknown key; did you mean 'p_max_kw'?"),
        ("[[load]]", "[[loads]]", "loads: unknown key; did you mean 'load'?"),
        ('\nbus = "b"', '\nbus = "c"', "load.flats.bus: the feeder has no bus 'c'"),
        ('\nbus = "b"', "", "load.flats.bus: is required"),
        ('to_bus = "b"', 'to_bus = "c"', "line 'a-c': there is no bus 'c'"),
        ("p_min_kw = 2", "p_min_kw = 40", "p_min_kw (40) is above p_max_kw (30)"),
        ("b = 0.1", "b = nan", "cost.b: should be a finite number, not NaN"),
        ("4, 8, 4, 8", "4, nan, 4, 8", "p_kw.values (entry 2): should be a finite number"),
        ("= 30", "= inf", "p_max_kw: should be a finite number"),
        ("= 30", '= "30 kW"', "p_max_kw: should be a number, without quotes or a unit"),
        ('"flats"', '"générateur"', "duplicate name"),
        ('"flats"', '"grid"', "already that of the grid connection"),
        ("4, 8, 4, 8", "4, 8, 4", "load.flats.p_kw: the series is too short"),
        ("4, 8, 4, 8", "4, -8, 4, 8", "it is -8 at 2025-06-02 00:15"),
        ("steps = 4", "steps = 4 4", "not valid TOML: Expected newline"),
        ("steps = 4", "steps = 4\ndays = 1", "exactly one of days, steps and end"),
        ("steps = 4", "steps = 99_000_000", "the limit is"),
        ("steps = 4", 'steps = 4\nzone = "Europe/Athen"', "did you mean 'Europe/Athens'?"),
        ("[time]", "format = 2\n[time]", "format 2 is newer"),
    ],
)
def test_a_bad_scenario_names_file_and_cause_and_writes_nothing(tmp_path, old, new, message):
    path = tmp_path / "bad.toml"
    path.write_text(SCENARIO.replace(old, new), "utf-8")
    error = refusal("run", path, "--out", tmp_path / "out")
    assert message in error
    assert "bad.toml" in error
    assert list(tmp_path.iterdir()) == [path]
