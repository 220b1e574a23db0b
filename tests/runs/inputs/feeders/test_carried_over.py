"""What `init --from` makes of costs, limits and profiles, and how it names what it leaves out."""

import json

import numpy as np
import pandas as pd
import pytest

from mgcc.grid import Feeder, Line
from mgcc.grid.importers.case import Case, Element
from mgcc.runs import load_feeder, load_scenario, run
from mgcc.runs.inputs.feeders.scaffold import write_scenario
from support.random_nets import pgm_model
from support.scenarios import of
from support.seeds import in_tiers
from support.terminal import mgcc

QUICK = {"time.steps": 1, "security.enabled": False}
GRID = "1 0 0 1 -1 1 1 1 1 -1"
UNIT = "2 0.02 0 0.1 -0.1 1 1 1 0.06 0"


def matpower(folder, costs, gens=(GRID, UNIT), branch="0 0 0 0 0 0 1 -360 360"):
    """A load of 50 kW at bus 2. Short rows are filled with zeros."""

    def matrix(rows):
        return ";\n".join(row + " 0" * (21 - len(row.split())) for row in rows)

    (folder / "case.m").write_text(
        "mpc.baseMVA = 1;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 0.4 1 1.1 0.9; 2 1 0.05 0.01 0 0 1 1 0 0.4 1 1.1 0.9];\n"
        f"mpc.gen = [{matrix(gens)}];\nmpc.gencost = [{matrix(costs)}];\n"
        f"mpc.branch = [1 2 0.05 0.05 {branch}];\n"
    )
    return folder / "case.m"


def made(source, folder, **settings):
    return load_scenario(
        write_scenario(load_feeder(source), "it", folder / "made"), QUICK | settings
    )


@pytest.mark.parametrize(
    ("row", "per_hour"),
    [
        ("1 0 0 2 0 0 0.06 30", lambda p: 0.5 * p),
        ("1 0 0 2 0.01 7 0.04 22", lambda p: 2 + 0.5 * p),
        (
            "1 0 0 4 0 1 0.02 3 0.04 7 0.06 19",
            lambda p: np.interp(p, [0, 20, 40, 60], [1, 3, 7, 19]),
        ),
        ("2 0 0 4 50000 1000 100 2", lambda p: 5e-5 * p**3 + 1e-3 * p**2 + 0.1 * p + 2),
        ("2 0 0 5 1e6 0 0 100 0", lambda p: 1e-6 * p**4 + 0.1 * p),
        ("2 0 0 4 0 1000 100 2", lambda p: 1e-3 * p**2 + 0.1 * p + 2),
    ],
)
def test_any_cost_of_matpower_is_the_source_s_cost(tmp_path, row, per_hour):
    (unit,) = made(matpower(tmp_path, ["2 0 0 2 300 0", row]), tmp_path).inventory.sources
    p_kw = np.linspace(0, 60, 601)
    assert unit.p_max_kw == 60
    assert unit.cost.hourly(p_kw) == pytest.approx(per_hour(p_kw), abs=2e-4 * per_hour(60))


@pytest.mark.parametrize(
    ("row", "best_kw"),
    in_tiers([("1 0 0 4 0 0 0.02 2 0.04 6 0.06 18", 40), ("2 0 0 4 50000 0 0 0", 2000**0.5)], 1),
)
@pytest.mark.parametrize("rule", in_tiers(["priority-list", "exact"], 1))
def test_a_unit_runs_up_to_where_its_marginal_cost_is_the_grid_s(tmp_path, row, best_kw, rule):
    path = matpower(tmp_path, ["1 0 0 2 0 0 1 300", row])
    results = run(made(path, tmp_path, **{"market.clearing": rule}))
    assert of(results, "gen 2") == pytest.approx([best_kw], abs=0.5)


def test_the_slack_gives_the_grid_its_prices_and_limit_and_a_second_unit_there_stays(tmp_path):
    gens = (GRID, "1 0.02 0.005 0.1 -0.1 1 1 1 0.06 0")
    scenario = made(matpower(tmp_path, ["1 0 0 3 -1 -80 0 0 1 250", "2 0 0 0"], gens), tmp_path)
    grid = scenario.spec.grid
    assert (grid.buy_price.value, grid.sell_price.value, grid.limit_kw) == (0.25, 0.08, 1000)
    assert scenario.inventory.sources[0].p_max_kw == 60
    first = run(scenario).intervals.iloc[0]
    assert first.grid_kw - first.loss_kw == pytest.approx(30, abs=1e-4)


def test_starts_ramps_and_the_cost_of_reactive_power(tmp_path):
    gens = (GRID, "2 0.02 0 0.01 -0.03 1 1 1 0.06 0.01 0 0 0 0 0 0 0 0 0.02")
    costs = ["2 0 0 2 300 0", "2 7 0 2 100 0", "2 0 0 0", "2 0 0 3 4000 0 0"]
    (unit,) = made(matpower(tmp_path, costs, gens), tmp_path).inventory.sources
    assert (unit.start_cost, unit.ramp_kw_per_h, unit.p_min_kw) == (7, 40, 10)
    assert (unit.reactive_cost.a, unit.reactive_limits[1], unit.reactive_limits[3]) == (
        0.004,
        -30,
        10,
    )


@pytest.mark.parametrize(
    ("changes", "words", "name"),
    [
        ({"costs": ["2 0 0 0", "2 0 5 2 100 0"]}, "shutting down", "gen 2"),
        ({"costs": ["2 0 0 0", "1 0 0 2 1 0 1 5"]}, "points do not rise", "gen 2"),
        ({"costs": ["2 0 0 0", "2 0 0 99"]}, "incomplete", "gen 2"),
        ({"costs": ["2 0 0 0"] * 3 + ["2 0 0 2 9 0"]}, "cost of reactive power", "gen 2"),
        ({"costs": ["2 0 0 3 5 100 0"]}, "prices are constant", "gen 1"),
        ({"costs": ["2 0 0 2 -100 0"]}, "this cost is left out", "gen 1"),
        ({"gens": (GRID, "2 -0.02 0 0 0 1 1 1 0 -0.02")}, "below 0 kW", "gen 2"),
        ({"gens": (GRID, UNIT + " 0 0.06 -1 1 0 0.01")}, "reactive capability", "gen 2"),
        ({"gens": (GRID[:-2] + "0", UNIT)}, "one limit for both directions", "gen 1"),
        ({"gens": ("1 0 0 1 -1 1 1 1 0.01 -0.01", UNIT)}, "limits on the grid's power", "gen 1"),
        ({"branch": "0 0 0 0 0 0 1 -30 30"}, "angle across a branch", "1-2"),
        ({"branch": "0 0.02 0 0 0 0 1 0 0"}, "so a run will redispatch", "1-2"),
    ],
)
def test_what_is_left_out_of_a_case_is_named_at_once_and_in_the_file(
    tmp_path, changes, words, name
):
    path = matpower(tmp_path, **{"costs": ["2 0 0 0"]} | changes)
    told = mgcc("init", "--from", path, tmp_path / "made").stderr.splitlines()
    assert [
        line for line in told if line.startswith("warning") and words in line and repr(name) in line
    ]
    comments = (tmp_path / "made/scenario.toml").read_text().replace("\n#   ", " ")
    assert words in comments
    assert load_scenario(tmp_path / "made").inventory.loads


def test_a_warning_with_many_names_has_them_all_at_the_end_of_the_file(tmp_path, caplog):
    made(matpower(tmp_path, ["2 0 0 2 300 0"] * 16, [GRID] + [UNIT] * 15), tmp_path)
    assert "'gen 13' and 3 more" in caplog.text
    assert (tmp_path / "made/scenario.toml").read_text().endswith(" 'gen 16'\n")


def test_a_plain_case_has_no_warning(tmp_path, caplog):
    made(matpower(tmp_path, ["2 0 0 2 300 0"]), tmp_path)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.fixture
def net():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 0.1, "NAYY 4x50 SE", name="cable")
    pp.create_load(net, 1, 0.03, name="shop")
    pp.create_sgen(net, 1, 0.01, name="diesel", controllable=True, min_p_mw=0, max_p_mw=0.03)
    pp.create_storage(net, 1, 0, 0.02, min_p_mw=-0.002, max_p_mw=0.01, name="store")
    return net


@pytest.mark.parametrize("as_file", [False, True])
def test_the_limits_and_piecewise_costs_of_pandapower(net, tmp_path, as_file):
    import pandapower as pp

    pp.create_pwl_cost(net, 0, "sgen", [[0, 0.01, 100], [0.01, 0.03, 500]])
    pp.create_pwl_cost(net, 0, "ext_grid", [[-1, 0, 70], [0, 1, 280]])
    net.storage[["min_q_mvar", "max_q_mvar", "sn_mva"]] = (-0.004, 0.003, 0.012)
    pp.to_json(net, str(tmp_path / "net.json"))
    scenario = made(tmp_path / "net.json" if as_file else net, tmp_path)
    (unit,), (store,), grid = (
        scenario.inventory.sources,
        scenario.inventory.stores,
        scenario.spec.grid,
    )
    assert unit.cost.hourly(np.array([5, 10, 20, 30])) == pytest.approx([0.5, 1, 6, 11], abs=2e-3)
    assert (store.charge_kw, store.discharge_kw, store.reactive_limits[:3]) == (10, 2, (12, -3, 4))
    assert (grid.buy_price.value, grid.sell_price.value) == (0.28, 0.07)


@pytest.mark.parametrize(
    ("table", "column", "value", "warning"),
    in_tiers(
        [
            ("line", "max_loading_percent", 60, "the limit is 100 %: 'cable'"),
            ("load", "controllable", True, "give it bids: 'shop'"),
            ("load", "profile", "H0-A", "SimBench code, and is left out: 'shop'"),
            ("sgen", "reactive_capability_curve", True, "capability is left out: 'diesel'"),
            ("storage", "self-discharge_percent_per_day", 1, "store is left out: 'store'"),
            ("storage", "p_mw", 0.001, "does not keep the file's active power: 'store'"),
            ("load", "p_mw", 30, "its load flow has no solution"),
            ("load", "p_mw", 0.28, "bus '1' is at 0.8"),
        ],
        1,
    ),
)
def test_what_is_left_out_of_a_net_is_named(net, tmp_path, caplog, table, column, value, warning):
    net[table][column] = value
    made(net, tmp_path)
    assert warning in caplog.text


def test_a_solution_that_needs_held_voltages_is_not_promised(tmp_path, caplog):
    made(pytest.importorskip("pandapower.networks").create_cigre_network_hv(), tmp_path)
    assert "does not find the solution that this file has" in caplog.text
    assert "has no solution" not in caplog.text


def test_options_that_a_net_keeps_for_its_load_flow_are_named(net, caplog):
    net.user_pf_options = {"trafo_model": "pi", "numba": False}
    load_feeder(net)
    assert caplog.messages == ["the net's option trafo_model = 'pi' for its load flow is not used"]


def test_phases_that_cannot_be_checked_are_named(tmp_path, caplog):
    model = json.loads(pgm_model(0))
    del model["data"]["line"][1]["r0"]
    (tmp_path / "input.json").write_text(json.dumps(model))
    assert made(tmp_path / "input.json", tmp_path).spec.feeder.phases == 1
    assert f"line 'line {model['data']['line'][1]['id']}' has no r0_ohm" in caplog.text
    assert "unbalance of the phases is left out: 'asym_load" in caplog.text


def test_profiles_that_dip_below_zero_or_turn_round(tmp_path):
    feeder = Feeder("a")
    feeder.add_bus("b")
    feeder.add_branch(Line("a-b", "a", "b", 0.01, 0.01))
    factors = {
        "town_pload": [1, -0.5, 0, -1e-5],
        "town_qload": [1, 0.5, -0.2, 0],
        "wind": [1.2, -1e-5, 0.5, 0],
    }
    times = pd.date_range("2016-06-06", periods=4, freq="15min", tz="Europe/Berlin", name="time")
    elements = [
        Element("load", "town", "b", 40, 10, profile="town"),
        Element("generator", "mill", "b", 20, profile="wind"),
    ]
    case = Case(feeder, elements, profiles=pd.DataFrame(factors, times))
    dispatch = run(made(case, tmp_path, **{"time.steps": 4})).dispatch.groupby("time")
    assert dispatch.p_kw.sum().tolist() == pytest.approx([-16, 20, 10, 0], abs=1e-3)
    assert dispatch.q_kvar.sum().tolist() == pytest.approx([-10, -5, 2, 0])


@pytest.mark.parametrize(
    "code", in_tiers(["1-MV-rural--0-sw", "1-LV-semiurb4--2-no_sw", "1-MV-comm--2-sw"], 0, in_ci=1)
)
def test_a_simbench_grid_loads_for_its_whole_year_and_starts_as_in_pandapower(
    code, tmp_path, simbench
):
    pp = pytest.importorskip("pandapower")
    path = write_scenario(load_feeder(code), code, tmp_path)
    settings = {"time.start": "2016-01-01 00:00", "security.enabled": False}
    assert load_scenario(path, settings | {"time.days": 366}).clock.steps == 35_136
    results = run(load_scenario(path, settings | {"time.steps": 1, "storage": []}))

    net = simbench.get_simbench_net(code)
    for (table, column), values in simbench.get_absolute_values(net, True).items():
        if table in ("load", "sgen"):
            net[table][column] = values.iloc[0]
    net.storage["in_service"], net.trafo["tap_changer_type"] = False, "Ratio"
    pp.runpp(net, numba=False)
    assert results.buses.v_pu.tolist() == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-6)
