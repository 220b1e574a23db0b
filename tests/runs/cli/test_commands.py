import json
import os
import subprocess
import sys

import pytest

from mgcc.runs import run
from support.terminal import mgcc, refusal

QUICK = ("--set", "security.samples=300")


def test_the_summary_gives_cost_supply_voltage_and_risk():
    lines = mgcc("run", "lv-residential", *QUICK).stdout.splitlines()
    titled = {line.split()[0]: line for line in lines if line[:1].isupper()}
    assert "grid-only" in titled["Cost"]
    assert "grid" in titled["Supply"]
    assert "voltage 0.9" in titled["Feeder"]
    assert "of 96 intervals" in titled["Islanding"]


@pytest.mark.slow
def test_json_is_all_that_a_real_process_prints(tmp_path):
    (tmp_path / "agents.py").write_text("def loud(view):\n print('hi')\n return view.truthful\n")
    assert mgcc("init", "occam-example", tmp_path).exit_code == 0
    command = ["-m", "mgcc.runs.cli", "run", ".", "--json", "--set=source.m1.policy=agents.py:loud"]
    done = subprocess.run([sys.executable, *command], cwd=tmp_path, capture_output=True, check=True)
    assert json.loads(done.stdout)["total_cost"] == run("occam-example").summary["total_cost"]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_shows_a_progress_bar():
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "mgcc.runs.cli", "run", "occam-example"]
    environment = os.environ | {"TERM": "xterm"}
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=theirs, env=environment, check=True)
    shown = os.read(ours, 1 << 20)
    os.close(ours)
    os.close(theirs)
    assert b"Preparing" in shown


@pytest.mark.slow
def test_every_built_in_is_listed_and_runs_the_same_once_copied_out(tmp_path):
    names = [line.split()[0] for line in mgcc("scenarios").stdout.splitlines()]
    assert {"lv-market", "lv-three-feeders", "lv-residential", "occam-example"} <= set(names)
    for name in names:
        mgcc("init", name, tmp_path / name)
        options = ("--json", "--set", "security.enabled=false", "--set", "time.steps=1")
        original, copied = (
            json.loads(mgcc("run", source, *options).stdout) for source in (name, tmp_path / name)
        )
        assert copied["total_cost"] == original["total_cost"]


def test_init_never_overwrites(tmp_path):
    (tmp_path / "scenario.toml").write_text("mine")
    assert "already exists" in refusal("init", "lv-market", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_set_changes_the_length_and_the_rule():
    options = ("--set", "time.days=2", "--set", "market.clearing=occam", *QUICK)
    assert "192 intervals" in (text := mgcc("run", "lv-residential", *options).stdout)
    assert "cleared by occam" in text


@pytest.mark.slow
def test_security_prints_the_tree_and_its_errors():
    study = json.loads(mgcc("security", "lv-residential", "--json", *QUICK).stdout)
    wrong = study["insecure_share"] * study["missed_alarm"]
    wrong += (1 - study["insecure_share"]) * study["false_alarm"]
    assert study["global_error"] == pytest.approx(wrong)
    assert (study["points"], study["run"]["points"]) == (100, 96)
    text = mgcc("security", "lv-residential", *QUICK).stdout
    assert text.count("(risk ") == len(study["rules"])
    assert f"{study['global_error']:.2%}" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "lv-markt"], "did you mean 'lv-market'?"),
        (["run", "nothing.toml"], "no such file"),
        (["run", "--set", "time.days"], "write KEY=VALUE"),
        (["run", "--set", "market.clering=occam"], "did you mean 'clearing'?"),
        (["run", "--set", "market.clearing=ocam"], "'ocam'"),
        (["run", "--set", "source.turbin.p_max_kw=3"], "did you mean 'turbine'?"),
        (["init", "lv", "somewhere"], "there is no built-in scenario 'lv'"),
        (["security", "occam-example"], "an island has no grid to lose"),
    ],
)
def test_a_bad_command_names_its_cause(arguments, message):
    assert message in refusal(*arguments)


@pytest.mark.parametrize("price", ["0.3", "[0.3]", '{ profile = "own" }'])
def test_a_price_file_takes_the_place_of_a_plain_price(price, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.csv").write_text("time,price\n2025-06-02T00:00Z,0.04\n2025-06-02T00:15Z,0.04")
    (tmp_path / "scenario.toml").write_text(
        f"""time = {{ start = "2025-06-02", steps = 1 }}
        security.enabled = false
        profile.own = 0.3
        grid = {{ buy_price = {price}, sell_price = 0.08 }}
        load = [{{ name = "flats", p_kw = 100 }}]
        storage = [{{ name = "idle", capacity_kwh = 1, charge_kw = 0, discharge_kw = 0 }}]"""
    )
    command = ("run", ".", "--json", "--set", "grid.buy_price.file=p.csv")
    assert "sell_price is above grid.buy_price in 1 of 1" in mgcc(*command).stderr
    done = mgcc(*command, "--set", "grid.sell_price=None")
    summary = json.loads(done.stdout)
    assert (summary["scenario"], summary["total_cost"], done.stderr) == (tmp_path.name, 1.0, "")
    assert '{ file = "p.csv" }' in refusal("run", ".", "--set", "grid.buy_price=p.csv")
