"""One interval in plain sentences."""

import math
from typing import Any

import numpy as np

from mgcc.grid.security.islanding import Islanding
from mgcc.grid.security.reasons import in_words
from mgcc.grid.security.tree import ALARM_RISK
from mgcc.market.quantities import TOLERANCE_KW
from mgcc.runs.results.charts.bus_marks import outside_band
from mgcc.runs.results.charts.order_book import asking_price
from mgcc.runs.results.charts.period import Moment, has_network
from mgcc.runs.results.charts.security import lose_the_grid, no_transient
from mgcc.runs.results.charts.style import named
from mgcc.runs.results.tables.bids import SELLING

_PRICE_SETTERS = {
    "import": "the grid sells the last kWh at that price",
    "export": "the grid buys the last kWh at that price",
    "offer": "{agent} makes the last kWh, and asks that much for it",
    "discharge": "{agent} gives the last kWh, and values its charge at that much",
    "charge": "{agent} would charge with one more kWh, and bids that much for it",
    "shed": "{agent} was paid that much to shed the last block of load",
    "bid": "{agent} bid that much for the last block of load that was turned down",
    "firm": "supply falls short, and that is what lost load costs",
}


def why_this_price(moment: Moment) -> str:
    local = [bid for bid in moment.bids if bid["item"] in ("offer", "discharge")]
    # A store's offer has a row for each of its steps, but is one offer.
    offered = len({bid["agent"] for bid in local})
    accepted = len({bid["agent"] for bid in local if bid["accepted_kw"] > TOLERANCE_KW})
    count = f" Local offers accepted: {accepted} of {offered}." * bool(local)
    wholesale = bool(moment.scenario.ownership and moment.row["supply"] == "grid")
    retail = " Households pay their tariffs and local prices instead." * wholesale
    return _price_setter(moment) + count + retail


def _price_setter(moment: Moment) -> str:
    price = moment.row["price"]
    if moment.row["supply"] == "blackout":
        return "Nothing is traded in a blackout."
    if math.isnan(price):
        return "There is no price, because nothing was traded."

    if moment.scenario.spec.market.clearing == "bilateral":
        deals = moment.table("trades").query("round > 0")["price"]
        if len(deals):
            return (
                f"The price is {price:.4f} {moment.currency}/kWh: the mean of {len(deals)} "
                f"bilateral deals at {deals.min():.4f} to {deals.max():.4f}."
            )

    def asks_it(bid: dict[str, Any]) -> bool:
        idle = bid["item"] == "offer" and bid["accepted_kw"] <= TOLERANCE_KW
        return not idle and math.isclose(
            asking_price(moment, bid, bid["accepted_kw"]), price, abs_tol=1e-9
        )

    def least_marginal(bid: dict[str, Any]) -> tuple[bool, bool, bool]:
        partly = TOLERANCE_KW < bid["accepted_kw"] < bid["p_max_kw"] - TOLERANCE_KW
        refused = bid["accepted_kw"] < bid["p_max_kw"] - TOLERANCE_KW
        selling = bid["item"] in SELLING
        binding = bid["accepted_kw"] > TOLERANCE_KW if selling else refused
        return not partly, not binding, bid["agent"] != "grid"

    head = f"The price is {price:.4f} {moment.currency}/kWh"
    setter = min(filter(asks_it, moment.bids), key=least_marginal, default=None)
    if setter is None:
        return f"{head}, that of the last kWh traded."
    if setter["agent"] == "grid" and setter["accepted_kw"] <= TOLERANCE_KW:
        return f"{head}: nothing is exchanged, but the grid would trade the next kWh at that price."
    return f"{head}: {_PRICE_SETTERS[setter['item']].format(agent=setter['agent'])}."


def where_it_is_stressed(moment: Moment) -> str:
    feeder, band, row = moment.scenario.feeder, moment.scenario.spec.feeder, moment.row
    if band is None or not has_network(moment.scenario):
        return "There is no feeder, so no voltage or current can break a limit."
    v_pu, loading = moment.each("buses", "v_pu"), moment.each("branches", "loading")
    if row["status"] == "diverged":
        return "The feeder cannot carry this dispatch at all, so there are no voltages."
    if np.isnan(v_pu).all():
        return "Nothing energises the feeder."
    bus = int(np.nanargmin(np.minimum(v_pu - band.v_min_pu, band.v_max_pu - v_pu)))
    outside = int(outside_band(v_pu, band).sum())
    place = "furthest outside its limits" if outside else "nearest to a limit"
    name = feeder.buses[bus]
    words = (
        f"{name if named('bus', name) == name else f'Bus {name}'} is {place}, at {v_pu[bus]:.4f} pu"
    )
    if not np.isnan(loading).all():
        branch = list(feeder.branches())[int(np.nanargmax(loading))]
        words += (
            f"; {named(branch.kind, branch.name)} is the most loaded, at {np.nanmax(loading):.0%}"
        )
    if row["status"] == "violation":
        return f"{words}. Redispatch could not hold every limit."
    if row["redispatch_cost"] or row["status"] == "redispatched":
        cost = f"{row['redispatch_cost']:.3f} {moment.currency}"
        return f"{words}. It took redispatch to hold the limits, for {cost}."
    return f"{words}."


def what_if_islanded(moment: Moment) -> str:
    islanding, row = lose_the_grid(moment), moment.row
    if islanding is None:
        return no_transient(moment)
    tree_risk = row.get("tree_risk", row["risk"])  # the results of release 1.0 have only the second
    agrees = islanding.secure == (tree_risk < ALARM_RISK)
    sentences = [
        f"The tree gives a risk of {tree_risk:.0%}: {row['rule']}.",
        f"The transient simulation {'agrees' if agrees else 'disagrees'}, "
        f"and shows {_course(islanding)}.",
    ]
    if islanding.reasons:
        sentences.append(f"Why it is insecure: {in_words(islanding.reasons)}.")
    if tree_risk != row["risk"]:
        sentences.append("The results use the simulation's verdict.")
    return " ".join(sentences) + _prevention(moment)


def _course(islanding: Islanding) -> str:
    response, settled = islanding.frequency, islanding.settled
    if response.collapsed:
        return "a blackout"
    words = f"{response.f_min_hz:.2f} to {response.f_max_hz:.2f} Hz"
    words += f" at up to {abs(response.rocof_hz_per_s):.2f} Hz/s"
    words += f" with {response.shed_share:.0%} of load shed" * (response.shed_share > 0)
    if settled is None:
        return words
    if not (flow := settled.flow).converged:
        return f"{words}, but no steady state within the units' capability"
    words += (
        f", settling at {settled.f_hz:.2f} Hz and {flow.v_min_pu:.3f} to {flow.v_max_pu:.3f} pu"
    )
    return words + f", with branches loaded up to {flow.max_loading:.0%}" * (flow.max_loading > 0)


def _prevention(moment: Moment) -> str:
    if moment.row["status"] != "secured":
        return ""
    cost = f"{moment.row['security_cost']:.3f} {moment.currency}"
    armed_kw = moment.each("dispatch", "armed_kw").sum()
    return f" It was made secure for {cost}, with {armed_kw:.1f} kW armed to trip."


def what_happened(moment: Moment) -> str:
    """The outages that begin or end with this interval, and how it is supplied."""
    sentences = []
    for event in moment.table("events").to_dict("records"):
        name = "The grid" if event["element"] == "grid" else event["element"]
        swing = f" ({event['f_min_hz']:.2f} to {event['f_max_hz']:.2f} Hz)"
        outcome = f": {event['outcome']}{swing * (not math.isnan(event['f_min_hz']))}"
        outcome += f". Why: {event['reason']}" if event.get("reason") else ""
        sentences.append(f"{name} was {event['event']}{outcome * bool(event['outcome'])}.")
    if moment.row["supply"] == "blackout":
        sentences.append("The microgrid is dark.")
    elif moment.row["supply"] == "island" and moment.scenario.spec.grid:
        sentences.append(f"The island could last {moment.row['endurance_h']:.3g} more hours.")
    return " ".join(sentences)
