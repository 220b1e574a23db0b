"""The control `Run to`, which runs many intervals while the page stays in use."""

import re
import threading
import time
from contextlib import suppress
from itertools import chain

from mesa.visualization.utils import force_update
from solara.util import CancelledError

from mgcc.runs.errors import InputError
from mgcc.runs.inputs.series.clock import Clock
from mgcc.runs.ui.tab import TabModel

_REDRAW_S = 1.5


def interval_for(typed: str, clock: Clock, now: int) -> int:
    """A date and time, the next time that the clock shows HH:MM, or the end if nothing is typed."""
    if not typed.strip():
        return clock.steps - 1
    if found := re.fullmatch(r"\s*([01]?\d|2[0-3])[:.]([0-5]\d)\s*", typed):
        wanted_s = 3600 * int(found[1]) + 60 * int(found[2])
        for interval in chain(range(now, clock.steps), reversed(range(now))):
            start = clock.local_time(interval)
            start_s = 3600 * start.hour + 60 * start.minute + start.second
            if (wanted_s - start_s) % 86400 < clock.step_seconds:
                return interval
    elif 0 <= (named := clock.interval_at(typed)) < clock.steps:
        return named
    first, end = (f"{clock.local_time(edge):%Y-%m-%d %H:%M}" for edge in (0, clock.steps))
    raise InputError(f"{typed} is outside the run, which lasts from {first} to {end}")


def run_in_background(model: TabModel, last: int) -> None:
    """Run through interval `last`, or until Stop, Reset or the end of the page."""
    tab, page = model.tab, model.tab.page

    def is_wanted() -> bool:
        return model.heading_for == last and tab.model is model and tab.page == page

    def run() -> None:
        drawn_at = time.monotonic()
        try:
            while is_wanted() and model.running and model.interval <= last:
                with suppress(CancelledError):
                    model.step()
                time.sleep(0)  # lets a thread that waits for the model's lock have it
                if is_wanted() and time.monotonic() - drawn_at > _REDRAW_S:
                    force_update()
                    drawn_at = time.monotonic()
        finally:
            if is_wanted():
                model.heading_for = None
            if tab.page == page:
                force_update()

    model.heading_for = last
    threading.Thread(target=run, daemon=True).start()
