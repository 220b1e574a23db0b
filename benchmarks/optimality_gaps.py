"""How far each rule ends above an independent optimum, over seeded random studies."""

import argparse
import sys
from pathlib import Path
from statistics import median

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.studies import FAMILIES, study
from support.verdicts import check_prices, verdict

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--families", nargs="+", choices=list(FAMILIES), default=list(FAMILIES))
parser.add_argument("--rules", nargs="+", default=["priority-list"])
parser.add_argument("--seeds", type=int, default=4, help="how many studies of each family")
parser.add_argument("--first-seed", type=int, default=0)
parser.add_argument("--prices", action="store_true", help="check prices, nodal ones on a feeder")
parser.add_argument("--price-sample", type=int, default=24, help="prices a study; 0 for all")
options = parser.parse_args()


def judge(family, rule, seed):
    """Print a study's line, and return its gap, whether it failed, and its check of prices."""
    scenario = study(family, seed)
    pricing = "nodal" if options.prices and "feeder" in scenario else "uniform"
    found, time, prices = verdict(scenario, rule, pricing=pricing), scenario["time"], None
    line = f"{family:20}{rule:14}seed {seed:<3}{time['days']} d at {time['step_minutes']} min"
    line += f"  gap {found.gap:8.2%} (+{found.unproven:.2%} unproven)"
    if options.prices:
        prices = check_prices(scenario, found.results, sample=options.price_sample)
        line += f"  prices within {prices.share_within:4.0%}"
    failures = (f"{name} {amount:.4g}" for name, amount in found.failures.items())
    print(line, *failures, sep="  ", flush=True)
    return found.gap, bool(found.failures), prices


totals = []
for family in options.families:
    for rule in options.rules:
        seeds = range(options.first_seed, options.first_seed + options.seeds)
        gaps, failed, checks = zip(*(judge(family, rule, seed) for seed in seeds), strict=True)
        total = f"{family:20}{rule:14}median {median(gaps):8.2%}  worst {max(gaps):8.2%}"
        total += f"  {sum(failed)} of {len(gaps)} with failures"
        if options.prices:
            wrong = sum(len(check.wrong) for check in checks)
            total += f"  prices within {1 - wrong / sum(check.checked for check in checks):.0%}"
        totals.append(total)
print("", *totals, sep="\n")
