"""Ctrl-C, and a scheduler's SIGTERM, as a request to stop between two intervals."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mgcc.runs.inputs.scenario.loading import Scenario


class Stopped(KeyboardInterrupt):
    """The run was asked to stop, and did. `summary` is of the intervals that it had run."""

    def __init__(self, scenario: "Scenario", summary: dict[str, Any]) -> None:
        super().__init__(f"stopped after {summary['intervals']:,} intervals")
        self.scenario, self.summary = scenario, summary


@contextmanager
def stop_requests(worth_keeping: Callable[[], bool]) -> Iterator[threading.Event]:
    """The first signal sets the event, if there is anything to keep. Any other interrupts."""
    asked = threading.Event()

    def ask(*_: object) -> None:
        if asked.is_set() or not worth_keeping():
            raise KeyboardInterrupt
        asked.set()

    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
    before = {number: signal.signal(number, ask) for number in numbers}
    try:
        yield asked
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
