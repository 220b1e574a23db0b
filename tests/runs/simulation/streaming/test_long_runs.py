"""Runs that are written as they go, stopped, killed and resumed."""

import json
import os
import resource
import signal

import pandas as pd
import pytest
import tomli_w

from mgcc.agents import PolicyError
from mgcc.runs import InputError, load_results, load_scenario, resume, run
from mgcc.runs.results import recorded
from mgcc.runs.results.files.folder import TABLE_NAMES
from mgcc.runs.simulation.streaming import stream
from support.local_control_audit import with_local_control
from support.scenarios import (
    load,
    random_tables,
    source,
    tables,
    with_flexible_demand,
    with_outages,
)
from support.seeds import in_tiers
from support.terminal import mgcc, process, refusal, wait_until

RULES = ["priority-list", "occam", "pivot", "exact", "horizon", "bilateral", "salhe"]
LEARNER = """
import os, pathlib, time
from helper import STEP

class Learner:
    markup = 1.0

    def bid(self, view):
        if view.interval == int(os.environ.get("PAUSE_AT", -1)):
            pathlib.Path("paused").touch()
            while not pathlib.Path("go").exists():
                time.sleep(0.01)
        return view.truthful.replace(b=view.truthful.b * self.markup + view.rng.random() / 100)

    def learn(self, award):
        self.markup *= 1 + STEP if award.p_kw else 1 - 3 * STEP
"""


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(recorded, "CHUNK_STEPS", 4)


def files(folder):
    found = {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}
    return found | {"summary.json": json.loads(found["summary.json"]) | {"seconds": 0}}


def stop_at(interval):
    def progress(done, _):
        if done == interval:
            os.kill(os.getpid(), signal.SIGINT)

    return progress


@pytest.fixture(autouse=True)
def _report_every_step(monkeypatch):
    monkeypatch.setattr(stream, "_REPORT_EVERY_S", 0)


def eventful(seed):
    settings = random_tables(seed, RULES[seed % 7], feeder=seed % 3, steps=11)
    settings["market"] |= {
        "salhe": {"evaluations": 200},
        "horizon": {"window_h": 1.5, "replan_h": 1},
    }
    settings = with_flexible_demand(settings, seed) if seed % 2 else settings
    settings = with_outages(settings, seed) if seed % 4 < 2 else settings
    settings = with_local_control(settings, seed) if seed >= 14 else settings
    settings["forecast"] = {"method": "perfect" if seed % 5 > 1 else "persistence"}
    if seed % 3 == 1 and RULES[seed % 7] != "bilateral":
        settings["market"]["pricing"] = "nodal"
    if "grid" in settings and seed % 6 == 2:
        settings["security"] = {"samples": 60, "action": "prevent"}
    for unit in settings["source"][:1]:
        unit["policy"] = "q-learning"
    return load_scenario(settings)


def leaves(summary):
    return (
        pd.json_normalize(summary | {"seconds": 0, "unsupplied_buses": 0, "files_read": 0})
        .iloc[0]
        .to_dict()
    )


@pytest.mark.parametrize("seed", in_tiers([0, 1, 16, 17, 22, 28, *range(2, 14)], 1, in_ci=6))
def test_chunks_and_a_stop_change_nothing(seed, tmp_path, monkeypatch, caplog):
    scenario = eventful(seed)
    at_once = run(scenario)
    expected = {name: getattr(at_once, name) for name in TABLE_NAMES}
    monkeypatch.setattr(recorded, "CHUNK_STEPS", 4)
    at_once_saved, stopped = tmp_path / "saved", tmp_path / "stopped"
    with pytest.raises(KeyboardInterrupt):
        run(scenario, out=stopped, report=False, progress=stop_at(5 + seed % 6))
    assert load_results(stopped).summary["intervals_left"] == 6 - seed % 6
    resumed = resume(stopped)
    assert "no longer" not in caplog.text
    assert leaves(resumed.summary) == pytest.approx(leaves(at_once.summary), abs=1e-9)
    for name, table in expected.items():
        pd.testing.assert_frame_equal(getattr(resumed, name), table, check_dtype=bool(len(table)))
    run(scenario).save(at_once_saved, report=False)
    assert files(stopped) == files(at_once_saved)


@pytest.mark.slow
@pytest.mark.parametrize("parquet", [False, True])
def test_the_report_and_the_tables_are_those_of_a_run_in_memory(parquet, small_chunks, tmp_path):
    scenario = load_scenario("lv-market", {"security.samples": 300, "time.steps": 10})
    written, held = run(scenario, out=tmp_path / "a", parquet=parquet), run(scenario)
    assert (tmp_path / "a/report.html").read_text("utf-8") == held.report() == written.report()
    assert (tmp_path / "a/dispatch.parquet").exists() == parquet
    written.save(tmp_path / "b", parquet=not parquet)
    for name in TABLE_NAMES:
        expected = getattr(held, name)
        for results in (written, load_results(tmp_path / "b")):
            exactly = {"check_exact": True, "check_dtype": bool(len(expected))}
            pd.testing.assert_frame_equal(getattr(results, name), expected, **exactly)


def market(steps, **unit):
    return tables(steps=steps, source=[source("unit", 10, 0.1, **unit)], load=[load(8)]) | {
        "grid": {"buy_price": 0.2}
    }


@pytest.fixture
def learning(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(LEARNER)
    (tmp_path / "helper.py").write_text("STEP = 0.01")
    (tmp_path / "s.toml").write_text(tomli_w.dumps(market(2300, policy="mine.py:Learner")))
    return ("run", "s.toml", "--no-report", "--out")


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM], ids=lambda how: how.name)
def test_a_learning_run_survives_a_signal(how, learning, tmp_path):
    assert mgcc(*learning, "unbroken").exit_code == 0
    with process(*learning, "out", env=os.environ | {"PAUSE_AT": "2100"}) as child:
        wait_until(lambda: (tmp_path / "paused").exists() or child.poll() is not None)
        assert "another run is writing" in refusal("run", "--resume", "out")
        assert len(pd.read_csv("out/unfinished-run/tables/intervals.csv")) == 2048
        child.send_signal(how)
        (tmp_path / "go").touch()
        printed, said = child.communicate()
    if how == signal.SIGTERM:
        assert (child.returncode, said) == (130, "Stopped. To go on: mgcc run --resume out\n")
        assert "stopped 199 intervals before its end" in printed
        assert len(load_results("out").intervals) == 2101
    assert "holds an unfinished run" in refusal(*learning, "out")
    for original in ("mine.py", "helper.py", "s.toml"):
        (tmp_path / original).unlink()
    with process("run", "--resume", "out") as child:
        assert (child.communicate()[1], child.returncode) == ("", 0)
    assert files(tmp_path / "out") == files(tmp_path / "unbroken")
    assert "had finished already" in mgcc("run", "--resume", "out").stderr


@pytest.fixture
def stopped(small_chunks, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(market(12), out=tmp_path, report=False, progress=stop_at(10))
    return tmp_path


def cleared_on_resuming(folder, monkeypatch):
    cleared, step = [], stream.ChunkedModel.step
    counting = lambda model: (cleared.append(model.interval), step(model))  # noqa: E731
    monkeypatch.setattr(stream.ChunkedModel, "step", counting)
    assert resume(folder).summary["total_cost"] == pytest.approx(12 * 0.25 * (1 - 0.4))
    return cleared


def test_resuming_does_not_clear_the_past_again(stopped, monkeypatch):
    assert cleared_on_resuming(stopped, monkeypatch) == [9, 10, 11]


def test_a_damaged_chunk_is_run_again(stopped, monkeypatch, caplog):
    chunk = stopped / "unfinished-run/chunk-0000001.npz"
    chunk.write_bytes(chunk.read_bytes()[:500])
    assert cleared_on_resuming(stopped, monkeypatch)[0] == 3
    assert "is damaged" in caplog.text


def test_a_run_of_another_version_starts_again(stopped, monkeypatch):
    order = stopped / "unfinished-run/order.json"
    order.write_text(json.dumps(json.loads(order.read_text()) | {"code": "older"}))
    assert cleared_on_resuming(stopped, monkeypatch)[0] == 0


def test_a_changed_scenario_is_not_resumed(stopped):
    resolved = stopped / "unfinished-run/resolved.toml"
    resolved.write_text(resolved.read_text().replace("0.2", "0.3"))
    assert "was changed" in refusal("run", "--resume", stopped)


def test_an_unfinished_run_is_replaced_when_asked(stopped):
    assert run(market(2), out=stopped, overwrite=True).summary["intervals"] == 2
    assert not (stopped / "unfinished-run").exists()


def test_a_rule_with_a_memory_is_run_from_the_start(small_chunks, tmp_path, monkeypatch):
    (tmp_path / "rule.py").write_text(
        "from mgcc.market.rules.priority_list import priority_list\n"
        "seen = []\n"
        "def tiring(book):\n"
        "    seen.append(1)\n"
        "    book.offers['p_max_kw'] -= len(seen) / 2\n"
        "    return priority_list(book)\n"
    )
    scenario = load_scenario(market(12), {"market.clearing": f"{tmp_path}/rule.py:tiring"})
    with pytest.raises(KeyboardInterrupt):
        run(scenario, out=tmp_path / "out", progress=stop_at(10))
    assert resume(tmp_path / "out").dispatch.p_kw.tolist() == run(scenario).dispatch.p_kw.tolist()


def failing_at(interval, b=0.1):
    return lambda view: view.truthful.replace(b=b + 0 / (view.interval - interval))


@pytest.mark.slow
def test_a_fault_keeps_earlier_results_and_what_had_run(small_chunks, tmp_path, caplog):
    run(market(2), out=tmp_path)
    earlier = files(tmp_path)
    with pytest.raises(PolicyError, match=r"interval 1.*\)$"):
        run(market(12), {"unit": failing_at(1)}, out=tmp_path, overwrite=True)
    assert files(tmp_path) == earlier
    with pytest.raises(PolicyError, match="--resume"):
        run(market(12), {"unit": failing_at(9)}, out=tmp_path, overwrite=True)
    assert load_results(tmp_path).summary["intervals"] == 2
    with pytest.raises(InputError, match="policies were passed for 'unit'"):
        resume(tmp_path)
    assert resume(tmp_path, {"unit": failing_at(-1, b=0.11)}).summary["intervals"] == 12
    assert "no longer bids as it did" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("parquet", [False, True])
def test_a_full_disk_is_a_clear_error_and_the_run_can_go_on(parquet, small_chunks, tmp_path):
    """A limit on the size of files fails a write as a full disk does."""
    options = {"report": False, "parquet": parquet}
    run(market(100), out=tmp_path / "unbroken", **options)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_the_disk(done, _):
        if done == 1:
            resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, limits[1]))

    try:
        with pytest.raises(InputError, match=r"cannot write .*: File too large\n.*--resume"):
            run(market(100), out=tmp_path / "out", progress=fill_the_disk, **options)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    resume(tmp_path / "out")
    assert files(tmp_path / "out") == files(tmp_path / "unbroken")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--resume", "nowhere"], "holds no run to resume"),
        (["--resume", ".", "--set", "time.days=2"], "goes on as the run began"),
        (["--parquet"], "needs --out"),
        (["occam-example", "--out", "mine", "--overwrite"], "is not from a run"),
    ],
)
def test_refusals(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine/unfinished-run").mkdir(parents=True)
    assert cause in refusal("run", *arguments)
    assert [path.name for path in tmp_path.rglob("*")] == ["mine", "unfinished-run"]
