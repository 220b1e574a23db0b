"""Time and memory of `mgcc series` on years of one-minute values, beside the file's size."""

import tempfile
from pathlib import Path

from support.processes import mgcc, python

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
        python("-c", WRITE, path, str(years))
        _, seconds, peak_mb = mgcc("series", path, "--zone=Europe/Berlin")
        print(f"{years:5}{path.stat().st_size / 1e6:10.0f}{seconds:9.1f}{peak_mb:17.0f}")
