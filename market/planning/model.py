"""The cheapest way through a window, as one programme. Costs are per hour, so duals are prices.

Sources, stores and households' meters each add their columns. What ties them together is the
balance of power, the connection, the local market, the reserve and the feeder's limits.
"""

from typing import NamedTuple

import numpy as np

from mgcc.market.formulation.backends import solve
from mgcc.market.formulation.sparse_programme import Problem, Solution, SparseProgramme, Term
from mgcc.market.planning.books import Books
from mgcc.market.planning.exchange import ExchangeColumns
from mgcc.market.planning.feeder import FeederColumns, PlannedFeeder
from mgcc.market.planning.meters import LOCAL, RETAIL, MeterColumns
from mgcc.market.planning.sites import MeterPlan
from mgcc.market.planning.sources import SourceColumns
from mgcc.market.planning.stores import StoreColumns
from mgcc.market.planning.window import Crowding, Foresight, Window
from mgcc.market.quantities import TOLERANCE_KW, Flags, Floats
from mgcc.market.rows import load_rows, source_rows, store_rows, unit_rows

# What breaks ties, and what is kept to spare, as shares of what is usual. A linear programme is
# solved exactly, but one with curvature needs them larger.
_EXACT, _CURVED = 1e-6, 1e-4
# In units of `Sites.keen`: what a household's store counts for each kWh that it moves, what that
# grows by in a day, and what it grows by at full power. So it acts early, and like ones act alike.
_MOVING, _WAITING, _HURRYING = 4, 30, 3
_LOSS_ALLOWANCE = 0.05  # of the losses, which a plan knows only roughly
_RESERVE_PRICE = 5  # of reserve that is lacking, as a multiple of the highest price
_MOST_PASSES = 6  # of choosing between charging and discharging
_RETAIL_ERROR = 0.02  # of the microgrid's size
_FEW_STORES = 30  # up to which the simplex method is quick
_MOST_TOGETHER = 8  # stores of a household that the solver takes as one site


class Commitment(NamedTuple):
    """What is settled before the powers are. Each array has a row for each interval."""

    running: Flags  # by source; it may end before the window does
    shed: Flags | None = None  # by block; None if the plan may shed any part of one
    p_kw: Floats | None = None  # by source; NaN where it is free


class Guess(NamedTuple):
    """What keeps the programme convex, and is improved from one solution to the next."""

    grid_exports: Flags | None = None
    meters_export: Flags | None = None
    retail_kw: Floats | None = None  # what the retailer buys for all households
    at_stake: Flags = np.zeros((0, 0), bool)  # where a meter's direction matters
    alone: "WindowPlan | None" = None  # with no local trade and no shared limits
    held: Flags = np.zeros(0, bool)  # the households that keep to the directions of that plan
    markup: Floats = np.zeros(0)  # by household, what it asks for a local kWh beyond its cost


class WindowPlan(NamedTuple):
    """Each array has a row for each interval. Prices are per kWh."""

    p_kw: Floats  # by unit
    q_kvar: Floats
    running: Flags  # by source
    congestion: Floats  # by unit: what the feeder's limits add to the price at its bus
    connection_price: Floats  # what the connection's limit is worth to a plan with households
    shed_kw: Floats  # by block
    lost_kw: Floats
    grid_kw: Floats
    levels_kwh: Floats  # by store, at the start
    ending_kwh: Floats
    price: Floats  # at the infeed
    costs: Floats  # of each interval, without the worth of stored energy
    excess: Floats  # by which limits stay broken, in kW of the best-placed agent
    # By store:
    market_price: Floats  # what it expects to trade at: at its bus, or at its household's meter
    price_range: Floats  # the lowest and the highest such price at which it keeps to the plan
    loss_price: Floats  # what losses add to that, or for a household's store the shared limits
    charge_value: Floats  # the price at which it would be indifferent to charging
    discharge_value: Floats
    values: Floats  # of a kWh that it holds at the end
    precision: float  # of these prices
    meters: MeterPlan | None
    household_costs: Floats  # over the whole window, at the expected local prices
    guess: Guess  # for the next solution


class WindowModel:
    def __init__(
        self,
        window: Window,
        books: Books,
        feeder: PlannedFeeder | None,
        foresight: Foresight,
        commitment: Commitment | None,
        guess: Guess,
    ) -> None:
        """Without a `commitment`, the model is there to find one, and is kept linear."""
        self._books, self._sites, self._guess = books, window.sites, guess
        self.programme = programme = SparseProgramme()
        sites, book, running = window.sites, books.first, commitment.running if commitment else None
        self.has_many_stores = len(book.stores) > _FEW_STORES
        curved = bool(commitment and (feeder or window.crowding or sites or self.has_many_stores))
        self._certain = foresight.certain
        self._precision = _CURVED if curved else _EXACT
        self._owned = owned = window.in_households()
        self.sources = SourceColumns(programme, window, books, running, curved)
        self.stores = StoreColumns(programme, window, books, self._ties())
        if commitment and foresight.values is not None:
            shares = np.where(owned[store_rows(book)], _CURVED, 100 * self._precision)
            self.stores.keep_values(foresight.values, shares)
        self._p_kw = np.hstack([self.sources.p_kw, self.stores.p_kw])
        self._shed_kw = programme.variables(0.0, books.blocks["p_kw"], books.blocks["price"])
        self._feeder = self.meters = None
        if feeder:
            running = programme.upper[self.sources.on] > 0 if commitment else None
            powers = (self._p_kw, self._shed_kw)
            self._feeder = FeederColumns(programme, books, feeder, powers, running, owned)
            self._feeder.leave_room_for(foresight.errors_kw)
        if sites:
            powers, given = (
                (self._p_kw, self._shed_kw),
                np.hstack([self.sources.p_kw, self.stores.given]),
            )
            self.meters = MeterColumns(programme, sites, books, powers, guess.meters_export)
            self.meters.export_only_what_is(given)
        self.splits_intervals = bool(self.meters and self.meters.directions.splits_intervals)
        self.excess = self._feeder.excess if self._feeder else np.zeros(0, np.int64)
        self._add_balance(feeder, foresight)
        self._add_reserve()
        self._add_heat()
        self._locate()
        if commitment:
            self._settle(commitment)
            self._add_crowding(window.crowding)
        if commitment and sites:
            size_kw = books.store_sizes_kw
            bend = _HURRYING * sites.keen * owned[store_rows(book)] / np.where(size_kw, size_kw, 1)
            programme.add_squares(self.stores.p_kw, bend / 2)
            # What neither gains nor loses is exported, and not curtailed.
            renewable = owned[source_rows(book)] & book.offers["renewable"]
            programme.add_cost(self.sources.p_kw, -sites.keen / 4 * renewable)

    def solve(self, problem: Problem) -> Solution | None:
        books, sites = self._books, self._sites
        parts = sites.households if sites else 1
        if self.has_many_stores:
            parts = max(parts, len(books.first.stores))
        unit_kw = books.usual_kw / parts**0.5  # a smaller one stalls the method
        # Each household's bill has to be exact, however many there are.
        precision = 1e-10 if sites or self.has_many_stores else 1e-8
        return solve(
            problem, unit_kw, books.usual_price, precision, by_simplex=not self.has_many_stores
        )

    def optimum(self, followed: int) -> Solution | None:
        """The solution in which no store charges and discharges at once while it is followed."""
        found = None
        if self.splits_intervals:
            return self.solve(self.programme.problem())
        for turn in range(_MOST_PASSES + 2):
            if (solution := self.solve(self.programme.problem())) is None:
                break
            found = solution
            if not self.stores.choose_sides(found.values, followed, turn >= _MOST_PASSES):
                break
        if found and self._leave_shortfalls_to_the_rule(found.values):
            found = self.solve(self.programme.problem()) or found
        return found

    def unmet_kw(self, solution: Solution) -> float:
        """The load that is lost, and by how much limits stay broken where that has a price."""
        priced = self.excess[self.programme.cost[self.excess] > 0]
        return float(solution.values[self._exchange.lost].sum() + solution.values[priced].sum())

    def _leave_shortfalls_to_the_rule(self, values: Floats) -> bool:
        """Take the penalty off what is lacking while a unit is idle. False if nothing is.

        A commitment may fall a little short, and the rule then starts the unit. The penalty would
        be in the worth of stored energy, and so in the prices of many hours with no scarcity. The
        same goes for the few watts that an exact plan keeps to spare, with or without such a unit.
        """
        programme, books, exchange = self.programme, self._books, self._exchange
        off = programme.upper[self.sources.on] == 0
        idle = (off & (books.offers["p_max_kw"] > TOLERANCE_KW)).any(axis=1)
        columns = np.hstack([self._lacking_reserve, exchange.lost[idle], exchange.unspared[idle]])
        short = columns[values[columns] > self._precision * books.usual_kw]
        if self._precision == _EXACT:
            short = np.union1d(short, exchange.unspared[values[exchange.unspared] > 0])
        programme.cost[short] = 0.0
        most_kw = values[short] + 10 * self._precision * books.usual_kw
        programme.upper[short] = np.minimum(programme.upper[short], most_kw)
        return bool(len(short))

    def read(self, solution: Solution) -> WindowPlan:
        values, duals, stores, feeder = solution.values, solution.duals, self.stores, self._feeder
        books, exchange, rows = self._books, self._exchange, store_rows(self._books.first)
        price, grid_kw = duals[exchange.rows], exchange.priced_kw(values)
        congestion = feeder.congestion_prices(solution) if feeder else np.zeros(self._p_kw.shape)
        costs = self._hourly_costs(values) + exchange.hourly_cost(grid_kw)
        guess = Guess(exchange.directions.chosen(solution))
        market_price = price[:, None] + congestion[:, rows]
        left_out = -duals[stores.power_rows] - market_price
        # Where the market's price does not tell a store what to do, its bid has to.
        held, meters, household_costs = books.sell_price > books.buy_price, None, np.zeros(0)
        if self.meters:
            held |= self.meters.net_kw(values, LOCAL)[:, -1] != 0
        grid_prices = np.where(held, [books.buy_price, books.sell_price], price) - price
        wider = np.array([grid_prices.min(axis=0).clip(max=0), grid_prices.max(axis=0).clip(min=0)])
        price_range = market_price + wider[:, :, None]
        if self.meters and self._sites:
            meters, owner = self.meters.read(solution), self._sites.owner[rows]
            owned, retail_kw = self._owned[rows], self.meters.net_kw(values, RETAIL)[:, :-1]
            left_out += market_price * owned - meters.worth[:, owner]
            market_price = np.where(owned, meters.last_price[:, owner], market_price)
            if self._certain:  # Redispatch could give another store the room of a household's.
                unlimited = price_range - congestion[:, rows]
                price_range = np.sort([*price_range, *unlimited], axis=0)[[0, -1]]
            price_range = np.where(owned, market_price, price_range)
            household_costs = self._household_costs(self.meters, meters, values) * books.hours
            grid_kw += retail_kw.sum(axis=1) - self._retail_kw
            costs += self.meters.hourly_costs(meters) - exchange.hourly_cost(self._retail_kw)
            guess = guess._replace(
                meters_export=self.meters.directions.chosen(solution),
                retail_kw=self._next_retail_kw(retail_kw.sum(axis=1), grid_kw, meters),
                at_stake=self.meters.directions.at_stake,
            )
        return WindowPlan(
            p_kw=values[self._p_kw],
            q_kvar=values[feeder.q_kvar] if feeder else np.zeros(self._p_kw.shape),
            running=values[self.sources.on] > 1e-4,
            congestion=congestion,
            connection_price=exchange.connection_price(duals),
            shed_kw=values[self._shed_kw],
            lost_kw=values[exchange.lost],
            grid_kw=grid_kw,
            levels_kwh=np.vstack([stores.first_kwh, values[stores.levels][:-1]]),
            ending_kwh=values[stores.levels],
            price=price,
            costs=costs * books.hours,
            excess=values[self.excess],
            market_price=market_price,
            price_range=price_range,
            loss_price=left_out * (stores.able & (bool(feeder) | self._owned[rows])),
            charge_value=market_price - solution.reduced_costs[stores.taken],
            discharge_value=market_price + solution.reduced_costs[stores.given],
            values=-duals[stores.level_rows] * books.hours,
            precision=self._precision * books.usual_price,
            meters=meters,
            household_costs=household_costs,
            guess=guess,
        )

    def _locate(self) -> None:
        """A household is one site to the solver, and so is each device that belongs to none."""
        programme, book, stores = self.programme, self._books.first, self.stores
        site = np.arange(len(self._owned))
        if self._sites and self.meters:
            owner, parties = self._sites.owner, np.arange(self._sites.households + 1)
            small = np.bincount(owner[store_rows(book)], minlength=len(parties)) <= _MOST_TOGETHER
            site = np.where(self._owned & small[owner], owner, site + len(parties))
            for way in (RETAIL, LOCAL):
                programme.locate(self.meters.bought[..., way], parties)
                programme.locate(self.meters.sold[..., way], parties)
        programme.locate(self._p_kw, site[unit_rows(book)])
        programme.locate(self.sources.on, site[source_rows(book)])
        programme.locate(self._shed_kw, site[load_rows(book)][book.blocks["load"]])
        for columns in (stores.taken, stores.given, stores.levels):
            programme.locate(columns, site[store_rows(book)])
        if self._feeder:
            programme.locate(self._feeder.q_kvar, site[unit_rows(book)])

    def _ties(self) -> Floats:
        """Like stores of no household work one after the other, where they might take turns."""
        books, owned = self._books, self._owned[store_rows(self._books.first)]
        order = np.zeros(len(owned))
        order[~owned] = np.linspace(2, 1, np.count_nonzero(~owned))
        ties: Floats = self._precision * books.usual_price * (1 + np.outer(books.lead, order))
        if self._sites:
            ties[:, owned] = self._sites.keen * (_MOVING + _WAITING * books.lead[:, None])
        return ties

    def _next_retail_kw(
        self, planned_kw: Floats, grid_kw: Floats, plan: MeterPlan
    ) -> Floats | None:
        """A better guess is worth another solution only if it can change the other devices' prices.

        Those of their stores always count, and the rest while they trade with households.
        """
        books, outside = self._books, ~self._owned[store_rows(self._books.first)]
        near_kw, priced_kw = 1e-3 * books.usual_kw, grid_kw - planned_kw + self._retail_kw
        matters = (np.abs(grid_kw) > near_kw) & (grid_kw * priced_kw <= 0)
        matters &= np.abs(plan.local_kw.sum(axis=1)) > near_kw
        matters |= self.stores.able[:, outside].any(axis=1)
        matters &= books.buy_price != books.sell_price
        error_kw = np.abs(planned_kw - self._retail_kw).max(where=matters, initial=0.0)
        return planned_kw if error_kw > _RETAIL_ERROR * books.usual_kw else self._guess.retail_kw

    def _household_costs(self, columns: MeterColumns, plan: MeterPlan, values: Floats) -> Floats:
        assert self._sites
        book, paid = self._books.first, values * self.programme.cost
        by_unit = np.append(self.sources.hourly_costs(values).sum(axis=0), self.stores.total(paid))
        costs = self._sites.by_party(by_unit[None], unit_rows(book))[0]
        blocks = load_rows(book).start + book.blocks["load"]
        costs += self._sites.by_party(paid[self._shed_kw], blocks).sum(axis=0)
        total: Floats = costs[:-1] + np.nan_to_num(plan.local_price) @ plan.local_kw
        return total + columns.total(paid)

    def _hourly_costs(self, values: Floats) -> Floats:
        """All but what is paid to the grid and the retailer."""
        books = self._books
        hourly: Floats = self.sources.hourly_costs(values).sum(axis=1)
        hourly += (values * self.programme.cost)[self._other_heat].sum(axis=1)
        hourly += values[self._exchange.lost] * books.first.terms.lost_load_price
        hourly += (values[self._shed_kw] * books.blocks["price"]).sum(axis=1)
        hourly += (values[self.stores.given] * books.stores["discharge_price"]).sum(axis=1)
        if self._feeder:
            q_kvar, offers = values[self._feeder.q_kvar], books.first.reactive
            hourly += q_kvar**2 @ offers["a"] + np.abs(q_kvar) @ offers["b"]
            hourly -= q_kvar.sum(axis=1) * books.reactive_price
            hourly += self._feeder.hourly_cost_of_curvature(values)
        return hourly

    def _add_balance(self, feeder: PlannedFeeder | None, foresight: Foresight) -> None:
        books, book, meters, sites = self._books, self._books.first, self.meters, self._sites
        # The further ahead, the more it plans for. So a later plan finds a little to spare, and
        # rounding never leaves it short.
        spare_kw = 10 * self._precision * books.usual_kw * books.lead
        if feeder:
            spare_kw += _LOSS_ALLOWANCE * np.abs(feeder.loss_kw) * (books.lead > 0)
        tie = sites.keen / 8 if sites else self._precision * books.usual_price
        self._exchange = exchange = ExchangeColumns(self.programme, books, foresight, spare_kw, tie)

        def balance(counted: Flags) -> tuple[list[Term], Floats]:
            """The supply and the load of these bidders, with the losses."""
            units, loads = counted[unit_rows(book)], counted[load_rows(book)]
            supply: list[Term] = [(self._p_kw, units), (self._shed_kw, loads[book.blocks["load"]])]
            load_kw = books.demands["p_kw"] @ loads
            if self._feeder:
                losses, fixed_kw = self._feeder.losses(counted)
                return supply + [
                    (columns, -slopes) for columns, slopes in losses
                ], load_kw + fixed_kw
            return supply, load_kw

        if feeder:
            exchange.allow_any_surplus()
        supply, load_kw = balance(~self._owned)
        if not (meters and sites):
            exchange.add_balance(supply, load_kw, True, self._guess.grid_exports)
            return
        self._retail_kw = meters.load_kw[:, :-1].sum(axis=1)
        renewable = self._owned[source_rows(book)] & book.offers["renewable"]
        self._retail_kw -= books.offers["p_max_kw"] @ renewable
        if self._guess.retail_kw is not None:
            self._retail_kw = self._guess.retail_kw
        supply += [(meters.bought[:, -1, LOCAL], 1), (meters.sold[:, -1, LOCAL], -1)]
        exchange.add_balance(supply, load_kw + self._retail_kw, False, self._guess.grid_exports)
        if not sites.alone:
            supply, load_kw = balance(np.ones_like(self._owned))
            exchange.add_connection([*supply, (meters.lost, 1)], load_kw)

    def _add_reserve(self) -> None:
        """Rules start a unit where spinning reserve is short, so the plan has to foresee that."""
        programme, books, on = self.programme, self._books, self.sources.on
        most_kw, flexible = books.offers["p_max_kw"], books.first.stores["flexible"]
        wanted_kw = books.load_kw * (1 + 1.01 * books.reserve) - books.import_kw
        at_worst_kw = wanted_kw + books.stores["charge_kw"] @ flexible
        may_be_off = (most_kw > TOLERANCE_KW) & (programme.lower[on] == 0)
        short = at_worst_kw > (most_kw * ~may_be_off).sum(axis=1)
        steps = np.flatnonzero(short & may_be_off.any(axis=1) & (books.reserve > 0))
        self._lacking_reserve = programme.variables(
            np.zeros(len(steps)), np.inf, _RESERVE_PRICE * books.highest_price
        )
        terms: list[Term] = [(on[steps], most_kw[steps]), (self.stores.standby(steps), 1)]
        terms += [(self.stores.taken[steps][:, flexible], -1), (self._lacking_reserve, 1)]
        programme.constrain(terms, wanted_kw[steps], np.inf)

    def _add_heat(self) -> None:
        programme, books, book = self.programme, self._books, self._books.first
        self._other_heat = np.zeros((books.steps, 0), np.int64)
        if books.heat_kw.any() and book.offers["heat_ratio"].any():
            sizes_kw = np.append(book.boilers["heat_max_kw"], np.inf)
            prices = np.append(book.boilers["price"], book.terms.lost_heat_price)
            self._other_heat = programme.variables(0.0, np.tile(sizes_kw, (books.steps, 1)), prices)
            heat: list[Term] = [
                (self.sources.p_kw, book.offers["heat_ratio"]),
                (self._other_heat, 1),
            ]
            programme.constrain(heat, books.heat_kw, np.inf)

    def _settle(self, commitment: Commitment) -> None:
        if commitment.shed is not None:
            self.programme.fix(self._shed_kw, self._books.blocks["p_kw"] * commitment.shed)
        if commitment.p_kw is not None:
            offers, known = self._books.offers, np.isfinite(commitment.p_kw)
            on = self.programme.upper[self.sources.on]
            p_kw = commitment.p_kw.clip(offers["p_min_kw"] * on, offers["p_max_kw"] * on)
            self.programme.fix(self.sources.p_kw[known], p_kw[known])

    def _add_crowding(self, crowding: Crowding | None) -> None:
        """The area under a price that rises with what vehicles and heat pumps take together."""
        if crowding:
            book, zeros = self._books.first, np.zeros(self._books.steps)
            crowd = book.stores["flexible"] & ~self._owned[store_rows(book)]
            total = self.programme.variables(-np.inf, zeros + np.inf)
            parts = [(self.stores.p_kw[:, crowd], -1), (total, -1)]
            self.programme.constrain(parts, zeros, zeros)
            self.programme.add_squares(total, crowding.per_kw / 2, -crowding.net_load_kw)
