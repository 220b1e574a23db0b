"""Episodes of a learning environment are the runs that they stand for, and are made from memory."""

import json
import shutil
from datetime import date, datetime
from functools import partial

import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

from mgcc.agents.control.planner import Planner
from mgcc.grid.security import cache
from mgcc.runs import InputError, MicrogridModel, load_scenario, run
from mgcc.runs.rl.agent_env import AgentEnv
from mgcc.runs.rl.market_env import MarketEnv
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

# Hourly, over the Sunday on which Berlin's clocks go forward. A price tells its interval.
FOUR_DAYS = {"start": "2025-03-28 00:00", "zone": "Europe/Berlin", "days": 4, "step_minutes": 60}
PRICES = [0.1 + hour / 1000 for hour in range(95)]


def four_days(**others):
    agents = {"source": [source("unit", 10, 0.05)], "storage": [battery()], "load": [load(20)]}
    return tables(grid={"buy_price": PRICES}, **(agents | others)) | {"time": FOUR_DAYS}


def played(env, seed=None, options=None):
    """The observations, actions and rewards of an episode with random actions."""
    observations, actions, rewards = [env.reset(seed, options)[0]], [], []
    for name in env.agents:
        env.action_space(name).seed(0)
    while env.agents:
        actions.append({name: env.action_space(name).sample() for name in env.agents})
        observed, earned, *_ = env.step(actions[-1])
        observations.append(observed)
        rewards.append(earned)
    return observations, actions, rewards


def headless(env, scenario, actions):
    """A plain run in which policies send the learners' bids."""

    def same_bids(view):
        return env.to_bid(view, actions[view.interval][view.agent])

    return run(scenario, dict.fromkeys(env.possible_agents, same_bids))


def assert_same(results, expected):
    for name in ("intervals", "dispatch", "bills", "events"):
        pd.testing.assert_frame_equal(getattr(results, name), getattr(expected, name))


@pytest.mark.parametrize(
    ("options", "first", "steps"),
    [
        ({}, 0, 95),
        ({"steps": 5}, 0, 5),
        ({"start": 3}, 71, 24),
        ({"start": np.int64(1), "days": 2}, 24, 47),
        ({"start": "2025-03-30", "days": 1}, 48, 23),
        ({"start": date(2025, 3, 29), "days": 0.5}, 24, 12),
        ({"start": "2025-03-30 06:00", "steps": 2}, 53, 2),
        ({"start": datetime(2025, 3, 31, 23)}, 94, 1),
        ({"start": pd.Timestamp("2025-03-28 00:00", tz="UTC"), "steps": 1}, 1, 1),
    ],
)
def test_an_episode_has_the_prices_of_its_own_time(options, first, steps):
    for made, given in (
        (options, None),
        ({"steps": 9} if options.keys() - {"start"} else {}, options),
    ):
        observations, _, _ = played(MarketEnv(four_days(), ["unit"], **made), options=given)
        prices = [own["unit"][2] for own in observations[:-1]]
        assert prices == pytest.approx(PRICES[first : first + steps])


def test_a_later_episode_is_the_scenario_written_for_that_day():
    def settings(hours, hand_bid_in):
        return four_days(
            load=[load([5 + hour % 7 for hour in hours])],
            vehicle=[
                {
                    "name": "car",
                    "arrival": "18:00",
                    "departure": "07:00",
                    "energy_kwh": 9,
                    "charge_kw": 2,
                }
            ],
            outage=[{"start": "2025-03-28 22:00", "duration_h": 4}],
            hand_bid=[{"agent": "unit", "interval": own, "bid": {"b": 9}} for own in hand_bid_in],
        )

    env = MarketEnv(settings(range(95), [3, 30]), ["battery"], start=1, days=1)
    _, actions, _ = played(env, seed=0)
    alone = settings(range(24, 48), [6]) | {"grid": {"buy_price": PRICES[24:48]}}
    alone["time"] = FOUR_DAYS | {"start": "2025-03-29 00:00", "days": 1}
    assert_same(env.model.results(), headless(env, alone, actions))


def test_the_saved_results_of_an_episode_run_again(tmp_path):
    env = MarketEnv(four_days(), ["load"], {}, start=2, steps=6)
    played(env)
    env.model.results().save(tmp_path / "out", report=False)
    assert_same(run(tmp_path / "out/resolved.toml"), env.model.results())
    again = MarketEnv(tmp_path / "out/resolved.toml", ["load"], start="2025-03-30 03:00")
    assert again.reset()[0]["load"][2] == pytest.approx(PRICES[50])
    with pytest.raises(
        InputError, match=r"time\.part: it ends with interval 95, but the last is 94"
    ):
        load_scenario(four_days(), {"time.part": {"first": 90, "steps": 6}})


@pytest.mark.parametrize("seed", seeds(1, 40, in_ci=4))
def test_each_episode_is_the_run_of_its_seed_whatever_came_before(seed):
    settings = random_tables(seed, "priority-list", feeder=seed % 3 == 1)
    bus = {"bus": "1"} if "feeder" in settings else {}
    settings["storage"] = [*settings["storage"][: seed % 3], battery("spare", **bus)]
    settings["source"].append(source("rival", 9, 0.05, policy="roth-erev", **bus))
    settings["forecast"] = {"method": "persistence" if seed % 4 == 3 else "perfect"}
    settings = with_outages(with_flexible_demand(settings, seed) if seed % 2 else settings, seed)
    if seed % 2:
        settings["appliance"][0]["random"] = True
        settings["outage"].append({"of": "rival", "per_year": 5000, "duration_h": 0.3})
    env = MarketEnv(settings, ["spare"])
    for episode_seed in (1, 2, 1):
        _, actions, rewards = played(env, episode_seed)
        expected = headless(env, settings | {"seed": episode_seed}, actions)
        assert_same(env.model.results(), expected)
        profit = expected.bills.set_index("agent").profit["spare"]
        assert sum(own["spare"] for own in rewards) == pytest.approx(profit)


@pytest.fixture
def plans(monkeypatch):
    """The intervals in which the controller has planned."""
    made, plan = [], Planner._plan

    def counted(planner, book):
        made.append(book.terms.interval)
        return plan(planner, book)

    monkeypatch.setattr(Planner, "_plan", counted)
    return made


def test_the_plan_is_not_renewed_for_learners_that_ignore_it(plans):
    class Heeding(MarketEnv):
        def to_bid(self, view, action):
            return super().to_bid(view, action)

    settings = four_days() | {"grid": {"buy_price": PRICES, "sell_price": 0.02, "limit_kw": 12}}
    sparing, heeding = (kind(settings, ["battery"], steps=12) for kind in (MarketEnv, Heeding))
    played(sparing)
    assert plans == [0]
    played(heeding)
    assert len(plans) > 5
    assert_same(sparing.model.results(), heeding.model.results())
    summary, expected = (env.model.results().summary | {"seconds": 0} for env in (sparing, heeding))
    assert summary == expected


SCRIPT = """\
asked = []
def rising(view):
    asked.append(view.interval)
    return view.truthful.replace(b=0.01 * len(asked))
"""


def test_a_reset_reads_no_file_and_neither_trains_nor_plans_again(
    tmp_path, monkeypatch, plans, caplog
):
    (folder := tmp_path / "inputs").mkdir()
    stamps = pd.date_range("2025-03-28", periods=95, freq="h", tz="Europe/Berlin")
    pd.DataFrame({"time": stamps, "kW": 5 + np.arange(95) / 10}).to_csv(
        folder / "load.csv", index=False
    )
    (folder / "car.csv").write_text(
        "arrival,departure,energy_kwh\n2025-03-28 01:00,2025-03-28 03:00,2\n"
        "2025-03-29 01:00,2025-03-29 03:00,4\n"
    )
    never = [[0] * 24] * 12
    rate = {"energyweekdayschedule": never, "energyweekendschedule": never}
    (folder / "rate.json").write_text(json.dumps(rate | {"energyratestructure": [[{"rate": 0.2}]]}))
    (folder / "mine.py").write_text(SCRIPT)
    settings = four_days(
        source=[source("unit", 10, bus="1", policy=f"{folder}/mine.py:rising")],
        storage=[battery(bus="1")],
        load=[load({"file": str(folder / "load.csv")}, bus="1")],
        vehicle=[
            {
                "name": "car",
                "bus": "1",
                "charge_kw": 7,
                "sessions": {"file": str(folder / "car.csv")},
            }
        ],
        outage=[{"start": "2025-03-31 12:00", "duration_h": 1}],
        feeder=chain(0.01),
        tariff={"retail": {"file": str(folder / "rate.json")}},
    )
    env = MarketEnv(settings | {"security": {"samples": 60}}, ["load"], steps=4)
    played(env)
    first = env.model.results()
    shutil.rmtree(folder)
    for name in ("_stored", "train_tree"):
        monkeypatch.setattr(cache, name, None)
    plans.clear()
    caplog.clear()
    env.reset()
    assert plans == []
    played(env)
    assert_same(env.model.results(), first)
    played(env, options={"start": 1})
    taken_kwh = -env.model.results().dispatch.groupby("agent", observed=True).p_kw.sum()
    assert taken_kwh["load"] == pytest.approx(7.4 + 7.5 + 7.6 + 7.7)
    assert taken_kwh["car"] == pytest.approx(4, abs=1e-3)
    assert env.model.results().intervals.risk.notna().all()
    assert not caplog.messages


def test_random_days_follow_the_seed_and_leave_room_for_the_episode():
    env = AgentEnv(MarketEnv(four_days(), ["unit"], start="random", days=2))

    def starts(seed):
        return [env.reset(seed=own)[1]["start"] for own in (seed, *[None] * 19)]

    assert set(starts(0)) == {f"2025-03-{day} 00:00:00+01:00" for day in (28, 29, 30)}
    assert starts(0) == starts(0) != starts(1)


@pytest.mark.parametrize(
    ("options", "message"),
    in_tiers(
        [
            ({"strat": 1}, "there is no reset option 'strat'; did you mean 'start'"),
            ({"options": 2}, "there is no reset option 'options'"),
            ("random", "options must be a dict"),
            ({"start": 4}, "no day 4; the scenario has days 0 to 3"),
            ({"start": -1}, "no day -1"),
            ({"start": 1.5}, "the number of a day"),
            ({"start": True}, "the number of a day"),
            ({"start": pd.NaT}, "the number of a day"),
            ({"start": "Monday"}, "or a time like"),
            ({"start": "2025-04-01"}, "outside the scenario, which runs from 2025-03-28 00:00"),
            ({"start": "2025-03-27 23:00"}, "outside the scenario"),
            ({"start": "2025-03-28 00:30"}, "within the interval"),
            ({"start": "2025-03-30 02:00"}, "does not exist"),
            ({"start": 3, "steps": 25}, "25 intervals from 2025-03-31 00:00 does not fit"),
            ({"start": "random", "days": 5}, "does not fit"),
            ({"days": 1, "steps": 2}, "not both"),
            ({"steps": 0}, "steps must be a whole number above 0"),
            ({"steps": 2.5}, "steps must be a whole number"),
            ({"days": float("nan")}, "days must be a number above 0"),
            ({"days": float("inf")}, "days: "),
            ({"days": 0.01}, "not a whole number of steps"),
        ],
        1,
    ),
)
def test_a_wrong_option_is_refused_and_the_episode_goes_on(options, message):
    env = AgentEnv(MarketEnv(four_days(), ["battery"]))
    env.reset()
    with pytest.raises(InputError, match=message):
        env.reset(options=options)
    assert env.step(np.ones(1))[4]["p_kw"] > 0


def test_scaled_observations_by_hand():
    settings = tables(
        steps=3,
        grid={"buy_price": [0.2, 0.1, 0.6], "sell_price": -0.05},
        source=[source("unit", 10, 0.01, available=[1, 0.4, 1])],
        storage=[battery(charge_kw=8, discharge_kw=4, discharge_efficiency=1.0, soc=0.5)],
        load=[load([30, 10, 20])],
    )
    env = MarketEnv(settings, ["unit", "battery", "load"], scaled=True)
    env.reset()
    seen = env.step({"unit": np.zeros(2), "battery": np.ones(1), "load": np.zeros(1)})[0]
    # The typical price is 0.2, and the mean load 20 kW.
    assert seen["unit"][2:] == pytest.approx([1 / 3, -0.2, 0.35 / 0.55, 0.5, 1, 0.4, 0])
    assert seen["battery"][6:] == pytest.approx([0.5, 0.5, 0.4])
    assert seen["load"][6:] == pytest.approx([-0.6, 1 / 3, 0])


@pytest.mark.parametrize("seed", range(3))
def test_scaled_observations_keep_their_bounds(seed):
    settings = with_flexible_demand(random_tables(seed, "priority-list", feeder=False), seed)
    scenario = load_scenario(with_outages(settings, seed), {"market.look_ahead": "prices"})
    env = MarketEnv(scenario, [own.name for own in scenario.inventory.bidders], scaled=True)
    for observations in played(env)[0]:
        for name, observation in observations.items():
            space = env.observation_space(name)
            assert observation in space
            assert np.abs([space.low, space.high]).max() == 1


def island(currency_factor):
    sources = [source("unit", 30, 0.15 * currency_factor)]
    return tables(steps=2, source=sources, storage=[battery()], load=[load(8)])


def test_the_default_price_range_follows_the_currency(caplog):
    actions = {"unit": np.array([0.2, 0]), "battery": np.array([-1])}
    outcomes = []
    for factor in (1, 1000):
        env = MarketEnv(island(factor), ["unit", "battery"], scaled=True)
        env.reset()
        seen, rewards, _, _, infos = env.step(actions)
        assert infos["battery"]["p_kw"] == -5
        assert rewards["unit"] == pytest.approx(0.1 * factor * 13 / 4)
        outcomes.append(seen["unit"])
    assert outcomes[0] == pytest.approx(outcomes[1])
    assert caplog.text.count("price_range is") == caplog.text.count("price_range is 500 ") == 1


def test_a_price_range_that_is_given_is_in_the_scenarios_currency():
    assert MarketEnv(island(1000), ["unit"], None, 0.5).price_range == 0.5
    for wrong in (float("nan"), float("inf"), "0.5", None):
        with pytest.raises(InputError, match="price_range must be a finite number"):
            MarketEnv(island(1), ["unit"], price_range=wrong)


@pytest.fixture
def short_random_episodes():
    """A lambda, since a spawned process cannot import a function from this module."""
    scenario = load_scenario(four_days(), {"grid.sell_price": 0.02})
    return lambda: AgentEnv(MarketEnv(scenario, ["battery"], start="random", steps=3, scaled=True))


def test_gymnasium_accepts_short_scaled_episodes(short_random_episodes):
    check_env(short_random_episodes(), skip_render_check=True)


@pytest.mark.parametrize(
    "vector",
    in_tiers(
        [SyncVectorEnv, *(partial(AsyncVectorEnv, context=how) for how in ("fork", "spawn"))], 2
    ),
)
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_vector_environment_gives_what_its_copies_would_alone(vector, short_random_episodes):
    actions = np.random.default_rng(0).uniform(-1, 1, (9, 2, 1)).astype(np.float32)
    expected = []
    for copy in range(2):
        env, over, steps = short_random_episodes(), False, []
        env.reset(seed=5 + copy, options={"start": 1})
        for action in actions[:, copy]:
            step = (env.reset()[0], 0, False, False) if over else env.step(action)[:4]
            steps.append(np.hstack(step))
            over = step[3]
        expected.append(steps)
    envs = vector([short_random_episodes] * 2)
    try:
        _, infos = envs.reset(seed=5, options={"start": 1})
        stepped = [np.column_stack(envs.step(action)[:4]) for action in actions]
    finally:
        envs.close()
    assert infos["start"].tolist() == ["2025-03-29 00:00:00+01:00"] * 2
    np.testing.assert_array_equal(np.swapaxes(stepped, 0, 1), expected)


def test_a_view_is_made_again_after_an_outage_begins():
    model = MicrogridModel(four_days())
    assert model.view("unit").truthful.p_max_kw == 10
    model.start_outage("unit")
    assert model.view("unit").truthful.p_max_kw == 0
