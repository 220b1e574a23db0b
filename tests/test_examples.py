"""Each example is run as a user runs it, and what it prints is checked by another way."""

import math
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mgcc.runs import MicrogridModel, load_scenario, run
from support.scenarios import load, of, source, tables

EXAMPLES = Path(__file__).parents[1] / "examples"
NO_TREE = {"security.enabled": False}
CENT = 0.00501  # the rounding of what is printed


@pytest.fixture
def example(capfd, tmp_path, monkeypatch):
    """Runs one, and returns the lines that it printed and its variables."""
    monkeypatch.chdir(tmp_path)

    def example(name):
        variables = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return capfd.readouterr().out.splitlines(), variables

    return example


@pytest.fixture(scope="module")
def default_day():
    return run(load_scenario("lv-market", NO_TREE))


@pytest.fixture(scope="module")
def dearer_turbine():
    """The default day with a turbine that really costs what `markup` asks, and what that adds."""
    results = run(load_scenario("lv-market", NO_TREE | {"source.turbine.cost.b": 1.5 * 0.0516}))
    return results, 0.5 * 0.0516 * sum(of(results, "turbine")) / 4


def figures(line):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", line)]


def profit(results, agent):
    return results.bills.set_index("agent").profit[agent]


@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.py")))
def test_every_example_has_a_test(name):
    assert any(test.startswith(f"test_{name}_") for test in globals())


def test_bilateral_market_splits_the_spread_at_noon(example):
    """The grid then sells at 0.099 and buys at half that, and PV and wind cost nothing."""
    lines, variables = example("bilateral_market")
    end = lines.index("seller")
    deals = [line.split() for line in lines[1:end]]
    available_kw = {"pv-homes": 13 * 0.81, "pv-shops": 30 * 0.81, "wind": 15 * 0.494}
    for name, p_kw in available_kw.items():
        kwh, prices = np.transpose([(float(d[3]), float(d[4])) for d in deals if d[1] == name])
        assert kwh.sum() == pytest.approx(p_kw / 4, abs=1e-5)
        assert prices == pytest.approx(0.75 * 0.099)
    assert {deal[4] for deal in deals if deal[1] == "grid"} == {"0.099000"}
    earned, trades = dict(line.split() for line in lines[end + 1 : -1]), variables["trades"]
    wind = trades[trades.seller == "wind"]
    assert float(earned["wind"]) == pytest.approx(wind.energy_kwh @ wind.price, abs=CENT)


@pytest.mark.slow
def test_learning_environment_rewards_the_battery_with_its_profit(example, default_day):
    lines, variables = example("learning_environment")
    results = variables["env"].market.model.results()
    p_kw, prices = np.array(of(results, "battery")), results.intervals.buy_price.to_numpy()
    assert not (p_kw * (prices - prices.mean()) < 0).any()
    earned = (p_kw @ prices - 0.015 * p_kw.clip(min=0).sum()) / 4
    assert earned > 0
    assert figures(lines[0]) == pytest.approx([earned], abs=CENT)
    (cost,) = figures(lines[1])
    assert default_day.summary["total_cost"] < cost < default_day.summary["grid_only_cost"]


@pytest.mark.slow
def test_markup_is_dispatched_like_a_dearer_unit_and_keeps_the_margin(
    example, default_day, dearer_turbine
):
    (truthful, marked_up), _ = example("markup")
    for line, (results, margin) in ((truthful, (default_day, 0)), (marked_up, dearer_turbine)):
        expected = [profit(results, "turbine") + margin, results.summary["total_cost"] - margin]
        assert figures(line) == pytest.approx(expected, abs=CENT)


@pytest.mark.slow
def test_remote_agent_gives_the_cost_of_the_same_markup(example, dearer_turbine):
    lines, _ = example("remote_agent")
    results, margin = dearer_turbine
    assert "turbine answered 96 views" in lines[-2]
    assert figures(lines[-1]) == pytest.approx([results.summary["total_cost"] - margin], abs=CENT)


@pytest.mark.slow
def test_outage_is_a_blackout_unless_it_is_prepared_for(example, default_day):
    (flagged, prevented), _ = example("outage")
    assert flagged.startswith("flag: blackout;")
    assert prevented.startswith("prevent: shed load;")
    (lost_kwh, cost, spent), (less_kwh, lower_cost, for_security) = map(
        figures, (flagged, prevented)
    )
    # A blackout loses all load from 19:30 to 19:45, and the outage lasts eight intervals.
    demand_kwh = default_day.intervals.uncontrolled_kw[78:86].to_numpy() / 4
    assert demand_kwh[0] < lost_kwh < demand_kwh.sum()
    assert less_kwh < lost_kwh - demand_kwh[0] / 2
    assert spent == 0 < for_security
    # Beside the lost load at 10 a kWh, the day costs about what it does without an outage.
    rest = [cost - 10 * lost_kwh, lower_cost - 10 * less_kwh - for_security]
    assert rest == pytest.approx([default_day.summary["total_cost"]] * 2, rel=0.3)


@pytest.mark.slow
def test_own_rule_costs_as_much_as_a_microgrid_of_renewables_alone(example, default_day):
    (usual, own), variables = example("own_rule")
    idle = {f"source.{name}.available": 0 for name in ("turbine", "fuel-cell", "chp", "diesel")}
    idle |= {"storage.battery.charge_kw": 0, "storage.battery.discharge_kw": 0}
    firm = {f"load.{name}.shed": [] for name in ("homes-5", "homes-6", "flats")}
    firm |= {"load.workshop.bids": [], "feeder.v_min_pu": 0.5}
    alone = run(load_scenario("lv-market", NO_TREE | idle | firm))
    assert figures(usual) == pytest.approx([default_day.summary["total_cost"]], abs=CENT)
    # Redispatch follows any rule, and may still call on what this one leaves idle.
    ruled = run(load_scenario("lv-market", NO_TREE | {"market.clearing": variables["rule"]}))
    untouched = ruled.intervals["status"] == "ok"
    costs = [each.intervals["cost"][untouched].tolist() for each in (ruled, alone)]
    assert untouched.sum() > 70
    assert costs[0] == pytest.approx(costs[1])
    assert figures(own) == pytest.approx([ruled.summary["total_cost"]], abs=CENT)


@pytest.mark.slow
def test_pivotal_seller_raises_its_price_only_if_it_is_pivotal(example):
    """Its margins allow 0.11, just under the fuel cell, and 0.2, the last under the backup."""
    lines, _ = example("pivotal_seller")
    hourly = [
        (35, 0.11, 35 * 0.11, 15 * 0.01),
        (35, 0.11, 20 * 0.02 + 15 * 0.11, 15 * 0.01),
        (70, 0.2, 70 * 0.2, 30 * 0.1),
        (70, 0.2, 20 * 0.02 + 20 * 0.115 + 30 * 0.2, 30 * 0.1),
    ]
    assert [line.split()[1] for line in lines[1:]] == ["uniform", "pay-as-bid"] * 2
    for line, (load_kw, price, paid, earned) in zip(lines[1:], hourly, strict=True):
        assert figures(line)[:2] == [load_kw, price]
        # It spends a few of its 96 hours exploring.
        assert figures(line)[2:] == pytest.approx([96 * paid, 96 * earned], rel=0.05)


def test_unit_dynamics_plots_each_model_beside_its_lag(example):
    lines, variables = example("unit_dynamics")
    seconds = {line.split()[0]: figures(line)[1] for line in lines}
    assert list(seconds) == ["diesel", "fuel-cell", "microturbine", "wind"]
    # The diesel is a dead time and a lag, and the fuel cell gains about 1 % a second.
    assert seconds["diesel"] == pytest.approx(0.05 + 0.25 * math.log(0.3 / 0.05), abs=0.05)
    assert seconds["fuel-cell"] == pytest.approx(math.log(0.95 / 0.7) / 0.01, rel=0.1)
    curves = variables["figure"].data
    assert [curve.name for curve in curves] == ["detailed", "lag"] * 4
    for curve in curves:
        assert [curve.y[0], curve.y[-1]] == pytest.approx([0.7, 1], abs=0.02)
    assert "From 70 to 100 % of rated power" in Path("unit_dynamics.html").read_text("utf-8")


def test_plain_client_earns_what_its_markup_should():
    sources = [source("unit", 10, 0.1, policy="remote")]
    remote = {"endpoint": "tcp://127.0.0.1:*", "deadline_s": 30}
    model = MicrogridModel(tables(steps=4, source=sources, load=[load(8)], remote=remote))
    command = [sys.executable, EXAMPLES / "plain_client.py", model.endpoint, "unit"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as client:
        while model.running:
            model.step()
        assert client.stdout.read() == "profit 0.40\n"


def test_voltage_control_curtails_the_far_end_by_curves_alone(example):
    lines, variables = example("voltage_control")
    none, curves, taps, central = (figures(line.partition(":")[2]) for line in lines[::2])
    assert none[0] > 1.11 > central[0] == 1.1 > max(curves[0], taps[0])
    assert (none[1], taps[1], central[1]) == (0, 0, 0)
    assert min(curves[2], taps[2], central[2]) > none[2]
    assert (none[3], curves[3], taps[3], central[3]) == (0, 0, 4, 0)
    # What IEEE 1547 allows the last roof at its voltage, against what the sun offers it.
    results = variables["runs"]["curves"]
    v_pu = results.buses.v_pu[results.buses.bus == "8"]
    over_kw = of(results, "pv-8", "highest_kw") - 12 * np.interp(v_pu, [1.06, 1.1], [1, 0])
    assert lines[3].endswith(f"pv-8 {over_kw.clip(min=0).sum() / 4:.1f}")
    assert "pv-1" not in lines[3]
