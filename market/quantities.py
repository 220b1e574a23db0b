"""Array types of the market code, and the one tolerance for power."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Counts = NDArray[np.int64]
Records = NDArray[Any]
Record = Any  # one element of `Records`; its fields are attributes

# Less than this is a rounding residue: it is not traded and never sets a price.
TOLERANCE_KW = 1e-8

# To start a count with. numba compiles a function again for each literal that it is passed.
EMPTY = cast(int, np.int64(0))

_SMALL_BYTES = 30_000


def record_type(**fields: str) -> np.dtype[Any]:
    """A structured type whose fields read as attributes, both compiled and in plain Python."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


def field_getter(dtype: np.dtype[Any], *names: str) -> Callable[[Any], tuple[Any, ...]]:
    """What picks these fields from `records.item(row)`. A record's own lookup is far slower."""
    return itemgetter(*map((dtype.names or ()).index, names))


def copy_of(array: Records) -> Records:
    """The same as `array.copy()`, which for records goes field by field and is far slower."""
    if array.dtype.names is None:
        return array.copy()
    if array.nbytes > _SMALL_BYTES:  # This is slower to set up, but copies only once.
        return array.view((np.void, array.itemsize)).copy().view(array.dtype)
    return np.ndarray(array.shape, array.dtype, bytearray(array.tobytes()))


def repeated(array: Records, times: int) -> Records:
    """That many copies of a one-dimensional array, as the rows of a new one."""
    copies = np.frombuffer(bytearray(array.tobytes()) * times, array.dtype)
    return copies.reshape(times, len(array))
