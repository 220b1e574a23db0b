"""The wall-clock and CPU time of a run as it is, and when BLAS may use two threads."""

import json
import os
import tempfile

from support.processes import mgcc, python

RUN = """
import json, sys, time
from mgcc.runs import load_scenario, run
scenario = load_scenario(*json.loads(sys.argv[1]))
run(scenario)
wall, cpu = time.perf_counter(), time.process_time()
run(scenario)
print(time.perf_counter() - wall, time.process_time() - cpu)
"""
NO_SECURITY = {"security.enabled": False}
PRICES = {"values": [0.005, 0.2, 0.03, 0.15], "step_minutes": 360, "repeat": True}


def seconds(case, threads):
    os.environ["OPENBLAS_NUM_THREADS"] = threads
    return tuple(map(float, python("-c", RUN, json.dumps(case)).output.split()))


with tempfile.TemporaryDirectory() as folder:
    mgcc("init", "--from", "1-LV-rural1--2-sw", rural := f"{folder}/rural")
    cases = {
        "lv-market": ("lv-market", {"time.days": 7} | NO_SECURITY),
        "SimBench": (rural, {"grid.buy_price": PRICES, "grid.sell_price": None} | NO_SECURITY),
    }
    for name, case in cases.items():
        rounds = [[seconds(case, threads) for threads in ("", "2")] for _ in range(3)]
        for label, times in zip(
            ("as it is", "two threads"), zip(*rounds, strict=True), strict=True
        ):
            wall_s, cpu_s = min(times)
            print(f"{name:10} {label:12}{wall_s:6.2f} s, CPU {cpu_s:6.2f} s")
