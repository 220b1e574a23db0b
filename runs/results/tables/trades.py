"""The ledger of a bilateral market."""

import numpy as np
import pandas as pd

from mgcc.grid.arrays import Floats
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.trading.supervisor import GRID, OPERATOR
from mgcc.runs.results.history import History


def trade_table(history: History) -> pd.DataFrame:
    scenario, bilateral = history.scenario, history.scenario.spec.market.clearing == "bilateral"
    ledgers = [_ledger(history, row) for row in range(history.recorded.steps * bilateral)]
    rounds, sellers, buyers, p_kw, prices = np.vstack([np.zeros((0, 5)), *ledgers]).T
    names = np.array([*(d.name for d in scenario.roster.devices), "grid", "operator"], object)
    energy_kwh = p_kw * scenario.clock.hours
    return pd.DataFrame(
        {
            "time": history.times()[: len(ledgers)].repeat([len(ledger) for ledger in ledgers]),
            "round": rounds.astype(np.int64),
            "seller": names[sellers.astype(np.int64)],
            "buyer": names[buyers.astype(np.int64)],
            "energy_kwh": energy_kwh,
            "price": prices,
            "amount": energy_kwh * prices,
        }
    )


def _ledger(history: History, row: int) -> Floats:
    """The deals, then as round 0 what each agent gave or took beyond them, with the operator."""
    recorded, hours = history.recorded, history.scenario.clock.hours
    deals, awards = recorded.deals[row], recorded.awards[row]
    grid_kw = recorded.column("grid_kw")[row]
    grid_price = history.prices[row, 0 if grid_kw > 0 else 1]
    beyond_kw = np.array([*awards["p_kw"], grid_kw, 0.0])
    beyond_money = np.array([*awards["energy"] / hours, grid_kw * grid_price, 0.0])
    for side, sign in ((1, -1), (2, 1)):
        np.add.at(beyond_kw, deals[:, side].astype(np.int64), sign * deals[:, 3])
        np.add.at(beyond_money, deals[:, side].astype(np.int64), sign * deals[:, 3] * deals[:, 4])
    balancing = []
    for agent in (*range(len(awards)), GRID):
        p_kw = beyond_kw[agent]
        if abs(p_kw) > 100 * TOLERANCE_KW:
            sides = (agent, OPERATOR) if p_kw > 0 else (OPERATOR, agent)
            balancing.append((0, *sides, abs(p_kw), round(beyond_money[agent] / p_kw, 10)))
    return np.vstack([deals, np.reshape(balancing, (-1, 5))])
