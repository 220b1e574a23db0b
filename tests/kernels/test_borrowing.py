"""A kernel that borrows its arrays neither keeps nor frees them, and frees what it makes."""

import subprocess
import sys

import pytest
from numba import config

COUNT = """
import sys
import numpy as np
from numba import njit
from numba.core.runtime import _nrt_python as runtime, rtsys
from mgcc.kernels.borrowing import borrowing_options

def total(pair):
    return (pair[0][1:] + 1.0).sum()

def tail(pair):
    return pair[0][1:]

others_total = njit(total)
total, tail = map(njit(**borrowing_options()), (total, tail))
values = np.arange(4.0)
total((values, 1)), others_total((values, 1))
runtime.memsys_enable_stats()
held = sys.getrefcount(values)
totals = {total((values, 1)) for _ in range(10)}
stats = rtsys.get_allocation_stats()
print(*totals, stats.mi_alloc, stats.mi_free, sys.getrefcount(values) - held)
others_total((values, 1))
print(rtsys.get_allocation_stats().mi_alloc - stats.mi_alloc)
view = tail((values, 1))
del values
print(*view)
"""


@pytest.mark.skipif(config.DISABLE_JIT, reason="nothing is compiled")
def test_only_what_a_kernel_makes_is_counted_and_other_packages_count_as_ever():
    lines = subprocess.check_output([sys.executable, "-c", COUNT], text=True).splitlines()
    assert lines == ["9.0 10 10 0", "2", "1.0 2.0 3.0"]
