"""A feeder's limits as linear rows, which are taken from its exact load flow again and again.

Each round solves the programme, runs the load flow, and linearises there every voltage and current
that has broken its limit so far. A small price on moving away from the last schedule, which rises
with each round, makes them end at a real flow. Losses are supplied, but are not optimised.
"""

from dataclasses import replace

import numpy as np

from support.oracle.distflow import VIOLATION_WEIGHT
from support.oracle.load_flow import LoadFlow

ROUNDS = 30
FIRST_PRICE_OF_MOVING, LAST_PRICE_OF_MOVING = 1e-3, 0.2  # As shares of the dearest price.
FORETOLD = 5e-5  # The error of the rows that ends the rounds, as a share of the microgrid's size.
INSIDE_PU, INSIDE_RATING = 2e-5, 2e-4  # The rows aim this far inside the limits.
NUDGE_KVA = 1e-3


class LinearFlow:
    def __init__(self, programme, microgrid, devices):
        self.programme, self.microgrid, self.devices = programme, microgrid, devices
        self.feeder, self.load_flow = microgrid.feeder, LoadFlow(microgrid)
        self._used = sorted({microgrid.place_index(device) for device in microgrid.devices} - {0})
        # What each place that has devices feeds in: active power, and then reactive power.
        self._fed = programme.variables((2, len(self._used), microgrid.steps), -np.inf)
        for balance, fed in zip((devices.p_balance, devices.q_balance), self._fed, strict=True):
            programme.equal.add(balance[self._used], (-1, fed))
            programme.equal.add(balance[0], (1, fed))
        self._point = self._state = None
        self._price_of_moving, self._tangents = FIRST_PRICE_OF_MOVING, []
        self._losses_count = not microgrid.households or np.isfinite(microgrid.grid.limit_kw)
        self._low = self._high = self._loaded = False
        self._on_curves = [
            unit
            for unit in microgrid.sources + microgrid.batteries
            if unit.volt_watt or unit.volt_var
        ]

    def settle(self):
        """Solve and linearise in turn, until the load flow is what the rows foretold."""
        tolerance_kw = FORETOLD * self.microgrid.size_kw
        for _ in range(ROUNDS):
            solution, earlier, watched = (
                self.solve(self._price_of_moving),
                self._state,
                self._watched(),
            )
            x = solution.x
            self._linearise(x[self._fed])
            if earlier is None or self._watched() != watched:
                continue
            errors_kw = [
                quantity(self._state) - constant - sum(slope * x[fed] for slope, fed in terms)
                for quantity, constant, terms in self._tangents
            ]
            errors_kw.append((self._state.loss_kw - earlier.loss_kw) * self._losses_count)
            error_kw = np.abs(errors_kw).max()
            if error_kw < tolerance_kw / (1000 if self.violation_intervals(x) else 1):
                return solution
            self._price_of_moving = min(3 * self._price_of_moving, LAST_PRICE_OF_MOVING)
        raise RuntimeError("The oracle found no real flow: its schedule does not settle.")

    def solve(self, price_of_moving=0):
        """Solve the programme with the rows of the last load flow."""
        lp = self.programme.extension()
        if self._state:
            self._add_rows(lp, price_of_moving)
        solution = lp.solve()
        return replace(solution, x=solution.x[: len(self.programme.low)])

    def _watched(self):
        return sum(np.sum(mask) for mask in (self._low, self._high, self._loaded))

    def _kva(self, point):
        kva = np.zeros((self.microgrid.steps, len(self.microgrid.places)), complex)
        kva[:, self._used] = (point[0] + 1j * point[1]).T
        return kva

    def _linearise(self, point):
        while (state := self.load_flow.solve(self._kva(point))).collapsed.any():
            point = np.where(state.collapsed, 0.7 * point, point)
        self._point, self._state = point, state
        self._low |= (state.v_pu < self.feeder.v_min_pu).any(axis=0)
        self._high |= (state.v_pu > self.feeder.v_max_pu).any(axis=0)
        self._loaded |= (state.loading > 1).any(axis=0)

    def _add_rows(self, lp, price_of_moving):
        microgrid, state = self.microgrid, self._state
        fed, point = (each.reshape(-1, microgrid.steps) for each in (self._fed, self._point))
        lp.equal.constant[self.devices.p_balance[0]] = state.loss_kw
        if price_of_moving:
            price = price_of_moving * microgrid.dearest_price * microgrid.step_h
            more, less = (lp.variables(fed.shape, penalty=price) for _ in range(2))
            lp.equal.new(point, (1, fed), (-1, more), (1, less))
        nudges = NUDGE_KVA * np.eye(len(microgrid.places))[self._used, None]
        nudged = self.load_flow.solve(
            self._kva(self._point) + np.concatenate([nudges, 1j * nudges]), state
        )

        self._tangents = []

        def tangent(quantity):
            """Return the constant and the terms of a quantity of the state, by interval."""
            slopes = (quantity(nudged) - quantity(state)) / NUDGE_KVA
            slopes = np.where(abs(slopes) > 1e-5 * abs(slopes).max(), slopes, 0)
            constant = quantity(state) - (slopes * point).sum(axis=0)
            terms = list(zip(slopes, fed, strict=True))
            self._tangents.append((quantity, constant, terms))
            return constant, *terms

        def at_most(limit, quantity, *others):
            constant, *terms = tangent(quantity)
            lp.at_most.new(limit - constant, *terms, *others, slack())

        def slack():
            dear = VIOLATION_WEIGHT * microgrid.lost_load_price * microgrid.step_h
            return -1, lp.variables(microgrid.steps, penalty=dear)

        # Rows are in kW, with a tenth of a per unit counted as the microgrid's size.
        kw_per_pu = 10 * microgrid.size_kw
        for sign, limit_pu, nodes in (
            (-1, self.feeder.v_min_pu, self._low),
            (1, self.feeder.v_max_pu, self._high),
        ):
            for node in np.flatnonzero(nodes):
                at_most(
                    kw_per_pu * (sign * limit_pu - INSIDE_PU),
                    lambda flow, scale=sign * kw_per_pu, node=node: scale * flow.v_pu[..., node],
                )
        for wire in np.flatnonzero(self._loaded):
            active, reactive = (
                lp.magnitude(*tangent(lambda flow, part=part, k=wire: part(flow.current[..., k])))
                for part in (np.real, np.imag)
            )
            rating_kva = self.load_flow.rating_kva[wire] * (1 - INSIDE_RATING)
            lp.within_circle(rating_kva, [(1, active)], [(1, reactive)], slack())
        for unit in self._on_curves:
            place, terms = microgrid.place_index(unit), self.devices.p_kw[unit.name]
            if unit.volt_var:
                kvar = self.load_flow.curve_kvar(unit, state.place_v_pu[:, place])
                room_kw = np.sqrt(np.maximum(unit.rating_kva**2 - kvar**2, 0))
                lp.at_most.new(room_kw, *((1, power) for _, power in terms))
            if unit.volt_watt:
                (first_pu, _), (last_pu, last_share) = unit.volt_watt
                size_kw = getattr(unit, "p_max_kw", None) or unit.discharge_kw
                slope = size_kw * (1 - last_share) / (last_pu - first_pu)
                at_most(
                    size_kw + slope * first_pu,
                    lambda flow, slope=slope, place=place: slope * flow.place_v_pu[..., place],
                    terms[0],
                )

    def _by_phase(self, values):
        values = values.T.reshape(-1, self.feeder.phases, self.microgrid.steps)
        return values if self.feeder.phases == 3 else values[:, 0]

    def _real_state(self, x):
        return self.load_flow.solve(self._kva(x[self._fed]), self._state)

    def loss_kw(self, x):
        return self._real_state(x).loss_kw

    def v_pu(self, x):
        return self._by_phase(self._real_state(x).v_pu)

    def loading(self, x):
        return self._by_phase(self._real_state(x).loading)

    def violation_intervals(self, x):
        state, feeder = self._real_state(x), self.feeder
        outside = (state.v_pu < feeder.v_min_pu - 1e-6) | (state.v_pu > feeder.v_max_pu + 1e-6)
        return int((outside.any(axis=1) | (state.loading > 1 + 1e-6).any(axis=1)).sum())
