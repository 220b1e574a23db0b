import gc
import inspect
import weakref

import mesa
import pandas as pd
import pytest

from mgcc.runs import InputError, MicrogridModel, load_scenario, run
from support.scenarios import load, source, tables

SMALL = tables(steps=3, source=[source("unit", 10, 0.1)], load=[load([2, 4, 6])])


def test_stepping_gives_what_a_run_gives():
    scenario = load_scenario("lv-residential", {"security.enabled": False})
    model = MicrogridModel(scenario)
    while model.running:
        model.step()
    results = run(scenario)
    pd.testing.assert_frame_equal(model.results().dispatch, results.dispatch, check_exact=True)
    collected = model.datacollector.get_model_vars_dataframe()
    assert collected.price.tolist() == results.intervals.price.tolist()
    assert collected.total_cost.iloc[-1] == pytest.approx(results.summary["total_cost"])


def test_a_data_collector_reads_the_agents():
    model = MicrogridModel(SMALL)
    collector = mesa.DataCollector(agent_reporters={"name": "name", "p_kw": "p_kw"})
    for _ in range(3):
        model.step()
        collector.collect(model)
    assert collector.get_agent_vars_dataframe().query("name == 'unit'").p_kw.tolist() == [2, 4, 6]


def test_batch_run_varies_any_key():
    parameters = {"scenario": [SMALL], "source.unit.cost.b": [0.1, 0.2]}
    rows = mesa.batch_run(MicrogridModel, parameters, display_progress=False)
    assert [row["total_cost"] for row in rows] == pytest.approx([0.3, 0.6])


def seeded_costs(parameters, **options):
    unit = source("unit", 10, 0.1, policy="zero-intelligence", policy_params={"ceiling": 0.5})
    settings = tables(steps=8, grid={"buy_price": 0.3}, source=[unit], load=[load(5)])
    parameters = {"scenario": [settings], **parameters}
    rows = mesa.batch_run(MicrogridModel, parameters, display_progress=False, **options)
    alone = [run(settings | {"seed": seed}).summary["total_cost"] for seed in (1, 2, 3)]
    assert len(set(alone)) > 1
    assert [row["seed"] for row in rows] == [1, 2, 3]
    return [row["total_cost"] for row in rows], alone


def test_batch_run_varies_the_seed():
    batch, alone = seeded_costs({"seed": [1, 2, 3]})
    assert batch == pytest.approx(alone)


@pytest.mark.skipif(
    "rng" not in inspect.signature(mesa.batch_run).parameters, reason="it came with Mesa 3.4"
)
def test_batch_run_takes_the_seeds_as_rng_too():
    batch, alone = seeded_costs({}, rng=[1, 2, 3])
    assert batch == pytest.approx(alone)


def test_a_seed_is_given_once():
    assert MicrogridModel(SMALL, seed=4).seed == MicrogridModel(SMALL, rng=4).seed == 4
    assert MicrogridModel(SMALL | {"seed": 5}, seed=None).seed == 5
    with pytest.raises(InputError, match="give only one"):
        MicrogridModel(SMALL, seed=1, rng=2)


def test_results_so_far_are_not_changed_by_later_steps():
    model = MicrogridModel(SMALL)
    assert model.results().summary["intervals"] == 0
    model.step()
    early = model.results()
    for _ in range(5):
        model.step()
    assert early.dispatch.p_kw.tolist() == [2, -2]
    assert model.results().summary["intervals"] == 3


@pytest.mark.slow
def test_dropped_models_are_collected():
    references = []
    for _ in range(50):
        model = MicrogridModel(SMALL)
        model.step()
        references.append(weakref.ref(model))
    del model
    gc.collect()
    assert not any(reference() for reference in references)


def test_history_is_safe_from_a_policy_that_changes_what_it_bid():
    class Meddler:
        def bid(self, view):
            self.curve = [[5.0, 0.1]]
            self.offer = view.truthful.replace(b=0.0, curve=self.curve)
            return self.offer

        def learn(self, award):
            self.curve[0][1] = 9.0
            object.__setattr__(self.offer, "b", 9.0)
            object.__setattr__(award, "p_kw", 99.0)

    meddled, plain = run(SMALL, {"unit": Meddler()}), run(SMALL)
    pd.testing.assert_frame_equal(meddled.dispatch, plain.dispatch)
    pd.testing.assert_frame_equal(meddled.intervals, plain.intervals)
