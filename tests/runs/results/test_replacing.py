"""No command removes or replaces anything but what an earlier one wrote."""

import contextlib
import os
import shutil
import signal
import time
from pathlib import Path

import pandas as pd
import pytest
import tomli_w

from mgcc.runs import InputError, compare, load_results, resume, run, sweep
from mgcc.runs.simulation.streaming import stream
from mgcc.runs.studies.sweeps.finished_runs import FinishedRuns
from support.scenarios import load, source, tables
from support.seeds import in_tiers
from support.surface import FORMAT_1
from support.terminal import mgcc, refusal

AGAIN = ("run", "s.toml", "--no-report", "--out", "out", "--overwrite")


def state(folder):
    """Every name below the folder, with its content or the target of its link."""
    return {
        path.relative_to(folder).as_posix(): (
            path.readlink() if path.is_symlink() else path.is_dir() or path.read_bytes()
        )
        for path in Path(folder).rglob("*")
        if "__pycache__" not in path.parts
    }


def assert_refused(name, *command):
    before = state(".")
    assert f"{Path(name)} " in refusal(*command)
    assert state(".") == before


@pytest.fixture(autouse=True)
def _scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(stream, "_REPORT_EVERY_S", 0)
    Path("policy.py").write_text("import helper\ndef bid(view):\n    return view.truthful\n")
    Path("helper.py").write_text("STEP = 1\n")
    unit = source("unit", 10, 0.1, policy="policy.py:bid", emissions_g_per_kwh={"co2": 500})
    settings = tables(steps=4, source=[unit], load=[load(8)], grid={"buy_price": 0.2})
    Path("s.toml").write_text(tomli_w.dumps(settings))


def forget_the_lists(folder):
    for path in Path(folder).rglob(".mgcc-*.json"):
        path.unlink()


def copy_of_stored(name):
    shutil.copytree(FORMAT_1 / name, "out", copy_function=shutil.copyfile)


@pytest.fixture(params=in_tiers(["listed", "unlisted", "stored"], 1))
def earlier(request):
    if request.param == "stored":
        return copy_of_stored("results")
    run("s.toml", out="out", report=False)
    return forget_the_lists("out") if request.param == "unlisted" else None


def stop(done, _):
    if done == 2:
        os.kill(os.getpid(), signal.SIGINT)


@pytest.fixture(params=in_tiers(["listed", "unlisted"], 1))
def stopped(request):
    with pytest.raises(KeyboardInterrupt):
        run("s.toml", out="out", report=False, progress=stop)
    if request.param == "unlisted":
        forget_the_lists("out")


def replace(path):
    path.parent.mkdir(exist_ok=True)
    path.write_text("bus,kv\nA,0.4\n")


def annotate(path):
    """Later, as nobody edits a file within a second of the run."""
    with path.open("a") as file:
        file.write("# checked\n")
    os.utime(path, (time.time() + 60,) * 2)


def link(path):
    path.symlink_to(path.rename("moved").absolute()) if path.exists() else path.symlink_to("none")


def make_folder(path):
    path.unlink(missing_ok=True)
    replace(path / "mine.txt")


@pytest.mark.parametrize(
    ("change", "name"),
    in_tiers(
        [
            (replace, "buses.csv"),
            (replace, "summary.json"),
            (replace, "tree.json"),
            (replace, "report.html"),
            (replace, "bids.parquet"),
            (replace, "resolved.toml"),
            (replace, "resolved-inputs/mine.py"),
            (annotate, "bills.csv"),
            (annotate, "resolved.toml"),
            (annotate, "resolved-inputs/policy.py"),
            (link, "dispatch.csv"),
            (link, "report.html"),
            (link, "resolved-inputs"),
            (link, "unfinished-run"),
        ],
        1,
    ),
)
def test_a_file_of_the_user_is_refused_by_name(earlier, change, name):
    change(Path("out", name))
    assert_refused(f"out/{name}", *AGAIN)


def test_a_folder_in_place_of_a_table_is_refused(earlier):
    make_folder(Path("out/events.csv"))
    assert_refused("out/events.csv/mine.txt", *AGAIN)


def test_a_changed_figure_is_noticed(earlier):
    path = Path("out/intervals.csv")
    path.write_text(path.read_text().replace(",0.", ",9.", 1))
    os.utime(path, (time.time() + 60,) * 2)
    before = state(".")
    with pytest.raises(InputError, match=r"intervals\.csv exists and is not from a run"):
        run("s.toml").save("out", overwrite=True)
    assert state(".") == before


def test_earlier_results_give_way_and_other_files_stay(earlier):
    mine = ["notes.txt", ".unfinished-run/a", ".old-resolved-inputs/a", "sweep.csv"]
    for name in mine:
        replace(Path("out", name))
    replace(Path("out/resolved-inputs/__pycache__/helper.cpython-311.pyc"))
    Path("out/trades.csv").unlink()
    assert mgcc("run", "occam-example", "--out", "out", "--overwrite").exit_code == 0
    assert mgcc("run", "occam-example", "--out", "fresh").exit_code == 0
    added = {name for name, own in state("out").items() if own is not True} - set(state("fresh"))
    assert added == set(mine)


def test_stored_parquet_gives_way_but_not_a_table_that_the_user_converted():
    copy_of_stored("parquet-results")
    shutil.copyfile(FORMAT_1 / "results/buses.csv", "out/buses.csv")
    assert_refused("out/buses.csv", *AGAIN)
    Path("out/buses.csv").unlink()
    assert mgcc(*AGAIN).exit_code == 0
    assert not list(Path("out").glob("*.parquet"))


def test_a_table_that_was_copied_here_alone_is_the_users():
    Path("out").mkdir()
    shutil.copyfile(FORMAT_1 / "results/buses.csv", "out/buses.csv")
    assert_refused("out/buses.csv", *AGAIN)


def test_a_feeder_beside_earlier_results_survives():
    here = ("run", "s.toml", "--out", ".", "--parquet", "--no-report")
    pytest.importorskip("pyarrow")
    assert mgcc(*here).exit_code == 0
    Path("buses.csv").write_text("bus,kv\nA,0.4\nB,0.4\n")
    Path("branches.csv").write_text("from,to,r_ohm,x_ohm\nA,B,0.1,0.03\n")
    for name in ("buses.csv", "branches.csv"):
        assert_refused(name, *here, "--overwrite", "--set=feeder.file=buses.csv")


def test_a_result_that_the_run_reads_is_not_replaced():
    run("s.toml", out="out", report=False)
    prices = '--set=grid.buy_price={file = "out/intervals.csv", column = "price"}'
    assert_refused("out/intervals.csv", *AGAIN, prices)


def test_a_folder_runs_again_into_itself(earlier):
    inputs, steps = state("out/resolved-inputs"), load_results("out").summary["intervals"]
    for _ in range(2):
        again = run("out/resolved.toml", out="out", overwrite=True, report=False)
        assert (again.summary["intervals"], state("out/resolved-inputs")) == (steps, inputs)
    again.save("out", overwrite=True, report=False)
    assert state("out/resolved-inputs") == inputs


def test_the_report_replaces_only_a_report(earlier):
    for _ in range(2):
        assert mgcc("report", "out").exit_code == 0
    assert mgcc(*AGAIN).exit_code == 0
    replace(Path("out/report.html"))
    assert_refused("out/report.html", "report", "out")


@pytest.mark.parametrize(
    "name",
    in_tiers(["buses.csv", "unfinished-run/notes.txt", "unfinished-run/tables/notes.txt"], 1),
)
def test_an_unfinished_run_takes_no_file_with_it(stopped, name):
    replace(Path("out", name))
    assert_refused(f"out/{name}", *AGAIN)
    assert_refused(f"out/{name}", "run", "--resume", "out")
    Path("out", name).unlink()
    assert resume("out").summary["intervals"] == 4


def test_a_mended_script_stays_the_users(stopped):
    annotate(script := Path("out/unfinished-run/resolved-inputs/policy.py"))
    replace(script.with_name("table.txt"))
    assert_refused(script, *AGAIN)
    resume("out")
    assert "# checked" in Path("out/resolved-inputs/policy.py").read_text()
    for name in ("policy.py", "table.txt"):
        assert_refused(f"out/resolved-inputs/{name}", *AGAIN)


def test_a_stored_unfinished_run_gives_way():
    copy_of_stored("stopped")
    assert mgcc(*AGAIN).exit_code == 0
    assert not Path("out/unfinished-run").exists()


def test_a_file_that_appears_during_the_run_stays_and_so_does_the_run():
    with pytest.raises(InputError, match=r"(?s)buses\.csv exists.*--resume"):
        run("s.toml", out="out", progress=lambda *_: replace(Path("out/buses.csv")))
    Path("out/buses.csv").rename("mine.csv")
    assert resume("out").summary["intervals"] == 4


@pytest.mark.parametrize("moves", in_tiers(range(1, 24, 4), 1))
def test_a_save_that_is_cut_short_can_be_repeated(moves, monkeypatch):
    run("s.toml", out="out", report=False)
    results, move, done = run("occam-example"), Path.replace, []

    def failing(path, target):
        done.append(path)
        if len(done) == moves:
            raise KeyboardInterrupt
        return move(path, target)

    monkeypatch.setattr(Path, "replace", failing)
    with contextlib.suppress(KeyboardInterrupt):
        results.save("out", overwrite=True, report=False)
    monkeypatch.setattr(Path, "replace", move)
    results.save("out", overwrite=True, report=False)
    assert load_results("out").summary == results.summary


@pytest.mark.slow
@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize(
    "command",
    [("compare", "--clearing=occam"), ("compare", "--forecast=persistence"), ("tradeoff",)],
)
def test_a_study_replaces_only_its_own_files(command, listed):
    name, again = command[0], (*command, "s.toml", "--out", "out", "--overwrite")
    for _ in range(2):
        assert mgcc(*again).exit_code == 0
        if not listed:
            forget_the_lists("out")
    for change, file in ((annotate, f"{name}.csv"), (replace, f"{name}.html")):
        change(Path("out", file))
        assert_refused(f"out/{file}", *again)


def test_a_study_and_a_run_share_a_folder():
    study = compare("s.toml", ["occam"])
    for _ in range(2):
        study.save("out", overwrite=True)
        run("s.toml", out="out", overwrite=True, report=False)
    assert pd.read_csv("out/compare.csv").clearing.tolist() == ["occam"]


@pytest.mark.parametrize("name", ["sweep.csv", "sweep.html", "sweep-runs.csv"])
@pytest.mark.parametrize("options", [(), ("--overwrite",)])
def test_a_sweep_is_refused_before_it_runs(name, options):
    pytest.importorskip("distributed")
    Path("out/sweep-runs").mkdir(parents=True)
    replace(Path("out", name))
    assert_refused(f"out/{name}", "sweep", "s.toml", "--out", "out", *options)


def test_a_sweep_removes_only_its_own_runs():
    out, (first, second, third) = Path("out"), (f"{'a' * 20}-{seed}" for seed in range(3))
    out.mkdir()
    for name in (first, second, third):
        FinishedRuns(out, [first, second, third], False).keep(name, {}, {"summary": {"cost": 1}})
    edited, cut = (out / f"sweep-runs/{name}.json" for name in (second, third))
    edited.write_text(edited.read_text().replace('"cost": 1', '"cost": 2'))
    cut.write_text(cut.read_text()[:30])
    replace(out / "sweep-runs/run.tmp")
    with pytest.raises(InputError, match=f"{second}.json exists"):
        FinishedRuns(out, [first, second], overwrite=True)
    assert list(FinishedRuns(out, [first, third], overwrite=False).outcomes) == [first]
    FinishedRuns(out, [], overwrite=True)
    assert set(state("out/sweep-runs")) == {edited.name, cut.name, "run.tmp"}


@pytest.mark.slow
@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.usefixtures("forked_workers")
def test_a_sweep_replaces_an_earlier_one(listed):
    sweep("s.toml", {"market.clearing": ["occam"]}, out="out", workers=1)
    if not listed:
        forget_the_lists("out")
    replace(Path("out/sweep-runs/notes.json"))
    sweep("s.toml", out="out", workers=1, overwrite=True)
    assert len(state("out/sweep-runs")) == 2
    assert "market.clearing" not in pd.read_csv("out/sweep.csv")


@pytest.mark.parametrize("change", [replace, link])
@pytest.mark.parametrize(
    ("command", "name"),
    [
        (("init", "lv-market", "out"), "scenario.toml"),
        (("init", "--from", FORMAT_1 / "scenario/feeder.toml", "out"), "feeder.toml"),
        (("keys", "out", "unit"), "unit.key"),
        (("keys", "out", "unit"), "unit.key_secret"),
    ],
)
def test_new_files_replace_nothing(command, name, change):
    Path("out").mkdir()
    change(Path("out", name))
    assert_refused(f"out/{name}", *command)
