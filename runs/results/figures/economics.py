"""What the devices cost to own, and what a kWh costs with that."""

import math
from typing import Any

import numpy as np

from mgcc.grid.arrays import Floats
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.figures.tally import derived, latest
from mgcc.runs.results.history import History

_HOURS_A_YEAR = 365 * 24


def hourly_capital_costs(scenario: Scenario) -> Floats:
    """By device, in the order of the inventory."""
    if not any(device.capital for device in scenario.inventory.devices):
        return np.zeros(len(scenario.inventory.devices))
    rate = scenario.spec.economics.discount_rate
    yearly = {device.name: device.yearly_cost(rate) for _, device in scenario.spec.devices()}
    return np.array([yearly[device.name] for device in scenario.inventory.devices]) / _HOURS_A_YEAR


def capital_costs(history: History) -> Floats:
    """By device, for the time that the history covers."""
    hours = history.recorded.steps * history.scenario.clock.hours
    return hourly_capital_costs(history.scenario) * hours


def economic_figures(history: History) -> dict[str, Any]:
    capital_cost = capital_costs(history).sum()
    cost = history.recorded.column("cost").sum() + capital_cost
    load_kwh = history.served_kw().sum() * history.scenario.clock.hours
    return {
        "capital_cost": capital_cost,
        "cost_per_kwh": derived(_cost_per_kwh, cost, latest(history.stored_value), load_kwh),
    }


def _cost_per_kwh(cost: float, stored_value: float, load_kwh: float) -> float:
    return (cost - stored_value) / load_kwh if load_kwh > 0 else math.nan
