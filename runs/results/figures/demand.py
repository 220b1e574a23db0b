"""What became of flexible demand: cycles, departures and comfort."""

from bisect import bisect_left
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from mgcc.agents.fleets.appliances import Grant
from mgcc.grid.arrays import Floats
from mgcc.runs.results.figures.tally import highest, latest
from mgcc.runs.results.history import History

_FELT_K = 0.01  # less than this below the comfort band is no violation


def _grants(history: History) -> tuple[Grant, ...]:
    grants, asked = history.shifted.grants, attrgetter("asked")
    first, end = (
        bisect_left(grants, t, key=asked) for t in (history.span.start, history.span.stop)
    )
    return grants[first:end]


def cycle_table(history: History) -> pd.DataFrame:
    grants = _grants(history)
    times, loads, starts, devices = (
        np.array([getattr(grant, name) for grant in grants], np.int64)
        for name in ("asked", "load", "start", "devices")
    )
    names = np.array([load.name for load in history.scenario.inventory.loads], object)
    return pd.DataFrame(
        {
            "time": history.times()[times - history.first],
            "agent": names[loads],
            "devices": devices,
            "delay_h": (starts - times) * history.scenario.clock.hours,
        }
    )


def _missed_kwh(history: History) -> Floats:
    """By interval and vehicle."""
    vehicles = history.scenario.inventory.vehicles
    short_kwh = history.recorded.deferrable_kwh[:, 1, : len(vehicles.specs)]
    missed: Floats = short_kwh * (vehicles.until[:, history.span] == 1).T
    return missed


def _indoor_c(history: History) -> Floats:
    inventory = history.scenario.inventory
    return inventory.buildings.indoor_c(
        history.recorded.deferrable_kwh[:, 0, len(inventory.vehicles.specs) :]
    )


def deferrable_columns(history: History) -> dict[str, Floats]:
    """For the `dispatch` table, by interval and agent. A vehicle that is away has no `soc`."""
    inventory, vehicles = history.scenario.inventory, history.scenario.inventory.vehicles
    cars, pumps = np.split(np.array(inventory.deferrable_rows, np.int64), [len(vehicles.specs)])
    soc, missed_kwh, indoor_c = np.full((3, history.recorded.steps, len(inventory.devices)), np.nan)
    sizes_kwh = [spec.capacity_kwh * spec.count for spec in vehicles.specs]
    shares = history.recorded.deferrable_kwh[:, 0, : len(cars)] / sizes_kwh
    soc[:, cars] = np.where(vehicles.until[:, history.span].T > 0, shares, np.nan)
    missed_kwh[:, cars], indoor_c[:, pumps] = _missed_kwh(history), _indoor_c(history)
    return {"soc": soc, "missed_kwh": missed_kwh, "indoor_c": indoor_c}


def demand_figures(history: History) -> dict[str, Any]:
    inventory, hours = history.scenario.inventory, history.scenario.clock.hours
    uncontrolled_kw, missed_kwh = inventory.uncontrolled_kw(history.span), _missed_kwh(history)
    cars, pumps = (
        [spec.count for spec in own.specs] for own in (inventory.vehicles, inventory.buildings)
    )
    cold_k = [spec.min_c for spec in inventory.buildings.specs] - _indoor_c(history)
    cold_k *= cold_k > _FELT_K
    grants = _grants(history)
    return {
        "uncontrolled_kwh": uncontrolled_kw.sum() * hours,
        "uncontrolled_peak_kw": highest(uncontrolled_kw, 0.0),
        "cycles": sum(grant.devices for grant in grants),
        "delayed_cycles": sum(grant.devices for grant in grants if grant.start > grant.asked),
        "pending_kwh": latest(history.shifted.pending_kwh),
        "missed_departures": int((missed_kwh > 0).sum(axis=0) @ cars),
        "missed_kwh": missed_kwh.sum(),
        "discomfort_intervals": int(cold_k.any(axis=1).sum()),
        "discomfort_kh": cold_k.sum(axis=0) @ pumps * hours,
    }
