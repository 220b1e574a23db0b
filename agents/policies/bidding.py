"""The round in which scripted agents get a view, send a bid and learn their award."""

import hashlib
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from mgcc.agents.devices.agents import BiddingAgent
from mgcc.agents.operators.connection import GridAgent
from mgcc.agents.policies.checks import InvalidBidError
from mgcc.agents.policies.loading import describe_exception, truthful
from mgcc.agents.policies.plain_bids import changed_bid
from mgcc.agents.policies.view import Policy, PolicyError, View
from mgcc.market.book import OrderBook

_log = logging.getLogger(__name__)
_LOGGED_FAULTS = 20


@dataclass(frozen=True)
class _Seat:
    agent: BiddingAgent
    bid: Callable[[View], object]
    learn: Callable[[object], object] | None
    rng: np.random.Generator


class Bidding:
    def __init__(
        self, grid: GridAgent, local_time: Callable[[int], datetime], seed: int, fall_back: bool
    ) -> None:
        self._grid, self._local_time = grid, local_time
        self._seed, self._fall_back = seed, fall_back
        self._seats: dict[str, _Seat] = {}
        self.by_hand: dict[int, dict[BiddingAgent, Mapping[str, Any]]] = {}
        self.faults = 0

    def assign(self, agent: BiddingAgent, policy: Policy) -> None:
        self._seats.pop(agent.name, None)
        if policy is not truthful:
            name = int.from_bytes(hashlib.sha256(agent.name.encode()).digest())
            self._seats[agent.name] = _Seat(
                agent,
                getattr(policy, "bid", policy),  # type: ignore[arg-type]
                getattr(policy, "learn", None),
                np.random.default_rng([self._seed, name]),
            )

    def collect(self, interval: int, truth: OrderBook) -> OrderBook:
        """The truthful book, with the scripted agents' bids in place of their own."""
        if not self._seats and interval not in self.by_hand:
            return truth
        book, time = truth.copy(), self._local_time(interval)
        prices = self._grid.day_ahead(interval)
        for seat in self._seats.values():
            agent = seat.agent
            state = (truth.terms.hours, agent.bid_in(truth), agent.soc)
            view = View(agent.name, interval, time, *state, *prices, agent.award, seat.rng)
            try:
                book = agent.enter(seat.bid(view), truth, book)
            except InvalidBidError as error:
                self._fault(agent, interval, f"{error}{_defined_at(seat.bid)}", error)
            except Exception as error:
                self._fault(agent, interval, describe_exception(error), error)
        for agent, changes in self.by_hand.get(interval, {}).items():
            try:
                book = agent.enter(changed_bid(agent.bid_in(truth), changes), truth, book)
            except InvalidBidError as error:
                self._fault(agent, interval, f"its hand_bid cannot stand: {error}", error)
        return book

    def inform(self, interval: int) -> None:
        for seat in self._seats.values():
            try:
                if seat.learn:
                    seat.learn(seat.agent.award)
            except Exception as error:
                self._fault(seat.agent, interval, describe_exception(error), error)

    def _fault(self, agent: BiddingAgent, interval: int, cause: str, error: Exception) -> None:
        when = f"interval {interval}, {self._local_time(interval):%Y-%m-%d %H:%M}"
        message = f"the policy of {agent.name!r} failed in {when}: {cause}"
        if not self._fall_back:
            raise PolicyError(message) from error
        self.faults += 1
        _log.log(logging.WARNING if self.faults <= _LOGGED_FAULTS else logging.DEBUG, "%s", message)


def _defined_at(function: object) -> str:
    code = getattr(function, "__code__", None)
    return f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""
