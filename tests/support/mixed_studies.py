"""Seeded studies of a few households, which mix every feature that a plan has to get right.

A seed draws the `Features`, and a keyword forces any of them. The study is then drawn until its
limit binds and the oracle serves everything within it. Any seven seeds in a row have each limit.
"""

import math
from copy import deepcopy
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cache

import numpy as np

from support.mixed_limits import FEEDER_LIMITS, LIMITS, TABLES, with_limit
from support.sites import Site

DRAWS = 40
FIXED_PRICES = ["flat", "time-of-use"]  # Net metering needs one of these.
TARIFFS = [*FIXED_PRICES, "spot", "grid", "export-above-import"]


@dataclass(frozen=True)
class Features:
    """What a study has. A feature that is on is found in at least one household or tariff."""

    limit: str
    """One of `LIMITS`."""
    tariffs: str
    """`mixed`, `same` for one tariff of any kind, or one of `TARIFFS` for one of that kind."""
    homes: int
    days: int
    step_minutes: int
    pv: bool
    batteries: bool
    wear: bool
    cars: bool
    v2g: bool
    long_stays: bool
    heat_pumps: bool
    generators: bool
    min_run: bool
    """Whether generators have a minimum output, a start cost, and minimum up and down times."""
    outsiders: bool
    peaks: bool
    tiers: bool
    net_metering: bool
    fees: bool
    reactive: bool
    """Whether inverters without a curve can give reactive power."""
    three_phase: bool
    curves: bool

    def __str__(self):
        switched_on = [name for name, value in vars(self).items() if value is True]
        size = f"{self.homes} homes, {self.days} d at {self.step_minutes} min"
        return f"limit {self.limit}, {self.tariffs} tariffs, {size}: {' '.join(switched_on)}"


def features(seed, **forced):
    """Return the `Features` of `mixed(seed, **forced)`."""
    rng = np.random.default_rng([seed, *b"features"])
    limit = forced.get("limit", LIMITS[seed % len(LIMITS)])
    tariffs = forced.get("tariffs", ["mixed", "same"][int(rng.random() < 0.3)])
    if limit not in LIMITS or tariffs not in ("mixed", "same", *TARIFFS):
        raise ValueError(f"There is no study with the limit {limit} and {tariffs} tariffs.")
    rng = np.random.default_rng([seed, *b"switches"])
    chances = {"pv": 1, "batteries": 0.9, "wear": 0.6, "cars": 1, "v2g": 0.3, "long_stays": 0.35}
    chances |= {"heat_pumps": 0.5, "generators": 0.3, "min_run": 0.7, "outsiders": 0.4}
    chances |= {"peaks": 0.35, "tiers": 0.3, "fees": 0.5, "reactive": 0.5}
    chances["net_metering"] = 0.3 * (tariffs in ("mixed", "same", *FIXED_PRICES))
    chances["three_phase"] = 0.35 * (limit in FEEDER_LIMITS)
    chances["curves"] = (0.5 if limit == "high-voltage" else 0.15) * (limit in FEEDER_LIMITS)
    drawn = {name: bool(rng.random() < chance) for name, chance in chances.items()}
    drawn["generators"] |= forced.get("min_run", False)
    homes, days, fine = int(rng.integers(3, 7)), int(rng.integers(1, 4)), rng.random() < 0.2
    fine &= not forced.get("long_stays") and forced.get("days", 1) == 1
    step_minutes = forced.get("step_minutes", 15 if fine else 60)
    days = max(days if step_minutes == 60 else 1, 2 * forced.get("long_stays", False))
    found = replace(Features(limit, tariffs, homes, days, step_minutes, **drawn), **forced)
    return replace(
        found,
        v2g=found.v2g and found.cars,
        long_stays=found.long_stays and found.cars and found.days > 1,
        min_run=found.min_run and found.generators,
    )


def mixed(seed, **forced):
    """Return a scenario dict, as in `mixed(3, limit="cable", tariffs="same", outsiders=False)`."""
    return deepcopy(_mixed(seed, features(seed, **forced)))


def without_households(scenario):
    return {key: table for key, table in scenario.items() if key not in ("household", "tariff")}


@cache
def _mixed(seed, wanted):
    rng = np.random.default_rng([seed, *b"mixed"])
    for _ in range(DRAWS):
        street = Street(rng, wanted)
        if scenario := with_limit(street, street.unlimited()):
            return scenario
    raise RuntimeError(f"No study with seed {seed} has a limit that binds and can hold: {wanted}")


class Street(Site):
    """Draws households, their tariffs, and the devices outside them."""

    def __init__(self, rng, wanted):
        super().__init__(rng, wanted.step_minutes, wanted.days)
        self.wanted = wanted
        day = 30 if rng.random() < 0.2 else 7  # Some runs see the turn of a month.
        self.start = datetime(2025, 4, day, self.start_hour)
        sun = np.maximum(np.cos((self.hour - 12.5) * math.pi / self.draw(11, 15)), 0) ** 1.5
        clearest = 0.7 if wanted.limit == "high-voltage" else 0.3
        self.sun = sun * (abs(self.hour - 12.5) < 8) * self.daily(clearest, 0.9)
        self.outdoor_c = self.draw(0, 8) + 4 * np.cos((self.hour - 15) * math.pi / 12)
        self.prices = self.grid(negative_prices=rng.random() < 0.15)

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def some(self, options, feature, chance):
        """Return none of the options if the feature is off, and else at least one."""
        if not feature or not options:
            return []
        certain = self.pick(options)
        return [each for each in options if self.rng.random() < chance or each is certain]

    def unlimited(self):
        wanted = self.wanted
        names = [f"home-{number}" for number in range(1, wanted.homes + 1)]
        homes = [{"name": name, "devices": []} for name in names]
        tables = {table: [] for table in TABLES}
        for table, label, draw, feature, chance in (
            ("load", "load", self.home_load, True, 1),
            ("source", "pv", self.roof, wanted.pv, 0.5),
            ("source", "generator", self.unit, wanted.generators, 0),
            ("storage", "battery", self.battery, wanted.batteries, 0.35),
            ("vehicle", "car", self.car, wanted.cars, 0.6),
            ("heat_pump", "heat-pump", self.heat_pump, wanted.heat_pumps, 0.2),
        ):
            for home in self.some(homes, feature, chance):
                home["devices"].append(home["name"].replace("home", label))
                tables[table].append({"name": home["devices"][-1], **draw()})
        for car in self.some(tables["vehicle"], wanted.long_stays, 0):
            self.park_for_days(car)
        for car in self.some(tables["vehicle"], wanted.v2g, 0.2):
            car |= {"discharge_kw": min(car["charge_kw"], 5), "wear_cost": 0.03 * wanted.wear}
        outside = [
            ("load", "street-load", self.home_load, True),
            ("source", "street-pv", self.roof, wanted.pv),
            ("source", "street-generator", self.unit, wanted.generators),
            ("storage", "street-battery", self.battery, wanted.batteries),
            ("vehicle", "street-car", self.car, wanted.cars),
        ]
        for table, name, draw, _ in self.some([o for o in outside if o[3]], wanted.outsiders, 0.35):
            tables[table].append({"name": name, **draw()})
        if {"street-generator", "street-battery", "street-car"} & {
            d["name"] for t in tables.values() for d in t
        }:
            # They trade at the price that the households' flow sets too, which the oracle ignores.
            self.prices["sell_price"] = self.prices["buy_price"]
        time = {"start": f"{self.start:%Y-%m-%d %H:%M}", "days": self.days}
        return {
            "time": time | {"step_minutes": self.step_minutes},
            "security": {"enabled": False},
            "grid": self.prices,
            "tariff": self.tariffs(homes),
            "household": homes,
            **tables,
        }

    def home_load(self):
        shape = 0.25 + 0.5 * self.bump(self.draw(6.5, 8.5), 1.5)
        shape += self.bump(self.draw(18, 20), 2.3) + self.pick([0, 0.3, 1.5]) * self.bump(13, 3.5)
        p_kw = self.draw(0.7, 1.8) * shape * self.daily(0.85, 1.15) * self.noise(0.2).clip(0.3)
        return {"p_kw": p_kw.round(3).tolist(), "power_factor": self.draw(0.95, 1)}

    def roof(self):
        size_kw = self.draw(9, 16) if self.wanted.limit == "high-voltage" else self.draw(4, 12)
        available = (self.sun * self.noise(0.07)).clip(0, 1).round(3).tolist()
        return {"kind": "pv", "p_max_kw": size_kw, "available": available}

    def unit(self):
        unit = {"kind": "diesel", "p_max_kw": self.draw(2, 5), "cost": {"b": self.draw(0.18, 0.3)}}
        if self.wanted.min_run:
            unit["p_min_kw"] = round(unit["p_max_kw"] * self.draw(0.3, 0.5), 2)
            unit |= {"start_cost": self.draw(0, 0.2), "min_up_h": self.pick([2, 3, 4])}
            unit["min_down_h"] = self.pick([1, 2, 3])
        return unit

    def battery(self):
        capacity_kwh = self.draw(5, 15)
        power_kw = round(capacity_kwh * self.draw(0.3, 0.6), 1)
        return {
            "capacity_kwh": capacity_kwh,
            "charge_kw": power_kw,
            "discharge_kw": power_kw,
            "charge_efficiency": self.draw(0.9, 0.98),
            "discharge_efficiency": self.draw(0.9, 0.98),
            "soc": self.draw(0.15, 0.7),
            "soc_min": self.pick([0, 0.1]),
            "wear_cost": self.draw(0.02, 0.12) * self.wanted.wear,
        }

    def car(self):
        by_day = self.rng.random() < 0.3
        hours = ((7, 10), (15, 18)) if by_day else ((17, 21), (6, 9))
        arrival, departure = (
            f"{self.rng.integers(*span):02}:{self.pick([0, 30]):02}" for span in hours
        )
        charge_kw = 7.4 if self.wanted.three_phase else self.pick([7.4, 11])
        stay = {"arrival": arrival, "departure": departure, "energy_kwh": self.draw(6, 20)}
        return stay | {"charge_kw": charge_kw}

    def park_for_days(self, car):
        hours = self.rng.integers(0, 8), 24 * self.days - self.rng.integers(0, 8)
        comes, goes = (f"{self.start + timedelta(hours=int(h)):%Y-%m-%d %H:%M}" for h in hours)
        del car["arrival"], car["departure"], car["energy_kwh"]
        car["sessions"] = [{"arrival": comes, "departure": goes, "energy_kwh": self.draw(20, 40)}]

    def heat_pump(self):
        return {
            "p_max_kw": self.draw(3, 4.5),
            "outdoor_c": self.outdoor_c.round(2).tolist(),
            "loss_kw_per_k": self.draw(0.12, 0.22),
            "mass_kwh_per_k": self.draw(5, 12),
            "gains_kw": self.draw(0, 0.5),
        }

    def tariffs(self, homes):
        """Return the tariffs by name, and put each household on one."""
        wanted = self.wanted
        first_kinds = FIXED_PRICES if wanted.net_metering else TARIFFS
        kinds = [wanted.tariffs if wanted.tariffs in TARIFFS else self.pick(first_kinds)]
        if wanted.tariffs == "mixed":
            others = [kind for kind in TARIFFS if kind != kinds[0]]
            kinds += self.rng.permutation(others)[: self.rng.integers(1, 3)].tolist()
        tariffs = {kind: self.energy_prices(kind) for kind in kinds}
        for place, number in enumerate(self.rng.permutation(len(homes))):
            homes[number]["tariff"] = kinds[place % len(kinds)]
        if wanted.net_metering:
            tariffs[kinds[0]] |= {"net_metering": True}
        for tariff in self.some(list(tariffs.values()), wanted.peaks, 0.4):
            tariff["peak_price"] = self.draw(3, 15)
            tariff["peak_minutes"] = self.step_minutes * self.pick([1, 1, 2])
        for tariff in self.some(list(tariffs.values()), wanted.tiers, 0.4):
            first_kwh, add = self.draw(150, 500), self.draw(0.03, 0.1)
            tiers = [{"above_kwh": n * first_kwh, "add": n * add} for n in self.several(1, 2)]
            tariff["tier"] = tiers
        for tariff in self.some(list(tariffs.values()), wanted.fees, 0.7):
            tariff |= {"local_fee": self.draw(0.01, 0.06), "fixed_per_month": self.draw(5, 15)}
        return tariffs

    def energy_prices(self, kind):
        flat = {"buy_price": self.draw(0.26, 0.36), "sell_price": self.draw(0.02, 0.1)}
        if kind == "time-of-use":
            cheap = {"name": "cheap", "hours": self.pick(["22-6", "0-5", "2-5"])}
            dear = {"name": "dear", "hours": "17-21", "buy_price": self.draw(0.38, 0.5)}
            rest = {"name": "rest", "otherwise": True}
            return flat | {"band": [cheap | {"buy_price": self.draw(0.12, 0.2)}, dear, rest]}
        if kind == "spot":
            return flat | {"buy_price": self.prices["buy_price"] | {"add": self.draw(0.16, 0.22)}}
        if kind == "export-above-import":
            evening = (self.hour > 18) & (self.hour < 20)
            paid = np.where(evening, self.draw(0.45, 0.9), flat["sell_price"])
            return flat | {"sell_price": paid.tolist()}
        return flat if kind == "flat" else {}
