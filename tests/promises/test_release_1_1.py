"""What users stored with release 1.1 keeps opening. Its files are never edited."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from mgcc.runs import load_results, load_scenario, resume, run, sweep
from support.terminal import mgcc

STORED = Path(__file__).with_name("release-1.1")
# By folder of results, the folder that has the same tables as CSV.
RESULTS = {
    "community-results": "community-results",
    "community-parquet-results": "community-results",
    "off-grid-results": "off-grid-results",
}
# Another plan can be as good as the stored one, within the gap that the solver is allowed.
AS_GOOD = 0.01


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(STORED, tmp_path / "copy")


def summary_in(folder):
    return json.loads((STORED / folder / "summary.json").read_text("utf-8"))


@pytest.mark.parametrize(("folder", "as_csv"), RESULTS.items())
def test_stored_results_open_whole(folder, as_csv, copy):
    results, paths = load_results(copy / folder), sorted((STORED / as_csv).glob("*.csv"))
    assert results.summary.items() >= summary_in(folder).items()
    assert {"monthly", "bills"} < {path.stem for path in paths}
    results.save(copy / "saved", report=False)
    for path in paths:
        stored = pd.read_csv(path).dropna(axis=1, how="all")
        for opened in (results, load_results(copy / "saved")):
            table = getattr(opened, path.stem)
            assert len(table) == len(stored)
            for name in stored.select_dtypes("number"):
                assert table[name].tolist() == pytest.approx(stored[name].tolist(), nan_ok=True)
            for name in stored.select_dtypes(exclude="number").columns.difference(["time"]):
                assert table[name].tolist() == stored[name].fillna("").tolist()


@pytest.mark.parametrize("folder", ["community-results", "off-grid-results"])
def test_stored_results_give_their_report_and_can_be_replaced(folder, copy):
    stored = summary_in(folder)
    cost = f"{stored['total_cost']:,.2f} {stored['currency']}"
    assert mgcc("report", copy / folder).exit_code == 0
    assert cost in (copy / folder / "report.html").read_text("utf-8")
    assert cost in mgcc("run", "--resume", copy / folder).stdout
    run(copy / "off-grid", out=copy / folder, overwrite=True, report=False)
    assert not (copy / folder / "households.csv").exists()


def assert_same_inputs(results, folder):
    """What follows from the scenario alone, whatever is planned."""
    stored = load_results(STORED / folder)
    for name in ("intervals", "load_kwh", "unserved_kwh", "capital_cost", "uncontrolled_kwh"):
        assert results.summary[name] == pytest.approx(stored.summary[name], abs=1e-4), name
    assert results.bills.agent.tolist() == stored.bills.agent.tolist()
    pd.testing.assert_series_equal(results.intervals.buy_price, stored.intervals.buy_price)
    by_month = ["month", "hours", "capital_cost"]
    pd.testing.assert_frame_equal(results.monthly[by_month], stored.monthly[by_month])
    return stored


@pytest.mark.parametrize("path", ["community", "community-results/resolved.toml"])
def test_the_stored_community_gives_its_bills(path, copy):
    results = run(copy / path)
    stored, households = assert_same_inputs(results, "community-results"), results.households
    alone = stored.households.bill_alone.tolist()
    assert households.bill_alone.tolist() == pytest.approx(alone, rel=AS_GOOD)
    assert households.fixed_charge.tolist() == pytest.approx(stored.households.fixed_charge)
    # Plans that are as good for a household alone can leave it more or less to trade.
    assert households.saving.sum() > stored.households.saving.sum() / 2
    assert results.summary["tap_operations"] > 0


def test_the_stored_preset_applies(copy):
    spec = load_scenario(copy / "community", {"preset": "afterwards"}).spec
    (battery,) = spec.storage
    assert (spec.community.sharing, battery.capacity_kwh, battery.charge_kw) == (
        "mid-market",
        16,
        6,
    )


@pytest.mark.parametrize("path", ["off-grid", "off-grid-results/resolved.toml", "off-grid-stopped"])
def test_the_stored_site_gives_its_costs(path, copy):
    results = (resume if path.endswith("stopped") else run)(copy / path)
    stored = assert_same_inputs(results, "off-grid-results")
    for name in ("cost_per_kwh", "adjusted_cost", "fuel"):
        assert results.summary[name] == pytest.approx(stored.summary[name], rel=AS_GOOD), name


@pytest.mark.slow
@pytest.mark.usefixtures("forked_workers")
def test_the_stored_sweep_can_be_made_again_in_its_folder(copy):
    sizes, folder = "storage.*.size_kwh", copy / "off-grid-sweep"
    stored = pd.read_csv(folder / "sweep.csv").query("metric == 'cost_per_kwh'")
    study = sweep(copy / "off-grid", {sizes: stored[sizes]}, out=folder, workers=1, overwrite=True)
    found = study.table.query("metric == 'cost_per_kwh'")
    assert list(found.columns[: stored.shape[1]]) == list(stored.columns)
    assert found["mean"].tolist() == pytest.approx(stored["mean"].tolist(), rel=AS_GOOD)
    assert found.best.tolist() == stored.best.tolist()
