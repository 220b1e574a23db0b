"""Times a study of `real_studies.py`, with whichever release of mgcc is installed here."""

import json
import logging
import resource
import sys
import time

from mgcc.runs import load_scenario, run

logging.disable(logging.WARNING)
study, warm_up = json.load(sys.stdin)
run(load_scenario(*warm_up))  # this compiles, and trains the tree
scenario = load_scenario(*study)
wall, cpu = time.perf_counter(), time.process_time()
results = run(scenario)
measured = {
    "wall_s": time.perf_counter() - wall,
    "cpu_s": time.process_time() - cpu,
    "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000,
    "steps": len(results.intervals),
    "redispatched": int((results.intervals["status"] == "redispatched").sum()),
}
print(json.dumps(measured | {name: results.summary[name] for name in ("total_cost", "missed_kwh")}))
