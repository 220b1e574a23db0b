"""Solves a microgrid's programme, and says what the optimum costs and does."""

from copy import copy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from support.oracle.devices import Devices
from support.oracle.distflow import DistFlow
from support.oracle.linear_flow import LinearFlow
from support.oracle.meters import Meters
from support.oracle.programme import Programme
from support.oracle.scenario import read
from support.oracle.search import OpposedPairs, search

ROUNDS = 40
SETTLED = 2e-5  # The change of cost that ends the rounds, as a share of the money that moves.


def optimum(
    scenario,
    ending=None,
    *,
    sharing=None,
    commitment=None,
    stored_price=None,
    thorough=False,
    rough=False,
):
    """Return the `Optimum` of a whole run.

    `ending` gives, by name, the least `soc` of a battery or vehicle and the least `indoor_c` of a
    building at the end. By default a battery ends as it began, and the rest as the manual asks.
    `commitment` gives, by name, the intervals in which a unit runs. With a `stored_price`, a
    battery may end lower at that price for each kWh. The search for a commitment stops within a
    per cent or two, which `unproven` reports, unless it is to be `thorough`.

    `sharing` replaces the scenario's rule. Households trade with each other only under `market`.
    `search` says how `rough` and `thorough` choose the directions of their meters.
    """
    microgrid = read(scenario | ({"community": {"sharing": sharing}} if sharing else {}))
    return Optimum(microgrid, ending or {}, commitment or {}, stored_price, thorough, rough)


def interval_optimum(scenario, interval, held_kw=None, running=None):
    """Return the AC optimum of one interval on its own, which is what `exact` should find.

    What energy is worth to a battery, vehicle or building is no matter of one interval, so
    `held_kw` gives each one's active power by name. A battery's reactive power stays free.
    `running` names the units that ran before it; by default those that are `initially_on`.
    """
    whole, now = read(scenario), slice(interval, interval + 1)

    def cut(device):
        fields = vars(device).items()
        return SimpleNamespace(**{k: v[now] if isinstance(v, np.ndarray) else v for k, v in fields})

    sources = [cut(unit) for unit in whole.sources]
    if running is not None:
        for unit in sources:
            unit.initially_on = unit.name in running
    for store in (*whole.batteries, *whole.vehicles, *whole.heat_pumps):
        sources.append(_held(store, (held_kw or {})[store.name]))
    single = replace(whole, steps=1, batteries=[], vehicles=[], heat_pumps=[], sources=sources)
    single.loads, single.grid = [cut(load) for load in whole.loads], whole.grid and cut(whole.grid)
    return Optimum(single, {}, {}, None, thorough=True)


def _held(store, p_kw):
    """Present a device whose power is given as a source that has no choice."""
    unit = copy(store)
    unit.lowest_kw = unit.highest_kw = np.array([p_kw])
    unit.can_run, unit.needs_commitment, unit.p_max_kw = True, False, 0
    unit.a, unit.b = 0, getattr(store, "wear_cost", 0) * (p_kw > 0)
    unit.rating_kva = getattr(store, "rating_kva", 0)
    unit.min_up_h = unit.min_down_h = 0
    unit.volt_var, unit.volt_watt = (getattr(store, key, None) for key in ("volt_var", "volt_watt"))
    return unit


class Optimum:
    """The cheapest schedule. Series are arrays over the intervals, in dicts by name.

    `cost` counts what a run's `total_cost` does. The true optimum lies no more than `unproven`
    below it: that is the gap of the integer search, or on a feeder the distance to the relaxation.
    `relaxation_tight` says that the relaxation was a real flow at once; the schedule always is.
    `level` is a battery's `soc` or a building's `indoor_c`, and `loading` is by the bus that a
    branch feeds. `shadow_price` is by bus, which without a feeder is None.

    With households, `cost` is their bills, all running costs, and what the other devices together
    pay at the grid's prices. Nobody pays for losses. `bills` leaves out what neighbours pay each
    other, which adds up to nothing. `turnover` is the money that moves, without fixed charges.
    With three phases, `v_pu` and `loading` have a row for each phase.
    """

    def __init__(self, microgrid, ending, commitment, stored_price, thorough, rough=False):
        self.microgrid = microgrid
        quick = not thorough and any(
            unit.needs_commitment and unit.name not in commitment for unit in microgrid.sources
        )
        lp = self._programme = Programme(microgrid.conic, microgrid.size_kw / 3, quick)
        devices = self._devices = Devices(lp, microgrid, ending, commitment, stored_price)
        self.relaxation_tight, self.unproven = True, 0.0
        meters = Meters(lp, microgrid, devices)
        self._pairs = OpposedPairs(lp, devices.opposed, microgrid.size_kw)
        if microgrid.conic:
            flow = DistFlow(lp, microgrid, devices)
            self._solution = self._solve_feeder(flow)
        elif microgrid.feeder or microgrid.households:
            flow = LinearFlow(lp, microgrid, devices) if microgrid.feeder else None
            self._solution = search(lp, self._pairs, flow, thorough, rough)
            self.unproven = self._solution.unproven
        else:
            flow, self._solution = None, self._solve_one_bus()
        x, buses = self._solution.x, microgrid.buses

        def total(terms):
            return float(sum((factor * x[variables]).sum() for factor, variables in terms))

        self.cost, self.turnover = lp.money(x), lp.turnover(x) - meters.fixed_charges
        self.bills = {name: float(lp.price[its] @ x[its]) for name, its in meters.billed.items()}
        self.local_kwh = total(meters.bought_locally) * microgrid.step_h
        self.lost_kwh, self.missed_kwh = total(devices.lost), total(devices.missed)
        self.discomfort_kh = total(devices.discomfort)
        self.short_of_ending_kwh = total(devices.short_of_ending)
        self.p_kw = {
            name: sum(sign * x[power] for sign, power in terms)
            for name, terms in devices.p_kw.items()
        }
        self.q_kvar = {name: x[power] for name, power in devices.q_kvar.items()}
        self.on = {name: x[on] > 0.5 for name, on in devices.on.items()}
        self.level = {name: factor * x[level] for name, (factor, level) in devices.level.items()}
        prices = self._solution.duals[devices.p_balance[: len(buses)]] / microgrid.step_h
        self.shadow_price = dict(zip(buses, prices, strict=True))
        self.loss_kwh = float(flow.loss_kw(x).sum() * microgrid.step_h) if flow else 0.0
        self.v_pu = dict(zip(buses, flow.v_pu(x), strict=True)) if flow else {}
        self.loading = dict(zip(buses[1:], flow.loading(x), strict=True)) if flow else {}
        self.violation_intervals = flow.violation_intervals(x) if flow else 0

    @property
    def limits_held(self):
        return self.violation_intervals == 0

    @property
    def loses_nothing(self):
        """Whether it serves all load, departures and comfort, ends as asked and holds limits."""
        slacks = self.lost_kwh, self.missed_kwh, self.discomfort_kh, self.short_of_ending_kwh
        return self.limits_held and max(slacks) < 1e-5 * self.microgrid.size_kw

    def marginal_costs(self, interval, bus=None, step_kw=None):
        """Return what a kWh less load saves and what a kWh more costs, given the commitment.

        The step is by default a thousandth of the power of all devices, at unity power factor.
        """
        if self.microgrid.feeder and not self.microgrid.conic:
            raise NotImplementedError("The oracle has no marginal costs on a linearised feeder.")
        step_kw = step_kw or self.microgrid.size_kw / 1000
        load_kw = self._programme.equal.constant
        row = self._devices.p_balance[self.microgrid.bus_index(bus), interval]
        costs = []
        for change_kw in (-step_kw, step_kw):
            load_kw[row] = change_kw
            solution = self._programme.solve_if_feasible()
            added = solution.objective - self._solution.objective if solution else np.inf
            costs.append(added / change_kw / self.microgrid.step_h)
        load_kw[row] = 0
        return tuple(costs)

    def _solve_one_bus(self):
        """Few intervals gain from charging and discharging at once, so only those get a binary."""
        lp = self._programme
        solution = lp.solve()
        while (pairs := self._pairs.overlaps(solution.x)).size:
            lp.choose_between(*pairs)
            solution = lp.solve()
        if not lp.integer.any():
            return solution
        self.unproven = solution.unproven
        lp.fix_integers(solution.x)
        solution = lp.solve()
        while (pairs := self._pairs.overlaps(solution.x)).size:
            self._pairs.keep_the_larger(pairs, solution.x)
            solution = lp.solve()
        return solution

    def _solve_feeder(self, flow):
        lp = self._programme
        solution = lp.solve()
        lp.fix_integers(solution.x)
        relaxed_cost = last_cost = lp.money(solution.x)
        self.relaxation_tight = flow.is_tight(solution.x)
        settled = SETTLED * (np.abs(lp.price * solution.x).sum() + self.microgrid.dearest_price)
        for _ in range(ROUNDS):
            cost, pairs = lp.money(solution.x), self._pairs.overlaps(solution.x)
            if flow.is_tight(solution.x) and not pairs.size and abs(cost - last_cost) <= settled:
                self.unproven = max(cost - relaxed_cost, 0.0)
                return solution
            self._pairs.keep_the_larger(pairs, solution.x)
            flow.discourage_invented_current(solution.x)
            solution, last_cost = lp.solve(), cost
        raise RuntimeError("The oracle found no real flow: its relaxation stays loose.")
