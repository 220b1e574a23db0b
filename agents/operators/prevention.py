"""Preventive security: the cheapest change that takes an interval into a secure leaf."""

import heapq
from itertools import count

import numpy as np

from mgcc.agents.operators.balancing import State
from mgcc.agents.operators.feeder_check import FeederCheck
from mgcc.agents.operators.transients import Transients, armed
from mgcc.grid.arrays import Flags, Floats
from mgcc.grid.security.features import features_of
from mgcc.grid.security.islanding import simulate_islanding
from mgcc.grid.security.leaf_limits import FeatureSlopes
from mgcc.grid.security.system import OperatingPoint
from mgcc.grid.security.tree import ALARM_RISK, Tree
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.reactive import reactive_cost
from mgcc.market.dispatch.redispatch import Linear, Redispatch
from mgcc.market.money.settlement import cost_as_bid
from mgcc.market.quantities import TOLERANCE_KW

# How far inside a leaf each attempt aims, as a share of the load.
_MARGINS = (0.002, 0.01, 0.03, 0.08)


class Prevention:
    def __init__(self, transients: Transients, tree: Tree) -> None:
        self._transients, self._tree = transients, tree
        self._leaves = [leaf for leaf in tree.rules() if tree.nodes[leaf].risk < ALARM_RISK]

    def secure(
        self, check: FeederCheck, book: OrderBook, truth: OrderBook, state: State, price: float
    ) -> State:
        """A state that the transient simulation finds secure, or else `state` itself."""
        if self._arm(book, truth, state):
            return state
        moves, order = Redispatch(book, state.schedule, price), count()
        tried: list[tuple[float, int, int, int, State]] = []
        in_limits = check.holds(book, state)

        def attempt(leaf: int, turn: int, slopes: FeatureSlopes, arming: bool) -> None:
            margin_kw = _MARGINS[turn] * float(book.demands["p_kw"].sum())
            rows = [
                _over_awards(book, row, arming, margin_kw)
                for row in slopes.limits(self._tree, leaf)
            ]
            if (found := check.constrained(book, state, moves, rows)) and (
                check.holds(book, found) or not in_limits
            ):
                heapq.heappush(tried, (_cost(book, found), next(order), leaf, turn, found))

        first = self._slopes(book, truth, state)
        for leaf in self._leaves:
            attempt(leaf, 0, *first)
        while tried:
            *_, leaf, turn, found = heapq.heappop(tried)
            if self._arm(book, truth, found):
                return found
            if turn + 1 < len(_MARGINS):
                attempt(leaf, turn + 1, *self._slopes(book, truth, found))
        return state

    def _slopes(
        self, book: OrderBook, truth: OrderBook, state: State
    ) -> tuple[FeatureSlopes, bool]:
        """An importing microgrid counts on all of its blocks being armed; also says if it does."""
        arming, point = state.grid_kw > 0, self._transients.point(truth, state)
        point = armed(point, _by_device(book, ~state.schedule.shed & arming))
        return FeatureSlopes(self._transients.system, point), arming

    def _arm(self, book: OrderBook, truth: OrderBook, state: State) -> bool:
        """Arm the fewest blocks, the cheapest first, that make the state secure, if any do.

        Where it can, it arms enough for the tree to agree.
        """
        point, blocks = self._transients.point(truth, state), book.blocks
        chosen, secure_kw = np.zeros(len(blocks), bool), None
        free = ~state.schedule.shed & (blocks["p_kw"] > TOLERANCE_KW)
        free &= not state.schedule.awards["unserved_kw"].any()
        for block in ([], *(k for k in np.argsort(blocks["price"], kind="stable") if free[k])):
            chosen[block] = True
            left = armed(point, armed_kw := _by_device(book, chosen))
            if simulate_islanding(self._transients.system, left).secure:
                if not (flagged := self._flagged(left)) or secure_kw is None:
                    secure_kw = armed_kw
                if not flagged:
                    break
        if secure_kw is not None:
            state.schedule.awards["armed_kw"][: len(secure_kw)] = secure_kw
        return secure_kw is not None

    def _flagged(self, point: OperatingPoint) -> bool:
        leaf = self._tree.leaf(features_of(self._transients.system, point).tolist())
        return self._tree.nodes[leaf].risk >= ALARM_RISK


def _by_device(book: OrderBook, blocks: Flags) -> Floats:
    rows, size = len(book.reactive) + book.blocks["load"], len(book.reactive) + len(book.demands)
    return np.bincount(rows, book.blocks["p_kw"] * blocks, size).astype(np.float64)


def _over_awards(book: OrderBook, row: Floats, arming: bool, margin_kw: float) -> Linear:
    units, devices = len(book.reactive), len(book.reactive) + len(book.demands)
    per_kw, per_kvar, per_running, constant = np.split(row.copy(), [devices, 2 * devices, -1])
    if arming:
        # An armed block is as good as a shed one, so only the firm load counts.
        firm_kw = book.demands["p_kw"] - _by_device(book, np.ones(len(book.blocks), bool))[units:]
        constant -= (per_kw[units:] + per_kvar[units:] * book.demands["kvar_per_kw"]) @ firm_kw
        per_kw[units:] = per_kvar[units:] = 0.0
    live = (book.stores["charge_kw"] + book.stores["reach_kw"] > 0) | (
        book.reactive["q_max_kvar"][len(book.offers) :] > 0
    )
    constant += per_running[len(book.offers) :] @ live[~book.stores["flexible"]]
    limit = Linear(
        float(constant[0]), per_kw, per_kvar, per_running=per_running[: len(book.offers)]
    )
    limit = limit.normalised()
    movable = limit.per_kw.any() or limit.per_kvar.any()
    return limit._replace(constant=limit.constant + (margin_kw if movable else 0.0))


def _cost(book: OrderBook, state: State) -> float:
    reactive = sum(map(reactive_cost, book.reactive, state.schedule.awards["q_kvar"]))
    hourly = reactive + state.grid_kvar * book.terms.reactive_price
    return float(cost_as_bid(book, state.schedule.copy()) + hourly * book.terms.hours)
