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
import mgcc.grid

def total(pair):
    return (pair[0][1:] + 1.0).sum()

def tail(pair):
    return pair[0][1:]

space = vars(sys.modules["mgcc.grid.arrays"])
total, tail = (njit(type(own)(own.__code__, space)) for own in (total, tail))
values = np.arange(4.0)
total((values, 1))
runtime.memsys_enable_stats()
held = sys.getrefcount(values)
totals = {total((values, 1)) for _ in range(10)}
stats = rtsys.get_allocation_stats()
print(*totals, stats.mi_alloc, stats.mi_free, sys.getrefcount(values) - held)
view = tail((values, 1))
del values
print(*view)
"""


@pytest.mark.skipif(config.DISABLE_JIT, reason="nothing is compiled")
def test_only_what_a_kernel_makes_is_counted():
    lines = subprocess.check_output([sys.executable, "-c", COUNT], text=True).splitlines()
    assert lines == ["9.0 10 10 0", "1.0 2.0 3.0"]
