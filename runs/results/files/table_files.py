"""The tables of a run as CSV or Parquet files that grow a piece at a time."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from mgcc.runs.errors import require_extra
from mgcc.runs.results.files.csv_files import read_table, write_table


class TableFiles:
    def __init__(self, folder: Path, parquet: bool) -> None:
        if parquet:
            require_extra("data", "pyarrow")
        self._folder, self._parquet = folder, parquet
        self._writers: dict[str, Any] = {}

    def append(self, name: str, table: pd.DataFrame) -> None:
        if not self._parquet:
            write_table(table, self._folder / f"{name}.csv", append=True)
            return
        import pyarrow as pa
        import pyarrow.parquet as pq

        # A column of text with no rows would have no type.
        texts = table.columns.difference(table.select_dtypes(["number", "datetimetz"]).columns)
        columns = {
            key: pa.array(table[key], pa.string() if key in texts else None) for key in table
        }
        piece = pa.table(columns)
        if name not in self._writers:
            path = self._folder / f"{name}.parquet"
            self._writers[name] = pq.ParquetWriter(path, piece.schema, compression="zstd")
        self._writers[name].write_table(piece)

    def close(self) -> None:
        while self._writers:
            self._writers.popitem()[1].close()

    def abandon(self) -> None:
        """After an error, which another one must not hide."""
        while self._writers:
            with suppress(OSError):
                self.close()


def table_path(folder: Path, name: str) -> Path:
    path = folder / f"{name}.parquet"
    return path if path.exists() else folder / f"{name}.csv"


def load_table(path: Path, zone: str) -> pd.DataFrame:
    if path.suffix == ".csv":
        return read_table(path, zone)
    require_extra("data", "pyarrow")
    table = pd.read_parquet(path)
    if "time" in table:
        table["time"] = table["time"].dt.tz_convert(zone).dt.as_unit("s")
    return table
