"""How well the market works: welfare, prices, markups and concentration."""

import math
from operator import sub
from typing import Any

import numpy as np

from mgcc.agents.devices.inventory import CONSUMERS
from mgcc.agents.households.metered import STANDING_ITEMS
from mgcc.grid.arrays import Floats
from mgcc.runs.results.figures.service import Service
from mgcc.runs.results.figures.tally import Figure, derived, latest
from mgcc.runs.results.history import History


def market_measures(history: History, service: Service) -> dict[str, Any]:
    recorded = history.recorded
    profits = (recorded.awarded("payment") - recorded.awarded("cost")).sum(axis=0)
    consuming = np.isin(
        history.scenario.inventory.kinds, (*CONSUMERS, "auxiliary-load", "heat-load")
    )
    worth, pending = _worth_of_demand(history) - service.missed_cost, latest(service.pending_cost)
    standing = sum(recorded.households[item].sum() for item in STANDING_ITEMS)
    overbid, cost = (
        recorded.awarded(n)[:, history.rows.sources].sum() for n in ("overbid", "cost")
    )
    return {
        "welfare": derived(sub, worth - recorded.column("cost").sum(), pending),
        "consumer_surplus": derived(sub, worth + profits[consuming].sum() - standing, pending),
        "producer_surplus": profits[~consuming].sum(),
        "mean_price": _mean_price(history),
        "markup": derived(lambda over, own: over / own if own > 0 else math.nan, overbid, cost),
        "hhi": derived(_concentration, sold_kw(history)),
    }


def _mean_price(history: History) -> Figure:
    """What loads, vehicles and heat pumps paid for energy, over the kWh that they took.

    Households pay a tariff and not the market's price, so a run with any has no such figure.
    """
    recorded, consumers = (
        history.recorded,
        slice(history.rows.flexible.start, history.rows.loads.stop),
    )
    p_kw, energy_bills = (recorded.awarded(name)[:, consumers] for name in ("p_kw", "energy"))
    taking = (p_kw < 0) & (history.scenario.ownership is None)
    paid, taken_kwh = (
        -energy_bills[taking].sum(),
        -p_kw[taking].sum() * history.scenario.clock.hours,
    )
    return derived(lambda money, kwh: money / kwh if kwh > 0 else math.nan, paid, taken_kwh)


def _concentration(sold: Floats) -> float:
    return float(10_000 * (shares_of(sold) ** 2).sum()) if sold.any() else math.nan


def _worth_of_demand(history: History) -> float:
    """If all of it were served: blocks at their price, and the rest at that of losing it.

    A flexible device's service is worth what it would take without control. So its worth does not
    change with the kWh that shifting, storing or payback save or add.
    """
    inventory, market = history.scenario.inventory, history.scenario.spec.market
    price = market.lost_load_price
    contracts = {own.name: [(own.depth, own.price)] for own in history.scenario.spec.curtailable}
    blocks = [
        contracts.get(load.name) or [(b.share, b.price) for b in load.bids + load.shed]
        for load in inventory.loads
    ]
    prices = [price + sum(share * (own - price) for share, own in each) for each in blocks]
    wanted_kw = history.wanted_kw().sum(axis=0)
    if managed := [*inventory.planned, *(own.load for own in inventory.contracts.curtailable)]:
        usual_kw = inventory.demand_kw.during(history.span)
        wanted_kw[managed] = [usual_kw.whole(load).sum() for load in managed]
    # A vehicle or heat pump that is cut off tries again, and loses only what it then misses.
    retried_kw = history.total("unserved_kw")[inventory.deferrable_rows].sum()
    flexible_kw = inventory.flexible_kw.total(rows=history.span).sum()
    hourly = wanted_kw @ prices + (flexible_kw + retried_kw) * price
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
