"""Features work together: a combination keeps every balance, or is refused with a reason."""

from itertools import combinations, product

import numpy as np
import pytest

from mgcc.market.rules.table import RULES
from mgcc.runs import InputError, load_scenario, run
from support.audit import audit
from support.scenarios import (
    battery,
    load,
    random_tables,
    source,
    with_flexible_demand,
    with_outages,
)

CHARGE = {"soc": 0.5, "soc_min": 0.1, "soc_max": 0.9, "wear_cost": 0.01}
CHOICES = {
    "clearing": list(RULES),
    "pricing": ["uniform", "pay-as-bid", "nodal"],
    "phases": [0, 1, 3],  # 0 for no feeder
    "forecast": ["perfect", "persistence", "linear"],
    **dict.fromkeys(("grid", "outage", "storage", "heat", "flexible"), (False, True)),
}


def reason_to_refuse(case):
    if case["clearing"] == "bilateral" and case["pricing"] != "uniform":
        return "bilateral deals have prices of their own"
    if case["phases"] == 3 and not case["grid"]:
        return "needs a .grid."
    if case["phases"] == 3 and case["pricing"] == "nodal":
        return "for a balanced feeder"
    if case["phases"] == 3 and case["outage"]:
        return "phases"
    return None


def covering_cases():
    """Each pair of choices that can run together does so at least once. Then some refusals."""
    every = [dict(zip(CHOICES, own, strict=True)) for own in product(*CHOICES.values())]
    np.random.default_rng(0).shuffle(every)
    runnable = [
        (own, set(combinations(own.items(), 2))) for own in every if not reason_to_refuse(own)
    ]
    left = set().union(*(pairs for _, pairs in runnable))
    while left:
        candidates = [own for own in runnable if own[1] & left][:200]
        case, pairs = max(candidates, key=lambda own: len(own[1] & left))
        left -= pairs
        yield case
    yield from {reason_to_refuse(own): own for own in every if reason_to_refuse(own)}.values()


def tables_of(case, seed):
    tables = random_tables(seed, case["clearing"], feeder=case["phases"], steps=5)
    bus = {"bus": "1"} if case["phases"] else {}
    tables["source"].append(source("diesel", 40, 0.15, kind="diesel", heat_ratio=1.2, **bus))
    tables["load"].append(load([9, 14, 11, 20, 6], "flats", **bus))
    tables["storage"] = [*tables["storage"], battery(**CHARGE, **bus)] * case["storage"]
    tables["heat_load"] = [{"name": "pool", "heat_kw": [10, 30, 0, 20, 5]}] * case["heat"]
    tables["market"] |= {"pricing": case["pricing"], "salhe": {"evaluations": 200}}
    tables["forecast"] = {"method": case["forecast"]}
    grid = tables.pop("grid", {"buy_price": 0.2})
    tables |= {"grid": grid} if case["grid"] else {}
    if case["phases"] == 3:
        tables["feeder"] |= {"phases": 3, "zero_sequence_ratio": 4}
        tables["load"][-1]["phase"] = "b"
    tables = with_flexible_demand(tables, seed) if case["flexible"] else tables
    return with_outages(tables, seed) if case["outage"] else tables


def check(case, seed):
    tables = tables_of(case, seed)
    if reason := reason_to_refuse(case):
        with pytest.raises(InputError, match=reason):
            load_scenario(tables)
    else:
        audit(tables, run(tables))


@pytest.mark.parametrize(
    ("seed", "case"),
    list(enumerate(covering_cases(), 7000)),
    ids=lambda own: "-".join(map(str, own.values())) if isinstance(own, dict) else None,
)
def test_it_balances_or_is_refused(seed, case):
    check(case, seed)
