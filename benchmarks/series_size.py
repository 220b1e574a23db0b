"""Time and memory of `mgcc series` on years of one-minute values, beside the file's size."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

WRITE = """
import sys, numpy as np, pandas as pd
count = int(sys.argv[2]) * 525_600
times = pd.date_range("2015-01-01", periods=count, freq="min", tz="Europe/Berlin")
values = np.random.default_rng(0).uniform(0, 9000, len(times)).round(1)
pd.DataFrame({"Zeit": times.tz_localize(None), "Last [W]": values}).to_csv(
    sys.argv[1], index=False, sep=";", decimal=","
)
"""

print("years  file, MB  seconds  peak memory, MB")
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "series.csv"
    for years in (1, 3, 10):
        subprocess.run([sys.executable, "-c", WRITE, path, str(years)], check=True)
        command = [sys.executable, "-m", "mgcc.runs.cli", "series", path, "--zone=Europe/Berlin"]
        began = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
        seconds, size_mb = time.perf_counter() - began, path.stat().st_size / 1e6
        assert status == 0
        print(f"{years:5}{size_mb:10.0f}{seconds:9.1f}{usage.ru_maxrss / 1000:17.0f}")
