"""A scenario's dict as plain arrays, with the defaults of docs/reference.md."""

import math
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from types import SimpleNamespace

import numpy as np

from support.oracle.tables import REQUIRED, read_series, read_table
from support.oracle.tariffs import read_tariff

BIDDER = {"name": REQUIRED, "bus": None, "phase": None}
CONVERTER = BIDDER | {"rating_kva": None, "q_max_kvar": None, "q_min_kvar": None}
CONVERTER |= {"volt_var": None, "volt_watt": None}
VOLT_VAR = {
    "ieee-1547": [[0.92, 0.44], [0.98, 0], [1.02, 0], [1.08, -0.44]],
    "as-4777": [[207 / 230, 0.44], [220 / 230, 0], [240 / 230, 0], [258 / 230, -0.6]],
}
VOLT_WATT = {"ieee-1547": [[1.06, 1], [1.1, 0]], "as-4777": [[253 / 230, 1], [260 / 230, 0.2]]}
HOUSEHOLD = {"name": REQUIRED, "devices": REQUIRED, "tariff": None, "key": None}
HOUSEHOLD |= {"import_limit_kw": math.inf, "export_limit_kw": math.inf}
COMMUNITY = {"sharing": "market", "local_price": None, "compensation": 0}
GRID = {"buy_price": REQUIRED, "sell_price": None, "limit_kw": math.inf}
LOAD = BIDDER | {"p_kw": REQUIRED, "power_factor": 1}
SOURCE = CONVERTER | {
    "kind": "generic",
    "p_min_kw": 0,
    "p_max_kw": REQUIRED,
    "available": 1,
    "cost": {},
    "maintenance_cost": 0,
    "start_cost": 0,
    "initially_on": False,
    "min_up_h": 0,
    "min_down_h": 0,
}
STORAGE = CONVERTER | {
    "capacity_kwh": REQUIRED,
    "charge_kw": REQUIRED,
    "discharge_kw": REQUIRED,
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
    "soc": 0.5,
    "soc_min": 0,
    "soc_max": 1,
    "soc_final": None,
    "wear_cost": 0,
}
VEHICLE = BIDDER | {
    "count": 1,
    "arrival": None,
    "departure": None,
    "energy_kwh": None,
    "sessions": None,
    "charge_kw": REQUIRED,
    "discharge_kw": 0,
    "capacity_kwh": 60,
    "soc_min": 0.2,
    "charge_efficiency": 0.9,
    "discharge_efficiency": 0.9,
    "wear_cost": 0,
}
HEAT_PUMP = BIDDER | {
    "count": 1,
    "p_max_kw": REQUIRED,
    "outdoor_c": REQUIRED,
    "loss_kw_per_k": REQUIRED,
    "mass_kwh_per_k": REQUIRED,
    "gains_kw": 0,
    "min_c": 20,
    "max_c": 22,
    "setpoint_c": None,
    "cop": [[-15, 2], [-7, 2.5], [2, 3.2], [7, 4], [15, 5]],
}
FEEDER = {"bus": REQUIRED, "line": [], "transformer": [], "infeed": None, "v_pu": 1}
FEEDER |= {"v_min_pu": 0.95, "v_max_pu": 1.05, "phases": 1, "zero_sequence_ratio": None}
BRANCH = {"name": None, "from_bus": REQUIRED, "to_bus": REQUIRED}
LINE = BRANCH | {"r_ohm": REQUIRED, "x_ohm": REQUIRED, "max_i_a": math.inf, "length_km": 0}
TRANSFORMER = BRANCH | dict.fromkeys(["rating_kva", "vk_percent", "vkr_percent"], REQUIRED)
TRANSFORMER |= {"max_loading": 1}
MARKET = {"mode": "ideal-citizen", "lost_load_price": 10}
MARKET |= dict.fromkeys(["clearing", "pricing", "spinning_reserve", "horizon", "time_limit_s"])
TOP = {"time": REQUIRED, "grid": None, "feeder": None, "market": {}, "demand": {}}
TOP |= {"tariff": {}, "community": {}}
TOP |= dict.fromkeys(["load", "source", "storage", "vehicle", "heat_pump", "household"], ())
TOP |= dict.fromkeys(["format", "description", "currency", "seed", "security"])


@dataclass
class Branch:
    """A branch from the bus nearer to the infeed, in per unit on a base of 1 kVA."""

    parent: int
    child: int
    r: float
    x: float
    rating_kva: float
    zero_sequence_ratio: float | None


@dataclass
class Microgrid:
    steps: int
    step_h: float
    lost_load_price: float
    may_export: bool
    grid: SimpleNamespace | None
    feeder: SimpleNamespace | None
    loads: list
    sources: list
    batteries: list
    vehicles: list
    heat_pumps: list
    households: list
    trades_locally: bool

    @property
    def devices(self):
        return [*self.loads, *self.sources, *self.batteries, *self.vehicles, *self.heat_pumps]

    @property
    def outsiders(self):
        """The names of the devices that belong to no household."""
        owned = {name for household in self.households for name in household.devices}
        return [device.name for device in self.devices if device.name not in owned]

    @property
    def conic(self):
        """Whether it has a feeder that `DistFlow` can model. Any other one is linearised."""
        return (
            bool(self.feeder)
            and self.feeder.phases == 1
            and not self.households
            and not any(unit.min_up_h or unit.min_down_h for unit in self.sources)
            and not any(unit.volt_var or unit.volt_watt for unit in self.sources + self.batteries)
        )

    @cached_property
    def places(self):
        """Where power is fed in, as a bus and a phase: first each bus with all its phases."""
        balanced = [(bus, None) for bus in self.buses]
        return list(dict.fromkeys(balanced + [self._place(device) for device in self.devices]))

    def _place(self, device):
        if not self.feeder:
            return None, None
        return device.bus, device.phase if self.feeder.phases == 3 else None

    def place_index(self, device):
        return self.places.index(self._place(device))

    @property
    def buses(self):
        return self.feeder.buses if self.feeder else [None]

    @property
    def size_kw(self):
        """The power of all devices together, which no flow but its losses can exceed."""
        return (
            sum(load.p_kw.max() for load in self.loads)
            + sum(np.abs(source.highest_kw).max() for source in self.sources)
            + sum(max(store.charge_kw, store.discharge_kw) for store in self.batteries)
            + sum(car.count * max(car.charge_kw, car.discharge_kw) for car in self.vehicles)
            + sum(pump.count * pump.p_max_kw for pump in self.heat_pumps)
        ) or 1.0

    @property
    def dearest_price(self):
        """The most that the grid, a retailer or a unit at full output asks for a kWh."""
        prices = [
            unit.b + 2 * unit.a * unit.p_max_kw + unit.c / unit.p_max_kw
            for unit in self.sources
            if unit.p_max_kw
        ]
        if self.grid:
            prices.append(np.abs(self.grid.buy_price).max())
        prices += [np.abs(household.tariff.buy_price).max() for household in self.households]
        return max(prices, default=0) or self.lost_load_price / 100

    def bus_index(self, name):
        return self.buses.index(name) if self.feeder else 0


def read(scenario):
    """Return the microgrid of a scenario's dict."""
    top = read_table(scenario, TOP)
    time = read_table(
        top.time, {"start": REQUIRED, "days": None, "steps": None, "step_minutes": 15}
    )
    time.steps = time.steps or round(time.days * 1440 / time.step_minutes)
    market = read_table(top.market, MARKET)
    if read_table(top.demand, {"crowding_per_kw": 0}).crowding_per_kw:
        raise NotImplementedError("The oracle does not model crowding_per_kw.")
    if top.feeder and not top.grid:
        raise NotImplementedError("The oracle does not model an island with a feeder.")
    if top.household and not top.grid:
        raise NotImplementedError("The oracle does not model households without a grid.")
    grid = _grid(top.grid, time) if top.grid else None
    return Microgrid(
        steps=time.steps,
        step_h=time.step_minutes / 60,
        lost_load_price=market.lost_load_price,
        may_export=market.mode == "ideal-citizen",
        grid=grid,
        feeder=_feeder(top.feeder) if top.feeder else None,
        loads=[_load(given, time) for given in top.load],
        sources=[_source(given, time) for given in top.source],
        batteries=[_battery(given) for given in top.storage],
        vehicles=[_vehicle(given, time) for given in top.vehicle],
        heat_pumps=[_heat_pump(given, time) for given in top.heat_pump],
        households=[_household(given, top.tariff, grid, time) for given in top.household],
        trades_locally=read_table(top.community, COMMUNITY).sharing == "market",
    )


def _household(given, tariffs, grid, time):
    household = read_table(given, HOUSEHOLD)
    household.tariff = read_tariff(
        tariffs[household.tariff] if household.tariff else {}, grid, time
    )
    household.import_limit_kw = read_series(household.import_limit_kw, time)
    household.export_limit_kw = read_series(household.export_limit_kw, time)
    return household


def _grid(given, time):
    grid = read_table(given, GRID)
    grid.sell_price = read_series(given.get("sell_price", grid.buy_price), time)
    grid.buy_price = read_series(grid.buy_price, time)
    return grid


def _load(given, time):
    load = read_table(given, LOAD)
    load.p_kw = read_series(load.p_kw, time)
    load.kvar_per_kw = math.tan(math.acos(load.power_factor))
    return load


def _rate_converter(device, size_kw):
    if device.rating_kva is None:
        device.rating_kva = size_kw / 0.9
    if device.q_max_kvar is None:
        device.q_max_kvar = device.rating_kva
    if device.q_min_kvar is None:
        device.q_min_kvar = -device.q_max_kvar
    if isinstance(device.volt_var, str):
        device.volt_var = VOLT_VAR[device.volt_var]
    if isinstance(device.volt_watt, str):
        device.volt_watt = VOLT_WATT[device.volt_watt]
    if device.volt_watt and (len(device.volt_watt) != 2 or device.volt_watt[0][1] != 1):
        raise NotImplementedError("The oracle models volt_watt only as one slope down from 1.")
    return device


def _source(given, time):
    unit = read_table(given, SOURCE)
    cost = read_table(unit.cost, {"a": 0, "b": 0, "c": 0})
    if cost.a < 0:
        raise NotImplementedError("The oracle does not model a cost that is not convex.")
    unit.a, unit.b, unit.c = cost.a, cost.b + unit.maintenance_cost, cost.c
    unit.lowest_kw = 0
    unit.highest_kw = unit.p_max_kw * read_series(unit.available, time)
    unit.can_run = (unit.highest_kw > 0) & (unit.highest_kw >= unit.p_min_kw)
    unit.needs_commitment = bool(unit.p_min_kw or unit.c or unit.start_cost)
    if unit.needs_commitment and unit.volt_var:
        raise NotImplementedError("The oracle does not model volt_var on a unit that has to start.")
    return _rate_converter(unit, unit.p_max_kw)


def _battery(given):
    battery = read_table(given, STORAGE)
    if not battery.soc_min <= battery.soc <= battery.soc_max:
        raise NotImplementedError("The oracle does not model a charge outside its limits.")
    battery.closing_soc = battery.soc if battery.soc_final is None else battery.soc_final
    return _rate_converter(battery, max(battery.charge_kw, battery.discharge_kw))


def _vehicle(given, time):
    """Add the stays, each as its first and last moment in steps, and its energy.

    A daily stay is cut to the intervals that lie wholly within it, inside the run or not.
    """
    car = read_table(given, VEHICLE)
    start = datetime.fromisoformat(str(time.start))
    if car.sessions:
        car.stays = [_session(session, start, time) for session in car.sessions]
        car.stays = [stay for stay in car.stays if stay[1] > 0 and stay[0] < time.steps]
        return car
    arrival, departure = (
        60 * int(clock[:-3]) + int(clock[-2:]) for clock in (car.arrival, car.departure)
    )
    minutes = (departure - arrival) % 1440 or 1440
    car.stays = []
    for day in range(-1, math.ceil(time.steps * time.step_minutes / 1440) + 1):
        comes = 1440 * day + arrival - 60 * start.hour - start.minute
        first = math.ceil(comes / time.step_minutes)
        stop = math.floor((comes + minutes) / time.step_minutes)
        if max(first, 0) < min(stop, time.steps):
            car.stays.append((first, stop, car.energy_kwh))
    return car


def _session(given, start, time):
    session = read_table(given, dict.fromkeys(["arrival", "departure", "energy_kwh"], REQUIRED))
    comes, goes = (
        (datetime.fromisoformat(str(moment)) - start).total_seconds() / 60 / time.step_minutes
        for moment in (session.arrival, session.departure)
    )
    return comes, goes, session.energy_kwh


def _heat_pump(given, time):
    pump = read_table(given, HEAT_PUMP)
    pump.outdoor_c = read_series(pump.outdoor_c, time)
    points = [[0, pump.cop]] if np.isscalar(pump.cop) else pump.cop
    pump.cop = np.interp(pump.outdoor_c, *np.transpose(points))
    if pump.setpoint_c is None:
        pump.setpoint_c = (pump.min_c + pump.max_c) / 2
    return pump


def _feeder(given):
    """Order the buses outward from the infeed, so that branch k feeds bus k + 1."""
    feeder = read_table(given, FEEDER)
    buses = [read_table(bus, {"name": REQUIRED, "kv": 0.4}) for bus in feeder.bus]
    kv = {bus.name: bus.kv for bus in buses}
    links = []
    for line in (read_table(line, LINE) for line in feeder.line):
        base_ohm = 1000 * kv[line.from_bus] ** 2
        rating_kva = math.sqrt(3) * kv[line.from_bus] * line.max_i_a
        r, x = line.r_ohm / base_ohm, line.x_ohm / base_ohm
        links.append((line, r, x, rating_kva, feeder.zero_sequence_ratio))
    for unit in (read_table(unit, TRANSFORMER) for unit in feeder.transformer):
        z, r = (percent / 100 / unit.rating_kva for percent in (unit.vk_percent, unit.vkr_percent))
        links.append((unit, r, math.sqrt(z**2 - r**2), unit.rating_kva * unit.max_loading, 1))
        if feeder.phases == 3 and unit.from_bus != (feeder.infeed or buses[0].name):
            raise NotImplementedError("With three phases, a transformer has to be at the infeed.")
    feeder.buses, feeder.branches = [feeder.infeed or buses[0].name], []
    for parent, name in enumerate(feeder.buses):  # The list grows as the search goes outward.
        for link, *figures in links:
            far_end = {link.from_bus: link.to_bus, link.to_bus: link.from_bus}.get(name)
            if far_end and far_end not in feeder.buses:
                feeder.branches.append(Branch(parent, len(feeder.buses), *figures))
                feeder.buses.append(far_end)
    if not len(links) == len(feeder.branches) == len(buses) - 1:
        raise NotImplementedError("The oracle models only a connected, radial feeder.")
    return feeder
