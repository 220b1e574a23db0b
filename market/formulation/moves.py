"""What may move in an interval's dispatch, between which limits, and at what cost."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from mgcc.market.book import OrderBook
from mgcc.market.costs import running_cost
from mgcc.market.dispatch.commitment import held_units
from mgcc.market.formulation.cost_pieces import Pieces, cost_pieces
from mgcc.market.formulation.redispatch import LinearFeeder
from mgcc.market.quantities import TOLERANCE_KW, Flags, Floats
from mgcc.market.rows import load_rows, source_rows, store_rows, unit_rows
from mgcc.market.schedule import Schedule, unserved_kw

# The least that a move costs, as a share of the usual price. Reactive power goes first.
LEAST_PER_KW, LEAST_PER_KVAR = 1e-3, 1e-4


class Aim(Enum):
    LEAST_CHANGE = "no move counts as a gain, even where the rule left a saving unused"
    OPTIMUM = "the least cost as bid"
    PRICES = "the least cost with the same units running and the same blocks shed"


class Costs(NamedTuple):
    """All are per hour."""

    pieces: Pieces
    running: Floats  # by source, at its minimum and with its start
    shedding: Floats  # by block
    lost_load_price: float


def needs_commitment(book: OrderBook) -> Flags:
    """The sources for which running is a decision of its own, and not just some output."""
    costs_to_run: Flags = (book.offers["c"] != 0) | (book.offers["start_cost"] != 0)
    return costs_to_run | (book.offers["p_min_kw"] > 0)


class Moves:
    """The set-points are numbered as in `cost_pieces`."""

    def __init__(
        self,
        book: OrderBook,
        start: Schedule,
        grid_kw: float,
        price: float,
        aim: Aim,
        holds_reactive: bool = False,
    ) -> None:
        """`grid_kw` includes the losses. With `holds_reactive`, only active power moves."""
        self.book, self.start, self.aim, self.holds_reactive = book, start, aim, holds_reactive
        self.price = 0.0 if math.isnan(price) else price
        offers, stores, terms, awards = book.offers, book.stores, book.terms, start.awards
        units = awards[unit_rows(book)]
        if aim is Aim.LEAST_CHANGE and start.grid_kw * grid_kw <= 0:
            # The market left the grid idle, so importing less for the losses is a real saving.
            grid_kw = start.grid_kw
        self.now = np.concatenate([units["p_kw"], units["q_kvar"], [grid_kw]])
        self.running = awards["on"][source_rows(book)].copy()
        self.lost_kw = unserved_kw(awards)
        self.offered, self.committed = offers["p_max_kw"] > 0, needs_commitment(book)
        self.must_run = self.running & (held_units(book) | offers["must_run"])
        self.may_run = self.offered & (self.running | ~offers["must_run"])
        if aim is Aim.PRICES:
            self.may_run &= self.running | ~self.committed
            self.must_run = self.running

        stores_kw = stores["charge_kw"] + stores["discharge_kw"]
        sizes = np.concatenate([offers["p_max_kw"], stores_kw, book.demands["p_kw"]])
        total_kw = float(sizes.sum())
        self.usual_kw = total_kw / max(int(np.count_nonzero(sizes)), 1) or 1.0
        bids = stores["charge_price"][stores["charge_kw"] > 0]
        asks = np.abs(np.concatenate([offers["b"], bids])).max(initial=0)
        prices = (self.price, terms.buy_price, terms.sell_price, asks / 10)
        self.usual_price = float(max(map(abs, prices))) or 1.0

        most_kvar = np.minimum(book.reactive["q_max_kvar"], book.reactive["rating_kva"])
        most_kvar[source_rows(book)] *= self.may_run
        least_kvar = np.maximum(book.reactive["q_min_kvar"], -most_kvar)
        if holds_reactive:
            least_kvar = most_kvar = units["q_kvar"]
        reach_kw = 3 * total_kw + abs(grid_kw)
        export_kw, import_kw = min(terms.export_kw, reach_kw), min(terms.import_kw, reach_kw)
        self.lowest = np.concatenate(
            [offers["p_min_kw"] * self.offered, -stores["charge_kw"], least_kvar, [-export_kw]]
        )
        self.highest = np.concatenate(
            [offers["p_max_kw"], stores["discharge_kw"], most_kvar, [import_kw]]
        )
        # Free reactive power would otherwise end up anywhere.
        least_kvar_price = 0.1 * LEAST_PER_KVAR * self.usual_price
        near = self.now if aim is Aim.PRICES else None
        pieces = cost_pieces(book, self.lowest, self.highest, least_kvar_price, near)
        self.lowest_price = float(pieces.first_price.min(initial=0.0))
        minimum_kw = offers["p_min_kw"]
        running = (offers["a"] * minimum_kw + offers["b"]) * minimum_kw + offers["c"]
        for i in offers["curve_points"].nonzero()[0]:
            running[i] = running_cost(offers[i], book.curves[i], minimum_kw[i])
        self.as_bid = Costs(
            pieces.split(self.now) if aim is Aim.LEAST_CHANGE else pieces,
            running + offers["start_cost"] / terms.hours,
            book.blocks["p_kw"] * book.blocks["price"],
            terms.lost_load_price,
        )

    def without_gains(self, feeder: LinearFeeder, loss_price: Floats, any_switch: bool) -> Costs:
        """The costs, raised until no move away from the start is a gain at the market price.

        A move's losses count, with the slopes that `feeder` has at the start, and at the price
        that they have near each source, store and load. With `any_switch`, running may be a
        decision of its own for any source, and not only for those that need commitment.
        """
        book, terms, units = self.book, self.book.terms, unit_rows(self.book)
        kvar_price = terms.reactive_price
        _, per_kw, per_kvar = feeder.rows
        per_kw = self.price - loss_price * per_kw[-2] - kvar_price * per_kw[-1]
        per_kvar = kvar_price * (1 - per_kvar[-1]) - loss_price * per_kvar[-2]
        worth = np.concatenate([per_kw[units], per_kvar[units], [self.price]])
        least = np.empty(len(worth))
        least[:] = least_per_kw = LEAST_PER_KW * self.usual_price
        least[units.stop : -1] = LEAST_PER_KVAR * self.usual_price
        up, down, sources = worth + least, worth - least, source_rows(book)
        if np.count_nonzero(book.heat_demands):
            up[sources] += book.offers["heat_ratio"] * self._heat_price(-1e3 * TOLERANCE_KW)
            down[sources] += book.offers["heat_ratio"] * self._heat_price(1e3 * TOLERANCE_KW)
        # A unit that starts runs where that pays best, so its output keeps its own prices.
        floor = up.copy()
        floor[sources][self.committed & ~self.running] = -np.inf
        # A plan knew where the limits would leave the losses, so its bids stand as they are.
        planned = store_rows(book).start + book.stores["planned"].nonzero()[0]
        floor[planned], down[planned] = -np.inf, np.inf
        pieces = self.as_bid.pieces.without_gains(self.now, floor, down)

        running, shedding = self.as_bid.running, self.as_bid.shedding
        if any_switch or np.count_nonzero(self.committed):
            # Stopping saves no more than the output is worth, and starting costs no less.
            value = np.where(self.running, down[sources], up[sources])
            earnings = value * self.lowest[sources] + pieces.surplus(value)
            running = _kept(self.running, running, earnings, least_per_kw * self.usual_kw / 10)
        if len(blocks := book.blocks):
            loads = load_rows(book)
            relief = (per_kw[loads] + per_kvar[loads] * book.demands["kvar_per_kw"])[blocks["load"]]
            shedding = (
                _kept(self.start.shed, blocks["price"], relief, least_per_kw) * blocks["p_kw"]
            )
        return Costs(pieces, running, shedding, min(terms.lost_load_price, self.price))

    def _heat_price(self, more_kw: float) -> float:
        """What the last kW of heat would cost if this much more were wanted."""
        book = self.book
        recovered_kw = book.offers["heat_ratio"] @ self.now[source_rows(book)]
        missing_kw = book.heat_demands.sum() - recovered_kw + more_kw
        prices = np.append(book.boilers["price"], book.terms.lost_heat_price)
        last = np.searchsorted(np.cumsum(book.boilers["heat_max_kw"]), missing_kw)
        return float(prices[last]) if missing_kw > 0 else 0.0


def _kept(on: Flags, cost: Floats, worth: Floats, margin: float) -> Floats:
    """The cost of each switch, changed so that turning it from how it stands loses `margin`."""
    return np.where(on, np.minimum(cost, worth - margin), np.maximum(cost, worth + margin))
