"""The schedule: what a clearing rule decides, and what settlement then adds to it."""

import math
from typing import NamedTuple

import numpy as np

from mgcc.kernels import kernel
from mgcc.market.book import OrderBook
from mgcc.market.deals import DEAL
from mgcc.market.quantities import TOLERANCE_KW, Flags, Floats, Records, copy_of, record_type
from mgcc.market.rows import heat_load_rows, load_rows


class Bill(NamedTuple):
    """The items of a payment. Each is positive when it is received."""

    energy: float
    reactive: float
    heat: float
    shedding: float
    make_whole: float
    losses: float
    imbalance: float


BILL_ITEMS = Bill._fields

AWARD = record_type(
    p_kw="f8",
    q_kvar="f8",
    heat_kw="f8",
    shed_kw="f8",
    unserved_kw="f8",
    unserved_heat_kw="f8",
    armed_kw="f8",  # of its blocks, to trip together with the grid
    imbalance_kw="f8",  # what it delivered beyond its award
    deviation_kw="f8",  # the part of that which is its own forecast error
    **dict.fromkeys(BILL_ITEMS, "f8"),
    uplift="f8",  # its share of the operator's deficit, if that is recovered
    payment="f8",
    cost="f8",
    start_cost="f8",
    overbid="f8",  # what it asked for its output beyond the true cost
    on="?",
)


class Schedule(NamedTuple):
    """What a clearing rule decides for an order book. Make one with `schedule_of`.

    Attributes:
        awards: A record for each of the book's offers, stores, demands, boilers and heat demands,
            in that order. `p_kw` is positive into the feeder, `on` says whether a source runs,
            and `unserved_kw` is load that was lost.
        shed: For each block of the book, whether it is switched off.
        exchange: `grid_kw` in an array of one value, so that compiled code can set it.
        deals: The ledger of a bilateral market.
        gap: By how much the optimum could be cheaper over the interval, in the currency. It is 0
            for a proven optimum, and NaN if the rule cannot tell.
        reactive_set: Whether the rule has chosen the reactive power too. Otherwise that is
            dispatched afterwards.
    """

    awards: Records
    shed: Flags
    exchange: Floats
    deals: Records = np.zeros(0, DEAL)
    gap: float = math.nan
    reactive_set: bool = False

    @classmethod
    def idle(cls, book: OrderBook) -> "Schedule":
        """A schedule for this book in which nobody gives or takes anything."""
        size = heat_load_rows(book).stop * AWARD.itemsize
        awards = np.frombuffer(bytearray(size), AWARD)  # faster than np.zeros
        return cls(awards, np.zeros(len(book.blocks), np.bool_), np.zeros(1))

    @property
    def grid_kw(self) -> float:
        """The import that the market counted on, or below zero the export. Losses come on top."""
        return float(self.exchange.item(0))

    def copy(self) -> "Schedule":
        """A schedule that can be changed without touching this one."""
        arrays = (copy_of(self.awards), self.shed.copy(), self.exchange.copy())
        return Schedule(*arrays, self.deals, self.gap, self.reactive_set)


@kernel
def snap(value: float, lowest: float, highest: float) -> float:
    """The value within its limits, and exactly on a limit or zero if only rounding is between."""
    if value <= lowest + TOLERANCE_KW:
        return lowest + 0.0
    if value >= highest - TOLERANCE_KW:
        return highest
    return 0.0 if abs(value) <= TOLERANCE_KW else value


@kernel
def unserved_kw(awards: Records) -> float:
    total = 0.0
    for award in awards:
        total += award.unserved_kw
    return total


@kernel
def demand_kw(book: OrderBook) -> float:
    """All load, blocks included, and the losses that the market has to cover."""
    total = book.terms.loss_kw
    for demand in book.demands:
        total += demand.p_kw
    return total


@kernel
def outlet_kw(book: OrderBook) -> float:
    """The most that export and charging could take beyond the demand."""
    total = book.terms.export_kw
    for store in book.stores:
        total += store.charge_kw
    return total


@kernel
def serve_loads(book: OrderBook, schedule: Schedule, shortfall_kw: float) -> None:
    """Award the loads what is not shed, less any shortfall."""
    loads = schedule.awards[load_rows(book)]
    for i in range(len(book.demands)):
        loads[i].shed_kw = 0.0
    for k, block in enumerate(book.blocks):
        if schedule.shed[k]:
            loads[block.load].shed_kw += block.p_kw
    wanted_kw = np.empty(len(book.demands))
    for i, demand in enumerate(book.demands):
        wanted_kw[i] = snap(demand.p_kw - loads[i].shed_kw, 0.0, demand.p_kw)
    last, share = cut_by_priority(book.demands, wanted_kw, shortfall_kw)
    for i, demand in enumerate(book.demands):
        cut = 1.0 if demand.priority < last else share if demand.priority == last else 0.0
        loads[i].unserved_kw = wanted_kw[i] * cut
        loads[i].p_kw = 0.0 - wanted_kw[i] * (1 - cut)
        loads[i].q_kvar = loads[i].p_kw * demand.kvar_per_kw + 0.0


@kernel
def cut_by_priority(demands: Records, wanted_kw: Floats, cut_kw: float) -> tuple[float, float]:
    """The highest priority that has to be cut, and by what share. All below it are cut whole."""
    last = -np.inf
    while cut_kw > TOLERANCE_KW:
        lowest, size_kw = np.inf, 0.0
        for i, demand in enumerate(demands):
            if last < demand.priority <= lowest:
                size_kw = wanted_kw[i] + size_kw * (demand.priority == lowest)
                lowest = demand.priority
        if cut_kw < size_kw - TOLERANCE_KW:
            return lowest, cut_kw / size_kw
        if lowest == np.inf:
            break
        last, cut_kw = lowest, cut_kw - size_kw
    return last, 1.0
