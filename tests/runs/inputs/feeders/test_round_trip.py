"""The first interval of the scenario that `init` writes has the voltages of the file's own tool.

A warning excuses nothing but the power of the agents that it names as bidding for themselves:
those are replaced by what the tool has them give, and then every voltage has to agree.
"""

import logging
import re
import tomllib

import numpy as np
import pytest
from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize
from scipy.io import savemat

from mgcc.grid.flow.zero_sequence import zero_sequence
from mgcc.runs import load_feeder, load_scenario, run
from mgcc.runs.inputs.feeders.scaffold import write_scenario
from support.random_nets import matpower_case, pandapower_balanced, pandapower_unbalanced, pgm_model
from support.seeds import in_tiers, seeds

PHASES = ["v_a_pu", "v_b_pu", "v_c_pu"]


class Scenario:
    def __init__(self, source, folder, caplog):
        with caplog.at_level(logging.WARNING, "mgcc"):
            self.path = write_scenario(load_feeder(source), "a net", folder / "made")
        self.warnings = [r.getMessage() for r in caplog.records if r.name.startswith("mgcc")]
        self.tables = tomllib.loads(self.path.read_text("utf-8"))

    def named(self, words):
        """The elements in the warnings that have these words."""
        lists = (text.rpartition(": ")[2] for text in self.warnings if words in text)
        return {name for text in lists for name in re.findall("'([^']*)'", text)}

    def first_interval(self, **given_kva):
        """The agents in `given_kva` must have been named in a warning, and give that instead."""
        assert set(given_kva) == self.named(" bids ")
        agents = {kind: self.tables.get(kind, []) for kind in ("source", "storage", "load")}
        bus = {row["name"]: row["bus"] for rows in agents.values() for row in rows}
        agents = {k: [r for r in rows if r["name"] not in given_kva] for k, rows in agents.items()}
        for name, kva in given_kva.items():
            kva, spare_kw = complex(kva), abs(float(kva.real)) + 1
            agents["source"] += [{"name": name, "bus": bus[name], "p_max_kw": spare_kw + kva.real}]
            powers = {"p_kw": spare_kw, "q_kvar": -kva.imag}
            agents["load"] += [{"name": f"beside {name}", "bus": bus[name], **powers}]
        return run(load_scenario(self.path, {"time.steps": 1, "security.enabled": False, **agents}))


def by_phase(net):
    return net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy()


@pytest.mark.parametrize("seed", seeds(6, 150, in_ci=30))
def test_power_grid_model_phase_by_phase(seed, tmp_path, caplog):
    (tmp_path / "input.json").write_text(pgm_model(seed))
    data = json_deserialize(pgm_model(seed))
    theirs = PowerGridModel(data).calculate_power_flow(symmetric=False, error_tolerance=1e-6)
    made = Scenario(tmp_path / "input.json", tmp_path, caplog)
    results = made.first_interval()
    ours = np.nan_to_num(results.buses[PHASES].to_numpy())
    assert ours == pytest.approx(theirs["node"]["u_pu"], abs=1e-6)
    branches = (theirs[kind] for kind in ("line", "link", "transformer"))
    loss_w = sum((rows["p_from"] + rows["p_to"]).sum() for rows in branches)
    assert 1000 * results.intervals.loss_kw[0] == pytest.approx(
        loss_w + theirs["shunt"]["p"].sum(), abs=0.1
    )
    kinds = ("sym_load", "sym_gen", "asym_load", "asym_gen")
    following = {f"{kind} {row['id']}" for kind in kinds for row in data[kind] if row["type"]}
    assert made.named("depend on the voltage") == following
    assert made.named("unserved") == {f"sym_load {data['sym_load']['id'][-1]}"}
    assert len(made.warnings) == 1 + bool(following)


@pytest.mark.parametrize("seed", seeds(1, 40, in_ci=3))
def test_pandapower_phase_by_phase_and_back(seed, tmp_path, caplog):
    pp = pytest.importorskip("pandapower")
    net = pandapower_unbalanced(pp, seed)
    pp.to_json(net, str(tmp_path / "net.json"))
    made = Scenario(tmp_path / "net.json", tmp_path, caplog)
    results = made.first_interval()
    for solved in (net, results.to_pandapower()):
        pp.runpp_3ph(solved, numba=False, max_iteration=100)
        assert results.buses[PHASES].to_numpy() == pytest.approx(by_phase(solved), abs=2e-6)
    assert all(re.search("delta connection|Yzn transformer", text) for text in made.warnings)


@pytest.mark.parametrize("seed", seeds(1, 60, in_ci=5))
def test_pandapower_balanced(seed, tmp_path, caplog):
    pp = pytest.importorskip("pandapower")
    net = pandapower_balanced(pp, seed)
    made = Scenario(net, tmp_path, caplog)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    units = net.sgen.set_index("name").loc[["polynomial", "piecewise"]]
    given = (1000 * (units.p_mw + 1j * units.q_mvar)).to_dict()
    results = made.first_interval(**given, store=-1000 * net.storage.p_mw[0])
    assert results.buses.v_pu.tolist() == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-7)
    assert results.intervals.grid_kw[0] == pytest.approx(1000 * net.res_ext_grid.p_mw[0], abs=0.01)
    assert made.named("hold its voltage") == {"holder"}
    assert made.named("depend on the voltage") == {"follower"}


@pytest.mark.parametrize("seed", seeds(4, 60, in_ci=20))
def test_matpower(seed, tmp_path, caplog):
    pytest.importorskip("pandapower")
    from pandapower.pypower.makeYbus import makeYbus
    from scipy.optimize import fsolve

    case = matpower_case(seed)
    savemat(tmp_path / "case.mat", case)
    made = Scenario(tmp_path / "case.mat", tmp_path, caplog)
    results = made.first_interval(**{"gen 8": 1000 * complex(*case["gen"][7, 1:3])})

    # MATPOWER's equations, on PYPOWER's admittance matrix.
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    bus[:, 0], branch[:, :2] = bus[:, 0] - 1, branch[:, :2] - 1
    admittance = makeYbus(10, bus, np.pad(branch, ((0, 0), (0, 30))))[0]
    given_mva = -bus[:, 2] - 1j * bus[:, 3]
    np.add.at(given_mva, gen[2:, 0].astype(int) - 1, gen[2:, 1:3] @ [1, 1j] * gen[2:, 7])

    def solution(parts):
        v = np.append(1.01, parts[:5] + 1j * parts[5:])
        return v, 10 * v * np.conj(admittance @ v) - given_mva

    def mismatch(parts):
        v, missing_mva = solution(parts)
        missing_mva[2] = complex(missing_mva[2].real, abs(v[2]) - 1.01)
        return np.append(missing_mva[1:].real, missing_mva[1:].imag)

    v, missing_mva = solution(fsolve(mismatch, np.repeat([1.0, 0.0], 5), xtol=1e-11))
    assert results.buses.v_pu.tolist() == pytest.approx(np.abs(v).tolist(), abs=1e-7)
    assert results.intervals.grid_kw[0] == pytest.approx(1000 * missing_mva[0].real, abs=0.1)
    assert made.named("hold its voltage") == {"gen 4", "gen 5"}
    assert made.tables["grid"] == {"buy_price": 0.04, "sell_price": 0.04}


def _earthing(net, as_we_do):
    net.trafo["vector_group"], net.trafo["shift_degree"], net.trafo["parallel"] = "Dyn", 150, 1
    net.trafo["xn_ohm"] = 0.012 if as_we_do else 0.004


def _switch(net, as_we_do):
    net.switch["z_ohm"] = 0.06 if as_we_do else 0.02


def _no_shift(net, as_we_do):
    net.trafo["vector_group"], net.trafo["shift_degree"] = "Dyn", 30 if as_we_do else 0


def _no_type(net, as_we_do):
    net.sgen.loc[1, ["type", "p_mw"]] = ("wye" if as_we_do else "PV", 0.02)


@pytest.mark.parametrize(
    ("change", "words", "names"),
    in_tiers(
        [
            (_earthing, "earthing impedance", {"transformer 2", "transformer 5"}),
            (_switch, "whole z_ohm", {"switch 0"}),
            (_no_shift, "raised by 30", {"transformer 2", "transformer 5"}),
            (_no_type, "runpp_3ph skips", {"sgen 1"}),
        ],
        1,
    ),
)
def test_where_runpp_3ph_departs_from_its_data_the_warning_tells_the_whole_difference(
    change, words, names, tmp_path, caplog
):
    pp = pytest.importorskip("pandapower")
    net = pandapower_unbalanced(pp, 1)
    change(net, as_we_do=False)
    made = Scenario(net, tmp_path, caplog)
    assert made.named(words) == names
    change(net, as_we_do=True)
    pp.runpp_3ph(net, numba=False, max_iteration=100)
    assert made.first_interval().buses[PHASES].to_numpy() == pytest.approx(by_phase(net), abs=2e-6)


@pytest.mark.parametrize(
    ("group", "high", "low"),
    in_tiers(
        [
            ("Yyn", None, 1 + 40j + 0.75j),
            ("YNd", 2 + 1.5j + 1 / (1 / (1 + 0.75j) + 1 / 40j), None),
            ("ZNyn", 2 + 1.5j, 1 + 40j + 0.75j),
            ("Dzn", None, 3 + 2.25j),
        ],
        1,
    ),
)
def test_vector_groups_that_runpp_3ph_refuses_follow_the_t_circuit(group, high, low):
    net = pandapower_unbalanced(pytest.importorskip("pandapower"), 1)
    net.trafo["vector_group"] = group
    plate = ["vk0_percent", "vkr0_percent", "si0_hv_partial", "mag0_percent", "mag0_rx"]
    net.trafo[plate] = (3.75, 3.0, 2 / 3, 4000 / 3.75, 0.0)
    _, *to_earth = zero_sequence(next(load_feeder(net).feeder.branches()))
    assert to_earth == pytest.approx([100 / z if z else 0 for z in (high, low)])
