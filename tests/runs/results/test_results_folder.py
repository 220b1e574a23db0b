import errno
import json

import pandas as pd
import pytest

from mgcc.runs import InputError, load_results, load_scenario, run
from mgcc.runs.results.files.folder import check_writable
from support.scenarios import load, simulate
from support.terminal import mgcc, refusal

TABLES = ("intervals", "dispatch", "buses", "branches", "bills", "bids", "trades")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    results = run(
        load_scenario("lv-market", {"security.samples": 300, "market.clearing": "bilateral"})
    )
    results.save(folder)
    return results, folder


@pytest.mark.slow
def test_the_files_have_the_promised_columns_and_balance(saved):
    intervals, dispatch = (pd.read_csv(saved[1] / f"{name}.csv") for name in TABLES[:2])
    expected = "time price grid_kw loss_kw v_min_pu v_max_pu status risk"
    assert " ".join(intervals.columns[:8]) == expected
    assert " ".join(dispatch.columns[:6]) == "time agent p_kw q_kvar payment soc"
    assert intervals.time[0] == "2025-06-02T00:00:00+03:00"
    supplied_kw = dispatch.groupby("time").p_kw.sum().to_numpy() + intervals.grid_kw
    assert supplied_kw.tolist() == pytest.approx(intervals.loss_kw.tolist(), abs=1e-7)


@pytest.mark.parametrize("name", TABLES)
def test_results_read_back_exactly(saved, name):
    results, folder = saved
    again = load_results(folder)
    assert again.summary == results.summary
    pd.testing.assert_frame_equal(getattr(again, name), getattr(results, name), check_exact=True)


@pytest.mark.slow
def test_the_resolved_scenario_runs_again_to_the_same_files(saved, tmp_path):
    assert mgcc("run", saved[1] / "resolved.toml", "--out", tmp_path).exit_code == 0
    for name in TABLES:
        assert (tmp_path / f"{name}.csv").read_bytes() == (saved[1] / f"{name}.csv").read_bytes()


def test_results_are_replaced_only_when_asked(tmp_path):
    mgcc("run", "occam-example", "--out", tmp_path)
    shorter = ("run", "occam-example", "--set", "time.steps=1", "--out", tmp_path)
    assert "--overwrite" in refusal(*shorter)
    assert load_results(tmp_path).summary["intervals"] == 4
    mgcc(*shorter, "--overwrite")
    assert load_results(tmp_path).summary["intervals"] == 1


def test_a_file_of_the_user_is_never_replaced(tmp_path):
    (tmp_path / "buses.csv").write_text("mine")
    assert "is not from a run" in refusal("run", "occam-example", "--out", tmp_path, "--overwrite")


def test_names_stay_text(tmp_path):
    names = ["=1+1", "+x", "-x", "@x", "'=x", "007", "NA", 'a,"b"\nc']
    simulate(load=[load(1, name) for name in names]).save(tmp_path)
    assert sorted(load_results(tmp_path).dispatch.agent) == sorted(names)
    cells = pd.read_csv(tmp_path / "dispatch.csv", dtype=str, keep_default_na=False).agent
    assert not cells.str.match("[=+@-]").any()


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "summary.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="format 2 is newer"):
        load_results(tmp_path)


def test_a_drive_without_locks_takes_results_with_a_warning(tmp_path, monkeypatch, caplog):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    run("occam-example", out=tmp_path, report=False)
    assert load_results(tmp_path).summary["intervals"] == 4
    assert "has no locks" in caplog.text
    assert not (tmp_path / ".mgcc-lock").exists()


def test_a_folder_that_denies_access_is_tried_once(tmp_path, monkeypatch):
    """Windows denies access to folders that it calls writable, where `tempfile` keeps trying."""
    tries = []

    def deny(path, *_, **__):
        tries.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr("os.mkdir", deny)
    with pytest.raises(InputError, match=r"cannot write the results to .* Permission denied"):
        check_writable(tmp_path)
    assert len(tries) == 1
