"""BLAS has one thread during a run, and afterwards as many as before."""

import pytest
import scipy.linalg  # noqa: F401 (so that its BLAS is among those that get two threads)
from threadpoolctl import threadpool_info, threadpool_limits

from mgcc.runs import MicrogridModel, run
from mgcc.runs.simulation import one_core

TABLES = {
    "time": {"start": "2025-06-02", "steps": 2},
    "grid": {"buy_price": 0.1},
    "security": {"enabled": False},
    "load": [{"name": "house", "p_kw": 1}],
}
WAYS = {
    "run": lambda policies, _: run(TABLES, policies),
    "to disk": lambda policies, folder: run(TABLES, policies, out=folder, report=False),
    "step": lambda policies, _: MicrogridModel(TABLES, policies).step(),
}


def threads():
    ours = [found for found in threadpool_info() if found["user_api"] == "blas"]
    return {found["num_threads"] for found in ours}


@pytest.fixture
def two_threads(monkeypatch):
    for name in one_core._USERS_CHOICES:
        monkeypatch.delenv(name, raising=False)
    one_core._libraries.cache_clear()
    with threadpool_limits(2, "blas"):
        yield threads()
    one_core._libraries.cache_clear()


def seen_by_a_policy(way, folder):
    seen = set()

    def policy(view):
        seen.update(threads())
        return view.truthful

    WAYS[way]({"house": policy}, folder)
    return seen


@pytest.mark.parametrize("way", WAYS)
def test_a_run_has_one_thread_and_gives_the_others_back(two_threads, way, tmp_path):
    assert seen_by_a_policy(way, tmp_path) == {1}
    assert threads() == two_threads >= {2}


def test_they_come_back_after_an_error(two_threads):
    with pytest.raises(ValueError, match="house"):
        run(TABLES, {"house": lambda view: 1 / 0})
    assert threads() == two_threads


def test_a_number_that_the_user_has_set_stands(two_threads, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    assert seen_by_a_policy("run", None) == two_threads
