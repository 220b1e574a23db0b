import json

import numpy as np
import pytest
from scipy.io import savemat

from mgcc.grid import LoadFlow
from mgcc.grid.importers.matlab_script import assigned_values
from mgcc.runs import load_feeder, run
from support.feeders import two_bus_voltage_pu
from support.terminal import mgcc, refusal

# The 33-bus feeder of Baran and Wu (1989): from, ohms, and the kW and kvar at buses 2 to 33.
PARENTS = [*range(1, 18), 2, 19, 20, 21, 3, 23, 24, 6, *range(26, 33)]
R = """.0922 .493 .366 .3811 .819 .1872 .7114 1.03 1.044 .1966 .3744 1.468 .5416 .591 .7463 1.289
.732 .164 1.5042 .4095 .7089 .4512 .898 .896 .203 .2842 1.059 .8042 .5075 .9744 .3105 .341"""
X = """.047 .2511 .1864 .1941 .707 .6188 .2351 .74 .74 .065 .1238 1.155 .7129 .526 .545 1.721
.574 .1565 1.3554 .4784 .9373 .3083 .7091 .7011 .1034 .1447 .9337 .7006 .2585 .963 .3619 .5302"""
P = """100 90 120 60 60 200 200 60 60 45 60 60 120 60 60 60
90 90 90 90 90 90 420 420 60 60 60 120 200 150 210 60"""
Q = """60 40 80 30 20 100 100 20 20 30 35 35 80 10 20 20
40 40 40 40 40 50 200 200 25 25 20 70 600 70 100 40"""
SECTIONS = list(zip(PARENTS, range(2, 34), R.split(), X.split(), P.split(), Q.split(), strict=True))
TO_PER_UNIT = """
[~, ~, BR_R, ... the rest; isn't needed
    BR_X] = idx_brch;
define_constants
ohm_base = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);  % it's 16 ohm
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) ./ ohm_base;
mpc.bus(1:end, 3:4) = mpc.bus(:, [PD QD]) / 1e3;
"""


def case_text(sections, after=TO_PER_UNIT, kv=12.66):
    buses = "".join(
        f"{to}\t1\t{p}\t{q}\t0 0 1 1 0 {kv} 1 1.1 0.9;\n" for _, to, _, _, p, q in sections
    )
    branches = "".join(f"{a}, {b}, {r}, {x} 0 0 0 0 0 0 1  % ohm\n" for a, b, r, x, *_ in sections)
    return (
        "function mpc = made_up\n%{\nmpc.baseMVA = 7; ]\n%}\n"
        "mpc.version = '2'; mpc.baseMVA = 30/3;\n"
        f"mpc.bus = [\n1 3 0 0 0 0 1 1 0 {kv} 1 1 1;\n{buses}];\n"
        "mpc.gen = [1 0 0 Inf -Inf 1 100 1 10 0];\nmpc.bus_name = {'50% ]'; 'b'};\n"
        f"mpc.branch = [\n{branches}2 1 2 2 0 0 0 0 0 0 0\n];{after}"
    )


def flow(path):
    return json.loads(mgcc("flow", path, "--json").stdout)


def assert_is_the_33_bus_feeder(path):
    found = flow(path)
    assert (found["converged"], found["buses"], found["v_max_pu"]) == (True, 33, 1)
    assert (round(found["loss_kw"], 3), round(found["v_min_pu"], 5)) == (202.677, 0.91309)


def test_the_statements_after_the_tables_are_applied(tmp_path):
    (tmp_path / "case.m").write_text(case_text(SECTIONS), newline="\r\n")
    assert_is_the_33_bus_feeder(tmp_path / "case.m")
    fields = assigned_values(case_text(SECTIONS))
    savemat(tmp_path / "case.mat", {"mpc": fields})
    assert_is_the_33_bus_feeder(tmp_path / "case.mat")


def test_the_same_feeder_as_one_table_and_as_a_scenario(tmp_path):
    header = "Base 12,66 kV\nSending bus;Receiving bus;R (Ω);X (Ω);PL (kW);QL (kVAr)\n"
    rows = "\n".join(";".join(map(str, section)).replace(".", ",") for section in SECTIONS)
    (tmp_path / "ieee33.csv").write_text(header + rows, "utf-8")
    assert_is_the_33_bus_feeder(tmp_path / "ieee33.csv")
    mgcc("init", "--from", tmp_path / "ieee33.csv", tmp_path / "made")
    options = ("--json", "--set", "security.enabled=false")
    summary = json.loads(mgcc("run", tmp_path / "made", *options).stdout)
    assert summary["loss_kwh"] / 24 == pytest.approx(202.677, abs=1e-3)


def test_a_power_factor_is_applied_in_order(tmp_path):
    factor = "pf = 0.8; mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));\n"
    factor += "mpc.bus(:, PD) = pf * mpc.bus(:, PD)"
    unused = "\nif 0\n disp('skipped')\nend\n"
    (tmp_path / "case.m").write_text(
        case_text([(1, 2, 0.2, 0.1, 50, 0)], TO_PER_UNIT + factor + unused, 0.4)
    )
    assert flow(tmp_path / "case.m")["v_min_pu"] == pytest.approx(
        two_bus_voltage_pu(0.2, 0.1, 40, 30)
    )


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "system('touch ran');",
        "for k = 1:3",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);",
        "mpc.bus(0, 3) = 1;",
        "mpc.bus(:, 3) = __import__('os');",
        "mpc.bus(mpc.bus(:, 3) > 0, 3) = 1;",
    ],
)
def test_any_other_statement_is_refused_by_its_line(tmp_path, statement):
    text = case_text(SECTIONS) + statement
    (tmp_path / "case.m").write_text(text)
    assert f"line {text.count(chr(10)) + 1}: cannot apply" in refusal("flow", tmp_path / "case.m")


def test_taps_shifts_shunts_and_held_voltages_agree_with_pypower(tmp_path):
    pp = pytest.importorskip("pandapower")
    from pandapower.pypower.makeYbus import makeYbus

    tail = [1, 1, 0]
    bus = [
        [1, 3, 0, 0, 0, 0, *tail, 20],
        [2, 1, 2, 1, 0.1, 0.5, *tail, 10],
        [3, 2, 1, 0, 0, 0, *tail, 10],
    ]
    bus = np.array([[*row, 1, 1.1, 0.9] for row in bus])
    gen = np.array([[1, 0, 0, 9, -9, 1.02, 10, 1, 9, 0], [3, 0.5, 0, 9, -9, 1.01, 10, 1, 9, 0]])
    ends = [
        [1, 2, 0.01, 0.08, 0.02, 0.97, 5],
        [2, 3, 0.05, 0.04, 0.01, 0, 0],
        [3, 1, 0.02, 0.1, 0, 1.03, -2],
    ]
    branch = np.array([[*row[:5], 0, 0, 0, *row[5:], 1] for row in ends])
    savemat(tmp_path / "case.mat", {"baseMVA": 10, "bus": bus, "gen": gen, "branch": branch})
    case = load_feeder(tmp_path / "case.mat")
    solved = case.solve()
    v = solved.phasors[LoadFlow(case.feeder).network.node_of_bus]

    bus[:, 0], branch[:, :2] = bus[:, 0] - 1, branch[:, :2] - 1
    power_mva = 10 * v * np.conj(makeYbus(10, bus, np.pad(branch, ((0, 0), (0, 30))))[0] @ v)
    assert [power_mva[1], power_mva[2].real] == pytest.approx([-2 - 1j, -0.5])
    assert np.abs(v[[0, 2]]) == pytest.approx([1.02, 1.01])

    agents = {"load": [{"name": "x", "bus": 2, "p_kw": 900}], "grid": {"buy_price": 1}}
    results = run(
        {
            "time": {"start": "2025-01-01", "steps": 1},
            "feeder": {"file": case},
            "security": {"enabled": False},
            **agents,
        }
    )
    net = results.to_pandapower()
    pp.runpp(net, numba=False)
    assert results.buses.v_pu.tolist() == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-7)
