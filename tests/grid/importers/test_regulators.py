"""Other tools' tap controllers become tap changers when that is asked for, and only then."""

import json

import numpy as np
import pytest

from mgcc.runs import InputError, load_feeder, load_results, load_scenario
from support.random_nets import pgm_model
from support.seeds import in_tiers, seeds
from support.terminal import mgcc


def regulated_net(seed):
    """Two substations behind a third, whose taps have any side, sign, neutral and range."""
    pp, rng = pytest.importorskip("pandapower"), np.random.default_rng(seed)
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110, 20, 0.4, 0.4])
    pp.create_ext_grid(net, 0, rng.uniform(0.95, 1.05))
    for high, low, mva in ((0, 1, 1.0), (1, 2, 0.4), (1, 3, 0.4)):
        neutral, kv = int(rng.choice([0, 7])), net.bus.vn_kv
        pp.create_transformer_from_parameters(
            net, high, low, mva, kv[high], kv[low], 1.5, 6, 0.8, 0.4,
            tap_side=rng.choice(["hv", "lv"]), tap_neutral=neutral, tap_changer_type="Ratio",
            tap_pos=neutral + rng.integers(-2, 3), tap_step_percent=rng.choice([1.25, -1.0]),
            tap_min=neutral - rng.integers(2, 7), tap_max=neutral + rng.integers(2, 7),
        )  # fmt: skip
        pp.create_load(net, low, rng.uniform(-0.3, 0.3), 0.1)
    pp.control.DiscreteTapControl(net, 0, 1.0, 1.02)
    pp.control.DiscreteTapControl.from_tap_step_percent(net, [1, 2], 0.99, level=1)
    return pp, net


@pytest.mark.parametrize("seed", seeds(1, 30, in_ci=3))
def test_pandapowers_controllers(seed, tmp_path, caplog):
    pp, net = regulated_net(seed)
    pp.to_json(net, path := str(tmp_path / "net.json"))
    cases = [load_feeder(own, tap_changers=True) for own in (net, path)]
    assert not caplog.text
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(load_feeder(path).solve().v_pu, net.res_bus.vm_pu, atol=1e-8)
    assert "--tap-changers" in caplog.text
    pp.runpp(net, run_control=True, numba=False)
    for case in cases:
        np.testing.assert_allclose(case.solve().v_pu, net.res_bus.vm_pu, atol=1e-8)


@pytest.mark.slow
def test_every_way_to_ask(tmp_path):
    pp, net = regulated_net(0)
    pp.to_json(net, path := str(tmp_path / "net.json"))
    for file in (path, net):
        scenario = {"time": {"start": "2025-06-02", "steps": 1}, "feeder": {"file": file}}
        assert not load_scenario(scenario).feeder.taps
        scenario["feeder"]["tap_changers"] = True
        assert len(load_scenario(scenario).feeder.taps) == 3
    pp.runpp(net, run_control=True, numba=False)
    facts = json.loads(mgcc("flow", path, "--tap-changers", "--json").stdout)
    assert list(facts["v_pu"].values()) == pytest.approx(net.res_bus.vm_pu)
    moved = (net.trafo.tap_pos - net.trafo.tap_neutral) * np.sign(net.trafo.tap_step_percent)
    assert list(facts["tap_positions"].values()) == moved.tolist()
    assert mgcc("init", "--from", path, "--tap-changers", tmp_path / "new").exit_code == 0
    options = ("--set=time.steps=1", "--set=security.enabled=false", "--out", tmp_path / "out")
    assert mgcc("run", tmp_path / "new", *options).exit_code == 0
    assert load_results(tmp_path / "out").buses.v_pu.tolist() == pytest.approx(net.res_bus.vm_pu)


@pytest.mark.slow
def test_a_continuous_controller_steps_to_within_half_a_step(caplog):
    pp, net = regulated_net(1)
    net.controller = net.controller[:0]
    pp.control.ContinuousTapControl(net, 0, 1.01, check_tap_bounds=False)
    pp.runpp(net, run_control=True, numba=False)
    assert net.trafo.tap_pos[0] % 1
    assert load_feeder(net, tap_changers=True).solve().v_pu[1] == pytest.approx(1.01, abs=0.0073)
    assert "it is taken to step" in caplog.text


@pytest.mark.parametrize(
    ("column", "value", "reason"),
    in_tiers(
        [
            ("tap_step_percent", 2.5, "narrower than one tap step"),
            ("tap_step_degree", 30, "shifts the phase"),
            ("tap_changer_type", None, "its tap has no effect"),
            ("tap_max", np.nan, "no value for 'tap_max'"),
        ],
        1,
    ),
)
def test_a_controller_that_cannot_work_is_refused_only_when_asked_for(column, value, reason):
    _, net = regulated_net(0)
    net.trafo.loc[0, column] = value
    assert load_feeder(net).solve().converged
    with pytest.raises(InputError, match=f"trafo 0: .*{reason}"):
        load_feeder(net, tap_changers=True)


@pytest.mark.parametrize("key", in_tiers(["f_hz", "sn_mva"], 1))
def test_a_net_whose_own_figure_is_no_number_is_refused(key):
    _, net = regulated_net(0)
    net[key] = "n/a"
    with pytest.raises(InputError, match=f"{key} should be a number, not 'n/a'"):
        load_feeder(net)


@pytest.mark.slow
def test_an_automatic_tap_with_no_set_point_holds_simbenchs_usual_one(caplog):
    _, net = regulated_net(0)
    net.controller, net.trafo["autoTap"] = net.controller[:0], [1, 0, 0]
    (transformer,) = load_feeder(net, tap_changers=True).feeder.regulated_transformers()
    changer = transformer.tap_changer
    assert changer.v_min_pu + changer.v_max_pu == pytest.approx(2 * 1.025)
    assert "no autoTapSetp" in caplog.text


@pytest.mark.slow
def test_simbenchs_set_points(simbench):
    pp = pytest.importorskip("pandapower")
    net = simbench.get_simbench_net(code := "1-MV-rural--0-sw")
    net.trafo["tap_changer_type"] = "Ratio"
    net.ext_grid["vm_pu"] = 1.07
    for index, set_pu in net.trafo.autoTapSetp.items():
        pp.control.DiscreteTapControl.from_tap_step_percent(net, index, set_pu)
    pp.runpp(net, run_control=True, numba=False)
    assert net.trafo.tap_pos.all()
    scenario = {"time": {"start": "2025-06-02", "steps": 1}, "feeder": {"file": code}}
    assert not load_scenario(scenario).feeder.taps
    case = load_feeder(code, tap_changers=True)
    case.feeder.infeeds[0] = type(case.feeder.infeeds[0])(case.feeder.infeed, 1.07)
    np.testing.assert_allclose(case.solve().v_pu, net.res_bus.vm_pu, atol=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_power_grid_models_regulators(seed, tmp_path):
    pgm = pytest.importorskip("power_grid_model")
    from power_grid_model.utils import json_deserialize

    model, regulators = json.loads(pgm_model(seed)), []
    for index, own in enumerate(model["data"]["transformer"][:2]):
        del own["uk_max"]
        ends = (-4, 3) if seed % 2 else (3, -4)
        own |= {"tap_min": ends[0], "tap_max": ends[1]}
        band = {"control_side": int(own["from_node"] == 1), "u_set": 394 + 16 * index, "u_band": 6}
        regulators.append({"id": 900 + index, "regulated_object": own["id"], "status": 1, **band})
    model["data"]["transformer_tap_regulator"] = regulators
    (path := tmp_path / "input.json").write_text(json.dumps(model))
    theirs = pgm.PowerGridModel(json_deserialize(path.read_text()))
    found = []
    for strategy in (pgm.TapChangingStrategy.disabled, pgm.TapChangingStrategy.any_valid_tap):
        v_pu = theirs.calculate_power_flow(tap_changing_strategy=strategy)["node"]["u_pu"]
        found.append(load_feeder(path, tap_changers=bool(found)).solve().v_pu)
        np.testing.assert_allclose(np.nan_to_num(found[-1]), v_pu, atol=1e-7)
    assert np.nanmax(np.abs(found[0] - found[1])) > 5e-3
