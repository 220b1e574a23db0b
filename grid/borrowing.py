"""Kernels that return only numbers borrow their arrays. Importing this module puts it into effect.

numba counts the references to every array that a kernel is given, in case the kernel hands it
back. For the 150 or so arrays that a step passes, that counting is a fifth of a plain step.
"""

from importlib import import_module
from typing import Any

# These parts of numba have no annotations to check calls against.
types: Any = import_module("numba.core.types")
_Context: Any = import_module("numba.core.cpu").CPUContext


def _is_numbers(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_is_numbers, kind.types))
    return isinstance(kind, types.Number | types.Boolean | types.NoneType)


def _is_plain(kind: Any) -> bool:
    """Whether Python can pass it as it is. A list, for one, has to be copied and counted."""
    if isinstance(kind, types.BaseTuple):
        return all(map(_is_plain, kind.types))
    return isinstance(kind, types.Array) or _is_numbers(kind)


def _take_over_entries() -> None:
    """Only the entry from Python changes. What a kernel allocates is counted as ever."""
    usual = _Context.create_cpython_wrapper

    def create_entry(context: Any, library: Any, kernel: Any, *others: Any, **named: Any) -> Any:
        ours = kernel.modname.startswith("mgcc.")
        if ours and _is_numbers(kernel.restype) and all(map(_is_plain, kernel.argtypes)):
            context = context.subtarget(enable_nrt=False)
        return usual(context, library, kernel, *others, **named)

    _Context.create_cpython_wrapper = create_entry


_take_over_entries()
