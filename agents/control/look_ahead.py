"""The devices and the intervals ahead, for whatever plans them."""

from collections.abc import Callable

import numpy as np

from mgcc.agents.control.controlled_plan import plan_on_feeder
from mgcc.agents.control.feeder_plan import FeederPlan
from mgcc.agents.control.feeder_state import FeederState
from mgcc.agents.fleets.fleets import Fleets
from mgcc.grid.arrays import Flags, Floats, Records
from mgcc.market.book import PRICE_FIELDS, OrderBook, Terms
from mgcc.market.dispatch.adequacy import with_must_run
from mgcc.market.dispatch.commitment import with_reserve
from mgcc.market.planning.books import Books
from mgcc.market.planning.model import Foresight
from mgcc.market.planning.window import Crowding, Deferrable, Reservoir, Window
from mgcc.market.quantities import repeated


class DevicesAhead:
    """The controller's planner reads this, and so does a rule, as its `PlannedDevices`."""

    def __init__(
        self,
        fleets: Fleets,
        terms_in: Callable[[int], Terms],
        feeder_now: Callable[[], FeederState | None],
        adequacy: bool,
        certain: bool,
        households_take: Callable[[slice], Floats] | None = None,
    ) -> None:
        """`certain` says whether forecasts are perfect. Appliances still start at random then.

        `households_take` gives what the households' stores have planned, by interval and load.
        """
        self._households_take = households_take
        self._fleets, self._terms_in, self._adequacy = fleets, terms_in, adequacy
        self._feeder_now, inventory = feeder_now, fleets.inventory
        self._bidding = slice(len(inventory.flexible))  # of the vehicles and heat pumps
        self.steps, self.certain = len(fleets.sources.days), certain
        contracts = inventory.contracts
        self.foresight = certain and not (contracts.cycles or contracts.curtailable)

    def feeder_plan(
        self, window: Window, books: Books, foresight: Foresight, sets_reactive: bool
    ) -> FeederPlan | None:
        feeder = self._feeder_now()
        return plan_on_feeder(window, books, foresight, feeder, sets_reactive) if feeder else None

    def cost_book(self, terms: Terms) -> OrderBook:
        return with_must_run(self._fleets.book.with_terms(terms), self._adequacy)

    def running(self) -> Flags:
        running: Flags = self._fleets.sources.state["running"]
        return running

    def levels_kwh(self) -> Floats:
        return self._fleets.store_levels_kwh()

    def sizes_kwh(self) -> Floats:
        storage, deferrable = self._fleets.storage, self._fleets.deferrable
        return np.append(storage.state["usable_kwh"], deferrable.sizes_kwh[self._bidding])

    def window(self, book: OrderBook, end: int, planned: Flags) -> Window:
        """A store that is not `planned` is cleared by its bid now, and is idle after that."""
        fleets, deferrable = self._fleets, self._fleets.deferrable
        span, planned = slice(book.terms.interval, end), planned & ~fleets.in_households
        sources = fleets.sources.state.copy()
        sources["hot_start_cost"] += book.offers["start_cost"] - fleets.book.offers["start_cost"]
        envelopes = deferrable.in_service(deferrable.envelopes(span)[self._bidding])
        books = [book.copy()]
        for side in ("charge_kw", "discharge_kw"):
            own = planned & book.stores["flexible"]
            books[0].stores[side][own] = book.stores[f"room_{side}"][own]
        _leave_prices_to_plan(books[0], planned)
        books += self._later_books(book, envelopes, planned)
        if self._households_take and fleets.in_households.any():
            for side in ("charge_kw", "discharge_kw", "plan_kw", "need_kw"):
                books[0].stores[side][fleets.in_households] = 0.0
            for each, taken_kw in zip(books, self._households_take(span), strict=True):
                each.demands["p_kw"] += taken_kw
        reservoirs: list[Reservoir | Deferrable] = [*fleets.storage.reservoirs(end)]
        for envelope, level_kwh in zip(envelopes, deferrable.levels_kwh.tolist(), strict=False):
            reservoirs.append(Deferrable(envelope, level_kwh, deferrable.urgent_price))
        stores = [store if own else None for store, own in zip(reservoirs, planned, strict=True)]
        return Window(books, sources, fleets.sources.days[span], stores, self._crowding(books))

    def _later_books(self, now: OrderBook, envelopes: Records, planned: Flags) -> list[OrderBook]:
        """The books that are expected after this one, at the prices that sources ask `now`."""
        usual = self._fleets.usual_book()._replace(curves=now.curves)
        usual.offers[PRICE_FIELDS] = now.offers[PRICE_FIELDS]
        _leave_prices_to_plan(usual, planned)
        steps, books = envelopes.shape[1], []
        stores = repeated(usual.stores, steps)
        for limit in ("charge_kw", "discharge_kw"):
            stores[limit][:, usual.stores["flexible"]] = envelopes[limit].T
            stores[limit] *= planned
        changing = ("offers", "demands", "blocks", "heat_demands")
        offers, demands, blocks, heat = (repeated(getattr(usual, own), steps) for own in changing)
        for k in range(1, steps):
            terms = self._terms_in(now.terms.interval + k)
            bids = (offers[k], usual.curves, stores[k], usual.reactive, demands[k], blocks[k])
            book = OrderBook(*bids, usual.boilers, heat[k], terms)
            self._fleets.enter_ahead(book)
            books.append(with_reserve(with_must_run(book, self._adequacy)))
        return books

    def _crowding(self, books: list[OrderBook]) -> Crowding | None:
        deferrable = self._fleets.deferrable
        if not (deferrable.expected.crowding_per_kw and self._fleets.inventory.flexible):
            return None
        net_kw = np.array(
            [b.demands["p_kw"].sum() - b.offers["p_max_kw"] @ b.offers["renewable"] for b in books]
        )
        mean_kw = net_kw.mean() + deferrable.plans_kw.sum(axis=0).mean()
        return Crowding(deferrable.expected.crowding_per_kw, net_kw - mean_kw)


def _leave_prices_to_plan(book: OrderBook, planned: Flags) -> None:
    """A plan counts starts and the worth of stored energy itself."""
    book.offers["start_cost"] = 0.0
    for name in ("charge_price", "plan_kw", "need_kw", "loss_price", "start_price"):
        book.stores[name][planned] = 0.0
    book.stores["discharge_price"][planned] = book.stores["wear_cost"][planned]
