"""The shifting plan against the report's own formulation, and against enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

from mgcc.market.flexibility.cycles import load_of, on_intervals, starts_behind, whole_devices
from mgcc.market.flexibility.shifting import Pool, moves_of, plan_starts
from support.seeds import seeds


def random_pool(rng, steps, most):
    pattern_kw, now = rng.uniform(0.5, 3, rng.integers(1, 4)), np.arange(steps)
    requests = rng.integers(0, most + 1, steps) * (rng.random(steps) < 0.6)
    if rng.random() < 0.5:
        return Pool(pattern_kw, requests, now + rng.integers(0, 5), np.ones(steps, bool))
    opens, last = 3, int(rng.integers(3, steps + 3))
    return Pool(pattern_kw, requests, np.maximum(now, last), (now >= opens) & (now <= last))


def choices(pool, asked):
    last = min(pool.latest[asked], len(pool.requests) - len(pool.pattern_kw))
    return [asked, *(t for t in range(asked + 1, last + 1) if pool.receives[t])]


def squares(pools, starts, excess_kw):
    miss_kw = excess_kw + sum(load_of(s, p.pattern_kw) for p, s in zip(pools, starts, strict=True))
    return ((miss_kw - miss_kw.mean()) ** 2).sum()


@pytest.mark.parametrize("seed", seeds(1, 60))
def test_every_move_is_within_its_contract_and_no_device_is_lost(seed):
    rng = np.random.default_rng(seed)
    pools = [random_pool(rng, 12, rng.choice([1, 4, 300])) for _ in range(3)]
    excess_kw = rng.uniform(0, 30, 12)
    plans = plan_starts(pools, excess_kw)
    for pool, starts in zip(pools, plans, strict=True):
        started = np.zeros(12, int)
        for asked, moves in enumerate(moves_of(pool, starts)):
            assert set(moves) <= set(choices(pool, asked)[1:])
            assert len(moves) <= pool.requests[asked]
            np.add.at(started, moves, 1)
            started[asked] += pool.requests[asked] - len(moves)
        assert started.tolist() == starts.tolist()
    unmoved = [pool.requests for pool in pools]
    assert squares(pools, plans, excess_kw) <= squares(pools, unmoved, excess_kw) + 1e-9


@pytest.mark.parametrize("seed", seeds(1, 12))
def test_many_devices_reach_the_optimum_of_the_reports_programme(seed):
    """Equations 6.2.1 to 6.2.5, with a variable for each request time and start time."""
    rng = np.random.default_rng(seed)
    pools, excess_kw = [random_pool(rng, 9, 2000) for _ in range(2)], rng.uniform(0, 9000, 9)
    moves = [(k, i, j) for k in (0, 1) for i in range(9) for j in choices(pools[k], i)]
    owner, asked, start = np.transpose(moves)
    sizes = np.array([pools[k].requests[i] for k, i, _ in moves])

    def objective(shares):
        starts = [np.bincount(start, shares * sizes * (owner == k), 9) for k in (0, 1)]
        return squares(pools, starts, excess_kw) / 1e7

    sums = np.array([(owner == k) & (asked == i) for k in (0, 1) for i in range(9)], float)
    best = minimize(
        objective,
        1.0 * (asked == start),
        bounds=[(0, 1)] * len(moves),
        constraints={"type": "eq", "fun": lambda shares: sums @ shares - 1, "jac": lambda _: sums},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    found = squares(pools, plan_starts(pools, excess_kw), excess_kw) / 1e7
    assert found == pytest.approx(best.fun, rel=1e-4)


def test_a_few_devices_come_near_the_best_of_all_whole_plans():
    gaps = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        pool, excess_kw = random_pool(rng, 9, 1), rng.uniform(0, 6, 9)
        options = [choices(pool, asked) for asked in np.flatnonzero(pool.requests)]
        plans = (np.bincount(np.array(own, int), minlength=9) for own in product(*options))
        best = min(squares([pool], [starts], excess_kw) for starts in plans)
        gaps.append(squares([pool], plan_starts([pool], excess_kw), excess_kw) / best - 1)
    assert min(gaps) >= -1e-12
    assert np.mean(gaps) < 0.01


def test_a_cycle_of_twenty_minutes_keeps_its_energy_on_any_clock():
    assert on_intervals([3.0], 1 / 3, 0.25) == pytest.approx([3, 1])
    assert on_intervals([3.0], 1 / 3, 1.0) == pytest.approx([1])
    assert on_intervals([0.09, 0.075, 0.175], 0.5, 0.25) == pytest.approx(
        np.repeat([0.09, 0.075, 0.175], 2)
    )


def test_a_diversified_curve_gives_back_the_starts_that_made_it():
    pattern_kw, now = np.array([0.2, 2.0, 0.9, 0.2, 0.2, 0.5]), np.arange(96)
    starts = 5 * np.exp(-(((now - 70) / 6) ** 2)) + 2 * np.exp(-(((now - 30) / 8) ** 2))
    found = starts_behind(load_of(starts, pattern_kw), pattern_kw)
    assert found == pytest.approx(starts, abs=0.01)
    assert found.sum() == pytest.approx(starts.sum(), rel=1e-6)
    assert not starts_behind(np.zeros(3), pattern_kw).any()


def test_rare_requests_are_not_rounded_away():
    assert whole_devices(np.full(100, 0.03)).sum() == 3
