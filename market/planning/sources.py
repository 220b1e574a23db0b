"""The sources in a plan: their outputs, which of them run, and their costs as chords."""

import math

import numpy as np

from mgcc.market.formulation.sparse_programme import SparseProgramme, Term
from mgcc.market.planning.books import Books
from mgcc.market.planning.window import Window, cost_of_start
from mgcc.market.quantities import TOLERANCE_KW, Counts, Flags, Floats, Records

_CHORDS, _COMMITMENT_CHORDS = 12, 4  # of a curved cost
_SWITCHING_H = 1.0  # a plan starts and stops units no more often than this


def has_lumps(window: Window, books: Books) -> Flags:
    """By source, whether running at all has a cost or a minimum, so that commitment matters."""
    offers, sources = books.offers, window.sources
    starts = sources["hot_start_cost"] + sources["cold_start_cost"] > 0
    lumps: Flags = (offers["p_min_kw"] > 0).any(axis=0) | (offers["c"][0] != 0) | starts
    return lumps & offers["p_max_kw"].any(axis=0)


def switching_periods(books: Books) -> Counts:
    """By interval, the number of its hour. A plan switches units only as an hour begins."""
    every = max(round(_SWITCHING_H / books.hours), 1)
    return (np.arange(books.steps) + books.first.terms.interval % every) // every


class SourceColumns:
    """`p_kw` and `on` are by interval and source.

    `running` settles the first intervals. Without it, the plan is there to decide them. In later
    ones a part of a unit may run, which is quick to solve and tells what energy is worth then.
    """

    def __init__(
        self,
        programme: SparseProgramme,
        window: Window,
        books: Books,
        running: Flags | None,
        squares: bool,
    ) -> None:
        """With `squares`, the programme has curvature anyway, and takes quadratic costs as such."""
        self._programme, self._window, self._books = programme, window, books
        offers, lumps = books.offers, has_lumps(window, books)
        able = offers["p_max_kw"] > TOLERANCE_KW
        held = able & (offers["must_run"] | ~lumps)
        if running is not None:
            settled = slice(len(running))
            able[settled] = held[settled] = held[settled] | (able[settled] & running)
        curved = offers["a"].any(axis=0) | (offers["curve_points"][0] > 0)
        square = (
            squares & curved & (offers["a"] >= 0).all(axis=0) & (offers["curve_points"][0] == 0)
        )
        self.lumps = lumps
        self.on = programme.variables(held, able)
        self.p_kw = programme.variables(0.0, offers["p_max_kw"] * able)
        plain = square | ~curved
        programme.add_cost(self.p_kw[:, plain], offers["b"][:, plain])
        programme.add_cost(self.on[:, plain], offers["c"][:, plain])
        programme.add_squares(self.p_kw[:, square], offers["a"][:, square])
        self._add_range(plain, offers)
        for source in np.flatnonzero(~plain).tolist():
            self._add_cost(source, _CHORDS if running is not None else _COMMITMENT_CHORDS)
        for source in np.flatnonzero(np.isfinite(window.sources["ramp_kw"])).tolist():
            self._add_ramp(source)
        for source in np.flatnonzero(lumps).tolist() if running is None else ():
            add_switches(programme, window, books, source, self.on[:, source], exact=False)

    def hourly_costs(self, values: Floats) -> Floats:
        """What each source costs in each interval of a solution, with its starts."""
        books, states, on = self._books, self._window.sources, values[self.on]
        hourly, starts = np.zeros(on.shape), np.diff(on, axis=0, prepend=[states["running"]])
        for source, (offers, state) in enumerate(zip(books.offers.T, states, strict=True)):
            curve, p_kw = books.first.curves[source], values[self.p_kw[:, source]]
            running = _running_costs(offers, curve, p_kw) - offers["c"] * (1 - on[:, source])
            starting = starts[:, source].clip(min=0) * cost_of_start(state, math.inf) / books.hours
            hourly[:, source] = running + starting
        return hourly

    def _add_range(self, sources: Flags, offers: Records) -> None:
        """Keep these between their minimum and maximum, as far as they run."""
        programme, on, p_kw = self._programme, self.on, self.p_kw
        free = (programme.lower[on] < programme.upper[on]) & sources
        least_kw = np.minimum(offers["p_min_kw"], offers["p_max_kw"]) * programme.lower[on]
        programme.lower[p_kw[:, sources]] = least_kw[:, sources]
        for limit, sign in (("p_max_kw", 1), ("p_min_kw", -1)):
            rows: list[Term] = [(p_kw[free], sign), (on[free], -sign * offers[limit][free])]
            programme.constrain(rows, -np.inf, np.zeros(np.count_nonzero(free)))

    def _add_cost(self, source: int, chords: int) -> None:
        programme, offers = self._programme, self._books.offers[:, source]
        p_kw, on = self.p_kw[:, source], self.on[:, source]
        edges_kw = np.linspace(offers["p_min_kw"], offers["p_max_kw"], chords + 1, axis=1)
        hourly = _running_costs(offers, self._books.first.curves[source], edges_kw.T).T
        widths_kw = np.diff(edges_kw).clip(min=0)
        slopes = np.diff(hourly) / np.where(widths_kw > 0, widths_kw, 1.0)
        # A later chord that is cheaper would be taken first, so such a cost counts at its mean.
        concave = (np.diff(slopes) < -1e-9 * self._books.usual_price).any(axis=1)
        slopes[concave] = slopes[concave].mean(axis=1, keepdims=True)
        parts = programme.variables(0.0, widths_kw, slopes)
        programme.add_cost(on, hourly[:, 0])
        zeros = np.zeros(len(on))
        programme.constrain([(p_kw, -1), (on, offers["p_min_kw"]), (parts, 1)], zeros, zeros)
        free = programme.lower[on] < programme.upper[on]
        rows: list[Term] = [(parts[free], 1), (on[free, None], -widths_kw[free])]
        programme.constrain(rows, -np.inf, np.zeros(parts[free].shape))

    def _add_ramp(self, source: int) -> None:
        """The first book has the ramp in its limits already. Losing availability overrides it."""
        own, p_kw, on = self._window.sources[source], self.p_kw[:, source], self.on[:, source]
        most_kw = self._books.offers["p_max_kw"][:, source]
        leap_kw = np.full(len(on) - 1, max(own["ramp_kw"], own["p_min_kw"]))
        while_on = leap_kw - own["ramp_kw"]
        lost_kw = (most_kw[:-1] - most_kw[1:]).clip(min=0)
        price = self._books.lost_price
        beyond = self._programme.variables(0.0, np.full(len(on) - 1, np.inf), price)
        rising = [(p_kw[1:], 1), (p_kw[:-1], -1), (on[:-1], while_on), (beyond, -1)]
        falling = [(p_kw[:-1], 1), (p_kw[1:], -1), (on[1:], while_on), (beyond, -1)]
        self._programme.constrain(rising, -np.inf, leap_kw)
        self._programme.constrain(falling, -np.inf, leap_kw + lost_kw)


def add_switches(
    programme: SparseProgramme, window: Window, books: Books, source: int, on: Counts, exact: bool
) -> tuple[Counts, Counts]:
    """A source's starts and stops, with their cold cost, its least times and its cap on starts.

    Unless the plan is `exact`, it switches hourly, and limits give way where `on` has no choice.
    """
    state, times = window.sources[source], np.arange(books.steps)
    forced = (programme.lower[on] == programme.upper[on]) & (not exact)
    may_switch = (np.diff(switching_periods(books), prepend=-1) > 0) | exact
    may_switch |= forced | np.append(True, forced[:-1])
    starts = programme.variables(0.0, may_switch, cost_of_start(state, math.inf) / books.hours)
    stops = programme.variables(0.0, may_switch)
    before = np.append(float(state["running"]), np.zeros(books.steps - 1))
    rows = programme.constrain([(on, 1), (starts, -1), (stops, 1)], before, before)
    programme.add_term(rows[1:], on[:-1], -1)
    # Losing its availability ends a unit's least time up.
    lost = np.maximum.accumulate(np.where(books.offers["p_max_kw"][:, source] > 0, -np.inf, times))
    for switches, least, sign in ((starts, state["least_up"], -1), (stops, state["least_down"], 1)):
        if least > 1 or exact:
            first = np.maximum(times + 1 - least, lost if sign < 0 else -np.inf)
            lags = times[:, None] - np.arange(min(int(least), books.steps))
            # The switch before the window counts too.
            recent = (-state["since_switch"] >= first) & (state["running"] == (sign < 0))
            most = np.where(forced, np.inf, (sign > 0) - recent.astype(float))
            counted = lags >= first.clip(min=0)[:, None]
            programme.constrain([(switches[lags], counted), (on, sign)], -np.inf, most)
    if math.isfinite(state["most_starts"]):
        for day in np.unique(window.days):
            used = state["starts_today"] * (day == window.days[0])
            today = starts[(window.days == day) & ~forced]
            programme.constrain([(today, 1)], -np.inf, max(state["most_starts"] - used, 0.0))
    return starts, stops


def _running_costs(offers: Records, curve: Floats, p_kw: Floats) -> Floats:
    """Per hour, at these outputs, whose last axis is by interval as `offers` is."""
    points = curve[: offers["curve_points"][0]]
    tabulated = np.interp(p_kw, points[:, 0], points[:, 1]) if len(points) else 0.0
    hourly: Floats = (offers["a"] * p_kw + offers["b"] + tabulated) * p_kw + offers["c"]
    return hourly
