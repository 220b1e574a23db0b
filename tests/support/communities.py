"""Seeded random communities."""

import numpy as np

KINDS = ("load", "source", "storage", "vehicle", "heat_pump")


def random_tariff(rng, days, peak=False):
    shape = rng.choice(["flat", "night", "spot"])
    hours = np.arange(24 * days)
    buy = {
        "flat": np.full(len(hours), 0.3),
        "night": np.where((hours % 24 < 6) | (hours % 24 > 21), 0.18, 0.36),
        "spot": 0.28 + 0.08 * np.sin((hours - 12) * np.pi / 6) + rng.normal(0, 0.03, len(hours)),
    }[shape]
    tariff = {
        "buy_price": buy.clip(min=0.13).repeat(4).round(4).tolist(),
        "sell_price": float(rng.choice([0.0, 0.05, 0.1])),
        "local_fee": float(rng.choice([0.0, 0.02])),
        "fixed_per_month": float(rng.choice([0, 10])),
    }
    if peak:
        tariff |= {"peak_price": rng.uniform(3, 15), "peak_minutes": int(rng.choice([15, 30, 60]))}
    return tariff


def random_devices(rng, name, days, sun, chances=(0.6, 0.5, 0.3, 0.2)):
    """One household's devices by table. `chances` are those of PV, a battery, a car and heat."""
    hour = np.arange(96 * days) % 96 / 4
    shape = 0.25 + 0.5 * np.exp(-((hour - 7.5) ** 2) / 2) + np.exp(-((hour - 19) ** 2) / 5)
    load_kw = shape * rng.uniform(0.6, 1.8) * rng.lognormal(0, 0.5, len(hour))
    has_pv, has_battery, has_car, has_heat = rng.random(4) < chances
    devices = {"load": {"p_kw": load_kw.round(3).tolist()}}
    if has_pv:
        devices["source"] = {"kind": "pv", "p_max_kw": rng.uniform(3, 12), "available": sun}
    if has_battery:
        size = rng.uniform(4, 14)
        devices["storage"] = {
            "capacity_kwh": size,
            "charge_kw": size * rng.uniform(0.3, 0.7),
            "discharge_kw": size * rng.uniform(0.3, 0.7),
            "soc": rng.uniform(0.1, 0.7),
            "charge_efficiency": rng.uniform(0.9, 0.98),
            "discharge_efficiency": rng.uniform(0.9, 0.98),
        }
    if has_car:
        arrival = int(rng.integers(1, 14))
        devices["vehicle"] = {
            "arrival": f"{arrival:02}:00",
            "departure": f"{arrival + int(rng.integers(5, 10)):02}:00",
            "energy_kwh": rng.uniform(4, 14),
            "charge_kw": float(rng.choice([3.7, 11])),
            "charge_efficiency": 0.9,
        }
    if has_heat:
        outdoors = (6 - 5 * np.cos((hour - 3) * np.pi / 12)).round(1).tolist()
        devices["heat_pump"] = {
            "p_max_kw": 3,
            "loss_kw_per_k": rng.uniform(0.12, 0.25),
            "mass_kwh_per_k": rng.uniform(5, 12),
            "outdoor_c": outdoors,
        }
    return {table: {"name": f"{table}-{name}", **own} for table, own in devices.items()}


def random_community(seed, size=6, days=2, peak=False, start="2025-04-07", **options):
    """Households on one tariff and one bus. The grid is cheaper than any retailer."""
    rng = np.random.default_rng(seed)
    hour = np.arange(96 * days) % 96 / 4
    clouds = rng.uniform(0.25, 1, days).repeat(96) * rng.uniform(0.7, 1, len(hour))
    sun = (np.sin((hour - 6) * np.pi / 13).clip(min=0) * (hour > 6) * clouds).round(3).tolist()
    tables = {
        "time": {"start": start, "days": days},
        "grid": {"buy_price": 0.12, "sell_price": 0.06},
        "security": {"enabled": False},
        "tariff": {"retail": random_tariff(rng, days, peak)},
        "household": [],
        **{kind: [] for kind in KINDS},
    }
    for index in range(size):
        devices = random_devices(rng, index, days, sun, **options)
        names = [own["name"] for own in devices.values()]
        tables["household"].append({"name": f"home-{index}", "devices": names, "tariff": "retail"})
        for table, own in devices.items():
            tables[table].append(own)
    return tables
