"""A plan behind an overloaded transformer settles, so that it is followed for its whole day."""

from itertools import pairwise

import numpy as np
import pytest

from mgcc.agents.control import feeder_check
from mgcc.agents.control.planner import Planner
from mgcc.runs import run
from support.scenarios import battery, load, source, tables


def batteries_behind_a_transformer():
    prices = 0.005 + 0.095 * (1 + np.sin((np.arange(24) - 2) * np.pi / 6))
    size = {"capacity_kwh": 150, "charge_kw": 75, "discharge_kw": 75}
    lines = [{"from_bus": "lv", "to_bus": bus, "r_ohm": 0.02, "x_ohm": 0.008} for bus in "abc"]
    transformer = {"rating_kva": 160, "vk_percent": 4, "vkr_percent": 1.5}
    return tables(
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


def test_cheap_hours_behind_a_transformer_take_one_plan(monkeypatch):
    """Energy is thirty times dearer behind it than at the infeed, and so are the losses."""
    made, plan = [], Planner._plan
    monkeypatch.setattr(Planner, "_plan", lambda *own: made.append(own) or plan(*own))
    summary = run(batteries_behind_a_transformer()).summary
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


@pytest.mark.parametrize(
    "misled",
    [
        lambda plan: plan,
        lambda plan: plan._replace(p_kw=plan.p_kw[::-1] / 2, q_kvar=plan.q_kvar - 20),
        lambda plan: plan._replace(
            q_kvar=plan.q_kvar + np.array([9, -9, 0]), congestion=1e4 * plan.congestion
        ),
    ],
    ids=["as planned", "wrong powers", "wrong prices"],
)
def test_redispatch_finds_the_same_from_the_plan_as_from_the_market(monkeypatch, misled):
    compared, search = [], feeder_check.FeederCheck.redispatch
    foresee = feeder_check._foreseen
    monkeypatch.setattr(
        feeder_check, "_foreseen", lambda *made: (plan := foresee(*made)) and misled(plan)
    )

    def both_ways(check, book, cleared, price, plan):
        alone, guided = (
            search(check, book, cleared, price),
            search(check, book, cleared, price, plan),
        )
        assert guided.within_limits
        for power, error in (("p_kw", 0.3), ("q_kvar", 1.0)):
            wanted = alone.schedule.awards[power]
            assert guided.schedule.awards[power] == pytest.approx(wanted, abs=error)
        compared.append(foresee(plan, book.terms.interval) is not None)
        return alone

    monkeypatch.setattr(feeder_check.FeederCheck, "redispatch", both_ways)
    run(batteries_behind_a_transformer())
    assert sum(compared) > 10


def test_a_source_that_asks_a_new_price_each_time_does_not_renew_the_plan_each_hour(monkeypatch):
    made, plan = [], Planner._plan
    monkeypatch.setattr(Planner, "_plan", lambda *given: made.append(1) or plan(*given))
    settings = batteries_behind_a_transformer()
    settings["source"] = [source("unit", 5, 0.001, bus="b", policy="zero-intelligence")]
    assert run(settings).summary["violation_intervals"] == 0
    assert 2 < len(made) < 10
