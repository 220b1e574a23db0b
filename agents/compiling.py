"""The first run, in which the solvers are compiled: telling the user, and making it shorter."""

import atexit
import itertools
import logging
import multiprocessing
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache

import numba

from mgcc.kernels.events import watching_the_compiler
from mgcc.kernels.folders import has_kernels, writable_place

_log = logging.getLogger(__name__)
_USUAL_KERNELS = 100  # that the default scenario leaves to the first process
_ALWAYS_COMPILED = ("mgcc.grid.flow.newton", "mgcc.market.billing.settlement")
_SECOND_PROCESS = "mgcc.agents.compile_ahead"


@cache
def prepare_kernels() -> None:
    """Say so if compiling lies ahead, and if it will have to be done again next time."""
    kept = any(map(has_kernels, _ALWAYS_COMPILED))
    if kept or getattr(numba.config, "DISABLE_JIT", False):
        return
    if writable_place():
        _log.info("Compiling the solvers; this happens once and takes up to a minute")
        _start_second_process()
    else:
        _log.warning(
            "compiling the solvers takes about a minute, and they cannot be kept; set "
            "MGCC_CACHE_DIR to a writable folder"
        )


def _start_second_process() -> None:
    """Have a second core compile the kernels that a step needs last. It ends with this process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if (cores or 1) > 1 and multiprocessing.parent_process() is None:
        # With -P, no file in the user's folder is taken for a library.
        command, nothing = [sys.executable, "-P", "-m", _SECOND_PROCESS], subprocess.DEVNULL
        with suppress(OSError):
            process = subprocess.Popen(command, stdin=nothing, stdout=nothing, stderr=nothing)
            atexit.register(process.wait)
            atexit.register(process.kill)  # the last to be registered is the first to be called


def counting_kernels(report: Callable[[int, int], None]) -> AbstractContextManager[object]:
    """Within it, `report` is told how many kernels have been compiled, and of about how many."""
    counts = itertools.count(1)

    def count(function: Callable[..., object]) -> None:
        if (function.__module__ or "").startswith("mgcc."):
            done = next(counts)
            report(done, max(_USUAL_KERNELS, done + 1))

    return watching_the_compiler(ended=count)
