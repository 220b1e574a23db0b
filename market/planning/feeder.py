"""The feeder in a plan: its losses, its limits, and the reactive power that eases them."""

from typing import NamedTuple

import numpy as np

from mgcc.market.formulation.redispatch import LinearRows
from mgcc.market.formulation.sparse_programme import Solution, SparseProgramme
from mgcc.market.planning.books import Books
from mgcc.market.quantities import Counts, Flags, Floats
from mgcc.market.rows import load_rows, source_rows, store_rows, unit_rows

_ALL = slice(None)
_DENSE_UNITS = 48  # with more, a plan leaves out how one unit's losses depend on another's
_TIE = 2e-3  # of a price
_LEAST_LOSS_PRICE = 0.05  # of the usual price, so that set-points are unique even if energy is free


class Currents(NamedTuple):
    """The limits that are a circle, of which the limit's own row is a tangent."""

    rows: Counts  # among the limits
    across: LinearRows  # the current at right angles to that row's
    radii: Floats


class PlannedFeeder(NamedTuple):
    """The feeder near the AC solutions of an earlier plan, whose set-points are the anchors."""

    p_kw: Floats  # by interval and unit
    q_kvar: Floats
    price: Floats  # by interval, at the infeed
    loss_price: Floats  # by interval, the most that a kWh is worth where it is lost
    loss_kw: Floats
    losses: LinearRows  # with a row for each interval
    limits: LinearRows  # with a row for each limit, which has to stay at or below zero
    intervals: Counts  # of those rows
    currents: Currents
    curvature: Floats  # of the losses, by unit and unit
    reactive_free: Flags  # by interval; elsewhere the market's reactive power is taken as given
    # What inverters' curves hold back in an interval is the highest of its rows here, or 0.
    held_back: LinearRows | None = None
    held_back_in: Counts = np.zeros(0, np.int64)
    damping: float = 1.0  # of how far households' devices move from their anchors near a limit


class FeederColumns:
    def __init__(
        self,
        programme: SparseProgramme,
        books: Books,
        feeder: PlannedFeeder,
        powers: tuple[Counts, Counts],
        running: Flags | None,
        in_households: Flags,
    ) -> None:
        """`powers` are the columns of the units and of the blocks that are shed.

        `running` is by interval and source. Without it, the problem is kept linear. Households do
        not pay for losses, so their active power is planned with no regard to those.
        """
        self._programme, self._books, self._feeder = programme, books, feeder
        self._p_kw, self._shed_kw = powers
        self._paying = paying = ~in_households[unit_rows(books.first)]
        self._active_curvature = feeder.curvature * np.outer(paying, paying)
        self.q_kvar = programme.variables(feeder.q_kvar, feeder.q_kvar)
        if running is not None:
            self._add_active_curvature()
            self._add_reactive(running)
            if not paying.all():
                # Near a limit, losses take up room. This also keeps one round close to the last.
                near_limits = np.isin(np.arange(books.steps), feeder.intervals)
                curvature = feeder.damping * feeder.curvature * np.outer(~paying, ~paying)
                self._add_curvature(self._p_kw, feeder.p_kw, curvature, near_limits)
        self._held_back: list[tuple[Counts, Floats]] = []
        if feeder.held_back and len(feeder.held_back_in):
            self._add_held_back(feeder.held_back, feeder.held_back_in)
        for columns, slopes in self.losses(~in_households)[0]:
            # Losses are never a benefit, although at a negative price they would earn money.
            programme.add_cost(columns, slopes * (-feeder.price).clip(min=0)[:, None])

        terms, constant = self._terms(feeder.limits, feeder.intervals)
        self.excess = programme.variables(0.0, np.full(len(constant), np.inf), books.lost_price)
        lowest, circles = np.full(len(constant), -np.inf), feeder.currents.rows
        constant[circles] += feeder.currents.radii
        lowest[circles] = -constant[circles]
        self._limit_rows = programme.constrain([*terms, (self.excess, -1)], lowest, -constant)
        self._add_currents(exactly=running is not None)

    def losses(self, counted: Flags) -> tuple[list[tuple[Counts, Floats]], Floats]:
        """By interval, as terms and a constant. Only the `counted` bidders move active power."""
        book, steps = self._books.first, np.arange(self._books.steps)
        (active, reactive, shed), fixed_kw = self._terms(self._feeder.losses, steps)
        units, blocks = counted[unit_rows(book)], counted[load_rows(book)][book.blocks["load"]]
        terms = [(active[0], active[1] * units), reactive, (shed[0], shed[1] * blocks)]
        return terms + self._held_back, fixed_kw + (active[1] * self._feeder.p_kw) @ ~units

    def leave_room_for(self, errors_kw: Floats | None) -> None:
        """Keep as far inside each limit as these errors would push, unless a need calls for more.

        Room is dearer later on, so what cannot keep out of it is done early.
        """
        if errors_kw is not None:
            books, limits, steps = self._books, self._feeder.limits, self._feeder.intervals
            room_kw = (limits.per_kw * errors_kw[steps]).sum(axis=1).clip(min=0)
            price = books.highest_price * (1 + books.after_an_hour[steps])
            kept = self._programme.variables(0.0, room_kw, -price)
            self._programme.add_term(self._limit_rows, kept, 1)

    def congestion_prices(self, solution: Solution) -> Floats:
        """By interval and unit: what the limits add to the price of a kWh at its bus."""
        feeder, prices = self._feeder, np.zeros(self._p_kw.shape)
        for rows, linear, steps in (
            (self._limit_rows, feeder.limits, feeder.intervals),
            (self._across_rows, feeder.currents.across, feeder.intervals[feeder.currents.rows]),
        ):
            slopes = linear.per_kw[:, unit_rows(self._books.first)]
            np.add.at(prices, steps, solution.duals[rows, None] * slopes)
        return prices

    def hourly_cost_of_curvature(self, values: Floats) -> Floats:
        """What the losses cost beyond their linear part, which alone is in the balance."""
        feeder = self._feeder
        active, reactive = values[self._p_kw] - feeder.p_kw, values[self.q_kvar] - feeder.q_kvar
        squares = active @ self._active_curvature * active + reactive @ feeder.curvature * reactive
        hourly: Floats = feeder.price * squares.sum(axis=1) / 2
        return hourly

    def _terms(
        self, linear: LinearRows, steps: Counts
    ) -> tuple[list[tuple[Counts, Floats]], Floats]:
        """Rows over the plan's variables, each in its own interval, and their constants."""
        book, demands = self._books.first, self._books.demands[steps]
        units, loads = unit_rows(book), load_rows(book)
        per_load_kw = linear.per_kw[:, loads] + linear.per_kvar[:, loads] * demands["kvar_per_kw"]
        terms = [
            (self._p_kw[steps], linear.per_kw[:, units]),
            (self.q_kvar[steps], linear.per_kvar[:, units]),
            (self._shed_kw[steps], per_load_kw[:, book.blocks["load"]]),
        ]
        return terms, linear.constant - (per_load_kw * demands["p_kw"]).sum(axis=1)

    def _add_currents(self, exactly: bool) -> None:
        """Keep each within its circle, or for a linear problem between two opposite tangents."""
        programme, (rows, across, radii) = self._programme, self._feeder.currents
        along = programme.variables(*((-np.inf, radii + np.inf) if exactly else (-radii, radii)))
        programme.add_term(self._limit_rows[rows], along, -1)
        aside = programme.variables(-np.inf, radii + np.inf)
        terms, constant = self._terms(across, self._feeder.intervals[rows])
        self._across_rows = programme.constrain([*terms, (aside, -1)], -constant, -constant)
        if exactly:
            programme.within_circles(along, aside, radii)

    def _add_held_back(self, rows: LinearRows, steps: Counts) -> None:
        """It is lost as losses are, and so enters the price that they add at a store's bus."""
        books, price = self._books, self._feeder.price
        most_kw = books.offers["p_max_kw"].sum(axis=1) + books.stores["discharge_kw"].sum(axis=1)
        most_kw *= np.isin(np.arange(books.steps), steps)
        # While energy is worth something, cutting is left to the curve and not to the set-point.
        tie = _TIE * np.where(
            price > _LEAST_LOSS_PRICE * books.usual_price, -price, books.usual_price
        )
        held_kw = self._programme.variables(0.0, most_kw, tie)
        ((p_kw, slopes), *terms), constant = self._terms(rows, steps)
        # A household leaves it to its curve in any case, as its tariff pays for all that gets out.
        fixed = ~self._paying & (np.arange(len(self._paying)) < books.offers.shape[1])
        constant += (slopes * self._feeder.p_kw[steps]) @ fixed
        terms.append((p_kw, slopes * ~fixed))
        self._programme.constrain([*terms, (held_kw[steps], -1)], -np.inf, -constant)
        self._held_back.append((held_kw[:, None], np.ones((books.steps, 1))))

    def _add_active_curvature(self) -> None:
        """Where many units share buses, it is stated for each bus's total, which is sparser."""
        programme, paying, about_kw = self._programme, self._paying, self._feeder.p_kw
        curvature = self._feeder.curvature[np.ix_(paying, paying)]
        if not paying.any():
            return
        _, first, bus = np.unique(curvature, return_index=True, return_inverse=True, axis=0)
        if not 2 * len(first) < len(bus) <= _DENSE_UNITS:
            self._add_curvature(self._p_kw, about_kw, self._active_curvature)
            return
        about_kw = about_kw[:, paying] @ np.eye(len(first))[bus.ravel()]
        moves = programme.variables(-np.inf, about_kw + np.inf)
        sums = programme.constrain([(moves, -1)], about_kw, about_kw)
        programme.add_term(sums[:, bus.ravel()], self._p_kw[:, paying], 1)
        matrices = self._loss_prices()[:, None, None] * curvature[np.ix_(first, first)]
        programme.add_curvature(moves, matrices, np.zeros(moves.shape))

    def _loss_prices(self) -> Floats:
        return self._feeder.loss_price.clip(min=_LEAST_LOSS_PRICE * self._books.usual_price)

    def _add_curvature(
        self, columns: Counts, about: Floats, curvature: Floats, steps: Flags | slice = _ALL
    ) -> None:
        books, prices = self._books, self._loss_prices()[steps]
        if len(curvature) <= _DENSE_UNITS:
            matrices = prices[:, None, None] * curvature
            self._programme.add_curvature(columns[steps], matrices, about[steps])
            return
        # This is exact if all units of a kind move alike, which they mostly do.
        for kind in (source_rows(books.first), store_rows(books.first)):
            factors = prices[:, None] * curvature[kind, kind].sum(axis=1) / 2
            self._programme.add_squares(columns[steps, kind], factors, about[steps, kind])

    def _add_reactive(self, running: Flags) -> None:
        programme, books, feeder = self._programme, self._books, self._feeder
        free = feeder.reactive_free[:, None] & (books.first.reactive["q_max_kvar"] > 0)
        free[:, source_rows(books.first)] &= running
        steps, units = np.nonzero(free)
        offers, p_kw, q_kvar = books.first.reactive[units], self._p_kw[free], self.q_kvar[free]
        programme.lower[q_kvar] = np.maximum(offers["q_min_kvar"], -offers["q_max_kvar"])
        programme.upper[q_kvar] = offers["q_max_kvar"]
        programme.add_cost(q_kvar, -books.reactive_price[steps])
        programme.add_squares(q_kvar, offers["a"])
        priced = offers["b"] > 0
        size_kvar = programme.variables(0.0, np.inf, offers["b"][priced])
        for sign in (1, -1):
            sides = [(q_kvar[priced], sign), (size_kvar, -1)]
            programme.constrain(sides, -np.inf, np.zeros(len(size_kvar)))
        for side in ("first", "second"):
            own = np.isfinite(offers[f"{side}_kvar"])
            terms = [(q_kvar[own], 1), (p_kw[own], offers[f"{side}_fall"][own])]
            programme.constrain(terms, -np.inf, offers[f"{side}_kvar"][own])
        stores_kw = np.maximum(books.stores["charge_kw"], books.stores["discharge_kw"])
        largest_kw = np.hstack([books.offers["p_max_kw"], stores_kw])[free]
        rated = np.hypot(largest_kw, offers["q_max_kvar"]) > offers["rating_kva"]
        programme.within_circles(p_kw[rated], q_kvar[rated], offers["rating_kva"][rated])
        self._add_curvature(self.q_kvar, feeder.q_kvar, feeder.curvature, feeder.reactive_free)
