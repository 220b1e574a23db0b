"""The main figures of a run for each calendar month on its local clock."""

from typing import Any

import numpy as np
import pandas as pd

from mgcc.agents.specs.source import TECHNOLOGIES
from mgcc.grid.arrays import Floats
from mgcc.runs.results.figures.economics import hourly_capital_costs
from mgcc.runs.results.figures.fuel import generator_hours, total_fuel
from mgcc.runs.results.figures.renewables import RenewableUse, renewable_share
from mgcc.runs.results.figures.tally import Figure, derived, highest
from mgcc.runs.results.history import History

# After these comes a column for each kind of source that the scenario has, such as `pv_kwh`.
MONTHLY_COLUMNS = (
    *("month", "hours", "load_kwh", "peak_kw", "shed_kwh", "unserved_kwh", "renewable_share"),
    *("fuel", "running_hours", "starts", "total_cost", "capital_cost", "import_kwh", "export_kwh"),
    *("charge_kwh", "discharge_kwh", "auxiliary_kwh", "loss_kwh", "curtailed_kwh"),
)


def has_monthly_table(summary: dict[str, Any]) -> bool:
    """The results of release 1.0 have none."""
    return "renewable_share" in summary


def monthly_figures(history: History, use: RenewableUse) -> Figure:
    """The `monthly` table. An interval belongs to the month in which it starts."""
    times, amounts, load_kw = history.times(), _amounts(history), history.served_kw()
    numbers = (12 * times.year + times.month - 1).to_numpy()
    months: dict[str, dict[str, Any]] = {}
    for number in np.unique(numbers).tolist():
        rows = numbers == number
        months[f"{number // 12}-{number % 12 + 1:02}"] = {
            **{name: values[rows].sum() for name, values in amounts.items()},
            "peak_kw": highest(load_kw[rows], 0.0),
            "renewable_share": derived(renewable_share, *(own[rows].sum() for own in use)),
        }
    columns = list(dict.fromkeys([*MONTHLY_COLUMNS, *amounts]))

    def table(totals: dict[str, dict[str, Any]]) -> pd.DataFrame:
        return pd.DataFrame([{"month": key, **own} for key, own in totals.items()], columns=columns)

    return derived(table, months)


def _amounts(history: History) -> dict[str, Floats]:
    """By interval, all that adds up over a month."""
    scenario, recorded = history.scenario, history.recorded
    inventory, hours = scenario.inventory, np.full(recorded.steps, scenario.clock.hours)
    p_kw, grid_kw = recorded.awarded("p_kw"), recorded.column("grid_kw")
    sources_kw, stores_kw = p_kw[:, history.rows.sources], p_kw[:, history.rows.stores]
    kinds = np.array([source.kind for source in inventory.sources], object)
    powers_kw = {
        "load": history.served_kw(),
        "shed": recorded.awarded("shed_kw").sum(axis=1),
        "unserved": recorded.awarded("unserved_kw").sum(axis=1),
        "import": grid_kw.clip(min=0),
        "export": 0.0 - grid_kw.clip(max=0),
        "charge": 0.0 - stores_kw[:, ~inventory.auxiliary].clip(max=0).sum(axis=1),
        "discharge": stores_kw.clip(min=0).sum(axis=1),
        "auxiliary": 0.0 - stores_kw[:, inventory.auxiliary].sum(axis=1),
        "loss": recorded.column("loss_kw"),
        "curtailed": history.curtailed_kw().sum(axis=1),
        **{own: sources_kw[:, kinds == own].sum(axis=1) for own in TECHNOLOGIES if own in kinds},
    }
    return {
        "hours": hours,
        "fuel": total_fuel(history),
        "running_hours": generator_hours(history),
        "starts": recorded.column("starts").astype(np.int64),
        "total_cost": recorded.column("cost"),
        "capital_cost": hourly_capital_costs(scenario).sum() * hours,
        **{f"{name.replace('-', '_')}_kwh": own * hours for name, own in powers_kw.items()},
    }
