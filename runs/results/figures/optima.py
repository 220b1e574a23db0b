"""What `salhe` found in each interval."""

import json
from typing import Any

import numpy as np
import pandas as pd

from mgcc.market.rules.interface import Finding
from mgcc.runs.results.figures.tally import mean
from mgcc.runs.results.history import History

_NUMBERS = [name for name in Finding._fields if name not in ("rank", "set_points")]


def _findings(history: History) -> list[list[Finding]]:
    """By interval."""
    return [
        [Finding(**{name: record[name] for name in Finding._fields}) for record in records]
        for records in history.recorded.findings
    ]


def optima_table(history: History) -> pd.DataFrame:
    inventory, by_interval = history.scenario.inventory, _findings(history)
    names = [unit.name for unit in inventory.bidders[: inventory.rows.loads.start]]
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


def search_figures(history: History) -> dict[str, Any] | None:
    """Means over the run. The gains are those of equations 7 and 8 of Conti et al. (2012)."""
    ranked = [{finding.rank: finding for finding in own} for own in _findings(history) if own]
    if not ranked:
        return None
    pairs = [(own[0], own[1]) for own in ranked if 0 in own]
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
