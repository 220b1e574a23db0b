"""The grid's energy that stores outside the households have resold to them.

Such a store buys at the grid's price and sells against a tariff, so the retailer loses what it
gains. Energy has no label, so the store gets the benefit of the doubt: what it sold to households
counts first as the charge that a battery began with, and as all that it took of local generation.
"""

from functools import partial

import numpy as np

from mgcc.agents.specs.demand import VehicleSpec
from mgcc.agents.specs.storage import StorageSpec
from mgcc.grid.arrays import Floats
from mgcc.runs.results.figures.tally import Figure, derived, latest
from mgcc.runs.results.history import History

_NOTABLE_SHARE, _ROUNDING_KWH = 0.01, 1e-3  # the first is of all that a store gave


def resold_kwh(history: History) -> Figure | None:
    """By name, for each battery or vehicle that resold any. None without households."""
    if (ownership := history.scenario.ownership) is None:
        return None
    inventory, recorded = history.scenario.inventory, history.recorded
    metered, hours = recorded.households, history.scenario.clock.hours
    p_kw = recorded.awarded("p_kw") * ~ownership.owned
    given_kw, taken_kw = p_kw.clip(min=0), (-p_kw).clip(min=0)
    stores = {
        row: spec.charge_efficiency * spec.discharge_efficiency
        for row, spec in enumerate(inventory.devices)
        if isinstance(spec, StorageSpec | VehicleSpec) and spec.discharge_kw
    }
    rows, round_trip = list(stores), np.array(list(stores.values()))

    # What the devices outside the households sold locally; below zero, what they bought.
    local_kw = (metered["bought_kw"] - metered["sold_kw"]).sum(axis=1)
    lacking_kw = -p_kw.sum(axis=1) + local_kw.clip(max=0)
    from_grid_kw = np.minimum(lacking_kw, recorded.column("grid_kw"))
    grid_kw = _shares(from_grid_kw, taken_kw[:, rows].sum(axis=1)) @ taken_kw[:, rows]
    # A household on the grid's own price has no tariff to avoid.
    on_tariff_kw = metered["bought_kw"] @ ~ownership.on_grid_prices[:, 0]
    sold_kw = np.minimum(local_kw, on_tariff_kw) * (recorded.column("islanded") == 0)
    first_kwh = np.zeros(len(inventory.devices))
    first_kwh[history.rows.stores] = [
        max(spec.soc - spec.soc_min, 0) * spec.capacity_kwh * spec.discharge_efficiency
        for spec in inventory.stores
    ]
    return derived(
        partial(_notable, [inventory.devices[row].name for row in rows]),
        latest(first_kwh[rows]),
        _shares(sold_kw, given_kw.sum(axis=1)) @ given_kw[:, rows] * hours,
        grid_kw * hours * round_trip,
        (taken_kw[:, rows].sum(axis=0) - grid_kw) * hours * round_trip,
        given_kw[:, rows].sum(axis=0) * hours,
    )


def _shares(part_kw: Floats, whole_kw: Floats) -> Floats:
    shares: Floats = (part_kw / np.where(whole_kw > 0, whole_kw, np.inf)).clip(0, 1)
    return shares


def _notable(
    names: list[str],
    first_kwh: Floats,
    sold_kwh: Floats,
    grid_kwh: Floats,
    local_kwh: Floats,
    given_kwh: Floats,
) -> dict[str, float]:
    resold = np.minimum(sold_kwh - first_kwh - local_kwh, grid_kwh)
    notable = resold > _NOTABLE_SHARE * given_kwh + _ROUNDING_KWH
    return {names[index]: float(resold[index]) for index in np.flatnonzero(notable)}
