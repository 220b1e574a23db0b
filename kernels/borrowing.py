"""Kernels that return only numbers borrow their arrays.

numba counts the references to every array that a kernel is given, in case the kernel hands it
back. For the 150 or so arrays that a step passes, that counting is a fifth of a plain step. Only
the entry from Python changes: what a kernel allocates is counted as ever.
"""

import gc
import inspect
from contextlib import suppress
from importlib import import_module
from typing import Any

import numba

# The private parts of numba. If one is missing, importing this module fails.
_types: Any = import_module("numba.core.types")
_Context: Any = import_module("numba.core.cpu").CPUContext
_Compiler: Any = import_module("numba.core.compiler").Compiler
_create_entry = _Context.create_cpython_wrapper


def borrowing_options() -> dict[str, object]:
    """The options for `numba.njit` that make a kernel borrow."""
    known = "pipeline_class" in inspect.signature(numba.jit).parameters
    return {"pipeline_class": _BorrowingCompiler} if known else {}


class _BorrowingCompiler(_Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        with suppress(AttributeError):
            context = self.state.targetctx.subtarget()  # a copy, for this kernel alone
            if type(context) is _Context:
                context.__class__ = _BorrowingContext
                self.state.targetctx = context

    def compile_extra(self, *arguments: Any, **named: Any) -> Any:
        """The compiler makes millions of objects, and searching them for garbage took an eighth."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(*arguments, **named)
        finally:
            if collecting:
                gc.enable()


class _BorrowingContext(_Context):  # type: ignore[misc]
    def create_cpython_wrapper(self, *arguments: Any, **named: Any) -> Any:
        context = self
        with suppress(AttributeError, IndexError, NameError):  # numba's error for an unknown option
            function = arguments[1]
            if _is_numbers(function.restype) and all(map(_is_plain, function.argtypes)):
                context = self.subtarget(enable_nrt=False)
        return _create_entry(context, *arguments, **named)


def _is_numbers(kind: Any) -> bool:
    if isinstance(kind, _types.BaseTuple):
        return all(map(_is_numbers, kind.types))
    return isinstance(kind, _types.Number | _types.Boolean | _types.NoneType)


def _is_plain(kind: Any) -> bool:
    """Whether Python can pass it as it is. A list, for one, has to be copied and counted."""
    if isinstance(kind, _types.BaseTuple):
        return all(map(_is_plain, kind.types))
    return isinstance(kind, _types.Array) or _is_numbers(kind)
