"""The one plan of the day ahead, from which truthful stores and households take their bids.

Devices that share a limit, a surplus, a generator or a local market cannot plan alone. Where
nothing is shared and there are no households, each store follows the grid's prices by dynamic
programming, which is exact then and far quicker.
"""

import logging
from collections.abc import Collection

import numpy as np

from mgcc.agents.control.household_outlook import HouseholdOutlook
from mgcc.agents.control.look_ahead import DevicesAhead
from mgcc.agents.control.plan_in_force import PlanInForce
from mgcc.agents.control.plan_maker import WINDOW_H, PlanMaker
from mgcc.agents.devices.inventory import Inventory
from mgcc.agents.fleets.fleets import Fleets
from mgcc.grid.arrays import Flags, Floats
from mgcc.market.book import OrderBook, Terms
from mgcc.market.schedule import Schedule

_log = logging.getLogger(__name__)
_JOINT_DRIFT = 0.1  # of the size of all batteries


class Planner:
    def __init__(
        self,
        fleets: Fleets,
        devices: DevicesAhead,
        homes: HouseholdOutlook | None,
        method: str,
        coupled: bool,
        steered: bool,
    ) -> None:
        """`coupled` says if the devices share anything while the grid is there.

        With `steered`, the clearing rule moves batteries of no household whatever they bid.
        """
        self._fleets, self._devices, self._homes = fleets, devices, homes
        book, alone = fleets.book, method == "prices"
        self.maker = PlanMaker(fleets, devices, homes, alone)
        self.expected = self.maker.expected
        # A store with an `energy_value` bids that, and has no plan.
        plannable = book.stores["flexible"].copy()
        plannable[: len(fleets.storage.state)] = np.isnan(fleets.storage.state["energy_value"])
        nobody = np.zeros(len(plannable), bool)
        # Each pair is for while there is a grid, and for an outage, when households have no say.
        self._owned = (homes.owned_stores if homes else nobody, nobody)
        self._planned = tuple(plannable & (owned | (not alone)) for owned in self._owned)
        self._steered = tuple(~book.stores["flexible"] & steered & ~owned for owned in self._owned)
        heeding = [bool((self._planned[k] & ~self._steered[k]).any()) for k in range(2)]
        shares = coupled or method == "plan" or homes is not None
        self._needed = (heeding[0] and shares) or bool(homes and homes.need_a_plan), heeding[1]
        # The plan in force. A run that starts just as another did can take over its first one.
        self.plan: PlanInForce | None = None
        self._before: PlanInForce | None = None  # the last plan from an earlier interval
        self._allowed: tuple[PlanInForce, Floats, Floats] | None = None  # the levels under a plan
        self._switched, self._heeded, self.failures = False, True, 0

    def is_needed(self, terms: Terms) -> bool:
        return self._needed[terms.outage]

    @property
    def may_be_needed(self) -> bool:
        return self._needed[True]

    def in_force(self, terms: Terms) -> PlanInForce | None:
        return self.plan if self.is_needed(terms) else None

    def forget(self) -> None:
        """Plan afresh, because a unit, a branch or the grid has gone or come back."""
        self._switched = True

    def is_upset_by(self, cost_book: OrderBook, bid_book: OrderBook) -> bool:
        """Whether the plan has counted on the true costs of an agent that now bids otherwise."""
        if bid_book is cost_book or not (self._heeded and self.is_needed(cost_book.terms)):
            return False
        return self.expected.has_newcomer(cost_book, bid_book)

    def note_unheeding(self, stores: Collection[int]) -> None:
        """These stores take nothing from the plan. If all do so, no drift calls for another."""
        self._heeded = not stores or bool(np.delete(self._planned[0], list(stores)).any())

    def price(self, book: OrderBook, schedule: Schedule, market_price: float) -> float:
        """The market's price, unless that is set only by what the plan kept to spare."""
        made = self.in_force(book.terms)
        return made.price(book, schedule, market_price) if made else market_price

    def enter_bids(self, book: OrderBook) -> Flags:
        """Write the stores' prices into this interval's book at cost, and say whose they are."""
        now, outage = book.terms.interval, book.terms.outage
        if self.plan and self.plan.first < now:
            self._before = self.plan
        if self._switched or not (self.plan and self._holds(self.plan, book)):
            self.plan, self._switched = self._plan(book), False
        owned = self._owned[outage] & self._planned[outage]
        if not (made := self.plan):  # Households' cars then charge at once, and batteries wait.
            stores, price = book.stores, book.terms.lost_load_price / 10
            stores["charge_price"][owned] = np.where(stores["flexible"], price, -price)[owned]
            stores["discharge_price"][owned] = 2 * price
            return owned
        if made.yields_to_prices and not made.has_prices_of(book.terms):
            return owned
        done = now - made.first
        for name, values in made.bids.items():
            np.copyto(book.stores[name], values[done], where=self._planned[outage])
        self._fleets.deferrable.follow(made.taken_kw[:, done:])
        if self._homes:
            self._devices.positions = made.first, made.stores_give_kw
        return self._planned[outage]

    def _holds(self, made: PlanInForce, book: OrderBook) -> bool:
        """Whether the plan is still the one to follow. This is the one rule for planning again."""
        now, devices, expected = book.terms.interval, self._devices, self.expected
        if now >= made.valid_until:
            return False
        if not self._heeded or now < made.kept_until:
            return True
        if self._allowed is None or self._allowed[0] is not made:
            self._allowed = made, *made.levels_allowed_kwh(devices.sizes_kwh())
        _, lowest_kwh, highest_kwh = self._allowed
        done, levels_kwh = now - made.first, devices.levels_kwh()
        drifted, fuller = levels_kwh < lowest_kwh[done], levels_kwh > highest_kwh[done]
        if fuller.any() and made.is_far_ahead(done, levels_kwh, devices.sizes_kwh(), fuller):
            drifted |= fuller
        settled = done >= self.maker.soonest
        if expected.any_erratic and not made.supply_is_short:
            # The other batteries make up for its whims, which no new plan would foresee either.
            # What a kWh is worth to each then follows from what they all hold together.
            batteries = made.planned & ~book.stores["flexible"]
            off_kwh = (levels_kwh - made.plan.levels_kwh[done]) @ batteries
            off_plan = abs(off_kwh) > _JOINT_DRIFT * (devices.sizes_kwh() @ batteries)
            if settled and (off_plan or (drifted & ~batteries).any()):
                return False
        elif np.count_nonzero(drifted):
            # A store that a policy or the rule has moved off the plan is no reason to hurry.
            moved = expected.scripted_stores | self._steered[book.terms.outage]
            if settled or (drifted & ~moved).any():
                return False
        if settled and made.tight and expected.surprised:
            return False
        return devices.foresight or made.foresaw(book, settled)

    def _plan(self, book: OrderBook) -> PlanInForce | None:
        terms = book.terms
        made = self.maker.make(terms, self._planned[terms.outage], self._before, self._switched)
        if made is None:
            self.failures += 1
            level = logging.WARNING if self.failures == 1 else logging.DEBUG
            message = "no plan was found in interval %d, so each store bids alone"
            _log.log(level, message, terms.interval)
        return made


def devices_are_coupled(
    inventory: Inventory, prices: Floats, terms: Terms, has_feeder: bool
) -> bool:
    """Whether what one device does can change the price that another meets, or break a limit.

    A stay that is too long for a vehicle's own plan counts too.
    """
    if has_feeder or terms.islanded or (prices[:, 0] != prices[:, 1]).any():
        return True
    if inventory.flexible and inventory.vehicles.until.max(initial=0) * terms.hours > WINDOW_H:
        return True
    sides, bidding = ("charge_kw", "discharge_kw"), slice(len(inventory.flexible))
    most_kw = [[part[s][bidding].max(axis=1) for s in sides] for part in inventory.all_envelopes()]
    taking_kw, giving_kw = (
        sum(getattr(store, side) for store in inventory.stores) + flexible_kw.sum()
        for side, flexible_kw in zip(sides, np.max(most_kw, axis=0), strict=True)
    )
    taking_kw += inventory.demand_kw.total().max(initial=0)
    giving_kw += sum(source.p_max_kw for source in inventory.sources)
    return bool(taking_kw > terms.import_kw or giving_kw > terms.export_kw)
