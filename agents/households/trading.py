"""Clearing an interval that has households, and delivering it.

First the households trade with each other, if their community has a market. Then the clearing rule
dispatches all other devices around what the households have decided.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from mgcc.agents.control.ac_dispatch import Dispatch
from mgcc.agents.households.behind_meters import BehindMeters, Decision, Options
from mgcc.grid.arrays import Floats
from mgcc.market.bids import StorageBid
from mgcc.market.book import OrderBook
from mgcc.market.dispatch.delivery import with_actual_quantities
from mgcc.market.households import positions
from mgcc.market.households.local_market import LocalAwards, clear_locally
from mgcc.market.households.set_points import BUYING, SELLING, SetPoints
from mgcc.market.pricing.marginal import marginal_price
from mgcc.market.quantities import TOLERANCE_KW, copy_of
from mgcc.market.rows import source_rows, store_rows, unit_rows
from mgcc.market.rules.priority_list import priority_list
from mgcc.market.schedule import Schedule, serve_loads, unserved_kw

Clear = Callable[[OrderBook], Schedule]
_MOVED_KW = 1e-6


class Traded(NamedTuple):
    book: OrderBook  # with the bids that the households' devices made to their owners
    decision: Decision
    local: LocalAwards


class Trading:
    def __init__(self, homes: BehindMeters, local_rule: Clear | None, pricing: int) -> None:
        """`local_rule` clears the net bids. Without it, nothing is traded ahead."""
        self._homes, self._local_rule, self._pricing = homes, local_rule, pricing
        self._ownership, self._owned = homes.ownership, homes.ownership.owned
        self._no_trade = LocalAwards.none(len(homes.ownership) + 1)

    def trade(self, book: OrderBook, net_bids: dict[int, StorageBid], rule: Clear) -> Traded:
        """`net_bids` has those of the households whose policy has changed the truthful one."""
        homes, fees = self._homes, self._ownership.local_fees
        options, local = homes.weigh(book, homes.meters), self._no_trade
        if self._local_rule:
            steps = self._steps(options, net_bids, rule)
            local = clear_locally(steps, book.terms, self._local_rule, self._pricing)
        if not (net_bids or (self._local_rule and np.count_nonzero(local.bought_kw))):
            return Traded(book, options.decide(), local)
        meters = copy_of(homes.meters)
        agreed_kw = meters["agreed_kw"] = local.bought_kw[:-1]
        meters["agreed_price"] = local.last_bid[:-1] + fees * (agreed_kw > 0)
        for index, bid in net_bids.items():
            # The retailer takes whatever part of a bid the neighbours have not.
            meter = meters[index]
            if bid.charge_kw and bid.charge_price >= meter.buy_price:
                meter.agreed_kw = bid.charge_kw
            elif bid.discharge_kw and bid.discharge_price <= meter.sell_price:
                meter.agreed_kw = -bid.discharge_kw
            meter.agreed_price = -np.inf if meter.agreed_kw > 0 else np.inf
        return Traded(book, options.decide(meters), local)

    def _steps(self, options: Options, net_bids: dict[int, StorageBid], rule: Clear) -> Floats:
        """Each party's steps, at prices without the fee."""
        steps, meters = options.net_bids().steps, options.meters
        for index, bid in net_bids.items():
            steps[index] = 0.0
            buy_price, sell_price = meters[index].buy_price, meters[index].sell_price
            steps[index, BUYING, 0] = bid.charge_kw, min(bid.charge_price, buy_price)
            steps[index, SELLING, 0] = bid.discharge_kw, max(bid.discharge_price, sell_price)
        steps[:-1, BUYING, :, 1] -= self._ownership.local_fees[:, None]
        if self._homes.has_others:
            self._enter_others(options, rule, steps[-1])
        return steps

    def _enter_others(self, options: Options, rule: Clear, steps: Floats) -> None:
        """What the other devices have over, or lack, would otherwise get the market's price.

        A part of it is bid at the plan's local price instead, if that is for the households' sake.
        """
        homes, (set_points, book, _) = self._homes, options.decide()
        schedule = self._clear_around(set_points, rule, book)
        spare_kw = self._ownership.by_party(schedule.awards["p_kw"])[-1]
        price, sign = marginal_price(book, schedule, np.nan), np.sign(spare_kw)
        if abs(spare_kw) <= TOLERANCE_KW or np.isnan(price):
            return
        planned_price = homes.local_price - sign * homes.outlook.keen
        if sign * planned_price <= sign * price:
            # The market's price before the local trade may not be the one after it.
            planned_kw = sign * homes.others_sell_kw
        else:
            # What they stored or started may have cost more than the market's price.
            planned = np.append(homes.trading_sources, ~homes.owned_stores & book.stores["planned"])
            planned_kw = schedule.awards["p_kw"][unit_rows(book)] @ planned * (spare_kw > 0)
        parts, planned_kw = [(abs(spare_kw), price)], min(planned_kw, abs(spare_kw))
        if planned_kw > TOLERANCE_KW and not np.isnan(planned_price):
            parts = [(abs(spare_kw) - planned_kw, price), (planned_kw, planned_price)]
            parts.sort(key=lambda part: sign * part[1])
        steps[SELLING if spare_kw > 0 else BUYING, : len(parts)] = parts

    def clearing(self, set_points: SetPoints, rule: Clear) -> Clear:
        """The rule, made to leave the households' devices alone unless the connection is full."""
        return partial(self._clear_around, set_points, rule)

    def _clear_around(self, set_points: SetPoints, rule: Clear, book: OrderBook) -> Schedule:
        if positions.leaves_a_choice(book, self._owned):
            narrowed = book.copy()
            positions.narrow(narrowed, self._owned, set_points.p_kw)
            schedule = rule(narrowed)._replace(gap=np.nan)
        else:
            schedule = Schedule.idle(book)
        p_kw, shed, _ = set_points
        if not positions.balance_around(book, self._owned, p_kw, shed, schedule):
            return schedule
        # Starting a household's generator, or shedding its blocks, may still save firm load.
        return min(schedule, priority_list(book), key=lambda own: round(unserved_kw(own.awards), 6))

    def in_real_time(
        self,
        traded: Traded,
        cost_book: OrderBook,
        actual: OrderBook,
        secured: Dispatch,
        price: float,
    ) -> tuple[OrderBook, Callable[[Schedule], None]]:
        """Have the households decide again, on the real load and weather.

        Returns the book that holds the new set-points, and what puts them into a schedule.
        """
        book = with_actual_quantities(traded.book, cost_book, actual, price)
        # Whatever a household generates is its own to use, even if it had expected nothing.
        unforeseen = self._owned[source_rows(book)] & (cost_book.offers["p_max_kw"] == 0)
        book.offers[unforeseen] = actual.offers[unforeseen]
        decision = self._decided_again(book, traded, secured)
        return decision.held_book, partial(self._react, decision)

    def _react(self, decision: Decision, schedule: Schedule) -> None:
        book, set_points = decision.held_book, decision.set_points
        positions.enter_positions(book, self._owned, set_points.p_kw, set_points.shed, schedule)
        serve_loads(book, schedule, 0.0)

    def _decided_again(self, book: OrderBook, traded: Traded, secured: Dispatch) -> Decision:
        """What the MGCC has ordered of a household's devices still holds."""
        homes, ownership, units = self._homes, self._ownership, unit_rows(book)
        ordered_kw = secured.ordered.awards["p_kw"][units]
        off_kw = np.where(self._owned[units], ordered_kw - traded.decision.set_points.p_kw, 0.0)
        if not (moved := np.abs(off_kw) > _MOVED_KW).any():
            return homes.weigh(book, traded.decision.meters).decide()
        sources, stores = source_rows(book), store_rows(book)
        book = book._replace(offers=copy_of(book.offers))
        offers, p_kw = book.offers, ordered_kw[sources].clip(max=book.offers["p_max_kw"])
        np.copyto(offers["p_max_kw"], p_kw, where=moved[sources])
        raised = off_kw[sources] > _MOVED_KW
        offers["p_min_kw"] = np.where(raised, p_kw, offers["p_min_kw"].clip(max=offers["p_max_kw"]))
        offers["must_run"] |= raised
        # No store may undo the move that its household was made to take.
        move_kw = np.bincount(ownership.owner[units], off_kw * moved)[ownership.owner[stores]]
        least_kw = np.where(move_kw > 0, ordered_kw[stores], -np.inf)
        most_kw = np.where(move_kw < 0, ordered_kw[stores], np.inf)
        orders_kw = np.column_stack([least_kw, most_kw])
        return homes.weigh(book, traded.decision.meters, orders_kw).decide()

    def to_settle(self, book: OrderBook, price: float, as_bid: bool) -> OrderBook:
        """The book in which the households' devices take the market's price, whatever it is.

        Their bids there only held them in place, and the retailer is the one who pays or is paid.
        """
        book, ask = positions.with_bids_copied(book), 0.0 if math.isnan(price) else price
        highest = float(book.terms.lost_load_price)
        positions.release(book, self._owned, *((ask, ask) if as_bid else (-highest, highest)))
        return book
