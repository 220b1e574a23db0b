"""PyPSA with SCIP: a day of unit commitment with quadratic costs, on one bus."""

import json
import logging
import sys
import time

import numpy as np
import pypsa

HOURS = 0.25
case = json.load(sys.stdin)


def solve():
    net = pypsa.Network()
    net.set_snapshots(range(96))
    net.snapshot_weightings = net.snapshot_weightings * HOURS
    net.add("Bus", "bus")
    net.add("Load", "homes", bus="bus", p_set=case["load_kw"])
    net.add("Generator", "grid", bus="bus", p_nom=400, p_min_pu=-1, marginal_cost=case["price"])
    for unit in case["sources"]:
        net.add(
            "Generator",
            unit["name"],
            bus="bus",
            committable=True,
            up_time_before=0,
            p_nom=unit["p_max_kw"],
            p_min_pu=unit["p_min_kw"] / unit["p_max_kw"],
            p_max_pu=np.array(unit["available"]),
            marginal_cost_quadratic=unit["a"],
            marginal_cost=unit["b"],
            stand_by_cost=unit["c"],
            start_up_cost=unit["start_cost"],
        )
    began = time.perf_counter()
    _, condition = net.optimize(solver_name="scip")
    assert condition == "optimal", condition
    return time.perf_counter() - began, net.objective


logging.disable(logging.WARNING)
seconds, cost = min(solve() for _ in range(2))
print(json.dumps({"seconds": seconds, "cost": cost}))
