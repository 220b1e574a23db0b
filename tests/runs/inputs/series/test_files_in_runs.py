"""The keys of a series in a whole run, and what the run says of its files."""

import json
import shutil

import pytest

from mgcc.runs import load_results, load_scenario, run
from mgcc.runs.studies.sweeps.variants import Packer
from support.scenarios import load
from support.series_files import hourly, stamped, written
from support.terminal import mgcc


@pytest.mark.parametrize(
    ("price", "expected"),
    [
        ({"profile": "spot"}, [0.21, 0.41]),
        ({"profile": "spot", "add": 0.2}, [0.41, 0.61]),
        ({"profile": "spot", "scale": 0.5, "add": -0.005}, [0.1, 0.2]),
        ({"values": [10, 20], "unit": "ct/kWh", "scale": 2, "add": 0.05}, [0.25, 0.45]),
        ({"value": 0.1, "scale": 2, "add": 0.05}, [0.25, 0.25]),
    ],
)
def test_add_comes_after_scale_and_the_unit(tmp_path, price, expected):
    path = written(tmp_path, "time (UTC),x (EUR/MWh)", *stamped([100, 200]))
    grid = {"buy_price": price, "sell_price": {"profile": "spot", "scale": 0.1}}
    spot = {"file": path, "scale": 2, "add": 0.01}
    prices = load_scenario(hourly(2, grid=grid, profile={"spot": spot})).prices
    assert prices[:, :2].T.ravel().tolist() == pytest.approx([*expected, 0.021, 0.041])


def test_add_can_be_set_on_a_plain_number_and_grows_with_a_group():
    group = {"name": "coolers", "count": 5, "p_kw": {"values": [1], "add": 2}}
    group |= {"depth": 0.5, "max_h": 1, "price": 0.3}
    given = hourly(1, grid={"buy_price": 0.1}, curtailable=[group])
    scenario = load_scenario(given, {"grid.buy_price.add": 0.2})
    assert scenario.prices[0, 0] == pytest.approx(0.3)
    assert scenario.inventory.demand_kw.whole(0).tolist() == [15]


@pytest.fixture
def scenario(tmp_path):
    """With every key for files, and two files of one name."""
    for folder in "ab":
        (tmp_path / folder).mkdir()
    readings = stamped([50, 51, -1, 57], "2025-06-02 02:00", line="{t},<b>,{v}\n{t},other,0")
    meter = written(tmp_path / "a", "t,x", *stamped([1, 2, 3]), "t (UTC),file,Wh", *readings)
    wind = written(tmp_path / "b", "t,site,wind", *stamped([36, 72, 0], line="{t},1,{v}\n{t},2,0"))
    keys = {"table": 2, "where": {"file": ["<b>"]}, "force_zone": "Europe/Berlin", "missing": -1}
    keys |= {"cumulative": True, "encoding": "utf-8", "unit": "kWh", "add": 1}
    weather = {"file": wind, "where": {"site": 1}, "units": {"wind_speed": "km/h"}}
    turbine = {"name": "wind", "kind": "wind", "p_max_kw": 1, "weather": weather}
    house = load({"file": meter, **keys})
    return load_scenario(hourly(3, grid={"buy_price": 1}, load=[house], source=[turbine]))


LINES = [
    "series.csv, site = 1: column 'wind' in km/h, zone UTC (assumed), step 60 min, mean 10 m/s "
    "over the run",
    "series.csv, table 2, file = <b>: column 'Wh' in kWh per interval (from a running total), zone "
    "Europe/Berlin (forced), step 60 min, total 7 kWh over the run, before add",
]


def test_a_run_says_how_each_file_was_read_and_so_does_its_copy(scenario, tmp_path):
    results = run(scenario)
    assert (results.summary["files_read"], results.summary["load_kwh"]) == (LINES, 10)
    results.save(tmp_path / "out")
    for folder in "ab":
        shutil.rmtree(tmp_path / folder)
    again = mgcc("run", tmp_path / "out/resolved.toml")
    assert all(line in again.stdout for line in LINES)
    assert "10.0 kWh served" in again.stdout
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "file = &lt;b&gt;: column &#x27;Wh&#x27; in kWh per interval" in page


def test_a_sweep_takes_the_keys_and_the_files_along(scenario, tmp_path):
    packer = Packer(scenario, ())
    for variant, energy_kwh in zip(
        packer.variants({"load.load.p_kw.add": [0, 2]}), (7, 13), strict=True
    ):
        for name, digest in variant.files.items():
            (copy := tmp_path / "worker" / name).parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(packer.contents[digest])
        copied = load_scenario(tmp_path / "worker/resolved.toml")
        assert copied.inventory.demand_kw.whole(0).sum() == energy_kwh


def test_earlier_results_open_even_if_their_file_is_refused_by_now(scenario, tmp_path, caplog):
    run(scenario).save(folder := tmp_path / "out", report=False)
    summary = json.loads((folder / "summary.json").read_text())
    del summary["files_read"]
    (folder / "summary.json").write_text(json.dumps(summary))
    resolved = folder / "resolved.toml"
    resolved.write_text(resolved.read_text().replace('unit = "kWh"', 'unit = "therms"'))
    page = load_results(folder).report()
    assert ("10.0 kWh" in page, "How each file was read" in page) == (True, False)
    assert "must be mended before it is run again" in caplog.text
