import pytest

from mgcc.runs import InputError, load_scenario
from support.scenarios import load, tables


def read(tmp_path, text, **series):
    path = tmp_path / "load.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    scenario = load_scenario(tables(steps=2, load=[load({"file": path, **series})]))
    return scenario.roster.demand_kw.whole(0).tolist()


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
        ("", "empty"),
        (PLAIN.replace("2.5", "lots"), "row 3"),
        (PLAIN.replace("00:00", "00:30"), "after the run does"),
        (PLAIN + "2025-06-02 01:00,1\n2025-06-02 01:15,1\n", "row 4"),
        ("time,a,b\n2025-06-02 00:00,1,2\n2025-06-02 00:15,1,2\n", "column"),
        ("load\n1\n2\n", "step_minutes"),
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
