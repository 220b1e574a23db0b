"""Telling the user when the solvers have to be compiled."""

import logging
import os
from functools import cache

from numba.core import config

from mgcc.grid.kernel_cache import kernel_folder

_log = logging.getLogger(__name__)


@cache
def prepare_kernels() -> None:
    """Say so if compiling lies ahead, and if it will have to be done again next time."""
    folders = [kernel_folder(package) for package in ("mgcc.grid", "mgcc.market")]
    if getattr(config, "DISABLE_JIT", False) or any(any(own.rglob("*.nbi")) for own in folders):
        return
    if all(own.is_dir() and os.access(own, os.W_OK) for own in folders):
        _log.info("Compiling the solvers; this happens once and takes about a minute")
    else:
        _log.warning(
            "compiling the solvers takes about a minute, and they cannot be kept; set "
            "MGCC_CACHE_DIR to a writable folder"
        )
