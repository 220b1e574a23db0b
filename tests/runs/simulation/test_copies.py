"""A copy or a pickle of a running model or environment goes on exactly as the original does."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from mgcc.runs import MicrogridModel, load_results, load_scenario, run
from support.scenarios import (
    battery,
    load,
    random_tables,
    source,
    tables,
    with_flexible_demand,
    with_outages,
)
from support.seeds import seeds

RULES = ["priority-list", "occam", "pivot", "exact", "horizon", "bilateral", "salhe"]
TABLES = ["intervals", "dispatch", "buses", "bills", "bids", "events", "cycles", "forecasts"]


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.fixture(params=[copy.deepcopy, pickled])
def duplicate(request):
    return request.param


def assert_same(results, expected):
    for name in TABLES:
        pd.testing.assert_frame_equal(
            getattr(results, name), getattr(expected, name), check_exact=True
        )
    assert results.summary | {"seconds": 0} == expected.summary | {"seconds": 0}


def finished(model):
    while model.running:
        model.step()
    return model.results()


def busy_tables(seed):
    settings = random_tables(seed, RULES[seed % 7], feeder=seed % 3)
    bus = {"bus": "1"} if seed % 3 else {}
    settings["storage"].append(battery("spare", **bus))
    settings["source"].append(source("learner", 10, 0.05, policy="roth-erev", **bus))
    if seed % 7 == 6:
        settings["market"]["salhe"] = {"evaluations": 100}
    settings = with_flexible_demand(settings, seed) if seed % 2 else settings
    settings["forecast"] = {"method": ["perfect", "persistence", "fuzzy", "linear"][seed % 4]}
    if seed % 5 == 1 and "grid" in settings:
        settings["security"] = {"samples": 60, "action": "prevent"}
    if seed % 5 == 2 and seed % 3:
        settings["market"]["pricing"] = "uniform"
        settings["feeder"] |= {"phases": 3, "zero_sequence_ratio": 4}
        return {"grid": {"buy_price": 0.2}} | settings
    return with_outages(settings, seed)


@pytest.mark.parametrize("seed", seeds(1, 56, in_ci=6))
def test_a_copy_of_a_model_ends_as_an_unbroken_run_does(seed, duplicate):
    scenario = load_scenario(busy_tables(seed))
    model = MicrogridModel(scenario)
    for _ in range(seed % 4):
        model.step()
    model.view("spare")
    twin, expected = duplicate(model), run(scenario)
    assert_same(finished(twin), expected)
    assert model.interval == seed % 4
    assert_same(finished(model), expected)
    assert twin.steps == model.steps
    assert twin.total_cost == model.total_cost
    assert len(twin.datacollector.get_model_vars_dataframe()) == 6


def test_a_copy_of_an_environment_sells_only_what_its_battery_holds(duplicate):
    from mgcc.runs.rl.agent_env import AgentEnv
    from mgcc.runs.rl.market_env import MarketEnv

    lossless = {"soc": 0.5, "charge_efficiency": 1, "discharge_efficiency": 1}
    settings = tables(steps=8, grid={"buy_price": [0.1 * k for k in range(1, 9)]})
    settings["time"]["step_minutes"] = 60
    env = AgentEnv(MarketEnv(settings | {"storage": [battery(**lossless)]}, ["battery"]))
    env.reset(seed=1)
    env.step(np.zeros(1, np.float32))
    for each in (duplicate(env), env):
        sold_kw = [each.step(np.full(1, 0.5, np.float32))[4]["p_kw"] for _ in range(4)]
        assert sold_kw == pytest.approx([2.5, 2.5, 0, 0])


@pytest.mark.slow
@pytest.mark.on_each_python
def test_results_fresh_or_saved_survive_a_copy(tmp_path, duplicate):
    # Results need nothing of the policy, which pickle could not store.
    results = run(busy_tables(1), {"learner": lambda view: view.truthful})
    assert_same(duplicate(results), results)
    assert duplicate(results).report() == results.report()
    results.save(tmp_path / "out", report=False)
    saved = load_results(tmp_path / "out")
    assert_same(duplicate(saved), saved)


SCRIPT = """\
from mgcc.market import occam
from steps import STEP


class Climber:
    price = 0.1

    def bid(self, view):
        self.price += STEP
        return view.truthful.replace(b=self.price)


def rule(book):
    return occam(book)
"""


@pytest.mark.slow
@pytest.mark.on_each_python
def test_a_model_with_scripts_goes_on_in_another_process(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(SCRIPT)
    (tmp_path / "steps.py").write_text("STEP = 0.01\n")
    monkeypatch.chdir(tmp_path)
    unit = source("unit", 10, policy="mine.py:Climber")
    settings = tables("mine.py:rule", steps=4, source=[unit], load=[load(5)])
    model = MicrogridModel(settings)
    model.step()
    MicrogridModel(settings)  # a later run of the same script takes the name of its module
    (tmp_path / "model.pickle").write_bytes(pickle.dumps(model))
    program = (
        "import pickle, sys; model = pickle.load(open(sys.argv[1], 'rb'))\n"
        "while model.running: model.step(); print(model.price)"
    )
    command = [sys.executable, "-c", program, tmp_path / "model.pickle"]
    prices = subprocess.check_output(command, cwd=tmp_path.parent, text=True).split()
    assert list(map(float, prices)) == pytest.approx([0.12, 0.13, 0.14])


def test_a_model_with_remote_agents_is_refused(duplicate):
    remote = {"endpoint": "tcp://127.0.0.1:*"}
    model = MicrogridModel(tables(source=[source("unit", 10, policy="remote")], remote=remote))
    try:
        with pytest.raises(TypeError, match="remote agents cannot be copied"):
            duplicate(model)
    finally:
        model.close()
