"""Stand-ins, with made-up values, for the files that providers hand out."""

import shlex
from pathlib import Path

import pytest

from mgcc.runs import load_scenario
from support.series_files import advised, facts
from support.terminal import refusal

DOWNLOADS = Path(__file__).with_name("downloads")
KWH = "kWh per interval"
# The command, and the number of intervals, their minutes, the first, the unit and the mean.
READINGS = {
    "openmeteo_local_zone.csv --column wind_speed_10m --zone Australia/Perth": (
        36, 60, "2024-03-14T00:00:00+08:00", "m/s", 5.333333),
    "openmeteo_preceding_hour.csv --column shortwave_radiation": (
        26, 60, "2024-06-13T23:00:00+00:00", "W/m²", 289.346154),
    "openmeteo_preceding_hour.csv --column temperature_2m": (
        26, 60, "2024-06-14T00:00:00+00:00", "°C", 20),
    "openmeteo_one_variable.csv --column wind_speed_10m": (
        24, 60, "2024-03-14T00:00:00+00:00", "m/s", 5.5),
    "openmeteo_one_variable.csv --column '10.0 [wind_speed_10m (m/s)]'": (
        24, 60, "2024-03-14T00:00:00+00:00", "m/s", 5.5),
    "ninja_berlin_summer.csv": (24, 60, "2025-06-14T00:00:00+00:00", "kW", 2.958417),
    "ninja_berlin_spring.csv": (24, 60, "2025-03-30T00:00:00+00:00", "kW", 2.958417),
    "nsrdb_half_past.csv --column GHI": (26, 60, "2020-06-13T23:00:00-07:00", "w/m2", 297.076923),
    "meter_fullwidth_unit.csv": (8, 30, "2025-03-14T00:00:00+00:00", KWH, 0.5),
    "homewizard_register.csv --column 'Import T1 kWh' --zone Europe/Amsterdam --cumulative": (
        96, 60, "2022-09-14T00:00:00+02:00", KWH, 1),
    "nasa_power_999.csv --column ALLSKY_SFC_SW_DWN": (
        24, 60, "2025-06-14T00:00:00+00:00", "Wh/m^2", 322.791667),
    "nyiso_several_zones.csv --column LBMP --zone America/New_York --where Name=EAST": (
        8, 60, "2024-02-18T00:00:00-05:00", "$/MWh", 23.5),
    "ausgrid_categories.csv --zone Australia/Sydney --where 'Consumption Category=GC'": (
        96, 30, "2012-07-13T00:00:00+10:00", None, 0.3),
    "entsoe_spring_row_filled.csv": (7, 60, "2023-03-26T00:00:00+01:00", "EUR/MWh", 54.214286),
    "lcl_offgrid_null.csv --stamps end": (
        40, 30, "2012-12-19T09:30:00+00:00", "KWH per interval", 0.25),
    "ercot_dst_suffix.csv --column COAST --zone America/Chicago --month-first": (
        6, 60, "2022-11-06T00:00:00-05:00", None, 866.666667),
    "eredes_dated_preamble.csv --zone Europe/Lisbon --stamps end": (
        8, 15, "2024-09-13T00:00:00+01:00", "kW", 3),
    "greenbutton_same_names.csv --column 'Usage #2' --zone America/New_York": (
        8, 15, "2024-03-30T00:00:00-04:00", "kwh per interval", 0.5),
    "greenbutton_same_names.csv --column 'Usage #1' --zone America/New_York": (
        2, 60, "2024-03-30T00:00:00-04:00", "kwh per interval", 2),
    "sma_names_above_units.csv --column 'GridMs.TotW (Avg)' --zone Europe/Amsterdam": (
        8, 5, "2025-06-30T10:00:00+02:00", "W", 3210),
    "nem12.csv --column E1": (96, 30, "2023-03-13T00:00:00+10:00", KWH, 0.3),
    "omie_hours_as_columns.txt --zone Europe/Madrid --column "
    "'Precio marginal en el sistema español'": (
        25, 60, "2022-10-30T00:00:00+02:00", "EUR/MWh", 112.5),
    "jepx_shift_jis.csv --column 'システムプライス(円/kWh)' --zone Asia/Tokyo": (
        48, 30, "2023-04-14T00:00:00+09:00", "JPY/kWh", 15.875),
    "unitedpower_two_blocks.csv --zone America/Denver --table 1": (
        6, 60, "2025-10-19T00:00:00-06:00", KWH, 1),
    "unitedpower_two_blocks.csv --zone America/Denver --table 2": (
        6, 60, "2025-10-19T00:00:00-06:00", KWH, 0),
    "solaredge.json": (4, 60, "2024-06-14T08:00:00+00:00", "Wh per interval", 1150),
    "meter_date_serial.csv": (6, 30, "2025-03-04T22:30:00+00:00", KWH, 0.5),
    "price_units_in_cells.csv": (4, 60, "2025-03-14T00:00:00+00:00", "EUR/MWh", 76.4375),
}  # fmt: skip


@pytest.mark.parametrize("command", READINGS)
def test_each_is_read_as_its_provider_means_it(command):
    name, *options = shlex.split(command)
    found = facts(DOWNLOADS / name, *options)
    *exact, mean = READINGS[command]
    assert [found[key] for key in ("intervals", "step_minutes", "first", "unit")] == exact
    assert (found["mean"], found["gaps"]) == (pytest.approx(mean), 0)


@pytest.mark.parametrize(
    ("command", "mean"),
    [
        ("nyiso_several_zones.csv --column LBMP", 23.5),
        ("ausgrid_categories.csv", 0.3),
        ("greenbutton_same_names.csv --column Usage", 2),
        ("nem12.csv", 0.3),
        ("omie_hours_as_columns.txt --zone Europe/Madrid", 112.5),
        ("unitedpower_two_blocks.csv", 1),
    ],
)
def test_a_refusal_advises_an_option_that_works(command, mean):
    name, *options = shlex.split(command)
    advice = advised(refusal("series", DOWNLOADS / name, *options))
    assert facts(DOWNLOADS / name, *options, *advice)["mean"] == pytest.approx(mean)


@pytest.mark.parametrize(
    ("name", "energy_kwh"),
    [
        ("shelly_two_steps", 2.4),
        ("shelly_two_steps_nofill", 2.4),
        ("meter_fullwidth_unit", 4),
        ("homewizard_register", 12),
        ("unit-kw-h", 48),
    ],
)
def test_the_energy_of_meters(name, energy_kwh):
    demand_kw = load_scenario(DOWNLOADS / f"{name}.toml").inventory.demand_kw
    assert demand_kw.whole(0).sum() == pytest.approx(energy_kwh)


@pytest.mark.parametrize(
    ("name", "energy_kwh"),
    [
        ("openmeteo_local_zone", 120),
        ("openmeteo_one_variable", 33.245),
        ("openmeteo_preceding_hour", 14.32),
        ("nsrdb_half_past", 9.15),
        ("nasa_power_999", 56.3),
        ("pvgis-epw", 54.6),
    ],
)
def test_the_yield_of_10_kw_in_the_weather(name, energy_kwh):
    pytest.importorskip("pvlib")
    shares = load_scenario(DOWNLOADS / f"{name}.toml").inventory.available.whole(0)
    assert 10 * shares.sum() == pytest.approx(energy_kwh, rel=5e-4)


def test_a_column_called_hour_utc_is_in_utc():
    prices = load_scenario(DOWNLOADS / "energinet_hourutc.toml").prices
    assert prices[:, 0].tolist() == pytest.approx([0.05, 0.055, 0.06, 0.065])


def test_a_meter_with_no_unit_is_warned_of(caplog):
    load_scenario(DOWNLOADS / "enel_no_unit.toml")
    assert "set unit" in caplog.text
    caplog.clear()
    mended = load_scenario(DOWNLOADS / "enel_no_unit.toml", {"load.house.p_kw.unit": "kWh"})
    assert (caplog.text, mended.inventory.demand_kw.whole(0).sum()) == ("", pytest.approx(14.4))
