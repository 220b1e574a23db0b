"""Storage: bids from the state of charge and the prices ahead, and the energy account."""

import math
from collections.abc import Sequence

import numpy as np

from mgcc.agents.specs.auxiliary import AuxiliaryStore
from mgcc.agents.specs.storage import StorageSpec
from mgcc.grid.arrays import Flags, Floats, Records
from mgcc.kernels import kernel, pinned
from mgcc.market.flexibility.envelopes import battery_envelopes, level_after, room_kw
from mgcc.market.flexibility.storage_value import (
    Outlook,
    battery_curve,
    closing_values,
    enter_steps,
    storage_prices,
)
from mgcc.market.planning.window import PLANNED_STORE
from mgcc.market.quantities import TOLERANCE_KW, Record, copy_of, record_type
from mgcc.market.storage_steps import drop_steps, enter_need

LOOK_AHEAD_HOURS = 24
# A final charge is worth this share of the price of lost load, so firm load goes before it.
TARGET_WORTH = 0.5

_AS_SPECIFIED = (
    *("capacity_kwh", "charge_kw", "discharge_kw"),
    *("charge_efficiency", "discharge_efficiency", "wear_cost"),
)
_STORE = record_type(
    **dict.fromkeys(_AS_SPECIFIED, "f8"),
    usable_kwh="f8",
    keep_kwh="f8",  # what it would like to hold when the outlook ends
    gap_share="f8",  # of the outlook's gap, where several batteries fill it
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
            final = -math.inf if spec.soc_final is None else (spec.soc_final - spec.soc_min) * size
            value = math.nan if spec.energy_value is None else spec.energy_value
            fields = {name: getattr(spec, name) for name in _AS_SPECIFIED} | {
                "usable_kwh": (spec.soc_max - spec.soc_min) * size,
                "keep_kwh": max(min(spec.soc, spec.soc_max) - spec.soc_min, 0) * size,
                "gap_share": 0.0 if isinstance(spec, AuxiliaryStore) else spec.largest_kw,
                "lowest_kwh": spec.soc_min * size,
                "final_kwh": final,
                "energy_value": value,
                "energy_kwh": spec.soc * size,
            }
            for name, figure in fields.items():
                self.state[name][index] = figure
        self._at_start, self.steps = self.state.copy(), battery_envelopes(hours, self.state)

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
        self.state, self.steps = state, battery_envelopes(self.hours, state)

    def soc(self, index: int) -> float:
        return float(self.state["energy_kwh"][index] / self.state["capacity_kwh"][index])

    @property
    def levels_kwh(self) -> Floats:
        """The energy above each store's lowest level."""
        levels: Floats = self.state["energy_kwh"] - self.state["lowest_kwh"]
        return levels

    def enter_limits(self, interval: int, stores: Records) -> None:
        """Write what each can take and give, and the prices of those with an `energy_value`."""
        left_h = (len(self.outlook.high) - interval - 1) * self.hours
        _enter_limits(self.state, self.steps, left_h, stores)

    def enter_prices(self, interval: int, stores: Records, planned: Flags) -> None:
        """Complete the bids. Each store that is not `planned` already plans alone."""
        window, ceiling = self._window, self._ceiling
        _enter_prices(
            self.state, self.steps, self.outlook, interval, window, ceiling, planned, stores
        )

    def advance(self, awards: Records) -> None:
        _advance(self.state, self.steps, awards)

    def envelopes(self) -> Records:
        """Each battery's, for any interval from now on. It may begin outside its limits."""
        envelopes = copy_of(self.steps)
        envelopes["lowest_kwh"] = self.levels_kwh.clip(max=0)
        envelopes["highest_kwh"] = np.maximum(self.levels_kwh, envelopes["highest_kwh"])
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
def _due_kwh(battery: Record, left_h: float) -> float:
    """The lowest level from which the final charge can still be reached."""
    return float(battery.final_kwh - left_h * battery.charge_kw * battery.charge_efficiency)


@kernel
def _closing(
    battery: Record, usual: tuple[float, float], left_h: float, ceiling: float
) -> tuple[float, float, float]:
    """A level to keep when the look-ahead ends, and the worth of a kWh below and above it."""
    if not np.isnan(battery.energy_value):
        return battery.keep_kwh, battery.energy_value, battery.energy_value
    due_kwh, dear = _due_kwh(battery, left_h), TARGET_WORTH * ceiling
    if due_kwh >= 0.0:
        at_end = 0.0 if battery.surplus_worthless else usual[1]
        return due_kwh, dear, min(usual[0] if left_h else at_end, dear)
    return battery.keep_kwh, usual[0], usual[1]


@pinned
@kernel
def _enter_limits(fleet: Records, steps: Records, left_h: float, stores: Records) -> None:
    for i, battery in enumerate(fleet):
        store, step, level_kwh = stores[i], steps[i], battery.energy_kwh - battery.lowest_kwh
        store.charge_kw, store.discharge_kw = room_kw(step, level_kwh)
        spare_kwh = level_kwh - _due_kwh(battery, left_h)
        store.spare_kw = spare_kwh / (step.drawn_h if spare_kwh > 0.0 else step.stored_h)
        store.reach_kw = room_kw(step, level_kwh + battery.held_kwh)[1]
        store.soc = battery.energy_kwh / battery.capacity_kwh
        drop_steps(store)
        if not np.isnan(battery.energy_value):
            store.charge_price, store.discharge_price = storage_prices(step, battery.energy_value)


@pinned
@kernel
def _enter_prices(
    fleet: Records,
    steps: Records,
    outlook: Outlook,
    now: int,
    window: int,
    ceiling: float,
    planned: Flags,
    stores: Records,
) -> None:
    end = min(now + window, len(outlook.high))
    usual = (0.0, 0.0)
    if not planned.all():
        usual = closing_values(outlook, max(end - window, 0), end, ceiling)
    for i, battery in enumerate(fleet):
        store, step, level_kwh = stores[i], steps[i], battery.energy_kwh - battery.lowest_kwh
        if np.isnan(battery.energy_value) and not planned[i]:
            closing = _closing(battery, usual, (len(outlook.high) - end) * step.hours, ceiling)
            gap_kw = outlook.gap_kw[now:end] * battery.gap_share
            ahead = Outlook(gap_kw, outlook.high[now:end], outlook.low[now:end])
            curve = battery_curve(steps[i : i + 1], ahead, closing)
            enter_steps(step, curve, ahead, level_kwh, store)
        urgent_bid, urgent_ask = storage_prices(step, TARGET_WORTH * ceiling)
        if battery.held_kwh and level_kwh < -TOLERANCE_KW:
            # A reserve that was used is made good at once.
            refill_kw = min(store.charge_kw, -level_kwh / step.stored_h)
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


@pinned
@kernel
def _advance(fleet: Records, steps: Records, awards: Records) -> None:
    for i, battery in enumerate(fleet):
        before_kwh = battery.energy_kwh
        battery.energy_kwh = level_after(steps[i], before_kwh, -awards[i].p_kw)
        # Awards keep within the limits, so this removes rounding only.
        highest_kwh = min(battery.lowest_kwh + battery.usable_kwh, battery.capacity_kwh)
        battery.energy_kwh = max(battery.energy_kwh, min(battery.lowest_kwh, before_kwh))
        battery.energy_kwh = min(battery.energy_kwh, max(highest_kwh, before_kwh))
