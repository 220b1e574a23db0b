"""Several tap changers, of which the one nearest to the supply moves first."""

import numpy as np
import pytest

from mgcc.runs import load_scenario, run
from support.scenarios import battery, load, tables
from support.seeds import seeds

KV = {"h": 110, "a": 30, "b": 10, "c": 0.4, "d": 10}
RATING_KVA = {"a": 10_000, "b": 4000, "c": 630, "d": 4000}
# Each pair of letters is a transformer. Its level follows it.
LAYOUTS = {
    "two in series": {"ha": 0, "ab": 1},
    "three in series": {"ha": 0, "ab": 1, "bc": 2},
    "parallel, then one": {"ha": 0, "ha-2": 0, "ab": 1},
    "one, then parallel": {"ha": 0, "ab": 1, "ab-2": 1, "bc": 2},
    "a fork": {"ha": 0, "ab": 1, "ad": 1, "bc": 2},
}
STEPS = 3


def transformer(name, v_min_pu=0.99, v_max_pu=1.01, **changer):
    changer = {
        "v_min_pu": v_min_pu,
        "v_max_pu": v_max_pu,
        "step_percent": 1.5,
        "steps": 8,
    } | changer
    plate = {"rating_kva": RATING_KVA[name[1]], "vk_percent": 6, "vkr_percent": 1}
    return {"name": name, "from_bus": name[0], "to_bus": name[1], "tap_changer": changer, **plate}


def scenario(transformers, loads, v_pu=0.94, steps=1, **others):
    used = {entry[end] for entry in transformers for end in ("from_bus", "to_bus")}
    buses = [{"name": bus, "kv": kv} for bus, kv in KV.items() if bus in used]
    feeder = {"v_pu": v_pu, "bus": buses, "transformer": transformers, "redispatch": False}
    return tables(steps=steps, feeder=feeder, grid={"buy_price": 0.1}, load=loads, **others)


def by_branch(results, column="tap_position"):
    return results.branches.groupby("branch")[column].agg(list).to_dict()


def test_the_second_stays_if_the_first_brings_its_bus_into_the_band():
    transformers = [transformer("ha"), transformer("ab", 0.98, 1.02) | {"rating_kva": 400}]
    results = run(scenario(transformers, [load(100, bus="b", q_kvar=20)]))
    assert by_branch(results) == {"ha": [-4], "ab": [0]}
    assert results.summary["tap_operations"] == 4
    assert results.buses.v_pu.iloc[-1] == pytest.approx(0.99418, abs=5e-6)


def test_the_second_moves_once_the_first_is_at_its_end_stop():
    results = run(scenario([transformer("ab"), transformer("ha", steps=1)], [load(10, bus="b")]))
    assert by_branch(results) == {"ha": [-1], "ab": [-3]}


def test_the_second_moves_though_every_step_of_the_first_jumps_over_its_band():
    """From 1.05 pu, positions -1 and 0 give 1.0660 and 1.05 pu."""
    transformers = [transformer("ha", 1.0505, 1.0655), transformer("ab")]
    results = run(scenario(transformers, [load(0, bus="b")], v_pu=1.05, steps=3))
    assert by_branch(results) == {"ha": [-1] * 3, "ab": [4] * 3}


def test_in_an_island_the_one_nearest_to_the_units_moves_first():
    """Both are fed backwards. Once bus a is within the feeder's band, so is bus h."""
    wide = {"v_min_pu": 0.8, "v_max_pu": 1.2}
    settings = scenario(
        [transformer("ha", **wide), transformer("ab", **wide, position=6)],
        [load(1, bus="b")],
        v_pu=1.0,
        storage=[battery(bus="b", soc=0.9)],
        outage=[{"of": "grid", "start": "2025-06-02 00:00", "duration_h": 1}],
    )
    limits = {"feeder.v_max_pu": 1.05, "security.bus_v_max_pu": 1.15, "island": {}}
    results = run(load_scenario(settings, limits))
    assert results.intervals.supply.tolist() == ["island"]
    assert by_branch(results) == {"ha": [0], "ab": [3]}


def random_case(rng, levels):
    """The transformers are in any order. Those in parallel have the same settings."""
    changers = {}
    for bus in RATING_KVA:
        middle, half = rng.uniform(0.98, 1.03), rng.uniform(0.009, 0.02)
        changers[bus] = {"v_min_pu": middle - half, "v_max_pu": middle + half}
        changers[bus] |= {"steps": int(rng.integers(3, 9)), "side": str(rng.choice(["hv", "lv"]))}
    transformers = [transformer(name, **changers[name[1]]) for name in rng.permutation([*levels])]
    loads = []
    for bus in sorted({name[1] for name in levels}):
        p_kw = rng.uniform(0.01, 0.5, STEPS) * RATING_KVA[bus]
        loads.append(load(p_kw, bus * 2, bus=bus, q_kvar=rng.uniform(-1, 1, STEPS) * p_kw))
    return scenario(transformers, loads, rng.choice([0.93, 1.07]) + rng.normal(0, 0.01), STEPS)


def in_pandapower(pp, feeder, levels):
    net = pp.create_empty_network()
    buses = {bus["name"]: pp.create_bus(net, bus["kv"]) for bus in feeder["bus"]}
    pp.create_ext_grid(net, buses["h"], feeder["v_pu"])
    for entry in feeder["transformer"]:
        high, low, changer = entry["from_bus"], entry["to_bus"], entry["tap_changer"]
        taps = {"side": changer["side"], "min": -changer["steps"], "max": changer["steps"]}
        taps |= {"neutral": 0, "pos": 0, "step_percent": 1.5, "changer_type": "Ratio"}
        index = pp.create_transformer_from_parameters(
            *(net, buses[high], buses[low], entry["rating_kva"] / 1000, KV[high], KV[low]),
            *(entry["vkr_percent"], entry["vk_percent"], 0, 0),
            name=entry["name"],
            **{f"tap_{key}": value for key, value in taps.items()},
        )
        band = changer["v_min_pu"], changer["v_max_pu"]
        pp.control.DiscreteTapControl(net, index, *band, level=levels[entry["name"]])
    for bus in sorted(buses.keys() - {"h"}):
        pp.create_load(net, buses[bus], 0)
    return net


@pytest.mark.parametrize("seed", seeds(1, 10, in_ci=2))
def test_they_agree_with_pandapowers_controllers_with_levels(seed):
    pp = pytest.importorskip("pandapower")
    levels = list(LAYOUTS.values())[-1 - seed % len(LAYOUTS)]
    settings = random_case(np.random.default_rng(seed), levels)
    results, net = run(settings), in_pandapower(pp, settings["feeder"], levels)
    positions = by_branch(results)
    for step, v_pu in enumerate(results.buses.v_pu.to_numpy().reshape(STEPS, -1)):
        net.load["p_mw"] = [entry["p_kw"][step] / 1000 for entry in settings["load"]]
        net.load["q_mvar"] = [entry["q_kvar"][step] / 1000 for entry in settings["load"]]
        before = None
        while before != (before := net.trafo.tap_pos.tolist()):  # it takes each level only once
            pp.runpp(net, run_control=True, numba=False)
        assert [positions[name][step] for name in net.trafo.name] == before
        np.testing.assert_allclose(v_pu, net.res_bus.vm_pu, rtol=0, atol=1e-7)
    assert results.summary["tap_operations"] > 2
