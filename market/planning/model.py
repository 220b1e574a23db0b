"""The cheapest way through a window, as one programme. Costs are per hour, so duals are prices."""

from typing import NamedTuple

import numpy as np

from mgcc.market.formulation.backends import solve
from mgcc.market.formulation.sparse_programme import Problem, Solution, SparseProgramme, Term
from mgcc.market.planning.books import Books
from mgcc.market.planning.feeder import FeederColumns, PlannedFeeder
from mgcc.market.planning.sources import SourceColumns
from mgcc.market.planning.stores import StoreColumns
from mgcc.market.planning.window import Crowding, Window
from mgcc.market.quantities import TOLERANCE_KW, Flags, Floats
from mgcc.market.rows import store_rows

# What breaks ties, and what is kept to spare, as shares of what is usual. A linear programme is
# solved exactly, but one with curvature needs them larger.
_EXACT, _CURVED = 1e-6, 1e-4
_LOSS_ALLOWANCE = 0.05  # of the losses, which a plan knows only roughly
_FORECAST_ALLOWANCE = 0.1  # of the connection, which a plan on forecasts would rather leave free
_RESERVE_PRICE = 5  # of reserve that is lacking, as a multiple of the highest price
_MOST_PASSES = 6  # of choosing between charging and discharging


class Foresight(NamedTuple):
    """What a plan knows beyond its window."""

    followed: int  # for how many intervals at most
    certain: bool  # whether the forecasts come true
    values: Floats | None = None  # by store: what an earlier plan found a kWh worth now


class Commitment(NamedTuple):
    """What is settled before the powers are. Each array has a row for each interval."""

    running: Flags  # by source; it may end before the window does
    shed: Flags | None = None  # by block; None if the plan may shed any part of one
    p_kw: Floats | None = None  # by source; NaN where it is free


class WindowPlan(NamedTuple):
    """Each array has a row for each interval. Prices are per kWh."""

    p_kw: Floats  # by unit
    q_kvar: Floats
    running: Flags  # by source
    shed_kw: Floats  # by block
    lost_kw: Floats
    grid_kw: Floats
    levels_kwh: Floats  # by store, at the start
    ending_kwh: Floats
    price: Floats  # at the infeed
    costs: Floats  # of each interval, without the worth of stored energy
    excess: Floats  # by which limits stay broken, in kW of the best-placed agent
    # By store:
    market_price: Floats  # the price at its bus, but for losses
    loss_price: Floats
    charge_value: Floats  # the price at which it would be indifferent to charging
    discharge_value: Floats
    values: Floats  # of a kWh that it holds at the end
    precision: float  # of these prices


def plan_powers(
    window: Window,
    books: Books,
    feeder: PlannedFeeder | None,
    foresight: Foresight,
    commitment: Commitment,
) -> WindowPlan | None:
    """The cheapest powers, and the prices that go with them. None if the solver fails."""
    model, found = WindowModel(window, books, feeder, foresight, commitment), None
    for turn in range(_MOST_PASSES + 2):
        if (solution := model.solve(model.programme.problem())) is None:
            break
        found = solution
        if not model.stores.choose_sides(found.values, foresight.followed, turn >= _MOST_PASSES):
            break
    if found and model.leave_shortfalls_to_the_rule(found.values):
        found = model.solve(model.programme.problem()) or found
    return model.read(found) if found else None


class WindowModel:
    def __init__(
        self,
        window: Window,
        books: Books,
        feeder: PlannedFeeder | None,
        foresight: Foresight,
        commitment: Commitment | None,
    ) -> None:
        """Without a `commitment`, the model is there to find one, and is kept linear."""
        self._books, self.programme = books, SparseProgramme()
        programme, running = self.programme, commitment.running if commitment else None
        curved = bool(commitment and (feeder or window.crowding))
        self._precision = _CURVED if curved else _EXACT
        self.sources = SourceColumns(programme, window, books, running, curved)
        self.stores = StoreColumns(programme, window, books, self._precision * books.usual_price)
        if commitment and foresight.values is not None:
            self.stores.keep_values(foresight.values, 100 * self._precision)
        self._p_kw = np.hstack([self.sources.p_kw, self.stores.p_kw])
        self._shed_kw = programme.variables(0.0, books.blocks["p_kw"], books.blocks["price"])
        self._feeder = None
        if feeder:
            running = programme.upper[self.sources.on] > 0 if commitment else None
            self._feeder = FeederColumns(
                programme, books, feeder, self._p_kw, self._shed_kw, running
            )
        self.excess = self._feeder.excess if self._feeder else np.zeros(0, np.int64)
        self._add_balance(feeder, foresight.certain)
        self._add_reserve()
        self._add_heat()
        if commitment:
            self._settle(commitment)
            self._add_crowding(window.crowding)

    def solve(self, problem: Problem) -> Solution | None:
        return solve(problem, self._books.usual_kw, self._books.usual_price)

    def unmet_kw(self, solution: Solution) -> float:
        """The load that is lost, and by how much limits stay broken where that has a price."""
        priced = self.excess[self.programme.cost[self.excess] > 0]
        return float(solution.values[self._lost].sum() + solution.values[priced].sum())

    def leave_shortfalls_to_the_rule(self, values: Floats) -> bool:
        """Take the penalty off what is lacking while a unit is idle. False if nothing is.

        A commitment may fall a little short, and the rule then starts the unit. The penalty would
        be in the worth of stored energy, and so in the prices of many hours with no scarcity.
        """
        programme, books = self.programme, self._books
        off = programme.upper[self.sources.on] == 0
        idle = (off & (books.offers["p_max_kw"] > TOLERANCE_KW)).any(axis=1)
        columns = np.concatenate([self._lacking_reserve, self._lost[idle], self._unspared[idle]])
        short = columns[values[columns] > self._precision * books.usual_kw]
        programme.cost[short] = 0.0
        programme.upper[short] = values[short] + 10 * self._precision * books.usual_kw
        return bool(len(short))

    def read(self, solution: Solution) -> WindowPlan:
        values, duals, stores, feeder = solution.values, solution.duals, self.stores, self._feeder
        price, own_rows = duals[self._balance], store_rows(self._books.first)
        market_price = price[:, None] + np.zeros(stores.p_kw.shape)
        if feeder:
            market_price += feeder.congestion_prices(solution)[:, own_rows]
        return WindowPlan(
            p_kw=values[self._p_kw],
            q_kvar=values[feeder.q_kvar] if feeder else np.zeros(self._p_kw.shape),
            running=values[self.sources.on] > 1e-4,
            shed_kw=values[self._shed_kw],
            lost_kw=values[self._lost],
            grid_kw=values[self._imported].sum(axis=1) - values[self._exported],
            levels_kwh=np.vstack([stores.first_kwh, values[stores.levels][:-1]]),
            ending_kwh=values[stores.levels],
            price=price,
            costs=self._costs(values),
            excess=values[self.excess],
            market_price=market_price,
            loss_price=(-duals[stores.power_rows] - market_price) * (stores.able & bool(feeder)),
            charge_value=market_price - solution.reduced_costs[stores.taken],
            discharge_value=market_price + solution.reduced_costs[stores.given],
            values=-duals[stores.level_rows] * self._books.hours,
            precision=self._precision * self._books.usual_price,
        )

    def _costs(self, values: Floats) -> Floats:
        books, stores, sources = self._books, self._books.stores, self.sources
        hourly = sources.hourly_costs(values)
        hourly += (values * self.programme.cost)[self._other_heat].sum(axis=1)
        hourly += values[self._imported].sum(axis=1) * books.buy_price
        hourly -= values[self._exported] * books.sell_price
        hourly += values[self._lost] * books.first.terms.lost_load_price
        hourly += (values[self._shed_kw] * books.blocks["price"]).sum(axis=1)
        hourly += (values[self.stores.given] * stores["discharge_price"]).sum(axis=1)
        if self._feeder:
            q_kvar, offers = values[self._feeder.q_kvar], books.first.reactive
            hourly += q_kvar**2 @ offers["a"] + np.abs(q_kvar) @ offers["b"]
            hourly -= q_kvar.sum(axis=1) * books.reactive_price
            hourly += self._feeder.hourly_cost_of_curvature(values)
        costs: Floats = hourly * books.hours
        return costs

    def _add_balance(self, feeder: PlannedFeeder | None, certain: bool) -> None:
        programme, books = self.programme, self._books
        lost_load_price, later = books.first.terms.lost_load_price, books.lead > 0
        # The further ahead, the more it plans for. So a later plan finds a little to spare, and
        # rounding never leaves it short.
        spare_kw = 10 * self._precision * books.usual_kw * books.lead
        if feeder:
            spare_kw += _LOSS_ALLOWANCE * np.abs(feeder.loss_kw) * later
        load_kw = books.load_kw + spare_kw

        powers = (books.offers["p_max_kw"], books.stores["charge_kw"], books.stores["discharge_kw"])
        reach_kw = 3 * (np.abs(load_kw) + sum(own.sum(axis=1) for own in powers)) + books.usual_kw
        import_kw = np.minimum(books.import_kw, reach_kw)
        kept_kw = import_kw * (0.0 if certain else _FORECAST_ALLOWANCE) * later
        self._imported = programme.variables(
            0.0,
            np.column_stack([import_kw - kept_kw, kept_kw]),
            books.buy_price[:, None] + [0.0, books.highest_price],
        )
        tie = self._precision * books.usual_price
        export_kw = np.minimum(books.export_kw, reach_kw)
        self._exported = programme.variables(0.0, export_kw, tie - books.sell_price)
        # Load is lost as late as can be, since help may come.
        self._lost = programme.variables(0.0, reach_kw, lost_load_price * (1 - 1e-3 * books.lead))
        self._unspared = programme.variables(
            0.0, spare_kw, min(2 * books.highest_price, lost_load_price)
        )
        # A unit that is held on with nowhere to put its power will trip.
        stranded = programme.variables(0.0, books.offers["p_min_kw"].sum(axis=1), lost_load_price)

        terms: list[Term] = [
            (self._p_kw, 1),
            (self._shed_kw, 1),
            (self._lost, 1),
            (self._unspared, 1),
        ]
        terms += [(self._imported, 1), (self._exported, -1), (stranded, -1)]
        if self._feeder:
            terms += [(columns, -slopes) for columns, slopes in self._feeder.loss_terms]
            load_kw += self._feeder.fixed_loss_kw
            # Linear losses can fall below zero, which must not leave the plan without a solution.
            programme.upper[stranded] = reach_kw
        self._balance = programme.constrain(terms, load_kw, load_kw)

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
            own, zeros = self._books.first.stores["flexible"], np.zeros(self._books.steps)
            total = self.programme.variables(-np.inf, zeros + np.inf)
            parts = [(self.stores.taken[:, own], 1), (self.stores.given[:, own], -1), (total, -1)]
            self.programme.constrain(parts, zeros, zeros)
            self.programme.add_squares(total, crowding.per_kw / 2, -crowding.net_load_kw)
