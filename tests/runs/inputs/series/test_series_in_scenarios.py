import pytest

from mgcc.runs import InputError, load_scenario
from mgcc.runs.inputs.series import series_file
from support.scenarios import load, tables


def read(tmp_path, text, **series):
    path = tmp_path / "load.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    scenario = load_scenario(tables(steps=2, load=[load({"file": path, **series})]))
    return scenario.inventory.demand_kw.whole(0).tolist()


PLAIN = "time,load\n2025-06-02 00:00,1.5\n2025-06-02 00:15,2.5\n"


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace(",", ";").replace(".", ","),
        "time,load\n2025-06-02 00:15,2.5\n2025-06-02 00:00,1.5\n",
        "time,load\n2025-06-01 23:45,9\n2025-06-02 00:00,1.5\n2025-06-02 00:15,2.5\n",
        "time,load\n2025-06-02T02:00+02:00,1.5\n2025-06-02T02:15+02:00,2.5\n",
        "time,Load (W)\n2025-06-02 00:00,1500\n2025-06-02 00:15,2500\n",
        "time,load_kwh\n2025-06-02 00:00,0.375\n2025-06-02 00:15,0.625\n",
    ],
)
def test_dialects(tmp_path, text):
    assert read(tmp_path, text) == [1.5, 2.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("00:00", "00:30"), "it lasts from 2025-06-02 00:15 to"),
        (PLAIN.replace("2.5", "-") + "2025-06-02 00:30,1", "no value in row 3"),
        (PLAIN.replace("00:15", "00:30") + "2025-06-02 00:45,1", "a gap after row 2"),
        (PLAIN.replace("load", "load [EUR/MWh]"), "not a unit of power"),
    ],
)
def test_what_cannot_be_read_for_certain_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"load\.csv.*{message}"):
        read(tmp_path, text)


def test_prices_are_converted_but_currencies_are_not(tmp_path):
    (tmp_path / "p.csv").write_text(PLAIN.replace("load", "Day-ahead Price [EUR/MWh]"))
    scenario = tables(steps=2, grid={"buy_price": {"file": tmp_path / "p.csv"}})
    assert load_scenario(scenario).prices[:, 0].tolist() == [0.0015, 0.0025]
    with pytest.raises(InputError, match="prices are in EUR"):
        load_scenario(scenario, {"currency": "GBP"})


@pytest.mark.parametrize(("fill", "value"), [("linear", 2.5), ("previous", 1.5), ("zero", 0)])
def test_a_gap_is_filled_only_as_asked(tmp_path, fill, value):
    text = PLAIN.replace("2.5", "") + "2025-06-02 00:30,3.5"
    assert read(tmp_path, text, fill=fill) == [1.5, value]


def test_a_gap_outside_the_run_does_not_matter(tmp_path):
    assert read(tmp_path, PLAIN + "2025-06-02 03:00,1") == [1.5, 2.5]


def test_values_with_no_dates_start_with_the_run(tmp_path):
    assert read(tmp_path, "Load\n1,5\n2,5\n", step_minutes=15) == [1.5, 2.5]
    with pytest.raises(InputError, match="row 3 is empty"):
        read(tmp_path, "Load\n1\n\n2\n3", step_minutes=15)


def test_any_year_can_stand_for_the_simulated_one(tmp_path):
    assert read(tmp_path, PLAIN.replace("2025", "2019"), typical_year=True) == [1.5, 2.5]


def test_prices_that_cannot_be_per_kwh_need_their_unit(tmp_path):
    (tmp_path / "p.csv").write_text(PLAIN.replace(".5", "50"))
    scenario = tables(steps=2, grid={"buy_price": {"file": tmp_path / "p.csv"}})
    with pytest.raises(InputError, match="set unit"):
        load_scenario(scenario)
    assert load_scenario(scenario, {"grid.buy_price.unit": "ct/kWh"}).prices[0, 0] == 1.5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "outside the series: it lasts from 2024-01-02 00:00 to 2024-01-02 00:30, and the run"),
        ({"typical_year": True}, "it lasts from 02 January 00:00 to 02 January 00:30"),
    ],
)
def test_a_run_outside_its_file_is_told_what_the_file_covers(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, PLAIN.replace("2025-06", "2024-01"), **keys)


def test_many_loads_pick_their_rows_from_one_reading_of_a_file(tmp_path, monkeypatch, caplog):
    path, opened, meters = tmp_path / "meters.csv", [], [3, 0, 4, 1, 2]
    rows = [
        f"2025-06-02 00:{minute:02},m{m},{10 * m + minute}" for minute in (0, 15) for m in meters
    ]
    path.write_text("\n".join(["time,meter,kW", *rows]))
    usual = series_file.open_tables
    monkeypatch.setattr(series_file, "open_tables", lambda *of: opened.append(of) or usual(*of))
    loads = [load({"file": path, "where": {"meter": f"m{m}"}}, f"home {m}") for m in range(5)]
    demand_kw = load_scenario(tables(steps=2, load=loads)).inventory.demand_kw
    assert [demand_kw.whole(m).tolist() for m in range(5)] == [
        [10 * m, 10 * m + 15] for m in range(5)
    ]
    assert len(opened) == caplog.text.count("names no time zone") == 1
