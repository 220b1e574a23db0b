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
        self.connected, self.shed_share = np.ones(len(true.flexible), bool), 0.0
        self.offers_all = False  # for a rule that plans for them
        # By device and interval from now, as taken. Bidding changes only a copy, so asking for
        # a view never changes a run.
        self.plans_kw = self._bid_plans_kw = np.zeros((len(self.levels_kwh), 0))
        self._envelopes = self.envelopes(slice(0))
        self._certain = true.buildings.outdoor_c is believed.buildings.outdoor_c
        self._block = 0, self._envelopes
        self.expected = Expected(Outlook(*np.zeros((3, 0))), np.zeros(0), 0.0, urgent_price)
        self._rows = np.array(true.deferrable_rows, np.int64)

    def envelopes(self, span: slice) -> Records:
        return self._believed.envelopes(span)

    def in_service(self, envelopes: Records) -> Records:
        """With the power that an outage leaves them."""
        if not self.connected.all() or self.shed_share:
            envelopes = envelopes.copy()
            envelopes["charge_kw"] *= self.connected[:, None]
            envelopes["discharge_kw"] *= self.connected[:, None]
            envelopes["charge_kw"][:, 0] *= 1 - self.shed_share
        return envelopes

    def look_ahead(self, span: slice) -> None:
        self._envelopes = self._window(span)
        if len(self.connected):
            later_kw = self._bid_plans_kw[:, 1 : 1 + self._envelopes.shape[1]]
            self.plans_kw = np.zeros(self._envelopes.shape)
            self.plans_kw[:, : later_kw.shape[1]] = later_kw
        else:
            self.plans_kw = run_uncontrolled(self._envelopes, self.levels_kwh.copy())

    def _window(self, span: slice) -> Records:
        """The envelopes ahead. If they are certain, those of several windows are made at once."""
        if not self._certain:
            return self.envelopes(span)
        first, block = self._block
        if not first <= span.start <= span.stop <= first + block.shape[1]:
            first = span.start
            block = self.envelopes(slice(first, 2 * span.stop - first))
            self._block = first, block
        return np.ascontiguousarray(
            # numpy copies records field by field, and plain numbers many times faster.
            block[:, span.start - first : span.stop - first].view(np.float64)
        ).view(block.dtype)

    def settle_plans(self, stores: Records) -> None:
        """One more round of planning around each other, which is kept."""
        bid_in_turn(self._envelopes, self.levels_kwh, self.expected, self.plans_kw, stores.copy())

    def enter_limits(self, stores: Records) -> None:
        enter_room(self.in_service(self._envelopes), self.levels_kwh, stores)

    def follow(self, plans_kw: Floats) -> None:
        """Take on what the controller has planned for each, by interval from now."""
        self._bid_plans_kw = np.zeros(self.plans_kw.shape)
        shared = min(plans_kw.shape[1], self.plans_kw.shape[1])
        self._bid_plans_kw[: len(plans_kw), :shared] = plans_kw[:, :shared]

    def bid(self, stores: Records, alone: Flags) -> None:
        """Have each that is `alone` plan around the others, at the prices that it expects."""
        self._bid_plans_kw, envelopes = self.plans_kw.copy(), self.in_service(self._envelopes)
        others = None if alone.all() else stores[~alone]
        bid_in_turn(envelopes, self.levels_kwh, self.expected, self._bid_plans_kw, stores)
        if others is not None:
            stores[~alone] = others
        if self.offers_all:
            for side in ("charge_kw", "discharge_kw"):
                np.copyto(stores[side], stores[f"room_{side}"], where=alone)

    def advance(self, interval: int, awards: Records) -> None:
        envelopes = self._envelopes
        if not self._certain:
            envelopes = self._true.envelopes(slice(interval, interval + 1))
        self.short_kwh = advance_levels(envelopes, self.levels_kwh, -awards["p_kw"][self._rows])

    def soc(self, index: int) -> float:
        """Of a vehicle's capacity or a building's comfort band, as the next interval begins."""
        step = self._envelopes[index, 0]
        return float((self.levels_kwh[index] if step.decay else step.drift_kwh) / step.highest_kwh)

    def owed_kwh(self, end: int) -> Floats:
        """The electricity that each lacks, beyond a reported shortfall, if the run ends here."""
        last = self._true.envelopes(slice(end - 1, end))[:, 0]
        missing_kwh = (last["keep_kwh"] - self.levels_kwh - self.short_kwh).clip(min=0)
        owed: Floats = missing_kwh * last["hours"] / last["stored_h"]
        return owed
