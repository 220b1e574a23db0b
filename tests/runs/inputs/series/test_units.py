"""Units in every spelling, and what happens to one that is not known."""

import pytest

from mgcc.runs import InputError, load_scenario
from support.scenarios import load
from support.series_files import demand_kw, facts, hourly, stamped, written
from support.terminal import refusal

SPELLINGS = {
    2: "kW-h|kW h|kW·h|kW.h|kW*h|kWhr|KWHRS|kilowatt-hours|Kilowattstunden|ｋＷｈ|кВт·ч|kWh_el",  # noqa: RUF001
    1: "kilowatts|kWatt|㎾|kWe|kW avg|kWh/h",
    0.001: "Watt|watts",
    0.002: "Watt-hours|W h|Whr|Whs",
    1000: "megawatt",
    2000: "MWHr|MW-h|M Wh",
    2 / 3.6: "MJ",
}


def half_hours(tmp_path, head, value=1):
    return written(tmp_path, head, *stamped([value, value], minutes=30))


@pytest.mark.parametrize("title", ["Energy ({})", "Energy [{}]", "Energy\n,{}", "Energy in {}"])
@pytest.mark.parametrize("power_kw", SPELLINGS)
def test_spellings_in_a_header(tmp_path, title, power_kw):
    for unit in SPELLINGS[power_kw].split("|"):
        path = half_hours(tmp_path, f"time (UTC),{title.format(unit)}")
        assert demand_kw(path, 1) == pytest.approx([power_kw]), unit


@pytest.mark.parametrize("unit", ["kW-h", "kilowatt hours", "kWh per interval"])
def test_spellings_in_the_key(tmp_path, unit):
    assert demand_kw(half_hours(tmp_path, "time,x"), 1, unit=unit) == [2]


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("GrossConsumptionMWh", "MWh per interval"),
        ("consumptionkWh", "kWh per interval"),
        ("load-kw", "kw"),
        ("kWh(import)", "kWh per interval"),
        ("Power (C)", None),
        ("Energy Wh (C)", "Wh per interval"),
        ("Load (Building W)", None),
        ("PV (5 kWp)", None),
        ("Load [L1]", None),
        ("Load [DE]", None),
        ("Load (MA)", None),
        ("Wind (knots)", "kn"),
        ("GHI (W m-2)", "W/m2"),
    ],
)
def test_units_among_the_words_of_a_name(tmp_path, name, unit):
    assert facts(half_hours(tmp_path, f"time,{name}"))["unit"] == unit


@pytest.mark.parametrize(
    "name",
    [
        "x (BTU/h)",
        "x (therms)",
        "Current (A)",
        "x [hp]",
        "x [xyz]",
        "gas_m3",
        "x (TWh)",
        "x (mW)",
        "x [1000 kWh]",
        "実績(万kW)",
    ],
)
def test_a_unit_that_is_not_known_is_refused_until_unit_is_set(tmp_path, name):
    path = half_hours(tmp_path, f"time,{name}")
    with pytest.raises(InputError, match="set unit"):
        demand_kw(path, 1)
    assert demand_kw(path, 1, unit="W", scale=3) == [0.003]


@pytest.mark.parametrize(
    ("name", "scale"), [("x (Watt)", 0.001), ("x (kW h)", 2), ("x (hp)", 0.75)]
)
def test_a_scale_that_makes_up_for_an_odd_unit_is_not_applied_on_top(tmp_path, caplog, name, scale):
    assert demand_kw(half_hours(tmp_path, f"time,{name}"), 1, scale=scale) == [scale]
    assert "scale is taken to convert" in caplog.text


def test_nor_is_one_for_a_unit_that_stands_in_a_comment(tmp_path):
    path = half_hours(tmp_path, "# Units: time in UTC, x in W\ntime,x")
    assert demand_kw(path, 1) == demand_kw(path, 1, scale=0.001) == [0.001]


def test_a_unit_in_the_name_that_picks_the_rows(tmp_path):
    path = half_hours(tmp_path, "time,x,Type", "500,Import (W)")
    assert demand_kw(path, 1, where={"Type": "Import (W)"}) == [0.5]


def test_any_other_scale_is_applied_on_top_with_a_warning(tmp_path, caplog):
    path = half_hours(tmp_path, "time,x (Watt)")
    assert demand_kw(path, 1, scale=5) == [0.005]
    assert 'if scale is meant to convert it, set unit = "kW"' in caplog.text
    assert demand_kw(path, 1, scale=5, unit="kW") == [5]


def test_each_user_of_a_file_is_judged_by_its_own_scale(tmp_path):
    file = {"file": half_hours(tmp_path, "time,x (Watt)", 1000)}
    users = [file | {"scale": 0.001}, file, {"profile": "home", "scale": 3}]
    loads = [load(own, name) for own, name in zip(users, "abc", strict=True)]
    scenario = load_scenario(hourly(1, load=loads, profile={"home": file | {"scale": 0.001}}))
    assert scenario.inventory.demand_kw.at(0) == pytest.approx([1, 1, 3])


def outdoors_c(path):
    building = {"loss_kw_per_k": 0.3, "mass_kwh_per_k": 2, "cop": 3, "outdoor_c": {"file": path}}
    scenario = hourly(1, heat_pump=[{"name": "pump", "p_max_kw": 3, **building}])
    return load_scenario(scenario).files_read[0]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *((f"Temp ({unit})", 50) for unit in ("F", "deg F", "degF", "Fahrenheit", "ºF", "℉")),
        *((f"Temp ({unit})", 10) for unit in ("C", "degrees Celsius", "℃")),
        *(("temp_f", 50), ("Outside (F)", 50), ("Temp (Kelvin)", 283.15), ("x\n,F", 50)),
    ],
)
def test_temperatures(tmp_path, name, value):
    assert "mean 10 °C" in outdoors_c(half_hours(tmp_path, f"time,{name}", value))


def test_an_unknown_scale_of_temperature_is_refused(tmp_path):
    with pytest.raises(InputError, match="set unit"):
        outdoors_c(half_hours(tmp_path, "time,Temp (°Ré)", 8))


@pytest.mark.parametrize(
    ("name", "cells", "unit", "mean"),
    [
        ("Price ($/MWh)", ["$20.50", "-$4.50", "($1.00)"], "$/MWh", 5),
        ("Price per kWh", ["£0.10", "£0.20", "£0.30"], "GBP/kWh", 0.2),
        ("Preis", ['"10,5 ct/kWh"', '"9,5 ct/kWh"', "-"], "ct/kWh", 10),
        ("Power", ["800 W", "1.2 kW", "unavailable"], "W", 1000),
        ("Power (kW)", ["800 W", "1200 W", "1000 W"], "kW", 1),
        ("x,Unit", ["500,Wh", "1.5,kWh", "-,-"], "Wh per interval", 1000),
    ],
)
def test_units_in_the_cells(tmp_path, name, cells, unit, mean):
    found = facts(written(tmp_path, f"time,{name}", *stamped(cells)))
    assert (found["unit"], found["mean"]) == (unit, pytest.approx(mean))


@pytest.mark.parametrize(
    ("name", "cells"),
    [("x", ["1 €", "2 $"]), ("x (EUR/MWh)", ["£1", "£2"]), ("x", ["1 W", "1 Wh"])],
)
def test_units_that_contradict_each_other_are_refused(tmp_path, name, cells):
    assert " in " in refusal("series", written(tmp_path, f"time (UTC),{name}", *stamped(cells)))


def test_a_currency_sign_in_the_cells_must_be_the_scenarios(tmp_path):
    scenario = hourly(1, grid={"buy_price": {"file": half_hours(tmp_path, "time,x", "£0.25")}})
    with pytest.raises(InputError, match="prices are in GBP"):
        load_scenario(scenario)
    assert load_scenario(scenario, {"currency": "GBP"}).prices[0, 0] == 0.25


def test_a_profile_that_each_agent_scales_needs_no_unit(tmp_path, caplog):
    profile = {"home": {"file": half_hours(tmp_path, "time (UTC),x")}}
    load_scenario(hourly(1, load=[load({"profile": "home", "scale": 3})], profile=profile))
    assert not caplog.text
    load_scenario(hourly(1, load=[load({"profile": "home"})], profile=profile))
    assert "set unit" in caplog.text


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        *(
            (name, "kWh per interval")
            for name in (
                *("UsageKwh", "usageKWh", "KwhUsed", "kWhDelivered", "kWh.first", "USAGEKWH"),
                *("TotalKWHImport", "UsageKilowattHours", "Usage.Kwh (L1)"),
            )
        ),
        *(("usagekwh", "kwh per interval"), ("PeakWh", "Wh per interval"), ("LoadKw", "kW")),
        *(("ActivePowerW", "W"), ("LoadMw", "MW"), ("ReactiveKvar", "Kvar"), ("GhiWm2", "W/m2")),
        *(("PriceEurMwh", "Eur/MWh"), ("CentsPerKWh", "Cents/kWh"), ("PriceCtkWh", "Ct/kWh")),
        *(("WindSpeedMph", "Mph"), ("OutdoorTempF", "°F")),
        *((name, None) for name in ("BuildingW", "VarName", "Roof5kW", "PvKwp", "Kwinana", "Who")),
    ],
)
def test_a_unit_that_is_joined_to_a_name(tmp_path, name, unit):
    assert facts(half_hours(tmp_path, f"time,{name}"))["unit"] == unit


@pytest.mark.parametrize(
    ("notes", "unit"),
    [
        ("Prices in EUR/MWh,,", "EUR/MWh"),
        ("Day-ahead prices 2025 [€/MWh]\nUpdated 2025-06-03", "EUR/MWh"),
        ("# All values are in W.", "W"),
        ("Load profile 15 min - kW", "kW"),
        ("# 1. Time\n# 2. b. Other load (kW)\n# 3. a. Load of the house (W)", "W"),
        ("# Column 1: when\n# Column 2: the shop (kW)\n# Column 3: the house (W)", "W"),
        ("# b - the shop (kW)\n# a - the house (W)", "W"),
        ("# 2. b. The shop (kW)", None),
        ("b: the shop (kW)", None),
        ("Plant of 5 kW", None),
        ("Total (kWh): 318", None),
        ("Peak (kW),12", None),
        ("Site 3 W", None),
        ("Power in kW\nEnergy in kWh", None),
    ],
)
def test_a_unit_in_a_title_or_a_legend(tmp_path, notes, unit):
    path = half_hours(tmp_path, f"{notes}\ntime,b,a", "1,2")
    assert facts(path, "--column", "a")["unit"] == unit


def test_a_title_gives_its_unit_only_to_what_it_suits(tmp_path):
    path = half_hours(tmp_path, '"Prices in EUR/MWh, flows in MW"\ntime,DK1,SE4', "0.75,2")
    prices = hourly(1, grid={"buy_price": {"file": path, "column": "DK1"}})
    assert load_scenario(prices).prices[0, 0] == 0.00075
    assert demand_kw(path, 1, column="SE4") == demand_kw(path, 1, column="SE4", scale=1000) == [2e3]


@pytest.mark.parametrize(
    ("names", "wanted"),
    [
        ("Energy (L1) (Wh),Energy (L2) (Wh)", "Energy (L2)"),
        ("Energy [Wh] in,Energy [Wh] out", "energy out"),
        ("pv_kw,load_kw", "load"),
        ("ExportKwh,ImportKwh", "Import"),
        ("Bezug in kWh,Einspeisung in kWh", "Einspeisung"),
    ],
)
def test_a_column_goes_by_its_name_without_the_unit(tmp_path, names, wanted):
    assert facts(half_hours(tmp_path, f"time,{names}", "1,2"), "--column", wanted)["mean"] == 2
