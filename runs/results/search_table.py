"""What `salhe` found in each interval."""

import json
import math

import numpy as np
import pandas as pd

from mgcc.agents.operators.salhe import Finding
from mgcc.runs.results.history import History

_NUMBERS = Finding._fields[1:-1]


def optima_table(history: History) -> pd.DataFrame:
    roster, by_interval = history.scenario.roster, history.recorded.findings
    names = [unit.name for unit in roster.bidders[: roster.first_load]]
    findings = [finding for own in by_interval for finding in own]
    set_points = (dict(zip(names, f.set_points.round(6).tolist(), strict=True)) for f in findings)
    return pd.DataFrame(
        {
            "time": history.times().repeat([len(own) for own in by_interval]),
            "rank": np.array([finding.rank for finding in findings], np.int64),
            **{name: np.array([getattr(f, name) for f in findings], float) for name in _NUMBERS},
            "set_points": np.array([json.dumps(p, ensure_ascii=False) for p in set_points], object),
        }
    )


def search_figures(history: History) -> dict[str, float | None] | None:
    """Means over the run. The gains are those of equations 7 and 8 of Conti et al. (2012)."""
    ranked = [
        {finding.rank: finding for finding in own} for own in history.recorded.findings if own
    ]
    if not ranked:
        return None
    pairs = [(own[0], own[1]) for own in ranked if 0 in own]

    def mean(values: list[float]) -> float | None:
        return math.fsum(values) / len(values) if values else None

    return {
        "fitness": mean([own[1].fitness for own in ranked]),
        "droop_fitness": mean([alone.fitness for alone, _ in pairs]),
        "cost_gain": mean([alone.cost / best.cost - 1 for alone, best in pairs if best.cost > 0]),
        "emission_gain": mean(
            [
                alone.emissions_kg / best.emissions_kg - 1
                for alone, best in pairs
                if best.emissions_kg
            ]
        ),
    }
