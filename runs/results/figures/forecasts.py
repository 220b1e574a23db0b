"""How good the forecasts were that agents bid on, for the whole microgrid."""

from typing import Any

import numpy as np
import pandas as pd

from mgcc.agents.devices.inventory import Inventory
from mgcc.agents.forecasts.bands import DAYS, error_bands
from mgcc.agents.forecasts.forecasters import PERFECT
from mgcc.agents.specs.forecast import KINDS
from mgcc.grid.arrays import Floats
from mgcc.runs.results.figures.tally import derived, latest, mean
from mgcc.runs.results.history import History

_COLUMNS = ("forecast", "low", "high", "actual")


def _total(inventory: Inventory, kind: str, rows: slice) -> Floats | None:
    if kind == "heat":
        return inventory.heat_kw.total(rows=rows) if inventory.heat_loads else None
    if kind == "load":
        series, sizes = (
            inventory.demand_kw,
            [i not in inventory.planned for i in range(len(inventory.loads))],
        )
        weights = np.array(sizes, np.float64)
    else:
        series = inventory.available
        weights = np.array(
            [source.p_max_kw * (source.kind == kind) for source in inventory.sources]
        )
    return series.total(weights, rows) if weights.any() else None


def _by_kind(history: History) -> dict[str, Floats]:
    """The rows of `_COLUMNS`, and one of what was actual an interval before."""
    scenario, believed, spec = history.scenario, history.believed, history.scenario.spec.forecast
    rows = slice(max(history.first - DAYS * believed.per_day, 0), history.span.stop)
    first, found = history.first - rows.start, {}
    for kind in (kind for kind in KINDS if spec.method_for(kind) != PERFECT):
        forecast, actual = (_total(r, kind, rows) for r in (believed.inventory, scenario.inventory))
        if kind == "price" and scenario.spec.grid:
            forecast, actual = believed.price_before[rows], scenario.prices[rows, 0]
        if forecast is None or actual is None:
            continue
        errors = actual - forecast
        errors[: rows.start == 0] = np.nan  # the first values are known
        band = forecast[first:] + error_bands(errors, first, believed.per_day, spec.coverage)
        band = band if kind == "price" else band.clip(min=0)
        before = np.append(np.nan, actual)[first:-1]
        found[kind] = np.array([forecast[first:], *band, actual[first:], before])
    return found


def forecast_table(history: History) -> pd.DataFrame:
    found = _by_kind(history)
    values = np.reshape([*found.values()], (len(found), len(_COLUMNS) + 1, history.recorded.steps))
    columns = {name: values[:, index].T for index, name in enumerate(_COLUMNS)}
    return history.long_table("kind", list(found), columns)


def forecast_figures(history: History) -> dict[str, Any]:
    scores = {}
    for kind, (forecast, low, high, actual, before) in _by_kind(history).items():
        later = ~np.isnan(before)
        # A night that was foreseen would flatter the intervals of PV.
        judged = ~np.isnan(low) & ((actual != 0) | (high != low))
        slack = 1e-9 * np.abs(actual)
        covered = ((low - slack <= actual) & (actual <= high + slack))[judged]
        scores[kind] = {
            "method": latest(history.scenario.spec.forecast.method_for(kind)),
            "mae": mean(np.abs(actual - forecast)[later]),
            "persistence_mae": mean(np.abs(actual - before)[later]),
            "coverage": mean(covered),
        }
    renewable = history.scenario.inventory.renewable
    renewables = history.recorded.awarded("imbalance_kw")[:, history.rows.sources] @ renewable
    off_kw = np.abs(
        history.recorded.awarded("imbalance_kw")[:, history.rows.loads].sum(axis=1) + renewables
    )
    imbalance_kwh = off_kw.sum() * history.scenario.clock.hours
    return {"forecasts": derived(_scored, scores), "imbalance_kwh": imbalance_kwh}


def _scored(scores: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    return {kind: own for kind, own in scores.items() if own["mae"] is not None}
