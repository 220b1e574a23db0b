"""Microsources: what each can offer in an interval."""

import math
from collections.abc import Sequence

import numpy as np

from mgcc.agents.specs.settings import whole_intervals
from mgcc.agents.specs.source import SourceSpec
from mgcc.grid.arrays import Flags, Floats, Indices, Records
from mgcc.grid.devices import output_range
from mgcc.grid.dynamics.models import start_share
from mgcc.kernels import kernel, pinned
from mgcc.market.planning.window import SOURCE, cost_of_start


class SourceFleet:
    def __init__(
        self,
        specs: Sequence[SourceSpec],
        hours: float,
        days: Indices,
    ) -> None:
        """`days` has the calendar day of each interval."""
        self.days = days
        self._sizes_kw = np.array([spec.p_max_kw for spec in specs])
        state = self.state = np.zeros(len(specs), SOURCE)
        state["p_min_kw"] = [spec.p_min_kw for spec in specs]
        state["ramp_kw"] = [(spec.ramp_kw_per_h or math.inf) * hours for spec in specs]
        state["least_up"] = [whole_intervals(spec.min_up_h, hours) for spec in specs]
        state["least_down"] = [whole_intervals(spec.min_down_h, hours) for spec in specs]
        state["most_starts"] = [spec.max_starts_per_day or math.inf for spec in specs]
        state["hot_start_cost"] = [spec.start_cost for spec in specs]
        state["cold_start_cost"] = [spec.cold_start_cost for spec in specs]
        state["cooling"] = [(spec.cooling_h or 1.0) / hours for spec in specs]
        state["start_share"] = [start_share(spec.start_lag_s, hours) for spec in specs]
        state["since_switch"], state["running"] = math.inf, [spec.initially_on for spec in specs]
        state["last_kw"] = state["p_min_kw"] * state["running"]

    def connect(self, connected: Flags) -> None:
        self.state["p_max_kw"] = self._sizes_kw * connected

    def offer(self, available: Floats, offers: Records) -> None:
        _offer(self.state, available, offers)

    def offer_ahead(self, available: Floats, offers: Records) -> None:
        """The limits in a later interval, whatever the units do until then."""
        _offer_ahead(self.state, available, offers)

    def advance(self, interval: int, awards: Records) -> bool:
        """Follow the awards. True if a unit had to trip, against its ramp or its up time."""
        return _advance(self.state, awards, self.days, interval)


@pinned
@kernel
def _offer(sources: Records, available: Floats, offers: Records) -> None:
    for i, source in enumerate(sources):
        offer, available_kw = offers[i], source.p_max_kw * available[i]
        offer.p_min_kw, offer.p_max_kw, source.cannot_stop = output_range(
            source.p_min_kw, available_kw, source.last_kw, source.ramp_kw
        )
        source.available_kw = available_kw if offer.p_max_kw > 0.0 else 0.0
        if source.running:
            source.cannot_stop |= source.since_switch < source.least_up and offer.p_max_kw > 0.0
        elif source.since_switch < source.least_down or source.starts_today >= source.most_starts:
            offer.p_min_kw = offer.p_max_kw = 0.0
        else:
            offer.p_min_kw *= source.start_share
            offer.p_max_kw *= source.start_share
        offer.must_run = offer.cannot_stop = source.cannot_stop
        offer.start_cost = 0.0 if source.running else cost_of_start(source, source.since_switch)


@pinned
@kernel
def _advance(sources: Records, awards: Records, days: Indices, interval: int) -> bool:
    tripped, day_ends = False, days[min(interval + 1, len(days) - 1)] != days[interval]
    for i, source in enumerate(sources):
        on = awards[i].on
        tripped |= source.cannot_stop and not on
        source.starts_today = 0.0 if day_ends else source.starts_today + (on and not source.running)
        source.since_switch = source.since_switch + 1 if on == source.running else 1.0
        source.last_kw = awards[i].p_kw / (1.0 if source.running else source.start_share)
        source.running = on
    return tripped


@pinned
@kernel
def _offer_ahead(sources: Records, available: Floats, offers: Records) -> None:
    for i, source in enumerate(sources):
        offer, available_kw = offers[i], source.p_max_kw * available[i]
        limits = output_range(source.p_min_kw, available_kw, 0.0, np.inf)
        offer.p_min_kw, offer.p_max_kw, offer.cannot_stop = limits
        offer.p_min_kw *= source.start_share
        offer.must_run = False
