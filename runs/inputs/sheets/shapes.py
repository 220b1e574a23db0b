"""A cell's shape is its text with every digit as 0. A column has few, and each is judged once."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mgcc.grid.arrays import Indices
from mgcc.runs.inputs.sheets.cells import Cells

_ZEROS = str.maketrans("123456789", "0" * 9)
_CHUNK = 100_000


def shape_of(cell: str) -> str:
    return cell.translate(_ZEROS)


def by_shape(cells: Cells) -> Iterator[tuple[str, Indices]]:
    """Each shape with the rows that have it, in portions that keep temporary arrays small."""
    for first in range(0, len(cells), _CHUNK):
        shapes = "\0".join(cells[first : first + _CHUNK]).translate(_ZEROS).split("\0")
        codes, distinct = pd.factorize(np.array(shapes, object))
        order = np.argsort(codes, kind="stable")
        groups = np.split(first + order, np.cumsum(np.bincount(codes))[:-1])
        yield from zip(distinct, groups, strict=True)
