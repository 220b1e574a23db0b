"""What a run has recorded so far, a file for each chunk, from which it can be taken up again."""

import logging
import math
import zipfile
import zlib
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np

from mgcc.runs.results.history import History
from mgcc.runs.results.recorded import Recorded

_log = logging.getLogger(__name__)
_DAMAGED = (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error)


class Journal:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _path(self, index: int) -> Path:
        return self._folder / f"chunk-{index:07}.npz"

    @property
    def empty(self) -> bool:
        return not self._path(0).exists()

    def forget(self, first: int = 0) -> None:
        """The chunks from this one on."""
        for path in sorted(self._folder.glob("chunk-*.npz"), reverse=True):
            if path >= self._path(first):
                path.unlink()

    def write(self, chunk: History) -> None:
        """In place of any shorter state of the same chunk."""
        arrays = {"seconds": np.array(chunk.seconds)}
        for name, array in chunk.recorded._asdict().items():
            if array.dtype == object:
                arrays[f"{name}-shapes"] = np.array([row.shape for row in array])
                array = np.concatenate([row.ravel() for row in array])
            arrays[name] = array
        index, draft = chunk.first // chunk.recorded.chunk_steps, self._folder / "chunk.tmp"
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)
        draft.replace(self._path(index))

    def read(self, index: int) -> tuple[Recorded, float]:
        """A chunk, and the seconds that the run had taken by its end."""
        with self._path(index).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            parts = (_ragged(arrays[n], arrays.get(f"{n}-shapes")) for n in Recorded._fields)
            return Recorded._make(parts), float(arrays["seconds"])

    def to_replay(self) -> Iterator[tuple[Recorded, float]]:
        """Up to the last interval that a new clearing rule would clear just as the old one did."""
        last, rows = 0, 0
        for index in count():
            try:
                recorded, _ = self.read(index)
            except _DAMAGED:
                if self._path(index).exists():
                    _log.warning("%s is damaged, so the run goes on from there", self._path(index))
                break
            if len(fresh := np.flatnonzero(recorded.column("afresh"))):
                last, rows = index, int(fresh[-1])
            if recorded.steps < recorded.chunk_steps:
                break
        self.forget(last + 1)
        yield from map(self.read, range(last))
        if rows:
            recorded, seconds = self.read(last)
            yield recorded.rows(slice(rows)), seconds


def _ragged(values: np.ndarray, shapes: np.ndarray | None) -> np.ndarray:
    if shapes is None:
        # A stored type of record comes back as a plain one, whose fields are no attributes.
        return values.view((np.record, values.dtype)) if values.dtype.names else values
    rows, start = np.empty(len(shapes), object), 0
    for row, shape in enumerate(shapes.tolist()):
        rows[row] = values[start : start + math.prod(shape)].reshape(shape)
        start += rows[row].size
    return rows
