"""Seeded random studies as users bring them, for `support.verdicts` to judge.

In each, the oracle confirms that the family's limit binds and that the optimum loses nothing.
Even seeds have steps of 60 minutes and odd ones of 15.
"""

import math
from copy import deepcopy
from functools import cache

import numpy as np

from support import oracle

DRAWS = 30
MARGIN = 1.08  # A limit is this much wider than one that the optimum can still serve.


def study(family, seed):
    """Return the scenario dict of one of the `FAMILIES`."""
    return deepcopy(_study(family, seed))


@cache
def _study(family, seed):
    rng = np.random.default_rng([seed, *family.encode()])
    for _ in range(DRAWS):
        if scenario := FAMILIES[family](Site(rng, 15 if seed % 2 else 60)):
            return scenario
    raise RuntimeError(f"No {family} study with seed {seed} has a limit that binds and can hold.")


class Site:
    """Draws the series and devices of a neighbourhood, in proportion to its peak load."""

    def __init__(self, rng, step_minutes):
        self.rng, self.step_minutes = rng, step_minutes
        self.days = int(rng.integers(1, 4)) if step_minutes == 60 else 1
        self.start_hour = int(rng.choice([0, 0, 12]))
        elapsed_h = (np.arange(self.days * 1440 // step_minutes) + 0.5) * step_minutes / 60
        self.day, self.hour = np.divmod(self.start_hour + elapsed_h, 24)
        self.peak_kw = self.draw(20, 80)

    def draw(self, low, high):
        return float(f"{self.rng.uniform(low, high):.3g}")

    def several(self, low, high):
        return range(1, int(self.rng.integers(low, high + 1)) + 1)

    def daily(self, low, high):
        return self.rng.uniform(low, high, self.days + 1)[self.day.astype(int)]

    def bump(self, hour, width_h):
        return np.exp(-((((self.hour - hour + 12) % 24 - 12) / width_h) ** 2))

    def noise(self, spread):
        return self.rng.normal(1, spread, len(self.hour))

    def loads(self):
        loads, numbers = [], self.several(2, 3)
        for number in numbers:
            if number == 3:  # A shop, busy by day.
                shape = 0.2 + 0.7 * self.bump(13, 4.5)
            else:
                shape = 0.2 + 0.3 * self.bump(self.draw(7, 8.5), 1.5) + 0.15 * self.bump(13, 3)
                shape += 0.8 * self.bump(self.draw(18, 20), 2.3)
            p_kw = self.peak_kw / len(numbers) * shape * self.daily(0.9, 1.1) * self.noise(0.06)
            loads.append({"name": f"load-{number}", "p_kw": p_kw.round(3).tolist()})
            loads[-1]["power_factor"] = self.draw(0.95, 1)
        return loads

    def grid(self, negative_prices=False):
        """Draw an hourly spot price, with a fee on what is bought and at times a fixed feed-in."""
        spot = 0.08 + 0.08 * self.bump(8, 2) + self.draw(0.1, 0.22) * self.bump(19, 2.5)
        spot = spot * self.daily(0.85, 1.15) * self.noise(0.05)
        dip = self.daily(0.15, 0.3) if negative_prices else self.daily(0, 0.05)
        spot = (spot - dip * self.bump(13, 2.2)).reshape(24 * self.days, -1).mean(axis=1).round(4)
        series = {"values": spot.tolist(), "step_minutes": 60}
        fee = self.draw(0.03, 0.15)
        fixed_feed_in = not negative_prices and self.rng.random() < 0.4
        sell_price = round(float(spot.min()) + fee / 2, 4) if fixed_feed_in else series
        return {"buy_price": series | {"add": fee}, "sell_price": sell_price}

    def pv(self, share_of_peak, clearest=0.3):
        sun = np.maximum(np.cos((self.hour - 12.5) * math.pi / self.draw(11, 15)), 0) ** 1.5
        sun *= (abs(self.hour - 12.5) < 8) * self.daily(clearest, 0.9)
        numbers = self.several(1, 3)
        return [
            {
                "name": f"pv-{number}",
                "kind": "pv",
                "p_max_kw": round(share_of_peak * self.peak_kw / len(numbers), 1),
                "available": (sun * self.noise(0.07)).clip(0, 1).round(3).tolist(),
            }
            for number in numbers
        ]

    def generator(self, name, share_of_peak, committed=False):
        size_kw = round(share_of_peak * self.peak_kw, 1)
        cost = {"b": self.draw(0.22, 0.36)}
        if self.rng.random() < 0.5:
            cost["a"] = self.draw(0.02 / size_kw, 0.06 / size_kw)
        unit = {"name": name, "kind": "diesel", "p_max_kw": size_kw, "cost": cost}
        if committed:
            cost["c"] = self.draw(0.03 * size_kw, 0.08 * size_kw)
            unit["p_min_kw"] = self.draw(0.1 * size_kw, 0.3 * size_kw)
            unit["start_cost"] = self.draw(0, 0.05 * size_kw)
        return unit

    def batteries(self, hours_of_peak):
        batteries, numbers = [], self.several(1, 3)
        for number in numbers:
            capacity_kwh = self.draw(0.7, 1.3) * hours_of_peak * self.peak_kw / len(numbers)
            power_kw = round(capacity_kwh * self.draw(0.3, 0.7), 1)
            batteries.append(
                {
                    "name": f"battery-{number}",
                    "capacity_kwh": round(capacity_kwh, 1),
                    "charge_kw": power_kw,
                    "discharge_kw": power_kw,
                    "charge_efficiency": self.draw(0.9, 0.98),
                    "discharge_efficiency": self.draw(0.9, 0.98),
                    "soc": self.draw(0.3, 0.7),
                    "soc_min": float(self.rng.choice([0, 0.1])),
                    "wear_cost": float(self.rng.choice([0, 0, 0.02])),
                }
            )
        return batteries

    def vehicles(self, least=0):
        vehicles = []
        for number in self.several(least, 2):
            at_work = number == 2 and self.rng.random() < 0.5
            hours = ((7, 10), (15, 18)) if at_work else ((17, 21), (6, 9))
            arrival, departure = (
                f"{self.rng.integers(*span):02}:{self.rng.choice([0, 30]):02}" for span in hours
            )
            vehicles.append(
                {
                    "name": f"cars-{number}",
                    "count": max(1, round(self.peak_kw * self.draw(0.05, 0.12))),
                    "arrival": arrival,
                    "departure": departure,
                    "energy_kwh": self.draw(8, 25),
                    "charge_kw": float(self.rng.choice([7.4, 11])),
                }
            )
            if self.rng.random() < 0.3:
                vehicles[-1] |= {"discharge_kw": 5, "wear_cost": 0.03}
        return vehicles

    def heat_pumps(self):
        outdoor_c = self.draw(-2, 8) + 4 * np.cos((self.hour - 15) * math.pi / 12)
        return [
            {
                "name": f"heat-pumps-{number}",
                "count": max(1, round(self.peak_kw * self.draw(0.04, 0.1))),
                "p_max_kw": self.draw(3.5, 5),
                "outdoor_c": outdoor_c.round(2).tolist(),
                "loss_kw_per_k": self.draw(0.15, 0.28),
                "mass_kwh_per_k": self.draw(5, 12),
                "gains_kw": self.draw(0, 0.5),
            }
            for number in self.several(0, 2)
        ]

    def scenario(self, **tables):
        start = f"2025-04-07 {self.start_hour:02}:00"
        return {
            "time": {"start": start, "days": self.days, "step_minutes": self.step_minutes},
            "demand": {"crowding_per_kw": 0},
            "security": {"enabled": False},
            "load": self.loads(),
            **tables,
        }

    def neighbourhood(self, pv_share, least_vehicles=0, negative_prices=False, clearest=0.3):
        sources = self.pv(pv_share, clearest)
        if self.rng.random() < 0.4:
            sources.append(self.generator("generator", self.draw(0.1, 0.3)))
        return self.scenario(
            grid=self.grid(negative_prices),
            source=sources,
            storage=self.batteries(self.draw(1, 3)),
            vehicle=self.vehicles(least_vehicles),
            heat_pump=self.heat_pumps(),
        )

    def add_feeder(self, scenario, rating_kva, drop_at_kw):
        """Spread the devices over a transformer's busbar and a cable with one side branch.

        The cable's resistance is such that `drop_at_kw`, spread along it, drops about 5 %.
        """
        buses = ["busbar", "near", "middle", "far", "side"]
        r_ohm = 0.05 * 400**2 / (1000 * drop_at_kw) / 1.75
        lines = [
            {"from_bus": buses[parent], "to_bus": bus, "r_ohm": self.draw(0.8 * r_ohm, 1.2 * r_ohm)}
            for parent, bus in zip([0, 1, 2, 1], buses[1:], strict=True)
        ]
        for line in lines:
            line["x_ohm"] = round(line["r_ohm"] * self.draw(0.3, 0.6), 5)
        transformer = {"from_bus": "mv", "to_bus": "busbar", "rating_kva": round(rating_kva, 1)}
        scenario["feeder"] = {
            "bus": [{"name": "mv", "kv": 20}, *({"name": bus} for bus in buses)],
            "line": lines,
            "transformer": [transformer | {"vk_percent": 4, "vkr_percent": 1.2}],
        }
        for table in ("load", "source", "storage", "vehicle", "heat_pump"):
            places = self.rng.permutation(buses[1:]).tolist()
            for number, device in enumerate(scenario.get(table, [])):
                device["bus"] = places[number % len(places)]


def _limited(scenario, limit_kw):
    return scenario | {"grid": scenario["grid"] | {"limit_kw": limit_kw}}


def _tight_limit_kw(site, scenario):
    """Return a narrow connection through which the optimum serves everything, with a margin."""
    limit_kw = site.peak_kw * site.draw(0.45, 0.9)
    while not oracle.optimum(_limited(scenario, limit_kw)).loses_nothing:
        limit_kw *= 1.15
        if limit_kw > 10 * site.peak_kw:
            raise RuntimeError("No connection lets the optimum serve this study.")
    return round(limit_kw * MARGIN, 1)


def _if_feeder_binds(scenario, kind):
    """Return the scenario if its optimum loses nothing and spends an hour at that kind of limit."""
    best = oracle.optimum(scenario)
    at_limit = {
        "thermal": np.array(list(best.loading.values())) > 0.9999,
        "voltage": abs(np.array(list(best.v_pu.values())) - 1) > 0.04999,
    }[kind]
    binds = at_limit.any(axis=0).sum() * best.microgrid.step_h >= 1
    return scenario if binds and best.loses_nothing else None


def _tariff(site):
    """No limit, and selling pays less than buying costs. Half have negative prices at noon."""
    scenario = site.neighbourhood(site.draw(0.5, 2), negative_prices=site.rng.random() < 0.5)
    return scenario if oracle.optimum(scenario).loses_nothing else None


def _connection(site):
    """A connection whose limit adds at least half a per cent to the optimum's cost."""
    unlimited = site.neighbourhood(site.draw(0.3, 1.5), least_vehicles=1)
    scenario = _limited(unlimited, _tight_limit_kw(site, unlimited))
    best, free = oracle.optimum(scenario), oracle.optimum(unlimited)
    return scenario if best.loses_nothing and best.cost - free.cost > abs(free.cost) / 200 else None


def _off_grid(site, committed=False):
    """PV, batteries and diesel. Without commitment there may be two diesels."""
    if committed:
        site.days = min(site.days, 2)  # A longer search would take the oracle too long.
        site.day, site.hour = (
            series[: site.days * 1440 // site.step_minutes] for series in (site.day, site.hour)
        )
    numbers = site.several(1, 1 if committed else 2)
    diesels = [
        site.generator(f"diesel-{number}", site.draw(0.9, 1.4) / len(numbers), committed)
        for number in numbers
    ]
    scenario = site.scenario(
        source=site.pv(site.draw(0.5, 1.8)) + diesels,
        storage=site.batteries(site.draw(2, 4)),
        vehicle=site.vehicles()[:1],
        heat_pump=site.heat_pumps()[:1],
    )
    best = oracle.optimum(scenario)
    burns_fuel = best.cost > 0.3 * site.peak_kw * site.days
    return scenario if best.loses_nothing and burns_fuel else None


def _thermal(site):
    """A transformer or the first cable is too small for what the devices would like to do."""
    scenario = site.neighbourhood(site.draw(0.3, 2.5), least_vehicles=1)
    limit_kva = 1.05 * _tight_limit_kw(site, scenario)
    in_cable = site.rng.random() < 0.5
    site.add_feeder(scenario, limit_kva * (2.5 if in_cable else 1), drop_at_kw=4 * limit_kva)
    if in_cable:
        scenario["feeder"]["line"][0]["max_i_a"] = round(limit_kva / math.sqrt(3) / 0.4, 1)
    return _if_feeder_binds(scenario, "thermal")


def _voltage(site):
    """A long cable, with much PV or with much load."""
    if site.rng.random() < 0.5:
        scenario = site.neighbourhood(site.draw(3, 5), clearest=0.7)
        drop_at_kw = site.peak_kw * site.draw(1.1, 1.6)
    else:
        scenario = site.neighbourhood(site.draw(0.3, 1), least_vehicles=1)
        drop_at_kw = _tight_limit_kw(site, scenario) * site.draw(1.1, 1.5)
    site.add_feeder(scenario, 8 * site.peak_kw, drop_at_kw)
    return _if_feeder_binds(scenario, "voltage")


def _power_flow(site):
    """A long cable with PV and generators. Nothing links its intervals, so it suits `exact`."""
    generators = [
        site.generator(f"generator-{number}", site.draw(0.3, 0.6)) for number in site.several(1, 2)
    ]
    scenario = site.scenario(grid=site.grid(), source=site.pv(site.draw(2, 4), 0.7) + generators)
    site.add_feeder(scenario, 5 * site.peak_kw, site.peak_kw * site.draw(1, 1.6))
    return _if_feeder_binds(scenario, "voltage")


FAMILIES = {
    "tariff": _tariff,
    "connection": _connection,
    "off-grid": _off_grid,
    "off-grid-commitment": lambda site: _off_grid(site, committed=True),
    "thermal": _thermal,
    "voltage": _voltage,
    "power-flow": _power_flow,
}
