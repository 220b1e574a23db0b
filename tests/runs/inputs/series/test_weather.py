import json
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

from mgcc.runs import InputError, load_scenario, run
from support.scenarios import tables

PVLIB_DATA = Path(pvlib.__file__).parent / "data"


def scenario_with(file, kind="pv", time=None, size_kw=1, **weather):
    unit = {"name": "unit", "kind": kind, "p_max_kw": size_kw, "weather": {"file": file, **weather}}
    hours = {"start": "2025-06-02", "steps": 4, "step_minutes": 60}
    return tables(source=[unit], grid={"buy_price": 1}) | {"time": time or hours}


def shares(*args, **kwargs):
    return load_scenario(scenario_with(*args, **kwargs)).inventory.available.whole(0)


def plain_file(tmp_path, header, *rows):
    lines = [f"2025-06-02 0{hour}:00Z,{row}" for hour, row in enumerate(rows)]
    (tmp_path / "weather.csv").write_text("\n".join([f"time,{header}", *lines]))
    return tmp_path / "weather.csv"


def test_pv_follows_irradiance_and_falls_with_heat(tmp_path):
    file = plain_file(tmp_path, "G(i),Temp (°F)", "0,68", "800,68", "400,52.7", "800,104")
    expected = [0, 0.8 * (1 - 0.0047 * 22), 0.4, 0.8 * (1 - 0.0047 * 42)]
    assert shares(file, losses=0) == pytest.approx(expected)


def test_the_wind_turbine_of_the_thesis(tmp_path):
    file = plain_file(tmp_path, "wind_speed", 3, 10, 17.7, 18)
    turbine = {
        "rated": 17.5,
        "cut_out": 18,
        "rated_kw": 0.13,
        "power_curve": [0.0034, -0.012, 0.0092],
    }
    assert shares(file, "wind", **turbine) == pytest.approx([0, 0.2292, 0.13, 0])


def test_wind_is_scaled_to_the_hub_and_the_run_can_be_repeated(tmp_path):
    file = plain_file(tmp_path, "v (km/h)", 9, 18, 36, 72)
    scenario = scenario_with(file, "wind", size_kw=10, hub_m=1280, columns={"wind_speed": "v"})
    run(scenario).save(tmp_path / "out", report=False)
    expected = [10 * (speed**2 - 3.5**2) / (12**2 - 3.5**2) for speed in (5, 10)] + [10, 0]
    assert run(tmp_path / "out/resolved.toml").dispatch.p_kw.tolist() == pytest.approx(expected)


@pytest.fixture(scope="module")
def greensboro():
    """A TMY3 year, and its output worked out by pvlib alone."""
    data, meta = pvlib.iotools.read_tmy3(PVLIB_DATA / "723170TYA.CSV", coerce_year=2001)
    sun = pvlib.solarposition.get_solarposition(
        data.index - pd.Timedelta("30min"), meta["latitude"], meta["longitude"]
    ).set_index(data.index)
    panel = pvlib.irradiance.get_total_irradiance(
        30, 180, sun.apparent_zenith, sun.azimuth, data.dni, data.ghi, data.dhi
    ).poa_global
    cell = pvlib.temperature.ross(panel, data.temp_air, noct=47)
    return data, 0.86 * pvlib.pvsystem.pvwatts_dc(panel, cell, 1, -0.0047).to_numpy()


YEAR = {"start": "2023-01-01", "days": 365, "step_minutes": 60, "zone": "Etc/GMT+5"}


def test_a_tmy3_year_agrees_with_pvlib(greensboro):
    assert shares(PVLIB_DATA / "723170TYA.CSV", time=YEAR) == pytest.approx(greensboro[1], abs=1e-9)


def test_the_same_year_as_epw_and_in_a_leap_year(greensboro, tmp_path):
    data, expected = greensboro
    lines = ["LOCATION,Town,NC,USA,TMY3,1,36.1,-79.95,-5,273", *["COMMENTS,"] * 7]
    for index, (date, row) in enumerate(
        zip(data["Date (MM/DD/YYYY)"], data.itertuples(), strict=True)
    ):
        month, day, year = date.split("/")
        cells = [year, month, day, index % 24 + 1, 60, "?", row.temp_air, *[0] * 6]
        lines.append(",".join(map(str, [*cells, row.ghi, row.dni, row.dhi, *[0] * 19])))
    (tmp_path / "town.epw").write_text("\n".join(lines))
    leap = shares(tmp_path / "town.epw", time=YEAR | {"start": "2024-01-01", "days": 366})
    by_day = leap.reshape(366, 24)
    assert np.delete(by_day, 59, axis=0).ravel() == pytest.approx(expected, abs=1e-9)
    assert by_day[59].tolist() == by_day[58].tolist()


def test_tmy2():
    data, _ = pvlib.iotools.read_tmy2(str(PVLIB_DATA / "12839.tm2"))
    flat = shares(PVLIB_DATA / "12839.tm2", time=YEAR, tilt=0, losses=0, temperature_coefficient=0)
    assert flat == pytest.approx((data.GHI / 1000).clip(upper=1).to_numpy())


def pvgis_year(tmp_path, longitude=8):
    times = pd.date_range("2001-01-01", periods=24 * 70, freq="h")
    lines = ["Latitude (decimal degrees): 45", f"Longitude (decimal degrees):\t{longitude}"]
    lines += ["month,year", "1,2018", "2,2007", "time(UTC),T2m,G(h)"]
    for time in times:
        year = {1: 2018, 2: 2007, 3: 2012}[time.month]
        lines.append(f"{year}{time:%m%d:%H%M},11.5,{400 * (9 <= time.hour < 14)}")
    (tmp_path / "tmy.csv").write_text("\n".join([*lines, "", "G(h): Irradiance (W/m2)"]))
    return tmp_path / "tmy.csv"


def test_a_pvgis_year_is_in_utc_whatever_the_zone_of_the_run(tmp_path):
    day = {"start": "2030-02-10", "days": 1, "step_minutes": 60, "zone": "Europe/Athens"}
    flat, tilted = (shares(pvgis_year(tmp_path), time=day, tilt=tilt, losses=0) for tilt in (0, 40))
    assert flat == pytest.approx(0.4 * np.isin(np.arange(24), range(11, 16)))
    assert tilted.sum() > 1.3 * flat.sum()
    with pytest.raises(InputError, match="nothing for 02 June"):
        shares(pvgis_year(tmp_path))
    with pytest.raises(InputError, match="sunshine at night"):
        shares(pvgis_year(tmp_path, longitude=120), time=day)


@pytest.mark.parametrize(
    ("header", "row", "settings", "message"),
    [
        ("ghi,temp", "0,290", {"tilt": 0}, "290 cannot be 'temp'"),
        ("ghi,temp", "0,20", {}, "does not give its latitude"),
        ("sun,temp", "0,20", {}, "no column for ghi"),
        ("poa,temp", "0,20", {"tilt": 20}, "remove tilt"),
        ("poa,temp", "0,20", {"hub_m": 20}, "hub_m is for wind"),
    ],
)
def test_weather_that_cannot_be_used_says_why(tmp_path, header, row, settings, message):
    with pytest.raises(InputError, match=message):
        shares(plain_file(tmp_path, header, *[row] * 4), **settings)


def test_a_single_diode_panel_gives_its_rating_at_standard_conditions(tmp_path):
    pytest.importorskip("pvlib")
    file = plain_file(tmp_path, "G(i),Temp (°C)", "0,20", "1000,25", "500,25", "1000,60")
    found = shares(file, panel="single-diode", noct=20, losses=0)
    assert found == pytest.approx([0, 1, 0.51, 0.84], abs=0.005)


DOWNLOADS = Path(__file__).with_name("downloads")
JUNE_2 = {"start": "2025-06-02", "steps": 24, "step_minutes": 60}


def test_the_csv_json_and_epw_of_pvgis_give_the_same_output(tmp_path):
    table = pd.read_csv(DOWNLOADS / "pvgis.csv", skiprows=4)
    location = {"latitude": 48.1, "longitude": 11.6, "irradiance_time_offset": 0.1761}
    outputs = {"months_selected": [], "tmy_hourly": table.to_dict("records")}
    content = {"inputs": {"location": location}, "outputs": outputs, "meta": {"inputs": {}}}
    (tmp_path / "pvgis.json").write_text(json.dumps(content))
    paths = (DOWNLOADS / "pvgis.csv", DOWNLOADS / "pvgis.epw", tmp_path / "pvgis.json")
    from_csv, *others = (shares(path, time=JUNE_2, tilt=35, azimuth=270) for path in paths)
    assert 10 * from_csv.sum() == pytest.approx(54.6, abs=0.05)
    assert np.array(others) == pytest.approx(np.array([from_csv] * 2), abs=1e-9)


def test_tmy3_with_midnight_as_the_start_of_the_next_day():
    path, day = DOWNLOADS / "tmy3-midnight.csv", JUNE_2 | {"zone": "Etc/GMT+5", "steps": 48}
    flat = shares(path, time=day, tilt=0, losses=0, temperature_coefficient=0)
    assert 1000 * flat == pytest.approx(pd.read_csv(path, skiprows=1)["GHI (W/m^2)"].to_numpy())


def test_whole_days_from_open_meteo_cover_a_run_of_those_days(tmp_path):
    sun = [500 * (9 <= hour <= 15) for hour in range(24)]
    hourly = {"time": [f"2025-06-02T{hour:02}:00" for hour in range(24)]}
    hourly |= {"temperature_2m": [25] * 24, "shortwave_radiation": sun}
    daily = {"time": ["2025-06-02", "2025-06-03"], "rain_sum": [0, 1]}
    path = tmp_path / "open-meteo.json"
    path.write_text(json.dumps({"utc_offset_seconds": 0, "hourly": hourly, "daily": daily}))
    assert 1000 * shares(path, time=JUNE_2, tilt=0, losses=0, noct=20) == pytest.approx(
        [*sun[1:], 0]
    )


def test_each_site_of_a_file_has_its_own_zone(tmp_path):
    lines = ["location_id,latitude,utc_offset_seconds", "0,50.0,0", "1,40.0,3600", ""]
    lines += ["location_id,time,wind_speed_10m (m/s)"]
    lines += [f"{site},2025-06-02T0{h}:00,{12 * (h == 2)}" for site in (0, 1) for h in range(6)]
    (path := tmp_path / "sites.csv").write_text("\n".join(lines))
    assert shares(path, "wind", where={"location_id": 0}).tolist() == [0, 0, 1, 0]
    assert shares(path, "wind", where={"location_id": 1}).tolist() == [0, 1, 0, 0]


@pytest.mark.parametrize(
    ("header", "rows", "advice", "settings"),
    [
        ("ghi (lux),temp", ["500,25"] * 4, "set units", {"units": {"ghi": "W/m2"}}),
        ("ghi,temp", ["500,298.15"] * 4, "units.temp_air", {"units": {"temp_air": "K"}}),
        (
            "ghi,temp",
            ["500,25", "-1234,25", "500,25", "500,25"],
            "set missing = -1234",
            {"missing": -1234, "fill": "linear"},
        ),
        ("ghi,ghi,temp", ["0,500,25"] * 4, "set columns.ghi", {"columns": {"ghi": "ghi #2"}}),
    ],
)
def test_the_settings_that_weather_is_advised_work(tmp_path, header, rows, advice, settings):
    path, plain = plain_file(tmp_path, header, *rows), {"tilt": 0, "losses": 0, "noct": 20}
    with pytest.raises(InputError, match=advice):
        shares(path, **plain)
    assert shares(path, **plain, **settings) == pytest.approx([0.5] * 4)


def test_sunlight_as_a_running_total(tmp_path):
    path = plain_file(tmp_path, "ghi (MJ/m2),temp", *(f"{1.8 * hour},25" for hour in range(5)))
    assert shares(path, tilt=0, losses=0, noct=20, cumulative=True) == pytest.approx([0.5] * 4)
