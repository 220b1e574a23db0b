"""Kernels are the functions that numba compiles. All that we ask of numba for them is here."""

from mgcc.kernels.decorator import kernel
from mgcc.kernels.pinning import pinned

__all__ = ["kernel", "pinned"]
