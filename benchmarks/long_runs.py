"""Time, memory and disk of `mgcc run --out` over one year and over ten."""

import tempfile
from pathlib import Path

from support.processes import mgcc

print("years  tables   seconds  peak memory, MB  results, MB")
for years, *options in ((1,), (10,), (1, "--parquet"), (10, "--parquet")):
    with tempfile.TemporaryDirectory() as out:
        days = f"time.days={365 * years}"
        _, seconds, peak_mb = mgcc("run", "lv-residential", "--set", days, "--out", out, *options)
        size_mb = sum(path.stat().st_size for path in Path(out).iterdir()) / 1e6
    tables = "Parquet" if options else "CSV"
    print(f"{years:5}  {tables:8}{seconds:8.0f}{peak_mb:17.0f}{size_mb:13.0f}", flush=True)
