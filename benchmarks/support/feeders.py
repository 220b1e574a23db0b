"""Made-up microgrids of any size, for the benchmarks."""

import numpy as np

from mgcc.grid import Feeder, Line


def random_lines(buses, longest_ohm):
    """Start, end, resistance and reactance. Each bus hangs on one of the fifty before it."""
    rng = np.random.default_rng(0)
    starts = [int(rng.integers(max(bus - 50, 0), bus)) for bus in range(1, buses)]
    r_ohm = (rng.uniform(0.2, 1, buses - 1) * longest_ohm).tolist()
    return [
        [start, bus + 1, r, r / 3] for bus, (start, r) in enumerate(zip(starts, r_ohm, strict=True))
    ]


def random_tree(buses):
    feeder, lines = Feeder("0"), random_lines(buses, 0.03)
    for start, end, r_ohm, x_ohm in lines:
        feeder.add_bus(str(end))
        feeder.add_branch(Line(f"line-{end}", str(start), str(end), r_ohm, x_ohm))
    return feeder, lines


def town(agents, buses, days=1):
    """Of ten agents, six are homes that can shed, three are PV and one is a battery or a unit."""
    rng, hours = np.random.default_rng(1), np.arange(24)
    shapes = {
        "homes": 0.6 + 0.4 * np.sin((hours - 12) / 24 * 2 * np.pi),
        "sun": np.sin((hours - 6) / 12 * np.pi).clip(0),
        "price": 0.16 + 0.08 * np.sin((hours - 11) / 24 * 2 * np.pi),
    }
    lines = random_lines(buses, 5e4 / agents / buses**0.5 / 10)
    tables = {
        "time": {"start": "2025-06-02 00:00", "days": days},
        "market": {"look_ahead": "prices"},
        "grid": {"buy_price": {"profile": "price"}, "sell_price": 0.06},
        "profile": {
            name: {"values": values.tolist(), "step_minutes": 60, "repeat": True}
            for name, values in shapes.items()
        },
        "feeder": {
            "bus": [{"name": str(bus), "kv": 10} for bus in range(buses)],
            "line": [
                {"from_bus": str(start), "to_bus": str(end), "r_ohm": r_ohm, "x_ohm": x_ohm}
                for start, end, r_ohm, x_ohm in lines
            ],
        },
        "source": [],
        "storage": [],
        "load": [],
    }
    for index in range(agents):
        size, price = rng.uniform(1, 3), rng.uniform(0.1, 0.3)
        agent = {"name": f"agent-{index}", "bus": str(rng.integers(1, buses))}
        if index % 10 < 6:
            agent["p_kw"] = {"profile": "homes", "scale": size}
            tables["load"].append(agent | {"shed": [{"share": 0.1, "price": price}]})
        elif index % 10 < 9:
            agent |= {"kind": "pv", "p_max_kw": 2 * size, "available": {"profile": "sun"}}
            tables["source"].append(agent)
        elif index % 20 == 9:
            agent |= {"capacity_kwh": 5 * size, "charge_kw": 2 * size, "discharge_kw": 2 * size}
            tables["storage"].append(agent)
        else:
            agent |= {"kind": "microturbine", "p_min_kw": size, "p_max_kw": 4 * size}
            tables["source"].append(agent | {"cost": {"a": 0.001, "b": price, "c": 0.05}})
    return tables
