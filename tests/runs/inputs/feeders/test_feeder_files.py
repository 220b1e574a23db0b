"""One small feeder in every form of table and graph, and scenarios made from feeders."""

import dataclasses
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from mgcc.grid import Feeder, Line, LoadFlow, Transformer
from mgcc.runs import InputError, load_feeder, load_scenario, run
from support.scenarios import chain, load, simulate
from support.terminal import mgcc, refusal

BUSES = "Bus,Type,Vn (kV),P (kW),Q (kvar),Comment\nmv,slack,20,,,\nlv,,0.4,,,\nend,,0.4,40,10,x\n"
BRANCHES = (
    "From,To,R [ohm/km],X [ohm/km],Length (m),Status,Sn (kVA),vk_percent,vkr_percent\n"
    "mv,lv,,,,1,250,4,1\nlv,end,0.4,0.1,200,1,,,\nlv,end,0.4,0.1,100,0,,,\n"
)
TYPED = (
    "From,To,R,X,Sn,vk_percent,vkr_percent\n,,ohm,ohm,kVA,,\n"
    "MV,Lv,,,250,4,1\n lv,End.,0.08,0.02,,,\nTotal,,0.08,,,,\nTyped from the drawing"
)
PER_UNIT = (
    "Base: 100 kVA\nfbus;tbus;r_pu;x_pu\nmv;lv;0,004;0,015491933384829667\nlv;end;0,05;0,0125"
)


@pytest.fixture(scope="module")
def v_pu():
    feeder = Feeder("mv", 20)
    feeder.add_bus("lv")
    feeder.add_bus("end")
    feeder.add_branch(Transformer("t", "mv", "lv", 250, 4, 1, 20, 0.4))
    feeder.add_branch(Line("l", "lv", "end", 0.08, 0.02))
    return pytest.approx(LoadFlow(feeder).solve([0, 0, -40], [0, 0, -10]).v_pu)


def write(folder, buses=BUSES, branches=BRANCHES):
    (folder / "town_buses.csv").write_text(buses, "utf-8-sig")
    (folder / "town_lines.csv").write_text(branches, "utf-16")
    return folder


@pytest.mark.parametrize("branches", [BRANCHES, PER_UNIT, TYPED])
@pytest.mark.parametrize("name", ["", "town_buses.csv", "town_lines.csv"])
def test_csv_tables(tmp_path, v_pu, name, branches):
    assert load_feeder(write(tmp_path, branches=branches) / name).solve().v_pu == v_pu


def test_a_workbook(tmp_path, v_pu):
    write(tmp_path)
    with pd.ExcelWriter(tmp_path / "town.xlsx") as book:
        for name, encoding in (("lines", "utf-16"), ("buses", "utf-8-sig")):
            table = pd.read_csv(tmp_path / f"town_{name}.csv", encoding=encoding)
            table.to_excel(book, sheet_name=name, index=False, startrow=1)
    assert load_feeder(tmp_path / "town.xlsx").solve().v_pu == v_pu


def test_a_graph_and_its_json(tmp_path, v_pu):
    graph = nx.Graph(infeed="mv")
    graph.add_nodes_from(
        [("mv", {"kv": 20}), "lv", ("end", {"p_kw": np.float64(40), "q_kvar": 10})]
    )
    graph.add_edge("lv", "mv", rating_kva=250, vk_percent=4, vkr_percent=1)
    graph.add_edge("lv", "end", r_ohm=0.08, x_ohm=0.02)
    (tmp_path / "graph.json").write_text(json.dumps(nx.node_link_data(graph, edges="edges")))
    assert load_feeder(graph).solve().v_pu == v_pu
    assert load_feeder(tmp_path / "graph.json").solve().v_pu == v_pu
    agents = {"load": [load(40, bus="end", q_kvar=10)], "grid": {"buy_price": 1}}
    assert simulate(feeder=graph, **agents).buses.v_pu.to_numpy() == v_pu


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("R [ohm/km]", "R", "column 'R' needs its unit"),
        ("P (kW)", "P", "column 'P' needs its unit"),
        ("Status", "Regulator", "column 'Regulator' is not understood"),
        ("0.1,200", "0.1,", "town_lines.csv, row 3: it needs a value for 'length'"),
        ("0.1,200", "0.1,far", "row 3: 'far' is not a number"),
        ("lv,end,0.4,0.1,200", "lv,ned,0.4,0.1,200", "there is no bus 'ned'"),
        ("200,1", "200,maybe", "'maybe' is not a yes or a no"),
    ],
)
def test_a_table_that_is_not_clear_is_refused(tmp_path, old, new, message):
    write(tmp_path, BUSES.replace(old, new), BRANCHES.replace(old, new))
    assert message in refusal("flow", tmp_path)


@pytest.mark.parametrize(
    "units",
    [
        ",,-,-,m,-,-,-",
        "-,-,[-],\u2013,[m],kW,n/a,kV",
        "bus,bus,ohms per km,\u03a9/km,(m),kW,kVAr,kV",
        "Unit,,ohm/km,ohm/km,m,,,",
    ],
)
def test_a_row_of_units_may_have_dashes_and_repeat_the_titles(tmp_path, units):
    titles = "from,to,r (ohm/km),x (ohm/km),length (m),p (kW),q (kvar),kv"
    (tmp_path / "one.csv").write_text(f"{titles}\n{units}\nA,B,0.2,0.08,1000,500,100,10\n", "utf-8")
    assert round(load_feeder(tmp_path / "one.csv").solve().loss_kw, 4) == 0.5211


@pytest.mark.parametrize(
    ("units", "message"),
    [
        (",,ohm,ohm,MW,", r"column 'p \(kW\)' has the unit 'MW' below it"),
        (",,mohm,ohm,,", "column 'r': the unit 'mohm' is not understood"),
        (",,-,ohm,,", "column 'r' needs its unit"),
    ],
)
def test_a_row_of_units_that_is_not_clear_is_refused(tmp_path, units, message):
    (tmp_path / "one.csv").write_text(f"from,to,r,x,p (kW),kv\n{units}\nA,B,0.2,0.08,500,10\n")
    with pytest.raises(InputError, match=message):
        load_feeder(tmp_path / "one.csv")


def test_all_that_is_at_a_bus_out_of_service_is_off(tmp_path):
    buses = "bus,kv,type,pg (kW),capacitor (kvar),status\nmv,20,slack,,,1\nlv,0.4,,,,1\n"
    assert load_feeder(
        write(tmp_path, buses + "end,0.4,,30,20,0\n")
    ).solve().v_max_pu == pytest.approx(1)


def test_a_flow_with_no_solution_has_no_numbers(tmp_path):
    found = json.loads(
        mgcc("flow", write(tmp_path, BUSES.replace("(kW)", "(MW)")), "--json").stdout
    )
    assert (found["converged"], found["loss_kw"], found["v_min_pu"]) == (False, None, None)
    assert "no solution" in mgcc("flow", tmp_path).stdout


def test_several_infeeds_share_the_load_and_have_no_islanding_study(caplog):
    feeder = chain(0.1, 0.1) | {"infeeds": [{"bus": 0}, {"bus": 2}]}
    agents = {"feeder": feeder, "load": [load(30, bus=1)], "grid": {"buy_price": 0.1}}
    both = simulate(security={}, **agents)
    one = simulate(**agents | {"feeder": chain(0.05)})
    assert both.intervals.grid_kw[0] == pytest.approx(one.intervals.grid_kw[0])
    assert both.summary["insecure_intervals"] is None
    assert "security is not assessed" in caplog.text
    assert "mgcc report" in both.report()
    with pytest.raises(InputError, match="one infeed"):
        simulate(security={"enabled": True}, **agents)


def test_init_never_replaces_a_file(tmp_path):
    (tmp_path / "feeder.toml").write_text("mine")
    assert "already exists" in refusal("init", "--from", write(tmp_path), tmp_path)
    assert not (tmp_path / "scenario.toml").exists()


@pytest.mark.slow
def test_from_a_simbench_code_to_a_week(tmp_path, simbench):
    pp = pytest.importorskip("pandapower")
    code = "1-LV-rural1--2-sw"
    assert mgcc("init", "--from", code, tmp_path).exit_code == 0
    net = simbench.get_simbench_net(code)
    pp.runpp(net, numba=False)
    assert load_feeder(net).solve().v_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)

    scenario = load_scenario(tmp_path, {"security.enabled": False})
    inventory = scenario.inventory
    assert [len(inventory.loads), len(inventory.sources), len(inventory.stores)] == [28, 8, 5]
    assert scenario.clock.steps == 672
    assert all(store.charge_kw == store.discharge_kw > 0 for store in inventory.stores)
    net.trafo["tap_changer_type"] = "Ratio"
    pp.runpp(net, numba=False)
    tapped = dataclasses.replace(load_feeder(net), feeder=scenario.feeder).solve()
    assert tapped.v_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)
    assert round(tapped.v_max_pu, 4) == 1.0588
    row = net.profiles["load"].index[net.profiles["load"].time == "08.06.2016 12:00"][0]
    absolute = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    results = run(scenario.with_overrides({"time.start": "2016-06-08 12:00", "time.steps": 1}))
    awards = results.dispatch.set_index("agent")
    for table, theirs, ours in (
        ("load", "p_mw", -awards.p_kw),
        ("load", "q_mvar", -awards.q_kvar),
        ("sgen", "p_mw", awards.highest_kw),
    ):
        expected = 1000 * absolute[table, theirs].loc[row]
        assert ours[net[table].name].tolist() == pytest.approx(expected.tolist(), abs=1e-6)
    exported = results.to_pandapower()
    pp.runpp(exported, numba=False)
    assert results.buses.v_pu.tolist() == pytest.approx(exported.res_bus.vm_pu.tolist(), abs=1e-7)
