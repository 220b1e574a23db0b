"""The times of sessions in the hour that the clock skips in spring, or repeats in autumn.

A time in the repeated hour has two readings. A series tells them apart by the order of its rows,
but sessions come in any order, and two may well share a time. So the first reading holds unless
the session would then end before it begins, or overlap another at its charger.
"""

from datetime import tzinfo

import numpy as np

from mgcc.grid.arrays import Floats, Indices, Records
from mgcc.runs.inputs.series.stamps import NONE
from mgcc.runs.inputs.series.zones import from_wall_clock
from mgcc.runs.inputs.sessions.records import CLOCK_ERROR_S


def both_readings_s(wall: Indices, offsets: Indices, zone: tzinfo) -> Floats:
    """By time, its first and its last reading in UTC. They are NaN if the clock skips it."""
    seconds, skipped = from_wall_clock(wall.repeat(2), zone)
    local_s = np.where(skipped, np.nan, seconds).reshape(-1, 2)
    return np.where((offsets != NONE)[:, None], (wall - offsets)[:, None], local_s)


def settle_repeated_hour(sessions: Records, last_s: Floats) -> None:
    """Move one charger's sessions from their first readings, where these cannot be right.

    `last_s` has the last reading of each arrival and departure.
    """
    arrivals_s, departures_s = sessions["arrival_s"], sessions["departure_s"]
    too_short = (departures_s < arrivals_s) | (
        (departures_s == arrivals_s) & (sessions["energy_kwh"] > 0)
    )
    departures_s[too_short] = last_s[too_short, 1]

    def overlaps(index: int, arrival_s: float, departure_s: float) -> bool:
        shared_s = np.minimum(departures_s, departure_s) - np.maximum(arrivals_s, arrival_s)
        is_same = (arrivals_s == arrivals_s[index]) & (departures_s == departures_s[index])
        return bool((shared_s[~is_same] > CLOCK_ERROR_S).any())

    movable = (last_s[:, 0] > arrivals_s) & (last_s[:, 1] > last_s[:, 0])
    for index in np.flatnonzero(movable)[::-1].tolist():
        clashes = overlaps(index, arrivals_s[index], departures_s[index])
        if clashes and not overlaps(index, *last_s[index]):
            arrivals_s[index], departures_s[index] = last_s[index]
