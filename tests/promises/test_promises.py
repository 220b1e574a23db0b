"""What a release has published keeps working. Nothing here is ever mended by editing its data."""

import json
import shutil

import pandas as pd
import pytest

from mgcc.runs import load_results, resume, run
from support import surface
from support.surface import FORMAT_1
from support.terminal import mgcc, refusal

STORED = sorted(path.stem for path in (FORMAT_1 / "results").glob("*.csv"))


def test_nothing_leaves_the_public_surface():
    promised, current = surface.promised(), surface.current()
    assert promised - current == set(), "a promised name or default has gone or changed"
    assert current - promised == set(), "if these are meant to be public, run: make reference"


@pytest.mark.parametrize("folder", ["results", "parquet-results"])
@pytest.mark.parametrize("name", STORED)
def test_stored_tables_open_whole(folder, name):
    stored = pd.read_csv(FORMAT_1 / f"results/{name}.csv")
    table = getattr(load_results(FORMAT_1 / folder), name)
    assert (len(table), set(stored) - set(table)) == (len(stored), set())
    for column in stored.select_dtypes("number").dropna(axis=1, how="all"):
        assert table[column].tolist() == pytest.approx(stored[column].tolist(), nan_ok=True)


def test_stored_results_give_their_summary_report_and_copy(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "results", tmp_path / "results")
    stored = json.loads((folder / "summary.json").read_text())
    assert load_results(folder).summary.items() >= stored.items()
    assert mgcc("report", folder).exit_code == 0
    assert f"{stored['total_cost']:,.2f} EUR" in (folder / "report.html").read_text("utf-8")
    assert f"{stored['total_cost']:,.2f} EUR" in mgcc("run", "--resume", folder).stdout
    load_results(folder).save(tmp_path / "copy")
    assert len(load_results(tmp_path / "copy").dispatch) == 6 * 11


@pytest.mark.parametrize("path", ["scenario", "results/resolved.toml", "stopped"])
def test_stored_scenarios_run(path, tmp_path):
    copy = shutil.copytree(FORMAT_1, tmp_path / "copy") / path
    summary, stored = (
        (resume if path == "stopped" else run)(copy).summary,
        load_results(FORMAT_1 / "results").summary,
    )
    for key in ("intervals", "load_kwh"):
        assert summary[key] == pytest.approx(stored[key], rel=1e-6)
    # 1.0 gave 9.329 and 8.676 kg. Its battery charged as if it could sell at the buying price. It
    # now takes what the forecast load will use: 2.3 kWh less, at 0.16 and 0.4 kg each.
    less_kwh = stored["import_kwh"] - summary["import_kwh"]
    assert less_kwh == pytest.approx(2.25, abs=0.02)
    assert summary["total_cost"] == pytest.approx(stored["total_cost"] - 0.16 * less_kwh, abs=2e-3)
    assert summary["co2_kg"] == pytest.approx(stored["co2_kg"] - 0.4 * less_kwh, abs=2e-3)


@pytest.mark.parametrize(
    ("file", "command"),
    [
        ("scenario/scenario.toml", ["run"]),
        ("results/summary.json", ["report"]),
        ("stopped/unfinished-run/order.json", ["run", "--resume"]),
    ],
)
def test_a_newer_format_is_refused(file, command, tmp_path):
    path = shutil.copytree(FORMAT_1, tmp_path / "copy") / file
    path.write_text(
        path.read_text().replace("format = 1", "format = 2").replace('"format": 1', '"format": 2')
    )
    assert "format 2 is newer" in refusal(*command, tmp_path / "copy" / file.split("/")[0])
