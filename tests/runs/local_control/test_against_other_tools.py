"""Local control against pandapower's controllers, and power-grid-model for three phases."""

import numpy as np
import pytest

from mgcc.runs import run
from support.feeders import build, solved_by_pandapower
from support.scenarios import load, of, random_feeder, source, tables
from support.seeds import in_tiers, seeds
from support.sunny_street import (
    HOUSES,
    IEEE_VOLT_VAR,
    IEEE_VOLT_WATT,
    RATING_KVA,
    SIZE_KW,
    TAP_CHANGER,
    street,
)

SUN = (0.1, 1.0, 0.6, 0.0)
LOAD = (1.0, 0.1, 0.3, 1.5)
BUSES = 8
COS_PHI = ([0.4, 1.0], [0.98, -0.9])


def random_street(seed):
    """Each bus has a load and PV, in one of the four modes."""
    rng = np.random.default_rng(seed)
    feeder = random_feeder(rng, BUSES, meshes=seed % 2, longest_ohm=0.12)
    feeder["transformer"][0] |= {"rating_kva": 160, "name": "transformer"}
    modes = [
        {"volt_var": "ieee-1547"},
        {"volt_var": "ieee-1547"},
        {"power_factor": -0.95},
        {"cos_phi_p": np.transpose(COS_PHI).tolist()},
    ]
    units, loads = [], []
    for bus in range(1, BUSES):
        size_kw, mode = rng.uniform(10, 30), modes[rng.integers(4)]
        # pandapower cuts active power at the rating without lowering the kvar that go with it.
        rating_kva = size_kw * (rng.uniform(1, 1.1) if "volt_var" in mode else 1.2)
        unit = {"kind": "pv", "available": list(SUN), "rating_kva": rating_kva, **mode}
        units.append(source(f"pv-{bus}", size_kw, bus=str(bus), **unit))
        p_kw = np.multiply(LOAD, rng.uniform(5, 15))
        loads.append(load(p_kw, f"home-{bus}", bus=str(bus), q_kvar=0.3 * p_kw))
    feeder |= {"redispatch": False}
    return tables(steps=4, feeder=feeder, grid={"buy_price": 0.1}, source=units, load=loads)


def add_der_controllers(net, units, share):
    pp = pytest.importorskip("pandapower")
    from pandapower.control.controller import DERController as der

    for unit in units if share else ():
        p_mw, sn_mva = share * unit["p_max_kw"] / 1000, unit["rating_kva"] / 1000
        if "volt_var" in unit:
            model = der.QModelQVCurve(der.QVCurve(*IEEE_VOLT_VAR))
        elif "power_factor" in unit:
            model = der.QModelCosphiPQ(unit["power_factor"])
        else:
            outputs = np.multiply(COS_PHI[0], unit["p_max_kw"] / unit["rating_kva"])
            model = der.QModelCosphiPCurve(der.CosphiPCurve(outputs, COS_PHI[1]))
        index = pp.create_sgen(net, int(unit["bus"]), p_mw, sn_mva=sn_mva)
        errors = {"max_p_error": 1e-9, "max_q_error": 1e-9}
        controller = der.DERController(net, index, q_model=model, saturate_sn_mva=sn_mva, **errors)
        controller.p_series_mw = controller.p_mw.copy()  # or it forgets what the sun offers


def without_pv(scenario, step):
    feeder = {key: own for key, own in scenario["feeder"].items() if key != "redispatch"}
    p_kw = -np.array([0, *(own["p_kw"][step] for own in scenario["load"])])
    return solved_by_pandapower(build(feeder), p_kw, 0.3 * p_kw)


@pytest.mark.parametrize("seed", seeds(0, 12, in_ci=1))
def test_curves_agree_with_pandapowers_der_controller(seed):
    pp = pytest.importorskip("pandapower")
    scenario = random_street(seed)
    v_pu = run(scenario).buses.v_pu.to_numpy().reshape(-1, BUSES)
    for step in (0, 1):
        net = without_pv(scenario, step)
        add_der_controllers(net, scenario["source"], SUN[step])
        pp.control.run_control(net, max_iter=200, numba=False)
        np.testing.assert_allclose(v_pu[step], net.res_bus.vm_pu, rtol=0, atol=1e-6)


@pytest.mark.parametrize("seed", seeds(0, 16, in_ci=2))
def test_taps_agree_with_pandapowers_discrete_tap_control(seed):
    """Each interval starts from the position of the last. The units' outputs are taken over."""
    pp = pytest.importorskip("pandapower")
    scenario, side, position = random_street(seed), ("hv", "lv")[seed % 2], 0
    controlled = random_street(seed)
    changer = {"v_min_pu": 0.995, "v_max_pu": 1.005, "step_percent": 0.8, "steps": 4, "side": side}
    controlled["feeder"]["transformer"][0]["tap_changer"] = changer
    for unit in controlled["source"]:
        unit.pop("volt_var", None)
    results = run(controlled)
    taps = results.branches.dropna(subset="tap_position")
    for step, v_pu in enumerate(results.buses.v_pu.to_numpy().reshape(-1, BUSES)):
        net = without_pv(scenario, step)
        for unit in scenario["source"]:
            p_kw, q_kvar = (of(results, unit["name"], key)[step] for key in ("p_kw", "q_kvar"))
            pp.create_sgen(net, int(unit["bus"]), p_kw / 1000, q_kvar / 1000)
        plate = {"side": side, "neutral": 0, "min": -4, "max": 4, "step_percent": 0.8}
        for key, value in (plate | {"pos": position, "changer_type": "Ratio"}).items():
            net.trafo[f"tap_{key}"] = value
        pp.control.DiscreteTapControl(net, 0, 0.995, 1.005)
        pp.runpp(net, run_control=True, numba=False)
        moved, position = abs(net.trafo.tap_pos[0] - position), net.trafo.tap_pos[0]
        assert (taps.tap_position.iloc[step], taps.tap_operations.iloc[step]) == (position, moved)
        np.testing.assert_allclose(v_pu, net.res_bus.vm_pu, rtol=0, atol=1e-7)
    assert results.summary["tap_operations"] > 1


@pytest.mark.parametrize("phases", in_tiers([1, 3], 1))
def test_to_pandapower_gives_the_same_state(phases):
    pp = pytest.importorskip("pandapower")
    pytest.importorskip("power_grid_model")
    feeder = {"phases": phases} | ({"zero_sequence_ratio": 4} if phases == 3 else {})
    results = run(street((0.0, 1.0), tap_changer=TAP_CHANGER | {"bus": "3"}, feeder=feeder))
    assert results.branches.tap_position.dropna().tolist() == [0, 3]
    for step, v_pu in enumerate(results.buses.v_pu.to_numpy().reshape(2, -1)):
        (pp.runpp if phases == 1 else pp.runpp_3ph)(net := results.to_pandapower(step), numba=False)
        theirs = net.res_bus.vm_pu if phases == 1 else net.res_bus_3ph.vm_a_pu
        np.testing.assert_allclose(theirs, v_pu, rtol=0, atol=1e-6)


def street_in_pgm(pgm):
    def table(kind, first, count=1, **columns):
        rows = pgm.initialize_array("input", kind, count)
        for key, value in {"id": first + np.arange(count), **columns}.items():
            rows[key] = value
        return rows

    closed, houses = {"from_status": 1, "to_status": 1}, np.array(HOUSES)
    ohms = {"r1": 0.16, "x1": 0.06, "r0": 0.64, "x0": 0.24, "c1": 0, "c0": 0, "tan1": 0, "tan0": 0}
    plate = {"u1": 2e4, "u2": 400, "sn": 1e5, "uk": 0.04, "pk": 1500, "i0": 0, "p0": 0, "clock": 1}
    plate |= {"winding_from": 2, "winding_to": 1, "tap_side": 0, "tap_pos": 0, "tap_nom": 0}
    plate |= {"tap_min": -3, "tap_max": 3, "tap_size": 400, "from_node": 0, "to_node": 1}
    powers = {"node": houses, "status": 1, "type": 0}
    home_var = 1000 * np.tan(np.arccos(0.95))
    regulator = {"regulated_object": 20, "status": 1, "control_side": 1, "u_set": 402, "u_band": 12}
    return {
        "node": table("node", 0, 6, u_rated=[2e4, *[400] * 5]),
        "line": table("line", 10, 4, from_node=houses - 1, to_node=houses, **closed, **ohms),
        "transformer": table("transformer", 20, **closed, **plate),
        "source": table("source", 30, node=0, status=1, u_ref=1.025, sk=1e15),
        "sym_load": table("sym_load", 40, 4, **powers, p_specified=1000, q_specified=home_var),
        "asym_gen": table("asym_gen", 50, 4, **powers, p_specified=0, q_specified=0),
        "transformer_tap_regulator": table("transformer_tap_regulator", 60, **regulator),
    }


def test_three_phases_agree_with_power_grid_model():
    """There the library's own regulator moves the tap, and a damped loop follows the curves."""
    pgm = pytest.importorskip("power_grid_model")
    shares = np.array([[1, 0, 0], [1 / 3] * 3, [0, 1, 0], [1, 0, 0]])
    feeder = {"phases": 3, "zero_sequence_ratio": 4, "redispatch": False}
    scenario = street((0.6,), tap_changer=TAP_CHANGER, feeder=feeder)
    for unit, own in zip(scenario["source"], shares, strict=True):
        unit["phase"] = own.tolist()
    results = run(scenario)

    data, kva = street_in_pgm(pgm), np.zeros(4, complex)
    for _ in range(400):
        data["asym_gen"]["p_specified"] = 1000 * kva.real[:, None] * shares
        data["asym_gen"]["q_specified"] = 1000 * kva.imag[:, None] * shares
        output = pgm.PowerGridModel(data).calculate_power_flow(
            symmetric=False, tap_changing_strategy=pgm.TapChangingStrategy.any_valid_tap
        )
        data["transformer"]["tap_pos"] = output["transformer_tap_regulator"]["tap_pos"]
        v_pu = (output["node"]["u_pu"][2:] * shares).sum(axis=1)
        p_kw = SIZE_KW * np.interp(v_pu, *IEEE_VOLT_WATT).clip(max=0.6)
        kva += 0.05 * (p_kw + 1j * RATING_KVA * np.interp(v_pu, *IEEE_VOLT_VAR) - kva)
    assert results.branches.tap_position[0] == data["transformer"]["tap_pos"][0] == 1
    by_phase = results.buses[["v_a_pu", "v_b_pu", "v_c_pu"]]
    np.testing.assert_allclose(by_phase, output["node"]["u_pu"], rtol=0, atol=1e-7)
    assert results.bills.volt_watt_kwh[:4].tolist() == pytest.approx((7.2 - kva.real) / 4, abs=1e-6)
    assert results.summary["volt_watt_kwh"] > 0.5
