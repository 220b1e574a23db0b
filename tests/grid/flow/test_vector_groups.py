"""Transformers and grids in the three-phase check, against the closed form for one loaded phase."""

import numpy as np
import pytest

from mgcc.runs import InputError
from support.scenarios import load, simulate
from support.seeds import in_tiers

PHASES = ["v_a_pu", "v_b_pu", "v_c_pu"]
Z = complex(0.02, 12**0.5 / 100)
TURN = np.exp(2j * np.pi / 3)


def substation(windings, phase="a", infeed=None, at="lv", **plate):
    plate |= {"rating_kva": 100, "vk_percent": 4, "vkr_percent": 2, "windings": windings}
    feeder = {
        **{"phases": 3, "v_min_pu": 0.5, "v_max_pu": 1.5},
        "bus": [{"name": "mv", "kv": 10}, {"name": "lv", "kv": 0.4}],
        "infeeds": [{"bus": "mv", **(infeed or {})}],
        "transformer": [{"from_bus": "mv", "to_bus": "lv", **plate}],
    }
    house = load(25, bus=at, q_kvar=10, **({"phase": phase} if phase else {}))
    return simulate(feeder=feeder, load=[house], grid={"buy_price": 0.3})


def one_loaded_phase(z0, z1, z2):
    """The three voltages and the current, for 25 kW and 10 kvar on a base of 100 kVA."""
    v_a = 1.0
    for _ in range(200):
        current = np.conj(3 * (0.25 + 0.1j) / v_a)
        v0, v1, v2 = np.array([0, 1, 0]) - np.array([z0, z1, z2]) * current / 3
        v_a = v0 + v1 + v2
    return np.abs([v_a, v0 + TURN**2 * v1 + TURN * v2, v0 + TURN * v1 + TURN**2 * v2]), abs(current)


@pytest.mark.parametrize(
    ("windings", "given", "z0"),
    [
        *((name, (0.4, 0.5), 0.004 + 0.005j) for name in ("Dyn", "Yzn5", "Dzn", "YNyn", "ZNzn")),
        *((name, (10, 30), 0.1 + 0.3j) for name in ("Yyn", "Yyn6", "Zyn", "ZNyn")),
        ("Dyn11", None, Z),
        ("YNyn0", None, Z),
        ("Yzn", None, Z / 10),
    ],
)
def test_the_zero_sequence_is_the_one_given_whatever_the_windings(windings, given, z0):
    zero = dict(zip(("r0_percent", "x0_percent"), given or (), strict=False))
    results = substation(windings, **zero)
    v_pu, current_pu = one_loaded_phase(z0, Z, Z)
    assert results.buses[PHASES].iloc[1].tolist() == pytest.approx(v_pu.tolist(), abs=1e-8)
    loss_kw = 100 * (current_pu / 3) ** 2 * (z0 + 2 * Z).real
    assert results.intervals.loss_kw[0] == pytest.approx(loss_kw, abs=1e-6)
    assert results.summary["max_loading"] == pytest.approx(current_pu)


@pytest.mark.parametrize("held", [False, True])
def test_a_grid_with_sequences_of_its_own_and_an_earthed_high_side(held):
    size = {"negative_sequence_kva" if held else "short_circuit_kva": 2000}
    infeed = {**size, "rx_ratio": 0.75, "z0_ratio": 3, "r0x0_ratio": 0}
    results = substation("YNd5", infeed=infeed, at="mv", r0_percent=10, x0_percent=20)
    z2 = 0.05 * (0.6 + 0.8j)
    v_pu, _ = one_loaded_phase(1 / (1 / 0.15j + 1 / (0.1 + 0.2j)), 0 if held else z2, z2)
    assert results.buses[PHASES].iloc[0].tolist() == pytest.approx(v_pu.tolist(), abs=1e-8)


@pytest.mark.parametrize("windings", ["Yyn", "Dd", "YNd", "Dy"])
def test_a_balanced_load_needs_no_neutral(windings):
    expected = substation("Dyn", None).buses[PHASES].to_numpy()
    assert substation(windings, None).buses[PHASES].to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("windings", "plate", "message"),
    [
        ("Yyn", {"i0_percent": 2}, "'mv-lv' is Yyn, so it needs r0_percent and x0_percent"),
        ("YNd", {}, "at bus 'lv' differs by phase, but no neutral is earthed.*'mv-lv' is YNd"),
        ("Dyn5", {"shift_degree": 330}, "has windings Dyn5 but a shift of 330 degrees"),
        ("Dyn", {"r0_percent": 0, "x0_percent": 0}, "zero-sequence impedance of 0"),
        ("star", {}, "needs windings such as Dyn"),
    ],
)
def test_what_cannot_carry_one_phase_is_refused_by_name(windings, plate, message):
    with pytest.raises(InputError, match=message):
        substation(windings, **plate)


@pytest.mark.parametrize(
    "windings", in_tiers(["Dyn", "Yzn", "Yyn", "Dzn", "YNyn", "ZNyn", "YNd", "Dd"], 1)
)
def test_the_export_has_the_same_voltages_in_pandapower(windings):
    pp = pytest.importorskip("pandapower")
    infeed = {"short_circuit_kva": 3000, "z0_ratio": 2, "r0x0_ratio": 0.5}
    at = "lv" if windings.endswith("n") else "mv"
    plate = {"r0_percent": 3, "x0_percent": 9, "i0_percent": 1, "pfe_kw": 0.3, "hv_tap_percent": 2}
    plate |= {"hv_r0_percent": 1, "hv_x0_percent": 3} if windings == "ZNyn" else {}
    results = substation(windings, infeed=infeed, at=at, **plate)
    net = results.to_pandapower()
    pp.runpp_3ph(net, numba=False)
    theirs = net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy()[:2]
    assert results.buses[PHASES].to_numpy() == pytest.approx(theirs, abs=1e-6)
