"""The MV island's nine scenarios by its nine weightings: `salhe` against an independent search.

It also says what droop control alone loses, and fails if any run is more than 0.001 from the best.
"""

import argparse
import sys
import time
from itertools import product
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from mgcc.runs import load_scenario, run
from support.oracle.mv_island import best_fitness

TOLERANCE = 0.001

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
seeds = parser.parse_args().seeds

print("Scenario, weights, best fitness, salhe's worst miss, droop's extra cost and emissions")
misses, wall_s, cpu_s = [], 0.0, 0.0
for scenario, weights in product(range(1, 10), repeat=2):
    preset, best = f"scenario-{scenario},weights-{weights}", best_fitness(scenario, weights)
    wall_s, cpu_s = wall_s - time.perf_counter(), cpu_s - time.process_time()
    found = [
        run(load_scenario("mv-island", {"preset": preset, "seed": seed})).summary["salhe"]
        for seed in seeds
    ]
    wall_s, cpu_s = wall_s + time.perf_counter(), cpu_s + time.process_time()
    misses.append(max((best - figures["fitness"] for figures in found), key=abs))
    gains = f"{found[0]['cost_gain']:4.0%} {found[0]['emission_gain']:4.0%}"
    print(f"{scenario} {weights} {best:.5f} {misses[-1]:8.5f} {gains}", flush=True)

runs, worst = len(misses) * len(seeds), max(misses, key=abs)
print(f"The worst of {runs} runs misses by {worst:.5f}.")
print(f"A run takes {wall_s / runs:.1f} s, and {cpu_s / runs:.1f} s of CPU.")
sys.exit(int(abs(worst) > TOLERANCE))
