"""The series and devices from which seeded studies are drawn."""

import math

import numpy as np


class Site:
    """Draws the series and devices of a neighbourhood, in proportion to its peak load."""

    def __init__(self, rng, step_minutes, days=None):
        self.rng, self.step_minutes = rng, step_minutes
        self.days = days or (int(rng.integers(1, 4)) if step_minutes == 60 else 1)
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
