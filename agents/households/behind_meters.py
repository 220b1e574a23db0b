"""All households' devices in the present interval: their set-points and their net bids."""

from typing import NamedTuple

import numpy as np

from mgcc.agents.control.household_outlook import HouseholdOutlook
from mgcc.agents.control.plan_in_force import PlanInForce
from mgcc.agents.control.planner import Planner
from mgcc.agents.fleets.fleets import Fleets
from mgcc.grid.arrays import Flags, Floats, Records
from mgcc.market.book import OrderBook
from mgcc.market.households.positions import with_bids_copied
from mgcc.market.households.set_points import (
    METER,
    STEPS_PER_SIDE,
    MeritOrders,
    NetBids,
    SetPoints,
    choose_set_points,
    enter_merit_orders,
    enter_net_bids,
)
from mgcc.market.households.supply import PIECES_PER_DEVICE, SUPPLY, Homes
from mgcc.market.planning.sites import POSITION
from mgcc.market.quantities import TOLERANCE_KW, copy_of
from mgcc.market.rows import load_rows


class Decision(NamedTuple):
    set_points: SetPoints
    held_book: OrderBook  # in which the households' devices bid to stay at those set-points
    meters: Records  # the terms that it was made on


class Options(NamedTuple):
    """What the households could do in an interval, and what each would do alone."""

    book: OrderBook
    homes: Homes
    meters: Records
    merit_orders: MeritOrders

    def net_bids(self) -> NetBids:
        """The steps have room for one more party."""
        count = len(self.meters)
        found = NetBids(np.empty((count, 2)), np.zeros((count + 1, 2, STEPS_PER_SIDE, 2)))
        enter_net_bids(self.merit_orders, self.meters, self.homes.keen, found)
        return found

    def decide(self, agreed: Records | None = None) -> Decision:
        """`agreed` are the meters with the trades that were agreed, which uses the options up."""
        book, meters = self.book, self.meters if agreed is None else agreed
        p_kw, shed = np.zeros(len(book.reactive)), np.zeros(len(book.blocks), np.bool_)
        found, held = SetPoints(p_kw, shed, np.empty(len(meters))), with_bids_copied(book)
        choose_set_points(book, self.homes, self.merit_orders, meters, held, found)
        return Decision(found, held, meters)


class _MetersAhead(NamedTuple):
    plan: PlanInForce | None
    first: int
    meters: Records  # by interval from the `first`, and household


class BehindMeters:
    """`prepare` has to be called first in each interval."""

    def __init__(self, outlook: HouseholdOutlook, fleets: Fleets) -> None:
        self.outlook, self.ownership = outlook, outlook.ownership
        book, ownership = fleets.book, outlook.ownership
        owner = ownership.owner[: load_rows(book).stop]
        rows = np.argsort(owner, kind="stable")
        starts = np.searchsorted(owner[rows], np.arange(len(ownership) + 1))
        no_orders = np.tile([-np.inf, np.inf], (len(book.stores), 1))
        self._free = np.zeros(len(book.offers), POSITION)
        prices = (fleets.deferrable.urgent_price, outlook.keen)
        self._homes = Homes(rows, starts, self._free, no_orders, *prices)
        self._pieces = np.zeros(PIECES_PER_DEVICE * (len(rows) + 1), SUPPLY)
        self.meters = np.zeros(len(ownership), METER)
        self.has_others = not ownership.owned[: len(owner)].all()  # that bid, and have no owner
        self.owned_stores, self._certain = outlook.owned_stores, fleets.beliefs.perfect
        self.owns_all_stores = bool(self.owned_stores.all())
        self.local_price = np.nan  # that the plan expects
        self.others_sell_kw = 0.0  # what the other devices are sure to sell to the households
        # Unless the month's readings or a forecast move a price, a plan's meters are read off once.
        self._prices_move = any(tariff.tiers or tariff.net_metering for tariff in ownership.tariffs)
        self._prices_move |= not self._certain and bool(ownership.on_grid_prices.any())
        self._ahead = _MetersAhead(None, 0, np.zeros((0, len(ownership)), METER))
        self._per_day, self._starts_units = fleets.beliefs.per_day, False

    def prepare(self, now: int, planner: Planner) -> None:
        """Read off this interval's prices and limits, and what the plan has the households do."""
        made, ahead = planner.plan, self._ahead
        if made is not ahead.plan or not 0 <= now - ahead.first < len(ahead.meters):
            end = made.valid_until if made and made.sites else now + self._per_day
            span = slice(now, now + 1 if self._prices_move else end)
            ahead = self._ahead = _MetersAhead(made, now, self._meters_in(span, made))
        self.meters, self.local_price = ahead.meters[now - ahead.first], np.nan
        positions, self._starts_units = self._free, False
        if made and made.sites and made.plan.meters:
            self.local_price = float(made.plan.meters.local_price[now - made.first])
            positions = made.positions[now - made.first]
            if planner.expected.any_changed:
                positions = copy_of(positions)
                positions[planner.expected.scripted_sources] = self._free[:1]
            self._starts_units = made.runs_units
        self._homes = self._homes._replace(positions=positions)
        if self.has_others and self._certain:
            self.others_sell_kw = float(self.meters["planned_kw"].sum())

    @property
    def trading_sources(self) -> Flags:
        """Those of no household that keep to the plan, as it has them trade with households."""
        trades: Flags = self._homes.positions["trades"]
        return trades

    def _meters_in(self, span: slice, made: PlanInForce | None) -> Records:
        """By interval and household."""
        ownership, outlook = self.ownership, self.outlook
        buy, sell = (prices.T for prices in outlook.prices_ahead(span))
        meters, limits_kw = np.zeros(buy.shape, METER), ownership.limits_kw[span]
        meters["buy_price"] = meters["sure_saving"] = buy
        meters["sell_price"] = meters["sure_cost"] = sell
        for name, columns in zip(("import_kw", "export_kw"), ownership.limit_columns, strict=True):
            meters[name] = limits_kw[:, columns]
        if not (made and made.sites and (planned := made.plan.meters)):
            meters["cap_kw"], meters["bank_kwh"] = np.inf, np.nan
            return meters
        rows = slice(span.start - made.first, span.stop - made.first)
        meters["cap_kw"], meters["planned_kw"] = planned.cap_kw[rows], planned.local_kw[rows]
        meters["bank_kwh"] = planned.bank_kwh[rows] if self._certain else np.nan
        last_price = planned.last_price[rows, :-1]
        meters["import_toll"] = np.maximum(last_price - planned.buy_price[rows], 0.0)
        meters["export_toll"] = np.maximum(planned.sell_price[rows] - last_price, 0.0)
        if (counting := outlook.counts_energy).any():
            for name in ("buy_price", "sell_price"):
                np.copyto(meters[name], getattr(planned, name)[rows], where=counting)
            np.copyto(meters["sure_saving"], made.sites.buy_price[rows], where=outlook.banks)
            np.copyto(meters["sure_cost"], made.dearest_sell_price[rows], where=outlook.banks)
            meters["counts_on_plan"] = counting & np.isfinite(made.sites.fee) & self._certain
            trusted = meters["counts_on_plan"]
            meters["sure_saving"][trusted], meters["sure_cost"][trusted] = np.inf, -np.inf
        # One that has turned its meter needs the expected price, to make up for what that cost.
        ask = np.maximum(meters["sure_cost"], planned.local_price[rows, None] - outlook.keen / 4)
        np.copyto(meters["sure_cost"], ask, where=planned.turned & (meters["planned_kw"] < 0))
        return meters

    def weigh(self, book: OrderBook, meters: Records, orders_kw: Floats | None = None) -> Options:
        """The options hold until the next call.

        `orders_kw` has, by store, the least and the most that the MGCC wants it to give.
        """
        homes, count = self._homes, len(meters)
        if orders_kw is not None:
            homes = homes._replace(orders_kw=orders_kw)
        if self._starts_units:
            book = book._replace(offers=copy_of(book.offers))
            book.offers["must_run"] |= homes.positions["runs"] & (book.offers["p_max_kw"] > 0)
        if self.has_others and self.trading_sources.any():
            book = book._replace(offers=_offers_for_trade(book.offers, homes.positions))
        merit_orders = MeritOrders(self._pieces, np.zeros(count + 1, np.int64), np.empty(count))
        enter_merit_orders(book, homes, meters, merit_orders)
        return Options(book, homes, meters, merit_orders)


def _offers_for_trade(offers: Records, positions: Records) -> Records:
    """The offers, in which a source that trades with households has to give its planned power."""
    offers, trades = copy_of(offers), positions["trades"]
    p_kw = positions["p_kw"].clip(max=offers["p_max_kw"])
    runs = trades & (p_kw > TOLERANCE_KW) & (p_kw > 1e-4 * offers["p_max_kw"])
    offers["must_run"] |= runs
    np.maximum(offers["p_min_kw"], p_kw, out=offers["p_min_kw"], where=runs)
    np.maximum(offers["b"], positions["highest_ask"], out=offers["b"], where=trades)
    return offers
