"""The cache of compiled kernels. A cache that fails costs only time.

Each version of a kernel, for one set of types on one kind of processor, has files of its own. So
processes that save at the same time need no lock, which some network drives cannot give.
"""

import logging
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
import numpy as np

from mgcc.kernels.folders import make_folder, module_folders, writable_place
from mgcc.kernels.sources import digest

_log, _warned = logging.getLogger(__name__), threading.Event()
# The private parts of numba. If one is missing, importing this module fails.
_caching: Any = import_module("numba.core.caching")
_Files, _NoCache = _caching.IndexDataCacheFile, _caching.NullCache
_Compiled: Any = import_module("numba.core.compiler").CompileResult
_to_data, _from_data = _Compiled._reduce, _Compiled._rebuild


def with_kernel_cache(dispatcher: Any) -> Any:
    if not isinstance(dispatcher._cache, _NoCache):
        raise TypeError("numba keeps a kernel's cache in another way")
    dispatcher._cache = KernelCache(dispatcher.py_func)
    dispatcher._cache.files(Path(), "")  # this fails now, and not when there is a kernel to keep
    return dispatcher


class KernelCache(_NoCache):  # type: ignore[misc,valid-type]
    """numba asks this for a kernel before it compiles one, and hands it the kernel afterwards."""

    def __init__(self, function: Any) -> None:
        self._module, self._name = function.__module__, function.__name__
        self._folders = module_folders(self._module)
        # The file may have been edited between the digest of its package and its import.
        self._source = _file_digest(function.__code__.co_filename)
        self._line = function.__code__.co_firstlineno

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in self._folders:
            with suppress(Exception):  # a damaged pickle can raise anything
                version = self._version(signature, context.codegen())
                if data := self.files(folder, version).load(version):
                    return _from_data(context, *data)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if writable_place() is None:
            return  # the first run has said so
        try:
            if compiled.library.has_dynamic_globals:
                raise ValueError(f"{self._name} holds an address of this process")
            version = self._version(signature, compiled.codegen)
            files = self.files(make_folder(self._module), version)
            files.flush()  # a damaged index would be in the way
            files.save(version, _to_data(compiled))
        except Exception as error:
            _warn_once(getattr(error, "strerror", None) or str(error))

    def files(self, folder: Path, version: str) -> Any:
        return _Files(str(folder), f"{self._name}-{version}", self._source)

    def _version(self, signature: Any, generator: Any) -> str:
        python = (sys.implementation.cache_tag, getattr(sys, "abiflags", ""))
        settings = [getattr(numba.config, name, None) for name in ("OPT", "BOUNDSCHECK")]
        tools = (python, np.__version__, numba.__version__, settings)
        code = (self._source, self._line, _described(signature))
        return digest(repr((code, tools, generator.magic_tuple())))


def _described(kind: Any) -> object:
    """The type in words. numba's name for a named tuple leaves out its module and its fields."""
    members = kind if isinstance(kind, tuple) else getattr(kind, "types", None)
    if members is None:
        return str(kind)
    named = getattr(kind, "instance_class", None)
    return named, getattr(named, "_fields", ()), [_described(member) for member in members]


@cache
def _file_digest(path: str) -> str:
    return digest(Path(path).read_text("utf-8"))


def _warn_once(cause: str) -> None:
    if not _warned.is_set():
        _warned.set()
        _log.warning(
            "compiled solvers cannot be kept in %s (%s), so the next run compiles them again",
            writable_place(),
            cause,
        )
