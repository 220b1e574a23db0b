"""How long the sources ran, and what they burnt."""

from typing import Any

import numpy as np

from mgcc.agents.devices.inventory import Inventory
from mgcc.grid.arrays import Floats
from mgcc.runs.results.figures.tally import latest
from mgcc.runs.results.history import History


def running_hours(history: History) -> Floats:
    """By interval and source."""
    on, p_kw = (history.recorded.awarded(name)[:, history.rows.sources] for name in ("on", "p_kw"))
    hours: Floats = (on | (p_kw != 0)) * history.scenario.clock.hours
    return hours


def fuel_burnt(history: History) -> Floats:
    """By interval and source, each in its own unit. It is 0 for one that has no `fuel`."""
    hours, p_kw = running_hours(history), history.recorded.awarded("p_kw")
    burnt = np.zeros_like(hours)
    for row, source in enumerate(history.scenario.inventory.sources):
        if source.fuel:
            burnt[:, row] = hours[:, row] * np.polyval(source.fuel.coefficients, p_kw[:, row])
    return burnt


def common_fuel_unit(inventory: Inventory) -> str | None:
    """The unit in which the sources' fuel adds up, or None if their total is not known.

    Fuels that name no unit are taken to be the same only if they have the same price.
    """
    if inventory.renewable.all():
        return ""
    fuels = [source.fuel for source in inventory.sources if source.fuel]
    return fuels[0].unit_name if len({own.unit_name or own.price for own in fuels}) == 1 else None


def total_fuel(history: History) -> Floats:
    """By interval; NaN unless the sources' fuel adds up."""
    if common_fuel_unit(history.scenario.inventory) is None:
        return np.full(history.recorded.steps, np.nan)
    total: Floats = fuel_burnt(history).sum(axis=1)
    return total


def generator_hours(history: History) -> Floats:
    """By interval, summed over the sources other than PV and wind."""
    hours: Floats = running_hours(history)[:, ~history.scenario.inventory.renewable].sum(axis=1)
    return hours


def fuel_figures(history: History) -> dict[str, Any]:
    inventory = history.scenario.inventory
    prices = [source.fuel.price if source.fuel else 0.0 for source in inventory.sources]
    burnt, unit = fuel_burnt(history).sum(axis=0), common_fuel_unit(inventory)
    return {
        "fuel": np.nan if unit is None else burnt.sum(),
        "fuel_unit": latest(unit or ""),
        "fuel_cost": burnt @ prices,
        "running_hours": generator_hours(history).sum(),
    }


def fuel_columns(history: History) -> dict[str, Floats]:
    """By device. The fuel of a generator with no fuel curve, or of a boiler, is not known."""
    inventory, rows = history.scenario.inventory, history.rows
    fuel, hours = np.zeros((2, len(inventory.devices)))
    known = inventory.renewable | np.array([bool(own.fuel) for own in inventory.sources], bool)
    fuel[rows.sources] = np.where(known, fuel_burnt(history).sum(axis=0), np.nan)
    fuel[rows.boilers] = np.nan
    hours[rows.sources] = running_hours(history).sum(axis=0)
    return {"fuel": fuel, "running_hours": hours}
