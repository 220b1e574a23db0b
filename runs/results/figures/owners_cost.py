"""What a run costs the owners of its devices in all, with their tariffs and their capital.

`adjusted_cost` takes all energy at the grid's prices. Households pay a tariff instead, so here
their part of the grid's bill is taken out, and what they pay the retailer and the network operator
is put in. What owners pay each other cancels. The market's price plays no part: while a limit
binds, it would pay an undersized device more than one that removes the shortage.
"""

import math
from operator import sub
from typing import Any

import numpy as np

from mgcc.agents.devices.inventory import CONSUMERS
from mgcc.agents.devices.ownership import Ownership
from mgcc.agents.specs.demand import LOOK_AHEAD_H
from mgcc.agents.specs.settings import whole_intervals
from mgcc.grid.arrays import Floats
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.runs.results.figures.economics import capital_costs
from mgcc.runs.results.figures.service import closing_prices, pending_cost
from mgcc.runs.results.figures.tally import Figure, derived, latest
from mgcc.runs.results.history import History

_CAN_WAIT = [kind for kind in CONSUMERS if kind != "load"]


def owners_figures(history: History, shortfall_cost: float) -> dict[str, Any]:
    scenario, ownership = history.scenario, history.scenario.ownership
    so_far = history.recorded.column("cost").sum() + shortfall_cost + capital_costs(history).sum()
    stored_value = latest(history.stored_value)
    if ownership:
        so_far += _retail_charges(history) - _share_of_grid_bill(history, ownership)
        if scenario.spec.grid and history.recorded.steps:
            stored_value = _stored_value(history, ownership)
    at_end = derived(sub, stored_value, latest(_pending_cost(history)))
    cost = derived(sub, so_far, at_end)
    load_kwh = history.served_kw().sum() * scenario.clock.hours
    return {"owners_cost": cost, "owners_cost_per_kwh": derived(_per_kwh, cost, load_kwh)}


def _per_kwh(cost: float, load_kwh: float) -> float:
    return cost / load_kwh if load_kwh > 0 else math.nan


def _retail_charges(history: History) -> float:
    """What households pay by their tariffs. Without the grid, no retailer sells them energy."""
    metered = history.recorded.households
    return float(sum(metered[item].sum() for item in ("retail_payment", "fee", "peak", "fixed")))


def _share_of_grid_bill(history: History, ownership: Ownership) -> float:
    """The part of the grid's bill that the retailer bears for the households.

    That is their retail energy as if it were all that the grid exchanged, so other devices are
    credited with what they change in the grid's bill. Losses, reactive power and imbalance are
    divided by the energy that the devices give and take.
    """
    recorded, metered = history.recorded, history.recorded.households
    buy_price, sell_price = history.prices[:, :2].T

    def energy_bill(p_kw: Floats) -> Floats:
        bill: Floats = p_kw * np.where(p_kw > 0, buy_price, sell_price)
        return bill * history.scenario.clock.hours

    net_kw = metered["import_kw"] - metered["export_kw"]
    retail_kw = (net_kw - metered["bought_kw"] + metered["sold_kw"]).sum(axis=1)
    p_kw = recorded.awarded("p_kw")
    overhead = recorded.column("grid_payment") - energy_bill(-p_kw.sum(axis=1))
    whole_kw, others_kw = np.abs(p_kw).sum(axis=1), np.abs(p_kw[:, ~ownership.owned]).sum(axis=1)
    share = 1 - others_kw / np.where(whole_kw > 0, whole_kw, 1.0)
    return float((energy_bill(retail_kw) + share * overhead) @ (recorded.column("islanded") == 0))


def _last_day(history: History) -> int:
    """How many intervals the prices of the run's end are taken from."""
    return whole_intervals(LOOK_AHEAD_H, history.scenario.clock.hours)


def _pending_cost(history: History) -> float:
    """As the summary's `pending_cost`, but at the prices that the devices' owners pay."""
    scenario, ownership, end = history.scenario, history.scenario.ownership, history.span.stop
    if not (scenario.inventory.has_flexible_demand and history.recorded.steps):
        return 0.0
    if ownership is None or scenario.spec.grid is None:
        return pending_cost(history, *closing_prices(history))
    owners = ownership.owner[np.isin(scenario.inventory.kinds, _CAN_WAIT)]
    tariffs = {ownership.tariffs[index] for index in owners[owners < len(ownership)]}
    last_day = slice(max(end - _last_day(history), 0), end)
    prices = [tariff.buy_price[last_day] for tariff in tariffs]
    if not tariffs or (owners == len(ownership)).any():
        prices.append(np.array(closing_prices(history)))
    known = np.concatenate(prices).clip(min=0)
    return pending_cost(history, known.min(), known.max())


def _stored_value(history: History, ownership: Ownership) -> Figure:
    """As the summary's `stored_value`, but a household's battery is valued at its tariff."""
    stores, intervals = history.scenario.inventory.stores, _last_day(history)
    owners = ownership.owner[history.rows.stores]
    unpriced = np.array([store.energy_value is None for store in stores], bool)
    at_tariff = unpriced & (owners < len(ownership))
    if not at_tariff.any():
        return latest(history.stored_value)
    at_start = np.array([store.soc * store.capacity_kwh for store in stores])
    gained_kwh = (history.recorded.stored_kwh[-1] - at_start)[at_tariff]
    end = history.span.stop
    closing = history.between(max(end - intervals, history.first), end)
    prices = _meter_prices(closing, ownership)[:, owners[at_tariff]]
    # The last day can begin in an earlier stretch of the run.
    last_day = Figure((prices,), lambda earlier, later: np.vstack([earlier, later])[-intervals:])
    others = history.stored_values[~at_tariff].sum()
    return derived(_worth, latest(gained_kwh), last_day, latest(others))


def _worth(gained_kwh: Floats, prices: Floats, of_other_stores: float) -> float:
    """Energy that was used up costs the mean price, and energy that was added earns the lowest."""
    price = np.where(gained_kwh < 0, prices.mean(axis=0), prices.min(axis=0))
    return float(gained_kwh @ price.clip(min=0) + of_other_stores)


def _meter_prices(history: History, ownership: Ownership) -> Floats:
    """By interval and household: the price of its import, or of its export if it has a surplus.

    The surplus is that which it would have without its batteries and without curtailment.
    """
    rows, span = history.rows, history.span
    p_kw = history.recorded.awarded("p_kw").copy()
    p_kw[:, rows.stores] = 0.0
    p_kw[:, rows.sources] += history.curtailed_kw()
    has_surplus = np.array([ownership.by_household(row) for row in p_kw]) > TOLERANCE_KW
    buy = [tariff.buy_price[span] for tariff in ownership.tariffs]
    sell = [
        (tariff.sell_price if tariff.net_metering is None else tariff.buy_price)[span]
        for tariff in ownership.tariffs
    ]
    return np.where(has_surplus, np.transpose(sell), np.transpose(buy))
