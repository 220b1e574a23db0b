"""The feeder as a search sees it: the limits that it has met, and what its losses are worth."""

import cmath
from typing import NamedTuple

import numpy as np

from mgcc.agents.control.ac_dispatch import AcDispatcher, Dispatch
from mgcc.agents.control.output_caps import OutputCaps
from mgcc.grid.arrays import Complexes, Floats
from mgcc.grid.flow.limits import (
    Flow,
    Limit,
    Linearised,
    Solver,
    VoltageBand,
    bounds,
    broken_limits,
)
from mgcc.market.formulation.interval_model import Multipliers
from mgcc.market.formulation.moves import Aim, Moves
from mgcc.market.formulation.redispatch import LinearFeeder, LossCurvature

# How far inside a limit a dispatch aims, per unit, to absorb the error of linearising.
_VOLTAGE_MARGIN, _CURRENT_MARGIN = 2e-5, 2e-4
_NEAR = 5.0  # margins. A limit that is this near at the start is watched from the start
_LEAST_LOSS_PRICE = 0.05  # as a share of the usual price
_PRICE_ERROR = 0.25  # of a price that a plan expected
_MANY_AGENTS = 200  # with more, only the worst of limits that are much alike gets a row
_ALIKE = 0.98
_AT_INFEED = np.zeros(1)


class Anchor(NamedTuple):
    """An AC solution to linearise at: a dispatch's own, or that of a share of its power."""

    solver: Solver
    flow: Flow
    readings: tuple[Floats, Complexes]
    p_kw: Floats  # by port
    q_kvar: Floats
    dispatch: Dispatch
    share: float


class Foreseen(NamedTuple):
    """What a plan expects of an interval, by unit."""

    p_kw: Floats
    q_kvar: Floats
    congestion: Floats  # what the limits add to the price at its bus


class PortPrices(NamedTuple):
    """What one more kWh of load costs at each port, in parts, and what one more kvarh does."""

    energy: float
    losses: Floats
    currents: Floats
    voltages: Floats
    reactive: Floats

    @property
    def whole(self) -> Floats:
        return self.energy + self.losses + self.currents + self.voltages


class LinearisedFeeder:
    """It starts with no limit, and watches each one from the time that it is broken."""

    def __init__(self, dispatcher: AcDispatcher, moves: Moves, limited: bool) -> None:
        self._dispatcher, self._moves, self._limited = dispatcher, moves, limited
        self._voltages: list[Limit] = []
        self._currents: list[int] = []
        self._caps = OutputCaps(dispatcher, moves)  # their rows follow those of the voltages
        self._slopes = Linearised(*np.zeros((3, 0)))
        self._margins = 0.0
        self._least_price = _LEAST_LOSS_PRICE * moves.usual_price
        self._floor = 0.0 if moves.aim is Aim.PRICES else self._least_price
        self.surcharge = max(self._floor - moves.price, 0.0)
        self._expected: Floats | None = None  # the price at each unit, if a plan gave it
        none = np.zeros(dispatcher.solver.ports)
        self.prices = PortPrices(moves.price, none, none, none, none)

    @property
    def watched(self) -> int:
        return self._voltage_rows + len(self._currents)

    @property
    def _voltage_rows(self) -> int:
        return len(self._voltages) + len(self._caps)

    def anchor(self, dispatch: Dispatch) -> Anchor | None:
        """None if not even a small share of the dispatch has an AC solution."""
        solver = self._dispatcher.solver_at(self._moves.book, dispatch)
        p_kw, q_kvar, _, _ = self._dispatcher.injections(dispatch.schedule.awards)
        if dispatch.flow.converged and not np.isnan(dispatch.flow.v_pu).all():
            return Anchor(
                solver, dispatch.flow, solver.readings(dispatch.flow), p_kw, q_kvar, dispatch, 1.0
            )
        for share in (0.5, 0.25, 0.125):
            flow = solver.solve(p_kw * share, q_kvar * share)
            if flow.converged:
                powers = p_kw * share, q_kvar * share
                return Anchor(solver, flow, solver.readings(flow), *powers, dispatch, share)
        return None

    def expect(self, foreseen: Foreseen, start: Anchor) -> Anchor:
        """Take the plan's prices, and anchor at its powers if those have an AC solution."""
        dispatcher, units = self._dispatcher, slice(len(foreseen.p_kw))
        schedule = start.dispatch.schedule.copy()
        schedule.awards["p_kw"][units], schedule.awards["q_kvar"][units], congestion = foreseen
        p_kw, q_kvar, _, _ = dispatcher.injections(schedule.awards)
        if not (flow := start.solver.solve(p_kw, q_kvar)).converged:
            return start
        by_port = np.zeros(len(p_kw)) + congestion.sum() / len(congestion)
        by_port[dispatcher.port[units]] = congestion
        self.prices = self.prices._replace(currents=by_port)
        self._expected = self._moves.price + congestion
        self.surcharge = max(self._floor - float(self._expected.min()), self.surcharge)
        planned = start.dispatch._replace(schedule=schedule, flow=flow)
        return Anchor(start.solver, flow, start.solver.readings(flow), p_kw, q_kvar, planned, 1.0)

    def at(self, anchor: Anchor, margins: float) -> LinearFeeder:
        """Linearised there, with the limits drawn in by so many margins."""
        dispatcher, readings = self._dispatcher, anchor.readings
        if self._limited:
            self._watch(anchor)
        self._margins, limits = margins, list(self._voltages)
        for element in self._currents:
            angle = cmath.phase(readings[1][element])
            limits += [Limit("current", element, angle + turn) for turn in (0, np.pi / 2)]
        self._slopes, in_band = self._linearise(anchor, limits), len(self._voltages)
        rows = dispatcher.over_agents(self._slopes, anchor.p_kw, anchor.q_kvar)
        if in_band:
            inside = margins * _VOLTAGE_MARGIN - bounds(dispatcher.band, self._voltages)
            rows.constant[:in_band] += inside
        count, highest = self._voltage_rows, 1 - margins * _CURRENT_MARGIN
        self._caps.add_outputs(rows.per_kw[in_band:count])
        return LinearFeeder(rows, self._curvature(anchor), count, highest, self.surcharge)

    def learn(self, multipliers: Multipliers, may_fall: bool) -> bool:
        """Take the prices of an answer, and return whether it was found at fitting ones.

        A kWh that is lost is worth the price where it is lost. The surcharge lifts the lowest such
        price above zero, so that losses are a cost everywhere. It has to have been high enough,
        and prices that were expected have to have been about right.
        """
        _, per_kw, per_kvar = self._slopes
        energy, reactive, count = multipliers.energy, multipliers.reactive, self._voltage_rows
        charged = 0.0 if self._moves.aim is Aim.PRICES else self.surcharge
        on_losses = [-energy - charged, -reactive]
        weights = np.concatenate([multipliers.limits, on_losses])
        branch = self._dispatcher.tree.branch
        self.prices = prices = PortPrices(
            energy,
            weights[-2:] @ per_kw[-2:] + np.concatenate([multipliers.flows, _AT_INFEED])[branch],
            weights[count:-2] @ per_kw[count:-2],
            weights[:count] @ per_kw[:count],
            reactive + weights @ per_kvar,
        )
        # Absorbing reactive power lowers a voltage in its own right, and must not be priced out.
        # So a voltage limit counts no further than to the lowest price that anyone bids.
        lowest_bid = self._moves.lowest_price
        lowest = min((energy + prices.currents).min(), max(prices.whole.min(), lowest_bid))
        needed = max(self._floor - float(lowest), 0.0)
        enough = needed <= self.surcharge + self._least_price * (1 + 1e-3)
        self.surcharge = needed if may_fall else max(needed, self.surcharge)
        if (expected := self._expected) is not None:
            errors = abs(prices.whole[self._dispatcher.port[: len(expected)]] - expected)
            enough &= not (errors > _PRICE_ERROR * abs(expected) + self._least_price).any()
            self._expected = None
        return enough

    def loss_prices(self) -> Floats:
        """By source, store and load, what a kWh that is lost near it costs at the least."""
        local = np.minimum(self.prices.whole[self._dispatcher.port], self._moves.price)
        return np.maximum(local + self.surcharge, 0.0)

    def just_met(self, multipliers: Multipliers, anchor: Anchor) -> bool:
        """Whether every limit that held an answer back is close in the AC solution too."""
        v_pu, currents = anchor.readings
        band, margins = self._dispatcher.band, 3 * max(self._margins, 1.0)
        slack = [
            (band.v_max_pu - v_pu[bus] if kind == "high" else v_pu[bus] - band.v_min_pu)
            > margins * _VOLTAGE_MARGIN
            for kind, bus, _ in self._voltages
        ]
        slack += self._caps.slack(anchor.dispatch, v_pu)
        slack += (np.abs(currents[self._currents]) < 1 - margins * _CURRENT_MARGIN).tolist()
        if not any(slack):
            return True
        prices = abs(multipliers.limits) * abs(self._slopes.per_kw[:-2]).max(axis=1)
        prices = np.append(prices[: self._voltage_rows], prices[self._voltage_rows :: 2])
        return not (prices[slack] > 1e-5 * self._moves.usual_price).any()

    def _linearise(self, anchor: Anchor, limits: list[Limit]) -> Linearised:
        """The limits with the inverters' caps among them, and then the losses."""
        dispatch = anchor.dispatch
        sensors = self._caps.watch(dispatch, anchor.readings[0]) if dispatch.local else []
        slopes = anchor.solver.linearise(anchor.flow, anchor.p_kw, anchor.q_kvar, sensors + limits)
        if not sensors:
            return slopes
        first, end = len(sensors), len(sensors) + len(self._voltages)
        caps = self._caps.slopes(slopes.rows(slice(first)))
        parts = slopes.rows(slice(first, end)), caps, slopes.rows(slice(end, None))
        return Linearised._make(map(np.concatenate, zip(*parts, strict=True)))

    def _watch(self, anchor: Anchor) -> None:
        band, near_pu = self._dispatcher.band, _NEAR * _VOLTAGE_MARGIN
        inner = VoltageBand(band.v_min_pu + near_pu, band.v_max_pu - near_pu)
        most = 1 - _NEAR * _CURRENT_MARGIN
        new = [
            limit
            for limit in broken_limits(anchor.flow, anchor.readings, inner, most)
            if limit not in self._voltages
            and not (limit.kind == "current" and limit.element in self._currents)
        ]
        if not new:
            return
        rows = (
            anchor.solver.linearise(anchor.flow, anchor.p_kw, anchor.q_kvar, new)
            if (len(self._dispatcher.port) > _MANY_AGENTS and anchor.flow.by_phase is None)
            else None
        )
        for limit in new if rows is None else _unlike(new, rows):
            if limit.kind == "current":
                self._currents.append(limit.element)
            elif not self._is_held(anchor, limit):
                self._voltages.append(limit)

    def _is_held(self, anchor: Anchor, limit: Limit) -> bool:
        """An infeed may be held right on a limit, where no margin can be kept."""
        tree, flow, band = self._dispatcher.tree, anchor.flow, self._dispatcher.band
        bus = limit.element
        return (
            flow.by_phase is None
            and tree.branch[bus] < 0
            and band.v_min_pu - 1e-9 <= flow.v_pu[bus] <= band.v_max_pu + 1e-9
        )

    def _curvature(self, anchor: Anchor) -> LossCurvature:
        """Each branch's losses, at the prices of the bus that it feeds."""
        tree, port, prices = self._dispatcher.tree, self._dispatcher.port, self.prices
        per_kw = np.maximum(prices.whole + self.surcharge, self._least_price)
        by_branch = np.zeros((2, len(tree.upstream) + 1))
        by_branch[0] = per_kw.sum() / len(per_kw)
        by_branch[0, tree.branch] = per_kw
        by_branch[1, tree.branch] = np.maximum(prices.reactive, 0.0)
        cost = by_branch[0, :-1] * tree.impedance.real + by_branch[1, :-1] * tree.impedance.imag
        # A branch without resistance still must not leave reactive power undecided.
        cost = np.maximum(cost, 0.01 * self._least_price * np.abs(tree.impedance))
        p_kw = anchor.dispatch.schedule.awards["p_kw"][: len(port)]
        q_kvar = anchor.dispatch.ordered.awards["q_kvar"][: len(port)]
        return LossCurvature(
            tree.upstream,
            tree.branch[port],
            cost,
            (per_kw * tree.unbalance)[port[: len(self._moves.book.reactive)]],
            np.array([p_kw, q_kvar]) * anchor.share,
        )


def _unlike(limits: list[Limit], rows: Linearised) -> list[Limit]:
    """Without those that depend on power much as an earlier one does, and are cured with it."""
    slopes = rows.per_kw[: len(limits)].copy()
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True).clip(min=1e-300)
    likeness, kept = slopes @ slopes.T, list[int]()
    for index, limit in enumerate(limits):
        if all(likeness[index, k] < _ALIKE or limits[k].kind != limit.kind for k in kept):
            kept.append(index)
    return [limits[index] for index in kept]
