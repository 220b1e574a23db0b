"""Other threads go on while SCIP solves, as a Dask worker's heartbeat must."""

import os
import signal
import threading

import numpy as np
import pytest
from pyscipopt import Model, quicksum

from mgcc.market.formulation import dispatch_model
from mgcc.market.formulation.dispatch_model import new_model
from mgcc.market.formulation.solving import optimize
from support.scenarios import load, of, simulate, source


def market_split(time_limit_s):
    """A small problem that branch and bound needs hours for."""
    model, weights = (
        new_model(time_limit_s, 0),
        np.random.default_rng(0).integers(100, size=(6, 50)),
    )
    chosen = [model.addVar(vtype="B") for _ in range(50)]
    for row in weights.tolist():
        model.addCons(quicksum(w * x for w, x in zip(row, chosen, strict=True)) == sum(row) // 2)
    return model


def test_another_thread_runs_during_a_solve_and_its_ctrl_c_is_not_lost():
    model, stages, done = market_split(0.5), set(), threading.Event()

    def watch():
        while not done.wait(0.005):
            if model.getStageName() == "SOLVING" and model.getStatus() == "unknown":
                stages.add("SOLVING")
                os.kill(os.getpid(), signal.SIGINT)
                return

    (watcher := threading.Thread(target=watch)).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            optimize(model)
    finally:
        done.set()
        watcher.join()
    assert (stages, model.getStatus()) == ({"SOLVING"}, "timelimit")


def test_a_failure_of_the_solver_gives_a_schedule_with_a_gap_or_a_clear_error(monkeypatch):
    class Failing(Model):
        def optimizeNogil(self):
            raise Exception("SCIP: error in LP solver!")

    monkeypatch.setattr(dispatch_model, "Model", Failing)
    agents = {"source": [source("unit", 20, 0.2, -0.001)], "load": [load(10)]}
    results = simulate("exact", **agents)
    assert (of(results, "unit"), results.summary["unproven_intervals"]) == ([10], 1)
    with pytest.raises(ValueError, match=r"market\.clearing: the solver failed"):
        simulate("horizon", **agents)
