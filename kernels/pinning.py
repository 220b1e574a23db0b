"""Calling compiled code without numba's search for the right version of it."""

from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any, ParamSpec, TypeVar, cast

from numba import typeof

_P = ParamSpec("_P")
_R = TypeVar("_R")


def pinned(kernel: Callable[_P, _R]) -> Callable[_P, _R]:
    """The kernel as compiled for its first call. The search costs 5 µs for an order book.

    Later arguments are not checked, so this is only for arrays that we make ourselves. They have
    to be given by position.
    """
    dispatcher: Any = kernel
    if not hasattr(dispatcher, "compile"):  # numba is switched off
        return kernel

    def first_call(*arguments: Any) -> Any:
        entry = dispatcher.compile(tuple(map(typeof, arguments)))
        compiled = entry if callable(entry) else dispatcher  # numba does not promise an entry
        # From now on, `call` leads straight to the compiled code.
        call.__setstate__((compiled, (), {}, call.__dict__))
        return compiled(*arguments)

    call: Any = update_wrapper(partial(first_call), kernel, updated=())
    return cast(Callable[_P, _R], call)
