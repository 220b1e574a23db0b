"""Care for numba's cache of compiled code."""

import contextlib
import logging
import os
from functools import cache
from pathlib import Path

import mgcc.agents
import mgcc.grid
import mgcc.market

_log = logging.getLogger(__name__)


@cache
def prepare_kernels() -> None:
    """Drop compiled code that is older than its sources, and say if compiling lies ahead.

    numba notices a change only in the file of the function itself, not in those of the functions
    that it calls, so after an update in place it would go on running the old code.
    """
    grid, market, agents = (Path(p.__path__[0]) for p in (mgcc.grid, mgcc.market, mgcc.agents))
    newest = {f: max(path.stat().st_mtime for path in f.rglob("*.py")) for f in (grid, market)}
    newest[agents] = max(*newest.values(), *(path.stat().st_mtime for path in agents.rglob("*.py")))
    compiled = 0
    for folder, changed in newest.items():
        for index in folder.rglob("*.nbi"):
            with contextlib.suppress(OSError):
                if index.stat().st_mtime < changed:
                    index.unlink()
                else:
                    compiled += 1
    cached_here = os.access(grid, os.W_OK) and "NUMBA_CACHE_DIR" not in os.environ
    if cached_here and not compiled:
        _log.info("Compiling the solvers; this happens once and takes about a minute")
