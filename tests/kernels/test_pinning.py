"""A pinned kernel does not check its arguments, so this does."""

import sys
from functools import partial

import pytest
from numba import config, typeof

from mgcc.runs import run
from support.local_control_audit import with_local_control
from support.mixed_studies import mixed
from support.scenarios import random_tables, with_flexible_demand, with_outages

RULES = ["priority-list", "occam", "pivot", "exact", "horizon", "bilateral", "salhe", "sqp"]


@pytest.mark.slow
@pytest.mark.skipif(config.DISABLE_JIT, reason="nothing is compiled")
def test_each_is_only_ever_called_with_one_set_of_types(monkeypatch):
    seen = {}

    def watched(name, kernel):
        def call(*arguments):
            seen.setdefault(name, set()).add(tuple(map(typeof, arguments)))
            return kernel(*arguments)

        return call

    for module in [own for name, own in sys.modules.items() if name.startswith("mgcc.")]:
        for name, kernel in list(vars(module).items()):
            if isinstance(kernel, partial) and hasattr(kernel, "__wrapped__"):
                monkeypatch.setattr(module, name, watched((module.__name__, name), kernel))
    for seed in range(24):
        tables = random_tables(seed, RULES[seed % 8], feeder=seed % 3, steps=3)
        tables["market"]["salhe"] = {"evaluations": 200}
        tables["market"] |= {"pricing": "nodal"} if seed % 8 == 1 else {}
        tables = with_flexible_demand(tables, seed) if seed % 2 else with_outages(tables, seed)
        tables = with_local_control(tables, seed) if seed % 3 == 2 else tables
        tables["forecast"] = {"method": "perfect" if seed % 5 > 2 else "persistence"}
        if "grid" in tables and seed % 3 == 1:
            tables["security"] = {"samples": 30, "action": "prevent" if seed % 2 else "flag"}
        run(tables, {unit["name"]: "q-learning" for unit in tables["source"][:1]})
    for seed, sharing in enumerate(["market", "market", "mid-market", "none"]):
        tables = mixed(seed) | {"community": {"sharing": sharing}}
        run(tables | {"forecast": {"method": "persistence" if seed % 2 else "perfect"}})
    assert len(seen) > 10
    assert {name for name, types in seen.items() if len(types) > 1} == set()
