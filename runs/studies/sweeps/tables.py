"""The outcomes of a sweep as tables: every run, and means with their confidence intervals."""

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
from scipy.special import stdtrit

from mgcc.runs.studies.sweeps.variants import Variant

CONFIDENCE = 0.95
Replications = Sequence[Mapping[str, Any]]  # the outcomes of one variant
_NO_METRICS = ("format", "step_minutes", "seconds")


def metrics_of(summary: Mapping[str, Any], prefix: str = "") -> dict[str, float]:
    """Its numbers, with dotted names for those in tables. One that does not exist is NaN."""
    metrics: dict[str, float] = {}
    for key, value in summary.items():
        if isinstance(value, Mapping):
            metrics |= metrics_of(value, f"{prefix}{key}.")
        elif isinstance(value, int | float | None) and key not in _NO_METRICS:
            metrics[prefix + key] = math.nan if value is None else value
    return metrics


def run_table(variants: Sequence[Variant], outcomes: Sequence[Replications]) -> pd.DataFrame:
    rows = [
        variant.labels
        | {"seed": variant.seed + replication, "error": outcome.get("error", "")}
        | metrics_of(outcome.get("summary", {}))
        for variant, own in zip(variants, outcomes, strict=True)
        for replication, outcome in enumerate(own)
    ]
    return pd.DataFrame(rows)


def mean_table(
    variants: Sequence[Variant], outcomes: Sequence[Replications], best: int | None, ranked: str
) -> pd.DataFrame:
    """A row for each variant and for each metric that any run has.

    `best` is the number of the variant that has the lowest mean of the metric `ranked`.
    """
    found = [[metrics_of(o["summary"]) for o in own if "summary" in o] for own in outcomes]
    pairs = (pair for runs in found for run in runs for pair in run.items())
    names = list(dict.fromkeys(name for name, value in pairs if not math.isnan(value)))

    def rows() -> Iterator[dict[str, Any]]:
        for index, (variant, own, runs) in enumerate(zip(variants, outcomes, found, strict=True)):
            errors = [outcome["error"] for outcome in own if "error" in outcome]
            verdict = {
                "failed": len(errors),
                "error": next(iter(errors), ""),
                "best": index == best,
            }
            for name in names or ["total_cost"]:
                values = [run[name] for run in runs if not math.isnan(run.get(name, math.nan))]
                row = variant.labels | {"metric": name} | estimate(values) | verdict
                yield row | {"ranked": name == ranked}

    return pd.DataFrame(rows())


def estimate(values: Sequence[float]) -> dict[str, float]:
    """The interval is Student's, for the mean; one value has none."""
    count = len(values)
    mean = float(statistics.mean(values)) if values else math.nan
    std = statistics.stdev(values) if count > 1 and math.isfinite(mean) else math.nan
    reach = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2)) * std / math.sqrt(count or 1)
    return {
        "mean": mean,
        "ci_low": mean - reach,
        "ci_high": mean + reach,
        "std": std,
        "runs": count,
    }
