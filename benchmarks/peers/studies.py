"""Times the studies of `real_studies.py`, with whichever release of mgcc is installed here."""

import json
import logging
import sys
import time

import numpy as np

from mgcc.runs import MicrogridModel, load_scenario, run

logging.disable(logging.WARNING)
source, overrides = json.load(sys.stdin)
scenario = load_scenario(source, overrides)
status = run(scenario).intervals["status"]  # this also compiles, and trains the tree
redispatched = (status == "redispatched").to_numpy()
model, times = MicrogridModel(scenario, collect=False), [time.process_time()]
while model.running:
    model.step()
    times.append(time.process_time())
seconds = np.diff(times)
print(seconds.mean(), np.median(seconds[redispatched]) if redispatched.any() else "nan")
