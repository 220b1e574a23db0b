"""Charging sessions as arrays, wherever they come from."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from mgcc.agents.specs.sessions import SessionSpec
from mgcc.grid.arrays import Records, records
from mgcc.runs.errors import InputError, located
from mgcc.runs.inputs.series.clock import Clock, to_utc

CLOCK_ERROR_S = 300  # by which a charger's log may let one session run into the next
# What a file does not give is NaN.
SESSION = records(
    [
        ("arrival_s", "f8"),  # since 1970, in UTC
        ("departure_s", "f8"),
        ("energy_kwh", "f8"),
        ("charge_kw", "f8"),  # the most that this vehicle takes
        ("row", "i8"),  # of its file, or its place in a list, counted from 1
    ]
)


class Period(NamedTuple):
    """From the first arrival of some sessions to their last time."""

    first_s: float
    last_s: float
    sessions: int


def period_of(sessions: Records) -> Period | None:
    """None if no arrival is known."""
    arrivals_s = sessions["arrival_s"]
    if np.isnan(arrivals_s).all():
        return None
    last_s = np.nanmax(np.fmax(arrivals_s, sessions["departure_s"]))
    return Period(np.nanmin(arrivals_s), last_s, len(sessions))


def listed_sessions(listed: Sequence[SessionSpec], clock: Clock) -> Records:
    sessions = np.zeros(len(listed), SESSION)
    for index, own in enumerate(listed):
        with located(f"entry {index + 1}"):
            if not all(1900 <= end.year <= 2200 for end in (own.arrival, own.departure)):
                raise InputError("it must lie within the years 1900 to 2200")
            ends = [to_utc(end, clock.zone).timestamp() for end in (own.arrival, own.departure)]
            if ends[1] <= ends[0]:
                raise InputError("its departure is not after its arrival")
        sessions[index] = (*ends, own.energy_kwh, own.charge_kw or np.nan, index + 1)
    return sessions


def shown(time_s: float, clock: Clock) -> str:
    """A moment on the run's local clock, for a message."""
    return f"{datetime.fromtimestamp(time_s, clock.zone):%Y-%m-%d %H:%M}"


def counted(count: int) -> str:
    return f"{count:,} session{'s' * (count != 1)}"
