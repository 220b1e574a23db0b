"""How well the market works: welfare, markups and concentration."""

import math
from typing import Any

import numpy as np

from mgcc.agents.devices.inventory import CONSUMERS
from mgcc.grid.arrays import Floats
from mgcc.runs.results.figures.tally import derived
from mgcc.runs.results.history import History


def market_measures(history: History) -> dict[str, Any]:
    recorded = history.recorded
    profits = (recorded.awarded("payment") - recorded.awarded("cost")).sum(axis=0)
    consuming = np.isin(
        history.scenario.inventory.kinds, (*CONSUMERS, "auxiliary-load", "heat-load")
    )
    worth = _worth_of_demand(history)
    overbid, cost = (
        recorded.awarded(n)[:, history.rows.sources].sum() for n in ("overbid", "cost")
    )
    return {
        "welfare": worth - recorded.column("cost").sum(),
        "consumer_surplus": worth + profits[consuming].sum(),
        "producer_surplus": profits[~consuming].sum(),
        "markup": derived(lambda over, own: over / own if own > 0 else math.nan, overbid, cost),
        "hhi": derived(_concentration, sold_kw(history)),
    }


def _concentration(sold: Floats) -> float:
    return float(10_000 * (shares_of(sold) ** 2).sum()) if sold.any() else math.nan


def _worth_of_demand(history: History) -> float:
    """If all of it were served: blocks at their price, and the rest at that of losing it."""
    inventory, market = history.scenario.inventory, history.scenario.spec.market
    prices = [
        market.lost_load_price
        + sum(b.share * (b.price - market.lost_load_price) for b in load.bids + load.shed)
        for load in inventory.loads
    ]
    flexible_kw = -history.recorded.awarded("p_kw")[:, history.rows.flexible].sum()
    hourly = history.wanted_kw().sum(axis=0) @ prices + flexible_kw * market.lost_load_price
    hourly += inventory.heat_kw.total(rows=history.span).sum() * market.lost_heat_price
    return float(hourly * history.scenario.clock.hours)


def markups(sources: slice, overbid: Floats, cost: Floats) -> Floats:
    """By agent: what a source asked for its output beyond its cost, as a share of that cost."""
    is_source = np.arange(len(cost)) < sources.stop
    markup: Floats = overbid / np.where(is_source & (cost > 0), cost, np.nan)
    return markup


def sold_kw(history: History) -> Floats:
    """Summed over the intervals, by agent and lastly for the grid."""
    recorded = history.recorded
    return np.append(
        recorded.awarded("p_kw").clip(min=0).sum(axis=0),
        recorded.column("grid_kw").clip(min=0).sum(),
    )


def shares_of(sold: Floats) -> Floats:
    shares: Floats = sold / (sold.sum() or 1.0)
    return shares
