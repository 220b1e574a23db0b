"""Vehicles and heat pumps in a run: their plans, their bids and their levels."""

import numpy as np

from mgcc.agents.devices.inventory import Inventory
from mgcc.grid.arrays import Flags, Floats, Records
from mgcc.market.flexibility.envelopes import (
    Expected,
    advance_levels,
    bid_in_turn,
    enter_room,
    run_uncontrolled,
)
from mgcc.market.flexibility.storage_value import Outlook


class DeferrableFleet:
    """Those that are not flexible are plain loads in the book, and only their levels are here."""

    def __init__(self, true: Inventory, believed: Inventory, urgent_price: float) -> None:
        self._true, self._believed, self.urgent_price = true, believed, urgent_price
        self.levels_kwh = true.first_levels_kwh()
        self.sizes_kwh = true.envelopes(slice(1))["highest_kwh"][:, 0]
        self.short_kwh = np.zeros_like(self.levels_kwh)  # of their lowest, after the last interval
        self.connect(np.ones(len(true.flexible), bool), 0.0)
        self.offers_all = False  # for a rule that plans for them
        # By device and interval from now, as taken. Bidding changes only a copy, so asking for
        # a view never changes a run.
        self.plans_kw = self._bid_plans_kw = np.zeros((len(self.levels_kwh), 0))
        self._certain = true.buildings.outdoor_c is believed.buildings.outdoor_c
        # The envelopes from some interval on, and which of those intervals lie ahead now.
        self._block, self._first, self._ahead = self.envelopes(slice(0)), 0, slice(0, 0)
        self.expected = Expected(Outlook(*np.zeros((3, 0))), np.zeros(0), 0.0, urgent_price)
        self._rows = np.array(true.deferrable_rows, np.int64)

    def envelopes(self, span: slice) -> Records:
        return self._believed.envelopes(span)

    def connect(self, connected: Flags, shed_share: float) -> None:
        self.connected, self._shed_share = connected, shed_share
        self._restricted = bool(shed_share or not connected.all())

    def in_service(self, envelopes: Records) -> Records:
        """With the power that an outage leaves them."""
        if self._restricted:
            envelopes = envelopes.copy()
            envelopes["charge_kw"] *= self.connected[:, None]
            envelopes["discharge_kw"] *= self.connected[:, None]
            envelopes["charge_kw"][:, 0] *= 1 - self._shed_share
        return envelopes

    def look_ahead(self, span: slice) -> None:
        """If the envelopes are certain, those of several windows are made at once."""
        if not len(self.levels_kwh):
            return
        held = self._first <= span.start <= span.stop <= self._first + self._block.shape[1]
        if not (self._certain and held):
            end = 2 * span.stop - span.start if self._certain else span.stop
            self._block, self._first = self.envelopes(slice(span.start, end)), span.start
        self._ahead = slice(span.start - self._first, span.stop - self._first)
        if len(self.connected):
            later_kw = self._bid_plans_kw[:, 1 : 1 + span.stop - span.start]
            self.plans_kw = np.zeros((len(later_kw), span.stop - span.start))
            self.plans_kw[:, : later_kw.shape[1]] = later_kw
        else:
            self.plans_kw = run_uncontrolled(self._window(), self.levels_kwh.copy())

    def _window(self) -> Records:
        # numpy copies records field by field, and plain numbers many times faster.
        numbers = self._block[:, self._ahead].view(np.float64)
        return np.ascontiguousarray(numbers).view(self._block.dtype)

    def settle_plans(self, stores: Records) -> None:
        """One more round of planning around each other, which is kept."""
        bid_in_turn(self._window(), self.levels_kwh, self.expected, self.plans_kw, stores.copy())

    def enter_limits(self, stores: Records) -> None:
        envelopes, first, end = self._block, self._ahead.start, self._ahead.stop
        if self._restricted:
            envelopes, first, end = self.in_service(self._window()), 0, end - first
        enter_room(envelopes, first, end, self.levels_kwh, stores)

    def follow(self, plans_kw: Floats) -> None:
        """Take on what the controller has planned for each, by interval from now."""
        self._bid_plans_kw = plans_kw[:, : self.plans_kw.shape[1]]

    def bid(self, stores: Records, alone: Flags) -> None:
        """Have each that is `alone` plan around the others, at the prices that it expects."""
        self._bid_plans_kw, envelopes = self.plans_kw.copy(), self.in_service(self._window())
        others = None if alone.all() else stores[~alone]
        bid_in_turn(envelopes, self.levels_kwh, self.expected, self._bid_plans_kw, stores)
        if others is not None:
            stores[~alone] = others
        if self.offers_all:
            for side in ("charge_kw", "discharge_kw"):
                np.copyto(stores[side], stores[f"room_{side}"], where=alone)

    def advance(self, interval: int, awards: Records) -> None:
        envelopes, now = self._block, self._ahead.start
        if not self._certain:
            envelopes, now = self._true.envelopes(slice(interval, interval + 1)), 0
        self.short_kwh = advance_levels(envelopes, now, self.levels_kwh, awards, self._rows)

    def soc(self, index: int) -> float:
        """Of a vehicle's capacity or a building's comfort band, as the next interval begins."""
        step = self._block[index, self._ahead.start]
        return float((self.levels_kwh[index] if step.decay else step.drift_kwh) / step.highest_kwh)

    def owed_kwh(self, end: int) -> Floats:
        """The electricity that each lacks, beyond a reported shortfall, if the run ends here."""
        last = self._true.envelopes(slice(end - 1, end))[:, 0]
        missing_kwh = (last["keep_kwh"] - self.levels_kwh - self.short_kwh).clip(min=0)
        owed: Floats = missing_kwh * last["hours"] / last["stored_h"]
        return owed
