"""The first run, in which the solvers are compiled: telling the user, and making it shorter."""

import atexit
import gc
import logging
import multiprocessing
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache

from numba.core import config, event

from mgcc.grid.kernel_cache import kernel_folder

_log = logging.getLogger(__name__)
_USUAL_KERNELS = 100  # that the default scenario leaves to the first process
_SECOND_PROCESS = "mgcc.agents.compile_ahead"


@cache
def prepare_kernels() -> None:
    """Say so if compiling lies ahead, and if it will have to be done again next time."""
    folders = [kernel_folder(package) for package in ("mgcc.grid", "mgcc.market")]
    event.register("numba:compile", _CollectorPause())  # type: ignore[no-untyped-call]
    if getattr(config, "DISABLE_JIT", False) or any(any(own.rglob("*.nbi")) for own in folders):
        return
    if all(own.is_dir() and os.access(own, os.W_OK) for own in folders):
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


class _CollectorPause(event.Listener):
    """The compiler makes millions of objects, and searching them for garbage took an eighth."""

    def __init__(self) -> None:
        self._depth, self._was_on = 0, False

    def on_start(self, started: event.Event) -> None:
        if self._depth == 0:
            self._was_on = gc.isenabled()
            gc.disable()
        self._depth += 1

    def on_end(self, ended: event.Event) -> None:
        self._depth -= 1
        if self._depth == 0 and self._was_on:
            gc.enable()


class _KernelCounter(event.Listener):
    def __init__(self, report: Callable[[int, int], None]) -> None:
        self._report, self._count = report, 0

    def on_start(self, started: event.Event) -> None:
        pass

    def on_end(self, ended: event.Event) -> None:
        if (ended.data["dispatcher"].py_func.__module__ or "").startswith("mgcc."):
            self._count += 1
            self._report(self._count, max(_USUAL_KERNELS, self._count + 1))


def counting_kernels(report: Callable[[int, int], None]) -> AbstractContextManager[object]:
    """Within it, `report` is told how many kernels have been compiled, and of about how many."""
    listening: AbstractContextManager[object] = event.install_listener(
        "numba:compile", _KernelCounter(report)
    )
    return listening
