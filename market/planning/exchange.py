"""The balance of power in a plan, and the exchange with the grid that closes it.

Households pay their tariffs and not the grid's prices. So the balance has only the other devices
and what the retailer is expected to buy for its customers, and its dual is the market's price. A
second row then keeps the real flow, households and all, within the connection.
"""

import numpy as np

from mgcc.market.formulation.sparse_programme import SparseProgramme, Term
from mgcc.market.planning.books import Books
from mgcc.market.planning.directions import Directions
from mgcc.market.planning.window import Foresight
from mgcc.market.quantities import Flags, Floats

_FORECAST_ALLOWANCE = 0.1  # of the connection, which a plan on forecasts would rather leave free


def wary_import_kw(books: Books, foresight: Foresight) -> Floats:
    """By interval, the import that still leaves room for the forecasts to be wrong."""
    if foresight.certain:
        return books.import_kw
    import_kw: Floats = books.import_kw * (1 - _FORECAST_ALLOWANCE * (books.lead > 0))
    if foresight.errors_kw is not None:
        import_kw += foresight.errors_kw.sum(axis=1).clip(max=0) * books.after_an_hour
    return import_kw.clip(min=0)


class ExchangeColumns:
    """Every array is by interval."""

    def __init__(
        self,
        programme: SparseProgramme,
        books: Books,
        foresight: Foresight,
        spare_kw: Floats,
        tie: float,
    ) -> None:
        """The plan provides for `spare_kw` beyond the load, where that is not too dear."""
        self._programme, self._books, self._spare_kw, self._tie = programme, books, spare_kw, tie
        load_kw, stores = books.load_kw + spare_kw, books.stores
        supply_kw = books.offers["p_max_kw"].sum(axis=1) + stores["discharge_kw"].sum(axis=1)
        taking_kw = load_kw + stores["charge_kw"].sum(axis=1)
        self._able_kw = np.array([taking_kw, supply_kw + books.blocks["p_kw"].sum(1) - load_kw])
        self._reach_kw = 3 * (taking_kw + supply_kw) + books.usual_kw
        self._wary_kw = np.minimum(wary_import_kw(books, foresight), self._reach_kw)
        self._limits_kw = np.minimum([books.import_kw, books.export_kw], self._reach_kw)
        # Load is lost as late as can be, since help may come.
        late_price = books.lost_price * (1 - 1e-3 * books.lead)
        self.lost = programme.variables(0.0, self._reach_kw, late_price)
        spare_price = min(2 * books.highest_price, books.lost_price)
        self.unspared = programme.variables(0.0, spare_kw, spare_price)
        # A unit that is held on with nowhere to put its power will trip.
        least_kw = books.offers["p_min_kw"].sum(axis=1)
        self._stranded = programme.variables(0.0, least_kw, books.lost_price)
        self._near, self._connection = np.zeros(books.steps, bool), np.zeros(0, np.int64)
        self._slacks: list[Term] = [(self.lost, 1), (self.unspared, 1), (self._stranded, -1)]

    def allow_any_surplus(self) -> None:
        """Linear losses can fall below zero, which must not leave the plan without a solution."""
        self._programme.upper[self._stranded] = self._reach_kw

    def add_balance(
        self, supply: list[Term], load_kw: Floats, limited: bool, exports: Flags | None
    ) -> None:
        """Unless it is `limited`, the connection is left to `add_connection`."""
        programme, books = self._programme, self._books
        import_kw, export_kw = limits_kw = self._limits_kw if limited else [self._reach_kw] * 2
        wary_kw = self._wary_kw if limited else import_kw
        self._imported = programme.variables(
            0.0,
            np.column_stack([wary_kw, import_kw - wary_kw]),
            books.buy_price[:, None] + [0.0, books.highest_price],
        )
        sell_price = np.minimum(books.sell_price, books.buy_price)
        self._exported = programme.variables(0.0, export_kw, self._tie - sell_price)
        terms: list[Term] = [*supply, *self._slacks, (self._imported, 1), (self._exported, -1)]
        self.rows = programme.constrain(terms, load_kw + self._spare_kw, load_kw + self._spare_kw)
        ways = (self._imported[:, None], self._exported[:, None, None])
        reach_kw, gain = np.minimum(self._able_kw, limits_kw), books.sell_price - sell_price
        self.directions = Directions(programme, ways, reach_kw[..., None], gain[:, None], exports)
        programme.add_cost(self._exported, -gain * self.directions.at_stake[:, 0])

    def add_connection(self, supply: list[Term], load_kw: Floats) -> None:
        """For all that is given and taken, in the intervals in which a limit is within reach."""
        (import_kw, export_kw), (taking_kw, giving_kw) = self._limits_kw, self._able_kw
        self._near = near = (1.2 * taking_kw > self._wary_kw) | (giving_kw > export_kw)
        margin_kw = (import_kw - self._wary_kw)[near]
        margin = self._programme.variables(0.0, margin_kw, self._books.highest_price)
        terms: list[Term] = [
            (columns[near], np.broadcast_to(factors, columns.shape)[near])
            for columns, factors in (*supply, *self._slacks)
        ]
        least_kw, most_kw = load_kw + self._spare_kw - self._wary_kw, load_kw + export_kw
        terms.append((margin, 1))
        self._connection = self._programme.constrain(terms, least_kw[near], most_kw[near])

    def connection_price(self, duals: Floats) -> Floats:
        price = np.zeros(len(self._near))
        price[self._near] = duals[self._connection]
        return price

    def priced_kw(self, values: Floats) -> Floats:
        """The import that the balance pays for."""
        import_kw: Floats = values[self._imported].sum(axis=1) - values[self._exported]
        return import_kw

    def hourly_cost(self, import_kw: Floats) -> Floats:
        return import_kw * np.where(import_kw > 0, self._books.buy_price, self._books.sell_price)
