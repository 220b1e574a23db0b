"""The stages of an interval keep to their own fields."""

import dataclasses
import hashlib

import numpy as np
import pytest

from mgcc.runs import MicrogridModel
from mgcc.runs.simulation.interval import Interval
from mgcc.runs.simulation.stages import STAGES
from support.scenarios import random_tables, with_flexible_demand, with_outages
from support.seeds import seeds

RULES = ["priority-list", "occam", "pivot", "exact", "horizon", "bilateral", "salhe"]
FIELDS = [field.name for field in dataclasses.fields(Interval)]


def digest(value):
    if isinstance(value, tuple):
        return tuple(map(digest, value))
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).digest()
    return repr(value)


@pytest.mark.parametrize("seed", seeds(1, 28, in_ci=14))
def test_every_field_is_set_and_no_later_stage_changes_it(seed):
    tables = random_tables(seed, RULES[seed % 7], feeder=seed % 3)
    tables["market"] |= {"adequacy": bool(seed % 2), "salhe": {"evaluations": 100}}
    tables = with_flexible_demand(tables, seed) if seed % 2 else with_outages(tables, seed)
    tables["forecast"] = {"method": "persistence" if seed % 4 < 2 else "perfect"}
    if "grid" in tables and seed % 5 == 0:
        tables["security"] = {"samples": 60, "action": "prevent"}
    simulation = MicrogridModel(tables).simulation
    for number in range(6):
        interval, written = Interval(number), {}
        for stage in STAGES:
            stage(simulation, interval)
            now = {key: digest(getattr(interval, key)) for key in FIELDS if hasattr(interval, key)}
            assert [key for key in written if now[key] != written[key]] == [], stage.__name__
            written = now
        assert list(written) == FIELDS
