"""All households' devices in the present interval: their set-points and their net bids."""

from typing import NamedTuple

import numpy as np

from mgcc.agents.control.household_outlook import HouseholdOutlook
from mgcc.agents.control.planner import Planner
from mgcc.agents.fleets.fleets import Fleets
from mgcc.grid.arrays import Flags, Floats, Records
from mgcc.kernels import pinned
from mgcc.market.book import OrderBook
from mgcc.market.households.set_points import (
    METER,
    STEPS_PER_SIDE,
    SetPoints,
    choose_set_points,
)
from mgcc.market.households.supply import Homes
from mgcc.market.planning.sites import POSITION
from mgcc.market.quantities import copy_of
from mgcc.market.rows import load_rows, unit_rows
from mgcc.market.schedule import Schedule

_choose_set_points = pinned(choose_set_points)


class Decision(NamedTuple):
    set_points: SetPoints
    held_book: OrderBook  # in which the households' devices bid to stay at those set-points
    meters: Records  # the terms that it was made on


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
        self.meters = np.zeros(len(ownership), METER)
        self.owned_units: Flags = ownership.owned[unit_rows(book)]
        self.owned_loads: Flags = ownership.owned[load_rows(book)]
        self.owned_stores, self._certain = outlook.owned_stores, fleets.beliefs.perfect
        self.local_price = np.nan  # that the plan expects

    def prepare(self, now: int, planner: Planner) -> None:
        """Read off this interval's prices and limits, and what the plan has the households do."""
        ownership, meters, outlook = self.ownership, self.meters, self.outlook
        buy, sell = (prices[:, 0] for prices in outlook.prices_ahead(slice(now, now + 1)))
        meters["buy_price"] = meters["sure_saving"] = buy
        meters["sell_price"] = meters["sure_cost"] = sell
        meters["import_kw"], meters["export_kw"] = ownership.limits_kw[now][ownership.limit_columns]
        made, self._homes = planner.plan, self._homes._replace(positions=self._free)
        if not (made and made.sites and (planned := made.plan.meters)):
            meters["cap_kw"], meters["bank_kwh"], self.local_price = np.inf, np.nan, np.nan
            for name in ("planned_kw", "counts_on_plan", "import_toll", "export_toll"):
                meters[name] = 0
            return
        done, counting = now - made.first, outlook.counts_energy
        meters["cap_kw"], meters["planned_kw"] = planned.cap_kw[done], planned.local_kw[done]
        meters["bank_kwh"] = planned.bank_kwh[done] if self._certain else np.nan
        self.local_price = float(planned.local_price[done])
        last_price = planned.last_price[done, :-1]
        meters["import_toll"] = np.maximum(last_price - planned.buy_price[done], 0.0)
        meters["export_toll"] = np.maximum(planned.sell_price[done] - last_price, 0.0)
        if counting.any():
            for name in ("buy_price", "sell_price"):
                np.copyto(meters[name], getattr(planned, name)[done], where=counting)
            np.copyto(meters["sure_saving"], made.sites.buy_price[done], where=outlook.banks)
            np.copyto(meters["sure_cost"], made.dearest_sell_price[done], where=outlook.banks)
            meters["counts_on_plan"] = counting & np.isfinite(made.sites.fee) & self._certain
            trusted = meters["counts_on_plan"]
            meters["sure_saving"][trusted], meters["sure_cost"][trusted] = np.inf, -np.inf
        # One that has turned its meter needs the expected price, to make up for what that cost.
        turned, ask = (
            planned.turned & (meters["planned_kw"] < 0),
            self.local_price - outlook.keen / 4,
        )
        meters["sure_cost"][turned] = np.maximum(meters["sure_cost"][turned], ask)
        positions = made.positions[done].copy()
        positions[planner.expected.scripted_sources] = self._free[:1]
        self._homes = self._homes._replace(positions=positions)

    def decide(self, book: OrderBook, meters: Records, orders_kw: Floats | None = None) -> Decision:
        """`orders_kw` has, by store, the least and the most that the MGCC wants it to give."""
        homes, count, held = self._homes, len(meters), book.copy()
        if orders_kw is not None:
            homes = homes._replace(orders_kw=orders_kw)
        if homes.positions["runs"].any():
            held.offers["must_run"] |= homes.positions["runs"] & (book.offers["p_max_kw"] > 0)
            book = book._replace(offers=copy_of(held.offers))
        found = SetPoints(
            p_kw=np.zeros(unit_rows(book).stop),
            shed=np.zeros(len(book.blocks), np.bool_),
            net_kw=np.zeros(count),
            reach_kw=np.zeros((count, 2)),
            steps=np.zeros((count, 2, STEPS_PER_SIDE, 2)),
        )
        _choose_set_points(book, homes, meters, held, found)
        return Decision(found, held, meters)

    def put_into(self, schedule: Schedule, book: OrderBook, set_points: SetPoints) -> None:
        """Give the households' units and blocks their set-points. The loads are left to serve."""
        units, owned = schedule.awards[unit_rows(book)], self.owned_units
        np.copyto(units["p_kw"], set_points.p_kw, where=owned)
        sources = slice(len(book.offers))
        np.copyto(units["on"][sources], set_points.p_kw[sources] > 0, where=owned[sources])
        np.copyto(schedule.shed, set_points.shed, where=self.own_blocks(book))

    def own_blocks(self, book: OrderBook) -> Flags:
        """The blocks that a household switches itself. Paid ones are left to the MGCC."""
        own: Flags = self.owned_loads[book.blocks["load"]] & ~book.blocks["paid"]
        return own
