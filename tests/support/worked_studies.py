"""The parts of small studies in hourly steps, whose right answers can be worked out on paper."""

RETAIL = {"buy_price": 0.3, "sell_price": 0.08}


def day(hours=24, start="2025-06-02 00:00", **tables):
    """A scenario with a grid and a tariff `retail`, which `tables` may replace."""
    return {
        "time": {"start": start, "steps": hours, "step_minutes": 60},
        "security": {"enabled": False},
        "grid": {"buy_price": 0.11, "sell_price": 0.07},
        "tariff": {"retail": RETAIL} if "household" in tables else {},
        **tables,
    }


def during(first, stop, value, otherwise=0, hours=24):
    """A series that has the value from one hour of each day to another."""
    return [value if first <= hour % 24 < stop else otherwise for hour in range(hours)]


def homes(**devices):
    return [{"name": name, "devices": names, "tariff": "retail"} for name, names in devices.items()]


def pv(size_kw, first, stop, hours=24, **others):
    available = during(first, stop, 1, hours=hours)
    return {"name": "pv", "kind": "pv", "p_max_kw": size_kw, "available": available, **others}


def car(name, comes, goes, energy_kwh, **others):
    stay = {"arrival": f"{comes:02}:00", "departure": f"{goes:02}:00", "energy_kwh": energy_kwh}
    return {"name": name, **stay, "charge_kw": 11, "charge_efficiency": 1, **others}
