"""What a user does to a run between its intervals: policies, bids by hand and outages."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from mgcc.agents.errors import PolicyError
from mgcc.agents.participants.bidder import BiddingAgent
from mgcc.agents.policies.builtin import POLICIES
from mgcc.agents.policies.checks import InvalidBidError
from mgcc.agents.policies.loading import REMOTE, load_policy
from mgcc.agents.policies.plain_bids import changed_bid, plain_bid
from mgcc.agents.policies.view import Policy, View
from mgcc.agents.scripts import anchored
from mgcc.market.book import OrderBook
from mgcc.runs.errors import InputError, suggest
from mgcc.runs.inputs.scenario.outage_times import outage_times
from mgcc.runs.inputs.scenario.schema import HandBidSpec, OutageSpec
from mgcc.runs.inputs.validation import validate
from mgcc.runs.simulation.simulation import Simulation


def assign_policies(simulation: Simulation, passed: Mapping[str, Policy | str]) -> None:
    """Give the agents the policies and hand bids of the scenario, or the `passed` ones."""
    for device in simulation.scenario.bidders:
        if device.name not in passed and (device.policy != "truthful" or device.policy_params):
            _assign(simulation, device.name, device.policy, device.policy_params)
    for name, policy in passed.items():
        if name not in simulation.scenario.removal.names:
            pass_policy(simulation, name, policy, {})
    simulation.bidding.form_groups()
    for hand_bid in simulation.scenario.spec.hand_bid:
        bids = simulation.bidding.by_hand.setdefault(hand_bid.interval, {})
        bids[_bidder(simulation, hand_bid.agent)] = hand_bid.bid


def pass_policy(
    simulation: Simulation, name: str, policy: Policy | str, params: Mapping[str, Any]
) -> None:
    _assign(simulation, name, anchored(policy) if isinstance(policy, str) else policy, params)
    simulation.passed_policies[name] = None


def next_view(simulation: Simulation, name: str) -> View:
    agent, book = _bidder(simulation, name), _next_cost_book(simulation)
    return simulation.bidding.views([agent], book.terms.interval, book)[0]


def bid_by_hand(simulation: Simulation, name: str, changes: Mapping[str, Any]) -> None:
    agent, cost_book = _bidder(simulation, name), _next_cost_book(simulation)
    try:
        bid = changed_bid(agent.bid_in(cost_book), changes)
        agent.enter(bid, cost_book, cost_book.copy())
    except InvalidBidError as error:
        raise InputError(f"{name!r} cannot bid that: {error}") from None
    by_hand = simulation.bidding.by_hand
    plain = {key: value for key, value in plain_bid(bid).items() if key in changes}
    by_hand.setdefault(cost_book.terms.interval, {})[agent] = plain
    hand_bids = [
        HandBidSpec(agent=bidder.name, interval=interval, bid=dict(fields))
        for interval, bids in sorted(by_hand.items())
        for bidder, fields in bids.items()
    ]
    spec = simulation.scenario.spec.model_copy(update={"hand_bid": hand_bids})
    simulation.scenario = dataclasses.replace(simulation.scenario, spec=spec)


def start_outage(simulation: Simulation, of: str, duration_h: float) -> None:
    scenario = simulation.scenario
    start = scenario.clock.local_time(simulation.recorder.count).isoformat()
    outage = validate(OutageSpec, {"of": of, "start": start, "duration_h": duration_h})
    if of in scenario.removal.names:
        raise InputError(f"{of!r} has a size of 0, and so is not in the run")
    spec = scenario.spec.model_copy(update={"outage": [*scenario.spec.outage, outage]})
    outages = outage_times(spec, scenario.clock, scenario.feeder, scenario.removal.names)
    simulation.scenario = dataclasses.replace(scenario, spec=spec, outages=outages)
    simulation.forget_preview()


def _assign(
    simulation: Simulation, name: str, policy: Policy | str, params: Mapping[str, Any]
) -> None:
    agent = _bidder(simulation, name)
    simulation.forget_preview()
    simulation.plant.planner.note_unheeding(())  # as the new policy may use its truthful prices
    if simulation.alone and name in simulation.devices:
        # A user's policy may keep or print what it sees, so it is not run a second time.
        built_in = isinstance(policy, str) and policy in POLICIES
        _assign(simulation.alone, name, *((policy, params) if built_in else ("truthful", {})))
        if agent.household and not built_in:
            simulation.truthful_alone.append(name)
    if policy == REMOTE:
        simulation.bidding.remote[name] = agent
        return
    try:
        shared = None if agent.household else simulation.bidding.grouping.shared
        simulation.bidding.assign(agent, load_policy(policy, params, simulation.scripts, shared))
    except PolicyError as error:
        raise PolicyError(f"the policy of {name!r}: {error}") from error.__cause__


def _bidder(simulation: Simulation, name: str) -> BiddingAgent:
    agent = simulation.devices.get(name) or simulation.households.get(name)
    if not isinstance(agent, BiddingAgent):
        hint = suggest(name, (device.name for device in simulation.scenario.bidders))
        raise InputError(f"no source, load or storage is named {name!r}; {hint}")
    return agent


def _next_cost_book(simulation: Simulation) -> OrderBook:
    if simulation.recorder.count == simulation.scenario.clock.steps:
        raise InputError("the run is over, so there is no interval left to bid for")
    return simulation.preview()
