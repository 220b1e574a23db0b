"""The oracle itself, against closed forms, optima worked out apart from it, and pandapower."""

import math

import numpy as np
import pytest

from support import oracle
from support.seeds import in_tiers
from support.studies import FAMILIES, study
from support.verdicts import check_prices, interval_gap, run_study, verdict

HOME = [4, 3.5, 3, 3, 3, 4, 7, 9, 7, 5, 5, 6, 7, 6, 5, 5, 7, 11, 15, 17, 15, 11, 8, 5]
TARIFF = [16, 15, 14, 14, 15, 17, 24, 30, 28, 22, 18, 15, 13, 12, 14, 18, 24, 33, 40, 42, 35, 27]
TARIFF += [22, 18]
BATTERY = {"name": "battery", "capacity_kwh": 60, "charge_kw": 30, "discharge_kw": 30}


def daily(values, scale=1):
    return {"values": values, "step_minutes": 60, "repeat": True, "scale": scale}


def scenario(hours, step_minutes=60, start="00:00", **tables):
    steps = hours * 60 // step_minutes
    time = {"start": f"2025-06-02 {start}", "steps": steps, "step_minutes": step_minutes}
    return {"time": time, "security": {"enabled": False}, **tables}


def cable(r_ohm, x_ohm=0, **line):
    line |= {"from_bus": "a", "to_bus": "b", "r_ohm": r_ohm, "x_ohm": x_ohm}
    return {"bus": [{"name": "a"}, {"name": "b"}], "line": [line]}


def test_a_battery_carries_the_evening_behind_a_connection_limit():
    tables = {"load": [{"name": "home", "p_kw": daily(HOME)}], "storage": [BATTERY]}
    grid = {"buy_price": daily(TARIFF, 0.01), "limit_kw": 9}
    best = oracle.optimum(scenario(72, 15, grid=grid, **tables), {"battery": 0})
    assert best.cost == pytest.approx(89.17, abs=0.005)
    assert best.loses_nothing


def test_a_full_battery_burns_no_energy_at_a_negative_price():
    tables = {"grid": {"buy_price": [-0.5, -0.5]}, "storage": [BATTERY | {"soc": 1}]}
    best = oracle.optimum(scenario(2, **tables))
    assert best.p_kw["battery"] == pytest.approx([30 * 0.95**2, -30])


def test_a_start_is_paid_once_and_a_square_cost_meets_the_price():
    unit = {"name": "unit", "p_max_kw": 24, "cost": {"a": 0.005, "b": 0.2, "c": 0.1}}
    case = scenario(6, grid={"buy_price": 0.3}, source=[unit | {"start_cost": 1}])
    best = oracle.optimum(case, thorough=True)
    assert best.p_kw["unit"] == pytest.approx(10)
    assert best.cost == pytest.approx(1 + 6 * (0.5 + 2 + 0.1 - 3))


def test_a_diesel_runs_once_and_a_battery_carries_the_rest():
    diesel = {"name": "diesel", "p_min_kw": 2, "p_max_kw": 30, "cost": {"b": 0.3, "c": 2}}
    tables = {"load": [{"name": "home", "p_kw": 5}], "source": [diesel], "storage": [BATTERY]}
    best = oracle.optimum(scenario(4, **tables), thorough=True)
    assert best.on["diesel"].sum() == 1
    assert best.cost == pytest.approx(2 + 0.3 * (5 + 15 / 0.95**2))


def test_stays_that_the_run_cuts_take_their_share_by_time():
    car = {"name": "car", "arrival": "18:30", "departure": "06:20", "energy_kwh": 22}
    tables = {"grid": {"buy_price": 0.3}, "vehicle": [car | {"charge_kw": 11}]}
    charged_kwh = -0.9 * oracle.optimum(scenario(24, **tables)).p_kw["car"]
    assert [part.sum() for part in np.split(charged_kwh, [6, 19])] == pytest.approx([12, 0, 10])


def test_what_cannot_be_served_is_missed_before_firm_load_is_lost():
    car = {"name": "car", "arrival": "00:00", "departure": "02:00", "energy_kwh": 18}
    tables = {"vehicle": [car | {"charge_kw": 11}], "load": [{"name": "home", "p_kw": [4, 12]}]}
    best = oracle.optimum(scenario(2, grid={"buy_price": 0.3, "limit_kw": 10}, **tables))
    assert (best.lost_kwh, best.missed_kwh) == pytest.approx((2, 18 - 6 * 0.9))
    assert not best.loses_nothing


def test_a_building_cools_freely_and_is_then_held_at_the_foot_of_its_band():
    pump = {"name": "pump", "count": 2, "p_max_kw": 4, "outdoor_c": 2, "gains_kw": 0.5}
    pump |= {"loss_kw_per_k": 0.25, "mass_kwh_per_k": 8}
    best = oracle.optimum(scenario(4, grid={"buy_price": 0.3}, heat_pump=[pump]), {"pump": 20})
    assert best.level["pump"][0] == pytest.approx(4 + 17 * math.exp(-0.25 / 8))
    assert best.p_kw["pump"][-1] == pytest.approx(-2 * (0.25 * 18 - 0.5) / 3.2)


def test_vehicles_share_a_transformer():
    feeder = cable(0.01, 0.004)
    feeder["bus"].insert(0, {"name": "mv", "kv": 20})
    feeder["transformer"] = [
        {"from_bus": "mv", "to_bus": "a", "rating_kva": 100, "vk_percent": 4, "vkr_percent": 1.2}
    ]
    cars = {"name": "cars", "bus": "b", "count": 20, "arrival": "18:00", "departure": "07:00"}
    tables = {
        "grid": {"buy_price": daily(TARIFF, 0.01)},
        "load": [{"name": "home", "bus": "b", "p_kw": daily(HOME, 4)}],
        "vehicle": [cars | {"energy_kwh": 25, "charge_kw": 11}],
    }
    best = oracle.optimum(scenario(24, 15, "12:00", feeder=feeder, **tables))
    assert best.cost == pytest.approx(274.53, abs=0.005)
    assert best.loss_kwh == pytest.approx(17.2, abs=0.05)
    assert best.loses_nothing
    assert best.relaxation_tight


def test_a_surplus_is_curtailed_and_not_burnt_in_an_invented_current():
    pv = {"name": "pv", "bus": "b", "kind": "pv", "p_max_kw": 200, "q_max_kvar": 0}
    tables = {"grid": {"buy_price": 0.1}, "source": [pv], "feeder": cable(0.1, 0.1)}
    best = oracle.optimum(scenario(1, **tables))
    # The lower root of |v - z p / v| = 1 at v = 1.05.
    r, v = 0.1 / 160, 1.05
    assert best.p_kw["pv"] == pytest.approx(
        min(np.roots([2 * (r / v) ** 2, -2 * r, v**2 - 1])), rel=1e-4
    )
    assert not best.relaxation_tight


def test_a_limit_that_firm_load_breaks_is_reported():
    tables = {"grid": {"buy_price": 0.3}, "load": [{"name": "home", "bus": "b", "p_kw": [60, 80]}]}
    best = oracle.optimum(scenario(2, feeder=cable(0.01, max_i_a=100), **tables))
    assert (best.violation_intervals, best.lost_kwh) == (1, pytest.approx(0, abs=1e-6))


def test_marginal_costs_part_at_a_limit_and_count_losses():
    unit = {"name": "unit", "p_max_kw": 20, "cost": {"b": 0.5}}
    tables = {"load": [{"name": "home", "bus": "b", "p_kw": 50}]}
    limited = scenario(1, grid={"buy_price": 0.3, "limit_kw": 50}, source=[unit], **tables)
    assert oracle.optimum(limited).marginal_costs(0) == pytest.approx((0.3, 0.5))

    best = oracle.optimum(scenario(1, grid={"buy_price": 0.3}, feeder=cable(0.1), **tables))
    price = 0.3 / math.sqrt(1 - 4 * 50 * 0.1 / 160)
    assert best.marginal_costs(0, "b") == pytest.approx((price, price), rel=1e-3)
    assert best.shadow_price["b"] == pytest.approx(price, rel=1e-4)


@pytest.mark.parametrize(("no_load_cost", "runs"), [(0.1, True), (5, False)])
def test_one_interval_commits_a_unit_only_if_the_losses_that_it_saves_pay(no_load_cost, runs):
    unit = {"name": "unit", "bus": "b", "p_min_kw": 5, "p_max_kw": 60}
    tables = {
        "load": [{"name": "home", "bus": "b", "p_kw": [0, 40]}],
        "source": [unit | {"cost": {"b": 0.3, "c": no_load_cost}}],
        "storage": [BATTERY | {"bus": "b"}],
    }
    case = scenario(2, grid={"buy_price": 0.3}, feeder=cable(0.1), **tables)
    best = oracle.interval_optimum(case, 1, {"battery": -10})
    imported_kw = 800 * (1 - math.sqrt(1 - 4 * 50 / 1600))
    assert best.on["unit"][0] == runs
    assert best.cost == pytest.approx(15.1 if runs else 0.3 * imported_kw, rel=1e-5)


def test_a_key_that_is_not_modelled_is_refused():
    with pytest.raises(NotImplementedError, match="ramp_kw_per_h"):
        oracle.optimum(scenario(1, source=[{"name": "unit", "p_max_kw": 1, "ramp_kw_per_h": 2}]))


def pandapower_net(pp, feeder):
    net = pp.create_empty_network()
    bus = {b["name"]: pp.create_bus(net, b.get("kv", 0.4), b["name"]) for b in feeder["bus"]}
    pp.create_ext_grid(net, bus["mv"])
    for line in feeder["line"]:
        ends, max_ka = (bus[line["from_bus"]], bus[line["to_bus"]]), line.get("max_i_a", 1e12) / 1e3
        pp.create_line_from_parameters(net, *ends, 1, line["r_ohm"], line["x_ohm"], 0, max_ka)
    (unit,) = feeder["transformer"]
    plate = unit["rating_kva"] / 1000, 20, 0.4, unit["vkr_percent"], unit["vk_percent"], 0, 0
    pp.create_transformer_from_parameters(net, bus["mv"], bus["busbar"], *plate)
    return net, bus


@pytest.mark.parametrize(
    ("family", "seed"),
    in_tiers(
        [("thermal", 2), ("voltage", 2)]
        + [
            (family, seed)
            for seed in range(3, 9)
            for family in ("thermal", "voltage", "power-flow")
        ],
        2,
        in_ci=8,
    ),
)
def test_pandapower_confirms_the_flows_at_the_limits(family, seed):
    pp = pytest.importorskip("pandapower")
    case = study(family, seed)
    best, (net, bus) = oracle.optimum(case), pandapower_net(pp, case["feeder"])
    tables = ("load", "source", "storage", "vehicle", "heat_pump")
    devices = [device for table in tables for device in case.get(table, [])]
    pp.create_sgens(net, [bus[device["bus"]] for device in devices], 0)
    p_kw = np.array([best.p_kw[device["name"]] for device in devices])
    q_kvar = np.array(
        [
            best.q_kvar.get(device["name"], kw * math.tan(math.acos(device.get("power_factor", 1))))
            for device, kw in zip(devices, p_kw, strict=True)
        ]
    )
    v_pu = np.array([best.v_pu[name] for name in bus])
    loading = np.array(list(best.loading.values())).max(axis=0)
    for now in {v_pu.min(axis=0).argmin(), v_pu.max(axis=0).argmax(), loading.argmax()}:
        net.sgen["p_mw"], net.sgen["q_mvar"] = p_kw[:, now] / 1000, q_kvar[:, now] / 1000
        pp.runpp(net, numba=False)
        percent = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
        assert net.res_bus.vm_pu.to_numpy() == pytest.approx(v_pu[:, now], abs=1e-5)
        assert percent / 100 == pytest.approx(loading[now], abs=1e-4)
        assert 1000 * net.res_ext_grid.p_mw[0] == pytest.approx(best.p_kw["grid"][now], abs=0.01)


@pytest.mark.parametrize(
    "family", in_tiers([name for name in FAMILIES if "commitment" not in name], 1)
)
def test_each_family_gives_a_study_that_the_optimum_serves(family):
    assert oracle.optimum(study(family, 0)).loses_nothing


def test_a_right_run_passes_and_a_wrong_price_does_not():
    unit = {"name": "unit", "p_max_kw": 20, "cost": {"b": 0.25}}
    tables = {"load": [{"name": "home", "p_kw": 10}], "source": [unit]}
    case = scenario(2, grid={"buy_price": [0.2, 0.3], "sell_price": 0.1}, **tables)
    found = verdict(case, "exact")
    assert (found.gap, found.failures) == (pytest.approx(0, abs=1e-9), {})
    assert interval_gap(case, found.results) == pytest.approx(0, abs=1e-9)
    assert not check_prices(case, found.results).wrong

    without_unit = run_study(case | {"source": []})
    (wrong,) = check_prices(case, without_unit).wrong
    assert (wrong.interval, wrong.price, wrong.more) == pytest.approx((1, 0.3, 0.25))
