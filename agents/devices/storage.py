"""Storage: bids from the state of charge and the prices ahead, and the energy account."""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit

from mgcc.agents.devices.specs import StorageSpec
from mgcc.grid.arrays import Flags, Floats, Records
from mgcc.grid.devices import energy_change_kwh
from mgcc.market.quantities import TOLERANCE_KW, record_type
from mgcc.market.storage_value import (
    Battery,
    Outlook,
    closing_values,
    prices_ahead,
    storage_prices,
)

LOOK_AHEAD_HOURS = 24

_STORE = record_type(
    **dict.fromkeys(Battery._fields, "f8"),
    capacity_kwh="f8",
    lowest_kwh="f8",
    energy_value="f8",  # NaN: from the outlook
    energy_kwh="f8",
)


class StorageFleet:
    def __init__(
        self,
        specs: Sequence[StorageSpec],
        connected: Flags,
        outlook: Outlook,
        hours: float,
        lost_load_price: float,
    ) -> None:
        self._outlook, self._hours, self._ceiling = outlook, hours, lost_load_price
        self._window = max(round(LOOK_AHEAD_HOURS / hours), 1)
        total_kw = sum(spec.largest_kw * live for spec, live in zip(specs, connected, strict=True))
        self.state = np.zeros(len(specs), _STORE)
        for index, (spec, live) in enumerate(zip(specs, connected.tolist(), strict=True)):
            size = spec.capacity_kwh
            battery = Battery(
                usable_kwh=(spec.soc_max - spec.soc_min) * size,
                charge_kw=spec.charge_kw * live,
                discharge_kw=spec.discharge_kw * live,
                charge_efficiency=spec.charge_efficiency,
                discharge_efficiency=spec.discharge_efficiency,
                wear_cost=spec.wear_cost,
                keep_kwh=max(min(spec.soc, spec.soc_max) - spec.soc_min, 0) * size,
                gap_share=spec.largest_kw / total_kw if total_kw else 0.0,
            )
            value = math.nan if spec.energy_value is None else spec.energy_value
            self.state[index] = (*battery, size, spec.soc_min * size, value, spec.soc * size)

    @property
    def soc(self) -> Floats:
        soc: Floats = self.state["energy_kwh"] / self.state["capacity_kwh"]
        return soc

    def bid(self, interval: int, stores: Records) -> None:
        if len(stores):
            _bid(
                self.state,
                self._outlook,
                interval,
                self._window,
                self._hours,
                self._ceiling,
                stores,
            )

    def deliver(self, awards: Records) -> None:
        if len(self.state):
            _deliver(self.state, awards, self._hours)


@njit(cache=True)
def _bid(
    fleet: Records,
    outlook: Outlook,
    now: int,
    window: int,
    hours: float,
    ceiling: float,
    stores: Records,
) -> None:
    end = min(now + window, len(outlook.high))
    closing = closing_values(outlook, max(end - window, 0), end, ceiling)
    for i, own in enumerate(fleet):
        battery = Battery(
            own.usable_kwh,
            own.charge_kw,
            own.discharge_kw,
            own.charge_efficiency,
            own.discharge_efficiency,
            own.wear_cost,
            own.keep_kwh,
            own.gap_share,
        )
        store, level_kwh = stores[i], own.energy_kwh - own.lowest_kwh
        stored, drawn = hours * own.charge_efficiency, hours / own.discharge_efficiency
        store.charge_kw = _usable(min(own.charge_kw, (own.usable_kwh - level_kwh) / stored))
        store.discharge_kw = _usable(min(own.discharge_kw, level_kwh / drawn))
        if np.isnan(own.energy_value):
            span, room_kw = (now + 1, end), (store.charge_kw, store.discharge_kw)
            prices = prices_ahead(battery, outlook, span, hours, closing, level_kwh, room_kw)
        else:
            prices = storage_prices(battery, own.energy_value, own.energy_value)
        store.charge_price, store.discharge_price = prices


@njit(cache=True)
def _usable(p_kw: float) -> float:
    return p_kw if p_kw > TOLERANCE_KW else 0.0


@njit(cache=True)
def _deliver(fleet: Records, awards: Records, hours: float) -> None:
    for i, own in enumerate(fleet):
        p_kw, before_kwh = awards[i].p_kw, own.energy_kwh
        own.energy_kwh += energy_change_kwh(
            p_kw, hours, own.charge_efficiency, own.discharge_efficiency
        )
        # Awards keep within the limits, so this removes rounding only.
        highest_kwh = min(own.lowest_kwh + own.usable_kwh, own.capacity_kwh)
        own.energy_kwh = max(own.energy_kwh, min(own.lowest_kwh, before_kwh))
        own.energy_kwh = min(own.energy_kwh, max(highest_kwh, before_kwh))
