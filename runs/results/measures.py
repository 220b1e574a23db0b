"""How well the market works: welfare, markups and concentration."""

import math

import numpy as np

from mgcc.agents.devices.roster import CONSUMERS
from mgcc.grid.arrays import Floats
from mgcc.runs.results.history import History


def market_measures(history: History) -> dict[str, float]:
    recorded = history.recorded
    profits = (recorded.awarded("payment") - recorded.awarded("cost")).sum(axis=0)
    consuming = np.isin(history.scenario.roster.kinds, (*CONSUMERS, "auxiliary-load", "heat-load"))
    worth, shares = _worth_of_demand(history), market_shares(history)
    overbid, cost = (recorded.awarded(n)[:, history.sources].sum() for n in ("overbid", "cost"))
    return {
        "welfare": worth - recorded.column("cost").sum(),
        "consumer_surplus": worth + profits[consuming].sum(),
        "producer_surplus": profits[~consuming].sum(),
        "markup": overbid / cost if cost > 0 else math.nan,
        "hhi": 10_000 * (shares**2).sum() if shares.any() else math.nan,
    }


def _worth_of_demand(history: History) -> float:
    """If all of it were served: blocks at their price, and the rest at that of losing it."""
    roster, market = history.scenario.roster, history.scenario.spec.market
    prices = [
        market.lost_load_price
        + sum(b.share * (b.price - market.lost_load_price) for b in load.bids + load.shed)
        for load in roster.loads
    ]
    flexible_kw = -history.recorded.awarded("p_kw")[:, history.flexible].sum()
    hourly = history.wanted_kw().sum(axis=0) @ prices + flexible_kw * market.lost_load_price
    hourly += roster.heat_kw.total(rows=history.span).sum() * market.lost_heat_price
    return float(hourly * history.scenario.clock.hours)


def markups(history: History) -> Floats:
    """By agent: what a source asked for its output beyond its cost, as a share of that cost."""
    overbid, cost = (history.recorded.awarded(name).sum(axis=0) for name in ("overbid", "cost"))
    is_source = np.arange(len(cost)) < history.sources.stop
    markup: Floats = overbid / np.where(is_source & (cost > 0), cost, np.nan)
    return markup


def market_shares(history: History) -> Floats:
    """Of all energy sold, by agent and lastly for the grid."""
    recorded = history.recorded
    sold = np.append(
        recorded.awarded("p_kw").clip(min=0).sum(axis=0),
        recorded.column("grid_kw").clip(min=0).sum(),
    )
    shares: Floats = sold / (sold.sum() or 1.0)
    return shares
