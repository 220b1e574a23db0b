"""Where numba keeps our compiled kernels. Importing this module puts it into effect.

Left to itself, numba notices a change only in a kernel's own file, not in those of the kernels that
it calls, and fails at import if it finds no folder to write to. Here each package's kernels are
kept under a digest of all the sources that they can call, and a cache that fails costs only time.

`grid` and `market` may not import each other, so each has this file. A test keeps the two equal.
"""

import hashlib
import os
import pickle
import re
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import platformdirs
from filelock import FileLock
from numba.core import config

# These parts of numba have no annotations to check calls against.
_caching: Any = import_module("numba.core.caching")
_Dispatcher: Any = import_module("numba.core.dispatcher").Dispatcher
_IMPORTED_PACKAGE = re.compile(rb"^\s*(?:from|import) (mgcc\.\w+)", re.M)
_DIGEST = re.compile("[0-9a-f]{16}")
_MOST_WAIT_S = 5


@cache
def kernel_folder(package: str) -> Path:
    """The folder for a package such as `mgcc.grid`: the first that can be written to.

    If there is none, it is the one in the package, which its installer may have filled.
    """
    digest = _digest(b"".join(_sources(name) for name in _with_imports(package)))
    for place in _places(package):
        with suppress(OSError):
            (place / digest).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place / digest).close()
            for other in place.iterdir():
                if other.name != digest and _DIGEST.fullmatch(other.name):
                    shutil.rmtree(other, ignore_errors=True)
            return place / digest
    return _place_within(package) / digest


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _source_folder(package: str) -> Path:
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"{package} is not installed")
    return Path(spec.origin).parent


@cache
def _sources(package: str) -> bytes:
    paths = sorted(_source_folder(package).rglob("*.py"))
    return b"\n".join(path.read_bytes() for path in paths if path.is_file())


def _with_imports(package: str) -> list[str]:
    imported = {name.decode() for name in _IMPORTED_PACKAGE.findall(_sources(package))}
    return sorted({package, *imported})


def _place_within(package: str) -> Path:
    return _source_folder(package) / "__pycache__" / "kernels"


def _places(package: str) -> Iterator[Path]:
    # Several installations can share a folder, and must not clear each other's kernels.
    own = f"{package}-{_digest(os.fsencode(_source_folder(package)))}"
    if chosen := getattr(config, "CACHE_DIR", ""):
        yield Path(chosen, own).absolute()
    yield _place_within(package)
    if chosen := os.environ.get("MGCC_CACHE_DIR", ""):
        yield Path(chosen, "kernels", own).absolute()
    with suppress(OSError, RuntimeError):  # the user may have no home
        if (users := platformdirs.user_cache_path("mgcc")).is_absolute():
            yield users / "kernels" / own
    with suppress(OSError):
        if private := _private_temporary_folder():
            yield private / own


def _private_temporary_folder() -> Path | None:
    """Loading a kernel runs it, so nobody else may be able to put one there."""
    if sys.platform == "win32":  # each user has a temporary folder of their own
        return Path(tempfile.gettempdir(), "mgcc-kernels")
    folder = Path(tempfile.gettempdir(), f"mgcc-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    closed = stat.S_ISDIR(status.st_mode) and not status.st_mode & 0o077
    return folder if closed and status.st_uid == os.getuid() else None


class _Locator:
    """Tells numba where one kernel is kept."""

    def __init__(self, function: Any) -> None:
        top, package, *inner = function.__module__.split(".")
        self._folder = kernel_folder(f"{top}.{package}").joinpath(*inner[:-1])
        self._py_file, self._line = function.__code__.co_filename, function.__code__.co_firstlineno

    def get_cache_path(self) -> str:
        return str(self._folder)

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> str:
        """The file may have been edited since the digest of its package was taken."""
        return _digest(Path(self._py_file).read_bytes())

    def get_disambiguator(self) -> str:
        return str(self._line)


class _Storage(_caching.CompileResultCacheImpl):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        self._locator: Any = _Locator(function)
        self._lineno = function.__code__.co_firstlineno
        name = f"{function.__module__.rpartition('.')[2]}.{function.__qualname__}"
        self._filename_base = self.get_filename_base(name, getattr(sys, "abiflags", ""))


class _KernelCache(_caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Storage

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(OSError):
                self.flush()  # a damaged index would be in the way of the new one
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            self._impl.locator.ensure_cache_path()
            # Two processes could otherwise give two versions of a kernel the same file.
            with FileLock(Path(self.cache_path, "saving.lock"), timeout=_MOST_WAIT_S):
                super().save_overload(sig, data)


def _take_over_caching() -> None:
    """Have `@njit(cache=True)` use this cache for our kernels, and numba's own for all others."""
    usual = _Dispatcher.enable_caching

    def enable_caching(dispatcher: Any) -> None:
        function = dispatcher.py_func
        if (function.__module__ or "").startswith("mgcc."):
            dispatcher._cache = _KernelCache(function)
            # No kernel is called from C, and an entry for that takes time to compile.
            dispatcher.targetoptions["no_cfunc_wrapper"] = True
        else:
            usual(dispatcher)

    _Dispatcher.enable_caching = enable_caching


_take_over_caching()
