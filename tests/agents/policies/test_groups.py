"""Bidding for a group at once gives what bidding one by one gives, and has the same checks."""

import copy
import json
import math
import pickle

import numpy as np
import pytest

from mgcc.agents import Markup, PolicyError, QLearning
from mgcc.agents.participants import grouping
from mgcc.agents.policies.builtin import POLICIES
from mgcc.agents.policies.group_bids import single_bid
from mgcc.agents.policies.loading import load_policy
from mgcc.runs import MicrogridModel, load_scenario, run
from mgcc.runs.simulation.stages import run_interval
from support.scenarios import (
    battery,
    chain,
    load,
    random_tables,
    source,
    tables,
    with_flexible_demand,
    with_outages,
)
from support.seeds import in_tiers, seeds
from support.terminal import mgcc, refusal


def busy_scenario(seed, steps):
    settings = random_tables(seed, "priority-list", feeder=seed % 3 == 1, steps=steps)
    bus = {"bus": "1"} if "feeder" in settings else {}
    settings["storage"] += [battery("spare", **bus), battery("due", soc_final=0.9, **bus)]
    settings["market"] |= {"on_policy_fault": "fallback", "look_ahead": "prices"}
    settings = with_flexible_demand(settings, seed) if seed % 2 else settings
    if seed % 4 == 3:
        settings["forecast"] = {"method": "persistence"}
        del settings["market"]["look_ahead"]
    return load_scenario(with_outages(settings, seed))


def assert_same_books(model, other, steps):
    for number in range(model.interval, model.interval + steps):
        book, expected = (run_interval(own.simulation, number).bid_book for own in (model, other))
        for name, array in expected.arrays().items():
            np.testing.assert_array_equal(getattr(book, name), array, f"{name} in {number}")
    assert model.simulation.bidding.faults == other.simulation.bidding.faults


def random_policy(rng, stores_energy):
    margins = rng.uniform(-0.2, 2, rng.choice([3, 9])).tolist()
    choices = {
        "markup": {"margin": rng.uniform(-0.5, 1), "add": rng.choice([0, 0.01])},
        "price-following": {"undercut": rng.uniform(0, 0.02)},
        "zero-intelligence": {"ceiling": rng.choice([None, 0.2])},
        "roth-erev": {"margins": margins, "recency": rng.random(), "experiment": rng.random()},
        "q-learning": {"margins": margins, "periods": rng.choice([1, 12]).item()}
        | {name: rng.uniform(0, 0.9) for name in ("rate", "discount", "explore")},
    }
    if stores_energy:
        choices["look-ahead"] = {"hours": rng.choice([1, 24])}
        choices["threshold"] = {
            "charge_below": rng.choice([None, 0.1]),
            "discharge_above": rng.choice([None, 0.15]),
        }
    name = str(rng.choice(list(choices)))
    return name, choices[name]


@pytest.mark.parametrize("seed", seeds(1, 60, in_ci=10))
def test_built_in_groups_write_the_book_that_their_agents_would(seed, monkeypatch):
    """An instance of a policy always bids alone. A third of the agents change policy midway."""
    monkeypatch.setattr(grouping, "SMALLEST_BUILTIN_GROUP", 1)
    scenario, rng = busy_scenario(seed, steps=30), np.random.default_rng(seed)
    together, alone = MicrogridModel(scenario), MicrogridModel(scenario)
    for share in (1.0, 0.3):
        for device in scenario.inventory.bidders:
            if rng.random() < share:
                name, params = random_policy(rng, device in scenario.inventory.stores)
                together.set_policy(device.name, name, **params)
                alone.set_policy(device.name, POLICIES[name](**params))
        assert_same_books(together, alone, 15)
    assert together.simulation.bidding.grouping.groups
    assert not alone.simulation.bidding.grouping.groups


def small_market(policy, steps=120):
    def home(i):
        blocks = [{"share": 0.2, "price": 0.31 + 0.02 * i}, {"share": 0.1, "price": 0.17}]
        return load(4 + i, f"home-{i}", policy=policy, **{"shed" if i else "bids": blocks})

    return tables(
        steps=steps,
        seed=7,
        market={"mode": "good-citizen"},
        grid={"buy_price": 0.4},
        source=[source(f"unit-{i}", 5, 0.08 + 0.013 * i, policy=policy) for i in range(4)],
        load=[home(i) for i in range(3)],
    )


@pytest.mark.parametrize(
    ("policy", "sum_of_bid_prices"),
    in_tiers(
        [
            ("markup", 3898.272),
            ("price-following", 4088.64),
            ("zero-intelligence", 3953.22087889605),
            ("roth-erev", 3957.506),
            ("q-learning", 3939.3321),
        ],
        1,
    ),
)
def test_built_in_groups_bid_as_release_1_0_did_one_by_one(policy, sum_of_bid_prices):
    model = MicrogridModel(small_market(policy), collect=False)
    assert [len(group.agents) for group in model.simulation.bidding.grouping.groups] == [7]
    while model.running:
        model.step()
    assert model.results().bids.b.sum() == pytest.approx(sum_of_bid_prices, rel=1e-12)


@pytest.mark.parametrize("policy", ["roth-erev", "q-learning"])
def test_a_copy_of_a_group_goes_on_as_the_original_does(policy):
    model = MicrogridModel(small_market(policy, steps=24))
    for _ in range(9):
        model.step()
    assert_same_books(copy.deepcopy(model), pickle.loads(pickle.dumps(model)), 15)
    assert_same_books(copy.deepcopy(model), model, 15)


def test_a_subclass_or_an_instance_of_a_built_in_policy_keeps_its_own_ways():
    class Fixed(Markup):
        def bid(self, view):
            return view.truthful.replace(b=0.25)

    units = [f"unit-{i}" for i in range(4)]
    bids = run(small_market("truthful", 1), dict.fromkeys(units, Fixed)).bids
    assert bids[bids.agent.isin(units)].b.tolist() == [0.25] * 4
    learners = {name: QLearning() for name in units}
    run(small_market("truthful", 9), learners)
    assert all(learner.values.any() for learner in learners.values())


class Erratic:
    """Changes any field of any bid, validly or not, and keeps what it saw and sent."""

    def __init__(self, seed):
        self.rng, self.views, self.sent, self.awards = np.random.default_rng(seed), [], [], []

    def shaken(self, part, *fields):
        changes = {}
        for field in fields:
            values = getattr(part, field)
            others = [
                0 * values,
                values / 2,
                values + 1e-9,
                values + 0.05,
                -values,
                values + np.nan,
            ]
            chances = [0.64, 0.08, 0.1, 0.06, 0.08, 0.02, 0.02]
            changes[field] = np.choose(
                self.rng.choice(7, values.shape, p=chances), [values, *others]
            )
        return part.replace(**changes)

    def bid_group(self, view):
        offers, stores, demands = view.truthful.offers, view.truthful.stores, view.truthful.demands
        offers = self.shaken(offers, "p_min_kw", "p_max_kw", "a", "b", "c", "start_cost", "curve")
        stores = self.shaken(stores, "charge_kw", "charge_price", "discharge_kw", "discharge_price")
        demands = self.shaken(demands, "p_kw", "block_kw", "block_price")
        flipped = self.rng.random(demands.block_paid.shape) < 0.1
        bids = view.truthful.replace(
            offers=offers.replace(reactive=self.shaken(offers.reactive, "q_max_kvar", "a")),
            stores=stores.replace(reactive=self.shaken(stores.reactive, "q_max_kvar", "b")),
            demands=demands.replace(block_paid=demands.block_paid ^ flipped),
        )
        self.views.append((view, view.forecasts()))
        self.sent.append(bids)
        return bids

    def learn_group(self, awards):
        self.awards.append(awards)


@pytest.mark.parametrize("seed", seeds(1, 60, in_ci=10))
def test_a_group_sees_and_is_judged_as_its_agents_would_be(seed, caplog):
    scenario, erratic, seen = busy_scenario(seed, steps=12), Erratic(seed), []
    names = [device.name for device in scenario.inventory.bidders]

    def echo(view):
        seen.append(view)
        return single_bid(erratic.sent[view.interval], names.index(view.agent))

    caplog.set_level("DEBUG", "mgcc.agents.participants.bidding")
    together, alone = (MicrogridModel(scenario, dict.fromkeys(names, p)) for p in (erratic, echo))
    assert_same_books(together, alone, 12)
    faults = [m.partition(f" ({__file__}")[0] for m in caplog.messages if "the policy of" in m]
    assert faults
    assert all(faults.count(fault) == 2 for fault in faults)
    for view in seen:
        (group, forecasts), member = erratic.views[view.interval], names.index(view.agent)
        assert single_bid(group.truthful, member) == view.truthful
        assert (group.agents[member], group.devices[member]) == (view.agent, view.device)
        assert (group.time, group.buy_prices) == (view.time, view.buy_prices)
        assert repr(forecasts[member]) == repr(view.forecast)  # as its band may be NaN
        if not math.isnan(view.soc):
            store, room = member - group.stores.start, view.room or view.truthful
            assert group.soc[store] == view.soc
            assert group.room.charge_kw[store] == room.charge_kw
            assert group.room.discharge_kw[store] == room.discharge_kw
            assert group.room.needed_kw[store] == getattr(room, "needed_kw", 0)
        assert group.last_awards is (erratic.awards[view.interval - 1] if view.interval else None)
        for figure in ("price", "p_kw", "shed_kw", "payment", "profit") if view.interval else ():
            own = getattr(group.last_awards, figure)[member]
            np.testing.assert_equal(own, getattr(view.last_award, figure))


SCRIPT = """\
class Cartel:
    def __init__(self, margins):
        self.margin = margins[0]
    def bid_group(self, view):
        offers = view.truthful.offers
        return offers.replace(b=offers.b.max() + self.margin)

class Faulty:
    def __init__(self, answer):
        self.answer = answer
    def bid_group(self, view):
        offers = view.truthful.offers
        return eval(self.answer) if view.interval else view.truthful
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(SCRIPT)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def units(policy, *params):
    sources = [
        source(name, 10, b, policy=policy, policy_params=own)
        for name, b, own in zip("abc", (0.1, 0.2, 0.3), params, strict=False)
    ]
    return tables(steps=2, source=sources, load=[load(8)])


def test_agents_with_the_same_class_and_parameters_are_one_group(folder):
    results = run(units("mine.py:Cartel", *({"margins": [m]} for m in (0.01, 0.01, 0.02))))
    assert results.bids.query("agent != 'load'").b[:3].tolist() == pytest.approx([0.21, 0.21, 0.32])


@pytest.mark.parametrize(
    ("answer", "agent", "cause", "line"),
    in_tiers(
        [
            ("1 / 0", "a", "ZeroDivisionError", 13),
            ("offers.b.fill(0)", "a", "read-only", 13),
            ("offers.replace(price=1)", "a", "unexpected keyword argument 'price'", 13),
            ("None", "a", "expected GroupBids, got NoneType", 11),
            ("view.truthful.replace(stores=offers)", "a", "StorageBids as stores, got Offers", 11),
            (
                "offers.replace(b=[1, 2, 3])",
                "a",
                r"offers.b has the shape \(3,\), but needs \(2,\)",
                11,
            ),
            ("offers.replace(b=[1])", "a", r"offers.b has the shape \(1,\)", 11),
            ("offers.replace(b=['1', '2'])", "a", "offers.b must be an array of numbers", 11),
            ("offers.replace(b=offers.b > 0)", "a", "offers.b must be an array of numbers", 11),
            ("offers.replace(b=[1, [2]])", "a", "offers.b must be an array of numbers", 11),
            ("offers.replace(curve_points=1)", "a", "curve_points must be from 0 to the 0", 11),
            ("offers.replace(b=[0, float('nan')])", "b", "b must be a finite number", 11),
            ("offers.replace(p_max_kw=[10, 11])", "b", "is 11, but the device has only 10", 11),
        ],
        1,
    ),
)
def test_a_fault_names_the_agent_the_interval_and_the_line(folder, answer, agent, cause, line):
    settings = units("mine.py:Faulty", *[{"answer": answer}] * 2)
    message = f"'{agent}' failed in interval 1, 2025-06-02 00:15: .*{cause}.*mine.py, line {line}"
    with pytest.raises(PolicyError, match=message):
        run(settings)
    settings["market"]["on_policy_fault"] = "fallback"
    results = run(settings)
    assert results.summary["policy_faults"] == (1 if agent == "b" else 2)
    assert results.bids.query("agent == 'b'").b.tolist() == [0.2, 0.2]


def test_a_group_may_offer_longer_curves_than_the_book_had(folder):
    answer = (
        "offers.replace(curve=[[[0, 0.05], [10, 0.05]], [[0, 0], [0, 0]]], curve_points=[2, 0])"
    )
    prices = run(units("mine.py:Faulty", *[{"answer": answer}] * 2)).intervals.price
    assert prices.tolist() == pytest.approx([0.1, 0.15])


def test_a_group_policy_works_from_the_command_line(folder):
    (folder / "cartel.json").write_text(
        json.dumps(units("mine.py:Cartel", *[{"margins": [0.05]}] * 2))
    )
    assert json.loads(mgcc("run", "cartel.json", "--json").stdout)["markup"] > 0
    error = refusal("run", "cartel.json", "--set", "source.b.policy_params.margin=1")
    assert "the policy of 'b'" in error
    assert "it takes margins" in error


class Watching:
    def __init__(self):
        self.views = []

    def bid_group(self, view):
        self.views.append(view)
        return view.truthful


def test_agents_can_join_and_leave_a_group_during_a_run():
    policy = Watching()
    model = MicrogridModel(small_market("truthful", 3), {"home-0": policy, "unit-1": policy})
    model.step()
    model.set_policy("unit-0", policy)
    model.step()
    model.set_policy("unit-1", "truthful")
    model.step()
    assert [view.agents for view in policy.views] == [
        ("unit-1", "home-0"),
        ("unit-0", "unit-1", "home-0"),
        ("unit-0", "home-0"),
    ]
    with pytest.raises(PolicyError, match="forecasts of interval 1 are gone"):
        policy.views[1].forecasts()


def test_a_group_policy_that_cannot_be_used_says_why():
    class Deaf(Watching):
        def learn(self, award): ...

    class Forgetful(Watching):
        def learn_group(self, awards):
            raise KeyError("profit")

    model = MicrogridModel(small_market("truthful", 1))
    with pytest.raises(PolicyError, match="learns by learn_group"):
        model.set_policy("unit-0", Deaf)
    with pytest.raises(PolicyError, match="takes its parameters when it is made"):
        model.set_policy("unit-0", Watching(), margin=1)
    with pytest.raises(PolicyError, match="a remote agent bids alone"):
        load_policy(Watching, {}, model.simulation.scripts)
    model.set_policy("unit-0", Forgetful)
    with pytest.raises(PolicyError, match=r"'unit-0' failed in interval 0.*KeyError"):
        model.step()


def test_a_group_marks_up_the_price_that_a_curve_has_at_full_output():
    curve = [[2, 0.1], [6, 0.3], [8, 0.2]]
    sources = [
        source(f"unit-{kw}", 10, policy="markup", available=kw / 10) | {"cost": {"curve": curve}}
        for kw in (1, 4, 7, 9)
    ]
    model = MicrogridModel(tables(source=sources, load=[load(8)]))
    assert model.simulation.bidding.grouping.groups
    offers = run_interval(model.simulation, 0).bid_book.offers
    assert offers["b"] == pytest.approx(0.2 * np.array([0.1, 0.2, 0.25, 0.2]))


def test_a_group_learns_the_price_at_each_agents_bus():
    policy, loads = Watching(), [load(20, f"load-{bus}", bus=bus) for bus in "12"]
    settings = {"grid": {"buy_price": 0.2}, "feeder": chain(0.05, 0.05), "load": loads}
    everyone = {own["name"]: policy for own in loads}
    model = MicrogridModel(tables(steps=2, market={"pricing": "nodal"}, **settings), everyone)
    model.step()
    near, far = (model.devices[name].award.price for name in everyone)
    model.step()
    assert 0.2 < near < far
    assert policy.views[1].last_awards.price.tolist() == [near, far]
