"""The time of a learning environment's reset, and of its step beside a headless one."""

import contextlib
import tempfile
import time
from pathlib import Path

import numpy as np

from mgcc.runs import MicrogridModel, load_scenario
from mgcc.runs.rl import AgentEnv, MarketEnv
from support.processes import mgcc

SIMBENCH_GRID, SIMBENCH_LEARNER = "1-LV-rural1--2-sw", "LV1.101 Storage 1"
TURN = 48  # steps


@contextlib.contextmanager
def timed(seconds, index):
    """Adds to a row of wall-clock and CPU time."""
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    seconds[index] += time.perf_counter() - wall, time.process_time() - cpu


def resets(label, market, count=7):
    market.reset(seed=0)  # which compiles, and trains or reads the tree
    seconds = np.zeros((count, 2))
    for index in range(count):
        with timed(seconds, index):
            market.reset()
    wall_ms, cpu_ms = 1e3 * np.median(seconds, axis=0)
    print(f"A reset, {label:46}{wall_ms:8.1f} ms (CPU {cpu_ms:.1f})", flush=True)


def steps(label, scenario, name):
    """Beside a truthful run, and beside a run in which a policy sends the learner's bids.

    The three take turns, so that a drift of the machine's speed falls on all alike.
    """
    env = AgentEnv(MarketEnv(scenario, [name]))
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(scenario.clock.steps)]

    def same_bids(view):
        return env.market.to_bid(view, actions[view.interval])

    models = [MicrogridModel(scenario, own, collect=False) for own in ({}, {name: same_bids})]
    env.reset(seed=scenario.spec.seed)
    seconds = np.zeros((3, 2))
    for first in range(0, len(actions), TURN):
        for index, model in enumerate(models):
            with timed(seconds, index):
                for _ in range(TURN):
                    model.step()
        with timed(seconds, 2):
            for action in actions[first : first + TURN]:
                env.step(action)
    assert np.isclose(env.market.model.total_cost, models[1].total_cost, rtol=1e-8)
    truthful, alike = seconds[2, 0] / seconds[:2, 0]
    wall_ms, cpu_ms = 1e3 * seconds[2] / len(actions)
    print(
        f"A step, {label:28}{name:19}{wall_ms:8.2f} ms (CPU {cpu_ms:.2f}), {truthful:.2f} "
        f"times a truthful one and {alike:.2f} times one with the same bids",
        flush=True,
    )


with tempfile.TemporaryDirectory() as folder:
    mgcc("init", village := Path(folder) / "village", "--from", SIMBENCH_GRID)
    resets("SimBench's week", MarketEnv(village, [SIMBENCH_LEARNER]))
    year = load_scenario(village, {"time.start": "2016-01-01 00:00", "time.days": 366})
    resets("a new day of its year", MarketEnv(year, [SIMBENCH_LEARNER], start="random", days=1))
    for name in ("turbine", "flats"):
        steps("lv-residential", load_scenario("lv-residential", {"time.days": 100}), name)
    for name in ("turbine", "battery"):
        steps("lv-market", load_scenario("lv-market", {"time.days": 3}), name)
    for method in ("auto", "prices"):
        scenario = load_scenario(village, {"time.days": 2, "market.look_ahead": method})
        steps(f"SimBench, look_ahead {method}", scenario, SIMBENCH_LEARNER)
