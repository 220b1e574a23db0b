"""The devices of a microgrid as variables and constraints. Power into the feeder is positive."""

import math

import numpy as np

# What cannot be done is a slack, priced as a share of lost load. So the optimum first gives up
# the ending that it was asked for, then departures and comfort, and firm load last.
ENDING_SHARE, SERVICE_SHARE = 0.25, 0.5
# Of schedules that cost the same, the one that cycles least is taken.
TIE_BREAK_SHARE = 1e-4


class Devices:
    """Adds the devices to a programme, with a balance of power for each place and interval."""

    def __init__(self, programme, microgrid, ending, commitment, stored_price):
        self.programme, self.microgrid = programme, microgrid
        self.steps, self.step_h = microgrid.steps, microgrid.step_h
        self.ending, self.commitment = ending, commitment
        self.ending_price = ENDING_SHARE * microgrid.lost_load_price
        self.service_price = SERVICE_SHARE * microgrid.lost_load_price
        self.stored_price = stored_price or self.ending_price
        self.tie_break = TIE_BREAK_SHARE * microgrid.dearest_price * self.step_h

        no_load = np.zeros((len(microgrid.places), self.steps))
        self.p_balance = programme.equal.new(no_load)
        self.q_balance = programme.equal.new(no_load) if microgrid.feeder else None
        # Power, by the agent's name, is a list of terms.
        self.p_kw, self.q_kvar, self.on, self.level = {}, {}, {}, {}
        # Each slack is a list of terms too, and gives kWh, or degree-hours for discomfort.
        self.lost, self.missed, self.discomfort, self.short_of_ending = [], [], [], []
        self.opposed = []  # Pairs of variables of which at most one may be above zero.

        if microgrid.grid:
            self._add_grid(microgrid.grid)
        for add, devices in (
            (self._add_load, microgrid.loads),
            (self._add_source, microgrid.sources),
            (self._add_battery, microgrid.batteries),
            (self._add_vehicle, microgrid.vehicles),
            (self._add_heat_pump, microgrid.heat_pumps),
        ):
            for device in devices:
                add(device)
        if self.on and not microgrid.grid:
            self._tighten_commitment()

    def _tighten_commitment(self):
        """Say that storage carries the load while no unit runs, which speeds the search."""
        microgrid = self.microgrid
        lacking_kw = sum(load.p_kw for load in microgrid.loads) - sum(
            unit.highest_kw for unit in microgrid.sources if not unit.needs_commitment
        )
        lacking_kw = np.maximum(lacking_kw, 0)
        givers = (*microgrid.loads, *microgrid.batteries, *microgrid.vehicles)
        given = [(-1, kw) for giver in givers for sign, kw in self.p_kw[giver.name] if sign > 0]
        running = [(-lacking_kw, on) for on in self.on.values()]
        self.programme.at_most.new(-lacking_kw, *given, *running)

    def _inject(self, device, *terms):
        self.p_kw[device.name] = terms
        self.programme.equal.add(self.p_balance[self.microgrid.place_index(device)], *terms)

    def _add_grid(self, grid):
        lp, limit_kw = self.programme, min(grid.limit_kw, 2 * self.microgrid.size_kw)
        export_kw = limit_kw if self.microgrid.may_export else 0
        # With households, energy is paid for at the meters and not at the connection.
        paid_h = 0 if self.microgrid.households else self.step_h
        bought = lp.variables(self.steps, 0, limit_kw, grid.buy_price * paid_h)
        sold = lp.variables(self.steps, 0, export_kw, -grid.sell_price * paid_h)
        pays = grid.sell_price * paid_h > grid.buy_price * paid_h
        self.opposed.append((bought[pays], sold[pays]))
        self.p_kw["grid"] = (1, bought), (-1, sold)
        lp.equal.add(self.p_balance[0], *self.p_kw["grid"])
        if self.microgrid.feeder:
            self.q_kvar["grid"] = lp.variables(self.steps, -np.inf)
            lp.equal.add(self.q_balance[0], (1, self.q_kvar["grid"]))

    def _add_load(self, load):
        lp, microgrid = self.programme, self.microgrid
        # Load is lost for want of supply, and is not cut to hold a feeder's limits.
        can_lack = not microgrid.grid or math.isfinite(microgrid.grid.limit_kw)
        for household in microgrid.households:
            if load.name in household.devices:
                can_lack = can_lack | np.isfinite(household.import_limit_kw)
        lost = lp.variables(
            self.steps, 0, load.p_kw * can_lack, microgrid.lost_load_price * self.step_h
        )
        demand = lp.variables(self.steps, load.p_kw, load.p_kw)
        self.lost.append((self.step_h, lost))
        self._inject(load, (1, lost), (-1, demand))
        if microgrid.feeder:
            rows = self.q_balance[microgrid.place_index(load)]
            lp.equal.add(rows, (load.kvar_per_kw, lost), (-load.kvar_per_kw, demand))

    def _add_source(self, unit):
        lp = self.programme
        highest_kw = unit.highest_kw * unit.can_run
        if unit.rating_kva:
            highest_kw = np.minimum(highest_kw, unit.rating_kva)
        output = lp.variables(self.steps, unit.lowest_kw, highest_kw, unit.b * self.step_h)
        lp.pay_for_square(output, unit.a * self.step_h)
        self._inject(unit, (1, output))
        reactive = self._add_converter(unit, unit.can_run)
        if not unit.needs_commitment:
            return
        on = self.on[unit.name] = lp.binaries(self.steps, unit.can_run, unit.c * self.step_h)
        if unit.name in self.commitment:
            lp.low[on] = lp.high[on] = self.commitment[unit.name]
            lp.integer[on] = False
        lp.at_most.new(0, (1, output), (-highest_kw, on))
        lp.at_most.new(0, (-1, output), (unit.p_min_kw, on))
        before = lp.variables(1, unit.initially_on, unit.initially_on, unit=1)
        starts = lp.variables(self.steps, 0, 1, unit.start_cost, unit=1)
        lp.at_most.new(0, (1, on), (-1, np.append(before, on[:-1])), (-1, starts))
        self._hold_minimum_times(unit, before, on, starts)
        if reactive is not None:
            lp.at_most.new(0, (1, reactive), (-unit.q_max_kvar, on))
            lp.at_most.new(0, (-1, reactive), (unit.q_min_kvar, on))

    def _hold_minimum_times(self, unit, before, on, starts):
        """A unit that started lately is on, and one that was on lately has not started since."""
        at_most, now = self.programme.at_most, np.arange(self.steps)
        up, down = (math.ceil(h / self.step_h - 1e-9) for h in (unit.min_up_h, unit.min_down_h))
        if up > 1:
            rows, available = at_most.new(0, (-1, on)), np.ones(self.steps, bool)
            for lag in range(min(up, self.steps)):
                available[lag:] &= unit.can_run[now[lag:] - lag]
                at_most.add(rows[lag:], (1.0 * available[lag:], starts[now[lag:] - lag]))
        if down > 1:
            rows = at_most.new(1, (1, np.append(before, on)[np.maximum(now - down + 1, 0)]))
            for lag in range(min(down, self.steps)):
                at_most.add(rows[lag:], (1, starts[now[lag:] - lag]))

    def _add_converter(self, device, can_run=True):
        """Add its reactive power, unless a curve sets that, which the load flow then follows."""
        if not self.microgrid.feeder or not device.rating_kva or device.volt_var:
            return None
        lp, per_kva = self.programme, 1 / device.rating_kva
        reactive = self.q_kvar[device.name] = lp.variables(
            self.steps, device.q_min_kvar * can_run, device.q_max_kvar * can_run
        )
        lp.equal.add(self.q_balance[self.microgrid.place_index(device)], (1, reactive))
        if not lp.conic:
            if device.q_min_kvar or device.q_max_kvar:
                size = lp.magnitude(0, (1, reactive), penalty=self.tie_break)
                active = [(1, power) for _, power in self.p_kw[device.name]]
                lp.within_circle(device.rating_kva, active, [(1, size)])
            return reactive
        active = [(sign * per_kva, power) for sign, power in self.p_kw[device.name]]
        lp.cones((np.ones(self.steps),), (0, *active), (0, (per_kva, reactive)))
        return reactive

    def _add_charger(self, store, count, present):
        lp, wear = self.programme, store.wear_cost * self.step_h
        charge = lp.variables(self.steps, 0, count * store.charge_kw * present)
        discharge = lp.variables(
            self.steps, 0, count * store.discharge_kw * present, wear, self.tie_break
        )
        self.opposed.append((charge, discharge))
        self._inject(store, (1, discharge), (-1, charge))
        return charge, discharge

    def _add_stored_energy(self, store, charge, discharge, first_kwh, lowest_kwh, highest_kwh):
        lp = self.programme
        before = lp.variables(1, first_kwh, first_kwh)
        stored = lp.variables(len(charge), lowest_kwh, highest_kwh)
        lp.equal.new(
            0,
            (1, stored),
            (-1, np.append(before, stored[:-1])),
            (-self.step_h * store.charge_efficiency, charge),
            (self.step_h / store.discharge_efficiency, discharge),
        )
        return stored

    def _require(self, level, least, price, kwh_per_unit=1.0):
        """Keep the last level at or above `least`, and return the term of what it lacks."""
        lack = self.programme.variables(1, penalty=price)
        self.programme.at_most.new(-least * kwh_per_unit, (-kwh_per_unit, level[-1:]), (-1, lack))
        return 1, lack

    def _add_battery(self, battery):
        size = battery.capacity_kwh
        levels = (size * soc for soc in (battery.soc, battery.soc_min, battery.soc_max))
        stored = self._add_stored_energy(battery, *self._add_charger(battery, 1, 1), *levels)
        self._add_converter(battery)
        self.level[battery.name] = 1 / size, stored
        least = self.ending.get(battery.name, battery.closing_soc)
        price = self.ending_price if battery.soc_final else self.stored_price
        self.short_of_ending.append(self._require(stored, size * least, price))

    def _add_vehicle(self, car):
        intervals = np.arange(self.steps)
        shares = [
            np.clip(goes - intervals, 0, 1) - np.clip(comes - intervals, 0, 1)
            for comes, goes, _ in car.stays
        ]
        if np.any(sum(share > 0 for share in shares) > 1):
            raise NotImplementedError("The oracle does not model sessions that share an interval.")
        charge, discharge = self._add_charger(car, car.count, sum(shares))
        full_kwh = car.count * car.capacity_kwh
        for (comes, goes, energy_kwh), share in zip(car.stays, shares, strict=True):
            inside = intervals[share > 0]
            # The parts of a stay that lie outside the run take their share of its energy.
            kwh_per_step = car.count * energy_kwh / (goes - comes)
            first_kwh = full_kwh - kwh_per_step * (goes - max(comes, 0))
            due_kwh = first_kwh + kwh_per_step * share.sum()
            if car.discharge_kw and first_kwh < car.soc_min * full_kwh:
                raise NotImplementedError("The oracle does not model an arrival below soc_min.")
            lowest_kwh = min(first_kwh, car.soc_min * full_kwh)
            stored = self._add_stored_energy(
                car, charge[inside], discharge[inside], first_kwh, lowest_kwh, full_kwh
            )
            if goes <= self.steps:
                self.missed.append(self._require(stored, due_kwh, self.service_price))
            else:
                least_kwh = full_kwh * self.ending.get(car.name, due_kwh / full_kwh)
                self.short_of_ending.append(self._require(stored, least_kwh, self.ending_price))

    def _add_heat_pump(self, pump):
        lp = self.programme
        kept = math.exp(-self.step_h * pump.loss_kw_per_k / pump.mass_kwh_per_k)
        drift_c = (1 - kept) * (pump.outdoor_c + pump.gains_kw / pump.loss_kw_per_k)
        k_per_kw = (1 - kept) * pump.cop / pump.loss_kw_per_k / pump.count
        if (kept * pump.max_c + drift_c > pump.max_c).any():
            raise NotImplementedError("The oracle does not model a building that overheats.")
        power = lp.variables(self.steps, 0, pump.count * pump.p_max_kw)
        before = lp.variables(1, pump.setpoint_c, pump.setpoint_c, unit=1)
        indoor = lp.variables(self.steps, -np.inf, pump.max_c, unit=1)
        earlier = np.append(before, indoor[:-1])
        lp.equal.new(drift_c, (1, indoor), (-kept, earlier), (-k_per_kw, power))
        self._inject(pump, (-1, power))
        self.level[pump.name] = 1, indoor

        kwh_per_k = self.step_h / k_per_kw
        cold = lp.variables(self.steps, penalty=self.service_price * kwh_per_k, unit=1)
        lp.at_most.new(-pump.min_c, (-1, indoor), (-1, cold))
        self.discomfort.append((pump.count * self.step_h, cold))
        least_c = self.ending.get(pump.name, pump.setpoint_c)
        self.short_of_ending.append(
            self._require(indoor, least_c, self.ending_price, kwh_per_k[-1])
        )
