"""The tree on the intervals of real runs, and the audit that checks it there."""

import math
import os
import signal

import pandas as pd
import pytest

from mgcc.agents.participants import security
from mgcc.grid.security.features import FEATURES, QUICK_FEATURES
from mgcc.grid.security.reasons import Reason
from mgcc.grid.security.training import Errors, Leaf, TrainedTree
from mgcc.grid.security.tree import Node, Tree
from mgcc.runs import load_scenario, resume, run
from mgcc.runs.cli.run_summary import describe_run
from mgcc.runs.results import recorded
from mgcc.runs.simulation.streaming import stream
from support.battery_microgrids import battery_microgrid
from support.scenarios import battery, chain, load, tables
from support.seeds import in_tiers

GRID = {"buy_price": 0.2}


@pytest.mark.parametrize("count", [1, 5, 20])
def test_the_tree_itself_flags_batteries_that_are_all_empty(count):
    limits = {"charge_kw": 100 / count, "discharge_kw": 100 / count}
    stores = [battery(f"b{i}", soc=0, energy_value=0.1, **limits) for i in range(count)]
    settings = tables(
        steps=96, grid=GRID, security={"samples": 300}, storage=stores, load=[load(20)]
    )
    intervals = run(settings).intervals
    assert (intervals.tree_risk >= 0.5).all()
    assert set(intervals.reason) == {"step too large; low frequency"}
    assert intervals.simulated_insecure.count() < 30


@pytest.mark.parametrize(
    ("seed", "batteries", "days", "samples"),
    in_tiers([(0, 5, 4, 3000), *((1, n, 28, 15000) for n in (10, 1, 50))], 0, in_ci=2),
)
def test_verdicts_on_a_random_microgrid_meet_the_target(seed, batteries, days, samples):
    scenario = load_scenario(
        battery_microgrid(seed, batteries, days), {"security.samples": samples}
    )
    usual = run(scenario).intervals
    verified = run(scenario.with_overrides({"security.verify": True}))
    truth = verified.intervals
    insecure, wrong = truth.simulated_insecure == 1, (usual.risk >= 0.5) != truth.simulated_insecure
    assert 0.05 < insecure.mean() < 0.95
    assert max(wrong.mean(), verified.summary["tree_run"]["global_error"]) <= 0.01
    assert wrong[insecure].mean() <= 0.005
    assert (usual.reason == truth.reason).mean() >= 0.98
    assert usual.audit.equals(truth.audit.replace("verify", ""))
    at_no_limit = (usual.max_loading < 0.95) & (usual.v_min_pu > 0.952) & (usual.v_max_pu < 1.048)
    assert (usual.audit != "")[at_no_limit].mean() < 0.2


@pytest.fixture
def blind_tree(monkeypatch):
    """It calls everything secure, and has seen every import up to 100 kW."""
    rest = len(QUICK_FEATURES) - 1
    leaf = Leaf([-1e12] * (rest + 1), [100.0, *[1e12] * rest], Reason.NONE)
    errors = Errors(10, 0.0, 0.0, 0.0, None)
    trained = TrainedTree(Tree((Node(20, 0),), FEATURES), {0: leaf}, errors)
    monkeypatch.setattr(security, "cached_tree", lambda *_: trained)


def with_loads(load_kw, **others):
    """A battery that carries 20 kW, and so fails beyond about 25 kW."""
    store = battery(capacity_kwh=1000, charge_kw=0, discharge_kw=20, energy_value=1.0)
    agents = {"storage": [store], "load": [load(load_kw)]}
    if "feeder" in others:
        agents = {kind: [own[0] | {"bus": "1"}] for kind, own in agents.items()}
    settings = {"grid": GRID, "security": {}} | agents | others
    return load_scenario(tables(steps=len(load_kw), **settings))


def test_a_tree_that_is_blind_from_the_start_is_overruled_throughout(blind_tree):
    scenario = with_loads([50] * 96)
    summary = run(scenario).summary
    assert summary["insecure_intervals"] == summary["tree_audit"]["corrected_misses"] == 96
    assert summary["tree_run"]["missed_alarm"] == 1
    text = describe_run(scenario, summary, None)
    assert "100.00% error" in text
    assert "the simulation's verdict is used in place of the tree's in 96" in text


def test_a_miss_in_the_sample_has_its_leaf_simulated_until_it_is_right_again(blind_tree):
    scenario = with_loads([10] * 40 + [50] * 60 + [10] * 140)
    results = run(scenario)
    audit, flagged = results.intervals.audit, results.intervals.risk >= 0.5
    found = flagged.idxmax()
    assert (audit[found], 40 <= found < 50) == ("sample", True)
    assert flagged.tolist() == [found <= interval < 100 for interval in range(240)]
    assert (audit[found:150] != "").all()
    assert set(audit[150:]) == {"", "sample"}
    assert results.summary["tree_run"]["global_error"] == 6 / 24
    assert "may be wrong in others" in describe_run(scenario, results.summary, None)


def test_what_lies_outside_the_training_is_simulated(blind_tree):
    intervals = run(with_loads([10] * 200 + [150, 10] * 20)).intervals
    assert set(intervals.audit[200::2]) <= {"outside", "sample"}
    assert intervals.risk[200:].tolist() == [1, 0] * 20


def test_every_interval_with_a_branch_out_is_simulated(blind_tree):
    feeder = chain(0.01, 0.01)
    feeder["line"][1]["name"] = "spur"
    outage = {"of": "spur", "start": "2025-06-02 12:00", "duration_h": 6}
    audit = run(with_loads([10] * 96, feeder=feeder, outage=[outage])).intervals.audit
    assert set(audit[48:72]) == {"outside", "sample"}
    assert "outside" not in {*audit[:48], *audit[72:]}


def test_an_interval_that_passes_with_a_cable_at_its_rating_is_simulated(blind_tree):
    feeder = chain(0.001, max_i_a=20)  # 13.9 kW
    audit = run(with_loads([10] * 48 + [13.5] * 48, feeder=feeder)).intervals.audit
    assert (set(audit[4:48]), set(audit[48:])) == ({"", "sample"}, {"doubt", "sample"})


def test_the_sample_is_seeded_and_spread_over_the_run(blind_tree):
    def sampled(**settings):
        audit = run(with_loads([10] * 400, security=settings)).intervals.audit
        return audit.index[audit == "sample"].tolist()

    assert [interval // 10 for interval in sampled(audit_share=0.1)] == list(range(40))
    assert sampled() == sampled() != sampled(seed=1)
    assert len(sampled()) == 24


def test_verifying_uses_the_simulation_and_still_reports_the_trees_own_error(blind_tree):
    results = run(with_loads([10] * 90 + [50] + [10] * 5, security={"verify": True}))
    assert results.summary["insecure_intervals"] == 1
    assert results.summary["tree_run"]["global_error"] == 1 / 96
    assert math.isclose(results.intervals.risk[90] - results.intervals.tree_risk[90], 1)


@pytest.mark.parametrize("stop", in_tiers([55, 120], 1))
def test_a_resumed_run_remembers_what_the_audit_found(blind_tree, stop, tmp_path, monkeypatch):
    def progress(done, _):
        if done == stop:
            os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(stream, "_REPORT_EVERY_S", 0)
    monkeypatch.setattr(recorded, "CHUNK_STEPS", 50)
    scenario = with_loads([10] * 40 + [50] * 60 + [10] * 140)
    with pytest.raises(KeyboardInterrupt):
        run(scenario, out=tmp_path, report=False, progress=progress)
    resumed, unbroken = resume(tmp_path), run(scenario)
    pd.testing.assert_frame_equal(resumed.intervals, unbroken.intervals)
    assert resumed.summary["tree_audit"] == unbroken.summary["tree_audit"]
