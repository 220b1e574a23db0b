"""Finding the largest of many numbers, several at a time.

The compiler does that for integers but not for floats. Floats above zero are in the same order as
their bits, and the bits of those below zero are a negative integer.
"""

import numpy as np

from mgcc.kernels import kernel


@kernel
def bits_of(value: float) -> int:
    return int(np.float64(value).view(np.int64))


@kernel
def float_of(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))
