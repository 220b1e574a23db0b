"""Preventive security: the cheapest change that takes an interval into a secure leaf."""

import heapq
from itertools import count

import numpy as np

from mgcc.agents.control.ac_dispatch import Dispatch, Status
from mgcc.agents.control.feeder_check import FeederCheck
from mgcc.agents.control.transients import Transients, armed
from mgcc.grid.arrays import Flags, Floats
from mgcc.grid.security.features import features_of
from mgcc.grid.security.islanding import simulate_islanding
from mgcc.grid.security.leaf_limits import FeatureSlopes
from mgcc.grid.security.system import OperatingPoint
from mgcc.grid.security.tree import ALARM_RISK, Tree
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.reactive import reactive_cost
from mgcc.market.dispatch.valuation import cost_as_bid
from mgcc.market.formulation.moves import Aim, Moves
from mgcc.market.formulation.redispatch import Linear
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.market.rows import load_rows, source_rows, store_rows

# How far inside a leaf each attempt aims, as a share of the load.
_MARGINS = (0.002, 0.01, 0.03, 0.08)


class Prevention:
    def __init__(self, transients: Transients, tree: Tree) -> None:
        self._transients, self._tree = transients, tree
        self._leaves = [leaf for leaf in tree.rules() if tree.nodes[leaf].risk < ALARM_RISK]

    def secure(
        self,
        check: FeederCheck,
        book: OrderBook,
        cost_book: OrderBook,
        dispatch: Dispatch,
        price: float,
    ) -> Dispatch:
        """A dispatch that the transient simulation finds secure, or else `dispatch` itself."""
        if secured := self._armed(book, cost_book, dispatch):
            return secured
        moves = Moves(book, dispatch.schedule, dispatch.grid_kw, price, Aim.LEAST_CHANGE)
        order = count()
        tried: list[tuple[float, int, int, int, Dispatch]] = []

        def attempt(leaf: int, turn: int, slopes: FeatureSlopes, arming: bool) -> None:
            margin_kw = _MARGINS[turn] * float(book.demands["p_kw"].sum())
            rows = [
                _over_awards(book, row, arming, margin_kw)
                for row in slopes.limits(self._tree, leaf)
            ]
            if (found := check.constrained(moves, dispatch, rows)) and (
                found.within_limits or not dispatch.within_limits
            ):
                heapq.heappush(tried, (_cost(book, found), next(order), leaf, turn, found))

        first = self._slopes(book, cost_book, dispatch)
        for leaf in self._leaves:
            attempt(leaf, 0, *first)
        while tried:
            _, _, leaf, turn, found = heapq.heappop(tried)
            if secured := self._armed(book, cost_book, found):
                return secured._replace(status=Status.SECURED)
            if turn + 1 < len(_MARGINS):
                attempt(leaf, turn + 1, *self._slopes(book, cost_book, found))
        return dispatch

    def _slopes(
        self, book: OrderBook, cost_book: OrderBook, dispatch: Dispatch
    ) -> tuple[FeatureSlopes, bool]:
        """An importing microgrid counts on all of its blocks being armed; also says if it does."""
        arming, point = dispatch.grid_kw > 0, self._transients.point(cost_book, dispatch)
        point = armed(point, _by_device(book, ~dispatch.schedule.shed & arming))
        return FeatureSlopes(self._transients.system, point), arming

    def _armed(self, book: OrderBook, cost_book: OrderBook, dispatch: Dispatch) -> Dispatch | None:
        """The dispatch with the fewest blocks armed that make it secure, or None if none do.

        The cheapest blocks go first. Where it can, it arms enough for the tree to agree.
        """
        point, blocks = self._transients.point(cost_book, dispatch), book.blocks
        chosen, secure_kw = np.zeros(len(blocks), bool), None
        free = ~dispatch.schedule.shed & (blocks["p_kw"] > TOLERANCE_KW)
        free &= not dispatch.schedule.awards["unserved_kw"].any()
        for block in ([], *(k for k in np.argsort(blocks["price"], kind="stable") if free[k])):
            chosen[block] = True
            left = armed(point, armed_kw := _by_device(book, chosen))
            if simulate_islanding(self._transients.system, left).secure:
                if not (flagged := self._flagged(left)) or secure_kw is None:
                    secure_kw = armed_kw
                if not flagged:
                    break
        if secure_kw is None:
            return None
        if not secure_kw.any():
            return dispatch
        schedule = dispatch.schedule.copy()
        schedule.awards["armed_kw"][: len(secure_kw)] = secure_kw
        return dispatch._replace(schedule=schedule, status=Status.SECURED)

    def _flagged(self, point: OperatingPoint) -> bool:
        leaf = self._tree.leaf(features_of(self._transients.system, point).tolist())
        return self._tree.nodes[leaf].risk >= ALARM_RISK


def _by_device(book: OrderBook, blocks: Flags) -> Floats:
    """The power of these blocks, by source, store and load."""
    loads = load_rows(book)
    rows = loads.start + book.blocks["load"]
    return np.bincount(rows, book.blocks["p_kw"] * blocks, loads.stop).astype(np.float64)


def _over_awards(book: OrderBook, row: Floats, arming: bool, margin_kw: float) -> Linear:
    """One side of a leaf, as a limit on the awards."""
    sources, stores, loads = source_rows(book), store_rows(book), load_rows(book)
    per_kw, per_kvar, per_running, constant = np.split(row.copy(), [loads.stop, 2 * loads.stop, -1])
    limit = Linear(0.0, per_kw, per_kvar, per_running=per_running[sources])
    if arming:
        # An armed block is as good as a shed one, so only the firm load counts.
        firm_kw = book.demands["p_kw"] - _by_device(book, np.ones(len(book.blocks), bool))[loads]
        constant -= limit.per_load_kw(book) @ firm_kw
        limit.per_kw[loads] = limit.per_kvar[loads] = 0.0
    live = book.stores["charge_kw"] + book.stores["reach_kw"] > 0
    live |= book.reactive["q_max_kvar"][stores] > 0
    constant += per_running[stores] @ live[~book.stores["flexible"]]
    limit = limit._replace(constant=float(constant[0])).normalised()
    movable = limit.per_kw.any() or limit.per_kvar.any()
    return limit._replace(constant=limit.constant + (margin_kw if movable else 0.0))


def _cost(book: OrderBook, dispatch: Dispatch) -> float:
    reactive = sum(map(reactive_cost, book.reactive, dispatch.schedule.awards["q_kvar"]))
    hourly = reactive + dispatch.grid_kvar * book.terms.reactive_price
    return float(cost_as_bid(book, dispatch.schedule) + hourly * book.terms.hours)
