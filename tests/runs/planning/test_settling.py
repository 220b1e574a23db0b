"""A plan behind an overloaded transformer settles, so that it is followed for its whole day."""

from itertools import pairwise

import numpy as np

from mgcc.agents.control.planner import Planner
from mgcc.runs import run
from support.scenarios import battery, load, tables


def test_cheap_hours_behind_a_transformer_take_one_plan(monkeypatch):
    """Energy is thirty times dearer behind it than at the infeed, and so are the losses."""
    made, plan = [], Planner._plan
    monkeypatch.setattr(Planner, "_plan", lambda *own: made.append(own) or plan(*own))
    prices = 0.005 + 0.095 * (1 + np.sin((np.arange(24) - 2) * np.pi / 6))
    size = {"capacity_kwh": 150, "charge_kw": 75, "discharge_kw": 75}
    lines = [{"from_bus": "lv", "to_bus": bus, "r_ohm": 0.02, "x_ohm": 0.008} for bus in "abc"]
    transformer = {"rating_kva": 160, "vk_percent": 4, "vkr_percent": 1.5}
    settings = tables(
        steps=96,
        grid={"buy_price": {"values": prices, "step_minutes": 60}},
        feeder={
            "bus": [{"name": "mv", "kv": 20}, *({"name": bus} for bus in ("lv", *"abc"))],
            "transformer": [{"from_bus": "mv", "to_bus": "lv", **transformer}],
            "line": lines,
        },
        storage=[battery(bus, bus=bus, **size) for bus in "abc"],
        load=[load(20, bus="a", power_factor=0.9)],
    )
    summary = run(settings).summary
    assert summary["max_loading"] > 0.999
    assert summary["violation_intervals"] == 0
    assert len(made) == 1


def test_heat_pumps_behind_too_small_a_transformer_keep_to_their_plan(monkeypatch):
    """A kWh that is lost there is worth as much as the heat that a home then goes without."""
    made, plan = [], Planner._plan
    monkeypatch.setattr(Planner, "_plan", lambda *own: made.append(own) or plan(*own))
    buses = ("lv", *"abcd")
    lines = [{"from_bus": a, "to_bus": b, "r_ohm": 0.08, "x_ohm": 0.04} for a, b in pairwise(buses)]
    transformer = {"rating_kva": 25, "vk_percent": 4, "vkr_percent": 1.2}
    building = {"p_max_kw": 5, "outdoor_c": -7, "loss_kw_per_k": 0.25, "mass_kwh_per_k": 12}
    settings = tables(
        steps=24,
        grid={"buy_price": (0.13 + 0.06 * np.sin(np.arange(24) / 2)).tolist()},
        feeder={
            "v_min_pu": 0.85,
            "bus": [{"name": "mv", "kv": 20}, *({"name": bus} for bus in buses)],
            "transformer": [{"from_bus": "mv", "to_bus": "lv", **transformer}],
            "line": lines,
        },
        load=[load(5, bus="b", power_factor=0.95)],
        heat_pump=[{"name": f"hp-{k}", "bus": buses[1 + k % 4]} | building for k in range(8)],
    )
    settings["time"]["step_minutes"] = 60
    summary = run(settings).summary
    assert summary["discomfort_kh"] > 0
    assert summary["violation_intervals"] == 0
    # Only once the homes' warmth has run out does redispatch share the shortage in its own way.
    assert not any(0 < book.terms.interval < 12 for _, book in made)
