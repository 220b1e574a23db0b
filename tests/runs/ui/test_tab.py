"""What a tab keeps, and reading its file again, without a browser."""

import gc

import pytest

from mgcc.runs import load_scenario
from mgcc.runs.ui.served import Served
from support.seeds import in_tiers

tab_module = pytest.importorskip("mgcc.runs.ui.tab")

SCENARIO = """time = { start = "2025-06-02", steps = 2 }
source = [{ name = "unit", p_max_kw = 9, cost = { b = 0.1 }, policy = "mine.py:bid" }]
load = [{ name = "load", p_kw = { file = "load.csv", unit = "kW", step_minutes = 15 } }]
"""
FILES = {
    "s.toml": SCENARIO,
    "load.csv": "load\n4\n4\n",
    "mine.py": "def bid(view):\n    return view.truthful",
}


@pytest.fixture
def served(tmp_path):
    for name, content in FILES.items():
        (tmp_path / name).write_text(content)
    return Served(lambda: load_scenario(tmp_path / "s.toml"))


@pytest.fixture
def tab(served):
    tab = tab_module.Tab(served)
    tab.model.step()
    return tab


def test_the_file_its_data_and_its_script_are_read_again(tab, tmp_path):
    (tmp_path / "s.toml").write_text(SCENARIO.replace("0.1", "0.2"))
    (tmp_path / "load.csv").write_text("load\n6\n6\n")
    (tmp_path / "mine.py").write_text("def bid(view):\n    return view.truthful.replace(b=0.7)")
    tab.read_file_again()
    for model in (tab.model, tab_module.Tab(tab.served).model):
        model.step()
        assert (model.interval, model.price, model.total_cost) == pytest.approx((1, 0.7, 0.3))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    in_tiers(
        [
            ("s.toml", "time = {", "s.toml"),
            ("s.toml", SCENARIO.replace("p_max_kw", "p_mx_kw"), "did you mean 'p_max_kw'"),
            ("s.toml", SCENARIO.replace("mine.py:bid", "remote"), "remote agents cannot follow"),
            ("s.toml", None, "there is no such file"),
            ("load.csv", "load\n4\nfour\n", "load.csv"),
            ("mine.py", "def bid(:", "mine.py does not load"),
        ],
        1,
    ),
)
def test_a_broken_file_is_a_message_and_the_run_goes_on(tab, tmp_path, name, content, message):
    model, path = tab.model, tmp_path / name
    path.write_text(content) if content else path.unlink()
    tab.read_file_again()
    assert message in tab.file_problem
    model.step()
    assert (tab.model, model.interval, model.fault) == (model, 2, "")
    path.write_text(FILES[name])
    tab.read_file_again()
    assert (tab.file_problem, tab.model.interval) == ("", 0)


def test_warnings_follow_the_file_and_the_chosen_scenario(tab, tmp_path):
    assert tab.model.warnings == []
    (tmp_path / "s.toml").write_text(
        SCENARIO + 'outage = [{ of = "unit", start = "2030-01-01", duration_h = 1 }]'
    )
    tab.read_file_again()
    [warning] = tab.model.warnings
    assert "lies outside the run" in warning
    tab.change(tab.settings.with_value("load_scale", "2"))
    assert tab.warnings == [warning]
    tab.choose("occam-example")
    assert tab.warnings == []
    tab.choose("s")
    assert tab.warnings == [warning]


def test_a_script_that_broke_before_a_reset_is_a_message(tab, tmp_path):
    (tmp_path / "mine.py").unlink()
    assert "there is no file" in tab_module.TabModel(tab).fault


def test_any_other_failure_of_a_step_is_told_too(tab):
    tab.model.simulation.recorder = None
    with pytest.raises(AttributeError):
        tab.model.step()
    assert tab.model.fault.startswith("AttributeError: ")


def test_a_page_cannot_choose_a_scenario_by_its_path(tab, tmp_path):
    (tmp_path / "other.toml").write_text(SCENARIO)
    tab.choose(str(tmp_path / "other.toml"))
    assert tab.next is tab.served.scenario


@pytest.mark.slow
def test_open_tabs_are_kept_and_only_the_last_few_closed_ones(served):
    tabs, count = tab_module.Tabs(), tab_module.CLOSED_TABS_KEPT + 1
    still_open = tabs.open("open", served)
    for key in map(str, range(count)):
        tabs.open(key, served).model.step()
        tabs.close(tabs.open(key, served))
    tabs.close(tabs.open("untouched", served))
    gc.collect()
    assert tabs.open("open", served) is still_open
    assert [tabs.open(str(key), served).model.interval for key in range(count)] == [0, 1, 1, 1, 1]
