"""What each household paid and saved over a run, and what that comes to for the community."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mgcc.agents.specs.household import MARKET
from mgcc.grid.arrays import Floats
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.figures.local_control import cut_kwh
from mgcc.runs.results.figures.service import FINAL_CHARGE_SHARE, recorded_shortfall_kwh
from mgcc.runs.results.figures.tally import Figure, derived
from mgcc.runs.results.history import History

_ENERGIES = {
    "import_kwh": "import_kw",
    "export_kwh": "export_kw",
    "local_bought_kwh": "bought_kw",
    "local_sold_kwh": "sold_kw",
}
_MONEY = {
    "bill": "bill",
    "bill_alone": "bill_alone",
    "peak_charge": "peak",
    "fixed_charge": "fixed",
    "local_fee": "fee",
    "running_cost": "running_cost",
    "running_cost_alone": "running_cost_alone",
}
HOUSEHOLD_COLUMNS = (
    *("household", *_ENERGIES, "peak_kw", "bill", "bill_alone", "saving"),
    *("self_consumption", "self_sufficiency", "tariff", "generation_kwh", "consumption_kwh"),
    *("peak_charge", "fixed_charge", "local_fee", "running_cost", "running_cost_alone"),
    *("curtailed_kwh", "volt_watt_kwh", "unserved_kwh", "outage_bill"),
    *("shortfall_kwh", "shortfall_kwh_alone", "service_value"),
)
METER_COLUMNS = (
    *("import_kw", "export_kw", "local_bought_kw", "local_sold_kw"),
    *("local_price", "price", "bill", "bill_alone"),
)
WORSE_OFF = 0.005  # in the currency, so that rounding counts nobody as a loser


def household_figures(history: History) -> Figure | None:
    """The `households` table. None if the scenario has no households."""
    if (ownership := history.scenario.ownership) is None:
        return None
    metered, hours, rows = history.recorded.households, history.scenario.clock.hours, history.rows
    energy_kwh = history.energy_kwh("p_kw")

    def of_devices(kind: slice, values: Floats) -> Floats:
        by_device = np.zeros(len(energy_kwh))
        by_device[kind] = values
        return ownership.by_household(by_device)

    consumers = slice(rows.flexible.start, rows.loads.stop)
    totals: dict[str, Any] = {
        **{name: metered[field].sum(axis=0) * hours for name, field in _ENERGIES.items()},
        **{name: metered[field].sum(axis=0) for name, field in _MONEY.items()},
        "peak_kw": Figure((metered["period_kw"].max(axis=0, initial=0.0),), np.maximum),
        "generation_kwh": of_devices(rows.sources, energy_kwh[rows.sources]),
        "consumption_kwh": of_devices(consumers, 0.0 - energy_kwh[consumers]),
        "curtailed_kwh": of_devices(rows.sources, history.curtailed_kw().sum(axis=0) * hours),
        "volt_watt_kwh": ownership.by_household(cut_kwh(history, "volt_watt_kw")),
        "unserved_kwh": ownership.by_household(history.energy_kwh("unserved_kw")),
        "outage_bill": metered["local_payment"][history.recorded.column("islanded") == 1].sum(0),
        "shortfall_kwh": ownership.by_household(recorded_shortfall_kwh(history)),
        "shortfall_kwh_alone": metered["shortfall_kwh_alone"].sum(axis=0),
    }
    return derived(partial(_table, history.scenario), totals)


def _table(scenario: Scenario, totals: dict[str, Floats]) -> pd.DataFrame:
    spec, ownership = scenario.spec, scenario.ownership
    assert ownership is not None
    table = pd.DataFrame({"household": ownership.names, **totals})
    if spec.community.sharing != MARKET:  # every device runs as it would alone
        table["shortfall_kwh_alone"] = table["shortfall_kwh"]
    if spec.grid is None:  # there is no retailer to be alone with, and no grid to lose
        table[["bill_alone", "running_cost_alone", "shortfall_kwh_alone"]] = np.nan
        table["outage_bill"] = 0.0
    spared_kwh = (table["shortfall_kwh_alone"] - table["shortfall_kwh"]).round(9) + 0.0
    table["service_value"] = spared_kwh * FINAL_CHARGE_SHARE * spec.market.lost_load_price
    table["saving"] = table["bill_alone"] - table["bill"]
    table["self_consumption"] = _share_kept(table["export_kwh"], table["generation_kwh"])
    table["self_sufficiency"] = _share_kept(table["import_kwh"], table["consumption_kwh"])
    table["tariff"] = [tariff.name for tariff in ownership.tariffs]
    return table[list(HOUSEHOLD_COLUMNS)]


def _share_kept(crossing_kwh: Any, whole_kwh: Any) -> Any:
    """The share that does not cross the meter; NaN of nothing."""
    return (1 - crossing_kwh / np.where(whole_kwh > 0, whole_kwh, np.nan)).clip(0, 1)


def community_figures(households: pd.DataFrame, sharing: str) -> dict[str, Any]:
    """The summary's `community`, from the table of households."""
    total = households.select_dtypes("number").sum(min_count=1)
    bought_kwh = total["import_kwh"] - total["local_bought_kwh"]
    sold_kwh = total["export_kwh"] - total["local_sold_kwh"]
    figures = {
        **{name: total[name] for name in ("bill", "bill_alone", "saving", "service_value")},
        "outage_paid": households["outage_bill"].clip(lower=0).sum(),
        "outage_earned": -households["outage_bill"].clip(upper=0).sum(),
        "added_running_cost": total["running_cost"] - total["running_cost_alone"],
        "least_saving": households["saving"].min(),
        "most_saving": households["saving"].max(),
        "local_kwh": max(total["local_bought_kwh"], total["local_sold_kwh"]),
        "self_consumption": _share_kept(sold_kwh, total["generation_kwh"]),
        "self_sufficiency": _share_kept(bought_kwh, total["consumption_kwh"]),
    }
    return {
        "sharing": sharing,
        "households": len(households),
        "better_off": int((households["saving"] > WORSE_OFF).sum()),
        "worse_off": int((households["saving"] < -WORSE_OFF).sum()),
        "served_otherwise": int((households["service_value"].abs() > WORSE_OFF).sum()),
        **{name: None if np.isnan(own) else float(own) + 0.0 for name, own in figures.items()},
    }


def meter_table(history: History) -> pd.DataFrame:
    """A row for each interval and household."""
    metered, ownership = history.recorded.households, history.scenario.ownership
    local_kwh = (metered["bought_kw"] - metered["sold_kw"]) * history.scenario.clock.hours
    columns = {
        **{name: metered[name] for name in ("import_kw", "export_kw")},
        "local_bought_kw": metered["bought_kw"],
        "local_sold_kw": metered["sold_kw"],
        "local_price": metered["local_payment"] / np.where(local_kwh, local_kwh, np.nan) + 0.0,
        **{name: metered[name] for name in ("price", "bill", "bill_alone")},
    }
    if history.scenario.spec.grid is None:
        columns["bill_alone"] = columns["bill"] * np.nan
    return history.long_table("household", ownership.names if ownership else (), columns)
