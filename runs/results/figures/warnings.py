"""What a reader of a run's figures must be told about them."""

from collections.abc import Iterator
from typing import Any

from mgcc.runs.results.figures.security import security_warnings

_NOTABLE_SHARE = 0.02  # of the total cost


def count_of_intervals(count: int) -> str:
    return f"{count:,} interval{'s' * (count != 1)}"


def starts_were_forgone(summary: dict[str, Any]) -> bool:
    # The results of release 1.0 do not say.
    saving: float = summary.get("forgone_start_saving", 0.0)
    return bool(saving > _NOTABLE_SHARE * abs(summary["total_cost"]))


def run_warnings(summary: dict[str, Any]) -> Iterator[str]:
    if left := summary["intervals_left"]:
        yield f"the run stopped {count_of_intervals(left)} before its end"
    for what, key in (("load", "unserved_kwh"), ("heat", "unserved_heat_kwh")):
        if summary[key]:
            yield f"{summary[key]:,.1f} kWh of {what} was not served"
    if summary["soc_shortfall_kwh"]:
        yield f"storage ended {summary['soc_shortfall_kwh']:,.2f} kWh short of soc_final"
    if missed := summary["missed_departures"]:
        yield f"{missed:,} departures were {summary['missed_kwh']:,.1f} kWh short of charge in all"
    yield from _community_warnings(summary.get("community") or {}, summary)
    if starts_were_forgone(summary):
        yield (
            "this rule charges a whole start_cost to one interval, and so left units off that "
            f"would have saved about {summary['forgone_start_saving']:,.2f} {summary['currency']}; "
            'use market.clearing = "horizon", which weighs a start against the hours after it'
        )
    diverged, tripped = summary["diverged_intervals"], summary["tripped_intervals"]
    counts = {
        "the optimum of {} is not proven; see the column gap": summary["unproven_intervals"],
        "the microgrid was blacked out in {}": summary["blackout_intervals"],
        "a building was below its comfort band in {}": summary["discomfort_intervals"],
        "limits stayed broken in {}": summary["violation_intervals"] - diverged,
        "the feeder cannot carry the dispatch of {}: no voltages, and no losses booked": diverged,
        "a unit tripped in {}, as its ramp or up time left power with nowhere to go": tripped,
    }
    yield from (text.format(count_of_intervals(count)) for text, count in counts.items() if count)
    yield from security_warnings(summary)
    if summary["unsupplied_buses"]:
        yield f"buses with no path to the infeed: {', '.join(summary['unsupplied_buses'])}"
    if summary["policy_faults"]:
        yield f"policies failed {summary['policy_faults']:,} times; truthful bids stood in"
    dropped = [f"{count:,} {why}" for why, count in summary["dropped_messages"].items() if count]
    if dropped:
        yield f"messages of remote agents were dropped: {', '.join(dropped)}"


def _community_warnings(community: dict[str, Any], summary: dict[str, Any]) -> Iterator[str]:
    # Results of earlier releases lack these keys.
    if count := community.get("served_otherwise"):
        yield (
            f"for {count:,} household{'s' * (count != 1)}, bill_alone is not for the same service, "
            "as cars are charged or homes heated otherwise with no local trade; saving leaves out "
            f"that difference, a service_value of {community['service_value']:,.2f} "
            f"{summary['currency']} in all"
        )
    for name, resold_kwh in (summary.get("resold_kwh") or {}).items():
        yield (
            f"{name!r} resold at least {resold_kwh:,.1f} kWh of the grid's energy to households, "
            "and paid no tariff on it, so that gain is the retailer's loss; make it a household "
            "with a tariff"
        )
