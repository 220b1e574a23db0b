"""How near runs with households come to an independent optimum, over seeded mixed studies.

A gap is a share of the money that moves. The gain by sharing is measured from the optimum without
sharing, and in brackets from the run without it. With `--forecasts`, it prints what cars miss on
forecasts with and without the margin for errors, and what that margin costs.
"""

import argparse
import logging
import sys
import tomllib
from pathlib import Path
from statistics import median
from unittest import mock

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support import oracle
from support.forecast_studies import (
    METHODS,
    cars_need_kwh,
    chargeable_by_deadline,
    run_on_forecasts,
)
from support.mixed_studies import features, mixed, without_households
from support.verdicts import community_verdict


def feature(text):
    name, _, value = text.partition("=")
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return name, value


def percent(share):
    return "-" if share is None else f"{share:.1%}"


def spread(name, values, worst):
    if values := [value for value in values if value is not None]:
        print(
            f"{name:44}median {median(values):8.2%}  worst {worst(values):8.2%}  of {len(values)}"
        )


def judge(seed, forced, thorough):
    """Print a study's line, and return its features and its verdicts without and with sharing."""
    study, drawn = mixed(seed, **forced), features(seed, **forced)
    alone, shared = (
        community_verdict(study, rule, thorough=thorough) for rule in ("none", "market")
    )
    line = f"seed {seed:<4}gap {alone.gap:7.2%} alone, {shared.gap:7.2%} shared"
    line += f" (+{shared.unproven:.1%} unproven)  gain found {percent(shared.gain_found):>6}"
    line += f" ({percent(shared.gain_found_over(alone))})  least saving {shared.least_saving:.2f}"
    failures = [
        f"{rule}: {name} {amount:.3g}"
        for rule, found in (("ALONE", alone), ("SHARED", shared))
        for name, amount in found.failures.items()
    ]
    print(line, *failures, f"[{drawn}]", sep="  ", flush=True)
    return drawn, alone, shared


def against_the_optimum(seeds, forced, thorough):
    rows = [judge(seed, forced, thorough) for seed in seeds]
    print()
    free = [row for row in rows if row[0].limit == "none"]
    limited = [row for row in rows if row[0].limit != "none"]
    for name, group in (("No limit", free), ("A limit", limited)):
        spread(f"{name}: gap without sharing", (alone.gap for _, alone, _ in group), max)
        spread(f"{name}: gap in the market", (shared.gap for *_, shared in group), max)
        spread(f"{name}: gain found", (shared.gain_found for *_, shared in group), min)
        found = (shared.gain_found_over(alone) for _, alone, shared in group)
        spread(f"{name}: gain found over the run alone", found, min)
    failed = sum(bool(alone.failures or shared.failures) for _, alone, shared in rows)
    losers = sum(shared.least_saving < -0.005 for *_, shared in free)
    print(
        f"{failed} of {len(rows)} studies miss, lose or break something that the optimum does not"
    )
    print(f"In {losers} of {len(free)} with no limit, a household loses by trading")


def cost_of(results, price):
    """Return what the owners pay, with energy that was missed or lost bought at a price.

    At the price of lost load, a margin that avoids a miss would always look like a saving.
    """
    summary = results.summary
    penalties = summary["shortfall_cost"] + summary["unserved_kwh"] * price["lost"]
    unmet_kwh = summary["missed_kwh"] + summary["unserved_kwh"]
    return summary["owners_cost"] - penalties + unmet_kwh * price["dearest"]


def on_forecasts(seeds, forced):
    figures = {}
    for seed in seeds:
        housed = chargeable_by_deadline(seed, **forced) | {"community": {"sharing": "none"}}
        for setting, study in (
            ("households", housed),
            ("no households", without_households(housed)),
        ):
            best, line = oracle.optimum(study, sharing="none"), f"seed {seed:<4}{setting:15}"
            price = {
                "lost": best.microgrid.lost_load_price,
                "dearest": best.microgrid.dearest_price,
            }
            for method in METHODS:
                wary = run_on_forecasts(study, method)
                with mock.patch(
                    "mgcc.agents.control.plan_maker.worst_errors_kw", return_value=None
                ):
                    bold = run_on_forecasts(study, method)
                missed = [run.summary["missed_kwh"] / cars_need_kwh(study) for run in (wary, bold)]
                added = (cost_of(wary, price) - cost_of(bold, price)) / best.turnover
                figures.setdefault(f"{method}, {setting}", []).append((*missed, added))
                line += f"{method}: missed {missed[0]:6.2%}, cost {added:+7.2%}  "
            print(line.rstrip(), flush=True)
    print()
    for name, rows in figures.items():
        labels = ("missed", "with no margin", "its cost")
        for label, values in zip(labels, zip(*rows, strict=True), strict=True):
            spread(f"{name}: {label}", values, max)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("features", nargs="*", type=feature, help="such as limit=cable peaks=false")
parser.add_argument("--seeds", type=int, default=14, help="how many studies")
parser.add_argument("--first-seed", type=int, default=0)
parser.add_argument("--thorough", action="store_true", help="let the oracle search for longer")
parser.add_argument("--forecasts", action="store_true", help="judge runs on forecasts instead")
options = parser.parse_args()
logging.disable(logging.WARNING)
chosen = range(options.first_seed, options.first_seed + options.seeds)
if options.forecasts:
    on_forecasts(chosen, dict(options.features))
else:
    against_the_optimum(chosen, dict(options.features), options.thorough)
