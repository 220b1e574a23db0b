"""The price of what flexible devices went without, and of what they have left for after the end.

`total_cost` has neither, so by itself it rewards leaving cars uncharged and buildings cold.
"""

from typing import NamedTuple

import numpy as np

from mgcc.agents.devices.inventory import Inventory
from mgcc.agents.specs.demand import LOOK_AHEAD_H
from mgcc.agents.specs.settings import whole_intervals
from mgcc.grid.arrays import Floats, Records
from mgcc.runs.results.history import History

FINAL_CHARGE_SHARE = 0.5  # of the price of lost load, which is what a store bids for it


class Service(NamedTuple):
    missed_cost: float  # of a stretch of the run
    pending_cost: float  # if the run ends with that stretch


def service_of(history: History) -> Service:
    if not (history.scenario.inventory.has_flexible_demand and history.recorded.steps):
        return Service(0.0, 0.0)
    lost_load_price = history.scenario.spec.market.lost_load_price
    missed_kwh = float(recorded_shortfall_kwh(history).sum())
    return Service(missed_kwh * lost_load_price, pending_cost(history, *closing_prices(history)))


def shortfall_kwh(
    inventory: Inventory, span: slice, deferrable_kwh: Floats, awards: Records
) -> Floats:
    """By device, the electricity that it lacked. The arrays are those that are recorded.

    That is what a vehicle left without, or what would have kept a building from falling, or
    staying, below its band.
    """
    vehicles, lacked_kwh = inventory.vehicles, np.zeros(len(inventory.devices))
    levels_kwh, short_kwh = deferrable_kwh.transpose(1, 0, 2)
    if not short_kwh.any():
        return lacked_kwh
    count, rows = len(vehicles.specs), inventory.deferrable_rows
    left_kwh = (short_kwh[:, :count] * (vehicles.until[:, span] == 1).T).sum(axis=0)
    lacked_kwh[rows[:count]] = left_kwh / [spec.charge_efficiency for spec in vehicles.specs]
    envelopes, taken_kw = inventory.buildings.envelopes(span).T, -awards["p_kw"][:, rows[count:]]
    # What is left of an earlier lack of heat was counted when it arose.
    carried_kwh = levels_kwh[:, count:] - envelopes["drift_kwh"] - envelopes["stored_h"] * taken_kw
    new_kwh = (short_kwh[:, count:] + carried_kwh.clip(max=0)).clip(min=0)
    lacked_kwh[rows[count:]] = (new_kwh * envelopes["hours"] / envelopes["stored_h"]).sum(axis=0)
    return lacked_kwh


def recorded_shortfall_kwh(history: History) -> Floats:
    inventory, recorded = history.scenario.inventory, history.recorded
    return shortfall_kwh(inventory, history.span, recorded.deferrable_kwh, recorded.awards)


def pending_cost(history: History, lowest: float, highest: float) -> float:
    """What is put off costs the highest price of late, and what is taken early saves the lowest.

    So neither makes a run look cheaper than it is.
    """
    inventory, end = history.scenario.inventory, history.span.stop
    pending_kwh, ahead_kwh = history.shifted.pending_kwh, 0.0
    if inventory.deferrable_rows:
        last = inventory.envelopes(slice(end - 1, end))[:, 0]
        levels_kwh, short_kwh = history.recorded.deferrable_kwh[-1]
        per_level = last["hours"] / last["stored_h"] * (last["charge_kw"] > 0)
        ahead_kwh = (levels_kwh - last["keep_kwh"]).clip(min=0) @ per_level
        ahead_kwh -= _head_start_kwh(history)
        if end < history.scenario.clock.steps:  # only then does `pending_kwh` leave them out
            pending_kwh += (last["keep_kwh"] - levels_kwh - short_kwh).clip(min=0) @ per_level
    return float(pending_kwh * highest - ahead_kwh * lowest)


def _head_start_kwh(history: History) -> float:
    """What vehicles that do not wait had taken before the run, beyond those that do."""
    inventory = history.scenario.inventory
    vehicles, flexible = inventory.vehicles, bool(inventory.flexible)
    extra_kwh = vehicles.first_levels_kwh(flexible) - vehicles.first_levels_kwh(flexible=True)
    return float((extra_kwh / [spec.charge_efficiency for spec in vehicles.specs]).sum())


def closing_prices(history: History) -> tuple[float, float]:
    """The lowest and highest price of supply in the last day, whatever the market made of it."""
    scenario, end = history.scenario, history.span.stop
    grid, inventory = scenario.spec.grid, scenario.inventory
    first = max(end - whole_intervals(LOOK_AHEAD_H, scenario.clock.hours), 0)
    prices: Floats = scenario.prices[first:end, 0] if grid else np.zeros(0)
    if grid is None or grid.limit_kw is not None:
        costs = [
            source.cost.hourly(np.array([source.p_max_kw]))[0] / source.p_max_kw
            for source in inventory.sources
            if source.p_max_kw and not source.technology.renewable
        ]
        prices = np.append(prices, costs)
    if not len(prices):
        return 0.0, FINAL_CHARGE_SHARE * scenario.spec.market.lost_load_price
    return max(float(prices.min()), 0.0), max(float(prices.max()), 0.0)
