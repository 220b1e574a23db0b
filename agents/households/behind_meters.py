"""All households' devices in the present interval: their set-points and their net bids."""

from typing import NamedTuple

import numpy as np

from mgcc.agents.devices.ownership import Ownership
from mgcc.agents.fleets.fleets import Fleets
from mgcc.agents.households.plans import HouseholdPlans
from mgcc.agents.households.shared_limits import SharedLimits
from mgcc.agents.households.windows import prices_ahead
from mgcc.grid.arrays import Flags, Floats, Records
from mgcc.kernels import pinned
from mgcc.market.billing.meters import Meters
from mgcc.market.book import OrderBook
from mgcc.market.households.set_points import (
    METER,
    STEPS_PER_SIDE,
    SetPoints,
    choose_set_points,
)
from mgcc.market.households.supply import STORE_NOW, Homes, enter_own_values
from mgcc.market.households.value_curves import CURVE
from mgcc.market.quantities import copy_of
from mgcc.market.rows import load_rows, store_rows, unit_rows
from mgcc.market.schedule import Schedule

_choose_set_points, _enter_own_values = pinned(choose_set_points), pinned(enter_own_values)


class Decision(NamedTuple):
    set_points: SetPoints
    held_book: OrderBook  # in which the households' devices bid to stay at those set-points
    meters: Records  # the terms that it was made on


class BehindMeters:
    """`prepare` has to be called first in each interval."""

    def __init__(
        self, ownership: Ownership, fleets: Fleets, meters: Meters, limits: SharedLimits
    ) -> None:
        self.ownership, self._fleets, self._meters = ownership, fleets, meters
        self.plans = HouseholdPlans(ownership, fleets, meters, limits)
        book, count = fleets.book, len(ownership)
        owner = ownership.owner[: load_rows(book).stop]
        rows = np.argsort(owner, kind="stable")
        starts = np.searchsorted(owner[rows], np.arange(count + 1))
        nothing = (np.zeros(0, STORE_NOW), np.zeros(0, CURVE))
        self._homes = Homes(rows, starts, *nothing, fleets.deferrable.urgent_price)
        self.meters = np.zeros(count, METER)
        self.owned_units: Flags = ownership.owned[unit_rows(book)]
        self.owned_stores: Flags = ownership.owned[store_rows(book)]
        self.owned_loads: Flags = ownership.owned[load_rows(book)]
        # A plan of the whole microgrid counts a store's power with a load of its household.
        loads, stores = ownership.owner[load_rows(book)], ownership.owner[store_rows(book)]
        self._load_of_store = (stores[:, None] == loads).argmax(axis=1) if len(loads) else None

    def stores_take(self, span: slice) -> Floats:
        """What their stores have planned to take, by interval from now and load."""
        taken_kw = np.zeros((span.stop - span.start, len(self.owned_loads)))
        if self._load_of_store is not None:
            np.subtract.at(taken_kw.T, self._load_of_store, self.plans.planned_kw(span).T)
        return taken_kw

    def prices_ahead(self, span: slice) -> tuple[Floats, Floats]:
        """What each household expects to pay and to earn for a kWh, by interval."""
        return prices_ahead(self.ownership, self._fleets, self._meters, span)

    def prepare(self, now: int) -> None:
        """Renew the plans that are due, and read off this interval's prices and limits."""
        ownership, meters = self.ownership, self.meters
        buy, sell = self.prices_ahead(slice(now, now + 1))
        stores, curves, meters["cap_kw"] = self.plans.renew(now, buy[:, 0])
        self._homes = self._homes._replace(stores=stores, curves=curves)
        meters["buy_price"], meters["sell_price"] = buy[:, 0], sell[:, 0]
        meters["import_kw"], meters["export_kw"] = ownership.limits_kw[now][ownership.limit_columns]

    def enter_values(self, cost_book: OrderBook) -> None:
        """Write what each of their stores' energy is worth to its household."""
        _enter_own_values(cost_book, self._homes)

    def decide(self, book: OrderBook, meters: Records, orders: Floats | None = None) -> Decision:
        """`orders` has two rows by store: the least and the most that the MGCC wants it to give."""
        homes, count = self._homes, len(meters)
        if orders is not None:
            homes = homes._replace(stores=copy_of(homes.stores))
            homes.stores["least_kw"], homes.stores["most_kw"] = orders
        found = SetPoints(
            p_kw=np.zeros(unit_rows(book).stop),
            shed=np.zeros(len(book.blocks), np.bool_),
            net_kw=np.zeros(count),
            reach_kw=np.zeros((count, 2)),
            steps=np.zeros((count, 2, STEPS_PER_SIDE, 2)),
        )
        held = book.copy()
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
