"""Many cars behind one limit. Their number changes how a plan is solved, but not its answer."""

import numpy as np
import pytest

from mgcc.agents.control.plan_maker import PlanMaker
from mgcc.market.planning import model
from mgcc.runs import run
from support import oracle
from support.scenarios import load
from support.seeds import seeds
from support.worked_studies import car, day


def cars(count, seed, limit_kw, **tables):
    """All are there from 20:00 to 06:00. `limit_kw` is for each, and 0.5 of it goes to homes."""
    stays = np.random.default_rng(seed).integers([16, 6, 8], [21, 9, 21], (count, 3)).tolist()
    fleet = [car(f"car-{k}", *stay, charge_efficiency=0.9) for k, stay in enumerate(stays)]
    prices = [0.3] * 12 + [0.14, 0.12, 0.1, 0.09, 0.1, 0.13] + [0.3] * 6
    grid = {"buy_price": prices, "limit_kw": limit_kw * count}
    return day(24, "2025-03-03 12:00", grid=grid, load=[load(count / 2)], vehicle=fleet, **tables)


@pytest.mark.parametrize("count", [30, 31, pytest.param(167, marks=pytest.mark.slow)])
def test_any_number_of_cars_is_charged_at_the_least_cost(count):
    study = cars(count, 0, 2.2)
    summary = run(study).summary
    assert summary["missed_kwh"] == pytest.approx(0, abs=0.01)
    assert summary["total_cost"] == pytest.approx(oracle.optimum(study).cost, rel=0.002)


@pytest.mark.parametrize("seed", seeds(1, 4))
def test_a_generator_is_committed_as_well_for_many_as_for_few(seed, monkeypatch):
    """The connection cannot charge them all, and the unit is too dear to run for longer."""
    diesel = {"name": "diesel", "kind": "diesel", "p_min_kw": 16, "p_max_kw": 50}
    study = cars(40, seed, 1.2, source=[diesel | {"cost": {"b": 0.32, "c": 3}, "start_cost": 1}])
    study["market"] = {"spinning_reserve": 0}  # as the oracle keeps none
    many = run(study).summary
    monkeypatch.setattr(model, "_FEW_STORES", 40)
    assert many["missed_kwh"] == pytest.approx(0, abs=0.01)
    assert many["total_cost"] == pytest.approx(run(study).summary["total_cost"], rel=0.005)
    assert many["total_cost"] == pytest.approx(oracle.optimum(study).cost, rel=0.01)


@pytest.mark.slow
def test_what_is_kept_to_spare_does_not_have_thousands_planned_again(monkeypatch):
    made, make = [], PlanMaker.make
    monkeypatch.setattr(PlanMaker, "make", lambda *given: made.append(1) or make(*given))
    assert run(cars(2000, 0, 2.2)).summary["missed_kwh"] == pytest.approx(0, abs=0.01)
    assert len(made) == 1


def test_a_cable_that_holds_back_many_small_cars_has_its_cost():
    """No car has a hundredth of the load. The limit adds what a thicker cable would save."""
    study = cars(40, 0, 1000)
    study["load"] = [load(2000, bus="0")]
    study["vehicle"] = [each | {"bus": "1"} for each in study["vehicle"]]
    line = {"from_bus": "0", "to_bus": "1", "r_ohm": 0.002, "x_ohm": 0.001}
    held, free = (
        run(
            study | {"feeder": {"bus": [{"name": "0"}, {"name": "1"}], "line": [line | limit]}}
        ).summary
        for limit in ({"max_i_a": 170}, {})
    )
    added = held["total_cost"] - free["total_cost"]
    assert added > 5
    assert held["redispatch_cost"] == pytest.approx(added, rel=0.05)
