"""The time of a step and the memory of a whole run, as the number of agents grows."""

import json
import tempfile
from pathlib import Path

import tomli_w

from support.feeders import town
from support.processes import mgcc

print("agents  buses  ms a step  whole run, s  peak memory, MB")
with tempfile.TemporaryDirectory() as folder:
    for agents, buses in ((1000, 300), (1000, 3000), (10_000, 3000)):
        path = Path(folder) / "town.toml"
        path.write_text(tomli_w.dumps(town(agents, buses)))
        runs = [mgcc("run", path, "--json") for _ in range(3)]
        summaries = [json.loads(run.output) for run in runs]
        assert not summaries[0]["diverged_intervals"]
        step_ms = 1e3 * min(own["seconds"] / own["intervals"] for own in summaries)
        seconds, peak_mb = min(run.seconds for run in runs), max(run.peak_mb for run in runs)
        print(f"{agents:6}{buses:7}{step_ms:11.1f}{seconds:14.1f}{peak_mb:17.0f}", flush=True)
