"""Microsources: what each can offer in an interval."""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit

from mgcc.agents.devices.specs import SourceSpec
from mgcc.agents.settings import Signals
from mgcc.grid.arrays import Flags, Records
from mgcc.grid.devices import output_range
from mgcc.market.quantities import TOLERANCE_KW, record_type

_SOURCE = record_type(
    p_min_kw="f8",
    p_max_kw="f8",
    ramp_kw="f8",
    start_cost="f8",
    available_kw="f8",
    last_kw="f8",
    running="?",
    cannot_stop="?",
)


class SourceFleet:
    def __init__(
        self, specs: Sequence[SourceSpec], available: Signals, connected: Flags, hours: float
    ) -> None:
        self.available = available
        self.state = np.zeros(len(specs), _SOURCE)
        self.state["p_min_kw"] = [spec.p_min_kw for spec in specs]
        self.state["p_max_kw"] = np.array([spec.p_max_kw for spec in specs]) * connected
        self.state["ramp_kw"] = [(spec.ramp_kw_per_h or math.inf) * hours for spec in specs]
        self.state["start_cost"] = [spec.start_cost for spec in specs]

    def offer(self, interval: int, offers: Records) -> None:
        _offer(self.state, self.available.at(interval), offers)

    def deliver(self, awards: Records) -> bool:
        """Follow the awards. True if a unit had to trip, faster than its ramp."""
        return _deliver(self.state, awards)


@njit(cache=True)
def _offer(sources: Records, available: Records, offers: Records) -> None:
    for i, source in enumerate(sources):
        offer, available_kw = offers[i], source.p_max_kw * available[i]
        offer.p_min_kw, offer.p_max_kw, source.cannot_stop = output_range(
            source.p_min_kw, available_kw, source.last_kw, source.ramp_kw
        )
        source.available_kw = available_kw if offer.p_max_kw > 0.0 else 0.0
        offer.must_run = offer.cannot_stop = source.cannot_stop
        offer.start_cost = 0.0 if source.running else source.start_cost


@njit(cache=True)
def _deliver(sources: Records, awards: Records) -> bool:
    tripped = False
    for i, source in enumerate(sources):
        tripped |= source.cannot_stop and awards[i].p_kw < TOLERANCE_KW
        source.running, source.last_kw = awards[i].on, awards[i].p_kw
    return tripped
