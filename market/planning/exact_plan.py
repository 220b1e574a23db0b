"""Unit commitment with storage over a window, with the limits of Mohamed (2008), section 3.5."""

import math
from itertools import groupby
from operator import itemgetter

import numpy as np
from pyscipopt import Model, exp, quicksum

from mgcc.market.book import OrderBook
from mgcc.market.formulation.dispatch_model import (
    DispatchModel,
    Expression,
    add_problem,
    new_model,
    one_way,
    open_gap,
    weighted,
)
from mgcc.market.formulation.redispatch import Linear
from mgcc.market.formulation.solving import optimize
from mgcc.market.formulation.sparse_programme import SparseProgramme
from mgcc.market.planning.books import Books, stacked
from mgcc.market.planning.feeder import PlannedFeeder
from mgcc.market.planning.sources import add_switches
from mgcc.market.planning.stores import StoreColumns
from mgcc.market.planning.window import (
    Crowding,
    EmissionCap,
    Plan,
    Step,
    Window,
    cost_of_start,
)
from mgcc.market.quantities import Record
from mgcc.market.rows import unit_rows

_PRECISION = 1e-5  # of a window's cost
# What a plan pays to break a duty that nothing can keep, in multiples of the price of lost load.
_DUTY = 10
_PER_KG_OVER, _PER_KWH_UNMET = 100, 1e3  # times the price of lost load, and in kg
_CHORDS = 24
_THROUGHPUT_PRICE, _LATER_PER_H = 1e-6, 2e-5  # of the price of lost load
_ROUNDING_KWH = 1e-6


def plan(
    window: Window, cap: EmissionCap | None = None, feeder: PlannedFeeder | None = None
) -> Plan | None:
    """None if the time ran out before any plan was found."""
    terms, books = window.books[0].terms, stacked(window)
    model = new_model(terms.time_limit_s, _PRECISION)
    model.setParam("nlp/disable", True)  # its heuristics take most of the time, and find nothing
    intervals, unmet = [], []
    for step, book in enumerate(window.books):
        if feeder:
            book = book.with_terms(book.terms._replace(loss_kw=float(feeder.loss_kw[step])))
        interval, unmet_kw = _add_interval(model, book)
        if feeder:
            _add_feeder(interval, feeder, step)
        intervals.append(interval)
        unmet.append(unmet_kw * terms.hours)
    costs = [terms.hours * quicksum(interval.costs) for interval in intervals]
    for index in range(len(window.sources)):
        costs.append(_link_source(model, window, books, intervals, index))
    levels, stores_cost, short_kwh = _link_stores(model, window, books, intervals)
    costs.append(stores_cost)
    unmet[-1] += short_kwh
    # Of two plans that cost the same, the one that moves less energy is taken.
    tie = _THROUGHPUT_PRICE * terms.lost_load_price * terms.hours
    costs.append(tie * quicksum(given for own in intervals for _, given in own.stores))
    # Load is lost as late as can be, since help may come.
    relief = _LATER_PER_H * terms.hours * terms.lost_load_price * terms.hours
    costs.append(-relief * quicksum(index * own.lost for index, own in enumerate(intervals)))
    if window.crowding:
        costs += _crowding_costs(model, window.crowding, intervals)
    emitted = [_emitted_kg(interval, cap) if cap else quicksum([]) for interval in intervals]
    if cap:
        over_kg = _excess(model, emitted, cap.most_kg or 0.0)
        excess = over_kg + _PER_KWH_UNMET * _excess(model, unmet, cap.most_unmet_kwh)
        price = _PER_KG_OVER * terms.lost_load_price
        costs = [excess] if cap.most_kg is None else [*costs, price * excess]
    model.setObjective(quicksum(costs))
    optimize(model)
    if not model.getNSols():
        return None
    steps = []
    for index, interval in enumerate(intervals):
        lost_kw, *totals = interval.values([interval.lost, emitted[index], unmet[index]]).tolist()
        at_start = interval.values(levels[index - 1]) if index else window.stores["level_kwh"]
        steps.append(Step(*interval.decisions(), lost_kw * (lost_kw > 1e-6), at_start, *totals))
    return Plan(steps, open_gap(model))


def _excess(model: Model, parts: list[Expression], most: float) -> Expression:
    excess = model.addVar()
    if math.isfinite(most):
        model.addCons(quicksum(parts) <= most + excess)
    return excess


def _add_interval(model: Model, book: OrderBook) -> tuple[DispatchModel, Expression]:
    """Also returns what it leaves unmet, in kW."""
    terms, offers = book.terms, book.offers
    interval = DispatchModel(model, book, np.zeros(len(offers), bool))
    # A unit that is held on with nowhere to put its power will trip.
    stranded_kw = model.addVar(ub=float(offers["p_max_kw"].sum()))
    model.addCons(interval.surplus_kw() == stranded_kw)
    stopped = (1 - running for running in interval.running)
    broken_kw = stranded_kw + weighted(offers["must_run"] * offers["p_min_kw"].clip(1), stopped)
    interval.costs.append(terms.lost_load_price * (interval.lost + _DUTY * broken_kw))
    if terms.islanded and book.demands["kvar_per_kw"].any():
        missing_kvar, spare_kvar = model.addVar(), interval.add_reactive(absorbing=True)
        model.addCons(spare_kvar <= missing_kvar)
        model.addCons(-spare_kvar <= missing_kvar)
        # Cheaper than lost load, or the plan would cut load for it, which no other rule does.
        ratio = max(np.abs(book.demands["kvar_per_kw"]).max(), 1.0)
        interval.costs.append(terms.lost_load_price / (2 * ratio) * missing_kvar)
    elif terms.reactive_price and not terms.good_citizen:
        interval.add_reactive(absorbing=False)
    return interval, interval.lost + interval.lost_heat + broken_kw


def _add_feeder(interval: DispatchModel, feeder: PlannedFeeder, step: int) -> None:
    """The feeder's losses and limits in one interval. Reactive power may ease the limits."""
    book, limits, units = interval.book, feeder.limits, unit_rows(interval.book)
    losses = Linear(*(part[step] for part in feeder.losses))
    added_kw = weighted(losses.per_kw[units], interval.units)
    added_kw += interval.over_loads(losses.per_load_kw(book))
    interval.costs.append(max(float(feeder.price[step]), 0.0) * added_kw)
    rows = np.flatnonzero(feeder.intervals == step).tolist()
    if rows and feeder.reactive_free[step] and not interval.reactive:
        interval.add_reactive(absorbing=True)
        q_kvar = interval.reactive
    else:
        q_kvar = [quicksum([]) + kvar for kvar in feeder.q_kvar[step].tolist()]
    for row in rows:
        limit = Linear(limits.constant[row], limits.per_kw[row], limits.per_kvar[row])
        moved = weighted(limit.per_kw[units], interval.units)
        moved += weighted(limit.per_kvar[units], q_kvar) + float(limit.constant)
        excess_kw = interval.model.addVar()
        interval.model.addCons(moved + interval.over_loads(limit.per_load_kw(book)) <= excess_kw)
        interval.costs.append(book.terms.lost_load_price * excess_kw)


def _link_source(
    model: Model, window: Window, books: Books, intervals: list[DispatchModel], index: int
) -> Expression:
    """Add its ramp, its up and down times and its cap on starts. Returns the cost of its starts."""
    source = window.sources[index]
    available = books.offers["p_max_kw"][:, index].tolist()
    on = [float(source.running), *(interval.running[index] for interval in intervals)]
    outputs = [float(source.last_kw), *(interval.outputs[index] for interval in intervals)]
    free = source.least_up <= 1 and source.least_down <= 1 and math.isinf(source.most_starts)
    instant = math.isinf(source.ramp_kw) and source.start_share == 1
    if free and instant and not cost_of_start(source, math.inf):
        return 0.0

    programme = SparseProgramme()
    running = programme.variables(0.0, np.ones(books.steps))
    switches = add_switches(programme, window, books, index, running, exact=True)
    columns, cost = add_problem(model, programme.problem(), dict(enumerate(on[1:])))
    starts, stops = (dict(enumerate(columns[kind])) for kind in switches)
    if source.start_share < 1:
        # The first book already has the lag in its limits.
        available[0] /= 1.0 if source.running else float(source.start_share)
        for time, available_kw in enumerate(available):
            outputs[time + 1] = _set_point(model, source, outputs[time + 1], starts[time])
            model.addCons(outputs[time + 1] <= available_kw * on[time + 1])
            model.addCons(outputs[time + 1] >= float(source.p_min_kw) * on[time + 1])
    if math.isfinite(source.ramp_kw):
        _add_ramp(model, source, available, on, outputs)
    return cost * books.hours - _warm_rebates(model, source, starts, stops)


def _set_point(model: Model, source: Record, p_kw: Expression, start: Expression) -> Expression:
    """What a unit has to aim for, to give `p_kw` on average even in the interval of its start."""
    size_kw, while_starting = float(source.p_max_kw), model.addVar()
    model.addCons(while_starting <= p_kw)
    model.addCons(while_starting <= size_kw * start)
    model.addCons(while_starting >= p_kw - size_kw * (1 - start))
    return p_kw + float(1 / source.start_share - 1) * while_starting


def _add_ramp(
    model: Model, source: Record, available: list[float], on: list[Expression], p: list[Expression]
) -> None:
    """`on` and `p` begin with the interval before the window."""
    ramp_kw, leap_kw = float(source.ramp_kw), float(max(source.ramp_kw, source.p_min_kw))
    before_kw = p[0]
    for time, available_kw in enumerate(available, 1):
        model.addCons(p[time] - p[time - 1] <= leap_kw + (ramp_kw - leap_kw) * on[time - 1])
        fall_kw = leap_kw + (ramp_kw - leap_kw) * on[time]
        if 0 < available_kw < before_kw - ramp_kw:
            # Losing availability overrides the ramp, but only down to what is available.
            capped = model.addVar(vtype="B")
            model.addCons(p[time] >= available_kw * capped)
            fall_kw = fall_kw + before_kw * capped
        if available_kw:
            model.addCons(p[time - 1] - p[time] <= fall_kw)
        before_kw = available_kw


def _warm_rebates(
    model: Model, source: Record, starts: dict[int, Expression], stops: dict[int, Expression]
) -> Expression:
    """Every start is cold, less a rebate from the one earlier stop that it is matched with."""
    cold = cost_of_start(source, math.inf)
    if math.isfinite(source.since_switch) and not source.running:
        stops = {-int(source.since_switch): 1.0} | stops  # the last one before the window
    rebates = {
        (stop, start): rebate
        for start in (starts if source.cold_start_cost else ())
        for stop in stops
        if start - stop >= source.least_down
        and (rebate := cold - cost_of_start(source, float(start - stop))) > _PRECISION / 10
    }
    matches = {pair: model.addVar(ub=1) for pair in rebates}
    for side, switches in enumerate((stops, starts)):
        for time, pairs in groupby(sorted(matches, key=itemgetter(side)), itemgetter(side)):
            model.addCons(quicksum(matches[pair] for pair in pairs) <= switches[time])
    return weighted([*rebates.values()], matches.values())


def _link_stores(
    model: Model, window: Window, books: Books, intervals: list[DispatchModel]
) -> tuple[list[list[Expression]], Expression, Expression]:
    """Their levels after each interval, what their needs and endings cost, and what those lack."""
    programme = SparseProgramme()
    stores, planned = StoreColumns(programme, window, books, 0.0), window.stores["planned"]
    # The intervals have the powers already, with their prices.
    programme.cost[stores.taken] = programme.cost[stores.given] = 0.0
    powers = np.stack([stores.taken, stores.given], axis=-1).reshape(-1).tolist()
    known = (side for interval in intervals for store in interval.stores for side in store)
    # An exact corridor can seem empty to SCIP. A level may spill, and so is never short in the run.
    problem = programme.problem()
    problem.row_lower[stores.level_rows] -= _ROUNDING_KWH * window.stores["has_needs"]
    columns, cost = add_problem(model, problem, dict(zip(powers, known, strict=True)))
    both_ways = planned & (books.stores["charge_kw"] * books.stores["discharge_kw"] > 0)
    for step, index in np.argwhere(both_ways).tolist():
        discharging = one_way(model, *intervals[step].stores[index])
        # One that begins outside its limits may only move back toward them.
        level, envelope = columns[stores.levels[step, index]], window.envelopes[step, index]
        if not window.stores["has_needs"][index] and envelope["lowest_kwh"] < 0:
            model.addCons(level >= float(envelope["lowest_kwh"]) * (1 - discharging))
        if not window.stores["has_needs"][index] and envelope["highest_kwh"] > envelope["aim_kwh"]:
            above_kwh = float(envelope["highest_kwh"] - envelope["aim_kwh"])
            model.addCons(level <= float(envelope["aim_kwh"]) + above_kwh * discharging)
    short_kwh = quicksum(columns[stores.missed.ravel()]) * books.hours
    short_kwh += quicksum(columns[stores.off_kwh[:, 0]])
    return columns[stores.levels].tolist(), cost * books.hours, short_kwh


def _crowding_costs(
    model: Model, crowding: Crowding, intervals: list[DispatchModel]
) -> list[Expression]:
    """The area under the rising price, as chords."""
    costs = []
    for interval, base_kw in zip(intervals, crowding.net_load_kw.tolist(), strict=True):
        stores = interval.book.stores
        rows = np.flatnonzero(stores["flexible"]).tolist()
        ends = (-stores["discharge_kw"][rows].sum(), stores["charge_kw"][rows].sum())
        edges = np.linspace(*ends, _CHORDS + 1)
        parts = [model.addVar(ub=float(width)) for width in np.diff(edges)]
        taken = quicksum(interval.stores[row][0] - interval.stores[row][1] for row in rows)
        model.addCons(quicksum(parts) == taken - float(edges[0]))
        prices = crowding.per_kw * (base_kw + (edges[1:] + edges[:-1]) / 2)
        costs.append(weighted(prices * interval.book.terms.hours, parts))
    return costs


def _emitted_kg(interval: DispatchModel, cap: EmissionCap) -> Expression:
    model = interval.model
    rate = weighted(cap.boilers, interval.boilers) + cap.grid * interval.imported
    for (a, b, c, zeta, growth), p_kw, on in zip(
        cap.curves.tolist(), interval.outputs, interval.running, strict=True
    ):
        rate += b * p_kw + (c + zeta) * on
        if a or (zeta and growth):
            curved = model.addVar(lb=None)
            rising = zeta * (exp(growth * p_kw) - 1) if zeta and growth else 0.0
            model.addCons(curved >= a * p_kw * p_kw + rising)
            rate += curved
    for table, p_kw, on in zip(cap.tables, interval.outputs, interval.running, strict=True):
        if len(table):
            shares = [model.addVar(ub=1) for _ in table]
            model.addConsSOS2(shares, list(range(len(shares))))
            model.addCons(quicksum(shares) == on)
            model.addCons(weighted(table[:, 0], shares) == p_kw)
            rate += weighted(table[:, 1], shares)
    return rate * interval.book.terms.hours
