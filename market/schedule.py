"""The schedule: what a clearing rule decides, and what settlement then adds to it."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from mgcc.market.book import OrderBook
from mgcc.market.quantities import TOLERANCE_KW, Flags, Floats, Records, record_type

# The parts of an agent's payment.
BILL_ITEMS = ("energy", "reactive", "heat", "shedding", "make_whole", "losses")

AWARD = record_type(
    p_kw="f8",
    q_kvar="f8",
    heat_kw="f8",
    shed_kw="f8",
    unserved_kw="f8",
    unserved_heat_kw="f8",
    **dict.fromkeys(BILL_ITEMS, "f8"),
    payment="f8",
    cost="f8",
    start_cost="f8",
    premium="f8",  # what its bilateral deals earn beyond the market price
    overbid="f8",  # what it asked for its output beyond the true cost
    on="?",
)


class Schedule(NamedTuple):
    """`awards` follow the book: offers, stores, demands, boilers, heat demands."""

    awards: Records
    shed: Flags  # by block
    exchange: Floats  # one value, an array so that compiled code can set it
    deals: Floats = np.zeros((0, 5))  # a row for each `Deal`, if it was cleared bilaterally
    gap: float = math.nan  # how much cheaper the optimum could be, if the rule can tell

    @classmethod
    def idle(cls, book: OrderBook) -> "Schedule":
        agents = len(book.reactive) + len(book.demands) + len(book.boilers) + len(book.heat_demands)
        return cls(np.zeros(agents, AWARD), np.zeros(len(book.blocks), np.bool_), np.zeros(1))

    @property
    def grid_kw(self) -> float:
        """The import that the market counted on; losses may come on top."""
        return float(self.exchange[0])

    def copy(self) -> "Schedule":
        return Schedule(
            self.awards.copy(), self.shed.copy(), self.exchange.copy(), self.deals, self.gap
        )


@njit(cache=True)
def snap(value: float, lowest: float, highest: float) -> float:
    """The value within its limits, and exactly on a limit or zero if only rounding is between."""
    if value <= lowest + TOLERANCE_KW:
        return lowest + 0.0
    if value >= highest - TOLERANCE_KW:
        return highest
    return 0.0 if abs(value) <= TOLERANCE_KW else value


@njit(cache=True)
def unserved_kw(awards: Records) -> float:
    total = 0.0
    for award in awards:
        total += award.unserved_kw
    return total


@njit(cache=True)
def demand_kw(book: OrderBook) -> float:
    """All load, blocks included, and the losses that the market has to cover."""
    total = book.terms.loss_kw
    for demand in book.demands:
        total += demand.p_kw
    return total


@njit(cache=True)
def outlet_kw(book: OrderBook) -> float:
    """The most that export and charging could take beyond the demand."""
    total = book.terms.export_kw
    for store in book.stores:
        total += store.charge_kw
    return total


@njit(cache=True)
def serve_loads(book: OrderBook, schedule: Schedule, shortfall_kw: float) -> None:
    """Award the loads what is not shed, less equal shares of any shortfall."""
    loads = schedule.awards[len(book.reactive) :]
    for i in range(len(book.demands)):
        loads[i].shed_kw = 0.0
    for k, block in enumerate(book.blocks):
        if schedule.shed[k]:
            loads[block.load].shed_kw += block.p_kw
    wanted_kw = 0.0
    for i, demand in enumerate(book.demands):
        wanted_kw += demand.p_kw - loads[i].shed_kw
    cut = 0.0
    if shortfall_kw > TOLERANCE_KW:
        cut = 1.0 if shortfall_kw >= wanted_kw - TOLERANCE_KW else shortfall_kw / wanted_kw
    for i, demand in enumerate(book.demands):
        left_kw = snap(demand.p_kw - loads[i].shed_kw, 0.0, demand.p_kw)
        loads[i].unserved_kw = left_kw * cut
        loads[i].p_kw = 0.0 - left_kw * (1 - cut)
        loads[i].q_kvar = loads[i].p_kw * demand.kvar_per_kw + 0.0
