"""What a plan is made from, and what it decides."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgcc.kernels import kernel
from mgcc.market.book import OrderBook, Terms
from mgcc.market.dispatch.feasibility import on_limits, repaired
from mgcc.market.dispatch.rebalance import rebalance
from mgcc.market.planning.sites import Sites
from mgcc.market.quantities import Flags, Floats, Record, Records, record_type, repeated
from mgcc.market.rows import load_rows, unit_rows
from mgcc.market.schedule import Schedule, demand_kw, serve_loads, snap, unserved_kw

# What ties a source's intervals together. Times are in intervals.
SOURCE = record_type(
    p_min_kw="f8",
    p_max_kw="f8",
    ramp_kw="f8",
    least_up="f8",
    least_down="f8",
    most_starts="f8",  # in a day
    hot_start_cost="f8",
    cold_start_cost="f8",  # on top of that
    cooling="f8",
    start_share="f8",  # of its set-point, as the mean over the interval in which it starts
    available_kw="f8",
    last_kw="f8",  # its set-point
    since_switch="f8",  # infinite before its first start
    starts_today="f8",
    running="?",
    cannot_stop="?",
)

# A store as a plan begins, and what its energy is worth at the end. Its envelope says the rest.
PLANNED_STORE = record_type(
    level_kwh="f8",  # counted from its lowest level
    keep_kwh="f8",
    value_below="f8",  # per kWh up to `keep_kwh`
    value_above="f8",
    usual_value="f8",  # where no final charge is due
    planned="?",  # otherwise it is cleared by its bid
    has_needs="?",  # a vehicle or a building, which may fall short of its envelope at a price
)


@kernel
def cost_of_start(source: Record, off_for: float) -> float:
    """Equation 3.12 of Mohamed (2008)."""
    cooled = 1 - np.exp(-off_for / source.cooling)
    return float(source.hot_start_cost + source.cold_start_cost * cooled)


class Crowding(NamedTuple):
    per_kw: float
    net_load_kw: Floats  # by interval, without deferrable loads, and less the expected mean


@dataclass(frozen=True, eq=False)
class BookSeries:
    """The order books of some intervals in a row. What changes has a row for each interval."""

    offers: Records
    curves: Floats  # the same in all
    stores: Records
    reactive: list[Records]
    demands: Records
    blocks: Records
    boilers: Records  # likewise
    heat_demands: Floats
    terms: list[Terms]

    @classmethod
    def repeating(cls, book: OrderBook, terms: list[Terms]) -> "BookSeries":
        """A copy of these bids under each of the terms."""
        offers, stores, demands, blocks, heat_demands = (
            repeated(bids, len(terms))
            for bids in (book.offers, book.stores, book.demands, book.blocks, book.heat_demands)
        )
        units = (offers, book.curves, stores, [book.reactive] * len(terms))
        return cls(*units, demands, blocks, book.boilers, heat_demands, terms)

    def __len__(self) -> int:
        return len(self.terms)

    def __getitem__(self, k: int) -> OrderBook:
        """The book shares its arrays with the series."""
        units = (self.offers[k], self.curves, self.stores[k], self.reactive[k])
        loads = (self.demands[k], self.blocks[k], self.boilers, self.heat_demands[k])
        return OrderBook(*units, *loads, self.terms[k])

    def __iter__(self) -> Iterator[OrderBook]:
        return map(self.__getitem__, range(len(self)))


class Window(NamedTuple):
    """Storage bids in the books are what moving energy costs; its worth follows from the plan."""

    books: BookSeries
    sources: Records
    days: NDArray[np.int64]  # the calendar day of each book
    stores: Records  # `PLANNED_STORE`
    envelopes: Records  # by interval and store; their limits of power are those of the books
    crowding: Crowding | None = None
    sites: Sites | None = None

    def in_households(self) -> Flags:
        """By source, store and load."""
        if self.sites:
            return self.sites.owner < self.sites.households
        return np.zeros(load_rows(self.books[0]).stop, bool)


class Foresight(NamedTuple):
    """What a plan knows beyond its window."""

    followed: int  # for how many intervals at most
    certain: bool  # whether the forecasts come true
    values: Floats | None = None  # by store: what an earlier plan found a kWh worth now
    # By interval and bidder, how far below its forecast the power into the feeder may turn out.
    errors_kw: Floats | None = None


class EmissionCap(NamedTuple):
    """Of one pollutant, over a whole window."""

    curves: Floats  # by source: a, b, c, ζ and λ of a·P² + b·P + c + ζ·exp(λ·P), in kg per hour
    tables: list[Floats]  # by source, on top of that: rows of kW and kg per hour, if any
    boilers: Floats  # kg per kWh
    grid: float
    most_kg: float | None = math.inf  # None: as little as can be
    most_unmet_kwh: float = math.inf  # or dropping load would be a way to meet it


class Flows(NamedTuple):
    """What a plan on the feeder adds to an interval."""

    grid_kw: float  # with the losses
    loss_kw: float
    q_kvar: Floats | None  # by unit; None if reactive power is left to the market


class Step(NamedTuple):
    """One interval of a plan."""

    p_kw: Floats  # by unit
    on: Flags
    shed: Flags
    lost_kw: float
    levels_kwh: Floats  # of the stores at its start
    emitted_kg: float  # under a cap
    unmet_kwh: float  # of load, heat, units held on, and in the last step the final charge
    flows: Flows | None = None

    def schedule(self, book: OrderBook) -> Schedule:
        """This step, as far as the book allows it."""
        on = (self.on | book.offers["must_run"]) & (book.offers["p_max_kw"] > 0)
        shed, flows = self.shed & (book.blocks["p_kw"] > 0), self.flows
        loss_kw = book.terms.loss_kw or (flows.loss_kw if flows else 0.0)
        served = book.with_terms(book.terms._replace(loss_kw=loss_kw - self.lost_kw))
        if flows is None:
            schedule = repaired(served, self.p_kw, on, shed)
        else:
            # The exchange stays as planned, or the least error in the losses would turn the price.
            schedule = on_limits(served, self.p_kw, on, shed)
            schedule.exchange[0] = snap(flows.grid_kw, -book.terms.export_kw, book.terms.import_kw)
            supply_kw = (
                schedule.awards["p_kw"].sum() + schedule.grid_kw + book.blocks["p_kw"] @ shed
            )
            rebalance(served, schedule, float(demand_kw(served) - supply_kw))
        serve_loads(book, schedule, self.lost_kw + unserved_kw(schedule.awards))
        if flows is None or flows.q_kvar is None:
            return schedule
        schedule.awards["q_kvar"][unit_rows(book)] = flows.q_kvar
        return schedule._replace(reactive_set=True)


class Plan(NamedTuple):
    steps: list[Step]
    gap: float
