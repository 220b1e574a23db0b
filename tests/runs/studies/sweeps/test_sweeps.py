"""Sweeps, on real schedulers and worker processes on loopback."""

import json
import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import dask
import pandas as pd
import psutil
import pytest
import tomli_w
from scipy import stats

from mgcc.runs import InputError, load_scenario, run, sweep
from mgcc.runs.inputs.scenario.overrides import parse_variations
from mgcc.runs.studies.sweeps import cluster
from mgcc.runs.studies.sweeps.worker import run_variant
from support.scenarios import load, source, tables
from support.terminal import mgcc, process, refusal, wait_until
from support.worked_bills import vehicle

POLICY = """
import os, pathlib, time
from mine import counter

def lots(view, markup=0.0, gate=None):
    if markup == 13:
        os._exit(1)
    if gate:
        pathlib.Path(gate, str(os.getpid())).touch()
        while not pathlib.Path(gate, "open").exists():
            time.sleep(0.01)
    counter.CALLS.append(1)
    most = float((pathlib.Path(__file__).parent / "most.txt").read_text())
    share = view.rng.random() * most / len(counter.CALLS) / (1 + markup)
    return view.truthful.replace(p_max_kw=share * view.truthful.p_max_kw)
"""
MARKUP = "source.unit.policy_params.markup"


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A scenario with a file of prices, and a random policy that has a package and a file."""
    folder = tmp_path / "study"
    (folder / "mine").mkdir(parents=True)
    (folder / "mine/counter.py").write_text("CALLS = []")
    (folder / "policy.py").write_text(POLICY)
    (folder / "most.txt").write_text("0.9")
    settings = tables(
        steps=4, source=[source("unit", 8, 0.1, policy="policy.py:lots")], load=[load(8)]
    )
    start = load_scenario(settings | {"source": []}).clock.local_time
    (folder / "price.csv").write_text(
        "time,price\n" + "".join(f"{start(i).isoformat()},0.{i + 2}\n" for i in range(4))
    )
    settings["grid"] = {"buy_price": {"file": "price.csv"}}
    (folder / "scenario.toml").write_text(tomli_w.dumps(settings))
    monkeypatch.chdir(tmp_path)
    return folder


def costs(table):
    return table[table.metric == "total_cost"].reset_index(drop=True)


@pytest.mark.slow
def test_replications_differ_from_each_other_and_not_by_worker_count(study, tmp_path):
    arguments = ("sweep", study, "--vary", f"{MARKUP}=0,1", "--include", study / "most.txt")
    done = mgcc(*arguments, "--seeds", 3, "--workers", 1, "--out", "one", "--json")
    assert (done.exit_code, done.stderr.splitlines()[-1]) == (0, "6 of 6 runs are done")
    hosts = set()

    def note_listeners(*_):
        for own in (psutil.Process(), *psutil.Process().children(recursive=True)):
            hosts.update(c.laddr.ip for c in own.net_connections() if c.status == "LISTEN")

    options = {"include": [study / "most.txt"], "progress": note_listeners}
    found = sweep(study, {MARKUP: [0, 1]}, seeds=3, workers=2, out="two", **options)
    assert hosts == {"127.0.0.1"}
    for name in ("sweep.csv", "sweep-runs.csv", "sweep.html"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "two" / name).read_bytes()
    assert json.loads(done.stdout) == found.records()

    runs = pd.read_csv("one/sweep-runs.csv")
    assert runs.total_cost.nunique() == 6
    own = runs.total_cost[runs[MARKUP] == 1]
    row = costs(found.table).iloc[1]
    expected = stats.ttest_1samp(own, 0).confidence_interval(0.95)
    assert (row["mean"], row.ci_low, row.ci_high) == pytest.approx((own.mean(), *expected))
    alone = run(load_scenario(study, {MARKUP: 1, "seed": 2}))
    assert alone.summary["total_cost"] == pytest.approx(own.iloc[2], abs=1e-12)

    stored = (tmp_path / "one/sweep.csv").read_bytes()
    again = mgcc(*arguments, "--seeds", 3, "--out", "one", "--scheduler", "never needed")
    assert again.stderr == "6 of 6 runs had finished already\n"
    assert "--overwrite" in refusal(*arguments, "--seeds", 2, "--out", "one")
    assert "did you mean 'peak_kw'" in refusal(
        *arguments, "--seeds=3", "--out=one", "--metric=peak"
    )
    (study / "mine/counter.py").write_text("CALLS = [1]")
    assert "--overwrite" in refusal(*arguments, "--seeds", 3, "--out", "one")
    assert (tmp_path / "one/sweep.csv").read_bytes() == stored


@pytest.mark.slow
@pytest.mark.usefixtures("forked_workers")
def test_failures_are_recorded_and_the_others_are_kept(study):
    vary = {MARKUP: [13, 0, -1, 1], "market.clearing": ["occam", "=none"]}
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):
        found = sweep(study, vary, out="out", workers=1, include=[study / "most.txt"])
    rows = costs(pd.read_csv("out/sweep.csv"))
    assert rows.runs.tolist() == [0, 0, 1, 0, 0, 0, 1, 0]
    assert (rows.failed == 1 - rows.runs).all()
    assert rows["market.clearing"][1] == "'=none"
    assert "its worker died" in rows.error[0]
    assert "there is no clearing rule" in rows.error[1]
    assert rows.error[4].endswith("float division by zero (policy.py, line 14)")
    assert repr(found).count("Failed: ") == 6


@pytest.mark.slow
@pytest.mark.usefixtures("forked_workers")
def test_runs_are_kept_when_a_worker_dies_while_it_receives_their_file(study, monkeypatch):
    included = (study / "most.txt").read_bytes()

    def receive(content):
        return os._exit(1) if content == included else content

    monkeypatch.setattr(cluster, "bytes", receive, raising=False)
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):
        found = sweep(study, {MARKUP: [0, 1]}, out="out", workers=1, include=[study / "most.txt"])
    assert costs(found.table).runs.tolist() == [1, 1]


@pytest.fixture
def scheduler(tmp_path):
    """Its address, and two workers that run in a folder of their own."""
    (elsewhere := tmp_path / "elsewhere").mkdir()
    common = ("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0")
    common += ("--scheduler-file", contact := elsewhere / "scheduler.json")
    quiet = {"cwd": elsewhere, "stderr": subprocess.DEVNULL}
    with ExitStack() as stack:
        start = lambda name, *options: stack.enter_context(  # noqa: E731
            process(*common, *options, module=f"distributed.cli.dask_{name}", **quiet)
        )
        head = start("scheduler", "--port=0")
        workers = [start("worker", "--no-nanny", "--nthreads=1") for _ in range(2)]
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        with cluster.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2)
        yield address, head, workers


@pytest.mark.slow
def test_a_sweep_outlives_a_worker_and_needs_no_shared_disk(study, scheduler, tmp_path):
    (address, head, workers), gate = scheduler, tmp_path / "gate"
    gate.mkdir()
    scenario = load_scenario(study, {"source.unit.policy_params.gate": str(gate)})
    options = {"scheduler": address, "include": [study / "most.txt"], "out": "out"}

    def hide_the_files(done, _):
        if not done:
            shutil.move(study, tmp_path / "hidden")

    with ThreadPoolExecutor() as pool:
        running = pool.submit(sweep, scenario, seeds=6, progress=hide_the_files, **options)
        wait_until(lambda: running.done() or len(list(gate.iterdir())) == 2)
        workers[0].kill()
        (gate / "open").touch()
        assert costs(running.result().table).runs.tolist() == [6]
        assert workers[1].poll() is None

        shutil.move(tmp_path / "hidden", study)
        for path in gate.iterdir():
            path.unlink()
        running = pool.submit(sweep, scenario, seeds=7, **options)
        wait_until(lambda: running.done() or any(gate.iterdir()))
        with dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
            head.kill()
            with pytest.raises(InputError, match="the scheduler was lost"):
                running.result()
    assert len(list((tmp_path / "out/sweep-runs").iterdir())) == 6


@pytest.mark.slow
@pytest.mark.on_each_python
def test_a_variant_that_is_cheapest_for_leaving_a_car_uncharged_is_named(tmp_path):
    settings = tables(vehicle=[vehicle()], grid={"buy_price": 0.2})
    note = sweep(settings, {"grid.limit_kw": [5, 0]}, out=tmp_path, workers=1).notes[0]
    assert note.startswith("Warning: grid.limit_kw=0 has the lowest total_cost")
    assert "it costs 5.00, and grid.limit_kw=5 costs 0.10" in note


def test_a_worker_of_another_version_refuses():
    assert "another version" in run_variant("older", 0, ())["error"]


def test_values_are_split_at_the_outer_commas():
    texts = ["a=1, 2.5,true,occam", 'b=[1,2],{c = 1, d = "]"},"x,y"']
    assert parse_variations(texts) == {
        "a": [1, 2.5, True, "occam"],
        "b": [[1, 2], {"c": 1, "d": "]"}, "x,y"],
    }


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--vary", "market.clearing"], "write KEY=a,b,c"),
        (["--vary", "market.clearing=occam,,exact"], "write KEY=a,b,c"),
        (["--vary", "seed=1,1"], "each of them once"),
        (["--vary", "seed=1", "--vary", "seed=2"], "given twice"),
        (["--vary", "market.clering=occam,exact"], "did you mean 'clearing'"),
        (["--seeds", "200000"], "split them"),
        (["--include", "none.txt"], "no such file"),
        (["--scheduler", "tcp://127.0.0.1:1", "--workers", "2"], "without a scheduler"),
        (["--scheduler", "carrier://pigeon"], "no Dask scheduler answers"),
    ],
)
def test_refusals(arguments, cause, tmp_path):
    assert cause in refusal("sweep", "occam-example", "--out", tmp_path / "out", *arguments)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("forked_workers")
def test_a_sweep_of_emissions_names_the_suppliers_in_use_that_have_no_factor(tmp_path):
    idle = source("idle", 8, 0.9, kind="diesel")
    settings = tables(steps=1, source=[source("unit", 5, 0.1), idle], load=[load(8)])
    settings["grid"] = {"buy_price": 0.2}

    def warnings(metric, values):
        vary = {"grid.emissions_g_per_kwh.co2": values}
        found = sweep(settings, vary, out=tmp_path, metric=metric, workers=1)
        return [note for note in found.notes if "no factor" in note]

    leaves_out = "Warning: co2_kg leaves emissions out, as there is no factor for"
    assert warnings("co2_kg", [400]) == [f"{leaves_out} unit."]
    assert warnings("co2_kg", [400, 0]) == [f"{leaves_out} unit, the grid."]
    assert warnings("total_cost", [400, 0]) == []
