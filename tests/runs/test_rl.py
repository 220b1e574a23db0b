import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from mgcc.runs import InputError, load_scenario, run
from mgcc.runs.rl.agent_env import AgentEnv
from mgcc.runs.rl.market_env import MarketEnv
from support.scenarios import battery, load, source, tables
from support.seeds import in_tiers

AGENTS = ["turbine", "battery", "homes-6"]


@pytest.fixture(scope="module")
def day():
    return load_scenario("lv-market", {"security.enabled": False, "time.steps": 30})


@pytest.mark.filterwarnings("ignore::DeprecationWarning:pettingzoo")
@pytest.mark.slow
def test_pettingzoo_accepts_it(day):
    from pettingzoo.test import parallel_api_test, parallel_seed_test

    def make():
        return MarketEnv(day, AGENTS, {"chp": "zero-intelligence"})

    parallel_api_test(make(), num_cycles=100)
    parallel_seed_test(make)


@pytest.mark.parametrize("name", in_tiers(AGENTS, 1))
def test_gymnasium_accepts_it(day, name):
    check_env(
        AgentEnv(MarketEnv(day, [name], {"chp": "zero-intelligence"})), skip_render_check=True
    )


@pytest.mark.slow
def test_actions_of_zero_earn_the_truthful_profit():
    scenario = load_scenario("lv-market", {"security.enabled": False})
    env, earned = MarketEnv(scenario, ["turbine", "homes-6"]), []
    env.reset()
    while env.agents:
        _, rewards, ended, cut, _ = env.step({"turbine": np.zeros(2), "homes-6": np.zeros(1)})
        earned.append(list(rewards.values()))
    assert (len(earned), ended["turbine"], cut["turbine"]) == (96, False, True)
    profits = run(scenario).bills.set_index("agent").profit[env.possible_agents]
    assert np.sum(earned, axis=0) == pytest.approx(profits.to_numpy())


def test_actions_set_price_quantity_and_storage_power():
    agents = {"source": [source("unit", 10, 0.1)], "storage": [battery()], "load": [load(20)]}
    env = MarketEnv(tables(steps=2, grid={"buy_price": 0.3}, **agents), ["unit", "battery"])
    env.reset()
    for unit, store, p_kw in (([0.2, 0.25], 0.5, [7.5, 2.5]), ([0.5, -1], -9, [0, -5])):
        *_, infos = env.step({"unit": np.array(unit), "battery": np.array([store])})
        assert [info["p_kw"] for info in infos.values()] == pytest.approx(p_kw)
    with pytest.raises(InputError, match="call reset"):
        env.step({})
    env.reset()
    with pytest.raises(InputError, match="'unit' needs an action of shape"):
        env.step({"unit": np.array([np.nan, 0]), "battery": np.zeros(1)})
