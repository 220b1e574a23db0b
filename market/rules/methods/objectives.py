"""The weighted objective of Conti et al. (2012), equations 3 to 6: cost, emissions and storage."""

from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.book import OrderBook
from mgcc.market.costs import running_cost
from mgcc.market.dispatch.heat import boilers_only_cost
from mgcc.market.dispatch.valuation import cost_as_bid, storage_ask
from mgcc.market.quantities import Floats
from mgcc.market.rows import boiler_rows, store_rows
from mgcc.market.schedule import Schedule, demand_kw


class Exhaust(NamedTuple):
    """Of all pollutants together."""

    sources: Floats  # by source: outputs in kW, and kg per hour at each
    boilers: Floats  # kg per kWh
    grid: float


@kernel
def _emitted_kg_per_h(exhaust: Exhaust, source: int, p_kw: float) -> float:
    outputs, rates = exhaust.sources[source, 0], exhaust.sources[source, 1]
    k = min(max(int(np.searchsorted(outputs, p_kw)), 1), len(outputs) - 1)
    width_kw = outputs[k] - outputs[k - 1]
    share = (p_kw - outputs[k - 1]) / width_kw if width_kw > 0.0 else 1.0
    return float(rates[k - 1] + share * (rates[k] - rates[k - 1]))


@kernel
def objectives(book: OrderBook, schedule: Schedule, exhaust: Exhaust) -> Floats:
    """The interval's cost as bid without storage, its emissions in kg, and the kW from storage.

    The schedule must have had its heat dispatched.
    """
    awards, hours = schedule.awards, book.terms.hours
    cost, storage_kw = cost_as_bid(book, schedule), 0.0
    rate = max(schedule.exchange[0], 0.0) * exhaust.grid
    for i in range(len(book.offers)):
        if awards[i].on:
            rate += _emitted_kg_per_h(exhaust, i, awards[i].p_kw)
    for row, store in enumerate(book.stores, store_rows(book).start):
        cost -= storage_ask(store, awards[row].p_kw, hours)
        storage_kw += max(awards[row].p_kw, 0.0)
    for row, factor in enumerate(exhaust.boilers, boiler_rows(book).start):
        rate += factor * awards[row].heat_kw
    return np.array([cost, rate * hours, storage_kw])


@kernel
def worst_objectives(book: OrderBook, exhaust: Exhaust) -> Floats:
    """With everything at full output and no start. A grid counts as supplying all the load."""
    terms, import_kw = book.terms, min(book.terms.import_kw, demand_kw(book))
    cost = boilers_only_cost(book) + import_kw * abs(terms.buy_price)
    rate, storage_kw = import_kw * exhaust.grid, 0.0
    for i, offer in enumerate(book.offers):
        if offer.p_max_kw > 0.0:
            cost += abs(running_cost(offer, book.curves[i], offer.p_max_kw))
            rate += _emitted_kg_per_h(exhaust, i, offer.p_max_kw)
    for i, boiler in enumerate(book.boilers):
        rate += exhaust.boilers[i] * min(boiler.heat_max_kw, book.heat_demands.sum())
    for store in book.stores:
        storage_kw += store.discharge_kw
    return np.array([cost * terms.hours, rate * terms.hours, storage_kw])


@kernel
def weighted_fitness(values: Floats, worst: Floats, weights: Floats) -> float:
    return float((weights * (1 - values / np.where(worst > 0.0, worst, 1.0))).sum())
