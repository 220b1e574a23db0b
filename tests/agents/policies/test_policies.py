import dataclasses
import json

import pandas as pd
import pytest

from mgcc.agents import PolicyError
from mgcc.runs import MicrogridModel, load_scenario, run
from support.scenarios import battery, load, of, simulate, source, tables
from support.seeds import in_tiers, seeds
from support.terminal import mgcc, refusal

MARKET = {"source": [source("unit", 10, 0.1)], "load": [load(8)]}
SCRIPT = """\
import sys
from helper import FACTOR

def scaled(view, extra=0.0):
    return view.truthful.replace(b=view.truthful.b * FACTOR + extra)

class Counting:
    def __init__(self, step):
        self.step, self.b = step, 0.0
    def bid(self, view):
        return view.truthful.replace(b=self.b)
    def learn(self, award):
        self.b = award.price + self.step

def raises(view):
    return view.truthful if view.interval < 2 else 1 / 0
def exits(view):
    return view.truthful if view.interval < 2 else sys.exit(0)
def nan(view):
    return view.truthful.replace(b=0 if view.interval < 2 else float("nan"))
def forgets(view):
    return view.truthful if view.interval < 2 else None
def boasts(view):
    return view.truthful.replace(p_max_kw=10 if view.interval < 2 else 11)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(SCRIPT, "utf-8-sig", newline="\r\n")
    (tmp_path / "helper.py").write_text("FACTOR = 2")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def scripted(policy, steps=3, **params):
    unit = source("unit", 10, 0.1, policy=policy, policy_params=params)
    return tables(steps=steps, source=[unit], load=[load(8)])


@pytest.mark.parametrize("reference", ["mine.py:scaled", "mine:scaled"])
def test_a_function_gets_its_parameters(folder, reference):
    assert run(scripted(reference, extra=0.05)).intervals.price.tolist() == [0.25] * 3


def test_a_class_learns_and_starts_afresh_in_each_run(folder):
    scenario = load_scenario(scripted("mine.py:Counting", step=0.25))
    assert [run(scenario).intervals.price.tolist() for _ in range(2)] == [[0, 0.25, 0.5]] * 2


def test_a_script_beside_the_user_works_with_a_built_in_scenario_and_is_kept(folder):
    options = ("--set", "source.m1.policy=mine.py:scaled", "--out", "out", "--json")
    summary = json.loads(mgcc("run", "occam-example", *options).stdout)
    assert summary["policy_faults"] == 0
    assert (folder / "out/resolved-inputs/mine.py").exists()


@pytest.mark.parametrize(
    ("name", "cause", "line"),
    in_tiers(
        [
            ("raises", "ZeroDivisionError", 16),
            ("exits", "SystemExit", 18),
            ("nan", "b must be a finite number", 19),
            ("forgets", "expected Offer, got NoneType", 21),
            ("boasts", "p_max_kw is 11, but the device has only 10", 23),
        ],
        1,
    ),
)
def test_a_fault_stops_the_run_or_falls_back(folder, name, cause, line):
    command = ("run", "occam-example", "--set", f"source.m1.policy=mine.py:{name}", "--out", "out")
    error = refusal(*command)
    assert "'m1' failed in interval 2, 2012-05-07 12:30" in error
    assert cause in error
    assert f"mine.py, line {line})" in error
    assert not (folder / "out").exists()

    result = mgcc(*command, "--set", "market.on_policy_fault=fallback", "--json")
    summary = json.loads(result.stdout)
    assert summary["policy_faults"] == result.stderr.count(cause) == 2
    assert summary["total_cost"] == run("occam-example").summary["total_cost"]


@pytest.mark.parametrize(
    ("policy", "params", "message"),
    [
        ("markupp", {}, "there is no policy 'markupp'; use truthful, markup"),
        ("gone.py:f", {}, "there is no file"),
        ("mine.py:gone", {}, "defines no 'gone'"),
        ("mine.py:FACTOR", {}, "2 is neither"),
        ("mine.py:scaled", {"extr": 1}, "'extr'.*; it takes view, extra"),
        ("mine.py:Counting", {}, "'step'"),
        ("truthful", {"margin": 1}, "'margin'"),
        ("markup", {"margin": "high"}, "margin must be a number"),
        ("threshold", {}, "for storage only"),
    ],
)
def test_a_policy_that_cannot_be_used_says_why(folder, policy, params, message):
    with pytest.raises(PolicyError, match=f"the policy of 'unit'.*{message}"):
        run(scripted(policy, **params))


def test_a_view_cannot_be_changed_and_shows_nothing_of_rivals_or_later_demand():
    def first_view(rival_price, later_kw):
        sources = [source("unit", 10, 0.1), source("rival", 10, rival_price)]
        scenario = tables(steps=2, source=sources, load=[load([8, later_kw])])
        return MicrogridModel(scenario).view("unit")

    view, other = first_view(0.2, 5), first_view(0.9, 19)
    # A source's `soc` is NaN, which from Python 3.13 on makes a dataclass unequal to its copy.
    assert dataclasses.replace(other, rng=view.rng, soc=0) == dataclasses.replace(view, soc=0)
    for part, field in ((view, "soc"), (view.truthful, "b"), (view.device, "kind")):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(part, field, 1)


def test_each_agent_has_a_seeded_generator_of_its_own():
    def draws(seed, *names):
        drawn = {name: [] for name in names}

        def drawing(view):
            drawn[view.agent].append(view.rng.random())
            return view.truthful

        sources = [source(name, 1) for name in names]
        simulate(steps=3, seed=seed, source=sources, policies=dict.fromkeys(names, drawing))
        return drawn

    together = draws(0, "a", "b")
    assert together["b"] == draws(0, "b")["b"] != draws(1, "b")["b"]
    assert len({*together["a"], *together["b"]}) == 6


@pytest.mark.slow
def test_passing_every_truthful_bid_through_a_script_changes_nothing(rule):
    scenario = load_scenario("lv-market", {"market.clearing": rule, "security.enabled": False})
    policies = {device.name: lambda view: view.truthful for device in scenario.inventory.bidders}
    pd.testing.assert_frame_equal(run(scenario, policies).dispatch, run(scenario).dispatch)


def test_markup_moves_every_kind_of_bid_and_is_measured():
    markup = {"policy": "markup", "policy_params": {"margin": 0.5}}
    results = simulate(
        source=[source("a", 10, 0.1, **markup), source("b", 10, 0.12)],
        storage=[battery(energy_value=0.19, charge_efficiency=1.0, **markup)],
        load=[load(15, bids=[{"share": 0.2, "price": 0.6}], **markup)],
    )
    prices = results.bids.set_index("item").b
    assert [prices["bid"], prices["charge"], prices["discharge"]] == pytest.approx(
        [0.3, 0.095, 0.3]
    )
    assert results.bills.markup[:2].tolist() == pytest.approx([0.5, 0])
    summary = results.summary
    assert summary["markup"] == pytest.approx(0.05 * 5 / (0.5 + 1.2))
    assert summary["hhi"] == pytest.approx(10_000 * (1 / 9 + 4 / 9))
    assert summary["producer_surplus"] == pytest.approx((0.05 * 5 + 0.03 * 10) / 4)
    assert summary["consumer_surplus"] == pytest.approx((12 * 10 + 3 * 0.6 - 15 * 0.15) / 4)


def test_price_following_undercuts_the_grid_but_not_its_cost():
    results = simulate(
        steps=2,
        market={"mode": "good-citizen"},
        grid={"buy_price": [0.3, 0.05]},
        policies={"unit": "price-following"},
        **MARKET,
    )
    assert results.bids.query("agent == 'unit'").b.tolist() == pytest.approx([0.299, 0.1])
    assert of(results, "unit") == [8, 0]


def test_zero_intelligence_asks_evenly_between_cost_and_ceiling():
    prices = run(scripted("zero-intelligence", 400, ceiling=0.5)).intervals.price
    assert prices.between(0.1, 0.5).all()
    assert prices.quantile([0.25, 0.5, 0.75]).tolist() == pytest.approx([0.2, 0.3, 0.4], abs=0.04)


@pytest.mark.parametrize("seed", seeds(1, 3))
@pytest.mark.parametrize("learner", in_tiers(["roth-erev", "q-learning"], 1))
def test_learners_find_the_best_margin_below_a_rival(learner, seed):
    params = {"margins": [0, 0.1, 1.5, 2.5, 4]}
    sources = [source("unit", 10, 0.1, policy=learner, policy_params=params), source("x", 10, 0.3)]
    results = simulate(steps=600, seed=seed, source=sources, load=[load(8)])
    assert results.intervals.price.tail(100).median() == pytest.approx(0.25)


def test_q_learning_tells_the_parts_of_the_day_apart():
    params = {"margins": [0.5, 3], "periods": 2, "explore": 0, "discount": 0.1}
    results = simulate(
        steps=192,
        market={"mode": "good-citizen"},
        source=[source("unit", 10, 0.1, policy="q-learning", policy_params=params)],
        load=[load(8)],
        grid={"buy_price": {"values": [0.2, 0.5], "step_minutes": 720, "repeat": True}},
    )
    assert results.intervals.price[[120, 170]].tolist() == pytest.approx([0.15, 0.4])


@pytest.mark.parametrize(
    ("policy", "params", "p_kw"),
    [
        ("threshold", {"charge_below": 0.15, "discharge_above": 0.25}, [-5, 5, 0, 0, 0]),
        ("look-ahead", {}, [-5, 0, 0, 5, 0]),
    ],
)
def test_storage_policies(policy, params, p_kw):
    sizes = {"capacity_kwh": 1.25, "charge_efficiency": 1.0, "discharge_efficiency": 1.0}
    store = battery(soc=0, wear_cost=0.11, policy=policy, policy_params=params, **sizes)
    grid = {"buy_price": [0.1, 0.26, 0.2, 0.9, 0.4]}
    assert of(simulate(steps=5, storage=[store], grid=grid), "battery")[:4] == p_kw[:4]


RULES = """\
from mgcc.market import schedule_of
def half(book):
    return schedule_of(book, book.offers["p_max_kw"] / 2)
def too_much(book):
    return schedule_of(book, book.offers["p_max_kw"] + book.terms.interval)
def surplus(book):
    return schedule_of(book, book.offers["p_max_kw"])
def a_list(book):
    return [5]
def raises(book):
    return book.nothing
"""


def test_a_rule_of_the_user_clears_and_is_kept(folder):
    (folder / "rules.py").write_text(RULES)
    simulate("rules.py:half", grid={"buy_price": 0.3}, **MARKET).save("out")
    (folder / "rules.py").unlink()
    again = run("out/resolved.toml")
    assert (of(again, "unit"), again.intervals.grid_kw[0]) == ([5], 3)


@pytest.mark.parametrize(
    ("name", "load_kw", "message"),
    [
        ("too_much", 20, r"interval 1: 'unit' got 11 kW, but offers 0 to 10 \(.*line 4"),
        ("surplus", 8, "2 kW more is supplied than anyone can take"),
        ("a_list", 8, "expected a Schedule"),
        ("raises", 8, r"AttributeError.*rules.py, line 11"),
    ],
)
def test_a_rule_of_the_user_is_held_to_the_limits(folder, name, load_kw, message):
    (folder / "rules.py").write_text(RULES)
    with pytest.raises(PolicyError, match=message):
        simulate(f"rules.py:{name}", 2, source=MARKET["source"], load=[load(load_kw)])


@pytest.mark.parametrize("policy", ["mine.py:asking", "mine:asking"])
def test_each_run_gets_the_modules_beside_its_own_script(policy, tmp_path, monkeypatch):
    for price in (0.3, 0.4):
        (folder := tmp_path / str(price) / "tariffs").mkdir(parents=True)
        (folder / "today.py").write_text(f"PRICE = {price}")
        (folder.parent / "mine.py").write_text(
            "from tariffs.today import PRICE\nasking = lambda view: view.truthful.replace(b=PRICE)"
        )
        monkeypatch.chdir(folder.parent)
        results = simulate(source=[source("a", 10, policy=policy)], load=[load(5)])
        assert results.intervals.price[0] == price
