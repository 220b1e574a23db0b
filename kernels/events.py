"""Hearing when numba compiles. If it stops telling, the only loss is a progress bar."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any


@contextmanager
def watching_the_compiler(ended: Callable[[Callable[..., object]], None]) -> Iterator[None]:
    """Within it, `ended` is called with each function that has been compiled."""
    with ExitStack() as stack:
        with suppress(ImportError, AttributeError, TypeError, ValueError):
            events: Any = import_module("numba.core.event")

            class Listener(events.Listener):  # type: ignore[misc]
                def on_start(self, event: Any) -> None:
                    pass

                def on_end(self, event: Any) -> None:
                    with suppress(AttributeError, KeyError):
                        ended(event.data["dispatcher"].py_func)

            stack.enter_context(events.install_listener("numba:compile", Listener()))
        yield
