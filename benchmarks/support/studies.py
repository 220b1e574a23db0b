"""Made-up studies in which stores share a limit, as tables that `load_scenario` takes."""

import numpy as np

CABLES, BUSES_PER_CABLE = 4, 5
NO_SECURITY = {"security": {"enabled": False}}
WINTER_PRICES = np.interp(
    np.arange(24), [0, 3, 7, 9, 15, 20, 23], [0.09, 0.07, 0.14, 0.1, 0.1, 0.2, 0.1]
).tolist()


def hourly(prices):
    return {"grid.buy_price": {"values": list(prices), "step_minutes": 60}, "grid.sell_price": None}


def spot_prices():
    """For a week, with two dear spells a day."""
    hour = np.arange(24 * 7)
    shape = (1 + np.sin((hour - 2) * np.pi / 6)) / 2
    return hourly(0.005 + 0.195 * shape * np.random.default_rng(0).uniform(0.6, 1, len(hour)))


def cheap_middays():
    """That week, in which batteries now all charge at noon, and all discharge in the evening."""
    hour, rng = np.arange(24 * 7) % 24, np.random.default_rng(0)
    prices = np.where((hour >= 17) & (hour < 22), 0.2, spot_prices()["grid.buy_price"]["values"])
    return hourly(np.where((hour >= 10) & (hour < 16), rng.uniform(0.005, 0.04, len(hour)), prices))


def cars(count):
    """A day from noon behind one connection, which the cheap hours alone cannot charge them by."""
    rng = np.random.default_rng(0)
    prices = [0.3] * 12 + [0.14, 0.12, 0.1, 0.09, 0.1, 0.13] + [0.3] * 6
    stays = rng.integers((16, 6, 8), (21, 9, 21), (count, 3)).tolist()
    return NO_SECURITY | {
        "time": {"start": "2025-03-03 12:00", "days": 1},
        "grid": {"buy_price": {"values": prices, "step_minutes": 60}, "limit_kw": 2.2 * count},
        "load": [{"name": "homes", "p_kw": 0.5 * count}],
        "vehicle": [
            {"name": f"car-{index}", "arrival": f"{arrival}:00", "departure": f"0{departure}:00"}
            | {"energy_kwh": energy_kwh, "charge_kw": 11}
            for index, (arrival, departure, energy_kwh) in enumerate(stays)
        ],
    }


def heat_pumps(rating_kva):
    """A frosty day of 40 heat pumps. They keep their homes warm with 145 kVA, and not with 125."""
    buses = [f"b{k}" for k in range(20)]
    evening = 15 + 15 * np.exp(-((np.arange(24) - 19) ** 2) / 6)
    transformer = {"from_bus": "mv", "to_bus": "lv", "vk_percent": 4, "vkr_percent": 1.2}
    building = {"p_max_kw": 5, "outdoor_c": -7, "loss_kw_per_k": 0.25, "mass_kwh_per_k": 12}
    return NO_SECURITY | {
        "time": {"start": "2025-01-14", "days": 1, "step_minutes": 60},
        "grid": {"buy_price": WINTER_PRICES},
        "feeder": {
            "v_min_pu": 0.9,
            "bus": [{"name": "mv", "kv": 20}, *({"name": name} for name in ("lv", *buses))],
            "transformer": [transformer | {"rating_kva": rating_kva}],
            "line": _cable(["lv", *buses[:-1]], buses, 0.004),
        },
        "load": [{"name": "homes", "bus": "b10", "power_factor": 0.95, "p_kw": evening.tolist()}],
        "heat_pump": [{"name": f"hp-{k}", "bus": buses[k % 20]} | building for k in range(40)],
    }


def community(households, days, shares=(0.6, 0.4, 0.25, 0.15), peak_price=0.0, limit_kva=None):
    """Homes on four cables at a spot price, from New Year.

    `shares` of them have PV, a battery, a car and a heat pump. `limit_kva` is for each home.
    """
    rng = np.random.default_rng(0)
    buses = [f"{cable}-{k}" for cable in range(CABLES) for k in range(BUSES_PER_CABLE)]
    feeds = [buses[k - 1] if k % BUSES_PER_CABLE else "lv" for k in range(len(buses))]
    tables = NO_SECURITY | {
        "time": {"start": "2025-01-01", "days": days},
        "profile": _profiles(rng, days),
        "grid": {"buy_price": {"profile": "spot"}},
        "feeder": {
            "bus": [{"name": name} for name in ("lv", *buses)],
            "line": _cable(feeds, buses, 0.8 / households),
        },
        "tariff": {"retail": {"buy_price": {"profile": "spot", "add": 0.2}, "sell_price": 0.08}},
        **{table: [] for table in ("household", "load", "source", "storage", "vehicle")},
        "heat_pump": [],
    }
    if peak_price:
        tables["tariff"]["retail"]["peak_price"] = peak_price
    if limit_kva:
        transformer = {"from_bus": "mv", "to_bus": "lv", "vk_percent": 4, "vkr_percent": 1.2}
        tables["feeder"]["bus"].insert(0, {"name": "mv", "kv": 20})
        tables["feeder"]["transformer"] = [transformer | {"rating_kva": limit_kva * households}]
    for index in range(households):
        size = rng.uniform(5, 12)
        options = {
            "source": {"kind": "pv", "p_max_kw": size, "available": {"profile": "sun"}},
            "storage": {"capacity_kwh": size, "charge_kw": size / 2, "discharge_kw": size / 2},
            "vehicle": {"arrival": "18:00", "departure": "07:00"}
            | {"energy_kwh": size, "charge_kw": 7.4},
            "heat_pump": {"p_max_kw": 4, "loss_kw_per_k": 0.18, "mass_kwh_per_k": size}
            | {"outdoor_c": {"profile": "outdoors"}},
        }
        devices = {"load": {"p_kw": {"profile": f"home-{index % 20}", "scale": size / 8}}}
        has = rng.random(4) < shares
        devices |= {
            table: keys for (table, keys), on in zip(options.items(), has, strict=True) if on
        }
        for table, keys in devices.items():
            tables[table].append({"name": f"{table}-{index}", "bus": buses[index % 20], **keys})
        names = [f"{table}-{index}" for table in devices]
        tables["household"].append({"name": f"home-{index}", "devices": names, "tariff": "retail"})
    return tables


def _cable(starts, ends, r_ohm):
    return [
        {"from_bus": start, "to_bus": end, "r_ohm": r_ohm, "x_ohm": r_ohm / 2}
        for start, end in zip(starts, ends, strict=True)
    ]


def _profiles(rng, days):
    step = np.arange(96 * days)
    hour, summer = step % 96 / 4, -np.cos(2 * np.pi * (step / 96 + 10) / 365)
    clouds = rng.uniform(0.2, 1, days).repeat(96)
    sun = np.cos((hour - 12.5) * np.pi / (12 + 4 * summer)).clip(min=0) * (abs(hour - 12.5) < 9)
    home = 0.2 + 0.4 * np.exp(-((hour - 7.5) ** 2) / 2) + 0.7 * np.exp(-((hour - 19) ** 2) / 5)
    spot = 0.1 + 0.04 * np.sin((hour - 4) * np.pi / 6) + rng.normal(0, 0.015, len(step))
    series = {
        "sun": sun * clouds * (0.6 + 0.25 * summer),
        "outdoors": 10 + 9 * summer - 4 * np.cos((hour - 3) * np.pi / 12),
        "spot": spot[::4].repeat(4),
        **{f"home-{k}": home * rng.lognormal(0, 0.5, len(step)) for k in range(20)},
    }
    return {name: values.tolist() for name, values in series.items()}
