"""What each agent was paid, and what it spent, over a run."""

from functools import partial

import numpy as np
import pandas as pd

from mgcc.agents.households.metered import STANDING_ITEMS
from mgcc.grid.arrays import Floats
from mgcc.market.schedule import BILL_ITEMS
from mgcc.runs.inputs.scenario.loading import Scenario
from mgcc.runs.results.figures.economics import capital_costs
from mgcc.runs.results.figures.fuel import fuel_columns
from mgcc.runs.results.figures.local_control import cut_kwh
from mgcc.runs.results.figures.measures import markups, shares_of, sold_kw
from mgcc.runs.results.figures.tally import Figure, derived
from mgcc.runs.results.history import History


def bill_figures(history: History) -> Figure:
    """The grid and the operator come last, and every column of money but `cost` sums to zero."""
    recorded, scenario, total = history.recorded, history.scenario, history.total
    hours = scenario.clock.hours
    grid_payment = recorded.column("grid_payment").sum()
    grid_kvar = recorded.column("grid_kvar") * (recorded.column("islanded") == 0)
    grid_reactive = grid_kvar @ history.prices[:, 2] * hours
    grid = {"reactive": grid_reactive, "imbalance": recorded.column("imbalance_cost").sum()}
    grid["energy"] = grid_payment - sum(grid.values())
    operator = {item: recorded.column(f"operator_{item}").sum() for item in BILL_ITEMS}
    items = {
        item: np.append(total(item), [grid.get(item, 0.0), operator[item]]) for item in BILL_ITEMS
    }
    balance = recorded.column("operator_balance").sum()
    payment = np.append(total("payment"), [grid_payment, balance])
    cost = np.append(total("cost"), [grid_payment, 0.0])
    grid_kw, loss_kw = recorded.column("grid_kw"), recorded.column("loss_kw")
    columns = {
        "energy_kwh": np.append(total("p_kw"), [grid_kw.sum(), 0.0 - loss_kw.sum()]) * hours,
        "heat_kwh": _padded(total("heat_kw") * hours),
        **items,
        "payment": payment,
        "cost": cost,
        "profit": payment - cost,
        "markup": derived(partial(markups, history.rows.sources), _padded(total("overbid")), cost),
        "market_share": derived(shares_of, np.append(sold_kw(history), 0.0)),
        "unserved_kwh": _padded(total("unserved_kw") * hours),
        "outage_minutes": _padded(history.outage_minutes()),
        "volt_watt_kwh": _padded(cut_kwh(history, "volt_watt_kw")),
        **{name: _padded(values) for name, values in fuel_columns(history).items()},
        "capital_cost": _padded(capital_costs(history)),
    }
    if scenario.spec.market.recover_deficit:
        columns["uplift"] = np.append(total("uplift"), [0.0, 0.0 - total("uplift").sum()])
    if scenario.ownership is None:
        return derived(partial(_table, scenario), columns)
    return derived(partial(_with_households, scenario), columns, _retail_items(history))


def _retail_items(history: History) -> dict[str, Floats]:
    """By household, and then for the retailer and the network operator."""
    metered, retailer = history.recorded.households, history.recorded.retailer.sum(axis=0)
    items = {item: np.zeros(metered.shape[1] + 2) for item in (*BILL_ITEMS, *STANDING_ITEMS)}
    for item in STANDING_ITEMS:
        items[item][:-2] -= metered[item].sum(axis=0)
    for item, party in (("fixed", -2), ("fee", -1), ("peak", -1)):
        items[item][party] -= items[item].sum()
    for item, amount in zip(BILL_ITEMS, retailer.tolist(), strict=True):
        items[item][-2] = amount
    return items


def _with_households(
    scenario: Scenario, columns: dict[str, Floats], items: dict[str, Floats]
) -> pd.DataFrame:
    """A household's own row has only what is not billed to one of its devices by the kWh."""
    assert scenario.ownership is not None
    names, parties = scenario.ownership.names, ("retailer", "network-operator")
    devices = _table(scenario, columns)
    devices["household"] = np.array([*names, ""], object)[
        np.append(scenario.ownership.owner, [-1, -1])
    ]
    payment = np.sum(list(items.values()), axis=0)
    retail = pd.DataFrame(
        {
            "agent": [*names, *parties],
            "kind": [*["household"] * len(names), *parties],
            "household": [*names, "", ""],
            **items,
            **{"payment": payment, "profit": payment, "fuel": 0.0},
        }
    )
    rows = [devices[:-2], retail, devices[-2:]]
    bills = pd.concat(rows, ignore_index=True)
    amounts = bills.columns.drop(["markup", "market_share", "fuel"])
    return bills.fillna(dict.fromkeys(amounts, 0.0))


def _padded(by_agent: Floats) -> Floats:
    return np.append(by_agent, [0.0, 0.0])


def _table(scenario: Scenario, columns: dict[str, Floats]) -> pd.DataFrame:
    inventory, others = scenario.inventory, ("grid", "operator")
    names = [*(device.name for device in inventory.devices), *others]
    return pd.DataFrame({"agent": names, "kind": [*inventory.kinds, *others], **columns})
