"""Run a market here, and the turbine's policy in another process. In two terminals that is:

mgcc run --set source.turbine.policy=remote
mgcc agent tcp://127.0.0.1:5555 --name turbine --policy examples/markup.py:markup
"""

import subprocess
import sys
from pathlib import Path

from mgcc.runs import MicrogridModel

model = MicrogridModel(
    "lv-market", {"turbine": "remote"}, **{"remote.endpoint": "tcp://127.0.0.1:*"}
)
options = ["--name", "turbine", "--policy", f"{Path(__file__).with_name('markup.py')}:markup"]
with subprocess.Popen([sys.executable, "-m", "mgcc.runs.cli", "agent", model.endpoint, *options]):
    while model.running:
        model.step()
print(f"total cost {model.total_cost:.2f}")
