"""`@kernel` is numba's `@njit(cache=True)`, with a safer cache and a quicker call from Python.

Both improvements use private parts of numba. They are applied to our kernels one by one, so other
packages' kernels are left alone. If a release of numba lacks such a part, its public API serves.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from typing import Any, TypeVar, cast, overload

import numba

from mgcc.kernels.folders import module_folders, writable_place

_Function = TypeVar("_Function", bound=Callable[..., Any])
_numba: Any = numba  # its settings and decorators have no annotations to check calls against
_MISSING_HOOK = (ImportError, AttributeError, TypeError)


@overload
def kernel(function: _Function, /) -> _Function: ...
@overload
def kernel(**options: object) -> Callable[[_Function], _Function]: ...
def kernel(function: Any = None, /, **options: object) -> Any:
    """Compile the function when it is first called. The options are those of `numba.njit`."""
    if function is None:
        return partial(kernel, **options)
    if _numba.config.DISABLE_JIT:
        return function
    options |= _entry_options()
    try:
        from mgcc.kernels.cache import with_kernel_cache

        return with_kernel_cache(_numba.njit(**options)(function))
    except _MISSING_HOOK:
        return _with_public_cache(function, options)


def _with_public_cache(function: _Function, options: dict[str, object]) -> _Function:
    """numba's own cache, but in the folder that changes with the kernel's sources."""
    usual = _numba.config.CACHE_DIR
    can_keep = writable_place() is not None
    _numba.config.CACHE_DIR = str(module_folders(function.__module__)[-1])
    try:
        return cast(_Function, _numba.njit(cache=can_keep, **options)(function))
    finally:
        _numba.config.CACHE_DIR = usual


@cache
def _entry_options() -> dict[str, object]:
    options: dict[str, object] = {}
    with suppress(*_MISSING_HOOK):
        # No kernel is called from C, and an entry for that takes time to compile.
        if hasattr(import_module("numba.core.cpu").CPUTargetOptions, "no_cfunc_wrapper"):
            options["no_cfunc_wrapper"] = True
    with suppress(*_MISSING_HOOK):
        from mgcc.kernels.borrowing import borrowing_options

        options |= borrowing_options()
    return options
