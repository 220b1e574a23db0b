"""Array types of the physics code."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = NDArray[Any]


def records(fields: list[tuple[str, str]]) -> np.dtype[Any]:
    """A structured type whose fields read as attributes, with numba's compiler off as well."""
    return np.dtype((np.record, fields))
