import json

import numpy as np
import pytest

from mgcc.runs import InputError, load_feeder, load_scenario, run
from support.scenarios import load, tables
from support.seeds import seeds

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")


def assert_agrees(case, net):
    pp.runpp(net, tolerance_mva=1e-10, numba=False)
    flow = case.solve()
    assert flow.v_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-8, nan_ok=True)
    given = (net.res_ext_grid, net.res_gen, net.res_sgen)
    taken = (net.res_load, net.res_motor, net.res_storage, net.res_asymmetric_load)
    loss_mw = sum(table.p_mw.sum() for table in given) - sum(table.p_mw.sum() for table in taken)
    assert flow.loss_kw == pytest.approx(1000 * loss_mw, abs=1e-4)
    loading = max(
        table.loading_percent.max() for table in (net.res_line, net.res_trafo) if len(table)
    )
    assert 100 * flow.max_loading == pytest.approx(loading, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "create_cigre_network_lv",
        "create_cigre_network_mv",
        "create_kerber_landnetz_freileitung_1",
        "create_kerber_dorfnetz",
        "case14",
    ],
)
def test_published_networks_as_objects_and_as_files(name, tmp_path):
    net = getattr(networks, name)()
    pp.to_json(net, str(tmp_path / "net.json"))
    assert_agrees(load_feeder(net), net)
    assert_agrees(load_feeder(tmp_path / "net.json"), net)


def everything(seed):
    """Each feature at random, on two substations whose LV networks are meshed with each other."""
    rng = np.random.default_rng(seed)

    def mostly():
        return bool(rng.random() < 0.85)

    net = pp.create_empty_network(f_hz=rng.choice([50, 60]), sn_mva=3)
    mv, lv = pp.create_buses(net, 2, 20.0), pp.create_buses(net, 10, 0.4)
    net.bus.loc[lv[-1], "in_service"] = mostly()
    for bus, low in zip(mv, lv, strict=False):
        pp.create_ext_grid(net, bus, rng.uniform(1, 1.02), rng.uniform(0, 1))
        taps = {
            "tap_side": rng.choice(["hv", "lv"]),
            "tap_neutral": 0,
            "tap_pos": rng.integers(-1, 2),
        }
        taps |= {"tap_step_percent": 1.5, "tap_step_degree": rng.choice([0, 30])}
        pp.create_transformer_from_parameters(
            net, bus, low, 0.25, 20.5, 0.41, 1.2, 4, 0.8, 0.9, 150, **taps,
            tap_changer_type="Ratio", parallel=rng.integers(1, 3), df=0.9,
        )  # fmt: skip
    pp.create_switch(net, mv[1], 1, "t", closed=mostly())
    pairs = [(lv[rng.integers(i)], lv[i]) for i in range(2, 10)] + [(lv[0], lv[1]), (lv[3], lv[6])]
    for one, other in pairs:
        line = pp.create_line_from_parameters(
            net, one, other, rng.uniform(0.05, 0.3), 0.2, 0.08, 9000, 0.27,
            g_us_per_km=50, parallel=rng.integers(1, 3), in_service=mostly() or mostly(),
        )  # fmt: skip
        pp.create_switch(net, rng.choice([one, other]), line, "l", closed=mostly())
    pp.create_switch(net, lv[4], lv[5], "b", closed=mostly(), z_ohm=rng.choice([0, 0.01]))
    pp.create_impedance(net, lv[2], lv[7], 0.1, 0.05, 0.2, in_service=mostly())
    pp.create_shunt(net, lv[3], -0.01, 0.0001, vn_kv=0.42, step=2, max_step=2)
    pp.create_gen(net, lv[1], 0.02, 1.0, scaling=0.5, in_service=mostly())
    pp.create_storage(net, lv[6], 0.01, 0.04)
    pp.create_motor(net, lv[7], 0.01, 0.85, 90, 70)
    pp.create_asymmetric_load(net, lv[8], 0.004, 0.001, scaling=2)
    for bus in lv[2:]:
        pp.create_load(net, bus, 0.02, 0.005, scaling=rng.random(), in_service=mostly())
        pp.create_sgen(net, bus, 0.01, -0.001, scaling=rng.random(), in_service=mostly())
    return net


@pytest.mark.parametrize("seed", seeds(1, 12, in_ci=6))
def test_every_feature_at_once(seed):
    net = everything(seed)
    assert_agrees(load_feeder(net), net)


def test_loads_that_depend_on_voltage():
    net = networks.four_loads_with_branches_out()
    net.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = (30.0, 50.0, 100.0)
    assert_agrees(load_feeder(net), net)


def test_a_file_of_version_one_has_other_units_and_signs(tmp_path):
    def table(**columns):
        return {name: {str(i): v for i, v in enumerate(values)} for name, values in columns.items()}

    plate = {"sn_kva": [250], "vn_hv_kv": [20], "vn_lv_kv": [0.4], "vsc_percent": [4]}
    taps = {"tp_side": ["hv"], "tp_mid": [0], "tp_pos": [-2], "tp_st_percent": [2.5]}
    old = {
        "bus": table(vn_kv=[20, 0.4], name=[None, None]),
        "ext_grid": table(bus=[0], vm_pu=[1.0]),
        "trafo": table(hv_bus=[0], lv_bus=[1], vscr_percent=[1], pfe_kw=[0.5], **plate, **taps),
        "load": table(bus=[1], p_kw=[100], q_kvar=[30]),
        "sgen": table(bus=[1], p_kw=[-40], q_kvar=[0]),
    }
    (tmp_path / "old.json").write_text(json.dumps(old))
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [20, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(net, 0, 1, 0.25, 19, 0.4, 1, 4, 0.5, 0)
    pp.create_load(net, 1, 0.06, 0.03)
    pp.runpp(net, numba=False)
    flow = load_feeder(tmp_path / "old.json").solve()
    assert flow.v_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-8)


def test_what_cannot_be_modelled_is_refused_by_name_unless_it_is_off():
    net = everything(0)
    pp.create_dcline(net, 3, 4, 0.01, 1, 0, 1, 1, name="the link")
    with pytest.raises(InputError, match="dcline 'the link' cannot be modelled"):
        load_feeder(net)
    net.dcline["in_service"] = False
    net.line.loc[2, "r_ohm_per_km"] = np.nan
    with pytest.raises(InputError, match="line 2: it has no value for 'r_ohm_per_km'"):
        load_feeder(net)


@pytest.mark.parametrize("seed", seeds(1, 4, in_ci=2))
def test_a_net_in_a_scenario_runs_is_kept_and_exports_again(seed, tmp_path):
    feeder = {"file": everything(seed), "v_min_pu": 0.5}
    scenario = tables(feeder=feeder, load=[load(30, bus=4, q_kvar=-9)], grid={"buy_price": 0.1})
    results = run(load_scenario(scenario))
    results.save(tmp_path)
    assert run(tmp_path / "resolved.toml").buses.equals(results.buses)
    net = results.to_pandapower(0)
    pp.runpp(net, tolerance_mva=1e-10, numba=False)
    assert results.buses.v_pu.tolist() == pytest.approx(
        net.res_bus.vm_pu.tolist(), abs=1e-8, nan_ok=True
    )
    assert results.intervals.grid_kw[0] == pytest.approx(
        1000 * net.res_ext_grid.p_mw.sum(), abs=1e-4
    )
