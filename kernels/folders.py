"""Where compiled kernels are kept.

There is a list of places. New kernels go to the first that can be written to, and those before it
are still read: an administrator may have filled the one within the installed package.
"""

import os
import shutil
import stat
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
import platformdirs

from mgcc.kernels.sources import digest, source_digest

_PACKAGE = Path(__file__).resolve().parent


@cache
def module_folders(module: str) -> list[Path]:
    """The folders for the module's kernels as its sources are now. New ones go to the last."""
    return [place / module.removeprefix("mgcc.") / source_digest(module) for place in _search()[0]]


def writable_place() -> Path | None:
    places, writable = _search()
    return places[-1] if writable else None


def has_kernels(module: str) -> bool:
    """Whether any kernel of the module has been kept since its sources last changed."""
    folders = filter(os.path.isdir, module_folders(module))  # it is False if access is denied
    return any(any(folder.rglob("*.nbi")) for folder in folders)


def make_folder(module: str) -> Path:
    """The folder for the module's new kernels. Those of its earlier sources are removed."""
    folder = module_folders(module)[-1]
    folder.mkdir(parents=True, exist_ok=True)
    for other in folder.parent.iterdir():
        if other != folder:
            shutil.rmtree(other, ignore_errors=True)
    return folder


@cache
def _search() -> tuple[list[Path], bool]:
    """The places up to the first that can be written to, and whether there is such a one."""
    places = []
    for place in _places():
        places.append(place)
        with suppress(OSError):
            # `tempfile` would try for ever where Windows denies access.
            probe = place / f"probe-{uuid.uuid4().hex}"
            probe.mkdir(parents=True)
            probe.rmdir()
            return places, True
    return places, False


def _places() -> Iterator[Path]:
    # Several installations can share a folder, and must not clear each other's kernels.
    installation = f"mgcc-{digest(str(_PACKAGE))}"
    if chosen := getattr(numba.config, "CACHE_DIR", ""):
        yield Path(chosen, installation).absolute()
    yield _PACKAGE / "__pycache__" / "compiled"
    if chosen := os.environ.get("MGCC_CACHE_DIR", ""):
        yield Path(chosen, "kernels", installation).absolute()
    with suppress(OSError, RuntimeError):  # the user may have no home
        if (users := platformdirs.user_cache_path("mgcc")).is_absolute():
            yield users / "kernels" / installation
    with suppress(OSError):
        if private := _private_temporary_folder():
            yield private / installation


def _private_temporary_folder() -> Path | None:
    """Loading a kernel runs it, so nobody else may be able to put one there."""
    if sys.platform == "win32":  # each user has a temporary folder of their own
        return Path(tempfile.gettempdir(), "mgcc-kernels")
    folder = Path(tempfile.gettempdir(), f"mgcc-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    closed = stat.S_ISDIR(status.st_mode) and not status.st_mode & 0o077
    return folder if closed and status.st_uid == os.getuid() else None
