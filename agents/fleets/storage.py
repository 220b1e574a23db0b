"""Storage: bids from the state of charge and the prices ahead, and the energy account."""

import math
from collections.abc import Sequence

import numpy as np

from mgcc.agents.specs.auxiliary import AuxiliaryStore
from mgcc.agents.specs.storage import StorageSpec
from mgcc.grid.arrays import Flags, Floats, Records
from mgcc.grid.devices import energy_change_kwh
from mgcc.kernels import kernel, pinned
from mgcc.market.flexibility.envelopes import ENVELOPE
from mgcc.market.flexibility.storage_value import (
    Battery,
    Outlook,
    closing_values,
    enter_steps,
    storage_prices,
    value_curve,
)
from mgcc.market.planning.window import PLANNED_STORE
from mgcc.market.quantities import TOLERANCE_KW, Record, record_type
from mgcc.market.storage_steps import drop_steps, enter_need

LOOK_AHEAD_HOURS = 24
# A final charge is worth this share of the price of lost load, so firm load goes before it.
TARGET_WORTH = 0.5

_STORE = record_type(
    **dict.fromkeys(Battery._fields, "f8"),
    capacity_kwh="f8",
    lowest_kwh="f8",
    held_kwh="f8",  # of that, a reserve for losing the grid
    final_kwh="f8",  # above the lowest; minus infinity if there is no target
    energy_value="f8",  # NaN: from the outlook
    surplus_worthless="?",  # whether what it ends the run with beyond its final charge counts as 0
    energy_kwh="f8",
)


class StorageFleet:
    def __init__(
        self,
        specs: Sequence[StorageSpec],
        hours: float,
        lost_load_price: float,
    ) -> None:
        self.hours, self._ceiling = hours, lost_load_price
        self._window = max(round(LOOK_AHEAD_HOURS / hours), 1)
        self.outlook = Outlook(np.zeros(0), np.zeros(0), np.zeros(0))
        self.state = np.zeros(len(specs), _STORE)
        for index, spec in enumerate(specs):
            size = spec.capacity_kwh
            battery = Battery(
                usable_kwh=(spec.soc_max - spec.soc_min) * size,
                charge_kw=spec.charge_kw,
                discharge_kw=spec.discharge_kw,
                charge_efficiency=spec.charge_efficiency,
                discharge_efficiency=spec.discharge_efficiency,
                wear_cost=spec.wear_cost,
                keep_kwh=max(min(spec.soc, spec.soc_max) - spec.soc_min, 0) * size,
                gap_share=0.0 if isinstance(spec, AuxiliaryStore) else spec.largest_kw,
            )
            final = -math.inf if spec.soc_final is None else (spec.soc_final - spec.soc_min) * size
            value = math.nan if spec.energy_value is None else spec.energy_value
            fields = battery._asdict() | {
                "capacity_kwh": size,
                "lowest_kwh": spec.soc_min * size,
                "final_kwh": final,
                "energy_value": value,
                "energy_kwh": spec.soc * size,
            }
            for name, own in fields.items():
                self.state[name][index] = own
        self._at_start = self.state.copy()

    def connect(self, connected: Flags, outlook: Outlook, in_reserve: bool) -> None:
        """`in_reserve` keeps one step at full power off the market, or half the store if less."""
        self.outlook, state = outlook, self._at_start.copy()
        state["energy_kwh"] = self.state["energy_kwh"]
        for name in ("charge_kw", "discharge_kw", "gap_share"):
            state[name] *= connected
        state["gap_share"] /= state["gap_share"].sum() or 1.0
        step_kwh = state["discharge_kw"] * self.hours / state["discharge_efficiency"]
        held = state["held_kwh"] = np.minimum(step_kwh, state["usable_kwh"] / 2) * in_reserve
        state["lowest_kwh"] += held
        for name in ("usable_kwh", "final_kwh"):
            state[name] -= held
        state["keep_kwh"] = (state["keep_kwh"] - held).clip(min=0)
        self.state = state

    def soc(self, index: int) -> float:
        return float(self.state["energy_kwh"][index] / self.state["capacity_kwh"][index])

    @property
    def levels_kwh(self) -> Floats:
        """The energy above each store's lowest level."""
        levels: Floats = self.state["energy_kwh"] - self.state["lowest_kwh"]
        return levels

    def enter_limits(self, interval: int, stores: Records) -> None:
        """Write what each can take and give, and the prices of those with an `energy_value`."""
        _enter_limits(
            self.state, (len(self.outlook.high) - interval - 1) * self.hours, self.hours, stores
        )

    def enter_prices(self, interval: int, stores: Records, planned: Flags) -> None:
        """Complete the bids. Each store that is not `planned` already plans alone."""
        _enter_prices(
            self.state,
            self.outlook,
            interval,
            self._window,
            self.hours,
            self._ceiling,
            planned,
            stores,
        )

    def advance(self, awards: Records) -> None:
        _advance(self.state, awards, self.hours)

    def envelopes(self) -> Records:
        """Each battery's, for any interval from now on. It may begin outside its limits."""
        state, envelopes = self.state, np.zeros(len(self.state), ENVELOPE)
        envelopes["hours"], envelopes["decay"] = self.hours, 1.0
        envelopes["stored_h"] = self.hours * state["charge_efficiency"]
        envelopes["drawn_h"] = self.hours / state["discharge_efficiency"]
        for name in ("charge_kw", "discharge_kw"):
            envelopes[name] = state[name]
        envelopes["lowest_kwh"], envelopes["aim_kwh"] = (
            self.levels_kwh.clip(max=0),
            state["usable_kwh"],
        )
        envelopes["highest_kwh"] = np.maximum(self.levels_kwh, state["usable_kwh"])
        return envelopes

    def closings(self, end: int, known: int, refill_prices: Floats) -> Records:
        """`PLANNED_STORE`, for a plan that ends where interval `end` begins.

        The outlook is known up to `known`. A battery with a refill price, which is not NaN, is a
        household's. It is to end as full as it began, so that bills can be compared.
        """
        closings = np.zeros(len(self.state), PLANNED_STORE)
        if not len(closings):
            return closings
        usual = self._usual_values(self.outlook, min(end, known))
        left_h = (len(self.outlook.high) - end) * self.hours
        closings["level_kwh"], closings["usual_value"] = self.levels_kwh, usual[0]
        for closing, battery, price in zip(closings, self.state, refill_prices, strict=True):
            values = usual if np.isnan(price) else (price / battery.charge_efficiency, 0.0)
            ending = _closing(battery, values, left_h, self._ceiling)
            closing.keep_kwh, closing.value_below, closing.value_above = ending
        return closings

    def worth_gained(self, outlook: Outlook, end: int) -> Floats:
        """By store, what its change in energy since the start is worth when `end` begins."""
        if not len(self.state):
            return np.zeros(0)
        start, usual = self._at_start, self._usual_values(outlook, end)
        below, above = (
            np.where(np.isnan(start["energy_value"]), v, start["energy_value"]) for v in usual
        )

        def worth(energy_kwh: Floats) -> Floats:
            extra_kwh = energy_kwh - start["lowest_kwh"] - start["keep_kwh"]
            values: Floats = extra_kwh * np.where(extra_kwh < 0, below, above)
            return values

        return worth(self.state["energy_kwh"]) - worth(start["energy_kwh"])

    def _usual_values(self, outlook: Outlook, end: int) -> tuple[float, float]:
        return closing_values(outlook, max(end - self._window, 0), end, self._ceiling)


@kernel
def _due_kwh(own: Record, left_h: float) -> float:
    """The lowest level from which the final charge can still be reached."""
    return float(own.final_kwh - left_h * own.charge_kw * own.charge_efficiency)


@kernel
def _closing(
    own: Record, usual: tuple[float, float], left_h: float, ceiling: float
) -> tuple[float, float, float]:
    """A level to keep when the look-ahead ends, and the worth of a kWh below and above it."""
    if not np.isnan(own.energy_value):
        return own.keep_kwh, own.energy_value, own.energy_value
    due_kwh, dear = _due_kwh(own, left_h), TARGET_WORTH * ceiling
    if due_kwh >= 0.0:
        at_end = 0.0 if own.surplus_worthless else usual[1]
        return due_kwh, dear, min(usual[0] if left_h else at_end, dear)
    return own.keep_kwh, usual[0], usual[1]


@pinned
@kernel
def _enter_limits(fleet: Records, left_h: float, hours: float, stores: Records) -> None:
    for i, own in enumerate(fleet):
        store, level_kwh = stores[i], own.energy_kwh - own.lowest_kwh
        stored, drawn = hours * own.charge_efficiency, hours / own.discharge_efficiency
        store.charge_kw = _usable(min(own.charge_kw, (own.usable_kwh - level_kwh) / stored))
        store.discharge_kw = _usable(min(own.discharge_kw, level_kwh / drawn))
        spare_kwh = level_kwh - _due_kwh(own, left_h)
        store.spare_kw = spare_kwh / (drawn if spare_kwh > 0.0 else stored)
        store.reach_kw = _usable(min(own.discharge_kw, (level_kwh + own.held_kwh) / drawn))
        store.soc = own.energy_kwh / own.capacity_kwh
        drop_steps(store)
        if not np.isnan(own.energy_value):
            prices = storage_prices(_battery(own, 0.0), own.energy_value, own.energy_value)
            store.charge_price, store.discharge_price = prices


@pinned
@kernel
def _enter_prices(
    fleet: Records,
    outlook: Outlook,
    now: int,
    window: int,
    hours: float,
    ceiling: float,
    planned: Flags,
    stores: Records,
) -> None:
    steps = len(outlook.high)
    end = min(now + window, steps)
    usual = (0.0, 0.0)
    if not planned.all():
        usual = closing_values(outlook, max(end - window, 0), end, ceiling)
    for i, own in enumerate(fleet):
        store, level_kwh = stores[i], own.energy_kwh - own.lowest_kwh
        keep_kwh, below, above = _closing(own, usual, (steps - end) * hours, ceiling)
        battery = _battery(own, keep_kwh)
        if np.isnan(own.energy_value) and not planned[i]:
            curve = value_curve(battery, outlook, now + 1, end, hours, (below, above))
            enter_steps(battery, curve, outlook, now, hours, level_kwh, store)
        urgent_bid, urgent_ask = storage_prices(
            battery, TARGET_WORTH * ceiling, TARGET_WORTH * ceiling
        )
        if own.held_kwh and level_kwh < -TOLERANCE_KW:
            # A reserve that was used is made good at once.
            refill_kw = min(store.charge_kw, -level_kwh / (hours * own.charge_efficiency))
            enter_need(store, refill_kw, outlook.high[now] + 1e-6)
        # What the final charge calls for is neither sold nor gone without.
        if store.spare_kw < store.discharge_kw - TOLERANCE_KW:
            if store.plan_kw == 0.0:
                store.plan_price = store.discharge_price
            if store.plan_kw >= 0.0:
                store.plan_kw = max(store.spare_kw, 0.0)
            store.discharge_price = max(store.discharge_price, urgent_ask)
        if store.spare_kw < -TOLERANCE_KW:
            enter_need(store, max(-store.spare_kw, store.need_kw), urgent_bid)


@kernel
def _battery(own: Record, keep_kwh: float) -> Battery:
    return Battery(
        usable_kwh=own.usable_kwh,
        charge_kw=own.charge_kw,
        discharge_kw=own.discharge_kw,
        charge_efficiency=own.charge_efficiency,
        discharge_efficiency=own.discharge_efficiency,
        wear_cost=own.wear_cost,
        keep_kwh=keep_kwh,
        gap_share=own.gap_share,
    )


@kernel
def _usable(p_kw: float) -> float:
    return p_kw if p_kw > TOLERANCE_KW else 0.0


@pinned
@kernel
def _advance(fleet: Records, awards: Records, hours: float) -> None:
    for i, own in enumerate(fleet):
        p_kw, before_kwh = awards[i].p_kw, own.energy_kwh
        own.energy_kwh += energy_change_kwh(
            p_kw, hours, own.charge_efficiency, own.discharge_efficiency
        )
        # Awards keep within the limits, so this removes rounding only.
        highest_kwh = min(own.lowest_kwh + own.usable_kwh, own.capacity_kwh)
        own.energy_kwh = max(own.energy_kwh, min(own.lowest_kwh, before_kwh))
        own.energy_kwh = min(own.energy_kwh, max(highest_kwh, before_kwh))
