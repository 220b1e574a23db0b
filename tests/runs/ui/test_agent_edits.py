"""Changing an agent's policy and figures, without a browser."""

import pytest

from mgcc.runs import InputError, load_scenario, run
from mgcc.runs.ui.agent_figures import agents_of, figures_of, label_of
from mgcc.runs.ui.agent_policies import parameters_of, policies_for
from mgcc.runs.ui.settings import AgentEdit, Settings
from support.scenarios import battery, load, of, source, tables, with_flexible_demand

GRID = {"buy_price": 0.3, "sell_price": 0.05}


def island(**others):
    devices = {"source": [source("unit", 10, 0.1)], "storage": [battery()], "load": [load(8)]}
    return load_scenario(tables(**devices | others))


def edited(base, name, **edit):
    return Settings.of(base).with_edits({name: AgentEdit(**edit)})


@pytest.fixture(scope="module")
def every_kind():
    settings = tables(
        steps=4,
        grid=GRID,
        source=[source("unit", 9, fuel={"price": 1, "b": 0.3}), source("sun", 2, kind="pv")],
        storage=[battery()],
        load=[load(8, bids=[{"share": 0.2, "price": 0.5}]), load(1, "lamp")],
        auxiliary_load=[{"name": "dump", "p_max_kw": 1}],
        boiler=[{"name": "boiler", "heat_max_kw": 5, "cost_per_kwh": 0.1}],
        heat_load=[{"name": "radiators", "heat_kw": 2}],
        household=[{"name": "home", "devices": ["lamp", "sun"], "export_limit_kw": 1}],
    )
    return load_scenario(with_flexible_demand(settings, 1))


@pytest.mark.slow
def test_every_figure_of_every_kind_of_agent_can_be_changed(every_kind):
    tried = set()
    for name, agent in agents_of(every_kind).items():
        figures = figures_of(agent)
        assert len({label_of(agent, key) for key in figures}) == len(figures) > 0
        for key, text in figures.items():
            if ":" in text:
                typed = "02:45"
            else:
                typed = f"{float(text or 0) + (1 if key in ('count', 'priority') else 0.25):.10g}"
            scenario = edited(every_kind, name, figures={key: typed}).scenario()
            after = agents_of(scenario)[name]
            if key == "scale":
                series = getattr(after.spec, "p_kw", None) or after.spec.heat_kw
                assert series.scale == 1.25
            else:
                assert figures_of(after)[key] == typed, (name, key)
            tried.add(agent.table)
    assert tried == {table for table, _ in every_kind.spec.devices()} | {"household"}


@pytest.mark.slow
def test_every_policy_on_offer_runs(every_kind):
    agents = agents_of(every_kind)
    offers = {name: policies_for(agent, has_grid=True) for name, agent in agents.items()}
    assert offers["boiler"] == []
    for policy in offers["battery"]:
        edits = {
            name: AgentEdit(policy, parameters_of(agents[name], policy))
            for name in agents
            if policy in offers[name]
        }
        results = run(Settings.of(every_kind).with_edits(edits).scenario())
        assert {own.name for own in results.scenario.bidders if own.policy == policy} == set(edits)


def test_a_policy_and_a_cost_set_the_price():
    edit = {"policy": "markup", "parameters": {"margin": "0,5"}, "figures": {"cost.b": "0.2"}}
    results = run(edited(island(storage=None), "unit", **edit).scenario())
    assert results.intervals.price.tolist() == pytest.approx([0.3])


def test_a_size_scales_all_but_what_is_typed_beside_it():
    settings = edited(island(), "battery", figures={"charge_kw": "1", "size_kwh": "30"})
    (store,) = settings.scenario().spec.storage
    assert (store.capacity_kwh, store.charge_kw, store.discharge_kw) == (30, 1, 15)


def test_of_a_scale_and_a_size_the_later_holds():
    def size_kwh(settings):
        return [store.capacity_kwh for store in settings.scenario().spec.storage]

    removed = Settings.of(island()).with_value("battery_kwh", "0")
    sized = removed.with_edits({"battery": AgentEdit(figures={"size_kwh": "4"})})
    assert [size_kwh(own) for own in (removed, sized)] == [[], [4]]
    assert size_kwh(sized.with_value("battery_kwh", "7")) == [7]


def test_names_with_dots_and_stars_mean_one_agent():
    units = [source(name, 1, 0.1) for name in ("a", "a.cost", "a*")]
    settings = edited(island(source=units), "a", figures={"cost.b": "0.2"})
    settings = settings.with_edits({"a*": AgentEdit(figures={"size_kw": "3"})})
    found = [(own.p_max_kw, own.cost.b) for own in settings.scenario().spec.source]
    assert found == [(1, 0.2), (1, 0.1), (3, 0.1)]


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        ("unit", {"figures": {"size_kw": "big"}}, "unit: Size, kW: 'big' is not a number"),
        ("unit", {"figures": {"size_kw": "-1"}}, "unit: Size, kW: -1 is negative"),
        ("unit", {"figures": {"p_min_kw": "11"}}, r"p_min_kw \(11\) is above p_max_kw \(10\)"),
        ("battery", {"figures": {"soc": "50"}}, "soc"),
        ("unit", {"policy": "q-learning", "parameters": {"rate": "2"}}, "rate must be .* 0 to 1"),
        ("unit", {"policy": "roth-erev", "parameters": {"margins": "1"}}, "two or more numbers"),
        ("unit", {"policy": "markup", "parameters": {"margn": "1"}}, "did you mean 'margin'"),
        ("battery", {"policy": "threshold"}, "on an island, threshold needs both"),
        ("battery", {"policy": "look-ahead"}, "does not offer it that policy"),
        ("unit", {"policy": "threshold"}, "does not offer it that policy"),
        ("unit", {"policy": "remote"}, "does not offer it that policy"),
        ("unit", {"policy": "mine.py:bid"}, "does not offer it that policy"),
        ("unit", {"figures": {"policy": "mine.py:bid"}}, "has no figure 'policy'"),
    ],
)
def test_a_bad_value_is_refused_by_name(name, edit, message):
    with pytest.raises(InputError, match=message):
        edited(island(), name, **edit).scenario()


def test_the_scenarios_own_script_stays_on_offer_with_its_numbers(tmp_path):
    (tmp_path / "mine.py").write_text(
        "def cap(view, most, note):\n    return view.truthful.replace(p_max_kw=range(9)[most])"
    )
    script, params = f"{tmp_path / 'mine.py'}:cap", {"most": 2, "note": "notes.txt"}
    base = island(source=[source("unit", 10, policy=script, policy_params=params)], storage=None)
    agents = agents_of(base)
    assert [script in policies_for(agents[name], False) for name in agents] == [True, False]
    assert parameters_of(agents["unit"], script) == {"most": "2"}
    assert of(run(edited(base, "unit", parameters={"most": "5"}).scenario()), "unit") == [5]
    assert of(run(edited(base, "unit", policy="truthful").scenario()), "unit") == [8]
    with pytest.raises(InputError, match="has no parameter 'note'"):
        edited(base, "unit", parameters={"note": "other.txt"}).scenario()


def test_changes_carry_over_to_an_edited_file_unless_it_changed_the_same():
    figures = {"size_kw": "20", "cost.b": "0.5"}
    settings = edited(island(), "unit", policy="markup", figures=figures)
    settings = settings.with_edits({"battery": AgentEdit(figures={"soc": "1"})})
    settings = settings.with_value("seed", "4").with_value("pricing", "pay-as-bid")
    file = island(source=[source("unit", 10, 0.2)], storage=None, seed=9)
    spec = settings.carried_over(file).scenario().spec
    (unit,) = spec.source
    assert (unit.p_max_kw, unit.cost.b, unit.policy) == (20, 0.2, "markup")
    assert (spec.seed, spec.market.pricing, spec.storage) == (9, "pay-as-bid", [])
