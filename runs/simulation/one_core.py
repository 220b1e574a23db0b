"""A run keeps its linear algebra to one thread.

Our matrices are small, so a second thread saves little: at most a tenth of a week's run on a
SimBench grid. But after each product the idle threads of BLAS spin for a while, which can nearly
double the CPU time of a run, and slows the runs beside it.
"""

import os
import threading
from functools import cache
from importlib import import_module
from typing import Any

from threadpoolctl import ThreadpoolController

_USERS_CHOICES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


class _OneCore:
    """A `with` block in which BLAS has one thread. The limit holds for the whole process.

    Blocks may be nested, or overlap in several threads. The last to end restores what was there.
    """

    def __init__(self) -> None:
        self._lock, self._blocks = threading.Lock(), 0
        self._usual: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._blocks:
                self._usual = [(library, library.num_threads) for library in _libraries()]
                for library, _ in self._usual:
                    library.set_num_threads(1)
            self._blocks += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._blocks -= 1
            if not self._blocks:
                for library, threads in self._usual:
                    library.set_num_threads(threads)


@cache
def _libraries() -> list[Any]:
    if any(os.environ.get(name) for name in _USERS_CHOICES):
        return []
    import_module("scipy.linalg")  # it brings a BLAS of its own, which is found only once loaded
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


one_core = _OneCore()
